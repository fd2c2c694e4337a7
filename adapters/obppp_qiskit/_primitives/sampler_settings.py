"""The sampler's settings. Its noise is what an estimator with the same arguments has."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from obppp_plugins._sampling.sampler import generator_of
from obppp_plugins._truncation import whole_number
from obppp_qiskit._circuits.translate import Translator
from obppp_qiskit._primitives.options import _DEFAULTS, EstimatorOptions, _Group, set_options
from obppp_qiskit._primitives.settings import EstimatorSettings, PrimitiveSettings

_ESTIMATOR_ONLY = ("default_precision", "resilience", "resilience_level", "seed_estimator")
_OPTIONS = _Group({name: default for name, default in _DEFAULTS.items() if name not in _ESTIMATOR_ONLY})
_OPTIONS["execution"] = _Group(_DEFAULTS["execution"], meas_type="classified")


class SamplerSettings(PrimitiveSettings):
    """The sampler's arguments."""

    DEFAULTS: ClassVar[dict[str, Any]] = PrimitiveSettings.DEFAULTS | {"default_shots": 1024}

    def __init__(self, values: dict[str, Any], previous: Self | None = None) -> None:
        super().__init__(values, previous)
        self.values["default_shots"] = whole_number("default_shots", self.values["default_shots"], 1)
        if previous and previous.values["default_shots"] is not values.get("default_shots"):
            self.options.default_shots = None

    def _default_options(self) -> EstimatorOptions:
        return EstimatorOptions(_OPTIONS)

    @property
    def default_shots(self) -> int:
        """The shots of pubs and runs that give none."""
        return self.options.default_shots or self.values["default_shots"]

    def attribute(self, name: str) -> Any:
        return self.default_shots if name == "default_shots" else super().attribute(name)

    def generator(self) -> np.random.Generator:
        """Return the generator for one job, from the first seed that is given in any of its places."""
        options = self.options
        others = [options.run_options, options.backend_options, getattr(self.backend, "options", {})]
        seeds = [self.values["seed"], options.simulator.seed_simulator]
        seeds += [each.get("seed_simulator") for each in others]
        return generator_of(next((seed for seed in seeds if seed is not None), None))

    def translator(self) -> tuple[Translator, list[str]]:
        """Return the translator for one call, and what the user should know about the settings."""
        options = set_options(self.options)
        if (kind := options.get("execution", {}).pop("meas_type", None)) is not None:
            raise ValueError(
                f'execution.meas_type={kind!r} asks for raw signals. Only "classified" is simulated.'
            )
        shared = {name: self.values[name] for name in ("mode", "noise")}
        translator, warnings = EstimatorSettings(shared | {"options": options}).translator()
        twirls = bool(self.options.twirling.enable_measure)
        return replace(translator, readout_error=False, twirl_readout=twirls), warnings
