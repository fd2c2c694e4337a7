import pickle

import numpy as np
import pytest
import sympy

from core_cases import Case, brickwork, random_case
from obppp_plugins import PauliNoise, Surrogate, Truncation, TruncationWarning, fit_noise
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.angles import FUNCTION_NAMES
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.tape import frozen as tapes
from obppp_plugins._runtime.options import Options
from obppp_plugins._surrogate.compiler import compile_surrogate

NOISE = PauliNoise(0.01, 0.02, 0.04)
Z = Observable.from_terms([("Z", [0], 1.0)])


def with_own_parameters(case):
    """Give each rotation that is not a Clifford its own parameter, so that parameter shift applies."""
    point = []
    for layer in case.layers:
        for place, (kind, label, qubits, *angle) in enumerate(layer):
            if kind == "turn" and abs(np.sin(2 * angle[0])) > 1e-9:
                layer[place] = ("parameter", label, qubits, len(point))
                point += angle
    case.point = np.array(point)
    return case


def parameter_shift(case, noise, point):
    shifts = np.pi / 2 * np.eye(len(point))
    return [
        (case.expected(noise, point + shift) - case.expected(noise, point - shift)) / 2 for shift in shifts
    ]


def compile_one_qubit(angle_of, parameters):
    builder = CircuitBuilder(1, parameters)
    builder.layer = 0
    builder.rotation("X", [0], angle_of(builder.angles, *map(builder.angles.parameter, range(parameters))))
    return compile_surrogate(Engine(Options()), builder.finish(1), [Z], (), "abc"[:parameters])


@pytest.mark.parametrize("method", ["paths", "dense"])
@pytest.mark.parametrize("seed", range(8))
def test_values_and_gradients_also_at_special_angles(seed, method):
    case = with_own_parameters(random_case(seed, width=3, depth=5, channels=0.2 * (seed % 2), cliffords=0.2))
    surrogate, count = case.compile(noise=NOISE, method=method), len(case.point)
    assert surrogate.exact
    for point in (case.point, np.zeros(count), np.full(count, np.pi / 2)):
        value, gradient = surrogate.value_and_gradient(point)
        assert isinstance(value, float) and value == pytest.approx(case.expected(NOISE, point), abs=1e-12)
        np.testing.assert_allclose(gradient, parameter_shift(case, NOISE, point), rtol=0, atol=1e-12)


@pytest.mark.parametrize("compiled", [NOISE, PauliNoise.depolarizing(1), PauliNoise(0, 0, 0)])
@pytest.mark.parametrize("method", ["paths", "dense"])
def test_other_rates_without_recompiling(compiled, method):
    case = random_case(7, parameters=3, cliffords=0.2, channels=0.1)
    surrogate = case.compile(noise=compiled, method=method)
    for noise in (PauliNoise(0, 0, 0), PauliNoise(0.1, 0, 0.02), PauliNoise(0.5, 0, 0.3)):
        assert surrogate(case.point, noise=noise) == pytest.approx(case.expected(noise), abs=1e-12)
    with pytest.raises(ValueError, match="compiled without a PauliNoise"):
        case.compile()(case.point, noise=NOISE)


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_gradients_through_every_function(name):
    surrogate = compile_one_qubit(lambda graph, a, b: 2 * graph.apply(name, a / 3 + b * b, 1 + b) - a, 2)
    point, step = np.array([0.7, 0.4]), 1e-6
    differences = [
        (surrogate(point + shift) - surrogate(point - shift)) / (2 * step) for shift in step * np.eye(2)
    ]
    np.testing.assert_allclose(surrogate.gradient(point), differences, rtol=0, atol=1e-8)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("method", ["paths", "dense"])
