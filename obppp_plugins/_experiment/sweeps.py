"""Running the kernel of the sources under finer and finer cutoffs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.channels import MAX_TABLE_READS
from obppp_plugins._ir.states import SparseState
from obppp_plugins._kernels import sources as kernel
from obppp_plugins._planner.start import Start
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.deadline import OutOfTime
from obppp_plugins._types import Floats

# benchmarks/prediction.py measures these. More links, slots or work narrow the bars of a deep circuit.
_MOST_LINKS = 20_000_000
_MOST_SLOTS = 2_000_000
_MOST_WORK = 1_500_000_000  # of one sweep, in about nanoseconds
_QUICK_WORK = 30_000_000  # a sweep that takes less is refined even if its bars are narrow, towards exactness
_FIRST_CUTOFF, _FINER = 0.03, 5.0  # of the largest coefficient; from one sweep to the next

_WORK_AT_ONCE = 50_000_000
_LINK_BYTES = 32


class Sweep(NamedTuple):
    """For each source its sum and the variance of that, and the variance of the ideal value.

    Attributes:
        load: the largest share that it took of any of the limits.
        is_quick: whether the next sweep is too cheap to leave out.
    """

    sums: Floats
    variances: Floats
    ideal_variance: float
    load: float
    is_quick: bool
    exact: bool


def finer_sweeps(
    program: kernel.Program, count: int, state: SparseState | None, control: Control
) -> Iterator[Sweep]:
    """Yield sweeps for so many sources, until one is exact or the next would pass a limit, of time too."""
    cutoff, load = _FIRST_CUTOFF, 0.0
    with suppress(OutOfTime):
        while found := _sweep(program, count, state, cutoff, control):
            yield found
            growth, load = found.load / load if load else _FINER, found.load
            if found.exact or load * growth**0.5 > 1:
                return
            # A sum that has stopped growing is nearly whole. One that would not fit gets half a step.
            cutoff /= (
                _FINER**3 if growth < 1.5 and load < 0.2 else _FINER if load * growth < 1 else _FINER**0.5
            )


def _sweep(
    program: kernel.Program, count: int, state: SparseState | None, cutoff: float, control: Control
) -> Sweep | None:
    """Return the sums under one cutoff, unless that takes too much memory or work."""
    limbs = program.paulis.shape[1]
    links = min(_MOST_LINKS, control.memory // (2 * _LINK_BYTES)) + 1
    blocks = max(4, min(_MOST_SLOTS, control.memory // (2 * (16 * limbs + 120))) // 64)
    slots = 64 * blocks
    terms = kernel.Terms(
        rows=np.zeros((slots + 1, limbs), np.int64),
        columns=np.zeros((blocks, 64 * limbs), np.int64),
        masks=np.zeros((blocks, 2 + MAX_TABLE_READS), np.int64),
        places=np.zeros(1 << slots.bit_length() + 1, np.int32),
        node=np.zeros(slots, np.int32),
        sizes=np.zeros((slots, 2)),
        active=np.empty((4 * slots, 3), np.int32),
        before=np.empty((slots, 2)),
    )
    counters = np.zeros(kernel.COUNTERS, np.int64)
    tape = kernel.Tape(
        np.empty((links, 2), np.int32), np.empty(links), np.zeros(links + 1), np.zeros(1), counters
    )
    # The sum starts as the identity, which the last operation multiplies by the observable.
    counters[[kernel.FRONT, kernel.NODES]] = terms.node[0] = terms.sizes[0, 0] = terms.masks[0, :2] = 1
    stop = len(program.operations)
    while stop:
        control.check()
        work = int(counters[kernel.WORK]) + _WORK_AT_ONCE
        stop = kernel.sweep_back(program, terms, tape, stop, cutoff, control.options.seed, work)
        if counters[kernel.FULL] or counters[kernel.WORK] > _MOST_WORK:
            return None
    alive, values = np.flatnonzero(terms.node), np.zeros(counters[kernel.NODES])
    start = state and Start(state.component, state.bits, state.amplitude)
    values[terms.node[alive] - 1] = start.expectations(terms.rows[alive].T) if start and len(alive) else 1.0
    sums, variances = np.zeros((2, count))
    kernel.sweep_forward(tape, values, sums, variances)
    front, back, _, edges, notes, work, rounded, _ = counters.tolist()
    load = max((edges + notes) / links, (front + back) / slots, work / _MOST_WORK)
    return Sweep(sums, variances, float(tape.ideal_variance[0]), load, work < _QUICK_WORK, not rounded)
