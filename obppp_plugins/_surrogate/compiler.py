"""Choosing what to record: everything if that is affordable, else what matters near some points."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.angles import CONSTANT
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._planner.projectors import expand_few
from obppp_plugins._routes.cuts import UNLIMITED, Cuts, turns_of
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.tape.recorder import Recording, Take, record_sum, try_recording
from obppp_plugins._routes.tape.tape import Instance, Tape
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._surrogate.model import Model, Source, as_points
from obppp_plugins._surrogate.surrogate import Surrogate
from obppp_plugins._truncation import TruncationWarning
from obppp_plugins._types import Floats

_EXACT_NODES = 8e7  # before pruning, shared by all distinct sums
_LEAST_EXACT_NODES = 2e6
_PLAUSIBLE_PRICE = 300  # times the nodes allowed
_TRUNCATED_NODES = 2e7
_RANDOM_POINTS = 6
_JITTER = 0.1
_EXPECTED_REUSE = 50

_Sum = tuple[Part, Floats, list[tuple[int, float]]]


def compile_surrogate(
    engine: Engine,
    circuit: LayeredCircuit,
    observables: Sequence[Observable],
    shape: tuple[int, ...],
    parameters: Sequence[str],
    at: ArrayLike | None = None,
) -> Surrogate:
    """Return the surrogate of the observables, which are an array of this shape in C order."""
    observables = [expand_few(observable) for observable in observables]
    with Control(engine.options) as control:
        return _compile(engine.problem(circuit, control), observables, shape, parameters, at)


def _compile(
    problem: Problem,
    observables: Sequence[Observable],
    shape: tuple[int, ...],
    parameters: Sequence[str],
    at: ArrayLike | None,
) -> Surrogate:
    """Return the surrogate, and warn if it had to be truncated although no truncation was given."""
    options, circuit = problem.control.options, problem.circuit
    cuts = Cuts.of(options.truncation)
    any_rates = options.noise is not None or cuts.max_path_weight < UNLIMITED
    samples = _sample_turns(problem, None if at is None else as_points(at, parameters, "at")[0], cuts)
    if cuts == Cuts():
        strategy = problem.exact_strategy(_EXPECTED_REUSE)
        boundaries = replace(strategy.boundaries, any_rates=any_rates)
        parts = problem.parts(
            observables, replace(strategy, boundaries=boundaries, dense_entries=0, dense_only=False)
        )
        sums = _sums(parts)
    else:
        sums = [
            (part, row, [(index, scale) for _, scale in uses])
            for index, observable in enumerate(observables)
            for part, row, uses in _sums(problem.cut_parts(observable, cuts, any_rates))
        ]
    instances, exact = _record_all(sums, samples, cuts, problem.control)
    tape = Tape.join(instances, np.array([observable.constant for observable in observables]))
    source = None if exact else Source(circuit, tuple(observables))
    most_weight = options.truncation.max_path_weight if options.truncation else None
    only_weight = cuts == Cuts(max_path_weight=cuts.max_path_weight) and options.truncation is not None
    complete_to = None if exact else most_weight if only_weight else -1
    model = Model(
        tuple(parameters),
        shape,
        circuit.expressions,
        problem.angles,
        tape,
        options.noise,
        any_rates,
        complete_to,
        source,
    )
    if not exact and options.truncation is None:
        where = (
            "near the points in at="
            if at is not None
            else "for typical random parameter values; pass at= to choose"
        )
        warnings.warn(
            f"An exact surrogate is too large, so this one keeps the paths that matter {where}. Check it "
            "with surrogate.estimate_error(values), and for more accuracy compile with a finer Truncation.",
            TruncationWarning,
            stacklevel=4,
        )
    return Surrogate._of(model, options)


def _sums(parts: Sequence[Part]) -> list[_Sum]:
    return [
        (part, row, uses)
        for part in parts
        for row, uses in zip(part.coefficients(), part.sums.values(), strict=True)
    ]


def _sample_turns(problem: Problem, at: Floats | None, cuts: Cuts) -> Floats:
    """Return (cos, sin) by angle and sample point.

    A path with a sine of zero is worth nothing at the point but carries the gradient there, so points
    get a neighbour at which every symbolic angle is a little different.
    """
    random = np.random.default_rng(0)
    symbolic = problem.angles.node != CONSTANT
    if at is None:
        # Drawn as node values, since an expression may not be defined at random parameters.
        graph = problem.circuit.expressions
        nodes = random.uniform(
            -np.pi, np.pi, (_RANDOM_POINTS, graph.num_parameters + len(graph.function) + 1)
        )
        angles = problem.angles.at(nodes)[: _RANDOM_POINTS if symbolic.any() else 1]
    elif not len(at):
        raise ValueError("at= must hold at least one point.")
    else:
        angles = problem.angles_at(at)
        size = min(max(_JITTER, 3 * cuts.min_coefficient), np.pi / 4)
        degenerate = (symbolic & (np.abs(turns_of(angles)).min(axis=2) < size / 2)).any(axis=1)
        centres = angles[degenerate | (len(angles) <= 2 and symbolic.any())]
        offsets = size * random.uniform(0.8, 1.2, centres.shape) * random.choice([-1, 1], centres.shape)
        angles = np.concatenate([angles, centres + symbolic * offsets])
    return turns_of(angles.T)


def _record_all(
    sums: list[_Sum], samples: Floats, cuts: Cuts, control: Control
) -> tuple[list[Instance], bool]:
    """Return an instance for each sum, and whether nothing was left out of any."""
    units = [float(row[np.abs(row).argmax()]) if cuts.linear else 1.0 for _, row, _ in sums]
    # Without cuts by size a recording does not depend on the angles, so alike sums share it.
    keys = [
        (part.plan, (row / unit).tobytes(), b"" if cuts.linear else samples[part.angles].tobytes())
        for (part, row, _), unit in zip(sums, units, strict=True)
    ]
    takes = {
        key: Take(part.plan, row / unit, cuts, np.inf, None if cuts.linear else samples[part.angles])
        for key, (part, row, _), unit in zip(keys, sums, units, strict=True)
    }
    recordings: list[Recording | None]
    if control.options.truncation is None:
        most = max(_LEAST_EXACT_NODES, _EXACT_NODES / max(1, len(takes)))
        hopeful = {
            key: replace(take, most_nodes=most)
            for key, take in takes.items()
            if take.plan.work < _PLAUSIBLE_PRICE * most
        }
        found = dict(zip(hopeful, control.spread(try_recording, list(hopeful.values())), strict=True))
        recordings = [found.get(key) for key in keys]
        missing = [index for index, recording in enumerate(recordings) if recording is None]
        near = [Take(sums[k][0].plan, sums[k][1], cuts, np.inf, samples[sums[k][0].angles]) for k in missing]
        for index, recording in zip(missing, _finest_affordable(near, control) if near else [], strict=True):
            recordings[index], units[index] = recording, 1.0
    else:
        found = dict(zip(takes, _record_or_explain(list(takes.values()), control), strict=True))
        recordings = [found[key] for key in keys]
    instances = [
        Instance(recording.segment, part.angles, [(observable, scale * unit) for observable, scale in uses])
        for recording, (part, _, uses), unit in zip(recordings, sums, units, strict=True)
        if recording
    ]
    return instances, all(recording and recording.exact for recording in recordings)


def _record_or_explain(takes: list[Take], control: Control) -> list[Recording]:
    try:
        return _record(takes, control)
    except OutOfMemory:
        pass
    except OverBudget:
        raise ValueError(
            "The circuit has too many noisy layers for a surrogate to keep their rates symbolic."
        ) from None
    raise MemoryError(
        f"The surrogate under {control.options.truncation or 'any truncation'} does not fit in "
        f"{control.memory:,} bytes. Truncate more, raise max_memory, or pass truncation=None with at= for "
        "the best one that fits."
    )


def _record(takes: list[Take], control: Control) -> list[Recording]:
    """Record in batches, so that the finished segments count against the memory too."""
    recordings: list[Recording] = []
    held, memory, size = 0, control.memory, 8 * control.threads if control.executor is None else len(takes)
    try:
        for start in range(0, len(takes), max(1, size)):
            recordings += control.spread(record_sum, takes[start : start + size])
            held += sum(
                each.segment.nodes.nbytes + each.segment.factors.nbytes for each in recordings[start:]
            )
            if 3 * held > max(memory, 1 << 16):  # joining the segments copies them
                raise OutOfMemory
            control.memory = memory - held
    finally:
        control.memory = memory
    return recordings


def _finest_affordable(takes: list[Take], control: Control) -> list[Recording]:
    """Lower the cutoff until the next recording would be too large."""
    cutoff, before = 0.03, 0
    best = _record_or_explain([replace(take, cuts=Cuts(cutoff)) for take in takes], control)
    while not all(each.exact for each in best) and cutoff > 1e-15:
        nodes = sum(each.nodes for each in best)
        if before and nodes * min(16, nodes / before) > _TRUNCATED_NODES:
            break
        cutoff, before = cutoff / (3 if nodes > 1.3 * before else 30), nodes
        shares = [_TRUNCATED_NODES * (each.nodes / nodes + 1 / len(takes)) for each in best]
        finer = [
            replace(take, cuts=Cuts(cutoff), most_nodes=share)
            for take, share in zip(takes, shares, strict=True)
        ]
        try:
            best = _record(finer, control)
        except (OverBudget, OutOfMemory):
            break
    return best
