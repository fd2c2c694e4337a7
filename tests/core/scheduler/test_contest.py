"""The policy, on toy routes whose costs and errors are known."""

import logging
import math
from dataclasses import dataclass, field

import pytest

from core_cases import Case, brickwork
from obppp_plugins import Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._routes import registry
from obppp_plugins._routes.route import NOT_EXACT, Declined, Evidence, Forecast, Reading
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler import policy

ONE_Z = Case(1, [], [("Z", [0], 2.0), ("I", [0], 1.0)])
TRUTH = 0.25


@dataclass
class Toy:
    """A route and its one attempt. Each rung is (work, error); an error of 0 is exact."""

    method: str
    rungs: list
    promise: float | None = None
    certain: bool = False
    cuts: frozenset = frozenset()
    taken: list = field(default_factory=list)

    @property
    def name(self):
        return self.method

    def offer(self, task):
        return [self]

    def forecast(self, aims):
        if not all(aims.values()) and self.rungs[-1][1]:
            return NOT_EXACT
        if not (left := self.rungs[len(self.taken) :]):
            return Declined("it has no finer rung")
        work = sum(work for work, _ in left) if left[-1][1] <= min(aims.values()) else math.inf
        return Forecast("run", left[0][0], self.promise or work, len(aims), 1e6, self.certain)

    def advance(self, aims, work):
        self.taken.append(self.rungs[len(self.taken)])
        return self.taken[-1][0]

    def readings(self):
        if not self.taken:
            return {}
        error = self.taken[-1][1]
        evidence = Evidence.PROVED if error else Evidence.EXACT
        return {0: Reading(TRUTH + error / 2, error, 9 * error, evidence, self.method)}


def run(monkeypatch, routes, precision=0.0, **options):
    monkeypatch.setattr(registry, "ROUTES", routes)
    return ONE_Z.run(precision, **options)


def test_a_route_is_one_line_in_the_registry(monkeypatch):
    routes = [*registry.ROUTES, Toy("toy", [(1.0, 0.0)], certain=True)]
    result = run(monkeypatch, routes, method="toy")
    assert (result.values, result.method, result.evidence) == (2 * TRUTH + 1, "toy", "exact")
    with pytest.raises(ValueError, match=' or "toy", not '):
        Engine(Options(method="other"))


@pytest.mark.parametrize(
    ("exact_work", "precision", "truncation", "winner"),
    [
        (0.9 * policy.EXACT_WORK, 0.0, None, "exact"),
        (1.1 * policy.EXACT_WORK, 0.0, None, "rough"),
        (1e3 * policy.EXACT_WORK, 0.0, Truncation(), "exact"),
        (0.9 * policy.QUICK_WORK, 1e-3, None, "exact"),
        (1.1 * policy.QUICK_WORK, 1e-3, None, "rough"),
    ],
)
def test_an_exact_value_goes_first_within_its_allowance(
    monkeypatch, exact_work, precision, truncation, winner
):
    routes = [Toy("exact", [(exact_work, 0.0)], certain=True), Toy("rough", [(1e5, 1e-6)])]
    assert run(monkeypatch, routes, precision, truncation=truncation).method == winner


def test_a_long_exact_run_wins_unless_another_is_much_sooner(monkeypatch):
    long = 2 * policy.EXACT_WORK
    routes = [Toy("exact", [(long, 0.0)], certain=True), Toy("rough", [(0.8 * long, 1e-6)])]
    assert run(monkeypatch, routes).exact


def test_an_attempt_far_below_its_price_shows_it_by_its_share(monkeypatch):
    sure, bargain = Toy("sure", [(1e9, 0.0)], certain=True), Toy("bargain", [(1e6, 0.0)], promise=1e30)
    assert run(monkeypatch, [sure, bargain]).method == "bargain" and not sure.taken


def test_the_rivals_get_no_more_than_their_share(monkeypatch):
    rival = Toy("rival", [(1e6 * 2**k, 0.1) for k in range(20)])
    assert run(monkeypatch, [rival, Toy("leader", [(1e9, 1e-4)])], 1e-3).method == "leader"
    assert 0.4 < sum(work for work, _ in rival.taken) / (policy.RIVAL_SHARE * 1e9) <= 1


def test_a_false_promise_is_not_followed_for_ever(monkeypatch):
    liar = Toy("liar", [(1e9, 0.1)] * 1000, promise=1e9)
    assert run(monkeypatch, [liar, Toy("slow", [(5e9, 1e-4)])], 1e-3).method == "slow"
    assert sum(work for work, _ in liar.taken) <= 1.2 * policy.LONG_WORK


def test_an_aim_out_of_reach_gets_the_narrowest_bar_within_the_budget(monkeypatch):
    wide, narrow = ([(1e6 * 2**k, error / (1 + k)) for k in range(40)] for error in (0.3, 0.01))
    routes = [Toy("wide", wide), Toy("narrow", narrow), Toy("exact", [(1e11, 0.0)], certain=True)]
    result = run(monkeypatch, routes)
    spent = [sum(work for work, _ in each.taken) for each in routes]
    assert result.method == "narrow" and 5 * spent[0] < spent[1] and sum(spent) <= 1.2 * policy.SHORT_WORK
    assert "Truncation()" in result.warning


def test_with_no_value_the_error_gives_each_reason(monkeypatch):
    class Refusing(Toy):
        def offer(self, task):
            return Declined("it takes only qutrits")

    class TooLarge(Toy):
        def advance(self, aims, work):
            raise MemoryError("its array does not fit")

    with pytest.raises(MemoryError, match=r"(?s)large: its array does not fit.*picky: it takes only qutrits"):
        run(monkeypatch, [Refusing("picky", []), TooLarge("large", [(1.0, 0.0)])])


def test_the_log_has_each_step_with_the_value_so_far(monkeypatch, caplog):
    with caplog.at_level(logging.INFO, "obppp"):
        run(monkeypatch, [Toy("toy", [(1e6, 0.1), (1e7, 1e-4)])], 1e-3)
    assert caplog.messages == [
        "toy: run (it may meet the aim), 3 ms; now 1.6 ± 0.2",
        "toy: run (it may meet the aim), 30 ms; now 1.5001 ± 0.0002",
    ]


def test_explain_runs_nothing_and_names_costs_and_reasons(monkeypatch):
    routes = [Toy("exact", [(1e10, 0.0)], certain=True), Toy("rough", [(1e8, 1e-6)]), Toy("poor", [(1e9, 1)])]
    monkeypatch.setattr(registry, "ROUTES", routes)
    text = str(Engine(Options()).explain(ONE_Z.circuit(), [ONE_Z.observable()], ONE_Z.point))
    assert text.splitlines()[0] == "First goes rough: run (it may meet the aim)."
    assert "exact: 30 s, 1 MB" in text and "rough: perhaps 300 ms" in text and "poor: out of reach" in text
    assert not any(each.taken for each in routes)


def test_explain_covers_every_route_and_only_plans():
    case = brickwork(60, 40, scale=0.6)
    explanation = Engine(Options()).explain(case.circuit(), [case.observable()], case.point, 1e-4)
    assert {each.attempt.split(",")[0] for each in explanation.prospects} == {
        r.method for r in registry.ROUTES
    }
    assert all(step.forecast.planning for step in explanation.steps)
    assert "dense: declines, since it needs an array of 2^" in str(explanation)
