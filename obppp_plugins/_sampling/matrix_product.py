"""Samples from a matrix product of the state, which are exact unless it is cut.

Without channels, one run of the matrix-product route serves every shot. With them, the shots share a train
until they take different Kraus operators.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy

import numpy as np

from obppp_plugins._planner.tables import classify_angles
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.mps.cone import Cone
from obppp_plugins._routes.mps.cutter import Cutter
from obppp_plugins._routes.mps.evolution import Evolution
from obppp_plugins._routes.mps.meter import CALL_WORK, PRODUCT_WORK, Meter
from obppp_plugins._routes.mps.order import line_up
from obppp_plugins._routes.mps.train import Train
from obppp_plugins._runtime.control import Control, OverBudget
from obppp_plugins._sampling.blocks import Block, fused, narrowed, trajectories
from obppp_plugins._sampling.experiment import Experiment
from obppp_plugins._types import Array, Floats, Ints

BRIEF_WORK = 1e8
"""A trial of no more work is worth making even if it seems in vain, since it may turn out exact."""
_REACHABLE_BITS = 9  # of a bond
_WATCHED_STEPS = 64
_ZERO = np.array([[[1.0 + 0j], [0.0]]])
_ENTRIES_AT_ONCE = 1 << 16  # of the shots' vectors on a bond, so that they stay in the cache


class Line:
    """An experiment on a line of sites: what its runs at all bonds share.

    Args:
        most_lost: a trial that loses more than this raises `OverBudget`, unless it is brief or a larger bond
            that is within reach would be exact.
    """

    def __init__(self, experiment: Experiment, most_lost: float, control: Control) -> None:
        self.num_qubits, self.control, self._most_lost = experiment.num_qubits, control, most_lost
        self.evolution, self.blocks = None, list[Block]()
        if experiment.unitary:
            circuit = experiment.circuit()
            cone = Cone.whole(circuit).felt_by([((qubit, "Z"),) for qubit in experiment.measured])
            self.evolution, self.qubits = _WatchedEvolution(cone, self.watch), cone.qubits
            self.angles = classify_angles(circuit)[1].offset
            if self.evolution.bond_bits.max(initial=0) <= _REACHABLE_BITS:
                self._most_lost = math.inf
        else:
            self.qubits, self.blocks = _placed(experiment, control)

    def watch(self, train: Train) -> None:
        """End a trial that is in vain."""
        if train.meter.work > BRIEF_WORK and _lost(train) > self._most_lost:
            raise OverBudget

    def states(self, shots: int) -> Floats:
        """Return about the most trains that the shots need after each block."""
        return trajectories(np.array([block.sure for block in self.blocks]), shots)

    def least_work(self, shots: int) -> float:
        """Return a low estimate of the work at any bond."""
        return float(
            10 * CALL_WORK * self.states(shots).sum() + len(self.qubits) * (10 * CALL_WORK + 20 * shots)
        )


class _WatchedEvolution(Evolution):
    def __init__(self, cone: Cone, watch: Callable[[Train], None]) -> None:
        super().__init__(cone, None, [])
        self._watch = watch

    def advance(self, train: Train, cos_sin: Floats, steps: range, fans: bool = True) -> None:
        for start in range(0, len(steps), _WATCHED_STEPS):
            super().advance(train, cos_sin, steps[start : start + _WATCHED_STEPS], fans)
            self._watch(train)


class MatrixProduct:
    """A line at one bond. Making it runs one trajectory as a trial, which may raise `OverBudget`.

    Attributes:
        lost: the shares of the squared norm that the trial's cuts dropped, summed; 0 if it cut nothing.
    """

    method = "mps"

    def __init__(self, line: Line, bond: int, budget: float) -> None:
        meter, cuts = Meter(Budget(budget), line.control), Cuts(max_bond=bond)
        if line.evolution:
            program = line.evolution.prepared(line.control).program
            train, _ = line.evolution.evolve(program.cos_sin(line.angles[program.angle]), cuts, meter)
        else:
            train = Train([_ZERO] * len(line.qubits), Cutter(cuts, meter))
            rng = np.random.default_rng(0)
            for start in range(0, len(line.blocks), _WATCHED_STEPS):
                next(_branches(train, line.blocks[start : start + _WATCHED_STEPS], 1, rng))
                line.watch(train)
        self._line, self._tensors, self.bond = line, train.centred(0), bond
        self.trial_work = meter.work
        self.lost = _lost(train)

    def work(self, shots: int) -> float:
        """Return about the work for so many shots."""
        work = shots * sum(4 * PRODUCT_WORK * each.size + 4 * each.shape[2] + 20 for each in self._tensors)
        if len(states := self._line.states(shots)):
            work += states.mean() * self.trial_work + states[-1] * 4 * CALL_WORK * len(self._tensors)
        return float(work)

    def sample(self, shots: int, rng: np.random.Generator, control: Control) -> Array:
        """Return a row of the qubits' outcomes for each shot."""
        line, meter = self._line, Meter(Budget(), control)
        if line.evolution:
            by_site = _drawn(self._tensors, shots, rng, meter)
        else:
            # If the trial needed no cut, the other trajectories may have any bond that they need.
            free = not self.lost and "max_bond" not in control.options.cuts
            cutter = Cutter(Cuts() if free else Cuts(max_bond=self.bond), meter)
            branches = _branches(Train([_ZERO] * len(line.qubits), cutter), line.blocks, shots, rng)
            parts = [_drawn(train.centred(0), count, rng, meter) for train, count in branches]
            by_site = rng.permutation(np.concatenate(parts))
            self.lost = 0.0 if cutter.exact else max(self.lost, cutter.worst)
        outcomes = np.zeros((shots, max(line.num_qubits, len(line.qubits))), np.uint8)
        outcomes[:, line.qubits] = by_site
        return outcomes


