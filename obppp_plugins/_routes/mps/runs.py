"""A matrix product's runs at one point, each of which serves all of a task's observables."""

from __future__ import annotations

import math
from collections.abc import Sequence

from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts, Outcome
from obppp_plugins._routes.mps.bonds import read_bonds
from obppp_plugins._routes.mps.route import matrix_product
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.task import Task

METHOD = "mps"


class Runs:
    """Keeps each observable's outcome under each of the cuts that were run."""

    def __init__(self, task: Task) -> None:
        course = task.place.course() if task.place else None
        self._task, self.product = task, matrix_product(task.problem, task.observables, course)
        self._outcomes: dict[Cuts, list[Outcome]] = {}

    def run(self, cuts: Cuts, budget: Budget) -> Outcome:
        """Run, and return the outcome that lost the most, with the work of them all."""
        outcomes = self.product.run(self._task.angles[0], cuts, budget, self._task.control)
        self._outcomes[cuts] = outcomes
        return max(outcomes, key=lambda each: each.lost)._replace(work=sum(each.work for each in outcomes))

    def readings(self, runs: Sequence[Cuts], out_of_memory: bool = False) -> dict[int, Reading]:
        """Return the values of the last of these runs, judged by those before it."""
        task, cuts, readings = self._task, runs[-1], {}
        finer = f"max_bond={2 * cuts.max_bond}" if cuts.max_bond < UNLIMITED else ""
        for k, (scale, norm_squared) in enumerate(zip(task.scales, task.norms_squared, strict=True)):
            main, *coarser = [self._outcomes[each][k] for each in reversed(runs)]
            bound = task.capped(k, main.lost, main.value)
            std, settled = read_bonds(
                main, coarser, norm_squared, self.product.on_states, cuts.min_singular * scale
            )
            reading = Reading(
                main.value,
                bound / 3,
                bound,
                Evidence.NONE,
                METHOD,
                main.peak,
                main.work,
                finer,
                out_of_memory,
            )
            readings[k] = reading.estimated(std if settled else math.inf, task.problem.gain * scale)
        return readings
