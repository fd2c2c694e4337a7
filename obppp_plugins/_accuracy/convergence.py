"""Making a convergence report."""

from __future__ import annotations

import numpy as np

from obppp_plugins._accuracy.fixed_cuts import rungs_up_to_cuts
from obppp_plugins._accuracy.path_ladders import finer_cutoffs, path_ladder
from obppp_plugins._accuracy.question import Question
from obppp_plugins._accuracy.refinement import DEFAULT_WORK
from obppp_plugins._accuracy.report import ConvergenceReport
from obppp_plugins._accuracy.uncertainty import read
from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._runtime.control import Control

_COARSER_RUNS = 7


def convergence_report(question: Question, control: Control) -> ConvergenceReport:
    """Run the cuts that lead up to the truncation or, without one, cutoffs within the default budget."""
    cuts = Cuts.of(control.options.truncation)
    if cuts == Cuts():
        parts = question.problem(control).cut_parts(question.observable, cuts)
        ladder = path_ladder(question, parts, finer_cutoffs(Cuts(min_coefficient=0.1)), control)
        ladder.climb(DEFAULT_WORK)
        name, rungs = "min_coefficient", ladder.rungs
    else:
        name = next(name for name, value in vars(cuts).items() if value != getattr(Cuts(), name))
        rungs = rungs_up_to_cuts(question, _COARSER_RUNS, control)
    outcomes = [rung.outcome for rung in rungs]
    unit = question.unit
    bounds = [question.error_bound(outcome) for outcome in outcomes]
    stds = [
        read(outcome, outcomes[:index][::-1], question.norm_squared).std
        for index, outcome in enumerate(outcomes)
    ]
    return ConvergenceReport(
        name,
        np.array([getattr(rung.cuts, name) for rung in rungs]),
        unit * np.array([outcome.value for outcome in outcomes]) + question.constant,
        unit * np.minimum(stds, bounds),
        unit * np.array(bounds),
        np.array([outcome.peak for outcome in outcomes]),
        np.array([outcome.work for outcome in outcomes]),
    )
