"""One circuit's values: how they are cut into tasks, and how the findings are put together again."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from obppp_plugins._engine.estimates import Estimates, evidence_names
from obppp_plugins._ir.builder import MAX_RESULTS
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._kernels.layout import TINY
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._scheduler.sweep import Item
from obppp_plugins._types import Array, Floats, Ints

_BATCH_FLOATS = 1 << 21


class Request(NamedTuple):
    """Asks for observable `observable_index[k]` at point `point_index[k]`, for each k of the two arrays."""

    circuit: LayeredCircuit
    observables: Sequence[Observable]
    points: Floats
    point_index: Ints
    observable_index: Ints
    precision: float = 0.0


class Results:
    """A request's values while they are being filled in. A *place* is a position among them."""

    def __init__(self, request: Request) -> None:
        self._shape = np.shape(request.point_index)
        self.size = math.prod(self._shape)
        if self.size > MAX_RESULTS:
            raise ValueError(f"{self.size:,} values were asked for at once; the limit is {MAX_RESULTS:,}.")
        self._values, self._stds, self._bounds = np.zeros((3, self.size))
        self._evidence = np.full(self.size, Evidence.EXACT, np.int8)
        self._repeats: list[tuple[Ints, Ints]] = []
        self._peak, self._methods = 0, set[str]()

    def items(self, request: Request, problem: Problem) -> Iterator[Item]:
        """Yield the tasks. The points are read in batches, and never copied whole."""
        points, graph = request.points, problem.circuit.expressions
        floats = len(problem.angles.node) + graph.num_parameters + len(graph.function)
        size = max(
            1, min(_BATCH_FLOATS, problem.control.memory // 256) // (floats + len(request.observables) + 1)
        )
        first = problem.angles_at(points[:size])
        for start in range(size, len(points), size):  # bad values are refused before any heavy work
            problem.angles_at(points[start : start + size])
        for rows, columns, places in self._grids(request):
            observables = [request.observables[k] for k in columns.tolist()]
            task = Task.of(problem, observables, first, request.precision)
            for start in range(0, len(rows), size):
                batch = rows[start : start + size]
                angles = first[batch] if batch[-1] < size else problem.angles_at(points[batch])
                yield Item(task.at(angles, len(rows)), places[start : start + size], self)

    def _grids(self, request: Request) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Yield (points, the observables that are wanted at just those, a place for each pair of them)."""
        rows, columns = np.ravel(request.point_index), np.ravel(request.observable_index)
        shape, places = (len(request.points), len(request.observables)), np.arange(self.size)
        if 0 < math.prod(shape) <= self.size:
            grid = np.full(shape, -1)
            grid[rows, columns] = places
            if grid.min() >= 0:
                if grid.size < self.size:
                    self._repeats.append((places, grid[rows, columns]))
                yield np.arange(shape[0]), np.arange(shape[1]), grid
                return
        pairs, kept, inverse = np.unique(columns * shape[0] + rows, return_index=True, return_inverse=True)
        self._repeats.append((places, kept[inverse]))
        alike: dict[bytes, list[Ints]] = {}
        for own in np.split(kept, np.flatnonzero(np.diff(pairs // shape[0])) + 1) if self.size else ():
            alike.setdefault(rows[own].tobytes(), []).append(own)
        for group in alike.values():
            grid = np.column_stack(group)
            yield rows[grid[:, 0]], columns[grid[0]], grid

    def fill(self, item: Item, observable: int, reading: Reading) -> None:
        """Enter the reading of one of an item's observables."""
        unit, places = item.task.units[observable], item.places[:, observable]
        value = reading.value if reading.at_all_points is None else reading.at_all_points
        self._values[places] = unit * value + item.task.constants[observable]
        if reading.bound:
            # A bound that underflows must not pass for exactness.
            self._stds[places], self._bounds[places] = unit * reading.std, max(unit * reading.bound, TINY)
            self._evidence[places] = reading.evidence
        self._peak = max(self._peak, reading.peak)
        self._methods.add(reading.method)

    def estimates(self, default_method: str, warning: str | None) -> Estimates:
        """Return the finished values."""
        arrays: tuple[Array, ...] = self._values, self._stds, self._bounds, self._evidence
        for places, sources in self._repeats:
            for array in arrays:
                array[places] = array[sources]
        if not np.isfinite(self._values).all():
            raise ValueError(
                "An expectation value overflows. Scale the observable down or, if the noise has negative "
                "rates, make them smaller."
            )
        methods = {method for each in self._methods for method in each.split("+") if method}
        method = "+".join(sorted(methods, reverse=True)) or default_method
        values, stds, bounds, codes = (array.reshape(self._shape) for array in arrays)
        exact = np.asarray(bounds == 0)
        return Estimates(values, stds, bounds, exact, self._peak, method, warning, evidence_names(codes))
