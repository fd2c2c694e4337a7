"""What a run returns to a front end."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

from obppp_plugins._truncation import TruncationWarning
from obppp_plugins._types import Array, Floats


@dataclass(frozen=True)
class Estimates:
    """Expectation values with their diagnostics.

    Attributes:
        values: the expectation values.
        stds: the estimated truncation error of each value; 0 when it is exact.
        error_bounds: a rigorous bound on the truncation error of each value.
        exact: for each value, whether nothing was left out.
        peak_terms: the most Pauli terms, or array entries, that any one sum held.
        method: "paths", "dense" or "mps"; several, as in "paths+dense", when the work took different routes.
        warning: why the user should not take these values at face value, if there is a reason.
    """

    values: Floats
    stds: Floats
    error_bounds: Floats
    exact: Array
    peak_terms: int
    method: str
    warning: str | None = None


def warn_if_needed(estimates: Estimates, stacklevel: int = 2) -> None:
    """Issue the estimates' `TruncationWarning`; `stacklevel` counts from the caller."""
    if estimates.warning:
        warnings.warn(estimates.warning, TruncationWarning, stacklevel=stacklevel + 1)
