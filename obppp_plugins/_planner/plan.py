"""A plan: the steps that take some observable words back to the initial state, and their price."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obppp_plugins._ir.actions import COUNT, DAMP, ROTATE
from obppp_plugins._ir.states import SparseState
from obppp_plugins._kernels.layout import (
    CHANGES,
    CLOSE,
    FIRST,
    KIND,
    LAYER,
    LAYERS,
    READS,
    SURE_WEIGHT,
)
from obppp_plugins._planner.dense_price import DensePrice, dense_price
from obppp_plugins._planner.encode import encode
from obppp_plugins._planner.fold import fold
from obppp_plugins._planner.order import MOST_PAULIS, counting_order, greedy_order, opener_futures
from obppp_plugins._planner.price import price
from obppp_plugins._planner.start import Start, split_state
from obppp_plugins._planner.tables import CircuitTables
from obppp_plugins._types import Floats, Ints

_HOPELESS = 1e14  # a price at which no order will make an exact run affordable
_HOPELESS_TRIALS = 24
_NO_GUIDE = np.zeros(0, np.int64)
_SEARCH_SHARE = 0.05  # of the price, which overstates the true work several times
_SAMPLED_WORDS = 4
_SAMPLE_MARGIN = 2


@dataclass(frozen=True, eq=False)
class Plan:
    """Steps in the order in which they run, which is backward in time.

    Attributes:
        steps: a row for each step, with the columns of `layout`.
        rows: the Paulis that steps refer to, as keys. The observable's words come first.
        signs: each row's sign; 0 for a word that cannot contribute.
        numbers: the tables that steps refer to.
        start: the initial state, unless it is a basis state.
        work: an upper bound on the work of an exact run, in units of one term passing one rotation.
            For many words it may be extrapolated from a sample of them.
        peak: an upper bound on its terms.
        measured_layer: transfers in this layer are the observable's projectors.
    """

    steps: Ints
    rows: Ints
    signs: Ints
    numbers: Floats
    num_words: int
    start: Start | None
    work: float
    peak: float
    measured_layer: int

    @cached_property
    def counts_paths(self) -> bool:
        """Whether terms carry their path weight."""
        return bool((self.steps[:, KIND] == COUNT).any())

    @cached_property
    def kernel_numbers(self) -> Floats | None:
        """`numbers`, or `None` if the steps only rotate and close, which a smaller kernel can run."""
        kind = self.steps[:, KIND]
        return None if ((kind == ROTATE) | (kind == CLOSE)).all() else self.numbers

    @cached_property
    def noise_layers(self) -> int:
        """The most times that layer noise can damp one path."""
        return int(self.steps[self.steps[:, KIND] == DAMP, LAYERS].sum())

    @cached_property
    def dense(self) -> DensePrice:
        """What the plan costs on the dense route."""
        components = self.start.components if self.start else 1
        arrays = self.steps, self.rows, self.signs, self.numbers
        return dense_price(*arrays, self.num_words, components, self.measured_layer)

    @cached_property
    def _row_limbs(self) -> Ints:
        used = (self.rows != 0) * np.arange(1, self.rows.shape[1] + 1)
        used[: self.num_words] = 1 + (self.start.rank - 1) // 32 if self.start else 1
        return np.maximum.accumulate(used.max(axis=1))

    def key_limbs(self, step: int) -> int:
        """Return how many limbs the keys need from this step on. Closing directions empties the last ones."""
        end = self.steps[step, FIRST] + self.steps[step, READS] + self.steps[step, CHANGES]
        return int(self._row_limbs[end]) if step else self.rows.shape[1]

    @property
    def nbytes(self) -> int:
        """Roughly the memory that the plan holds."""
        return 2000 + self.steps.nbytes + self.rows.nbytes + (self.start.nbytes if self.start else 0)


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

    def __init__(
        self,
        tables: CircuitTables,
        description: Ints,
        state: SparseState | None,
        ordering: Ordering,
        layers: int,
    ) -> None:
        self.width = int(description[0])
        flipped, self._state_span, self._start = split_state(state, self.width)
        self._folded = fold(tables, description, flipped)
        self._numbers, self._num_words, self._layers = tables.numbers, int(description[3]), layers
        self._ordering, self._may_be_apart = ordering, self._num_words > _SAMPLED_WORDS
        operations, paulis, _ = self._folded
        self._futures: Ints = np.zeros((0, 1), np.int64)
        self._sequence: Ints = _NO_GUIDE
        if ordering.by_layer:
            order = counting_order(operations, paulis)
        elif len(paulis) > MOST_PAULIS:
            order = np.arange(len(operations))
        else:
            self._futures = opener_futures(operations, paulis, self._state_span).copy()
            order, self._sequence = greedy_order(self._futures, len(operations), _NO_GUIDE, 0)
        self.plan = self.with_order(order)

    @property
    def trial_work(self) -> float:
        """Roughly what trying one more order costs, in units of work."""
        openers, blocks = self._futures.shape
        return 5000 + 25 * self._folded.paulis.size + openers**2 * (1 + blocks / 16) / 4

    def with_order(self, order: Ints) -> Plan:
        """Return the plan that runs the operations in this forward order, last first."""
        steps, rows, signs, _ = encode(*self._folded, order, self._num_words, self._state_span)
        work, peak = price(steps, rows, signs, 0, self._num_words)
        if self._may_be_apart:
            # Words in one sum cost at most what they cost apart, in the same order.
            live = np.flatnonzero(signs[: self._num_words]).tolist()
            sample = [price(steps, rows, signs, k, k + 1) for k in live[len(live) // 8 :: len(live) // 4 + 1]]
            apart = [len(live) * sum(each) / len(sample) for each in zip(*sample, strict=True)] or [
                work,
                peak,
            ]
            self._may_be_apart = _SAMPLE_MARGIN * apart[0] < work
            if self._may_be_apart:
                work, peak = _SAMPLE_MARGIN * apart[0], min(peak, _SAMPLE_MARGIN * apart[1])
        if self._ordering.counts_paths:
            counts = steps[:, KIND] == COUNT
            steps[counts, SURE_WEIGHT] = (
                np.minimum.accumulate(steps[counts, LAYER]) * self._ordering.weight_per_layer
            )
        return Plan(steps, rows, signs, self._numbers, self._num_words, self._start, work, peak, self._layers)

    def improve(self, uses: float, most_work: float, dense: bool, check: Callable[[], None]) -> float:
        """Try more orders, for work in proportion to the price of `uses` runs; return the work spent."""
        count, trial_work, trial = len(self._folded.operations), self.trial_work, 0
        dense_work = self.plan.dense.work if dense else math.inf
        # A search on a sampled price would only find the order that suits the sample.
        searchable = len(self._futures) > 1 and not self._may_be_apart
        while searchable and not (trial >= _HOPELESS_TRIALS and self.plan.work > _HOPELESS):
            if (trial + 1) * trial_work > min(
                most_work, _SEARCH_SHARE * uses * min(self.plan.work, dense_work)
            ):
                break
            check()
            trial += 1
            guide = self._sequence if trial > 8 and trial % 4 else _NO_GUIDE
            order, sequence = greedy_order(self._futures, count, guide, trial)
            candidate = self.with_order(order)
            if candidate.work <= self.plan.work:
                self.plan, self._sequence = candidate, sequence
        return trial * trial_work
