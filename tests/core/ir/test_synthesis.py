"""Matrices, states and channels, multiplied out again with plain NumPy."""

import math

import numpy as np
import pytest
from scipy.stats import unitary_group

from core_cases import embed, matrix_of, random_channel
from obppp_plugins._ir.channels import kraus_channel, kraus_transfer_matrix, pauli_channel, transfer_matrix
from obppp_plugins._ir.synthesis.matrices import nearest_unitary
from obppp_plugins._ir.synthesis.unitaries import from_diagonal, from_state, from_unitary


def product(fragment, width):
    matrix = np.exp(1j * fragment.phase) * np.eye(2**width)
    for label, qubits, angle, _ in fragment.steps:
        pauli = embed(matrix_of(label), [width - 1 - qubit for qubit in qubits], width)
        matrix = math.cos(angle / 2) * matrix - 1j * math.sin(angle / 2) * pauli @ matrix
    return matrix


def structured(width, rng):
    """Yield a generic unitary, and kinds on which factorisations are degenerate."""
    size = 2**width
    generic = unitary_group.rvs(size, random_state=rng)
    yield generic
    yield np.eye(size)[rng.permutation(size)] * 1j
    yield (generic * np.exp(1e-9j * rng.normal(size=size))) @ generic.conj().T
    yield (generic * rng.choice([1, -1], size)) @ generic.conj().T
    if width > 1:
        controlled = np.kron(np.diag([0, 1]), unitary_group.rvs(size // 2, random_state=rng))
        yield embed(controlled + np.kron(np.diag([1, 0]), np.eye(size // 2)), rng.permutation(width), width)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_unitaries_with_their_phases(width):
    for matrix in structured(width, np.random.default_rng(width)):
        fragment = from_unitary(nearest_unitary(matrix, width), lambda _: None)
        np.testing.assert_allclose(product(fragment, width), matrix, rtol=0, atol=1e-12)


@pytest.mark.parametrize("width", [1, 3])
def test_states(width):
    for matrix in structured(width, np.random.default_rng(width)):
        np.testing.assert_allclose(product(from_state(matrix[0]), width)[:, 0], matrix[0], rtol=0, atol=1e-12)


def test_phases_that_wrap_around_take_one_rotation_a_qubit():
    entries = np.exp(2.9j * np.arange(32) + 1j)
    fragment = from_diagonal(entries)
    assert len(fragment.steps) == 5
    np.testing.assert_allclose(product(fragment, 5), np.diag(entries), rtol=0, atol=1e-12)


def test_a_near_unitary_is_repaired_and_others_are_refused():
    rounded = unitary_group.rvs(4, random_state=0).round(6)
    repaired = nearest_unitary(rounded, 2)
    np.testing.assert_allclose(repaired @ repaired.conj().T, np.eye(4), rtol=0, atol=1e-14)
    np.testing.assert_allclose(repaired, rounded, rtol=0, atol=2e-6)
    with pytest.raises(ValueError, match="not unitary"):
        nearest_unitary(rounded.round(2), 2)
    with pytest.raises(ValueError, match="on 11 qubits, and the limit is 10"):
        nearest_unitary(np.broadcast_to(0, (2048, 2048)), 11)


@pytest.mark.parametrize("seed", range(9))
def test_transfer_matrices(seed):
    width = 1 + seed % 3
    kind, data, _ = random_channel(np.random.default_rng(seed), range(width))
    action = pauli_channel(data) if kind == "pauli" else kraus_channel(data)
    kraus = [np.sqrt(p) * matrix_of(label) for label, p in data.items()] if kind == "pauli" else data
    paulis = [matrix_of(["IZXY"[index >> 2 * k & 3] for k in range(width)]) for index in range(4**width)]
    images = [sum(k.conj().T @ pauli @ k for k in kraus) for pauli in paulis]
    expected = np.einsum("pij,qji->pq", images, paulis).real / 2**width
    lowest_first = [embed(k, range(width), width) for k in kraus]
    for matrix in (transfer_matrix(action), kraus_transfer_matrix(lowest_first, first_is_lowest=True)):
        np.testing.assert_allclose(matrix, expected, rtol=0, atol=1e-13)
