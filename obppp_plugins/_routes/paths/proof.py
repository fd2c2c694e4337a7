"""Runs that round small terms at random, and the error bar that docs/method.md proves for them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.ladder import Rung
from obppp_plugins._routes.paths.ladders import path_ladder
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.paths.route import weights
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.reading import Evidence, Reading

MOST_RUNS = 8
"""The rounded runs that one value may have, finished or not. The bar allows for choosing among them."""
FAILURE = 0.003
"""The probability that the bar of any of those runs fails."""
_SLOPES = [2.0 ** (1 - j) for j in range(16)]
_EXPONENT = math.log(2 * len(_SLOPES) * MOST_RUNS / FAILURE)

# These cost only time.
LEAP = 12
"""How many times the work of the run before it a rounded run may be expected to take."""
_HEADROOM = 1.25  # a run is aimed this much finer than it must be, so that it seldom just misses
_OVERRUN = 4  # times its expected work, at which a run is given up
_LEAST_GROWTH = 0.2  # the power of the cutoff that the work is taken to grow with at least
_FLATTENING = 0.7  # the work's growth slows as the cutoff falls, so a far forecast is raised to this power


def proved_error(variance: float, level: float) -> float:
    """Return what the error of a rounded run does not exceed, but with probability `FAILURE` / `MOST_RUNS`.

    Each slope gives Freedman's bound as a line in the counted variance, which holds however large that
    turns out. The least of them is about 4.9·√`variance`, and at least 5.6·`level`.
    """
    squares = variance / level / level
    return level * min((_EXPONENT + (math.expm1(slope) - slope) * squares) / slope for slope in _SLOPES)


class _Point(NamedTuple):
    """A cutoff, and the work and the proved `std` of a rounded run under it."""

    cutoff: float
    work: float
    std: float


class Prospect(NamedTuple):
    """The next rounded run's cutoff, its expected `std` and work, and the work until the aim is proved."""

    cutoff: float
    std: float
    work: float
    to_aim: float


class Proof:
    """One value's rounded runs.

    On a deep circuit a rounded run can explode at any cutoff, while one that drops never does. So such runs
    are the guide: rounding what one of them dropped gives a variance of about the level times Σ|coefficient|.

    Attributes:
        reading: that of the run with the narrowest bar.
    """

    def __init__(self, question: Question, parts: list[Part]) -> None:
        self._question, self._points = question, list[_Point]()
        self._cuts = Cuts(seed=question.task.control.options.seed)
        self._ladder = path_ladder(question, parts, lambda _: None, question.task.control)
        sizes = [abs(weight) for weight in weights(parts) if weight] or [1.0]
        self._heaviest, self._typical = max(sizes), math.fsum(size**2 for size in sizes) / math.fsum(sizes)
        self.reading: Reading | None = None

    @property
    def spent(self) -> float:
        """The work so far."""
        return self._ladder.spent

    def prospect(self, guides: Sequence[Rung], aim: float) -> Prospect | None:
        """Return the way to the aim, by some runs that drop; `None` if there seems to be none."""
        if len(guides) < 3 or len(self._points) >= MOST_RUNS or self._ladder.out_of_memory:
            return None
        trend = [self._guessed(guide) for guide in guides[-2:]]
        # Coarse rounding is the likeliest to explode, so runs that the guides have left behind do not count.
        own = [point for point in self._points if point.cutoff < trend[0].cutoff * 1.01]
        anchor = (own or trend)[-1]
        coarse, fine = own[-2:] if len(own) > 1 and own[-2].cutoff > anchor.cutoff else trend
        if not (coarse.std > fine.std > 0 and coarse.cutoff > fine.cutoff > 0):
            return None
        # Each is per unit by which the logarithm of the cutoff falls. No bar falls faster than the cutoff.
        stride = math.log(coarse.cutoff / fine.cutoff)
        narrowing = min(math.log(coarse.std / fine.std) / stride, 1.0)
        growth = max(math.log(fine.work / coarse.work) / stride, _LEAST_GROWTH)
        needed = math.log(_HEADROOM * max(anchor.std / aim, 1.0)) / narrowing
        leap = math.log(LEAP) / growth
        # A run that is too far ahead is approached by a leap, or by less if a leap is then left.
        fall = needed if needed <= 1.3 * leap else min(needed - leap, leap if own else 0.0)
        work = anchor.work * math.exp(growth * fall)
        rest = work * math.exp(min(_FLATTENING * growth * (needed - fall), 100)) if fall < needed else 0.0
        work += self._ladder.overhead
        return Prospect(
            anchor.cutoff * math.exp(-fall), anchor.std * math.exp(-narrowing * fall), work, work + rest
        )

    def run(self, prospect: Prospect, work: float) -> None:
        """Do a rounded run, for at most this work."""
        cuts = replace(self._cuts, min_coefficient=prospect.cutoff).drawn(len(self._points))
        work = min(work, _OVERRUN * prospect.work)
        if not self._ladder.jump(cuts, work):
            self._points.append(_Point(prospect.cutoff, 2 * work, _OVERRUN * prospect.std))
            return
        outcome = self._ladder.runs[-1].outcome
        reading, std = self._question.bounded(outcome), self._std(outcome.lost_squares, cuts)
        if 3 * std < min(reading.bound, self._question.span):
            reading = reading._replace(std=std, evidence=Evidence.PROVED)
        self._points.append(_Point(prospect.cutoff, outcome.work + 1, std))
        self.reading = min(reading, self.reading or reading, key=lambda each: each.std)

    def _guessed(self, guide: Rung) -> _Point:
        cuts, outcome = replace(self._cuts, min_coefficient=guide.cuts.min_coefficient), guide.outcome
        std = min(self._std(cuts.level * self._typical * outcome.lost, cuts), outcome.lost / 3)
        return _Point(cuts.min_coefficient, outcome.work + 1, std)

    def _std(self, variance: float, cuts: Cuts) -> float:
        level = cuts.level * self._heaviest
        return (
            self._question.task.problem.gain * proved_error(variance, level) / 3
            if level > 1e-150
            else math.inf
        )
