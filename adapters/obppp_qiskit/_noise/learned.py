"""Learned noise: a Pauli-Lindblad map for each layer of entangling gates, in each form that Runtime has."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from qiskit.circuit import Barrier, BoxOp, CircuitInstruction, ParameterExpression, QuantumCircuit, Qubit

from obppp_qiskit._lowering.local_ops import LocalOps, Qubits
from obppp_qiskit._noise.boxes import BoxNotes, is_measurement
from obppp_qiskit._noise.lindblad import Generator, generators_of, is_lindblad_map, lower_lindblad, width_of

Gates = frozenset[tuple[str, Qubits, tuple[object, ...]]]
"""The entangling gates or the measurements of a layer, as names, qubits and angles."""

_DECIMALS = 8  # of an angle, as in samplomatic's keys

SYMMETRIC = {"cz", "cp", "rxx", "ryy", "rzz", "swap", "iswap"}
_FORMS = (
    "learned noise, a PauliNoise, an Aer NoiseModel or None, not {}. Learned noise is a dict of "
    "PauliLindbladMaps by their InjectNoise ref (see NoiseLearnerV3Results.to_dict), a NoiseLearnerResult, "
    "or a list of LayerErrors or of (box, map) pairs. Pass a backend as mode=; add a single error to a "
    "NoiseModel"
)


@dataclass(frozen=True, eq=False)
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

    @property
    def name(self) -> str:
        """What a report calls it."""
        return self.refs[0] if self.refs else "learned"

    @cached_property
    def generators(self) -> list[Generator]:
        """The map's generators."""
        return generators_of(self.lindblad_map)


class Placed(NamedTuple):
    """A map at one box. With an `injection`, it is that multiple of the map, and mitigation adds it."""

    layer: LayerMap
    qubits: Qubits
    before: bool
    injection: float = 0.0


@lru_cache(maxsize=64)
def summed(multiples: tuple[tuple[LayerMap, float], ...]) -> LocalOps:
    """Return the channels of a sum of multiples of maps on the same qubits."""
    rates: dict[tuple[str, Qubits], float] = {}
    for layer, scale in multiples:
        for letters, positions, rate in layer.generators:
            key = letters, tuple(positions)
            rates[key] = rates.get(key, 0.0) + scale * rate
    return lower_lindblad((*key, rate) for key, rate in rates.items())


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
    """Return the entangling gates among some instructions, or if there are none the measurements."""
    instructions = list(instructions)
    gates = frozenset(
        (
            each.name,
            tuple((sorted if each.name in SYMMETRIC else list)(wires[bit] for bit in each.qubits)),
            tuple(map(_angle_key, each.params)) if each.is_standard_gate() else (),
        )
        for each in instructions
        if len(each.qubits) > 1 and (each.is_standard_gate() or not isinstance(each.operation, Barrier))
    )
    measurements = filter(is_measurement, instructions)
    return gates or frozenset((each.name, (wires[each.qubits[0]],), ()) for each in measurements)


def _angle_key(angle: Any) -> object:
    is_symbolic = isinstance(angle, ParameterExpression) and angle.parameters
    return str(angle) if is_symbolic else round(complex(angle).real, _DECIMALS)


def is_measurement_layer(gates: Gates) -> bool:
    """Return whether a layer holds measurements and no entangling gate."""
    return any(len(qubits) == 1 for _, qubits, _ in gates)


def _fits(learned: Gates, gates: Gates) -> bool:
    """Return whether the gates are the learned ones, with any values for those ones' unbound angles."""
    angles = {(name, qubits): each for name, qubits, each in gates}
    return len(learned) == len(gates) and all(
        (name, qubits) in angles
        and all(isinstance(a, str) or a == b for a, b in zip(own, angles[name, qubits], strict=False))
        for name, qubits, own in learned
    )


class LearnedNoise:
    """The maps for one circuit.

    Attributes:
        layers: the maps.
        needs_boxes: whether they are known only by their refs, and not by their gates.
        has_boxes: whether they came with Runtime's boxes.
        has_gate_maps: whether any map is for gates, and not for measurements.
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
        self.has_gate_maps = not all(is_measurement_layer(layer.gates) for layer in self.layers)
        self.matched = False
        self._width = circuit.num_qubits

    def for_box(self, notes: BoxNotes, gates: Gates, qubits: Qubits) -> Placed | None:
        """Return a box's map: the one that it names, or else one learned for its gates."""
        if layer := self._by_ref.get(notes.ref) or self._by_ref.get(notes.tag):
            qubits = tuple(sorted(qubits))
        elif layer := self._for_gates(gates, set(qubits)):
            qubits = layer.qubits
        else:
            return None
        if (width := width_of(layer.lindblad_map)) != len(qubits):
            raise ValueError(
                f"the learned map for its layer is on {width} qubits, and the layer has {len(qubits)}. "
                "Give each layer a map of its own width"
            )
        self.matched = True
        return Placed(layer, qubits, layer.before if notes.before is None else notes.before)

    def for_observable(self) -> LayerMap | None:
        """Return the map of the layer that measures every qubit."""
        gates = frozenset(("measure", (qubit,), ()) for qubit in range(self._width))
        return next(reversed(self._by_gates.get(gates, [])), None)

    def _for_gates(self, gates: Gates, active: set[int]) -> LayerMap | None:
        """Return the map learned for these gates. Among several, the nearest to the `active` qubits."""
        if gates not in self._by_gates:
            fitting = [key for key in {layer.gates for layer in self.layers} if key and _fits(key, gates)]
            self._by_gates[gates] = self._by_gates[fitting[0]] if len(fitting) == 1 else []
        layer = min(self._by_gates[gates], key=lambda each: len(active ^ set(each.qubits)), default=None)
        if layer is not None and max(layer.qubits) >= self._width:
            raise ValueError(
                f"A learned layer acts on qubit {max(layer.qubits)}, but the circuit has only {self._width} "
                "qubits. Transpile the circuit for the backend."
            )
        return layer


def _from_layer_error(layer: Any) -> LayerMap:
    wires = dict(zip(layer.circuit.qubits, layer.qubits, strict=True))
    return LayerMap(layer.error, (), gates_of(layer.circuit.data, wires), tuple(layer.qubits), before=True)


def _from_pair(box: CircuitInstruction, lindblad_map: Any, wires: Mapping[Qubit, int]) -> LayerMap:
    notes, body = BoxNotes(box.operation.annotations), box.operation.blocks[0]
    refs = tuple(ref for ref in (notes.ref, notes.tag) if ref)
    measures = any(map(is_measurement, body.data)) and not body.num_nonlocal_gates()
    before = measures or not notes.dressed_left if notes.before is None else notes.before
    if not all(qubit in wires for qubit in box.qubits):  # the box is of another circuit
        return LayerMap(lindblad_map, refs, before=before)
    qubits = [wires[qubit] for qubit in box.qubits]
    gates = gates_of(body.data, dict(zip(body.qubits, qubits, strict=True)))
    return LayerMap(lindblad_map, refs, gates, tuple(sorted(qubits)), before)
