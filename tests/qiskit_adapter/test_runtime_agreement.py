"""A sample of the seeded circuits that benchmarks/runtime_agreement.py runs in Runtime's local mode."""

import numpy as np
import pytest

pytest.importorskip("qiskit_ibm_runtime", minversion="0.52", reason="older ones mitigate only on the server")

from runtime_agreement import KINDS, MOST_DEVIATIONS, deviations


@pytest.mark.parametrize("seed", [index + len(KINDS) * (1 - index % 2) for index in range(len(KINDS))])
def test_runtime_gives_the_same_within_its_shot_noise(seed):
    kind, found = deviations(seed)
    assert np.abs(found).max() <= MOST_DEVIATIONS, kind
