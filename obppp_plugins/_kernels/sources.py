"""What each error by itself does to a value, for all errors in one backward and one forward sweep.

The backward sweep takes the observable through the ideal circuit, in the input frame. At an error E it notes
the terms of (E − 1) times the sum, and keeps their Paulis alive with a coefficient of 0. It records the
*edges* along which coefficients flow between *nodes*: a node is one Pauli over the time in which nothing acts
on it. The forward sweep sends the initial state along those edges, which gives each node its Pauli's true
value. An error's effect is then the sum of its noted terms times those values.

Each Pauli has one *slot* for good. Slots are also stored by column, 64 to a limb, so that finding the terms
which an operation acts on costs little more than their number. Terms of the ideal sum take slots from the
front and the others from the back, since errors act only on the former.
"""

from __future__ import annotations

from typing import NamedTuple

from obppp_plugins._kernels.intrinsics import lowest_bit, popcount, shift_right
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._kernels.layout import X_BITS, swapped
from obppp_plugins._types import Array, Floats, Ints

# The columns of an operation. `SOURCE` is -1 unless it is an error; an error's table is that of E − 1.
# `CLOSES` ends its share of the qubits that no earlier operation flips.
FIRST, READS, CHANGES, TABLE, SOURCE, CLOSES, COLUMNS = range(7)
# The counters. `FULL` is set once an array has no room left.
FRONT, BACK, NODES, EDGES, NOTES, WORK, ROUNDED, FULL, COUNTERS = range(9)

_MIX = 0x2545_F491_4F6C_DD1D
_NEGLIGIBLE = 1e-15
NOTED_WEIGHT = 30.0
"""A noted term is kept like an ideal one this many times as large, since errors are small."""


class Program(NamedTuple):
    """Operations in time order. A Pauli is a row of limbs, and its phase the k in i^k · X^x · Z^z."""

    operations: Ints
    paulis: Ints
    phases: Ints
    tables: Floats
    closing: Ints


class Terms(NamedTuple):
    """The slots.

    Attributes:
        rows: each slot's Pauli. The last row is scratch.
        columns: for each 64 slots, a limb for each bit of a Pauli.
        masks: for each 64 slots, which are alive, and which of those have a coefficient.
        places: a hash table of 1 + the slot.
        node: 1 + each slot's node, or 0 if it is not alive.
        sizes: its coefficient, and the sum of the squares of the noted terms that flow into it.
        active: scratch: the slots that an operation acts on, with their patterns and their nodes.
        before: scratch: their sizes.
    """

    rows: Ints
    columns: Ints
    masks: Ints
    places: Array
    node: Array
    sizes: Floats
    active: Array
    before: Floats


class Tape(NamedTuple):
    """The record. Edges fill `links` and `weights` from the front, and noted terms from the back.

    Attributes:
        links: an edge's two nodes, or a noted term's source and node.
        variances: for each node, the variance that rounding gave it, for a coefficient and a value of 1.
        ideal_variance: one number: that variance summed over the terms of the ideal sum.
    """

    links: Array
    weights: Floats
    variances: Floats
    ideal_variance: Floats
    counters: Ints


@kernel
def sweep_back(
    program: Program, terms: Terms, tape: Tape, stop: int, cutoff: float, seed: int, work: int
) -> int:
    """Undo the operations before `stop` until the work passes a limit, and return the new stop.

    Terms below the cutoff are rounded at random, without bias. An operation without reads is an observable:
    its changes are the words, and its table their coefficients.
    """
    operations, counters, scratch = program.operations, tape.counters, len(terms.rows) - 1
    while stop and counters[WORK] < work and not counters[FULL]:
        stop -= 1
        first, reads, changes = operations[stop, FIRST], operations[stop, READS], operations[stop, CHANGES]
        source, count = operations[stop, SOURCE], _gather(program, terms, counters, stop)
        for member in range(count if source < 0 else 0):
            _set(terms, terms.active[member, 0], 0, 0.0, 0.0)
        touched = count
        for member in range(count):
            slot, pattern, parent = terms.active[member, 0], terms.active[member, 1], terms.active[member, 2]
            coefficient, noted = terms.before[member, 0], terms.before[member, 1]
            for change in range(1 + changes):
                weight = program.tables[operations[stop, TABLE] + pattern * (1 + changes) + change]
                if weight == 0 or not _has_room(terms, tape, touched):
                    continue
                target = slot + 0
                if change:
                    weight *= _multiply(program, first + reads + change - 1, terms.rows, slot, scratch)
                    target = _slot(terms, counters, source < 0 and coefficient != 0)
                if source < 0:
                    node = _add(terms, counters, target, weight * coefficient, weight * weight * noted)
                    _link(tape, counters[EDGES], parent, node, weight)
                    counters[EDGES] += 1
                else:
                    node = _add(terms, counters, target, 0.0, (weight * coefficient) ** 2)
                    counters[NOTES] += 1
                    _link(tape, len(tape.weights) - counters[NOTES], source, node, weight * coefficient)
                if change:
                    terms.active[touched, 0], touched = target, touched + 1
        counters[WORK] += 30 * touched
        _close(program, terms, counters, stop)
        for member in range(0 if source < 0 else count, touched):
            if _has_room(terms, tape, 0):
                _round(terms, tape, terms.active[member, 0], cutoff, seed + stop)
    return stop


