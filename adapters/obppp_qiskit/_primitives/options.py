"""`estimator.options`: the options of Runtime's estimators, old and new, and of Aer's."""

from __future__ import annotations

import copy
import dataclasses
import difflib
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, partial
from numbers import Real
from typing import Any

from obppp_plugins._experiment.fits import PARAMETERS
from obppp_plugins._runtime.options import check_precision
from obppp_plugins._truncation import whole_number
from obppp_qiskit._noise.learned import checked_learned_noise
from obppp_qiskit._noise.noise_model import is_noise_model


class _Group(dict[str, Any]):
    """Options with their defaults, and further groups. A plain dict is one option, with free keys."""


def _unset(names: str, **defaults: Any) -> _Group:
    return _Group(dict.fromkeys(names.split()), **defaults)


_DEFAULTS = _unset(
    "default_shots seed_estimator max_execution_time",
    default_precision=0.0,
    resilience_level=1,
    resilience=_unset(
        "measure_mitigation zne_mitigation pec_mitigation layer_noise_model",
        measure_noise_learning=_unset("num_randomizations shots_per_randomization"),
        zne=_Group(
            amplifier="gate_folding",
            noise_factors="auto",
            extrapolator=("exponential", "linear"),
            extrapolated_noise_factors="auto",
        ),
        pec=_Group(max_overhead=100, noise_gain="auto"),
        layer_noise_learning=_unset(
            "max_layers_to_learn shots_per_randomization num_randomizations layer_pair_depths"
        ),
    ),
    twirling=_unset(
        "enable_gates enable_measure num_randomizations shots_per_randomization",
        group="pauli",
        strategy="active-accum",
    ),
    dynamical_decoupling=_unset(
        "sequence_type extra_slack_distribution scheduling_method skip_reset_qubits", enable=False
    ),
    execution=_unset("rep_delay scheduler_timing stretch_values", init_qubits=True),
    environment=_unset("log_level private image max_execution_time callback", job_tags=[]),
    simulator=_unset(
        "noise_model layer_noise_model seed_simulator coupling_map basis_gates angle_decimals warn_absent"
    ),
    experimental={},
    backend_options={},
    run_options={},
)


