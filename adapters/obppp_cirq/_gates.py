"""Closed forms of Cirq's unitary gates, valid for symbolic parameters too."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import cirq
from cirq.circuits.qasm_output import QasmUGate

from obppp_cirq._control import controlled
from obppp_cirq._errors import NeedsValues
from obppp_cirq._symbols import Symbols
from obppp_plugins._ir.angles import Angle, AngleLike
from obppp_plugins._ir.synthesis.cliffords import undisguised
from obppp_plugins._ir.synthesis.fragment import Fragment, Step, is_clifford_angle

Rule = Callable[[Any, Symbols], Fragment]
"""Lowers the gates of one type."""

_PERIOD = 16.0  # of the exponent of every power gate, its global shift aside
# Whether QasmUGate has the phase (φ + λ)/2, which differs between releases of Cirq.
_QASM_U_HAS_PHASE = cirq.unitary(QasmUGate(0, 0, 1))[0, 0].real > 0.5


class _Power:
    """The gates exp(iπ·exponent·(H + global_shift)) for one sum H of commuting Paulis."""

    def __init__(self, generator: Mapping[str, float]) -> None:
        unit = Fragment()
        for label, weight in generator.items():
            unit.rotate(label, range(len(label)), -2 * math.pi * weight)
        assert isinstance(unit.phase, float)
        self._steps, self._phase = unit.steps, unit.phase

    def __call__(self, gate: cirq.EigenGate, symbols: Symbols) -> Fragment:
        return self.to(symbols(gate.exponent), symbols(gate.global_shift))

    def to(self, exponent: AngleLike, global_shift: AngleLike = 0.0) -> Fragment:
        # Reducing first keeps a large whole exponent an exact multiple of π/2.
        reduced = exponent if isinstance(exponent, Angle) else math.fmod(exponent, _PERIOD)
        steps = [Step(label, qubits, reduced * angle) for label, qubits, angle, _ in self._steps]
        return Fragment(steps, reduced * self._phase + exponent * (global_shift * math.pi))


def _projector(label: str, eigenvalues: tuple[int, ...] = (-1, -1, -1)) -> dict[str, float]:
    """Return the projector on these eigenvalues of the label's letters, as a sum of Paulis."""
    factors = [(("I", 0.5), (letter, 0.5 * sign)) for letter, sign in zip(label, eigenvalues, strict=False)]
    return {
        "".join(letter for letter, _ in term): math.prod(weight for _, weight in term)
        for term in product(*factors)
    }


_X, _Y, _Z, _CZ = (_Power(_projector(label)) for label in ("X", "Y", "Z", "ZZ"))
_SWAP = _Power({"II": 0.25, "XX": -0.25, "YY": -0.25, "ZZ": -0.25})
_ISWAP = _Power({"XX": 0.25, "YY": 0.25})


def _is_whole(exponent: AngleLike) -> bool:
    return is_clifford_angle(exponent * (math.pi / 2))


def _is_odd(exponent: AngleLike) -> bool:
    return is_clifford_angle((exponent + 1.0) * (math.pi / 4))


def _in_frame(fragment: Fragment, label: str, angles: Mapping[int, AngleLike]) -> Fragment:
    """Return the fragment with its axes turned by one-qubit rotations."""
    enter = [Step(label, (qubit,), -angle, frame=True) for qubit, angle in angles.items()]
    leave = [Step(label, (qubit,), angle, frame=True) for qubit, angle in angles.items()]
    return Fragment(enter + fragment.steps + leave, fragment.phase)


def _hadamard(gate: cirq.HPowGate, symbols: Symbols) -> Fragment:
    exponent = symbols(gate.exponent)
    fragment = _Z(gate, symbols)
    if not _is_whole(exponent):
        return _in_frame(fragment, "Y", {0: math.pi / 4})
    if _is_odd(exponent):
        fragment.rotate("Y", (0,), math.pi / 2)
    return fragment


