"""Recording each distinct sum once: sums on one plan whose coefficients are proportional are alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.recordings import Instance
from obppp_plugins._routes.tape.recorder import Recording, RecordJob
from obppp_plugins._types import Floats

_NO_CUTS = Cuts()


class Recorded(NamedTuple):
    """An instance for each sum that was recorded, and the parts with the other sums.

    Attributes:
        exact: whether nothing was left out of any instance.
        peak: the most terms that a recording held.
        nodes: those that recording took, before pruning.
    """

    instances: list[Instance]
    refused: list[Part]
    exact: bool
    peak: int
    nodes: int = 0


def record_parts(
    parts: Sequence[Part],
    record: Callable[[list[RecordJob]], Sequence[Recording | None]],
    cuts: Cuts = _NO_CUTS,
    samples: Floats | None = None,
) -> Recorded:
    """Let `record` record or refuse one of each kind of sum; its jobs come without a budget.

    Args:
        samples: for cuts by size, (cos, sin) by the circuit's angle and sample point. Such cuts depend on
            the coefficients and the samples, so under them only equal sums are alike.
    """
    jobs: dict[object, RecordJob] = {}
    found = []
    for part in parts:
        own = None if samples is None else samples[part.angles]
        for row in part.coefficients():
            factor = float(row[np.abs(row).argmax()]) if own is None else 1.0
            key = part.plan, (row / factor).tobytes(), b"" if own is None else own.tobytes()
            if key not in jobs:
                jobs[key] = RecordJob(part.plan, row / factor, cuts, math.inf, own)
            found.append((key, factor))
    recordings = dict(zip(jobs, record(list(jobs.values())), strict=True))

    instances, refused, places = [], [], iter(found)
    for part in parts:
        left = {}
        for (text, uses), (key, factor) in zip(part.sums.items(), places, strict=False):
            if recording := recordings[key]:
                instances.append(Instance(recording.segment, part.angles, [(k, s * factor) for k, s in uses]))
            else:
                left[text] = uses
        if left:
            refused.append(replace(part, sums=left))
    made = [each for each in recordings.values() if each]
    exact, peak = all(each.exact for each in made), max((each.peak for each in made), default=0)
    return Recorded(instances, refused, exact, peak, sum(each.nodes for each in made))
