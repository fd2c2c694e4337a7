"""The compiled sweep, against Qiskit's linear algebra and against the interpreter's own steps."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp, Statevector

import everyday
from mps_cases import prepare, translated
from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation
from obppp_plugins._kernels import sweeps as compiled
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.mps import cutter, fans, sweeps


def near_gates(seed, width=9, count=70):
    """Gates anywhere in the line, so that the window jumps and turns; a few reach far."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    for _ in range(count):
        reach = int(rng.choice([1, 2, 3, 6], p=[0.6, 0.2, 0.17, 0.03]))
        first = int(rng.integers(width - reach))
        circuit.u(*rng.normal(size=3), first)
        getattr(circuit, rng.choice(["rxx", "ryy", "rzx"]))(rng.normal(), first, first + reach)
    return circuit, everyday.heisenberg(width)


def run(workload, cuts, **options):
    product, angles, control = prepare(*translated(*workload), **options)
    return product.run(angles, cuts, Budget(), control)[0]


@pytest.fixture
def steps_done(monkeypatch):
    done, run_steps = [], compiled.run_steps
    monkeypatch.setattr(compiled, "run_steps", lambda *given: done.append(run_steps(*given)) or done[-1])
    return done


@pytest.mark.parametrize("seed", range(6))
def test_uncut_values_are_exact(seed, steps_done):
    circuit, observable = workload = near_gates(seed)
    outcome = run(workload, Cuts())
    assert outcome.value == pytest.approx(Statevector(circuit).expectation_value(observable).real, abs=1e-12)
    assert outcome.lost == 0 and sum(steps_done) > 0


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.02)])
@pytest.mark.parametrize(
    "cuts", [Cuts(max_bond=3), Cuts(max_bond=10, min_singular=1e-3), Cuts(min_singular=0.03)]
)
@pytest.mark.parametrize("seed", range(3))
def test_it_cuts_as_the_interpreter_does(seed, cuts, noise, steps_done, monkeypatch):
    monkeypatch.setattr(cutter, "_TALL", np.inf)  # an SVD applies a threshold more finely
    workload = near_gates(seed, count=40 if noise else 70)
    swept = run(workload, cuts, noise=noise)
    monkeypatch.setattr(sweeps, "routines", lambda _: None)
    stepped = run(workload, cuts, noise=noise)
    assert swept[:3] == pytest.approx(stepped[:3], rel=1e-6, abs=1e-9)
    assert swept.lost > 0 and sum(steps_done) > 0


def test_a_long_chain_takes_several_stretches(steps_done):
    """Once a chain is longer than the light cone, the sum of Z is linear in its length."""
    sums = [
        width * Statevector(circuit).expectation_value(observable).real
        for width in (10, 12)
        for circuit, observable in [everyday.ising_chain(width, 4)]
    ]
    found = run(everyday.ising_chain(700, 4), Cuts(min_singular=1e-7)).value
    assert 700 * found == pytest.approx(sums[0] + 345 * (sums[1] - sums[0]), abs=1e-5)
    assert len(steps_done) > 1


@pytest.mark.parametrize("seed", range(4))
def test_gates_that_one_qubit_controls_go_together(monkeypatch, seed):
    rng, circuit, counts = np.random.default_rng(seed), QuantumCircuit(11), []
    for hub in rng.permutation(11):
        circuit.ry(rng.normal(), range(11))
        for other in rng.permutation(11)[:9]:
            if other != hub:
                rng.choice([circuit.rzz, circuit.crx, circuit.cp, circuit.rxx])(rng.normal(), hub, other)
    apply_fan = fans.apply_fan
    monkeypatch.setattr(
        "obppp_plugins._routes.mps.sweeps.apply_fan",
        lambda *each: counts.append(apply_fan(*each)) or counts[-1],
    )
    word = SparsePauliOp(["XIZIIYIIZIX", "IIIZIIIIIII"])
    result = OBPPPEstimator(method="mps", truncation=Truncation()).run([(circuit, word)]).result()[0]
    assert result.data.evs == pytest.approx(Statevector(circuit).expectation_value(word).real, abs=1e-11)
    assert max(counts) > 1


def test_a_fan_hides_no_bond_that_a_derivative_needs():
    angles, circuit = ParameterVector("a", 4), QuantumCircuit(9)
    circuit.ry(0.7, range(9))
    circuit.cz(range(8), range(1, 9))
    circuit.ry(0.4, range(9))
    for other, angle in zip((8, 7, 6, 5), angles, strict=True):
        circuit.rzz(angle, 0, other)
    circuit.rx(0.6, range(9))
    word, point = "YZZZIIIIZ", [0.0, 0.3, 0.0, 0.5]
    found, expected = (
        OBPPPEstimator(method=m).compile(circuit, word).gradient(point) for m in ("mps", "dense")
    )
    assert found == pytest.approx(expected, abs=1e-9) and abs(expected[0]) > 1e-6
