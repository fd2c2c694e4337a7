"""The recorded computation, and its evaluation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np

from obppp_plugins._kernels.lanes import LANES
from obppp_plugins._kernels.replay import replay
from obppp_plugins._kernels.summands import POWER_BITS
from obppp_plugins._routes.recordings import Instance
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Array, Floats, Ints

NODES_PER_TASK = 1 << 20  # a millisecond or two, which pays for handing it to a thread
_TASKS_PER_POINT = 8


def split_factors(factors: Ints) -> tuple[Ints, Ints, Floats]:
    """Return a segment's factors as (trigonometric codes, rows of three powers, constants)."""
    powers = factors[:, 1:2] >> POWER_BITS * np.arange(3) & (1 << POWER_BITS) - 1
    return factors[:, 0].copy(), powers, factors[:, 2].copy().view(np.float64)


def damped(constants: Floats, powers: Ints, damping: tuple[float, float, float]) -> Floats:
    """Return each constant times its powers of the damping factors."""
    weights = constants.copy()
    for factor, column in zip(damping, powers.T, strict=True):
        if factor != 1 and len(column):
            weights *= (factor ** np.arange(column.max() + 1))[column]
    return weights


def lanes_fit(entries: int, control: Control) -> bool:
    """Return whether every thread has room for this many entries in each lane."""
    return entries * LANES * 8 * control.threads < control.memory


def trig_table(angles: Floats) -> Floats:
    """Return, along the second axis, 1 and then the cosine and sine of each angle."""
    trig = np.empty((len(angles), 1 + 2 * angles.shape[1], *angles.shape[2:]))
    trig[:, 0], trig[:, 1::2], trig[:, 2::2] = 1.0, np.cos(angles), np.sin(angles)
    return trig


@contextmanager
def replay_space(entries: int, lanes: tuple[int, ...], control: Control) -> Iterator[Floats]:
    """Lend uninitialised entries of the shape `lanes`, and keep them for the next replay."""
    size = entries * (LANES if lanes else 1)
    work = control.borrow(("replay", size))
    work = (control.floats(size) if work is None else work).reshape(-1, *lanes)
    yield work
    control.hand_back(("replay", size), work)


