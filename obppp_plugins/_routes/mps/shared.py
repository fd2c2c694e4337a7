"""A state's evolution whose first stretches are shared with other circuits of the job."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property, partial

import numpy as np

from obppp_plugins._ir.states import SparseState
from obppp_plugins._routes.course import Course
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.mps.cone import Cone
from obppp_plugins._routes.mps.cutter import Cutter
from obppp_plugins._routes.mps.evolution import Evolution, Sum
from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._routes.mps.order import line_up
from obppp_plugins._routes.mps.program import Program
from obppp_plugins._routes.mps.sweeps import sweep
from obppp_plugins._routes.mps.train import Train
from obppp_plugins._types import Floats


class SharedEvolution(Evolution):
    """The values of some sums at the end of a course without channels. Its own `cone` is the last stretch.

    The line and the threshold are those of the series' longest circuit, so that all can use one train.
    """

    def __init__(self, course: Course, state: SparseState | None, sums: Sequence[Sum]) -> None:
        assert course.sharing
        outline, self._course = course.sharing.outline, course
        order = line_up(len(outline.qubits), outline.start, outline.sites)
        self._line = outline.qubits[order]
        self._longest = Evolution(Cone.taken(outline, np.arange(len(outline.action)), order), None, sums)
        super().__init__(Cone.taken(course.whole, course.operations, self._line), state, sums)
        self.cone = self._stretch(len(course.stretches) - 1)
        self._programs: dict[int, Program] = {}

    def _stretch(self, index: int) -> Cone:
        return Cone.taken(self._course.whole, self._course.stretches[index], self._line)

    @cached_property
    def _charged(self) -> list[tuple[float, Evolution]]:
        shares = self._course.charged.items()
        return [(share, Evolution(self._stretch(index), None, self.sums)) for index, share in shares]

    def width(self) -> float:
        return self._longest.width()

    def price(self, bond: float) -> float:
        bits = np.minimum(self.bond_bits, math.log2(bond))
        return float(sum(share * sum(each._price_terms(bits)) for share, each in self._charged))

    def cutter(self, cuts: Cuts, meter: Meter) -> Cutter:
        return self._longest.cutter(cuts, meter)

    def run(self, angles: Floats, cuts: Cuts, meter: Meter) -> list[Outcome]:
        return self.outcomes(self._tried(partial(self._along_course, angles), cuts, meter)[0])

    def _along_course(self, angles: Floats, cuts: Cuts, meter: Meter) -> Train:
        control, own = meter.control, len(self._course.stretches) - 1

        def advance(train: Train, index: int, budget: Budget) -> Train:
            if index not in self._programs:
                planning = Cutter(Cuts(), Meter(Budget(), control))
                self._programs[index] = (
                    self.prepared(control).program
                    if index == own
                    else Program(self._stretch(index), True, planning)
                )
            program, train = self._programs[index], _continued(train, Meter(budget, control))
            before = budget.spent
            sweep(program, train, program.cos_sin(angles[program.angle]), range(len(program.sites)))
            budget.spend(before + train.meter.work - budget.spent)  # a meter reports only large amounts
            return train

        def start() -> Train:
            return self.start(self.cutter(cuts, Meter(Budget(), control)))

        budget = Budget(meter.budget.work - meter.budget.spent)
        try:
            return _continued(self._course.evolved(("mps", cuts), angles, budget, start, advance), meter)
        finally:
            meter.spend(budget.spent)


def _continued(train: Train, meter: Meter) -> Train:
    """Return a copy of a train that counts on another meter. Its tensors are never written to."""
    other = copy(train)
    vars(other).update({name: list(value) for name, value in vars(train).items() if isinstance(value, list)})
    other.cutter = copy(train.cutter)
    other.meter = other.cutter.meter = meter
    meter.held, meter.peak = train.nbytes, max(meter.peak, train.meter.peak)
    return other
