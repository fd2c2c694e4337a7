"""Compiling to a precision or within a time limit, and what a truncated surrogate knows of its error."""

import numpy as np
import pytest

from core_cases import brickwork
from obppp_plugins import PauliNoise, Truncation, TruncationWarning
from obppp_plugins._runtime import deadline
from surrogate_cases import compiled, ising_ansatz


@pytest.fixture(scope="module")
def case():
    case = ising_ansatz(8, 3)
    case.point = 4 * case.point
    return case


@pytest.mark.parametrize("method", ["auto", "paths", "mps", "network"])
def test_the_precision_is_met_on_each_route(only_truncated, case, method):
    surrogate = compiled(case, 0.02, method=method)
    assert abs(surrogate(case.point) - case.expected()) <= surrogate.error + 1e-9 <= 0.02 + 1e-9
    only_truncated.undo()
    assert surrogate.gradient(case.point) == pytest.approx(case.compile().gradient(case.point), abs=0.3)


def test_a_looser_precision_gives_a_smaller_tape(only_truncated, case):
    loose, fine = (compiled(case, precision, method="paths") for precision in (0.5, 1e-4))
    assert len(loose._model.tape.nodes) < len(fine._model.tape.nodes)
    assert fine.error <= 1e-4 < loose.error <= 0.5


def test_the_error_is_measured_and_shown(case):
    with pytest.warns(
        TruncationWarning, match=r"misses the precision.*Its error is .* takes about"
    ) as caught:
        surrogate = compiled(case, 1e-6, truncation=Truncation(0.05))
    assert surrogate.error == pytest.approx(abs(surrogate(case.point) - case.expected()))
    assert f"{surrogate.error:.2g}" in str(caught[0].message)
    assert f"error {surrogate.error:.2g}, about" in repr(surrogate) and case.compile().error == 0


def test_it_warns_once_far_away_and_returns_the_same(case):
    small = ising_ansatz(8, 3)
    surrogate, far = small.compile(at=small.point, truncation=Truncation(0.01)), 3 * case.point
    surrogate(small.point + 1e-3)
    with pytest.warns(TruncationWarning, match="has left the region"):
        first = surrogate(far)
    assert surrogate(far) == first != pytest.approx(case.expected(point=far), abs=0.1)


def test_an_impossible_value_always_warns():
    case = ising_ansatz(6, 3)
    case.terms, zeros = [("X", [0], 1.0)], 0 * case.point
    surrogate = case.compile(at=zeros, truncation=Truncation(max_path_weight=30))
    surrogate._evaluator.model.tape.use_scale[:] *= 1.5  # as an error of its cuts would
    for _ in range(2):
        with pytest.warns(TruncationWarning, match="the impossible value 1.5"):
            surrogate(zeros)


def test_the_time_limit_bounds_compiling(monkeypatch):
    now = np.zeros(1)

    def tick(_):
        now[0] += 0.01
        return now[0]

    monkeypatch.setattr(deadline._Clock, "now", tick)
    with pytest.warns(TruncationWarning, match="The time_limit passed"):
        surrogate = brickwork(30, 20).compile(time_limit=3.0)
    assert now[0] < 5 and not surrogate.exact and surrogate.error > 0


@pytest.mark.parametrize("bond", [2, 4, 64])
def test_an_exact_surrogate_stays_right_under_other_noise_or_says_so(recwarn, bond):
    case, noise = ising_ansatz(4, 3), PauliNoise.depolarizing(0.01)
    surrogate = case.compile(noise=PauliNoise(0, 0, 0), truncation=Truncation(max_bond=bond))
    recwarn.clear()
    is_right = surrogate(case.point, noise) == pytest.approx(case.expected(noise), abs=1e-10)
    assert (surrogate.exact, is_right) == (bond > 2, bond > 4)
    assert bool(recwarn) == (not is_right) or not surrogate.exact
