"""Taking a tensor train with small bonds through many steps, without the interpreter.

It does what `Train.apply` and `Cutter` in `_routes/mps` do, for the steps on neighbouring sites and the cuts
that a Gram matrix decides. At anything else it stops, with the train whole, and leaves that step to them.

All numbers are in one array of floats, two for a complex entry, and a *place* is an offset into it.
Tensors are stored by rows, so LAPACK sees each as its transpose.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from obppp_plugins._kernels.intrinsics import keep_loops_short, peek_real, poke_real
from obppp_plugins._kernels.jit import helper, kernel
from obppp_plugins._kernels.lapack import (
    ADJOINT,
    AS_IS,
    GEMM,
    GEQRF,
    HEMM,
    HERK,
    LEFT,
    LOWER,
    PSTRF,
    UNGQR,
    at,
    fortran,
)
from obppp_plugins._kernels.layout import ONE, ZERO
from obppp_plugins._kernels.mps import multiply_into
from obppp_plugins._types import Array, Floats, Ints

LEAST_RESOLVED = 1e-7
"""The least singular value, as a fraction of the norm, that a Gram matrix tells from zero."""
NEGLIGIBLE = 0.01
"""Beside the most that one cut has dropped, a singular value this small is not worth its cost."""
GAP = 1e-6
"""Singular values that fall this far seldom stop there, so only an SVD can find the rank."""

# The columns of `slots`, which has a row for each site and then one for the window.
PLACE, BEFORE, AFTER = range(3)
GROWN = 3  # whether the bond before the site may have grown since it was last cut
# The entries of `counts`.
FIRST, STOP = range(2)  # the window's sites
DIMENSION, WIDTH = 2, 3  # the entries of a site, and the floats of an entry
MOST_BOND, ROOM_BOND = 4, 5  # the cut, and the most that a site has room for
SPARE, RESIDUAL = 6, 7  # the places of two more windows
GRAM, FACTOR, COLUMNS, BASIS, WORK = range(8, 13)  # those of five matrices of (DIMENSION · ROOM_BOND)²
SPLITS, CALLS, PRODUCTS, LARGEST = range(13, 17)  # cuts, BLAS calls, multiply-adds, the most in the window
COUNTS = 17
# The entries of `limits`: the fields of `Cutter`.
LEAST, ROUNDING, WORST = range(3)
BEARABLE = 3  # the sweep ends once WORST is larger
# The columns of `log`, which gains a row for each cut: the fields of `Factors`, and the norm taken out.
RANK, DROPPED, SMALLEST, NORM = range(4)


class Sweep(NamedTuple):
    """A stretch of a train, and the means to work on it. `pivots` is for LAPACK, and holds int32."""

    routines: Ints
    memory: Floats
    slots: Ints
    counts: Ints
    limits: Floats
    log: Floats
    pivots: Array


@kernel
def run_steps(
    routines: Ints, memory: Floats, slots: Ints, counts: Ints, limits: Floats, log: Floats, pivots: Array,
    steps: Ints, operations: Ints, entries: Ints, values: Array, cos_sin: Floats, unitary: bool,
) -> int:  # fmt: skip
    """Apply steps, each (first site, stop, first operation, end), and return how many were applied."""
    keep_loops_short()
    sweep, bits = Sweep(routines, memory, slots, counts, limits, log, pivots), counts[DIMENSION] // 2
    for step in range(len(steps)):
        first, stop = steps[step, 0], steps[step, 1]
        alone = unitary and stop - first == 1 and not counts[FIRST] <= first < counts[STOP]
        if limits[WORST] > limits[BEARABLE] or not (alone or _cover(sweep, first, stop)):
            return step
        size, count = 1 << bits * (stop - first), steps[step, 3] - steps[step, 2]
        products = np.empty((2, size, size), values.dtype)
        multiply_into(operations[steps[step, 2] : steps[step, 3]], entries, values, cos_sin, bits, products)
        _multiply(sweep, at(products, (count & 1) * size * size), first, stop, alone)
    return len(steps)


@helper
def _cover(sweep: Sweep, first: int, stop: int) -> bool:
    """Move the window until it covers these sites; return whether it got there."""
    counts = sweep.counts
    while counts[FIRST] > first or counts[STOP] < stop:
        rightward = counts[STOP] < stop
        behind = counts[FIRST] < first if rightward else counts[STOP] > stop
        if not behind or counts[FIRST] == counts[STOP]:
            _merge(sweep, rightward)
        elif not _split(sweep, not rightward):
            return False
    return True


@helper
def _window_size(sweep: Sweep) -> int:
    counts, window = sweep.counts, len(sweep.slots) - 1
    inner = 1 << counts[DIMENSION] // 2 * (counts[STOP] - counts[FIRST])
    return sweep.slots[window, BEFORE] * inner * sweep.slots[window, AFTER]


@helper
def _take_spare(sweep: Sweep) -> None:
    """Make the spare window the window."""
    counts, slots, window = sweep.counts, sweep.slots, len(sweep.slots) - 1
    slots[window, PLACE], counts[SPARE] = counts[SPARE], slots[window, PLACE]
    counts[LARGEST] = max(counts[LARGEST], _window_size(sweep))


@helper
def _merge(sweep: Sweep, right: bool) -> None:
    counts, slots, window = sweep.counts, sweep.slots, len(sweep.slots) - 1
    site, size = counts[STOP] if right else counts[FIRST] - 1, _window_size(sweep)
    outer, inner = (AFTER, BEFORE) if right else (BEFORE, AFTER)
    bond, new = slots[site, inner], counts[DIMENSION] * slots[site, outer]
    a, b, rows, columns = slots[window, PLACE], slots[site, PLACE], size // bond, new
    if not right:
        a, b, rows, columns = b, a, columns, rows
    _product(sweep, AS_IS, AS_IS, columns, rows, bond, b, a, counts[SPARE], 0.0)
    slots[window, outer] = slots[site, outer]
    counts[FIRST], counts[STOP] = min(counts[FIRST], site), max(counts[STOP], site + 1)
    _take_spare(sweep)


@helper
def _multiply(sweep: Sweep, matrix: int, first: int, stop: int, alone: bool) -> None:
    """Multiply some sites of the window, or one site `alone` outside it, by the matrix at a pointer."""
    keep_loops_short()
    routines, memory, slots, counts, _, _, _ = sweep
    slot, bits = first if alone else len(slots) - 1, counts[DIMENSION] // 2
    size, place = 1 << bits * (stop - first), slots[slot, PLACE]
    before = slots[slot, BEFORE] << (0 if alone else bits * (first - counts[FIRST]))
    after = slots[slot, AFTER] << (0 if alone else bits * (counts[STOP] - stop))
    gemm, stride = routines[GEMM], size * after * counts[WIDTH]
    for block in range(before):
        source, target = at(memory, place + block * stride), at(memory, counts[SPARE] + block * stride)
        fortran(gemm, AS_IS, AS_IS, after, size, size, 1.0, source, after, matrix, size, 0.0, target, after)
    counts[CALLS] += 1 + before // 4
    counts[PRODUCTS] += 2 * before * after * size * size
    if alone:
        _copy(sweep, counts[SPARE], place, before * size * after, 1.0)
        return
    for site in range(first + 1, stop):
        slots[site, GROWN] = 1
    _take_spare(sweep)


@helper
def _split(sweep: Sweep, right: bool) -> bool:
    """Give up the window's last site on one side; return whether that could be done here.

    As a matrix, the window has a row for each of that site's indices. On the right, LAPACK sees that matrix,
    and on the left its transpose, whose basis comes out conjugated.
    """
    _, _, slots, counts, limits, log, _ = sweep
    window, site = len(slots) - 1, counts[STOP] - 1 if right else counts[FIRST]
    outer, inner = (AFTER, BEFORE) if right else (BEFORE, AFTER)
    bond, rows = site if right else site + 1, counts[DIMENSION] * slots[window, outer]
    columns = _window_size(sweep) // rows
    if counts[SPLITS] == len(log):
        return False
    rank, dropped, smallest = min(rows, columns), 0.0, 0.0
    if slots[bond, GROWN]:
        rank, dropped, smallest = _cut(sweep, right, rows, columns)
    elif rows > columns:
        if right:
            _copy(sweep, slots[window, PLACE], counts[BASIS], rows * columns, 1.0)
        else:
            _copy_adjoint(sweep, slots[window, PLACE], counts[BASIS], columns, rows)
        _project(sweep, right, rows, columns, rank)
    rest = slots[window, PLACE] if rank == rows else counts[SPARE]
    norm = math.sqrt(_squared_norm(sweep, rest, rank * columns))
    if not (0 < rank <= counts[ROOM_BOND] and 0 < norm < math.inf):
        return False

    if rank == rows:
        _set_identity(sweep, slots[site, PLACE], rows)
    elif right:
        _copy(sweep, counts[BASIS], slots[site, PLACE], rows * rank, 1.0)
    else:
        _copy_adjoint(sweep, counts[BASIS], slots[site, PLACE], rows, rank)
    _copy(sweep, rest, slots[window, PLACE], rank * columns, 1 / norm)
    slots[site, outer], slots[site, inner], slots[bond, GROWN] = slots[window, outer], rank, 0
    slots[window, outer], limits[WORST], row = rank, max(limits[WORST], dropped), counts[SPLITS]
    counts[STOP if right else FIRST], counts[SPLITS] = bond, row + 1
    log[row, RANK], log[row, DROPPED], log[row, SMALLEST], log[row, NORM] = rank, dropped, smallest, norm
    return True


@helper
def _cut(sweep: Sweep, right: bool, rows: int, columns: int) -> tuple[int, float, float]:
    """Return (the rank, the share dropped, the least singular value kept), as `Cutter` finds them.

    A rank of 0 says that it takes an SVD. Unless the rank is `rows`, `_project` has left the factors.
    """
    routines, memory, slots, counts, limits, _, _ = sweep
    matrix, gram, basis = slots[len(slots) - 1, PLACE], at(memory, counts[GRAM]), at(memory, counts[BASIS])
    least, negligible = limits[LEAST], NEGLIGIBLE * math.sqrt(limits[WORST])
    least = max(least, negligible) if negligible >= LEAST_RESOLVED else least
    total = _squared_norm(sweep, matrix, rows * columns)
    if not 0 < total < math.inf:
        return ZERO, 0.0, 0.0
    side, height = (AS_IS, rows) if right else (ADJOINT, columns)
    fortran(routines[HERK], LOWER, side, rows, columns, 1.0, at(memory, matrix), height, 0.0, gram, rows)
    rank, smallest = _cholesky(sweep, rows, total * max(least, LEAST_RESOLVED) ** 2, columns)
    counts[CALLS] += 4
    counts[PRODUCTS] += rows * rows * (columns + rows) // 2
    if rank == rows:
        return rank, 0.0, smallest
    allowed = least >= LEAST_RESOLVED or rank == counts[MOST_BOND]
    if not allowed and smallest * smallest < total * GAP**2:
        return ZERO, 0.0, 0.0
    guess = at(memory, counts[COLUMNS])
    fortran(routines[HEMM], LEFT, LOWER, rows, rank, 1 / total, gram, rows, guess, rows, 0.0, basis, rows)
    _project(sweep, right, rows, columns, rank)
    dropped = 1 - _squared_norm(sweep, counts[SPARE], rank * columns) / total
    if dropped > rows * LEAST_RESOLVED**2 or (allowed and limits[WORST] > limits[ROUNDING] ** 2):
        return rank * allowed, max(dropped, 0.0) + LEAST_RESOLVED**2, smallest
    dropped = _refined_loss(sweep, right, rows, columns, rank) / total
    return rank * (allowed or dropped <= limits[ROUNDING] ** 2), dropped, smallest


@helper
def _cholesky(sweep: Sweep, rows: int, tolerance: float, columns: int) -> tuple[int, float]:
    """Put the first columns of the Gram matrix's factor in COLUMNS; return (how many, the last pivot)."""
    keep_loops_short()
    routines, memory, _, counts, _, _, pivots = sweep
    factor, width = counts[FACTOR], counts[WIDTH]
    _copy(sweep, counts[GRAM], factor, rows * rows, 1.0)
    order, found, work = at(pivots, ONE), at(pivots, ZERO), at(memory, counts[WORK])
    fortran(routines[PSTRF], LOWER, rows, at(memory, factor), rows, order, found, tolerance, work, ZERO)
    rank = max(1, min(pivots[0], counts[MOST_BOND], columns))
    for column in range(rank):
        for row in range(rows):
            target = counts[COLUMNS] + (column * rows + pivots[1 + row] - 1) * width
            for part in range(width):
                entry = peek_real(memory, factor + (column * rows + row) * width + part)
                poke_real(memory, target + part, entry if row >= column else 0.0)
    return rank, peek_real(memory, factor + (rank - 1) * (rows + 1) * width)


