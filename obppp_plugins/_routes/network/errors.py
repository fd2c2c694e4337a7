"""Estimating the error of a network's values, from the runs at smaller bonds and from the loops' terms.

The moves between runs are scaled down by what the last run still dropped. The dropped weight also sets
floors, for values that sit still by chance. Beyond the loops that were read lie longer ones, which no bond
mends.

The constants are for the narrowest bars that cover 99% of the errors in benchmarks/network_families.py.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obppp_plugins._routes.network.program import OPERATOR, STATE, Outcome, Program
from obppp_plugins._types import Array, Floats


class _Worths(NamedTuple):
    """How much of an error each sign stands for.

    Attributes:
        moves: from the nearest coarser run and from the one before it.
        lone_move: from a coarser run that is the only one.
        power: of the dropped weight, by which a move is scaled down.
        dropped: the dropped weight, which goes missing with one sign.
        overlaps: its root, for a word of one letter and for a longer one, which may straddle a cut bond.
        threshold: the least singular value that is sure to stay; a lattice drops the same at every bond.
        letter: the factor on `dropped` and `threshold` for each further letter of a word.
        loops: the sizes of the loops' terms: as they are, and times the cube root of the loops' strength.
        longer: `WordValue.longer`.
        most_dropped: beyond this runs agree by seeing nothing: with one coarser run, and with more.
    """

    moves: tuple[float, float]
    lone_move: float
    power: float
    dropped: float
    overlaps: tuple[float, float]
    threshold: float
    letter: float
    loops: tuple[float, float]
    longer: float
    most_dropped: tuple[float, float]


_WORTHS = {
    STATE: _Worths(
        moves=(0.85, 0.2), lone_move=1.1, power=0.55, dropped=0.8, overlaps=(0.01, 0.06), threshold=0.06,
        letter=1.0, loops=(0.12, 0.4), longer=0.6, most_dropped=(1e-3, 0.05),
    ),
    OPERATOR: _Worths(
        moves=(1.0, 1.0), lone_move=2.7, power=0.4, dropped=80.0, overlaps=(0.15, 1.3), threshold=1.1,
        letter=1.5, loops=(0.5, 0.9), longer=0.1, most_dropped=(3e-5, 2e-4),
    ),
}  # fmt: skip
_LEAST_GAIN = 0.4  # a run is taken to have removed at least this share of a coarser one's error
_TERM_MOVE, _TERM_POWER = 0.65, 0.25  # the loops' terms come to rest more slowly than the plain value
_NEGLIGIBLE = 1e-10  # a dropped weight that needs no other run as evidence
_ROUNDING = 1e-12  # of the scale


class Errors(NamedTuple):
    """For each observable, the parts of its estimated error.

    Attributes:
        cuts: what a larger bond would lessen.
        loops: what it would not.
        settled: whether the runs show convergence.
    """

    cuts: Floats
    loops: Floats
    settled: Array

    @property
    def stds(self) -> Floats:
        """The whole estimate."""
        return np.hypot(self.cuts, self.loops)


def estimated(runs: Sequence[Outcome], program: Program) -> Errors:
    """Return the errors of the last of some runs of one form, whose bonds rise."""
    main, *coarser = runs[::-1]
    worths, words, summed = _WORTHS[main.settings.form], main.words, program.summed
    letters = np.array(list(map(len, program.words)))
    scales, dropped = summed(np.ones(len(letters))), summed(main.dropped)
    growth = worths.letter ** np.minimum(letters - 1, 100)
    overlaps = np.where(letters > 1, *worths.overlaps[::-1]) * np.sqrt(main.dropped)
    cuts = [
        worths.dropped * summed(growth * main.dropped),
        np.sqrt(summed(overlaps) * np.sqrt(summed(overlaps**2, power=2))),  # their signs agree only in part
        worths.threshold * summed(growth * np.minimum(main.settings.least, 3 * np.sqrt(main.dropped))),
        summed(words.doubt),
    ]
    weights = worths.moves if len(coarser) > 1 else [worths.lone_move]
    for weight, other in zip(weights, coarser, strict=False):
        left = np.minimum(1.0, dropped / np.maximum(summed(other.dropped), 1e-300))
        move = other.values - main.values
        cuts.append(weight * move * left**worths.power / np.maximum(1 - left**worths.power, _LEAST_GAIN))
        if other is coarser[0]:
            cuts.append(_TERM_MOVE * (move - other.plain + main.plain) * left**_TERM_POWER)
    loops = [
        worths.loops[0] * summed(words.loops),
        worths.loops[1] * summed(words.loops * np.cbrt(np.minimum(words.strength, 1))),
        worths.longer * summed(words.longer),
        summed(words.unread) + _ROUNDING * scales,
    ]
    most = worths.most_dropped[len(coarser) > 1] if coarser else _NEGLIGIBLE
    return Errors(np.linalg.norm(cuts, axis=0), np.linalg.norm(loops, axis=0), dropped <= most * scales)
