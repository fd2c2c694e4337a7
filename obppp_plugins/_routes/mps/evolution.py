"""One train taken through one cone: a state forward, or an observable backward."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._ir.observable import Word
from obppp_plugins._ir.states import SparseState
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.mps.cone import Cone
from obppp_plugins._routes.mps.cutter import LEAST_RESOLVED, ROUNDING, Cutter
from obppp_plugins._routes.mps.expectation import IDENTITY, Expectations, log_alignments
from obppp_plugins._routes.mps.meter import CALL_WORK, PRODUCT_WORK, Meter
from obppp_plugins._routes.mps.operators import growth
from obppp_plugins._routes.mps.order import spans
from obppp_plugins._routes.mps.products import pauli_train, sum_of_products
from obppp_plugins._routes.mps.program import Program
from obppp_plugins._routes.mps.sweeps import COMPILED_BOND, COMPILED_CALL_WORK, STEP_CALLS, sweep
from obppp_plugins._routes.mps.train import Train
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Array, Floats

_ZERO = np.array([[[1.0], [0.0]]])
_MOST_ROUNDING = 1e-8  # a rounding error that could move a value by this share of its scale counts as dropped
_MOST_LOG = 700.0
_CLEARLY_CUT = 1e-10  # a dropped share that no threshold at the edge of a Gram matrix's precision explains
_MOST_BITS = 16  # no run reaches a limit on the bond above this
_USUAL_WORTH = 100.0  # the most that the operators at a bond are jointly worth in benchmarks/families.py
_SHALLOW_SWEEPS = 20  # a deeper circuit drops the same small amplitudes more often, so its threshold is lower


class Sum(NamedTuple):
    """Some words of one observable, with coefficients in units of `scale`."""

    observable: int
    scale: float
    words: tuple[Word, ...]
    coefficients: tuple[float, ...]

    @property
    def size(self) -> float:
        """A bound on its norm, in units of `scale`."""
        return math.fsum(map(abs, self.coefficients))


class Prepared(NamedTuple):
    """All of an evolution that does not depend on the angles or the cuts.

    Attributes:
        state: the initial state's tensors.
        operators: for each sum, (its first site, its tensors from there on).
    """

    program: Program
    state: list[Array]
    operators: list[tuple[int, list[Array]]]


class Evolution:
    """The values of some sums. If their cone has a channel there is only one, and it goes backward."""

    def __init__(self, cone: Cone, state: SparseState | None, sums: Sequence[Sum]) -> None:
        self.cone, self.sums, self.on_states = cone, sums, cone.unitary
        self.state = state.restricted(cone.qubits) if state else None
        rank, components = (1 if self.on_states else len(sums[0].words)), 1
        if self.on_states and self.state:
            rank, components = len(self.state.amplitude), int(self.state.component.max()) + 1
        self.bond_bits = cone.bond_bits(self.on_states, rank, components)
        self._prepared: Prepared | None = None

    @property
    def nbytes(self) -> int:
        """About the memory that it holds once it has run."""
        letters = sum(len(word) for each in self.sums for word in each.words)
        entries = self.state.bits.size if self.state else 0
        return 4 * self.cone.nbytes + 1000 * (len(self.cone.qubits) + letters) + 32 * entries

    def width(self) -> float:
        """Return the most qubits that meet others beyond one bond."""
        return self.cone.width()

    def price(self, bond: float) -> float:
        """Return the work of a run whose bonds reach at most this."""
        return float(sum(self._price_terms(np.minimum(self.bond_bits, math.log2(bond)))))

    def _price_terms(self, bits: Floats) -> tuple[float, ...]:
        near, far = self._visits
        visits, sites = near + 2 * far, len(self.cone.qubits)
        cubes = 8.0 ** np.minimum(bits, 100) * np.maximum(1, visits - bits / 2)
        each = PRODUCT_WORK * 170
        calls = near @ np.where(
            bits <= math.log2(COMPILED_BOND), STEP_CALLS * COMPILED_CALL_WORK, 9 * CALL_WORK
        )
        calls += 9 * CALL_WORK * (2 * far.sum() + sites)
        return float(calls), 250 * len(self.cone.action), each * cubes.sum(), self._observables_price(bits)

    def _observables_price(self, bits: Floats) -> float:
        """Return the work of making the sums' trains and reading them, which a dense Hamiltonian feels."""
        crossing, bonds = self._crossing_words, 2.0 ** np.minimum(bits, 100) * self.on_states
        reading = bonds**2 @ (crossing + np.sqrt(crossing) * bonds)
        return PRODUCT_WORK * float(2 * crossing @ crossing + 16 * reading)

    @cached_property
    def _crossing_words(self) -> Floats:
        """About how many words cross each bond. A sum's own bond is about the root of that."""
        count, qubits = len(self.cone.qubits), np.sort(self.cone.qubits)
        ends = np.array([(word[0][0], word[-1][0]) for each in self.sums for word in each.words]).T
        first, last = (np.bincount(qubits.searchsorted(each), minlength=count) for each in ends)
        return np.cumsum(first - last)[:-1].astype(float)

    @cached_property
    def _visits(self) -> tuple[Floats, Floats]:
        """How often each bond is cut for near operations, and for far ones."""
        first, last = spans(self.cone.start, self.cone.sites)
        wide = np.flatnonzero(first < last)
        new = np.zeros(len(first))
        new[wide] = np.diff(first[wide] * len(self.cone.qubits) + last[wide], prepend=-1) != 0
        far = last - first > (3 if self.on_states else 2)
        return self.cone.crossings(new * ~far) / 2, self.cone.passes(
            np.flatnonzero(new * far), self.on_states
        )

    def prepared(self, control: Control) -> Prepared:
        """Return what every run shares. No budget pays for it, so that a second run counts as the first."""
        if self._prepared is None:
            cutter = Cutter(Cuts(), Meter(Budget(), control))
            site_of = {qubit: site for site, qubit in enumerate(self.cone.qubits.tolist())}
            state: list[Array] = [_ZERO] * len(site_of)
            if self.state:
                bits, amplitude, component = self.state.bits, self.state.amplitude, self.state.component
                state = sum_of_products(bits, amplitude, component, np.eye(2), cutter)
            operators = [pauli_train(each.words, each.coefficients, site_of, cutter) for each in self.sums]
            self._prepared = Prepared(Program(self.cone, self.on_states, cutter), state, operators)
        return self._prepared

    def cutter(self, cuts: Cuts, meter: Meter) -> Cutter:
        """Return a cutter whose threshold suits the circuit's depth."""
        sweeps = float(np.add(*self._visits).max(initial=1))
        least = max(
            cuts.min_singular * min(1, _SHALLOW_SWEEPS / sweeps), min(cuts.min_singular, LEAST_RESOLVED)
        )
        return Cutter(replace(cuts, min_singular=least), meter)

    def start(self, cutter: Cutter) -> Train:
        """Return the train before the first step."""
        _, tensors, operators = self.prepared(cutter.meter.control)
        if not self.on_states:
            tensors = padded(*operators[0], len(tensors))
        train = Train(tensors, cutter)
        if self.state or not self.on_states:
            train.compress(len(tensors) - 1)
        return train

    def advance(self, train: Train, cos_sin: Floats, steps: range, fans: bool = True) -> None:
        """Apply some steps."""
        program = self.prepared(train.meter.control).program
        if type(train) is Train:  # a subclass records each action
            sweep(program, train, cos_sin, steps, fans)
            return
        for step in steps:
            program.apply(step, cos_sin, train)

    def run(self, angles: Floats, cuts: Cuts, meter: Meter) -> list[Outcome]:
        """Return each sum's outcome, in units of its scale."""
        program = self.prepared(meter.control).program
        return self.outcomes(self.evolve(program.cos_sin(angles[program.angle]), cuts, meter)[0])

    def evolve(self, cos_sin: Floats, cuts: Cuts, meter: Meter, fans: bool = True) -> tuple[Train, Cuts]:
        """Return (the train after the last step, the cuts that it ran under)."""

        def through(cuts: Cuts, meter: Meter) -> Train:
            train = self.start(self.cutter(cuts, meter))
            self.advance(train, cos_sin, range(len(self.prepared(meter.control).program.sites)), fans)
            return train

        return self._tried(through, cuts, meter)

    def _tried(self, through: Callable[[Cuts, Meter], Train], cuts: Cuts, meter: Meter) -> tuple[Train, Cuts]:
        """Return (the train that `through` gives, the cuts that it ran under).

        The smallest singular values take the longest to find. They do not matter if the limit on the bond
        drops far larger ones, so a run that may reach that limit is first tried without them.
        """
        tries = [cuts]
        if not cuts.min_singular and math.log2(cuts.max_bond) < min(
            self.bond_bits.max(initial=0), _MOST_BITS
        ):
            tries.insert(0, replace(cuts, min_singular=LEAST_RESOLVED))
        for each in tries:
            meter.held = 0
            train = through(each, meter)
            if train.cutter.exact or train.cutter.worst > _CLEARLY_CUT:
                break
        return train, each

    def outcomes(self, train: Train) -> list[Outcome]:
        """Return each sum's outcome from the train after the last step."""
        meter, tensors = train.meter, train.finish()
        _, state, operators = self.prepared(meter.control)
        silent = 0.0
        if self.on_states:
            expectations = Expectations(tensors, train.first, meter)
            values = [expectations.value(*operator) for operator in operators]
            errors = [_state_error(train, each) for each in self.sums]
        else:
            values = [Expectations(state, len(state) - 1, meter).value(0, scaled(tensors, train.log_scale))]
            errors = [self._operator_error(train, values[0])]
            silent = min(errors[0][0], _unseen_worth(train, state)) if errors[0][0] else 0.0
        work = meter.work / len(values)
        return [
            Outcome(value, *error, work, meter.peak, silent)
            for value, error in zip(values, errors, strict=True)
        ]

    def _operator_error(self, train: Train, value: float) -> tuple[float, float]:
        """Return (a bound on the error, the squared coefficients that were dropped).

        On n qubits, an operator's norm is at most 2^(n/2) times that of its coefficients. On many qubits,
        even what looks like a rounding error beside the other coefficients may therefore decide the value.
        """
        shares, log_norms = np.array(train.dropped).reshape(-1, 2).T
        logs, size = np.log(shares) / 2 + log_norms, self.sums[0].size
        norms = np.exp(np.minimum(logs + len(self.cone.qubits) * math.log(2) / 2, _MOST_LOG / 2))
        if not ((shares > ROUNDING**2) | (norms > _MOST_ROUNDING * size)).any():
            return 0.0, 0.0
        anywhere, overall = self._growth
        squares = float(np.exp(np.minimum(2 * logs, _MOST_LOG / 2)).sum())
        return max(min(anywhere * float(norms.sum()), overall * size + abs(value)), 1e-300), squares

    @cached_property
    def _growth(self) -> tuple[float, float]:
        """The most by which the channels can scale (the norm of any operator, the sum's `size`)."""
        used, action = np.unique(self.cone.action, return_inverse=True)
        factors = np.array([growth(self.cone.actions[each]) for each in used])
        logs = np.log(np.maximum(factors, 1))[action]
        rotations = np.flatnonzero(
            np.array([self.cone.actions[each].kind == ROTATE for each in used])[action]
        )
        tail = rotations[-1] + 1 if len(rotations) else 0  # readout errors are not completely positive
        anywhere, overall = logs[:, 0].sum(), logs[:tail, 0].sum() + logs[tail:].sum(axis=0).min()
        return math.exp(min(anywhere, _MOST_LOG / 3)), math.exp(min(overall, _MOST_LOG / 3))