@helper
def _project(sweep: Sweep, right: bool, rows: int, columns: int, rank: int) -> None:
    """Make the columns in BASIS orthonormal, and put the window in that basis in SPARE."""
    routines, memory, slots, counts, _, _, _ = sweep
    matrix, basis, room = slots[len(slots) - 1, PLACE], counts[BASIS], rows * rows
    vectors, scales, work = at(memory, basis), at(memory, counts[COLUMNS]), at(memory, counts[WORK])
    fortran(routines[GEQRF], rows, rank, vectors, rows, scales, work, room, ZERO)
    fortran(routines[UNGQR], rows, rank, rank, vectors, rows, scales, work, room, ZERO)
    counts[CALLS] += 4
    counts[PRODUCTS] += rows * rank * (rows + 4 * rank)
    if right:
        _product(sweep, ADJOINT, AS_IS, rank, columns, rows, basis, matrix, counts[SPARE], 0.0)
    else:
        _product(sweep, AS_IS, AS_IS, columns, rank, rows, matrix, basis, counts[SPARE], 0.0)


@helper
def _refined_loss(sweep: Sweep, right: bool, rows: int, columns: int, rank: int) -> float:
    """Iterate once on the window itself, and return the squared norm of what the factors then leave out."""
    counts, matrix = sweep.counts, sweep.slots[len(sweep.slots) - 1, PLACE]
    basis, rest, residual = counts[BASIS], counts[SPARE], counts[RESIDUAL]
    first, second = (AS_IS, ADJOINT) if right else (ADJOINT, AS_IS)
    _product(sweep, first, second, rows, rank, columns, matrix, rest, basis, 0.0)
    _project(sweep, right, rows, columns, rank)
    _copy(sweep, matrix, residual, rows * columns, 1.0)
    if right:
        _product(sweep, AS_IS, AS_IS, rows, columns, rank, basis, rest, residual, -1.0)
    else:
        _product(sweep, AS_IS, ADJOINT, columns, rows, rank, rest, basis, residual, -1.0)
    return _squared_norm(sweep, residual, rows * columns)


