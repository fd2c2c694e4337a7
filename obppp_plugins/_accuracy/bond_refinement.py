"""Refining values on a matrix product. One run serves all the observables at a point."""

from __future__ import annotations

from collections.abc import Sequence

from obppp_plugins._accuracy.bonds import read_bonds
from obppp_plugins._accuracy.ladder import Ladder, Rung
from obppp_plugins._accuracy.path_ladders import NextCuts
from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.mps.route import finer_cuts, first_cuts, matrix_product
from obppp_plugins._runtime.control import Control

_METHODS = frozenset({"mps"})


class BondRefinement:
    """The runs of some questions that differ only in their observables.

    Its ladder holds, for each run, the outcome that lost the most, with the work of them all.
    """

    def __init__(
        self, questions: Sequence[Question], control: Control, next_cuts: NextCuts | None = None
    ) -> None:
        self._questions, self._control = questions, control
        self._outcomes: dict[Cuts, list[Outcome]] = {}
        self.product = matrix_product(questions[0].problem(control), [each.observable for each in questions])
        self._first = first_cuts(self.product)
        first_work = self.product.price(self._first.max_bond)
        self.ladder = Ladder(self.run, next_cuts or self._finer, control, first_work=first_work)

    def _finer(self, runs: Sequence[Rung]) -> Cuts | None:
        if not runs:
            return self._first
        cuts, outcome = runs[-1]
        uncut = not cuts.min_singular and cuts.max_bond >= self.product.exact_bond
        return None if uncut else finer_cuts(cuts, outcome)

    @property
    def spent(self) -> float:
        """The work so far."""
        return self.ladder.spent

    @property
    def reached(self) -> bool:
        """Whether every value is as precise as was asked."""
        return all(
            answer.reaches(each.aim) for answer, each in zip(self.answers(), self._questions, strict=True)
        )

    @property
    def forecast(self) -> float:
        """The further work that the precision is expected to take."""
        pairs = zip(self.answers(), self._questions, strict=True)
        return self.ladder.forecast(max(answer.std / question.aim for answer, question in pairs))

    def step(self, work: float) -> bool:
        """Do one more run unless it would take the total past `work`; return whether it finished."""
        return self.ladder.step(work)

    def run(self, cuts: Cuts, budget: Budget) -> Outcome:
        """Run under any cuts, and return the outcome that lost the most."""
        outcomes = self.product.run(self._questions[0].angles, cuts, budget, self._control)
        self._outcomes[cuts] = outcomes
        return max(outcomes, key=lambda each: each.lost)._replace(work=sum(each.work for each in outcomes))

    def answers(self, runs: Sequence[Cuts] | None = None) -> list[Answer]:
        """Return the values of the last of these runs, by default the ladder's, judged by those before it."""
        runs = [run.cuts for run in self.ladder.runs] if runs is None else runs
        answers, cuts = [], runs[-1] if runs else self._first
        for index, question in enumerate(self._questions):
            everything = Outcome(0.0, question.gain * question.scale, question.norm_squared)
            main, *coarser = [self._outcomes[cuts][index] for cuts in reversed(runs)] or [everything]
            bound = question.capped(main.lost, main.value)
            std, settled = read_bonds(
                main,
                coarser,
                question.norm_squared,
                self.product.on_states,
                cuts.min_singular * question.scale,
            )
            std = min(std if settled else max(std, bound / 3), bound)
            answers.append(Answer(main, std, bound, settled, _METHODS, cuts, self.ladder.out_of_memory))
        return answers
