"""Angle expressions against arbitrary-precision arithmetic."""

import math

import numpy as np
import pytest
import sympy

from obppp_plugins._ir.angles import FUNCTION_NAMES, Affine, AngleGraph
from obppp_plugins._ir.channels import lindblad_channel

T = sympy.Symbol("t")


def value_and_slope(build, point):
    graph = AngleGraph(1)
    angle = build(graph, graph.parameter(0))
    affine = Affine(np.array([angle.node]), np.array([angle.scale]), np.array([angle.offset]))
    expressions = graph.finish()
    nodes = expressions.node_values(np.array([[point]]))
    value, slope = affine.at(nodes), expressions.pull_back(nodes, affine, np.ones((1, 1)))
    assert value.dtype == slope.dtype == np.float64
    return value[0, 0], slope[0, 0]


def reference(expression, point):
    return [float(each.subs(T, sympy.Float(point, 400))) for each in (expression, expression.diff(T))]


@pytest.mark.parametrize(
    ("name", "point"),
    [
        *[(name, point) for name in ("sinh", "cosh", "tanh", "asinh") for point in (1e-20, -3e-9, 0.4, -30)],
        *[(name, point) for name in ("asin", "acos", "atanh") for point in (1e-20, 0.4, 1 - 1e-9)],
        ("tanh", 750.0),
        ("tanh", -1e6),
        ("asinh", -1e200),
    ],
)
def test_functions_are_accurate_at_extreme_arguments(name, point):
    computed = value_and_slope(lambda graph, t: graph.apply(name, t), point)
    np.testing.assert_allclose(computed, reference(getattr(sympy, name)(T), point), rtol=1e-14)


@pytest.mark.parametrize("point", [709.0, 800.0, -800.0, -740.0, 30_000.0])
@pytest.mark.parametrize(
    "formula",
    [
        lambda f, t: 1 / (1 + f("exp", t)),
        lambda f, t: t * f("exp", t) / f("exp", t + 1),
        lambda f, t: f("log", 1 + f("exp", t)) + f("log", f("exp", -t)) / 2,
        lambda f, t: f("exp", -t) * f("exp", t / 2) * f("exp", t / 2) * t,
        lambda f, t: t * f("sinh", t) / f("cosh", t + 1) + f("asinh", f("sinh", t)),
        lambda f, t: f("exp", t) ** 0.001 + (-f("exp", t)) ** 3 / f("exp", 3 * t) + 2**t / 2 ** (t - 1),
        lambda f, t: t * f("sin", f("exp", -t * t / 100)) * f("exp", t * t / 100),
        lambda f, t: f("atan2", t * f("exp", t), 900 * f("exp", t)) + f("tanh", f("cosh", t) ** 0.001 / 3),
    ],
)
def test_only_the_result_must_fit_a_double(formula, point, monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)  # as on Windows and Apple silicon
    computed = value_and_slope(lambda graph, t: formula(graph.apply, t), point)
    expected = reference(formula(lambda name, *arguments: getattr(sympy, name)(*arguments), T), point)
    np.testing.assert_allclose(computed, expected, rtol=1e-12 * abs(point), atol=1e-300)


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_one_extreme_point_leaves_the_others_of_its_batch_alone(name):
    graph = AngleGraph(3)
    graph.apply("exp", graph.parameter(2))
    angle = graph.apply(name, graph.parameter(0), graph.parameter(1))
    affine, expressions = Affine(np.array([angle.node]), np.ones(1), np.zeros(1)), graph.finish()
    points = np.array([[0.3, 2.0, 0], [0.9, -0.4, 0], [0.0 if name == "pow" else 1e-9, 3.0, 0]])
    results = []
    for points[0, 2] in (1, 800):
        nodes = expressions.node_values(points)
        results.append(np.hstack([affine.at(nodes), expressions.pull_back(nodes, affine, np.ones((3, 1)))]))
    np.testing.assert_allclose(*results, rtol=1e-14)


@pytest.mark.parametrize(
    "build",
    [
        lambda graph, t: 1 / (1 / (t - 800)),
        lambda graph, t: graph.apply("log", -graph.apply("exp", t)),
        lambda graph, t: (-graph.apply("exp", t)) ** 0.001,
        lambda graph, t: graph.apply("sin", graph.apply("exp", t)),
        lambda graph, t: 1 / graph.apply("exp", graph.apply("exp", t)) * graph.apply("exp", t**9),
    ],
)
def test_what_has_no_value_is_an_error_at_any_range(build):
    with pytest.raises(ValueError, match="NaN, infinite or not real"):
        value_and_slope(build, 800.0)


def test_a_large_offset_is_subtracted_before_scaling():
    assert value_and_slope(lambda graph, t: (t - 1e12) * math.pi, 1e12 + 0.25) == (math.pi / 4, math.pi)


@pytest.mark.parametrize(
    ("build", "point"),
    [(lambda graph, t: 2 * t, 1e308), (lambda graph, t: graph.apply("exp", t), 800.0)],
)
def test_an_angle_that_overflows_is_an_error(build, point):
    with pytest.raises(ValueError, match=r"must be (a )?finite"):
        value_and_slope(build, point)


def test_lindblad_rates_may_be_negative():
    assert lindblad_channel("XZ", -0.1).table == (1.0, math.exp(0.2))
    for rate in (math.nan, -math.inf, -400.0):
        with pytest.raises(ValueError, match="its rate"):
            lindblad_channel("X", rate)
