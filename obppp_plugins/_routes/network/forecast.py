"""What a run would cost, from the graph alone: each bond is taken to grow as far as it can."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from obppp_plugins._routes.network import prices
from obppp_plugins._routes.network.graph import graph_of
from obppp_plugins._routes.network.program import STATE, Program, Settings
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Array, Floats

_SWEEPS = 4  # of the messages, and as many again once loops have bent them
_STACKS_IN_LAYER = 4
_MOST_BITS = 60.0  # of a bond; beyond it no price matters


class Price(NamedTuple):
    """The work and the bytes of a run."""

    work: float
    memory: float


class Pricing:
    """The prices of one program's runs.

    Attributes:
        graph: of all the pairs of qubits that an operation joins.
    """

    def __init__(self, program: Program, control: Control) -> None:
        course, self._ends = program.course, np.searchsorted(program.course.qubits, program.bonds)
        self.graph, self._count = graph_of(tuple(map(tuple, program.bonds.tolist()))), len(course.qubits)
        self._letters = sum(map(len, program.words)) + len(program.words)
        self._blocks, self._layers, self._operations = np.zeros(len(self._ends)), 0.0, 0.0
        keys, width = program.bonds @ [len(course.whole.qubits), 1], len(course.whole.qubits)
        for stretch, share in course.charged.items():
            blocks = program.blocks(stretch, control)
            pairs = np.sort(np.array(blocks.pairs, np.int64).reshape(-1, 2), axis=1) @ [width, 1]
            self._blocks += share * np.bincount(np.searchsorted(keys, pairs), minlength=len(keys))
            self._layers += share * (len(blocks.layers) - 1)
            self._operations += share * len(blocks.action)
        self._limits = np.minimum(program.crossings, _sides(self._ends, self._count))
        self._shared = course.sharing is not None

    def exact_bond(self, form: str) -> int:
        """Return a bond that a run on a tree never exceeds."""
        return round(2.0 ** min(_MOST_BITS, self._limits.max(initial=0) * (1 if form == STATE else 2)))

    def price(self, settings: Settings) -> Price:
        """Return about the most that a run takes."""
        dimension, layers = (2, 2) if settings.form == STATE else (4, 1)
        bits = np.minimum(self._limits * dimension / 2, min(np.log2(float(settings.bond)), _MOST_BITS))
        bonds = 2.0**bits
        sizes = dimension * 2.0 ** self._by_qubit(bits)
        others = np.sort(sizes[self._ends] / (dimension * bonds[:, None]), axis=1).T
        shape = others[1], others[0], bonds, dimension
        each = prices.block(*shape, settings.bond, not settings.least)
        # Alone, a bond takes some blocks to grow to its size, and they cost next to nothing.
        grown = self._blocks if self._shared else np.maximum(self._blocks - bits * 2 / dimension, 0.5)
        work = grown @ each + (self._blocks - grown).sum() * prices.block(1, 1, 1, dimension, 1)
        work += prices.RUN_WORK + self._layers * _STACKS_IN_LAYER * prices.STACK_WORK
        work += prices.matrices(self._blocks.sum(), self._operations, dimension)
        closings = prices.closing(sizes, self._by_qubit(bonds), layers)
        sweeps = _SWEEPS * (2 if self.graph.loops else 1) * self._by_qubit(np.ones(len(bits)))
        work += closings @ sweeps + closings.sum() / max(1, len(sizes)) * self._letters * (
            3 if self.graph.loops else 1
        )
        work += self._loops(int(bonds.max(initial=1)), float(sizes.sum() / max(1, len(sizes))), layers)
        entries = 2 * sizes.sum() + np.max(prices.block_entries(*shape, settings.bond)[1], initial=0)
        return Price(float(work), float(entries) * 8 * layers)

    def _loops(self, bond: int, size: float, layers: int) -> float:
        work, dtype = 0.0, np.dtype(complex if layers == 2 else float)
        for length, count in enumerate(np.bincount([len(loop) for loop in self.graph.loops]).tolist()):
            if count:
                vectors, passes = prices.loop_vectors(length, bond, layers), prices.LOOP_PASSES + 2
                products = passes * bond**3
                if layers == 2:
                    closed = max(2, round(size / bond**2))
                    products = min(prices.corner(bond, bond, closed, passes * (vectors or bond**2)))
                work += (
                    count
                    * length
                    * 2
                    * passes
                    * prices.product(products / passes / (2 if vectors else 1), dtype)
                )
        return work

    def _by_qubit(self, by_bond: Floats) -> Floats:
        return np.bincount(self._ends.ravel(), np.repeat(by_bond, 2), self._count).astype(float)


def _sides(ends: Array, count: int) -> Floats:
    """Return for each bond how many qubits hang on it alone; infinity if it lies on or between loops."""
    bonds: list[dict[int, int]] = [{} for _ in range(count)]
    for index, (first, second) in enumerate(ends.tolist()):
        bonds[first][second] = bonds[second][first] = index
    sides, behind = np.full(len(ends), np.inf), [1] * count
    leaves = [qubit for qubit in range(count) if len(bonds[qubit]) == 1]
    for qubit in leaves:
        for other, index in bonds[qubit].items():
            sides[index] = min(behind[qubit], count - behind[qubit])
            behind[other] += behind[qubit]
            del bonds[other][qubit]
            if len(bonds[other]) == 1:
                leaves.append(other)
    return sides
