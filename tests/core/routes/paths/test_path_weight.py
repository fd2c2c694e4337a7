"""The weight cuts against a plain enumeration of Pauli paths."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from core_cases import Case, brickwork, embed, matrix_of, random_case
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._planner import costs
from obppp_plugins._prerequisite import check_prerequisite

NOISES = {
    "none": None,
    "depolarizing": PauliNoise.depolarizing(0.1),
    "two rates": PauliNoise(0.02, 0, 0.05),
    "only x": PauliNoise(0.07, 0, 0),
    "only y": PauliNoise(0, 0.07, 0),
    "only z": PauliNoise(0, 0, 0.07),
}


def enumerate_paths(case, noise):
    """Return (the labels at each boundary, the value) of every path that contributes."""
    labels = ["".join(each) for each in product("IXYZ", repeat=case.width)]
    paulis = np.array([embed(matrix_of(label), range(case.width), case.width) for label in labels])
    px, py, pz = (noise.px, noise.py, noise.pz) if noise else (0, 0, 0)
    letter_damping = {"I": 1, "X": 1 - 2 * (py + pz), "Y": 1 - 2 * (px + pz), "Z": 1 - 2 * (px + py)}
    damping = [np.prod([letter_damping[letter] for letter in label]) for label in labels]

    def components(operator):
        overlaps = np.einsum("pij,ji->p", paulis, operator).real / 2**case.width
        return [
            (index, overlaps[index] * damping[index]) for index in np.flatnonzero(np.abs(overlaps) > 1e-13)
        ]

    observable = sum(c * embed(matrix_of(word), qubits, case.width) for word, qubits, c in case.terms)
    paths = [((index,), value) for index, value in components(observable)]
    for layer in reversed(case.layers):
        images = paulis
        for operation in reversed(layer):
            images = sum(k.conj().T @ images @ k for k in case.kraus_operators(operation, case.point))
        branches = [components(image) for image in images]
        paths = [
            ((*path, index), value * factor) for path, value in paths for index, factor in branches[path[-1]]
        ]
    ends = np.einsum("pij,ji->p", paulis, case.initial_density()).real
    return [
        ([labels[index] for index in path], value * ends[path[-1]]) for path, value in paths if ends[path[-1]]
    ]


def weight_of(labels, noise):
    errors = (
        [letter for letter, rate in zip("XYZ", (noise.px, noise.py, noise.pz), strict=True) if rate]
        if noise
        else []
    )
    free = "I" + (errors[0] if len(errors) == 1 else "")
    return sum(letter not in free for letter in "".join(labels))


@pytest.fixture(params=["free order", "layer order"])
def order(request, monkeypatch):
    if request.param == "layer order":
        monkeypatch.setattr(costs, "FREE_ORDER_PRICE", -1)


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
@pytest.mark.parametrize("seed", range(4))
def test_every_path_weight(order, noise, seed):
    case = random_case(seed + 20, width=3, depth=5, channels=0.15 * (seed == 3), cliffords=0.25, words=5)
    case.layers.insert(seed, [("turn", "X", [0], 0.4), ("turn", "Y", [2], 1.1)])
    paths, truth = enumerate_paths(case, noise), case.expected(noise)
    for most in range(3 * 7 + 1):
        expected = sum(value for labels, value in paths if weight_of(labels, noise) <= most)
        result = case.run(noise=noise, truncation=Truncation(max_path_weight=most))
        assert result.values == pytest.approx(expected, abs=1e-12), most
        assert abs(result.values - truth) <= result.error_bounds + 1e-12
        surrogate = case.compile(noise=noise, truncation=Truncation(max_path_weight=most))
        assert surrogate() == pytest.approx(expected, abs=1e-12), most


@pytest.mark.parametrize("seed", range(4))
def test_pauli_weight_alone_and_with_path_weight(seed):
    case, noise = random_case(seed, width=4, depth=4, cliffords=0.2, words=6), NOISES["two rates"]
    paths = enumerate_paths(case, noise)
    for heaviest, most in product(range(5), [None, 7, 11]):
        expected = sum(
            value
            for labels, value in paths
            if max(weight_of([label], None) for label in labels) <= heaviest
            and weight_of(labels, noise) <= (most or 99)
        )
        cut = Truncation(max_weight=heaviest, max_path_weight=most)
        assert case.run(noise=noise, truncation=cut).values == pytest.approx(expected, abs=1e-12)
        assert case.compile(noise=noise, truncation=cut)() == pytest.approx(expected, abs=1e-12)


def test_amplitude_damping_at_some_positions_with_depolarizing_noise(order):
    case, noise = random_case(1, width=3, depth=5, cliffords=0.2), NOISES["depolarizing"]
    decay = [np.diag([1, 0.8]), np.array([[0, 0.6], [0, 0]])]
    case.layers[2:2] = [[("kraus", decay, [0]), ("kraus", decay, [2])]]
    case.layers.append([("kraus", decay, [1])])
    case.terms.append(("Z", [1], 1.0))
    paths = enumerate_paths(case, noise)
    for most in range(25):
        expected = sum(value for labels, value in paths if weight_of(labels, noise) <= most)
        assert case.run(noise=noise, truncation=Truncation(max_path_weight=most)).values == pytest.approx(
            expected, abs=1e-12
        )
    assert expected == pytest.approx(case.expected(noise), abs=1e-12)


def test_unital_noise_that_is_not_pauli():
    first, second = (
        np.linalg.qr(np.random.default_rng(k).normal(size=(2, 2, 2)) @ [1, 1j])[0] for k in (0, 1)
    )
    unital = [
        np.sqrt(p) * first @ matrix_of(letter) @ second
        for letter, p in zip("IXYZ", [0.85, 0.02, 0.05, 0.08], strict=True)
    ]
    case = random_case(4, width=2, depth=2, cliffords=0)
    case.layers = [
        each for layer in case.layers for each in (layer, [("kraus", unital, [q]) for q in (0, 1)])
    ]
    paths = enumerate_paths(case, None)
    for most in range(11):
        expected = sum(value for labels, value in paths if weight_of(labels, None) <= most)
        assert case.run(truncation=Truncation(max_path_weight=most)).values == pytest.approx(
            expected, abs=1e-12
        )
    assert case.run().values == pytest.approx(case.expected(), abs=1e-12)


@pytest.mark.parametrize("noise", [NOISES["depolarizing"], NOISES["only z"]])
@pytest.mark.parametrize("seed", range(4))
def test_split_by_weight_and_path_counts(noise, seed):
    case = random_case(seed, width=3, depth=6, cliffords=0.2, words=5)
    paths, surrogate = enumerate_paths(case, None), case.compile(noise=noise)
    weights = [weight_of(labels, noise) for labels, _ in paths]
    split = surrogate.by_path_weight()
    expected = np.bincount(weights, [value for _, value in paths], minlength=len(split))
    np.testing.assert_allclose(split, expected, rtol=0, atol=1e-12)
    counts = Counter(weights)
    for most in (0, 8, 12, 21):
        wanted = sum(count for weight, count in counts.items() if weight <= most)
        assert surrogate.count_paths(most) == wanted
        assert case.compile(noise=noise, truncation=Truncation(max_path_weight=most)).count_paths() == wanted


def test_counting_refuses_weights_that_were_cut():
    surrogate = brickwork(4, 3).compile(truncation=Truncation(max_path_weight=14))
    with pytest.raises(ValueError, match="max_path_weight=14, so it may lack paths of weight up to 15"):
        surrogate.count_paths(15)
    with pytest.raises(ValueError, match="does not know its paths' weights"):
        brickwork(4, 3).compile().by_path_weight()


def test_small_memory_goes_depth_first_to_the_same_value(order):
    case, most = (brickwork(12, 9), 54) if costs.FREE_ORDER_PRICE > 0 else (brickwork(10, 8), 60)
    cut = Truncation(max_path_weight=most)
    roomy, tight = case.run(truncation=cut), case.run(truncation=cut, max_memory=500_000)
    assert not roomy.exact and tight.peak_terms < roomy.peak_terms / 2
    assert tight.values == pytest.approx(roomy.values, abs=1e-12)


@pytest.mark.parametrize(
    "noise", [PauliNoise.depolarizing(0.15), PauliNoise(0.05, 0.08, 0), PauliNoise.dephasing(0.1)]
)
def test_mean_square_error_is_under_the_theorems_bound(noise):
    gates = [(axis, [[0], [1], [2]]) for axis in "XZ"] + [("XX", [[0, 1]]), ("ZZ", [[1, 2]])]
    layers, count = [], 0
    for label, supports in gates * 2:
        layers.append([("parameter", label, qubits, count + k) for k, qubits in enumerate(supports)])
        count += len(supports)
    case = Case(3, layers, [("ZZ", [0, 1], 0.5), ("X", [2], 0.5)], np.zeros(count))
    assert check_prerequisite(case.circuit(), case.observable()).generates
    points = np.random.default_rng(0).uniform(0, 2 * np.pi, (400, count))
    exact = case.compile(noise=noise)(points)
    for epsilon in (0.9, 0.5, 0.2, 0.1):
        cut = Truncation.from_error(noise, epsilon=epsilon, delta=0.5, norm=1.0)
        assert np.mean((case.compile(noise=noise, truncation=cut)(points) - exact) ** 2) <= epsilon**2 * 0.5


def test_prerequisite():
    def check(layers, terms):
        case = Case(2, layers, terms)
        return check_prerequisite(case.circuit(), case.observable())

    x_turns = [("turn", "X", [0], 0.3), ("turn", "X", [1], 0.3)]
    quarter = [("turn", "Y", [0], np.pi / 2), ("turn", "Y", [1], np.pi / 2)]
    words = [("Z", [0], 1.0), ("Y", [0], 1.0)]
    twice = check([x_turns, x_turns], words)
    assert (twice.generates, twice.splits, twice.rank) == (False, False, 2) and not twice
    assert check([x_turns, quarter, x_turns], words).generates
    assert check([x_turns, quarter], words) and not check([x_turns, quarter], words).generates
    assert check([x_turns], words[:1]).splits
