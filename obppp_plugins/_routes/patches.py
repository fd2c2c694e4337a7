"""Small models of a large circuit: the qubits nearest to a word, run exactly on the dense route.

Once a truncated value has lost its signal, all coarser runs agree with it, right or wrong. A patch tells a
circuit that has scrambled the observable from one that brings it back, as an echo does. It has the circuit's
channels, and speaks only for the words inside it.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cache, cached_property, lru_cache

import numpy as np

from obppp_plugins._ir.actions import ROTATE, Action
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import MAX_KRAUS_QUBITS, transfer, transfer_matrix
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable, Word
from obppp_plugins._planner.boundaries import Boundaries, with_boundaries
from obppp_plugins._planner.drafter import Strategy
from obppp_plugins._planner.tables import classify_angles
from obppp_plugins._routes.dense.route import DenseRunner
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.program import Demand
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats, Ints

# Several sizes show how much the edge matters. With channels an array has the square of a state's entries.
_SIZES, _SIZES_WITH_CHANNELS = (8, 12, 16), (6, 8, 9)
_WORK = 1e7  # about that of all the sizes around one word
_WORDS_INSIDE = 3  # about how many words that serves
# benchmarks/calibration.py measures these.
FLOOR = 0.04
"""The error that remains, as a share of the scale, when patches agree fully: they are small."""
_DISTANCE_WORTH = 0.55


class Patches:
    """What patches predict of one value, once they are run.

    Attributes:
        work: about what running them takes; 0 once that is done.
        values: for each size, the sum of the words that a patch speaks for.
        unspoken: the sum of the magnitudes of the other words' coefficients.
    """

    def __init__(self, task: Task, observable: int) -> None:
        self._task, self._observable = task, task.observables[observable]
        self._scale, self._span = task.scales[observable], task.problem.gain * task.scales[observable]
        self.values, self.unspoken = list[float](), 0.0
        self.work = _WORK * math.ceil(len(self._observable.words) / _WORDS_INSIDE)

    def may_help(self, reading: Reading) -> bool:
        """Return whether running them could narrow this bar."""
        return bool(self.work) and reading.std > FLOOR * self._scale

    def run(self, control: Control) -> None:
        """Run patches around one word after another, the largest first, until each has had its turn."""
        task, self.work = self._task, 0.0
        if task.problem.circuit.state is None:
            circuit = with_boundaries(task.problem.circuit, Boundaries(control.options.noise))
            found = control.attempt(
                lambda: _predict(Model(circuit, task.angles[0]), self._observable, control)
            )
            self.values, self.unspoken = found or ([], 0.0)

    def distance(self, value: float) -> float:
        """Return how far they lie from a value, as a root mean square; infinity if none could be run."""
        distances = [each - value for each in self.values] or [math.inf]
        return math.hypot(*distances) / math.sqrt(len(distances))

    def beside(self, reading: Reading) -> Reading:
        """Return a reading with the bar that the patches allow, if that is narrower than its own."""
        distance, floor = self.distance(reading.value), FLOOR * self._span
        std = floor + _DISTANCE_WORTH * distance + self.unspoken / 3
        if std >= reading.std or (reading.evidence == Evidence.NONE and distance > 3 * floor):
            return reading
        return reading._replace(confirmed_to=0.0).estimated(std, self._span)


def _predict(model: Model, observable: Observable, control: Control) -> tuple[list[float], float]:
    left = dict(
        sorted(zip(observable.words, observable.coefficients, strict=True), key=lambda each: -abs(each[1]))
    )
    values, unspoken = np.zeros(len(_SIZES)), 0.0
    while left:
        control.check()
        word = next(iter(left))
        qubits = model.nearest([qubit for qubit, _ in word], _SIZES[-1])
        sizes = _SIZES_WITH_CHANNELS if model.has_channels(qubits) else _SIZES
        core, whole = set(qubits[: sizes[0]]), set(qubits[: sizes[-1]])
        inside = [each for each in left if model.holds(each, core, whole)]
        patches = [model.patch(qubits[:size]) for size in sizes] if word in inside else [None]
        if None in patches:
            unspoken += abs(left.pop(word))
            continue
        terms = {each: left.pop(each) for each in inside}
        values += [_value(patch, qubits, terms, control) for patch in patches if patch]
    return values.tolist(), unspoken


class Model:
    """A circuit at some angles, from which patches are cut. They start from zeros.

    Args:
        left_out: the indices of the circuit's actions that its patches do without.
    """

    def __init__(self, circuit: LayeredCircuit, angles: Floats, left_out: Collection[int] = ()) -> None:
        self._circuit, self._left_out = circuit, list(left_out)
        self._owners = np.repeat(np.arange(len(circuit.action)), np.diff(circuit.qubit_start))
        index, _ = classify_angles(circuit)
        self._angles = np.where(index < 0, circuit.angle.offset, np.append(angles, 0.0)[np.maximum(index, 0)])
        self._partners = cache(self._find_partners)

    def nearest(self, seed: list[int], size: int) -> list[int]:
        """Grow a list of qubits by the one that most rotations tie to it, its early members above all."""
        chosen, ties = list(seed), np.zeros(self._circuit.num_qubits)
        for place in range(size):
            if place == len(chosen):
                ties[chosen] = 0.0
                if not ties.any():
                    break
                chosen.append(int(ties.argmax()))
            ties += np.bincount(self._partners(chosen[place]), minlength=len(ties)) / (1 + place)
        return chosen

    def holds(self, word: Word, core: set[int], whole: set[int]) -> bool:
        """Return whether a word is in the smallest patch, and all that it interacts with in the largest.

        So no patch speaks for the control of a swap test, or for a bit of a Fourier transform.
        """
        return all(qubit in core and whole.issuperset(self._partners(qubit).tolist()) for qubit, _ in word)

    def has_channels(self, qubits: Sequence[int]) -> bool:
        """Return whether anything but rotations acts on these qubits."""
        return not self._rotates[self._acting_on(qubits)].all()

    def patch(self, qubits: Sequence[int]) -> LayeredCircuit | None:
        """Return the circuit on these qubits, numbered in this order; `None` if a channel cannot be cut.

        A rotation that reaches outside loses its letters there, as if those qubits were in its eigenstate.
        That switches a controlled gate on or off as a whole, so an echo stays an echo.
        """
        circuit, builder = self._circuit, CircuitBuilder(len(qubits))
        builder.layer, local = 0, {qubit: place for place, qubit in enumerate(qubits)}
        for owner in self._acting_on(qubits).tolist():
            action = circuit.actions[circuit.action[owner]]
            own = circuit.qubits[circuit.qubit_start[owner] : circuit.qubit_start[owner + 1]].tolist()
            kept = tuple([place for place, qubit in enumerate(own) if qubit in local])
            targets = [local[own[place]] for place in kept]
            if action.kind == ROTATE:
                builder.rotation(
                    "".join([action.reads[0][place] for place in kept]), targets, self._angles[owner]
                )
            elif len(kept) == len(own):
                builder.channel(action, targets)
            elif len(own) <= MAX_KRAUS_QUBITS:
                builder.channel(self._marginal(action, kept), targets)
            else:
                return None
        return builder.finish(1)

    @staticmethod
    @lru_cache(maxsize=1024)
    def _marginal(channel: Action, kept: tuple[int, ...]) -> Action:
        """Return what a channel does to some of its qubits while the others are fully mixed."""
        local = np.arange(4 ** len(kept))
        paulis = sum((local >> 2 * new & 3) << 2 * old for new, old in enumerate(kept))
        return transfer(transfer_matrix(channel)[paulis][:, paulis])

    @cached_property
    def _rotates(self) -> Ints:
        return np.array([action.kind == ROTATE for action in self._circuit.actions], bool)[
            self._circuit.action
        ]

    def _acting_on(self, qubits: Sequence[int]) -> Ints:
        owners = np.unique(self._owners[np.isin(self._circuit.qubits, qubits)])
        return owners[~np.isin(self._circuit.action[owners], self._left_out)]

    def _find_partners(self, qubit: int) -> Ints:
        """Return the qubits of each operation on this one."""
        return self._circuit.qubits[np.isin(self._owners, self._acting_on([qubit]))]


def _value(patch: LayeredCircuit, qubits: list[int], terms: dict[Word, float], control: Control) -> float:
    inside = Observable.from_terms(
        ("".join(letter for _, letter in word), [qubits.index(qubit) for qubit, _ in word], coefficient)
        for word, coefficient in terms.items()
    )
    return float(exact_values(Problem(patch, Cache(), control), [inside])[0])


def exact_values(patch: Problem, observables: Sequence[Observable]) -> Floats:
    """Return the values on a patch."""
    control, entries = patch.control, 4**patch.circuit.num_qubits
    parts = patch.parts(observables, Strategy(Boundaries(), dense_entries=entries, dense_only=True))
    program, _ = DenseRunner().prepare(parts, Demand(control.memory, len(observables)), control)
    return program.evaluate(patch.angles_at(np.zeros((1, 0))), control).values[0]
