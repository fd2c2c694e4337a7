import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import executor_tasks
from core_cases import brickwork, random_case
from obppp_plugins import Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.observable import Observable
from obppp_plugins._runtime import control
from obppp_plugins._runtime import executor as submission
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options

LARGE_SUM = brickwork(12, 10), Truncation(max_path_weight=72)


class Watched(Executor):
    """Counts submissions, and calls `hook` with each one's number and future."""

    def __init__(self, inner, hook=lambda number, future: None):
        self.inner, self.hook, self.count = inner, hook, 0

    def submit(self, *arguments):
        future = self.inner.submit(*arguments)
        self.count += 1
        self.hook(self.count, future)
        return future


@pytest.fixture(scope="module")
def client():
    LARGE_SUM[0].run(
        truncation=Truncation(min_coefficient=1e-4)
    )  # the workers then find the kernels compiled
    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    with (
        LocalCluster(
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **settings,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["threads", "dask"])
def executor(request):
    if request.param == "dask":
        yield Watched(request.getfixturevalue("client").get_executor())
    elif request.param == "processes":
        yield Watched(request.getfixturevalue("processes"))
    else:
        with ThreadPoolExecutor(2) as pool:
            yield Watched(pool)


@pytest.mark.parametrize("cut", [None, Truncation(min_coefficient=0.02)])
def test_points_and_observables(executor, cut):
    case = random_case(5, width=5, parameters=2, cliffords=0.1)
    observables = [Observable.from_terms([term]) for term in case.terms]
    request = case.circuit(), observables, np.random.default_rng(0).normal(size=(4, 2)), *np.indices((4, 5))
    local, spread = (
        Engine(Options(truncation=cut, executor=each)).estimate(*request) for each in (None, executor)
    )
    assert executor.count >= 4
    np.testing.assert_allclose(spread.values, local.values, rtol=0, atol=1e-12)
    np.testing.assert_allclose(spread.stds, local.stds, rtol=0, atol=1e-12)


def test_parts_of_one_large_sum(executor):
    case, cut = LARGE_SUM
    assert case.run(truncation=cut, executor=executor).values == pytest.approx(
        case.run(truncation=cut).values, abs=1e-12
    )
    assert executor.count >= 16


def test_a_workers_error_arrives_as_the_local_one(executor):
    case = brickwork(40, 20)
    engine = Engine(Options(truncation=Truncation(1e-12), max_memory=5_000_000, executor=executor))
    with pytest.raises(MemoryError, match="Truncate more"):
        engine.estimate(case.circuit(), [case.observable()], np.zeros((2, 0)), np.arange(2), np.zeros(2, int))


def stop_running_tasks(executor, folder, interrupt=False):
    cancel, marks = threading.Event(), [folder / str(number) for number in range(8)]

    def stop_once_both_run():
        executor_tasks.wait_until(lambda: len(list(folder.iterdir())) == 2)
        os.kill(os.getpid(), signal.SIGINT) if interrupt else cancel.set()

    threading.Thread(target=stop_once_both_run).start()
    with pytest.raises(KeyboardInterrupt if interrupt else CancelledError):
        Control(Options(executor=executor), cancel).spread(executor_tasks.run_until_stopped, marks)
    executor_tasks.wait_until(lambda: {mark.read_text() for mark in folder.iterdir()} == {"stopped"})
    assert Control(Options(executor=executor)).spread(executor_tasks.double, [1, 2]) == [2, 4]


@pytest.mark.parametrize("interrupt", [False, True])
@pytest.mark.parametrize("executor", ["threads", "processes", "dask"], indirect=True)
def test_running_tasks_stop(executor, tmp_path, interrupt):
    stop_running_tasks(executor, tmp_path, interrupt)


def test_dask_workers_that_share_no_files_stop_too(client, tmp_path, monkeypatch):
    monkeypatch.setattr(submission, "_leased", nullcontext)
    stop_running_tasks(client.get_executor(), tmp_path)


def test_dask_runs_a_task_again_whose_lease_was_lost(client, tmp_path, monkeypatch):
    """The first task finds no lease, and hands back its items. Dask must not answer the next with that."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    kept = []  # while a future lives, Dask remembers its result

    class Cleaning(Executor):
        def submit(self, *arguments):
            assert len(kept) < 5, "The empty result keeps coming back."
            if not kept:
                next(tmp_path.glob("obppp-lease-*")).unlink()
            kept.append(client.submit(*arguments))
            return client.get_executor().submit(*arguments)

    work = partial(control._on_worker, executor_tasks.double, Options(), 1)
    assert submission.run_on(Cleaning(), work, [1], lambda _: None) == [2]
    assert len(kept) == 2


@pytest.mark.parametrize(("visible", "tasks"), [(True, 2), (False, 10)])
def test_tasks_that_cannot_be_told_are_short(monkeypatch, tmp_path, visible, tasks):
    monkeypatch.setattr(submission, "_MOST_TASKS", 2)
    monkeypatch.setattr(submission, "_UNTOLD_SECONDS", 0.0)
    if not visible:
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    with ThreadPoolExecutor(2) as pool:
        watched = Watched(pool)
        found = Control(Options(executor=watched)).spread(executor_tasks.double, range(10))
    assert (found, watched.count) == (list(range(0, 20, 2)), tasks)


def test_a_lease_that_is_cleaned_away_loses_no_result(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    gate = threading.Event()

    def clean(number, future):
        if number == 3:
            next(tmp_path.iterdir()).unlink()
            gate.set()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(gate.wait)
        assert Control(Options(executor=Watched(pool, clean))).spread(executor_tasks.double, [1, 2, 3]) == [
            2,
            4,
            6,
        ]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("pool", ["ThreadPoolExecutor", "ProcessPoolExecutor"])
def test_the_interpreter_exits_under_a_background_job(tmp_path, pool):
    script = f"import executor_tasks; executor_tasks.leave_a_job_running({pool!r}, {str(tmp_path)!r})"
    subprocess.run(
        [sys.executable, "-c", script], cwd=Path(executor_tasks.__file__).parent, check=True, timeout=120
    )
    assert [mark.read_text() for mark in tmp_path.iterdir()] == ["stopped"] * 2


def test_a_pools_workers_share_the_default_memory(processes, monkeypatch):
    monkeypatch.setattr(control, "default_memory", lambda: 1000)
    needs = [100, 800, 500]
    assert Control(Options(executor=processes)).spread(executor_tasks.memory_for, needs) == [500, 1000, 500]
    chosen = Options(executor=processes, max_memory=900)
    assert Control(chosen).spread(executor_tasks.memory_for, needs) == [900] * 3
    with pytest.raises(MemoryError, match="1001 bytes"):
        Control(Options(executor=processes)).spread(executor_tasks.memory_for, [1, 1001])


def test_a_worker_dies_in_mid_run(client):
    case, cut = LARGE_SUM
    victim, futures = min(client.run(os.getpid).values()), []

    def kill_once_work_is_under_way(number, future):
        futures.append(future)
        if number == 16:
            futures[0].result()
            os.kill(victim, signal.SIGKILL)

    result = case.run(truncation=cut, executor=Watched(client.get_executor(), kill_once_work_is_under_way))
    assert len(futures) >= 16
    assert result.values == pytest.approx(case.run(truncation=cut).values, abs=1e-12)
