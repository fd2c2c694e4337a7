"""Choosing how to draw an experiment's outcomes: exactly, wherever that is affordable."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from obppp_plugins._routes.route import SECONDS_PER_WORK
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._sampling.blocks import fused, narrowed
from obppp_plugins._sampling.experiment import Experiment
from obppp_plugins._sampling.matrix_product import Line, MatrixProduct
from obppp_plugins._sampling.order import by_front
from obppp_plugins._sampling.stabilizer import Stabilizer, is_clifford
from obppp_plugins._sampling.state_vector import StateVector
from obppp_plugins._sampling.trajectories import Trajectories
from obppp_plugins._types import Array

# All in units of work. Larger budgets give exact or finer samples more often, and make users wait longer.
EXACT_WORK = 1e12
"""The most that exact samples may take at one point, unless a time limit says otherwise: under an hour."""
_APPROXIMATE_WORK = 2e10  # a finer cut is not worth more than about a minute
_TRIAL_WORK = 3e9  # for finding the bond, which also delays the error if none is good enough
_QUICK_WORK = 3e7  # no other way is priced once one takes less
_TRIAL_SHARE = 1 / 8  # of the dense price, for seeing whether an uncut matrix product is cheaper
_FIRST_BOND = 16
_GROWTH = 3.0  # the least by which the work grows with a doubled bond
_UNSEEN_LOSS = 1e-3  # a cut that would change fewer shots than this is not refined at any cost
_WORST_LOSS = 0.05  # of the squared norm for each qubit; the samples of a coarser cut are not even checked
_LEAST_MEMORY = 1 << 16
_MOST_DENSE_QUBITS = 40


class Source(Protocol):
    """A way to draw one experiment's outcomes.

    Attributes:
        lost: about how much of the state's squared norm it leaves out. It is 0 if the outcomes follow the
            true distribution, which is certain only after `sample`.
    """

    method: str
    lost: float

    def sample(self, shots: int, rng: np.random.Generator, control: Control) -> Array:
        """Return a row of the qubits' outcomes for each shot."""


class Choice:
    """The sources for one experiment.

    Args:
        budget: the most work for the samples. It does not bind a method that the options insist on.

    Attributes:
        reasons: why the methods that were passed over do not serve, each as a sentence for users.
    """

    def __init__(self, experiment: Experiment, shots: int, budget: float, control: Control) -> None:
        self._experiment, self._shots, self._budget, self._control = experiment, shots, budget, control
        options = control.options
        self._bond = options.truncation.max_bond if options.truncation else None
        method = "auto" if options.method == "paths" else options.method  # paths give no samples
        self.method = "mps" if self._bond and method == "auto" else method
        self.reasons: list[str] = []

    def sources(self) -> Iterator[Source]:
        """Yield one exact source, or else approximate ones. Each is made only when it is asked for."""
        experiment, shots, free = self._experiment, self._shots, self.method == "auto"
        if not experiment.operations:
            yield Trajectories([], experiment.num_qubits)
        elif free and is_clifford(experiment):
            yield Stabilizer(experiment)
        elif (dense := self._dense()) and (not free or dense.work(shots) < _QUICK_WORK):
            yield dense
        elif dense and dense.work(shots) <= self._budget:
            price = dense.work(shots)
            products = self._products(price, min(_TRIAL_SHARE * price, _TRIAL_WORK))
            yield (
                products[-1]
                if products and not products[-1].lost and products[-1].work(shots) < price
                else dense
            )
        else:
            if dense:
                self.reasons.append(
                    f"Exact samples would take about {_duration(dense.work(shots))} on one core; "
                    'method="dense" draws them all the same.'
                )
            if self.method in ("auto", "mps"):
                yield from self._best_product()

    def _dense(self) -> Trajectories | StateVector | None:
        """Return the cheaper state vector that fits."""
        if self.method not in ("auto", "dense"):
            return None
        experiment, shots, control = self._experiment, self._shots, self._control
        operations, count = narrowed(experiment)
        ordered, memory = (
            by_front(operations, count, shots, control.check),
            max(control.memory, _LEAST_MEMORY),
        )
        found: list[Trajectories | StateVector] = []
        if ordered:
            found.append(Trajectories(fused(ordered, control.check), count))
        quick = any(each.work(shots) < _QUICK_WORK and each.nbytes <= memory for each in found)
        if experiment.unitary and experiment.num_qubits <= _MOST_DENSE_QUBITS and not quick:
            found.append(StateVector(experiment, control))
        if fitting := [each for each in found if each.nbytes <= memory]:
            return min(fitting, key=lambda each: each.work(shots))
        need = f"{min(each.nbytes for each in found):.2g} bytes" if found else "more than any machine has"
        self.reasons.append(f"A state vector needs {need}, and may use {control.memory:,} bytes.")
        return None

    def _products(self, budget: float, trials: float) -> list[MatrixProduct]:
        """Return matrix products at growing bonds, until one is exact or the next would cost too much."""
        line, shots, products = Line(self._experiment, self._control), self._shots, list[MatrixProduct]()
        if self._bond:
            return [MatrixProduct(line, self._bond, math.inf)]
        bond = _FIRST_BOND
        while line.least_work(shots) < budget:
            try:
                product = MatrixProduct(line, bond, trials if products or self.method == "auto" else math.inf)
            except (OverBudget, OutOfMemory):
                break
            if product.work(shots) > budget:
                break
            products.append(product)
            bond, trials = 2 * bond, trials - product.trial_work
            unseen = product.lost * shots < _UNSEEN_LOSS and product.trial_work > 10 * _QUICK_WORK
            if not product.lost or unseen or _GROWTH * product.trial_work > trials:
                break
        return products

    def _best_product(self) -> Iterator[MatrixProduct]:
        free, shots = self.method == "auto", self._shots
        products = self._products(self._budget if free else math.inf, min(_TRIAL_WORK, self._budget / 2))
        if not products:
            self.reasons.append("A matrix product takes too long or does not fit, even at a small bond.")
            return
        good = [each for each in products if each.lost <= _WORST_LOSS * self._experiment.num_qubits]
        quick = [each for each in good if not each.lost or each.work(shots) <= _APPROXIMATE_WORK]
        if good or not free:
            yield (quick or good[:1] or products)[-1]
        else:
            self.reasons.append(
                f"A matrix product of bond {products[-1].bond} keeps next to nothing of the state."
            )


def _duration(work: float) -> str:
    seconds = work * SECONDS_PER_WORK
    for size, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.2g} seconds"
