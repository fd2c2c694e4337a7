"""A circuit and its observables, planned as a list of distinct sums."""

from __future__ import annotations

import math
import sys
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from obppp_plugins._ir.actions import DAMP
from obppp_plugins._ir.channels import walsh_transform
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable, Word
from obppp_plugins._noise import damping_factors
from obppp_plugins._planner import costs
from obppp_plugins._planner.boundaries import Boundaries, with_boundaries
from obppp_plugins._planner.drafter import Drafter, Prepared, Strategy
from obppp_plugins._planner.grouping import plan_groups
from obppp_plugins._planner.merge import MergedAngles, merged_angles
from obppp_plugins._planner.plan import Plan
from obppp_plugins._planner.tables import parametrised
from obppp_plugins._routes.cuts import UNLIMITED, Cuts
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats, Ints

_CACHE_BYTES = 1 << 29
_LEAST_PLANNING_BYTES = 1 << 26
_WORKER_CACHE = Cache()


@dataclass
class Part:
    """A plan at particular angles, and the sums that run on it.

    Attributes:
        angles: for each of the plan's angles, its index among the circuit's distinct angles.
        sums: for each distinct row of coefficients, as bytes, the (observable, scale) that its value adds
            to. The scale is the observable's largest coefficient, up to a sign.
    """

    plan: Plan
    angles: Ints
    sums: dict[bytes, list[tuple[int, float]]] = field(default_factory=dict)

    def coefficients(self) -> Floats:
        """Return a row for each sum."""
        return np.frombuffer(b"".join(self.sums)).reshape(len(self.sums), -1)

    def scaled(self, factors: Sequence[float]) -> Part:
        """Return the part for a multiple of each observable."""
        sums = {
            row: [(index, scale * factors[index]) for index, scale in uses] for row, uses in self.sums.items()
        }
        return Part(self.plan, self.angles, sums)


@dataclass(frozen=True)
class Parts:
    """The parts of some observables."""

    parts: list[Part]
    nbytes: int


