"""Deciding which words run together, and sharing out the search for orders."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import PROJECTORS, Word
from obppp_plugins._planner import costs
from obppp_plugins._planner.boundaries import with_measurements
from obppp_plugins._planner.drafter import Drafted, Drafter, Prepared, Strategy
from obppp_plugins._planner.plan import Plan
from obppp_plugins._planner.projectors import as_measurements
from obppp_plugins._planner.search import Draft
from obppp_plugins._types import Ints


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
    prepared: Prepared,
    words: Sequence[Word],
    owners: Sequence[int],
    strategy: Strategy,
    check: Callable[[], None],
) -> list[Group]:
    """Group and plan the words.

    Args:
        owners: for each word, an observable that it belongs to.
        check: called often; it may raise to cancel.
    """
    by_support: dict[tuple[int, ...], list[int]] = {}
    wide: list[list[int]] = []  # each runs alone, so that its cone's qubits can be reused
    drafted: list[tuple[Drafted, list[int], int]] = []
    for index, word in enumerate(words):
        support, letters = zip(*word, strict=True)
        if not PROJECTORS.keys().isdisjoint(letters):
            paulis, sign, actions, qubits = as_measurements(word)
            measured = Prepared(with_measurements(prepared.circuit, actions, qubits))
            drafter = Drafter(measured, [paulis], strategy, check)
            drafted.append((drafter.draft([0]), [index], sign))
        elif len(support) > costs.WIDE_CONE:
            wide.append([index])
        else:
            by_support.setdefault(support, []).append(index)
    if by_support or wide:
        drafter = Drafter(prepared, words, strategy, check)
        units = [by_support[support] for support in sorted(by_support)]
        groups = _groups(drafter, units, owners, strategy) + wide
        drafted += [(each, group, 1) for each, group in zip(drafter.drafts(groups), groups, strict=True)]

    distinct_runs = {(each.draft, each.angles.tobytes()) for each, _, _ in drafted}
    uses = Counter(draft for draft, _ in distinct_runs)
    # The cheap plans go first, and leave what they do not need to the costly ones.
    remaining = strategy.search_work
    for position, draft in enumerate(sorted(dict.fromkeys(each.draft for each, _, _ in drafted), key=_work)):
        share, runs = remaining / (len(uses) - position), uses[draft] * strategy.reuse
        runs = runs if draft.plan.work > costs.RECORDABLE_PRICE else 2 + costs.REPLAY_SHARE * runs
        remaining -= draft.improve(runs, share, strategy.dense_entries)
    return [Group(each.draft.plan, each.angles, group, sign) for each, group, sign in drafted]


def _work(draft: Draft) -> float:
    return draft.plan.work


def _groups(
    drafter: Drafter, units: list[list[int]], owners: Sequence[int], strategy: Strategy
) -> list[list[int]]:
    """Join neighbouring units into groups of the size whose sampled price is lowest."""
    if len(units) < 2:
        return units

    def cost(group: list[int]) -> float:
        draft = drafter.draft(group).draft
        plan, sums = draft.plan, len({owners[index] for index in group})
        work = 1e300 if strategy.dense_only else plan.work * math.sqrt(sums)
        if strategy.dense_entries and plan.dense.entries <= strategy.dense_entries:
            work = min(work, strategy.dense_weight * plan.dense.work)
        return work + costs.PLANNING_TRIALS * draft.trial_work + costs.SUM_WORK * sums

    def sampled_cost(groups: list[list[int]]) -> float:
        sample = [groups[index] for index in sorted({len(groups) // 3, 2 * len(groups) // 3})]
        return math.fsum(map(cost, sample)) * sum(map(len, groups)) / sum(map(len, sample))

    single = drafter.draft(units[len(units) // 3]).draft
    if strategy.one_exact_run and len(units) > costs.FEW_WORDS and len(set(owners)) == 1:
        # Tiny sums cost little beside their handling, which one sum of everything spares.
        [everything], handling = _joined(units, len(units)), costs.LONE_RUN_WORK * len(units)
        guess = _guess_for_one_sum(drafter.circuit, single, len(everything))
        if guess < handling and cost(everything) < handling:
            return [everything]

    apart = best = sampled_cost(units)
    if len(units) > costs.SHAPE_SAMPLE:
        # Units with one shape of cone share the planning and the search for partners.
        sample = [
            units[round(k * (math.sqrt(5) - 1) / 2 % 1 * (len(units) - 1))] for k in range(costs.SHAPE_SAMPLE)
        ]
        shapes = len({shape for shape, _ in drafter.shapes(sample)})
        if 2 * shapes <= costs.SHAPE_SAMPLE:
            best = apart * min(1, shapes**1.5 / len(units) + costs.REPLAY_SHARE)
    best += costs.GROUP_WORK * len(units)
    hopeless = apart > costs.BEYOND_SEARCH_PRICE * len(units)
    if (
        hopeless
        and 2 * single.width >= drafter.observed_qubits
        and len(units) * single.trial_work > costs.OVERLAP_WORK
    ):
        # The sums will be cut, and then cost about the same together, so only the planning differs.
        return _joined(units, len(units))
    best_size = size = 1
    while size < len(units):
        # Growing groups stop paying at some size; one sum of everything may still pay.
        if size == best_size:
            size = min(size * costs.GROUP_GROWTH, len(units))
        elif costs.GROUP_GROWTH * single.width >= drafter.observed_qubits:
            size = len(units)
        else:
            break
        planning = min(size, drafter.observed_qubits / single.width) * single.trial_work
        if best < costs.WORTH_A_DRAFT * planning:
            break
        if best < len(units) / size * (planning + costs.SUM_WORK):
            continue
        if (joined := costs.JOINING_MARGIN * sampled_cost(_joined(units, size))) < best:
            best, best_size = joined, size
    if best_size in (1, len(units)):
        return _joined(units, best_size)
    groups = []
    for start in range(0, len(units), best_size):
        members = units[start : start + best_size]
        [group] = _joined(members, best_size)
        unlike_the_sample = cost(group) > 2 * apart * best_size / len(units)
        groups += members if unlike_the_sample else [group]
    return groups


def _guess_for_one_sum(circuit: LayeredCircuit, single: Draft, words: int) -> float:
    """Return roughly the price of all words in one sum, where each passes every step, from one's draft.

    Drafting counts four times, since it may turn out to be wasted.
    """
    count, limbs = len(circuit.action), circuit.num_qubits // 32 + 1
    drafting = costs.PLANNING_TRIALS * costs.TRIAL_WORK_PER_LIMB * (count + words) * limbs
    return 4 * drafting + costs.JOINED_TERMS * words * count * single.plan.work / len(single.plan.steps)


def _joined(units: list[list[int]], size: int) -> list[list[int]]:
    if size == 1:
        return units
    return [[index for unit in units[at : at + size] for index in unit] for at in range(0, len(units), size)]
