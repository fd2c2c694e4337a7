from copy import copy
from dataclasses import replace
from itertools import combinations

import networkx
import numpy as np
import pytest

from core_cases import Case, brickwork, random_case
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._kernels.layout import CHANGES, FIRST, KIND, READS
from obppp_plugins._planner import drafter
from obppp_plugins._planner.boundaries import Boundaries, with_boundaries
from obppp_plugins._planner.search import Draft
from obppp_plugins._planner.tables import classify_angles, parametrised
from obppp_plugins._routes.dense import route as dense
from obppp_plugins._routes.direct import Job
from obppp_plugins._routes.paths.route import run_job
from obppp_plugins._routes.tape import repeats
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options


def random_valid_order(folded, rng):
    """Shuffle by swapping neighbours that commute, judged here without the planner's own graph."""
    operations, paulis, _ = folded
    bits = np.unpackbits(paulis.view(np.uint8), axis=1, bitorder="little").astype(int)
    anticommute = (bits[:, ::2] @ bits[:, 1::2].T + bits[:, 1::2] @ bits[:, ::2].T) % 2

    def disturbs(first, second):
        start = first[FIRST] + (0 if first[KIND] == ROTATE else first[READS])
        changes = slice(start, first[FIRST] + first[READS] + first[CHANGES])
        return anticommute[changes, second[FIRST] : second[FIRST] + second[READS]].any()

    order = np.arange(len(operations))
    for place in rng.integers(max(1, len(order) - 1), size=30 * (len(order) - 1) * (len(order) > 1)):
        first, second = operations[order[place : place + 2]]
        if not disturbs(first, second) and not disturbs(second, first):
            order[place : place + 2] = order[place + 1], order[place]
    return order


@pytest.mark.parametrize("seed", range(24))
def test_every_valid_order_gives_the_value_within_its_price(seed):
    case, rng = random_case(seed, width=5, channels=0.15 * (seed % 2), words=3), np.random.default_rng(seed)
    noise = PauliNoise(0.01, 0.03, 0.02) if seed % 3 else None
    circuit, observable = case.circuit(), case.observable()
    codes, angles = classify_angles(circuit)
    circuit = with_boundaries(parametrised(circuit, codes), Boundaries(noise))
    planner = drafter.Drafter(
        drafter.Prepared(circuit), observable.words, drafter.Strategy(Boundaries(noise)), lambda: None
    )
    draft, own_angles = planner.draft(list(range(len(observable.words))))
    plans = [draft.plan, *(draft.with_order(random_valid_order(draft._folded, rng)) for _ in range(4))]
    draft.improve(1e9, 40 * draft.trial_work, 0)
    control, expected = Control(Options()), case.expected(noise) - observable.constant
    for plan in [*plans, draft.plan]:
        job = Job(plan, np.array([observable.coefficients]), angles.offset[None, own_angles], False)
        values, _, peak = run_job(job, control)
        assert values[0, 0] == pytest.approx(expected, abs=1e-12)
        assert peak <= max(plan.peak, 1)
        assert dense.run_job(job, control).values[0, 0] == pytest.approx(expected, abs=1e-12)


def maxcut(graph, rounds, rng, shared=True):
    width, edges = len(graph), [list(edge) for edge in graph.edges]
    layers = [[("turn", "Y", [qubit], np.pi / 2) for qubit in range(width)]]
    for gamma, beta in rng.uniform(0.2, 1, (rounds, 2)):
        layers += [[("turn", "ZZ", edge, gamma if shared else rng.random())] for edge in edges]
        layers.append([("turn", "X", [qubit], beta) for qubit in range(width)])
    return Case(width, layers, [("ZZ", edge, rng.normal()) for edge in edges])


@pytest.fixture
def drafts(monkeypatch):
    made = []
    monkeypatch.setattr(drafter, "Draft", lambda *arguments: made.append(Draft(*arguments)) or made[-1])
    return made


