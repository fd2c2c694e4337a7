"""Choosing between routes, and the matrix product behind the engine."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import everyday
import workloads
from core_cases import Case, brickwork, estimate, random_case
from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation, TruncationWarning
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import lindblad_channel
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.mps.route import MatrixProduct
from obppp_plugins._routes.paths import exact as exact_paths
from obppp_plugins._routes.paths.forecast import probe
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler import policy


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("truncation", [None, Truncation(), Truncation(max_bond=64)], ids=str)
def test_a_small_matrix_product_is_exact(seed, truncation):
    case = random_case(seed, 5, channels=0.1 * (seed % 2), parameters=2, letters="XYZ01+")
    noise = PauliNoise(0.01, 0.02, 0.03) if seed % 3 == 2 else None
    result = case.run(method="mps", truncation=truncation, noise=noise)
    assert result.exact and result.method == "mps" and result.warning is None
    assert result.values == pytest.approx(case.expected(noise), abs=1e-9)


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.005)], ids=str)
def test_max_bond_is_obeyed_and_reported(noise):
    case = brickwork(8, 12, scale=0.6)
    truth, cut = case.run(noise=noise, method="dense").values, Truncation(max_bond=6)
    result = case.run(noise=noise, truncation=cut)
    assert result.method == "mps" and not result.exact and result.warning is None
    assert 1e-9 < abs(result.values - truth) <= min(result.error_bounds, 3 * result.stds)
    report = Engine(Options(noise=noise, truncation=cut)).convergence(
        case.circuit(), case.observable(), case.point
    )
    assert report.cut == "max_bond" and report.settings.tolist() == [1, 2, 4, 6]
    assert report.values[-1] == result.values and (np.abs(report.values - truth) <= report.error_bounds).all()


def test_convergence_doubles_the_bond_until_it_is_exact():
    case = brickwork(8, 12)
    report = Engine(Options(method="mps")).convergence(case.circuit(), case.observable(), case.point)
    assert report.settings.tolist() == [2, 4, 8, 16] and report.error_bounds[-1] == 0
    assert report.values[-1] == pytest.approx(case.run(method="dense").values, abs=1e-10)


def test_precision_refines_a_matrix_product():
    case = brickwork(18, 24, scale=0.3)
    result = case.run(1e-4, method="mps")
    assert not result.exact and result.warning is None and result.stds <= 1e-4
    assert abs(result.values - case.run(method="dense").values) < 3e-4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Truncation(1e-3, max_bond=8),
            "max_bond cuts a matrix product and min_coefficient cuts paths",
        ),
        (lambda: Truncation(max_bond=0), "max_bond = 0"),
        (
            lambda: Engine(Options(method="paths", truncation=Truncation(max_bond=8))),
            'by max_bond; use method="mps"',
        ),
        (lambda: Engine(Options(method="dense", truncation=Truncation(max_bond=8))), "always exact"),
        (
            lambda: Engine(Options(method="mps", truncation=Truncation(max_weight=3))),
            'by max_weight; use method="paths"',
        ),
    ],
)
def test_a_cut_of_another_method_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_matrix_product_that_does_not_fit():
    case = brickwork(24, 24)
    with pytest.raises(MemoryError, match="Lower max_bond"):
        case.run(truncation=Truncation(max_bond=4096), max_memory=2_000_000)
    assert "2,000,000 bytes" in case.run(method="mps", max_memory=2_000_000).warning


def test_one_state_serves_every_observable_of_a_point(monkeypatch):
    case, runs, run = brickwork(8, 6), [], MatrixProduct.run
    case.layers.append([("parameter", "X", [q], 0) for q in range(8)])
    case.point = np.zeros(1)
    monkeypatch.setattr(MatrixProduct, "run", lambda *arguments: runs.append(1) or run(*arguments))
    observables = [Observable.from_terms([("Z", [q], q + 1.0), ("", [], 2.0)]) for q in range(8)]
    request = case.circuit(), observables, np.array([[0.1], [0.7], [2.0]]), *np.indices((3, 8))[:, ::-1]
    values = Engine(Options(truncation=Truncation(max_bond=16))).estimate(*request).values
    assert len(runs) == 3
    np.testing.assert_allclose(
        values, Engine(Options(method="dense")).estimate(*request).values, rtol=0, atol=1e-9
    )
    with ThreadPoolExecutor(2) as executor:
        spread = Engine(Options(method="mps", executor=executor)).estimate(*request).values
    np.testing.assert_allclose(spread, values, rtol=0, atol=1e-9)


def test_auto_takes_the_matrix_product_where_paths_are_hopeless():
    result = OBPPPEstimator().run([everyday.su2(50, 3, "circular")]).result()[0]
    assert result.metadata["exact"] and result.data.evs == pytest.approx(-0.03766793, abs=1e-8)
    case = brickwork(60, 40, scale=0.6)
    chosen = case.run(1e-4)
    assert chosen.method == "mps" and chosen.warning is None
    assert case.run(truncation=Truncation(1e-2)).method == "paths"


def test_a_very_long_dense_run_gives_way_to_a_matrix_product(monkeypatch):
    pub = *workloads.chain(24, 8), workloads.chain_point(24, 8)
    exact = OBPPPEstimator().run([pub]).result()[0]
    assert exact.metadata["exact"]
    monkeypatch.setattr(policy, "EXACT_WORK", 1e6)
    with pytest.warns(TruncationWarning, match="too costly"):
        close = OBPPPEstimator().run([pub]).result()[0]
    assert close.metadata["method"] == "mps" and abs(close.data.evs - exact.data.evs) < 3 * close.data.stds
    assert OBPPPEstimator(truncation=Truncation()).run([pub]).result()[0].metadata["exact"]


def test_one_noisy_word_to_a_precision_tries_paths_before_a_matrix_product():
    estimator = OBPPPEstimator(noise=PauliNoise.depolarizing(0.008))
    result = estimator.run([(*workloads.eagle("nine_steps"), [np.pi / 4])], precision=0.03).result()[0]
    assert result.metadata["method"] == "paths" and result.data.stds <= 0.03


def test_a_costly_value_is_planned_once(monkeypatch):
    monkeypatch.setattr(exact_paths, "_SURE_PRICE", 0)  # so that the runs in bulk give up
    circuit, observable = everyday.qaoa(12, 3, 1)
    with patch.object(Problem, "_plan", autospec=True, side_effect=Problem._plan) as spy:
        value = OBPPPEstimator().run([(circuit, 3 * observable)]).result()[0].data.evs
    assert spy.call_count == 1
    assert value == pytest.approx(3 * Statevector(circuit).expectation_value(observable).real, abs=1e-12)


def test_an_easy_observable_beside_hopeless_ones_stays_exact():
    case = brickwork(60, 40, scale=0.6)
    case = replace(case, width=61, layers=[*case.layers, [("turn", "X", [60], 0.3)]])
    observables = [Observable.from_terms([("Z", [q], 1.0)]) for q in (29, 30, 60)]
    result = Engine(Options()).estimate(
        case.circuit(), observables, np.zeros((1, 0)), np.zeros(3, int), np.arange(3), 1e-3
    )
    assert result.exact.tolist() == [False, False, True] and result.method == "paths+mps"
    assert result.values[2] == pytest.approx(np.cos(0.3), abs=1e-14)


def test_a_costly_observable_beside_a_hopeless_one_stays_exact(monkeypatch):
    monkeypatch.setattr(exact_paths, "_SURE_PRICE", 0)  # so that the runs in bulk give up
    case = brickwork(60, 40, scale=0.12)
    beside = [
        [(kind, label, [60 + q for q in qubits], angle) for kind, label, qubits, angle in layer]
        for layer in brickwork(8, 8).layers
    ]
    case = replace(case, width=68, layers=[*case.layers, *beside])
    observables = [Observable.from_terms([("Z", [q], 1.0)]) for q in (64, 30)]
    result = Engine(Options()).estimate(
        case.circuit(), observables, np.zeros((1, 0)), np.zeros(2, int), np.arange(2)
    )
    assert result.exact.tolist() == [True, False]
    assert result.values[0] == pytest.approx(brickwork(8, 8).run(method="dense").values, abs=1e-12)


def test_the_forecast_is_near_the_true_work():
    case, control = brickwork(20, 10), Control(Options(method="paths"))
    problem = Engine(control.options).problem(case.circuit(), control)
    parts, [angles] = (
        problem.parts([case.observable()], problem.exact_strategy(1)),
        problem.angles_at(np.zeros((1, 0))),
    )
    work = run_parts(parts, angles, Cuts(), Budget(), control).work
    assert work > 1e6 and work / 3 < probe(*parts, angles, work / 100, control).work < 3 * work


def test_an_exact_run_that_will_fail_is_not_started(monkeypatch):
    budgets = []
    monkeypatch.setattr(exact_paths, "run_parts", lambda *arguments: budgets.append(arguments[3]))
    monkeypatch.setattr(policy, "SHORT_WORK", 1e6)
    monkeypatch.setattr(policy, "EXACT_WORK", 2e8)
    assert not brickwork(30, 13).run(method="paths").exact and not budgets


def test_a_negligible_term_gives_no_nan():
    case = Case(
        2, [[("turn", "Y", [0], 0.3), ("turn", "X", [1], 0.4)]], [("Z", [0], 10.0), ("Z", [1], 5e-324)]
    )
    for options in ({}, {"method": "dense"}, {"method": "mps"}, {"truncation": Truncation(1e-3)}):
        assert case.run(**options).values == pytest.approx(10 * np.cos(0.3), abs=1e-12)


def test_a_value_that_overflows_is_an_error():
    with pytest.raises(ValueError, match="overflows"):
        Case(2, [], [("Z", [0], 1.5e308), ("Z", [1], 1.5e308)]).run()


def test_the_bound_grows_with_negative_rates():
    builder = CircuitBuilder(1)
    builder.layer = 0
    builder.rotation("X", [0], 1.0)
    builder.channel(lindblad_channel("Z", -1.0), [0])
    builder.rotation("X", [0], 0.05)
    builder.channel(lindblad_channel("Y", 1e-9), [0])
    result = estimate(builder.finish(1), Observable.from_terms([("Z", [0], 1.0)]), truncation=Truncation(0.1))
    truth = np.cos(1) * np.cos(0.05) - np.exp(2) * np.sin(1) * np.sin(0.05)
    assert 0.3 < abs(result.values - truth) <= result.error_bounds
