"""The limit on BLAS threads, beside the user's own limits, other threads and forks."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from threadpoolctl import threadpool_limits

from obppp_plugins._runtime import blas
from obppp_plugins._runtime.blas import one_blas_thread


def counts():
    """Those of the libraries that can have several threads; some are built for one."""
    libraries = blas._libraries()
    return {each.num_threads for each in libraries if getattr(each, "threading_layer", "") != "disabled"}


@pytest.fixture
def three_threads():
    """The user's own limit, held by the main thread."""
    if not counts():
        pytest.skip("threadpoolctl does not know this BLAS")
    with threadpool_limits(3, "blas"):
        yield
        assert counts() == {3}


@contextmanager
def job():
    """Another thread is inside the limit meanwhile, and outlives it. Yields the counts that it sees."""
    limit = one_blas_thread()
    with ThreadPoolExecutor(1) as thread:
        thread.submit(limit.__enter__).result()
        try:
            yield lambda: thread.submit(counts).result()
        finally:
            thread.submit(limit.__exit__, None, None, None).result()


@pytest.mark.usefixtures("three_threads")
class TestUnderAUsersLimit:
    def test_a_job_is_limited_after_a_call_on_the_main_thread(self):
        with one_blas_thread():
            assert counts() == {1}
        with job() as seen:
            assert seen() == {1}

    def test_the_last_to_leave_restores_the_count(self):
        first = job()
        first.__enter__()
        with job() as seen:
            first.__exit__(None, None, None)
            with one_blas_thread(), one_blas_thread():
                pass
            assert seen() == {1}

    def test_any_thread_can_set_a_limit_afterwards(self):
        def limited():
            with threadpool_limits(2, "blas"):
                return counts()

        with one_blas_thread():
            pass
        with ThreadPoolExecutor(1) as thread:
            assert thread.submit(limited).result() == {2}

    def test_a_limit_that_ends_during_a_job_does_not_come_back(self):
        running = job()
        with threadpool_limits(2, "blas"):
            running.__enter__()
        running.__exit__(None, None, None)

    @pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
    @pytest.mark.filterwarnings("ignore:.*fork")
    @pytest.mark.parametrize("inside", [False, True])
    def test_a_forked_child_gets_its_threads_back(self, inside):
        limit = one_blas_thread()
        with job():
            if inside:
                limit.__enter__()
            child, seen = os.fork(), []
            try:
                if inside:
                    limit.__exit__(None, None, None)
                seen.append(counts())
                with one_blas_thread():
                    seen.append(counts())
                seen.append(counts())
            finally:
                if not child:
                    os._exit(seen != [{3}, {1}, {3}])
        assert os.waitpid(child, 0)[1] == 0


def test_a_count_for_each_thread_is_limited_and_restored_on_each(monkeypatch):
    class PerThread(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    libraries = [PerThread()]
    monkeypatch.setattr(blas, "_libraries", lambda: libraries)
    with job() as seen:
        assert (seen(), counts()) == ({1}, {4})
        with one_blas_thread():
            assert counts() == {1}
        assert (seen(), counts()) == ({1}, {4})
