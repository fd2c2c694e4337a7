"""The tape behind the routes' interface."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obppp_plugins._kernels.layout import RANK
from obppp_plugins._noise import damping_factors
from obppp_plugins._routes.problem import Part
from obppp_plugins._routes.program import Demand, Evaluation, Program
from obppp_plugins._routes.tape.recorder import Recording, RecordJob, try_recording
from obppp_plugins._routes.tape.repeats import Repeats, split_repeats
from obppp_plugins._routes.tape.sharing import record_parts
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._runtime.control import THREAD_WORK, Control
from obppp_plugins._types import Floats

# benchmarks/latency.py measures all of these.
_RECORDING_COST = 2.0  # beside one run along paths
_REPLAY_COST = 0.05
_GRADIENT_COST = 0.1  # a replay with derivatives, where the price overstates the terms
_FULL_GRADIENT_COST = 2.5  # more, where every Pauli of the cone passes every step, so that the price is true
_LEAST_RUNS = 2.2  # a program is cached, and callers tend to come back with other angles
_RECORDED_PRICE = 2e7  # for each run; recording a larger sum is several times slower than running it
_BYTES_PER_WORK = 0.25  # of a finished recording


@dataclass(frozen=True)
class TapeProgram:
    """Recordings under fixed noise: one tape, and apart from it the large segments that run many times."""

    tape: Tape
    weights: Floats
    repeats: Sequence[Repeats] = ()
    peak: int = 0

    @property
    def nbytes(self) -> int:
        """The memory that it holds between runs."""
        return self.tape.nbytes + self.weights.nbytes + sum(each.nbytes for each in self.repeats)

    def evaluate(self, angles: Floats, control: Control, gradient: bool = False) -> Evaluation:
        """Return what the parts add to each observable, at each row of the circuit's distinct angles."""
        if len(self.tape.nodes):
            values, slopes = self.tape.evaluate(angles, self.weights, control, gradient)
        else:
            values = np.zeros((len(angles), len(self.tape.constants)))
            slopes = np.zeros((*values.shape, angles.shape[1] * gradient))
        for each in self.repeats:
            each.add_to(values, angles, control)
        return Evaluation(values, slopes, self.peak)


class TapeRunner:
    """Runs a sum along its paths once, with symbolic coefficients, and then replays the arithmetic."""

    method = "paths"
    records = True

    def price(self, part: Part, demand: Demand) -> float:
        """Return the work of one replay of a part, with its share of the recording."""
        work = part.plan.work * len(part.sums)
        if work > _RECORDED_PRICE * demand.runs:
            return math.inf
        replay = _REPLAY_COST
        if demand.gradient:
            space = len(part.plan.steps) * 4.0 ** min(part.plan.steps[:, RANK].max(), 200)
            replay = _GRADIENT_COST + _FULL_GRADIENT_COST * min(1.0, part.plan.work / space)
        return work * (_RECORDING_COST / max(demand.runs, _LEAST_RUNS * demand.may_return) + replay)

    def prepare(self, parts: Sequence[Part], demand: Demand, control: Control) -> tuple[Program, list[Part]]:
        """Return (the program, the parts whose recordings turned out too large)."""

        alike = Counter(part.plan for part in parts)

        def record(jobs: list[RecordJob]) -> list[Recording | None]:
            sizes = _BYTES_PER_WORK * np.cumsum([0, *(job.plan.work for job in jobs)])
            kept = [
                replace(job, most_nodes=_RECORDED_PRICE * min(demand.runs * alike[job.plan], 3))
                for job in jobs[: np.searchsorted(sizes, demand.storage, side="right")]
            ]
            small = sum(job.plan.work for job in kept) < THREAD_WORK * len(kept)
            return [*control.spread(try_recording, kept, small), *[None] * (len(jobs) - len(kept))]

        instances, refused, _, peak, _ = record_parts(parts, record)
        control.release()
        damping = damping_factors(control.options.noise)
        repeats, others = (
            ([], instances) if demand.gradient else split_repeats(instances, int(demand.runs), damping)
        )
        tape = Tape.join(others, np.zeros(demand.observables))
        return TapeProgram(tape, tape.factor_weights(damping), repeats, peak), refused
