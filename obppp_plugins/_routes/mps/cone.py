"""The operations that some words can feel, on qubits put in a line."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from obppp_plugins._ir.actions import LETTERS
from obppp_plugins._ir.observable import Word
from obppp_plugins._routes.mps.order import line_up, spans
from obppp_plugins._routes.operations import Operations
from obppp_plugins._types import Floats, Ints

_Z = LETTERS.index("Z")


class Cone(Operations):
    """Operations whose sites form a line."""

    def felt_by(self, words: Iterable[Word]) -> Cone:
        """Return the part of a whole circuit that can change these words, and only the qubits of both."""
        operations, qubits = self.light_cone(words)
        cone = Cone.taken(self, operations, qubits)
        order = line_up(len(qubits), cone.start, cone.sites)
        return replace(cone, qubits=qubits[order], sites=np.argsort(order)[cone.sites])

    def crossings(self, weights: Floats) -> Floats:
        """Return for each bond the summed weights of the operations that cross it."""
        first, last = spans(self.start, self.sites)
        count = len(self.qubits)
        return np.cumsum(np.bincount(first, weights, count) - np.bincount(last, weights, count))[:-1]

    def passes(self, operations: Ints, fans: bool) -> Floats:
        """Return how many of some far operations cross each bond. With `fans`, a fan counts once."""
        first, last = (each[operations] for each in spans(self.start, self.sites))
        if fans and len(operations):
            entry = self.start[operations]
            diagonal = (np.diff(self.start)[operations] == 2) & (self.letters[entry] == _Z)
            diagonal &= self.letters[entry + 1] == _Z
            follows = diagonal[1:] & diagonal[:-1] & ((np.diff(first) == 0) | (np.diff(last) == 0))
            starts = np.flatnonzero(np.append(True, ~follows))
            first, last = np.minimum.reduceat(first, starts), np.maximum.reduceat(last, starts)
        count = len(self.qubits)
        return np.cumsum(np.bincount(first, minlength=count) - np.bincount(last, minlength=count))[:-1] * 1.0

    def width(self) -> float:
        """Return the most qubits that meet others beyond one bond: 1 on a chain, and a side on a lattice."""
        count, last = len(self.qubits), spans(self.start, self.sites)[1]
        reach = np.arange(count)
        np.maximum.at(reach, self.sites, np.repeat(last, np.diff(self.start)))
        return float(np.cumsum(1 - np.bincount(reach, minlength=count)).max(initial=1))

    def bond_bits(self, unitary: bool, rank: int, components: int) -> Floats:
        """Return log₂ of the most that each bond can need, from a start of this rank."""
        bits = 1 if unitary else 2
        crossing = self.crossings(np.where(self.rotates, bits, np.diff(self.start) // 2 * 4.0))
        left = np.arange(1.0, len(self.qubits))
        room = np.minimum(bits * left + math.log2(components), bits * left[::-1])
        return np.minimum(crossing + math.log2(rank), room)
