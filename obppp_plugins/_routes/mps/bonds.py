"""Estimating the error of a value from a matrix product, by runs at smaller bonds.

A dropped part changes the value in two ways: through its overlap with the kept part, which goes with the
root of its weight and has a random sign, and by its absence, which goes with its weight and has one sign.
So the moves between runs are scaled down by a power between the two, and each way also sets a floor, which
holds where the value sits still by chance or because the signal is lost.

The constants are for the narrowest bars that benchmarks/calibration.py finds to cover 99% of the errors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._routes.cuts import Outcome

_POWER = 0.75
_MOVE_WEIGHTS = 0.6, 0.25  # of the nearest coarser run, and of the one before it
COMPARED_BONDS = len(_MOVE_WEIGHTS)
"""How many coarser runs an estimate rests on."""
_LEAST_GAIN = 0.25  # a run is taken to have removed at least this share of a coarser one's error
_WEIGHT_WORTH = 0.9
_STATE_WORTH = 0.01  # of the root of the weight; small, since a local observable seldom joins the two parts
_OPERATOR_WORTH = 0.25
_THRESHOLD_WORTH = 0.7  # a uniform chain drops the same amplitude at every bond and step, and those add up
_MOST_LOST = 0.3  # the share of the weight, or of the value's size, beyond which runs agree by seeing nothing
_COARSER = 1.5  # a run is evidence for another only if it lost this many times as much
_NEGLIGIBLE = 1e-20  # a lost share that needs no other run as evidence


def read_bonds(
    main: Outcome,
    coarser: Sequence[Outcome],
    norm_squared: float,
    on_states: bool = False,
    threshold: float = 0.0,
) -> tuple[float, bool]:
    """Return (the estimated error of a run, whether the runs before it, nearest first, show convergence).

    `norm_squared` is the observable's Σ coefficient², and `on_states` says that only states were cut.
    `threshold` is the run's `min_singular` times the observable's scale.
    """
    lost, norm = main.lost_squares, math.sqrt(norm_squared)
    if not main.lost:
        return 0.0, True
    moves = []
    for weight, other in zip(_MOVE_WEIGHTS, [*coarser, *coarser], strict=False):
        left = min(1.0, lost / other.lost_squares) ** _POWER if other.lost_squares else 1.0
        moves.append(weight * (other.value - main.value) * left / max(1 - left, _LEAST_GAIN))
    overlap = (_STATE_WORTH if on_states else _OPERATOR_WORTH) * math.sqrt(lost)
    floors = overlap, _WEIGHT_WORTH * lost / norm, _THRESHOLD_WORTH * threshold, main.silent / 2
    std = min(math.hypot(*moves, *floors), main.lost)
    compared = lost < _NEGLIGIBLE * norm_squared or any(
        each.lost_squares > _COARSER * lost for each in coarser
    )
    return std, compared and max(lost / norm_squared, main.silent / norm) < _MOST_LOST
