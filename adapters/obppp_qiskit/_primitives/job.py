"""The estimator's job, and the queue that runs jobs in the background.

Jobs run one after another, since each may use every core and all of `max_memory`. A job whose result
somebody asks for does not wait in line.
"""

from __future__ import annotations

import atexit
import math
import os
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from datetime import datetime
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus
from qiskit.providers.jobstatus import JOB_FINAL_STATES

from obppp_plugins._engine.estimates import Estimates, warn_if_needed

Work = Callable[[threading.Event], tuple[PrimitiveResult, list[Estimates]]]

_POLL_SECONDS = 0.1  # an endless wait would not see Ctrl-C on Windows
_GRACE_SECONDS = 0.001  # a `result` that follows at once does the work itself, with its caches warm
_EXIT_SECONDS = 2.0


class StatusName(str):
    """A status as Runtime gives it, such as "DONE", which also equals Qiskit's `JobStatus` of that name."""

    __hash__ = str.__hash__

    @property
    def name(self) -> str:
        """The name of the `JobStatus`."""
        return str(self)

    def __eq__(self, other: object) -> bool:
        return self.name == (other.name if isinstance(other, (JobStatus, StatusName)) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other


class EstimatorJob(BasePrimitiveJob):
    """A submitted `OBPPPEstimator.run`, with the usual members of a Runtime job.

    Attributes:
        creation_date: when it was submitted.
        tags: `options.environment.job_tags`.
    """

    primitive_id = "estimator"
    session_id = None
    creation_date: datetime | None = None
    tags: Sequence[str] = ()

    _backend: Any = None
    _status: JobStatus
    _lock: threading.Lock
    _cancel: threading.Event

    def __init__(self, work: Work, backend: Any = None, tags: Sequence[str] = ()) -> None:
        super().__init__(str(uuid.uuid4()))
        self._backend, self.tags, self.creation_date = backend, list(tags), datetime.now().astimezone()
        self._work: Work | None = work
        self._result: PrimitiveResult | None = None
        self._error: BaseException | None = None
        self._unreported: list[Estimates] = []
        self._reset(JobStatus.QUEUED)
        _queue.submit(self)

    def wait_for_final_state(self, timeout: float | None = None) -> None:
        """Wait until the job has finished, failed or been cancelled. Ctrl-C cancels the job.

        Raises:
            TimeoutError: after `timeout` seconds. The job goes on.
        """
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        try:
            if self._claim():
                if timeout is None:
                    self._execute()
                else:
                    _start_thread(self._execute)
            while not self.in_final_state():
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeoutError(f"The job {self.job_id()} has not finished after {timeout} seconds.")
                self._stopped.wait(min(left, _POLL_SECONDS))
        except KeyboardInterrupt:
            self.cancel()
            raise

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Wait for the result, as `wait_for_final_state` does.

        Raises:
            concurrent.futures.CancelledError: if the job was cancelled.
        """
        self.wait_for_final_state(timeout)
        if self.cancelled():
            raise CancelledError(f"The job {self.job_id()} was cancelled.")
        if self._error is not None:
            raise self._error
        unreported, self._unreported = self._unreported, []
        for estimates in {each.warning: each for each in unreported}.values():
            warn_if_needed(estimates)
        return self._result

    def cancel(self) -> bool:
        """Stop the work, and return whether the job is cancelled; a finished job stays as it is."""
        with self._lock:
            if not self.in_final_state():
                if self._status is JobStatus.QUEUED:
                    self._finish()
                self._status = JobStatus.CANCELLED
                self._cancel.set()
        return self.cancelled()

    def status(self) -> JobStatus | StatusName:
        """Return the job's status; for an estimator with a backend, one that equals Runtime's string too."""
        return self._status if self._backend is None else StatusName(self._status.name)

    def backend(self) -> Any:
        """Return the estimator's backend, if it has one."""
        return self._backend

    def usage(self, *args: Any, **kwargs: Any) -> float:
        """Return the seconds spent on a quantum processor: none."""
        return 0.0

    def metrics(self) -> dict[str, Any]:
        """Return the time of submission and the usage, as Runtime's local mode does."""
        created = self.creation_date and self.creation_date.isoformat()
        return {"timestamps": {"created": created}, "usage": {"qpu_charge_time_seconds": 0, "seconds": 0}}

    def errored(self) -> bool:
        """Return whether the job has failed."""
        return self._status is JobStatus.ERROR

    def error_message(self) -> str | None:
        """Return why the job failed, if it did."""
        return None if self._error is None else str(self._error)

    def done(self) -> bool:
        """Return whether the job has finished without an error."""
        return self._status is JobStatus.DONE

    def running(self) -> bool:
        """Return whether the job is running."""
        return self._status is JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Return whether the job was cancelled."""
        return self._status is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Return whether the job has finished, failed or been cancelled."""
        return self._status in JOB_FINAL_STATES

    def __getstate__(self) -> dict[str, Any]:
        return {"_result": self.result(), "_job_id": self.job_id(), "metadata": self.metadata}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["_job_id"], **state["metadata"])
        self._result, self._work, self._error, self._unreported = state["_result"], None, None, []
        self._reset(JobStatus.DONE)

    def _reset(self, status: JobStatus) -> None:
        self._status = status
        self._owner = threading.current_thread()
        self._lock = threading.Lock()
        self._cancel = threading.Event()
        self._stopped = threading.Event()  # set once no thread works for the job any more

    def _claim(self) -> bool:
        """Return whether the caller is the one to execute the job."""
        with self._lock:
            claimed = self._status is JobStatus.QUEUED
            if claimed:
                self._status = JobStatus.RUNNING
        return claimed

    def _execute(self) -> None:
        assert self._work is not None
        try:
            self._result, self._unreported = self._work(self._cancel)
        except KeyboardInterrupt:
            self.cancel()
            raise
        except BaseException as error:  # raised again by `result`, in the user's thread
            self._error = None if self._cancel.is_set() else error
        finally:
            with self._lock:
                if self.running():
                    self._status = JobStatus.DONE if self._error is None else JobStatus.ERROR
                self._finish()

    def _finish(self) -> None:
        self._work = None
        _queue.unfinished.discard(self)
        self._stopped.set()


