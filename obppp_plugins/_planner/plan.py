"""A plan: the steps that take some observable words back to the initial state, and their price."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obppp_plugins._ir.actions import COUNT, DAMP, ROTATE
from obppp_plugins._kernels.layout import (
    CHANGES,
    CLOSE,
    FIRST,
    KIND,
    LAYERS,
    READS,
)
from obppp_plugins._planner.dense_price import DensePrice, dense_price
from obppp_plugins._planner.start import Start
from obppp_plugins._types import Floats, Ints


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
