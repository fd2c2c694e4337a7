"""The fallbacks for the private names of Qiskit and Aer."""

import ast
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Parameter
from qiskit_aer import noise as aer
from qiskit_ibm_runtime import Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from obppp_plugins._front_end.base import FrontEnd
from obppp_qiskit import OBPPPEstimator, _private
from qiskit_adapter.oracles import estimate, probes, scrambler


@pytest.fixture
def rename_everything(monkeypatch):
    return lambda: monkeypatch.setattr(_private, "_read", lambda owner, name: None)


@pytest.mark.filterwarnings("ignore:These gates are outside")
def test_values_stay_when_every_private_name_is_gone(rename_everything):
    model = aer.NoiseModel.from_backend(FakeManilaV2())
    model.add_all_qubit_quantum_error(aer.PauliLindbladError(["XY"], [0.1]), "rxx")
    model.add_all_qubit_quantum_error(aer.amplitude_damping_error(0.1), "u")
    circuit = QuantumCircuit(3)
    circuit.initialize(5)
    circuit.compose(scrambler(3), inplace=True)
    circuit.compose(
        qasm2.loads("qreg q[3]; gate g a, b { CX a, b; } g q[0], q[1]; g q[2], q[1];"), inplace=True
    )
    circuit.rx(2 * Parameter("t").sin(), 1)
    circuit.delay(30, 1, unit="us")
    circuit.append(aer.phase_damping_error(0.2), [2])
    expected = estimate(circuit, probes(3), [0.4], noise=model, readout_error=True)
    rename_everything()
    values = estimate(circuit, probes(3), [0.4], noise=model, readout_error=True)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-9)


def test_what_has_no_public_way_is_refused(rename_everything):
    circuit = QuantumCircuit(60)
    circuit.prepare_state(2**59 + 1)
    assert estimate(circuit, "I" * 59 + "Z") == -1
    rename_everything()
    with pytest.raises(ValueError, match="more bits than a float holds"):
        estimate(circuit, "I" * 59 + "Z")


def test_a_session_gives_its_backend_by_name(rename_everything, monkeypatch):
    backend = FakeManilaV2()
    session = Session(backend)
    monkeypatch.setattr(session.service, "backend", {"fake_manila": backend}.get)
    rename_everything()
    assert OBPPPEstimator(session).backend() is backend


def test_no_other_module_reads_a_private_name():
    trees = {path: ast.parse(path.read_text()) for path in Path(_private.__file__).parent.rglob("*.py")}
    nodes = [node for path, tree in trees.items() if path.name != "_private.py" for node in ast.walk(tree)]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {getattr(node.target, "id", None) for node in nodes if isinstance(node, ast.AnnAssign)}
    read = {node.attr for node in attributes if node.attr[0] == "_" and node.attr[1] != "_"}
    own |= {*vars(FrontEnd), *FrontEnd.__annotations__, "_replace"}  # the last is a named tuple's
    assert read - own <= {"_estimator", "_validate_arguments"}  # qiskit-algorithms offers them to subclasses
