"""What every route in the registry must keep to, against dense density matrices."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

from core_cases import Case
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._routes.registry import ROUTES
from obppp_plugins._routes.route import Declined, Evidence, Forecast
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options

every_route = pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.method)
DAMPING = [np.diag([1, 0.9]), np.array([[0, np.sqrt(0.19)], [0, 0]])]
CUTS = {"min_coefficient": 0.01, "max_weight": 3, "max_path_weight": 70, "max_terms": 50, "max_bond": 2}


def hopping(width, depth, seed=0):
    """Particles that hop and interact on a chain, which every route takes."""
    rng, layers = np.random.default_rng(seed), [[("turn", "X", [q], np.pi) for q in range(0, width, 2)]]
    for step in range(depth):
        bonds = {q: rng.uniform(-0.8, 0.8) for q in range(step % 2, width - 1, 2)}
        layers += [
            [("turn", pair, [q, q + 1], angle) for q, angle in bonds.items()] for pair in ("XX", "YY", "ZZ")
        ]
        layers.append([("turn", "Z", [q], rng.uniform(-1, 1)) for q in range(width)])
    return Case(width, layers, [("Z", [width // 2], 1.0)])


def small_case(kind, seed=0):
    """Return (a chain of six qubits with a sum of words and a constant, its layer noise)."""
    case = hopping(6, 6, seed)
    case.terms = [("Z", [3], -2.0), ("XY", [1, 2], 0.7), ("ZZ", [0, 4], 0.3), ("I", [0], 5.0)]
    if kind == "damped":
        case.layers.insert(8, [("kraus", DAMPING, [q]) for q in range(6)])
    return case, PauliNoise(0.004, 0.001, 0.002) if kind == "layer noise" else None


def task_of(case, precision=0.0, **options):
    engine = Engine(Options(**options))
    problem = engine.problem(case.circuit(), Control(engine.options))
    return Task.of(problem, [case.observable()], problem.angles_at(case.point[None]), precision)


@every_route
@pytest.mark.parametrize("kind", ["unitary", "layer noise", "damped"])
@pytest.mark.parametrize("aim", [0.0, 1e-3])
def test_every_step_of_every_attempt_is_honest(route, kind, aim):
    case, noise = small_case(kind)
    task = task_of(case, aim, method=route.method, noise=noise)
    truth, aims, found = (case.expected(noise) - task.constants[0]) / task.units[0], {0: aim}, []
    if isinstance(attempts := route.offer(task), Declined):
        assert kind != "unitary" and "noise" in attempts.reason
        return
    for attempt in attempts:
        for _ in range(30):
            forecast = attempt.forecast(aims)
            assert forecast == attempt.forecast(aims)
            if isinstance(forecast, Declined):
                assert forecast.reason
                break
            assert isinstance(forecast, Forecast) and forecast.values == 1
            assert min(forecast.step, forecast.work, forecast.memory) >= 0
            assert attempt.advance(aims, np.inf) >= 0
            if reading := attempt.readings().get(0):
                found.append(reading)
                assert abs(reading.value - truth) <= reading.bound + 1e-9 and reading.std <= reading.bound
                assert (reading.evidence == Evidence.EXACT) == (reading.bound == 0)
                assert reading.evidence or 3 * reading.std >= reading.bound * (1 - 1e-12)
                assert reading.method == route.method
                if reading.reaches(aim):
                    break
    assert any(each.reaches(aim) for each in found)


@every_route
@pytest.mark.parametrize("seed", range(2))
def test_forced_it_gives_the_right_value_whatever_the_threads(route, seed):
    case, noise = small_case("unitary", seed)
    one, two = (case.run(method=route.method, noise=noise, threads=threads) for threads in (1, 2))
    assert vars(one) == vars(two) and one.method == route.method
    assert one.exact and one.values == pytest.approx(case.expected(noise), abs=1e-9)


@every_route
def test_a_constant_needs_no_run(route):
    result = Case(2, [[("turn", "ZZ", [0, 1], 0.3)]], [("I", [0], 1.5)]).run(method=route.method)
    assert result.exact and result.values == 1.5


@pytest.mark.parametrize(("route", "cut"), [(route, cut) for route in ROUTES for cut in sorted(route.cuts)])
def test_it_obeys_its_cuts_and_reports_the_way_to_them(route, cut):
    case, options = small_case("unitary")[0], {"method": route.method}
    options["truncation"] = Truncation(**{cut: CUTS[cut]})
    result = case.run(**options)
    assert not result.exact and result.warning is None
    assert abs(result.values - case.expected()) <= result.error_bounds
    report = Engine(Options(**options)).convergence(case.circuit(), case.observable(), case.point)
    assert (report.cut, report.settings[-1]) == (cut, CUTS[cut])


@every_route
def test_it_can_be_cancelled(route, monkeypatch):
    case, cancel, looks = hopping(20, 24), threading.Event(), iter(range(10**9))
    monkeypatch.setattr(cancel, "is_set", lambda: next(looks) > 5)
    zero, engine = np.zeros((), int), Engine(Options(method=route.method))
    with pytest.raises(CancelledError):
        engine.estimate(case.circuit(), [case.observable()], case.point[None], zero, zero, cancel=cancel)


@every_route
def test_too_little_memory_gives_a_bar_or_a_reason(route):
    case = hopping(18, 20)
    try:
        result = case.run(method=route.method, max_memory=300_000)
    except MemoryError as error:
        assert "300,000" in str(error)
    else:
        assert result.warning and abs(result.values - case.run(method="dense").values) <= result.error_bounds
