"""A backend as a source of noise. Only its description is read; nothing is ever submitted to it."""

from __future__ import annotations

import copy
import math
import sys
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Delay, Gate, Measure
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from obppp_plugins._ir.channels import transfer
from obppp_plugins._types import Floats
from obppp_qiskit import _private
from obppp_qiskit._lowering.local_ops import LocalOps, Qubits, channel
from obppp_qiskit._noise.channels import lower_transfer_matrix
from obppp_qiskit._noise.gate_noise import ErrorSource, check_qubit, delay_seconds, relaxation_matrix

_DIRECTIONS = ("prob_meas1_prep0", "prob_meas0_prep1")


def _is_instance(value: object, module: str, name: str) -> bool:
    """Test for a class of an optional package, which whoever made the value has imported."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def backend_of(mode: object) -> BackendV2 | Target | None:
    """Return the backend that `mode=` stands for."""
    backend = _private.session_backend(mode) if _is_instance(mode, "qiskit_ibm_runtime", "Session") else mode
    if backend is None or isinstance(backend, (BackendV2, Target)):
        return backend
    raise TypeError(
        f"mode must be a backend, a Session, a Batch, a Target or None, not {type(mode).__name__}. "
        "Every other setting is a keyword, such as noise=."
    )


class Calibration(NamedTuple):
    """A backend's target, and by qubit the probabilities of recording 0 as 1 and 1 as 0, where known."""

    target: Target
    readouts: dict[int, tuple[float, float]]


def noise_of(backend: Any) -> Any:
    """Return what holds a backend's noise now: an Aer simulator's noise model, or else its calibration."""
    if _is_instance(backend, "qiskit_aer.backends.aerbackend", "AerBackend"):
        return backend.options.get("noise_model")
    return Calibration(backend.target, _readouts(backend)) if isinstance(backend, BackendV2) else backend


def _readouts(backend: BackendV2) -> dict[int, tuple[float, float]]:
    """Read the two directions from `properties()`. An error that was edited in the target since then wins."""
    properties = backend.properties() if callable(getattr(backend, "properties", None)) else None
    measures, readouts = backend.target.get("measure") or {}, {}
    for qubit, entries in enumerate(getattr(properties, "qubits", ())):
        values = {entry.name: entry.value for entry in entries}
        is_current = getattr(measures.get((qubit,)), "error", None) == values.get("readout_error")
        if is_current and set(_DIRECTIONS) <= values.keys():
            readouts[qubit] = values[_DIRECTIONS[0]], values[_DIRECTIONS[1]]
    return readouts


class _MeasureProperties(InstructionProperties):
    """A measurement's calibration with the two directions of its error, also in a pickle."""

    def __getstate__(self) -> tuple[Any, ...]:
        return super().__getstate__(), vars(self)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state[0])
        self.__dict__.update(state[1])


def without_connection(backend: BackendV2 | Target | None) -> BackendV2 | Target | None:
    """Return what may be stored: a cloud backend holds its user's account, so only its calibration."""
    if not (isinstance(backend, BackendV2) and hasattr(backend, "service")):
        return backend
    target = copy.deepcopy(backend.target)
    for qubit, directions in _readouts(backend).items():
        old = target["measure"][qubit,]
        new = _MeasureProperties(old.duration, old.error)
        new.__dict__.update(zip(_DIRECTIONS, directions, strict=True))
        target.update_instruction_properties("measure", (qubit,), new)
    return target


class TargetErrors(ErrorSource):
    """The errors that `NoiseModel.from_backend` gives a target, computed only for the gates that run.

    Each instruction relaxes its qubits for its duration. Before that a gate depolarizes them, by as much
    as brings its average infidelity up to the calibrated error.
    """

    def __init__(self, target: Target, readouts: dict[int, tuple[float, float]] | None = None) -> None:
        self._target, self._readouts = target, readouts or {}
        self.names = sorted(
            name
            for name in target.operation_names
            if any(each and (each.error or each.duration) for each in (target[name] or {}).values())
        )

    def error(self, name: str, qubits: Qubits) -> LocalOps | None:
        calibration = self._calibration(name, qubits)
        if calibration is None or isinstance(operation := self._target.operation_from_name(name), Measure):
            return None
        infidelity = (calibration.error or 0.0) if isinstance(operation, Gate) else 0.0
        times = tuple(self._relative(calibration.duration or 0.0, qubit) for qubit in qubits)
        return _gate_error(infidelity, times) or None

    def relaxation(self, delay: Delay, qubit: int) -> LocalOps:
        if not self._target.qubit_properties:
            return ()
        check_qubit(qubit, len(self._target.qubit_properties))
        return _gate_error(0.0, (self._relative(delay_seconds(delay, self._target.dt), qubit),))

    def readout(self, qubit: int, name: str = "measure") -> Floats | None:
        own = None if name == "measure" else self._calibration(name, (qubit,))
        calibration = own or self._calibration("measure", (qubit,))
        up, down = (
            getattr(calibration, side, getattr(calibration, "error", None)) or 0.0 for side in _DIRECTIONS
        )
        if own is None:
            up, down = self._readouts.get(qubit, (up, down))
        return np.array([[1 - up, up], [down, 1 - down]]) if up or down else None

    def is_foreign(self, name: str, qubits: Qubits) -> bool:
        return bool(self.names) and not self._target.instruction_supported(name, qubits)

    def _calibration(self, name: str, qubits: Qubits) -> Any:
        by_qubits = self._target.get(name) or {}
        return by_qubits.get(qubits) or by_qubits.get(None)

    def _relative(self, seconds: float, qubit: int) -> tuple[float, float]:
        """Return a time in units of the qubit's T1 and T2, where T2 is at most 2·T1."""
        known = self._target.qubit_properties or []
        properties = known[qubit] if qubit < len(known) else None
        t1, t2 = (getattr(properties, name, None) or math.inf for name in ("t1", "t2"))
        return seconds / t1, seconds / min(t2, 2 * t1)


@lru_cache(maxsize=4096)
def _gate_error(infidelity: float, times: tuple[tuple[float, float], ...]) -> LocalOps:
    if len(times) == 1 and not infidelity:
        return (channel(transfer(relaxation_matrix(*times[0])), [0]),) if any(times[0]) else ()
    factors: list[Any] = [relaxation_matrix(*each) for each in reversed(times)]
    matrix = reduce(np.kron, factors)
    size = 2 ** len(times)
    fidelity = (np.trace(matrix) / size + 1) / (size + 1)
    if infidelity > 1 - fidelity:
        rest = min(infidelity, size / (size + 1)) - (1 - fidelity)
        most = size**2 / (size**2 - 1)
        matrix[:, 1:] *= 1 - (min(size * rest / excess, most) if (excess := size * fidelity - 1) else most)
    return lower_transfer_matrix(matrix)
