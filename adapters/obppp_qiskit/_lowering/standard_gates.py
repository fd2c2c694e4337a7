"""Qiskit's standard gates as Pauli rotations, up to a global phase, in time order.

The tables are keyed by name, and are valid only for an instruction that Qiskit says is a standard gate.
A gate that is Clifford for its angles gets multiples of π/2 only, so that the planner folds it.
"""

from __future__ import annotations

from collections.abc import Callable
from math import pi

from obppp_plugins._ir.angles import Angle, AngleLike
from obppp_qiskit._lowering.local_ops import EVERY_QUBIT, LocalOps, controlled_phase, rotation

_ROUNDING = 1e-14


def euler_angles(theta: AngleLike, phi: AngleLike, lam: AngleLike) -> tuple[AngleLike, AngleLike, AngleLike]:
    """Return (φ', λ', γ) with U(θ, φ, λ) = exp(iγ)·U(θ, φ', λ'), and λ' = 0 where θ allows.

    At θ = 0 or π only the sum or the difference of φ and λ matters, so a Clifford gate can hide there.
    """
    if _is_multiple(theta, 2 * pi):
        return phi + lam, 0.0, 0.0
    if _is_multiple(theta, pi):
        return phi - lam, 0.0, lam
    return phi, lam, 0.0


def _is_multiple(angle: AngleLike, unit: float) -> bool:
    return not isinstance(angle, Angle) and abs((angle + unit / 2) % unit - unit / 2) <= _ROUNDING


def _rotations(**angles: AngleLike) -> LocalOps:
    return tuple(rotation(label, angle) for label, angle in angles.items() if angle != 0)


def _controlled_rotation(letter: str) -> Callable[[AngleLike], LocalOps]:
    return lambda angle: (rotation("I" + letter, angle / 2), rotation("Z" + letter, angle / -2))


def _u(theta: AngleLike, phi: AngleLike, lam: AngleLike) -> LocalOps:
    phi, lam, _ = euler_angles(theta, phi, lam)
    return ("Z", EVERY_QUBIT, lam), ("Y", EVERY_QUBIT, theta), ("Z", EVERY_QUBIT, phi)


def _cu(theta: AngleLike, phi: AngleLike, lam: AngleLike, gamma: AngleLike = 0.0) -> LocalOps:
    phi, lam, phase = euler_angles(theta, phi, lam)
    mean = (phi + lam) / 2
    return (
        *_rotations(IZ=lam, IY=theta / 2, ZY=theta / -2),
        *_rotations(IZ=(phi - lam) / 2, ZZ=-mean, ZI=gamma + phase + mean),
    )


def _exchange(theta: AngleLike, beta: AngleLike, sign: float) -> LocalOps:
    if _is_multiple(theta, 2 * pi):
        beta = beta * 0.0  # the gate is diagonal, so the two phases cancel
    return *_rotations(ZI=beta * sign, XX=theta / 2, YY=theta * (sign / 2)), *_rotations(ZI=beta * -sign)


FIXED: dict[str, LocalOps] = {
    "id": (),
    "x": _rotations(X=pi),
    "y": _rotations(Y=pi),
    "z": _rotations(Z=pi),
    "h": _rotations(Z=pi, Y=pi / 2),
    "s": _rotations(Z=pi / 2),
    "sdg": _rotations(Z=-pi / 2),
    "sx": _rotations(X=pi / 2),
    "sxdg": _rotations(X=-pi / 2),
    "t": _rotations(Z=pi / 4),
    "tdg": _rotations(Z=-pi / 4),
    "cx": controlled_phase("ZX", pi),
    "cy": controlled_phase("ZY", pi),
    "cz": controlled_phase("ZZ", pi),
    "cs": controlled_phase("ZZ", pi / 2),
    "csdg": controlled_phase("ZZ", -pi / 2),
    "csx": controlled_phase("ZX", pi / 2),
    "ch": _rotations(IY=-pi / 4) + controlled_phase("ZZ", pi) + _rotations(IY=pi / 4),
    "dcx": controlled_phase("ZX", pi) + controlled_phase("XZ", pi),
    "ecr": _rotations(ZX=pi / 2, XI=pi),
    "swap": _rotations(XX=pi / 2, YY=pi / 2, ZZ=pi / 2),
    "iswap": _rotations(XX=-pi / 2, YY=-pi / 2),
    "ccx": controlled_phase("ZZX", pi),
    "ccz": controlled_phase("ZZZ", pi),
    "cswap": _rotations(
        ZII=pi / 4, IXX=pi / 4, IYY=pi / 4, IZZ=pi / 4, ZXX=-pi / 4, ZYY=-pi / 4, ZZZ=-pi / 4
    ),
    "mcx": controlled_phase("ZZZX", pi),  # the standard gate of this name has three controls
    "c3sx": controlled_phase("ZZZX", pi / 2),
}
"""The gates without parameters. The relative-phase Toffoli gates are shortest by their definitions."""

ROTATIONS = {
    "rx": "X", "ry": "Y", "rz": "Z", "p": "Z", "u1": "Z", "rxx": "XX", "ryy": "YY", "rzz": "ZZ", "rzx": "ZX",
}  # fmt: skip
"""The label of each gate that is one rotation by its one parameter."""

PARAMETRISED: dict[str, Callable[..., LocalOps]] = {
    "r": lambda theta, phi: _u(theta, phi - pi / 2, pi / 2 - phi),
    "u": _u,
    "u2": lambda phi, lam: _u(pi / 2, phi, lam),
    "u3": _u,
    "crx": _controlled_rotation("X"),
    "cry": _controlled_rotation("Y"),
    "crz": _controlled_rotation("Z"),
    "cp": lambda angle: controlled_phase("ZZ", angle),
    "cu1": lambda angle: controlled_phase("ZZ", angle),
    "cu": _cu,
    "cu3": _cu,
    "xx_plus_yy": lambda theta, beta: _exchange(theta, beta, 1.0),
    "xx_minus_yy": lambda theta, beta: _exchange(theta, beta, -1.0),
}
"""For each other gate with parameters, a function of its angles."""
