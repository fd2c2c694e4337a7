"""The options that both front ends take."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any

from obppp_plugins._noise import PauliNoise
from obppp_plugins._truncation import Truncation, whole_number


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checked options; the front ends' docstrings say what each means. `Engine` checks `method`."""

    noise: PauliNoise | None = None
    truncation: Truncation | None = None
    method: str = "auto"
    max_memory: int | None = None
    threads: int | None = None
    executor: Executor | None = None
    progress: bool | None = None
    time_limit: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for name, kind, hint in (
            ("noise", PauliNoise, ""),
            ("truncation", Truncation, " For a cutoff, write Truncation(min_coefficient=...)."),
            ("executor", Executor, " For a Dask client, pass client.get_executor()."),
            ("progress", bool, ""),
        ):
            value = getattr(self, name)
            if value is not None and not isinstance(value, kind):
                raise TypeError(f"{name} must be None or of type {kind.__name__}, not {value!r}.{hint}")
        if self.time_limit is not None:
            if isinstance(self.time_limit, bool) or not isinstance(self.time_limit, Real):
                raise TypeError(f"time_limit must be None or a number of seconds, not {self.time_limit!r}.")
            if not self.time_limit > 0:
                raise ValueError(f"time_limit must be a positive number of seconds, not {self.time_limit}.")
        if isinstance(self.max_memory, float) and 1 <= self.max_memory < math.inf:
            object.__setattr__(self, "max_memory", math.floor(self.max_memory))
        for name in ("max_memory", "threads"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))

    @property
    def cuts(self) -> list[str]:
        """The fields of the truncation that are set."""
        given = vars(self.truncation).items() if self.truncation else ()
        return [name for name, value in given if value is not None]

    def __getstate__(self) -> dict[str, Any]:
        # An executor is a live connection; a copy that is sent elsewhere works locally.
        return {**vars(self), "executor": None}


def check_precision(precision: object) -> float:
    """Return a target precision as a float, or raise a clear error."""
    if isinstance(precision, bool) or not isinstance(precision, Real):
        raise TypeError(f"precision must be a real number, not {precision!r}.")
    if not 0 <= float(precision) < math.inf:
        raise ValueError(f"precision must be finite and non-negative, not {precision}.")
    return float(precision)
