"""Choosing how to draw an experiment's outcomes: exactly, wherever that is affordable."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sized
from contextlib import suppress
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from obppp_plugins._routes.network.program import Unsuitable
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._sampling.blocks import fused, narrowed
from obppp_plugins._sampling.experiment import Experiment
from obppp_plugins._sampling.matrix_product import BRIEF_WORK, Line, MatrixProduct
from obppp_plugins._sampling.network import Network
from obppp_plugins._sampling.order import by_front
from obppp_plugins._sampling.parities import Estimator, Parities
from obppp_plugins._sampling.stabilizer import Stabilizer, is_clifford
from obppp_plugins._sampling.state_vector import StateVector
from obppp_plugins._sampling.trajectories import Trajectories
from obppp_plugins._scheduler.record import duration
from obppp_plugins._types import Array

# All in units of work. Larger budgets give exact or finer samples more often, and make users wait longer.
EXACT_WORK = 1e12
"""The most that exact samples may take at one point, unless a time limit says otherwise: under an hour."""
_WIDE_EXACT_WORK = 4e10  # beyond two minutes, a circuit too wide for a whole state vector is approximated
_APPROXIMATE_WORK = 2e10  # a finer cut is not worth more than about a minute
_TRIAL_WORK = 3e9  # for finding the bond, which also delays the error if none is good enough
_QUICK_WORK = 3e7  # no other way is priced once one takes less
_TRIAL_SHARE = 1 / 8  # of the dense price, for seeing whether another exact way is cheaper
_FIRST_PRODUCT_BOND, _FIRST_NETWORK_BOND = 16, 4
_GROWTH = 3.0  # the least by which the work grows with a doubled bond
_UNSEEN_LOSS = 1e-3  # a cut that would change fewer shots than this is fine enough
_WORST_LOSS = 0.05  # of the squared norm for each qubit; the samples of a coarser cut are not even checked
_LEAST_MEMORY = 1 << 16
_MOST_DENSE_QUBITS = 40
_Rung = TypeVar("_Rung", MatrixProduct, Network)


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
        advice: how to get exact samples after all, if there is a way.
    """

    def __init__(
        self, experiment: Experiment, shots: int, budget: float, estimator: Estimator, control: Control
    ) -> None:
        self._experiment, self._shots, self._budget, self._control = experiment, shots, budget, control
        self._estimator, options = estimator, control.options
        self._bond = options.truncation.max_bond if options.truncation else None
        method = "auto" if options.method == "paths" else options.method  # paths give no samples
        self.method = "mps" if self._bond and method == "auto" else method
        self._most_lost = _WORST_LOSS * experiment.num_qubits
        self.reasons, self.advice = list[str](), ""

    def sources(self, found: Sized) -> Iterator[Source]:
        """Yield one exact source, or else approximate ones. A slow one comes only if none was `found`."""
        experiment, shots, free = self._experiment, self._shots, self.method == "auto"
        if not experiment.operations or (free and is_clifford(experiment)):
            yield Stabilizer(experiment) if experiment.operations else Trajectories([], experiment.num_qubits)
            return
        dense = self._dense()
        price = dense.work(shots) if dense else math.inf
        trials = min(_TRIAL_SHARE * price, _TRIAL_WORK)
        if dense and (not free or price < min(_QUICK_WORK, self._budget)):
            yield dense
        elif free and (parities := Parities.of(experiment, self._estimator, trials, self._control)):
            yield parities
        elif dense and price <= (self._budget if self._is_patient() else _WIDE_EXACT_WORK):
            products = self._products(price, trials)
            yield products[-1] if products and not products[-1].lost else dense
        else:
            if dense:
                self.advice = f'method="dense" gives exact samples, in about {duration(price)} on one core.'
            product = self._best_product(min(price, self._budget)) if self.method in ("auto", "mps") else None
            slow = product and product.lost and product.work(shots) > _APPROXIMATE_WORK
            if product and not slow:
                yield product
            if self.method in ("auto", "network") and (network := self._best_network()):
                yield network
            if dense and price <= self._budget and not found:
                yield dense
            if product and slow and not found:
                yield product

    def _is_patient(self) -> bool:
        """Return whether exact samples get the whole budget: under a time limit, or if a state fits."""
        return self._control.deadline.limited or 16 << self._experiment.num_qubits <= self._control.memory

    def _dense(self) -> Trajectories | StateVector | None:
        """Return the cheaper state vector that fits."""
        if self.method not in ("auto", "dense"):
            return None
        experiment, shots, control = self._experiment, self._shots, self._control
        operations, count = narrowed(experiment)
        ordered = by_front(operations, count, shots, control.check)
        memory = max(control.memory, _LEAST_MEMORY)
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
        line = Line(self._experiment, self._most_lost if self.method == "auto" else math.inf, self._control)
        if self.method == "auto" and line.least_work(self._shots) > budget:
            return []
        products = []
        for product in self._ladder(partial(MatrixProduct, line), _FIRST_PRODUCT_BOND, budget, trials):
            products.append(product)
            unseen = product.lost * self._shots < _UNSEEN_LOSS
            if not product.lost or (unseen and product.trial_work > BRIEF_WORK):
                break
        return products

    def _best_product(self, budget: float) -> MatrixProduct | None:
        products = self._products(budget, min(_TRIAL_WORK, self._budget / 2))
        good = [each for each in products if each.lost <= self._most_lost]
        quick = [each for each in good if not each.lost or each.work(self._shots) <= _APPROXIMATE_WORK]
        if good or self.method == "mps":
            return (quick or good[:1] or products)[-1]
        self.reasons.append("A matrix product that is quick enough keeps too little of the state.")
        return None

    def _best_network(self) -> Network | None:
        make, network = partial(Network, self._experiment, self._control), None
        budget = min(self._budget, _APPROXIMATE_WORK)
        try:
            for network in self._ladder(make, _FIRST_NETWORK_BOND, budget, min(_TRIAL_WORK, budget / 2)):
                if not network.cut:
                    break
        except Unsuitable as reason:
            self.reasons.append(f"A network cannot take it, since {reason}.")
            return None
        if network and (self.method == "network" or network.dropped <= self._most_lost):
            return network
        self.reasons.append("A network that is quick enough keeps too little of the state.")
        return None

    def _ladder(
        self, make: Callable[[int, float], _Rung], bond: int, budget: float, trials: float
    ) -> Iterator[_Rung]:
        """Yield sources at doubling bonds, while their trials and their samples stay within these budgets."""
        if self._bond or self.method != "auto":  # the user asked for this one, whatever it costs
            yield (rung := make(self._bond or bond, math.inf))
            bond, trials = 2 * bond, 0.0 if self._bond else trials - rung.trial_work
        with suppress(OverBudget, OutOfMemory):
            while trials > 0 and (rung := make(bond, trials)).work(self._shots) <= budget:
                yield rung
                bond, trials = 2 * bond, trials - rung.trial_work
                if _GROWTH * rung.trial_work > trials:
                    return
