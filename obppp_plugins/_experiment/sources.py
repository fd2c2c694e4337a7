"""The sources of a value's error: for each origin, the sum over its errors of what each alone would do."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from obppp_plugins._experiment.input_frame import error_size, program_of
from obppp_plugins._experiment.steps import Step
from obppp_plugins._experiment.sweeps import finer_sweeps
from obppp_plugins._ir.observable import PROJECTORS, Observable
from obppp_plugins._ir.states import SparseState
from obppp_plugins._runtime.control import Control

_AIM = 1e-3  # for the bars, as a share of the largest shift. Less takes longer; see benchmarks/prediction.py
_MOST_PROJECTORS = 12


class Source(NamedTuple):
    """One source of a value's error.

    Attributes:
        kind: "gate", "layer" (a learned map or a `PauliNoise`), "idle" or "readout".
        name: the gate's, or what else the error is called.
        qubits: where it acts.
        shift: the sum, over its occurrences, of what each would add to the ideal value if it were alone.
        std: the estimated error of the shift; 0 if it is exact.
        occurrences: how often it acts within the observable's light cone.
    """

    kind: str
    name: str
    qubits: tuple[Hashable, ...]
    shift: float
    std: float
    occurrences: int


def find_sources(
    steps: Sequence[Step],
    observable: Observable,
    num_qubits: int,
    state: SparseState | None,
    control: Control,
) -> list[Source]:
    """Return the sources among some steps, largest first."""
    numbers: dict[tuple[str, str, tuple[int, ...]], int] = {}
    sources = [numbers.setdefault(step.origin[:3], len(numbers)) if step.origin else -1 for step in steps]
    counts, sizes = np.zeros((2, len(numbers)))
    for step, source in zip(steps, sources, strict=True):
        if source >= 0:
            counts[source] += step.times
            sizes[source] += step.times * error_size(step.action)
    observable = _without_projectors(observable)
    if not numbers or not observable.words:
        return []
    unit, normalised = observable.largest, observable.normalised()
    program = program_of(steps, sources, [(normalised, -1)], num_qubits, from_zeros=state is None)
    # Until a sweep has finished, only the sizes of the errors and of the observable are known.
    shifts, stds = np.zeros(len(numbers)), sizes * sum(map(abs, normalised.coefficients))
    for found in finer_sweeps(program, len(numbers), state, control):
        shifts, stds = found.sums, np.sqrt(counts * found.variances + sizes**2 * found.ideal_variance)
        if not found.is_quick and stds.max() <= _AIM * np.abs(shifts).max():
            break
    columns = zip(
        numbers, (unit * shifts).tolist(), (unit * stds).tolist(), counts.astype(int).tolist(), strict=True
    )
    listed = [Source(*origin, shift, std, count) for origin, shift, std, count in columns]
    return sorted(
        (each for each in listed if each.std or abs(each.shift) > 1e-14 * unit),
        key=lambda each: -abs(each.shift),
    )


def _without_projectors(observable: Observable) -> Observable:
    terms = []
    for word, coefficient in zip(observable.words, observable.coefficients, strict=True):
        if (count := sum(letter in PROJECTORS for _, letter in word)) > _MOST_PROJECTORS:
            raise ValueError(
                f"predict takes words of at most {_MOST_PROJECTORS} projectors, and one has {count}. "
                "Use `run` for its value."
            )
        choices = [
            [("I", 1), PROJECTORS[letter]] if letter in PROJECTORS else [(letter, 1)] for _, letter in word
        ]
        for choice in product(*choices):
            letters, signs = zip(*choice, strict=True)
            terms.append(
                ("".join(letters), [qubit for qubit, _ in word], coefficient * np.prod(signs) / 2**count)
            )
    return Observable.from_terms(terms)
