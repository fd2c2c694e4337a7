"""Whether the dense route runs a plan on a state vector or on an operator, and what that costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import DAMP, MIX, TRANSFER
from obppp_plugins._kernels.layout import ANGLE, CHANGES, FIRST, KIND, LAYER, RANK, READS, X_BITS
from obppp_plugins._planner import costs
from obppp_plugins._planner.dense_channels import Kraus, kraus_operators, overlaps, projector_weight
from obppp_plugins._types import Array, Floats, Ints

_MOST_RANK = 200  # keeps prices finite
_MOST_BITS = 40  # no machine holds more, so it does not matter which way they are counted
_OPERATOR_SIZES = 4.0 ** np.maximum(np.arange(_MOST_RANK + 1), 4)  # by rank; smaller arrays are padded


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
    rows: Ints,
    signs: Ints,
    numbers: Floats,
    num_words: int,
    components: int,
    measured_layer: int,
) -> DensePrice:
    """Return the cost of a plan with these fields, from a mixture of this many vectors."""
    kind, keys, rank = steps[:, KIND], rows[:, 0], int(steps[0, RANK])
    is_channel = (kind >= DAMP) & (kind <= TRANSFER)
    runs, found = is_channel | (steps[:, ANGLE] >= 0), dict[int, Kraus]()
    if not is_channel.any():
        return _on_state(steps[runs], keys, num_words, components, rank, 0, found)
    for step in ((kind == TRANSFER) & (steps[:, LAYER] == measured_layer)).nonzero()[0]:
        is_channel[step] = not projector_weight(steps[step], numbers)
    operator, count = _on_operator(steps, runs, rank), np.count_nonzero(is_channel)
    if count and (count >= min(rank, _MOST_BITS - rank) or rows.shape[1] > 1):
        return operator
    channels, extra = is_channel.nonzero()[0].tolist(), np.zeros(len(steps), np.int64)
    for step in channels:
        if (kraus := kraus_operators(steps[step], keys, signs, numbers)) is None or extra[0] >= rank:
            return operator
        found[step] = kraus
        extra[: step + 1] += kraus.qubits
    state = _on_state(steps[runs], keys, num_words, components, rank + int(extra[0]), extra[runs], found)
    return (
        operator if channels and (operator.work < state.work or operator.entries < state.entries) else state
    )


def _on_operator(steps: Ints, runs: Array, rank: int) -> DensePrice:
    changes = steps[:, CHANGES] + steps[:, READS] * (steps[:, KIND] == MIX)
    weights = np.where(changes > 3, costs.DENSE_MOVE * changes, costs.DENSE_OPERATOR_GATE * runs)
    work = weights @ _OPERATOR_SIZES.take(steps[:, RANK], mode="clip") + 2 * costs.DENSE_GATE * len(steps)
    return DensePrice(False, 4.0 ** min(rank, _MOST_RANK), float(work) + costs.DENSE_CALL, {})


def _on_state(
    steps: Ints,
    keys: Ints,
    num_words: int,
    components: int,
    qubits: int,
    extra: Ints | int,
    channels: dict[int, Kraus],
) -> DensePrice:
    generators, entries = keys[steps[:, FIRST]], 2.0 ** (min(qubits, _MOST_RANK) + 1)
    # A rotation joins the matrix of those before it, unless its X part is new to them.
    flips = generators & X_BITS
    moving = np.flatnonzero(flips)
    flips = flips[moving]
    fresh = flips[3:] != flips[2:-1]
    fresh &= (flips[3:] != flips[1:-2]) & (flips[3:] != flips[:-3]) & (flips[3:] != flips[2:-1] ^ flips[1:-2])
    sizes = np.exp2(np.minimum(steps[:, RANK] + extra, _MOST_RANK) + 1)
    groups = len(set((keys[:num_words] & X_BITS).tolist())) + num_words / 8
    work = costs.DENSE_FLIP * (sizes[moving[3:]] @ fresh) + costs.DENSE_JOINED * sizes.sum()
    work += (costs.DENSE_WORDS * groups + costs.DENSE_MEMORY) * entries
    if not channels and overlaps(generators).all():
        work /= 2  # the state is real
    work += costs.DENSE_GATE * (len(steps) + groups) + costs.DENSE_CALL
    return DensePrice(True, entries, float(work) * components, channels)
