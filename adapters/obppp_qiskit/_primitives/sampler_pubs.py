"""A sampler's pubs as requests for samples, and the samples as its results."""

from __future__ import annotations

import math
import threading
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives.containers import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._front_end.results import joined
from obppp_plugins._ir.bits import FALSE
from obppp_plugins._runtime.options import Options
from obppp_plugins._sampling.sampler import Request, Samples, furthest, sample_all, warning_of
from obppp_plugins._types import Floats
from obppp_qiskit._circuits.classical import Memory
from obppp_qiskit._circuits.translate import Translator
from obppp_qiskit._errors import NeedsValues
from obppp_qiskit._lowering.angles import bound_to
from obppp_qiskit._primitives.job import EstimatorJob
from obppp_qiskit._primitives.pubs import parameter_points


class SamplerJob(EstimatorJob):
    """A submitted `OBPPPSampler.run`, with the usual members of a Runtime job."""

    primitive_id = "sampler"


class _Layout(NamedTuple):
    """What a pub's result looks like. `registers` has the clbits of each, by name."""

    shape: tuple[int, ...]
    shots: int
    registers: dict[str, list[int]]
    circuit_metadata: dict[str, Any]

    def result(self, samples: list[Samples]) -> SamplerPubResult:
        data = {}
        for name, clbits in self.registers.items():
            packed = [
                np.packbits(each.bits[:, clbits], axis=1, bitorder="little")[:, ::-1] for each in samples
            ]
            array = np.array(packed, np.uint8).reshape(*self.shape, self.shots, (len(clbits) + 7) // 8)
            data[name] = BitArray(array, len(clbits))
        worst = furthest(samples)
        metadata = {
            "shots": self.shots,
            "circuit_metadata": self.circuit_metadata,
            "simulator_metadata": {},
            "exact": worst is None,
            "method": "+".join(sorted({each.method for each in samples})),
            "distance": worst.distance if worst else 0.0,
            "shot_noise": worst.noise if worst else 0.0,
        }
        return SamplerPubResult(DataBin(**data, shape=self.shape), metadata)


class Shots:
    """The pubs of one `run`, checked and translated. It shares nothing that the caller can edit.

    Attributes:
        warnings: what the user should know about the translations, each message once.
    """

    def __init__(self, pubs: list[SamplerPub], translator: Translator) -> None:
        self.warnings: dict[str, None] = {}
        self._translator, self._requests, self._layouts = translator, list[Request](), list[_Layout]()
        for number, pub in enumerate(pubs):
            circuit, parameters = pub.circuit, list(pub.circuit.parameters)
            if not circuit.cregs:
                self.warnings[
                    f"The {number}-th pub's circuit has no output classical registers, so its result is "
                    "empty. Did you mean to add measurements?"
                ] = None
            registers = {each.name: [circuit.find_bit(bit).index for bit in each] for each in circuit.cregs}
            self._layouts.append(_Layout(pub.shape, pub.shots, registers, dict(circuit.metadata)))
            points = parameter_points(pub.parameter_values, parameters).reshape(pub.size, len(parameters))
            try:
                self._add(circuit, parameters, points, pub.shots)
            except NeedsValues:
                for point in points:
                    self._add(bound_to(circuit, point), [], np.zeros((1, 0)), pub.shots)

    def _add(self, circuit: QuantumCircuit, parameters: list[Parameter], points: Floats, shots: int) -> None:
        memory: Memory = {}
        layered, warnings = self._translator.translate(circuit, parameters, memory)
        self.warnings |= dict.fromkeys(warnings)
        bits = [memory.get(clbit, FALSE) for clbit in range(circuit.num_clbits)]
        self._requests.append(Request(layered, bits, points, shots))

    def run(
        self, options: Options, rng: np.random.Generator, cancel: threading.Event
    ) -> tuple[PrimitiveResult, list[Estimates]]:
        """Return the result, and for the job's warning, estimates without values."""
        samples = list(chain.from_iterable(sample_all(self._requests, options, rng, cancel)))
        rest = iter(samples)
        results = [each.result(list(islice(rest, math.prod(each.shape)))) for each in self._layouts]
        return PrimitiveResult(results, {"version": 2}), [replace(joined([]), warning=warning_of(samples))]
