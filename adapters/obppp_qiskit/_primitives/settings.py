"""An estimator's settings: checked together, and turned into what one call needs."""

from __future__ import annotations

import copy
from collections import defaultdict
from typing import Any

import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._noise import PauliNoise
from obppp_plugins._runtime.options import Options
from obppp_plugins._truncation import whole_number
from obppp_qiskit._circuits.states import parse_state
from obppp_qiskit._circuits.translate import Translator
from obppp_qiskit._noise.backend import backend_of, noise_of
from obppp_qiskit._noise.learned import checked_learned_noise
from obppp_qiskit._noise.noise_model import is_noise_model
from obppp_qiskit._primitives import options as _options
from obppp_qiskit._primitives.options import EstimatorOptions

ENGINE_SETTINGS = ("truncation", "method", "max_memory", "threads", "executor", "progress")
DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("mode", "noise", "initial_state", "seed", *ENGINE_SETTINGS)),
    "method": "auto",
    "readout_error": False,
}
"""The constructor's arguments, but for `options` and `default_precision`, which `EstimatorOptions` holds."""


class Settings:
    """One consistent set of settings. An assignment makes a new one, so a refused one changes nothing."""

    def __init__(self, values: dict[str, Any], previous: Settings | None = None) -> None:
        self.values = values = dict(values)
        noise = values["noise"]
        if not (noise is None or isinstance(noise, PauliNoise) or is_noise_model(noise)):
            values["noise"] = checked_learned_noise(noise, "noise")
        if values["readout_error"] not in (False, True):
            raise TypeError(f"readout_error must be True or False, not {values['readout_error']!r}.")
        if values["seed"] is not None and not isinstance(values["seed"], np.random.Generator):
            whole_number("seed", values["seed"], 0)
        self.backend = backend_of(values["mode"])
        layer_noise = noise if isinstance(noise, PauliNoise) else None
        options = Options(noise=layer_noise, **{name: values[name] for name in ENGINE_SETTINGS})
        self.engine: Engine = (
            previous.engine if previous and previous.engine.options == options else Engine(options)
        )
        self._state = None if values["initial_state"] is None else parse_state(values["initial_state"])
        values["initial_state"] = copy.deepcopy(values["initial_state"])

    def translator(self, options: EstimatorOptions) -> tuple[Translator, list[str]]:
        """Return the translator for one call, and what the user should know about the settings."""
        noise, truncation = self.values["noise"], self.values["truncation"]
        models, learned = _options.noise_models(options), options.simulator.layer_noise_model
        if noise is not None and (models or learned is not None):
            raise ValueError("Noise is given twice, as noise= and among the options. Give it once.")
        if noise is None:
            learned = options.resilience.layer_noise_model if learned is None else learned
        elif is_noise_model(noise):
            models = [noise]
        elif not isinstance(noise, PauliNoise):
            learned = noise
        model = models[0] if models else noise_of(self.backend)
        weighs = truncation is not None and {truncation.max_weight, truncation.max_path_weight} != {None}
        translator = Translator(
            model,
            self._state,
            layers_matter=weighs or isinstance(noise, PauliNoise),
            gate_errors=noise is None or noise is model,
            learned_noise=learned,
            twirl_gates=_options.twirls_gates(options),
            twirl_strategy=options.twirling.strategy,
            readout_error=self.values["readout_error"] or _options.leaves_readout_errors(options),
            twirl_readout=_options.twirls_readout(options),
        )
        warnings = []
        if names := list(_options.unmodelled(options)):
            warnings.append(
                f"These options would change a device's result, but are not modelled: {', '.join(names)}. "
                "The values are those without them."
            )
        if self.values["readout_error"] and model is None:
            warnings.append("readout_error=True has no effect without a backend or an Aer NoiseModel.")
        return translator, warnings


def settings_of_release_0_1(state: dict[str, Any]) -> dict[str, Any]:
    """Take the constructor's arguments out of a pickle of release 0.1, which held the estimator's insides."""
    options, translator = state.pop("_engine").options, state.pop("_translator")
    return {
        **{name: getattr(options, name) for name in ENGINE_SETTINGS},
        "noise": options.noise or translator.noise_model,
        "default_precision": state.pop("_default_precision"),
        "initial_state": translator.initial_state and _as_argument(translator.initial_state),
    }


def _as_argument(state: Any) -> Any:
    if state.entries is None:
        if state.padded:
            return sum(bool(one) << qubit for qubit, (_, one) in enumerate(state.factors))
        return [(np.array(factor) / np.linalg.norm(factor)).tolist() for factor in state.factors]
    texts = ["".join(map(str, row[::-1])) for row in state.entries.bits.tolist()]
    names = [int(text, 2) if state.padded else text for text in texts]
    vectors: defaultdict[int, dict[Any, complex]] = defaultdict(dict)
    for component, name, amplitude in zip(
        state.entries.component, names, state.entries.amplitude, strict=True
    ):
        vectors[component][name] = complex(amplitude)
    if len(vectors) == 1:
        return vectors.popitem()[1]
    density: defaultdict[tuple[Any, Any], complex] = defaultdict(complex)
    for vector in vectors.values():
        for row, left in vector.items():
            for column, right in vector.items():
                density[row, column] += left * right.conjugate()
    return dict(density)
