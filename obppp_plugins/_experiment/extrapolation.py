"""Zero-noise extrapolation with endless shots: each term is run at each noise factor, and fitted alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from obppp_plugins._engine.estimates import Estimates, evidence_names
from obppp_plugins._experiment.fits import Extrapolation, Fit
from obppp_plugins._front_end.results import evidence_codes, joined
from obppp_plugins._ir.observable import PROJECTORS, Observable, Word
from obppp_plugins._routes.reading import Evidence
from obppp_plugins._types import Array, Floats, Ints

_SHOT_NOISE = (
    1e-3  # the step of a fit's slopes; much smaller, and a vanishing term's are only rounding errors
)


class Amplification(NamedTuple):
    """How the values at the noise factors follow from those of some runs, which are on the last axis.

    Attributes:
        weights: a row for each factor.
        doubts: for each factor some rows, whose results estimate the error of that mean, in quadrature.
    """

    weights: Floats
    doubts: Floats


class Extrapolated(NamedTuple):
    """The values at zero noise, and by value on the first axis Runtime's other fields and their errors."""

    estimates: Estimates
    at_factors: Floats
    stds_at_factors: Floats
    curves: Floats
    stds_of_curves: Floats
    extrapolators: Array


class Terms:
    """The values of some observables at some points, as sums of words at points. A *term* is such a pair.

    Attributes:
        words: each distinct word, as an observable.
        word_index: for each term, its word.
        point_index: for each term, its point.
        coefficients: a sparse matrix from the terms to the values.
    """

    def __init__(self, observables: Sequence[Observable], observable_index: Ints, point_index: Ints) -> None:
        numbers: dict[Word, int] = {}
        columns = [numbers.setdefault(word, len(numbers)) for each in observables for word in each.words]
        starts = np.cumsum([0, *(len(each.words) for each in observables)])
        entries = (
            np.array([c for each in observables for c in each.coefficients], float),
            np.array(columns, int),
            starts,
        )
        by_word = csr_array(entries, shape=(len(observables), len(numbers)))[observable_index]
        keys = np.repeat(point_index, np.diff(by_word.indptr)) * len(numbers) + by_word.indices
        keys, inverse = np.unique(keys, return_inverse=True)
        self.words = [Observable((word,), (1.0,)) for word in numbers]
        self.point_index, self.word_index = np.divmod(keys, max(len(numbers), 1))
        self.coefficients = csr_array(
            (by_word.data, inverse, by_word.indptr), shape=(len(point_index), len(keys))
        )
        self._constants = np.array([each.constant for each in observables], float)[observable_index]

    def precision(self, wanted: float, extrapolation: Extrapolation) -> float:
        """Return the precision of the terms that gives the extrapolated values about the wanted one."""
        return wanted / (
            extrapolation.amplification * (abs(self.coefficients).sum(axis=1).max(initial=0.0) or 1.0)
        )

    def extrapolated(
        self,
        extrapolation: Extrapolation,
        amplification: Amplification,
        runs: Sequence[Estimates],
        scales: Floats,
    ) -> Extrapolated:
        """Fit the terms' values in each run. `scales` is what readout mitigation divides each qubit by."""
        found = np.array([run.values for run in runs])
        values = amplification.weights @ found
        stds = np.abs(amplification.weights) @ [run.stds for run in runs]
        stds += np.linalg.norm(amplification.doubts @ found, axis=1)
        shape = len(extrapolation.extrapolators), len(extrapolation.points)
        fitted, errors = np.zeros((2, len(self.word_index), 1 + math.prod(shape)))
        chosen = np.zeros(len(self.word_index), int)
        for term, word in enumerate(self.word_index.tolist()):
            fit = TermFit(extrapolation, self.words[word].words[0], values[:, term], scales)
            fitted[term], chosen[term] = _flat(fit.fit), fit.fit.chosen
            errors[term] = fit.errors(stds[:, term])

        sums, sizes, constants = self.coefficients, abs(self.coefficients), self._constants[:, None]
        totals, total_errors = sums @ fitted + constants, sizes @ errors
        # No bound survives a fit that is not linear, and no proof either.
        codes = np.min([evidence_codes(run.evidence) for run in runs], axis=0)
        codes = np.where(
            (codes == Evidence.EXACT) & ~stds.any(axis=0), codes, codes.clip(max=Evidence.ESTIMATED)
        )
        members = np.split(sums.indices, sums.indptr[1:-1]) if sums.shape[0] else []
        weakest = np.array([codes[each].min(initial=Evidence.EXACT) for each in members], int)
        names = [{extrapolation.extrapolators[index] for index in chosen[each]} for each in members]
        exact, whole = weakest == Evidence.EXACT, joined(runs)
        estimates = Estimates(
            totals[:, 0], total_errors[:, 0], np.where(exact, 0.0, math.inf), exact, whole.peak_terms,
            whole.method, whole.warning, evidence_names(weakest),
        )  # fmt: skip
        return Extrapolated(
            estimates,
            sums @ values.T + constants,
            sizes @ stds.T,
            totals[:, 1:].reshape(len(totals), *shape),
            total_errors[:, 1:].reshape(len(totals), *shape),
            np.array(
                [
                    "multiple" if len(each) > 1 else min(each, default=extrapolation.extrapolators[0])
                    for each in names
                ]
            ),
        )


