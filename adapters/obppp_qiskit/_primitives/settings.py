"""The settings of the Qiskit primitives: checked together, and turned into what one call needs."""

from __future__ import annotations

import copy
from collections import defaultdict
from typing import Any, ClassVar, Self

import numpy as np

from obppp_plugins._front_end.base import Setting
from obppp_plugins._front_end.settings import Settings
from obppp_plugins._noise import PauliNoise
from obppp_plugins._runtime.options import check_precision
from obppp_qiskit._circuits.states import parse_state
from obppp_qiskit._circuits.translate import Translator
from obppp_qiskit._noise.backend import backend_of, noise_of, without_connection
from obppp_qiskit._noise.learned import checked_learned_noise
from obppp_qiskit._noise.noise_model import is_noise_model
from obppp_qiskit._primitives import options as _options
from obppp_qiskit._primitives.mitigation import Mitigation
from obppp_qiskit._primitives.options import EstimatorOptions, set_options


class OptionsSetting(Setting):
    """`options`, which subclasses often keep for their own ends."""

    def _is_foreign(self, value: Any) -> bool:
        try:
            return not isinstance(value, EstimatorOptions) and not set(set_options(value)) & set(
                dir(EstimatorOptions())
            )
        except TypeError:
            return True


class PrimitiveSettings(Settings):
    """The arguments of every Qiskit primitive.

    Attributes:
        backend: the backend or target that `mode` stands for.
        options: the tree of options, which the user may edit in place.
        state: the parsed initial state, if there is one.
    """

    DEFAULTS: ClassVar[dict[str, Any]] = {
        "mode": None,
        **Settings.DEFAULTS,
        "initial_state": None,
        "options": None,
    }

    def __init__(self, values: dict[str, Any], previous: Self | None = None) -> None:
        super().__init__(values, previous)
        values = self.values
        noise = values["noise"]
        if not (noise is None or isinstance(noise, PauliNoise) or is_noise_model(noise)):
            values["noise"] = checked_learned_noise(noise, "noise")
        self.backend = backend_of(values["mode"])
        self.state = None if values["initial_state"] is None else parse_state(values["initial_state"])
        values["initial_state"] = copy.deepcopy(values["initial_state"])
        if previous is None or values["options"] is not previous.options:
            given, values["options"] = values["options"], self._default_options()
            values["options"].update(**({} if given is None else set_options(given)))
        self.options: EstimatorOptions = values["options"]

    def _default_options(self) -> EstimatorOptions:
        return EstimatorOptions()

    def attribute(self, name: str) -> Any:
        return copy.deepcopy(self.values[name]) if name == "initial_state" else self.values[name]

    def changed(self) -> dict[str, Any]:
        others, options = super().changed(), set_options(self.options)
        del others["options"]
        return others | ({"options": options} if options else {})

    def shown(self) -> dict[str, str]:
        name = getattr(self.backend, "name", None)
        shown = super().shown() | ({} if name is None else {"mode": f"<{name}>"})
        if set_options(self.options) == {"resilience": {"pec": {"max_overhead": None}}}:
            del shown["options"]  # None is a value there, but without effect until cancellation is on
        return shown

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"mode": without_connection(self.backend)}


class EstimatorSettings(PrimitiveSettings):
    """The estimator's arguments. `default_precision` is moved into the options, where Runtime has it."""

    DEFAULTS: ClassVar[dict[str, Any]] = PrimitiveSettings.DEFAULTS | {
        "readout_error": False,
        "default_precision": 0.0,
    }

    def __init__(self, values: dict[str, Any], previous: Self | None = None) -> None:
        super().__init__(values, previous)
        if self.values["readout_error"] not in (False, True):
            raise TypeError(f"readout_error must be True or False, not {self.values['readout_error']!r}.")
        precision = self.values.pop("default_precision")
        if "default_precision" in values and (check_precision(precision) or previous):
            self.options.update(default_precision=precision, default_shots=None)

    @property
    def default_precision(self) -> float:
        """The precision of pubs and runs that give none. `options.default_shots` sets it too."""
        shots = self.options.default_shots
        return float(shots**-0.5 if shots else self.options.default_precision)

    def attribute(self, name: str) -> Any:
        return self.default_precision if name == "default_precision" else super().attribute(name)

    def changed(self) -> dict[str, Any]:
        changed = super().changed()
        options = changed.pop("options", {})
        if "default_precision" in options and "default_shots" not in options:
            changed["default_precision"] = options.pop("default_precision")
        return changed | ({"options": options} if options else {})

    @classmethod
    def of_release_0_1(cls, state: dict[str, Any]) -> dict[str, Any]:
        values, translator = super().of_release_0_1(state), state.pop("_translator")
        return values | {
            "noise": values["noise"] or translator.noise_model,
            "default_precision": state.pop("_default_precision"),
            "initial_state": translator.initial_state and _as_argument(translator.initial_state),
        }

    def mitigation(self) -> Mitigation:
        """Return the mitigation for one call."""
        return Mitigation.of(self.options, self.engine.options.seed)

    def translator(self) -> tuple[Translator, list[str]]:
        """Return the translator for one call, and what the user should know about the settings."""
        noise, truncation, options = self.values["noise"], self.values["truncation"], self.options
        models, learned = _options.noise_models(options), options.simulator.layer_noise_model
        if noise is not None and (any(each is not None for each in models) or learned is not None):
            raise ValueError("Noise is given twice, as noise= and among the options. Give it once.")
        if is_noise_model(noise):
            models = [noise]
        elif not (noise is None or isinstance(noise, PauliNoise)):
            learned = noise
        model, mitigation = models[0] if models else noise_of(self.backend), self.mitigation()
        assumed = options.resilience.layer_noise_model
        # Runtime takes these maps for a description of the backend's noise, and only mitigates with them.
        if (
            noise is None
            and learned is None
            and not (mitigation.injects and (self.backend is not None or models))
        ):
            learned = assumed
        weighs = truncation is not None and {truncation.max_weight, truncation.max_path_weight} != {None}
        leaves_readout, twirls = _options.leaves_readout_errors(options), _options.twirls_gates(options)
        readout_error = self.values["readout_error"] or leaves_readout
        translator = Translator(
            model,
            self.state,
            layers_matter=weighs or isinstance(noise, PauliNoise),
            gate_errors=noise is None or noise is model,
            learned_noise=learned,
            twirl_gates=twirls,
            twirl_strategy=options.twirling.strategy,
            readout_error=readout_error,
            twirl_readout=_options.twirls_readout(options, mitigated=not readout_error),
            dress_measurements=twirls or leaves_readout or mitigation.extrapolation is not None,
            assumed_noise=assumed if mitigation.injects else None,
            finds_scales=mitigation.extrapolation is not None,
        )
        warnings = []
        if names := list(_options.unmodelled(options)):
            warnings.append(
                f"These options would change a device's result, but are not modelled: {', '.join(names)}. "
                "The values are those without them."
            )
        if self.values["readout_error"] and model is None:
            warnings.append("readout_error=True has no effect without a backend or an Aer NoiseModel.")
        if mitigation.injects and isinstance(noise, PauliNoise) and assumed is None:
            warnings.append(
                "Error cancellation and amplifier='pea' act on the noise of gates, and leave a PauliNoise "
                "as it is. To scale that, compile the circuit and call the surrogate with noise=."
            )
        return translator, warnings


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
