"""Stopping the planning of a wide cone in the middle of a kernel."""

import signal
import threading
from concurrent.futures import CancelledError

import pytest
from numba import types

from core_cases import brickwork
from obppp_plugins import Truncation
from obppp_plugins._kernels.jit import KERNELS
from obppp_plugins._planner import costs
from obppp_plugins._planner.interruption import interruptibly, no_check


def spin(started, stop):
    """Stands for a kernel that ends only when it is told to."""
    started()
    while not stop[0]:
        pass


def test_ctrl_c_stops_a_long_kernel():
    def ctrl_c():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        interruptibly(spin, costs.INTERRUPTED_LIMBS, no_check, ctrl_c)
    assert set(threading.enumerate()) <= threads


def test_the_check_stops_a_long_kernel():
    started = threading.Event()

    def check():
        if started.is_set():
            raise CancelledError

    with pytest.raises(CancelledError):
        interruptibly(spin, costs.INTERRUPTED_LIMBS, check, started.set)


def test_a_kernels_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        interruptibly(lambda stop: 1 // int(stop[0]), costs.INTERRUPTED_LIMBS, no_check)


def test_values_are_the_same_on_a_thread_and_no_kernel_returns_an_array(monkeypatch):
    case = brickwork(6, 4)
    case.terms = [(letter, [qubit], 1.0) for letter in "XYZ" for qubit in range(6)]
    monkeypatch.setattr(costs, "INTERRUPTED_LIMBS", 0)
    for options in {"method": "paths"}, {"truncation": Truncation(max_weight=6)}:
        assert case.run(**options).values == pytest.approx(case.expected(), abs=1e-12)
    planning = [kernel for kernel in KERNELS if "._planner." in kernel.__module__]
    assert planning and all(kernel.signatures for kernel in planning)
    for result in (each.return_type for kernel in planning for each in kernel.nopython_signatures):
        parts = result if isinstance(result, types.BaseTuple) else [result]
        assert all(isinstance(part, types.Number | types.NoneType) for part in parts)
