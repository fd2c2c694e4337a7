"""Pruning recorded nodes, and evaluating them. `Tape` describes the arrays."""

from __future__ import annotations

import numpy as np

from obppp_plugins._kernels.intrinsics import highest_bit, peek, poke, poke_real, shift_right
from obppp_plugins._kernels.jit import kernel
from obppp_plugins._kernels.lanes import add_product, set_products
from obppp_plugins._types import Array, Floats, Ints

_NODE_BITS = 0xFFFF_FFFF


def prune(recorded: Ints, count: int, outputs: int) -> tuple[Array, Ints]:
    """Keep the nodes that the last `outputs` of the first `count` depend on.

    Return them as rows (p, a, q, b), and the distinct factors as rows (trig, powers, constant's bits).
    """
    # NumPy's large arrays come zeroed and in huge pages, which a kernel's own do not.
    number = np.zeros(count, np.int32)
    kept = _mark_needed(recorded, outputs, number)
    nodes, factors = np.zeros((kept, 4), np.int32), np.empty((2 * kept, 3), np.int64)
    distinct = _renumber(recorded, number, nodes, factors, np.zeros(4 << kept.bit_length(), np.int32))
    return nodes, factors[:distinct].copy()


@kernel
def _mark_needed(recorded: Ints, outputs: int, number: Array) -> int:
    kept = 1
    for node in range(len(number) - 1, 0, -1):
        if node >= len(number) - outputs or peek(number, node):
            poke(number, node, 1)
            poke(number, peek(recorded, 6 * node) & _NODE_BITS, 1)
            poke(number, peek(recorded, 6 * node + 3) & _NODE_BITS, 1)
            kept += 1
    number[0] = 0
    return kept


@kernel
def _renumber(recorded: Ints, number: Array, nodes: Array, factors: Ints, slots: Array) -> int:
    factors[0, 0] = factors[0, 1] = factors[0, 2] = 0
    bits = highest_bit(len(slots))
    kept, distinct = 1, 1
    for node in range(1, len(number)):
        if not peek(number, node):
            continue
        poke(number, node, kept)
        for side in range(2):
            summand = 6 * node + 3 * side
            trig, powers, constant = (
                peek(recorded, summand) >> 32,
                peek(recorded, summand + 1),
                peek(recorded, summand + 2),
            )
            if constant << 1 == 0:
                continue
            mixed = (trig * 0x2545_F491_4F6C_DD1D + powers) * 0x2545_F491_4F6C_DD1D + constant
            slot = shift_right((mixed ^ shift_right(mixed, 31)) * -0x61C8_8646_80B5_83EB, 64 - bits)
            factor = peek(slots, slot)
            while factor and (
                factors[factor, 0] != trig or factors[factor, 1] != powers or factors[factor, 2] != constant
            ):
                slot = (slot + 1) & (len(slots) - 1)
                factor = peek(slots, slot)
            if not factor:
                factor, distinct = distinct, distinct + 1
                slots[slot] = factor
                factors[factor, 0], factors[factor, 1], factors[factor, 2] = trig, powers, constant
            poke(nodes, 4 * kept + 2 * side, peek(number, peek(recorded, summand) & _NODE_BITS))
            poke(nodes, 4 * kept + 2 * side + 1, factor)
        kept += 1
    return distinct


