"""Time the translation of Qiskit and Cirq circuits to the IR, by default at 100,000 gates.

    python benchmarks/translation.py [--gates 10000 1000000] [--qubits 127] [--device]

The time per gate should not grow with the circuit. `--device` also times attaching the noise model of a
fake 127-qubit backend, the first time and again.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator

import cirq
import numpy as np
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from measure import duration, print_table
from obppp_cirq._program import Program
from obppp_qiskit._circuits.translate import Translator

Circuit = QuantumCircuit | cirq.Circuit


def rotations(num_qubits: int, num_gates: int) -> QuantumCircuit:
    """Return RY, RZ and RZZ gates in turn; each one-qubit gate has a parameter of its own."""
    circuit, angles = QuantumCircuit(num_qubits), ParameterVector("a", num_gates)
    for index in range(num_gates):
        qubit = index // 3 % (num_qubits - 1)
        if index % 3 == 2:
            circuit.rzz(0.3, qubit, qubit + 1)
        else:
            (circuit.ry, circuit.rz)[index % 3](angles[index], qubit)
    return circuit


def mixed(num_qubits: int, num_gates: int) -> QuantumCircuit:
    """Return H, CX, RZ, SX and U gates in turn, with numbers for angles."""
    circuit, rng = QuantumCircuit(num_qubits), np.random.default_rng(0)
    for qubit in rng.integers(num_qubits - 1, size=num_gates // 5).tolist():
        circuit.h(qubit)
        circuit.cx(qubit, qubit + 1)
        circuit.rz(rng.normal(), qubit + 1)
        circuit.sx(qubit)
        circuit.u(*rng.normal(size=3), qubit)
    return circuit


def cirq_rotations(num_qubits: int, num_gates: int) -> cirq.Circuit:
    """Return `rotations` in Cirq."""
    qubits, operations = cirq.LineQubit.range(num_qubits), []
    for index in range(num_gates):
        at = index // 3 % (num_qubits - 1)
        if index % 3 == 2:
            operations.append(cirq.ZZ(*qubits[at : at + 2]) ** 0.1)
        else:
            operations.append((cirq.ry, cirq.rz)[index % 3](sympy.Symbol(f"a{index}")).on(qubits[at]))
    return cirq.Circuit(operations)


def cirq_mixed(num_qubits: int, num_gates: int) -> cirq.Circuit:
    """Return `mixed` in Cirq, with `PhasedXZGate` for U."""
    qubits, rng, operations = cirq.LineQubit.range(num_qubits), np.random.default_rng(0), []
    for at in rng.integers(num_qubits - 1, size=num_gates // 5).tolist():
        (first, second), (angle, x, z, axis) = qubits[at : at + 2], rng.normal(size=4).tolist()
        general = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
        operations += [cirq.H(first), cirq.CNOT(first, second), cirq.rz(angle).on(second)]
        operations += [cirq.X(first) ** 0.5, general.on(first)]
    return cirq.Circuit(operations)


def translation_time(translator: Translator, circuit: Circuit) -> tuple[float, int]:
    """Return the seconds that one translation takes, and the number of operations that it yields."""
    start = time.perf_counter()
    if isinstance(circuit, cirq.Circuit):
        layered = Program(circuit).symbolic().circuit
    else:
        layered = translator.translate(circuit, list(circuit.parameters)).circuit
    return time.perf_counter() - start, len(layered.action)


def family_rows(
    build: Callable[[int, int], Circuit], num_qubits: int, sizes: list[int]
) -> Iterator[tuple[str, ...]]:
    """Yield the best of a few translations at each size."""
    for size in sizes:
        circuit = build(num_qubits, size)
        seconds, operations = min(
            translation_time(Translator(), circuit) for _ in range(3 if size < 10**6 else 1)
        )
        yield build.__name__, f"{size:,}", f"{operations:,}", duration(seconds), duration(seconds / size)


def report_device() -> None:
    """Print the time to translate a circuit that meets every gate error of a device."""
    from qiskit_aer.noise import NoiseModel
    from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

    backend = FakeSherbrooke()
    circuit = QuantumCircuit(backend.num_qubits)
    for name in ("id", "x", "sx", "ecr", "reset"):
        for qubits in backend.target[name]:
            getattr(circuit, name)(*qubits)
    model = NoiseModel.from_backend(backend)
    first, again = (translation_time(Translator(model), circuit)[0] for _ in range(2))
    print(f"{backend.name}, {len(circuit)} noisy gates: {first:.3f} s the first time, {again:.3f} s again")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--gates", type=int, nargs="+", default=[10**5])
    parser.add_argument("--qubits", type=int, default=127)
    parser.add_argument("--device", action="store_true")
    arguments = parser.parse_args()
    families = (rotations, mixed, cirq_rotations, cirq_mixed)
    rows = (row for build in families for row in family_rows(build, arguments.qubits, arguments.gates))
    print_table(["Family", "Gates", "Operations", "Time", "For each gate"], rows)
    if arguments.device:
        report_device()


if __name__ == "__main__":
    main()
