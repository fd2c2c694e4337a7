"""The project's speed and memory targets, and the verdicts on them.

A target is met only by what was measured. A peer that was stopped counts as if it had finished just then, and
a verdict that this leaves in doubt is open. So is one on values that nothing but OBPPP has confirmed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from peers.cases import CASES, FULL, Case
from peers.results import Results, Rung, Score

SMALLEST_RISE = 1e6
"""Bytes. A smaller rise in resident memory is the allocator's noise, and counts as this much."""

AGREEMENT = 1e-3
"""The most by which values at an equal cutoff may differ."""

REFERENCE_DOUBT = 1 / 3
"""The share of a workload's error that its reference's own may have."""


class Verdict(NamedTuple):
    """One row of the table of targets. ``met`` is None if the measurements do not decide it."""

    case: str
    target: str
    measured: str = "not measured"
    met: bool | None = None


class Speed(NamedTuple):
    """OBPPP is to be this many times as fast as one rival, or else as the fastest of all its peers.

    With `exact`, the run that counts is the one with nothing cut.
    """

    case: str
    factor: float
    rival: str | None = None
    exact: bool = False


_CHAINS = (
    "ising-chain-100x20",
    "ising-chain-100x40",
    "xxz-50x15",
    "hubbard-60x12",
    "chain-100x8",
    "chain-100x12",
)
_CLOSE = (
    "hubbard-60x12",
    "classifier-40",
    "ising-chain-100x20",
    "disordered-ising-chain-100x20",
    "su2-50x3",
    "routed-depolarizing",
)
_EQUAL_CUTOFF = ("tilted-6x21", "tilted-12x21")
WEIGHED = (*_EQUAL_CUTOFF, "chain-100x4", "chain-1000x4")
"""The workloads with a target on memory, which therefore get new processes."""
SPEEDS = [
    *(Speed(case, 300, exact=True) for case in ("eagle-a", "eagle-b", "eagle-c", "qaoa-2", "qaoa-3")),
    *(Speed(case, 50) for case in ("eagle-d", "eagle-nine-steps", "noisy-eagle-b", "noisy-eagle-nine-steps")),
    Speed("random-qaoa-100x3x2", 10),
    Speed("learned-chain", 50),
    Speed("qaoa-2-gradient", 100),
    *(Speed(case, 5) for case in _EQUAL_CUTOFF),
    *(Speed(case, 1.6, "obppp-1-thread") for case in (*_EQUAL_CUTOFF, "volume-22")),
    Speed("chain-100x4", 10, "aer-mps"),
    *(Speed(case, 1.5) for case in _CLOSE),
    Speed("noisy-chain-12x4", 100),
    Speed("noisy-chain-10x30", 2, exact=True),
    Speed("chain-20x12", 2, "statevector-estimator", True),
    Speed("chain-20x12", 1, "aer-statevector", True),
    Speed("volume-22", 3, "aer-statevector", True),
    Speed("volume-22", 1 / 3, "qsim", True),
    Speed("ising-grid-5x8", 1, "qsim", True),
    Speed("su2-10-gradient", 1, exact=True),
    *(Speed(case, 3, exact=True) for case in ("su2-16-gradient", "su2-20-gradient")),
]
_SET = {speed.case for speed in SPEEDS if not speed.rival}
SPEEDS += [Speed(case.name, 1) for case in FULL if case.peers and case.name not in _SET]


def judge(results: Results) -> Iterator[Verdict]:
    """Yield a verdict on every target."""
    yield from (faster(results, speed) for speed in SPEEDS)
    for case in _EQUAL_CUTOFF:
        yield from _beside_monoprop(results, case)
    yield from _scaling(results, "chain-1000x4", "chain-100x4", 12)
    twice = [faster(results, Speed(case, 2)).met for case in _CHAINS]
    met = True if twice.count(True) >= 3 else None if twice.count(False) <= 3 else False
    target = "≥ 2× as fast as the fastest peer on three of the six chains"
    yield Verdict(_CHAINS[0], target, f"on {twice.count(True)}", met)


def needs_exact_run(case: Case) -> bool:
    """Return whether a target is on the workload's exact value."""
    return any(speed.case == case.name and speed.exact for speed in SPEEDS)