class TermFit:
    """The fit of one word's values at the noise factors, and how it moves with them."""

    def __init__(self, extrapolation: Extrapolation, word: Word, values: Floats, scales: Floats) -> None:
        self._extrapolation, self._values = extrapolation, values
        is_projector = all(letter in PROJECTORS for _, letter in word)
        self._scale = 1.0 if is_projector else float(np.prod(scales[[qubit for qubit, _ in word]])) or 1.0
        raw = self._scale * values  # a device fits what it records, and mitigates the readout afterwards
        variances = raw - raw**2 if is_projector else 1 - raw**2
        self._spreads = np.sqrt(np.where(variances > 1e-12, variances, 0.0))
        self._lowest = 0.0 if is_projector else -1.0
        self.fit = self._at(values)

    def errors(self, stds: Floats) -> Floats:
        """Return the errors of the value and of the curves. A new fit shows a change of extrapolator too."""
        errors = np.zeros(1 + self.fit.curves.size)
        for step in np.diag(stds)[stds > 0]:
            moves = [np.abs(_flat(self._at(self._values + each)) - _flat(self.fit)) for each in (step, -step)]
            errors += np.nan_to_num(np.maximum(*moves), nan=math.inf, posinf=math.inf)
        return errors

    def slopes(self) -> Floats:
        """Return the derivative of the value at zero noise by the value at each factor."""
        steps = _SHOT_NOISE * np.eye(len(self._values))
        ends = np.array([[self._at(self._values + each).value for each in (step, -step)] for step in steps])
        return np.asarray((ends[:, 0] - ends[:, 1]) / (2 * _SHOT_NOISE))

    def _at(self, values: Floats) -> Fit:
        value, chosen, curves = self._extrapolation.fit(self._scale * values, self._spreads, self._lowest)
        return Fit(value / self._scale, chosen, curves / self._scale)


def _flat(fit: Fit) -> Floats:
    return np.append(fit.value, fit.curves)


def extrapolation_warning(estimates: Estimates, precision: float) -> str | None:
    """Return what is wrong with some extrapolated values, if anything."""
    if failed := np.count_nonzero(~np.isfinite(estimates.values)):
        return (
            f"For {failed} of {estimates.values.size} values some term has no fit, so they are NaN. "
            "Add 'linear' or 'fallback' to resilience.zne.extrapolator."
        )
    if precision and (missed := np.count_nonzero(estimates.stds > precision)):
        return (
            f"{missed} of {estimates.values.size} extrapolated values miss the precision {precision:g}, "
            f"since the fit enlarges the errors of its terms; their estimated error (stds) is up to "
            f"{estimates.stds.max():.2g}. Ask for a finer precision, or for noise factors further apart."
        )
    return None
