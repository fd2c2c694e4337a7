"""One call's values: in bulk where they are sure to be affordable, and one by one otherwise."""

from __future__ import annotations

import numpy as np

from obppp_plugins._accuracy.fixed_cuts import obey
from obppp_plugins._accuracy.question import Question
from obppp_plugins._engine.choice import refine
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._engine.exact import exact_program
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.control import OutOfMemory
from obppp_plugins._types import Floats, Ints

_BATCH_FLOATS = 1 << 21


class Request:
    """The values of one call, while they are being filled in."""

    def __init__(
        self, problem: Problem, observables: list[Observable], points: Floats, precision: float
    ) -> None:
        self._problem, self._observables, self._points, self._precision = (
            problem,
            observables,
            points,
            precision,
        )
        self._control, self._peak = problem.control, 0
        self._methods: set[str] = set()
        self._complaints: dict[str, list[float]] = {}
        graph = problem.circuit.expressions
        floats = len(problem.angles.node) + graph.num_parameters + len(graph.function) + len(observables) + 1
        self._batch = max(1, min(_BATCH_FLOATS, self._control.memory // 256) // floats)

    def answer(self, point_index: Ints, observable_index: Ints, shape: tuple[int, ...]) -> Estimates:
        self._point_index, self._observable_index = point_index, observable_index
        self._values, self._stds, self._bounds = np.zeros((3, len(point_index)))
        # Bad values are refused before any heavy work.
        for start in range(self._batch, len(self._points), self._batch):
            self._problem.angles_at(self._points[start : start + self._batch])
        self._first_angles = self._problem.angles_at(self._points[: self._batch])

        places = np.arange(len(point_index))
        if Cuts.of(self._control.options.truncation) != Cuts():
            self._one_by_one(places, exact=False)
        elif len(self._points) * len(self._observables) <= 2 * len(places):
            self._one_by_one(self._in_bulk(places, None), exact=True)
        elif len(places):
            by_observable = np.argsort(observable_index, kind="stable")
            groups = np.split(by_observable, np.flatnonzero(np.diff(observable_index[by_observable])) + 1)
            left = [self._in_bulk(group, int(observable_index[group[0]])) for group in groups]
            self._one_by_one(np.concatenate(left), exact=True)
        method = "+".join(sorted(self._methods, reverse=True)) or self._control.options.method.replace(
            "auto", "paths"
        )
        values, stds, bounds = (array.reshape(shape) for array in (self._values, self._stds, self._bounds))
        return Estimates(values, stds, bounds, np.asarray(bounds == 0), self._peak, method, self._warning())

    def _in_bulk(self, places: Ints, only: int | None) -> Ints:
        """Fill in what is sure to be affordable, for all observables or `only` one; return the rest."""
        if not len(places):
            return places
        observables = self._observables if only is None else [self._observables[only]]
        columns = self._observable_index[places] - (only or 0)
        points, rows = self._points, self._point_index[places]
        if only is not None:
            points, rows = points[rows], np.arange(len(rows))
        program = exact_program(self._problem, observables, len(points), self._precision)
        self._methods |= program.methods
        dear = np.isin(columns, program.dear) if program.dear else np.zeros(len(places), dtype=bool)
        if len(program.dear) == len(observables):
            return places
        batches = []
        for start in range(0, len(points), self._batch):
            known = start == 0 and only is None
            angles = (
                self._first_angles if known else self._problem.angles_at(points[start : start + self._batch])
            )
            try:
                values, peak = program.run(angles, self._control)
            except OutOfMemory:  # a sampled price was too low
                return places
            self._peak = max(self._peak, peak)
            self._control.progress.advance((len(places) - np.count_nonzero(dear)) * len(angles) / len(points))
            batches.append(values)
        self._values[places] = np.concatenate(batches)[rows, columns]
        return places[dear]

    def _one_by_one(self, places: Ints, exact: bool) -> None:
        problem = self._problem
        for start in range(0, len(places), self._batch):
            batch = places[start : start + self._batch]
            angles = problem.angles_at(self._points[self._point_index[batch]])
            questions = [
                Question.of(problem, self._observables[index], row, self._precision)
                for index, row in zip(self._observable_index[batch], angles, strict=True)
            ]
            answers = self._control.spread(refine if exact else obey, questions)
            for place, question, answer in zip(batch, questions, answers, strict=True):
                self._values[place] = question.unit * answer.outcome.value + question.constant
                self._stds[place] = question.unit * answer.std
                self._bounds[place] = question.unit * question.error_bound(answer.outcome)
                self._peak = max(self._peak, answer.outcome.peak)
                self._methods |= answer.methods
                if answer.complaint:
                    self._complaints.setdefault(answer.complaint, []).append(self._stds[place])

    def _warning(self) -> str | None:
        if stds := self._complaints.get("truncated"):
            return (
                f"{len(stds)} of {len(self._values)} values were too costly to compute exactly and are "
                f"truncated, with an estimated error (stds) of up to {max(stds):.2g}. For more accuracy, ask "
                "for a precision, which has a larger budget, or pass a Truncation such as "
                "Truncation(min_coefficient=1e-7)."
            )
        if stds := self._complaints.get("imprecise"):
            given = self._control.options.truncation
            limit = f"under {given}" if given else "within the budget of work and memory"
            return (
                f"{len(stds)} of {len(self._values)} values did not converge to the precision "
                f"{self._precision:g} {limit}; their estimated error (stds) is up to {max(stds):.2g}. "
                "For more accuracy, pass a finer Truncation."
            )
        return None
