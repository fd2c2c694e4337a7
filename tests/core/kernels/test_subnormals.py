"""Values stay right after a library has made the processor flush subnormal numbers to zero, as qsim can."""

import ctypes
import platform
import sys

import pytest

import everyday
from core_cases import random_case
from obppp_plugins import OBPPPEstimator, Truncation

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine(), platform.libc_ver()[0]) != ("linux", "x86_64", "glibc"),
    reason="it sets the flags through glibc's fenv_t",
)


@pytest.fixture
def flushing():
    libm, before, after = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)(), (ctypes.c_uint32 * 8)()
    libm.fegetenv(before)
    after[:] = [*before[:7], before[7] | 0x8040]  # the last word is MXCSR
    libm.fesetenv(after)
    assert not sys.float_info.min / 2
    yield
    libm.fesetenv(before)


@pytest.mark.parametrize("method", ["paths", "dense", "mps"])
@pytest.mark.parametrize("seed", range(3))
def test_each_route_stays_exact(flushing, method, seed):
    case = random_case(seed, 5, 8, channels=0.2, cliffords=0.3, parameters=2)
    assert case.run(method=method, truncation=Truncation()).values == pytest.approx(
        case.expected(), abs=1e-10
    )
    assert case.compile(method=method)(case.point) == pytest.approx(case.expected(), abs=1e-10)


def test_closed_directions_lose_their_terms(flushing):
    [result] = OBPPPEstimator().run([everyday.qaoa(100, 3, 2)]).result()
    assert result.data.evs == pytest.approx(-0.4522331150195, abs=1e-12)