def test_batches_and_arrays_of_observables(threads, method):
    case = random_case(5, parameters=3, cliffords=0.1, words=6)
    observables = [Observable.from_terms(case.terms[k : k + 2]) for k in range(6)]
    surrogate = compile_surrogate(
        Engine(Options(threads=threads, method=method)), case.circuit(), observables, (2, 3), "abc"
    )
    points = np.random.default_rng(0).normal(size=(7, 3, 3))
    values, gradients = surrogate.value_and_gradient(points)
    assert values.shape == (7, 3, 2, 3) and gradients.shape == (7, 3, 2, 3, 3)
    assert values[6, 2, 1, 1] == pytest.approx(
        Case(4, case.layers, case.terms[4:6]).expected(point=points[6, 2])
    )
    for index in np.ndindex(7, 3):
        np.testing.assert_allclose(values[index], surrogate(points[index]), rtol=0, atol=1e-14)
        np.testing.assert_allclose(gradients[index], surrogate.gradient(points[index]), rtol=0, atol=1e-14)
    assert surrogate(np.zeros((0, 3))).shape == (0, 2, 3)


def test_a_surrogate_large_enough_for_threads():
    case = with_own_parameters(brickwork(60, 6))
    case.terms = [("ZZ", [qubit, qubit + 1], np.cos(qubit)) for qubit in range(59)]
    results = [
        case.compile(threads=threads, method="paths").value_and_gradient([case.point] * 9)
        for threads in (1, 3)
    ]
    np.testing.assert_allclose(results[0][1], results[1][1], rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        results[1][0], case.run(truncation=Truncation(1e-300)).values, rtol=0, atol=1e-12
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [([1, 2], "must hold the 3 parameters"), ([1, 2, np.nan], "NaN"), ([1j] * 3, "real numbers")],
)
def test_bad_values(values, message):
    with pytest.raises((ValueError, TypeError), match=message):
        random_case(0, parameters=3).compile()(values)


def test_a_truncated_surrogate_is_good_near_its_point_and_notices_wandering_off():
    case = with_own_parameters(brickwork(7, 6, scale=0.3))
    surrogate = case.compile(at=case.point, truncation=Truncation(min_coefficient=1e-4))
    far = case.point + np.random.default_rng(0).uniform(-1, 1, len(case.point))
    errors = surrogate.estimate_error([case.point, far])
    assert not surrogate.exact and errors[0] < 1e-3 and errors[1] > 10 * errors[0]
    with pytest.warns(TruncationWarning, match="has left the region"):
        assert errors[1] == pytest.approx(abs(surrogate(far) - case.expected(point=far)), abs=1e-12)


