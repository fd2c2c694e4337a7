"""The process in which one driver runs workloads: ``python -m peers.worker CLOCK``.

It answers each line of JSON on its input, which names a method of `Bench` and its arguments, with one
line of JSON. The parent process enforces the limits.
"""

import contextlib
import gc
import json
import os
import resource
import sys
import time
from functools import lru_cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import psutil

from peers.cases import CASES
from peers.problem import Problem
from peers.settings import CONTESTANTS, Setting


@lru_cache(1)
def _problem(case: str) -> Problem:
    return CASES[case].build()


class Bench:
    """A workload and the simulator that runs it."""

    def __init__(self, clock: str) -> None:
        self._clock = time.process_time if clock == "cpu" else time.perf_counter
        self._driver = self._problem = self._run = None
        self._baseline: int | None = None

    def start(self, case: str, name: str) -> str:
        """Build a workload, warm the simulator up if it is new, and return its version."""
        contestant, self._run, self._baseline = CONTESTANTS[name], None, None
        if self._driver is None:
            self._driver = import_module(f"peers.drivers.{contestant.driver}")
            getattr(self._driver, "warm_up", list)()
        self._problem = _problem(case)
        try:
            return metadata.version(contestant.package)
        except metadata.PackageNotFoundError:
            return "from source"

    def prepare(self, setting: Setting) -> None:
        """Do the untimed set-up, after letting go of the last one. A compiled graph counts as memory used."""
        self._run = None
        if self._problem.gradient:
            self._note_baseline()
        self._run = self._driver.prepare(self._problem, **setting)
        self._note_baseline()

    def measure(self) -> dict[str, Any]:
        """Run once, and return the fields of a `Rung`."""
        _reset_peak_memory()
        start = self._clock()
        outcome = self._run()
        seconds = self._clock() - start
        peak = _peak_memory()
        return {
            "times": [seconds],
            "value": float(outcome.value),
            "terms": None if outcome.terms is None else int(outcome.terms),
            "exact": bool(outcome.exact),
            "gradient": outcome.gradient,
            "method": outcome.method,
            "std": outcome.std,
            "cold": outcome.cold,
            "peak_memory": peak,
            "memory_rise": max(0, peak - self._baseline),
        }

    def repeat(self, count: int) -> list[float]:
        """Return the times of more runs."""
        times = []
        for _ in range(count):
            start = self._clock()
            self._run()
            times.append(self._clock() - start)
        return times

    def _note_baseline(self) -> None:
        """Keep the first size only: later ones include whatever the allocator held on to."""
        gc.collect()
        if self._baseline is None:
            self._baseline = psutil.Process().memory_info().rss


def _reset_peak_memory() -> None:
    """Only Linux can forget a peak. Elsewhere it covers the process's whole life."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _peak_memory() -> int:
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    # Some peers print from native code, so the answers get a descriptor of their own.
    with os.fdopen(os.dup(1), "w") as answers:
        os.dup2(2, 1)
        if sys.argv[-1] == "cpu" and hasattr(os, "sched_setaffinity"):
            cores = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, [cores[os.getpid() % len(cores)]])
        bench = Bench(*sys.argv[1:])
        for line in sys.stdin:
            method, arguments = json.loads(line)
            print(json.dumps(getattr(bench, method)(*arguments)), file=answers, flush=True)


if __name__ == "__main__":
    main()
