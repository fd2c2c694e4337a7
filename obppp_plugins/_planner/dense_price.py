"""Whether the dense route runs a plan on a state vector or on an operator, and what that costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import DAMP, MIX, TRANSFER
from obppp_plugins._kernels.layout import ANGLE, CHANGES, FIRST, KIND, LAYER, RANK, READS, X_BITS
from obppp_plugins._planner import costs
from obppp_plugins._planner.dense_channels import Kraus, kraus_operators, overlaps, projector_weight
from obppp_plugins._types import Floats, Ints

_MOST_RANK = 200  # keeps prices finite
_MOST_BITS = 40  # no machine holds more, so it does not matter which way they are counted


class DensePrice(NamedTuple):
    """The dense route's cost for one plan. One run serves every sum on it.

    Attributes:
        unitary: whether it runs on a state vector, with extra qubits for any channels.
        entries: the number of floats in its array, at most.
        work: the work of one run, in the units of `Plan.work`.
        channels: on a state vector, the Kraus operators of each step that is a channel.
    """

    unitary: bool
    entries: float
    work: float
    channels: dict[int, Kraus]


def dense_price(
    steps: Ints,
    numbers: Floats,
    num_words: int,
    components: int,
    measured_layer: int,
    rows: Ints | None = None,
    signs: Ints | None = None,
) -> DensePrice:
    """Return the cost of a plan with these fields, from a mixture of this many vectors."""
    if rows is None or signs is None:  # without its Paulis, assume the worst of them
        rows, signs = 8 * np.arange(2 * (steps[-1, FIRST] + steps[0, FIRST] + 1)).reshape(-1, 2), steps[:, 0]
    kind, ranks = steps[:, KIND], np.minimum(steps[:, RANK], _MOST_RANK)
    rank, keys, rotates = int(ranks[0]), rows[:, 0], steps[:, ANGLE] >= 0
    is_channel = (kind == TRANSFER) | (kind == DAMP) | (kind == MIX)
    runs = rotates | is_channel
    for step in np.flatnonzero((kind == TRANSFER) & (steps[:, LAYER] == measured_layer)):
        is_channel[step] = not projector_weight(steps[step], numbers)
    channels = np.flatnonzero(is_channel).tolist()

    operator = None
    if channels:
        changes = np.where(kind == MIX, steps[:, READS], steps[:, CHANGES])
        weights = np.where(changes > 3, costs.DENSE_MOVE * changes, costs.DENSE_OPERATOR_GATE)
        work = float(np.exp2(2 * np.maximum(ranks, 3)) @ (weights * runs)) + costs.DENSE_GATE * runs.sum()
        operator = DensePrice(False, 4.0**rank, float(work), {})
        if len(channels) >= min(rank, _MOST_BITS - rank) or rows.shape[1] > 1:
            return operator

    found, extra = {}, np.zeros(len(steps), np.int64)
    for step in channels:
        if (kraus := kraus_operators(steps[step], keys, signs, numbers)) is None:
            assert operator is not None
            return operator
        found[step] = kraus
        extra[: step + 1] += kraus.qubits
    real = not channels and overlaps(keys[steps[rotates, FIRST]]).all()
    sizes = np.exp2(np.maximum(ranks + extra + (not real), 6))
    # A rotation joins its neighbours' matrix at little cost, unless it flips something else than they do.
    flips = keys[steps[runs, FIRST]] & X_BITS
    fresh = flips != 0
    for back in range(1, 4):
        fresh[back:] &= flips[back:] != flips[:-back]
    work = sizes[runs] @ np.where(fresh | is_channel[runs], costs.DENSE_FLIP, costs.DENSE_PHASE)
    groups = len(np.unique(keys[:num_words] & X_BITS)) + num_words / 8
    work += costs.DENSE_GATE * (runs.sum() + num_words / 8) + costs.DENSE_WORDS * groups * sizes[0]
    entries = 2.0 ** (rank + int(extra[0]) + 1)
    state = DensePrice(True, entries, float(work) * components, found)
    return operator if operator and (operator.work < state.work or operator.entries < entries) else state
