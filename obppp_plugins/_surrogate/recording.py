"""Recording parts for a surrogate: exactly, under given cuts, or as finely as is affordable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obppp_plugins._ir.angles import CONSTANT
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome, cos_sin
from obppp_plugins._routes.ladder import Ladder, Rung
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.tape.recorder import Recording, RecordJob, record_sum, try_recording
from obppp_plugins._routes.tape.sharing import Recorded, record_parts
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._scheduler.policy import DEFAULT_AIM
from obppp_plugins._surrogate.points import Points
from obppp_plugins._types import Floats

# Nodes are counted before pruning. More of them trade seconds of compiling, and 100 bytes each, for accuracy.
_EXACT_NODES = 8e7  # shared by all distinct sums
_LEAST_EXACT_NODES = 2e6  # for each sum
_TRUNCATED_NODES = 2e7
_PLAUSIBLE_PRICE = 300  # times the nodes allowed; a price overstates them, but seldom by more
_FIRST_CUTOFF, _LAST_CUTOFF = 0.03, 1e-15
_SETTLED = 1e-3  # a move beside the values themselves, which are tiny while a signal is still emerging
_RANDOM_POINTS = 6
_JITTER = 0.1
_SAMPLE_BYTES = 128  # for each angle at each point: a cosine and a sine, a neighbour's, and their copies


def record_exactly(parts: Sequence[Part], control: Control) -> Recorded:
    """Record the sums that fit the budget, and refuse the others."""

    def record(jobs: list[RecordJob]) -> list[Recording | None]:
        most = max(_LEAST_EXACT_NODES, _EXACT_NODES / max(1, len(jobs)))
        hopeful = {
            index: replace(job, most_nodes=most)
            for index, job in enumerate(jobs)
            if job.plan.work < _PLAUSIBLE_PRICE * most
        }
        found = dict(zip(hopeful, control.spread(try_recording, list(hopeful.values())), strict=True))
        return [found.get(index) for index in range(len(jobs))]

    return record_parts(parts, record)


def record_under(cuts: Cuts, parts: Sequence[Part], problem: Problem, at: Points | None) -> Recorded:
    """Record every sum under these cuts, or raise `MemoryError`."""
    samples = None if cuts.linear else cos_sin(sample_angles(problem, at, cuts).T)
    return record_parts(parts, lambda jobs: _record_or_explain(jobs, problem.control), cuts, samples)


def record_finest(parts: Sequence[Part], problem: Problem, at: Points | None) -> Recorded:
    """Record every sum under a cutoff that is low enough, or else the lowest that fits the budget."""
    samples = cos_sin(sample_angles(problem, at, Cuts()).T)
    return record_parts(parts, lambda jobs: _finest(jobs, problem.control), Cuts(_FIRST_CUTOFF), samples)


def sample_angles(problem: Problem, at: Points | None, cuts: Cuts) -> Floats:
    """Return the circuit's distinct angles at the points in `at` and then at neighbours, or at random points.

    A path with a sine of zero is worth nothing at the point but carries the gradient there, so points
    get a neighbour at which every symbolic angle is a little different.
    """
    random, symbolic = np.random.default_rng(0), problem.angles.node != CONSTANT
    graph = problem.circuit.expressions
    nodes = graph.num_parameters + len(graph.function) + 1
    if at is None:
        # Drawn as node values, since an expression may not be defined at random parameters.
        angles = problem.angles.at(random.uniform(-np.pi, np.pi, (_RANDOM_POINTS, nodes)))
        return angles if symbolic.any() else angles[:1]
    if len(at) * (len(symbolic) + nodes) * _SAMPLE_BYTES > max(problem.control.memory, 1 << 20):
        raise MemoryError(
            f"The {len(at):,} points in at= do not fit in {problem.control.memory:,} bytes while a "
            "truncated surrogate is compiled. Pass fewer points, or raise max_memory."
        )
    angles = problem.angles_at(at.take(np.arange(len(at))))
    size = min(max(_JITTER, 3 * cuts.min_coefficient), np.pi / 4)
    degenerate = (symbolic & (np.abs(cos_sin(angles)).min(axis=2) < size / 2)).any(axis=1)
    centres = angles[degenerate | (len(angles) <= 2 and symbolic.any())]
    offsets = size * random.uniform(0.8, 1.2, centres.shape) * random.choice([-1, 1], centres.shape)
    return np.concatenate([angles, centres + symbolic * offsets])


def _finest(jobs: list[RecordJob], control: Control) -> list[Recording]:
    """Lower the cutoff until the values settle or the next recording is too large. Work is in nodes."""
    best: list[Recording] = []
    values: list[Floats] = []
    scale = sum(np.abs(job.coefficients).sum() for job in jobs)

    def settled() -> bool:
        """Two finer cutoffs must have hardly moved the sums at any sample point, and none may be silent."""
        if len(values) < 3 or not all(each.exact or each.values.any() for each in best):
            return False
        move = np.abs(np.diff(values[-3:], axis=0)).sum(axis=1).max(axis=0)
        return bool(
            (move <= np.minimum(DEFAULT_AIM * scale, _SETTLED * np.abs(values[-1]).sum(axis=0))).all()
        )

    def run(cuts: Cuts, _: Budget) -> Outcome:
        total = sum(each.nodes for each in best)
        finer = [
            replace(job, cuts=cuts, most_nodes=_TRUNCATED_NODES * (last.nodes / total + 1 / len(jobs)))
            for job, last in zip(jobs, best, strict=False)
        ]
        best[:] = _record(finer, control) if best else _record_or_explain(jobs, control)
        values.append(np.array([each.values for each in best]))
        lost = 0.0 if all(each.exact for each in best) else math.inf
        return Outcome(lost=lost, work=sum(each.nodes for each in best))

    def next_cuts(runs: Sequence[Rung]) -> Cuts | None:
        if not runs or not runs[-1].outcome.lost:
            return None if runs else Cuts(_FIRST_CUTOFF)
        grew = len(runs) == 1 or runs[-1].outcome.work > 1.3 * runs[-2].outcome.work
        cutoff = runs[-1].cuts.min_coefficient
        return Cuts(cutoff / (3 if grew else 30)) if cutoff > _LAST_CUTOFF else None

    Ladder(run, next_cuts, control).climb(1.3 * _TRUNCATED_NODES, settled)  # coarser runs add a third
    return best


def _record_or_explain(jobs: list[RecordJob], control: Control) -> list[Recording]:
    try:
        return _record(jobs, control)
    except OutOfMemory:
        pass  # raised below, so that its traceback does not keep the nodes alive
    except OverBudget:
        raise ValueError(
            "The circuit has too many noisy layers for a surrogate to keep their rates symbolic."
        ) from None
    raise MemoryError(
        f"The surrogate under {control.options.truncation or 'any truncation'} does not fit in "
        f"{control.memory:,} bytes. Truncate more, raise max_memory, or pass truncation=None with at= for "
        "the best one that fits."
    )


def _record(jobs: list[RecordJob], control: Control) -> list[Recording]:
    """Record in batches, so that the finished segments count against the memory too."""
    recordings: list[Recording] = []
    held, memory, size = 0, control.memory, 8 * control.threads if control.executor is None else len(jobs)
    try:
        for start in range(0, len(jobs), max(1, size)):
            recordings += control.spread(record_sum, jobs[start : start + size])
            held += sum(
                each.segment.nodes.nbytes + each.segment.factors.nbytes for each in recordings[start:]
            )
            if 3 * held > max(memory, 1 << 16):  # joining the segments copies them
                raise OutOfMemory
            control.memory = memory - held
    finally:
        control.memory = memory
    return recordings
