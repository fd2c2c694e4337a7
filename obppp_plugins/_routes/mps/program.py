"""A cone's steps, ready to be applied to a train at any angles."""

from __future__ import annotations

import numpy as np

from obppp_plugins._kernels.mps import DIGITS, multiply_out
from obppp_plugins._routes.cuts import turns_of
from obppp_plugins._routes.mps.cone import Cone
from obppp_plugins._routes.mps.cutter import Cutter
from obppp_plugins._routes.mps.meter import CALL_WORK
from obppp_plugins._routes.mps.operators import matrix_entries, wide_cores
from obppp_plugins._routes.mps.schedule import MOST_FUSED_SITES, schedule
from obppp_plugins._routes.mps.train import Train
from obppp_plugins._types import Array, Floats

# A wider window decomposes less often, but its products cost more: benchmarks/matrix_product.py.
STATE_WINDOW = 4
OPERATOR_WINDOW = 3
_CLIFFORD_ANGLES = np.arange(4) * np.pi / 2


class Program:
    """The steps that take a state forward, or an observable backward.

    Attributes:
        sites: for each step, the ascending sites that it acts on.
        start: step k has `operations[start[k]:start[k + 1]]`, which are rows as the kernels take them.
        wide: for each step that is too wide for a matrix, its cores.
    """

    def __init__(self, cone: Cone, on_states: bool, cutter: Cutter) -> None:
        self.on_states, self.bits = on_states, 1 if on_states else 2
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

        operation = np.array([each for step in steps for each in step.operations], np.int64)
        action, width = cone.action[operation], np.diff(cone.start)[operation]
        narrow = np.unique(action[width <= self.window])
        entries = [matrix_entries(cone.actions[each], on_states) for each in narrow]
        self.entries = np.concatenate([np.zeros((0, 3), np.int64), *(rows for rows, _ in entries)])
        self.values = np.concatenate([np.zeros(0, complex if on_states else float), *(v for _, v in entries)])
        ends = np.zeros(len(cone.actions) + 1, np.int64)
        ends[narrow + 1] = [len(values) for _, values in entries]
        ends = np.cumsum(ends)
        self.operations = np.zeros((len(operation), DIGITS + self.window), np.int64)
        self.operations[:, :DIGITS] = np.column_stack(
            [ends[action], ends[action + 1], cone.angle[operation], width]
        )
        within = np.repeat(step_sites, np.diff(self.start), axis=0)
        for digit in range(self.window):
            site = cone.sites[cone.start[operation] + np.minimum(digit, width - 1)]
            self.operations[:, DIGITS + digit] = (within > site[:, None]).sum(axis=1)

    def cos_sin(self, angles: Floats) -> Floats:
        """Return what the operations' angles index."""
        return turns_of(np.append(angles, _CLIFFORD_ANGLES) * (0.5 if self.on_states else 1.0))

    def products(self, step: int, cos_sin: Floats, keep_all: bool = False) -> Array:
        """Return the products of a step's first operations: all of them, or only the whole."""
        operations = self.operations[self.start[step] : self.start[step + 1]]
        size = 1 << self.bits * len(self.sites[step])
        products = np.empty((len(operations) + 1 if keep_all else 2, size, size), self.values.dtype)
        multiply_out(operations, self.entries, self.values, cos_sin, self.bits, products)
        return products if keep_all else products[len(operations) % 2]

    def apply(self, step: int, cos_sin: Floats, train: Train) -> list[Array]:
        """Apply a step, and return the matrix or the cores that stood for it."""
        sites = self.sites[step]
        if step in self.wide:
            head, *tail = self.wide[step]
            factors = np.append(1.0, cos_sin[self.operations[self.start[step], 2]])[: len(head)]
            cores = [np.tensordot(factors, head, 1)[None], *tail]
        else:
            count = self.start[step + 1] - self.start[step]
            train.meter.spend(CALL_WORK + count * 4 ** (self.bits * len(sites)) / self.bits**2)
            matrix = self.products(step, cos_sin)
            if sites[-1] - sites[0] < len(sites):
                train.apply(matrix, sites[0], sites[-1] + 1, self.on_states)
                return [matrix]
            cores = _cores(matrix, len(sites), train.cutter)
        train.apply_cores(cores, sites)
        return cores


def _cores(matrix: Array, count: int, cutter: Cutter) -> list[Array]:
    """Return a matrix on some sites as a core for each; all but the last are isometries."""
    dimension = round(len(matrix) ** (1 / count))
    rest = matrix.reshape([dimension] * 2 * count).transpose(np.arange(2 * count).reshape(2, -1).T.ravel())
    cores, bond = [], 1
    for _ in range(count - 1):
        rest = rest.reshape(bond * dimension**2, -1)
        basis = cutter.leading(rest, cut=False)[0]
        cores.append(basis.reshape(bond, dimension, dimension, -1))
        rest, bond = basis.conj().T @ rest, basis.shape[1]
    return [*cores, rest.reshape(bond, dimension, dimension, 1)]
