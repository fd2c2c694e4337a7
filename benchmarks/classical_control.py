"""Time circuits with classical feed-forward, translation included, against values known in closed form."""

import math

import cirq
import sympy

from measure import duration, median_seconds, run_sections
from obppp_plugins import OBPPPSimulator


def long_range_cnot(width):
    """Entangle the two ends of a line in constant depth, with a parity correction on each."""
    line = cirq.LineQubit.range(width)
    bases = dict.fromkeys(line[1:-1:2], "z") | dict.fromkeys(line[2:-1:2], "x")
    keys = {basis: [sympy.Symbol(f"m{q.x}") for q in bases if bases[q] == basis] for basis in "zx"}
    circuit = cirq.Circuit(
        [cirq.ry(0.7)(line[0]), cirq.H.on_each(line[1:-1:2])],
        [map(cirq.CX, line[start::2], line[start + 1 :: 2]) for start in (1, 0)],
        [cirq.H.on_each(line[2:-1:2]), [cirq.measure(qubit, key=f"m{qubit.x}") for qubit in bases]],
        cirq.X(line[-1]).with_classical_controls(sympy.Xor(*keys["z"])),
        cirq.Z(line[0]).with_classical_controls(sympy.Xor(*keys["x"])),
    )
    return circuit, cirq.X(line[0]) * cirq.X(line[-1]), math.sin(0.7)


def repetition_code(rounds, flip=0.05):
    """Correct bit flips on three qubits from a look-up table, round after round."""
    data, checks = cirq.LineQubit.range(3), cirq.LineQubit.range(3, 5)
    cycle = cirq.FrozenCircuit(
        cirq.bit_flip(flip).on_each(data),
        [cirq.CX(data[k + side], checks[k]) for k in range(2) for side in range(2)],
        [cirq.measure(checks, key="s"), cirq.reset_each(*checks)],
        [
            cirq.X(qubit).with_classical_controls(sympy.Eq(sympy.Symbol("s"), syndrome))
            for qubit, syndrome in zip(data, (2, 3, 1), strict=True)
        ],
    )
    failure = 3 * flip**2 - 2 * flip**3
    return cycle * rounds, cirq.Z(data[0]), (1 - 2 * failure) ** rounds


def row(name, target, circuit, observable, expected):
    def run():
        return OBPPPSimulator(threads=1).estimate(circuit, observable)

    seconds, result = median_seconds(run), run()
    met = (
        ""
        if target is None
        else f"exact in {target} s: {'met' if result.exact and seconds < target else 'missed'}"
    )
    return name, duration(seconds), f"{abs(result.values.item() - expected):.0e}", met


def rows():
    yield row("long-range CNOT, 100 qubits", 1, *long_range_cnot(100))
    yield row("repetition code, 100 rounds", None, *repetition_code(100))


if __name__ == "__main__":
    run_sections(__doc__, {"feed-forward": (rows, ["Circuit", "Time", "Error", "Target"])})
