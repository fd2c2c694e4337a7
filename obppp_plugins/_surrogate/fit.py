"""Fitting noise rates to measured values."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obppp_plugins._noise import PauliNoise
from obppp_plugins._surrogate.surrogate import Surrogate
from obppp_plugins._types import Floats

_MODELS = {"depolarizing": 1, "pauli": 3}
_STARTS = np.append(0.0, np.geomspace(1e-4, 0.9, 13))


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The noise that explains some measurements best.

    Attributes:
        noise: the fitted noise.
        rate: the depolarizing λ; for the Pauli model, 4/3·(px + py + pz), the λ of equal total error.
        rate_std: the standard error of `rate`; infinite if the data do not determine it.
        noise_stds: the standard errors of px, py and pz.
        residual: the paper's measure, √(Σ squared differences) / number of points, without weights.
        fitted: the surrogate's values under `noise`.
        zero_noise: its values without noise, which is the paper's global error mitigation.
    """

    noise: PauliNoise
    rate: float
    rate_std: float
    noise_stds: tuple[float, float, float]
    residual: float
    fitted: Floats
    zero_noise: Floats


def fit_noise(
    surrogate: Surrogate,
    values: ArrayLike,
    measured: ArrayLike,
    *,
    errors: ArrayLike | None = None,
    model: str = "depolarizing",
) -> NoiseFit:
    """Find the `PauliNoise` under which a surrogate is closest to measured values, by least squares.

    The standard errors are those of the linearised fit. They leave out the error of a truncated
    surrogate, and any mismatch between the noise model and the device.

    Args:
        surrogate: compiled with any `PauliNoise`.
        values: the points, with the parameters on the last axis; for one parameter, a flat list will do.
        measured: one value for each of `surrogate(values)`.
        errors: the standard error of each measurement. Without them, all weigh the same and their
            scatter about the fit stands in.
        model: "depolarizing" fits λ, and "pauli" fits px, py and pz.
    """
    from scipy.optimize import least_squares

    if model not in _MODELS:
        raise ValueError(f'fit_noise: model must be "depolarizing" or "pauli", not {model!r}.')
    points, data = np.asarray(values), np.asarray(measured, dtype=np.float64)
    if len(surrogate.parameters) == 1 and points.shape + surrogate.shape == data.shape:
        points = points[..., None]
    zero_noise = np.asarray(surrogate(points, PauliNoise(0, 0, 0)))
    if data.shape != zero_noise.shape:
        raise ValueError(
            f"fit_noise: measured has the shape {data.shape}, but the surrogate gives {zero_noise.shape}."
        )
    if not np.isfinite(data).all() or data.size < _MODELS[model]:
        raise ValueError(
            f"fit_noise: measured must hold at least {_MODELS[model]} values, all of them finite."
        )
    bars = np.asarray(1.0 if errors is None else errors, dtype=np.float64)
    if bars.shape not in ((), data.shape) or not (np.isfinite(bars) & (bars > 0)).all():
        raise ValueError(
            "fit_noise: errors must be one positive, finite number, or one for each measurement."
        )
    # Residuals of order 1 make the solver's tolerances independent of the observable's units.
    with np.errstate(over="ignore"):
        unit = float(max(np.abs(data / bars).max(), np.abs(zero_noise / bars).max())) or 1.0
    if unit == np.inf:
        raise ValueError("fit_noise: a measurement divided by its error is too large for a float.")

    def misfit(rates: Floats) -> Floats:
        return np.ravel(surrogate(points, _noise(rates)) / bars / unit - data / bars / unit)

    def solve(start: Floats, upper: float) -> Floats:
        tolerances = {"xtol": 1e-12, "ftol": 1e-12, "gtol": 1e-15}
        return least_squares(misfit, start, bounds=(0, upper), method="dogbox", x_scale=0.01, **tolerances).x

    rates = solve(min(_STARTS[:, None], key=lambda start: float(np.sum(misfit(start) ** 2))), 1.0)
    if model == "pauli":
        rates = solve(np.repeat(rates / 4, 3), 0.5)
    noise, freedom = _noise(rates), data.size - len(rates)
    scatter = (
        1 / unit
        if errors is not None
        else np.sqrt(np.sum(misfit(rates) ** 2) / freedom)
        if freedom
        else np.inf
    )
    combinations = (
        np.vstack([np.full(3, 4 / 3), np.eye(3)])
        if model == "pauli"
        else np.array([[1], [0.25], [0.25], [0.25]])
    )
    rate_std, *stds = _standard_errors(misfit, rates, combinations, scatter)
    fitted = np.asarray(surrogate(points, noise))
    residual = math.hypot(*np.ravel(fitted / data.size - data / data.size))
    return NoiseFit(
        noise,
        float(combinations[0] @ rates),
        rate_std,
        (stds[0], stds[1], stds[2]),
        residual,
        fitted,
        zero_noise,
    )


def _noise(rates: Floats) -> PauliNoise:
    return (
        PauliNoise.depolarizing(rates[0]) if len(rates) == 1 else PauliNoise(*rates / max(1.0, rates.sum()))
    )


def _standard_errors(
    misfit: Callable[[Floats], Floats], rates: Floats, combinations: Floats, scatter: float
) -> list[float]:
    """Return the standard error of each linear combination of the rates."""
    step, centre = 1e-7, misfit(rates)
    jacobian = np.column_stack([(misfit(rates + step * axis) - centre) / step for axis in np.eye(len(rates))])
    _, sensitivities, directions = np.linalg.svd(jacobian, full_matrices=False)
    seen = sensitivities > 1e-6 * max(1.0, sensitivities.max())
    return [
        float(scatter * np.linalg.norm(row[seen] / sensitivities[seen]))
        if np.all(np.abs(row[~seen]) < 1e-4)
        else np.inf
        for row in combinations @ directions.T
    ]
