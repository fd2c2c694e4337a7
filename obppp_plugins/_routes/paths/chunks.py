"""A sum at rest: a list of chunks, and the ways to divide it."""

from __future__ import annotations

import math
import mmap
import sys
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from obppp_plugins._kernels.partition import choose_run, count_buckets, scatter
from obppp_plugins._planner.plan import Plan
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats, Ints

_SAMPLE = np.sort(np.arange(1, 513) * (math.sqrt(5) - 1) / 2 % 1)
_MOST_BUCKET_BITS = 10
_LEAST_SHARE = 1 / 128
_TERMS_PER_TASK = 1 << 15
_MAPPED_SUM_BYTES = 1 << 22
_MAPPED_CHUNK_BYTES = 1 << 15


def _allocate(rows: int, terms: int, among: int, spent: Ints | None = None) -> Ints:
    """Return a padded array for part of a sum of `among` terms, in the place of a `spent` one if it fits.

    A large sum's chunks are mapped one by one, so that they take memory only between being written and
    being used up. From the heap, splitting it would need three times its size.
    """
    size = rows * -(-terms // 64) * 64
    pages: Any = None if spent is None else spent.base
    if isinstance(pages, np.ndarray) and pages.ndim == 1 and size <= len(pages) <= 4 * size:
        return pages[:size].reshape(rows, -1)
    if sys.platform == "linux" and 8 * rows * among >= _MAPPED_SUM_BYTES and 8 * size >= _MAPPED_CHUNK_BYTES:
        with suppress(OSError):  # too many mappings
            # With room to grow in place; pages that are never written cost nothing.
            pages = np.frombuffer(mmap.mmap(-1, 12 * size, flags=mmap.MAP_PRIVATE), np.int64)
            return pages[:size].reshape(rows, -1)
    return np.empty((rows, size // rows), np.int64)


class Chunk(NamedTuple):
    """Terms as the first columns of an array padded to whole blocks: the key's rows, then the coefficient."""

    array: Ints
    terms: int

    @classmethod
    def of(cls, keys: Ints, coefficients: Floats | Ints, among: int = 0, spent: Ints | None = None) -> Chunk:
        """Return a copy of these terms; coefficients may be given as their bits. `_allocate` has the rest."""
        terms = len(coefficients)
        array = _allocate(len(keys) + 1, terms, among, spent)
        array[:-1, :terms], array[-1, :terms] = keys, coefficients.view(np.int64)
        return cls(array, terms)

    def without_rows(self, start: int, stop: int, among: int) -> Chunk:
        """Return a copy without these rows of its keys, for a sum of `among` terms."""
        return Chunk.of(np.delete(self.keys, slice(start, stop), axis=0), self.coefficients, among)

    @property
    def keys(self) -> Ints:
        """One column for each term."""
        return self.array[:-1, : self.terms]

    @property
    def coefficients(self) -> Floats:
        """One for each term."""
        return self.array[-1, : self.terms].view(np.float64)


def first_terms(plan: Plan, coefficients: Floats) -> Chunk:
    """Return the observable's terms, before the plan's first step."""
    signed = coefficients * plan.signs[: plan.num_words]
    live = np.flatnonzero(signed)
    keys = np.zeros((plan.rows.shape[1] + plan.counts_paths, len(live)), np.int64)
    keys[: plan.rows.shape[1]] = plan.rows[live].T
    return Chunk.of(keys, signed[live])


def count(chunks: list[Chunk]) -> int:
    """Return the number of terms."""
    return sum(chunk.terms for chunk in chunks)


def divide(chunks: list[Chunk], bits: int, plan: Plan, step: int, control: Control) -> list[list[Chunk]]:
    """Empty the list into up to 2^`bits` parts with arrays of their own, that stay disjoint for long."""
    total = count(chunks)
    _, buckets = _split(chunks, plan, step, len(plan.steps), bits, 0.4 / 2**bits, total, control)
    largest = max(buckets, key=lambda bucket: bucket.terms)
    portions = [(bucket, slice(None)) for bucket in buckets]
    if largest.terms > 0.8 * total:
        portions = [portion for portion in portions if portion[0] is not largest]
        portions += [(largest, slice(largest.terms // 2)), (largest, slice(largest.terms // 2, None))]
    parts = (Chunk.of(bucket.keys[:, span], bucket.coefficients[span], total) for bucket, span in portions)
    return [[part] for part in parts if part.terms]


def into_buckets(
    chunks: list[Chunk], plan: Plan, start: int, stop: int, size: int, seed: int, control: Control
) -> tuple[int, list[Chunk]]:
    """Empty the list into buckets of about `size` terms; return (the end of the run that they suit, them)."""
    total = count(chunks)
    bits = min(_MOST_BUCKET_BITS, max(1, math.ceil(math.log2(total / size))))
    return _split(
        chunks, plan, start, stop, bits, max(min(size / total, 0.25) / 2, _LEAST_SHARE), seed, control
    )


def _split(
    chunks: list[Chunk],
    plan: Plan,
    start: int,
    stop: int,
    bits: int,
    share: float,
    seed: int,
    control: Control,
) -> tuple[int, list[Chunk]]:
    total = count(chunks)
    sample = _sample(chunks, total, plan.rows.shape[1])
    end, masks = choose_run(sample, plan.steps, start, stop, plan.rows, share, bits, seed)

    tasks = min(len(chunks), 1 + total // _TERMS_PER_TASK, 16)
    batches = [chunks[task::tasks] for task in range(tasks)]
    rows = len(chunks[0].array)
    chunks.clear()
    counts = np.zeros((tasks, 1 << bits), np.int64)

    def tally(task: int) -> None:
        for chunk in batches[task]:
            count_buckets(*chunk, masks, counts[task])

    control.map(tally, range(tasks))
    sizes = counts.sum(axis=0).tolist()
    arrays = [_allocate(rows, size, total) for size in sizes]
    starts, strides = np.array([(array.ctypes.data, array.strides[0]) for array in arrays]).T.copy()
    cursors = starts + 8 * (np.cumsum(counts, axis=0) - counts)

    def move(task: int) -> None:
        while batches[task]:
            scatter(*batches[task].pop(), masks, cursors[task], strides)

    control.map(move, range(tasks))
    assert np.array_equal(
        cursors, starts + 8 * np.cumsum(counts, axis=0)
    )  # no bounds check sees these writes
    return end, [Chunk(array, size) for array, size in zip(arrays, sizes, strict=True) if size]


def _sample(chunks: list[Chunk], total: int, limbs: int) -> Ints:
    places = (_SAMPLE * total).astype(np.int64) if total > 2 * len(_SAMPLE) else np.arange(total)
    ends = np.cumsum([chunk.terms for chunk in chunks])
    cuts = np.searchsorted(places, ends).tolist()
    portions = [
        chunk.array[:limbs, places[first:last] - (end - chunk.terms)]
        for chunk, end, first, last in zip(chunks, ends.tolist(), [0, *cuts], cuts, strict=False)
        if last > first
    ]
    return np.ascontiguousarray(np.concatenate(portions, axis=1))
