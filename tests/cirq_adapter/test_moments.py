"""`simulate_moment_expectation_values` against Cirq's density matrices after each moment."""

import cirq
import numpy as np
import pytest
import sympy

from obppp_plugins import OBPPPSimulator, PauliNoise, Truncation, TruncationWarning

A, B, C = QUBITS = cirq.LineQubit.range(3)
OBSERVABLES = [cirq.Z(C), cirq.X(A) * cirq.Y(B) + 2j * cirq.Z(B) + 0.5]
ANGLE = sympy.Symbol("angle")
LOOP = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.ISWAP(A, B) ** 0.4, cirq.rx(0.3)(B)), repetitions=2)
PLAIN = cirq.Circuit.from_moments(cirq.H(A), cirq.ry(ANGLE)(B), [], LOOP, cirq.CNOT(B, C), cirq.rx(0.7)(C))
DYNAMIC = PLAIN + cirq.Circuit.from_moments(cirq.measure(A, key="m"), cirq.X(C).with_classical_controls("m"))


class TwoMoments(cirq.NoiseModel):
    """It returns more moments than it gets."""

    def noisy_moments(self, moments, system_qubits):
        noise = cirq.Moment(cirq.bit_flip(0.05).on_each(system_qubits))
        return [each for moment in moments for each in (moment, noise)]


def expected(circuit, index, noise=None):
    beginning = cirq.resolve_parameters(circuit[: index + 1], {ANGLE: 0.9})
    if noise is not None:
        beginning = cirq.Circuit(
            cirq.NoiseModel.from_noise_model_like(noise).noisy_moments(beginning, QUBITS)
        )
    deferred = cirq.defer_measurements(
        cirq.unroll_circuit_op(beginning, tags_to_check=None) + cirq.Moment(cirq.I(A))
    )
    others = sorted(deferred.all_qubits() - set(QUBITS))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    order = [*QUBITS, *others]
    state = simulator.simulate(
        cirq.dephase_measurements(deferred), qubit_order=order, initial_state=1 << len(others)
    )
    positions = {qubit: position for position, qubit in enumerate(order)}
    matrices = [cirq.PauliSum.wrap(each).matrix(positions) for each in OBSERVABLES]
    return [np.trace(matrix @ state.final_density_matrix) for matrix in matrices]


@pytest.mark.parametrize("method", ["auto", "network", "mps"])
@pytest.mark.parametrize("noise", [None, cirq.amplitude_damp(0.1), TwoMoments()])
def test_after_every_moment(method, noise):
    simulator = OBPPPSimulator(method=method, noise=noise)
    found = simulator.simulate_moment_expectation_values(PLAIN, OBSERVABLES, {ANGLE: 0.9}, initial_state=1)
    assert np.array(found) == pytest.approx(
        np.array([expected(PLAIN, k, noise) for k in range(6)]), abs=1e-10
    )


def test_measurements_and_classical_control():
    found = OBPPPSimulator().simulate_moment_expectation_values(DYNAMIC, OBSERVABLES, {ANGLE: 0.9}, QUBITS, 1)
    assert np.array(found) == pytest.approx(np.array([expected(DYNAMIC, k) for k in range(8)]), abs=1e-10)


def test_chosen_moments_come_in_order():
    indexed = {4: OBSERVABLES, 1: OBSERVABLES[1], 2: []}
    found = OBPPPSimulator().simulate_moment_expectation_values(PLAIN, indexed, {ANGLE: 0.9}, initial_state=1)
    assert found == [pytest.approx(expected(PLAIN, 1)[1:]), [], pytest.approx(expected(PLAIN, 4))]


def test_layer_noise_is_that_of_each_beginning():
    simulator, circuit = (
        OBPPPSimulator(noise=PauliNoise(0.01, 0.02, 0.03)),
        cirq.resolve_parameters(PLAIN, {ANGLE: 1}),
    )
    found = simulator.simulate_moment_expectation_values(circuit, OBSERVABLES)
    apart = [
        simulator.simulate_expectation_values(circuit[: k + 1], OBSERVABLES, None, QUBITS) for k in range(6)
    ]
    assert np.array(found) == pytest.approx(np.array(apart), abs=1e-12)


def test_a_missed_precision_warns_once():
    simulator = OBPPPSimulator(truncation=Truncation(max_bond=1), precision=1e-6)
    with pytest.warns(TruncationWarning) as caught:
        simulator.simulate_moment_expectation_values(PLAIN, OBSERVABLES, {ANGLE: 0.9})
    assert len(caught) == 1


def test_refusals():
    with pytest.raises(ValueError, match="has the key 6, and the circuit has 6 moments"):
        OBPPPSimulator().simulate_moment_expectation_values(PLAIN, {6: cirq.Z(A)}, {ANGLE: 0.9})
    with pytest.raises(ValueError, match="angle"):
        OBPPPSimulator().simulate_moment_expectation_values(PLAIN, cirq.Z(A))
