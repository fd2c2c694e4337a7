"""The matrix-product route under limits of work, memory and threads, and when LAPACK fails."""

import threading
import tracemalloc
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from core_cases import brickwork
from mps_cases import UNCUT, outcome_of, prepare
from obppp_plugins import PauliNoise
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget, Cuts
from obppp_plugins._routes.mps import meter
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._runtime.options import Options

SITES = [Observable.from_terms([("Z", [qubit], 1.0)]) for qubit in range(16)]


def test_an_svd_that_does_not_converge_is_survived(monkeypatch):
    failures = []

    def fail(*args, **keywords):
        failures.append(1)
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    case = brickwork(8, 10, scale=0.05)
    outcome = outcome_of(case)
    assert failures
    assert outcome.lost == 0
    assert outcome.value == pytest.approx(case.expected(), abs=1e-11)


@pytest.mark.parametrize("size", [1e-5, 1e-9, 1e-12])
def test_anything_above_rounding_counts_as_lost(size):
    case = brickwork(6, 4, scale=size)
    assert outcome_of(case, Cuts(min_singular=1e-3)).lost > 0
    assert outcome_of(case).lost == 0


def test_work_is_spent_as_it_goes():
    product, angles, control = prepare(brickwork(16, 20).circuit(), SITES)
    whole, cuts = Budget(), Cuts(max_bond=16)
    outcomes = product.run(angles, cuts, whole, control)
    assert sum(each.work for each in outcomes) == pytest.approx(whole.spent)
    assert 0.3 < product.price(16) / whole.spent < 3
    tenth = Budget(whole.spent / 10)
    with pytest.raises(OverBudget):
        product.run(angles, cuts, tenth, control)
    assert tenth.spent < whole.spent / 5


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.001)])
def test_memory_stays_within_the_limit(noise):
    product, angles, control = prepare(
        brickwork(16, 24).circuit(), SITES[8:9], max_memory=1_000_000, noise=noise
    )
    product.run(angles, Cuts(max_bond=2), Budget(), control)
    tracemalloc.start()
    try:
        with pytest.raises(OutOfMemory, match="max_bond"):
            product.run(angles, UNCUT, Budget(), control)
        assert 200_000 < tracemalloc.get_traced_memory()[1] <= 1_000_000
    finally:
        tracemalloc.stop()


def test_a_run_can_be_cancelled_and_tells_its_progress():
    product, angles, _ = prepare(brickwork(16, 20).circuit(), SITES)
    cancel = threading.Event()
    control = Control(Options(), cancel)
    control.progress.draw = lambda: control.progress.note and cancel.set()
    with pytest.raises(CancelledError):
        product.run(angles, UNCUT, Budget(), control)
    assert control.progress.note.startswith("bond")


def test_results_depend_on_no_count_of_threads():
    circuit, results = brickwork(16, 6).circuit(), []
    with ThreadPoolExecutor(2) as executor:
        for blas, options in (1, {"threads": 1}), (2, {"threads": 3}), (2, {"executor": executor}):
            product, angles, control = prepare(
                circuit, SITES[6:9], noise=PauliNoise.dephasing(0.01), **options
            )
            with threadpool_limits(blas):
                results.append(product.run(angles, Cuts(max_bond=32), budget := Budget(), control))
            assert budget.spent == pytest.approx(sum(each.work for each in results[-1]))
    assert results[0] == results[1] == results[2]


def test_large_products_are_shared_among_threads_without_a_trace(monkeypatch):
    monkeypatch.setattr(meter, "_SHARED_WORK", 300)
    case = brickwork(8, 8)
    alone, shared = outcome_of(case, threads=1), outcome_of(case, threads=3)
    assert alone == shared
    assert shared.value == pytest.approx(case.expected(), abs=1e-11)
