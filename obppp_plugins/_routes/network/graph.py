"""The short loops of a network's graph, and trees that join a word's letters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import islice

from obppp_plugins._routes.network.tensors import Bond, bond

Neighbours = Mapping[int, Sequence[int]]
Loop = tuple[int, ...]
"""The qubits around a loop."""
_MOST_TIES = 6  # loops of one length through one bond; a cubic lattice has four


class Graph:
    """Some bonds.

    Attributes:
        loops: the shortest loops through each bond.
        places: for each qubit on a loop, (the loop's index, the qubit's place in it) for each such loop.
        component: for each qubit with a bond, one qubit that stands for all that are joined to it.
    """

    def __init__(self, bonds: Iterable[Bond]) -> None:
        self.neighbours: dict[int, list[int]] = {}
        for first, second in bonds:
            self.neighbours.setdefault(first, []).append(second)
            self.neighbours.setdefault(second, []).append(first)
        self.component: dict[int, int] = {}
        for root in self.neighbours:
            reached = [] if root in self.component else [root]
            for qubit in reached:
                if qubit not in self.component:
                    self.component[qubit] = root
                    reached += self.neighbours[qubit]
        self.loops = _short_loops(_without_tails(self.neighbours))
        self.places: dict[int, list[tuple[int, int]]] = {}
        for index, loop in enumerate(self.loops):
            for place, qubit in enumerate(loop):
                self.places.setdefault(qubit, []).append((index, place))

    @property
    def is_line(self) -> bool:
        """Whether no qubit has more than two neighbours."""
        return all(len(others) <= 2 for others in self.neighbours.values())

    def tree(self, qubits: Sequence[int]) -> dict[int, int]:
        """Return a small tree through qubits of one component, as each one's parent, parents first.

        The first qubit is the root, and its own parent. Each next one joins by a shortest path.
        """
        parents, missing = {qubits[0]: qubits[0]}, set(qubits[1:])
        while missing:
            came_from, frontier = dict(parents), list(parents)
            for qubit in frontier:
                for other in self.neighbours[qubit]:
                    if other not in came_from:
                        came_from[other] = qubit
                        if other in missing and qubit in parents:
                            missing.remove(other)
                            parents[other] = qubit
                        frontier.append(other)
                if qubit in missing or not missing:
                    break
            path = []
            while missing and qubit not in parents:
                path.append(qubit)
                qubit = came_from[qubit]
            parents.update((each, came_from[each]) for each in reversed(path))
            missing.difference_update(path)
        return parents


@lru_cache(16)
def graph_of(bonds: tuple[Bond, ...]) -> Graph:
    """Return the graph of some sorted bonds. The runs of a ladder and the steps of a series share it."""
    return Graph(bonds)


def _without_tails(neighbours: Neighbours) -> dict[int, list[int]]:
    """Return what is left once qubits with one neighbour are taken away, again and again."""
    core = {qubit: list(others) for qubit, others in neighbours.items()}
    ends = [qubit for qubit, others in core.items() if len(others) == 1]
    for qubit in ends:
        for other in core.pop(qubit):
            core[other].remove(qubit)
            if len(core[other]) == 1:
                ends.append(other)
    return core


def _short_loops(core: Neighbours) -> list[Loop]:
    loops: dict[frozenset[int], Loop] = {}
    done: set[Bond] = set()
    for first, others in core.items():
        for second in others:
            if bond(first, second) in done:
                continue
            for loop in islice(_shortest_paths(core, first, second), _MOST_TIES):
                loops.setdefault(frozenset(loop), loop)
            # The bonds along qubits of two neighbours lie on the same loops.
            for before, qubit in ((first, second), (second, first)):
                done.add(bond(before, qubit))
                while len(core[qubit]) == 2 and bond(qubit, after := sum(core[qubit]) - before) not in done:
                    done.add(bond(qubit, after))
                    before, qubit = qubit, after
    return list(loops.values())


def _shortest_paths(neighbours: Neighbours, start: int, end: int) -> Iterable[Loop]:
    """Yield the shortest paths between two neighbours that avoid the bond between them."""
    distance, frontier = {start: 0}, [start]
    for qubit in frontier:
        for other in neighbours[qubit]:
            if other not in distance and (qubit, other) != (start, end):
                distance[other] = distance[qubit] + 1
                frontier.append(other)
        if end in distance:
            break
    paths: list[Loop] = [(end,)] if end in distance else []
    while paths:
        path = paths.pop()
        if path[-1] == start:
            yield path
        nearer = distance[path[-1]] - 1
        paths += [(*path, other) for other in neighbours[path[-1]] if distance.get(other) == nearer]
