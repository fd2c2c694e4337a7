"""Truncations, their bounds and estimates, and automatic refinement."""

import re
from dataclasses import replace

import numpy as np
import pytest

from core_cases import Case, brickwork, random_case
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._runtime.options import Options
from obppp_plugins._scheduler import policy

CUTS = [
    Truncation(min_coefficient=0.02),
    Truncation(max_weight=3),
    Truncation(max_path_weight=40),
    Truncation(max_terms=40),
    Truncation(min_coefficient=0.005, max_weight=4, max_path_weight=50, max_terms=60),
]


@pytest.mark.parametrize("cut", CUTS, ids=str)
def test_the_bound_holds_and_the_estimate_covers(cut):
    covered = []
    for seed in range(24):
        case = brickwork(6, 6, seed, scale=0.8) if seed % 2 else random_case(seed, 6, 22, 0.05, cliffords=0.2)
        noise = PauliNoise(0.004, 0.001, 0.002) if seed % 3 else None
        result = case.run(noise=noise, truncation=cut)
        error = abs(result.values - case.run(noise=noise, method="dense").values)
        assert error <= result.error_bounds + 1e-13 and result.stds <= result.error_bounds
        # A sum is cut after each step: a rotation can double it, and a two-qubit channel gives 16 terms.
        assert result.peak_terms <= (cut.max_terms or np.inf) * (2 if seed % 2 else 16)
        assert result.warning is None
        covered += [] if result.exact else [error <= 3 * result.stds + 1e-13]
    assert len(covered) >= 12 and np.mean(covered) >= 0.9


def test_the_cutoff_drops_exactly_what_is_below_it():
    layers = [[("parameter", "X", [0], index)] for index in range(2)]  # constant angles would be merged
    case = Case(1, layers, [("Z", [0], 1.0)], np.array([0.2, 0.2]))
    assert case.run(truncation=Truncation(min_coefficient=0.19)).values == pytest.approx(np.cos(0.4))
    result = case.run(truncation=Truncation(min_coefficient=0.2))
    assert result.values == pytest.approx(np.cos(0.2) ** 2)
    assert result.error_bounds == pytest.approx(np.sin(0.2)) and not result.exact


@pytest.mark.parametrize("scale", [1e-200, -3.0, 1e200])
def test_scaling_the_observable_scales_everything(scale):
    case, cut = brickwork(6, 6), Truncation(min_coefficient=0.01)
    plain, scaled = case.run(truncation=cut), replace(case, terms=[("Z", [3], scale)]).run(truncation=cut)
    np.testing.assert_allclose(
        [scaled.values / scale, scaled.stds / abs(scale)], [plain.values, plain.stds], rtol=1e-12
    )


def test_many_terms_are_held_near_their_limit():
    case = brickwork(12, 12, scale=0.5)
    result = case.run(truncation=Truncation(max_terms=20_000))
    assert 20_000 < result.peak_terms <= 40_000 < case.run(method="paths").peak_terms
    assert abs(result.values - case.run().values) < min(3 * result.stds, 0.01)


def test_the_value_does_not_depend_on_the_threads():
    one, four = (brickwork(16, 14).run(truncation=Truncation(2e-4), threads=threads) for threads in (1, 4))
    assert one.peak_terms > 50_000 and vars(one) == vars(four)


@pytest.mark.parametrize("precision", [1e-2, 1e-3])
def test_precision_refines_until_it_is_reached(precision):
    case = brickwork(18, 20, scale=0.25)
    result = case.run(precision, method="paths")
    assert not result.exact and result.warning is None and result.stds <= precision
    assert abs(result.values - case.run().values) < 3 * precision


def test_a_cheap_value_is_exact_whatever_the_precision():
    assert brickwork(8, 8).run(0.1).exact


@pytest.mark.parametrize(
    ("precision", "message"), [(0.0, "too costly.*For more accuracy"), (1e-6, "did not converge")]
)
def test_the_budget_ends_with_a_warning_and_repeats(monkeypatch, precision, message):
    monkeypatch.setattr(policy, "SHORT_WORK", 2e7)
    monkeypatch.setattr(policy, "LONG_WORK", 2e7)
    case = brickwork(18, 24, scale=1.0)
    first, second = (case.run(precision, method="paths", threads=threads) for threads in (1, 2))
    assert vars(first) == vars(second) and not first.exact
    assert abs(first.values - case.run().values) < 3 * first.stds
    assert re.search(message, first.warning)


def test_a_given_truncation_that_misses_the_precision_is_obeyed_and_warns():
    case, cut = brickwork(6, 6), Truncation(min_coefficient=0.1)
    result = case.run(1e-9, truncation=cut)
    assert result.values == case.run(truncation=cut).values and "did not converge" in result.warning


def test_special_angles_are_exact_although_the_price_is_hopeless():
    case = brickwork(40, 40)
    case.layers = [
        [("parameter", label, qubits, 0) for _, label, qubits, _ in layer] for layer in case.layers
    ]
    result = replace(case, point=np.zeros(1)).run()
    assert result.exact and result.values == 1


@pytest.mark.parametrize("cut", [None, *CUTS[:4]], ids=str)
def test_convergence_report(tmp_path, cut):
    case = brickwork(6, 6, scale=0.8)
    case.terms = [("Z", [3], -2.0), ("I", [0], 5.0)]
    report = Engine(Options(truncation=cut)).convergence(case.circuit(), case.observable(), case.point)
    assert (
        len(report.values) >= 3
        and (np.abs(report.values - case.expected()) <= report.error_bounds + 1e-12).all()
    )
    assert report.values[-1] == pytest.approx(case.run(truncation=cut).values, abs=1e-12)
    again = case.run(truncation=Truncation(**{report.cut: report.settings[1]}))
    assert (again.values, again.peak_terms) == pytest.approx((report.values[1], report.peak_terms[1]))
    assert len(str(report).splitlines()) == 1 + len(report.values)
    report.plot(tmp_path / "report.png")
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
