"""The comparison's harness: how a ladder ends, what the main table says, and one whole tiny run."""

import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

from peers import ladder
from peers.cases import CASES, PLOTTED, QUICK
from peers.process import Stopped
from peers.report import render
from peers.results import Results
from peers.targets import SPEEDS, time_to_beat

CASE = CASES["eagle-b"]


@pytest.fixture
def climb(monkeypatch):
    """Return a function that enters a contestant whose n-th setting takes these (seconds, error)."""
    results = Results()

    def enter(name, *runs, unfolded_slowdown=3):
        settings = [setting.get("cutoff") for setting in ladder.CONTESTANTS[name].ladder(CASE)]
        prepared = {}

        def ask(method, argument=None, *, time_limit):
            if method == "prepare":
                prepared.update(argument)
            if method != "measure":
                return [] if method == "repeat" else "1.0"
            seconds, error = runs[settings.index(prepared.get("cutoff"))]
            seconds *= 1 if prepared.get("fold", True) else unfolded_slowdown
            if seconds > time_limit:
                raise Stopped("time limit")
            return {
                "times": [seconds],
                "value": CASE.reference.value + error,
                "peak_memory": 1,
                "cold": False,
            }

        monkeypatch.setattr(ladder, "Worker", lambda *_: nullcontext(SimpleNamespace(ask=ask, restart=list)))
        to_beat = None if name == "obppp" else time_to_beat(results, CASE.name, name)
        found = ladder.climb_ladder(CASE, name, CASE.reference, "", ladder.Limits(10, 1e9), to_beat, print)
        results.of(CASE.name)[name] = found
        return found, render(results, [CASE]).splitlines()[4]

    enter("obppp", (0.01, 0))
    return enter


def test_a_peer_is_shown_in_its_fastest_variant(climb):
    found, row = climb("monoprop", (0.1, 1), (0.4, 1e-6), (1.6, 1e-6), unfolded_slowdown=0.5)
    assert [rung.setting["fold"] for rung in found.rungs] == [False] * 3
    assert row.endswith("| monoprop, 200 ms | 20× |")


@pytest.mark.parametrize(("seconds", "slowdown"), [(4, 5), (20, 0.2)])
def test_a_variant_that_passes_the_limit_does_not_end_the_race(climb, seconds, slowdown):
    _, row = climb("monoprop", (seconds, 0), unfolded_slowdown=slowdown)
    assert row.endswith("| monoprop, 4 s | 400× |")


def test_an_error_that_is_small_by_luck_does_not_count(climb):
    _, row = climb("ppvm", (0.3, 1e-6), (0.6, 1), (1.2, 1e-6), (2.4, 1e-6))
    assert row.endswith("| ppvm, 1.2 s | 120× |")


def test_a_peer_stops_once_another_has_beaten_it(climb):
    climb("monoprop", (0.5, 0))
    found, row = climb("ppvm", (0.1, 1), (0.6, 1), (0.7, 0))
    assert [rung.status for rung in found.rungs] == ["ok", "ok", "beaten"]
    assert row.endswith("| monoprop, 500 ms | 50× |")


def test_there_is_no_ratio_where_no_peer_finishes(climb):
    found, row = climb("ppvm", (0.5, 1), (4, 1), (32, 0))
    assert found.rungs[-1].status == "skipped"
    assert row.endswith("| none finished in 10 s |  |")


def test_every_name_is_a_workload_that_its_rivals_run():
    assert {*QUICK, *PLOTTED} <= set(CASES)
    assert [speed for speed in SPEEDS if not set(speed.rivals) <= set(CASES[speed.case].others)] == []


def test_a_whole_run_and_its_resumption(tmp_path):
    command = [sys.executable, Path(ladder.__file__).parents[1] / "compare.py", "--only", "noisy-chain-5x2"]
    subprocess.run([*command, "--output", tmp_path], check=True)
    first = (tmp_path / "results.json").read_text()
    values = [climb["rungs"][0]["value"] for climb in json.loads(first)["noisy-chain-5x2"].values()]
    assert len(values) == 2 and values[0] == pytest.approx(values[1], abs=1e-12)
    assert (tmp_path / "error_against_time.png").read_bytes().startswith(b"\x89PNG")
    subprocess.run([*command, "--output", tmp_path, "--resume"], check=True)
    assert (tmp_path / "results.json").read_text() == first
