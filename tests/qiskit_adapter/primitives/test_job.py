"""The job's life cycle."""

import _thread
import os
import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
import pytest
from qiskit.circuit import library as lib
from qiskit.providers import JobStatus

from obppp_plugins import TruncationWarning
from obppp_plugins._engine.estimates import Estimates
from obppp_qiskit import OBPPPEstimator
from obppp_qiskit._primitives.job import EstimatorJob
from qiskit_adapter.oracles import holding

PUBS = [(holding(lib.RYGate(0.3)), "Z")]
PATIENCE = 60


class Endless:
    """Work that ends only when it is cancelled."""

    def __init__(self):
        self.started, self.stopped = threading.Event(), threading.Event()

    def __call__(self, cancel):
        self.started.set()
        if cancel.wait(PATIENCE):
            self.stopped.set()
        raise CancelledError


def _usable():
    return OBPPPEstimator().run(PUBS).result()[0].data.evs == pytest.approx(np.cos(0.3))


def test_finished_job():
    job = OBPPPEstimator().run(PUBS)
    assert job.result() is job.result()
    assert job.cancel() is False
    assert job.status() is JobStatus.DONE and job.done() and job.in_final_state()
    assert not job.running() and not job.cancelled()
    copy = pickle.loads(pickle.dumps(job))
    assert copy.job_id() == job.job_id() and copy.result()[0].data.evs == job.result()[0].data.evs


def test_cancel_stops_running_and_queued_jobs():
    work, never = Endless(), Endless()
    running, queued = EstimatorJob(work), EstimatorJob(never)
    assert work.started.wait(PATIENCE)
    assert running.running() and queued.status() is JobStatus.QUEUED
    assert _usable()  # a job that somebody waits for does not queue behind the others
    assert queued.cancel() and running.cancel() and work.stopped.wait(PATIENCE)
    for job in (running, queued):
        assert job.cancelled() and job.in_final_state() and not job.done()
        with pytest.raises(CancelledError, match="was cancelled"):
            job.result()
    assert _usable() and not never.started.is_set()


def test_ctrl_c_cancels_a_job_in_the_background():
    work = Endless()
    job = EstimatorJob(work)
    assert work.started.wait(PATIENCE)
    wait = job._stopped.wait

    def interrupted_wait(timeout):
        if threading.current_thread() is threading.main_thread() and work.started.is_set():
            _thread.interrupt_main()
        return wait(timeout)

    job._stopped.wait = interrupted_wait
    with pytest.raises(KeyboardInterrupt):
        job.result()
    assert job.cancelled() and work.stopped.wait(PATIENCE) and _usable()


def test_ctrl_c_cancels_a_job_that_result_runs_itself():
    def interrupted(cancel):
        raise KeyboardInterrupt

    ahead = EstimatorJob(Endless())  # keeps the background thread away from the next job
    job = EstimatorJob(interrupted)
    with pytest.raises(KeyboardInterrupt):
        job.result()
    assert job.cancelled() and ahead.cancel() and _usable()


def test_error_and_warning_reach_the_caller():
    job = EstimatorJob(lambda cancel: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        job.result()
    assert job.status() is JobStatus.ERROR
    estimates = Estimates(*[np.zeros(1)] * 4, 1, "paths", "too deep")
    job = EstimatorJob(lambda cancel: ("result", [estimates, estimates]))
    with pytest.warns(TruncationWarning, match="too deep") as caught:
        assert job.result() == job.result() == "result"
    assert [each.filename for each in caught] == [__file__]


def test_one_estimator_serves_many_threads():
    estimator, angles = OBPPPEstimator(), np.linspace(0, 3, 24)
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda angle: estimator.run([(holding(lib.RYGate(angle)), "Z")]).result(), angles)
        np.testing.assert_allclose([each[0].data.evs for each in results], np.cos(angles), rtol=0, atol=1e-12)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_child_can_run_new_and_inherited_jobs():
    assert _usable()
    work = Endless()
    blocker, inherited = EstimatorJob(work), OBPPPEstimator().run(PUBS)
    assert work.started.wait(PATIENCE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # forking with a live thread is the point
        child = os.fork()
    if not child:
        passed = False
        try:
            watchdog = threading.Timer(PATIENCE, os._exit, [2])
            watchdog.start()
            passed = _usable() and inherited.result()[0].data.evs == pytest.approx(np.cos(0.3))
        finally:
            os._exit(0 if passed else 1)
    blocker.cancel()
    assert os.waitpid(child, 0)[1] == 0


def test_abandoned_job_does_not_block_exit():
    code = """
import threading
from concurrent.futures import ThreadPoolExecutor
from obppp_qiskit._primitives.job import EstimatorJob

started = threading.Event()

def work(cancel):
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(cancel.wait)
        started.set()
        future.result()

EstimatorJob(work)
started.wait()
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=PATIENCE)
