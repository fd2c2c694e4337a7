"""Recognising Clifford gates in disguise, and writing them with rotations by multiples of π/2."""

from __future__ import annotations

import math

import numpy as np

from obppp_plugins._ir.actions import LETTERS
from obppp_plugins._ir.synthesis.fragment import Fragment
from obppp_plugins._ir.synthesis.matrices import (
    aligned,
    apply_pauli,
    apply_steps,
    is_constant_unitary,
    pauli_terms,
    width_of,
)
from obppp_plugins._types import Array

_MAX_DISGUISED_QUBITS = 4
_SAME_MAGNITUDE = 1e-11
_Z, _X = LETTERS.index("Z"), LETTERS.index("X")


def undisguised(fragment: Fragment, width: int) -> Fragment:
    """Return the fragment, rewritten with Clifford angles if its other angles cancel."""
    if width > _MAX_DISGUISED_QUBITS or not is_constant_unitary(fragment) or fragment.branchings < 2:
        return fragment
    clifford = from_clifford(apply_steps(fragment, np.eye(1 << width)))
    if clifford is None:
        return fragment
    clifford.shift_phase(fragment.phase)
    return clifford


def from_clifford(matrix: Array) -> Fragment | None:
    """Return the unitary as rotations by multiples of π/2, or `None` if it is not Clifford."""
    width, magnitudes = width_of(matrix), np.abs(matrix)
    if np.minimum(magnitudes, magnitudes.max() - magnitudes).max() > _SAME_MAGNITUDE:
        return None  # the non-zero entries of a Clifford all have one magnitude
    images = []
    for qubit in range(width):
        for letter in "ZX":
            terms = pauli_terms(matrix @ apply_pauli(letter, (qubit,), matrix.conj().T), most=1)
            if not terms:
                return None
            images.append([LETTERS.index(each) for each in next(iter(terms))])
    fragment = Fragment()
    for axis in reversed(_clifford_axes(np.array(images).reshape(2 * width, width))):
        fragment.rotate("".join(LETTERS[code] for code in axis), range(width), math.pi / 2)
    # The rotations are right up to signs, so what is left is one Pauli.
    rest = matrix @ apply_steps(fragment, np.eye(len(matrix))).conj().T
    for label in pauli_terms(rest, most=1) or ():
        fragment.rotate(label, range(width), math.pi)
    return aligned(fragment, matrix)


def _clifford_axes(images: Array) -> list[Array]:
    """Return the axes of π/2 rotations that take the images of Z₀, X₀, Z₁, ... back to those Paulis.

    Paulis are rows of letter codes, so their product is an XOR. Such a rotation multiplies the Paulis
    that anticommute with its axis by that axis.
    """
    axes = []

    def rotate(axis: Array) -> None:
        axes.append(axis)
        images[_anticommute(images, axis)] ^= axis

    for qubit, unit in enumerate(np.eye(images.shape[1], dtype=images.dtype)):
        z_image, x_image = images[2 * qubit], images[2 * qubit + 1]  # views, which follow the rotations
        if (z_image != _Z * unit).any():
            if not _anticommute(z_image, _Z * unit):
                detour = _X * unit  # anticommutes with both Z and its image
                if not z_image[qubit]:
                    other = np.flatnonzero(z_image)[0]
                    detour[other] = _X if z_image[other] == _Z else _Z
                rotate(z_image ^ detour)
            rotate(z_image ^ _Z * unit)
        if not _anticommute(x_image, _X * unit) and (x_image != _X * unit).any():
            rotate(_Z * unit)
        if (x_image != _X * unit).any():
            rotate(x_image ^ _X * unit)
    return axes


def _anticommute(paulis: Array, other: Array) -> Array:
    return ((paulis != 0) & (other != 0) & (paulis != other)).sum(axis=-1) % 2 == 1
