"""Deciding which words run together, and sharing out the search for orders."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import PROJECTORS, Word
from obppp_plugins._planner.boundaries import with_boundaries, with_measurements
from obppp_plugins._planner.drafter import Drafted, Drafter, Strategy
from obppp_plugins._planner.plan import Draft, Plan
from obppp_plugins._planner.projectors import as_measurements
from obppp_plugins._types import Ints

# The interpreter's work for any group, and for one that has a plan of its own.
_GROUP_OVERHEAD = 6_000
_SUM_OVERHEAD = 25_000
_PLANNING_TRIALS = 3
_REPLAY_SHARE = 0.03  # what a further run of a recorded plan costs, beside the first
_CHUNK_GROWTH = 8
_SHAPE_SAMPLE = 10
_WORTH_A_TRIAL = 32  # a first draft of joined words costs about four times its estimate
_MARGIN = 1.2
_RECORDABLE = 1e8


class Group(NamedTuple):
    """Words that run in one sum.

    Attributes:
        angles: for each of the plan's angles, its index among the circuit's distinct angles.
        words: for each of the plan's words, its index among those that were asked for.
        sign: what the result is multiplied by.
    """

    plan: Plan
    angles: Ints
    words: list[int]
    sign: int = 1


def plan_groups(
    circuit: LayeredCircuit,
    turn: Ints,
    words: Sequence[Word],
    owners: Sequence[int],
    strategy: Strategy,
    check: Callable[[], None],
) -> list[Group]:
    """Group and plan the words.

    Args:
        turn: from `classify_angles`. Plans depend on the angles through nothing else.
        owners: for each word, an observable that it belongs to.
        check: called often; it may raise to cancel.
    """
    circuit = with_boundaries(replace(circuit, angle=replace(circuit.angle, node=turn)), strategy.boundaries)
    by_support: dict[tuple[int, ...], list[int]] = {}
    drafted: list[tuple[Drafted, list[int], int]] = []
    for index, word in enumerate(words):
        support, letters = zip(*word, strict=True)
        if PROJECTORS.keys().isdisjoint(letters):
            by_support.setdefault(support, []).append(index)
        else:
            paulis, sign, actions, qubits = as_measurements(word)
            drafter = Drafter(with_measurements(circuit, actions, qubits), [paulis], strategy, check)
            drafted.append((drafter.draft([0]), [index], sign))
    if by_support:
        drafter = Drafter(circuit, words, strategy, check)
        units = [by_support[support] for support in sorted(by_support)]
        chunks = _chunks(drafter, units, owners, strategy)
        drafted += [(each, chunk, 1) for each, chunk in zip(drafter.drafts(chunks), chunks, strict=True)]

    distinct_runs = {(each.draft, each.angles.tobytes()) for each, _, _ in drafted}
    uses = Counter(draft for draft, _ in distinct_runs)
    # The cheap plans go first, and leave what they do not need to the dear ones.
    remaining = strategy.search_work
    for position, draft in enumerate(sorted(dict.fromkeys(each.draft for each, _, _ in drafted), key=_work)):
        dense = draft.plan.dense.entries <= strategy.dense_entries
        share = remaining / (len(uses) - position)
        runs = uses[draft] * strategy.reuse
        remaining -= draft.improve(
            runs if draft.plan.work > _RECORDABLE else 2 + _REPLAY_SHARE * runs, share, dense, check
        )
    return [Group(each.draft.plan, each.angles, chunk, sign) for each, chunk, sign in drafted]


def _work(draft: Draft) -> float:
    return draft.plan.work


def _chunks(
    drafter: Drafter, units: list[list[int]], owners: Sequence[int], strategy: Strategy
) -> list[list[int]]:
    """Join neighbouring units into chunks of the size whose sampled price is lowest."""
    if len(units) == 1:
        return units

    def cost(chunk: list[int]) -> float:
        draft = drafter.draft(chunk).draft
        plan, sums = draft.plan, len({owners[index] for index in chunk})
        work = 1e300 if strategy.dense_only else plan.work * math.sqrt(sums)
        if plan.dense.entries <= strategy.dense_entries:
            work = min(work, plan.dense.work)
        return work + _PLANNING_TRIALS * draft.trial_work + _SUM_OVERHEAD * sums

    def sampled_cost(chunks: list[list[int]]) -> float:
        sample = [chunks[index] for index in sorted({len(chunks) // 3, 2 * len(chunks) // 3})]
        return math.fsum(map(cost, sample)) * sum(map(len, chunks)) / sum(map(len, sample))

    apart = best = sampled_cost(units)
    if len(units) > _SHAPE_SAMPLE:
        # Units with one shape of cone share the planning and the search for partners.
        sample = [
            units[round(k * (math.sqrt(5) - 1) / 2 % 1 * (len(units) - 1))] for k in range(_SHAPE_SAMPLE)
        ]
        shapes = len({shape for shape, _ in drafter.shapes(sample)})
        if 2 * shapes <= _SHAPE_SAMPLE:
            best = apart * min(1, shapes**1.5 / len(units) + _REPLAY_SHARE)
    best += _GROUP_OVERHEAD * len(units)
    single = drafter.draft(units[len(units) // 3]).draft
    best_size = size = 1
    while size < len(units):
        # Growing chunks stop paying at some size; one sum of everything may still pay.
        if size == best_size:
            size = min(size * _CHUNK_GROWTH, len(units))
        elif _CHUNK_GROWTH * single.width >= drafter.observed_qubits:
            size = len(units)
        else:
            break
        planning = min(size, drafter.observed_qubits / single.width) * single.trial_work
        if best < _WORTH_A_TRIAL * planning:
            break
        if best < len(units) / size * (planning + _SUM_OVERHEAD):
            continue
        # A search improves small plans more surely than large ones, so joining must win clearly.
        if (joined := _MARGIN * sampled_cost(_joined(units, size))) < best:
            best, best_size = joined, size
    if best_size in (1, len(units)):
        return _joined(units, best_size)
    chunks = []
    for start in range(0, len(units), best_size):
        members = units[start : start + best_size]
        [chunk] = _joined(members, best_size)
        unlike_the_sample = cost(chunk) > 2 * apart * best_size / len(units)
        chunks += members if unlike_the_sample else [chunk]
    return chunks


def _joined(units: list[list[int]], size: int) -> list[list[int]]:
    if size == 1:
        return units
    return [[index for unit in units[at : at + size] for index in unit] for at in range(0, len(units), size)]
