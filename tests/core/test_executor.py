import os
import signal
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

from core_cases import brickwork, random_case
from obppp_plugins import Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.observable import Observable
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


@pytest.fixture(params=["threads", "dask"])
def executor(request):
    if request.param == "dask":
        yield Watched(request.getfixturevalue("client").get_executor())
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
    np.testing.assert_allclose(spread.values, local.values, atol=1e-12)
    np.testing.assert_allclose(spread.stds, local.stds, atol=1e-12)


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