def _phased_x_then_z(exponent: AngleLike, shift: AngleLike, axis: AngleLike, z: AngleLike) -> Fragment:
    """Return Z^z · Z^axis · X^exponent · Z^-axis, with at most one Z rotation on either side."""
    before, after = -axis, axis
    if _is_whole(exponent):
        before, after = 0.0, (axis * 2.0 if _is_odd(exponent) else 0.0)
    x = _X.to(exponent, shift)
    fragment = Fragment(phase=x.phase)
    fragment.rotate("Z", (0,), before * math.pi)
    fragment.steps += x.steps
    fragment.rotate("Z", (0,), (after + z) * math.pi)
    fragment.shift_phase(z * (math.pi / 2))
    return fragment


def _phased_x(gate: cirq.PhasedXPowGate, symbols: Symbols) -> Fragment:
    exponent, shift, axis = map(symbols, (gate.exponent, gate.global_shift, gate.phase_exponent))
    return _phased_x_then_z(exponent, shift, axis, 0.0)


def _phased_xz(gate: cirq.PhasedXZGate, symbols: Symbols) -> Fragment:
    exponent, axis, z = map(symbols, (gate.x_exponent, gate.axis_phase_exponent, gate.z_exponent))
    return _phased_x_then_z(exponent, 0.0, axis, z)


def _phased_iswap(gate: cirq.PhasedISwapPowGate, symbols: Symbols) -> Fragment:
    # The gate keeps the number of ones, so only the difference of the two Z phases counts.
    fragment = _in_frame(_ISWAP(gate, symbols), "Z", {1: symbols(gate.phase_exponent) * (2 * math.pi)})
    return undisguised(fragment, 2) if _is_whole(symbols(gate.exponent)) else fragment


def _fsim(gate: cirq.FSimGate | cirq.PhasedFSimGate, symbols: Symbols) -> Fragment:
    fragment = _CZ.to(symbols(gate.phi) * (-1 / math.pi))
    for label in ("XX", "YY"):
        fragment.rotate(label, (0, 1), symbols(gate.theta))
    return fragment


def _phased_fsim(gate: cirq.PhasedFSimGate, symbols: Symbols) -> Fragment:
    zeta, chi, gamma, phi = map(symbols, (gate.zeta, gate.chi, gate.gamma, gate.phi))
    theta = symbols(gate.theta)
    fragment = Fragment(phase=-gamma - phi * 0.25)
    fragment.rotate("Z", (0,), zeta + chi)
    fragment.rotate("XX", (0, 1), theta)
    fragment.rotate("YY", (0, 1), theta)
    fragment.rotate("ZZ", (0, 1), phi * 0.5)
    fragment.rotate("Z", (0,), -gamma - chi - phi * 0.5)
    fragment.rotate("Z", (1,), -gamma - zeta - phi * 0.5)
    return undisguised(fragment, 2) if is_clifford_angle(theta) else fragment


def _qasm_u(gate: QasmUGate, symbols: Symbols) -> Fragment:
    # The gate wraps each exponent in Mod(·, 2). Leaving that out of a rotation changes at most its sign.
    fragment = Fragment()
    for label, wrapped in zip("ZYZ", (gate.lmda, gate.theta, gate.phi), strict=True):
        exponent, excess = symbols.unwrapped(wrapped)
        fragment.rotate(label, (0,), exponent * math.pi)
        fragment.shift_phase((exponent if label == "Z" and _QASM_U_HAS_PHASE else excess) * (math.pi / 2))
    return undisguised(fragment, 1)


def _pauli_interaction(gate: cirq.PauliInteractionGate, symbols: Symbols) -> Fragment:
    eigenvalues = tuple(1 if invert else -1 for invert in (gate.invert0, gate.invert1))
    return _Power(_projector(f"{gate.pauli0}{gate.pauli1}", eigenvalues))(gate, symbols)


def label_of(paulis: cirq.BaseDensePauliString) -> str:
    """Return a dense Pauli string's letters."""
    return "".join("IXYZ"[code] for code in paulis.pauli_mask)


