"""Cutting and joining the engine's results, since a front end's results seldom match its requests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._routes.reading import Evidence
from obppp_plugins._types import Array, Floats


def _arrays(estimates: Estimates) -> list[str]:
    return [name for name, value in vars(estimates).items() if isinstance(value, np.ndarray)]


def evidence_codes(names: Array) -> Array:
    """Return the `Evidence` of each name, so that the weakest is the least."""
    codes = np.zeros(names.shape, np.int8)
    for each in Evidence:
        codes[names == str(each)] = each
    return codes


def weakest_evidence(estimates: Estimates) -> str:
    """Return the name of the weakest evidence among the values."""
    truncated = estimates.evidence[~estimates.exact]
    return str(Evidence(evidence_codes(truncated).min()) if len(truncated) else Evidence.EXACT)


def typical_point(size: int) -> Floats:
    """Return fixed parameter values with nothing special about them, to explain a circuit that has none."""
    return np.random.default_rng(0).uniform(0.1, 0.9, size)


def selected(estimates: Estimates, index: Any) -> Estimates:
    """Return some of the values, by a NumPy index."""
    return replace(estimates, **{name: getattr(estimates, name)[index] for name in _arrays(estimates)})


def joined(parts: Sequence[Estimates], row_shape: tuple[int, ...] = ()) -> Estimates:
    """Return the parts one after another along their first axis. `row_shape` serves if there are none."""
    if len(parts) == 1:
        return parts[0]
    if not parts:
        nothing = np.zeros((0, *row_shape))
        return Estimates(nothing, nothing.copy(), nothing.copy(), nothing == 0, 0, "paths")
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _arrays(parts[0])
    }
    methods = {method for part in parts for method in part.method.split("+")}
    return Estimates(
        **arrays,
        peak_terms=max(part.peak_terms for part in parts),
        method="+".join(sorted(methods, reverse=True)),
        warning=next((part.warning for part in parts if part.warning), None),
    )