@pytest.mark.parametrize(
    "cut", [Truncation(min_coefficient=0.1), Truncation(min_coefficient=1e-3), Truncation(max_terms=20)]
)
def test_compiling_at_zero_keeps_the_gradient(cut):
    case = with_own_parameters(brickwork(5, 4))
    case.terms, zeros = [("Y", [2], 1.0)], np.zeros(len(case.point))
    expected = parameter_shift(case, None, zeros)
    surrogate = case.compile(at=zeros, truncation=cut)
    assert np.abs(expected).max() > 0.5 and not surrogate.exact
    np.testing.assert_allclose(surrogate.gradient(zeros), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("with_points", [True, False])
def test_automatic_truncation_warns(monkeypatch, with_points):
    monkeypatch.setattr(tapes, "_MOST_NODES", 6e5)
    case = with_own_parameters(brickwork(18, 18, scale=0.15))
    with pytest.warns(TruncationWarning, match="near the points in at=" if with_points else "pass at="):
        surrogate = case.compile(at=case.point if with_points else None, method="paths")
    assert not surrogate.exact
    if with_points:
        assert surrogate(case.point) == pytest.approx(case.run().values, abs=0.01)


def test_compiling_respects_max_memory():
    with pytest.raises(MemoryError, match="does not fit in 2,000,000 bytes"):
        with_own_parameters(brickwork(12, 12)).compile(
            truncation=Truncation(), max_memory=2_000_000, method="paths"
        )


@pytest.mark.parametrize("parameters", [1, 2])
@pytest.mark.parametrize("method", ["paths", "dense"])
def test_trigonometric_polynomial(parameters, method):
    case = random_case(5, parameters=parameters, cliffords=0.1, words=8)
    polynomial = case.compile(noise=NOISE, method=method).trig_polynomial()
    assert len(polynomial.cosines) > 2
    assert polynomial(case.point) == pytest.approx(case.expected(NOISE), abs=1e-12)
    substituted = polynomial.to_sympy().subs(
        dict(zip(sympy.symbols(f"p:{parameters}"), case.point, strict=True))
    )
    assert float(substituted) == pytest.approx(case.expected(NOISE), abs=1e-12)


def test_coefficients_of_a_known_polynomial():
    polynomial = compile_one_qubit(lambda _, a, b: 2 * a - 3 * b + 0.5, 2).trig_polynomial()
    assert polynomial.frequencies.tolist() == [[2, -3]]
    np.testing.assert_allclose(
        [*polynomial.cosines, *polynomial.sines], [np.cos(0.5), -np.sin(0.5)], rtol=1e-13
    )
    for angle_of in (lambda _, a: a / 2, lambda _, a: a * a):
        with pytest.raises(ValueError, match="whole multiples"):
            compile_one_qubit(angle_of, 1).trig_polynomial()


def test_pickling_and_construction():
    case = random_case(1, parameters=2)
    surrogate = case.compile(noise=NOISE)
    assert pickle.loads(pickle.dumps(surrogate))(case.point) == surrogate(case.point)
    with pytest.raises(TypeError, match="Get a Surrogate from compile"):
        Surrogate()


class TestFit:
    """The measurements here are synthetic."""

    case = random_case(5, parameters=1, cliffords=0.1, words=8)
    angles = np.linspace(0, 3, 12)

    def measure(self, noise):
        return np.array([self.case.expected(noise, [angle]) for angle in self.angles])

    @pytest.mark.parametrize("rate", [0.0, 0.008, 0.2])
    def test_recovers_the_rate_and_the_zero_noise_curve(self, rate):
        fit = fit_noise(
            self.case.compile(noise=NOISE), self.angles, self.measure(PauliNoise.depolarizing(rate))
        )
        assert fit.rate == pytest.approx(rate, abs=1e-8) and fit.residual < 1e-9
        np.testing.assert_allclose(fit.zero_noise, self.measure(None), rtol=0, atol=1e-12)

    @pytest.mark.parametrize("method", ["paths", "dense"])
    def test_recovers_three_rates(self, method):
        fit = fit_noise(
            self.case.compile(noise=NOISE, method=method),
            self.angles[:, None],
            self.measure(NOISE),
            model="pauli",
        )
        np.testing.assert_allclose(
            [fit.noise.px, fit.noise.py, fit.noise.pz], [0.01, 0.02, 0.04], rtol=0, atol=1e-6
        )

    @pytest.mark.parametrize("with_bars", [True, False])
    def test_uncertainty_matches_the_scatter(self, with_bars):
        surrogate, rng = self.case.compile(noise=NOISE), np.random.default_rng(0)
        clean, bars = (
            self.measure(PauliNoise.depolarizing(0.03)),
            np.linspace(0.002, 0.01 if with_bars else 0.002, 12),
        )
        fits = [
            fit_noise(surrogate, self.angles, rng.normal(clean, bars), errors=bars if with_bars else None)
            for _ in range(60)
        ]
        assert np.std([fit.rate for fit in fits]) == pytest.approx(
            np.mean([fit.rate_std for fit in fits]), rel=0.3
        )

    def test_a_rate_that_the_data_cannot_see_has_no_finite_error(self):
        surrogate = Case(1, [[("parameter", "Z", [0], 0)]], [("Z", [0], 1.0)], np.zeros(1)).compile(
            noise=NOISE
        )
        fit = fit_noise(surrogate, self.angles, np.full(12, 0.9), errors=0.01, model="pauli")
        assert fit.noise_stds == (np.inf,) * 3

    def test_bad_measurements(self):
        surrogate = self.case.compile(noise=NOISE)
        for arguments, message in [
            ({"measured": np.zeros(11)}, "measured has the shape"),
            ({"measured": np.full(12, np.nan)}, "finite"),
            ({"measured": np.zeros(12), "errors": np.zeros(12)}, "positive"),
            ({"measured": np.zeros(12), "model": "thermal"}, "model must be"),
        ]:
            with pytest.raises(ValueError, match=message):
                fit_noise(surrogate, self.angles[:, None], **arguments)
