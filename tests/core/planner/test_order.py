"""The search for orders, and large sums against a state vector that shares nothing with the planner."""

import networkx
import numpy as np
import pytest

from core_cases import Case, brickwork, matrix_of, random_case
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._planner import costs
from obppp_plugins._planner.boundaries import Boundaries
from obppp_plugins._planner.drafter import Drafter, Prepared, Strategy
from obppp_plugins._planner.tables import classify_angles, parametrised


def qaoa(graph, rounds, seed=0):
    rng, width = np.random.default_rng(seed), len(graph)
    layers = [[("turn", "Y", [qubit], np.pi / 2) for qubit in range(width)]]
    for _ in range(rounds):
        layers.append([("turn", "ZZ", list(edge), rng.normal(0, 0.3)) for edge in graph.edges])
        layers.append([("turn", "X", [qubit], 0.7) for qubit in range(width)])
    return Case(width, layers, [("ZZ", list(next(iter(graph.edges))), 1.0)])


def first_draft(case):
    circuit = case.circuit()
    prepared = Prepared(parametrised(circuit, classify_angles(circuit)[0]))
    return Drafter(prepared, case.observable().words, Strategy(Boundaries()), lambda: None).draft([0]).draft


def state_vector_value(case):
    def applied(label, qubits, state):
        for letter, qubit in zip(label, qubits, strict=True):
            state = np.moveaxis(np.tensordot(matrix_of(letter), state, (1, qubit)), 0, qubit)
        return state

    state = np.zeros([2] * case.width, complex)
    state.flat[0] = 1
    for layer in case.layers:
        for _, label, qubits, angle in layer:
            state = np.cos(angle / 2) * state - 1j * np.sin(angle / 2) * applied(label, qubits, state)
    return sum(c * np.vdot(state, applied(word, qubits, state)).real for word, qubits, c in case.terms)


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.02)])
def test_one_round_on_a_complete_graph_has_its_closed_form(noise):
    case, angles = qaoa(networkx.complete_graph(40), 1), np.zeros((40, 40))
    for _, _, (a, b), angle in case.layers[1]:
        angles[a, b] = angles[b, a] = angle
    one, two = angles[0, 2:], angles[1, 2:]
    linear = np.sin(1.4) / 2 * np.sin(angles[0, 1]) * (np.cos(one).prod() + np.cos(two).prod())
    result = case.run(method="paths", noise=noise)
    assert result.exact and result.peak_terms < 100
    if noise is None:
        square = np.sin(0.7) ** 2 / 2 * (np.cos(one - two).prod() - np.cos(one + two).prod())
        assert result.values == pytest.approx(linear + square, abs=1e-13)
    else:
        assert case.compile(noise=noise)() == pytest.approx(result.values, abs=1e-13)


def test_eliminating_directions_makes_deep_qaoa_cheap():
    assert first_draft(qaoa(networkx.random_regular_graph(4, 80, seed=1), 3)).plan.work < 1e9


def test_the_search_improves_on_the_first_draft():
    gains = []
    for seed in range(6):
        draft = first_draft(qaoa(networkx.random_regular_graph(4, 80, seed=seed), 3))
        before = draft.plan.work
        draft.improve(1e9, 200 * draft.trial_work, 0)
        gains.append(before / draft.plan.work)
    assert min(gains) >= 1 and np.prod(gains) > 1.5**6


def test_a_cone_of_over_twenty_thousand_paulis_is_still_ordered(monkeypatch):
    monkeypatch.setattr(costs, "LIVE_QUBITS", 0)
    width, rng = 1500, np.random.default_rng(0)
    angles = rng.normal(0, 0.01, (width, 14))
    layers = [[("turn", "XY"[k % 2], [q], angles[q, k]) for q in range(width)] for k in range(14)]
    draft = first_draft(Case(width, layers, [("Z" * width, range(width), 1.0)]))
    assert len(draft.plan.steps) > 20_000 and draft.plan.peak <= 8


@pytest.mark.parametrize("seed", range(4))
def test_orders_stay_valid_when_the_planner_must_economise(monkeypatch, seed):
    for name in ("CLASH_WORK", "CLASH_DEPTH", "GREEDY_WORK", "MERGE_COMPARISONS"):
        monkeypatch.setattr(costs, name, 0)
    case = random_case(seed, width=7, depth=150, cliffords=0.2, words=2)
    assert case.run(method="paths").values == pytest.approx(state_vector_value(case), abs=1e-12)


@pytest.mark.parametrize("case", [brickwork(11, 11), qaoa(networkx.random_regular_graph(4, 16, seed=2), 3)])
def test_large_sums_agree_with_a_state_vector(case):
    result = case.run(truncation=Truncation(min_coefficient=1e-300), threads=2)
    assert result.peak_terms > 60_000  # enough for buckets
    assert result.values == pytest.approx(state_vector_value(case), abs=1e-12)
