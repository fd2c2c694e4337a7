"""Each way to draw outcomes, on random circuits, against dense density matrices."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from core_cases import Case, brickwork, random_case, random_channel, random_label
from goodness_of_fit import assert_fits, integers, p_value
from obppp_plugins._ir.bits import Bit
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options
from obppp_plugins._sampling.blocks import fused, narrowed
from obppp_plugins._sampling.experiment import Experiment
from obppp_plugins._sampling.matrix_product import Line, MatrixProduct
from obppp_plugins._sampling.order import by_front
from obppp_plugins._sampling.stabilizer import Stabilizer, is_clifford
from obppp_plugins._sampling.state_vector import StateVector
from obppp_plugins._sampling.trajectories import Trajectories

RESET = [np.diag([1, 0]), np.array([[0, 1], [0, 0]])]


def experiment_of(case, measured):
    bits = [Bit(frozenset([(frozenset([qubit]), 1.0)])) for qubit in measured]
    return Experiment.of(case.circuit(), bits, case.point)


def distribution(case, measured):
    rho = case.initial_density()
    for operation in [each for layer in case.layers for each in layer]:
        rho = sum(k @ rho @ k.conj().T for k in case.kraus_operators(operation, case.point))
    seen = integers(np.arange(len(rho))[:, None] >> np.array(measured) & 1)
    return np.bincount(seen, rho.diagonal().real, 2 ** len(measured))


def trajectories(experiment, control):
    operations, count = narrowed(experiment)
    return Trajectories(fused(by_front(operations, count, 1, control.check), control.check), count)


def matrix_product(experiment, control):
    return MatrixProduct(Line(experiment, np.inf, control), 64, np.inf)


def drawn(make, experiment, shots, seed=0, **options):
    control, rng = Control(Options(**{"threads": 1} | options)), np.random.default_rng(seed)
    source = make(experiment, control)
    outcomes = source.sample(shots, rng, control)
    assert source.lost == 0
    return integers(experiment.bits(outcomes, rng))


def check(make, case, seed, shots):
    measured = np.random.default_rng(seed).permutation(case.width)[: case.width - seed % 3].tolist()
    assert_fits(drawn(make, experiment_of(case, measured), shots, seed), distribution(case, measured))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("make", [trajectories, StateVector, matrix_product])
def test_unitary_circuits(make, seed):
    case = random_case(seed, width=6, depth=7, parameters=2)
    case.layers.insert(3, [("turn", random_label(np.random.default_rng(seed), 5), [4, 0, 5, 2, 1], 0.8)])
    check(make, case, seed, 20_000)


@pytest.mark.parametrize("seed", range(24))
def test_trajectories_under_any_channels(seed):
    check(trajectories, random_case(seed, width=5, depth=7, channels=0.3), seed, 40_000)


@pytest.mark.parametrize("seed", range(6))
def test_a_matrix_product_under_any_channels(seed):
    case, rng = random_case(seed, width=5, depth=6), np.random.default_rng(seed)
    for place, qubits in [(2, [3, 0]), (4, [seed % 5]), (5, [2, 1])]:
        case.layers.insert(place, [random_channel(rng, qubits)])
    check(matrix_product, case, seed, 40_000)


@pytest.mark.parametrize("make", [trajectories, matrix_product])
def test_wide_operations_among_channels(make):
    case, rng = brickwork(5, 3), np.random.default_rng(1)
    case.layers.insert(3, [("pauli", {"IIIII": 0.5, "XYIZX": 0.3, "ZZYXI": 0.2}, [3, 1, 0, 4, 2])])
    case.layers.insert(5, [("turn", "YXZZY", [2, 4, 0, 1, 3], 0.9), random_channel(rng, [4, 0, 2])])
    check(make, case, 0, 40_000)


@pytest.mark.parametrize("seed", range(8))
def test_stim_under_pauli_errors_and_resets(seed):
    case, rng = random_case(seed, width=5, depth=6, cliffords=1.0), np.random.default_rng(seed)
    for place in (1, 3, 5):
        errors = {random_label(rng, 4): 0.2, "XIZI": 0.1, "IIII": 0.7}
        case.layers.insert(
            place, [("pauli", errors, rng.permutation(5)[:4].tolist()), ("kraus", RESET, [place - 1])]
        )
    assert is_clifford(experiment_of(case, range(5)))
    check(lambda experiment, _: Stabilizer(experiment), case, seed, 20_000)


def test_the_fit_tells_a_damping_from_its_pauli_twirl():
    def case(channel):
        return Case(1, [[("turn", "Y", [0], 1.0)], [channel], [("turn", "Y", [0], 0.4)]], [])

    damped = case(("kraus", [np.diag([1, 0.9**0.5]), np.array([[0, 0.1**0.5], [0, 0]])], [0]))
    twirled = case(("pauli", {"I": 0.9493, "X": 0.025, "Y": 0.025, "Z": 0.0007}, [0]))
    outcomes = drawn(trajectories, experiment_of(damped, [0]), 40_000)
    assert (
        p_value(outcomes, distribution(twirled, [0]))
        < 1e-9
        < 1e-4
        < p_value(outcomes, distribution(damped, [0]))
    )


def test_trajectories_do_not_depend_on_threads_executors_or_memory():
    experiment = experiment_of(random_case(3, width=11, depth=14, channels=0.1), range(11))
    alone = drawn(trajectories, experiment, 600)
    assert len(set(alone)) > 100
    with ThreadPoolExecutor(2) as pool:
        for options in [{"threads": 2}, {"executor": pool}, {"max_memory": 70_000}]:
            assert (drawn(trajectories, experiment, 600, **options) == alone).all()


def test_a_shallow_circuit_keeps_few_qubits_alive_however_they_are_numbered():
    case, spread = brickwork(300, 4), np.random.default_rng(0).permutation(300).tolist()
    bits = [Bit(frozenset([(frozenset([qubit]), 1.0)])) for qubit in range(300)]
    experiment = Experiment.of(case.circuit(spread), bits, case.point)
    assert trajectories(experiment, Control(Options())).width <= 8