def _lost(train: Train) -> float:
    return 0.0 if train.cutter.exact else max(train.cutter.worst, sum(share for share, _ in train.dropped))


def _placed(experiment: Experiment, control: Control) -> tuple[Ints, list[Block]]:
    """Return (the qubit at each site, the blocks on ascending sites, in layers that sweep to and fro)."""
    operations, count = narrowed(experiment)
    blocks = fused(operations, control.check)
    start = np.cumsum([0, *(len(block.qubits) for block in blocks)])
    qubits = line_up(count, start, np.array([qubit for block in blocks for qubit in block.qubits]))
    site_of, depths, keyed = np.argsort(qubits).tolist(), [0] * count, []
    for block in blocks:
        sites = [site_of[qubit] for qubit in block.qubits]
        depth = 1 + max(depths[site] for site in sites)
        for site in sites:
            depths[site] = depth
        placed = block._replace(qubits=tuple(sites)).on(tuple(sorted(sites)))
        keyed.append(((depth, min(sites) * (1 if depth % 2 else -1)), placed))
    return qubits, [block for _, block in sorted(keyed, key=lambda each: each[0])]


def _branches(
    train: Train, blocks: Sequence[Block], shots: int, rng: np.random.Generator
) -> Iterator[tuple[Train, int]]:
    """Yield each distinct final train with its number of shots. The largest group stays on this train."""
    for done, block in enumerate(blocks, 1):
        counts = np.array([shots])
        if unsure := rng.binomial(shots, 1 - block.sure):
            chances = np.einsum("kij,ij->k", block.effects, _overlaps(train, block.qubits)).real
            chances[0] -= block.sure
            chances = np.maximum(chances, 0.0)
            counts = rng.multinomial(unsure, chances / chances.sum())
            counts[0] += shots - unsure
        *others, largest = np.argsort(counts, kind="stable")[-np.count_nonzero(counts) :].tolist()
        for outcome in others:
            branch = copy(train)
            branch.tensors, branch.grown = train.tensors.copy(), train.grown.copy()
            branch.dropped, branch.kept = [], []
            train.meter.held += branch.nbytes
            _apply(branch, block.operators[outcome], block.qubits)
            yield from _branches(branch, blocks[done:], int(counts[outcome]), rng)
            train.meter.held -= branch.nbytes
        _apply(train, block.operators[largest], block.qubits)
        shots = int(counts[largest])
    yield train, shots


def _apply(train: Train, matrix: Array, sites: Sequence[int]) -> None:
    count = len(sites)
    if sites[-1] - sites[0] < count:
        train.apply(matrix, sites[0], sites[-1] + 1, unitary=False)
        return
    rest = matrix.reshape([2] * 2 * count).transpose(np.arange(2 * count).reshape(2, -1).T.ravel())[None]
    cores, cutter = [], Cutter(Cuts(), train.meter)
    for _ in range(count - 1):
        basis, rest = cutter.leading(rest.reshape(4 * len(rest), -1))[:2]
        cores.append(basis.reshape(-1, 2, 2, len(rest)))
    train.apply_cores([*cores, rest.reshape(-1, 2, 2, 1)], sites)


def _overlaps(train: Train, sites: Sequence[int]) -> Array:
    """Return the transpose of the density matrix of some ascending sites."""
    tensors = train.centred(sites[0])
    joined = np.eye(len(tensors[sites[0]]))[None, None]  # (bra's outcomes, ket's, bra's bond, ket's)
    for site in range(sites[0], sites[-1] + 1):
        tensor = tensors[site]
        train.meter.multiply(4 * joined.size * tensor.size / len(tensor), 16, calls=4)
        half = np.tensordot(joined, tensor, (3, 0))
        if site in sites:
            both = np.tensordot(half, tensor.conj(), (2, 0)).transpose(0, 4, 1, 2, 5, 3)
            joined = both.reshape(2 * len(joined), 2 * len(joined), *both.shape[-2:])
        else:
            joined = np.tensordot(half, tensor.conj(), ((2, 3), (0, 1))).swapaxes(2, 3)
    overlaps = np.einsum("ijaa->ij", joined)
    return overlaps / overlaps.trace()


def _drawn(tensors: Sequence[Array], shots: int, rng: np.random.Generator, meter: Meter) -> Array:
    """Draw site after site, given those before, from a train whose centre is its first site."""
    outcomes = np.zeros((len(tensors), shots), np.uint8)
    batch = max(64, _ENTRIES_AT_ONCE // max(map(len, tensors)))
    for start in range(0, shots, batch):
        rows = np.arange(min(batch, shots - start))
        vectors = np.ones((len(rows), 1), np.complex128)
        for tensor, row in zip(tensors, outcomes, strict=True):
            both = meter.product(vectors, tensor.reshape(len(tensor), -1)).reshape(2 * len(rows), -1)
            weights = np.einsum("ij,ij->i", both.view(np.float64), both.view(np.float64))
            row[start : start + batch] = ones = (
                rng.random(len(rows)) * (weights[::2] + weights[1::2]) < weights[1::2]
            )
            chosen = 2 * rows + ones
            vectors = both[chosen] * (weights[chosen] ** -0.5)[:, None]
        meter.control.progress.advance(len(rows))
    return outcomes.T
