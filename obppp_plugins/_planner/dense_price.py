"""What a plan costs on the dense route."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import DAMP, MIX, TRANSFER
from obppp_plugins._kernels.layout import ANGLE, KIND, LAYER, RANK
from obppp_plugins._types import Floats, Ints

_ENTRY_COST = 0.1


class DensePrice(NamedTuple):
    """The dense route's cost for one plan.

    Attributes:
        unitary: whether a state vector runs the plan, so that one run serves every sum on it.
        entries: the number of floats in its array.
        work: the work of one run, in the units of `Plan.work`.
    """

    unitary: bool
    entries: float
    work: float


def dense_price(
    steps: Ints, numbers: Floats, num_words: int, components: int, measured_layer: int
) -> DensePrice:
    """Return the cost of a plan with these fields, from a mixture of this many vectors."""
    kind, ranks = steps[:, KIND], np.minimum(steps[:, RANK], 200)
    channels = (kind == TRANSFER) & (steps[:, LAYER] != measured_layer) | (kind == DAMP) | (kind == MIX)
    if not channels.any():
        entries = 2.0 ** (int(ranks[0]) + 1)
        passes = 2 * np.exp2(np.maximum(ranks, 5)).sum() + 2 * num_words * entries
        return DensePrice(True, entries, _ENTRY_COST * float(passes) * components)
    weights = np.where(kind == TRANSFER, 20.0, np.where(steps[:, ANGLE] < 0, 0.5, 1.0))
    work = _ENTRY_COST * float(weights @ np.exp2(2 * np.maximum(ranks, 3)))
    return DensePrice(False, 4.0 ** int(ranks[0]), work)
