"""Parametrised cases for the tests of truncated surrogates."""

import numpy as np

from core_cases import Case
from obppp_plugins._engine.engine import Engine
from obppp_plugins._runtime.options import Options
from obppp_plugins._surrogate.compiler import compile_surrogate


def ising_ansatz(width, rounds):
    """Rounds of ZZ and X rotations on |+…+⟩, with two parameters each, for an uneven Ising ring."""
    bonds = [[q, (q + 1) % width] for q in range(width)]
    layers = [[("turn", "Y", [q], np.pi / 2) for q in range(width)]]
    for step in range(rounds):
        layers += [[("parameter", "ZZ", bond, 2 * step) for bond in bonds[first::2]] for first in (0, 1)]
        layers.append([("parameter", "X", [q], 2 * step + 1) for q in range(width)])
    terms = [("ZZ", bond, -1 - bond[0] / 10) for bond in bonds] + [("X", [q], -0.7) for q in range(width)]
    return Case(width, layers, [*terms, ("I", [0], 0.5)], np.linspace(-0.1, -0.05, 2 * rounds))


def compiled(case, precision, **options):
    """Compile at the case's point."""
    names = [f"p{index}" for index in range(len(case.point))]
    engine = Engine(Options(**options))
    return compile_surrogate(engine, case.circuit(), [case.observable()], (), names, case.point, precision)
