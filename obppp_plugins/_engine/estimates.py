"""What a run returns to a front end."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from obppp_plugins._routes.reading import Evidence
from obppp_plugins._truncation import TruncationWarning
from obppp_plugins._types import Array, Floats

_NAMES = np.array([str(each) for each in Evidence], dtype=object)


@dataclass(frozen=True)
class Estimates:
    """Expectation values with their diagnostics.

    Attributes:
        values: the expectation values.
        stds: the estimated truncation error of each value; 0 when it is exact.
        error_bounds: a rigorous bound on the truncation error of each value.
        exact: for each value, whether nothing was left out.
        peak_terms: the most Pauli terms, or array entries, that any one sum held.
        method: the route; several, as in "paths+dense", when the work took different ones.
        warning: why the user should not take these values at face value, if there is a reason.
        evidence: for each value, what its `stds` rests on: "exact", "proved", "estimated" or "none".
    """

    values: Floats
    stds: Floats
    error_bounds: Floats
    exact: Array
    peak_terms: int
    method: str
    warning: str | None = None
    evidence: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.evidence is None:
            object.__setattr__(
                self, "evidence", evidence_names(np.where(self.exact, Evidence.EXACT, Evidence.ESTIMATED))
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # earlier releases pickled no evidence


def evidence_names(codes: Array) -> Array:
    """Return an array of `Evidence` as an array of its names."""
    return _NAMES[np.ravel(codes)].reshape(np.shape(codes))


def warn_if_needed(estimates: Estimates, stacklevel: int = 2) -> None:
    """Issue the estimates' `TruncationWarning`; `stacklevel` counts from the caller."""
    if estimates.warning:
        warnings.warn(estimates.warning, TruncationWarning, stacklevel=stacklevel + 1)
