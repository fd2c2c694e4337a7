"""Running a model under any noise. What its file does not hold is derived when it is first needed."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._noise import PauliNoise, damping_factors
from obppp_plugins._routes.frozen import RUNS_PER_GRADIENT, Stored, Thawed
from obppp_plugins._routes.registry import freezer_of
from obppp_plugins._routes.route import Declined
from obppp_plugins._routes.samples import parameter_speeds
from obppp_plugins._routes.tape import frozen as tapes
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler import policy
from obppp_plugins._surrogate.building import Order, build_model
from obppp_plugins._surrogate.direct import RUN_SHARE, DirectRuns, measured_points
from obppp_plugins._surrogate.function import Function, Piece, Results
from obppp_plugins._surrogate.model import Model, Source
from obppp_plugins._surrogate.points import Points
from obppp_plugins._surrogate.region import Region
from obppp_plugins._types import Floats

_Value = TypeVar("_Value")


class Evaluator:
    """A model, the resources that it may use, and all that has been derived from it.

    Calls from several threads are safe: at worst two of them derive the same thing.

    Attributes:
        seconds: how long compiling took; 0 after loading.
        out_of_time: whether the time limit cut compiling short.
    """

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.seconds, self.out_of_time = model, 0.0, False
        self.resources = Options(
            max_memory=options.max_memory, threads=options.threads, progress=options.progress,
            time_limit=options.time_limit, seed=options.seed,
        )  # fmt: skip
        recipe = model.compiled
        self._options = replace(
            self.resources,
            noise=model.noise,
            method=recipe.method,
            truncation=recipe.truncation,
            time_limit=None,
        )
        self._engine = Engine(self._options)
        self._derived: dict[str, Any] = {}
        self._other: tuple[PauliNoise, Function] | None = None  # the latest other noise

    @classmethod
    def compiled(
        cls,
        order: Order,
        engine: Engine,
        deadline: Deadline,
        direct: DirectRuns | None = None,
        cancel: threading.Event | None = None,
    ) -> Evaluator:
        """Compile under the engine's options."""
        start, direct = time.monotonic(), direct or DirectRuns(order.source, engine, cancel)
        with Control(engine.options, cancel) as control:
            built = build_model(order, engine, direct, control, deadline)
            evaluator = cls(built.model, engine.options)
            evaluator._derived["serves any rates"] = order.any_rates
            if not order.any_rates:
                function = evaluator._function(built.model.noise, control, engine, built.thawed)
                evaluator._derived["own function"] = function
        evaluator.seconds, evaluator.out_of_time = time.monotonic() - start, built.out_of_time
        return evaluator

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds, once it has the function under its own noise."""
        function = self._derived.get("own function")
        held = [piece.thawed.program for piece in function.pieces] if function else [self.model.tape]
        return sum(each.nbytes for each in (*held, self.model.source) if each)

    @property
    def fitted(self) -> bool:
        """Whether compiling at other points would give another model."""
        truncation = self.model.compiled.truncation
        by_size = truncation is None or bool(truncation.min_coefficient or truncation.max_terms)
        return by_size and not self.model.exact

    def control(self, cancel: threading.Event | None = None, points: int = 1) -> Control:
        """Return the control for one call."""
        return Control(self._options, cancel, points)

    def evaluate(
        self, points: Points, noise: PauliNoise | None, gradient: bool, cancel: threading.Event | None = None
    ) -> tuple[Results, str | None]:
        """Return (the values and, if asked for, their derivatives by the parameters; any warning)."""
        with self.control(cancel, len(points)) as control:
            function = self.function(noise, control)
            return function.evaluate(points, control, gradient), function.warning

    def function(self, noise: PauliNoise | None, control: Control) -> Function:
        """Return the programs under the compiled noise, or under this other one."""
        if noise is not None:
            if not isinstance(noise, PauliNoise):
                raise TypeError(
                    f"A surrogate's noise can be replaced only by a PauliNoise, not by {noise!r}."
                )
            if not self.model.any_rates:
                raise ValueError(
                    "This surrogate was compiled without a PauliNoise, so it cannot take other rates. "
                    "Compile it with any PauliNoise, even PauliNoise(0, 0, 0)."
                )
        if noise is None or noise == self.model.noise:
            return self._once(
                "own function", lambda: self._function(self.model.noise, control, self._engine, {})
            )
        other = self._other
        if other is None or other[0] != noise:
            other = self._other = noise, self._function(noise, control, self._engine, None)
        return other[1]

    def direct(self, noise: PauliNoise | None = None, cancel: threading.Event | None = None) -> DirectRuns:
        """Return the means to run the source. They show no progress bar of their own."""
        options = replace(self.resources, noise=noise or self.model.noise, progress=False)
        is_own = options.noise == self.model.noise
        return DirectRuns(
            self._source, self._once("direct", lambda: Engine(options)) if is_own else Engine(options), cancel
        )

    def errors(self, seconds: float | None = None) -> Floats:
        """Return each observable's error where it was compiled. If need be, measure it within this time."""
        recipe = self.model.compiled
        if recipe.exact or recipe.errors is not None:
            return np.array(recipe.errors or np.zeros(len(self.model.tape.constants)))
        if "errors" in self._derived or (seconds and "rough errors" in self._derived):
            return self._derived["errors" if "errors" in self._derived else "rough errors"]
        points, deadline = measured_points(self._source.circuit, self.at), Deadline(seconds)
        direct = self.direct().at(points, RUN_SHARE * recipe.precision, deadline)
        values = self.evaluate(Points(points, self.model.parameters), None, False)[0].values
        return self._once(
            "rough errors" if seconds else "errors", lambda: direct.errors_of(values).max(axis=0)
        )

    def region(self) -> Region | None:
        """Return a new region around the points that it was compiled at, if there are any."""
        at = self.model.compiled.at
        return None if at is None else Region(at, parameter_speeds(self._source.circuit, at[0]))

    def reach(self, values: Floats) -> Floats:
        """Return how far each observable can be from its constant; less, if that still holds the values."""
        scales = self._once("scales", lambda: self._source.scales)
        if (np.abs(values - self.model.tape.constants) <= scales).all():
            return scales
        with self.control() as control:
            return scales * self._once(
                "gain", lambda: self._engine.problem(self._source.circuit, control).gain
            )

    def recompiled(
        self, at: Floats, precision: float, cautious: bool, deadline: Deadline, direct: DirectRuns
    ) -> Evaluator:
        """Return the source compiled at other points, under the same method and truncation."""
        order = Order(
            self._source,
            self.model.shape,
            self.model.parameters,
            Points(at, self.model.parameters),
            precision,
        )
        order = order._replace(cautious=cautious)
        engine = self._once("compiling", lambda: Engine(replace(self._options, progress=False)))
        return Evaluator.compiled(order, engine, deadline, direct)

    def recorded(self) -> Model:
        """Return the model with everything on its tape, which has the paths of the circuit as written."""
        model = self.model
        if not (model.stored or (model.exact and model.source)):
            return model
        cuts = self._options.cuts  # another route's cuts say nothing about paths
        options = replace(
            self._options, method=tapes.METHOD, truncation=None if cuts else self._options.truncation
        )
        if cuts and not model.stored:
            options = self._options
        return self._once("recorded", lambda: self._for_any_rates(options)).model

    def exact_function(self, noise: PauliNoise | None) -> Function | None:
        """Return the source's exact function, if that is affordable."""
        options = replace(self.resources, noise=noise or self.model.noise, time_limit=None)
        order = Order(self._source, self.model.shape, self.model.parameters, only_exact=True)
        found = Evaluator.compiled(order, Engine(options), Deadline(None))
        return found._derived["own function"] if found.model.exact else None

    @property
    def _source(self) -> Source:
        assert self.model.source
        return self.model.source

    @property
    def at(self) -> Points | None:
        """Some of the points that it was compiled at."""
        at = self.model.compiled.at
        return None if at is None else Points(at, self.model.parameters)

    def _for_any_rates(self, options: Options) -> Evaluator:
        model, recipe = self.model, self.model.compiled
        order = Order(self._source, model.shape, model.parameters, self.at, recipe.precision, any_rates=True)
        return Evaluator.compiled(order, Engine(options), Deadline(None))

    def _function(
        self,
        noise: PauliNoise | None,
        control: Control,
        engine: Engine,
        ready: dict[tuple[int, ...], Thawed] | None,
    ) -> Function:
        """Thaw the stored programs that are not `ready`, which is `None` under a noise other than its own."""
        model, function = self.model, Function.of_tape(self.model, noise)
        for stored in model.stored:
            thawed = (ready or {}).get(stored.observables) or self._thawed(
                stored, noise, control, engine, ready is None
            )
            if ready is None and self._unsuited(stored, thawed):
                other = self._once("any rates", lambda: self._for_any_rates(self._options))
                function = other._function(noise, control, other._engine, None)
                return replace(function, warning=tape_warning(other.model, "noise="))
            if isinstance(thawed, Declined):
                raise thawed.error(f"This surrogate cannot run here, since {thawed.reason}")
            thawed = thawed._replace(price=stored.price or thawed.price, step=stored.step or thawed.step)
            units = np.array([self._source.observables[k].largest for k in stored.observables])
            function = function.plus(Piece(thawed, np.array(stored.observables), units))
        if model.exact and not function.exact:
            function = replace(function, warning=_NO_LONGER_EXACT)
        return function

    def _thawed(
        self, stored: Stored, noise: PauliNoise | None, control: Control, engine: Engine, other: bool
    ) -> Thawed | Declined:
        source = self._source
        if self.model.compiled.rewritten:
            source = self._once("rewritten", lambda: self._source.rewritten(self._options))
        noisy = control.until(Deadline(None))
        noisy.options = replace(self._options, noise=noise)
        chosen = [source.observables[k].normalised() for k in stored.observables]
        return freezer_of(stored.method).thaw(
            engine.problem(source.circuit, noisy), chosen, stored.settings, other
        )

    def _unsuited(self, stored: Stored, thawed: Thawed | Declined) -> bool:
        """Return whether a route that was chosen for the compiled noise must give way under another."""
        if self._options.method != "auto" or self._options.cuts or self._derived.get("serves any rates"):
            return False
        if isinstance(thawed, Declined):
            return True
        if not thawed.exact:  # that cuts suit a pure state says nothing of a noisy one
            return damping_factors(self.model.noise) == (1, 1, 1)
        most = RUNS_PER_GRADIENT * policy.LONG_WORK * len(stored.observables)
        return self._options.truncation is None and thawed.price > most

    def _once(self, name: str, derive: Callable[[], _Value]) -> _Value:
        if name not in self._derived:
            self._derived[name] = derive()
        return self._derived[name]


_NO_LONGER_EXACT = (
    "This surrogate is exact under the noise that it was compiled with, but under this one its cuts may drop "
    "something. Check it with surrogate.estimate_error(values, noise), or compile it under this noise."
)


def tape_warning(recorded: Model, purpose: str) -> str | None:
    """Return the warning for using, in place of a surrogate's own routes, a tape that is truncated."""
    if recorded.exact:
        return None
    errors = recorded.compiled.errors
    return (
        f"For {purpose} this surrogate needs a tape of paths. An exact one is too large, so the result is "
        "truncated to the paths that matter near the points in at=, or else at random points."
    ) + (f" Its error there is {max(errors):.2g}." if errors else "")
