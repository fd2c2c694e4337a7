"""Refining one value along paths: to a proof if one is near, and otherwise to a confirmed estimate."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.ladder import Ladder, Rung
from obppp_plugins._routes.patches import FLOOR, Patches
from obppp_plugins._routes.paths.ladders import (
    BY_SIZE,
    BY_X_WEIGHT,
    averaged,
    cutoff_ladder,
    path_weight_ladder,
)
from obppp_plugins._routes.paths.proof import LEAP, Proof
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.paths.uncertainty import COMPARED, reading_of
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.reading import CONFIRMING, Evidence, Reading, cross_checked

PROOF_WORK = 3e8
"""About a second, which a call's values share: a proof that takes no more goes before any estimate."""
_PROOF_FACTOR = 3  # so does one that takes up to this many times the work of the estimate
_MOST_PROOF_WORK = 3e9  # beyond it the aim may be out of reach, and an estimate's bar is then far narrower

# These cost only time, which benchmarks/scheduling.py measures.
_LEAST_STEP = 2e6  # smaller runs are done in a row, since they say too little for a forecast
_LEAST_POWER = 0.6  # of the gain in precision, that the work is taken to grow with
_SHORT_STRIDE = 2.0  # between cutoffs, near the aim. Less saves work, but runs that close say little
_CHECK_SHARE = 0.2  # of the leading ladder's work, for each other. More finds a better kind of cut sooner
_DEEP = 0.1  # the faded share of the scale that calls for a cut by path weight too
_DEEP_SHARE = 2  # of the leader's work, for that cut. It starts badly, and gives the best rough values
_STALLED = 0.2  # of a bar that rests on patches; a value that moved less is not worth a longer run


class Move(NamedTuple):
    """What to do next, its expected work, the work until the aim is met, and how to do it within a limit."""

    doing: str
    work: float
    to_aim: float
    take: Callable[[float], object]
    proves: bool = False


class _Standing(NamedTuple):
    """A ladder, its reading by itself, and that reading in the light of all else."""

    ladder: Ladder
    own: Reading
    checked: Reading


class Refinement:
    """The runs of one value under several kinds of cut, each of which checks the others.

    Attributes:
        reading: the best so far.
        move: what comes next; `None` if no further run would fit or help.
    """

    def __init__(self, question: Question, parts: list[Part], aim: float) -> None:
        self._question, self._aim, self._control = question, aim, question.task.control
        self._by_size = cutoff_ladder(question, parts, lambda: BY_SIZE, self._control)
        by_x_weight = cutoff_ladder(question, parts, self._first_check, self._control)
        self._ladders = {self._by_size: "a cutoff", by_x_weight: "a cut by X weight"}
        self._by_path_weight: Ladder | None = None
        self._proof, self._patches, self._other_work = (
            Proof(question, parts),
            Patches(question.task, question.index),
            0.0,
        )
        self._tried_path_weight = False
        self.reading: Reading | None = None
        self.move: Move | None = self._climb(self._by_size, 0.0)

    @property
    def spent(self) -> float:
        """The work so far."""
        return sum(ladder.spent for ladder in self._ladders) + self._proof.spent + self._other_work

    def advance(self, work: float) -> float:
        """Make the next move, and more while they are small, within this work; return the work spent."""
        before = self.spent
        while self.move:
            self.move.take(work - (self.spent - before))
            self._review()
            met = self.reading and self.reading.reaches(self._aim)
            if met or not self.move or self.spent - before + self.move.work > min(work, _LEAST_STEP):
                break
        return self.spent - before

    def _review(self) -> None:
        """Set `reading` and `move`."""
        if not self._by_size.runs:
            self.move = self._climb(self._by_size, 0.0)
            return
        question, ladders = self._question, [ladder for ladder in self._ladders if ladder.runs]
        own = [reading_of(question, self._rungs(ladder)) for ladder in ladders]
        proved = [self._proof.reading] if self._proof.reading else []
        checked = cross_checked([*map(self._patches.beside, own), *proved], question.span)
        standings = list(map(_Standing, ladders, own, checked))
        best = min(standings, key=lambda each: each.checked.std)
        # While the aim is in reach, the ladder that is nearest to it in work leads, even from behind.
        leader = min(
            standings, key=lambda each: (min(self._work_left(each), _MOST_PROOF_WORK), each.checked.std)
        )
        to_estimate = self._work_left(leader) + self._work_to_confirm(leader)
        to_proof = self._towards_proof(to_estimate)
        self.move = to_proof or self._towards_estimate(leader, to_estimate)
        if to_proof and to_proof.to_aim <= 2 * PROOF_WORK:  # rounded runs take about half of their count
            self.move = to_proof._replace(proves=True)

        proved += [question.bounded(ladder.runs[-1].outcome) for ladder in ladders]
        reading = min(proved, key=lambda each: each.std)
        estimate = _doubted(best, standings, question.span)
        if not reading.reaches(self._aim) and estimate.std < reading.std:
            # An estimate must not end the search while a proof is near.
            reading = estimate._replace(confirmed_to=math.inf) if to_proof else estimate
        self.reading = reading._replace(out_of_memory=leader.ladder.out_of_memory)

    def _work_left(self, standing: _Standing) -> float:
        """Return a ladder's further work until its bar meets the aim.

        The bar falls about as the lost squares do. Those of the first runs fall faster than later ones.
        """
        ladder, gain = standing.ladder, min(standing.checked.std / self._aim, 1e100)
        least = (ladder.runs[-1].outcome.work + ladder.overhead) * gain**_LEAST_POWER
        return max(ladder.forecast(math.sqrt(gain)), least) if gain > 1 else 0.0

    def _work_to_confirm(self, leader: _Standing) -> float:
        """A check needs less precision than the leader, and about as much less work."""
        checks = sum(ladder.spent for ladder in self._ladders) - leader.ladder.spent
        return max(0.0, (leader.ladder.spent + self._work_left(leader)) / CONFIRMING - checks)

    def _towards_proof(self, to_estimate: float) -> Move | None:
        prospect, task = self._proof.prospect(self._by_size.rungs, self._aim), self._question.task
        beside_estimate = min(
            _PROOF_FACTOR * (self.spent - self._proof.spent + to_estimate), _MOST_PROOF_WORK
        )
        allowed = max(PROOF_WORK / task.points / len(task.observables), beside_estimate)
        # Forecasts waver, so a proof that is under way is not given up for a little.
        if prospect is None or prospect.to_aim > allowed * (2 if self._proof.reading else 1):
            return None
        # Runs that drop sharpen the forecast at little cost, and leave a better value if the time runs out.
        if LEAP * self._by_size.next_work < prospect.to_aim and not self._by_size.ended:
            return self._climb(self._by_size, prospect.to_aim)
        take = partial(self._proof.run, prospect)
        return Move("run with random rounding", prospect.work, prospect.to_aim, take)

    def _towards_estimate(self, leader: _Standing, to_aim: float) -> Move | None:
        if self._warming_up:
            return self._climb(self._by_size, min(to_aim, LEAP * self._by_size.next_work))
        (ladder, own, checked), scale = leader, self._question.scale
        share = 1 if self._aim > FLOOR * scale else _CHECK_SHARE
        affordable = self._patches.work < share * (self.spent + ladder.next_work)
        if self._patches.may_help(checked) and (affordable or ladder.ended):
            return Move("run patches", self._patches.work, to_aim, self._run_patches)
        if (
            ladder.runs[-1].outcome.faded > _DEEP * scale
            and self._patches.values
            and not self._tried_path_weight
        ):
            return Move("plan path weights", _LEAST_STEP, to_aim, self._add_path_weights)
        stalled = checked.std < own.std and self._stalled(leader)
        by_weight = None if stalled or self._question.task.precisions[0] else self._by_path_weight
        if by_weight and not by_weight.ended and by_weight.spent < _DEEP_SHARE * ladder.spent:
            return self._climb(by_weight, to_aim)
        others = [each for each in self._ladders if each is not ladder and not each.ended]
        if check := min(others, key=lambda each: each.spent + each.next_work, default=None):
            due = check.spent + check.next_work < _CHECK_SHARE * (ladder.spent + ladder.next_work)
            if due or checked.std <= self._aim or (ladder.ended and check.spent < ladder.spent):
                return self._climb(check, to_aim)
        if stalled:
            return None
        return self._climb(ladder, to_aim, checked.std / self._aim)

    @property
    def _warming_up(self) -> bool:
        """Whether the runs so far are too small to say how the work grows."""
        ladder = self._by_size
        small = ladder.runs[-1].outcome.work < max(ladder.overhead, _LEAST_STEP / 2)
        return (small or len(ladder.runs) < COMPARED) and not ladder.ended

    def _stalled(self, leader: _Standing) -> bool:
        """Return whether a value that nobody asked a precision of stands still, after a fair trial."""
        rungs = self._rungs(leader.ladder)
        if self._question.task.precisions[0] or len(rungs) < 2 or leader.ladder.spent < PROOF_WORK / 2:
            return False
        return abs(rungs[-1].outcome.value - rungs[-2].outcome.value) < _STALLED * leader.checked.std

    def _climb(self, ladder: Ladder, to_aim: float, gain: float = math.inf) -> Move | None:
        """Return a ladder's next run. If the bar need only fall by a little `gain`, the stride is shorter."""
        if (cuts := ladder.next_cuts) is None:
            return None
        if 1 < gain < _SHORT_STRIDE and ladder is not self._by_path_weight:
            cuts = replace(cuts, min_coefficient=ladder.runs[-1].cuts.min_coefficient / _SHORT_STRIDE)
        work = ladder.next_work
        return Move(f"run under {self._ladders[ladder]}", work, max(work, to_aim), partial(ladder.jump, cuts))

    def _first_check(self) -> Cuts:
        """Start the cut by X weight a few runs behind the cutoff."""
        return replace(BY_X_WEIGHT, min_coefficient=self._by_size.runs[-3:][0].cuts.min_coefficient)

    def _rungs(self, ladder: Ladder) -> list[Rung]:
        return averaged(ladder.rungs) if ladder is self._by_path_weight else ladder.rungs

    def _run_patches(self, _: float) -> None:
        self._other_work += self._patches.work
        self._patches.run(self._control)

    def _add_path_weights(self, _: float) -> None:
        self._other_work, self._tried_path_weight = self._other_work + _LEAST_STEP, True
        self._by_path_weight = path_weight_ladder(self._question, self._control)
        if self._by_path_weight:
            self._ladders[self._by_path_weight] = "a path weight"


def _doubted(best: _Standing, standings: Sequence[_Standing], span: float) -> Reading:
    """Return an estimate with a bar that reaches the nearest other kind of cut, unless that confirms it.

    On arithmetic a value moves in rare jumps, so it can sit still through several runs of one ladder.
    """
    reading = best.checked
    distances = [abs(each.own.value - reading.value) for each in standings if each is not best]
    if reading.evidence != Evidence.ESTIMATED or reading.confirmed_to <= reading.std or not distances:
        return reading
    return reading.estimated(max(reading.std, min(min(distances) / 3, reading.confirmed_to)), span)
