"""Readout errors on the measurement of the observable."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from obppp_plugins._ir.actions import Action
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import transfer
from obppp_qiskit._noise.channels import one_qubit_matrix
from obppp_qiskit._noise.gate_noise import ErrorSource
from obppp_qiskit._noise.noise_model import ModelErrors

_ROUNDING = 1e-14


def write_readout(source: ErrorSource, twirled: bool, builder: CircuitBuilder, num_layers: int) -> bool:
    """Append each qubit's readout error after the last layer, and return whether there is any.

    A readout error acts after the rotation into the measured basis, so it sends each letter P to a·P + b·I.
    That is linear in the observable, and so right for projectors too, although it is not a channel.
    Twirling flips the qubit at random before the measurement and the bit after it, which cancels b.
    """
    if isinstance(source, ModelErrors) and (groups := source.correlated_readouts()):
        raise ValueError(
            f"The noise model has one readout error on the qubits {list(groups[0])} together, whose effect "
            "depends on which qubits a device measures. Give each qubit an error of its own."
        )
    builder.layer, start = num_layers, len(builder)
    for qubit in range(builder.num_qubits):
        recorded_z = np.array([0.0, 1.0, 0.0, 0.0])  # as I, Z, X and Y before the measurement
        if (readout := source.readout(qubit)) is not None:
            if_zero, if_one = readout[:, 0] - readout[:, 1]
            recorded_z[:2] = (if_zero + if_one) / 2, (if_zero - if_one) / 2
        if error := source.error("measure", (qubit,)):
            recorded_z = recorded_z @ one_qubit_matrix(error)
        if not twirled and np.abs(recorded_z[2:]).max() > _ROUNDING:
            raise ValueError(
                f"The noise model's error for 'measure' rotates qubit {qubit}, so its effect depends on how "
                "a device changes basis. Put that error into the circuit, or pass readout_error=False."
            )
        if (factors := (float(recorded_z[1]), 0.0 if twirled else float(recorded_z[0]))) != (1.0, 0.0):
            builder.channel(_readout_action(*factors), (qubit,))
    return len(builder) > start


@lru_cache(maxsize=1024)
def _readout_action(scale: float, offset: float) -> Action:
    matrix = scale * np.eye(4)
    matrix[:, 0] = offset
    return transfer(matrix)
