"""Run OBPPP beside other simulators, and write tables of the results and a plot of error against time.

Each contestant climbs a ladder of settings (peers/settings.py) on each workload (peers/cases.py). First every
peer does so under a short limit. Where none reached the error, they then go on under the long one, the most
promising first, for as long as --minutes allows. Each result is saved as it comes, and --resume continues.

The run wants a quiet Linux or macOS machine. The exit status is 1 if a contestant crashed, or if OBPPP
called a value exact that is not; a missed target is fine.
"""

import argparse
import math
import shutil
import signal
import subprocess
import sys
import time
from datetime import date
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

sys.path.insert(1, str(Path(__file__).resolve().parents[1] / "examples"))

from peers.cases import CASES, EXACT, FULL, QUICK, Case
from peers.ladder import Entry, climb_ladder
from peers.machine import describe_hardware
from peers.plot import plot_errors
from peers.process import ROOT, Worker
from peers.references import REFERENCES
from peers.report import closeness, progress_line, render
from peers.results import Climb, Results, Rung
from peers.settings import CONTESTANTS
from peers.targets import WEIGHED, needs_exact_run, race, time_to_beat

SHORT_LIMIT, LONG_LIMIT = 1.5, 14
"""Seconds for one run of a peer. They are the same for every workload, whatever our time or our target."""
OUR_LIMIT = 30


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="a sample of the workloads")
    add("--only", nargs="+", metavar="WORKLOAD", help=f"names or patterns from: {', '.join(CASES)}")
    add("--contestants", nargs="+", default=["*"], metavar="NAME", help=f"likewise: {', '.join(CONTESTANTS)}")
    add("--side", choices=("ours", "peers"), help="measure one side, and keep the other's earlier results")
    add("--short-limit", type=float, default=SHORT_LIMIT, metavar="SECONDS", help="default: %(default)s")
    add("--time-limit", type=float, default=LONG_LIMIT, metavar="SECONDS", help="the long one: %(default)s")
    add("--minutes", type=float, default=math.inf, help="end within this time, and report what there is")
    add("--memory-limit", type=float, default=8, metavar="GB", help="for one process (default: 8)")
    add(
        "--cpu-time",
        action="store_true",
        help="give each run one thread and count CPU time, on a busy machine",
    )
    add("--peers-python", default=sys.executable, metavar="PATH", help="the Python that has the peers")
    add(
        "--second-python",
        metavar="PATH",
        help="that for peers/second-environment.txt (default: made in build/)",
    )
    add("--output", type=Path, metavar="DIRECTORY", help="default: build/compare, or build/compare-quick")
    add("--keep", action="store_true", help="keep the earlier results of whatever is not measured again")
    add("--resume", action="store_true", help="measure only what has no earlier result, or has crashed")
    add("--report-only", action="store_true", help="measure nothing, and report the earlier results")
    options = parser.parse_args()

    usual = QUICK if options.quick else [case.name for case in FULL]
    options.output = options.output or ROOT / "build" / ("compare-quick" if options.quick else "compare")
    options.only = _select(parser, options.only or usual, list(CASES))
    options.contestants = _select(parser, options.contestants, list(CONTESTANTS))
    if options.side:
        ours = {name for name, contestant in CONTESTANTS.items() if contestant.is_ours}
        options.contestants &= ours if options.side == "ours" else CONTESTANTS.keys() - ours
    options.keep = options.keep or options.resume or options.side or options.report_only
    options.short_limit = min(options.short_limit, options.time_limit)
    if not min(options.short_limit, options.memory_limit, options.minutes) > 0:
        parser.error("the time and memory limits must be positive")
    for python in filter(None, (options.peers_python, options.second_python)):
        if shutil.which(python) is None:
            parser.error(f"{python} is not a program")
    if options.report_only and not (options.output / "results.json").exists():
        parser.error(f"--report-only: there is no results.json in {options.output}")
    return options


def _select(parser: argparse.ArgumentParser, patterns: list[str], names: list[str]) -> set[str]:
    selected = set()
    for pattern in patterns:
        matches = {name for name in names if fnmatch(name, pattern)}
        if not matches:
            parser.error(f"{pattern!r} matches none of {', '.join(names)}")
        selected |= matches
    return selected


@cache
def second_environment() -> str:
    """Install the peers that need an environment of their own, and return its Python."""
    folder, requirements = (
        ROOT / "build" / "second-environment",
        ROOT / "benchmarks/peers/second-environment.txt",
    )
    python = str(folder / "bin" / "python")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "--requirement", requirements], check=True)
    return python


class OutOfMinutes(Exception):
    """The time for the whole comparison is used up."""


