"""`python -m obppp_plugins`. That it reaches every signature in use is checked by .ci/run."""

import subprocess
import sys

from obppp_plugins import __main__ as ahead
from obppp_plugins._kernels import disk_cache


def test_it_compiles_every_kernel_that_the_package_defines():
    script = """
import importlib, pkgutil, obppp_plugins.__main__ as ahead
assert ahead.main() == 0
for module in pkgutil.walk_packages(importlib.import_module("obppp_plugins").__path__, "obppp_plugins."):
    importlib.import_module(module.name)
print([kernel.__name__ for kernel in ahead.KERNELS if not kernel.signatures])
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    ).stdout
    *_, summary, uncompiled = printed.splitlines()
    assert "kernels are ready in" in summary
    assert uncompiled == "[]"


def test_it_fails_if_nothing_can_be_kept(monkeypatch, tmp_path, capsys):
    ahead._packed_tapes()
    monkeypatch.setattr(sys, "argv", ["obppp_plugins"])
    monkeypatch.setattr(ahead, "_steps", list)
    monkeypatch.setattr(disk_cache, "cache_folders", lambda: [tmp_path / "absent"])
    assert ahead.main() == 1
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().err
