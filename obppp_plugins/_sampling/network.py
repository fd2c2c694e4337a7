"""Approximate samples from a network: qubit after qubit, by belief propagation given those drawn so far.

Each shot has messages of its own. Before a qubit is drawn, those that flow towards it from nearby are sent
again. Loops and what lies further away are left out, so the samples are never called exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget
from obppp_plugins._routes.mps.meter import CALL_WORK, PRODUCT_WORK, Meter
from obppp_plugins._routes.network.program import OPERATOR, Settings, network_program
from obppp_plugins._routes.network.readout import settled_messages
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.blas import one_blas_thread
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._sampling.experiment import Experiment
from obppp_plugins._types import Array

# benchmarks/sampling.py --only approximate measures these.
_ARROWS = 30  # looked at for each qubit, the nearest first; more take longer, and carry weaker correlations
_WEIGHT = 0.5  # of an operator's letters; a smaller one cuts more of the long strings that samples need
_LEAST = 1e-5  # singular values, cuts and moves of messages below this do not count
_ENTRIES_AT_ONCE, _MOST_SHOTS = 1 << 18, 1024  # of a batch; a larger one falls out of the cache

Step = tuple[int, int]
"""A qubit, and the neighbour that it sends a message to, or -1 if the qubit is drawn."""


class Network:
    """An experiment's weighted density operator at one bond, of which only the diagonal is kept.

    Making it runs the evolution, which may raise `Unsuitable` or `OverBudget`.

    Attributes:
        dropped: the shares of the squared norm that its cuts dropped, summed.
        cut: whether a larger bond would keep more.
    """

    method, lost = "network", math.inf

    def __init__(self, experiment: Experiment, control: Control, bond: int, budget: float) -> None:
        noiseless = Control(replace(control.options, noise=None))  # the experiment holds the layer noise
        problem, meter = Problem(experiment.circuit(), Cache(), noiseless), Meter(Budget(budget), control)
        words = Observable.from_terms(("Z", [qubit], 1.0) for qubit in experiment.measured)
        [angles], settings = problem.angles_at(np.zeros((1, 0))), Settings(OPERATOR, bond, _WEIGHT, _LEAST)
        network = network_program(problem, [words]).evolved(angles, settings, meter)
        self._messages, self._legs = settled_messages(network, _LEAST, meter), network.legs
        by_outcome = np.array([[1, 1], [1 / _WEIGHT, -1 / _WEIGHT]])  # from I and Z
        self._tensors = {qubit: tensor[..., :2] @ by_outcome for qubit, tensor in network.tensors.items()}
        self._steps, self._num_qubits = list(_steps(network.legs, experiment.measured)), experiment.num_qubits
        self.trial_work, self.dropped = meter.budget.spent, sum(network.dropped.values())
        self.cut = max(network.dropped.values(), default=0.0) > _LEAST

    def work(self, shots: int) -> float:
        """Return about the work for so many shots."""
        entries = sum(self._tensors[qubit].size for qubit, _ in self._steps)
        return len(self._steps) * (10 * CALL_WORK + 60 * shots) + 2 * PRODUCT_WORK * entries * shots

    def sample(self, shots: int, rng: np.random.Generator, control: Control) -> Array:
        """Return a row of the qubits' outcomes for each shot."""
        outcomes = np.zeros((shots, self._num_qubits), np.uint8)
        largest = max(each.size // len(each) for each in self._tensors.values())
        held = largest + sum(map(len, self._messages.sent.values()))
        batch = max(1, min(_ENTRIES_AT_ONCE // largest, _MOST_SHOTS, control.memory // (256 * held)))
        parts = np.array_split(outcomes, -(-shots // batch))
        jobs = list(zip(parts, rng.spawn(len(parts)), strict=True))
        control.map(lambda job: self._draw(job[0], job[1], control), jobs)
        return outcomes

    def _draw(self, outcomes: Array, rng: np.random.Generator, control: Control) -> None:
        shots, drawn = len(outcomes), set()
        sent = {arrow: np.tile(message, (shots, 1)) for arrow, message in self._messages.sent.items()}
        with one_blas_thread():
            for qubit, other in self._steps:
                control.check()
                zero, one = self._closed(qubit, other, sent).transpose(1, 0, 2)
                if other < 0:
                    total = (zero + one).ravel()
                    chance = np.divide(one.ravel(), total, out=np.full(len(total), 0.5), where=total != 0)
                    outcomes[:, qubit] = rng.random(shots) < chance
                    drawn.add(qubit)
                    continue
                message = np.where(outcomes[:, qubit, None], one, zero) if qubit in drawn else zero + one
                norms = np.sqrt(np.einsum("ij,ij->i", message, message))[:, None] + 1e-300
                sent[qubit, other] = np.broadcast_to(
                    message / norms * self._messages.inverses[qubit, other], sent[qubit, other].shape
                )
        control.progress.advance(shots)

    def _closed(self, qubit: int, other: int, sent: Mapping[Step, Array]) -> Array:
        """Return a qubit's tensor by shot, outcome and the leg to `other`, with the other legs closed."""
        legs, tensor = self._legs[qubit], self._tensors[qubit]
        tensor = np.moveaxis(tensor, legs.index(other), -1) if other >= 0 else tensor[..., None]
        messages = [sent[each, qubit] for each in legs if each != other]
        closed = messages[0] @ tensor.reshape(len(tensor), -1) if messages else tensor[None]
        for message in messages[1:]:
            closed = message[:, None] @ closed.reshape(*message.shape, -1)
        return closed.reshape(len(closed), 2, -1)


def _steps(legs: Mapping[int, Sequence[int]], measured: Sequence[int]) -> Iterator[Step]:
    """Yield the draws in order of breadth, each after the messages near it that have changed."""
    order: dict[int, None] = {}
    for root in measured:
        reached = [root]
        for qubit in reached:
            if qubit not in order:
                order[qubit] = None
                reached += legs[qubit]
    stale: set[Step] = set()
    for qubit in filter(set(measured).__contains__, order):
        arrows = [(each, qubit) for each in legs[qubit]]
        for sender, receiver in arrows:
            if len(arrows) < _ARROWS:
                arrows += [(each, sender) for each in legs[sender] if each != receiver]
        for sender, receiver in reversed(arrows):
            if (sender, receiver) in stale:
                stale.remove((sender, receiver))
                stale.update((receiver, each) for each in legs[receiver] if each != sender)
                yield sender, receiver
        stale.update((qubit, each) for each in legs[qubit])
        yield qubit, -1
