"""A front end's arguments, checked together, and the engine that follows from them."""

from __future__ import annotations

import copy
from dataclasses import fields
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from obppp_plugins._engine.engine import Engine
from obppp_plugins._noise import PauliNoise
from obppp_plugins._runtime.options import Options
from obppp_plugins._truncation import whole_number

_LONGEST_SHOWN = 160
_SEEDS = 1 << 63


class Settings:
    """One consistent set of arguments. An assignment makes a new one, so a refused one changes nothing.

    A front end's subclass adds its own arguments to `DEFAULTS`, and checks them in `__init__`.

    Attributes:
        values: every argument by its name.
        engine: computes under these settings. It is the previous one, with its caches, if that still fits.
    """

    DEFAULTS: ClassVar[dict[str, Any]] = {each.name: each.default for each in fields(Options)} | {
        "seed": None
    }

    def __init__(self, values: dict[str, Any], previous: Self | None = None) -> None:
        self.values = values = self.DEFAULTS | values
        same_seed = previous is not None and previous.values["seed"] is values["seed"]
        engine_values: dict[str, Any] = {name: values[name] for name in Settings.DEFAULTS} | {
            "noise": values["noise"] if isinstance(values["noise"], PauliNoise) else None,
            "seed": previous.engine.options.seed if previous and same_seed else self._seed(values["seed"]),
        }
        options = Options(**engine_values)
        self.engine: Engine = (
            previous.engine if previous and previous.engine.options == options else Engine(options)
        )

    def attribute(self, name: str) -> Any:
        """Return what the front end's attribute of this name reads."""
        return self.values[name]

    def changed(self) -> dict[str, Any]:
        """Return the arguments that differ from their defaults."""
        return {
            name: value
            for name, value in self.values.items()
            if value is not None and (self.DEFAULTS[name] is None or value != self.DEFAULTS[name])
        }

    def shown(self) -> dict[str, str]:
        """Return a short text for each changed argument."""
        return {
            name: text if len(text := repr(value)) <= _LONGEST_SHOWN else f"<{type(value).__name__}>"
            for name, value in self.changed().items()
        }

    def stored(self) -> dict[str, Any]:
        """Return the arguments for a pickle, which holds no live object."""
        changed = self.changed().items()
        return {name: value for name, value in changed if name != "executor" and value is not np.random}

    @classmethod
    def of_release_0_1(cls, state: dict[str, Any]) -> dict[str, Any]:
        """Take the arguments out of a pickle of release 0.1, which held the front end's insides."""
        return dict(vars(state.pop("_engine").options))

    @staticmethod
    def _seed(seed: Any) -> int:
        """Return the engine's seed. A generator is read through a copy, so its own stream does not move."""
        if seed is None or seed is np.random:
            return 0
        if isinstance(seed, np.random.RandomState):
            return int(copy.deepcopy(seed).randint(_SEEDS, dtype=np.uint64))
        if isinstance(seed, np.random.Generator):
            return int(copy.deepcopy(seed).integers(_SEEDS))
        if not isinstance(seed, Real):
            raise TypeError(f"seed must be a whole number, a NumPy Generator or RandomState, not {seed!r}.")
        return whole_number("seed", seed, 0) % _SEEDS
