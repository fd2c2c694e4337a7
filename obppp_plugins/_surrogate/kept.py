"""Surrogates that are kept between requests for gradients, and follow an optimiser's points."""

from __future__ import annotations

import threading
from typing import NamedTuple

from obppp_plugins._engine.engine import Engine
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.machine import default_memory
from obppp_plugins._surrogate.building import Order
from obppp_plugins._surrogate.compiler import compile_evaluator
from obppp_plugins._surrogate.direct import RUN_SHARE, DirectRuns
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.points import Points
from obppp_plugins._surrogate.region import Region
from obppp_plugins._surrogate.watch import impossible
from obppp_plugins._types import Floats

_CACHE_BYTES = 1 << 29


class _Kept(NamedTuple):
    evaluator: Evaluator
    warning: str | None
    region: Region | None
    nbytes: int


class KeptSurrogates:
    """Surrogates of one observable, by content. They take at most 512 MB, or a quarter of `max_memory`."""

    def __init__(self) -> None:
        self.cache = Cache()

    def gradients(
        self, engine: Engine, order: Order, points: Floats, cancel: threading.Event, deadline: Deadline
    ) -> tuple[Floats, str | None]:
        """Return (the gradient at each point, any warning)."""
        source, direct = order.source, DirectRuns(order.source, engine, cancel)
        key = engine.options, source.circuit.digest, source.observables, order.precision
        capacity, is_new = min(_CACHE_BYTES, (engine.options.max_memory or default_memory()) // 4), False

        def compiled() -> _Kept:
            nonlocal is_new
            is_new, arguments = True, (source.circuit, source.observables, (), order.parameters, points)
            evaluator, warning = compile_evaluator(
                engine, *arguments, order.precision, cancel, deadline, direct
            )
            return _Kept(
                evaluator, warning, evaluator.region() if evaluator.fitted else None, evaluator.nbytes
            )

        kept = self.cache.get(key, compiled, capacity)
        if not (is_new or _holds(kept, points, direct, deadline)):
            self.cache.discard(key)
            kept = self.cache.get(key, compiled, capacity)
        results, _ = kept.evaluator.evaluate(Points(points, order.parameters), None, True, cancel)
        warning = None if kept.evaluator.model.exact else impossible(kept.evaluator, results.values)
        return results.gradients[:, 0], warning or kept.warning


def _holds(kept: _Kept, points: Floats, direct: DirectRuns, deadline: Deadline) -> bool:
    """Return whether a surrogate is about as good at these points as a new one would be."""
    evaluator, region = kept.evaluator, kept.region
    index, distance = region.farthest(points) if region else (0, 0.0)
    if not (region and distance):
        return not evaluator.out_of_time
    recipe, point = evaluator.model.compiled, points[index : index + 1]
    if recipe.errors is None:  # compiling under the user's cuts costs less than a check
        return False
    found = direct.at(point, RUN_SHARE * recipe.precision, Deadline(deadline.left / 2))
    values = evaluator.evaluate(Points(point, evaluator.model.parameters), None, False)[0].values
    if holds := bool(
        found.errors_of(values).max() <= max(recipe.precision, 2 * recipe.errors[0] * bool(kept.warning))
    ):
        region.add(point[0])
    return holds
