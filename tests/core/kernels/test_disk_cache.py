"""No state of the kernel cache changes a value or raises. Each `load` stands for a new process."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numba
import pytest

from obppp_plugins._kernels import disk_cache, jit
from obppp_plugins._kernels.fingerprint import fingerprint
from obppp_plugins._runtime import progress

SOURCE = """
import math
from numba import types
from numba.extending import overload
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._kernels.llvm import INT64, instruction

FACTOR = 2

@instruction(types.int64)
def shifted(builder, number):
    return builder.add(number, INT64(10))

def offset(number): ...

@overload(offset)
def _offset(number):
    return lambda number: number + 100

@helper
def scaled(number):
    return FACTOR * number

@kernel
def damp(number, noise):
    "The docstring."
    value = offset(shifted(scaled(number)))
    return value if noise is None else value * noise
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "KERNELS", [])
    yield tmp_path / "obppp"
    sys.modules.pop("tiny", None)


def load(source=SOURCE):
    module = sys.modules["tiny"] = ModuleType("tiny")
    exec(source, vars(module))
    return module.damp


def hits_of_a_run():
    """Check both signatures' values, and return how many came from the disk."""
    damp = load()
    assert (damp(1, None), damp(1, 0.5)) == (112, 56)
    return sum(damp.stats.cache_hits.values())


def swap(first, second):
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "survivors"),
    [
        pytest.param(lambda first, second: None, 2, id="intact"),
        pytest.param(swap, 0, id="crossed"),
        pytest.param(lambda first, _: first.write_bytes(b""), 1, id="empty"),
        pytest.param(lambda first, _: first.write_bytes(first.read_bytes()[:-100]), 1, id="truncated"),
        pytest.param(lambda first, _: flip_a_bit(first), 1, id="flipped"),
    ],
)
def test_damaged_files_are_compiled_again(folder, damage, survivors):
    assert hits_of_a_run() == 0
    damage(*folder.iterdir())
    assert hits_of_a_run() == survivors
    assert hits_of_a_run() == 2


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("FACTOR = 2", "FACTOR = 3", 113),
        ("FACTOR * number", "FACTOR - number", 111),
        ("INT64(10)", "INT64(20)", 122),
        ("number + 100", "number + 200", 212),
        ("return value if", "return -value if", -112),
    ],
)
def test_code_of_an_older_version_is_not_used(old, new, value):
    assert load()(1, None) == 112
    assert load(SOURCE.replace(old, new))(1, None) == value


def test_words_that_reach_no_machine_code_change_no_key():
    assert fingerprint(load()) == fingerprint(
        load("\n# A comment\n" + SOURCE.replace("The doc", "Another doc"))
    )


def test_the_order_of_a_named_tuples_fields_is_part_of_the_key():
    def key(*fields):
        pair = NamedTuple("Pair", [(field, int) for field in fields])
        return load()._cache.paths((numba.typeof(pair(1, 2)),))

    assert key("low", "high") == key("low", "high") != key("high", "low")


@pytest.mark.parametrize("setting", ["BOUNDSCHECK", "LOOP_VECTORIZE"])
def test_numbas_settings_are_part_of_the_key(monkeypatch, setting):
    before = load()._cache.paths((numba.int64,))
    monkeypatch.setattr(numba.config, setting, int(not getattr(numba.config, setting)))
    assert load()._cache.paths((numba.int64,)) != before


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def write_a_part(path, content, write=Path.write_bytes):
        write(path, content[:1000])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_a_part)
    assert hits_of_a_run() == 0
    assert not list(folder.iterdir())


def test_a_read_only_cache_is_read(monkeypatch):
    hits_of_a_run()
    for name in ("mkdir", "replace", "open"):  # file modes would not stop root
        monkeypatch.setattr(os, name, lambda *_: (_ for _ in ()).throw(OSError(errno.EROFS, "Read-only")))
    assert hits_of_a_run() == 2
    assert load()(1, 2) == 224


def test_the_next_folder_serves_if_one_cannot_be_written(folder, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(disk_cache, "cache_folders", lambda: [tmp_path / "file" / "below", folder])
    assert [hits_of_a_run(), hits_of_a_run()] == [0, 2]


def test_a_clone_and_an_installed_copy_share_their_kernels(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(disk_cache, "user_cache_dir", lambda *_: tmp_path / "user")
    hits = []
    for copy in ("clone", "installed"):
        monkeypatch.setattr(disk_cache, "__file__", str(tmp_path / copy / "disk_cache.py"))
        hits.append(hits_of_a_run())
    assert hits == [0, 2]
    # Compiling ahead also leaves them with the installation, for its other users.
    damp = load()
    damp(1, None)
    assert len(damp._cache.share(*damp.signatures)) == 2
    assert len(list((tmp_path / "installed" / "__pycache__").iterdir())) == 1


@pytest.mark.parametrize(
    "name",
    [
        "numba.core.compiler.CompileResult._rebuild",
        "numba.core.compiler.CompileResult._reduce",
        "numba.core.codegen.CPUCodegen.magic_tuple",
        "numba.core.codegen.CodeLibrary.has_dynamic_globals",
    ],
)
def test_a_private_name_that_fails_only_costs_the_cache(monkeypatch, name):
    monkeypatch.delattr(name)
    assert [hits_of_a_run(), hits_of_a_run()] == [0, 0]


def test_kernels_compile_plainly_if_private_names_cannot_be_imported(tmp_path):
    (tmp_path / "tiny.py").write_text(SOURCE)
    script = """
import sys, numba.core.ccallback
from numba.core import caching, codegen
del caching.NullCache, codegen.JITCodeLibrary
import tiny, obppp_plugins.__main__ as ahead
assert tiny.damp(1, 0.5) == 56
assert not {"obppp_plugins._kernels.pipeline", "obppp_plugins._kernels.disk_cache"} & set(sys.modules)
ahead._steps = list
assert ahead.main() == 1
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "cannot be kept with Numba" in result.stderr


def test_processes_that_compile_at_once(folder, tmp_path):
    """Each takes the signatures in its own order, so that their symbols get the same numbers."""
    (tmp_path / "tiny.py").write_text(SOURCE)
    calls = ["assert tiny.damp(1, None) == 112", "assert tiny.damp(1, 0.5) == 56"]
    scripts = ["; ".join(["import tiny", *order]) for order in (calls, calls[::-1])]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    children = [
        subprocess.Popen([sys.executable, "-c", each], cwd=tmp_path, env=environment) for each in scripts
    ]
    assert [child.wait() for child in children] == [0, 0]
    assert len(list(folder.iterdir())) == hits_of_a_run() == 2


def test_closures_of_one_name_are_refused():
    with pytest.raises(TypeError, match="needs a __qualname__ of its own"):
        jit.helper(lambda: 1)


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_and_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    for _ in range(2):  # the second process finds everything compiled
        progress._announced.clear()
        hits_of_a_run()
    assert stream.getvalue().count("OBPPP is compiling") == terminal
