"""The default memory and threads, on mock control groups and under real limits of the process."""

import os
import sys

import psutil
import pytest

from obppp_plugins._runtime import machine
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options

MB = 1 << 20


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Return a function that lays out control groups, on a machine of 64 cores."""
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in ("_memory", "_quota"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)

    def write(files):
        for name, text in {"self": "0::/pod/job\n5:memory:/old\n4:cpu,cpuacct:/x", **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({"pod/memory.max": 100 * MB, "pod/memory.stat": f"anon 5\ninactive_file {10 * MB}"}, 40),
        ({"pod/memory.max": 100 * MB, "pod/memory.high": 90 * MB}, 20),
        ({"pod/memory.high": "max", "pod/job/memory.high": 18 * MB}, 8),
        ({"memory/old/memory.limit_in_bytes": 90 * MB, "memory/old/memory.usage_in_bytes": 10 * MB}, 80),
    ],
)
def test_memory_follows_the_tightest_control_group(groups, files, free):
    groups(
        {"pod/job/memory.max": "max", "pod/job/memory.current": 10 * MB, "pod/memory.current": 70 * MB}
        | files
    )
    assert Control(Options()).memory == 0.75 * free * MB


@pytest.mark.parametrize(
    ("files", "threads"),
    [
        ({"pod/job/cpu.max": "max 100000"}, 64),
        ({"pod/job/cpu.max": "800000 100000", "pod/cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "10000 100000"}, 1),
        ({"cpu.max": "99900000 100000"}, 64),
        ({"cpu/x/cpu.cfs_quota_us": 200000, "cpu/x/cpu.cfs_period_us": 50000}, 4),
        ({"cpu/x/cpu.cfs_quota_us": -1, "cpu/x/cpu.cfs_period_us": 50000}, 64),
    ],
)
def test_threads_follow_the_cpu_quota(groups, files, threads):
    groups(files)
    assert Control(Options()).threads == threads


def test_without_control_groups_the_machine_decides(groups):
    assert Control(Options()).threads == 64
    assert MB < Control(Options()).memory < psutil.virtual_memory().total


def test_workers_of_an_unknown_executor_share_by_core(groups):
    groups({"pod/memory.max": 256 * MB, "pod/memory.current": 0})
    assert machine.worker_memory() == 3 * MB


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
@pytest.mark.parametrize(("resource", "size"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_memory_follows_ulimit(groups, resource, size):
    process, resource = psutil.Process(), getattr(psutil, resource)
    before = process.rlimit(resource)
    process.rlimit(resource, (getattr(process.memory_info(), size) + 400 * MB, before[1]))
    try:
        assert Control(Options()).memory == pytest.approx(300 * MB, rel=0.2)
    finally:
        process.rlimit(resource, before)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_threads_follow_the_affinity():
    cores = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(cores)})
        assert Control(Options()).threads == 1
    finally:
        os.sched_setaffinity(0, cores)