@dataclass(frozen=True)
class Tape:
    """Segments and their instances, as flat arrays. Alike light cones share a segment.

    Attributes:
        segments: a row for each segment and one for the end: where its nodes, factors and outputs start.
        factor_powers: for each factor, its powers of the damping factors of Z, X and Y.
        instances: a row for each instance and one for the end: its segment, and where its angles and
            uses start.
        constants: each observable's constant term.
    """

    nodes: Array
    segments: Ints
    factor_trig: Ints
    factor_powers: Ints
    factor_constant: Floats
    output_scale: Floats
    instances: Ints
    instance_angles: Ints
    use_observable: Ints
    use_scale: Floats
    constants: Floats

    @classmethod
    def join(cls, instances: Sequence[Instance], constants: Floats) -> Tape:
        """Return the tape of these instances."""
        segments = list({id(each.segment): each.segment for each in instances}.values())
        number = {id(segment): index for index, segment in enumerate(segments)}
        factors = np.concatenate([np.zeros((0, 3), np.int64), *(each.factors for each in segments)])
        sizes = [(0, 0, 0), *(tuple(map(len, each)) for each in segments)]
        table = np.cumsum([(0, 0, 0), *((0, len(each.angles), len(each.uses)) for each in instances)], axis=0)
        table[:-1, 0] = [number[id(each.segment)] for each in instances]
        uses = np.array([use for each in instances for use in each.uses]).reshape(-1, 2)
        return cls(
            np.concatenate([np.zeros((0, 4), np.int32), *(each.nodes for each in segments)]),
            np.cumsum(sizes, axis=0),
            *split_factors(factors),
            np.concatenate([np.zeros(0), *(each.output_scale for each in segments)]),
            table,
            np.concatenate([np.zeros(0, np.int64), *(each.angles for each in instances)]),
            uses[:, 0].astype(np.int64),
            uses[:, 1].copy(),
            constants,
        )

    @property
    def nbytes(self) -> int:
        """The memory that the tape holds."""
        return sum(getattr(self, field.name).nbytes for field in fields(self))

    @property
    def replayed_nodes(self) -> int:
        """The nodes of all its instances."""
        return int(self._nodes_before[-1])

    def factor_weights(self, damping: tuple[float, float, float]) -> Floats:
        """Return each factor's constant times its damping."""
        return damped(self.factor_constant, self.factor_powers, damping)

    def evaluate(
        self, angles: Floats, weights: Floats, control: Control, gradient: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the observables at each row of angles and, if asked for, their derivatives by the angles."""
        points, (entries, bounds) = len(angles), self._schedule
        wide = points > 2 and lanes_fit(entries, control)
        share = max(1, NODES_PER_TASK // max(1, int(self._nodes_before[-1]))) * (LANES if wide else 1)

        def run(task: tuple[int, tuple[int, int]]) -> tuple[Floats, Floats]:
            return self._replay(angles[task[0] : task[0] + share], weights, task[1], wide, gradient, control)

        tasks = [(start, span) for start in range(0, points, share) for span in pairwise(bounds)]
        if len(tasks) == 1:
            control.check()
            values, slopes = run(tasks[0])
            return values + self.constants, slopes
        values = np.tile(self.constants, (points, 1))
        slopes = np.zeros((*values.shape, angles.shape[1] * gradient))
        for (start, _), (more_values, more_slopes) in zip(tasks, control.map(run, tasks), strict=True):
            values[start : start + share] += more_values
            slopes[start : start + share] += more_slopes
        return values, slopes

    @cached_property
    def _nodes_before(self) -> Ints:
        return np.append(0, np.cumsum(np.diff(self.segments[:, 0])[self.instances[:-1, 0]]))

    @cached_property
    def _schedule(self) -> tuple[int, list[int]]:
        """Return the entries that replaying needs, and the instances at which to divide it into tasks."""
        entries = 2 * int(np.diff(self.segments[:, :2], axis=0).sum(axis=1).max(initial=0)) + 1
        total = int(self._nodes_before[-1])
        tasks = 1 if total < 2 * NODES_PER_TASK else _TASKS_PER_POINT
        bounds = np.searchsorted(self._nodes_before, np.arange(tasks) * total // tasks).tolist()
        return entries, sorted({*bounds, len(self.instances) - 1})

    def _replay(
        self,
        angles: Floats,
        weights: Floats,
        span: tuple[int, int],
        wide: bool,
        gradient: bool,
        control: Control,
    ) -> tuple[Floats, Floats]:
        (points, count), observables = angles.shape, len(self.constants)
        lanes = (LANES,) if wide else ()
        batches = -(-points // LANES) if wide else points
        if wide:
            angles = np.resize(angles, (batches * LANES, count)).reshape(batches, LANES, count).swapaxes(1, 2)
        trig = trig_slopes = trig_table(angles)
        if gradient:
            trig_slopes = trig.copy()
            trig_slopes[:, 1::2], trig_slopes[:, 2::2] = -trig[:, 2::2], trig[:, 1::2]
        values = np.zeros((batches, observables, *lanes))
        slopes = np.zeros((batches, observables * count * gradient, *lanes))
        entries = self._schedule[0] if gradient else self._schedule[0] // 2 + 1
        with replay_space(entries, lanes, control) as work:
            for batch in range(batches):
                replay(
                    self.nodes, self.segments, self.factor_trig, weights, self.output_scale, self.instances,
                    self.instance_angles, self.use_observable, self.use_scale, *span,
                    trig[batch], trig_slopes[batch], work, values[batch], slopes[batch],
                )  # fmt: skip
        if wide:
            values = values.swapaxes(1, 2).reshape(batches * LANES, observables)[:points]
            slopes = slopes.swapaxes(1, 2).reshape(batches * LANES, slopes.shape[1])[:points]
        return values, slopes.reshape(points, observables, count * gradient)
