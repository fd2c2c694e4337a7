"""The ladders of cuts on Pauli paths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from statistics import fmean

from obppp_plugins._ir.builder import MAX_OPERATIONS
from obppp_plugins._noise import uncounted_letter
from obppp_plugins._routes.cuts import Cuts, Outcome
from obppp_plugins._routes.ladder import Ladder, NextCuts, Rung
from obppp_plugins._routes.paths.question import Question
from obppp_plugins._routes.paths.route import run_parts
from obppp_plugins._routes.problem import Part
from obppp_plugins._runtime.control import Control

SUM_WORK = 25_000
"""The interpreter's work for running one sum, whatever its size."""
BY_SIZE = Cuts(min_coefficient=0.05)
"""Where automatic refinement starts."""
BY_X_WEIGHT = Cuts(min_coefficient=0.05, x_penalty=1.5)
"""A cut that errs differently: it keeps far smaller terms with few X bits, and drops large ones with many. A
larger penalty differs more, but is slower to converge on arithmetic."""
_STRIDE = 3  # between cutoffs. More overshoots the aim further, and less repeats more work
# The ladder of path weights, which are for each layer boundary. A run takes about five times the one before.
_FIRST_WEIGHT, _WEIGHT_STRIDE = 1.5, 0.25
_FIRST_CUTOFF, _CUTOFF_STRIDE = 0.03, 2.5
_AVERAGED = 4


def path_ladder(question: Question, parts: list[Part], next_cuts: NextCuts, control: Control) -> Ladder:
    """Return a ladder that runs the question's parts along their paths."""
    return Ladder(
        lambda cuts, budget: run_parts(parts, question.angles, cuts, budget, control),
        next_cuts,
        control,
        _overhead(parts),
    )


def cutoff_ladder(
    question: Question, parts: list[Part], first: Callable[[], Cuts], control: Control
) -> Ladder:
    """Return the ladder that lowers a cutoff: in longer strides while that adds little work."""

    def next_cuts(runs: Sequence[Rung]) -> Cuts | None:
        if not runs:
            return first()
        (cuts, last), before = runs[-1], runs[-2].outcome.work if len(runs) > 1 else 0.0
        cheap = last.work < 1.3 * before or last.work < overhead / 3
        cutoff = cuts.min_coefficient / (_STRIDE**2 if cheap else _STRIDE)
        lossy = last.lost and cuts.min_coefficient
        return replace(cuts, min_coefficient=cutoff * (cutoff > 1e-20)) if lossy else None

    overhead = _overhead(parts)
    return path_ladder(question, parts, next_cuts, control)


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

    problem, share = question.task.problem.under(control), copy(control)
    share.memory = max(control.memory - problem.cache_bytes, control.memory // 2)  # beside two sets of plans
    return path_ladder(question, problem.layered_parts(question.observable), next_cuts, share)


def averaged(rungs: Sequence[Rung]) -> list[Rung]:
    """Return each run as the mean of the last few, whose bound is the mean of theirs.

    A sum that is cut at a path weight swings around its limit as the weight grows, like a Fourier series.
    """
    means = []
    for end, (cuts, last) in enumerate(rungs, start=1):
        window = [rung.outcome for rung in rungs[max(0, end - _AVERAGED) : end]] if last.lost else [last]
        mean = Outcome._make(map(fmean, zip(*window, strict=True)))
        means.append(Rung(cuts, mean._replace(work=last.work, peak=last.peak)))
    return means


def _overhead(parts: Sequence[Part]) -> float:
    return SUM_WORK * max(1, sum(len(part.sums) for part in parts))
