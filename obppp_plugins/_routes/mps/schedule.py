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
_Letters = dict[int, int]  # by site


class Step(NamedTuple):
    """Operations, in the order in which they apply, and the ascending sites that they act within."""

    sites: tuple[int, ...]
    operations: list[int]


def schedule(cone: Cone, window: int, backward: bool, check: Callable[[], None]) -> list[Step]:
    """Return the steps that apply all of a cone's operations, from the last if `backward`."""
    operations = range(len(cone.action))[:: -1 if backward else 1]
    steps = _Scheduler(*_gates(cone, operations, check), len(cone.qubits), window, check).run()
    return [
        Step(sites, operations[first : first + _MOST_OPERATIONS])
        for sites, operations in steps
        for first in range(0, len(operations), _MOST_OPERATIONS)
    ]


def _gates(cone: Cone, operations: range, check: Callable[[], None]) -> tuple[list[_Letters], list[range]]:
    """Return each gate's letters and operations. A gate is a few that stay together, such as a Toffoli's."""
    sites, letters, start = cone.sites.tolist(), cone.letters.tolist(), cone.start.tolist()
    gates: list[_Letters] = []
    firsts: list[int] = []
    for place, operation in enumerate(operations):
        if place % _CHECK_EVERY == 0:
            check()
        gate = {sites[entry]: letters[entry] for entry in range(start[operation], start[operation + 1])}
        while gates and not gate.keys().isdisjoint(gates[-1]) and _belong_together(gates[-1], gate):
            earlier, place = gates.pop(), firsts.pop()
            for site, letter in earlier.items():
                if gate.setdefault(site, letter) != letter:
                    gate[site] = ANY_LETTER
        gates.append(gate)
        firsts.append(place)
    return gates, [operations[first:stop] for first, stop in pairwise([*firsts, len(operations)])]


def _belong_together(one: _Letters, other: _Letters) -> bool:
    if len(one) == len(other):
        return len(one) <= MOST_FUSED_SITES and one.keys() == other.keys()
    narrow, wide = (one, other) if len(one) < len(other) else (other, one)
    return len(wide) == MOST_FUSED_SITES and narrow.keys() < wide.keys()


class _Scheduler:
    """Takes gates as they become ready.

    On each site the gates form runs that share a letter. A gate is ready once every earlier run on its
    sites is taken. A gate on one site is held until a wider one needs that site, since it changes no bond.
    """

    def __init__(
        self,
        letters: list[_Letters],
        operations: list[range],
        count: int,
        window: int,
        check: Callable[[], None],
    ) -> None:
        self.letters, self.operations, self.window, self.check = letters, operations, window, check
        self.queues: list[list[int]] = [[] for _ in range(count)]  # the gates to come, the next one last
        for gate in reversed(range(len(letters))):
            for site in letters[gate]:
                self.queues[site].append(gate)
        self.blocked = list(map(len, letters))  # on how many sites each gate's run is not yet open
        self.open = [0] * count  # how many gates of each site's current run are not taken
        self.held: list[list[int]] = [[] for _ in range(count)]
        self.near: list[tuple[int, int, int]] = []  # (first site, last site, gate)
        self.far: list[int] = []
        self.steps: list[Step] = []

    def run(self) -> list[Step]:
        for site in range(len(self.queues)):
            self._open_next_run(site)
        while self.near or self.far:
            if self.near:
                self._sweep()
            while self.far:
                self._take_far()
        sites = range(len(self.queues))
        self._release(sites if 2 * self._position() < len(sites) else sites[::-1])
        return self.steps

    def _position(self) -> int:
        return self.steps[-1].sites[0] if self.steps else 0

    def _open_next_run(self, site: int) -> None:
        queue, letter = self.queues[site], ANY_LETTER
        while queue:
            letters = self.letters[queue[-1]]
            if self.open[site] and (letter == ANY_LETTER or letter != letters[site]):
                return
            gate, letter = queue.pop(), letters[site]
            if len(letters) == 1:
                self.held[site] += self.operations[gate]
                continue
            self.open[site] += 1
            self.blocked[gate] -= 1
            if not self.blocked[gate]:
                first, last = min(letters), max(letters)
                if last - first < self.window:
                    self.near.append((first, last, gate))
                else:
                    heapq.heappush(self.far, gate)

    def _take(self, gate: int) -> list[int]:
        """Return a gate's operations, after those that were held on its sites."""
        self.check()
        operations: list[int] = []
        for site in self.letters[gate]:
            operations += self.held[site]
            self.held[site].clear()
            self.open[site] -= 1
            if not self.open[site]:
                self._open_next_run(site)
        operations += self.operations[gate]
        return operations

    def _release(self, sites: range | list[int]) -> None:
        for site in sites:
            if self.held[site]:
                self.steps.append(Step((site,), self.held[site]))
                self.held[site] = []

    def _take_far(self) -> None:
        gate = heapq.heappop(self.far)
        sites = sorted(self.letters[gate])
        if len(sites) > MOST_FUSED_SITES:
            self._release(sites)
        operations = self._take(gate)
        while len(sites) <= MOST_FUSED_SITES and self.far and self.letters[self.far[0]].keys() <= {*sites}:
            operations += self._take(heapq.heappop(self.far))
        self.steps.append(Step(tuple(sites), operations))

    def _sweep(self) -> None:
        """Take all that the window can reach in one pass, from the end that is nearer."""
        sign = 1 if 2 * self._position() <= min(self.near)[0] + max(self.near)[1] else -1
        # In units of `sign`, the window moves up: a gate has a rear and a front site.
        ready: list[tuple[int, int, int]] = []
        missed, taken, reach = [], [], -len(self.queues)
        while self.near or ready:
            for first, last, gate in self.near:
                heapq.heappush(ready, (last, first, gate) if sign > 0 else (-first, -last, gate))
            self.near.clear()
            front, rear, gate = heapq.heappop(ready)
            reach = max(reach, front)
            if reach - rear < self.window:
                taken.append((rear, gate, self._take(gate)))
            else:
                missed.append((rear, front, gate) if sign > 0 else (-front, -rear, gate))
        self.near = missed

        # Apply each gate as late as may be, which keeps the window narrow where it need not be wide.
        due: dict[int, int] = {}
        placed = []
        for rear, gate, operations in reversed(taken):
            letters = self.letters[gate]
            place = min(rear, *[due.get(site, rear) for site in letters])
            due.update(dict.fromkeys(letters, place))
            placed.append((place, letters, operations))
        for _, group in groupby(sorted(reversed(placed), key=lambda each: each[0]), lambda each: each[0]):
            members = list(group)
            sites = [site for _, letters, _ in members for site in letters]
            operations = [operation for _, _, each in members for operation in each]
            self.steps.append(Step(tuple(range(min(sites), max(sites) + 1)), operations))
