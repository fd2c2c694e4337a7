"""Applying far gates that one qubit controls as one operator, of bond 2.

In a dense cost layer or a Fourier transform, a qubit has a diagonal gate with each of many others. One by
one, each would cost two passes over its span.
"""

from __future__ import annotations

import numpy as np

from obppp_plugins._routes.mps.program import Program
from obppp_plugins._routes.mps.train import Train
from obppp_plugins._types import Array, Floats

_PROJECTORS = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])


def apply_fan(program: Program, train: Train, cos_sin: Floats, steps: range) -> int:
    """Apply the first of these steps together if they form a fan, and return how many there were."""
    if not program.on_states or len(steps) < 2:
        return 0
    shared = set(program.sites[steps[0]]).intersection(program.sites[steps[1]])
    if len(shared) != 1:
        return 0
    [hub], blocks = shared, dict[int, Array]()
    for step in steps:
        sites = program.sites[step]
        if (
            program.next_far[step] != step
            or len(sites) != 2
            or hub not in sites
            or sum(sites) - hub in blocks
        ):
            break
        matrix = program.matrix(step, cos_sin, train.meter).reshape(2, 2, 2, 2)
        matrix = matrix.transpose((0, 2, 1, 3) if hub == sites[0] else (1, 3, 0, 2))
        if matrix[0, 1].any() or matrix[1, 0].any():
            break
        blocks[sum(sites) - hub] = matrix[[0, 1], [0, 1]]
    if len(blocks) < 2:
        return 0
    sites = tuple(sorted([hub, *blocks]))
    # The operator's bond carries the hub's bit.
    cores = [np.einsum("ab,aij->aijb", np.eye(2), blocks.get(site, _PROJECTORS)) for site in sites]
    cores[0], cores[-1] = cores[0].sum(axis=0, keepdims=True), cores[-1].sum(axis=3, keepdims=True)
    train.apply_cores(cores, sites)
    return len(blocks)