def cache_bytes(control: Control) -> int:
    """Return how much the cache of plans may hold."""
    return min(_CACHE_BYTES, control.whole_memory // 4)


class Problem:
    """One circuit, and the means to plan observables on it through a cache.

    Attributes:
        circuit: as it was given.
        angles: the circuit's distinct angles, and then those of the rotations that merging makes.
        key: equal for circuits that can share plans.
    """

    def __init__(self, circuit: LayeredCircuit, cache: Cache, control: Control) -> None:
        self.circuit, self.cache, self.control = circuit, cache, control
        noiseless = damping_factors(control.options.noise) == (1.0, 1.0, 1.0)
        self.cache_bytes = cache_bytes(control)
        merge: Callable[[], MergedAngles] = partial(
            merged_angles, circuit, across_layers=noiseless, check=control.check
        )
        if circuit.expressions.num_parameters:  # others seldom come back with the same angles
            merge = partial(cache.get, ("angles", circuit.digest, noiseless), merge, self.cache_bytes)
        self._codes, self._merged_codes, self.angles = merge()
        merged = b"" if self._merged_codes is self._codes else self._merged_codes.tobytes()
        self.key = (circuit.structure_digest, self._codes.tobytes(), merged)
        self.key_bytes = self._codes.nbytes + len(merged)
        self._prepared: dict[Boundaries, Prepared] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"control": None, "cache": None, "_prepared": {}}

    def under(self, control: Control) -> Problem:
        """Return the problem with other resources. One from another process takes this process's cache."""
        problem = object.__new__(Problem)
        vars(problem).update(vars(self), control=control, cache=self.cache or _WORKER_CACHE)
        return problem

    @property
    def merges(self) -> bool:
        """Whether some rotations merge, which changes the number of paths."""
        return self._merged_codes is not self._codes

    @cached_property
    def gain(self) -> float:
        """The most that the circuit can enlarge an operator's norm: 1, unless it has negative rates."""
        counts = np.bincount(self.circuit.action, minlength=len(self.circuit.actions)).tolist()
        # A damping is a sum of Pauli conjugations, whose weights are the Walsh transform of its table.
        exponent = sum(
            count * math.log(np.abs(walsh_transform(np.array(action.table))).mean())
            for action, count in zip(self.circuit.actions, counts, strict=True)
            if action.kind == DAMP and max(map(abs, action.table)) > 1 + 1e-12
        )
        return math.exp(min(exponent, 600.0))

    def angles_at(self, points: Floats) -> Floats:
        """Return the circuit's distinct angles at each point."""
        return self.angles.at(self.circuit.expressions.node_values(points))

    def exact_strategy(self, reuse: float, brief_search: bool = False) -> Strategy:
        """Return how to plan for runs without cuts. A long search seldom pays if a rough value will do."""
        options, search = self.control.options, costs.TRUNCATED_SEARCH if brief_search else costs.EXACT_SEARCH
        # A power of two, so that small changes in the free memory leave the plans alone.
        entries = (
            0
            if options.method == "paths"
            else 2 ** max(13, (self.control.whole_memory // 8).bit_length() - 1)
        )
        once = reuse == 1 and not self.circuit.expressions.num_parameters  # others come back with new angles
        dense_only = options.method == "dense"
        return Strategy(
            Boundaries(options.noise), False, entries, dense_only, search, reuse, one_exact_run=once
        )

    def cut_parts(self, observable: Observable, cuts: Cuts, any_rates: bool = False) -> list[Part]:
        """Return one observable's parts, planned for these kinds of cut."""
        counts, weighs = cuts.max_path_weight < UNLIMITED, cuts.max_weight < UNLIMITED
        boundaries = Boundaries(self.control.options.noise, any_rates, counts, weighs)
        strategy = Strategy(boundaries, by_layer=weighs, search_work=costs.TRUNCATED_SEARCH)
        if counts and not weighs:
            # Layer order bounds the weight still to come, but a free order closes directions sooner.
            free = self.parts([observable], replace(strategy, search_work=costs.TRUNCATED_SEARCH / 2))
            weights = min(cuts.max_path_weight, self.circuit.num_qubits * (self.circuit.num_layers + 1))
            if sum(part.plan.work for part in free) * (1 + weights / 4) <= costs.FREE_ORDER_PRICE:
                return free
            strategy = replace(strategy, by_layer=True)
        return self.parts([observable], strategy)

    def layered_parts(self, observable: Observable) -> list[Part]:
        """Return one observable's parts, planned to count path weight layer by layer."""
        return self.parts(
            [observable], Strategy(Boundaries(self.control.options.noise, path_weight=True), by_layer=True)
        )

    def parts(self, observables: Sequence[Observable], strategy: Strategy) -> list[Part]:
        """Return the parts of these observables."""
        return self.plan(observables, strategy).parts

    def plan(self, observables: Sequence[Observable], strategy: Strategy) -> Parts:
        """Return the parts of these observables, with their size. Multiples of them share the planning."""
        normalised = tuple(observable.normalised() for observable in observables)
        key = ("parts", self.key, normalised, strategy)
        planned = self.cache.get(key, lambda: self._plan(normalised, strategy), self.cache_bytes)
        units = [observable.largest for observable in observables]
        if all(unit == 1 for unit in units):
            return planned
        return replace(planned, parts=[part.scaled(units) for part in planned.parts])

    def smallest_cone(self, words: Sequence[Word], strategy: Strategy) -> Word:
        """Return the word with the fewest operations in its light cone, taking projectors for Z."""
        paulis = [
            tuple((qubit, letter if letter in "XYZ" else "Z") for qubit, letter in word) for word in words
        ]
        unrenamed = replace(strategy, by_layer=True)
        drafter = Drafter(self._prepare(strategy.boundaries), paulis, unrenamed, self.control.check)
        sizes = [len(text) for (text, _), _ in drafter.shapes([[k] for k in range(len(words))])]
        return words[sizes.index(min(sizes))]

    def _prepare(self, boundaries: Boundaries) -> Prepared:
        prepared = self._prepared.get(boundaries)
        if prepared is None:
            # Weights, and noise that may be changed later, are defined on the paths of the circuit as it is.
            merges = boundaries == Boundaries(self.control.options.noise)
            circuit = parametrised(self.circuit, self._merged_codes if merges else self._codes)
            prepared = Prepared(with_boundaries(circuit, boundaries))
            self._prepared = {boundaries: prepared}  # only the latest, since it is as large as the circuit
        return prepared

    def _plan(self, observables: Sequence[Observable], strategy: Strategy) -> Parts:
        """Plan normalised observables."""
        users: dict[Word, list[tuple[int, float]]] = {}
        for index, observable in enumerate(observables):
            for word, share in zip(observable.words, observable.coefficients, strict=True):
                # A share that underflows is far below the rounding error of the largest term.
                if abs(share) >= sys.float_info.min:
                    users.setdefault(word, []).append((index, share))
        uses = list(users.values())
        owners = [each[0][0] for each in uses]
        parts: dict[tuple[Plan, bytes], Part] = {}
        strategy = replace(strategy, memory=max(self.control.whole_memory, _LEAST_PLANNING_BYTES))
        prepared = self._prepare(strategy.boundaries)
        for group in plan_groups(prepared, list(users), owners, strategy, self.control.check):
            rows: dict[int, list[float]] = {}
            for place, member in enumerate(group.words):
                for index, share in uses[member]:
                    if index not in rows:
                        rows[index] = [0.0] * len(group.words)
                    rows[index][place] = share
            key = group.plan, group.angles.tobytes()
            part = parts.get(key) or parts.setdefault(key, Part(group.plan, group.angles))
            for index, row in rows.items():
                part.sums.setdefault(array("d", row).tobytes(), []).append((index, group.sign))
        size = sum(plan.nbytes for plan in {plan for plan, _ in parts}) + self.key_bytes
        size += sum(600 + part.angles.nbytes + sum(map(len, part.sums)) for part in parts.values())
        return Parts(list(parts.values()), size + sum(200 + 80 * len(word) for word in users))
