"""Pairing, merging and partitioning the terms of a table, against dictionaries of their keys."""

from collections import Counter

import numpy as np
import pytest

from obppp_plugins._ir.actions import ROTATE, TRANSFER
from obppp_plugins._kernels.jit import kernel
from obppp_plugins._kernels.layout import CHANGES, CLOSE, COLUMNS, FIRST, KIND, READS, ZERO
from obppp_plugins._kernels.matching import list_mergeable, match_equal, pair_up
from obppp_plugins._kernels.table import make_scratch, padded, write_summaries, write_tags
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.paths.chunks import Chunk, into_buckets
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options

limb_counts = pytest.mark.parametrize("limbs", [1, 2, 5])


@kernel
def match(table, old, terms, rows, scratch):
    """Pair the terms through the first row, or if some are `old`, merge the others with those."""
    write_tags(table, ZERO, terms, rows.shape[1], rows.shape[1], scratch.hashes)
    write_summaries(table, ZERO, terms, scratch.summary)
    if old == 0:
        return pair_up(table, terms, rows.shape[1], rows, ZERO, scratch)[0]
    count = list_mergeable(table, old, terms, rows.shape[1], rows, scratch)
    match_equal(table, count, rows.shape[1], rows, scratch)
    return count


def random_keys(rng, count, limbs):
    return rng.integers(-(2**63), 2**63, (count, limbs))


def partners(keys, old, row):
    table, scratch = (
        np.zeros((len(row) + 2, padded(len(keys))), np.int64),
        make_scratch(len(row), padded(len(keys))),
    )
    table[: len(row), : len(keys)] = keys.T
    count = match(table, old, len(keys), np.array([row, 0 * row]), scratch)
    found = scratch.found[:count].tolist()
    return {
        term: found[other] if other >= 0 else None
        for term, other in zip(found, scratch.partner, strict=False)
    }


def anticommutes(one, two):
    bits = np.unpackbits(np.array([one, two]).view(np.uint8), axis=1, bitorder="little").astype(int)
    return (bits[0, ::2] @ bits[1, 1::2] + bits[0, 1::2] @ bits[1, ::2]) % 2


@limb_counts
def test_anticommuting_terms_find_their_products(limbs):
    rng = np.random.default_rng(limbs)
    keys, [row] = random_keys(rng, 700, limbs), random_keys(rng, 1, limbs)
    keys = rng.permutation(np.concatenate([keys, keys[:300] ^ row]))
    places = {key.tobytes(): place for place, key in enumerate(keys)}
    expected = {k: places.get((key ^ row).tobytes()) for k, key in enumerate(keys) if anticommutes(key, row)}
    assert partners(keys, 0, row) == expected


@limb_counts
def test_new_terms_find_the_first_equal_one_and_few_others_are_listed(limbs):
    keys = random_keys(np.random.default_rng(limbs), 3020, limbs)
    keys = np.concatenate([keys, keys[[5, 2999, 3010, 5]]])
    found = partners(keys, 3000, keys[0])
    assert {term: first for term, first in found.items() if first} == {
        3020: 5,
        3021: 2999,
        3022: 3010,
        3023: 5,
    }
    assert len(found) < 200


@limb_counts
def test_buckets_keep_every_term_and_no_step_of_their_run_mixes_them(limbs):
    rng = np.random.default_rng(limbs)
    rows, steps = random_keys(rng, 8, limbs), np.zeros((3, COLUMNS), np.int64)
    rows[6] = 0
    rows[6, -1] = 1 << 40  # the mask, which erases one Z bit
    steps[:, [KIND, FIRST, READS, CHANGES]] = [[ROTATE, 0, 1, 0], [TRANSFER, 1, 2, 2], [CLOSE, 5, 1, 0]]
    keys, moves = random_keys(rng, 2000, limbs), rows[[0, 3, 4, 5, 6]]
    keys = np.concatenate([keys, *(keys ^ move for move in moves)])
    plan = Plan(steps, rows, rows[:, 0], np.zeros(0), 0, None, 0.0, 0.0, 0)
    chunks = [Chunk.of(keys.T, np.arange(len(keys), dtype=float))]
    end, buckets = into_buckets(chunks, plan, 0, 3, 1000, 0, Control(Options(threads=1)))
    assert end == 3 and len(buckets) >= 8
    homes = Counter()
    for index, bucket in enumerate(buckets):
        places = bucket.coefficients.astype(int)
        assert np.array_equal(bucket.keys.T, keys[places])
        homes.update((place % 2000, index) for place in places.tolist())
    assert len(homes) == 2000 and set(homes.values()) == {6}
