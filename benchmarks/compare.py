"""Run OBPPP beside other simulators, and write tables of the results and a plot of error against time.

Each contestant climbs a ladder of settings (peers/settings.py) on each workload (peers/cases.py), in a
process of its own. The run wants a quiet Linux or macOS machine. Each result is saved as it comes. The exit
status is 1 if a contestant crashed, or if OBPPP called a value exact that is not; a missed target is fine.
"""

import argparse
import shutil
import signal
import subprocess
import sys
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

sys.path.insert(1, str(Path(__file__).resolve().parents[1] / "examples"))

from peers.cases import CASES, EXACT, FULL, QUICK, Case, Reference
from peers.ladder import Limits, climb_ladder
from peers.plot import plot_errors
from peers.process import ROOT
from peers.report import progress_line, render
from peers.results import Results, Rung
from peers.settings import CONTESTANTS
from peers.targets import time_to_beat

TIME_LIMIT, QUICK_TIME_LIMIT = 30, 6


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="a sample of the workloads, in under five minutes")
    add("--only", nargs="+", metavar="WORKLOAD", help=f"names or patterns from: {', '.join(CASES)}")
    add("--contestants", nargs="+", default=["*"], metavar="NAME", help=f"likewise: {', '.join(CONTESTANTS)}")
    add("--side", choices=("ours", "peers"), help="measure one side, and keep the other's earlier results")
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help=f"for any run (default: {TIME_LIMIT}; quick: {QUICK_TIME_LIMIT})",
    )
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
    if options.time_limit is None:
        options.time_limit = QUICK_TIME_LIMIT if options.quick else TIME_LIMIT
    if not (options.time_limit > 0 and options.memory_limit > 0):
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


def measure(case: Case, results: Results, options: argparse.Namespace) -> None:
    """Run the chosen contestants, after the one that supplies the reference if that is still missing."""
    supplier = [case.reference] if isinstance(case.reference, str) else []
    entered, climbs = dict.fromkeys([*supplier, "obppp", *case.others]), results.of(case.name)
    finished = {name for name, climb in climbs.items() if options.resume and not climb.failed}
    chosen = [name for name in entered if name in options.contestants - finished]
    if chosen and results.reference(case) is None:
        chosen = list(dict.fromkeys(supplier + chosen))
    for name in chosen:
        climbs.pop(name, None)
    limits = Limits(options.time_limit, options.memory_limit * 1e9, options.cpu_time)
    for name in chosen:
        reference = None if name in supplier else results.reference(case)
        if name not in supplier and case.tolerance is not None and reference is None:
            print(f"{case.name}: left out, since {case.reference} gave no reference", file=sys.stderr)
            return

        def report(rung: Rung, name: str = name, reference: Reference | None = reference) -> None:
            print(progress_line(case, name, reference, rung), file=sys.stderr, flush=True)

        if CONTESTANTS[name].is_ours:
            python, to_beat = sys.executable, None
        else:
            python = (
                (options.second_python or second_environment())
                if CONTESTANTS[name].apart
                else options.peers_python
            )
            to_beat = time_to_beat(results, case.name, name)
        climbs[name] = climb_ladder(case, name, reference, python, limits, to_beat, report)
        results.save(options.output / "results.json")


def faults(case: Case, results: Results) -> list[str]:
    """Return what went wrong on a workload, as opposed to slowly."""
    climbs, reference = results.of(case.name), results.reference(case)
    found = [f"{name} failed: {climb.rungs[-1].note}" for name, climb in climbs.items() if climb.failed]
    if reference and "obppp" in climbs:
        # A quoted reference may have only eight decimals, and a converged one is not exact.
        tolerance = max(10 * EXACT, case.tolerance / 10)
        if any(rung.exact and not rung.is_within(tolerance, reference) for rung in climbs["obppp"].finished):
            found.append("obppp's exact value differs from the reference")
    return [f"{case.name}: {fault}" for fault in found]


def main() -> int:
    options = parse_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no worker outlives its limits
    options.output.mkdir(parents=True, exist_ok=True)
    raw = options.output / "results.json"
    results = Results.load(raw) if options.keep and raw.exists() else Results()
    for case in CASES.values():
        if case.name in options.only and not options.report_only:
            measure(case, results, options)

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
