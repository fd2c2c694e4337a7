"""The public face of a compiled circuit."""

from __future__ import annotations

import os
import time
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obppp_plugins._noise import PauliNoise
from obppp_plugins._runtime.options import Options, check_precision
from obppp_plugins._surrogate import errors, file, polynomials, wording
from obppp_plugins._surrogate.evaluator import Evaluator, tape_warning
from obppp_plugins._surrogate.minimize import Minimisation
from obppp_plugins._surrogate.model import Model
from obppp_plugins._surrogate.points import Points, finite
from obppp_plugins._surrogate.polynomials import TrigPolynomial
from obppp_plugins._surrogate.trust_region import TrustRegion
from obppp_plugins._surrogate.watch import Watch
from obppp_plugins._truncation import TruncationWarning, whole_number
from obppp_plugins._types import Floats


class Surrogate:
    """Expectation values as a fast function of a circuit's parameters.

    Get one from `OBPPPEstimator.compile`, `OBPPPSimulator.compile` or `Surrogate.load`.

    In every method, `values` has the parameters on its last axis, in the order of `parameters`; a result
    has the other axes of `values`, then those of the observables. `noise` replaces the `PauliNoise`
    that the surrogate was compiled with.

    A truncated one checks its calls now and then. It warns once when they have left the region in which its
    `error` holds, and whenever a value is impossible.
    """

    _evaluator: Evaluator
    _watch: Watch | None = None

    def __init__(self) -> None:
        raise TypeError(
            "Get a Surrogate from compile() of an estimator or a simulator, or from Surrogate.load()."
        )

    @classmethod
    def _of(cls, evaluator: Evaluator) -> Surrogate:
        surrogate = object.__new__(cls)
        surrogate._evaluator = evaluator
        return surrogate

    def __getstate__(self) -> dict[str, Any]:
        return {"file": b"".join(file.encode(self._model)), "_options": self._evaluator.resources}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1.0 pickled the model itself.
        model = state["_model"] if "_model" in state else file.decode(state["file"], "The pickle")
        self._evaluator = Evaluator(model, state["_options"])

    def __repr__(self) -> str:
        return wording.described(self._evaluator)

    @property
    def _model(self) -> Model:
        return self._evaluator.model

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
        """Whether it is exact for all parameter values; under other noise rates too, or else it warns."""
        return self._model.exact

    @property
    def error(self) -> Any:
        """Each observable's error where it was compiled, as measured against direct runs; 0 if it is exact.

        Like `stds` it is an estimate. Under a `Truncation` it is measured when it is first asked for.
        """
        return self._evaluator.errors().reshape(self.shape)[()]

    def __call__(self, values: ArrayLike = (), noise: PauliNoise | None = None) -> Any:
        """Return the expectation values: a float for one point and one observable, otherwise an array."""
        return self._evaluate(values, noise, gradient=False)[0]

    def gradient(self, values: ArrayLike, noise: PauliNoise | None = None) -> Floats:
        """Return the derivatives, with the parameters on a last axis."""
        return self._evaluate(values, noise, gradient=True)[1]

    def value_and_gradient(self, values: ArrayLike, noise: PauliNoise | None = None) -> tuple[Any, Floats]:
        """Return both at once, as `scipy.optimize.minimize(..., jac=True)` takes them."""
        return self._evaluate(values, noise, gradient=True)

    def minimize(
        self,
        start: ArrayLike,
        *,
        precision: float | None = None,
        time_limit: float | None = None,
        **keywords: Any,
    ) -> Any:
        """Minimise the true value with `scipy.optimize.minimize`, whose keywords it takes.

        A truncated surrogate checks its descent by direct runs, and compiles again where it must; this object
        stays as it is. Ctrl-C and the time limit end it with the best point so far, and `success` false.

        Args:
            start: the parameter values to start from.
            precision: for the final value; by default the one that it was compiled with.
            time_limit: in seconds; by default that of the estimator or simulator.

        Returns:
            SciPy's `OptimizeResult`. Its `fun` is exact or from a direct run at `x`, with the error
            `error`. `history` has the value at the start and after each iteration.
        """
        points = Points(start, self.parameters, "start")
        if len(self._model.tape.constants) != 1 or not self.parameters or len(points) != 1:
            raise ValueError(
                "minimize needs one observable, at least one parameter and one point to start from; "
                f"there are {len(self._model.tape.constants)}, {len(self.parameters)} and {len(points)}."
            )
        precision = self._model.compiled.precision if precision is None else check_precision(precision)
        limit = Options(time_limit=time_limit).time_limit or self._evaluator.resources.time_limit
        [point] = points.take(np.arange(1))
        minimisation = (Minimisation if self.exact else TrustRegion)(self._evaluator, limit, keywords)
        result, warning = minimisation.run(point, precision)
        _warn(warning, stacklevel=3)
        return result

    def estimate_error(
        self,
        values: ArrayLike = (),
        noise: PauliNoise | None = None,
        precision: float = 0.0,
        *,
        gradient: bool = False,
    ) -> Any:
        """Return how far the surrogate may be from the true values; 0 if it is exact.

        It is the distance from a direct run at each point plus three times that run's own estimated error,
        so it costs as much as that run. A `precision` for the run makes it cheaper.

        With `gradient`, it is the Euclidean length of the gradient's error instead. Unless an exact gradient
        is affordable, that may take 13 direct runs for each point, and is good to about a factor of 2.
        """
        points = Points(values, self.parameters)
        found = errors.estimate_error(self._evaluator, points, noise, check_precision(precision), gradient)
        return finite(found, "An error").reshape(points.shape + self.shape)[()]

    def trig_polynomial(self, noise: PauliNoise | None = None) -> TrigPolynomial:
        """Return the surrogate of one observable as a trigonometric polynomial.

        Raises:
            ValueError: unless there are one or two parameters, and each angle is a constant plus whole
                multiples of them.
        """
        return polynomials.trig_polynomial(self._evaluator, lambda points: self(points, noise))

    def by_path_weight(self, values: ArrayLike = ()) -> Floats:
        """Return the noiseless contribution of the paths of each weight, along a last axis.

        Under depolarizing noise λ the value is this polynomial at 1 - λ, lowest power first. But if the
        compiled noise has only one non-zero rate, as dephasing has, weights count only the two letters that
        it damps. The polynomial is then for that kind of noise alone: at 1 - 2p it gives the value at rate p.

        Raises:
            ValueError: if it was compiled with neither a `PauliNoise` nor a `max_path_weight`.
        """
        points = Points(values, self.parameters)
        polynomials.need_weights(self._model)
        recorded = self._evaluator.recorded()
        if self._model.stored:
            _warn(tape_warning(recorded, "by_path_weight"), stacklevel=3)
        with self._evaluator.control() as control:
            split = polynomials.by_path_weight(recorded, points, control)
        return finite(split).reshape(*points.shape, *self.shape, split.shape[-1])

    def count_paths(self, max_path_weight: int | None = None) -> Any:
        """Return how many Pauli paths of at most this weight contribute; as floats, since they may be vast.

        Raises:
            ValueError: if the surrogate may lack some of those paths, or cannot tell their weights.
        """
        most = None if max_path_weight is None else whole_number("max_path_weight", max_path_weight, 0)
        if most is not None:
            polynomials.need_weights(self._model)
        recorded = self._evaluator.recorded()
        if recorded is not self._model and not recorded.exact:
            raise ValueError(
                "This surrogate does not hold its paths, and they are too many to record. To count those "
                "up to a weight, compile with Truncation(max_path_weight=...)."
            )
        with self._evaluator.control() as control:
            return polynomials.count_paths(recorded, most, control).reshape(self.shape)[()]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the surrogate to one file, atomically."""
        file.save(self._model, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Surrogate:
        """Read a file that `save` wrote. This needs neither Qiskit nor Cirq, and runs nothing from the file.

        Raises:
            ValueError: if the file is damaged, of another kind, or from a newer release.
        """
        return cls._of(Evaluator(file.load(path), Options()))

    def _evaluate(self, values: ArrayLike, noise: PauliNoise | None, gradient: bool) -> tuple[Any, Floats]:
        points = Points(values, self.parameters)
        start = time.monotonic()
        results, warning = self._evaluator.evaluate(points, noise, gradient)
        if not self._model.exact:
            self._watch = self._watch or Watch(self._evaluator)
            warning = self._watch.after(points, noise, results, time.monotonic() - start) or warning
        _warn(warning, stacklevel=4)
        shape = points.shape + self.shape
        return results.values.reshape(shape)[()], results.gradients.reshape(
            *shape, results.gradients.shape[2]
        )


def _warn(warning: str | None, stacklevel: int) -> None:
    if warning:
        warnings.warn(warning, TruncationWarning, stacklevel=stacklevel)
