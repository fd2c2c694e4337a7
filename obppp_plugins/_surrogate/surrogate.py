"""The public face of a compiled circuit."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obppp_plugins._engine.engine import Engine
from obppp_plugins._noise import PauliNoise, damping_factors
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options, check_precision
from obppp_plugins._surrogate import file, polynomials
from obppp_plugins._surrogate.model import Model, as_points
from obppp_plugins._surrogate.polynomials import TrigPolynomial
from obppp_plugins._truncation import whole_number
from obppp_plugins._types import Floats

_BATCH_FLOATS = 1 << 21


class Surrogate:
    """Expectation values as a fast function of a circuit's parameters.

    Get one from `OBPPPEstimator.compile`, `OBPPPSimulator.compile` or `Surrogate.load`.

    In every method, `values` has the parameters on its last axis, in the order of `parameters`; a result
    has the other axes of `values`, then those of the observables. `noise` replaces the `PauliNoise`
    that the surrogate was compiled with.
    """

    _model: Model
    _options: Options
    _weights: Floats

    def __init__(self) -> None:
        raise TypeError(
            "Get a Surrogate from compile() of an estimator or a simulator, or from Surrogate.load()."
        )

    @classmethod
    def _of(cls, model: Model, options: Options) -> Surrogate:
        surrogate = object.__new__(cls)
        surrogate._model = model
        surrogate._options = Options(
            max_memory=options.max_memory, threads=options.threads, progress=options.progress
        )
        surrogate._weights = model.tape.factor_weights(damping_factors(model.noise))
        return surrogate

    def __repr__(self) -> str:
        return (
            f"<Surrogate: {len(self.parameters)} parameters, shape {self.shape}, "
            f"{len(self._model.tape.nodes):,} nodes, {'exact' if self.exact else 'truncated'}>"
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names."""
        return self._model.parameters

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of observables; `()` for one."""
        return self._model.shape

    @property
    def noise(self) -> PauliNoise | None:
        """The `PauliNoise` that it was compiled with, if any."""
        return self._model.noise

    @property
    def exact(self) -> bool:
        """Whether it is exact for all parameter values and all noise rates."""
        return self._model.source is None

    def __call__(self, values: ArrayLike = (), noise: PauliNoise | None = None) -> Any:
        """Return the expectation values: a float for one point and one observable, otherwise an array."""
        return self._evaluate(values, noise, gradient=False)[0]

    def gradient(self, values: ArrayLike, noise: PauliNoise | None = None) -> Floats:
        """Return the surrogate's exact derivatives, with the parameters on a last axis."""
        return self._evaluate(values, noise, gradient=True)[1]

    def value_and_gradient(self, values: ArrayLike, noise: PauliNoise | None = None) -> tuple[Any, Floats]:
        """Return both at once, as `scipy.optimize.minimize(..., jac=True)` takes them."""
        return self._evaluate(values, noise, gradient=True)

    def estimate_error(
        self, values: ArrayLike = (), noise: PauliNoise | None = None, precision: float = 0.0
    ) -> Any:
        """Return how far the surrogate may be from the true values; 0 if it is exact.

        It is the distance from a direct run at each point plus that run's own estimated error, so it
        costs as much as that run. A `precision` for the run makes it cheaper.
        """
        own, source, precision = self(values, noise), self._model.source, check_precision(precision)
        if source is None:
            return own * 0.0 + 0.0
        points, _ = as_points(values, self.parameters)
        rows, columns = np.indices((len(points), len(source.observables)))
        engine = Engine(replace(self._options, noise=noise or self.noise))
        direct = engine.estimate(source.circuit, source.observables, points, rows, columns, precision)
        return (np.abs(np.reshape(own, rows.shape) - direct.values) + direct.stds).reshape(np.shape(own))[()]

    def trig_polynomial(self, noise: PauliNoise | None = None) -> TrigPolynomial:
        """Return the surrogate of one observable as a trigonometric polynomial.

        Raises:
            ValueError: unless there are one or two parameters, and each angle is a constant plus whole
                multiples of them.
        """
        return polynomials.trig_polynomial(self._model, lambda points: self(points, noise))

    def by_path_weight(self, values: ArrayLike = ()) -> Floats:
        """Return the noiseless contribution of the paths of each weight, along a last axis.

        Under depolarizing noise λ the value is this polynomial at 1 - λ, lowest power first.

        Raises:
            ValueError: if it was compiled with neither a `PauliNoise` nor a `max_path_weight`.
        """
        points, shape = as_points(values, self.parameters)
        angles = self._model.angles.at(self._model.expressions.node_values(points))
        with Control(self._options) as control:
            split = polynomials.by_path_weight(self._model, angles, control)
        return split.reshape(*shape, *self.shape, split.shape[-1])

    def count_paths(self, max_path_weight: int | None = None) -> Any:
        """Return how many Pauli paths of at most this weight contribute; as floats, since they may be vast.

        Raises:
            ValueError: if the surrogate may lack some of those paths, or cannot tell their weights.
        """
        most = None if max_path_weight is None else whole_number("max_path_weight", max_path_weight, 0)
        with Control(self._options) as control:
            return polynomials.count_paths(self._model, most, control).reshape(self.shape)[()]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the surrogate to one file, atomically."""
        file.save(self._model, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Surrogate:
        """Read a file that `save` wrote. This needs neither Qiskit nor Cirq, and runs nothing from the file.

        Raises:
            ValueError: if the file is damaged, of another kind, or from a newer release.
        """
        return cls._of(file.load(path), Options())

    def _evaluate(self, values: ArrayLike, noise: PauliNoise | None, gradient: bool) -> tuple[Any, Floats]:
        model = self._model
        points, shape = as_points(values, model.parameters)
        weights, observables = self._weights_under(noise), len(model.tape.constants)
        results = np.empty((len(points), observables))
        slopes = np.empty((len(points), observables, len(model.parameters) * gradient))
        floats = (1 + observables * gradient) * (
            len(model.angles.node) + len(model.expressions.function) + points.shape[1]
        )
        size = max(8, _BATCH_FLOATS // (floats + 1) // 8 * 8)
        with Control(self._options, values=len(points)) as control:
            for start in range(0, len(points), size):
                nodes = model.expressions.node_values(points[start : start + size])
                results[start : start + size], by_angle = model.tape.evaluate(
                    model.angles.at(nodes), weights, control, gradient
                )
                if gradient:
                    rows = by_angle.reshape(len(nodes) * observables, by_angle.shape[2])
                    pulled = model.expressions.pull_back(
                        np.repeat(nodes, observables, axis=0), model.angles, rows
                    )
                    slopes[start : start + size] = pulled.reshape(len(nodes), observables, slopes.shape[2])
                control.progress.advance(len(nodes))
        return results.reshape(shape + model.shape)[()], slopes.reshape(*shape, *model.shape, slopes.shape[2])

    def _weights_under(self, noise: PauliNoise | None) -> Floats:
        if noise is None:
            return self._weights
        if not isinstance(noise, PauliNoise):
            raise TypeError(f"A surrogate's noise can be replaced only by a PauliNoise, not by {noise!r}.")
        if not self._model.any_rates:
            raise ValueError(
                "This surrogate was compiled without a PauliNoise, so it cannot take other rates. "
                "Compile it with any PauliNoise, even PauliNoise(0, 0, 0)."
            )
        return self._model.tape.factor_weights(damping_factors(noise))
