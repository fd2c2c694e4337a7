"""One call's values: in bulk where they are sure to be affordable, and one by one otherwise."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from obppp_plugins._accuracy.question import Question
from obppp_plugins._engine.choice import MANY_POINTS, Outlook, affordable_program, outlook
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._engine.points import answer_points
from obppp_plugins._engine.shortfalls import Shortfalls
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.control import OutOfMemory
from obppp_plugins._types import Floats, Ints

_BATCH_FLOATS = 1 << 21


class Request:
    """The values of one call, while they are being filled in.

    A *place* is a position among the values. The points are read in batches, and never copied whole.
    """

    def __init__(
        self, problem: Problem, observables: list[Observable], points: Floats, precision: float
    ) -> None:
        self._problem, self._observables, self._points = problem, observables, points
        self._control, self._precision, self._peak = problem.control, precision, 0
        self._methods: set[str] = set()
        self._outlook, self._prices = Outlook.PLAN_FIRST, np.full(len(observables), np.inf)
        self._shortfalls = Shortfalls(self._control, precision)
        graph = problem.circuit.expressions
        floats = len(problem.angles.node) + graph.num_parameters + len(graph.function) + len(observables) + 1
        self._batch = max(1, min(_BATCH_FLOATS, self._control.memory // 256) // floats)

    def answer(self, point_index: Ints, observable_index: Ints, shape: tuple[int, ...]) -> Estimates:
        """Return observable `observable_index[k]` at point `point_index[k]` for each k, in this shape."""
        self._point_index, self._observable_index = point_index, observable_index
        self._values, self._stds, self._bounds = np.zeros((3, len(point_index)))
        # Bad values are refused before any heavy work.
        for start in range(self._batch, len(self._points), self._batch):
            self._problem.angles_at(self._points[start : start + self._batch])
        self._first_angles = self._problem.angles_at(self._points[: self._batch])

        places, options = np.arange(len(point_index)), self._control.options
        with np.errstate(over="ignore", invalid="ignore"):
            if options.cut_method or options.method == "mps" or not len(places) or self._bonds_first():
                self._one_by_one(places)
            elif len(self._points) * len(self._observables) <= 2 * len(places):
                self._one_by_one(self._in_bulk(places, None))
            else:
                order = np.argsort(observable_index, kind="stable")
                groups = np.split(order, np.flatnonzero(np.diff(observable_index[order])) + 1)
                left = [self._in_bulk(group, int(observable_index[group[0]])) for group in groups]
                self._one_by_one(np.concatenate(left))
        if not np.isfinite(self._values).all():
            raise ValueError(
                "An expectation value overflows. Scale the observable down or, if the noise has negative "
                "rates, make them smaller."
            )
        method = "+".join(sorted(self._methods, reverse=True)) or options.method.replace("auto", "paths")
        values, stds, bounds = (array.reshape(shape) for array in (self._values, self._stds, self._bounds))
        warning = self._shortfalls.warning(len(self._values))
        return Estimates(values, stds, bounds, np.asarray(bounds == 0), self._peak, method, warning)

    def _bonds_first(self) -> bool:
        """Return whether to leave out the planning in bulk, which serves many points and observables best."""
        self._outlook = outlook(self._problem, self._observables, self._precision)
        several = len(self._observables) > 1  # the glance saw only one of them
        if self._outlook is Outlook.DOUBTFUL and (several or len(self._points) >= MANY_POINTS):
            self._outlook = Outlook.PLAN_FIRST
        return self._outlook is not Outlook.PLAN_FIRST and not several

    def _in_bulk(self, places: Ints, only: int | None) -> Ints:
        """Fill in what is sure to be affordable, for all observables or `only` one; return the rest."""
        observables = self._observables if only is None else [self._observables[only]]
        count = len(self._points) if only is None else len(places)
        program = affordable_program(self._problem, observables, count, self._precision, self._outlook)
        for index, price in program.unaffordable.items():
            self._prices[index + (only or 0)] = price
        if len(program.unaffordable) == len(observables):
            return places
        columns = self._observable_index[places] - (only or 0)
        left = np.isin(columns, list(program.unaffordable)) if program.unaffordable else columns < 0
        values = np.empty((count, len(observables)))
        for start, angles in self._angle_batches(None if only is None else self._point_index[places]):
            try:
                result = program.evaluate(angles, self._control)
            except OutOfMemory:  # a sampled price was too low
                return places
            values[start : start + len(angles)], self._peak = result.values, max(self._peak, result.peak)
            self._control.progress.advance((len(places) - np.count_nonzero(left)) * len(angles) / count)
        values += [observable.constant for observable in observables]
        self._values[places] = values[self._point_index[places], columns] if only is None else values[:, 0]
        self._methods |= program.methods
        return places[left]

    def _angle_batches(self, rows: Ints | None) -> Iterator[tuple[int, Floats]]:
        """Yield (where a batch starts, its angles), for these rows of the points or for all of them."""
        for start in range(0, len(self._points if rows is None else rows), self._batch):
            batch = slice(start, start + self._batch)
            if rows is None and start == 0:
                yield start, self._first_angles
            else:
                yield start, self._problem.angles_at(self._points[batch if rows is None else rows[batch]])

    def _one_by_one(self, places: Ints) -> None:
        """Fill in values by trials or under the user's cuts: by point, and there the costliest first."""
        places = places[
            np.lexsort((-self._prices[self._observable_index[places]], self._point_index[places]))
        ]
        rows, starts = np.unique(self._point_index[places], return_index=True)
        groups = np.split(places, starts[1:])
        for start, angles in self._angle_batches(rows):
            batch = groups[start : start + len(angles)]
            points = [
                [
                    Question.of(self._problem, self._observables[k], row, self._precision, self._prices[k])
                    for k in self._observable_index[group]
                ]
                for group, row in zip(batch, angles, strict=True)
            ]
            answers = answer_points(points, self._outlook, self._control)
            for place, question, answer in zip(chain(*batch), chain(*points), answers, strict=True):
                self._values[place] = question.unit * answer.outcome.value + question.constant
                self._stds[place] = question.unit * answer.std
                # A bound that underflows must not pass for exactness.
                self._bounds[place] = answer.bound and max(question.unit * answer.bound, 5e-324)
                self._peak = max(self._peak, answer.outcome.peak)
                self._methods |= answer.methods
                self._shortfalls.note(question, answer)
