"""OBPPP. Unlike the peers it is charged for everything: conversion, binding, planning and propagation."""

import time
from dataclasses import fields
from typing import Any

from numba.core import event

import workloads
from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation
from peers.problem import Outcome, Problem, Run

_CUTS = {field.name for field in fields(Truncation)}


def prepare(problem: Problem, exact: bool = False, estimate: bool = False, **setting: Any) -> Run:
    """Time a whole job of a new estimator or, for a gradient, one call of a surrogate compiled beforehand.

    The setting holds the arguments of `Truncation` and of `OBPPPEstimator` side by side. With `exact`
    nothing may be cut, and with `estimate` a problem with shots gets the value that their mean should have.
    """
    options = {name: value for name, value in setting.items() if name not in _CUTS}
    if (cuts := {name: value for name, value in setting.items() if name in _CUTS}) or exact:
        options["truncation"] = Truncation(**cuts)
    if problem.relaxation:
        options["mode"] = problem.device
    elif problem.layer_noise:
        options["noise"] = PauliNoise.depolarizing(problem.layer_noise)
    else:
        options["noise"] = problem.learned or problem.noise_model()
    if problem.shots and not estimate:
        return _noting_kernel_loads(_sampling(problem, options["noise"]))
    pub = (problem.circuit, problem.observable, problem.point)

    def run() -> Outcome:
        (result,) = OBPPPEstimator(**options).run([pub]).result()
        data, facts = result.data, result.metadata
        return Outcome(
            float(data.evs), facts["peak_terms"], facts["exact"], None, str(facts["method"]), float(data.stds)
        )

    if not problem.gradient:
        return _noting_kernel_loads(run)

    surrogate = OBPPPEstimator(**options).compile(problem.circuit, problem.observable)

    def replay() -> Outcome:
        value, gradient = surrogate.value_and_gradient(problem.point)
        return Outcome(float(value), exact=surrogate.exact, gradient=gradient.tolist())

    replay()
    return replay


def _sampling(problem: Problem, noise: Any) -> Run:
    from obppp_plugins import OBPPPSampler

    circuit = problem.circuit.measure_all(inplace=False)

    def sample() -> Outcome:
        sampler = OBPPPSampler(default_shots=problem.shots, seed=1, noise=noise)
        (result,) = sampler.run([(circuit, problem.point)]).result()
        value = problem.mean_of(result.data.meas.to_bool_array("little"))
        return Outcome(value, method=str(result.metadata.get("method", "")))

    return sample


def warm_up() -> None:
    """Load the common kernels on small circuits, so that they count in the baseline memory."""
    small = Problem(*workloads.chain(6, 2), workloads.chain_point(6, 2), layer_noise=0.01)
    prepare(small)()
    prepare(Problem(*workloads.tilted(3, 6)), min_coefficient=1e-5, method="paths")()


def _noting_kernel_loads(run: Run) -> Run:
    """Mark a run as cold if Numba spent a noticeable part of it on compiling or loading kernels."""

    def noted() -> Outcome:
        loads, start = [], time.perf_counter()
        with event.install_timer("numba:compiler_lock", loads.append):
            outcome = run()
        return outcome._replace(cold=sum(loads) > 0.02 * (time.perf_counter() - start))

    return noted
