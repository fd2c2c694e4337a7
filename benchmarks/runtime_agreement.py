"""Seeded random circuits against the local mode of Runtime's estimator, across its options.

The noise is made far stronger than a device's, so that a wrong model stands out from the shot noise. That
noise is what `predict` gives, plus the spread between randomizations that Runtime reports. A case agrees if
each of its values lies within 4.5 of those deviations, which a right model misses once in 150,000 values.
"""

import argparse
import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, Statevector, pauli_basis
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime import Estimator

from obppp_plugins import OBPPPEstimator

WIDTH, RANDOMIZATIONS, SHOTS_EACH, MOST_DEVIATIONS = 3, 64, 256, 4.5
BONDS = [(0, 1), (1, 0), (1, 2), (2, 1)]
KINDS = ("readout", "twirling", "fractional", "learned", "folding", "level 2", "pea", "pec")


def calibrated(random):
    """Return a backend whose errors come from its target."""
    backend = GenericBackendV2(
        WIDTH, ["cz", "rz", "sx", "x"], coupling_map=[*map(list, BONDS)], seed=1, dt=1e-9
    )
    for name, error, nanoseconds in (
        ("sx", 0.006, 400),
        ("x", 0.01, 400),
        ("cz", 0.04, 4000),
        ("measure", 0.06, 1000),
    ):
        for qubits in backend.target[name]:
            properties = InstructionProperties(nanoseconds * 1e-9, error * random.uniform(0.5, 1.5))
            backend.target.update_instruction_properties(name, qubits, properties)
    return backend


def modelled(random):
    """Return a simulator with coherent and non-unital errors, and a readout that errs more one way."""
    model = noise.NoiseModel()
    rotation = RZZGate(0.15).to_matrix() @ np.kron(np.eye(2), RXGate(random.uniform(0.1, 0.25)).to_matrix())
    damping = noise.amplitude_damping_error(0.04).tensor(noise.depolarizing_error(0.02, 1))
    model.add_all_qubit_quantum_error(noise.coherent_unitary_error(rotation).compose(damping), ["cz", "rzz"])
    model.add_all_qubit_quantum_error(noise.phase_amplitude_damping_error(0.01, 0.02), ["sx", "x"])
    model.add_all_qubit_quantum_error(noise.thermal_relaxation_error(1, 1.5, 0.15), "delay")
    model.add_all_qubit_readout_error([[0.98, 0.02], [0.08, 0.92]])
    return AerSimulator(noise_model=model, max_parallel_threads=1)


def random_circuit(random, fractional, barriers, delays):
    """Return layers of gates. Runtime cannot twirl past an rz, so only an echo ever stands before a delay."""
    circuit = QuantumCircuit(WIDTH)
    for layer in range(depth := random.integers(3, 6)):
        for qubit in np.flatnonzero(random.random(WIDTH) < 0.6):
            circuit.u(random.normal(0, 0.5) + np.pi / 2 * random.integers(3), *random.uniform(0, 6, 2), qubit)
        if layer == depth - 1:
            break
        bond = BONDS[random.integers(len(BONDS))]
        circuit.rzz(random.uniform(0.2, 1.3), *bond) if fractional and layer % 2 == 0 else circuit.cz(*bond)
        if random.random() < 0.4 and delays:
            circuit.delay(40_000, bond[0])
            if random.random() < 0.5:
                circuit.x(bond[0])
                circuit.delay(20_000, bond[0])
        if barriers and random.random() < 0.3:
            circuit.barrier()
    return transpile(circuit, basis_gates=["cz", "rzz", "rz", "sx", "x"], optimization_level=0)


def strongest_words(circuit):
    """Return the word with the largest ideal value, and the largest other one that is measured with it."""
    state, paulis = Statevector(circuit), pauli_basis(WIDTH)[1:]
    first, *rest = (
        paulis[int(k)].to_label() for k in np.argsort([-abs(state.expectation_value(p)) for p in paulis])
    )
    return first, next(
        word
        for word in rest
        if all("I" in pair or len(set(pair)) == 1 for pair in zip(first, word, strict=True))
    )


def options_of(kind, random):
    flip = bool(random.integers(2))
    twirling = {"strategy": str(random.choice(["active", "active-accum", "active-circuit", "all"]))}
    twirling |= {"num_randomizations": RANDOMIZATIONS, "shots_per_randomization": SHOTS_EACH}
    options = {"resilience_level": int(random.integers(2)), "twirling": twirling, "resilience": {}}
    if kind == "readout":
        options["resilience_level"], twirling["enable_measure"] = 0, flip
    elif kind == "level 2":
        options["resilience_level"] = 2
    elif kind == "pec":
        options["resilience"] = {"pec_mitigation": True, "pec": {"max_overhead": 1.5} if flip else {}}
    elif kind in ("folding", "pea"):
        amplifier = (
            "pea" if kind == "pea" else str(random.choice(["gate_folding_front", "gate_folding_back"]))
        )
        extrapolator = str(random.choice(["linear", "exponential", "polynomial_degree_2", "fallback"]))
        zne = {"amplifier": amplifier, "noise_factors": [1, 2.2, 3.5], "extrapolator": [extrapolator]}
        options["resilience"] = {"zne_mitigation": True, "zne": zne}
    if kind in ("twirling", "fractional", "learned") or (kind == "folding" and flip):
        twirling |= {"enable_gates": True, "group": "local_pauli" if kind == "fractional" else "pauli"}
        twirling |= {"enable_measure": True} if kind == "learned" else {}  # or Runtime refuses most cases
    return options


