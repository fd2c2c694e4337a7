"""The search for a cheap order of one light cone's operations."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obppp_plugins._ir.actions import COUNT
from obppp_plugins._ir.states import SparseState
from obppp_plugins._kernels.layout import KIND, LAYER, SURE_WEIGHT
from obppp_plugins._planner import costs
from obppp_plugins._planner.encode import encode
from obppp_plugins._planner.fold import fold
from obppp_plugins._planner.light_cone import H_QUBITS, H_WORDS
from obppp_plugins._planner.order import counting_order, futures, greedy_order, touched_bits
from obppp_plugins._planner.plan import Plan
from obppp_plugins._planner.price import price
from obppp_plugins._planner.start import split_state
from obppp_plugins._planner.tables import CircuitTables
from obppp_plugins._types import Ints

# The kinds of order: which futures are undone, and whether the next is that with the fewest new operations
# or that with the fewest new key bits, as in least-width elimination.
_BY_OPENER, _BY_QUBIT, _BY_WIDTH = range(3)
_NO_GUIDE = np.zeros(0, np.int64)
_SAMPLED_WORDS = 4


@dataclass(frozen=True)
class Ordering:
    """What limits the order of a plan's steps.

    Attributes:
        by_layer: whether a weight cut needs, or gains from, undoing the circuit layer by layer.
        counts_paths: whether the circuit has path-weight counters.
        weight_per_layer: the path weight that each boundary is sure to add to each term.
    """

    by_layer: bool = False
    counts_paths: bool = False
    weight_per_layer: int = 0


class Draft:
    """The best plan found so far for one light cone."""

    plan: Plan

    def __init__(
        self,
        tables: CircuitTables,
        description: Ints,
        state: SparseState | None,
        ordering: Ordering,
        layers: int,
    ) -> None:
        self.width = int(description[H_QUBITS])
        flipped, self._state_span, self._start = split_state(state, self.width)
        self._folded = fold(tables, description, flipped)
        self._numbers, self._num_words, self._layers = tables.numbers, int(description[H_WORDS]), layers
        self._ordering, self._may_be_apart = ordering, self._num_words > _SAMPLED_WORDS
        operations, paulis, _ = self._folded
        self._openers = self._qubits = np.zeros((0, 1), np.int64)
        if ordering.by_layer:
            self.plan = self.with_order(counting_order(operations, paulis))
            return
        self._openers, self._qubits = futures(operations, paulis, self._state_span)
        self._kind = _BY_OPENER
        self.plan, self._sequence = self._greedy(_BY_OPENER, _NO_GUIDE, 0)
        if len(self._qubits) > 1 and costs.SEARCH_SHARE * self.plan.work > self.trial_work:
            self._try(_BY_QUBIT, _NO_GUIDE, 0)

    @cached_property
    def trial_work(self) -> float:
        """Roughly what trying one more order costs, in units of work."""
        count, limbs = self._openers.shape
        choosing = min(count**2 * (1 + limbs / 16) / 4, costs.GREEDY_WORK)
        return costs.TRIAL_WORK + costs.TRIAL_WORK_PER_LIMB * self._folded.paulis.size + choosing

    def with_order(self, order: Ints) -> Plan:
        """Return the plan that runs the operations in this forward order, last first."""
        steps, rows, signs = encode(*self._folded, order, self._num_words, self._state_span)
        work, peak = price(steps, rows, signs, 0, self._num_words)
        if self._may_be_apart:
            # Words in one sum cost at most what they cost apart, in the same order.
            live = np.flatnonzero(signs[: self._num_words]).tolist()
            chosen = live[len(live) // (2 * _SAMPLED_WORDS) :: len(live) // _SAMPLED_WORDS + 1]
            sample = [price(steps, rows, signs, word, word + 1) for word in chosen] or [(work, peak)]
            scale = costs.SAMPLE_MARGIN * max(1, len(live)) / len(sample)
            work_apart, peak_apart = (scale * sum(each) for each in zip(*sample, strict=True))
            self._may_be_apart = work_apart < work
            if self._may_be_apart:
                work, peak = work_apart, min(peak, peak_apart)
        if self._ordering.counts_paths:
            counts = steps[:, KIND] == COUNT
            steps[counts, SURE_WEIGHT] = (
                np.minimum.accumulate(steps[counts, LAYER]) * self._ordering.weight_per_layer
            )
        return Plan(steps, rows, signs, self._numbers, self._num_words, self._start, work, peak, self._layers)

    def improve(self, uses: float, most_work: float, dense: bool, check: Callable[[], None]) -> float:
        """Try more orders, for work in proportion to the price of `uses` runs; return the work spent."""
        trial, dense_work = 0, self.plan.dense.work if dense else math.inf
        # A search on a sampled price would only find the order that suits the sample.
        searchable = len(self._openers) > 1 and not self._may_be_apart
        while searchable and not (trial >= costs.HOPELESS_TRIALS and self.plan.work > costs.HOPELESS_PRICE):
            allowed = min(most_work, costs.SEARCH_SHARE * uses * min(self.plan.work, dense_work))
            if (trial + 1) * self.trial_work > allowed:
                break
            check()
            trial += 1
            if trial > costs.FRESH_TRIALS and trial % 4:
                self._try(self._kind, self._sequence, trial)
            else:
                fresh = trial if trial <= costs.FRESH_TRIALS else trial // 4
                self._try(-fresh % 3, _NO_GUIDE, trial if trial > 1 else 0)
        return trial * self.trial_work

    @cached_property
    def _touched(self) -> Ints:
        operations, paulis, _ = self._folded
        return touched_bits(operations, paulis, self._qubits)

    def _greedy(self, kind: int, guide: Ints, seed: int) -> tuple[Plan, Ints]:
        sets = self._openers if kind == _BY_OPENER else self._qubits
        sizes = self._touched if kind == _BY_WIDTH else sets
        reach = 2 + int(64 * costs.GREEDY_WORK // (1 + sizes.size))
        order, sequence = greedy_order(sets, sizes, len(self._folded.operations), guide, seed, reach)
        return self.with_order(order), sequence

    def _try(self, kind: int, guide: Ints, seed: int) -> None:
        plan, sequence = self._greedy(kind, guide, seed)
        if plan.work <= self.plan.work:
            self.plan, self._kind, self._sequence = plan, kind, sequence
