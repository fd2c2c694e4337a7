"""A cone's steps, ready to be applied to a train at any angles."""

from __future__ import annotations

import math

import numpy as np

from obppp_plugins._kernels.mps import ANGLE, DIGITS, add_slopes, multiply_out
from obppp_plugins._routes.cuts import Cuts
from obppp_plugins._routes.cuts import cos_sin as cos_sin_of
from obppp_plugins._routes.mps.cone import Cone
from obppp_plugins._routes.mps.cutter import Cutter, Factors
from obppp_plugins._routes.mps.meter import CALL_WORK, Meter
from obppp_plugins._routes.mps.operators import matrix_entries, wide_cores
from obppp_plugins._routes.mps.schedule import MOST_FUSED_SITES, schedule
from obppp_plugins._routes.mps.tape import unfactor
from obppp_plugins._routes.mps.train import Train
from obppp_plugins._types import Array, Floats, Ints

# A wider window decomposes less often, but its products cost more: benchmarks/matrix_product.py.
STATE_WINDOW = 4
OPERATOR_WINDOW = 3
_CLIFFORD_ANGLES = np.arange(4) * np.pi / 2


class Program:
    """The steps that take a state forward, or an observable backward.

    Attributes:
        sites: for each step, the ascending sites that it acts on.
        start: step k has `operations[start[k]:start[k + 1]]`, which are rows as the kernels take them.
        angle: for each rotation that is no Clifford gate, its index among the circuit's distinct angles.
        wide: for each step that is too wide for a matrix, its cores.
        spans: for each step, (its first site, the one after its last, its first operation, the end of those).
        next_far: for each step, the first from there on that is not one matrix on neighbouring sites.
    """

    def __init__(self, cone: Cone, on_states: bool, cutter: Cutter) -> None:
        self.on_states, self.bits = on_states, 1 if on_states else 2
        self.rate = 0.5 if on_states else 1.0  # a state rotates by half of the angle
        self.window = STATE_WINDOW if on_states else OPERATOR_WINDOW
        steps = schedule(cone, self.window, not on_states, cutter.meter.control.check)
        self.sites = [step.sites for step in steps]
        self.start = np.cumsum([0, *(len(step.operations) for step in steps)]).tolist()
        self.wide: dict[int, list[Array]] = {}
        known: dict[tuple[int, bytes], list[Array]] = {}
        step_sites = np.full((len(steps), self.window), -1)
        for index, (sites, operations) in enumerate(steps):
            if len(sites) <= MOST_FUSED_SITES or sites[-1] - sites[0] < self.window:
                step_sites[index, : len(sites)] = sites
                continue
            action = cone.action[operations[0]]
            order = np.argsort(cone.sites[cone.start[operations[0]] :][: len(sites)])
            if (key := (action, order.tobytes())) not in known:
                known[key] = wide_cores(cone.actions[action], order, on_states, cutter)
            self.wide[index] = known[key]
        ranges = np.array([(sites[0], sites[-1] + 1, len(sites)) for sites in self.sites], np.int64).reshape(
            -1, 3
        )
        self.spans = np.column_stack([ranges[:, :2], self.start[:-1], self.start[1:]]).astype(np.int64)
        far = ranges[:, 1] - ranges[:, 0] > np.minimum(ranges[:, 2], self.window)
        self.next_far = np.minimum.accumulate(np.where(far, np.arange(len(far)), len(far))[::-1])[::-1]

        operation = np.array([each for step in steps for each in step.operations], np.int64)
        action, width = cone.action[operation], np.diff(cone.start)[operation]
        angle = cone.angle[operation]
        self.angle = angle[angle >= 0]
        angle[angle >= 0] = np.arange(len(self.angle))
        narrow = np.unique(action[width <= self.window])
        entries = [matrix_entries(cone.actions[each], on_states) for each in narrow]
        self.entries = np.concatenate([np.zeros((0, 3), np.int64), *(rows for rows, _ in entries)])
        self.values = np.concatenate([np.zeros(0, complex if on_states else float), *(v for _, v in entries)])
        ends = np.zeros(len(cone.actions) + 1, np.int64)
        ends[narrow + 1] = [len(values) for _, values in entries]
        ends = np.cumsum(ends)
        self.operations = np.zeros((len(operation), DIGITS + self.window), np.int64)
        self.operations[:, :DIGITS] = np.column_stack([ends[action], ends[action + 1], angle, width])
        within = np.repeat(step_sites, np.diff(self.start), axis=0)
        for digit in range(self.window):
            site = cone.sites[cone.start[operation] + np.minimum(digit, width - 1)]
            self.operations[:, DIGITS + digit] = (within > site[:, None]).sum(axis=1)

    def cos_sin(self, angles: Floats) -> Floats:
        """Return the table that the kernels read, from a value for each entry of `angle`."""
        return cos_sin_of(np.append(angles, _CLIFFORD_ANGLES) * self.rate)

    def matrix(self, step: int, cos_sin: Floats, meter: Meter) -> Array:
        """Return the matrix of a step that is not wide."""
        operations = self.operations[self.start[step] : self.start[step + 1]]
        return self._products(operations, len(self.sites[step]), cos_sin, 2, meter)[len(operations) % 2]

    def apply(self, step: int, cos_sin: Floats, train: Train) -> None:
        """Apply a step."""
        sites, operations = self.sites[step], self.operations[self.start[step] : self.start[step + 1]]
        if step in self.wide:
            head, *tail = self.wide[step]
            weights = np.append(1.0, cos_sin[operations[0, ANGLE]])[: len(head)]
            train.apply_cores([np.tensordot(weights, head, 1)[None], *tail], sites)
            return
        matrix = self.matrix(step, cos_sin, train.meter)
        if sites[-1] - sites[0] < len(sites):
            train.apply(matrix, sites[0], sites[-1] + 1, self.on_states)
            return
        factors, dimension = self._factors(matrix, len(sites), train.meter), train.dimension
        train.kept += [(len(each.rest), math.log(each.smallest or 1e-300)) for each in factors]
        cores = [each.basis.reshape(-1, dimension, dimension, len(each.rest)) for each in factors]
        train.apply_cores([*cores, factors[-1].rest.reshape(-1, dimension, dimension, 1)], sites)

    def add_slopes(self, step: int, cos_sin: Floats, used: list[Array], slopes: Floats, meter: Meter) -> None:
        """Add the derivatives by a step's angles, from the adjoints of the matrix or cores that it used."""
        count, operations = len(self.sites[step]), self.operations[self.start[step] : self.start[step + 1]]
        if operations[:, ANGLE].max() < 0:
            return
        if step in self.wide:
            angle, (_, by_cos, by_sin) = operations[0, ANGLE], self.wide[step][0]
            cos, sin = cos_sin[angle]
            slopes[angle] += self.rate * np.vdot(used[0], cos * by_sin - sin * by_cos).real
            return
        products = self._products(operations, count, cos_sin, len(operations) + 1, meter)
        adjoint = used[-1]
        if len(used) > 1:
            for each, core in zip(self._factors(products[-1], count, meter)[::-1], used[-2::-1], strict=True):
                adjoint = unfactor(
                    *each[:2], core.reshape(each.basis.shape), adjoint.reshape(each.rest.shape)
                )
            adjoint = adjoint.reshape([1 << self.bits] * 2 * count).transpose(np.argsort(_by_site(count)))
        weights = np.empty((2, *products.shape[1:]), products.dtype)
        weights[0] = self.rate * adjoint.reshape(weights[0].shape).conj()
        add_slopes(operations, self.entries, self.values, cos_sin, self.bits, products, weights, slopes)

    def gate_work(self, steps: range) -> float:
        """Return the work of multiplying out the matrices of some steps on neighbouring sites."""
        first, stop, start, end = self.spans[steps.start : steps.stop].T
        return float((end - start) @ (1 << 2 * self.bits * (stop - first))) / self.bits**2 / 2

    def _products(self, operations: Ints, sites: int, cos_sin: Floats, count: int, meter: Meter) -> Array:
        size = 1 << self.bits * sites
        meter.spend(CALL_WORK + len(operations) * size**2 / self.bits**2)
        products = np.empty((count, size, size), self.values.dtype)
        multiply_out(operations, self.entries, self.values, cos_sin, self.bits, products)
        return products

    def _factors(self, matrix: Array, count: int, meter: Meter) -> list[Factors]:
        """Return the factorisations that take one site after another off a matrix."""
        dimension, cutter = 1 << self.bits, Cutter(Cuts(), meter)
        rest, factors = matrix.reshape([dimension] * 2 * count).transpose(_by_site(count))[None], []
        for _ in range(count - 1):
            factors.append(cutter.leading(rest.reshape(len(rest) * dimension**2, -1)))
            rest = factors[-1].rest
        return factors


def _by_site(count: int) -> Ints:
    """Return the order of a matrix's axes that puts each site's two together."""
    return np.arange(2 * count).reshape(2, -1).T.ravel()
