"""`Surrogate.minimize`, against SciPy on the exact function and against dense matrices."""

import pickle

import numpy as np
import pytest
import scipy.optimize

from core_cases import Case
from obppp_plugins import PauliNoise, Truncation, TruncationWarning
from obppp_plugins._runtime import deadline
from surrogate_cases import compiled, ising_ansatz


@pytest.fixture(scope="module")
def case():
    return ising_ansatz(6, 3)


@pytest.fixture(scope="module")
def exact(case):
    return case.compile()


@pytest.fixture(scope="module")
def rough(case):
    return case.compile(at=case.point, truncation=Truncation(3e-3))


@pytest.fixture(scope="module")
def least(case, exact):
    return scipy.optimize.minimize(exact.value_and_gradient, case.point, jac=True, method="L-BFGS-B").fun


@pytest.mark.parametrize("method", [None, "L-BFGS-B", "TNC", "SLSQP", "Nelder-Mead"])
def test_an_exact_surrogate_takes_the_steps_of_scipy_alone(case, exact, method):
    free = method == "Nelder-Mead"
    function = exact if free else exact.value_and_gradient
    alone = scipy.optimize.minimize(function, case.point, jac=not free, method=method, tol=1e-3)
    result = exact.minimize(case.point, method=method, tol=1e-3)
    np.testing.assert_array_equal(result.x, alone.x)
    assert result.keys() >= alone.keys() and result.nfev <= alone.nfev and result.success == alone.success
    assert result.fun == pytest.approx(case.expected(point=result.x), abs=1e-12) and result.error == 0
    assert result.history[0] == exact(case.point) and result.history[-1] == pytest.approx(result.fun)


@pytest.mark.parametrize("method", [None, "BFGS", "SLSQP"])
def test_a_truncated_surrogate_ends_at_the_true_minimum(case, rough, least, method):
    with pytest.warns(TruncationWarning):
        alone = scipy.optimize.minimize(
            pickle.loads(pickle.dumps(rough)).value_and_gradient, case.point, jac=True
        )
    assert abs(alone.fun - case.expected(point=alone.x)) > 0.05
    result = rough.minimize(case.point, method=method, precision=0.02)
    assert result.fun == pytest.approx(case.expected(point=result.x), abs=1e-12) and result.error == 0
    assert result.success and result.compilations and result.fun < least + 0.02
    assert len(result.history) == result.nit + 1 and result.history[-1] == result.fun == result.history.min()


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.01)])
def test_from_zero_it_leaves_the_saddle_and_a_loaded_file_does_the_same(noise):
    case = ising_ansatz(5, 2)
    zeros, exact = 0 * case.point, case.compile(noise=noise)
    assert exact.minimize(zeros).fun < case.expected(noise, zeros) - 0.3
    surrogate = case.compile(at=zeros, noise=noise, truncation=Truncation(1e-3))
    result, again = (
        each.minimize(zeros, precision=0.01) for each in (surrogate, pickle.loads(pickle.dumps(surrogate)))
    )
    assert result.fun == again.fun == pytest.approx(case.expected(noise, result.x), abs=1e-12)
    assert result.fun < min(exact(zeros) - 0.3, exact.minimize(result.x).fun + 0.01)


def test_by_differences(only_truncated):
    case = ising_ansatz(10, 2)
    surrogate = compiled(case, 0.01, method="mps")
    assert surrogate._model.stored[0].step
    result = surrogate.minimize(case.point)
    only_truncated.undo()
    exact = case.compile(method="dense")
    assert abs(result.fun - exact(result.x)) <= 3 * result.error + 1e-12
    assert result.fun < exact.minimize(case.point, method="L-BFGS-B").fun + 0.01


def test_cuts_that_are_too_coarse_give_a_true_value_and_a_warning(case):
    surrogate = case.compile(truncation=Truncation(max_weight=2))
    with pytest.warns(TruncationWarning, match="The true minimum may be lower"):
        result = surrogate.minimize(case.point, precision=1e-4)
    assert result.compilations == 0 and result.fun < case.expected()
    assert result.fun == pytest.approx(case.expected(point=result.x), abs=1e-12)


@pytest.mark.parametrize("which", ["exact", "rough"])
class TestKeywords:
    @pytest.fixture
    def surrogate(self, request, which):
        return request.getfixturevalue(which)

    def test_bounds_and_constraints_hold(self, case, surrogate):
        bounds = [(x - 0.05, None) for x in case.point]
        assert (surrogate.minimize(case.point, bounds=bounds).x >= case.point - 0.05 - 1e-12).all()
        equal = {"type": "eq", "fun": lambda x: x[0] - 0.9}  # which the start breaks
        result = surrogate.minimize(case.point, constraints=equal, precision=0.1)
        assert result.x[0] == pytest.approx(0.9) and result.fun == pytest.approx(
            case.expected(point=result.x)
        )

    def test_callbacks_and_the_limit_on_iterations(self, case, surrogate):
        points, values = [], []
        result = surrogate.minimize(case.point, callback=points.append, options={"maxiter": 4})
        assert len(points) == result.nit == 4 and not result.success
        surrogate.minimize(
            case.point,
            callback=lambda intermediate_result: values.append(intermediate_result.fun),
            options={"maxiter": 4},
        )
        assert len(values) == 4 and values[-1] < values[0]

    @pytest.mark.parametrize("stop", [KeyboardInterrupt, StopIteration, "time"])
    def test_an_early_end_keeps_the_best_point(self, monkeypatch, case, surrogate, stop):
        seen, now = [], [0.0]
        monkeypatch.setattr(deadline._Clock, "now", lambda _: now[0])

        def callback(x):
            seen.append(x)
            if len(seen) == 2:
                now[0] = 101.0 if surrogate.exact else 80.0  # a truncated one keeps time for its last check
                if stop != "time":
                    raise stop

        result = surrogate.minimize(case.point, callback=callback, time_limit=100 if stop == "time" else None)
        assert not result.success and result.nit == 2 and result.fun < case.expected() - 0.1
        assert {KeyboardInterrupt: "Ctrl-C", StopIteration: "callback", "time": "time_limit"}[
            stop
        ] in result.message
        assert result.fun == pytest.approx(case.expected(point=result.x), abs=1e-12)


def test_progress(case, capsys):
    case.compile(progress=True).minimize(case.point)
    assert "iteration 1: -" in capsys.readouterr().err


def test_refusals(case, exact):
    with pytest.raises(ValueError, match="one point to start from; there are 1, 6 and 2"):
        exact.minimize([case.point] * 2)
    with pytest.raises(ValueError, match="there are 1, 0 and 1"):
        Case(1, [], [("Z", [0], 1.0)]).compile().minimize([])
    with pytest.raises(TypeError, match="the surrogate is the objective"):
        exact.minimize(case.point, jac=exact.gradient)
    with pytest.raises(ValueError, match="time_limit must be a positive"):
        exact.minimize(case.point, time_limit=0)
