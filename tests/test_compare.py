"""The comparison: how a ladder ends, what the table and the verdicts say, and one whole tiny run."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import compare
import publish
from peers import ladder
from peers.cases import CASES, FULL, PLOTTED, QUICK
from peers.process import Stopped
from peers.references import REFERENCES
from peers.report import render, summary
from peers.results import Climb, Results, Rung
from peers.targets import SPEEDS, Speed, faster, judge

CASE = CASES["eagle-b"]


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Return a function that runs the comparison on peers whose n-th settings take these (seconds, error)."""

    def race(unfolded_slowdown=3, ours=0.01, **ladders):
        ladders["obppp"], state = [(ours, 0)], {}

        def enter(case, name):
            state["name"] = name

        def ask(method, argument=None, *, time_limit):
            if method == "prepare":
                state["setting"] = argument
            if method != "measure":
                return []
            cutoffs = [each.get("cutoff") for each in ladder.CONTESTANTS[state["name"]].ladder(CASE)]
            seconds, error = ladders[state["name"]][cutoffs.index(state["setting"].get("cutoff"))]
            seconds *= 1 if state["setting"].get("fold", True) else unfolded_slowdown
            if seconds > time_limit:
                raise Stopped("time limit", ran=time_limit)
            return {"times": [seconds], "value": REFERENCES[CASE.name].value + error, "cold": False}

        worker = SimpleNamespace(enter=enter, ask=ask, leave=list, end=list)
        monkeypatch.setattr(compare, "Worker", lambda *_: worker)
        limits = "--short-limit", "2", "--time-limit", "10", "--output", str(tmp_path)
        monkeypatch.setattr(sys, "argv", ["", *limits, "--contestants", *ladders])
        results = Results()
        compare.Comparison(results, compare.parse_options()).run([CASE])
        return results.of(CASE.name), summary(results, [CASE]).splitlines()[-1]

    return race


def test_a_peer_is_shown_in_its_fastest_variant(run):
    climbs, row = run(monoprop=[(0.1, 1), (0.4, 1e-6), (1.6, 1e-6)], unfolded_slowdown=0.5)
    assert [rung.setting["fold"] for rung in climbs["monoprop"].rungs] == [False] * 3
    assert row.endswith("|monoprop 200 ms|20×|")


@pytest.mark.parametrize(("seconds", "slowdown"), [(4, 5), (20, 0.2)])
def test_a_variant_that_passes_the_limit_does_not_end_the_race(run, seconds, slowdown):
    assert run(monoprop=[(seconds, 0)], unfolded_slowdown=slowdown)[1].endswith("|monoprop 4 s|400×|")


def test_an_error_that_is_small_by_luck_does_not_count(run):
    assert run(ppvm=[(0.3, 1e-6), (0.6, 1), (1.2, 1e-6), (2.4, 1e-6)])[1].endswith("|ppvm 1.2 s|120×|")


def test_a_peer_stops_once_another_has_beaten_it(run):
    climbs, row = run(monoprop=[(0.5, 0)], ppvm=[(0.1, 1), (0.6, 1), (0.7, 0)])
    assert [rung.status for rung in climbs["ppvm"].rungs] == ["ok", "ok", "beaten"]
    assert row.endswith("|monoprop 500 ms|50×|")


def test_a_peer_that_falls_short_shows_its_error_and_how_long_it_really_ran(run):
    climbs, row = run(ppvm=[(0.5, 1), (4, 0.03), (32, 0)])
    assert (climbs["ppvm"].rungs[-1].status, climbs["ppvm"].rungs[-1].ran) == ("time limit", 10)
    assert row.endswith("|*ppvm ±3e-2, 10 s*||")


def test_the_closest_peer_goes_on_first_and_the_others_until_they_are_beaten(run):
    climbs, row = run(monoprop=[(1, 0.1), (9, 0)], ppvm=[(1, 0.01), (3, 0)])
    assert climbs["monoprop"].rungs[-1].status == "beaten"
    assert row.endswith("|ppvm 3 s|300×|")


def test_no_peer_is_stopped_by_our_own_time(run):
    peers = {"monoprop": [(1, 0.1), (50, 0)], "ppvm": [(1, 0.01), (3, 0)]}
    quick, slow = (run(ours=seconds, **peers)[0] for seconds in (0.001, 1))
    assert [quick[name] for name in peers] == [slow[name] for name in peers]


def measured(name, **runs):
    """Results in which a contestant ran as (seconds, value), or was stopped after some seconds."""
    results = Results()
    for contestant, run in runs.items():
        rung = (
            Rung({}, "time limit", ran=run)
            if isinstance(run, int)
            else Rung({}, times=[run[0]], value=run[1])
        )
        rung.peak_memory, rung.exact = 1, contestant == "obppp_exact"
        results.of(name)[contestant.replace("_", "-")] = Climb(10, 1e9, "", "", rungs=[rung])
    return results