@helper
def _product(
    sweep: Sweep, on_a: Any, on_b: Any, rows: int, columns: int, inner: int, a: int, b: int, c: int,
    keep: float,
) -> None:  # fmt: skip
    """Set c to a·b + `keep`·c, with each factor `AS_IS` or as its `ADJOINT`."""
    memory, counts = sweep.memory, sweep.counts
    height_a, height_b = rows if on_a == AS_IS else inner, inner if on_b == AS_IS else columns
    fortran(
        sweep.routines[GEMM], on_a, on_b, rows, columns, inner, 1.0, at(memory, a), height_a, at(memory, b),
        height_b, keep, at(memory, c), rows,
    )  # fmt: skip
    counts[CALLS] += 1
    counts[PRODUCTS] += rows * columns * inner


@helper
def _copy(sweep: Sweep, source: int, target: int, entries: int, factor: float) -> None:
    for offset in range(entries * sweep.counts[WIDTH]):
        poke_real(sweep.memory, target + offset, factor * peek_real(sweep.memory, source + offset))


@helper
def _copy_adjoint(sweep: Sweep, source: int, target: int, rows: int, columns: int) -> None:
    keep_loops_short()
    memory, width = sweep.memory, sweep.counts[WIDTH]
    for part in range(width):
        for column in range(columns):
            for row in range(rows):
                entry = peek_real(memory, source + (column * rows + row) * width + part)
                poke_real(memory, target + (row * columns + column) * width + part, -entry if part else entry)


@helper
def _set_identity(sweep: Sweep, place: int, rows: int) -> None:
    keep_loops_short()
    width = sweep.counts[WIDTH]
    for offset in range(rows * rows * width):
        poke_real(sweep.memory, place + offset, 0.0)
    for row in range(rows):
        poke_real(sweep.memory, place + row * (rows + 1) * width, 1.0)


@helper
def _squared_norm(sweep: Sweep, place: int, entries: int) -> float:
    """Two sums side by side, since each addition waits for the one before."""
    keep_loops_short()
    memory, end, even, odd = sweep.memory, place + entries * sweep.counts[WIDTH], 0.0, 0.0
    for offset in range(place, end - 1, 2):
        even, odd = even + peek_real(memory, offset) ** 2, odd + peek_real(memory, offset + 1) ** 2
    return even + odd + (peek_real(memory, end - 1) ** 2 if end - place & 1 else 0.0)
