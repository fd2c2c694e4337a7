"""Paths in a surrogate: an exact tape, a ladder of truncated ones, or one under the user's cuts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from obppp_plugins._ir.angles import Affine
from obppp_plugins._ir.observable import Observable
from obppp_plugins._noise import PauliNoise, damping_factors
from obppp_plugins._routes.cuts import UNLIMITED, Cuts, cos_sin
from obppp_plugins._routes.direct import CALL_WORK
from obppp_plugins._routes.frozen import Compilation, Freezable, Frozen, Settings, Thawed, made
from obppp_plugins._routes.frozen_ladder import FrozenLadder, Trial
from obppp_plugins._routes.frozen_parts import cheapest, gradient_demand, planned_parts, renumbered, users
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.reading import Reading
from obppp_plugins._routes.recordings import Instance
from obppp_plugins._routes.route import Aims, Declined, Forecast
from obppp_plugins._routes.samples import sample_angles
from obppp_plugins._routes.tape.recording import record_exactly, record_under
from obppp_plugins._routes.tape.route import TapeProgram, TapeRunner
from obppp_plugins._routes.tape.sharing import Recorded
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._types import Floats

METHOD = TapeRunner.method
# Nodes are counted before pruning. benchmarks/optimisations.py measures these.
_MOST_NODES = 8e7  # more trade seconds of compiling, and 100 bytes each, for accuracy; a rung gets a third
_RECORDING_WORK, _REPLAY_WORK = 50, 3  # for each node; the replay with its derivatives
_FIRST_CUTOFF = 0.03


def replaying(tape: Tape, angles: Affine, noise: PauliNoise | None, exact: bool = True) -> Thawed:
    """Return the program of a tape, without its constants."""
    tape = replace(tape, constants=np.zeros(len(tape.constants)))
    program = TapeProgram(tape, tape.factor_weights(damping_factors(noise)))
    return Thawed(program, angles, exact, _REPLAY_WORK * tape.replayed_nodes + 3 * CALL_WORK)


class Tapes:
    """The freezer of paths. It stores no settings, since a tape is stored as it is."""

    title = "nodes"
    runner = TapeRunner()

    def offer(self, task: Compilation) -> Sequence[Freezable]:
        return [_UnderCuts(task)] if task.control.options.cuts else [_Exact(task), _Ladder(task)]

    def accepts(self, settings: Settings) -> bool:
        return False

    def thaw(
        self, problem: Problem, observables: Sequence[Observable], settings: Settings, other_noise: bool
    ) -> Declined:
        return Declined("a tape has no settings")

    def record(self, parts: Sequence[Part], observables: int, control: Control) -> tuple[Tape, list[Part]]:
        """Return (an exact tape, the parts that outgrew it), for a route that runs the others."""
        recorded = record_exactly(parts, _MOST_NODES, control)
        return Tape.join(recorded.instances, np.zeros(observables)), recorded.refused

    replaying = staticmethod(replaying)


class _Exact:
    name = "paths, exact"

    def __init__(self, task: Compilation) -> None:
        self._task, self._planned = task, planned_parts(task)
        self._instances, self._readings = list[Instance](), dict[int, Reading]()
        self._prices: list[float] = []

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if all(aims.values()):
            return Declined("a truncated tape is tried first, and would show if it can be exact")
        if self._planned.symbolic not in self._planned.parts:
            return self._planned.forecast(aims)
        chosen, price = self._next(aims)
        if price == math.inf and self._task.control.options.truncation is None:
            return Declined("an exact tape would be too large")
        step = price * _RECORDING_WORK / _REPLAY_WORK
        return Forecast("record", step, self._task.weighed(aims, price), len(chosen))

    def advance(self, aims: Aims, work: float) -> float:
        planned, control = self._planned, self._task.control
        if planned.symbolic not in planned.parts:
            return planned.plan(planned.symbolic)
        chosen, price = self._next(aims)
        parts, nodes = (
            renumbered(planned.parts[planned.symbolic], chosen),
            min(_MOST_NODES, work / _RECORDING_WORK),
        )
        if price == math.inf:  # the user insists, and no other route can
            recorded = _explained(Cuts(), parts, None, control)
        else:
            recorded = record_exactly(parts, nodes, control)
        planned.refuse(recorded.refused)
        done = {place: k for place, k in enumerate(chosen) if place not in users(recorded.refused)}
        self._instances += _with_uses(recorded.instances, done)
        self._readings |= dict.fromkeys(done.values(), made(METHOD))
        return _RECORDING_WORK * (recorded.nodes + nodes * bool(recorded.refused))

    def freeze(self, observables: tuple[int, ...]) -> Frozen:
        return Frozen(True, _with_uses(self._instances, {k: k for k in observables}))

    def _next(self, aims: Aims) -> tuple[list[int], float]:
        parts, demand = (
            self._planned.parts[self._planned.symbolic],
            gradient_demand(self._task.problem, len(aims)),
        )
        self._prices = self._prices or [Tapes.runner.price(part, demand) for part in parts]
        outgrown = self._planned.outgrown
        prices = [
            math.inf if part.plan.work >= outgrown else each
            for part, each in zip(parts, self._prices, strict=True)
        ]
        return cheapest(parts, prices, aims)


class _Ladder(FrozenLadder):
    """Lowers a cutoff: in longer strides while that adds few nodes."""

    fitted = True

    def __init__(self, task: Compilation) -> None:
        super().__init__("paths, truncated", METHOD, task)
        self._planned, self._instances, self._nodes = planned_parts(task), list[Instance](), 0
        self._cutoff, self.most_work = _FIRST_CUTOFF, _RECORDING_WORK * _MOST_NODES / 3
        self.first_work = self._planned.work

    def rung(self, angles: Floats, work: float) -> Trial | None:
        task, planned = self.task, self._planned
        if self._cutoff < 1e-15:
            return None
        if planned.symbolic not in planned.parts:
            planned.plan(planned.symbolic)
        parts, cuts = renumbered(planned.parts[planned.symbolic], self.observables), Cuts(self._cutoff)
        recorded = record_under(cuts, parts, _samples(task, cuts), work / _RECORDING_WORK, task.control)
        tape = Tape.join(recorded.instances, np.zeros(len(self.observables)))
        thawed = replaying(tape, task.problem.angles, task.control.options.noise, recorded.exact)
        values = thawed.program.evaluate(angles, task.control).values
        self._cutoff /= 3 if recorded.nodes > 1.3 * self._nodes else 10
        self._instances, self._nodes = recorded.instances, recorded.nodes
        return Trial(thawed, values, _RECORDING_WORK * recorded.nodes + CALL_WORK * len(recorded.instances))

    def freeze(self, observables: tuple[int, ...]) -> Frozen:
        assert self.last
        instances = _with_uses(self._instances, {self.observables.index(k): k for k in observables})
        return Frozen(self.last.thawed.exact, instances, errors=self.errors(observables))


class _UnderCuts:
    name = "paths, under the given cuts"

    def __init__(self, task: Compilation) -> None:
        self._task, self._readings = task, dict[int, Reading]()
        self._frozen: Frozen | None = None

    def forecast(self, aims: Aims) -> Forecast | Declined:
        return Declined("it is done") if self._frozen else Forecast("record", math.inf, math.inf, len(aims))

    def advance(self, aims: Aims, work: float) -> float:
        task, cuts = self._task, Cuts.of(self._task.control.options.truncation)
        symbolic = planned_parts(task).symbolic or cuts.max_path_weight < UNLIMITED
        # Each observable is planned by itself, since a cutoff is relative to its own largest coefficient.
        parts = [
            replace(part, sums={row: [(k, scale) for _, scale in uses] for row, uses in part.sums.items()})
            for k, observable in enumerate(task.observables)
            for part in task.problem.cut_parts(observable, cuts, symbolic)
        ]
        recorded = _explained(cuts, parts, None if cuts.linear else _samples(task, cuts), task.control)
        complete_to = cuts.max_path_weight if task.control.options.cuts == ["max_path_weight"] else -1
        self._frozen = Frozen(recorded.exact, recorded.instances, complete_to=complete_to)
        self._readings = dict.fromkeys(aims, made(METHOD, recorded.exact))
        return _RECORDING_WORK * recorded.nodes

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def freeze(self, observables: tuple[int, ...]) -> Frozen:
        assert self._frozen
        return self._frozen


def _with_uses(instances: Iterable[Instance], numbers: Mapping[int, int]) -> list[Instance]:
    """Return what the instances add to some observables, which get new numbers."""
    pairs = ((each, [(numbers[k], scale) for k, scale in each.uses if k in numbers]) for each in instances)
    return [each._replace(uses=uses) for each, uses in pairs if uses]


def _samples(task: Compilation, cuts: Cuts) -> Floats:
    """Return (cos, sin) by angle and sample point."""
    return cos_sin(sample_angles(task.problem, task.near(), 3 * cuts.min_coefficient).T)


def _explained(cuts: Cuts, parts: Sequence[Part], samples: Floats | None, control: Control) -> Recorded:
    """Record with no budget."""
    try:
        return record_under(cuts, parts, samples, math.inf, control)
    except OutOfMemory:
        pass  # raised below, so that its traceback does not keep the nodes alive
    except OverBudget:
        raise ValueError(
            "The circuit has too many noisy layers for a surrogate to keep their rates symbolic."
        ) from None
    raise MemoryError(
        f"the surrogate under {control.options.truncation} does not fit in {control.memory:,} bytes. "
        "Truncate more, raise max_memory, or pass truncation=None with at= for the best one that fits."
    )
