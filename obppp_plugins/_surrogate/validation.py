"""Checking a model that came from a file. The kernels trust every index, so this must not."""

from __future__ import annotations

import math

import numpy as np

from obppp_plugins._ir.actions import DAMP, LETTERS, MIX, ROTATE, TRANSFER, Action
from obppp_plugins._ir.angles import CONSTANT, FUNCTION_NAMES, Affine
from obppp_plugins._ir.builder import MAX_OPERATIONS
from obppp_plugins._ir.channels import MAX_KRAUS_QUBITS, MAX_TABLE_READS, transfer_reads
from obppp_plugins._ir.circuit import PREPARATION
from obppp_plugins._ir.observable import PROJECTORS
from obppp_plugins._kernels.summands import POWER_BITS
from obppp_plugins._routes.registry import freezer_of, method_of
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._runtime.options import Options, check_precision
from obppp_plugins._surrogate.model import Model, Recipe, Source
from obppp_plugins._types import Array


def check_model(model: Model) -> None:
    """Raise `ValueError`, naming the part, unless the model is well formed."""
    _need(all(isinstance(name, str) for name in model.parameters), "parameters")
    _need(len(model.shape) < 32 and all(_whole(size, 0) for size in model.shape), "shape")
    _need(isinstance(model.any_rates, bool), "any_rates")
    _need(model.complete_to is None or _whole(model.complete_to, -1), "complete_to")
    graph = model.expressions
    count = len(graph.function)
    _indices(graph.function, (count,), 0, len(FUNCTION_NAMES), "expressions")
    _affine(graph.arguments, (count, 2), graph.num_parameters + np.arange(count)[:, None], "expressions")
    _affine(model.angles, (len(model.angles.node),), graph.num_parameters + count, "angles")
    _check_tape(model.tape, len(model.angles.node), math.prod(model.shape))
    if model.source:
        _check_source(model.source, math.prod(model.shape))
    if model.recipe:
        _need(model.source, "source")
        _check_recipe(model.recipe, model)


def _check_recipe(recipe: Recipe, model: Model) -> None:
    planned = [index for each in recipe.stored for index in each.observables]
    _need(all(_whole(index, 0) and index < math.prod(model.shape) for index in planned), "recipe")
    _need(len(set(planned) - set(model.tape.use_observable.tolist())) == len(planned), "recipe")
    _need(isinstance(recipe.exact, bool) and isinstance(recipe.rewritten, bool), "recipe")
    for method, observables, settings, price, step in recipe.stored:
        _need(observables and 0 <= price < math.inf and 0 <= step <= 1, "recipe")
        _need(isinstance(settings, dict) and freezer_of(method).accepts(settings), "settings")
    method_of(Options(method=recipe.method, truncation=recipe.truncation))
    check_precision(recipe.precision)
    if recipe.errors is not None:
        _reals(np.array(recipe.errors, np.float64), (math.prod(model.shape),), "errors")
        _need(min(recipe.errors, default=0) >= 0, "errors")
    if recipe.at is not None:
        _reals(recipe.at, (max(1, len(recipe.at)), len(model.parameters)), "at")


def _check_tape(tape: Tape, angles: int, observables: int) -> None:
    nodes, factors, uses = len(tape.nodes), len(tape.factor_trig), len(tape.use_scale)
    _reals(tape.constants, (observables,), "constants")
    _reals(tape.factor_constant, (factors,), "factors")
    _reals(tape.output_scale, (len(tape.output_scale),), "outputs")
    _reals(tape.use_scale, (uses,), "uses")
    _indices(tape.use_observable, (uses,), 0, observables, "uses")
    _indices(tape.factor_trig, (factors,), 0, 1 << 32, "factors")
    _indices(tape.factor_powers, (factors, 3), 0, 1 << POWER_BITS, "factors")
    _indices(tape.instance_angles, (len(tape.instance_angles),), 0, angles, "instances")
    for name, table in (("segments", tape.segments), ("instances", tape.instances)):
        _indices(table, (max(1, len(table)), 3), 0, 1 << 62, name)
    sizes = _sizes(tape.segments, [nodes, factors, len(tape.output_scale)], "segments")
    _need((sizes[:, :2] > 0).all() and (sizes[:, 2] < sizes[:, 0]).all(), "segments")
    own_angles = _sizes(tape.instances[:, 1:], [len(tape.instance_angles), uses], "instances")[:, 0]
    _indices(tape.instances[:-1, 0], (len(own_angles),), 0, len(sizes), "instances")
    _need(tape.nodes.dtype == np.int32 and tape.nodes.shape == (nodes, 4), "nodes")
    greatest_code = np.zeros(len(sizes), np.int64)
    for segment, ((first, first_factor, _), (count, factor_count, _)) in enumerate(
        zip(tape.segments, sizes, strict=False)
    ):
        rows = tape.nodes[first : first + count]
        earlier = np.maximum(1, np.arange(count))[:, None]
        _need(
            rows.min() >= 0 and (rows[:, ::2] < earlier).all() and rows[:, 1::2].max() < factor_count, "nodes"
        )
        _need(tape.factor_constant[first_factor] == 0, "factors")
        greatest_code[segment] = tape.factor_trig[first_factor : first_factor + factor_count].max()
    _need((greatest_code[tape.instances[:-1, 0]] <= 2 * own_angles).all(), "factors")


