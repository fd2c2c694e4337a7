"""A truncation as the kernels take it, a budget of work, and what one run gives."""

from __future__ import annotations

import hashlib
import math
import threading
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from obppp_plugins._kernels.layout import TINY
from obppp_plugins._runtime.control import OverBudget
from obppp_plugins._truncation import Truncation
from obppp_plugins._types import Floats, Ints

UNLIMITED = 1 << 60
_LEVEL = 3.0  # times the cutoff. Less rounds a kept term again sooner, and more makes each rounding coarser
_WORK_PER_CALL = 20_000_000  # a kernel returns this often, so that it can be cancelled


@dataclass(frozen=True)
class Cuts:
    """The fields of `Truncation`, with `UNLIMITED` or 0 for no cut, and more for automatic runs.

    Attributes:
        x_penalty: a new term's cutoff is raised by this factor for each X bit, since each must still be
            cleared by a sine before the term can count.
        seed: if given, terms below `min_coefficient` are not dropped but rounded at random, by these draws.
            It goes with no other cut.
        min_singular: a matrix product drops the singular values below this fraction of its norm.
        lossless: a matrix product raises `OverBudget` as soon as it would drop anything.
    """

    min_coefficient: float = 0.0
    max_weight: int = UNLIMITED
    max_path_weight: int = UNLIMITED
    max_terms: int = UNLIMITED
    max_bond: int = UNLIMITED
    x_penalty: float = 1.0
    min_singular: float = 0.0
    seed: int | None = None
    lossless: bool = False

    @classmethod
    def of(cls, truncation: Truncation | None) -> Cuts:
        """Return the cuts of a truncation."""
        given: dict[str, Any] = vars(truncation) if truncation else {}
        given = {name: min(value, UNLIMITED) for name, value in given.items() if value is not None}
        return cls(**given)

    @property
    def linear(self) -> bool:
        """Whether the parts of a sum may be finished apart without changing the result."""
        return self.min_coefficient == 0 and self.max_terms == UNLIMITED

    @property
    def level(self) -> float:
        """The magnitude that small terms are rounded to; 0 if they are dropped."""
        return 0.0 if self.seed is None else _LEVEL * self.min_coefficient

    def drawn(self, index: int) -> Cuts:
        """Return the cuts with draws that are unrelated to those of any other seed or index."""
        if self.seed is None:
            return self
        digest = hashlib.blake2b(b"%d %d" % (self.seed, index), digest_size=8).digest()
        return replace(self, seed=int.from_bytes(digest, "little") >> 2)

    def cutoffs(self, floor: float = 0.0) -> Floats:
        """Return the kernels' `cutoffs`."""
        least = max(self.min_coefficient, floor, TINY)
        return np.array([least]) if self.x_penalty == 1 else least * self.x_penalty ** np.arange(64.0)

    def limits(self, terms: int, work: int = _WORK_PER_CALL) -> Ints:
        """Return the kernels' `limits`."""
        return np.array([self.max_path_weight, self.max_weight, terms, min(work, _WORK_PER_CALL)])


class Budget:
    """The work that some runs may do between them, and the terms that each may hold.

    Work is counted, not timed, so the same request always gets the same answer. With `may_split`, a
    sum that does not fit is finished in parts, one after another; they can no longer merge, which costs work.
    """

    def __init__(self, work: float = math.inf, terms: float = math.inf, may_split: bool = True) -> None:
        self.work, self.terms, self.may_split, self.spent = work, terms, may_split, 0.0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Budget, (self.work - self.spent, self.terms, self.may_split)

    def spend(self, work: float) -> None:
        """Count work, and raise `OverBudget` if it was too much."""
        with self._lock:
            self.spent += work
        if self.spent > self.work:
            raise OverBudget


class Outcome(NamedTuple):
    """What running one or more sums gave.

    Attributes:
        lost: the sum of the magnitudes of what was dropped or changed by rounding, which bounds the error.
        lost_squares: the sum of the dropped terms' squares, or of the variances of the roundings.
        silent: the most that those sums can be worth which came out as 0. Such a sum may have lost every
            path that reaches the initial state, as an adder does when its carry is dropped.
        faded: the sum over the sums of Σ|coefficient| times the share of Σ coefficient² that was dropped.
            An echo loses about that much of its value.
    """

    value: float = 0.0
    lost: float = 0.0
    lost_squares: float = 0.0
    work: float = 0.0
    peak: int = 0
    silent: float = 0.0
    faded: float = 0.0

    def equals(self, other: Outcome) -> bool:
        """Return whether two runs kept and dropped the same, whatever they cost."""
        return (self.value, self.lost, self.lost_squares) == (other.value, other.lost, other.lost_squares)

    def plus(self, other: Outcome, scale: float = 1.0) -> Outcome:
        """Return this outcome with a multiple of another added."""
        return Outcome(
            self.value + scale * other.value,
            self.lost + abs(scale) * other.lost,
            self.lost_squares + scale * scale * other.lost_squares,
            self.work + other.work,
            max(self.peak, other.peak),
            self.silent + abs(scale) * other.silent,
            self.faded + abs(scale) * other.faded,
        )


def cos_sin(angles: Floats) -> Floats:
    """Return (cos, sin) along a new last axis, with the rounding error of a multiple of π/2 removed."""
    pairs = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    pairs[np.abs(pairs) < 1e-15] = 0.0
    return pairs