def _pauli_string(gate: cirq.BaseDensePauliString, symbols: Symbols) -> Fragment:
    if (phase := symbols.phase(gate.coefficient)) is None:
        if cirq.is_parameterized(gate):
            raise NeedsValues(
                f"its coefficient {gate.coefficient} is symbolic, and not of the form exp(i·angle)."
            )
        raise ValueError(
            f"its coefficient {complex(gate.coefficient)} makes it non-unitary. Use one of magnitude 1."
        )
    fragment = Fragment(phase=phase + math.pi / 2)
    fragment.rotate(label_of(gate), range(len(gate)), math.pi)
    return fragment


def _phasor(gate: cirq.PauliStringPhasorGate, symbols: Symbols) -> Fragment:
    negative, positive = symbols(gate.exponent_neg), symbols(gate.exponent_pos)
    label = label_of(gate.dense_pauli_string)
    fragment = Fragment(phase=(negative + positive) * (math.pi / 2))
    fragment.rotate(label, range(len(label)), (negative - positive) * math.pi)
    return fragment


def _diagonal(gate: cirq.DiagonalGate, symbols: Symbols) -> Fragment:
    fragment, width = Fragment(), cirq.num_qubits(gate)
    fragment.multiplex("", range(width), [symbols(phase) * -2.0 for phase in gate.diag_angles_radians])
    return undisguised(fragment, width)


def _global_phase(gate: cirq.GlobalPhaseGate, symbols: Symbols) -> Fragment:
    if not cirq.is_parameterized(gate):
        return Fragment(phase=cmath.phase(complex(gate.coefficient)))
    try:
        return Fragment(phase=symbols.phase(gate.coefficient))
    except NeedsValues:
        return Fragment(phase=None)


GATE_RULES: dict[type, Rule] = {
    cirq.XPowGate: _X,
    cirq.YPowGate: _Y,
    cirq.ZPowGate: _Z,
    cirq.HPowGate: _hadamard,
    cirq.PhasedXPowGate: _phased_x,
    cirq.PhasedXZGate: _phased_xz,
    QasmUGate: _qasm_u,
    cirq.CZPowGate: _CZ,
    cirq.CXPowGate: _Power(_projector("ZX")),
    cirq.XXPowGate: _Power({"II": 0.5, "XX": -0.5}),
    cirq.YYPowGate: _Power({"II": 0.5, "YY": -0.5}),
    cirq.ZZPowGate: _Power({"II": 0.5, "ZZ": -0.5}),
    cirq.SwapPowGate: _SWAP,
    cirq.ISwapPowGate: _ISWAP,
    cirq.PhasedISwapPowGate: _phased_iswap,
    cirq.FSimGate: _fsim,
    cirq.PhasedFSimGate: _phased_fsim,
    cirq.PauliInteractionGate: _pauli_interaction,
    cirq.CCZPowGate: _Power(_projector("ZZZ")),
    cirq.CCXPowGate: _Power(_projector("ZZX")),
    cirq.CSwapGate: lambda gate, symbols: controlled(_SWAP.to(1.0), 2, cirq.ProductOfSums([1])),
    cirq.BaseDensePauliString: _pauli_string,
    cirq.PauliStringPhasorGate: _phasor,
    cirq.DiagonalGate: _diagonal,
    cirq.TwoQubitDiagonalGate: _diagonal,
    cirq.ThreeQubitDiagonalGate: _diagonal,
    cirq.GlobalPhaseGate: _global_phase,
    cirq.IdentityGate: lambda gate, symbols: Fragment(),
    cirq.WaitGate: lambda gate, symbols: Fragment(),
}
GATE_RULES |= {  # gates that older releases of Cirq lack
    getattr(cirq, name): _Power(_projector(label))
    for name, label in (("CYPowGate", "ZY"), ("CCYPowGate", "ZZY"))
    if hasattr(cirq, name)
}
