"""A network of tensors, one for each qubit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from obppp_plugins._routes.network.forms import Form
from obppp_plugins._types import Array, Floats

Bond = tuple[int, int]
"""Two qubits, the lower first."""
_ONE = np.ones(1)


def bond(first: int, second: int) -> Bond:
    """Return the bond between two qubits."""
    return (first, second) if first < second else (second, first)


@dataclass
class Network:
    """Each tensor holds the singular values of all its bonds, so each bond stands for their inverses.

    A tensor alone is then close to the whole network as its qubit sees it. Arrays are replaced and never
    written to, so copies share them.

    Attributes:
        tensors: by qubit; an axis for each of its `legs`, and then the qubit's own.
        legs: for each qubit, the neighbour at the other end of each leg. A bond of size 1 has no legs.
        values: each bond's singular values, falling and of norm 1. Zeros may pad them.
        dropped: for each bond that was ever cut, the shares of the squared norm that it lost, summed.
        peak: the most array entries that its evolution held at once.
    """

    form: Form
    tensors: dict[int, Array] = field(default_factory=dict)
    legs: dict[int, tuple[int, ...]] = field(default_factory=dict)
    values: dict[Bond, Floats] = field(default_factory=dict)
    dropped: dict[Bond, float] = field(default_factory=dict)
    peak: int = 0

    def copy(self) -> Network:
        """Return a network that can be evolved without changing this one."""
        return replace(
            self,
            tensors=dict(self.tensors),
            legs=dict(self.legs),
            values=dict(self.values),
            dropped=dict(self.dropped),
        )

    @property
    def nbytes(self) -> int:
        """The memory that its tensors hold."""
        return sum([tensor.nbytes for tensor in self.tensors.values()])

    def values_on(self, first: int, second: int) -> Floats:
        """Return the singular values between two qubits, whether or not they have a bond."""
        return self.values.get(bond(first, second), _ONE)


def inverse(values: Floats) -> Floats:
    """Return 1 / values, and 0 for the zeros that pad them."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values > 0)
