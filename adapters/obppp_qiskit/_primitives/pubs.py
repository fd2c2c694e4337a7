"""Coercing pubs by the rules of `EstimatorPub.coerce`, without its cost for each term and parameter."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub

from obppp_plugins._ir.builder import MAX_RESULTS
from obppp_plugins._runtime.options import check_precision
from obppp_plugins._types import Array, Floats
from obppp_qiskit._lowering.angles import bound_to as bound_to

_NEGLIGIBLE_BYTES = 1 << 20
_FOR_SAMPLES = "Where a sampler belongs, as in QAOA and SamplingVQE, pass OBPPPSampler, not the estimator."


@dataclass(frozen=True)
class Pub:
    """The four parts of a pub, the last one checked."""

    circuit: QuantumCircuit
    observables: Any
    values: Any
    precision: float


def unpack_pub(pub: Any, precision: float) -> Pub:
    """Return the parts of a pub, with `precision` if it has none of its own."""
    if isinstance(pub, EstimatorPub):
        pub = pub.circuit, pub.observables, pub.parameter_values, pub.precision
    elif isinstance(pub, QuantumCircuit):
        raise ValueError(
            "A pub is a tuple (circuit, observables, values), not a circuit. To run a single pub, wrap it "
            f"in a list: estimator.run([(circuit, observables, values)]). {_FOR_SAMPLES}"
        )
    if isinstance(pub, SamplerPub):
        raise TypeError(f"This pub has no observables: it is a sampler's. {_FOR_SAMPLES}")
    if len(pub) not in (2, 3, 4):
        advice = f" {_FOR_SAMPLES}" if len(pub) == 1 else ""
        raise ValueError(f"The length of pub must be 2, 3 or 4, but length {len(pub)} is given.{advice}")
    if _is_values(pub[1]):
        raise TypeError(f"Invalid observable type: {type(pub[1])}. The pub is a sampler's. {_FOR_SAMPLES}")
    circuit, observables, values, own = (*pub, None, None)[:4]
    check_circuit(circuit)
    return Pub(circuit, observables, values, precision if own is None else check_precision(own))


def _is_values(item: Any) -> bool:
    """Return whether the second part of a pub is parameter values, or their absence."""
    if isinstance(item, (list, tuple)) and item:
        return _is_values(item[0])
    numeric = isinstance(item, np.ndarray) and item.dtype.kind == "f"
    return numeric or item is None or isinstance(item, (float, BindingsArray))


def check_circuit(circuit: object) -> None:
    """Raise a TypeError unless this is a circuit."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")


def check_result_count(count: int) -> None:
    """Refuse a request for more values than the limit."""
    if count > MAX_RESULTS:
        raise ValueError(f"The request is for {count:,} values; the limit is {MAX_RESULTS:,}. Split it up.")


def broadcast_shape(observables: tuple[int, ...], points: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of a pub's results."""
    if not observables or not points:
        return observables or points
    try:
        return np.broadcast_shapes(observables, points)
    except ValueError:
        raise ValueError(
            f"The observables shape {observables} and the parameter values shape {points} "
            "are not broadcastable."
        ) from None


def parameter_points(values: Any, parameters: Sequence[Parameter]) -> Floats:
    """Return a copy of the values with `parameters`, in their order, on the last axis."""
    return np.array(viewed_points(values, parameters, None), order="C")


def viewed_points(values: Any, parameters: Sequence[Parameter], memory: int | None) -> Floats:
    """Return the checked values, in the caller's own array if its rows can be read as they are.

    Raises:
        MemoryError: if they cannot, and a copy would take more than half of `memory` bytes.
    """
    if values is None:
        points: Array = np.zeros(0)
    elif isinstance(values, (Mapping, BindingsArray)):
        points = _named_points(BindingsArray.coerce(values), parameters, memory)
    else:
        points = np.asarray(values)
        if points.ndim == 0 or (len(parameters) == 1 and points.shape[-1] != 1):
            points = points[..., None]
    _check_count(points.shape[-1], parameters)
    check_result_count(math.prod(points.shape[:-1]))
    if points.dtype.kind == "c":
        if points.imag.any():
            raise ValueError("A parameter value is complex. Every value must be a finite real number.")
        points = points.real
    if points.dtype != np.float64 or not (points.ndim <= 2 or points.flags.c_contiguous):
        _check_copy(points.size, memory)
        points = np.array(points, dtype=np.float64, order="C")
    if points.size and not (math.isfinite(points.min()) and math.isfinite(points.max())):
        where = tuple(np.argwhere(~np.isfinite(points))[0])
        raise ValueError(
            f"The parameter '{parameters[where[-1]]}' has the value {points[where]}. "
            "A NaN or infinite value is not allowed."
        )
    return points


def _check_copy(count: int, memory: int | None) -> None:
    if memory is not None and 8 * count > max(memory // 2, _NEGLIGIBLE_BYTES):
        raise MemoryError(
            f"Converting the parameter values takes {8 * count:,} bytes, and max_memory is {memory:,}. Pass "
            "them as one C-ordered float64 array in the order of circuit.parameters, which needs no copy."
        )


def _named_points(bindings: BindingsArray, parameters: Sequence[Parameter], memory: int | None) -> Array:
    _check_count(bindings.num_parameters, parameters)
    check_result_count(math.prod(bindings.shape))
    named = {name for names in bindings.data for name in names}
    for parameter in parameters:
        if parameter.name not in named:
            raise ValueError(f"No value is given for the circuit's parameter '{parameter}'.")
    if (block := bindings.data.get(tuple(each.name for each in parameters))) is not None:
        return np.asarray(block)
    _check_copy(bindings.size * len(parameters), memory)
    return bindings.as_array(parameters)


def _check_count(count: int, parameters: Sequence[Parameter]) -> None:
    if count != len(parameters):
        raise ValueError(
            f"The number of values ({count}) does not match the number of parameters ({len(parameters)}) "
            "for the circuit. The last axis of the values runs over circuit.parameters."
        )