def random_map(random, width):
    labels = ["".join(random.choice(list("IXYZ"), width)) for _ in range(4)]
    return PauliLindbladMap.from_list(
        [(label, random.uniform(0.004, 0.016)) for label in labels if label.strip("I")], num_qubits=width
    )


def deviations(seed):
    """Return a case's kind, and how many standard deviations Runtime's values lie from ours.

    The latter is `None` if its local mode refuses the case, as it does gates beside an untwirled measurement.
    """
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    has_delays = kind != "pec"  # Runtime 0.52 fails on a delay there
    is_scheduled = kind != "fractional" and has_delays and seed // len(KINDS) % 2
    circuit = random_circuit(random, kind == "fractional", not is_scheduled, has_delays)
    words, options = strongest_words(circuit), options_of(kind, random)
    backend = calibrated(random) if is_scheduled else modelled(random)
    if is_scheduled:
        how = {"initial_layout": range(WIDTH), "optimization_level": 0, "scheduling_method": "alap"}
        circuit = transpile(circuit, backend, **how)
    observables = [SparsePauliOp(words[0]), SparsePauliOp(words, [0.6, -0.8])]
    options |= {"default_shots": RANDOMIZATIONS * SHOTS_EACH, "simulator": {"seed_simulator": seed}}
    pubs = [(circuit, observables)]
    if kind in ("learned", "pea", "pec") or (kind == "fractional" and random.random() < 0.5):
        layers = Estimator(backend, options).find_unique_layers(pubs, "all")
        layers = [each for each in layers if each.clbits or each.operation.body.num_nonlocal_gates()]
        pairs = options["simulator"]["layer_noise_model"] = [
            (each, random_map(random, len(each.qubits))) for each in layers
        ]
        options["resilience"]["layer_noise_model"] = [pair for pair in pairs if not pair[0].clbits]
    with warnings.catch_warnings(action="ignore"):
        try:
            theirs = Estimator(backend, options).run(pubs).result()[0].data
        except TypeError as error:
            if "Unsupported box type" not in str(error):
                raise
            return kind, None
    estimator = OBPPPEstimator(backend, options, threads=1)
    estimator.default_precision = 0
    result = estimator.run(pubs).result()[0]
    overhead = result.metadata.get("resilience", {}).get("pec", {}).get("sampling_overhead", 1)
    shots = RANDOMIZATIONS * SHOTS_EACH * overhead
    variances = np.array([estimator.predict(circuit, each).variance for each in observables]) / shots
    if "evs_noise_factors" in theirs:
        total, ensemble = theirs.stds_noise_factors, theirs.ensemble_stds_noise_factors
    else:
        total, ensemble = theirs.stds[:, None], theirs.ensemble_standard_error[:, None]
    widening = np.mean((total / ensemble.clip(1e-9)) ** 2, axis=1).clip(1)
    return kind, (theirs.evs - result.data.evs) / np.sqrt(variances * widening)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=240)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", choices=KINDS)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.cases)
    by_kind, agreeing = {}, []
    for seed in (seed for seed in seeds if arguments.only in (None, KINDS[seed % len(KINDS)])):
        kind, found = deviations(seed)
        if found is None:
            print(f"seed {seed} ({kind}) is refused by Runtime", flush=True)
            continue
        by_kind.setdefault(kind, []).append(found)
        agreeing.append(np.abs(found).max() <= MOST_DEVIATIONS)
        if not agreeing[-1]:
            print(f"seed {seed} ({kind}) is off by {found.round(1)} deviations", flush=True)
    print(f"{'options':<12}{'cases':>6}{'rms':>7}{'worst':>7}  (deviations)")
    for kind, found in by_kind.items():
        print(
            f"{kind:<12}{len(found):>6}{np.sqrt(np.mean(np.square(found))):>7.2f}{np.abs(found).max():>7.2f}"
        )
    verdict = (
        "met"
        if all(agreeing) and len(agreeing) >= 200
        else "missed"
        if not all(agreeing)
        else "too few cases"
    )
    print(
        f"At least 200 cases agree within Runtime's shot noise: {sum(agreeing)} of {len(agreeing)}, {verdict}"
    )


if __name__ == "__main__":
    main()