@pytest.mark.parametrize("seed", range(8))
def test_renamed_cones_keep_their_values(seed):
    """Fewer words than the planner renames give the reference."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        case = maxcut(networkx.random_regular_graph(3, 24, seed=seed), 2, rng, shared=seed % 4 == 1)
    else:
        case = random_case(seed, width=40, depth=3, channels=0.1, words=30)
    noise = PauliNoise(0.002, 0.001, 0.003) if seed < 3 else None
    apart = sum(replace(case, terms=[term]).run(noise=noise).values for term in case.terms)
    assert case.run(noise=noise).values == pytest.approx(apart, abs=1e-12)
    cut = Truncation(max_path_weight=12)
    if not seed % 2:
        apart = sum(replace(case, terms=[term]).run(truncation=cut).values for term in case.terms)
        assert case.run(truncation=cut).values == pytest.approx(apart, abs=1e-12)


def test_alike_cones_share_a_plan(drafts):
    graph = networkx.relabel_nodes(
        networkx.cycle_graph(200), dict(enumerate(np.random.default_rng(0).permutation(200).tolist()))
    )
    assert maxcut(graph, 3, np.random.default_rng(1)).run().exact
    assert len(drafts) < 10


@pytest.fixture(params=["eight lanes", "no room for lanes"])
def packed(request, monkeypatch):
    """Pack recordings of any size, and list each replay of one."""
    calls, add_to = [], repeats.Repeats.add_to

    def listed(self, values, angles, control):
        control = copy(control)
        control.memory *= request.param == "eight lanes"
        calls.append(add_to(self, values, angles, control))

    monkeypatch.setattr(repeats, "_LEAST_NODES", 0)
    monkeypatch.setattr(repeats, "_LEAST_WORK", 0)
    monkeypatch.setattr(repeats, "NODES_PER_TASK", 100)
    monkeypatch.setattr(repeats.Repeats, "add_to", listed)
    return calls


def test_instances_of_one_large_recording_are_replayed_side_by_side(packed):
    case = brickwork(60, 5)
    case.terms = [("ZZ", [qubit, qubit + 1], np.cos(qubit)) for qubit in range(59)]
    expected = case.run(truncation=Truncation(1e-300)).values
    assert case.run(method="paths").values == pytest.approx(expected, abs=1e-12) and packed


@pytest.mark.parametrize("seed", range(12))
def test_a_packed_recording_agrees_with_the_density_matrix_at_many_points(packed, seed):
    case = random_case(seed, channels=0.15 * (seed % 2), parameters=seed % 4, words=6)
    noise = PauliNoise(0.02, 0.01, 0.03) if seed % 3 else None
    points = np.random.default_rng(seed).uniform(-3, 3, (11, len(case.point)))
    found = Engine(Options(noise=noise, method="paths")).estimate(
        case.circuit(), [case.observable()], points, np.arange(11), np.zeros(11, int)
    )
    assert found.values == pytest.approx([case.expected(noise, point) for point in points], abs=1e-12)
    assert packed


def test_ten_thousand_terms_need_far_fewer_plans(drafts):
    case = random_case(0, width=142, depth=2, cliffords=0.1)
    rng = np.random.default_rng(0)
    case.terms = [("ZZ", pair, rng.normal()) for pair in combinations(range(142), 2)]
    result = case.run()
    assert len(case.terms) > 10_000 and result.exact and len(drafts) < 500
    halves = [
        replace(case, terms=case.terms[start::2]).run(truncation=Truncation(1e-300)) for start in (0, 1)
    ]
    assert result.values == pytest.approx(sum(half.values for half in halves), abs=1e-9)


def test_constant_multiples_of_a_quarter_turn_are_folded():
    angles = [0.0, np.pi / 2, -np.pi, 7 * np.pi / 2, np.pi / 2 + 1e-9, 1e15, np.pi / 2 + 1e-9]
    codes, distinct = classify_angles(
        Case(1, [[("turn", "X", [0], angle)] for angle in angles], []).circuit()
    )
    assert codes.tolist() == [-4, -3, -2, -1, 0, 1, 0]
    assert distinct.offset.tolist() == angles[4:6]
