"""Every read of a private name of Qiskit, Aer or Runtime.

Each is here because the public way is missing or slow, and each has a fallback for the day that the name
changes. A fallback gives the same value or a clear error.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

from qiskit.circuit import CircuitInstruction, Delay, Operation, ParameterExpression, QuantumCircuit

ErrorTable = dict[str, dict[tuple[int, ...] | None, Any]]
"""An Aer model's errors by name, then by qubits; `None` is the default for all qubits."""


def _read(owner: object, name: str) -> Any:
    return getattr(owner, name, None)


def _find(owner: object, name: str, fits: Callable[[Any], bool]) -> Any:
    """Return the attribute of this name, or else one whose value looks like it."""
    value = _read(owner, name)
    return next(filter(fits, vars(owner).values()), None) if value is None else value


def instructions(circuit: QuantumCircuit) -> Sequence[CircuitInstruction]:
    """Return a circuit's instructions. `circuit.data` indexes from Python, which doubles a translation."""
    data = _read(circuit, "_data")
    return circuit.data if data is None else data


def expression_steps(expression: ParameterExpression) -> Sequence[Any] | None:
    """Return the stack program that QPY stores, which needs no SymPy. Without it, points run one by one."""
    return _read(expression, "_qpy_replay")


def shared_definition(operation: Operation) -> object:
    """Return the operation, or for an OpenQASM 2 gate, which is new at each use, what its uses share."""
    gates = _read(operation, "_gates") if _read(operation, "_bytecode") else None
    return operation if gates is None else gates


def basis_state(preparation: Any) -> int:
    """Return the integer that a `StatePreparation` was made from. `params` holds it as a float."""
    rounded, state = complex(preparation.params[0]).real, _read(preparation, "_params_arg")
    if isinstance(state, int) and float(state) == rounded:
        return state
    if rounded >= 2**53:
        raise ValueError("its basis state has more bits than a float holds. Give it as a string of 0 and 1")
    return int(rounded)


def wrapped_error(operation: Operation) -> Any:
    """Return the Aer error that an instruction holds, if any. Its public definition is a dense channel."""
    if operation.name != "quantum_channel":
        return None
    return _find(operation, "_quantum_error", lambda value: hasattr(value, "to_quantumchannel"))


def quantum_errors(model: Any) -> ErrorTable:
    """Return a noise model's quantum errors. Aer has no public look-up, and `to_dict` is slow."""
    local, default = _read(model, "_local_quantum_errors"), _read(model, "_default_quantum_errors")
    if local is None or default is None:
        from qiskit_aer.noise import PauliLindbladError, QuantumError

        return _exported(model, {"qerror": QuantumError.from_dict, "plerror": PauliLindbladError.from_dict})
    return {
        name: {**local.get(name, {}), **({None: default[name]} if name in default else {})}
        for name in local.keys() | default.keys()
    }


def readout_errors(model: Any) -> dict[tuple[int, ...] | None, Any]:
    """Return a noise model's readout probabilities by qubits; `None` is the default for all qubits."""
    local = _read(model, "_local_readout_errors")
    if local is None or not hasattr(model, "_default_readout_error"):
        return _exported(model, {"roerror": lambda entry: entry["probabilities"]}).get("measure", {})
    errors = {**local, None: _read(model, "_default_readout_error")}
    return {qubits: error.probabilities for qubits, error in errors.items() if error is not None}


def _exported(model: Any, readers: dict[str, Callable[[dict[str, Any]], Any]]) -> ErrorTable:
    table: ErrorTable = {}
    for entry in model.to_dict()["errors"]:
        if entry["type"] not in ("qerror", "plerror", "roerror"):
            raise ValueError(f"The noise model holds an error of the unknown type '{entry['type']}'.")
        if convert := readers.get(entry["type"]):
            places: list[Any] = [tuple(qubits) for qubits in entry.get("gate_qubits", [])] or [None]
            for name in entry["operations"]:
                table.setdefault(name, {}).update(dict.fromkeys(places, convert(entry)))
    return table


def noise_passes(model: Any) -> list[Any]:
    """Return the transpiler passes inside a noise model, which `to_dict` leaves out."""

    def are_passes(value: Any) -> bool:
        return isinstance(value, list) and any(hasattr(each, "run") for each in value)

    return _find(model, "_custom_noise_passes", are_passes) or []


def acts_on_delays_only(noise_pass: Any) -> bool:
    """Return whether a `RelaxationNoisePass` leaves every other instruction alone."""
    return _find(noise_pass, "_ops", lambda value: isinstance(value, tuple)) == (Delay,)


def relaxation_settings(noise_pass: Any) -> tuple[Any, Any, Any, float | None] | None:
    """Return a `RelaxationNoisePass`'s T1s, T2s, excited populations and dt. Without them, run the pass."""
    t1s, t2s, populations = (_read(noise_pass, name) for name in ("_t1s", "_t2s", "_p1s"))
    if t1s is None or t2s is None or populations is None or not hasattr(noise_pass, "_dt"):
        return None
    return t1s, t2s, populations, _read(noise_pass, "_dt")


def session_backend(session: Any) -> Any:
    """Return the backend of a Runtime session or batch, whose public `backend()` gives only the name."""
    backend = _read(session, "_backend")
    return session.service.backend(session.backend()) if backend is None else backend


def session_is_open() -> bool:
    """Return whether the caller is known to be inside a `with Session(...)` or `with Batch(...)` block."""
    current = _read(sys.modules.get("qiskit_ibm_runtime.utils.default_session"), "get_cm_session")
    return current is not None and current() is not None