@kernel
def sweep_forward(tape: Tape, values: Floats, shifts: Floats, variances: Floats) -> None:
    """Given the values of the last nodes, add up each source's effect and the variance of that."""
    links, weights = tape.links, tape.weights
    for edge in range(tape.counters[EDGES] - 1, -1, -1):
        values[links[edge, 0]] += weights[edge] * values[links[edge, 1]]
        tape.variances[links[edge, 0]] += weights[edge] ** 2 * tape.variances[links[edge, 1]]
    for note in range(len(weights) - tape.counters[NOTES], len(weights)):
        shifts[links[note, 0]] += weights[note] * values[links[note, 1]]
        variances[links[note, 0]] += weights[note] ** 2 * tape.variances[links[note, 1]]


@helper
def _gather(program: Program, terms: Terms, counters: Ints, operation: int) -> int:
    """List the terms that anticommute with any read, and return their number. No reads select every term."""
    first, reads = program.operations[operation, FIRST], program.operations[operation, READS]
    mask, count, work = int(program.operations[operation, SOURCE] >= 0), 0, 0
    front, back = (counters[FRONT] + 63) // 64, (counters[BACK] + 63) // 64
    for place in range(min(front + back, len(terms.masks))):
        block = place if place < front else len(terms.masks) + front - 1 - place
        present = terms.masks[block, mask]
        if not present:
            continue
        found = 0 if reads else present
        for read in range(reads):
            odd = 0
            for limb in range(program.paulis.shape[1]):
                bits = swapped(program.paulis[first + read, limb])
                while bits:
                    odd ^= terms.columns[block, 64 * limb + lowest_bit(bits)]
                    bits, work = bits & bits - 1, work + 1
            terms.masks[block, 2 + read] = odd
            found |= odd & present
        while found:
            bit = lowest_bit(found)
            slot, pattern, found = 64 * block + bit, 0, found & found - 1
            for read in range(reads):
                pattern |= (terms.masks[block, 2 + read] >> bit & 1) << read
            terms.active[count, 0], terms.active[count, 1] = slot, pattern
            terms.active[count, 2] = terms.node[slot] - 1
            terms.before[count, 0], terms.before[count, 1] = terms.sizes[slot, 0], terms.sizes[slot, 1]
            count += 1
    counters[WORK] += work + front + back
    return count


@helper
def _multiply(program: Program, change: int, rows: Ints, slot: int, scratch: int) -> float:
    """Write the Hermitian product of a change and a term to the scratch row, and return its sign."""
    crossings = own = product = 0
    for limb in range(rows.shape[1]):
        term, other = rows[slot, limb], program.paulis[change, limb]
        rows[scratch, limb] = both = term ^ other
        crossings += popcount(other << 1 & term & X_BITS)
        own += popcount(term << 1 & term & X_BITS)
        product += popcount(both << 1 & both & X_BITS)
    phase = program.phases[change] + (own & 1) + 2 * crossings - (product & 1)
    return 1.0 - (phase + 1 & 2)


@helper
def _hash(rows: Ints, slot: int, start: int) -> int:
    for limb in range(rows.shape[1] + 1):
        start = (start ^ (rows[slot, limb] if limb < rows.shape[1] else 0)) * _MIX
        start ^= shift_right(start, 29)
    return start


