"""Replaying a large segment that runs many times: its instances and points all count as one batch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from obppp_plugins._kernels.lanes import LANES
from obppp_plugins._kernels.packed import pack, replay_packed
from obppp_plugins._routes.tape.tape import (
    NODES_PER_TASK,
    Instance,
    damped,
    lanes_fit,
    replay_space,
    split_factors,
    trig_table,
)
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats

_LEAST_NODES = 30_000  # a smaller segment stays in the cache as it is
_LEAST_WORK = 4_000_000  # nodes over all runs; below this, packing costs more than it saves


class Repeats:
    """The instances of one segment."""

    def __init__(self, instances: Sequence[Instance], damping: tuple[float, float, float]) -> None:
        nodes, factors, output_scale = instances[0].segment
        self._rows, self._slots = pack(nodes, len(output_scale))
        trig, powers, constants = split_factors(factors)
        self._factors = trig, damped(constants, powers, damping), output_scale
        self._angles = np.array([each.angles for each in instances])
        uses = np.array([(index, *use) for index, each in enumerate(instances) for use in each.uses])
        (self._instance, self._observable), self._scale = uses[:, :2].astype(np.int64).T, uses[:, 2]
        self.nbytes = sum(each.nbytes for each in (self._rows, *self._factors, self._angles, uses, uses))

    def add_to(self, values: Floats, angles: Floats, control: Control) -> None:
        """Add the instances to the observables' values, for each row of the circuit's angles."""
        entries, results = self._slots + len(self._factors[0]), np.empty((len(angles), len(self._angles)))
        lanes = (LANES,) if lanes_fit(entries, control) else ()
        width = LANES if lanes else 1
        share = max(1, NODES_PER_TASK // (1 + len(self._rows))) * width

        def run(start: int) -> None:
            count = min(share, results.size - start)
            runs = np.resize(np.arange(start, start + count), (-(-count // width), *lanes))
            point, instance = np.divmod(runs, len(self._angles))
            own = np.moveaxis(angles[point[..., None], self._angles[instance]], -1, 1)
            trig, sums = trig_table(own).reshape(-1, *lanes), np.zeros(runs.shape)
            with replay_space(entries, lanes, control) as work:
                replay_packed(self._rows, self._slots, *self._factors, trig, work, sums)
            results.flat[start : start + count] = sums.flat[:count]

        control.map(run, range(0, results.size, share))
        for row, own in zip(values, results, strict=True):
            np.add.at(row, self._observable, self._scale * own[self._instance])


def split_repeats(
    instances: Sequence[Instance], points: int, damping: tuple[float, float, float]
) -> tuple[list[Repeats], list[Instance]]:
    """Return (the instances that gain from being packed if run at about this many points, the others)."""
    by_segment: dict[int, list[Instance]] = {}
    for instance in instances:
        by_segment.setdefault(id(instance.segment), []).append(instance)
    repeats, others = [], []
    for alike in by_segment.values():
        nodes, runs = len(alike[0].segment.nodes), len(alike) * points
        if runs >= LANES and runs * nodes >= _LEAST_WORK and (points < LANES or nodes >= _LEAST_NODES):
            repeats.append(Repeats(alike, damping))
        else:
            others += alike
    return repeats, others
