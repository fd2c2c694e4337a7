"""Putting qubits in a line so that few operations cross each bond."""

from __future__ import annotations

import heapq

import numpy as np

from obppp_plugins._types import Ints

_NEAR = 2  # an operation that spans more bonds than this costs passes of its own
_SMOOTHINGS = 8  # each moves a qubit by a few sites at most


def spans(start: Ints, sites: Ints) -> tuple[Ints, Ints]:
    """Return the first and the last site of each operation."""
    if not len(sites):
        return sites, sites
    return np.minimum.reduceat(sites, start[:-1]), np.maximum.reduceat(sites, start[:-1])


def line_up(count: int, start: Ints, qubits: Ints) -> Ints:
    """Return the qubit for each site: the best of the given order and of a few searches."""
    first, last = spans(start, qubits)
    if (last - first < np.diff(start)).all():
        return np.arange(count)
    inner = np.ones(len(qubits), bool)
    inner[start[1:] - 1] = False
    left = np.flatnonzero(inner)
    pairs, repeats = np.unique(qubits[left] * count + qubits[left + 1], return_counts=True)
    neighbours: list[dict[int, int]] = [{} for _ in range(count)]
    for pair, repeat in zip(pairs.tolist(), repeats.tolist(), strict=True):
        a, b = divmod(pair, count)
        neighbours[a][b] = neighbours[b][a] = neighbours[a].get(b, 0) + repeat

    by_breadth: dict[int, None] = {}
    greedy: list[int] = []
    for qubit in range(count):
        if qubit not in by_breadth:
            end = _by_breadth(neighbours, _by_breadth(neighbours, qubit)[-1])[-1]
            by_breadth |= dict.fromkeys(_by_breadth(neighbours, end))
            greedy += _by_least_cut(neighbours, end)
    orders = [np.arange(count), np.array(list(by_breadth)), np.array(greedy)]
    orders += [_smoothed(order, *np.divmod(pairs, count)) for order in orders[1:]]
    return min(orders, key=lambda order: _cost(count, start, np.argsort(order)[qubits]))


def _cost(count: int, start: Ints, sites: Ints) -> float:
    """Return a rough cost: a bond grows with what crosses it, and a far operation passes it twice more."""
    first, last = spans(start, sites)
    far = (last - first > _NEAR).astype(float)
    crossing = np.cumsum(np.bincount(first, minlength=count) - np.bincount(last, minlength=count))
    far_crossing = np.cumsum(np.bincount(first, far, count) - np.bincount(last, far, count))
    return float(np.sum(crossing.astype(float) ** 4 * (crossing + 2 * far_crossing)))


def _smoothed(order: Ints, one: Ints, other: Ints) -> Ints:
    """Move each qubit towards those that it is coupled to. That draws in what a search leaves for its end."""
    qubits, partners = np.append(one, other), np.append(other, one)
    places, degrees = np.argsort(order).astype(float), np.bincount(qubits, minlength=len(order))
    for _ in range(_SMOOTHINGS):
        places = (places + np.bincount(qubits, places[partners], len(order))) / (1 + degrees)
        places = np.argsort(np.argsort(places, kind="stable")).astype(float)
    return np.argsort(places)


def _by_breadth(neighbours: list[dict[int, int]], root: int) -> list[int]:
    """Return the Cuthill-McKee order of the root's component, which folds a ring in two."""
    order, seen = [root], {root}
    for qubit in order:
        new = sorted(neighbours[qubit].keys() - seen, key=lambda each: (len(neighbours[each]), each))
        order += new
        seen.update(new)
    return order


def _by_least_cut(neighbours: list[dict[int, int]], root: int) -> list[int]:
    """Return the root's component, taking each time the qubit that adds least to the cut."""
    order: dict[int, None] = {}
    added: dict[int, int] = {}
    waiting = [(0, 0, root)]
    while waiting:
        qubit = heapq.heappop(waiting)[2]
        if qubit in order:
            continue
        order[qubit] = None
        for other, weight in neighbours[qubit].items():
            if other not in order:
                if other not in added:
                    added[other] = sum(neighbours[other].values())
                added[other] -= 2 * weight
                heapq.heappush(waiting, (added[other], len(order), other))
    return list(order)
