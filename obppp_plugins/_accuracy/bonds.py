"""Estimating the error of a value from a matrix product, by runs at smaller bonds."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._routes.cuts import Outcome


def read_bonds(main: Outcome, coarser: Sequence[Outcome], norm_squared: float) -> tuple[float, bool]:
    """Return (the estimated error of a run, whether the runs before it, nearest first, show convergence)."""
    lost = main.lost_squares
    if not lost:
        return main.lost, True
    others = [each for each in coarser if each.lost_squares > 1.5 * lost][:2]
    moves = [abs(each.value - main.value) * (lost / each.lost_squares) ** 0.6 for each in others]
    std = math.hypot(*moves, lost / math.sqrt(norm_squared))
    return min(std, main.lost), len(others) == 2 and lost < 0.3 * norm_squared
