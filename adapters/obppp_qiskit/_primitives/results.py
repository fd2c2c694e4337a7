"""A pub's result, from the estimates of its runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives.containers import DataBin, PubResult

from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._experiment.extrapolation import Amplification, Terms, extrapolation_warning
from obppp_plugins._experiment.fits import Extrapolation
from obppp_plugins._front_end.results import weakest_evidence
from obppp_plugins._types import Floats


class Fitting(NamedTuple):
    """What it takes to extrapolate a pub's terms."""

    terms: Terms
    extrapolation: Extrapolation
    amplification: Amplification
    readout_scales: Floats


class Slot(NamedTuple):
    """What is known of a pub's result before it runs."""

    shape: tuple[int, ...]
    metadata: dict[str, Any]
    fitting: Fitting | None = None

    def result(self, runs: Sequence[Estimates]) -> tuple[PubResult, Estimates]:
        """Return the result and its estimates, given the pub's values or else each run of its terms."""
        found, fields, metadata = runs[0], {}, dict(self.metadata)
        if self.fitting:
            terms, extrapolation, amplification, scales = self.fitting
            extrapolated = terms.extrapolated(extrapolation, amplification, runs, scales)
            found = extrapolated.estimates
            found = replace(found, warning=extrapolation_warning(found, metadata["target_precision"]))
            fields = {
                "evs_noise_factors": extrapolated.at_factors,
                "stds_noise_factors": extrapolated.stds_at_factors,
                "ensemble_stds_noise_factors": extrapolated.stds_at_factors,
                "evs_extrapolated": extrapolated.curves,
                "stds_extrapolated": extrapolated.stds_of_curves,
            }
            metadata["resilience"] = {
                "zne": {"extrapolators": extrapolated.extrapolators.reshape(self.shape)}
            }
        fields = {"evs": found.values, "stds": found.stds, "ensemble_standard_error": found.stds} | fields
        arrays = {name: np.array(each).reshape(self.shape + each.shape[1:]) for name, each in fields.items()}
        metadata |= {
            "exact": bool(found.exact.all()),
            "evidence": weakest_evidence(found),
            "error_bound": float(found.error_bounds.max(initial=0.0)),
            "peak_terms": int(found.peak_terms),
            "method": found.method,
        }
        return PubResult(DataBin(**arrays, shape=self.shape), metadata), found
