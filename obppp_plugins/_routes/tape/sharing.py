"""Recording each distinct sum once: sums on one plan whose coefficients are proportional are alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from obppp_plugins._routes.tape.recorder import Recording, RecordJob


def record_shared(
    tasks: Sequence[RecordJob], record: Callable[[list[RecordJob]], Sequence[Recording | None]]
) -> list[tuple[Recording | None, float]]:
    """Return, for each sum, what `record` gave for one alike, and the factor that turns it into this one.

    Cuts by size depend on the coefficients and the sample points, so under them only equal sums are alike.
    """
    distinct: dict[object, RecordJob] = {}
    found = []
    for task in tasks:
        row = task.coefficients
        factor = float(row[np.abs(row).argmax()]) if task.cuts.linear else 1.0
        samples = b"" if task.samples is None else task.samples.tobytes()
        key = task.plan, (row / factor).tobytes(), samples
        if key not in distinct:
            distinct[key] = replace(task, coefficients=row / factor)
        found.append((key, factor))
    recordings = dict(zip(distinct, record(list(distinct.values())), strict=True))
    return [(recordings[key], factor) for key, factor in found]
