"""The one stored value of each workload that has one. Every benchmark takes its references from here."""

import math
from typing import NamedTuple


class Reference(NamedTuple):
    """A value to measure errors from.

    Attributes:
        independent: whether it comes from anywhere but OBPPP. If not, a peer must reach it to confirm it.
        std: its own estimated error, where it is computed in the run and is not exact.
    """

    value: float
    source: str
    independent: bool = False
    gradient: list[float] | None = None
    std: float = 0.0


def _published(value: float, source: str = "arXiv:2308.05077") -> Reference:
    return Reference(value, source, True)


def _closed_form(value: float) -> Reference:
    return Reference(value, "a closed form", True)


def _converged(value: float) -> Reference:
    return Reference(value, "a converged matrix product")


def _exact(value: float) -> Reference:
    return Reference(value, "an exact run of OBPPP")


_QAOA_2 = Reference(-0.5118118600943, "monoprop with nothing cut", True)

REFERENCES = {
    "random-qaoa-60x59x1": _exact(-0.04776777),
    "random-qaoa-80x4x3": _exact(-0.46264939),
    "qaoa-2": _QAOA_2,
    "qaoa-2-gradient": _QAOA_2,
    "eagle-a": _published(0.45280386917341503),
    "eagle-b": _published(-0.012840895482336079),
    "eagle-nine-steps": _published(0.47834813594818115),
    "tilted-5x21": _exact(0.98138365),
    "chain-100x4": _converged(-0.02180393138),
    "chain-100x8": _converged(-0.0252271),
    "chain-100x12": _converged(0.0178485),
    "ising-chain-100x20": _converged(0.65376821),
    "ising-chain-100x40": _converged(0.6933876),
    "xxz-50x15": _converged(0.016271),
    "hubbard-60x12": _published(0.6265986, "monoprop's published benchmark"),
    "su2-50x3": _exact(-0.037667928079),
    "mirror-50x6": _closed_form(1.0),
    "carry-40": _closed_form(-1.0),
    "swap-test-30": _closed_form(math.cos(0.2) ** 60),
    "measured-once-16": _exact(0.36325),
    "volume-22": _exact(0.000252526085),
    "ising-grid-5x8": _exact(-0.00275356),
}
"""By the workload's name in `cases.py`, at the parameter point that it has there."""
