"""Shots taken through Kraus operators and measurements, on a state vector that grows and shrinks.

Shots share a state until their outcomes differ. The smaller groups then go on first, each on a copy that lies
above its parent in one array, so the copies of n shots nest at most log₂ n deep. A shot's random numbers
depend only on its key and the step, so its bits do not depend on which other shots run with it.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from obppp_plugins._kernels.intrinsics import keep_loops_short, shift_right
from obppp_plugins._kernels.jit import helper, inline, kernel
from obppp_plugins._kernels.llvm import INT64, REAL, call, instruction, load_vector, shuffle, store_vector
from obppp_plugins._types import Array, Floats, Ints

# The columns of a step. The state has OPEN qubits before it, and WIDTH once those that it opens are in |0⟩.
OPEN, WIDTH = range(2)
COUNT = 2  # of its Kraus operators; 0 for a measurement, which takes its qubit out of the state
FIRST = 3  # where its operators and their effects start; for a measurement, the column of its outcome
SIZE = 4  # of an operator
BIT = 5  # three columns: the bits of an index that it acts on, ascending; an operator has the same order
COLUMNS = 8
MOST_OUTCOMES = 64

# The columns of a frame: the shots `order[LOW:HIGH]` are in the state at OFFSET, about to take STEP.
STEP, OFFSET, LOW, HIGH, DRAWN = range(5)
FRAME_COLUMNS = 5


@kernel
def run_shots(
    steps: Ints, sure: Floats, operators: Array, effects: Array, states: Array, keys: Ints, order: Ints,
    drawn: Ints, frames: Ints, chances: Floats, depth: int, quota: int, bits: Array,
) -> tuple[int, int]:  # fmt: skip
    """Go on from `frames[depth]` for about `quota` amplitudes; return (the depth or -1, the shots finished).

    `order` has a spare second half. `chances` holds for each frame the squared norm that each outcome leaves.
    """
    keep_loops_short()
    table, work, finished = np.zeros(128), np.zeros(72, np.complex128), 0
    offsets, counts = np.zeros(8, np.int64), np.zeros(MOST_OUTCOMES, np.int64)
    while depth >= 0 and quota > 0:
        frame = frames[depth]
        number, source, low, high = frame[STEP], frame[OFFSET], frame[LOW], frame[HIGH]
        if number == len(steps):
            depth, finished = depth - 1, finished + high - low
            continue
        step, weights = steps[number], chances[depth]
        size, outcome, middle = 1 << step[WIDTH], 0, low
        quota -= size + high - low
        for index in range(step[SIZE]):
            offsets[index] = 0
            for place in range(3):
                offsets[index] |= (index >> place & 1) << step[BIT + place]
        if not frame[DRAWN]:
            _clear(states[source + (1 << step[OPEN]) : source + size])
            weights[0] = 1.0
            if sure[number] < 1 and _looks(keys, order[low:high], number, sure[number]):
                _weigh(step, effects, states[source : source + size], offsets, work, weights)
                _draw(keys, order, low, high, number, weights[: step[COUNT] or 2], drawn, counts)
                frame[DRAWN] = 1
        if frame[DRAWN]:
            outcome, middle = drawn[order[high - 1]], high - 1
            if drawn[order[low]] == outcome:
                middle = low
            while middle > low and drawn[order[middle - 1]] == outcome:
                middle -= 1
        target = source
        if middle > low:
            frame[HIGH], depth, target = middle, depth + 1, source + size
            frame = frames[depth]
        frame[STEP], frame[OFFSET], frame[LOW], frame[HIGH], frame[DRAWN] = (
            number + 1,
            target,
            middle,
            high,
            0,
        )
        before, after, scale = states[source : source + size], states[target:], weights[outcome] ** -0.5
        if step[COUNT] == 0:
            _collapse(before, after, step[BIT], outcome, scale)
            for place in range(middle, high):
                bits[order[place], step[FIRST]] = outcome
        elif step[SIZE] == 4:
            _apply_pair(operators[step[FIRST] + 16 * outcome :], scale, offsets, table, before, after)
        else:
            _apply(
                operators[step[FIRST] + step[SIZE] ** 2 * outcome :],
                scale,
                step,
                offsets,
                work,
                before,
                after,
            )
    return depth, finished


@inline
def _uniform(key: int, number: int) -> float:
    """Return the SplitMix64 stream of a key at one place, as a float in [0, 1)."""
    mixed = key + (number + 1) * -0x61C8_8646_80B5_83EB
    mixed = (mixed ^ shift_right(mixed, 30)) * -0x40A7_B892_E31B_1A47
    mixed = (mixed ^ shift_right(mixed, 27)) * -0x6B2F_B644_ECCE_EE15
    return shift_right(mixed ^ shift_right(mixed, 31), 11) * 2.0**-53


@helper
def _looks(keys: Ints, shots: Ints, number: int, sure: float) -> bool:
    """Return whether any shot's outcome depends on the state."""
    for shot in shots:  # noqa: SIM110 (Numba has no `any` of a generator)
        if _uniform(keys[shot], number) >= sure:
            return True
    return False


