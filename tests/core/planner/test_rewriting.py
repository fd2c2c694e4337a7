"""SWAPs and known bits: the values against dense matrices, and what is left of the circuit."""

from dataclasses import replace
from itertools import product
from math import pi

import numpy as np
import pytest

from core_cases import Case, estimate, random_channel, random_label
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.feed_forward import FeedForward
from obppp_plugins._ir.observable import Observable
from obppp_plugins._ir.states import SparseState
from obppp_plugins._planner.merge import merged_angles
from obppp_plugins._planner.rewriting.rewrite import rewrite
from obppp_plugins._runtime.options import Options

RESET = [np.array([[1, 0], [0, 0]]), np.array([[0, 1], [0, 0]])]


def controlled(letters, qubits, angle=pi):
    turns = []
    for chosen in list(product((0, 1), repeat=len(letters)))[1:]:
        label = "".join(letter for letter, on in zip(letters, chosen, strict=True) if on)
        support = [qubit for qubit, on in zip(qubits, chosen, strict=True) if on]
        turns.append(("turn", label, support, -((-1) ** len(label)) * angle / 2 ** (len(letters) - 1)))
    return turns


def flip(qubit):
    return [("turn", "X", [qubit], pi)]


def hadamard(qubit):
    return [("turn", "Z", [qubit], pi), ("turn", "Y", [qubit], pi / 2)]


def swap(a, b):
    return [("turn", label, [a, b], pi / 2) for label in ("XX", "YY", "ZZ")]


def three_cx(a, b):
    return [controlled("ZX", pair) for pair in ([a, b], [b, a], [a, b])]


def three_cz(a, b):
    roots = [("turn", "X", [qubit], pi / 2) for qubit in (a, b)]
    return [roots, controlled("ZZ", [a, b])] * 3


def fredkin(c, a, b):
    pairs = [("turn", 2 * p, [a, b], pi / 4) for p in "XYZ"]
    return [("turn", "Z", [c], pi / 4), *pairs, *[("turn", "Z" + 2 * p, [c, a, b], -pi / 4) for p in "XYZ"]]


def random_gates(rng, width):
    """Return the layers of one gate, most often a classical one."""
    a, b, c = rng.permutation(width)[:3].tolist()
    label, angle = random_label(rng, rng.integers(1, 3)), rng.uniform(-4, 4)
    quarter_turns = [
        [("turn", random_label(rng, len(on)), on, rng.choice([-1, 1, 3]) * pi / 2)]
        for on in ([a, b], [a], [b, a], [b], [a, b])
    ]
    choices = [
        *([[flip(a)], [controlled("ZX", [a, b])], [controlled("ZZX", [a, b, c])], [fredkin(a, b, c)]] * 2),
        *([[swap(a, b)], three_cx(a, b), three_cz(a, b), quarter_turns, [hadamard(a)]]),
        [controlled("ZZ", [a, b], angle)],
        [[("turn", label, [a, b][: len(label)], angle * rng.choice([1, 1e9]))]],
        [[("parameter", label, [a, b][: len(label)], 0)] * rng.integers(1, 3)],
        [[("kraus", RESET, [a])]],
        [[("pauli", {"II": 0.7, "ZI": 0.2, "ZZ": 0.1}, [a, b])]],
        [[random_channel(rng, [a])]],
    ]
    return choices[rng.integers(len(choices))]


def random_program(seed, width=4, gates=12):
    rng = np.random.default_rng(seed)
    layers = [layer for _ in range(gates) for layer in random_gates(rng, width)]
    case = Case(width, layers, [], rng.uniform(-3, 3, 1))
    if seed % 3 == 0:
        amplitudes = dict(zip(rng.choice(2**width, 2, replace=False).tolist(), (0.6, 0.8j), strict=True))
        vector = np.array([amplitudes.get(index, 0) for index in range(2**width)])
        case.state = SparseState.from_amplitudes(amplitudes, width)
        case.density = np.outer(vector, vector.conj())
    for _ in range(12):
        qubits = rng.permutation(width)[: rng.integers(1, 4)].tolist()
        case.terms.append((random_label(rng, len(qubits), "XYZZZ1+"), qubits, rng.normal()))
    return case


