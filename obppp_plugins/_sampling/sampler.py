"""What the front ends call for samples."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from obppp_plugins._ir.bits import Bit
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._planner.boundaries import Boundaries, with_boundaries
from obppp_plugins._planner.rewriting.rewrite import rewrite
from obppp_plugins._routes.route import SECONDS_PER_WORK
from obppp_plugins._runtime.blas import one_blas_thread
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.options import Options
from obppp_plugins._sampling.choice import EXACT_WORK, Choice
from obppp_plugins._sampling.distance import LEAST_SHOTS, Distance, Reference
from obppp_plugins._sampling.experiment import Experiment
from obppp_plugins._sampling.parities import Estimator
from obppp_plugins._types import Array, Floats

_WORST_BIAS = 0.25  # of the signal; samples that are further off mislead more than they help
_SAFE_LOSS = 0.02  # of the squared norm; samples that lose less are useful without the estimator's word
_LEAST_MEMORY = 1 << 24
_INSTEAD = (
    "Instead, measure fewer qubits, take fewer shots or layers, or use the estimator for averages. For a "
    "cut or another binary optimisation, round the estimator's matrix of ⟨ZZ⟩ (see docs/sampling.md)."
)


class Request(NamedTuple):
    """Some shots of bits that are made of a circuit's ancillas, at each row of `points`."""

    circuit: LayeredCircuit
    bits: Sequence[Bit]
    points: Floats
    shots: int


class Samples(NamedTuple):
    """The shots at one point.

    Attributes:
        bits: a row of 0 and 1 for each shot.
        distance: `None` if they are exact.
        advice: if not, how to get exact ones, where that is possible.
    """

    bits: Array
    method: str
    distance: Distance | None = None
    advice: str = ""


def sample_all(
    requests: Sequence[Request],
    options: Options,
    rng: np.random.Generator,
    cancel: threading.Event | None = None,
) -> list[list[Samples]]:
    """Return the samples at each point of each request. They share the options' time limit.

    Raises:
        ValueError: if no method gives useful samples.
        TimeoutError: if the time limit passes before all shots are drawn.
    """
    shots, points = (
        sum(len(each.points) * each.shots for each in requests),
        sum(len(each.points) for each in requests),
    )
    deadline, results = Deadline(options.time_limit), []
    budget = options.time_limit / SECONDS_PER_WORK / max(points, 1) if options.time_limit else EXACT_WORK
    with Control(options, cancel, shots, deadline) as control, one_blas_thread():
        _check_size(requests, control.memory)
        for request in requests:
            circuit = rewrite(request.circuit, (), options, control.check).circuit
            circuit = with_boundaries(circuit, Boundaries(options.noise))
            experiments = (Experiment.of(circuit, request.bits, point) for point in request.points)
            results.append(
                [_sample(each, request.shots, budget, rng, control, cancel) for each in experiments]
            )
    return results


def generator_of(seed: Any) -> np.random.Generator:
    """Return a generator for one job. A user's own generator moves on, and is not used again by that job."""
    if isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed.integers(1 << 63, size=2))
    if hasattr(seed, "randint"):
        return np.random.default_rng([int(seed.randint(1 << 30)) for _ in range(4)])
    return np.random.default_rng(None if seed is None else int(seed))


def furthest(samples: Iterable[Samples]) -> Distance | None:
    """Return the largest distance of any, where one that is unknown counts as the largest."""
    distances = [each.distance for each in samples if each.distance]
    return max(distances, key=lambda each: each.distance if each.compared else math.inf, default=None)


def warning_of(samples: Sequence[Samples]) -> str | None:
    """Return what users must be told if any of these are approximate."""
    if (worst := furthest(samples)) is None:
        return None
    methods = [each.method for each in samples if each.distance]
    where = f" at {len(methods):,} of {len(samples):,} points" if len(samples) > 1 else ""
    start = f'The samples{where} are approximate, from method="{"+".join(sorted(set(methods)))}".'
    advice = max(each.advice for each in samples)
    return f"{start} {_described(worst)} Correlations of more qubits may be further off. {advice}".strip()


def _described(measured: Distance) -> str:
    if not measured.compared:
        return "Their distance from the true values is unknown, since the estimator does not reach those."
    return (
        f"Their distance from {measured.compared} of the estimator's values of Z and ZZ is "
        f"{measured.distance:.3f} (root mean square), where exact samples would have about "
        f"{measured.noise:.3f}. Those values have a size of {measured.signal:.3f}."
    )


def _check_size(requests: Sequence[Request], memory: int) -> None:
    kept = sum(len(each.points) * each.shots * len(each.bits) for each in requests)
    size = kept + max((each.shots * (2 * each.circuit.num_qubits + 48) for each in requests), default=0)
    if size > max(memory, _LEAST_MEMORY):
        raise MemoryError(
            f"The shots take about {size:,} bytes, and may use {memory:,}. "
            "Take fewer at a time, or raise max_memory."
        )


def _sample(
    experiment: Experiment,
    shots: int,
    budget: float,
    rng: np.random.Generator,
    control: Control,
    cancel: threading.Event | None,
) -> Samples:
    control.check()
    estimator = Estimator(experiment, control, cancel)
    choice, found = Choice(experiment, shots, budget, estimator, control), list[Samples]()
    reference = cache(partial(Reference, experiment, estimator, control))
    for source in choice.sources(found):
        parts = [] if source.lost else [source.sample(shots, rng, control)]
        if not source.lost:
            return Samples(experiment.bits(parts[0], rng), source.method)
        trusted = choice.method != "auto" or source.lost < _SAFE_LOSS
        if not trusted and not reference().words:
            choice.reasons.append(f'The estimator cannot vouch for the samples of method="{source.method}".')
            continue
        for count in (LEAST_SHOTS, shots):  # a few shots show early if the rest would be in vain
            if (missing := count - sum(map(len, parts))) > 0:
                parts.append(source.sample(missing, rng, control))
            measured = reference().distance(outcomes := np.concatenate(parts))
            if not trusted and measured.bias > _WORST_BIAS * measured.signal:
                choice.reasons.append(
                    f'The samples of method="{source.method}" are too rough. {_described(measured)}'
                )
                break
        else:
            found.append(
                Samples(experiment.bits(outcomes[:shots], rng), source.method, measured, choice.advice)
            )
            if not measured.bias > 0:
                break
    if not found:
        which = "No method gives useful" if choice.method == "auto" else f'method="{choice.method}" gives no'
        raise ValueError(
            f"{which} samples of this circuit, whose measurements depend on {experiment.num_qubits} qubits. "
            f"{' '.join([*choice.reasons, choice.advice]).strip()} {_INSTEAD}"
        )
    return min(found, key=lambda each: each.distance.distance if each.distance else 0.0)