@helper
def _draw(
    keys: Ints, order: Ints, low: int, high: int, number: int, weights: Floats, drawn: Ints, counts: Ints
) -> None:
    """Draw each shot's outcome, and gather the shots by outcome, with the largest group first."""
    keep_loops_short()
    total, last, largest, spare = 0.0, 0, 0, len(keys)
    for outcome in range(len(weights)):
        total, counts[outcome] = total + weights[outcome], 0
        last = outcome if weights[outcome] > 0 else last
    for place in range(low, high):
        shot, outcome = order[place], 0
        rest = _uniform(keys[shot], number) * total - weights[0]
        while rest >= 0 and outcome < last:
            outcome += 1
            rest -= weights[outcome]
        drawn[shot], order[spare + place] = outcome, shot
        counts[outcome] += 1
        largest = outcome if counts[outcome] > counts[largest] else largest
    end, counts[largest] = low + counts[largest], low
    for outcome in range(len(weights)):
        if outcome != largest:
            end, counts[outcome] = end + counts[outcome], end
    for shot in order[spare + low : spare + high]:
        order[counts[drawn[shot]]] = shot
        counts[drawn[shot]] += 1


@inline
def _spread(index: int, mask: int) -> int:
    """Return the next index after this one that has none of the mask's bits."""
    return (index | mask) + 1 & ~mask


@helper
def _weigh(step: Ints, effects: Array, state: Array, offsets: Ints, work: Array, weights: Floats) -> None:
    """Write the squared norm that each outcome of a step leaves."""
    keep_loops_short()
    size, index = step[SIZE], 0
    if step[COUNT] == 0:
        zero = one = 0.0
        while index < len(state):
            a, b = state[np.uint64(index)], state[np.uint64(index + offsets[1])]
            zero, one = zero + (a.real**2 + a.imag**2), one + (b.real**2 + b.imag**2)
            index = _spread(index, offsets[1])
        weights[0], weights[1] = zero, one
        return
    for row in range(size):  # the reduced density matrix
        for column in range(row + 1):
            total, index = 0j, 0
            while index < len(state):
                a, b = state[np.uint64(index + offsets[row])], state[np.uint64(index + offsets[column])]
                total, index = total + a.conjugate() * b, _spread(index, offsets[size - 1])
            work[row * size + column], work[column * size + row] = total, total.conjugate()
    for outcome in range(step[COUNT]):
        weight = 0.0
        for entry in range(size**2):
            weight += (effects[step[FIRST] + size**2 * outcome + entry] * work[entry]).real
        weights[outcome] = max(weight, 0.0)


@helper
def _clear(state: Array) -> None:
    for index in range(len(state)):
        state[index] = 0


@helper
def _collapse(before: Array, after: Array, bit: int, outcome: int, scale: float) -> None:
    index = 0
    for place in range(len(before) // 2):
        kept = before[np.uint64(index | outcome << bit)]
        after[place], index = complex(kept.real * scale, kept.imag * scale), _spread(index, 1 << bit)


@helper
def _apply(
    matrix: Array, scale: float, step: Ints, offsets: Ints, work: Array, before: Array, after: Array
) -> None:
    keep_loops_short()
    size, index = step[SIZE], 0
    while index < len(before):
        for column in range(size):
            work[column] = scale * before[index + offsets[column]]
        for row in range(size):
            total = 0j
            for column in range(size):
                total += matrix[np.uint64(row * size + column)] * work[column]
            after[index + offsets[row]] = total
        index = _spread(index, offsets[size - 1])


@helper
def _apply_pair(
    matrix: Array, scale: float, offsets: Ints, table: Floats, before: Array, after: Array
) -> None:
    """Do as `_apply` on two qubits, for two neighbouring amplitudes at once unless it mixes them."""
    keep_loops_short()
    for entry in range(16):
        for lane in range(4):
            table[8 * entry + lane] = scale * matrix[entry].real
            table[8 * entry + 4 + lane] = scale * matrix[entry].imag * (2 * (lane & 1) - 1)
    low, high, index = offsets[1], offsets[2], 0
    if low == 1:
        while index < len(before):
            _multiply_one(table, before, after, index, low, high)
            index = _spread(index, low | high)
    else:
        while index < len(before):
            _multiply_two(table, before, after, index, low, high)
            index = _spread(index, low | high | 1)


def _multiply(builder: Any, lanes: int, table: Any, before: Any, after: Any, index: Any, *bits: Any) -> None:
    """Emit a 4 × 4 complex product on vectors of so many floats, real and imaginary parts in turn."""
    indices = [index, builder.add(index, bits[0])]
    indices += [builder.add(each, bits[1]) for each in indices]
    inputs = [load_vector(builder, before, each, REAL, lanes) for each in indices]
    totals: list[Any] = [None] * 4
    for column, vector in enumerate(inputs):
        for part, factor in enumerate([vector, shuffle(builder, vector, [k ^ 1 for k in range(lanes)])]):
            for row, total in enumerate(totals):
                entry = load_vector(builder, table, INT64(8 * (4 * row + column) + 4 * part), REAL, lanes)
                name, kind = f"llvm.fmuladd.v{lanes}f64", ir.VectorType(REAL, lanes)
                totals[row] = (
                    builder.fmul(entry, factor)
                    if total is None
                    else call(builder, name, kind, entry, factor, total)
                )
    for each, total in zip(indices, totals, strict=True):
        store_vector(builder, total, after, each)


@instruction(types.void)
def _multiply_one(builder: Any, *arguments: Any) -> None:
    _multiply(builder, 2, *arguments)


@instruction(types.void)
def _multiply_two(builder: Any, *arguments: Any) -> None:
    _multiply(builder, 4, *arguments)
