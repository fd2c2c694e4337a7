"""One value of a pub as an experiment to rehearse."""

from __future__ import annotations

from dataclasses import replace

from qiskit.circuit import QuantumCircuit

from obppp_plugins._experiment.faults import Fault, TracedCircuit
from obppp_plugins._experiment.predict import Amplified, Cancelled, Experiment
from obppp_plugins._ir.observable import Observable
from obppp_plugins._types import Floats
from obppp_qiskit._circuits.translate import Translation, Translator
from obppp_qiskit._noise.learned import SYMMETRIC
from obppp_qiskit._primitives.settings import EstimatorSettings


def experiment_of(
    settings: EstimatorSettings, circuit: QuantumCircuit, observable: Observable, point: Floats
) -> tuple[Experiment, list[str]]:
    """Return the experiment that the settings describe, and what the user should know about it."""
    (translator, warnings), mitigation = settings.translator(), settings.mitigation()
    parameters = list(circuit.parameters)

    def translated(translator: Translator, circuit: QuantumCircuit = circuit) -> Translation:
        translation = translator.translate_at(circuit, parameters, point)
        warnings.extend(translation.warnings)
        return translation

    apart = translated(replace(translator, traced=True, finds_scales=True))
    traced = TracedCircuit(apart.circuit, [*map(_undirected, apart.faults)])
    noisy = translated(translator).circuit if apart.has_twirls else apart.circuit
    how: Amplified | Cancelled | None = None
    if mitigation.extrapolation:
        variants, amplification, about_folding = mitigation.amplified(circuit, translator)
        warnings += about_folding
        circuits = [translated(own, folded).circuit for folded, own in variants]
        how = Amplified(mitigation.extrapolation, amplification, circuits)
    elif mitigation.cancels:
        gain, logarithm, assumed = mitigation.cancellation(translator, circuit, parameters, point)
        left, unsigned = (
            translated(replace(translator, injection=each)).circuit for each in (gain - 1, abs(gain - 1))
        )
        how = Cancelled(left, unsigned, logarithm, assumed)
    ideal, qubits = traced.without_faults(), range(circuit.num_qubits)
    return Experiment(observable, ideal, noisy, traced, apart.readout_scales, qubits, how), list(
        dict.fromkeys(warnings)
    )


def _undirected(fault: Fault) -> Fault:
    """Make the two directions of a symmetric gate one source."""
    origin = fault.origin
    if origin.name not in SYMMETRIC:
        return fault
    return fault._replace(origin=origin._replace(qubits=tuple(sorted(origin.qubits))))
