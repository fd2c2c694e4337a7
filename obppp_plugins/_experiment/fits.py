"""The extrapolators of Runtime's zero-noise extrapolation, and its rule for choosing among them.

qiskit-mitigation has no public way to fit given values, so these follow what it documents. As there, each
value is weighted by the spread of one shot, which leaves the same relative weights for endless shots.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, leastsq

from obppp_plugins._types import Floats

PARAMETERS = {
    "linear": 2,
    "exponential": 2,
    "double_exponential": 4,
    **{f"polynomial_degree_{degree}": degree + 1 for degree in range(1, 8)},
    "fallback": 1,
}
"""For each extrapolator, how many noise factors it needs."""

_ROUNDING = 1e-13


class Fit(NamedTuple):
    """One term's fits: the chosen one at zero noise, its index, and each one at each point."""

    value: float
    chosen: int
    curves: Floats


@dataclass(frozen=True)
class Extrapolation:
    """The noise factors that are run, the extrapolators by preference, and where to evaluate them."""

    factors: tuple[float, ...]
    extrapolators: tuple[str, ...]
    points: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in self.extrapolators:
            if len(set(self.factors)) < PARAMETERS[name]:
                raise ValueError(
                    f"The extrapolator '{name}' needs at least {PARAMETERS[name]} different noise factors, "
                    f"and resilience.zne.noise_factors is {list(self.factors)}."
                )

    @property
    def amplification(self) -> float:
        """About how many times the error of an extrapolated value exceeds those of the values fitted."""
        degree = PARAMETERS[self.extrapolators[0]]
        return float(np.abs(np.linalg.pinv(np.vander(self.factors, degree))[-1]).sum())

    def fit(self, values: Floats, spreads: Floats, lowest: float = -1.0) -> Fit:
        """Fit one term, whose ideal value lies between `lowest` and 1, given the spreads of one shot."""
        factors, points = np.array(self.factors), np.array([0.0, *self.points])
        positive = spreads[spreads > 0]
        weights = 1 / np.maximum(spreads, positive.min()) if len(positive) else np.ones(len(factors))
        curves, errors = np.zeros((len(self.extrapolators), len(points))), np.zeros(len(self.extrapolators))
        for index, name in enumerate(self.extrapolators):
            if name == "fallback":
                curves[index], errors[index] = values[factors.argmin()], spreads[factors.argmin()]
            elif np.abs(values).max() > _ROUNDING:
                with np.errstate(all="ignore"):
                    curves[index], errors[index] = _fitted(name, factors, values, weights, points)
        at_zero = curves[:, 0]
        errors = np.where(np.isfinite(at_zero) & np.isfinite(errors), errors, math.inf)
        with np.errstate(invalid="ignore"):
            plausible = (errors <= 1) & (at_zero - errors >= lowest - 1) & (at_zero + errors <= 2)
        chosen = int(plausible.argmax() if plausible.any() else errors.argmin())
        return Fit(float(at_zero[chosen]), chosen, curves[:, 1:])


def _fitted(name: str, x: Floats, y: Floats, weights: Floats, points: Floats) -> tuple[Floats, float]:
    """Return a fit at some points, and its standard error at the first, as its residuals imply."""
    count = PARAMETERS[name]
    if name.endswith("exponential"):
        parameters = _exponents(x, y, weights, count // 2)
        fitted, design = _exponentials(parameters, x), _slopes(parameters, x)
        curve, first = _exponentials(parameters, points), _slopes(parameters, points)[0]
    else:
        design, rows = np.vander(x, count), np.vander(points, count)
        parameters = np.linalg.lstsq(design * weights[:, None], y * weights)[0].astype(float)
        fitted, curve, first = design @ parameters, rows @ parameters, rows[0]
    if len(x) == count or not np.isfinite(design).all():
        return curve, math.inf
    variance = np.sum((weights * (fitted - y)) ** 2) / (len(x) - count)
    return curve, float(np.sqrt(variance) * np.linalg.norm(first @ np.linalg.pinv(design * weights[:, None])))


def _exponentials(parameters: Floats, x: Floats) -> Floats:
    """Return Σ a·exp(b·x), where the parameters are all the a and then all the b."""
    amplitudes, rates = parameters.reshape(2, -1)
    return np.asarray(np.exp(x[:, None] * rates) @ amplitudes)


def _slopes(parameters: Floats, x: Floats) -> Floats:
    amplitudes, rates = parameters.reshape(2, -1)
    terms = np.exp(x[:, None] * rates)
    return np.hstack([terms, terms * amplitudes * x[:, None]])


def _exponents(x: Floats, y: Floats, weights: Floats, count: int) -> Floats:
    """Return the parameters of one exponential, or of two that decay, from a line through the logarithms."""
    sizes = np.maximum(np.abs(y), 1e-15)
    with warnings.catch_warnings(action="ignore"):
        rate, logarithm = np.polyfit(x, np.log(sizes), 1, w=sizes * weights)
    amplitude = math.copysign(np.exp(logarithm), y[x.argmin()])

    def residuals(parameters: Floats) -> Floats:
        return weights * (_exponentials(parameters, x) - y)

    def slopes(parameters: Floats) -> Floats:
        return weights[:, None] * _slopes(parameters, x)

    if not math.isfinite(amplitude):
        return np.full(2 * count, math.nan)
    if count == 1:
        found, *_, status = leastsq(residuals, [amplitude, rate], Dfun=slopes, full_output=True)
        return np.asarray(found) if 1 <= status <= 4 else np.full(2, math.nan)
    start = [amplitude / 2, amplitude / 2, -abs(rate), -2 * abs(rate)]
    bounds = -math.inf, [math.inf, math.inf, 0.0, 0.0]
    return np.asarray(least_squares(residuals, start, slopes, bounds, gtol=1e-12).x)
