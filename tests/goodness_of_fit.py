"""Pearson's test of samples against an exact distribution."""

import numpy as np
from scipy.stats import chi2

_LEVEL = 1e-6  # the suite makes some hundred such tests, and Stim's draws differ between machines


def integers(bits):
    """Return each row of bits as an integer, whose lowest bit is the first."""
    return np.asarray(bits, np.int64) @ (1 << np.arange(np.shape(bits)[1]))


def p_value(outcomes, probabilities):
    """Return how likely exact samples are to fit this badly. Rare outcomes are pooled."""
    counts, expected = np.bincount(outcomes, minlength=len(probabilities)), len(outcomes) * probabilities
    if counts[probabilities < 1e-12].any():
        return 0.0
    rare = expected < 5
    rare[np.argmin(np.where(rare, np.inf, expected))] = True
    counts, expected = (np.append(each[~rare], each[rare].sum()) for each in (counts, expected))
    return chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts) - 1) if len(counts) > 1 else 1.0


def assert_fits(outcomes, probabilities):
    assert p_value(outcomes, probabilities) > _LEVEL
    # Shots that shared a trajectory must not stay together.
    assert p_value(outcomes[: len(outcomes) // 8], probabilities) > _LEVEL
