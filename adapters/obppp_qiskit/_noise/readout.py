"""Errors on the measurement of the observable.

They act after the rotation into the measured basis, so they treat X, Y and Z alike. That is linear in the
observable, and so right for projectors too, although it is not a channel.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from obppp_plugins._ir.actions import DAMP, Action
from obppp_plugins._ir.channels import MAX_TABLE_READS, transfer, transfer_reads
from obppp_qiskit._lowering.local_ops import Qubits
from obppp_qiskit._noise.channels import error_matrix
from obppp_qiskit._noise.gate_noise import ErrorSource
from obppp_qiskit._noise.learned import LayerMap
from obppp_qiskit._noise.lindblad import generators_of
from obppp_qiskit._noise.noise_model import ModelErrors

_ROUNDING = 1e-14
_MOST_FLIPPED = MAX_TABLE_READS // 2


def recorded_letter(source: ErrorSource, qubit: int, twirled: bool) -> tuple[float, float]:
    """Return (a, b), where a qubit's readout error sends each letter P to a·P + b·I.

    Twirling flips the qubit at random before the measurement and the bit after it, which cancels b.
    """
    recorded_z = np.array([0.0, 1.0, 0.0, 0.0])  # as I, Z, X and Y before the measurement
    if (readout := source.readout(qubit)) is not None:
        if_zero, if_one = readout[:, 0] - readout[:, 1]
        recorded_z[:2] = (if_zero + if_one) / 2, (if_zero - if_one) / 2
    if error := source.error("measure", (qubit,)):
        recorded_z = recorded_z @ error_matrix(error, 1)
    if not twirled and np.abs(recorded_z[2:]).max() > _ROUNDING:
        raise ValueError(
            f"The noise model's error for 'measure' rotates qubit {qubit}, so its effect depends on how "
            "a device changes basis. Put that error into the circuit, or pass readout_error=False."
        )
    return float(recorded_z[1]), 0.0 if twirled else float(recorded_z[0])


def readout_actions(source: ErrorSource, twirled: bool, num_qubits: int) -> Iterator[tuple[Action, Qubits]]:
    """Yield each qubit's readout error."""
    if isinstance(source, ModelErrors) and (groups := source.correlated_readouts()):
        raise ValueError(
            f"The noise model has one readout error on the qubits {list(groups[0])} together, whose effect "
            "depends on which qubits a device measures. Give each qubit an error of its own."
        )
    for qubit in range(num_qubits):
        if (factors := recorded_letter(source, qubit, twirled)) != (1.0, 0.0):
            yield _readout_action(*factors), (qubit,)


def flip_rates(layer: LayerMap | None) -> dict[Qubits, float]:
    """Return the Lindblad rate at which the measurement layer's map flips each set of bits."""
    rates: defaultdict[Qubits, float] = defaultdict(float)
    for letters, positions, rate in generators_of(layer.lindblad_map) if layer else ():
        pairs = zip(letters, positions, strict=True)
        if layer and rate and (flipped := tuple(layer.qubits[k] for letter, k in pairs if letter != "Z")):
            rates[flipped] += rate
    return rates


def flip_actions(rates: dict[Qubits, float], mitigated: bool) -> Iterator[tuple[Action, Qubits]]:
    """Yield what the flips scale a word by. Mitigation divides out only each qubit's own factor."""
    for qubits, rate in rates.items():
        if len(qubits) > _MOST_FLIPPED:
            raise ValueError(
                f"The measurement layer's map flips {len(qubits)} bits at once; the limit is {_MOST_FLIPPED}."
            )
        if len(qubits) > 1 or not mitigated:
            words = range(4 ** len(qubits))
            counts = [sum(word >> 2 * place & 3 > 0 for place in range(len(qubits))) for word in words]
            table = tuple(math.exp(-2 * rate * (count % 2 - count * mitigated)) for count in counts)
            yield Action(DAMP, transfer_reads(len(qubits)), table=table), qubits


@lru_cache(maxsize=1024)
def _readout_action(scale: float, offset: float) -> Action:
    matrix = scale * np.eye(4)
    matrix[:, 0] = offset
    return transfer(matrix)
