"""The project's speed and memory targets, each a ratio of measurements."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from peers.cases import ADJOINT_PEERS, CASES, MPS_PEERS, NOISY_PAULI_PEERS, PAULI_PEERS
from peers.results import Results, Rung

SMALLEST_RISE = 1e6
"""Bytes. A smaller rise in resident memory is the allocator's noise, and counts as this much."""


class Verdict(NamedTuple):
    """One row of the table of targets. ``met`` is None if a measurement is missing."""

    case: str
    target: str
    measured: str = "not measured"
    met: bool | None = None


class Speed(NamedTuple):
    """OBPPP is to be this many times as fast as the fastest of the rivals, and perhaps exact."""

    case: str
    factor: float
    rivals: tuple[str, ...]
    exact: bool = False


_CHAINS = (
    "ising-chain-100x20",
    "ising-chain-100x40",
    "xxz-50x15",
    "hubbard-60x12",
    "chain-100x8",
    "chain-100x12",
)
_EQUAL_CUTOFF = ("tilted-6x21", "tilted-12x21")
SPEEDS = [
    *(Speed(case, 300, PAULI_PEERS, True) for case in ("eagle-a", "eagle-b", "eagle-c", "qaoa-2", "qaoa-3")),
    *(Speed(case, 50, PAULI_PEERS) for case in ("eagle-d", "eagle-nine-steps")),
    *(Speed(case, 50, NOISY_PAULI_PEERS) for case in ("noisy-eagle-b", "noisy-eagle-nine-steps")),
    Speed("learned-chain", 50, ("pauli-prop",)),
    Speed("qaoa-2-gradient", 100, ("monoprop",)),
    *(Speed(case, 5, ("monoprop",)) for case in _EQUAL_CUTOFF),
    *(Speed(case, 1.6, ("obppp-1-thread",)) for case in (*_EQUAL_CUTOFF, "volume-22")),
    Speed("chain-100x4", 10, ("aer-mps",)),
    *(Speed(case, 1, MPS_PEERS) for case in _CHAINS),
    Speed("noisy-chain-12x4", 100, ("aer-density-matrix",)),
    Speed("noisy-chain-10x30", 2, ("aer-density-matrix",), True),
    Speed("chain-20x12", 2, ("statevector-estimator",), True),
    Speed("chain-20x12", 1, ("aer-statevector",), True),
    Speed("volume-22", 3, ("aer-statevector",), True),
    Speed("volume-22", 1 / 3, ("qsim",), True),
    Speed("ising-grid-5x8", 1, ("qsim",), True),
    Speed("su2-10-gradient", 1, ADJOINT_PEERS, True),
    *(Speed(case, 3, ADJOINT_PEERS, True) for case in ("su2-16-gradient", "su2-20-gradient")),
]


def judge(results: Results) -> Iterator[Verdict]:
    """Yield a verdict on every target."""
    yield from (_faster(results, *speed) for speed in SPEEDS)
    for case in _EQUAL_CUTOFF:
        yield from _beside_monoprop(results, case)
    yield from _scaling(results, "chain-1000x4", "chain-100x4", 12)
    twice = [_faster(results, case, 2, MPS_PEERS).met for case in _CHAINS]
    met = True if twice.count(True) >= 3 else None if twice.count(False) <= 3 else False
    target = "≥ 2× as fast as the fastest peer on three of the six chains"
    yield Verdict(_CHAINS[0], target, f"on {twice.count(True)}", met)


def time_to_beat(results: Results, name: str, peer: str) -> float | None:
    """Return the time past which a peer's run can change neither the fastest peer nor a verdict."""
    case = CASES[name]
    scores = {other: results.score(case, other) for other in case.peers if other != peer}
    reached = {other: score.seconds for other, score in scores.items() if score and score.reached}
    if not reached or case.tolerance is None:
        return None
    ours, needed = results.score(case, "obppp"), [min(reached.values())]
    for speed in SPEEDS:
        if speed.case == name and peer in speed.rivals:
            rivals = [reached[rival] for rival in speed.rivals if rival in reached]
            needed.append(min(rivals, default=speed.factor * ours.seconds if ours else math.inf))
    return max(needed) if math.isfinite(max(needed)) else None


def _faster(
    results: Results, name: str, factor: float, rivals: tuple[str, ...], exact: bool = False
) -> Verdict:
    """Compare with the fastest rival. A missing rival, or a limit that hides the answer, leaves it open."""
    case = CASES[name]
    target = f"≥ {factor:.3g}× as fast as {rivals[0] if len(rivals) == 1 else 'the fastest peer'}"
    if case.tolerance is not None:
        target += f" at error {case.tolerance:.0e}"
    if exact:
        target += ", and exact"
    ours = results.score(case, "obppp")
    theirs = {rival: score for rival in rivals if (score := results.score(case, rival))}
    if ours is None or not theirs:
        return Verdict(name, target)
    if not ours.reached or (exact and not ours.rung.exact):
        return Verdict(name, target, "obppp was not exact" if ours.reached else "obppp fell short", False)

    rival, fastest = min(theirs.items(), key=lambda item: (not item[1].reached, item[1].seconds))
    ratio = fastest.seconds / ours.seconds
    measured = f"{times(ratio)} ({rival})" if fastest.reached else f"not finished in {times(ratio)} our time"
    if missing := [rival for rival in rivals if rival not in theirs]:
        measured += f", without {', '.join(missing)}"
    if ratio >= factor * (1 - 1e-9):
        return Verdict(name, target, measured, None if missing else True)
    return Verdict(name, target, measured, False if fastest.reached else None)


def _beside_monoprop(results: Results, name: str) -> Iterator[Verdict]:
    targets = ("≤ 0.5× monoprop's peak memory", "≤ 0.5× its rise in memory", "value within 1e-03 of its own")
    ours, theirs = _rung(results, name, "obppp"), _rung(results, name, "monoprop")
    if ours is None or theirs is None:
        yield from (Verdict(name, target) for target in targets)
        return
    yield _at_most(name, targets[0], ours.peak_memory / theirs.peak_memory, 0.5)
    yield _at_most(name, targets[1], _rise(ours) / _rise(theirs), 0.5)
    difference = abs(ours.value - theirs.value)
    yield Verdict(name, targets[2], f"{difference:.1e}", difference <= 1e-3)


def _scaling(results: Results, name: str, smaller: str, factor: float) -> Iterator[Verdict]:
    targets = [f"≤ {factor}× the {cost} of {smaller}" for cost in ("time", "peak memory", "rise in memory")]
    large, small = _rung(results, name, "obppp"), _rung(results, smaller, "obppp")
    if large is None or small is None:
        yield from (Verdict(name, target) for target in targets)
        return
    yield _at_most(name, targets[0], large.seconds / small.seconds, factor)
    yield _at_most(name, targets[1], large.peak_memory / small.peak_memory, factor)
    yield _at_most(name, targets[2], _rise(large) / _rise(small), factor)


def _rung(results: Results, name: str, contestant: str) -> Rung | None:
    score = results.score(CASES[name], contestant)
    return score.rung if score and score.reached else None


def _rise(rung: Rung) -> float:
    return max(rung.memory_rise, SMALLEST_RISE)


def _at_most(name: str, target: str, ratio: float, most: float) -> Verdict:
    return Verdict(name, target, times(ratio), ratio <= most)


def times(ratio: float) -> str:
    """Return a ratio as text."""
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"
