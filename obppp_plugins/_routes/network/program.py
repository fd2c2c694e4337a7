"""Some observables on one circuit, ready to run as a network at any angles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.observable import Observable, Word
from obppp_plugins._ir.states import SparseState
from obppp_plugins._planner.boundaries import Boundaries, with_boundaries
from obppp_plugins._routes.course import Course
from obppp_plugins._routes.cuts import Budget
from obppp_plugins._routes.mps.cutter import LEAST_RESOLVED, ROUNDING
from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._routes.network import prices
from obppp_plugins._routes.network.blocks import Blocks
from obppp_plugins._routes.network.forms import Form, Operator, State
from obppp_plugins._routes.network.readout import Readout, WordValue
from obppp_plugins._routes.network.tensors import Network
from obppp_plugins._routes.network.update import Cut, evolve
from obppp_plugins._routes.operations import Operations
from obppp_plugins._routes.problem import Problem
from obppp_plugins._runtime.blas import one_blas_thread
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats, Ints

STATE, OPERATOR = "state", "operator"
MOST_NEIGHBOURS = 8
"""A tensor has the bond to the power of its neighbours, so with more not even the least bonds pay."""
_IMPURITY = 1e-13  # of a qubit of a product state, from rounding
# A looser tolerance saves sweeps of the messages and leaves out more loops: benchmarks/network.py.
_READ_BY_LEAST = 0.02
_READ_BY_DROPPED = 0.02
_LOOPS_BY_DROPPED = 10
_REACH = 0.5  # what a cut counts for at the next qubit


class Unsuitable(ValueError):
    """A network cannot take a circuit. The message is a clause that says why."""


class Settings(NamedTuple):
    """All that a run depends on, as plain data.

    Attributes:
        form: `STATE` or `OPERATOR`.
        bond: the most singular values that a bond keeps.
        weight: for an operator, what each letter of a Pauli string is scaled by.
        least: singular values below this share of the norm may go. At the default hardly any do, so that
            values are as smooth in the angles as a cut allows. With 0 only rounding errors go.
    """

    form: str
    bond: int
    weight: float = 1.0
    least: float = LEAST_RESOLVED


class Outcome(NamedTuple):
    """What a run gave.

    Attributes:
        values, plain: for each observable, with the loops' terms and without.
        words: arrays for the program's words.
        dropped: for each word, the weight that was cut near it.
        exact: whether nothing was cut and the graph is a tree.
        bond: the largest one at the end.
    """

    settings: Settings
    values: Floats
    plain: Floats
    words: WordValue
    dropped: Floats
    exact: bool
    bond: int
    work: float
    peak: int


class Program:
    """The blocks of a course, and the words to read at its end.

    Raises:
        Unsuitable: if the course has a wide operation, a qubit of many neighbours or an entangled start.

    Attributes:
        unitary: whether it has no channel, so that a state can take it.
        bonds: the pairs of qubits that its operations join, sorted.
        crossings: how many operations join each. One at most doubles a state's bond, and is counted twice if
            it is a channel, which may multiply an operator's by 16.
    """

    def __init__(self, course: Course, state: SparseState | None, observables: Sequence[Observable]) -> None:
        self.course, self.count = course, len(observables)
        operations = Operations.taken(course.whole, course.operations, course.whole.qubits)
        self.unitary, (self.bonds, self.crossings) = operations.unitary, _bonds(operations)
        self._start = dict(zip(course.qubits.tolist(), _product(state, course), strict=True))
        places: dict[Word, int] = {}
        uses = [
            (index, places.setdefault(word, len(places)), coefficient)
            for index, observable in enumerate(observables)
            for word, coefficient in zip(observable.words, observable.coefficients, strict=True)
        ]
        self.words = list(places)
        owners, words, self._coefficients = np.array(uses, float).reshape(-1, 3).T
        self._owners, self._word = owners.astype(np.int64), words.astype(np.int64)
        self._blocks: dict[int, Blocks] = {}

    @property
    def nbytes(self) -> int:
        """About the memory that it holds between runs."""
        letters = sum(map(len, self.words))
        return 3 * self.course.whole.nbytes + 200 * (len(self._start) + letters) + 24 * len(self._word)

    def blocks(self, stretch: int, control: Control) -> Blocks:
        """Return the blocks of one of the course's stretches."""
        if stretch not in self._blocks:
            self._blocks[stretch] = Blocks.of(
                self.course.whole, self.course.stretches[stretch], control.check
            )
        return self._blocks[stretch]

    def evolved(self, angles: Floats, settings: Settings, meter: Meter) -> Network:
        """Return the network at the end of the course, at one row of the distinct angles."""
        if settings.form == STATE and not self.unitary:
            raise Unsuitable("a state cannot go through a channel")
        form: Form = State() if settings.form == STATE else Operator(settings.weight)
        cut, control = Cut(settings.bond, settings.least), meter.control

        def start() -> Network:
            sites = {each: form.site(*each) for each in set(self._start.values())}
            tensors = {qubit: sites[each] for qubit, each in self._start.items()}
            return Network(form, tensors, dict.fromkeys(tensors, ()))

        def advance(network: Network, stretch: int, budget: Budget) -> Network:
            network, blocks, own = network.copy(), self.blocks(stretch, control), Meter(budget, control)
            before = budget.spent
            own.spend(prices.matrices(len(blocks.start), len(blocks.action), form.dimension))
            evolve(network, blocks, blocks.matrices(angles, settings.form == STATE), cut, own)
            budget.spend(before + own.work - budget.spent)  # a meter reports only large amounts
            network.peak = max(network.peak, own.peak)
            return network

        with one_blas_thread():
            return self.course.evolved(settings, angles, meter.budget, start, advance)

    def run(self, angles: Floats, settings: Settings, budget: Budget, control: Control) -> Outcome:
        """Return the observables' values, without their constants, at one row of the distinct angles."""
        meter, before = Meter(budget, control), budget.spent
        meter.spend(prices.RUN_WORK)
        network = self.evolved(angles, settings, meter)
        meter.held, meter.peak = network.nbytes, network.peak
        accuracy = _LOOPS_BY_DROPPED * _mean_dropped(network) + LEAST_RESOLVED
        with one_blas_thread(), np.errstate(all="ignore"):
            readout = Readout(network, tolerance(network, settings), accuracy, meter)
            rows = np.array(list(map(readout.read, self.words)), float).reshape(-1, len(WordValue._fields))
        rows[~np.isfinite(rows).all(axis=1)] = WordValue(0.0, 0.0, unread=1.0)
        words, near = WordValue(*rows.T), _dropped_near(network)
        return Outcome(
            settings,
            values=self._by_observable(words.value, self._coefficients),
            plain=self._by_observable(words.plain, self._coefficients),
            words=words,
            dropped=np.array([max([near.get(qubit, 0.0) for qubit, _ in word]) for word in self.words]),
            exact=not (network.dropped or readout.graph.loops or words.unread.any()),
            bond=max(map(len, network.values.values()), default=1),
            work=budget.spent - before,
            peak=meter.peak,
        )

    def summed(self, by_word: Floats, power: int = 1) -> Floats:
        """Return each observable's sum of a number for each word, times a power of its coefficient's size."""
        return self._by_observable(by_word, abs(self._coefficients) ** power)

    def _by_observable(self, by_word: Floats, factors: Floats) -> Floats:
        return np.bincount(self._owners, by_word[self._word] * factors, self.count).astype(float)