@helper
def _slot(terms: Terms, counters: Ints, at_front: bool) -> int:
    """Return the slot of the Pauli in the scratch row."""
    rows, scratch = terms.rows, len(terms.rows) - 1
    place = _hash(rows, scratch, scratch) & len(terms.places) - 1
    while terms.places[place]:
        slot, difference = terms.places[place] - 1, 0
        for limb in range(rows.shape[1]):
            difference |= rows[slot, limb] ^ rows[scratch, limb]
        if not difference:
            return slot
        place = place + 1 & len(terms.places) - 1
    slot = counters[FRONT] if at_front else scratch - 1 - counters[BACK]
    counters[FRONT if at_front else BACK] += 1
    terms.places[place] = slot + 1
    for limb in range(rows.shape[1]):
        rows[slot, limb] = bits = rows[scratch, limb]
        while bits:
            terms.columns[slot >> 6, 64 * limb + lowest_bit(bits)] |= 1 << (slot & 63)
            bits &= bits - 1
    return slot


@helper
def _set(terms: Terms, slot: int, node: int, coefficient: float, noted: float) -> None:
    terms.node[slot], terms.sizes[slot, 0], terms.sizes[slot, 1] = node, coefficient, noted
    block, bit = slot >> 6, 1 << (slot & 63)
    terms.masks[block, 0] = terms.masks[block, 0] & ~bit | bit * (node > 0)
    terms.masks[block, 1] = terms.masks[block, 1] & ~bit | bit * (abs(coefficient) > _NEGLIGIBLE)


@helper
def _add(terms: Terms, counters: Ints, slot: int, coefficient: float, noted: float) -> int:
    """Add to a term, and return its node."""
    counters[NODES] += terms.node[slot] == 0
    node = terms.node[slot] + 0 if terms.node[slot] else counters[NODES]
    _set(terms, slot, node, terms.sizes[slot, 0] + coefficient, terms.sizes[slot, 1] + noted)
    return node - 1


@helper
def _link(tape: Tape, place: int, first: int, second: int, weight: float) -> None:
    tape.links[place, 0], tape.links[place, 1], tape.weights[place] = first, second, weight


@helper
def _has_room(terms: Terms, tape: Tape, touched: int) -> bool:
    counters = tape.counters
    counters[FULL] |= (
        (counters[EDGES] + counters[NOTES] >= len(tape.weights))
        | (counters[FRONT] + counters[BACK] + 130 >= len(terms.rows))
        | (touched >= len(terms.active))
    )
    return counters[FULL] == 0


@helper
def _close(program: Program, terms: Terms, counters: Ints, operation: int) -> None:
    """Drop the terms that flip a qubit which no earlier operation can flip back."""
    start = program.operations[operation - 1, CLOSES] if operation else 0
    front, back = (counters[FRONT] + 63) // 64, (counters[BACK] + 63) // 64
    for entry in range(start, program.operations[operation, CLOSES]):
        for place in range(min(front + back, len(terms.masks))):
            block = place if place < front else len(terms.masks) + front - 1 - place
            dead = terms.masks[block, 0] & terms.columns[block, 2 * program.closing[entry] + 1]
            while dead:
                _set(terms, 64 * block + lowest_bit(dead), 0, 0.0, 0.0)
                dead &= dead - 1


@helper
def _round(terms: Terms, tape: Tape, slot: int, cutoff: float, seed: int) -> None:
    """Keep a small term with a chance in proportion to its size, and enlarge it to make up for that."""
    node, coefficient, noted = terms.node[slot] - 1, terms.sizes[slot, 0], terms.sizes[slot, 1]
    size = (coefficient**2 + NOTED_WEIGHT**2 * noted) ** 0.5
    if node < 0 or (size >= 0.999 * cutoff and size > _NEGLIGIBLE):
        return
    _set(terms, slot, 0, 0.0, 0.0)
    if size > _NEGLIGIBLE:
        factor, counters = cutoff / size, tape.counters
        counters[ROUNDED] += 1
        tape.variances[node] += factor - 1
        tape.ideal_variance[0] += coefficient**2 * (factor - 1)
        if shift_right(_hash(terms.rows, slot, seed * _MIX), 11) * factor < 2.0**53:
            larger = _add(terms, counters, slot, factor * coefficient, factor**2 * noted)
            _link(tape, counters[EDGES], node, larger, factor)
            counters[EDGES] += 1