def time_to_beat(results: Results, case: Case, peer: str) -> float:
    """Return the time past which a peer's result no longer matters. It never depends on our own time."""
    if case.tolerance is None or any((speed.case, speed.rival) == (case.name, peer) for speed in SPEEDS):
        return math.inf
    others = results.scores(case, [other for other in case.peers if other != peer])
    return min((score.seconds for score in others.values() if score.reached), default=math.inf)


class Race(NamedTuple):
    """Our time beside that of some rivals.

    Attributes:
        least: the fastest rival's time over ours is at least this, counting those that were stopped.
        most: and at most this, which is the ratio of `winner`; infinite if no rival reached the error.
        doubt: why the values are not known to agree, if they are not.
    """

    ours: Score
    winner: str | None
    least: float
    most: float
    missing: list[str]
    doubt: str

    @property
    def ratio(self) -> str:
        if self.winner is None:
            return f"over {times(self.least)}"
        return times(self.most) if self.least == self.most else f"{times(self.least)} to {times(self.most)}"


def race(results: Results, case: Case, rivals: list[str], contestant: str = "obppp") -> Race | None:
    """Return None unless both sides were measured."""
    ours, theirs = results.score(case, contestant), results.scores(case, rivals)
    if ours is None or not theirs:
        return None
    reached = {name: score.seconds for name, score in theirs.items() if score.reached}
    winner = min(reached, key=reached.get, default=None)
    least = min(score.seconds for score in theirs.values()) / ours.seconds
    most = reached.get(winner, math.inf) / ours.seconds
    missing = [rival for rival in rivals if rival not in theirs]
    return Race(ours, winner, least, most, missing, _doubt(results, case, ours, theirs.get(winner)))


def _doubt(results: Results, case: Case, ours: Score, winner: Score | None) -> str:
    if case.tolerance is None:
        if winner is None or ours.rung is None:
            return "the values were not compared"
        difference = abs(ours.rung.value - winner.rung.value)
        return f"the values differ by {difference:.0e}" * (difference > AGREEMENT)
    reference = results.reference(case)
    if reference.std > REFERENCE_DOUBT * case.tolerance:
        return f"the reference is uncertain by {reference.std:.0e}"
    confirmed = reference.independent or any(
        each.reached for each in results.scores(case, case.peers).values()
    )
    return "" if confirmed else "no peer confirmed the value"


def faster(results: Results, speed: Speed) -> Verdict:
    """Return the verdict on one target of speed."""
    case = CASES[speed.case]
    target = f"≥ {speed.factor:.3g}× as fast as {speed.rival or 'the fastest peer'}"
    target += f" at error {case.tolerance:.0e}" if case.tolerance is not None else ""
    target += ", and exact" * speed.exact
    found = race(
        results, case, [speed.rival] if speed.rival else case.peers, "obppp" + "-exact" * speed.exact
    )
    if found is None:
        return Verdict(case.name, target)
    if not found.ours.reached or (speed.exact and not found.ours.rung.exact):
        return Verdict(
            case.name, target, "OBPPP was not exact" if found.ours.reached else "OBPPP fell short", False
        )
    notes = [found.winner, found.missing and f"without {', '.join(found.missing)}", found.doubt]
    measured = "; ".join(filter(None, [found.ratio, *notes]))
    if found.most < speed.factor:
        return Verdict(case.name, target, measured, False)
    decided = found.least >= speed.factor and not found.missing and not found.doubt
    return Verdict(case.name, target, measured, True if decided else None)


def _beside_monoprop(results: Results, name: str) -> Iterator[Verdict]:
    targets = ("≤ 0.5× monoprop's peak memory", "≤ 0.5× its rise in memory", "value within 1e-03 of its own")
    ours, theirs = _rung(results, name, "obppp"), _rung(results, name, "monoprop")
    if ours is None or theirs is None:
        yield from (Verdict(name, target) for target in targets)
        return
    yield _at_most(name, targets[0], ours.peak_memory / theirs.peak_memory, 0.5)
    yield _at_most(name, targets[1], _rise(ours) / _rise(theirs), 0.5)
    difference = abs(ours.value - theirs.value)
    yield Verdict(name, targets[2], f"{difference:.1e}", difference <= AGREEMENT)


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
