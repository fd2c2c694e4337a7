"""Reading words off an evolved network."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from obppp_plugins._ir.observable import Word
from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._routes.network.graph import graph_of
from obppp_plugins._routes.network.loops import Ring
from obppp_plugins._routes.network.messages import Arrow, Messages
from obppp_plugins._routes.network.tensors import Network
from obppp_plugins._types import Array

Tree = dict[int, int]
"""Each qubit's parent, parents first; the root is its own."""


class WordValue(NamedTuple):
    """A word's value, and what speaks for its error. It may also hold arrays, with an entry for each word.

    Attributes:
        plain: the value without the loops' terms.
        loops: the sizes of those terms, summed.
        doubt: their errors for want of vectors, summed.
        strength: about the most that those loops could add to any word there.
        longer: about what loops of the next length could add, to judge by the strength of these.
        unread: how large the terms may be that could not be read: 1 if the letters enclose several loops.
    """

    value: Any
    plain: Any
    loops: Any = 0.0
    doubt: Any = 0.0
    strength: Any = 0.0
    longer: Any = 0.0
    unread: Any = 0.0


class _Term(NamedTuple):
    """What one loop adds to a word."""

    value: float
    doubt: float
    strength: float
    length: int

    @property
    def longer(self) -> float:
        """Two loops side by side make one that is half as long again, which counts most if they are short."""
        return min(self.strength, 1.0) ** 1.5 * (4 / self.length) ** 3


def settled_messages(network: Network, tolerance: float, meter: Meter) -> Messages:
    """Return a network's messages, at rest and normalised."""
    messages = Messages(network, meter)
    moved = set(network.legs)
    if network.form.layers == 2:  # a unitary leaves a state's messages as they are, and only cuts move them
        moved = {qubit for bond, share in network.dropped.items() if share > tolerance for qubit in bond}
    messages.settle(moved, tolerance)
    messages.normalise()
    return messages


