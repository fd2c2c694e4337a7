"""Estimating the error of a network's values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obppp_plugins._routes.network.program import STATE, Outcome
from obppp_plugins._types import Array, Floats


class Errors(NamedTuple):
    """For each observable, the parts of its estimated error.

    Attributes:
        cuts: what a larger bond would lessen.
        loops: what it would not.
        settled: whether the runs show convergence.
    """

    cuts: Floats
    loops: Floats
    settled: Array

    @property
    def stds(self) -> Floats:
        """The whole estimate."""
        return np.hypot(self.cuts, self.loops)


def estimated(runs: Sequence[Outcome], scales: Floats) -> Errors:
    """Return the errors of the last of some runs of one form, whose bonds rise."""
    main, *coarser = runs[::-1]
    state = main.settings.form == STATE
    cuts = (5 * main.dropped if state else 0.7 * np.sqrt(main.dropped * scales)) ** 2
    for weight, other in zip((0.6, 0.2), coarser, strict=False):
        left = np.minimum(1.0, main.dropped / np.maximum(other.dropped, 1e-300)) ** 0.5
        cuts += (weight * (other.values - main.values) * left / np.maximum(1 - left, 0.4)) ** 2
    settled = (main.dropped < 0.05 * scales) & (bool(coarser) | (main.dropped < 1e-10 * scales))
    return Errors(np.sqrt(cuts), np.hypot(0.2 * main.loops, main.unread) + 1e-12 * scales, settled)
