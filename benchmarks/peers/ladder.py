"""Climbing a ladder: finer and finer settings, until the error holds or the result is decided."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from peers.cases import EXACT, Case, Reference
from peers.machine import describe_hardware
from peers.process import Stopped, Worker
from peers.results import Climb, Rung
from peers.settings import CONTESTANTS, Setting

SET_UP_SECONDS = 600
"""For untimed work, which may include compiling every Numba kernel."""

COMPILING_SECONDS = 90
"""Allowed on top of the limit for a run of ours that compiles kernels. Such a run is made again."""

SKIP_MARGIN = 1.3
"""A rung is not tried if its predicted time or memory is this many times the limit."""

CHEAP_SECONDS = 0.25
"""Rungs below this time never end a ladder, since a finer one may still show their error to be luck."""

CONFIRMING_SHARE = 0.25
"""A peer that took more than this share of the limit is believed without a finer run, in its favour."""

RESTART_SECONDS = 1.5
"""How much longer than the fastest variant another may run. Ending it costs a new process."""

REPEAT_SECONDS, MAX_REPEATS = 0.4, 30
"""What goes to repeating each rung that may count."""

REFERENCE_PATIENCE = 2
"""How many time limits a run may take that only supplies a reference."""


@dataclass(frozen=True)
class Limits:
    """For one run: seconds and bytes. With ``cpu_time``, it has one thread and only its own time counts."""

    seconds: float
    memory: float
    cpu_time: bool = False


def climb_ladder(
    case: Case,
    name: str,
    reference: Reference | None,
    python: str,
    limits: Limits,
    to_beat: float | None,
    report: Callable[[Rung], None],
) -> Climb:
    """Run a contestant's ladder in a new process of ``python``, and report each rung as it ends.

    The climb ends once it has taken longer than ``to_beat`` without reaching the error.
    """
    contestant, is_timed = CONTESTANTS[name], name != "obppp-reference"
    hardware = describe_hardware() + "; CPU time of one thread" * limits.cpu_time
    time_limit = limits.seconds * (1 if is_timed else REFERENCE_PATIENCE)
    climb = Climb(time_limit, limits.memory, date.today().isoformat(), hardware, to_beat)
    variants = list(contestant.variants)
    with Worker(python, case.name, name, limits.memory, limits.cpu_time) as worker:
        for setting in contestant.ladder(case):
            reached = bool(climb.rungs) and climb.rungs[-1].is_within(case.tolerance, reference)
            if reached and not contestant.is_ours and climb.rungs[-1].seconds > CONFIRMING_SHARE * time_limit:
                break
            racing = to_beat is not None and not reached
            patience = min(time_limit, SKIP_MARGIN * to_beat + CHEAP_SECONDS) if racing else time_limit
            try:
                if not climb.rungs:
                    climb.version = worker.ask("start", time_limit=SET_UP_SECONDS)
                if racing and climb.rungs and climb.rungs[-1].seconds > to_beat:
                    raise Stopped("beaten")
                _skip_if_hopeless(climb)
                rung = _fastest_variant(
                    worker, setting, variants, patience, COMPILING_SECONDS * contestant.is_ours
                )
                if is_timed and (reference is None or rung.is_within(case.tolerance, reference)):
                    _repeat(worker, rung, prepared=len(contestant.variants) == 1)
            except Stopped as stop:
                beaten = stop.status == "time limit" and patience < time_limit
                rung = Rung(setting, "beaten" if beaten else stop.status, stop.note)
            climb.rungs.append(rung)
            report(rung)
            if rung.status != "ok" or _is_settled(climb.rungs, case.tolerance, reference):
                break
    return climb


def _fastest_variant(
    worker: Worker, setting: Setting, variants: list[Setting], time_limit: float, grace: float
) -> Rung:
    """Run a setting in each variant, and strike out the slower ones once the times can tell."""
    rungs: list[tuple[Rung, Setting]] = []
    for variant in variants:
        patience = min([time_limit, *(rung.seconds + RESTART_SECONDS for rung, _ in rungs)])
        try:
            rungs.append((_run_once(worker, setting | variant, patience, grace), variant))
        except Stopped as stopped:
            if stopped.status == "failed" or (not rungs and variant is variants[-1]):
                raise
            worker.restart()
            worker.ask("start", time_limit=SET_UP_SECONDS)
    best = min((rung for rung, _ in rungs), key=lambda rung: rung.seconds)
    margin = 1.0 if best.seconds > CHEAP_SECONDS else 1.5 if best.seconds > CHEAP_SECONDS / 10 else math.inf
    variants[:] = [variant for rung, variant in rungs if rung.seconds <= margin * best.seconds]
    return best


def _run_once(worker: Worker, setting: Setting, time_limit: float, grace: float) -> Rung:
    worker.ask("prepare", setting, time_limit=SET_UP_SECONDS)
    measured = worker.ask("measure", time_limit=time_limit + grace)
    if measured.pop("cold"):
        measured = worker.ask("measure", time_limit=time_limit + grace)
        del measured["cold"]
    if measured["times"][0] > time_limit:
        raise Stopped("time limit")
    return Rung(setting, **measured)


def _repeat(worker: Worker, rung: Rung, prepared: bool) -> None:
    if count := min(MAX_REPEATS, int(REPEAT_SECONDS / max(rung.seconds, 1e-6))):
        if not prepared:
            worker.ask("prepare", rung.setting, time_limit=SET_UP_SECONDS)
        rung.times += worker.ask("repeat", count, time_limit=SET_UP_SECONDS)


def _skip_if_hopeless(climb: Climb) -> None:
    """Predict that the next rung grows as the last one did."""
    if len(climb.rungs) < 2 or climb.rungs[-1].seconds < CHEAP_SECONDS:
        return
    before, last = climb.rungs[-2:]
    seconds = last.seconds**2 / before.seconds
    memory = last.peak_memory**2 / before.peak_memory
    if seconds > SKIP_MARGIN * climb.time_limit or memory > SKIP_MARGIN * climb.memory_limit:
        raise Stopped("skipped", f"predicted {seconds:.0f} s and {memory / 1e9:.1f} GB")


def _is_settled(rungs: list[Rung], tolerance: float | None, reference: Reference | None) -> bool:
    last = rungs[-1]
    if last.exact or last.is_within(EXACT, reference):
        return True
    confirmed = len(rungs) > 1 and all(rung.is_within(tolerance, reference) for rung in rungs[-2:])
    return confirmed and last.seconds >= CHEAP_SECONDS
