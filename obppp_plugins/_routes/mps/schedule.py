"""Ordering a cone's operations into sweeps of a window along the line.

A window of w sites takes about w - 1 layers of gates on its way, and each bond is decomposed once for
all of them. Operations that have the same letter on every shared site commute, which lets it take more.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import groupby, pairwise
from typing import NamedTuple

from obppp_plugins._kernels.mps import ANY_LETTER
from obppp_plugins._routes.mps.cone import Cone

MOST_FUSED_SITES = 3
"""Far operations become one matrix on at most this many sites. A wider one is a step of its own."""
_MOST_OPERATIONS = 256  # in one step: a gradient holds a matrix for each
_CHECK_EVERY = 4096


class Step(NamedTuple):
    """Operations, in the order in which they apply, and the ascending sites that they act within."""

    sites: tuple[int, ...]
    operations: list[int]


class _Gate(NamedTuple):
    """Consecutive operations that stay together, such as the rotations of a Toffoli gate."""

    letters: dict[int, int]
    operations: list[int]


def schedule(cone: Cone, window: int, backward: bool, check: Callable[[], None]) -> list[Step]:
    """Return the steps that apply all of a cone's operations, from the last if `backward`."""
    steps = _Scheduler(_gates(cone, backward, check), len(cone.qubits), window, check).run()
    return [
        Step(sites, operations[first : first + _MOST_OPERATIONS])
        for sites, operations in steps
        for first in range(0, len(operations), _MOST_OPERATIONS)
    ]


def _gates(cone: Cone, backward: bool, check: Callable[[], None]) -> list[_Gate]:
    entries = list(zip(cone.sites.tolist(), cone.letters.tolist(), strict=True))
    bounds = list(enumerate(pairwise(cone.start.tolist())))
    gates: list[_Gate] = []
    for operation, (first, last) in reversed(bounds) if backward else bounds:
        if operation % _CHECK_EVERY == 0:
            check()
        gate = _Gate(dict(entries[first:last]), [operation])
        while gates and _belong_together(gates[-1].letters, gate.letters):
            earlier = gates.pop()
            for site, letter in gate.letters.items():
                if earlier.letters.setdefault(site, letter) != letter:
                    earlier.letters[site] = ANY_LETTER
            earlier.operations.extend(gate.operations)
            gate = earlier
        gates.append(gate)
    return gates


def _belong_together(one: dict[int, int], other: dict[int, int]) -> bool:
    if len(one) == len(other):
        return len(one) <= MOST_FUSED_SITES and one.keys() == other.keys()
    narrow, wide = (one, other) if len(one) < len(other) else (other, one)
    return len(wide) == MOST_FUSED_SITES and narrow.keys() < wide.keys()


class _Scheduler:
    """Takes gates as they become ready.

    On each site the gates form runs that share a letter. A gate is ready once every earlier run on its
    sites is taken. A gate on one site is held until a wider one needs that site, since it changes no bond.
    """

    def __init__(self, gates: list[_Gate], count: int, window: int, check: Callable[[], None]) -> None:
        self.gates, self.window, self.check = gates, window, check
        self.runs: list[list[list[int]]] = [[] for _ in range(count)]
        latest = [ANY_LETTER] * count
        for index, gate in enumerate(gates):
            for site, letter in gate.letters.items():
                if letter == ANY_LETTER or letter != latest[site]:
                    self.runs[site].append([])
                    latest[site] = letter
                self.runs[site][-1].append(index)
        for runs in self.runs:
            runs.reverse()
        self.blocked = [len(gate.letters) for gate in gates]
        self.open = [0] * count  # how many gates of each site's current run are not taken
        self.held: list[list[int]] = [[] for _ in range(count)]
        self.near: list[tuple[int, int, int]] = []  # (first site, last site, gate)
        self.far: list[int] = []
        self.steps: list[Step] = []

    def run(self) -> list[Step]:
        for site in range(len(self.runs)):
            self._open_next_run(site)
        while self.near or self.far:
            if self.near:
                self._sweep()
            while self.far:
                self._take_far()
        sites = range(len(self.runs))
        self._release(sites if 2 * self._position() < len(sites) else sites[::-1])
        return self.steps

    def _position(self) -> int:
        return self.steps[-1].sites[0] if self.steps else 0

    def _open_next_run(self, site: int) -> None:
        while not self.open[site] and self.runs[site]:
            for index in self.runs[site].pop():
                letters, operations = self.gates[index]
                if len(letters) == 1:
                    self.held[site] += operations
                    continue
                self.open[site] += 1
                self.blocked[index] -= 1
                if not self.blocked[index]:
                    first, last = min(letters), max(letters)
                    if last - first < self.window:
                        self.near.append((first, last, index))
                    else:
                        heapq.heappush(self.far, index)

    def _take(self, index: int) -> list[int]:
        """Return a gate's operations, after those that were held on its sites."""
        if index % _CHECK_EVERY == 0:
            self.check()
        gate, operations = self.gates[index], []
        for site in gate.letters:
            operations += self.held[site]
            self.held[site] = []
            self.open[site] -= 1
            self._open_next_run(site)
        return operations + gate.operations

    def _release(self, sites: range | list[int]) -> None:
        for site in sites:
            if self.held[site]:
                self.steps.append(Step((site,), self.held[site]))
                self.held[site] = []

    def _take_far(self) -> None:
        index = heapq.heappop(self.far)
        sites = sorted(self.gates[index].letters)
        if len(sites) > MOST_FUSED_SITES:
            self._release(sites)
        operations = self._take(index)
        while (
            len(sites) <= MOST_FUSED_SITES and self.far and self.gates[self.far[0]].letters.keys() <= {*sites}
        ):
            operations += self._take(heapq.heappop(self.far))
        self.steps.append(Step(tuple(sites), operations))

    def _sweep(self) -> None:
        """Take all that the window can reach in one pass, from the end that is nearer."""
        sign = 1 if 2 * self._position() <= min(self.near)[0] + max(self.near)[1] else -1
        # In units of `sign`, the window moves up: a gate has a rear and a front site.
        ready: list[tuple[int, int, int]] = []
        missed, taken, reach = [], [], -len(self.runs)
        while self.near or ready:
            for first, last, index in self.near:
                heapq.heappush(ready, (last, first, index) if sign > 0 else (-first, -last, index))
            self.near.clear()
            front, rear, index = heapq.heappop(ready)
            reach = max(reach, front)
            if reach - rear < self.window:
                taken.append((rear, index, self._take(index)))
            else:
                missed.append((rear, front, index) if sign > 0 else (-front, -rear, index))
        self.near = missed

        # Apply each gate as late as may be, which keeps the window narrow where it need not be wide.
        due: dict[int, int] = {}
        placed = []
        for rear, index, operations in reversed(taken):
            letters = self.gates[index].letters
            place = min(rear, *[due.get(site, rear) for site in letters])
            due.update(dict.fromkeys(letters, place))
            placed.append((place, letters, operations))
        for _, group in groupby(sorted(reversed(placed), key=lambda each: each[0]), lambda each: each[0]):
            members = list(group)
            sites = [site for _, letters, _ in members for site in letters]
            operations = [operation for _, _, each in members for operation in each]
            self.steps.append(Step(tuple(range(min(sites), max(sites) + 1)), operations))