class EstimatorOptions:
    """A tree of options, set as attributes or with `update`. A name that no estimator knows is an error."""

    _defaults: _Group
    _path: str

    def __init__(self, defaults: _Group = _DEFAULTS, path: str = "") -> None:
        vars(self).update(_defaults=defaults, _path=path)
        for name in defaults:
            self._restore(name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name if name.startswith("_") else self._unknown(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._defaults:
            raise ValueError(self._unknown(name))
        if isinstance(default := self._defaults[name], _Group):
            group = EstimatorOptions(default, f"{self._path}{name}.")
            group.update(**set_options(value, self._path + name))
            vars(self)[name] = group
        elif (value is None and name != "max_overhead") or type(value).__name__ == "UnsetType":
            self._restore(name)
        else:
            vars(self)[name] = _CHECKS.get(name, _unchecked)(self._path + name, value)

    def update(self, **options: Any) -> None:
        """Set several options. A group's options that are not named keep their values."""
        for name, value in options.items():
            if isinstance(self._defaults.get(name), _Group):
                vars(self)[name].update(**set_options(value, self._path + name))
            else:
                setattr(self, name, value)

    def __dir__(self) -> list[str]:
        return [*self._defaults, "update"]

    def __repr__(self) -> str:
        return f"EstimatorOptions({set_options(self)})"

    def _restore(self, name: str) -> None:
        default = self._defaults[name]
        is_group = isinstance(default, _Group)
        vars(self)[name] = (
            EstimatorOptions(default, f"{self._path}{name}.") if is_group else copy.copy(default)
        )

    def _unknown(self, name: str) -> str:
        return _misspelt(self._path, name, list(self._defaults))


def set_options(options: Any, path: str = "options") -> dict[str, Any]:
    """Return the options that were set, of a dict or an options object of any estimator."""
    if isinstance(options, Mapping):
        return dict(options)
    if isinstance(options, EstimatorOptions):
        values = {name: getattr(options, name) for name in options._defaults}
        plain = {name: value for name, value in values.items() if not isinstance(value, EstimatorOptions)}
        groups = {name: set_options(value) for name, value in values.items() if name not in plain}
        changed = {name: value for name, value in plain.items() if _differs(value, options._defaults[name])}
        return changed | {name: group for name, group in groups.items() if group}
    if hasattr(type(options), "model_fields"):  # a group counts as unset although one of its options was set
        values = {name: getattr(options, name) for name in type(options).model_fields}
        return {
            name: value
            for name, value in values.items()
            if name in options.model_fields_set or hasattr(type(value), "model_fields")
        }
    if dataclasses.is_dataclass(options):
        return {
            each.name: getattr(options, each.name)
            for each in dataclasses.fields(options)
            if each.name[0] != "_"
        }
    raise TypeError(f"{path} must be a dict or an options object, not {type(options).__name__}.")


def _differs(value: Any, default: Any) -> bool:
    return value is not None if default is None else bool(value != default)


def noise_models(options: EstimatorOptions) -> list[Any]:
    """Return the Aer noise models among the options, the one that Aer prefers first.

    As a run option, `None` turns the backend's noise off, and so counts as a model.
    """
    run, backend = (_aer_options(name, getattr(options, name)) for name in ("run_options", "backend_options"))
    models = [
        each for each in (backend.get("noise_model"), options.simulator.noise_model) if each is not None
    ]
    return [run["noise_model"], *models] if "noise_model" in run else models


def unmodelled(options: EstimatorOptions) -> Iterator[str]:
    """Yield the options that would change a device's result, and have no effect here."""
    if options.dynamical_decoupling.enable:
        yield "dynamical_decoupling.enable"
    if not options.execution.init_qubits:
        yield "execution.init_qubits=False"
    if options.execution.rep_delay is not None:
        yield "execution.rep_delay"
    if options.twirling.group == "local_c1" and twirls_gates(options):
        yield "twirling.group (Paulis are used)"
    if options.experimental:
        yield "experimental"


def extrapolates(options: EstimatorOptions) -> bool:
    """Return whether Runtime would extrapolate to zero noise."""
    enabled = options.resilience.zne_mitigation
    return bool(options.resilience_level == 2 if enabled is None else enabled)


def _injects(options: EstimatorOptions) -> bool:
    resilience = options.resilience
    return bool(resilience.pec_mitigation or (extrapolates(options) and resilience.zne.amplifier == "pea"))


def twirls_gates(options: EstimatorOptions) -> bool:
    """Return whether Runtime would twirl the two-qubit gates."""
    enabled = options.twirling.enable_gates
    return _injects(options) or bool(options.resilience_level == 2 if enabled is None else enabled)


def leaves_readout_errors(options: EstimatorOptions) -> bool:
    """Return whether Runtime would leave the readout errors unmitigated."""
    mitigates = options.resilience.measure_mitigation
    return bool(options.resilience_level == 0 if mitigates is None else not mitigates)


def twirls_readout(options: EstimatorOptions, mitigated: bool = False) -> bool:
    """Return whether measurements are twirled, as they must be for their errors to be mitigated."""
    enabled = options.twirling.enable_measure
    by_level = leaves_readout_errors(options) and options.resilience_level > 0
    return mitigated or _injects(options) or bool(by_level if enabled is None else enabled)


def _misspelt(path: str, name: str, known: list[str]) -> str:
    near = difflib.get_close_matches(name, known, 1)
    advice = (
        f"Did you mean '{path}{near[0]}'?" if near else f"The options there are {', '.join(sorted(known))}."
    )
    return f"There is no option '{path}{name}'. {advice}"


def _unchecked(path: str, value: Any) -> Any:
    return value


def _one_of(choices: tuple[Any, ...], path: str, value: Any) -> Any:
    if value not in choices:
        raise ValueError(f"The option {path} must be one of {choices}, not {value!r}.")
    return value


def _number(least: float, path: str, value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < math.inf:
        raise ValueError(f"The option {path} takes finite numbers of at least {least:g}, not {value!r}.")
    return value


def _factors(least: float, count: int, path: str, value: Any) -> Any:
    if isinstance(value, str) and value == "auto":
        return value
    if isinstance(value, str) or not isinstance(value, Collection) or len(value) < count:
        raise ValueError(f"The option {path} must be 'auto' or at least {count} numbers, not {value!r}.")
    return [float(_number(least, path, each)) for each in value]


def _extrapolators(path: str, value: Any) -> Any:
    for name in [value] if isinstance(value, str) or not value else value:
        _one_of(tuple(PARAMETERS), path, name)
    return value


def _noise_model(path: str, value: Any) -> Any:
    if not is_noise_model(value):
        raise TypeError(f"The option {path} must be an Aer NoiseModel, not {type(value).__name__}.")
    return value


def _aer_options(path: str, value: Any) -> dict[str, Any]:
    """Check one of Aer's two dicts. Its user may edit it in place, so each call checks it again."""
    options = set_options(value, path)
    for name in options.keys() - {"noise_model"}:
        if (known := _aer_names()) and name not in known:
            raise ValueError(_misspelt(f"{path}.", name, known))
    if options.get("noise_model") is not None:
        _noise_model(f"{path}.noise_model", options["noise_model"])
    return options


@cache
def _aer_names() -> list[str]:
    try:
        from qiskit_aer import AerSimulator
    except ImportError:
        return []
    simulator = AerSimulator()
    return [*simulator.options, *simulator.configuration().to_dict(), "configuration", "properties", "target"]


_FLAGS = "measure_mitigation zne_mitigation pec_mitigation enable_gates enable_measure enable init_qubits"
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(_FLAGS.split(), partial(_one_of, (False, True))),
    "default_precision": lambda path, value: check_precision(value),
    "default_shots": lambda path, value: whole_number(path, value, 0),
    "resilience_level": partial(_one_of, (0, 1, 2)),
    "group": partial(_one_of, ("pauli", "balanced_pauli", "local_pauli", "local_c1")),
    "strategy": partial(_one_of, ("active", "active-accum", "active-circuit", "all")),
    "amplifier": partial(_one_of, ("gate_folding", "gate_folding_front", "gate_folding_back", "pea")),
    "noise_factors": partial(_factors, 1, 2),
    "extrapolated_noise_factors": partial(_factors, 0, 0),
    "extrapolator": _extrapolators,
    "noise_gain": lambda path, value: value if value == "auto" else _number(0, path, value),
    "max_overhead": lambda path, value: None if value is None else _number(1e-300, path, value),
    "noise_model": _noise_model,
    "layer_noise_model": lambda path, value: checked_learned_noise(value, path),
    "backend_options": _aer_options,
    "run_options": _aer_options,
}
"""The checks of the options that take effect, by their last names."""
