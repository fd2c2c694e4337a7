"""Derivatives of an evolution by all its angles, for the price of a few runs.

Derivatives go back through the recorded run, within the bonds that it kept. At special angles, such as 0,
a derivative may need a bond that the state does not. So unless a run is exact and its neighbours have the
same bonds, the derivatives are the mean of those at nearby angles on either side.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from obppp_plugins._routes.cuts import Cuts, Outcome
from obppp_plugins._routes.dense.checkpoints import reversed_inputs
from obppp_plugins._routes.mps.cutter import ROUNDING, Cutter
from obppp_plugins._routes.mps.evolution import Evolution, padded, scaled
from obppp_plugins._routes.mps.expectation import operator_adjoints, state_adjoints
from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._routes.mps.tape import TapedTrain, Undo
from obppp_plugins._routes.mps.train import WINDOW, Train
from obppp_plugins._types import Array, Floats

_LEAST_SHIFT = 1e-4  # rounding errors grow as its inverse, and the bias of the exact rule as its fourth power
_MOST_SHIFT = 0.02
# Times the root of the most that a cut dropped. A larger shift opens more bonds, and biases by its square;
# benchmarks/matrix_product.py measures it on a chain with two angles near π.
_SHIFT = 0.35
# (multiple of the shift, weight)
_EXACT_RULE = [(1, 2 / 3), (-1, 2 / 3), (2, -1 / 6), (-2, -1 / 6)]
_CUT_RULE = [(1, 0.5), (-1, 0.5)]
_ALIKE = math.log(30)  # a singular value that a small shift moves by more than this is near a special angle
_SHARES = 6  # of the memory: two tapes, checkpoints, adjoints, and two for the train at work


def gradient(
    evolution: Evolution, angles: Floats, cuts: Cuts, meter: Meter
) -> tuple[list[Outcome], dict[int, Floats]]:
    """Return (each sum's outcome, the slopes of each observable that the sums add to)."""
    program = evolution.prepared(meter.control).program
    own = angles[program.angle]
    generator = np.random.default_rng(0)
    direction = generator.uniform(0.7, 1.3, len(own)) * generator.choice([-1, 1], len(own))

    def run(shift: float, fans: bool = False) -> tuple[list[Outcome], Floats, float, Cuts]:
        train, used = evolution.evolve(program.cos_sin(own + shift * direction), cuts, meter, fans)
        outcomes = evolution.outcomes(train)
        return outcomes, np.reshape(train.kept, (-1, 2)), train.cutter.worst, used

    outcomes, kept, dropped, used = run(0.0, fans=True)
    rule, shift = _CUT_RULE, _LEAST_SHIFT
    if not outcomes[0].lost:
        if program.next_far.min(initial=len(program.sites)) < len(program.sites):
            kept = run(0.0)[1]  # the recorded run goes gate by gate, so its bonds are the ones that count
        nearby, kept_nearby, dropped, used = run(shift)
        if nearby[0].lost:  # the derivatives lose what the value does not
            outcomes = [
                each._replace(lost=other.lost, lost_squares=other.lost_squares / shift**2)
                for each, other in zip(outcomes, nearby, strict=True)
            ]
        else:
            alike = (np.abs(kept - kept_nearby) < (0.5, _ALIKE)).all()
            rule = [(0, 1.0)] if alike else _EXACT_RULE
    if rule is _CUT_RULE:
        shift = float(np.clip(_SHIFT * dropped**0.25, _LEAST_SHIFT, _MOST_SHIFT))

    slopes = {each.observable: np.zeros(len(angles)) for each in evolution.sums}
    for multiple, weight in rule:
        cos_sin = program.cos_sin(own + multiple * shift * direction)
        cutter = evolution.cutter(used, meter)
        if rule is _EXACT_RULE:  # what is dropped counts divided by the shift
            cutter = Cutter(Cuts(max_bond=2 * cuts.max_bond), meter, ROUNDING / 20)
        for observable, by_operation in _Pass(evolution, cos_sin, cutter).slopes():
            slopes[observable] += weight * np.bincount(program.angle, by_operation, len(angles))
    return [each._replace(work=meter.work / len(outcomes), peak=meter.peak) for each in outcomes], slopes


class _Pass:
    """One recorded run and the way back. The steps are cut into stages whose tapes fit the memory."""

    def __init__(self, evolution: Evolution, cos_sin: Floats, cutter: Cutter) -> None:
        self.evolution, self.cos_sin, self.meter = evolution, cos_sin, cutter.meter
        self.prepared = evolution.prepared(self.meter.control)
        self.share = self.meter.control.memory // _SHARES
        self.meter.held = 0
        self.first = evolution.start(cutter)
        self.largest = self.first.nbytes
        self.stages, self.windows = [0], list[complex]()
        train, self.tapes = self._resume(self.first, True), list[list[Undo]]()
        for step in range(len(self.prepared.program.sites)):
            if train.taped > self.share:
                self.stages.append(step)
                self.windows.append(train.tensors[WINDOW].sum())
                self.largest = max(self.largest, train.nbytes)
                train, self.tapes = self._resume(train, True), []
            self.tapes.append(self._record(train, step))
        train.tape = self.closing = list[Undo]()
        self.tensors, self.centre, self.log_scale = train.finish(), train.first, train.log_scale
        self.largest = max(self.largest, train.nbytes)

    def _resume(self, train: Train, recording: bool, beside: int = 0) -> TapedTrain:
        self.meter.held = beside + self.first.nbytes + train.nbytes
        return TapedTrain(train, recording)

    def _record(self, train: TapedTrain, step: int) -> list[Undo]:
        train.tape = tape = list[Undo]()
        self.evolution.advance(train, self.cos_sin, range(step, step + 1))
        return tape

    def slopes(self) -> Iterator[tuple[int, Floats]]:
        """Yield (an observable, its derivative by each operation's angle)."""
        observables = sorted({each.observable for each in self.evolution.sums})
        count = max(1, self.share // self.largest)
        held = self.meter.held
        for first in range(0, len(observables), count):
            group = observables[first : first + count]
            self.meter.held = held + len(group) * self.largest
            adjoints = [self._last_adjoints(observable) for observable in group]
            slopes = np.zeros((len(group), len(self.cos_sin)))
            for start, tapes in self._stages_backward(self.meter.held):
                for each, row in zip(adjoints, slopes, strict=True):
                    for step in reversed(range(start, start + len(tapes))):
                        used = _undo(tapes[step - start], each)
                        self.prepared.program.add_slopes(step, self.cos_sin, used, row, self.meter)
            yield from zip(group, slopes[:, : len(self.prepared.program.angle)], strict=True)

    def _last_adjoints(self, observable: int) -> list[Array]:
        tensors, total = self.tensors, [0 * tensor for tensor in self.tensors]
        for terms, operator in zip(self.evolution.sums, self.prepared.operators, strict=True):
            if terms.observable == observable:
                if self.evolution.on_states:
                    parts = state_adjoints(tensors, padded(*operator, len(tensors)), self.meter)
                else:
                    parts = operator_adjoints(
                        self.prepared.state, scaled(tensors, self.log_scale), self.meter
                    )
                    parts = scaled(parts, self.log_scale)
                total = [sofar + terms.scale * part for sofar, part in zip(total, parts, strict=True)]
        total.append(total[self.centre])
        _undo(self.closing, total)
        return total

    def _stages_backward(self, held: int) -> Iterator[tuple[int, list[list[Undo]]]]:
        """Yield (a stage's first step, the tape of each of its steps), the last stage first."""
        yield self.stages[-1], self.tapes
        slots = max(1, min(len(self.stages), self.share // 2 // self.largest))
        beside = held + slots * self.largest

        def advance(train: Train, first: int, stop: int) -> Train:
            train = self._resume(train, False, beside)
            self.evolution.advance(train, self.cos_sin, range(self.stages[first], self.stages[stop]))
            return train

        for stage, start in reversed_inputs(self.first, len(self.stages) - 1, slots, advance):
            train = self._resume(start, True, beside)
            tapes = [self._record(train, step) for step in range(*self.stages[stage : stage + 2])]
            if abs(train.tensors[WINDOW].sum() - self.windows[stage]) > 1e-9:
                raise RuntimeError(
                    "This BLAS does not repeat its own results, which checkpoints need. Raise max_memory."
                )
            yield self.stages[stage], tapes
            tapes.clear()


def _undo(tape: list[Undo], adjoints: list[Array]) -> list[Array]:
    """Take adjoints back through a tape, and return those of the matrices that it used, in their order."""
    used: list[Array] = []
    for undo in reversed(tape):
        undo(adjoints, used)
    return used[::-1]
