"""Running a model under any noise. What its file does not hold is planned when it is first needed."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from obppp_plugins._ir.angles import Affine
from obppp_plugins._noise import PauliNoise, damping_factors
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._surrogate.assignment import Choice, ExactParts
from obppp_plugins._surrogate.building import build_model
from obppp_plugins._surrogate.function import Function, Results
from obppp_plugins._surrogate.matrix_product import CutMatrixProduct
from obppp_plugins._surrogate.model import Model, Source
from obppp_plugins._surrogate.points import Points

_Value = TypeVar("_Value")
Planned = tuple[Affine, ExactParts]
"""Parts that are ready to run, and the angles that they take."""


class Evaluator:
    """A model, the resources that it may use, and all that has been derived from it.

    Calls from several threads are safe: at worst two of them plan the same thing.
    """

    def __init__(self, model: Model, options: Options, planned: Planned | None = None) -> None:
        self.model = model
        self.resources = Options(
            max_memory=options.max_memory, threads=options.threads, progress=options.progress
        )
        self._options = replace(self.resources, noise=model.noise)
        if recipe := model.recipe:
            self._options = replace(self._options, method=recipe.method, truncation=recipe.truncation)
        self._derived: dict[str, Any] = {"own parts": planned} if planned else {}
        self._other: tuple[PauliNoise, Function] | None = None  # the latest other noise

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds, once it has the function under its own noise."""
        function, planned = self._derived.get("own function"), self._derived.get("own parts")
        held = [program for _, program in function.programs] if function else [self.model.tape]
        return sum(each.nbytes for each in (*held, planned and planned[1], self.model.source) if each)

    def control(self, cancel: threading.Event | None = None, points: int = 1) -> Control:
        """Return the control for one call."""
        return Control(self._options, cancel, points)

    def evaluate(
        self, points: Points, noise: PauliNoise | None, gradient: bool, cancel: threading.Event | None = None
    ) -> Results:
        """Return the values and, if asked for, their derivatives by the parameters."""
        with self.control(cancel, len(points)) as control:
            return self.function(noise, control).evaluate(points, control, gradient)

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
            return self._once("own function", lambda: self._function(self.model.noise, control, own=True))
        other = self._other
        if other is None or other[0] != noise:
            other = self._other = noise, self._function(noise, control, own=False)
        return other[1]

    def recorded(self) -> Model:
        """Return the model with everything on its tape, as `method="paths"` compiles it."""
        model, recipe, source = self.model, self.model.recipe, self.model.source
        if not (recipe and source):
            return model

        def record() -> Model:
            truncation = None if self._options.cut_method == "mps" else recipe.truncation
            at = None if recipe.at is None else Points(recipe.at, model.parameters)
            with Control(replace(self._options, method="paths", truncation=truncation)) as control:
                problem = Problem(source.circuit, Cache(), control)
                return build_model(problem, source, model.shape, model.parameters, at).model

        return self._once("recorded", record)

    def _function(self, noise: PauliNoise | None, control: Control, own: bool) -> Function:
        model, recipe, source = self.model, self.model.recipe, self.model.source
        function = Function.of_tape(model, noise)
        if not (recipe and source):
            return function
        exactly, on_product = recipe.exactly, recipe.matrix_product
        automatic = "mps" not in (recipe.method, self._options.cut_method)
        if automatic and not own and damping_factors(model.noise) == (1, 1, 1):
            # That a matrix product suits the state says nothing of the noisy operator.
            exactly, on_product = exactly + on_product, ()
        if exactly:
            name = "own parts" if own else "parts for any rates"
            planned = self._once(name, lambda: self._plan_exactly(source.only(exactly), control, own))
            if planned is None:
                recorded = self.recorded()
                return replace(Function.of_tape(recorded, noise), warning=tape_warning(recorded, "noise="))
            function = function.plus(planned[0], planned[1].programs(noise, control))
        if on_product:
            with Control(replace(self._options, noise=noise)) as noisy:
                problem = Problem(source.circuit, Cache(), noisy)
                program = CutMatrixProduct.of(problem, source.only(on_product).observables, recipe.bonds)
            program = program if own else program.with_room()
            function = replace(function.plus(problem.angles, [program]), exact=model.exact and program.exact)
        return function

    def _plan_exactly(self, source: Source, control: Control, own: bool) -> Planned | None:
        """Plan for the compiled noise, or else for any rates; `None` if the latter is not affordable."""
        problem = Problem(source.circuit, Cache(), control)
        insist = own or self._options.truncation is not None or self._options.method == "dense"
        assignment = Choice(problem, source.observables, any_rates=not own).assign(insist)
        if own and assignment.left:
            raise MemoryError(
                f"This surrogate's exact routes do not fit in {control.memory:,} bytes. Load it where more "
                "memory is free, or compile it again here."
            )
        return None if assignment.left else (problem.angles, ExactParts(assignment, len(source.observables)))

    def _once(self, name: str, derive: Callable[[], _Value]) -> _Value:
        if name not in self._derived:
            self._derived[name] = derive()
        return self._derived[name]


def tape_warning(recorded: Model, purpose: str) -> str | None:
    """Return the warning for using, in place of a surrogate's own routes, a tape that is truncated."""
    if recorded.exact:
        return None
    return (
        f"For {purpose} this surrogate needs a tape of paths. An exact one is too large, so the result is "
        "truncated to the paths that matter near the points in at=, or else at random points."
    )
