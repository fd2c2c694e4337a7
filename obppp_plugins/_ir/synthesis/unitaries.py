"""Unitary matrices and state vectors as fragments.

A framework's synthesis may replace a gate by a simpler one whose fidelity is within 1e-9, which can move
a value by 1e-5. So a short form is used only where it reproduces the matrix, and the general case is a
quantum Shannon decomposition whose multiplexed rotations are written directly as Pauli rotations.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cossin, schur

from obppp_plugins._ir.angles import AngleLike
from obppp_plugins._ir.synthesis.cliffords import from_clifford
from obppp_plugins._ir.synthesis.fragment import Fragment, Step
from obppp_plugins._ir.synthesis.matrices import NEGLIGIBLE, aligned, pauli_terms, width_of
from obppp_plugins._types import Array

_BRANCH_CUT = math.pi - 1e-9  # not π itself, which phase differences often are


class Cartan(NamedTuple):
    """A two-qubit gate: a matrix on each qubit, exp(i·strengths·(XX, YY, ZZ)), and again one on each."""

    before: Sequence[Array]
    strengths: Sequence[float]
    after: Sequence[Array]


def from_unitary(matrix: Array, cartan: Callable[[Array], Cartan | None]) -> Fragment:
    """Return the unitary by the first method that reproduces it; those with fewer branchings come first.

    Args:
        matrix: what `nearest_unitary` returns.
        cartan: the framework's decomposition of a two-qubit gate, which may be inexact or fail.
    """
    if len(matrix) == 2:
        _euler(euler := Fragment(), matrix, 0)
        if euler.branchings != 1:  # otherwise it may be a single rotation
            return euler
    elif clifford := from_clifford(matrix):
        return clifford
    for candidate in _short_forms(matrix, cartan):
        if fragment := aligned(candidate, matrix):
            return fragment
    fragment = Fragment()
    _shannon(fragment, matrix, range(width_of(matrix)))
    return fragment


def from_diagonal(entries: Array) -> Fragment:
    """Return the diagonal unitary with the phases of these entries."""
    fragment = Fragment()
    _diagonal(fragment, entries, range(width_of(entries)))
    return fragment


def from_energies(energies: Array, time: AngleLike) -> Fragment:
    """Return exp(-i·time·H), up to a phase, for the diagonal H with these entries."""
    fragment, scale = Fragment(), float(np.abs(energies).max()) or 1.0
    fragment.multiplex("", range(width_of(energies)), (energies / scale).tolist())
    return Fragment([step._replace(angle=time * (2 * scale * step.angle)) for step in fragment.steps], None)


def from_state(vector: Array) -> Fragment:
    """Return rotations that take |0…0⟩ to the vector."""
    fragment, width = Fragment(), width_of(vector)
    for qubit in range(width):
        norms = np.linalg.norm(vector.reshape(1 << qubit, 2, -1), axis=2)
        fragment.multiplex("Y", range(qubit + 1), (2 * np.arctan2(norms[:, 1], norms[:, 0])).tolist())
    _diagonal(fragment, np.where(vector == 0, 1, vector), range(width))
    return fragment


def _short_forms(matrix: Array, cartan: Callable[[Array], Cartan | None]) -> Iterator[Fragment]:
    """Yield guesses at the unitary, up to a phase."""
    width = width_of(matrix)
    terms = pauli_terms(matrix, most=2) or {}
    if (cosine := terms.pop("I" * width, 0)) and terms:
        ((label, sine),) = terms.items()
        rotation = Fragment()
        rotation.rotate(label, range(width), 2 * math.atan((1j * sine / cosine).real))
        yield rotation
    if width == 2 and not _is_diagonal(matrix) and (parts := cartan(matrix)):
        fragment = Fragment()
        for qubit, local in enumerate(parts.before):
            _euler(fragment, local, qubit)
        for label, strength in zip(("XX", "YY", "ZZ"), parts.strengths, strict=True):
            fragment.rotate(label, (0, 1), -2 * float(strength) if abs(strength) > NEGLIGIBLE else 0.0)
        for qubit, local in enumerate(parts.after):
            _euler(fragment, local, qubit)
        yield fragment


def _shannon(fragment: Fragment, matrix: Array, qubits: Sequence[int]) -> None:
    if len(qubits) == 1:
        return _euler(fragment, matrix, qubits[0])
    if _is_diagonal(matrix):
        return _diagonal(fragment, matrix.diagonal(), qubits)
    for place, qubit in enumerate(qubits):  # a qubit that only controls saves half of the work
        outer, half = 1 << place, len(matrix) // 2
        blocks = matrix.reshape((outer, 2, half // outer) * 2).transpose(1, 4, 0, 2, 3, 5)
        if np.abs(blocks[0, 1]).max() <= NEGLIGIBLE:
            if_zero, if_one = (blocks[bit, bit].reshape(half, half) for bit in (0, 1))
            return _select(fragment, if_zero, if_one, qubit, [each for each in qubits if each != qubit])
    after, angles, before = cossin(matrix, p=half, q=half, separate=True)
    _select(fragment, before[0], before[1], qubits[0], qubits[1:])
    fragment.multiplex("Y", [*qubits[1:], qubits[0]], (2 * angles).tolist())
    return _select(fragment, after[0], after[1], qubits[0], qubits[1:])


def _select(fragment: Fragment, if_zero: Array, if_one: Array, control: int, targets: Sequence[int]) -> None:
    """Append one of two matrices on the targets, according to the control."""
    squares, basis = schur(if_zero @ if_one.conj().T, output="complex")
    phases = np.angle(squares.diagonal())
    _shannon(fragment, np.exp(0.5j * phases)[:, None] * basis.conj().T @ if_one, targets)
    fragment.multiplex("Z", [*targets, control], (-phases).tolist())
    _shannon(fragment, basis, targets)


def _diagonal(fragment: Fragment, entries: Array, qubits: Sequence[int]) -> None:
    phases = np.angle(entries / entries[0])
    for place, qubit in enumerate(qubits):
        low, high = phases.reshape(2, -1)
        # Differences that are equal modulo 2π must be equal as numbers, or one rotation becomes many.
        first = high[0] - low[0]
        angles = first + (high - low - first + _BRANCH_CUT) % (2 * math.pi) - _BRANCH_CUT
        fragment.multiplex("Z", [*qubits[place + 1 :], qubit], angles.tolist())
        phases = low + angles / 2
    fragment.shift_phase(cmath.phase(entries[0]) + float(phases[0]))


def _euler(fragment: Fragment, matrix: Array, qubit: int) -> None:
    """Append a one-qubit unitary as Z, Y and Z rotations."""
    (a, b), (c, d) = matrix.tolist()
    root = cmath.sqrt(a * d - b * c)
    total, difference = -cmath.phase(a / root), cmath.phase(c / root)
    # At a pole one of the two is arbitrary; this choice saves a rotation.
    if abs(c) <= NEGLIGIBLE:
        c, difference = 0, total
    elif abs(a) <= NEGLIGIBLE:
        a, total = 0, difference
    angles = total - difference, 2 * math.atan2(abs(c), abs(a)), total + difference
    fragment.steps += [
        Step(label, (qubit,), angle) for label, angle in zip("ZYZ", angles, strict=True) if angle
    ]
    fragment.shift_phase(cmath.phase(root))


def _is_diagonal(matrix: Array) -> bool:
    return bool(np.abs(matrix - np.diag(matrix.diagonal())).max() <= NEGLIGIBLE)
