"""Recording one sum as a segment of a tape."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obppp_plugins._kernels.record import DROPPED, NODES, PEAK, WORK, record
from obppp_plugins._kernels.replay import prune
from obppp_plugins._kernels.summands import POWER_BITS, SUMMAND_ROWS
from obppp_plugins._kernels.table import SCRATCH_BYTES, Scratch, make_scratch, padded
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.paths.chunks import first_terms
from obppp_plugins._routes.recordings import Segment
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._types import Floats, Ints

_NODE_BYTES = 100  # at the worst moment, while the nodes are being pruned
_KEPT_BYTES = 1 << 25
_NO_SAMPLES = np.zeros((0, 0, 2))


@dataclass(frozen=True)
class RecordJob:
    """One sum to record.

    Attributes:
        most_nodes: the budget, before pruning.
        samples: (cos, sin) for each angle and each sample point. Only cuts by size need any.
    """

    plan: Plan
    coefficients: Floats
    cuts: Cuts
    most_nodes: float
    samples: Floats | None = None


class Recording(NamedTuple):
    """A segment, whether nothing was left out of it, and the terms and nodes that recording it took.

    Attributes:
        values: the sum's value at each sample point.
    """

    segment: Segment
    exact: bool
    peak: int
    nodes: int
    values: Floats


def try_recording(job: RecordJob, control: Control) -> Recording | None:
    """Record a sum, or return `None` if it is over its budget or the request's memory."""
    return control.attempt(lambda: record_sum(job, control))


def record_sum(job: RecordJob, control: Control) -> Recording:
    """Record a sum.

    Raises:
        OverBudget: if it needs more nodes than it may have.
        OutOfMemory: if it does not fit.
    """
    plan, cuts = job.plan, job.cuts
    if plan.noise_layers >> POWER_BITS:
        raise OverBudget
    samples = _NO_SAMPLES if job.samples is None else job.samples
    first = first_terms(plan, job.coefficients)
    key_rows, terms = len(first.keys), first.terms
    space = _Space(
        plan.rows.shape[1], key_rows + 1 + SUMMAND_ROWS + samples.shape[1], job.most_nodes, control
    )
    space.make_room(0, 1, 2 * terms)
    space.table[:key_rows, :terms] = first.keys
    space.table[key_rows + 1 : key_rows + SUMMAND_ROWS, :terms] = 0
    space.table[key_rows + SUMMAND_ROWS :, :terms] = first.array[-1, :terms]

    log, limits = np.array([1, 0, 0, 0]), cuts.limits(cuts.max_terms)
    step, fresh, numbers = 0, True, plan.numbers if cuts.min_coefficient else plan.kernel_numbers
    while step < len(plan.steps):
        step, terms, room = record(
            space.table, terms, fresh, plan.steps, step, plan.rows, plan.signs, numbers, samples,
            cuts.min_coefficient, limits, space.scratch, space.nodes, log,
        )  # fmt: skip
        control.check()
        if log[NODES] > job.most_nodes or log[WORK] > 100 * job.most_nodes * (1 + samples.shape[1]):
            raise OverBudget
        fresh = space.make_room(terms, int(log[NODES]), room)
        if terms > cuts.max_terms:
            sizes = np.abs(space.table[key_rows + 1 + SUMMAND_ROWS :, :terms].view(np.float64)).max(axis=0)
            kept = np.sort(np.argpartition(-sizes, cuts.max_terms)[: cuts.max_terms])
            space.table[:, : len(kept)] = space.table[:, kept]
            terms, fresh, log[DROPPED] = len(kept), True, 1

    count = int(log[NODES])
    scale = (
        plan.start.expectations(space.table[: plan.rows.shape[1], :terms]) if plan.start else np.ones(terms)
    )
    values = space.table[key_rows + 1 + SUMMAND_ROWS :, :terms].view(np.float64) @ scale
    outputs = np.flatnonzero(scale)
    space.make_room(terms, count, len(outputs))
    space.nodes[count : count + len(outputs)] = 0
    space.nodes[count : count + len(outputs), :SUMMAND_ROWS] = space.table[
        key_rows + 1 : key_rows + 1 + SUMMAND_ROWS, outputs
    ].T
    nodes, factors = prune(space.nodes, count + len(outputs), len(outputs))
    space.hand_back()
    return Recording(Segment(nodes, factors, scale[outputs]), not log[DROPPED], int(log[PEAK]), count, values)


class _Space:
    """The recorder's table and nodes, which grow on demand."""

    table: Ints
    scratch: Scratch
    nodes: Ints

    def __init__(self, limbs: int, rows: int, most_nodes: float, control: Control) -> None:
        self._limbs, self._rows, self._most_nodes, self._control = limbs, rows, most_nodes, control
        self.table, self.scratch, self.nodes = control.borrow(("recorder", limbs, rows)) or (
            np.empty((rows, 192), np.int64),
            make_scratch(limbs, 192),
            np.empty((256, 2 * SUMMAND_ROWS), np.int64),
        )

    def make_room(self, terms: int, nodes: int, room: int) -> bool:
        """Make room for this many terms, and as many more nodes; return whether the table moved."""
        if room < self.table.shape[1] and nodes + room < len(self.nodes):
            return False
        if room > 2 * self._most_nodes + 1000:
            raise OverBudget
        width = self.table.shape[1] if room < self.table.shape[1] else padded(room * (4 if room < 1e5 else 2))
        spare_bytes = self._control.memory - width * (12 * self._rows + SCRATCH_BYTES)
        if (nodes + room) * _NODE_BYTES > max(spare_bytes, 1 << 16):
            raise OutOfMemory
        if nodes + room >= len(self.nodes):
            # Pages that are never written cost nothing, so large steps are free and save copying.
            length = min(8 * (nodes + room), max(nodes + room + 1, spare_bytes // _NODE_BYTES), 1 << 31)
            if length <= nodes + room:
                raise OutOfMemory
            old, self.nodes = self.nodes, np.empty((length, 2 * SUMMAND_ROWS), np.int64)
            self.nodes[:nodes] = old[:nodes]
        if width == self.table.shape[1]:
            return False
        old, self.table = self.table, np.empty((self._rows, width), np.int64)
        self.table[:, :terms] = old[:, :terms]
        self.scratch = make_scratch(self._limbs, width)
        return True

    def hand_back(self) -> None:
        """Offer the arrays to the next recording, unless they are large."""
        if self.table.nbytes + self.nodes.nbytes // 4 < min(_KEPT_BYTES, self._control.memory // 16):
            self._control.hand_back(
                ("recorder", self._limbs, self._rows), (self.table, self.scratch, self.nodes)
            )