def network_program(problem: Problem, observables: Sequence[Observable]) -> Program:
    """Return the program for these observables alone, through the problem's cache."""
    noise = problem.control.options.noise

    def build() -> Program:
        whole = Operations.whole(with_boundaries(problem.circuit, Boundaries(noise)))
        course = Course.alone(whole, (word for each in observables for word in each.words))
        return Program(course, problem.circuit.state, observables)

    return problem.cache.get(("network", problem.key, noise, tuple(observables)), build, problem.cache_bytes)


def tolerance(network: Network, settings: Settings) -> float:
    """Return how closely a network is read, which need not be much closer than it is cut."""
    if settings.least <= LEAST_RESOLVED:
        return max(_READ_BY_LEAST * settings.least, ROUNDING)
    return max(
        _READ_BY_LEAST * settings.least, _READ_BY_DROPPED * _mean_dropped(network) / settings.weight**4
    )


def _mean_dropped(network: Network) -> float:
    return sum(network.dropped.values()) / max(1, len(network.dropped))


def _bonds(operations: Operations) -> tuple[Ints, Floats]:
    sizes, count = np.diff(operations.start), len(operations.qubits)
    if sizes.max(initial=0) > 2:
        wide = int(np.argmax(sizes > 2))
        qubits = operations.sites[operations.start[wide] : operations.start[wide + 1]].tolist()
        raise Unsuitable(
            f"an operation acts on {len(qubits)} qubits ({', '.join(map(str, qubits[:4]))}"
            f"{', …' * (len(qubits) > 4)}), and a network takes at most two. Transpile the circuit first"
        )
    entries = operations.start[:-1][sizes == 2]
    ends = np.sort(np.column_stack([operations.sites[entries], operations.sites[entries + 1]]), axis=1)
    keys, which = np.unique(ends @ [count, 1], return_inverse=True)
    bonds = np.column_stack(np.divmod(keys, count))
    degrees = np.bincount(bonds.ravel(), minlength=1)
    if degrees.max() > MOST_NEIGHBOURS:
        raise Unsuitable(
            f"qubit {degrees.argmax()} has gates with {degrees.max()} others, and a network takes at most "
            f"{MOST_NEIGHBOURS}"
        )
    return bonds, np.bincount(which, 2.0 - operations.rotates[sizes == 2], len(keys)).astype(float)


def _product(state: SparseState | None, course: Course) -> list[tuple[complex, complex]]:
    """Return the two amplitudes of each of the course's qubits in an initial state."""
    if state is None:
        return [(1.0, 0.0)] * len(course.qubits)
    amplitudes = []
    for qubit in course.qubits:
        own = state.restricted(np.array([qubit]))
        rows = np.zeros((own.component.max() + 1, 2), complex)
        rows[own.component, own.bits[:, 0]] = own.amplitude
        weights, vectors = np.linalg.eigh(rows.T @ rows.conj())
        if weights[0] > _IMPURITY:
            raise Unsuitable(
                f"qubit {qubit} starts entangled or mixed, and a network needs a product of pure states"
            )
        amplitudes.append((vectors[0, 1], vectors[1, 1]))
    return amplitudes


def _dropped_near(network: Network) -> dict[int, float]:
    """Return for each qubit the most that any qubit's bonds dropped, counting less the further it is."""
    own: dict[int, float] = {}
    for bond, share in network.dropped.items():
        for qubit in bond:
            own[qubit] = own.get(qubit, 0.0) + share
    near = dict(own)
    for source in sorted(own, key=own.__getitem__, reverse=True):
        reached = [source]
        for qubit in reached:
            share = _REACH * near[qubit]
            for other in network.legs[qubit]:
                if share > near.get(other, 0.0):
                    near[other] = share
                    reached.append(other)
    return near
