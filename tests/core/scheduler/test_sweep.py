"""Many points, and time limits. Counted work stands for the time, so nothing here depends on speed."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core import event

from core_cases import brickwork, random_case
from obppp_plugins import Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.request import Request
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget
from obppp_plugins._routes.route import SECONDS_PER_WORK
from obppp_plugins._runtime import deadline, progress
from obppp_plugins._runtime.options import Options


@pytest.fixture
def ticking(monkeypatch):
    """Time passes only as work is counted. The list holds the seconds."""
    seconds, spend = [0.0], Budget.spend

    def counted(budget, work):
        seconds[0] += work * SECONDS_PER_WORK
        spend(budget, work)

    monkeypatch.setattr(Budget, "spend", counted)
    monkeypatch.setattr(deadline._Clock, "now", lambda _: seconds[0])
    return seconds


def sweep(points):
    case = brickwork(16, 16, scale=0.5)
    case.layers.insert(9, [("parameter", "X", [q], 0) for q in range(16)])
    case.point = np.zeros(1)
    values = np.linspace(0, 1, points)[:, None]
    return Request(case.circuit(), [case.observable()], values, np.arange(points), np.zeros(points, int))


def run(request, **options):
    return Engine(Options(**options)).estimate(*request)


@pytest.mark.parametrize("truncation", [None, Truncation(), Truncation(1e-9)], ids=str)
def test_every_point_gets_an_honest_answer_within_the_limit(ticking, truncation):
    request = sweep(12)
    truth = run(request, method="dense").values
    found = run(request, method="paths", truncation=truncation, time_limit=0.5, threads=1)
    assert ticking[0] < 0.6 and "time_limit" in found.warning
    assert (found.values != 0).all() and not found.exact.all()
    assert (np.abs(found.values - truth) <= np.minimum(3 * found.stds, found.error_bounds) + 1e-12).all()


def test_more_time_narrows_the_widest_bars(ticking):
    short, long = (run(sweep(4), method="paths", time_limit=limit, threads=1) for limit in (0.02, 0.5))
    assert long.stds.max() < short.stds.max() / 3


def test_with_no_time_a_value_says_that_it_knows_nothing():
    found = Engine(Options()).estimate(*sweep(3), deadline=deadline.Deadline(0))
    assert found.evidence.tolist() == ["none"] * 3 and (3 * found.stds >= 1).all()
    assert "time_limit" in found.warning


@pytest.mark.parametrize("options", [{}, {"method": "mps"}, {"truncation": Truncation(1e-3)}], ids=str)
def test_an_ample_limit_changes_nothing(options):
    request = sweep(3)._replace(precision=0.0 if "truncation" in options else 1e-2)
    with ThreadPoolExecutor(2) as executor:
        spread = run(request, time_limit=1e6, executor=executor, **options)
    limited, free = run(request, time_limit=1e6, **options), run(request, **options)
    assert (limited.values == free.values).all() and (limited.stds == free.stds).all()
    assert limited.warning == free.warning and spread.values == pytest.approx(free.values, abs=1e-12)


def test_the_requests_of_a_job_share_its_limit_and_its_warning(ticking):
    first, second = Engine(Options(method="paths", time_limit=0.5, threads=1)).estimate_all(
        [sweep(3), sweep(2)]
    )
    assert ticking[0] < 0.6 and first.warning == second.warning and "5 values" in first.warning
    assert (second.values != 0).all()


def test_compiling_takes_none_of_the_time():
    limit = deadline.Deadline(100)
    with event.trigger_event("numba:compiler_lock"):
        assert limit.left == limit.left
    assert 0 < pickle.loads(pickle.dumps(limit)).left < 100.1


@pytest.mark.parametrize("seed", range(4))
def test_any_pairing_of_points_and_observables(seed):
    case, rng = random_case(seed, parameters=2), np.random.default_rng(seed)
    observables = [Observable.from_terms([term]) for term in case.terms]
    points = rng.uniform(-3, 3, (4, 2))
    rows, columns = rng.integers(4, size=(3, 4**seed)), rng.integers(len(observables), size=(3, 4**seed))
    found = Engine(Options()).estimate(case.circuit(), observables, points, rows, columns)
    terms, expected = case.terms, np.zeros((4, len(observables)))
    for row, column in np.ndindex(expected.shape):
        case.terms = [terms[column]]
        expected[row, column] = case.expected(point=points[row])
    np.testing.assert_allclose(found.values, expected[rows, columns], rtol=0, atol=1e-12)


def test_the_progress_bar_shows_the_value_and_its_bar(monkeypatch):
    monkeypatch.setattr("sys.stderr", stream := io.StringIO())
    monkeypatch.setattr(progress, "_INTERVAL", 0)
    brickwork(18, 20, scale=0.25).run(1e-2, method="paths", progress=True)
    assert " ± " in stream.getvalue()
