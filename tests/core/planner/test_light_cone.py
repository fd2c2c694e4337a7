"""Light cones, their renaming, and their encoding as steps."""

import numpy as np
import pytest

from core_cases import Case, random_case
from obppp_plugins._ir.actions import LETTERS
from obppp_plugins._ir.gf2 import independent
from obppp_plugins._kernels.layout import ANGLE, CLOSE, FIRST, KIND, RANK, READS
from obppp_plugins._planner.canonical import canonical
from obppp_plugins._planner.encode import encode
from obppp_plugins._planner.fold import fold
from obppp_plugins._planner.light_cone import HEADER, light_cones
from obppp_plugins._planner.start import split_state
from obppp_plugins._planner.tables import classify_angles, parametrised, tabulate


def cones(case):
    """Return the circuit's tables, and each word's (description, qubits, angles)."""
    circuit, flat, bounds = case.circuit(), [], [0]
    for word in case.observable().words:
        flat += [len(word), *(entry for qubit, letter in word for entry in (qubit, LETTERS.index(letter)))]
        bounds.append(len(flat))
    tables = tabulate(parametrised(circuit, classify_angles(circuit)[0]))
    return tables, [
        (np.frombuffer(text, np.int64).copy(), np.frombuffer(qubits, np.int64).tolist(), angles.tolist())
        for text, qubits, angles in light_cones(tables, np.array(flat), np.array(bounds))
    ]


def ring(places):
    bonds = [[places[k - 1], places[k]] for k in range(len(places))]
    layers = [[("turn", "ZZ", bond, 0.3) for bond in bonds], [("turn", "X", [q], 0.5) for q in places]]
    return Case(len(places), layers, [("ZZ", bond, 1.0) for bond in bonds])


def test_a_cone_stops_at_rotations_that_commute_with_all_that_reaches_them():
    _, found = cones(ring(range(9)))
    description, qubits, angles = found[4]
    assert qubits == [2, 3, 4, 5] and angles == [0, 1]
    assert description[:HEADER].tolist() == [4, 5, 5, 1]


@pytest.mark.parametrize("seed", range(10))
def test_no_angle_outside_a_cone_changes_its_word(seed):
    case = random_case(seed, width=6, depth=3, channels=0.1, parameters=40, words=3)
    nodes = classify_angles(case.circuit())[1].node
    for word, (_, _, angles) in zip(case.observable().words, cones(case)[1], strict=True):
        case.terms = [("".join(letter for _, letter in word), [qubit for qubit, _ in word], 1.0)]
        moved = np.where(np.isin(np.arange(40), nodes[angles]), case.point, case.point + 1)
        assert case.expected(point=moved) == pytest.approx(case.expected(), abs=1e-12)


@pytest.mark.parametrize("complete", [False, True])
def test_renaming_makes_alike_cones_equal(complete):
    case = ring(np.random.default_rng(0).permutation(12).tolist())
    if complete:
        case.layers[0] = [("turn", "ZZ", [a, b], 0.3) for a in range(12) for b in range(a)]
    tables, found = cones(case)
    texts = {description.tobytes() for description, _, _ in found}
    assert len(texts) > 3 and len({canonical(tables, text)[0] for text in texts}) == 1


def commutation(rows):
    bits = np.unpackbits(np.ascontiguousarray(rows).view(np.uint8), axis=1, bitorder="little").astype(int)
    return (bits[:, ::2] @ bits[:, 1::2].T + bits[:, 1::2] @ bits[:, ::2].T) % 2


@pytest.mark.parametrize("width", [3, 33, 70])
def test_keys_commute_as_their_paulis_do_and_hold_only_open_directions(width):
    case = random_case(width, width=width, depth=5, cliffords=0.3, words=0)
    case.terms = [("Z" * width, range(width), 1.0)]
    tables, [(description, qubits, _)] = cones(case)
    flipped, state_span, _ = split_state(None, len(qubits))
    operations, paulis, phases = fold(tables, description, flipped)
    steps, rows, _ = encode(operations, paulis, phases, np.arange(len(operations)), 1, state_span)
    generators, keys = paulis[operations[:, FIRST]], rows[steps[steps[:, ANGLE] >= 0, FIRST][::-1]]
    x_parts = [int.from_bytes((row & ~0x5555_5555_5555_5555).tobytes(), "little") for row in generators]
    assert steps[0, RANK] == len(independent(x_parts)[0]) > 0
    masks = rows[(steps[:, FIRST] + steps[:, READS])[steps[:, KIND] == CLOSE]]
    assert np.bitwise_count(masks.view(np.uint64)).sum() == 2 * steps[0, RANK]
    closed = np.zeros_like(keys[0])
    openers = iter(masks[::-1])
    for index, step in enumerate(steps[:0:-1]):
        closed |= next(openers) if step[KIND] == CLOSE else 0
        assert not (keys[index] & ~closed).any()
    full = len(operations) - np.argmax(steps[1:, KIND] == CLOSE)
    assert np.array_equal(commutation(keys[full - 1 :]), commutation(generators[full - 1 :]))


def test_coordinates_over_gf2():
    assert independent([0b110, 0, 0b011, 0b101, 0b001, 0b100]) == ([0, 2, 4], [1, 0, 2, 3, 4, 7])
