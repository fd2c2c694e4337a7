"""What the warning says of a job's values."""

import numpy as np

from core_cases import Case
from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.shortfalls import Shortfalls
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler.sweep import Findings


def warning(*bars, precision=0.0, **fields):
    case, control = Case(1, [], [("Z", [0], 10.0)]), Control(Options())
    problem, shortfalls = Engine(Options()).problem(case.circuit(), control), Shortfalls(control)
    task = Task.of(problem, [case.observable()], problem.angles_at(np.zeros((1, 0))), precision)
    for std, evidence in bars:
        reading = Reading(0.0, std, 1.0, evidence, "paths", finer="max_terms=9", **fields)
        shortfalls.note(task, 0, reading, Findings({}))
    return shortfalls.warning(len(bars))


def test_a_good_value_and_a_poor_one_read_differently():
    good, poor = warning((8e-6, Evidence.ESTIMATED)), warning((0.1, Evidence.ESTIMATED))
    assert "good to about 5 digits" in good and "pass precision=1e-04" in good and "poor" not in good
    assert "poor, with stds of 1, which is 10.0%" in poor and "good" not in poor


def test_one_warning_speaks_of_every_grade():
    bars = [(std, Evidence.ESTIMATED) for std in (1e-5, 1e-4, 0.01)]
    text = warning(*bars, (1 / 3, Evidence.NONE), (1e-6, Evidence.PROVED))
    assert text.startswith("4 of 5 values") and "One of them showed no sign of converging" in text
    assert "One of them is rough" in text and "Each of 2 of them is good to about 4 digits" in text


def test_a_proved_value_that_meets_its_aim_needs_none():
    assert warning((9e-6, Evidence.PROVED)) is None
    assert "good to about" in warning((2e-5, Evidence.PROVED))


def test_an_estimate_that_nothing_confirmed_says_so():
    assert warning((1e-4, Evidence.ESTIMATED), precision=0.01) is None
    assert "no other method confirmed" in warning(
        (1e-4, Evidence.ESTIMATED), precision=0.01, confirmed_to=0.1
    )