def rewritten(case, **options):
    return rewrite(case.circuit(), [case.observable()], Options(**options))


def widths(circuit):
    return np.diff(circuit.qubit_start).tolist()


def scrambled(width):
    return [[("turn", axis, [q], 0.4 + 0.3 * q) for q in range(width)] for axis in "YZ"]


@pytest.mark.parametrize("noise", [None, PauliNoise(0.01, 0.03, 0.06)])
def test_random_programs_keep_their_values(noise):
    changed = 0
    for seed in range(12 if noise else 90):
        case = random_program(seed, gates=6 if noise else 12)
        if seed % 5 == 0 and not noise:
            case.layers = [[operation for layer in case.layers for operation in layer]]
        circuit, [observable], _, bits = rewritten(case, noise=noise)
        changed += len(circuit.action) != len(case.circuit().action)
        found = estimate(circuit, observable, case.point, noise=noise).values
        assert found == pytest.approx(case.expected(noise), abs=1e-11), seed
        known = [("Z", [qubit], 1 - 2 * bits[qubit]) for qubit in np.flatnonzero(bits >= 0)]
        assert not known or replace(case, terms=known).expected() == pytest.approx(len(known)), seed
        for qubit in range(case.width):
            assert (np.diff(np.repeat(circuit.layer, widths(circuit))[circuit.qubits == qubit]) >= 0).all()
    assert changed > (2 if noise else 80)


@pytest.mark.parametrize("written", [lambda a, b: [swap(a, b)], three_cx, three_cz])
def test_a_swap_only_renames_however_it_is_written(written):
    layers = [*scrambled(3), *written(0, 1), *written(2, 1), [("turn", "XY", [1, 2], 0.3)]]
    case = Case(3, layers, [("XZ", [0, 2], 1.0)])
    circuit, [observable], wires, _ = rewritten(case)
    assert wires.tolist() == [1, 2, 0]
    assert observable.words == (((0, "Z"), (1, "X")),)
    assert widths(circuit).count(2) == 1
    assert circuit.qubits[-2:].tolist() == [2, 0]
    assert estimate(circuit, observable).values == pytest.approx(case.expected())


def test_three_cx_leave_no_rotation_behind():
    assert widths(rewritten(Case(2, [*scrambled(2), *three_cx(0, 1)], [])).circuit) == [1] * 4


@pytest.mark.parametrize(
    "options",
    [
        {"noise": PauliNoise(0, 0, 0)},
        {"truncation": Truncation(max_path_weight=9)},
        {"truncation": Truncation(max_weight=2)},
    ],
)
def test_layers_that_matter_keep_three_cx_and_known_bits(options):
    circuit = Case(3, [flip(0), *three_cx(0, 1), controlled("ZZX", [0, 1, 2])], []).circuit()
    assert rewrite(circuit, [], Options(**options)).circuit is circuit


@pytest.mark.parametrize("most", range(8, 19, 3))
def test_renaming_keeps_the_weight_of_each_path(most):
    """The same SWAP, between Cliffords that are no part of its pattern, is the reference."""
    halves = [("turn", label, [0, 2], pi / 4) for label in ("XX", "YY", "ZZ")]
    mixing = [[("turn", "XY", [0, 1], 0.7)], *scrambled(3)]
    options = {"truncation": Truncation(max_path_weight=most), "noise": PauliNoise(0.02, 0.01, 0.03)}
    case = Case(3, [*mixing, swap(0, 2), *mixing], [("Z", [0], 1.0), ("XY", [1, 2], 0.5)])
    reference = replace(case, layers=[*mixing, halves * 2, *mixing])
    circuit, [observable], wires, _ = rewritten(case, **options)
    assert wires.tolist() == [2, 1, 0]
    found = estimate(circuit, observable, **options).values
    assert found == pytest.approx(reference.run(**options).values, abs=1e-12)


