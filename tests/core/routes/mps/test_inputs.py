"""All that the matrix-product route must take: wide actions, maps that amplify, sparse states, far gates."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

import everyday
from core_cases import brickwork, matrix_of, random_case, random_label
from mps_cases import UNCUT, outcome_of, prepare, translated
from obppp_plugins import PauliNoise
from obppp_plugins._ir.actions import DAMP, MIX
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import lindblad_channel, pauli_channel, transfer
from obppp_plugins._ir.observable import Observable
from obppp_plugins._ir.states import SparseState
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.mps.operators import growth

NOISE = PauliNoise.depolarizing(0.01)


def run(circuit, observables, cuts=UNCUT, **options):
    product, angles, control = prepare(circuit, observables, **options)
    return product.run(angles, cuts, Budget(), control)


@pytest.mark.parametrize("noise", [None, NOISE])
@pytest.mark.parametrize("seed", range(3))
def test_rotations_of_any_weight(seed, noise):
    rng, case = np.random.default_rng(seed), random_case(seed, 6, 3)
    for weight in (4, 5, 6):
        rotation = "turn", random_label(rng, weight), rng.permutation(6)[:weight].tolist(), rng.normal()
        case.layers.insert(weight - 4, [rotation])
    assert outcome_of(case, noise=noise).value == pytest.approx(case.expected(noise), abs=1e-11)


@pytest.mark.parametrize(("kind", "width", "errors"), [(DAMP, 5, 6), (MIX, 7, 30)])
def test_wide_pauli_channels(kind, width, errors):
    rng, case = np.random.default_rng(width), brickwork(width, 3)
    labels = sorted({"I" * width} | {random_label(rng, width, "IXYZ") for _ in range(errors)})
    rates = dict(zip(labels, rng.dirichlet([40] + [1] * (len(labels) - 1)), strict=True))
    assert pauli_channel(rates).kind == kind
    case.layers.insert(5, [("pauli", rates, rng.permutation(width).tolist())])
    assert outcome_of(case).value == pytest.approx(case.expected(), abs=1e-11)


@pytest.mark.parametrize("width", [3, 4])
def test_wide_transfers(width):
    """A controlled reset of the other qubits, as a matrix worked out here."""
    rng, size = np.random.default_rng(width), 2**width
    kraus = [np.diag(np.arange(size) < size // 2).astype(float)]
    kraus += [np.outer(np.eye(size)[size // 2], np.eye(size)[k]) for k in range(size // 2, size)]
    labels = ["".join("IZXY"[index >> 2 * q & 3] for q in range(width)) for index in range(4**width)]
    paulis = np.array([matrix_of(label) for label in labels])
    matrix = np.einsum("pij,qji->pq", sum(k.T @ paulis @ k for k in kraus), paulis).real / size
    case, qubits = brickwork(5, 4), rng.permutation(5)[:width].tolist()
    builder = CircuitBuilder(5)
    for place, layer in enumerate(case.layers):
        if place == 6:
            builder.channel(transfer(matrix), qubits)
        for _, label, where, angle in layer:
            builder.rotation(label, where, angle)
    case.layers.insert(6, [("kraus", kraus, qubits)])
    assert run(builder.finish(0), [case.observable()])[0].value == pytest.approx(case.expected(), abs=1e-11)


def test_growth_is_one_for_channels_and_more_for_their_inverses():
    damping = np.array([[1, 0, 0, 0], [0.36, 0.64, 0, 0], [0, 0, 0.8, 0], [0, 0, 0, 0.8]])
    assert growth(transfer(damping))[0] == pytest.approx(1)
    assert growth(transfer(np.linalg.inv(damping)))[0] >= 1.36 / 0.64 - 1e-12
    assert growth(lindblad_channel("XYZZX", 0.3))[0] == pytest.approx(1)
    assert growth(lindblad_channel("XYZZX", -0.3))[0] == pytest.approx(np.exp(0.6))


def test_the_bound_covers_what_is_amplified_after_a_cut():
    builder = CircuitBuilder(6)
    builder.rotation("Y", [2], 1.0)
    builder.channel(lindblad_channel("Z", -6.0), [2])
    for layer in brickwork(6, 6, scale=0.05).layers:
        for _, label, qubits, angle in layer:
            builder.rotation(label, qubits, angle)
    circuit, observables = builder.finish(0), [Observable.from_terms([("Z", [3], 1.0)])]
    (exact,), (cut,) = run(circuit, observables), run(circuit, observables, Cuts(max_bond=1))
    assert exact.lost == 0
    assert 2 < abs(cut.value - exact.value) <= cut.lost


@pytest.mark.parametrize("noise", [None, NOISE])
@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize("depth", [0, 1, 4])
def test_sparse_and_mixed_initial_states(depth, rank, noise):
    rng, case = np.random.default_rng(rank), random_case(depth + rank, 6, depth, words=2)
    vectors = np.zeros((64, rank), complex)
    vectors[rng.permutation(64)[:20]] = rng.normal(size=(20, rank)) + 1j * rng.normal(size=(20, rank))
    density = vectors @ vectors.conj().T / np.linalg.norm(vectors) ** 2
    state = SparseState.from_density(dict(np.ndenumerate(density)), 6)
    case = replace(case, state=state, density=density)
    outcome, cut = outcome_of(case, noise=noise), outcome_of(case, Cuts(max_bond=2), noise=noise)
    assert outcome.lost == 0
    assert outcome.value == pytest.approx(case.expected(noise), abs=1e-11)
    assert abs(cut.value - outcome.value) <= cut.lost + 1e-11


@pytest.mark.parametrize("noise", [None, NOISE])
def test_many_observables_of_many_terms(noise):
    case = random_case(3, 5, 5)
    cases = [replace(case, terms=random_case(seed, 5, 0, words=seed**2).terms) for seed in range(8)]
    outcomes = run(case.circuit(), [each.observable() for each in cases], noise=noise)
    expected = [each.expected(noise) - 0.25 for each in cases]
    assert [each.value for each in outcomes] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("noise", [None, PauliNoise.dephasing(0.01)])
@pytest.mark.parametrize("width", [63, 300, 2500])
def test_a_wide_projector_is_not_lost_beside_a_pauli(width, noise):
    builder, angles = CircuitBuilder(width), np.linspace(0, 0.03, width)
    builder.layer = 0
    for qubit, angle in enumerate(angles):
        builder.rotation("X", [qubit], angle)
    observable = Observable.from_terms([("0" * width, range(width), 2.0), ("Z", [7], 1.0)])
    (outcome,) = run(builder.finish(1), [observable], Cuts(min_singular=1e-4), noise=noise)
    assert outcome.value == pytest.approx(2 * np.prod(np.cos(angles / 2) ** 2) + np.cos(angles[7]), abs=1e-10)


def test_toffoli_and_controlled_swap_gates_keep_small_bonds():
    left = np.linspace(-3, 3, 12)
    for workload, value in (
        (everyday.carry(40), -1),
        (everyday.swap_test(left, left + 0.4), np.cos(0.2) ** 24),
    ):
        (outcome,) = run(*translated(*workload), Cuts(max_bond=4))
        assert outcome.lost == 0
        assert outcome.value == pytest.approx(value, abs=1e-11)


@pytest.mark.parametrize(("shape", "bond"), [("line", 2), ("ring", 4), ("ladder", 4)])
def test_scrambled_qubits_are_lined_up(shape, bond):
    name = np.random.default_rng(1).permutation(40)
    edges = {
        "line": [(q, q + 1) for q in range(39)],
        "ring": [(q, (q + 1) % 40) for q in range(40)],
        "ladder": [(q, q + 2) for q in range(38)] + [(q, q + 1) for q in range(0, 40, 2)],
    }[shape]
    builder = CircuitBuilder(40)
    for edge in edges:
        builder.rotation("XX", name[list(edge)].tolist(), 0.3)
    observable = Observable.from_terms([("Z", [int(name[q])], 1.0) for q in range(40)])
    product, angles, control = prepare(builder.finish(0), [observable])
    assert product.exact_bond <= bond * (2 if shape == "ladder" else 1)
    (outcome,) = product.run(angles, UNCUT, Budget(), control)
    degrees = np.bincount(reduce(tuple.__add__, edges))
    assert outcome.value == pytest.approx(np.sum(np.cos(0.3) ** degrees), abs=1e-11)
