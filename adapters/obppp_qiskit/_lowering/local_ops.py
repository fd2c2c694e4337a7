"""What an instruction is lowered to: rotations and channels on some of its own qubits.

Labels here are in the IR's order, the reverse of Qiskit's: letter i acts on the instruction's qubit i.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from operator import itemgetter

from obppp_plugins._ir.actions import Action
from obppp_plugins._ir.angles import AngleLike

Qubits = tuple[int, ...]
Selector = Callable[[Qubits], Qubits]
LocalOp = tuple[str | Action, Selector, AngleLike]
"""A rotation's label or a channel, which of the instruction's qubits it acts on, and its angle."""
LocalOps = tuple[LocalOp, ...]

EVERY_QUBIT: Selector = tuple


def select(positions: Sequence[int]) -> Selector:
    """Return the function that picks these positions out of an instruction's qubits."""
    if len(positions) == 1:
        return itemgetter(slice(positions[0], positions[0] + 1))
    return itemgetter(*positions)


def rotation(label: str, angle: AngleLike) -> LocalOp:
    """Return exp(-i·angle·P/2) for a label that is not all I; trailing I's may be left out."""
    letters, selector = _support(label)
    return letters, selector, angle


def channel(action: Action, positions: Sequence[int]) -> LocalOp:
    """Return a channel on these positions."""
    return action, select(positions), 0.0


def controlled_phase(letters: str, angle: AngleLike) -> LocalOps:
    """Return the gate that multiplies by exp(i·angle) where every qubit is in its letter's -1 eigenstate."""
    share = angle / 2 ** (len(letters) - 1)
    return tuple((label, selector, share * sign) for label, selector, sign in _subsets(letters))


@lru_cache(maxsize=4096)
def _support(label: str) -> tuple[str, Selector]:
    return label.replace("I", ""), select([index for index, letter in enumerate(label) if letter != "I"])


@lru_cache(maxsize=64)
def _subsets(letters: str) -> list[tuple[str, Selector, float]]:
    labels = ["".join(choice) for choice in product(*(("I", letter) for letter in letters))]
    return [
        (label, selector, 1.0 if len(label) % 2 else -1.0) for label, selector in map(_support, labels[1:])
    ]
