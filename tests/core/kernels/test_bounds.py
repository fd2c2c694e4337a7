"""Under NUMBA_BOUNDSCHECK=1, the intrinsics' raw loads and stores raise instead of leaving their arrays."""

import numba
import numpy as np
import pytest

from obppp_plugins._kernels.intrinsics import peek, poke, scale_where, xor_masked


@pytest.fixture(autouse=True)
def checked(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)


@pytest.mark.parametrize(
    ("access", "array", "last"),
    [
        (lambda array, at: peek(array, at), np.zeros((2, 3), np.int64), 5),
        (lambda array, at: poke(array, at, 1), np.zeros(7, np.int32), 6),
        (lambda array, at: scale_where(array, at, 1, 2.0), np.zeros(70), 6),
        # The source covers the target, so that only a check against the right array can fail.
        (lambda array, at: xor_masked(array[64:130], at, array, 0, 1), np.zeros(256, np.int64), 2),
    ],
)
def test_an_access_may_reach_the_ends_and_no_further(access, array, last):
    compiled = numba.njit(access)
    for offset in (0, last):
        compiled(array, offset)
    for offset in (-1, last + 1):
        with pytest.raises(IndexError, match="a raw load or store is out of bounds"):
            compiled(array, offset)
