"""Recording parts for a surrogate: exactly as far as a budget allows, or all of them under cuts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.tape.recorder import Recording, RecordJob, record_sum, try_recording
from obppp_plugins._routes.tape.sharing import Recorded, record_parts
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._types import Floats

_SPARE = 40  # a sum may take this fraction of a budget however many share it, since most are far smaller


def record_exactly(parts: Sequence[Part], nodes: float, control: Control) -> Recorded:
    """Record the sums that fit their share of the nodes, and refuse the others."""

    def record(jobs: list[RecordJob]) -> list[Recording | None]:
        most = nodes / min(max(1, len(jobs)), _SPARE)
        return control.spread(try_recording, [replace(job, most_nodes=most) for job in jobs])

    recorded = record_parts(parts, record)
    control.release()
    return recorded


def record_under(
    cuts: Cuts, parts: Sequence[Part], samples: Floats | None, nodes: float, control: Control
) -> Recorded:
    """Record every sum, in batches, so that the finished segments count against the memory too.

    Raises:
        OverBudget: if they take more than the nodes between them.
        OutOfMemory: if they do not fit.
    """

    def record(jobs: list[RecordJob]) -> list[Recording]:
        done: list[Recording] = []
        size = 8 * control.threads if control.executor is None else len(jobs)
        for start in range(0, len(jobs), max(1, size)):
            left, batch = nodes - sum(each.nodes for each in done), jobs[start : start + size]
            share = left / math.sqrt(len(batch))  # the sums differ in size
            done += control.spread(record_sum, [replace(job, most_nodes=share) for job in batch])
            held = sum(each.segment.nodes.nbytes + each.segment.factors.nbytes for each in done)
            if 3 * held > max(memory, 1 << 16):  # joining the segments copies them
                raise OutOfMemory
            if sum(each.nodes for each in done) > nodes:
                raise OverBudget
            control.memory = memory - held
        return done

    memory = control.memory
    try:
        return record_parts(parts, record, cuts, samples)
    finally:
        control.memory = memory
        control.release()
