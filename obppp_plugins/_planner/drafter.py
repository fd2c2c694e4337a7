"""Planning each distinct light cone of a circuit once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import LETTERS, TRANSFER
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Word
from obppp_plugins._noise import uncounted_letter
from obppp_plugins._planner import costs
from obppp_plugins._planner.boundaries import Boundaries
from obppp_plugins._planner.canonical import canonical
from obppp_plugins._planner.light_cone import H_WORDS, light_cones
from obppp_plugins._planner.qubit_reuse import narrowed
from obppp_plugins._planner.search import Draft, Ordering
from obppp_plugins._planner.tables import CircuitTables, tabulate
from obppp_plugins._types import Ints

_CODES = {letter: code for code, letter in enumerate(LETTERS)}


@dataclass(frozen=True)
class Strategy:
    """What plans are for.

    Attributes:
        boundaries: the noise and the counters.
        by_layer: see `Ordering`.
        dense_entries: the largest array that the dense route may use; 0 rules it out.
        dense_only: whether the dense route is the only one allowed.
        search_work: the most work to spend on searching for orders.
        memory: the most bytes that planning one cone may take.
        reuse: how many runs each plan is expected to serve.
        dense_weight: what the dense route's price is multiplied by when words are grouped.
        one_exact_run: whether the plans will run once, without cuts.
    """

    boundaries: Boundaries
    by_layer: bool = False
    dense_entries: float = 0.0
    dense_only: bool = False
    search_work: float = 0.0
    reuse: float = 1.0
    memory: float = math.inf
    dense_weight: float = 1.0
    one_exact_run: bool = False


@dataclass(frozen=True)
class Prepared:
    """A circuit from `parametrised`, with the operations of its boundaries written in."""

    circuit: LayeredCircuit

    @cached_property
    def tables(self) -> CircuitTables:
        """It as kernels read it."""
        return tabulate(self.circuit)


Shape = tuple[bytes, bytes]
"""A light cone's description and, under a sparse state, its qubits."""


class Drafted(NamedTuple):
    """A draft, and which of the circuit's distinct angles its own are."""

    draft: Draft
    angles: Ints


class Drafter:
    """Drafts plans for groups of words on one circuit, and remembers them by the shape of their cone."""

    def __init__(
        self, prepared: Prepared, words: Sequence[Word], strategy: Strategy, check: Callable[[], None]
    ) -> None:
        circuit = prepared.circuit
        self.circuit, self._words, self._check = circuit, words, check
        self._tables, self._memory = prepared.tables, strategy.memory
        counts = strategy.boundaries.path_weight
        can_vanish = circuit.num_ancillas or any(action.kind == TRANSFER for action in circuit.actions)
        sure_weight = counts and not can_vanish and not uncounted_letter(strategy.boundaries.noise)
        self._ordering = Ordering(strategy.by_layer, counts, int(sure_weight))
        self._renames = len(words) > costs.FEW_WORDS and not strategy.by_layer and circuit.state is None
        self._reuses = not (strategy.by_layer or counts or circuit.state)
        self._runs = 1 + costs.REPLAY_SHARE * strategy.reuse
        self._renamed: dict[bytes, tuple[bytes, Ints]] = {}
        self._drafts: dict[Shape, Draft] = {}

    @cached_property
    def observed_qubits(self) -> int:
        """The number of qubits that the words act on."""
        return len({qubit for word in self._words for qubit, _ in word})

    def shapes(self, groups: Sequence[list[int]]) -> Iterator[tuple[Shape, Ints]]:
        """Yield, for each group of indices of words, the shape of its cone and which angles its own are."""
        flat, bounds = [], [0]
        for group in groups:
            for index in group:
                flat.append(len(self._words[index]))
                for qubit, letter in self._words[index]:
                    flat += (qubit, _CODES[letter])
            bounds.append(len(flat))
        for text, qubits, angles in light_cones(self._tables, np.array(flat, np.int64), np.array(bounds)):
            self._check()
            if (
                self._renames
                and len(qubits) <= 8 * costs.RENAMED_QUBITS
                and len(text) <= 8 * costs.RENAMED_ENTRIES
            ):
                if (renamed := self._renamed.get(text)) is None:
                    renamed = self._renamed[text] = canonical(self._tables, text)
                yield (renamed[0], b""), angles[renamed[1]]
            else:
                yield (text, qubits if self.circuit.state else b""), angles

    def drafts(self, groups: Sequence[list[int]]) -> list[Drafted]:
        """Return the draft for each group of indices of words."""
        return [
            Drafted(self._drafts.get(shape) or self._drafts.setdefault(shape, self._new_draft(shape)), angles)
            for shape, angles in self.shapes(groups)
        ]

    def draft(self, group: list[int]) -> Drafted:
        """Return the draft for the words with these indices."""
        return self.drafts([group])[0]

    def _new_draft(self, shape: Shape) -> Draft:
        self._check()
        description, qubits = (np.frombuffer(text, np.int64).copy() for text in shape)
        width, operations, paulis = description[:H_WORDS].tolist()
        limbs, layers = (
            (width // 32 + 1) * (8 * width + 4 * operations + 4 * paulis),
            self.circuit.num_layers,
        )
        needed = 8 * limbs + 400 * operations
        if (
            narrow := self._reuses
            and width > costs.WIDE_CONE
            and narrowed(self._tables, description, self._check)
        ):
            tables, description_of_narrow = narrow
            draft = Draft(tables, description_of_narrow, None, Ordering(as_given=True), layers, self._check)
            draft.width = width
            if draft.plan.work * self._runs < costs.WIDE_PLANNING * limbs or needed > self._memory:
                return draft
        if needed > self._memory:
            raise MemoryError(
                f"Planning a light cone of {width:,} qubits and {operations:,} operations needs about "
                f"{needed:,} bytes. Raise max_memory, or use a smaller circuit."
            )
        state = self.circuit.state.restricted(qubits) if self.circuit.state else None
        return Draft(self._tables, description, state, self._ordering, layers, self._check)
