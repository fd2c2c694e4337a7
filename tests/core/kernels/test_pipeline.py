"""Our shorter way through Numba's compiler, against the interpreter."""

import gc
import logging
import sys
from types import ModuleType

import numba
import numpy as np
import pytest

from obppp_plugins._kernels import jit, pipeline

SOURCE = """
from obppp_plugins._kernels.jit import helper, kernel

@helper
def corner(cube, k):
    return cube[k, -1, k - 2]

@kernel
def mix(cube, strided, reals, low, high):
    total, step = 0, -2 if low < 0 else 3
    for index in range(low, high):
        total += corner(cube, index)
        reals[index] += index
        for inner in range(index):
            strided[inner, -1] += inner
    for index in range(high, low, step):
        cube[0, 0, index % 3] = 2.5 * total
    for index, value in enumerate(range(2, high)):
        total += index * value
    either = range(high) if low else range(high, 0, -1)
    for index in either:
        total += index + cube[1][0, 1]
    return total
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "KERNELS", [])

    def loaded(source=SOURCE):
        monkeypatch.setitem(sys.modules, "mixing", module := ModuleType("mixing"))
        exec(source, vars(module))
        return module.mix

    return loaded


def outcome(function, low, high):
    arrays = np.arange(60, dtype=np.int32).reshape(4, 3, 5), np.ones((6, 4), int)[:, ::2], np.zeros(5, "f4")
    return function(*arrays, low, high), [each.tolist() for each in arrays]


def assert_as_interpreted(load):
    interpreted, compiled = load(SOURCE.replace("@", "# ")), load()
    for bounds in (0, 4), (-3, 2), (2, 2), (3, 1), (-2, -1):
        assert outcome(compiled, *bounds) == outcome(interpreted, *bounds)
    assert gc.isenabled() and "get_call_type" not in vars(numba.types.Function)


def test_indexing_and_loops_mean_what_they_do_in_python(load, caplog):
    with caplog.at_level(logging.DEBUG, "obppp"):
        assert_as_interpreted(load)
    assert "plain way" not in caplog.text


def test_a_failure_falls_back_to_the_plain_compiler(load, caplog, monkeypatch):
    monkeypatch.delattr(pipeline.ShortLowering, "_fields")
    with caplog.at_level(logging.DEBUG, "obppp"):
        assert_as_interpreted(load)
    assert "Compiling mix in the plain way" in caplog.text