def _check_source(source: Source, observables: int) -> None:
    circuit = source.circuit
    width, count = circuit.num_qubits, len(circuit.action)
    _need(
        _whole(width, 0)
        and _whole(circuit.num_layers, 0)
        and max(width, circuit.num_layers) <= MAX_OPERATIONS,
        "circuit",
    )
    _need(_whole(circuit.num_ancillas, 0) and circuit.num_ancillas <= width, "circuit")
    _need(all(map(_well_formed, circuit.actions)), "actions")
    _indices(circuit.action, (count,), 0, len(circuit.actions), "circuit")
    _indices(circuit.layer, (count,), PREPARATION, circuit.num_layers + 1, "circuit")
    _indices(circuit.qubits, (len(circuit.qubits),), 0, width, "circuit")
    _indices(circuit.qubit_start, (count + 1,), 0, len(circuit.qubits) + 1, "circuit")
    sizes = _sizes(circuit.qubit_start[:, None], [len(circuit.qubits)], "circuit")[:, 0]
    _need(
        (sizes == np.array([action.num_qubits for action in circuit.actions])[circuit.action]).all(),
        "circuit",
    )
    _need(
        len(np.unique(np.repeat(np.arange(count), sizes) * width + circuit.qubits)) == len(circuit.qubits),
        "circuit",
    )
    _affine(
        circuit.angle,
        (count,),
        circuit.expressions.num_parameters + len(circuit.expressions.function),
        "circuit",
    )
    if state := circuit.state:
        entries = max(1, len(state.component))
        _indices(state.component, (entries,), 0, entries, "state")
        _need(
            state.bits.dtype == np.uint8 and state.bits.shape == (entries, width) and (state.bits < 2).all(),
            "state",
        )
        _need(state.amplitude.dtype == np.complex128 and state.amplitude.shape == (entries,), "state")
        _need(abs(np.linalg.norm(state.amplitude) - 1) < 1e-4, "state")
    _need(len(source.observables) == observables, "observables")
    letters = {*"XYZ", *PROJECTORS}
    for observable in source.observables:
        _need(len(observable.words) == len(observable.coefficients), "observables")
        _need(all(c and math.isfinite(c) for c in observable.coefficients), "observables")
        for word in observable.words:
            _need(0 < len(word) == len(dict(word)), "observables")
            _need(
                all(_whole(qubit, 0) and qubit < width and letter in letters for qubit, letter in word),
                "observables",
            )


def _well_formed(action: Action) -> bool:
    labels, reads, changes = (*action.reads, *action.changes), len(action.reads), len(action.changes)
    if not reads or not all(
        isinstance(label, str) and 0 < len(label) == action.num_qubits for label in labels
    ):
        return False
    if (
        not _whole(action.kind, 0)
        or not set("".join(labels)) <= set(LETTERS)
        or not all(map(math.isfinite, action.table))
    ):
        return False
    if action.kind == TRANSFER:
        whole_qubits = reads == 2 * action.num_qubits <= 2 * MAX_KRAUS_QUBITS
        return (
            whole_qubits
            and len(action.table) == (1 + changes) << reads
            and action.reads == transfer_reads(action.num_qubits)
        )
    entries = {
        ROTATE: 0 if reads == 1 else -1,
        MIX: reads,
        DAMP: 1 << reads if reads <= MAX_TABLE_READS else -1,
    }
    return not changes and len(action.table) == entries.get(action.kind)


def _need(condition: object, part: str) -> None:
    if not condition:
        raise ValueError(f"the part '{part}' is malformed")


def _whole(value: object, least: int) -> bool:
    return type(value) is int and value >= least


def _reals(array: Array, shape: tuple[int, ...], part: str) -> None:
    _need(array.dtype == np.float64 and array.shape == shape and np.isfinite(array).all(), part)


def _indices(array: Array, shape: tuple[int, ...], least: int, end: int | Array, part: str) -> None:
    _need(array.dtype == np.int64 and array.shape == shape and ((least <= array) & (array < end)).all(), part)


def _affine(affine: Affine, shape: tuple[int, ...], nodes: int | Array, part: str) -> None:
    _indices(affine.node, shape, CONSTANT, nodes, part)
    _reals(affine.scale, shape, part)
    _reals(affine.offset, shape, part)


def _sizes(starts: Array, totals: list[int], part: str) -> Array:
    """Return the differences of rows of starts that rise from zero to the totals."""
    sizes = np.diff(starts, axis=0)
    _need(not starts[0].any() and starts[-1].tolist() == totals and (sizes >= 0).all(), part)
    return sizes
