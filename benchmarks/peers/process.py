"""The parent's side of a worker process: ask it something, and end it if it passes a limit."""

import contextlib
import json
import os
import select
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[2]
POLL_SECONDS = 0.05
SET_UP_SECONDS = 600
"""For untimed work, which may include compiling every Numba kernel."""
IDLE_BYTES = 600e6
"""A process that holds more than this after a workload is ended, so that the others have the memory."""
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS", "QULACS_NUM_THREADS")


class Stopped(Exception):
    """The worker gave no answer. The attributes are those of a `Rung`."""

    def __init__(self, status: str, note: str = "", ran: float = 0.0) -> None:
        super().__init__(status, note)
        self.status, self.note, self.ran = status, note, ran


class Worker:
    """A ``peers.worker`` for one driver. It starts when it is needed, and serves one workload after another.

    The memory limit is on resident memory. One on address space would be unfair to the peers that reserve
    far more than they touch.
    """

    def __init__(self, python: str, memory_limit: float, cpu_time: bool) -> None:
        paths = [str(ROOT / "benchmarks"), str(ROOT / "examples"), os.environ.get("PYTHONPATH")]
        variables = {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
        variables |= dict.fromkeys(_THREAD_VARIABLES if cpu_time else (), "1")
        self._memory_limit, self._cpu_time = memory_limit, cpu_time
        self._command = [python, "-P", "-m", "peers.worker", "cpu" if cpu_time else "wall"]
        self._environment = os.environ | variables
        self._process: subprocess.Popen | None = None
        self._entry: tuple[str, str] | None = None
        self._version = ""

    def enter(self, case: str, contestant: str) -> str:
        """Make the process ready for a workload, unless it is; return the simulator's version."""
        if self._process is None:
            self._log = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115 (`end` closes it)
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._log}
            self._process = subprocess.Popen(self._command, text=True, env=self._environment, **pipes)
        if self._entry != (case, contestant):
            self._version = self.ask("start", case, contestant, time_limit=SET_UP_SECONDS)
            self._entry = case, contestant
        return self._version

    def leave(self) -> None:
        """Let the process wait for another workload, if it is small."""
        self._entry = None
        if self._process and psutil.Process(self._process.pid).memory_info().rss > IDLE_BYTES:
            self.end()

    def end(self) -> None:
        """End the process, whatever it is doing."""
        if self._process:
            self._process.kill()
            self._process.wait()
            for stream in (self._process.stdin, self._process.stdout, self._log):
                with contextlib.suppress(BrokenPipeError):
                    stream.close()
        self._process = self._entry = None

    def _now(self) -> float:
        return sum(psutil.Process(self._process.pid).cpu_times()[:2]) if self._cpu_time else time.monotonic()

    def ask(self, method: str, *arguments: Any, time_limit: float) -> Any:
        """Call a method of the worker's `Bench`, or end the process and raise `Stopped`."""
        try:
            return self._answer(json.dumps([method, arguments]), time_limit)
        except Stopped:
            self.end()
            raise

    def _answer(self, question: str, time_limit: float) -> Any:
        start = self._now()
        with contextlib.suppress(BrokenPipeError):
            print(question, file=self._process.stdin, flush=True)
        while not select.select([self._process.stdout], [], [], POLL_SECONDS)[0]:
            if (ran := self._now() - start) > time_limit:
                raise Stopped("time limit", ran=time_limit)
            if psutil.Process(self._process.pid).memory_info().rss > self._memory_limit:
                raise Stopped("memory limit", ran=ran)
        if answer := self._process.stdout.readline():
            return json.loads(answer)
        code = self._process.wait()
        self._log.seek(0)
        last_lines = self._log.read().strip().splitlines()[-1:]
        raise Stopped("failed", " ".join([*last_lines, f"(exit code {code})"]))
