"""Elimination over GF(2), on vectors that are the bits of Python integers."""

from __future__ import annotations

from collections.abc import Iterable


def independent(vectors: Iterable[int]) -> tuple[list[int], list[int]]:
    """Return (the places of the vectors that no earlier ones sum to, each vector's coordinates in those).

    Bit k of the coordinates says whether the k-th independent vector is part of the sum.
    """
    places: list[int] = []
    coordinates = []
    pivots: dict[int, tuple[int, int]] = {}  # by highest bit: a reduced vector, and its coordinates
    for place, vector in enumerate(vectors):
        used = 0
        while pivot := pivots.get(vector.bit_length()):
            vector, used = vector ^ pivot[0], used ^ pivot[1]
        if vector:
            pivots[vector.bit_length()] = vector, used | 1 << len(places)
            used = 1 << len(places)
            places.append(place)
        coordinates.append(used)
    return places, coordinates
