"""The ladders of cuts on Pauli paths."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

from obppp_plugins._ir.builder import MAX_OPERATIONS
from obppp_plugins._noise import uncounted_letter
from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.ladder import Ladder, NextCuts, Rung
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control

SUM_WORK = 25_000
"""The interpreter's work for running one sum, whatever its size."""
FIRST_CUTS = Cuts(min_coefficient=0.05, x_penalty=1.4)
"""Where automatic refinement starts."""
# The ladder of path weights, which are for each layer boundary. A run takes about five times the one before.
_FIRST_WEIGHT, _WEIGHT_STRIDE = 1.5, 0.25
_FIRST_CUTOFF, _CUTOFF_STRIDE = 0.03, 2.5


def path_ladder(question: Question, parts: list[Part], next_cuts: NextCuts, control: Control) -> Ladder:
    """Return a ladder that runs the question's parts along their paths."""
    return Ladder(
        lambda cuts, budget: run_parts(parts, question.angles, cuts, budget, control),
        next_cuts,
        control,
        SUM_WORK * max(1, sum(len(part.sums) for part in parts)),
    )


def finer_cutoffs(first: Cuts = FIRST_CUTS) -> NextCuts:
    """Return the rule that lowers a cutoff: in longer strides while that adds little work."""

    def next_cuts(runs: Sequence[Rung]) -> Cuts | None:
        if not runs:
            return first
        cuts = runs[-1].cuts
        cutoff = cuts.min_coefficient / (3 if _growth(runs) > 1.3 else 20)
        lossy = runs[-1].outcome.lost and cuts.min_coefficient
        return replace(cuts, min_coefficient=cutoff * (cutoff > 1e-20)) if lossy else None

    return next_cuts


def path_weight_ladder(question: Question, control: Control) -> Ladder | None:
    """Return the ladder that refines a path weight and a cutoff together, where that cut bounds anything."""
    circuit = question.circuit
    boundaries = circuit.num_layers + 1
    if circuit.num_qubits * boundaries > MAX_OPERATIONS // 50 or uncounted_letter(control.options.noise):
        return None

    def next_cuts(runs: Sequence[Rung]) -> Cuts | None:
        if runs and not runs[-1].outcome.lost:
            return None
        weight = boundaries * (_FIRST_WEIGHT + _WEIGHT_STRIDE * len(runs))
        return Cuts(_FIRST_CUTOFF / _CUTOFF_STRIDE ** len(runs), max_path_weight=int(weight))

    problem, share = question.problem(control), copy(control)
    share.memory = max(control.memory - problem.cache_bytes, control.memory // 2)  # beside two sets of plans
    return path_ladder(question, problem.layered_parts(question.observable), next_cuts, share)


def _growth(runs: Sequence[Rung]) -> float:
    before = runs[-2].outcome.work if len(runs) > 1 else 0.0
    return runs[-1].outcome.work / before if before else math.inf
