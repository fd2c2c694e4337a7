"""Qiskit's observables in the IR.

Qiskit's own coercion refuses the zero observable, drops coefficients below 1e-8 and builds a full-width
label for every term, so only its rules for nesting are used.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from obppp_plugins._ir.observable import Observable
from obppp_plugins._types import Array

_ROUNDING = 100 * np.finfo(np.float64).eps
_NEGLIGIBLE = 1e-8  # Qiskit ignores a term this small, so its imaginary part must not be an error here

_Terms = list[tuple[str, list[int], complex]]


def observable_array(observables: Any) -> Array:
    """Return the user's observables, unconverted, as an object array of the shape that Qiskit gives them."""
    return ObservablesArray(observables, num_qubits=0, copy=False, validate=False).sparse_observables_array()


def convert_observable(observable: Any, circuit: QuantumCircuit) -> Observable:
    """Return one observable in the IR, after checking that it is Hermitian and as wide as the circuit."""
    sparse = _sparse(observable, circuit.num_qubits)
    if sparse.num_qubits != circuit.num_qubits:
        advice = (
            "For a transpiled circuit, pass" if circuit.layout is None else "The circuit is transpiled: pass"
        )
        raise ValueError(
            f"The number of qubits of the circuit ({circuit.num_qubits}) does not match the number of qubits "
            f"of the observable ({sparse.num_qubits}). {advice} observable.apply_layout(circuit.layout)."
        )
    terms, coefficients = sparse.to_sparse_list(), np.asarray(sparse.coeffs)
    if not np.isfinite(coefficients).all():
        raise ValueError("The observable has a NaN or infinite coefficient.")
    if coefficients.imag.any():
        _check_hermitian(terms)
    return Observable.from_terms((letters, qubits, value.real) for letters, qubits, value in terms)


def _sparse(observable: Any, num_qubits: int) -> SparseObservable:
    if isinstance(observable, SparseObservable):
        return observable
    if isinstance(observable, SparsePauliOp):
        if observable.coeffs.dtype == object:
            if observable.parameters:
                raise TypeError("The observable has unbound parameters. Bind them with assign_parameters.")
            observable = SparsePauliOp(observable.paulis, observable.coeffs.astype(np.complex128))
        return SparseObservable.from_sparse_pauli_op(observable)
    if isinstance(observable, Pauli):
        return SparseObservable.from_pauli(observable)
    if isinstance(observable, str):
        return SparseObservable.from_label(observable)
    if isinstance(observable, Mapping):
        terms = [_labelled(basis, coefficient) for basis, coefficient in observable.items()]
        return SparseObservable.from_list(terms) if terms else SparseObservable.zero(num_qubits)
    raise TypeError(
        f"Invalid observable type: {type(observable)}. Give a SparsePauliOp, a SparseObservable, a Pauli, "
        "a label, a mapping from labels to coefficients, or nested lists of those."
    )


def _labelled(basis: object, coefficient: complex) -> tuple[str, complex]:
    if isinstance(basis, str):
        return basis, coefficient
    if isinstance(basis, Pauli):
        return Pauli((basis.z, basis.x)).to_label(), (1, -1j, -1, 1j)[basis.phase] * coefficient
    raise TypeError(f"Invalid observable basis type: {type(basis)}. A key must be a label or a Pauli.")


def _check_hermitian(terms: _Terms) -> None:
    sums: defaultdict[tuple[str, tuple[int, ...]], complex] = defaultdict(complex)
    for letters, qubits, coefficient in terms:
        sums[letters, tuple(qubits)] += coefficient
    largest = max(abs(coefficient) for _, _, coefficient in terms)
    has_scale = max(abs(value.real) for value in sums.values()) > _NEGLIGIBLE
    for (letters, where), value in sums.items():
        excused = has_scale and (abs(value) <= _NEGLIGIBLE or abs(value.imag) <= _ROUNDING)
        if abs(value.imag) > _ROUNDING * largest and not excused:
            raise ValueError(
                f"Non-Hermitian input observable: its term {letters or 'I'} on qubits {list(where)} has the "
                f"coefficient {value}. Estimate the real and the imaginary part as two observables."
            )
