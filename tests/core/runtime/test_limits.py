"""Memory, cancellation, the cache, threads, forks and progress."""

import io
import multiprocessing
import os
import pickle
import signal
import threading
import tracemalloc
from concurrent.futures import CancelledError, ThreadPoolExecutor
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest

from core_cases import Case, brickwork, random_case
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._routes.paths import chunks
from obppp_plugins._runtime import progress
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options

ZERO = np.zeros((), int)


def run_on(engine, case, cancel=None):
    return engine.estimate(case.circuit(), [case.observable()], case.point[None], ZERO, ZERO, cancel=cancel)


def traced_peak(work):
    brickwork(12, 12).run(truncation=Truncation(min_coefficient=1e-4))  # loads the kernels
    brickwork(3, 3).run(method="paths")
    brickwork(12, 12).run(truncation=Truncation(max_path_weight=40))
    tracemalloc.start()
    try:
        with patch.object(chunks, "_MAPPED_SUM_BYTES", np.inf):  # mapped pages would not be traced
            return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("threads", [1, 2])
def test_a_hopeless_circuit_ends_with_a_warned_estimate_within_max_memory(threads):
    result, peak = traced_peak(lambda: brickwork(40, 40).run(max_memory=12_000_000, threads=threads))
    assert not result.exact and "too costly" in result.warning and result.stds > 0
    assert peak < 1.25 * 12_000_000


@pytest.mark.parametrize(
    "cut",
    [
        Truncation(),
        Truncation(0),
        Truncation(min_coefficient=1e-12),
        Truncation(max_weight=30),
        Truncation(max_terms=10**9),
    ],
)
def test_a_truncation_that_does_not_fit_is_a_clear_error(cut):
    def work():
        with pytest.raises(MemoryError, match=r"do not fit in 12,000,000 bytes\. Truncate more"):
            brickwork(40, 20).run(truncation=cut, max_memory=12_000_000)

    assert traced_peak(work)[1] < 1.25 * 12_000_000


def test_the_dense_route_refuses_what_does_not_fit():
    with pytest.raises(MemoryError, match=r"needs an array of 2\^21 floats"):
        brickwork(20, 30).run(method="dense", max_memory=1_000_000)


def test_a_cone_too_large_to_plan_is_refused():
    strides = [
        [("turn", "XX", [q, q * stride % 30_011], 0.3) for q in range(1, 30_011)] for stride in (7, 101)
    ]
    case = Case(30_011, strides, [("Z" * 30_000, range(30_000), 1.0)])  # no strip, so it cannot be swept
    with pytest.raises(MemoryError, match=r"Planning a light cone of 30,0.. qubits"):
        case.run(max_memory=100_000_000, method="paths")


def test_nested_work_never_exceeds_the_threads():
    control, running, seen, lock = Control(Options(threads=3)), set(), [], threading.Lock()

    def leaf(item):
        with lock:
            running.add(threading.get_ident())
            seen.append(len(running))
        np.linalg.norm(np.ones(100_000))
        with lock:
            running.remove(threading.get_ident())
        return item

    assert control.map(lambda count: sum(control.map(leaf, range(count))), [1, 2, 40, 3]) == [0, 1, 780, 3]
    assert max(seen) <= 3


@pytest.mark.parametrize("how", ["event", "interrupt"])
def test_stopping_leaves_the_engine_usable(monkeypatch, how):
    engine, cancel = (
        Engine(Options(truncation=Truncation(min_coefficient=1e-9), threads=2)),
        threading.Event(),
    )
    draws = iter(range(10**9))

    def stop_midway(_):
        if next(draws) == 200:
            cancel.set() if how == "event" else os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(progress.Progress, "draw", stop_midway)
    with pytest.raises(CancelledError if how == "event" else KeyboardInterrupt):
        run_on(engine, brickwork(40, 20), cancel)
    assert not [thread for thread in threading.enumerate() if thread.name == "obppp"]
    case = random_case(0)
    assert run_on(engine, case).values == pytest.approx(case.expected(), abs=1e-7)


def test_results_do_not_depend_on_earlier_runs():
    cases = [random_case(seed % 3, parameters=2) for seed in range(9)]
    for shift, case in enumerate(cases):
        case.point += shift
    engine = Engine(Options(noise=PauliNoise.depolarizing(0.01)))
    for case in cases:
        assert vars(run_on(engine, case)) == vars(run_on(Engine(engine.options), case))
    assert vars(run_on(pickle.loads(pickle.dumps(engine)), cases[0])) == vars(run_on(engine, cases[0]))


def test_a_plan_serves_other_constant_angles(monkeypatch):
    engine, first, second = Engine(Options()), brickwork(4, 3, seed=1), brickwork(4, 3, seed=2)
    run_on(engine, first)
    monkeypatch.setattr("obppp_plugins._routes.problem.plan_groups", None)
    assert run_on(engine, second).values == pytest.approx(second.expected(), abs=1e-12)


def test_the_cache_is_bounded_and_drops_the_least_recently_used():
    cache, computed = Cache(), []
    for key in [1, 2, 1, 3, 1, 2, 99, 99]:
        cache.get(key, lambda key=key: computed.append(key) or SimpleNamespace(nbytes=40 + key), 100)
        assert cache.nbytes <= 100
    assert computed == [1, 2, 3, 2, 99, 99]


def test_calls_from_several_threads():
    engine, cases = Engine(Options()), [random_case(seed % 5, width=5) for seed in range(40)]
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda case: run_on(engine, case).values, cases))
    np.testing.assert_allclose(values, [case.expected() for case in cases], rtol=0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_can_use_threads():
    engine, case = Engine(Options(truncation=Truncation(1e-300), threads=2)), brickwork(10, 11)
    expected, context = float(run_on(engine, case).values), multiprocessing.get_context("fork")
    queue = context.SimpleQueue()
    child = context.Process(target=lambda: queue.put(float(run_on(engine, case).values)), daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == 0 and queue.get() == expected


@pytest.mark.parametrize(
    ("wanted", "terminal", "delay", "shown"),
    [
        (None, True, 0, True),
        (None, True, 1e9, False),
        (None, False, 0, False),
        (False, True, 0, False),
        (True, False, 1e9, True),
    ],
)
def test_progress_bar(monkeypatch, wanted, terminal, delay, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", delay)
    random_case(0).run(progress=wanted)
    assert ("OBPPP" in stream.getvalue()) == shown