@kernel
def replay(
    nodes: Array,
    segments: Ints,
    factor_trig: Ints,
    factor_weight: Floats,
    output_scale: Floats,
    instances: Ints,
    instance_angles: Ints,
    use_observable: Ints,
    use_scale: Floats,
    start: int,
    stop: int,
    trig: Floats,
    trig_slopes: Floats,
    work: Floats,
    results: Floats,
    slopes: Floats,
) -> None:
    """Add these instances' values to `results` and, unless `slopes` is empty, their derivatives to that.

    The last five arrays all have one float or all have a row of eight for each entry.

    Args:
        factor_weight: each factor's constant times its damping.
        trig: by trigonometric code, 1 and then the cosine and sine of each of the tape's angles.
        trig_slopes: their derivatives.
        work: room for twice the nodes and factors of the largest segment, and one entry more.
        slopes: entry `observable · angles + angle`.
    """
    lanes, angles = work.size // len(work), len(trig) // 2
    for instance in range(start, stop):
        segment, own_angles = instances[instance, 0], instances[instance, 1]
        first, count = segments[segment, 0], segments[segment + 1, 0] - segments[segment, 0]
        first_factor, factors = segments[segment, 1], segments[segment + 1, 1] - segments[segment, 1]
        first_output, outputs = segments[segment, 2], segments[segment + 1, 2] - segments[segment, 2]
        # `work` holds the nodes, the factors, a total, and then the adjoint of each node and factor.
        total = count + factors
        adjoint = total + 1
        for factor in range(factors):
            code = peek(factor_trig, first_factor + factor)
            code = 2 * peek(instance_angles, own_angles + (code - 1 >> 1)) + 2 - (code & 1) if code else 0
            set_products(work, count + factor, trig, code, factor_weight, first_factor + factor)
        for lane in range(lanes):
            poke_real(work, lane, 1.0)
            poke_real(work, total * lanes + lane, 0.0)
        for node in range(1, count):
            row = 4 * (first + node)
            p, a, q, b = peek(nodes, row), peek(nodes, row + 1), peek(nodes, row + 2), peek(nodes, row + 3)
            set_products(work, node, work, p, work, count + a, work, q, work, count + b)
        for output in range(outputs):
            add_product(work, total, work, count - outputs + output, output_scale, first_output + output)
        for use in range(instances[instance, 2], instances[instance + 1, 2]):
            add_product(results, use_observable[use], work, total, use_scale, use)
        if len(slopes) == 0:
            continue

        for entry in range(adjoint * lanes, (adjoint + total) * lanes):
            poke_real(work, entry, 0.0)
        for output in range(outputs):
            add_product(
                work, adjoint + count - outputs + output, trig, 0, output_scale, first_output + output
            )
        for node in range(count - 1, 0, -1):
            row = 4 * (first + node)
            p, a, q, b = peek(nodes, row), peek(nodes, row + 1), peek(nodes, row + 2), peek(nodes, row + 3)
            add_product(work, adjoint + p, work, adjoint + node, work, count + a)
            add_product(work, adjoint + count + a, work, adjoint + node, work, p)
            if b:
                add_product(work, adjoint + q, work, adjoint + node, work, count + b)
                add_product(work, adjoint + count + b, work, adjoint + node, work, q)
        for factor in range(factors):
            code = peek(factor_trig, first_factor + factor)
            if code:
                angle, at = peek(instance_angles, own_angles + (code - 1 >> 1)), adjoint + count + factor
                set_products(work, at, work, at, factor_weight, first_factor + factor)
                set_products(work, at, work, at, trig_slopes, 2 * angle + 2 - (code & 1))
                for use in range(instances[instance, 2], instances[instance + 1, 2]):
                    add_product(slopes, use_observable[use] * angles + angle, work, at, use_scale, use)


@kernel
def degree_ranges(nodes: Array, factor_degree: Ints) -> Ints:
    """Return each node's least and greatest degree, in a variable of which each factor is a power."""
    ranges = np.zeros((len(nodes), 2), np.int64)
    for node in range(1, len(nodes)):
        least, greatest = 1 << 60, 0
        for side in range(0, 4, 2):
            source, factor = nodes[node, side], nodes[node, side + 1]
            if factor:
                least = min(least, ranges[source, 0] + factor_degree[factor])
                greatest = max(greatest, ranges[source, 1] + factor_degree[factor])
        ranges[node, 0], ranges[node, 1] = min(least, greatest), greatest
    return ranges


@kernel
def replay_polynomials(
    nodes: Array, factor_value: Floats, factor_degree: Ints, least: Ints, starts: Ints
) -> Floats:
    """Return the coefficients of every node as a polynomial.

    Node k's are the entries from `starts[k]` to `starts[k + 1]`, for the degrees from `least[k]` up.
    """
    coefficients = np.zeros(starts[-1])
    coefficients[0] = 1.0
    for node in range(1, len(nodes)):
        for side in range(0, 4, 2):
            source, factor = nodes[node, side], nodes[node, side + 1]
            if factor:
                target = starts[node] + least[source] + factor_degree[factor] - least[node]
                for power in range(min(starts[source + 1] - starts[source], starts[node + 1] - target)):
                    coefficients[target + power] += (
                        factor_value[factor] * coefficients[starts[source] + power]
                    )
    return coefficients