class _Queue:
    """Runs jobs in order, on a thread that lives only while there are some."""

    def __init__(self) -> None:
        self.unfinished: set[EstimatorJob] = set()
        self.restart()

    def restart(self) -> None:
        """Forget the threads, as a forked child must. Its unfinished jobs run when `result` is called."""
        self._lock, self._has_thread = threading.Lock(), False
        self._waiting: deque[EstimatorJob] = deque()
        for job in self.unfinished:
            job._reset(job._status if job.in_final_state() else JobStatus.QUEUED)
        self.unfinished = set()

    def submit(self, job: EstimatorJob) -> None:
        try:
            with self._lock:
                self.unfinished.add(job)
                self._waiting.append(job)
                if not self._has_thread:
                    _start_thread(self._drain)
                    self._has_thread = True
        except BaseException:  # Ctrl-C before the caller has the job
            job.cancel()
            raise

    def shut_down(self) -> None:
        """Cancel the jobs that no thread will be left to ask for."""
        main = threading.main_thread()
        jobs = [
            job
            for job in self.unfinished.copy()
            if job._owner is main or job._owner.daemon or not job._owner.is_alive()
        ]
        for job in jobs:
            job.cancel()
        for job in jobs:
            job._stopped.wait(_EXIT_SECONDS)

    def _drain(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._has_thread = False
                    return
                job = self._waiting.popleft()
            if not job._stopped.wait(_GRACE_SECONDS) and job._claim():
                job._execute()
            while not job._stopped.wait(_POLL_SECONDS):  # `result` may have started it on another thread
                pass


def _start_thread(target: Callable[[], None]) -> None:
    threading.Thread(target=target, name="obppp-job", daemon=True).start()


_queue = _Queue()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_queue.restart)
# Thread pools are joined before `atexit` handlers run, so only the earlier hook can stop their work.
getattr(threading, "_register_atexit", atexit.register)(_queue.shut_down)
