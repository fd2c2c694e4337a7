"""Climbing a ladder: finer and finer settings, until the error holds or a limit ends the climb."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from peers.cases import EXACT, Case
from peers.process import SET_UP_SECONDS, Stopped, Worker
from peers.references import Reference
from peers.results import Climb, Rung
from peers.settings import CONTESTANTS, Setting

COMPILING_SECONDS = 90
"""Allowed on top of the limit for a run of ours that compiles kernels. Such a run is made again."""

BEATEN_MARGIN = 1.3
"""A run is stopped at this many times the time to beat, and `CHEAP_SECONDS` more."""

CHEAP_SECONDS = 0.25
"""Rungs below this time never end a ladder, since a finer one may still show their error to be luck."""

CONFIRMING_SECONDS = 0.6
"""A peer that took longer than this to reach the error is believed without a finer run, in its favour."""

RESTART_SECONDS = 1.0
"""How much longer than the fastest variant another may run. Ending it costs a new process."""

REPEAT_SECONDS, MAX_REPEATS = 0.4, 15
"""What goes to repeating each of a peer's rungs that may count. Our one rung gets three times that."""


@dataclass(frozen=True)
class Entry:
    """One contestant on one workload.

    Attributes:
        reference: None for the contestant that supplies it, and where there is none.
        to_beat: The time past which its result can change neither the fastest peer nor a verdict.
    """

    case: Case
    name: str
    worker: Worker
    reference: Reference | None
    to_beat: float = math.inf

    @property
    def is_ours(self) -> bool:
        return CONTESTANTS[self.name].is_ours

    def is_within(self, rung: Rung) -> bool:
        return rung.is_within(self.case.tolerance, self.reference)


def climb_ladder(entry: Entry, climb: Climb, report: Callable[[Rung], None]) -> None:
    """Go on from a climb's last finished rung, under its time limit, and report each rung as it ends."""
    contestant, rungs = CONTESTANTS[entry.name], climb.rungs
    rungs[:] = climb.finished
    variants = [
        each for each in contestant.variants if not rungs or each.items() <= rungs[-1].setting.items()
    ]
    for setting in contestant.ladder(entry.case)[len(rungs) :]:
        reached = bool(rungs) and entry.is_within(rungs[-1])
        if reached and rungs[-1].seconds > CONFIRMING_SECONDS:
            break
        beaten_at = math.inf if reached else BEATEN_MARGIN * entry.to_beat + CHEAP_SECONDS
        try:
            if rungs and not reached and rungs[-1].seconds > entry.to_beat:
                raise Stopped("beaten")
            climb.version = entry.worker.enter(entry.case.name, entry.name)
            rung = _fastest_variant(entry, setting, variants, min(climb.time_limit, beaten_at))
            if entry.name != "obppp-finer" and (entry.reference is None or entry.is_within(rung)):
                _repeat(entry, rung, prepared=len(contestant.variants) == 1)
        except Stopped as stop:
            beaten = stop.status == "time limit" and beaten_at < climb.time_limit
            rung = Rung(setting, "beaten" if beaten else stop.status, stop.note, stop.ran)
        rungs.append(rung)
        report(rung)
        if rung.status != "ok" or _is_settled(entry, rungs):
            break
    entry.worker.leave()


def _fastest_variant(entry: Entry, setting: Setting, variants: list[Setting], time_limit: float) -> Rung:
    """Run a setting in each variant, and strike out the slower ones once the times can tell."""
    rungs: list[tuple[Rung, Setting]] = []
    stops: list[Stopped] = []
    for variant in variants:
        patience = min([time_limit, *(rung.seconds + RESTART_SECONDS for rung, _ in rungs)])
        try:
            rungs.append((_run_once(entry, setting | variant, patience), variant))
        except Stopped as stop:
            if stop.status == "failed":
                raise
            stops.append(stop)
    if not rungs:
        raise min(stops, key=lambda stop: stop.ran)
    best = min((rung for rung, _ in rungs), key=lambda rung: rung.seconds)
    margin = 1.0 if best.seconds > CHEAP_SECONDS else 1.5 if best.seconds > CHEAP_SECONDS / 10 else math.inf
    variants[:] = [variant for rung, variant in rungs if rung.seconds <= margin * best.seconds]
    return best


def _run_once(entry: Entry, setting: Setting, time_limit: float) -> Rung:
    worker, grace = entry.worker, COMPILING_SECONDS * entry.is_ours
    worker.enter(entry.case.name, entry.name)
    worker.ask("prepare", setting, time_limit=SET_UP_SECONDS)
    measured = worker.ask("measure", time_limit=time_limit + grace)
    if measured.pop("cold") and entry.name != "obppp-finer":
        measured = worker.ask("measure", time_limit=time_limit + grace)
        del measured["cold"]
    if measured["times"][0] > time_limit and entry.name != "obppp-finer":
        raise Stopped("time limit", ran=time_limit)
    return Rung(setting, **measured)


def _repeat(entry: Entry, rung: Rung, prepared: bool) -> None:
    seconds = REPEAT_SECONDS * (3 if entry.is_ours else 1)
    if count := min(MAX_REPEATS, int(seconds / max(rung.seconds, 1e-6))):
        if not prepared:
            entry.worker.enter(entry.case.name, entry.name)
            entry.worker.ask("prepare", rung.setting, time_limit=SET_UP_SECONDS)
        rung.times += entry.worker.ask("repeat", count, time_limit=SET_UP_SECONDS)


def _is_settled(entry: Entry, rungs: list[Rung]) -> bool:
    last = rungs[-1]
    if last.exact or last.is_within(EXACT, entry.reference):
        return True
    return len(rungs) > 1 and all(map(entry.is_within, rungs[-2:])) and last.seconds >= CHEAP_SECONDS
