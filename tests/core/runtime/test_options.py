import math

import numpy as np
import pytest

from core_cases import Case, estimate
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import kraus_channel, pauli_channel
from obppp_plugins._ir.observable import Observable
from obppp_plugins._ir.states import SparseState
from obppp_plugins._runtime.options import Options, check_precision

NOISE = PauliNoise.depolarizing(0.1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PauliNoise(-0.1, 0, 0), "px = -0.1 is not a probability"),
        (lambda: PauliNoise(0, math.nan, 0), "py = nan"),
        (lambda: PauliNoise(0.5, 0.4, 0.3), "may sum to at most 1"),
        (lambda: PauliNoise("0.1", 0, 0), "must be a real number"),
        (lambda: PauliNoise.depolarizing(2), "between 0 and 4/3"),
        (lambda: Truncation(min_coefficient=-1), "between 0 and 1"),
        (lambda: Truncation(min_coefficient=math.nan), "between 0 and 1"),
        (lambda: Truncation(max_weight=2.5), "max_weight = 2.5 must be a whole number"),
        (lambda: Truncation(max_path_weight=-1), "at least 0"),
        (lambda: Truncation(max_terms=0), "at least 1"),
        (lambda: Truncation(max_terms=math.inf), "whole number"),
        (lambda: Truncation(max_terms=True), "whole number"),
        (lambda: Truncation.from_error(PauliNoise(0, 0, 0), epsilon=0.1, delta=0.1), "without noise"),
        (lambda: Truncation.from_error(PauliNoise(1, 0, 0), epsilon=0.1, delta=0.1), "does not cover"),
        (lambda: Truncation.from_error(NOISE, epsilon=0, delta=0.1), "epsilon = 0"),
        (lambda: Truncation.from_error(NOISE, epsilon=0.1, delta=2), "delta = 2"),
        (lambda: Engine(Options(method="fast")), '"auto", "paths", "dense", "mps", "network" or "sector"'),
        (lambda: Engine(Options(method="dense", truncation=Truncation(0.1))), "cannot obey a truncation"),
        (lambda: Options(truncation=1e-3), r"write Truncation\(min_coefficient"),
        (lambda: Options(threads=0), "threads = 0"),
        (lambda: Options(max_memory="2GB"), "max_memory must be a whole number"),
        (lambda: Options(executor=object()), "get_executor"),
        (lambda: check_precision(-1), "non-negative"),
        (lambda: pauli_channel({"I": 0.5, "X": 0.4}), "sum to 1"),
        (lambda: kraus_channel([np.diag([1, 0.5])]), "not trace preserving"),
        (lambda: SparseState.from_amplitudes({0: 1, 1: 1}, 1), "normalise"),
        (lambda: SparseState.from_amplitudes({4: 1}, 2), "does not fit 2 qubits"),
        (lambda: SparseState.from_density({(0, 0): 1, (0, 1): 0.1}, 1), "not Hermitian"),
        (lambda: SparseState.from_density({(0, 0): 1.5, (1, 1): -0.5}, 1), "negative eigenvalue"),
        (lambda: Case(1, [[("turn", "X", [0], math.nan)]], []).circuit(), r"qubits \[0\] has a NaN"),
        (lambda: Case(1, [[("parameter", "X", [0], 0)]], [], np.array([math.inf])).run(), "NaN, infinite"),
        (lambda: Observable.from_terms([("Z", [0], math.nan)]), "coefficient nan"),
    ],
)
def test_bad_input_names_its_fault(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_whole_floats_and_numpy_numbers_are_accepted():
    assert Truncation(max_terms=1e6, max_weight=np.int64(3)) == Truncation(max_terms=1_000_000, max_weight=3)
    assert Options(max_memory=2.5e9).max_memory == 2_500_000_000


@pytest.mark.parametrize(
    ("noise", "decay"),
    [(NOISE, 0.1), (PauliNoise(0.01, 0.02, 0), 0.02), (PauliNoise.dephasing(0.03), 0.06)],
)
def test_from_error_follows_the_theorem(noise, decay):
    cut = Truncation.from_error(noise, epsilon=0.01, delta=0.04, norm=3)
    assert cut == Truncation(max_path_weight=math.ceil(math.log(3 / (0.01 * 0.2)) / decay))


def test_an_expression_that_leaves_the_reals_is_refused():
    builder = CircuitBuilder(1, 1)
    builder.layer = 0
    builder.rotation("X", [0], builder.angles.apply("log", builder.angles.parameter(0)))
    with pytest.raises(ValueError, match="not real at the parameter values"):
        estimate(builder.finish(1), Observable.from_terms([("Z", [0], 1.0)]), [-1.0])