class Comparison:
    """The measuring, with one waiting process for each driver."""

    def __init__(self, results: Results, options: argparse.Namespace) -> None:
        self.results, self.options = results, options
        self._end = time.monotonic() + 60 * options.minutes
        self._workers: dict[str, Worker] = {}

    def run(self, cases: list[Case]) -> None:
        """Measure everything that is chosen, or as much as there is time for."""
        try:
            for case in cases:
                self._first_round(case)
            while waiting := [entry for case in cases for entry in self._waiting(case)]:
                *_, case, peer = min(waiting, key=lambda entry: entry[:2])
                self._climb(case, peer, self.options.time_limit)
        except OutOfMinutes:
            print("The time is used up; --resume goes on from here.", file=sys.stderr)
        finally:
            for worker in self._workers.values():
                worker.end()

    def _first_round(self, case: Case) -> None:
        """Run the chosen contestants, after the one that supplies the reference if that is still missing."""
        options, climbs = self.options, self.results.of(case.name)
        supplier = [case.supplier] * (case.tolerance is not None and case.name not in REFERENCES)
        entered = dict.fromkeys([*supplier, "obppp", *["obppp-exact"] * needs_exact_run(case), *case.others])
        finished = {name for name, climb in climbs.items() if options.resume and not climb.failed}
        chosen = [name for name in entered if name in options.contestants - finished]
        if chosen and self.results.reference(case) is None:
            chosen = list(dict.fromkeys(supplier + chosen))
        for name in chosen:
            climbs.pop(name, None)
        for name in chosen:
            if supplier and name not in supplier and self.results.reference(case) is None:
                print(f"{case.name}: left out, since {case.supplier} gave no reference", file=sys.stderr)
                return
            limit = options.time_limit if name in supplier else options.short_limit
            self._climb(case, name, OUR_LIMIT if CONTESTANTS[name].is_ours else limit)

    def _waiting(self, case: Case) -> list[tuple[int, float, Case, str]]:
        """Return (its turn, how far we are known to lead, the case, the peer) for each peer that may go on.

        In each turn every workload gets one peer, the closest first. A workload whose first has reached the
        error lets the others wait a turn longer.
        """
        climbs, reference = self.results.of(case.name), self.results.reference(case)
        scores, found = self.results.scores(case, case.peers), race(self.results, case, case.peers)
        stopped = [
            peer
            for peer, score in scores.items()
            if peer in self.options.contestants
            and not score.reached
            and climbs[peer].rungs[-1].status == "time limit"
            and climbs[peer].time_limit < self.options.time_limit
            and score.seconds < time_to_beat(self.results, case, peer)
        ]
        turn = sum(climbs[peer].time_limit >= self.options.time_limit for peer in scores)
        turn += any(score.reached for score in scores.values())
        stopped.sort(key=lambda peer: closeness(scores[peer], reference))
        return [(turn, found.least if found else 0.0, case, peer) for peer in stopped[:1]]

    def _climb(self, case: Case, name: str, time_limit: float) -> None:
        """Start or continue a climb. One that the end of the time interrupts is not kept."""
        options, climbs, reference = self.options, self.results.of(case.name), self.results.reference(case)
        self._check_time(time_limit)
        worker = self._worker(name)
        if case.name in WEIGHED:
            worker.end()
        to_beat = time_to_beat(self.results, case, name) if name in case.peers else math.inf
        hardware = describe_hardware() + "; CPU time of one thread" * options.cpu_time
        climb = Climb(time_limit, options.memory_limit * 1e9, date.today().isoformat(), hardware)
        if name in climbs:
            climb.version, climb.rungs = climbs[name].version, climbs[name].finished

        def report(rung: Rung) -> None:
            print(progress_line(case, name, reference, rung), file=sys.stderr, flush=True)
            if rung.status == "ok":
                self._check_time(0)

        climb_ladder(Entry(case, name, worker, reference, to_beat), climb, report)
        climbs[name] = climb
        self.results.save(options.output / "results.json")

    def _check_time(self, needed: float) -> None:
        """Leave room for one more run under the long limit, which may have begun just before a check."""
        if time.monotonic() + self.options.time_limit + min(needed, self.options.time_limit) > self._end:
            raise OutOfMinutes

    def _worker(self, name: str) -> Worker:
        contestant, options = CONTESTANTS[name], self.options
        if contestant.driver not in self._workers:
            python = sys.executable if contestant.is_ours else options.peers_python
            if contestant.apart:
                python = options.second_python or second_environment()
            self._workers[contestant.driver] = Worker(python, options.memory_limit * 1e9, options.cpu_time)
        return self._workers[contestant.driver]


def faults(case: Case, results: Results) -> list[str]:
    """Return what went wrong on a workload, as opposed to slowly."""
    climbs, reference = results.of(case.name), results.reference(case)
    found = [f"{name} failed: {climb.rungs[-1].note}" for name, climb in climbs.items() if climb.failed]
    if reference and case.tolerance is not None:
        # A quoted reference may have only eight decimals, and a converged one is not exact.
        tolerance = max(10 * EXACT, case.tolerance / 10, 5 * reference.std)
        ours = [rung for name, climb in climbs.items() if name not in case.peers for rung in climb.finished]
        if any(rung.exact and not rung.is_within(tolerance, reference) for rung in ours):
            found.append("obppp's exact value differs from the reference")
    return [f"{case.name}: {fault}" for fault in found]


def main() -> int:
    options = parse_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no worker outlives its limits
    options.output.mkdir(parents=True, exist_ok=True)
    raw = options.output / "results.json"
    results = Results.load(raw) if options.keep and raw.exists() else Results()
    if not options.report_only:
        Comparison(results, options).run([case for case in CASES.values() if case.name in options.only])

    measured = [case for case in CASES.values() if results.of(case.name)]
    table = render(results, measured)
    (options.output / "results.md").write_text(table, encoding="utf-8")
    plot_errors(results, measured, options.output / "error_against_time.png")
    print(table)
    found = [fault for case in measured for fault in faults(case, results)]
    print(*found, f"The results are in {options.output}.", sep="\n", file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
