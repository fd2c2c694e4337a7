"""How the readings that different attempts give of one value combine."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._routes.route import Evidence, Reading


def judged(readings: Sequence[Reading]) -> Reading:
    """Return the most precise reading, checked by the others.

    One that is close and precise confirms it, and one that is far away sets a floor under its error.
    """
    best, *others = sorted(readings, key=lambda each: (each.bound > 0, each.std))
    for other in others if best.bound else ():
        distance = abs(best.value - other.value)
        confirmed = math.hypot(distance, other.std)
        if other.evidence and confirmed < best.std:
            best = best._replace(std=confirmed, evidence=max(best.evidence, Evidence.ESTIMATED))
        else:
            floor = math.sqrt(max(0.0, (distance - 2 * other.std) * (distance + 2 * other.std)))
            best = best._replace(std=min(max(best.std, floor), best.bound))
    return best
