"""An order of the operations that keeps few qubits alive.

A qubit is *alive* from its first operation until its last, after which it is measured. Finishing the qubits
one by one, each with only the operations that it needs, sweeps a narrow front across a shallow circuit.
Operations that have the same letter on every shared qubit commute, which narrows it further.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeVar

from obppp_plugins._sampling.experiment import Operation, letters_of

_Value = TypeVar("_Value")
_HOPELESS = 44  # no machine holds a state of so many qubits
# A wider beam finds narrower fronts, and takes longer: benchmarks/sampling.py --only prices.
_BEAMS = (1, 8, 48)
_SEARCH_COST = 300_000  # a beam is tried if the shots cost more than this for each of its fronts and qubits
_AHEAD = 30  # a front is judged by its cost so far, and that of so many more steps at its width


class _Front(NamedTuple):
    """Part of an order. Bit q of `opened` says whether qubit q has had an operation."""

    score: float
    cost: float
    opened: int
    alive: tuple[int, ...]
    finished: tuple[int, ...]


def by_front(
    operations: Sequence[Operation], count: int, shots: int, check: Callable[[], None]
) -> list[Operation] | None:
    """Return the operations on `count` qubits in a good order for so many shots; `None` if none fits."""
    cones = [1 << qubit for qubit in range(count)]
    for _ in _spread(operations, cones, int.__or__):
        pass
    best = _search(cones, _BEAMS[0], check)
    for beam in _BEAMS[1:]:
        if best and best.cost * shots > _SEARCH_COST * beam * count:
            best = min(best, _search(cones, beam, check) or best)
    if best is None:
        return None
    ranks = [0] * count
    for rank, qubit in enumerate(best.finished):
        ranks[qubit] = rank
    needed_by = list(_spread(operations[::-1], ranks, min))[::-1]
    return [operations[index] for index in sorted(range(len(operations)), key=needed_by.__getitem__)]


def _spread(
    operations: Sequence[Operation], values: list[_Value], join: Callable[[_Value, _Value], _Value]
) -> Iterator[_Value]:
    """Yield for each operation the join of its qubits' first values and of all that must come before it.

    `values` ends with that join for each qubit's last operations.
    """
    runs, before_run = ["*"] * len(values), values.copy()
    for action, qubits, _ in operations:
        value = None
        for qubit, letter in zip(qubits, letters_of(action), strict=True):
            if letter != runs[qubit] or letter == "*":
                runs[qubit], before_run[qubit] = letter, values[qubit]
            value = before_run[qubit] if value is None else join(value, before_run[qubit])
        assert value is not None
        for qubit in qubits:
            values[qubit] = join(values[qubit], value)
        yield value


def _members(qubits: int) -> Iterator[int]:
    while qubits:
        yield (qubits & -qubits).bit_length() - 1
        qubits &= qubits - 1


def _search(cones: list[int], beam: int, check: Callable[[], None]) -> _Front | None:
    """Return an order with a small sum of 2^(qubits alive), given the qubits that each one needs opened."""
    by_size = sorted(range(len(cones)), key=lambda qubit: cones[qubit].bit_count())
    fronts: list[dict[int, _Front]] = [{} for _ in range(len(cones) + 1)]  # by how many are opened
    fronts[0][0] = _Front(0.0, 0.0, 0, (), ())
    for rivals in fronts[:-1]:
        check()
        for _, cost, opened, alive, finished in sorted(rivals.values())[:beam]:
            choices = alive or islice((qubit for qubit in by_size if not opened >> qubit & 1), beam)
            for after in {opened | cones[qubit] for qubit in choices}:
                if (width := after.bit_count() - len(finished)) >= _HOPELESS:
                    continue
                held, closed = (*alive, *_members(after ^ opened)), ~after
                waiting = tuple([qubit for qubit in held if cones[qubit] & closed])
                total = cost + math.ldexp(2 * width - len(alive) - len(waiting), width)
                score, known = total + math.ldexp(_AHEAD, len(waiting)), fronts[after.bit_count()]
                if after not in known or score < known[after].score:
                    done = [qubit for qubit in held if not cones[qubit] & closed]
                    done.sort(key=lambda qubit: (cones[qubit] & ~opened).bit_count())
                    known[after] = _Front(score, total, after, waiting, (*finished, *done))
        rivals.clear()
    return min(fronts[-1].values(), default=None)
