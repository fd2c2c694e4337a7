"""Compile every kernel ahead of time, for images and clusters: ``python -m obppp_plugins``.

Numba compiles a kernel for the types of its arguments, so the surest way to get each in the form that
runs need is to make small runs on every route. .ci/run checks that the tests need no other.
"""

from __future__ import annotations

import argparse
import itertools
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._experiment.faults import TracedCircuit
from obppp_plugins._experiment.sources import find_sources
from obppp_plugins._experiment.steps import steps_of
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import lindblad_channel
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.feed_forward import FeedForward
from obppp_plugins._ir.observable import Observable
from obppp_plugins._kernels.jit import KERNELS
from obppp_plugins._noise import PauliNoise
from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.dense.single import SingleRun
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.tape.recorder import RecordJob, record_sum
from obppp_plugins._routes.tape.repeats import Repeats
from obppp_plugins._routes.tape.tape import Instance
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._runtime.progress import keep_quiet_about_compiling
from obppp_plugins._sampling.sampler import Request, sample_all
from obppp_plugins._surrogate.compiler import compile_surrogate
from obppp_plugins._truncation import Truncation

_POINT = np.array([0.4, 0.9])


def _ring(width: int, rounds: int, noisy: bool) -> tuple[LayeredCircuit, list[Observable]]:
    """Return kicked Ising steps with two parameters, and the sum of Z. Each RX comes in two halves."""
    builder = CircuitBuilder(width, len(_POINT))
    for builder.layer in range(rounds):
        for qubit, _ in itertools.product(range(width), range(2)):
            builder.rotation("X", [qubit], builder.angles.parameter(0))
        for qubit in range(width):
            builder.rotation("ZZ", [qubit, (qubit + 1) % width], builder.angles.parameter(1))
            if noisy:
                builder.channel(lindblad_channel("X", 0.01), [qubit])
    return builder.finish(rounds), [Observable.from_terms(("Z", [qubit], 1.0) for qubit in range(width))]


def _run(width: int, rounds: int, noisy: bool, **options: Any) -> None:
    first = np.zeros((), int)
    Engine(Options(progress=False, **options)).estimate(
        *_ring(width, rounds, noisy), _POINT[None], first, first
    )


def _replay(noisy: bool, **options: Any) -> Any:
    """Compile a surrogate, and evaluate it in each way."""
    engine = Engine(Options(progress=False, **options))
    surrogate = compile_surrogate(engine, *_ring(8, 3, noisy), (), ["a", "b"], _POINT)
    surrogate.value_and_gradient(_POINT)
    surrogate.value_and_gradient(np.tile(_POINT, (16, 1)))
    return surrogate


def _tapes() -> None:
    _replay(False, method="paths")
    _replay(True, method="paths", noise=PauliNoise.depolarizing(0.01)).by_path_weight(_POINT)


def _small_part() -> tuple[Problem, Part]:
    """Return a plan for the kernels that only large requests would reach."""
    circuit, observables = _ring(4, 2, noisy=False)
    problem = Problem(circuit, Cache(), Control(Options(method="paths")))
    return problem, problem.parts(observables, problem.exact_strategy(1))[0]


def _single_precision() -> None:
    problem, part = _small_part()
    angles = problem.angles_at(_POINT[None])[0, part.angles]
    SingleRun(part.plan).values(part.coefficients(), angles, problem.control)


def _packed_tapes() -> None:
    """A packed tape is replayed in lanes, or else, short of memory, point by point."""
    problem, part = _small_part()
    control = problem.control
    segment = record_sum(RecordJob(part.plan, part.coefficients()[0], Cuts(), np.inf), control).segment
    repeats = Repeats([Instance(segment, part.angles, [(0, 1.0)])], (1.0, 1.0, 1.0))
    for memory in (None, 1):
        repeats.add_to(np.zeros((1, 1)), problem.angles_at(_POINT[None]), Control(Options(max_memory=memory)))


def _samples() -> None:
    builder = CircuitBuilder(1)
    builder.rotation("X", [0], 0.4)
    bits = [FeedForward(builder).measure("Z", [0])]
    request = Request(builder.finish(0), bits, np.zeros((1, 0)), shots=1)
    sample_all([request], Options(progress=False), np.random.default_rng(0))


def _sectors() -> None:
    """One particle hops between two sites."""
    builder, first = CircuitBuilder(2), np.zeros((), int)
    builder.rotation("X", [0], np.pi)
    for label in ("XX", "YY", "ZZ"):
        builder.rotation(label, [0, 1], 0.4)
    observables = [Observable.from_terms([("Z", [0], 1.0)])]
    engine = Engine(Options(progress=False, method="sector"))
    engine.estimate(builder.finish(0), observables, np.zeros((1, 0)), first, first)


def _sources() -> None:
    circuit, [observable] = _ring(3, 1, noisy=False)
    steps = steps_of(TracedCircuit(circuit, []), PauliNoise.depolarizing(0.01))
    find_sources(steps, observable, circuit.num_qubits, None, Control(Options()))


def _steps() -> Iterator[tuple[str, Callable[[], object]]]:
    for noisy in (False, True):
        noise = " with noise" * noisy
        # Large enough for the sum to be split into buckets.
        yield f"paths{noise}", partial(_run, 20, 14, noisy, truncation=Truncation(min_coefficient=5e-5))
        yield f"dense{noise}", partial(_replay, noisy, method="dense")
        yield f"matrix products{noise}", partial(_replay, noisy, truncation=Truncation(max_bond=4))
    yield "single precision", _single_precision
    yield "sectors", _sectors
    yield "samples", _samples
    yield "sources of error", _sources
    yield "tapes", _tapes
    yield "packed tapes", _packed_tapes
    yield "path weights", partial(_run, 6, 3, False, truncation=Truncation(max_path_weight=12, max_weight=3))


def main() -> int:
    """Compile what is not on disk yet. Return 1 if the result could not be kept."""
    argparse.ArgumentParser(
        prog="python -m obppp_plugins", description=__doc__.partition("\n")[0]
    ).parse_args()
    keep_quiet_about_compiling()
    steps = list(_steps())
    for number, (name, step) in enumerate(steps, 1):
        print(f"[{number}/{len(steps)}] {name}", flush=True)
        step()
    try:
        from obppp_plugins._kernels.disk_cache import cache_folders

        kept = [kernel._cache.share(signature) for kernel in KERNELS for signature in kernel.signatures]
    except (ImportError, AttributeError):
        print(f"Kernels cannot be kept with Numba {numba.__version__}. Use an older one.", file=sys.stderr)
        return 1
    if not all(kept):
        folders = " or ".join(map(str, cache_folders()))
        print(f"Cannot write to {folders}. Set NUMBA_CACHE_DIR to a folder that can be.", file=sys.stderr)
        return 1
    folders = " and ".join(sorted({str(path.parent) for paths in kept for path in paths}))
    print(f"{len(kept)} kernels are ready in {folders}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
