"""What to leave out of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real

from obppp_plugins._noise import PauliNoise


class TruncationWarning(UserWarning):
    """A result is approximate although no truncation was asked for, or misses the precision asked for."""


@dataclass(frozen=True)
class Truncation:
    """Cuts that are obeyed as given, alone or together. With none, the result is exact or an error.

    Args:
        min_coefficient: drop terms below this fraction of the observable's largest coefficient
            (its constant aside).
        max_weight: drop terms that act on more qubits than this at any layer boundary.
        max_path_weight: the paper's M. Keep the paths whose weights at all layer boundaries sum to at
            most this. Under noise with one non-zero rate only the two damped letters count.
        max_terms: keep at most this many terms, the largest, in each sum.
        max_bond: keep at most this many singular values at each bond of a matrix product or, with
            `method="network"`, of a network. The others cut paths, so it goes with none of them.
    """

    min_coefficient: float | None = None
    max_weight: int | None = None
    max_path_weight: int | None = None
    max_terms: int | None = None
    max_bond: int | None = None

    def __post_init__(self) -> None:
        cutoff = self.min_coefficient
        if cutoff is not None:
            if isinstance(cutoff, bool) or not isinstance(cutoff, Real):
                raise TypeError(f"Truncation: min_coefficient must be a real number, not {cutoff!r}.")
            if not 0 <= cutoff <= 1:
                raise ValueError(
                    f"Truncation: min_coefficient = {cutoff} must lie between 0 and 1; "
                    "it is relative to the observable's largest coefficient."
                )
            object.__setattr__(self, "min_coefficient", float(cutoff))
        for name, least in (("max_weight", 0), ("max_path_weight", 0), ("max_terms", 1), ("max_bond", 1)):
            if getattr(self, name) is not None:
                object.__setattr__(
                    self, name, whole_number(f"Truncation: {name}", getattr(self, name), least)
                )
        if self.max_bond is not None and self._path_cuts:
            raise ValueError(
                f"Truncation: max_bond cuts a matrix product and {self._path_cuts[0]} cuts paths, and no "
                "method obeys both. Give one of them."
            )

    @property
    def _path_cuts(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None and name != "max_bond"]

    @classmethod
    def from_error(cls, noise: PauliNoise, *, epsilon: float, delta: float, norm: float = 1.0) -> Truncation:
        """Return the path-weight cut that the paper's theorem asks for.

        With it, the error is below `epsilon` with probability at least 1 - `delta` over independent,
        uniformly random angles, if the circuit passes `check_prerequisite`. It is no bound at a given
        point, or when gates share an angle.

        Args:
            noise: the noise that the circuit runs under.
            epsilon: the error to stay below.
            delta: the probability of exceeding it.
            norm: the observable's operator norm, or an upper bound such as the sum of its |coefficients|.
        """
        if not isinstance(noise, PauliNoise):
            raise TypeError(f"Truncation.from_error needs a PauliNoise, not {noise!r}.")
        for name, value in (("epsilon", epsilon), ("norm", norm)):
            if not 0 < value < math.inf:
                raise ValueError(f"Truncation.from_error: {name} = {value} must be positive and finite.")
        if not 0 < delta <= 1:
            raise ValueError(f"Truncation.from_error: delta = {delta} must be above 0 and at most 1.")
        rates = [rate for rate in (noise.px, noise.py, noise.pz) if rate]
        if not rates:
            raise ValueError("Truncation.from_error: without noise no path weight guarantees an error.")
        depolarizing = noise.px == noise.py == noise.pz
        decay = 4 * noise.px if depolarizing else 2 * min(rates)
        if (decay > 1) if depolarizing else (sum(rates) > 1 - min(rates)):
            raise ValueError(
                f"Truncation.from_error: under {noise} no error is less likely than some error, "
                "which the theorem does not cover."
            )
        weight = (math.log(norm) - math.log(epsilon) - math.log(delta) / 2) / decay
        return cls(max_path_weight=max(0, math.ceil(weight)))


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, allowing floats such as 1e6, or raise an error that starts with `name`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not (isinstance(value, Integral) or float(value).is_integer()) or value < least:
        raise ValueError(f"{name} = {value} must be a whole number of at least {least}.")
    return int(math.floor(value))  # noqa: RUF046 (a NumPy integer stays one under floor)
