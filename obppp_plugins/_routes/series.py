"""Finding the circuits of a job that begin alike, such as the steps of a time series.

Operations are compared along each qubit, so it does not matter in which order a transpiler lists them, nor
that it merges the last gates of a short circuit with others in a long one. The longest circuit is the trunk,
and each of the others follows it for a while. Nothing is compared until a route asks for a course.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from obppp_plugins._ir.actions import Action
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._planner.boundaries import Boundaries, with_boundaries
from obppp_plugins._routes.course import Checkpoints, Course, Sharing
from obppp_plugins._routes.operations import Operations
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats, Ints

_LEAST_SHARED = 0.5  # of a circuit's operations; one that follows the trunk for less may lead a series itself
_MOST_LONERS = 4  # trunks in a row that nobody follows, after which a job is taken to have no more series
_MEMORY_SHARE = 4  # checkpoints may hold one part in this many, and so may the requests that are read ahead
_MOST_READ_AHEAD = 4_000_000  # operations; a longer series starts afresh after each such number
_OPERATION_BYTES, _REQUEST_OPERATIONS = 250, 100  # what an operation holds here, and a request beside those
_Request = TypeVar("_Request")


class Member(NamedTuple):
    """One request: its circuit, its observables, the distinct angles at its first point, and its size."""

    circuit: LayeredCircuit
    observables: Sequence[Observable]
    angles: Floats
    nbytes: int = 0


class Series:
    """Some requests of one job, in the order in which they will run."""

    def __init__(self, members: Sequence[Member], control: Control) -> None:
        self._members, self._control, self._lock = members, control, threading.Lock()
        self._courses: dict[int, Course] | None = None

    def course(self, index: int) -> Course | None:
        """Return a request's course, or `None` if it gains nothing by sharing."""
        with self._lock:
            if self._courses is None:
                self._courses = _courses(self._members, self._control)
        return self._courses.get(index)


@dataclass(frozen=True)
class Place:
    """One request of a series. Another process gets just its course, and so the same results.

    Attributes:
        added: how many more operations its circuit has than the next shorter one; perhaps all that it costs.
    """

    series: Series | _Known
    index: int
    added: int

    def course(self) -> Course | None:
        """Return the request's course, or `None` if it gains nothing by sharing."""
        return self.series.course(self.index)

    def __reduce__(self) -> tuple[Any, ...]:
        return Place, (_Known(self.course()), 0, self.added)


