"""release_0_1.pickle is a dict that release 0.1.0 wrote. Its surrogate is that of version1.obppp."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from core_cases import random_case
from obppp_plugins import PauliNoise, Surrogate, Truncation

PICKLE = Path(__file__).with_name("release_0_1.pickle")


@pytest.fixture
def old():
    return pickle.loads(PICKLE.read_bytes())


def test_surrogate(old):
    point, noise = [0.3, -1.2], PauliNoise.dephasing(0.1)
    expected = Surrogate.load(PICKLE.parent / "surrogate" / "version1.obppp")
    for surrogate in (old["surrogate"], pickle.loads(pickle.dumps(old["surrogate"]))):
        assert surrogate(point) == expected(point) and not surrogate.exact
        np.testing.assert_array_equal(surrogate.gradient(point, noise), expected.gradient(point, noise))
        assert surrogate.estimate_error(point) == expected.estimate_error(point) > 0


def test_results_and_options(old):
    assert (old["fit"].noise, old["fit"].zero_noise.tolist()) == (PauliNoise.depolarizing(0.1), [1, 0.5])
    assert (old["estimates"].values.tolist(), old["estimates"].warning) == ([0.5, 0.25], "a warning")
    assert len(str(old["report"]).splitlines()) == 3
    assert old["polynomial"]([0.0]) == 0.75 and old["prerequisite"].rank == 3
    fresh = Truncation(1e-3, max_terms=50)
    assert (old["truncation"], hash(old["truncation"]), repr(old["truncation"])) == (
        fresh,
        hash(fresh),
        repr(fresh),
    )


def test_engine(old):
    case, zero = random_case(0), np.zeros((), int)
    result = old["engine"].estimate(case.circuit(), [case.observable()], np.zeros((1, 0)), zero, zero)
    assert result.values == pytest.approx(case.expected(PauliNoise.depolarizing(0.1)), abs=1e-7)


def test_a_moved_class_may_be_the_first_thing_that_a_process_imports():
    program = "import pickle; pickle.loads(b'cobppp_plugins._run.estimates\\nEstimates\\n.')"
    subprocess.run([sys.executable, "-c", program], check=True)
