"""A circuit in the boxes that Runtime's estimator gives it before it runs it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qiskit.circuit import (
    Barrier,
    Bit,
    BoxOp,
    CircuitInstruction,
    ClassicalRegister,
    ControlFlowOp,
    Delay,
    Measure,
    QuantumCircuit,
    Qubit,
    Store,
)
from qiskit.exceptions import QiskitError

from obppp_qiskit._noise.boxes import Box, BoxNotes, Instructions, is_easy, is_measurement
from obppp_qiskit._private import instructions


class Boxing(NamedTuple):
    """What Runtime is asked to do.

    Attributes:
        twirl_gates: whether two-qubit gates get twirled boxes.
        strategy: which idle qubits the boxes take in.
        dress_measurements: whether each measurement, that of the observable too, follows a dressing.
        twirl_measurements: whether those are twirled.
    """

    twirl_gates: bool = False
    strategy: str = "active-accum"
    dress_measurements: bool = False
    twirl_measurements: bool = False


class Strata(NamedTuple):
    """Instructions and boxes in order, and the one-qubit gates that merge into the last change of basis."""

    items: Sequence[CircuitInstruction | Box]
    trailing: Instructions


def stratified(
    circuit: QuantumCircuit, boxing: Boxing, for_maps: bool, by_runtime: bool, measured: bool
) -> Strata:
    """Return a circuit in boxes.

    Args:
        for_maps: whether learned maps need the gates in boxes, even if those are not twirled.
        by_runtime: whether the maps were learned for Runtime's own boxes.
        measured: whether an observable is measured at the end, in place of the final measurements.
    """
    data = _without_final_measurements(circuit) if measured else list(instructions(circuit))
    box_gates = boxing.twirl_gates or for_maps
    has_measurement_boxes = boxing.dress_measurements and any(map(is_measurement, data))
    wanted = boxing.twirl_gates or by_runtime or (has_measurement_boxes and not for_maps)
    if wanted and all(map(_runtime_can_box, data)):
        try:
            return _by_samplomatic(circuit, data, boxing, box_gates, measured)
        except (ImportError, QiskitError):
            pass
    data, trailing = _split_trailing(data) if measured and boxing.dress_measurements else (data, [])
    return Strata(list(_by_layers(circuit, data, boxing, for_maps)) if box_gates else data, trailing)


def _runtime_can_box(instruction: CircuitInstruction) -> bool:
    if instruction.is_standard_gate():
        return len(instruction.qubits) <= 2
    return isinstance(instruction.operation, (Barrier, Delay)) or instruction.name.startswith(
        ("meas", "reset")
    )


def _without_final_measurements(circuit: QuantumCircuit) -> Instructions:
    kept: Instructions = []
    busy: set[Bit] = set()
    for instruction in reversed(list(instructions(circuit))):
        operation = None if instruction.is_standard_gate() else instruction.operation
        if isinstance(operation, Measure) and busy.isdisjoint((*instruction.qubits, *instruction.clbits)):
            continue
        kept.append(instruction)
        if isinstance(operation, (ControlFlowOp, Store)):
            busy.update(circuit.clbits)
        if not isinstance(operation, Barrier):
            busy.update(instruction.qubits)
    return kept[::-1]


def _split_trailing(data: Instructions) -> tuple[Instructions, Instructions]:
    """Return the instructions without the one-qubit gates that only barriers follow, and those gates."""
    others: Instructions = []
    trailing: Instructions = []
    busy: set[Qubit] = set()
    for instruction in reversed(data):
        if is_easy(instruction) and instruction.qubits[0] not in busy:
            trailing.append(instruction)
            continue
        others.append(instruction)
        if instruction.is_standard_gate() or not isinstance(instruction.operation, Barrier):
            busy.update(instruction.qubits)
    return others[::-1], trailing[::-1]


def _by_samplomatic(
    circuit: QuantumCircuit, data: Instructions, boxing: Boxing, box_gates: bool, measured: bool
) -> Strata:
    """Which side of a box an idle qubit's gates fall on depends on details, so Runtime's own code decides."""
    from samplomatic.transpiler import generate_boxing_pass_manager

    whole, final = circuit.copy_empty_like(), ClassicalRegister(circuit.num_qubits)
    whole.data = data
    if measured:
        whole.add_register(final)
        whole.barrier()
        whole.measure(whole.qubits, final)
    passes = generate_boxing_pass_manager(
        enable_gates=box_gates, enable_measures=measured, twirling_strategy=boxing.strategy.replace("-", "_")
    )
    items: list[CircuitInstruction | Box] = []
    trailing: Instructions = []
    for instruction in instructions(passes.run(whole)):
        if instruction.name != "box":
            items.append(instruction)
            continue
        box = Box.of(instruction.operation, instruction.qubits, instruction.clbits)
        if instruction.clbits and instruction.clbits[0] in final:
            trailing = box.first
        elif instruction.clbits:
            box.notes.dressed = boxing.dress_measurements
            box.notes.twirled = boxing.dress_measurements and boxing.twirl_measurements
            items.append(box)
        else:
            box.notes.dressed = box.notes.twirled = boxing.twirl_gates
            items.append(box)
    return Strata(items, trailing) if boxing.dress_measurements else Strata([*items, *trailing], [])


def _by_layers(
    circuit: QuantumCircuit, data: Instructions, boxing: Boxing, for_maps: bool
) -> Iterator[CircuitInstruction | Box]:
    """Box what Runtime cannot. A one-qubit gate waits for its qubit's next box, unless it may meet a map."""
    layers, notes = _entangling_layers(data), BoxNotes(())
    notes.dressed = notes.twirled = boxing.twirl_gates
    active = {qubit: None for _, members in layers for each in members for qubit in each.qubits}
    idle = {"all": dict.fromkeys(circuit.qubits), "active-circuit": active}.get(boxing.strategy, {})
    waiting: defaultdict[Qubit, Instructions] = defaultdict(list)
    for others, members in layers:
        for instruction in others:
            if boxing.twirl_gates and is_easy(instruction):
                waiting[instruction.qubits[0]].append(instruction)
                continue
            if instruction.name != "barrier":
                yield from (each for qubit in instruction.qubits for each in waiting.pop(qubit, ()))
            yield instruction
        if members:
            qubits = idle | {qubit: None for each in members for qubit in each.qubits}
            idle = qubits if boxing.strategy == "active-accum" else idle
            first = [each for qubit in qubits for each in waiting.pop(qubit, ())]
            if for_maps:
                yield from (each for qubit in list(waiting) for each in waiting.pop(qubit))
            yield Box(notes, tuple(qubits), first, members, [])
    yield from (each for gates in waiting.values() for each in gates)


def _entangling_layers(data: Instructions) -> Sequence[tuple[Instructions, Instructions]]:
    """Return the instructions as (what precedes a layer, the layer's two-qubit gates) pairs.

    As in Runtime, each two-qubit gate joins the earliest layer that it can, and a barrier or a box takes
    the place of one. Everything else comes as early as it can.
    """
    layers: defaultdict[int, tuple[Instructions, Instructions]] = defaultdict(lambda: ([], []))
    free: defaultdict[Bit, int] = defaultdict(int)
    floor = 0  # classical variables are no wires, so whatever may use one keeps its place
    for instruction in data:
        wires = (*instruction.qubits, *instruction.clbits)
        index = max([floor, *(free[wire] for wire in wires)])
        standard = instruction.is_standard_gate()
        is_gate = standard and len(wires) == 2
        is_fence = not standard and isinstance(instruction.operation, (Barrier, BoxOp))
        if not standard and not is_fence and isinstance(instruction.operation, (ControlFlowOp, Store)):
            floor = index = max([index, *free.values()])
        layers[index][is_gate].append(instruction)
        free.update(dict.fromkeys(wires, index + (is_gate or is_fence)))
    return [layers[index] for index in sorted(layers)]
