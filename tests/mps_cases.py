"""Running the matrix-product route on the core's cases, without the engine."""

import pickle

import numpy as np

from obppp_plugins import OBPPPEstimator
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.mps.route import matrix_product
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_qiskit._primitives.observables import convert_observable

UNCUT = Cuts()


def prepare(circuit, observables, point=(), **options):
    control = Control(Options(**options))
    problem = Problem(circuit, Cache(), control)
    return matrix_product(problem, observables), problem.angles_at(np.array([point], float))[0], control


def outcome_of(case, cuts=UNCUT, spread=None, width=None, **options):
    observable = case.observable(spread)
    product, angles, control = prepare(case.circuit(spread, width), [observable], case.point, **options)
    (outcome,) = pickle.loads(pickle.dumps(product)).run(angles, cuts, Budget(), control)
    return outcome._replace(value=outcome.value + observable.constant)


def gradient_of(case, cuts=UNCUT, **options):
    """Return (the outcome, the derivative by each parameter)."""
    circuit, control = case.circuit(), Control(Options(**options))
    problem, point = Problem(circuit, Cache(), control), case.point[None]
    product = matrix_product(problem, [case.observable()])
    (outcome,), slopes = product.gradient(problem.angles_at(point)[0], cuts, Budget(), control)
    return outcome, circuit.expressions.pull_back(
        circuit.expressions.node_values(point), problem.angles, slopes
    )[0]


def translated(circuit, observable):
    """Return a Qiskit workload as (the layered circuit, its one observable in a list)."""
    return OBPPPEstimator()._translate(circuit)[0], [convert_observable(observable, circuit)]
