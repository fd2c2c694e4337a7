"""Building a model: the scheduler's contest, and then each winner frozen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._routes.frozen import Compilation, Freezable, Frozen, Thawed
from obppp_plugins._routes.frozen_ladder import FIRST_RUNG
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.route import SECONDS_PER_WORK
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.deadline import Deadline, OutOfTime
from obppp_plugins._scheduler.contest import Contest
from obppp_plugins._surrogate.direct import RUN_SHARE, DirectRuns, measured_points, spread_over
from obppp_plugins._surrogate.model import Model, Recipe, Source
from obppp_plugins._surrogate.points import Points
from obppp_plugins._types import Floats

_KEPT_POINTS = 64  # of at=, for what may be compiled or measured later
_SAMPLE_BYTES = 128  # for each angle at each point: a cosine and a sine, a neighbour's, and their copies


class Order(NamedTuple):
    """What to compile.

    Attributes:
        any_rates: whether it must serve every `PauliNoise`, on the paths of the circuit as written.
        only_exact: whether to leave out the observables that cannot be exact.
        cautious: as in `Compilation`.
    """

    source: Source
    shape: tuple[int, ...]
    parameters: Sequence[str]
    at: Points | None = None
    precision: float = 0.0
    any_rates: bool = False
    only_exact: bool = False
    cautious: bool = False


class Built(NamedTuple):
    """A model, those of its stored programs that are at hand, and whether the time limit cut it short."""

    model: Model
    thawed: dict[tuple[int, ...], Thawed]
    out_of_time: bool


def build_model(
    order: Order, engine: Engine, direct: DirectRuns, control: Control, deadline: Deadline
) -> Built:
    """Return the model under the engine's options."""
    source = planned = order.source
    if not order.any_rates:
        with suppress(OutOfTime):
            planned = source.rewritten(engine.options, control.until(deadline).check)
    options, circuit, observables = engine.options, planned.circuit, planned.observables
    problem = engine.problem(circuit, control.until(deadline))
    index = [k for k, each in enumerate(observables) if each.words]
    plain = Task.of(
        problem, [observables[k] for k in index], np.zeros((1, len(problem.angles.node))), order.precision
    )
    points = cache(lambda: measured_points(source.circuit, order.at))

    def reference() -> tuple[Floats, Floats]:
        found = direct.at(points(), RUN_SHARE * order.precision, Deadline(deadline.left / 2))
        return (found.values[:, index] - plain.constants) / plain.units, found.stds[:, index] / plain.units

    task = Compilation(
        **vars(replace(plain, gradient=True)), near=lambda: _all_of(order.at, problem),
        any_rates=order.any_rates, checked=lambda: problem.angles_at(points()), reference=reference,
        cautious=order.cautious,
    )  # fmt: skip
    frozen, out_of_time = _contest(task, deadline, order.only_exact) if index else ({}, False)

    # An observable that the time limit left without a program is its constant alone.
    errors = np.zeros(len(observables))
    errors[index] = problem.gain * source.scales[index] / 3 if out_of_time else 0.0
    instances, stored, thawed = [], [], dict[tuple[int, ...], Thawed]()
    for own, each in frozen.items():
        places = tuple(index[k] for k in own)
        errors[list(places)] = 0.0 if each.exact else np.take(plain.units, own) * (each.errors or np.nan)
        for instance in each.instances:
            instances.append(
                instance._replace(uses=[(index[k], s * plain.units[k]) for k, s in instance.uses])
            )
        if each.stored:
            stored.append(each.stored._replace(observables=places))
            thawed |= {places: each.thawed} if each.thawed else {}

    exact = all(each.exact for each in frozen.values()) and sum(map(len, frozen)) == len(index)
    any_rates = order.any_rates or options.noise is not None or "max_path_weight" in options.cuts
    as_written = any_rates or (circuit is source.circuit and not problem.merges)
    measured = None if exact or np.isnan(errors).any() else tuple(errors.tolist())
    recipe = Recipe(
        tuple(stored), exact, options.method, options.truncation,
        None if order.at is None else spread_over(order.at, _KEPT_POINTS),
        0.0 if exact else order.precision, measured, bool(stored) and circuit is not source.circuit,
    )  # fmt: skip
    by_weight = options.cuts == ["max_path_weight"] and order.at is None and not order.precision
    tells_more = stored or (not as_written if exact else not by_weight or out_of_time)
    model = Model(
        tuple(order.parameters), order.shape, circuit.expressions, problem.angles,
        Tape.join(instances, np.array([each.constant for each in observables])), options.noise, any_rates,
        None if exact else max((each.complete_to for each in frozen.values()), default=-1),
        source if tells_more or not exact else None, recipe if tells_more else None,
    )  # fmt: skip
    return Built(model, thawed, out_of_time and not exact)


def _contest(
    task: Compilation, deadline: Deadline, only_exact: bool
) -> tuple[dict[tuple[int, ...], Frozen], bool]:
    """Return (what each winner leaves, by its observables; whether the time ran out)."""
    contest, out_of_time = Contest(task), True
    with suppress(OutOfTime):
        # Under a time limit, no long step may come before there is a rough program.
        for contest.most_work in deadline.left / SECONDS_PER_WORK / 4, math.inf:
            contest.run(lambda forecast: forecast.doing != FIRST_RUNG or not only_exact)
        if not only_exact:
            contest.check_answered()
        out_of_time = False
    attempts = [(cast(Freezable, each.attempt), each.attempt.readings()) for each in contest.contestants]
    won: dict[Freezable, list[int]] = {}
    for k, best in sorted(contest.readings.items()):
        won.setdefault(next(attempt for attempt, readings in attempts if readings.get(k) is best), []).append(
            k
        )
    return {tuple(own): attempt.freeze(tuple(own)) for attempt, own in won.items()}, out_of_time


def _all_of(at: Points | None, problem: Problem) -> Floats | None:
    if at is None:
        return None
    width, memory = (
        len(problem.angles.node) + problem.circuit.expressions.num_parameters,
        problem.control.memory,
    )
    if len(at) * width * _SAMPLE_BYTES > max(memory, 1 << 20):
        raise MemoryError(
            f"the {len(at):,} points in at= do not fit in {memory:,} bytes while a truncated surrogate is "
            "compiled. Pass fewer points, or raise max_memory."
        )
    return at.take(np.arange(len(at)))
