"""Belief propagation: for each leg, a message that stands for all of the network beyond it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._routes.network import prices
from obppp_plugins._routes.network.tensors import Network, inverse
from obppp_plugins._types import Array, Floats

Arrow = tuple[int, int]
"""The qubit that sends a message, and the one that gets it."""
_MOST_SWEEPS = 60
_UNDAMPED_SWEEPS = 15  # messages that still move after these may be going round in circles


class Messages:
    """The messages of a network. Each holds its bond's inverse singular values, so it fits a tensor as it is.

    Attributes:
        unsettled: for each qubit whose messages did not come to rest, how far they last moved.
    """

    def __init__(self, network: Network, meter: Meter) -> None:
        self.network, self.meter, self.form = network, meter, network.form
        self.sent: dict[Arrow, Array] = {}
        self.weights: dict[Arrow, Floats] = {}
        self.inverses: dict[Arrow, Floats] = {}
        self.unsettled: dict[int, float] = {}
        for (first, second), values in network.values.items():
            weights, message = self.form.paired(values), self.form.first_message(len(values))
            self.weights[first, second] = self.weights[second, first] = weights
            self.inverses[first, second] = self.inverses[second, first] = inverse(weights)
            self.sent[first, second] = self.sent[second, first] = message

    def copy(self) -> Messages:
        """Return messages that can be changed without changing these."""
        other = object.__new__(Messages)
        vars(other).update(vars(self), sent=dict(self.sent), unsettled={})
        return other

    def arranged(
        self, qubit: int, opened: Sequence[int], instead: Mapping[Arrow, Array] | None = None
    ) -> tuple[Array, list[Array]]:
        """Return a qubit's tensor with the legs to `opened` last, and the messages on its other legs."""
        legs, tensor, order, messages = self.network.legs[qubit], self.network.tensors[qubit], [], []
        for axis, other in enumerate(legs):
            if other not in opened:
                order.append(axis)
                arrow = other, qubit
                messages.append(instead[arrow] if instead and arrow in instead else self.sent[arrow])
        self.meter.spend(prices.closing(tensor.size, sum(tensor.shape), self.form.layers))
        return tensor.transpose(*order, *map(legs.index, opened), len(legs)), messages

    def value(self, qubit: int, letter: str, instead: Mapping[Arrow, Array] | None = None) -> float:
        """Return a letter's value on a qubit, times the value that the identity has there."""
        tensor, messages = self.arranged(qubit, (), instead)
        return float(self.form.close(tensor, letter, messages)[0].real)

    def message(self, arrow: Arrow, letter: str = "I", instead: Mapping[Arrow, Array] | None = None) -> Array:
        """Return what a qubit with this letter would send, without normalising it."""
        tensor, messages = self.arranged(arrow[0], arrow[1:], instead)
        return self.form.close(tensor, letter, messages) * self.inverses[arrow]

    def settle(
        self, qubits: Iterable[int], tolerance: float, sources: Mapping[Arrow, Array] | None = None
    ) -> None:
        """Send messages from these qubits, and onward, until none moves by more than the tolerance.

        `sources` are added to the messages each time that they are sent.
        """
        legs = self.network.legs
        due = {(qubit, other): 0.0 for qubit in qubits for other in legs[qubit]}
        for sweep in range(_MOST_SWEEPS):
            if not due:
                return
            for arrow in sorted(due, reverse=sweep % 2 == 1):
                del due[arrow]
                moved = self._send(arrow, sources.get(arrow) if sources else None, sweep >= _UNDAMPED_SWEEPS)
                if moved > tolerance:
                    due.update({(arrow[1], other): moved for other in legs[arrow[1]] if other != arrow[0]})
                    if sweep >= _UNDAMPED_SWEEPS:
                        due[arrow] = moved
        self.unsettled = {qubit: moved for (qubit, _), moved in due.items()}

    def _send(self, arrow: Arrow, source: Array | None, damped: bool) -> float:
        """Replace a message by one of the same overlap with it, and return how far that moved."""
        old, new, weights = self.sent[arrow], self.message(arrow), self.weights[arrow]
        weighted = weights * old
        size, overlap = np.vdot(weighted, old).real, np.vdot(weighted, new)
        if not abs(overlap) > 0:
            self.sent[arrow] = new if new.any() else old
            return 1.0
        change = new * (size / overlap) - old
        if source is not None:
            change += source - old * (np.vdot(weighted, source) / size)
        moved = float(np.vdot(change, weights * change).real / size)
        self.sent[arrow] = (old + change * (0.5 if damped else 1.0)) / (1 + moved) ** 0.5
        return moved**0.5

    def normalise(self) -> None:
        """Scale the messages so that the two on each bond close it with the value 1."""
        for first, second in self.network.values:
            forward, backward = self.sent[first, second], self.sent[second, first]
            self.sent[first, second] = forward / ((forward * self.weights[first, second]) @ backward).real
