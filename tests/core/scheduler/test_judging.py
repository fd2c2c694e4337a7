"""How readings check each other, and the range of an observable."""

import math

import numpy as np
import pytest

from core_cases import Case, embed, matrix_of, random_case
from obppp_plugins import Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler.judging import judged
from obppp_plugins._scheduler.ranges import Ranges


def task_of(terms=(("Z", [0], 1.0),), **options):
    case, options = Case(8, [], terms), Options(**options)
    problem = Engine(options).problem(case.circuit(), Control(options))
    return Task.of(problem, [case.observable()], problem.angles_at(np.zeros((1, 0))))


def estimate(value, std, confirmed_to=0.0):
    return Reading(value, std, 1 + abs(value), Evidence.ESTIMATED, "one", confirmed_to=confirmed_to)


def judge(*readings, **options):
    return judged(readings, task_of(**options), 0)


def test_only_a_close_and_precise_value_confirms():
    own, nothing = estimate(0.5, 0.001, math.inf), Reading(0.5, 0.5, 1.5, Evidence.NONE, "other")
    assert judge(own, estimate(0.501, 0.002)).reaches(0.001)
    for other in nothing, estimate(0.5, 0.05), estimate(0.51, 0.002):
        assert not judge(own, other).reaches(0.001)


def test_estimates_that_disagree_widen_each_other_but_no_proof():
    assert judge(estimate(0.5, 0.001), estimate(0.7, 0.01)).std > 0.19
    proved = Reading(0.7, 0.01, 1.0, Evidence.PROVED, "other")
    assert judge(estimate(0.5, 0.001), proved) == proved


def test_an_impossible_value_is_moved_inside_and_is_evidence_of_its_error():
    reading = judge(estimate(1.21, 0.014))
    assert reading.value == 1 and reading.std == pytest.approx(0.21)
    reading = judge(estimate(1.21, 0.014), truncation=Truncation(1e-3))
    assert reading.value == 1.21 and reading.std == pytest.approx(0.21)
    assert judge(Reading(-1.01, 0.02, 1.0, Evidence.PROVED, "one"))[:2] == (-1, 0.02)


def test_known_ranges():
    exchange = [(letter * 2, [q, q + 1], 1.0) for q in (0, 2, 4, 6) for letter in "XYZ"]
    assert Ranges(task_of(exchange)).of(0) == pytest.approx((-12, 4))
    assert Ranges(task_of([("01+10", range(5), -1.0)])).of(0) == (-1, 0)


@pytest.mark.parametrize("seed", range(10))
def test_a_range_holds_the_spectrum(seed):
    width, terms = 3 + seed % 4, random_case(seed, 3 + seed % 4, words=12, letters="XYZ0+").terms[1:]
    spectrum = np.linalg.eigvalsh(sum(c * embed(matrix_of(word), qubits, width) for word, qubits, c in terms))
    task = task_of(terms)
    lowest, highest = task.units[0] * np.array(Ranges(task).of(0))
    assert lowest - 1e-12 <= spectrum[0] and spectrum[-1] <= highest + 1e-12
    assert width > 4 or (lowest, highest) == pytest.approx(spectrum[[0, -1]])
