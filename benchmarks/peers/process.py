"""The parent's side of a worker process: ask it something, and end it if it passes a limit."""

import contextlib
import json
import os
import select
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Self

import psutil

ROOT = Path(__file__).resolve().parents[2]
POLL_SECONDS = 0.1
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS", "QULACS_NUM_THREADS")


class Stopped(Exception):
    """The worker gave no answer. ``status`` is that of a `Rung`."""

    def __init__(self, status: str, note: str = "") -> None:
        super().__init__(status, note)
        self.status, self.note = status, note


class Worker:
    """A running ``peers.worker``, as a context manager.

    The memory limit is on resident memory. One on address space would be unfair to the peers that reserve
    far more than they touch.
    """

    def __init__(self, python: str, case: str, contestant: str, memory_limit: float, cpu_time: bool) -> None:
        paths = [str(ROOT / "benchmarks"), str(ROOT / "examples"), os.environ.get("PYTHONPATH")]
        variables = {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
        variables |= dict.fromkeys(_THREAD_VARIABLES if cpu_time else (), "1")
        self._memory_limit, self._cpu_time = memory_limit, cpu_time
        self._command = [python, "-P", "-m", "peers.worker", case, contestant, "cpu" if cpu_time else "wall"]
        self._environment = os.environ | variables
        self._launch()

    def _launch(self) -> None:
        self._log = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115 (closed by __exit__)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._log}
        self._process = subprocess.Popen(self._command, text=True, env=self._environment, **pipes)

    def restart(self) -> None:
        """End whatever the worker is doing, and begin afresh."""
        self.__exit__()
        self._launch()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        for stream in (self._process.stdin, self._process.stdout, self._log):
            with contextlib.suppress(BrokenPipeError):
                stream.close()

    def _now(self) -> float:
        return sum(psutil.Process(self._process.pid).cpu_times()[:2]) if self._cpu_time else time.monotonic()

    def ask(self, method: str, *arguments: Any, time_limit: float) -> Any:
        """Call a method of the worker's `Bench`, or raise `Stopped`."""
        deadline = self._now() + time_limit
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps([method, arguments]), file=self._process.stdin, flush=True)
        while not select.select([self._process.stdout], [], [], POLL_SECONDS)[0]:
            if self._now() > deadline:
                raise Stopped("time limit")
            if psutil.Process(self._process.pid).memory_info().rss > self._memory_limit:
                raise Stopped("memory limit")
        if answer := self._process.stdout.readline():
            return json.loads(answer)
        code = self._process.wait()
        self._log.seek(0)
        last_lines = self._log.read().strip().splitlines()[-1:]
        raise Stopped("failed", " ".join([*last_lines, f"(exit code {code})"]))
