"""Everything that a surrogate consists of, as plain data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obppp_plugins._ir.angles import Affine, Expressions
from obppp_plugins._ir.builder import MAX_RESULTS
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._noise import PauliNoise
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._types import Floats


@dataclass(frozen=True)
class Source:
    """What an inexact surrogate was compiled from, kept so that it can check itself."""

    circuit: LayeredCircuit
    observables: tuple[Observable, ...]


@dataclass(frozen=True)
class Model:
    """A tape, and how to feed it.

    Attributes:
        shape: that of the array of observables.
        angles: the tape's angles, in terms of `expressions`.
        any_rates: whether the tape's layer noise is symbolic.
        complete_to: the path weight up to which every path is on the tape: `None` for all, -1 for no promise.
        source: `None` if the tape is exact.
    """

    parameters: tuple[str, ...]
    shape: tuple[int, ...]
    expressions: Expressions
    angles: Affine
    tape: Tape
    noise: PauliNoise | None
    any_rates: bool
    complete_to: int | None
    source: Source | None


def as_points(
    values: ArrayLike, parameters: Sequence[str], name: str = "values"
) -> tuple[Floats, tuple[int, ...]]:
    """Return (a row for each point, the points' shape) for an array with the parameters last."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cUS":
            raise TypeError
        shape = array.shape[:-1]
        if math.prod(shape) <= MAX_RESULTS:
            array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of real numbers, in the order of the parameters.") from None
    if math.prod(shape) > MAX_RESULTS:
        raise ValueError(f"{name} holds {math.prod(shape):,} points; the limit is {MAX_RESULTS:,}.")
    if (array.shape[-1] if array.ndim else 1) != len(parameters):
        listed = ", ".join(parameters[:4]) + ", ..." * (len(parameters) > 4)
        raise ValueError(
            f"{name} has the shape {array.shape}, but its last axis must hold the {len(parameters)} "
            f"parameters ({listed})."
            + " For many values of one parameter, write values[:, None]."
            * (len(parameters) == 1)
        )
    return array.reshape(math.prod(shape), len(parameters)), shape
