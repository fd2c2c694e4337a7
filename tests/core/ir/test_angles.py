"""Angle expressions against arbitrary-precision arithmetic."""

import math

import numpy as np
import pytest
import sympy

from obppp_plugins._ir.angles import Affine, AngleGraph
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


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="long doubles are doubles here")
@pytest.mark.parametrize("point", [709.0, 800.0, -800.0, -740.0])
@pytest.mark.parametrize(
    "formula",
    [lambda exp, t: 1 / (1 + exp(t)), lambda exp, t: t * exp(t) / exp(t + 1)],
)
def test_only_the_result_must_fit_a_double(formula, point):
    computed = value_and_slope(lambda graph, t: formula(lambda a: graph.apply("exp", a), t), point)
    np.testing.assert_allclose(computed, reference(formula(sympy.exp, T), point), rtol=1e-12, atol=1e-300)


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