def _state_error(train: Train, terms: Sum) -> tuple[float, float]:
    """Return (a bound on the error, the dropped weight). Each cut rotates the state by a known angle."""
    if train.cutter.exact:
        return 0.0, 0.0
    shares = np.array(train.dropped)[:, 0]
    angle = min(float(np.arcsin(np.sqrt(shares)).sum()), math.pi / 2)
    return 2 * terms.size * math.sin(angle), float(shares.sum()) * math.hypot(*terms.coefficients) ** 2


def _unseen_worth(train: Train, state: list[Array]) -> float:
    """Return what an operator's largest dropped part would be worth, if the kept ones are worth far too much.

    An operator with coefficients of norm 1 is seldom worth more than 1 in the initial state. But a test for
    one pattern of k bits is worth 2^(k/2) in that pattern, so an adder's long carries are cut when they
    matter most. The shorter ones that remain give that away.
    """
    left = log_alignments(state, train.centred(len(state) - 1), train.meter)
    mirrored = [[tensor.T for tensor in tensors[::-1]] for tensors in (state, train.centred(0))]
    right = log_alignments(mirrored[0], mirrored[1], train.meter)
    worth = float((np.maximum(left, 0) + np.maximum(right[::-1], 0)).max(initial=0))
    largest = max(math.log(share) / 2 + log_norm for share, log_norm in train.dropped)
    return math.exp(min(largest + worth + min(0.0, worth - math.log(_USUAL_WORTH)), _MOST_LOG))


def padded(first: int, operator: Sequence[Array], count: int) -> list[Array]:
    """Return an operator's tensors on all sites."""
    return [IDENTITY] * first + list(operator) + [IDENTITY] * (count - first - len(operator))


def scaled(tensors: Sequence[Array], log_scale: float) -> list[Array]:
    """Return tensors that share a factor evenly, so that it neither overflows nor underflows."""
    factor = math.exp(log_scale / len(tensors))
    return [factor * tensor for tensor in tensors]
