"""Instructions that apply one matrix of a table to one coset of a cluster's span, in registers.

Each takes the scratch array; the span's dimension; the matrix's first row; the coset's first row and the
three rows that span it; and the first rows of some tiles. Entry (i, j) of a matrix is its row i·2^span + j.
"""

from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import registry

from obppp_plugins._kernels.dense.layout import MOST_CLUSTER_SPAN
from obppp_plugins._kernels.dense.rows import float_type, multiply_add
from obppp_plugins._kernels.lanes import LANES
from obppp_plugins._kernels.llvm import INT64, REAL, instruction, load_vector, store_vector


class _Lanes:
    """Emits loads and stores of as many lanes of a row as one register holds."""

    def __init__(self, builder: Any, scratch: Any, real: Any, first: int, count: int) -> None:
        self._real = real
        self._builder, self._scratch, self._first, self._count = builder, scratch, first, count

    def _place(self, start: Any, row: Any) -> tuple[Any, Any]:
        builder, row = self._builder, INT64(row) if isinstance(row, int) else row
        array = builder.gep(self._scratch, [builder.mul(start, INT64(LANES))])
        return builder.gep(array, [builder.mul(row, INT64(LANES))]), INT64(self._first)

    def load(self, start: Any, row: Any) -> Any:
        return load_vector(self._builder, *self._place(start, row), self._real, self._count)

    def store(self, start: Any, row: Any, value: Any) -> None:
        store_vector(self._builder, value, *self._place(start, row))


def _cases(
    builder: Any, scratch: Any, span: Any, row: Any, basis: tuple[Any, ...], real: Any = REAL
) -> Iterator[tuple[_Lanes, list[Any]]]:
    """Yield (some lanes, the coset's rows), with the builder inside the branch for each span in turn."""
    features = registry.cpu_target.target_context.codegen().magic_tuple()[2]
    count = LANES if "+avx512f" in features or real != REAL else LANES // 2
    end = builder.append_basic_block()
    switch = builder.switch(span, end)
    for dimension in range(MOST_CLUSTER_SPAN + 1):
        branch, rows = builder.append_basic_block(), [row]
        switch.add_case(INT64(dimension), branch)
        builder.position_at_end(branch)
        for vector in basis[:dimension]:
            rows += [builder.xor(each, vector) for each in rows]
        for first in range(0, LANES, count):
            yield _Lanes(builder, scratch, real, first, count), rows
        builder.branch(end)
    builder.position_at_end(end)


def _dot(builder: Any, firsts: list[Any], seconds: list[Any]) -> Any:
    total = None
    for first, second in zip(firsts, seconds, strict=True):
        total = multiply_add(builder, first, second, total)
    return total


def _multiply(
    transposed: bool, builder: Any, scratch: Any, span: Any, matrix: Any, row: Any, *others: Any, kinds: Any
) -> None:
    *basis, source, target = others
    for lanes, rows in _cases(builder, scratch, span, row, tuple(basis), float_type(kinds[0])):
        # Column by column, so that the processor has a sum for each row to work on while the others wait.
        totals, size = [None] * len(rows), len(rows)
        for j, each in enumerate(rows):
            value = lanes.load(source, each)
            for i in range(size):
                entry = lanes.load(matrix, j * size + i if transposed else i * size + j)
                totals[i] = multiply_add(builder, entry, value, totals[i])
        for each, total in zip(rows, totals, strict=True):
            lanes.store(target, each, total)


@instruction(types.void, typed=True)
def multiply_coset(builder: Any, *arguments: Any, kinds: Any) -> None:
    """Set the coset in the tile `target` to the matrix times that in `source`, which may be the same."""
    _multiply(False, builder, *arguments, kinds=kinds)


@instruction(types.void, typed=True)
def undo_coset(builder: Any, *arguments: Any, kinds: Any) -> None:
    """Do the same with the matrix's transpose."""
    _multiply(True, builder, *arguments, kinds=kinds)


@instruction(types.void)
def reverse_coset(builder: Any, scratch: Any, span: Any, matrix: Any, row: Any, *others: Any) -> None:
    """Take the tile `duals` back through the matrix, and add the derivatives by its entries to `slopes`."""
    *basis, inputs, duals, slopes = others
    for lanes, rows in _cases(builder, scratch, span, row, tuple(basis)):
        later = [lanes.load(duals, each) for each in rows]
        for j, each in enumerate(rows):
            column, value = range(j, len(rows) ** 2, len(rows)), lanes.load(inputs, each)
            lanes.store(duals, each, _dot(builder, [lanes.load(matrix, entry) for entry in column], later))
            for entry, dual in zip(column, later, strict=True):
                lanes.store(slopes, entry, multiply_add(builder, dual, value, lanes.load(slopes, entry)))
