"""The simulator's settings, beside those that every front end has."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import cirq
import numpy as np

from obppp_cirq._noise import as_noise_model
from obppp_plugins._front_end.settings import Settings
from obppp_plugins._noise import PauliNoise
from obppp_plugins._runtime.options import check_precision


class SimulatorSettings(Settings):
    """The simulator's arguments.

    Attributes:
        noise_model: the noise, if it is of Cirq's own kind.
        precision: the checked precision.
    """

    DEFAULTS: ClassVar[dict[str, Any]] = Settings.DEFAULTS | {"precision": 0.0, "dtype": None}

    def __init__(self, values: dict[str, Any], previous: Self | None = None) -> None:
        super().__init__(values, previous)
        noise, dtype = self.values["noise"], self.values["dtype"]
        self.noise_model = None if isinstance(noise, PauliNoise) else as_noise_model(noise)
        self.precision = self.values["precision"] = check_precision(self.values["precision"])
        if dtype is not None and np.dtype(dtype).kind != "c":
            raise ValueError(f"dtype must be a complex type, such as np.complex128, not {dtype}.")

    def attribute(self, name: str) -> Any:
        if name == "noise":  # as on Cirq's simulators, a gate reads back wrapped in a model
            return self.engine.options.noise or self.noise_model or cirq.NO_NOISE
        return super().attribute(name)

    @classmethod
    def of_release_0_1(cls, state: dict[str, Any]) -> dict[str, Any]:
        values = super().of_release_0_1(state)
        return values | {
            "noise": state.pop("_noise_model") or values["noise"],
            "precision": state.pop("_precision"),
        }

    @staticmethod
    def _seed(seed: Any) -> int:
        """Cirq takes any object for a random generator. One that cannot be read counts as `None`."""
        try:
            return Settings._seed(seed)
        except (TypeError, ValueError):
            return 0
