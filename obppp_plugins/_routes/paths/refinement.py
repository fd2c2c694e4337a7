"""Refining one value along paths, with its error estimated as it goes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from statistics import fmean

from obppp_plugins._routes.cuts import Cuts, Outcome
from obppp_plugins._routes.ladder import Ladder, Rung
from obppp_plugins._routes.paths.ladders import finer_cutoffs, path_ladder, path_weight_ladder
from obppp_plugins._routes.paths.patch import patch_values
from obppp_plugins._routes.paths.question import Answer, Question
from obppp_plugins._routes.paths.uncertainty import PATCH_FLOOR, beside_patches, cross_checked, read
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control

_DEEP = 0.1  # the share of Σ coefficient² whose loss calls for a second kind of cut
_TRIAL_SHARE = 0.15  # of the budget, for each kind of cut before the better one gets the rest
_PATCH_WORK = 3e6  # about what the patches cost
_JUDGE_QUBITS = 16  # of the patch that judges between the two kinds of cut
_AVERAGED = 4
_STALLED = 0.2  # of the estimated error; a value that moved less is not worth a longer run


class PathRefinement:
    """Refines a cutoff. If that loses much, it tries path weight too, and goes on with the better of the two.

    Args:
        budget: the work that it is meant to spend in the end, which sizes those trials.
    """

    def __init__(self, question: Question, parts: list[Part], budget: float, control: Control) -> None:
        self._question, self._trial_work, self._control = question, _TRIAL_SHARE * budget, control
        self._cutoffs = path_ladder(question, parts, finer_cutoffs(), control)
        self._weights: Ladder | None = None
        self._trials_over = False

    @property
    def spent(self) -> float:
        """The work so far."""
        return sum(ladder.spent for ladder in self._ladders)

    @property
    def best(self) -> Answer:
        """The best value so far, with patches as evidence where they can matter and are paid for."""
        rough = self._question.aim > PATCH_FLOOR * self._question.scale
        return self.answer(self._weights is not None or (rough and self.spent > _PATCH_WORK))

    @property
    def forecast(self) -> float:
        """The further work that the precision is expected to take."""
        return self._cutoffs.forecast(self._answer_of(self._cutoffs, False).std / self._question.aim)

    @property
    def next_work(self) -> float:
        """The expected work of the next run; infinite if there is none."""
        if not self._trials_over:
            ladder = self._weights or self._cutoffs
            return math.inf if ladder.ended else min(ladder.next_work, self._trial_work)
        ladder, answer = self._ranked(True)[0]
        return math.inf if ladder.ended or self._stalled(ladder, answer) else ladder.next_work

    def step(self, work: float) -> bool:
        """Do one more run unless it would take the total past `work`; return whether it finished."""
        if not self._trials_over:
            trial = self._weights or self._cutoffs
            if self._step(trial, min(work, self.spent - trial.spent + self._trial_work)):
                return True
            if work < self.spent - trial.spent + self._trial_work:
                return False
            lost = self._answer_of(self._cutoffs, False).outcome.lost_squares
            if trial is self._cutoffs and lost > _DEEP * self._question.norm_squared:
                self._weights = path_weight_ladder(self._question, self._control)
            self._trials_over = self._weights in (None, trial)
            return self.step(work)
        ladder, answer = self._ranked(True)[0]
        return not self._stalled(ladder, answer) and self._step(ladder, work)

    def answer(self, with_patches: bool = True) -> Answer:
        """Return the best value so far."""
        (_, best), *others = self._ranked(with_patches)
        for _, other in others:
            best = best.judged(cross_checked(best.reading, other.reading))
        return best

    @property
    def _ladders(self) -> list[Ladder]:
        return [self._cutoffs, self._weights] if self._weights else [self._cutoffs]

    @cached_property
    def _patches(self) -> list[float]:
        return patch_values(self._question, self._control)

    @cached_property
    def _judge(self) -> list[float]:
        return patch_values(self._question, self._control, [_JUDGE_QUBITS])

    def _step(self, ladder: Ladder, work: float) -> bool:
        return ladder.step(work - (self.spent - ladder.spent))

    def _stalled(self, ladder: Ladder, answer: Answer) -> bool:
        """Return whether a deep value stands still under a bar that rests on patches, and so would stay."""
        if self._question.precision or self._weights is None or not answer.settled:
            return False
        rungs = self._rungs_of(ladder)
        if len(rungs) < 2:
            return False
        stands_still = abs(rungs[-1].outcome.value - rungs[-2].outcome.value) < _STALLED * answer.std
        return stands_still and answer.std < self._answer_of(ladder, False).std

    def _rungs_of(self, ladder: Ladder) -> list[Rung]:
        return ladder.rungs if ladder is self._cutoffs else _averaged(ladder.rungs)

    def _ranked(self, with_patches: bool) -> list[tuple[Ladder, Answer]]:
        ranked = [(ladder, self._answer_of(ladder, with_patches)) for ladder in self._ladders]
        if len(ranked) > 1:
            # A large patch counts only as far as the errors leave room for doubt.
            doubt = 3 * min(answer.std for _, answer in ranked)
            judge = self._judge if with_patches else []
            ranked.sort(
                key=lambda each: math.hypot(
                    each[1].std, *(min(doubt, abs(value - each[1].outcome.value)) for value in judge)
                )
            )
        return ranked

    def _answer_of(self, ladder: Ladder, with_patches: bool) -> Answer:
        rungs = self._rungs_of(ladder)
        answer = answer_of_rungs(self._question, rungs)
        if with_patches and answer.std > PATCH_FLOOR * self._question.scale:
            answer = answer_of_rungs(self._question, rungs, self._patches)
        return answer._replace(out_of_memory=ladder.out_of_memory)


def answer_of_rungs(question: Question, rungs: Sequence[Rung], patches: Sequence[float] = ()) -> Answer:
    """Return the last of some runs along paths, judged by those before it and by any patches."""
    everything = Rung(Cuts(1.0), Outcome(0.0, question.scale, question.norm_squared))
    *coarser, (cuts, main) = rungs or [everything]
    reading = read(question, main, [rung.outcome for rung in reversed(coarser)])
    answer = Answer(main, bound=question.error_bound(main), cuts=cuts)
    return answer.judged(beside_patches(reading, patches, question.scale))


def _averaged(rungs: list[Rung]) -> list[Rung]:
    """Return each run as the mean of the last few, whose bound is the mean of theirs.

    A sum that is cut at a path weight swings around its limit as the weight grows, like a Fourier series.
    """
    means = []
    for end, (cuts, last) in enumerate(rungs, start=1):
        window = [rung.outcome for rung in rungs[max(0, end - _AVERAGED) : end]] if last.lost else [last]
        fields = ("value", "lost", "lost_squares", "silent")
        mean = {name: fmean(getattr(each, name) for each in window) for name in fields}
        means.append(Rung(cuts, Outcome(work=last.work, peak=last.peak, **mean)))
    return means
