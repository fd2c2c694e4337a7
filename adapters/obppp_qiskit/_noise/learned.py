"""Learned noise: a Pauli-Lindblad map for each layer of entangling gates, in each form that Runtime has."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit.circuit import Barrier, BoxOp, CircuitInstruction, QuantumCircuit, Qubit

from obppp_qiskit._lowering.local_ops import LocalOps, Qubits
from obppp_qiskit._noise.boxes import BoxNotes
from obppp_qiskit._noise.lindblad import generators_of, is_lindblad_map, lower_lindblad

Gates = frozenset[tuple[str, Qubits]]
"""The entangling gates of a layer, as names and qubits."""

_SYMMETRIC = {"cz", "cp", "rxx", "ryy", "rzz", "swap", "iswap"}
_FORMS = (
    "learned noise, a PauliNoise, an Aer NoiseModel or None, not {}. Learned noise is a dict of "
    "PauliLindbladMaps by their InjectNoise ref (see NoiseLearnerV3Results.to_dict), a NoiseLearnerResult, "
    "or a list of LayerErrors or of (box, map) pairs. Pass a backend as mode=; add a single error to a "
    "NoiseModel"
)


@dataclass(frozen=True)
class LayerMap:
    """One learned map, and what tells its layer.

    Attributes:
        refs: the refs of `InjectNoise` and `Tag` annotations that ask for it.
        gates: the layer's gates, where they are known.
        qubits: the circuit's qubit for each of the map's, where they are known.
        before: whether it acts before the gates, unless a box's `InjectNoise` says otherwise.
    """

    lindblad_map: Any
    refs: tuple[str, ...] = ()
    gates: Gates = frozenset()
    qubits: Qubits = ()
    before: bool = False

    @cached_property
    def ops(self) -> LocalOps:
        """The map's channels."""
        return lower_lindblad(generators_of(self.lindblad_map))


def checked_learned_noise(noise: Any, name: str) -> Any:
    """Return the user's learned noise, with an iterator read out, or raise a TypeError."""
    if isinstance(noise, Iterable) and iter(noise) is noise:
        noise = list(noise)
    if not isinstance(noise, Iterable) or isinstance(noise, str):
        raise TypeError(f"{name} must be {_FORMS.format(type(noise).__name__)}.")
    if isinstance(noise, Mapping):
        wrong = [value for value in noise.values() if not is_lindblad_map(value)]
    else:
        wrong = [each for each in noise if not _is_layer_error(each) and not _is_pair(each)]
    if wrong:
        found = f"a {type(noise).__name__} that holds a {type(wrong[0]).__name__}"
        raise TypeError(f"{name} must be {_FORMS.format(found)}.")
    return noise


def _is_layer_error(value: Any) -> bool:
    return isinstance(getattr(value, "circuit", None), QuantumCircuit) and hasattr(value, "error")


def _is_pair(value: Any) -> bool:
    return (
        isinstance(value, Sequence)
        and len(value) == 2
        and isinstance(getattr(value[0], "operation", None), BoxOp)
        and is_lindblad_map(value[1])
    )


def gates_of(instructions: Iterable[CircuitInstruction], wires: Mapping[Qubit, int]) -> Gates:
    """Return the entangling gates among some instructions."""
    return frozenset(
        (each.name, tuple((sorted if each.name in _SYMMETRIC else list)(wires[bit] for bit in each.qubits)))
        for each in instructions
        if len(each.qubits) > 1 and (each.is_standard_gate() or not isinstance(each.operation, Barrier))
    )


class LearnedNoise:
    """The maps for one circuit.

    Attributes:
        layers: the maps.
        needs_boxes: whether they are known only by their refs, and not by their gates.
        has_boxes: whether they came with Runtime's boxes.
        matched: whether any map has been found so far.
    """

    def __init__(self, noise: Any, circuit: QuantumCircuit) -> None:
        noise = checked_learned_noise(noise, "noise")
        if isinstance(noise, Mapping):
            self.layers = [LayerMap(value, (ref,)) for ref, value in noise.items()]
        else:
            wires = {qubit: index for index, qubit in enumerate(circuit.qubits)}
            self.layers = [
                _from_layer_error(each) if _is_layer_error(each) else _from_pair(each[0], each[1], wires)
                for each in noise
                if not _is_layer_error(each) or each.error is not None
            ]
        self._by_ref: dict[str | None, LayerMap] = {ref: layer for layer in self.layers for ref in layer.refs}
        self._by_gates: dict[Gates, list[LayerMap]] = {}
        for layer in self.layers:
            if layer.gates:
                self._by_gates.setdefault(layer.gates, []).append(layer)
        self.needs_boxes = isinstance(noise, Mapping)
        self.has_boxes = not self.needs_boxes and any(map(_is_pair, noise))
        self.matched = False
        self._width = circuit.num_qubits

    def for_box(self, notes: BoxNotes, gates: Gates, qubits: Qubits) -> tuple[LayerMap | None, Qubits]:
        """Return a box's map and its qubits: the map that it names, or else one learned for its gates."""
        if layer := self._by_ref.get(notes.ref) or self._by_ref.get(notes.tag):
            self.matched = True
            return layer, tuple(sorted(qubits))
        layer = self.for_gates(gates, set(qubits))
        return layer, layer.qubits if layer else ()

    def for_gates(self, gates: Gates, active: set[int]) -> LayerMap | None:
        """Return the map learned for these gates. Among several, the nearest to the `active` qubits."""
        layer = min(
            self._by_gates.get(gates, ()), key=lambda each: len(active ^ set(each.qubits)), default=None
        )
        if layer is not None and max(layer.qubits) >= self._width:
            raise ValueError(
                f"A learned layer acts on qubit {max(layer.qubits)}, but the circuit has only {self._width} "
                "qubits. Transpile the circuit for the backend."
            )
        self.matched |= layer is not None
        return layer


def _from_layer_error(layer: Any) -> LayerMap:
    wires = dict(zip(layer.circuit.qubits, layer.qubits, strict=True))
    return LayerMap(layer.error, (), gates_of(layer.circuit.data, wires), tuple(layer.qubits), before=True)


def _from_pair(box: CircuitInstruction, lindblad_map: Any, wires: Mapping[Qubit, int]) -> LayerMap:
    notes, body = BoxNotes(box.operation), box.operation.blocks[0]
    refs = tuple(ref for ref in (notes.ref, notes.tag) if ref)
    before = not notes.dressed_left if notes.before is None else notes.before
    if not all(qubit in wires for qubit in box.qubits):  # the box is of another circuit
        return LayerMap(lindblad_map, refs, before=before)
    qubits = [wires[qubit] for qubit in box.qubits]
    gates = gates_of(body.data, dict(zip(body.qubits, qubits, strict=True)))
    return LayerMap(lindblad_map, refs, gates, tuple(sorted(qubits)), before)