def verdict(name, factor, **runs):
    """Every peer that is not named was stopped after 10 s."""
    found = faster(measured(name, **dict.fromkeys(CASES[name].peers, 10) | runs), Speed(name, factor))
    return found.met, found.measured


RIGHT = REFERENCES["hubbard-60x12"].value


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ({"monoprop": (0.59, RIGHT)}, (False, "0.59×; monoprop")),
        ({"monoprop": (1.49, RIGHT)}, (False, "1.49×; monoprop")),
        ({"monoprop": (1.5, RIGHT)}, (True, "1.5×; monoprop")),
        ({"monoprop": (4, RIGHT), "quimb": 1}, (None, "1× to 4×; monoprop")),
        ({"monoprop": (0.1, RIGHT + 1e-3)}, (None, "over 0.1×")),
        ({}, (True, "over 10×")),
        ({"obppp": (0.01, RIGHT + 2e-5)}, (False, "OBPPP fell short")),
    ],
)
def test_a_verdict_counts_every_peer_and_makes_no_allowance(runs, expected):
    assert verdict("hubbard-60x12", 1.5, **{"obppp": (1, RIGHT)} | runs) == expected


def test_a_peer_that_was_not_run_leaves_a_verdict_open():
    found = faster(measured("hubbard-60x12", obppp=(1, RIGHT), quimb=(9, RIGHT)), Speed("hubbard-60x12", 1))
    assert found.met is None and "without monoprop" in found.measured


def test_no_target_is_met_while_the_values_are_not_known_to_agree():
    ours = 0.1, 0.98
    assert verdict("tilted-6x21", 5, obppp=ours) == (None, "over 100×; the values were not compared")
    assert verdict("tilted-6x21", 5, obppp=ours, monoprop=(9, 0.97))[0] is None
    assert verdict("tilted-6x21", 5, obppp=ours, monoprop=(9, 0.9801))[0] is True
    assert verdict("qaoa-3", 5, obppp=ours, obppp_exact=ours) == (
        None,
        "over 100×; no peer confirmed the value",
    )
    assert verdict("qaoa-3", 5, obppp=ours, obppp_exact=ours, ppvm=(9, 0.98))[0] is True


def test_an_uncertain_reference_decides_nothing():
    results = measured("floquet-5", obppp=(1, 0.4), obppp_finer=(9, 0.4), quimb_network=(9, 0.4))
    assert faster(results, Speed("floquet-5", 1)).met is True
    results.of("floquet-5")["obppp-finer"].rungs[0].std = 5e-4
    assert faster(results, Speed("floquet-5", 1)).met is None


def test_a_target_on_an_exact_value_is_judged_by_the_exact_run():
    right = REFERENCES["volume-22"].value
    results = measured("volume-22", obppp=(1, right), obppp_exact=(2, right), aer_statevector=(4, right))
    assert faster(results, Speed("volume-22", 3, "aer-statevector", exact=True)).met is False


def test_nothing_is_met_without_measurements():
    assert {each.met for each in judge(Results())} == {None}


def test_every_workload_with_peers_has_a_target_on_all_of_them():
    assert {*QUICK, *PLOTTED, *REFERENCES} <= set(CASES)
    assert [speed for speed in SPEEDS if speed.rival not in (None, *CASES[speed.case].others)] == []
    assert {case.name for case in FULL if case.peers} == {speed.case for speed in SPEEDS if not speed.rival}


def test_the_page_takes_the_table_and_the_losses_but_no_verdict():
    results = measured("hubbard-60x12", obppp=(1, RIGHT), monoprop=(0.5, RIGHT))
    page = publish.filled(publish.PAGE.read_text(encoding="utf-8"), render(results, [CASES["hubbard-60x12"]]))
    assert "|hubbard-60x12|1e-5|1 s|monoprop 500 ms|0.5×|" in page
    assert "**A peer is faster:** hubbard-60x12." in page and "missed" not in page


def test_a_whole_run_and_its_resumption(tmp_path):
    command = [sys.executable, Path(ladder.__file__).parents[1] / "compare.py", "--only", "noisy-chain-5x2"]
    subprocess.run([*command, "--output", tmp_path], check=True)
    first = (tmp_path / "results.json").read_text()
    values = [climb["rungs"][0]["value"] for climb in json.loads(first)["noisy-chain-5x2"].values()]
    assert len(values) == 2 and values[0] == pytest.approx(values[1], abs=1e-12)
    assert (tmp_path / "error_against_time.png").read_bytes().startswith(b"\x89PNG")
    subprocess.run([*command, "--output", tmp_path, "--resume"], check=True)
    assert (tmp_path / "results.json").read_text() == first