def placed(
    requests: Iterable[tuple[_Request, Member]], control: Control
) -> Iterator[tuple[_Request, Place | None]]:
    """Yield each of a job's requests with its place, if there are others, reading ahead as memory allows."""
    window: list[tuple[_Request, Member]] = []
    operations, most = 0, min(_MOST_READ_AHEAD, control.whole_memory // _MEMORY_SHARE // _OPERATION_BYTES)
    for each in chain(requests, [None]):
        if each:
            window.append(each)
            operations += (
                len(each[1].circuit.action) + _REQUEST_OPERATIONS + each[1].nbytes // _OPERATION_BYTES
            )
        if not each or operations > most:
            series = Series([member for _, member in window], control)
            lengths = [len(member.circuit.action) for _, member in window]
            shorter = {longer: length for length, longer in pairwise(sorted({*lengths}))}
            for index, ((request, _), length) in enumerate(zip(window, lengths, strict=True)):
                yield (
                    request,
                    Place(series, index, length - shorter.get(length, 0)) if len(window) > 1 else None,
                )
            window, operations = [], 0


class _Known(NamedTuple):
    found: Course | None

    def course(self, _: int) -> Course | None:
        return self.found


class _Wires:
    """A circuit's operations along each qubit. A *cut* is a number of operations for each qubit.

    Attributes:
        rank: for each entry of the operations' `sites`, how many operations come before it on its qubit.
        marks: a row for each entry, by qubit and rank, which is equal where two circuits do the same.
        first: the row at which each qubit's marks begin, and where they end.
    """

    def __init__(self, member: Member, boundaries: Boundaries, names: dict[Action, int]) -> None:
        self.member, self.whole = member, Operations.whole(with_boundaries(member.circuit, boundaries))
        whole = self.whole
        self.owner = owner = np.repeat(np.arange(len(whole.action)), np.diff(whole.start))
        self.order = order = np.argsort(whole.sites, kind="stable")
        self.first = np.append(0, np.cumsum(np.bincount(whole.sites, minlength=len(whole.qubits))))
        self.rank = np.empty(len(order), np.int64)
        self.rank[order] = np.arange(len(order)) - self.first[whole.sites[order]]
        name = np.array([names.setdefault(each, len(names)) for each in whole.actions], np.int64)
        following = np.roll(whole.sites, -1)
        following[whole.start[1:] - 1] = whole.sites[whole.start[:-1]]
        angle = np.append(member.angles, np.zeros(4)).view(np.int64)[whole.angle]
        by_operation = np.column_stack([name[whole.action], np.minimum(whole.angle, 0), angle])
        position = np.arange(len(order)) - whole.start[owner]
        self.marks = np.column_stack([by_operation[owner], position, following])[order]

    @cached_property
    def cone(self) -> tuple[Ints, Ints]:
        """The operations that the request's words can feel, and their qubits."""
        return self.whole.light_cone(word for each in self.member.observables for word in each.words)

    def before(self, cut: Ints) -> Any:
        """Return whether each operation lies before a cut on all its qubits."""
        beyond = self.owner[self.rank >= cut[self.whole.sites]]
        return np.bincount(beyond, minlength=len(self.whole.action)) == 0

    def common_cut(self, trunk: _Wires) -> Ints | None:
        """Return how far this circuit follows another, or `None` if that is too little of it."""
        sites, least = self.whole.sites, max(1.0, _LEAST_SHARED * len(self.rank))
        cut = np.minimum(np.diff(self.first), np.diff(trunk.first))
        entries = np.flatnonzero(self.rank < cut[sites])
        qubit, rank = sites[entries], self.rank[entries]
        differs = (self.marks[self.first[qubit] + rank] != trunk.marks[trunk.first[qubit] + rank]).any(axis=1)
        late = entries[differs]
        while True:  # an operation that is not shared on one qubit ends the sharing on its others
            np.minimum.at(cut, sites[late], self.rank[late])
            if cut.sum() < least:
                return None
            late = np.flatnonzero(~self.before(cut)[self.owner] & (self.rank < cut[sites]))
            if not len(late):
                return cut

    def counterparts(self, other: _Wires, operations: Ints) -> Ints:
        """Return the indices here of some operations of another circuit, which the two share."""
        entries = other.whole.start[operations]
        return self.owner[self.order[self.first[other.whole.sites[entries]] + other.rank[entries]]]


def _courses(members: Sequence[Member], control: Control) -> dict[int, Course]:
    alike: dict[tuple[Any, ...], list[int]] = {}
    for index, (circuit, *_) in enumerate(members):
        state = [array.tobytes() for array in vars(circuit.state).values()] if circuit.state else []
        alike.setdefault((circuit.num_qubits, *state), []).append(index)
    boundaries, names, courses = Boundaries(control.options.noise), dict[Action, int](), dict[int, Course]()
    checkpoints = Checkpoints(control.whole_memory // _MEMORY_SHARE)
    for indices in alike.values():
        wires = {index: _Wires(members[index], boundaries, names) for index in indices if len(indices) > 1}
        waiting, loners = sorted(wires, key=lambda index: -len(wires[index].rank)), 0
        while len(waiting) > 1 and loners < _MOST_LONERS:
            trunk, cuts = waiting.pop(0), {}
            for index in waiting:
                control.check()
                if (cut := wires[index].common_cut(wires[trunk])) is not None:
                    cuts[index] = cut
            waiting, loners = [index for index in waiting if index not in cuts], 0 if cuts else loners + 1
            if cuts:
                courses |= _along_trunk(trunk, cuts, wires, checkpoints)
    return courses


def _along_trunk(
    trunk: int, cuts: dict[int, Ints], wires: dict[int, _Wires], checkpoints: Checkpoints
) -> dict[int, Course]:
    """Return the courses of a trunk and of the circuits that follow it up to these cuts."""
    order = [trunk, *sorted(cuts, key=lambda index: -cuts[index].sum())]
    nested = np.minimum.accumulate([cuts[order[1]], *(cuts[index] for index in order[1:])])
    totals, first, parts_after = np.unique(nested.sum(axis=1), return_index=True, return_inverse=True)
    main, shared = wires[trunk], [wires[index].before(cut) for index, cut in zip(order, nested, strict=True)]
    stretch_of = len(totals) - sum(main.before(cut).astype(np.int64) for cut in nested[first])
    felt = np.zeros(len(main.whole.action), bool)
    for index, before in zip(order, shared, strict=True):
        cone = wires[index].cone[0]
        felt[main.counterparts(wires[index], cone[before[cone]])] = True
    stretches = [np.flatnonzero(felt & (stretch_of == number)) for number in range(len(totals))]
    qubits = np.unique(np.concatenate([wires[index].cone[1] for index in order]))
    outline = Operations.taken(main.whole, np.union1d(np.flatnonzero(felt), main.cone[0]), qubits)
    payers, ends, courses = np.bincount(parts_after).tolist(), parts_after.tolist(), {}
    for index, before, last in zip(order, shared, ends, strict=True):
        own, cone = wires[index], wires[index].cone[0]
        rest = cone[~before[cone]]
        if len(stretches[last]) / payers[last] + len(rest) <= len(cone):
            wanted = frozenset(end for other, end in zip(order, ends, strict=True) if other >= index)
            followed = [own.counterparts(main, each) for each in stretches[: last + 1]]
            sharing = Sharing(trunk, payers, wanted, outline, checkpoints)
            courses[index] = Course(own.whole, [*followed, rest], qubits, sharing)
    return courses
