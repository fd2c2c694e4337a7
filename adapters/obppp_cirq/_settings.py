"""The simulator's settings, as attributes, in its repr and in its pickles."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import cirq
import numpy as np

from obppp_cirq._noise import as_noise_model
from obppp_plugins._engine.engine import Engine
from obppp_plugins._noise import PauliNoise
from obppp_plugins._runtime.options import Options, check_precision

_DEFAULTS: dict[str, Any] = {"noise": None, "truncation": None, "method": "auto", "precision": 0.0}
_DEFAULTS |= dict.fromkeys(["max_memory", "threads", "executor", "progress", "seed", "dtype"])
_DERIVED = ("_arguments", "_noise_model", "_engine")
_LONGEST_SHOWN = 120


class Settings:
    """Makes each of the constructor's arguments an attribute that is checked whenever it is assigned."""

    precision: float

    def _configure(self, **arguments: Any) -> None:
        """Check all the settings and then adopt them, so that a bad one changes nothing."""
        arguments = _DEFAULTS | arguments
        noise, dtype = arguments["noise"], arguments["dtype"]
        model = None if isinstance(noise, PauliNoise) else as_noise_model(noise)
        layer_noise = noise if isinstance(noise, PauliNoise) else None
        names = {each.name for each in fields(Options)} - {"noise", "seed", "time_limit"}
        shared = {name: arguments[name] for name in names}
        options = Options(noise=layer_noise, **shared)
        precision = check_precision(arguments["precision"])
        if dtype is not None and np.dtype(dtype).kind != "c":
            raise ValueError(f"dtype must be a complex type, such as np.complex128, not {dtype}.")
        self._arguments, self._noise_model, self._engine = arguments, model, Engine(options)
        # As on Cirq's simulators, a gate reads back wrapped in a model, and no noise as NO_NOISE.
        vars(self).update(arguments, noise=layer_noise or model or cirq.NO_NOISE, precision=precision)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _DEFAULTS and "_arguments" in vars(self):
            self._configure(**self._arguments | {name: value})
        elif name.startswith("_") or hasattr(type(self), name) or type(self).__base__ is not Settings:
            super().__setattr__(name, value)  # a user's subclass may have attributes of its own
        else:
            raise AttributeError(
                f"{type(self).__name__} has no setting '{name}'. Its settings are {', '.join(_DEFAULTS)}."
            )

    def _changed(self) -> dict[str, Any]:
        """Return the arguments that differ from their defaults."""
        return {
            name: value
            for name, value in self._arguments.items()
            if value is not None and (_DEFAULTS[name] is None or value != _DEFAULTS[name])
        }

    def __repr__(self) -> str:
        shown = (
            f"{name}={text if len(text := repr(value)) <= _LONGEST_SHOWN else f'<{type(value).__name__}>'}"
            for name, value in self._changed().items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """Return the constructor's arguments, without live objects, and a subclass's own attributes."""
        arguments = {
            name: value
            for name, value in self._changed().items()
            if name != "executor" and value is not np.random
        }
        others = {name: value for name, value in vars(self).items() if name not in (*_DEFAULTS, *_DERIVED)}
        return {"arguments": arguments, "attributes": others}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_engine" in state:  # release 0.1 stored the instance's dictionary
            options = vars(state.pop("_engine").options)
            noise = state.pop("_noise_model") or options["noise"]
            arguments = options | {"noise": noise, "precision": state.pop("_precision")}
            state = {"arguments": arguments, "attributes": state}
        vars(self).update(state["attributes"])
        self._configure(**state["arguments"])

    def __copy__(self) -> Settings:
        """Return a copy that, unlike a pickled one, keeps the executor."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin
