"""Making a convergence report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from obppp_plugins._accuracy.bond_refinement import BondRefinement
from obppp_plugins._accuracy.fixed_cuts import bond_runs, path_runs
from obppp_plugins._accuracy.ladder import Rung
from obppp_plugins._accuracy.patch import patch_values
from obppp_plugins._accuracy.path_ladders import finer_cutoffs, path_ladder
from obppp_plugins._accuracy.question import Answer, Question
from obppp_plugins._accuracy.refinement import DEFAULT_WORK, answer_of_rungs
from obppp_plugins._accuracy.report import ConvergenceReport
from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._runtime.control import Control

_COARSER_RUNS = 7


def convergence_report(question: Question, control: Control) -> ConvergenceReport:
    """Run the cuts that lead up to the truncation or, without one, cutoffs or bonds within a budget."""
    options = control.options
    if "mps" in (options.method, options.cut_method):
        name, answers = "max_bond", _by_bond(question, control)
    else:
        cut_names = options.truncation._path_cuts if options.truncation else []
        name, answers = (cut_names or ["min_coefficient"])[0], _along_paths(question, control)
    return ConvergenceReport(
        name,
        np.array([getattr(answer.cuts, name) for answer in answers]),
        question.unit * np.array([answer.outcome.value for answer in answers]) + question.constant,
        question.unit * np.array([answer.std for answer in answers]),
        question.unit * np.array([answer.bound for answer in answers]),
        np.array([answer.outcome.peak for answer in answers]),
        np.array([answer.outcome.work for answer in answers]),
    )


def _along_paths(question: Question, control: Control) -> list[Answer]:
    if control.options.cut_method:
        rungs = path_runs(question, _COARSER_RUNS, control)
    else:
        parts = question.problem(control).cut_parts(question.observable, Cuts())
        ladder = path_ladder(question, parts, finer_cutoffs(Cuts(min_coefficient=0.1)), control)
        ladder.climb(DEFAULT_WORK)
        rungs = ladder.rungs
    patches = patch_values(question, control) if rungs and rungs[0].outcome.lost else []
    return [answer_of_rungs(question, rungs[: end + 1], patches) for end in range(len(rungs))]


def _by_bond(question: Question, control: Control) -> list[Answer]:
    if control.options.cut_method:
        refinement, rungs = bond_runs([question], _COARSER_RUNS, control)
    else:
        refinement = BondRefinement([question], control, _doubled_bond)
        refinement.ladder.climb(DEFAULT_WORK)
        rungs = refinement.ladder.runs
    return [refinement.answers([rung.cuts for rung in rungs[: end + 1]])[0] for end in range(len(rungs))]


def _doubled_bond(runs: Sequence[Rung]) -> Cuts | None:
    return None if runs and not runs[-1].outcome.lost else Cuts(max_bond=2 << len(runs))