class Readout:
    """The values of words on one network.

    Args:
        tolerance: how far messages may be from rest, and the size below which a loop is left out.
        accuracy: how closely a loop's term is wanted.
    """

    def __init__(self, network: Network, tolerance: float, accuracy: float, meter: Meter) -> None:
        self.network, self.graph = network, graph_of(tuple(sorted(network.values)))
        self._tolerance = tolerance
        self._messages = messages = settled_messages(network, tolerance, meter)
        self._norms = _Norms(messages)
        self._rings = [Ring(loop, messages, self._norms, accuracy) for loop in self.graph.loops]
        self._bent = self._bent_by_loops()
        self._bent_norms: dict[tuple[int, ...], float] = {}
        self._trees: dict[tuple[int, ...], Tree] = {}

    def _bent_by_loops(self) -> Messages | None:
        """Return the messages once each loop has added its part to those that leave it, if any does."""
        sources: dict[Arrow, Array] = {}
        for ring in self._rings:
            for place in range(len(ring.loop)):
                if ring.strength(place, 1) > self._tolerance:
                    for arrow, source in ring.sources(place).items():
                        sources[arrow] = sources.get(arrow, 0) + source
        if not sources:
            return None
        bent = self._messages.copy()
        bent.settle({qubit for qubit, _ in sources}, self._tolerance, sources)
        return bent

    def read(self, word: Word) -> WordValue:
        """Return a word's value: the product of those of its letters on each component of the graph."""
        parts: dict[int, dict[int, str]] = {}
        for qubit, letter in word:
            parts.setdefault(self.graph.component.get(qubit, qubit), {})[qubit] = letter
        values, plains, *signs = zip(*map(self._read_joined, parts.values()), strict=True)
        return WordValue(math.prod(values), math.prod(plains), *map(sum, signs))

    def _read_joined(self, letters: dict[int, str]) -> WordValue:
        qubits = tuple(letters)
        tree = self._trees.get(qubits) or self._trees.setdefault(qubits, self.graph.tree(qubits))
        plain, sent = _along_tree(self._messages, self._norms, tree, letters)
        terms, unread = self._loop_terms(tree, letters, sent, plain)
        added = [term.value for term in terms]
        if self._bent:
            if qubits not in self._bent_norms:
                self._bent_norms[qubits] = _along_tree(self._bent, self._norms, tree, {})[0]
            added.append(
                _along_tree(self._bent, self._norms, tree, letters)[0] / self._bent_norms[qubits] - plain
            )
        for messages in filter(None, (self._messages, self._bent)):
            unread += sum([messages.unsettled.get(qubit, 0.0) for qubit in tree])
        return WordValue(
            plain + sum(added),
            plain,
            loops=sum(map(abs, added)),
            doubt=sum([term.doubt for term in terms]),
            strength=math.hypot(*[term.strength for term in terms]),
            longer=math.hypot(*[term.longer for term in terms]),
            unread=unread,
        )

    def _loop_terms(
        self, tree: Tree, letters: Mapping[int, str], sent: dict[Arrow, Array], plain: float
    ) -> tuple[list[_Term], float]:
        """Return the terms of the loops that meet a word's tree, and what could not be read."""
        met: dict[int, list[int]] = {}
        for qubit in tree:
            for index, place in self.graph.places.get(qubit, ()):
                met.setdefault(index, []).append(place)
        terms, unread, both_ways = [], 0.0, False
        for index, places in met.items():
            ring = self._rings[index]
            loop, count = ring.loop, len(places)
            firsts = [
                place
                for place in places
                if tree[loop[place]] != loop[place - 1] and tree.get(loop[place - 1]) != loop[place]
            ]
            if len(firsts) > 1:  # with the tree it closes several loops, which may count only together
                unread = 1.0
                continue
            term = _Term(0.0, 0.0, ring.strength(firsts[0], count), len(loop))
            if term.strength > self._tolerance:
                if not both_ways:
                    _send_from_root(self._messages, self._norms, tree, letters, sent)
                    both_ways = True
                stretch = [(firsts[0] + step) % len(loop) for step in range(count)]
                corners = [ring.corner(place, letters.get(loop[place], "I"), sent) for place in stretch]
                value = (ring.term(firsts[0], corners) - plain * ring.weight) / (1 + ring.weight)
                term = term._replace(value=value, doubt=ring.doubt(firsts[0], count))
            terms.append(term)
        neighbours = self.graph.neighbours
        inner = sum([other in tree for qubit in tree for other in neighbours.get(qubit, ())]) // 2
        return terms, 1.0 if inner > len(tree) else unread


class _Norms(dict[int, float]):
    """The value of the identity on each qubit, found when it is first asked for."""

    def __init__(self, messages: Messages) -> None:
        self._messages = messages

    def __missing__(self, qubit: int) -> float:
        return self.setdefault(qubit, self._messages.value(qubit, "I"))


def _along_tree(
    messages: Messages, norms: Mapping[int, float], tree: Tree, letters: Mapping[int, str]
) -> tuple[float, dict[Arrow, Array]]:
    """Return the value of a tree with these letters inside the messages, and what it sends to its root."""
    sent: dict[Arrow, Array] = {}
    for qubit, parent in reversed(tree.items()):
        if qubit != parent:
            sent[qubit, parent] = (
                messages.message((qubit, parent), letters.get(qubit, "I"), sent) / norms[qubit]
            )
    return messages.value(qubit, letters.get(qubit, "I"), sent) / norms[qubit], sent


def _send_from_root(
    messages: Messages,
    norms: Mapping[int, float],
    tree: Tree,
    letters: Mapping[int, str],
    sent: dict[Arrow, Array],
) -> None:
    for qubit, parent in tree.items():
        if qubit != parent:
            sent[parent, qubit] = (
                messages.message((parent, qubit), letters.get(parent, "I"), sent) / norms[parent]
            )
