"""The search for a cheap order of one light cone's operations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obppp_plugins._ir.actions import COUNT
from obppp_plugins._ir.states import SparseState
from obppp_plugins._kernels.layout import KIND, LAYER, SURE_WEIGHT
from obppp_plugins._planner import costs
from obppp_plugins._planner.encode import encode
from obppp_plugins._planner.fold import fold
from obppp_plugins._planner.interruption import Check
from obppp_plugins._planner.light_cone import H_QUBITS, H_WORDS
from obppp_plugins._planner.order import Futures, counting_order, futures, greedy_order
from obppp_plugins._planner.plan import Plan
from obppp_plugins._planner.price import price
from obppp_plugins._planner.start import split_state
from obppp_plugins._planner.tables import CircuitTables
from obppp_plugins._types import Ints

# The kinds of order. The next future is that of a qubit or of an opener, and adds the fewest new key bits,
# as in least-width elimination, or the fewest new operations. The first two are the best most often.
_KINDS = _QUBITS_BY_WIDTH, _OPENERS_BY_SIZE, _OPENERS_BY_WIDTH, _QUBITS_BY_SIZE = range(4)
_NO_GUIDE = np.zeros(0, np.int64)
_NO_FUTURES = Futures(*np.zeros((2, 0, 1), np.int64))
_SAMPLED_WORDS = 4


@dataclass(frozen=True)
class Ordering:
    """What limits the order of a plan's steps.

    Attributes:
        by_layer: whether a weight cut needs, or gains from, undoing the circuit layer by layer.
        counts_paths: whether the circuit has path-weight counters.
        weight_per_layer: the path weight that each boundary is sure to add to each term.
        as_given: whether the operations are in a good order already.
    """

    by_layer: bool = False
    counts_paths: bool = False
    weight_per_layer: int = 0
    as_given: bool = False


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
        check: Check,
    ) -> None:
        self._check = check
        self.width = int(description[H_QUBITS])
        flipped, self._state_span, self._start = split_state(state, self.width)
        self._folded = fold(tables, description, flipped, check)
        self._numbers, self._num_words, self._layers = tables.numbers, int(description[H_WORDS]), layers
        self._ordering, self._may_be_apart = ordering, self._num_words > _SAMPLED_WORDS
        operations, paulis, _ = self._folded
        self._openers = self._qubits = _NO_FUTURES
        if ordering.as_given:
            self.plan = self.with_order(np.arange(len(operations)))
            return
        if ordering.by_layer:
            self.plan = self.with_order(counting_order(operations, paulis, check))
            return
        self._openers, self._qubits = futures(operations, paulis, self._state_span, check)
        self._kind, self._trials = _QUBITS_BY_WIDTH, 0
        self.plan, self._sequence = self._greedy(self._kind, _NO_GUIDE, 0)
        # Words are grouped by the price of first drafts, so that must not be far too high.
        if costs.SEARCH_SHARE * self.plan.work > self.trial_work:
            self._try_another()

    @cached_property
    def trial_work(self) -> float:
        """Roughly what trying one more order costs, in units of work."""
        count, limbs = self._openers.operations.shape
        choosing = min(count**2 * (1 + limbs / 16) / 4, costs.GREEDY_WORK)
        return costs.TRIAL_WORK + costs.TRIAL_WORK_PER_LIMB * self._folded.paulis.size + choosing

    def with_order(self, order: Ints) -> Plan:
        """Return the plan that runs the operations in this forward order, last first."""
        steps, rows, signs = encode(*self._folded, order, self._num_words, self._state_span, self._check)
        work, peak = price(steps, rows, signs, 0, self._num_words, self._check)
        if self._may_be_apart:
            # Words in one sum cost at most what they cost apart, in the same order.
            live = np.flatnonzero(signs[: self._num_words]).tolist()
            chosen = live[len(live) // (2 * _SAMPLED_WORDS) :: len(live) // _SAMPLED_WORDS + 1]
            sample = [price(steps, rows, signs, word, word + 1, self._check) for word in chosen] or [
                (work, peak)
            ]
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

    def improve(self, uses: float, most_work: float, dense_entries: float) -> float:
        """Try more orders, for work in proportion to the price of `uses` runs; return the work spent."""
        spent, share = 0.0, costs.SEARCH_SHARE * uses
        # A search on a sampled price would only find the order that suits the sample.
        if (
            len(self._openers.operations) < 2
            or self._may_be_apart
            or share * self.plan.work < self.trial_work
        ):
            return spent
        if dense_entries and self.plan.dense.entries <= dense_entries:
            most_work = min(most_work, share * self.plan.dense.work)
        while spent + self.trial_work <= min(most_work, share * self.plan.work):
            if self._trials >= costs.BEYOND_SEARCH_TRIALS and self.plan.work > costs.BEYOND_SEARCH_PRICE:
                break
            self._check()
            self._try_another()
            spent += self.trial_work
        return spent

    def _try_another(self) -> None:
        """Try each kind of order, then each blurred, and then mostly variations of the best."""
        trial = self._trials = self._trials + 1
        if trial < costs.FRESH_TRIALS:
            kind, guide = trial % len(_KINDS), _NO_GUIDE
        else:
            kind, guide = (self._kind, self._sequence) if trial % 4 else (trial // 4 % len(_KINDS), _NO_GUIDE)
        plan, sequence = self._greedy(kind, guide, trial * (trial >= len(_KINDS)))
        if plan.work <= self.plan.work:
            self.plan, self._kind, self._sequence = plan, kind, sequence

    def _greedy(self, kind: int, guide: Ints, seed: int) -> tuple[Plan, Ints]:
        sets, bits = self._qubits if kind in (_QUBITS_BY_WIDTH, _QUBITS_BY_SIZE) else self._openers
        sizes = bits if kind in (_QUBITS_BY_WIDTH, _OPENERS_BY_WIDTH) else sets
        order, sequence = greedy_order(sets, sizes, len(self._folded.operations), guide, seed, self._check)
        return self.with_order(order), sequence
