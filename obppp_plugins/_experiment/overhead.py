"""The sampling overhead of probabilistic error cancellation.

Twirled, an error is a product of Pauli-Lindblad generators. Inverting one of rate r > 0 multiplies γ by
exp(2r), and an experiment needs γ² times the shots (van den Berg et al., arXiv:2201.09866).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from obppp_plugins._experiment.steps import Step
from obppp_plugins._ir.actions import LETTERS, MIX, Action
from obppp_plugins._ir.channels import walsh_transform

_LARGEST_EXPONENT = 709.0  # of a double


def log_overhead(errors: Iterable[tuple[Step, Sequence[bool] | None]]) -> float:
    """Return ln γ² of some errors. Of each, only the generators on a marked qubit count; `None` marks all."""
    return 4 * sum(
        step.times * _total_rate(step.action, tuple([True] * len(step.qubits) if marked is None else marked))
        for step, marked in errors
    )


def overhead(logarithm: float) -> float:
    """Return γ² from its logarithm; infinite beyond a double."""
    return math.exp(logarithm) if logarithm < _LARGEST_EXPONENT else math.inf


def affordable_gain(logarithm: float, max_overhead: float) -> float:
    """Return the share of the noise that must stay for the overhead to be at most this, as Runtime does."""
    return min(1.0, max(0.0, 1 - math.log(max_overhead) / logarithm)) if logarithm else 1.0


@lru_cache(maxsize=4096)
def _total_rate(action: Action, marked: tuple[bool, ...]) -> float:
    codes = np.array([[LETTERS.index(letter) for letter in label] for label in action.reads], np.int64)
    codes = codes.reshape(len(action.reads), len(marked))
    is_mix = action.kind == MIX
    fidelities = (
        1 - 2 * np.array(action.table) if is_mix else np.array(action.table[:: 1 + len(action.changes)])
    )
    if fidelities.min() <= 0:
        return math.inf
    if is_mix:  # to first order, each of its many rare Paulis is a generator
        generators, rates = codes, np.log(fidelities) / -2
    else:  # generator g is the product of the reads in its bits
        generators, rates = (
            np.zeros((1, len(marked)), np.int64),
            walsh_transform(np.log(fidelities)) / len(fidelities),
        )
        for read in codes:
            generators = np.concatenate([generators, generators ^ read])
    return float(rates[generators[:, list(marked)].any(axis=1)].clip(0).sum())