def test_noise_between_three_cx_keeps_them():
    first, *rest = three_cx(0, 1)
    circuit = Case(2, [*scrambled(2), first, [("pauli", {"I": 0.9, "X": 0.1}, [1])], *rest], []).circuit()
    assert rewrite(circuit, [], Options()).circuit is circuit


def test_measured_bits_follow_their_qubits_and_known_ones_decide_at_once():
    builder = CircuitBuilder(3)
    builder.layer, writer = 0, FeedForward(builder)
    builder.rotation("Y", [0], 0.8)
    builder.rotation("X", [2], pi)
    for _, *turn in swap(0, 1):
        builder.rotation(*turn)
    random, known = writer.measure("Z", [1]), writer.measure("Z", [2])
    with writer.when(random & known):
        writer.rotation("X", [0], pi)
    circuit, [observable], wires, bits = rewrite(
        builder.finish(1), [Observable.from_terms([("Z", [0], 1.0)])], Options()
    )
    assert (wires.tolist(), bits.tolist(), circuit.num_ancillas) == ([1, 0, 2, 3, 4], [-1, -1, 1, -1, 1], 2)
    assert max(widths(circuit)) == 2
    assert estimate(circuit, observable).values == pytest.approx(np.cos(0.8))


@pytest.mark.parametrize("inputs", list(product((0, 1), repeat=3)))
def test_classical_gates_on_known_bits_leave_only_flips(inputs):
    a, b, c = inputs
    start = [turn for qubit in range(3) if inputs[qubit] for turn in flip(qubit)]
    layers = [start, controlled("ZZX", [0, 1, 2]), fredkin(2, 0, 1), controlled("ZX", [1, 3])]
    circuit, _, _, bits = rewritten(Case(4, layers, []))
    c ^= a & b
    a, b = (b, a) if c else (a, b)
    assert bits.tolist() == [a, b, c, b]
    assert widths(circuit) == [1] * bits.sum()


def test_a_control_that_is_zero_leaves_the_target_known():
    layers = [[("turn", "XX", [0, 3], 0.7)], controlled("ZZX", [0, 1, 2])]
    circuit, _, _, bits = rewritten(Case(4, layers, []))
    assert (bits.tolist(), widths(circuit)) == ([-1, 0, 0, -1], [2])


def test_a_reset_makes_a_bit_known_again():
    layers = [*scrambled(2), controlled("ZX", [0, 1]), [("kraus", RESET, [1])], flip(1)]
    circuit, _, _, bits = rewritten(Case(3, [*layers, controlled("ZX", [1, 2])], []))
    assert bits.tolist() == [-1, 1, 1]
    assert widths(circuit).count(2) == 1


def test_slight_entanglement_is_not_taken_for_none():
    case = Case(2, [[("turn", "XX", [0, 1], 0.3), ("turn", "XX", [0, 1], -0.3 + 1e-9)]], [("XY", [0, 1], 1)])
    circuit, [observable], _, _ = rewritten(case)
    assert estimate(circuit, observable).values == pytest.approx(-1e-9, rel=1e-6)


def test_an_echo_that_starts_with_arithmetic_still_cancels():
    half = [flip(0), flip(1), controlled("ZZX", [0, 1, 2]), *scrambled(3), controlled("ZZ", [0, 2], 0.4)]
    back = [[(*turn[:3], -turn[3]) for turn in layer[::-1]] for layer in half[::-1]]
    circuit = rewritten(Case(3, half + back, [])).circuit
    assert all(action.kind == ROTATE for action in circuit.actions)
    assert (merged_angles(circuit, across_layers=True).merged_codes < 0).all()


@pytest.mark.parametrize("start", [[], [hadamard(0), hadamard(1)], scrambled(2)])
def test_other_circuits_are_left_as_they_are(start):
    step = [[("turn", "ZZ", [0, 1], pi / 2)], [("turn", "X", [q], 0.3) for q in range(2)]]
    circuit = Case(2, start + step * 4, []).circuit()
    assert rewrite(circuit, [], Options()).circuit is circuit
