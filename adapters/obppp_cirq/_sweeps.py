"""Sweeps and resolvers as arrays of parameter values."""

from __future__ import annotations

import cmath
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import cirq
import numpy as np
import sympy

from obppp_cirq._errors import NeedsValues
from obppp_plugins._ir.builder import MAX_RESULTS
from obppp_plugins._types import Floats

_MAX_PARAMETER_VALUES = 10 * MAX_RESULTS


class Points:
    """The points of anything that Cirq can sweep over, counted without being listed or copied."""

    def __init__(self, params: cirq.Sweepable) -> None:
        self._groups = list(_groups(params))
        self.count: int = sum(group.__len__() for group in self._groups)  # len() overflows on huge products

    def __iter__(self) -> Iterator[cirq.ParamResolver]:
        return map(cirq.ParamResolver, chain.from_iterable(self._groups))

    def check_size(self, num_observables: int) -> None:
        """Refuse a request for too many values."""
        if self.count * max(num_observables, 1) > MAX_RESULTS:
            raise ValueError(
                f"The sweep has {self.count:,} points for {num_observables:,} observables; the limit is "
                f"{MAX_RESULTS:,} values. Split the sweep."
            )

    def batches(self, names: Sequence[str], size: int) -> Iterator[Floats]:
        """Yield a row of the named symbols' values for each point, up to `size` rows at a time.

        Raises:
            NeedsValues: if a value is complex, which only the gate that takes it can judge.
        """
        if self.count * len(names) > _MAX_PARAMETER_VALUES:
            raise ValueError(
                f"The sweep has {self.count:,} points of {len(names):,} symbols; the limit is "
                f"{_MAX_PARAMETER_VALUES:,} parameter values. Split the sweep."
            )
        resolvers = iter(self)
        for start in range(0, self.count or 1, size):
            rows = np.empty((min(size, self.count - start), len(names)))  # the engine reads ahead
            for index, resolver in enumerate(islice(resolvers, size)):
                rows[index] = [_value(resolver, name) for name in names]
            yield rows

    def values(self, names: Sequence[str]) -> Floats:
        """Return all the rows of `batches` at once."""
        return next(self.batches(names, self.count or 1))


def anchor_values(at: Any, names: Sequence[str]) -> Any:
    """Return the points that a surrogate is built around, given as values or as anything sweepable."""
    first = at[0] if isinstance(at, list | tuple) and at else at
    if not isinstance(first, Mapping | cirq.ParamResolver | cirq.Sweep):
        return at
    points = Points(at)
    points.check_size(1)
    return points.values(names)


def as_resolver(values: Any, circuit: cirq.AbstractCircuit) -> cirq.ParamResolver:
    """Return one point, given as a resolver or as a value for each symbol in the order of their names."""
    if values is None or isinstance(values, Mapping | cirq.ParamResolver):
        return cirq.ParamResolver(values)
    names, numbers = sorted(cirq.parameter_names(circuit)), np.atleast_1d(values)
    if numbers.shape != (len(names),):
        raise ValueError(
            f"values must be a resolver, or one number for each of the circuit's {len(names)} symbols, not "
            f"an array of shape {numbers.shape}."
        )
    return cirq.ParamResolver(dict(zip(names, numbers.tolist(), strict=True)))


def unresolved_error(names: Sequence[str]) -> ValueError:
    """Return the error for symbols that have no value."""
    return ValueError(
        f"The circuit has symbols that were not specified in the parameter sweep: {', '.join(names)}. "
        "Give each a value in the resolver or the sweep."
    )


def _groups(params: Any) -> Iterator[Any]:
    """Yield what `cirq.to_sweeps` returns, but without its copy of each point, at 200 bytes a value."""
    if isinstance(params, dict) and any(
        issubclass(kind, Sequence) for kind in set(map(type, params.values()))
    ):
        yield cirq.dict_to_product_sweep(params)
    elif isinstance(params, dict | cirq.ParamResolver):
        yield (params,)
    elif isinstance(params, Iterable) and not isinstance(params, cirq.Sweep | str):
        for item in params:
            yield from _groups(item)
    else:
        yield from cirq.to_sweeps(params)


def _value(resolver: cirq.ParamResolver, name: str) -> float:
    value = resolver.value_of(name)
    if isinstance(value, sympy.Basic | str) and not getattr(value, "is_number", False):
        raise unresolved_error([name])
    number = complex(value)
    if not cmath.isfinite(number):
        raise ValueError(f"The symbol {name} has the value {value}. Every value must be a finite number.")
    if number.imag:
        raise NeedsValues(f"The symbol {name} has the complex value {value}.")
    return number.real
