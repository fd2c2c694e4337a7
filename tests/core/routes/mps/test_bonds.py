"""Error bars of matrix products."""

import numpy as np
import pytest

import everyday
from core_cases import brickwork
from mps_cases import outcome_of, prepare, translated
from obppp_plugins import OBPPPEstimator, PauliNoise
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.cuts import Budget, Cuts, Outcome
from obppp_plugins._routes.mps.bonds import read_bonds
from obppp_plugins._routes.mps.route import finer_cuts, first_cuts


@pytest.mark.parametrize("noise", [None, PauliNoise.depolarizing(0.002)])
def test_bars_cover_the_errors_and_are_not_idly_wide(noise):
    ratios = []
    for seed in range(6):
        case = brickwork(8 if noise else 12, 14, seed, scale=0.7 if noise else 1.5)
        exact = outcome_of(case, noise=noise).value
        main, *coarser = (outcome_of(case, Cuts(max_bond=bond), noise=noise) for bond in (12, 6, 3))
        std, settled = read_bonds(main, coarser, 1.0, on_states=noise is None)
        assert settled
        ratios.append(std / abs(main.value - exact))
    assert min(ratios) > 1 / 3
    assert np.median(ratios) < 10


def test_stillness_is_no_evidence():
    most_lost, same_lost = Outcome(0.0, 2.0, 0.5), Outcome(0.0, 2.0, 1e-4)
    assert not read_bonds(most_lost, [Outcome(0.0, 2.0, 0.9)], 1.0)[1]
    assert not read_bonds(same_lost, [same_lost, same_lost], 1.0)[1]
    assert not read_bonds(same_lost, [], 1.0)[1]


def test_a_long_noisy_carry_has_wide_bars_until_it_is_found():
    product, angles, control = prepare(*translated(*everyday.carry(45)), noise=PauliNoise.dephasing(0.01))
    cuts, outcomes = first_cuts(), []
    while not outcomes or not (reading := read_bonds(outcomes[0], outcomes[1:], 1.0))[1]:
        outcomes.insert(0, product.run(angles, cuts, Budget(), control)[0])
        cuts = finer_cuts(cuts, outcomes[0])
    assert abs(outcomes[-1].value) < 0.1  # the signal was lost, and the first runs agreed on that
    assert abs(outcomes[-1].value - outcomes[-2].value) < 0.01
    assert outcomes[0].value == pytest.approx(-1, abs=1e-7)  # dephasing leaves classical logic alone
    assert reading[0] < 1e-5


def test_many_steps_below_the_threshold_still_add_up():
    builder = CircuitBuilder(8)
    for _ in range(400):
        for qubit in range(7):
            builder.rotation("XX", [qubit, qubit + 1], 2e-5)
        for qubit in range(8):
            builder.rotation("Z", [qubit], 1e-7)
    product, angles, control = prepare(builder.finish(0), [Observable.from_terms([("XY", [3, 4], 1.0)])])
    (outcome,) = product.run(angles, first_cuts(), Budget(), control)
    assert outcome.value == pytest.approx(-8e-3, abs=1e-5)


def test_the_bar_covers_what_a_threshold_drops_all_along_a_uniform_chain():
    product, angles, control = prepare(*translated(*everyday.ising_chain(24, 20)))
    coarse, main, fine = (
        product.run(angles, Cuts(min_singular=least), Budget(), control)[0] for least in (2e-5, 1.2e-5, 1e-7)
    )
    assert 1e-6 < abs(main.value - fine.value) <= 3 * read_bonds(main, [coarse], 1 / 24, True, 1.2e-5)[0]


@pytest.mark.parametrize(
    ("pub", "truth"),
    [
        (lambda: everyday.ising_ring(40, 14), 0.20567007),
        (
            lambda: (
                everyday.lattice_ising(everyday.square(1, 60), 30, tilt=0)[0],
                "I" * 29 + "X" + "I" * 30,
            ),
            0.50026001,
        ),
    ],
    ids=["ring", "free fermions"],
)
def test_the_bar_covers_the_threshold_on_a_ring_and_on_free_fermions(pub, truth):
    data = OBPPPEstimator(method="mps").run([pub()], precision=1e-5).result()[0].data
    assert abs(data.evs - truth) <= 3 * data.stds <= 3e-5
