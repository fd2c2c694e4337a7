"""Running one sum along its Pauli paths.

A small sum goes through the kernel whole. A large one goes in *legs*: it is split into buckets that
suit a run of steps, and each bucket is a sum of its own until the run ends.
"""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from obppp_plugins._kernels.coefficients import LOST, LOST_SQUARES, WORK
from obppp_plugins._kernels.propagate import propagate
from obppp_plugins._kernels.table import SCRATCH_BYTES, Scratch, make_scratch, padded
from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.cuts import UNLIMITED, Budget, Cuts, Outcome
from obppp_plugins._routes.paths.chunks import Chunk, count, divide, into_buckets
from obppp_plugins._runtime.control import Control, OutOfMemory, OverBudget
from obppp_plugins._types import Floats, Ints

TERM_WORK = 3.0
"""The units of work for one term passing one rotation, which is what the kernels tally."""

# Smaller buckets must be split too often, and larger ones leave the processor's near caches.
_BUCKET_TERMS = 20_000
_BUCKET_BYTES = 3 << 19
_THREAD_TERMS = 512  # with smaller buckets, threads only wait for the interpreter
_GROWTH = 3  # how far a bucket may grow before it is split again
_COPIES = 2.2  # at worst a sum exists twice while it is being split
_ALWAYS_ALLOWED = 8192  # the width of a table that the smallest bucket may need for one step
_CLUSTER_TERMS = 1 << 16
_MOST_PARTS = 1000
_CLUSTER_BITS = 4

_Part = tuple[list[Chunk], int]


@dataclass(frozen=True)
class Sum:
    """Terms at some step of a plan, with all that is needed to run them until they are `pause_at` or more."""

    plan: Plan
    chunks: list[Chunk]
    cos_sin: Floats
    cuts: Cuts
    budget: Budget
    step: int = 0
    pause_at: float = math.inf


def term_bytes(plan: Plan) -> float:
    """Return the memory that a large sum needs for each term."""
    return _COPIES * 8 * (plan.rows.shape[1] + plan.counts_paths + 1)


def finish(task: Sum, control: Control) -> Outcome:
    """Run a sum to the end of its plan.

    Raises:
        OverBudget: if it needs more than its budget.
        OutOfMemory: if it does not fit, and finishing its parts one after another is not an option.
    """
    if control.executor is None or not task.cuts.linear:
        return _Run(task, control).run()[0]
    # A few terms can be the ancestors of most of the work. So parts come back when they grow, and are split
    # again if they are a minority. If most grow, splitting would only repeat work that merging saves.
    total, sums, size, first = Outcome(), [task], _CLUSTER_TERMS, True
    while sums:
        fits = size * len(sums) * term_bytes(task.plan) < control.memory and len(sums) < _MOST_PARTS
        results = control.spread(
            _until_paused, [replace(each, pause_at=size if fits or first else math.inf) for each in sums]
        )
        total = reduce(Outcome.plus, (outcome for outcome, _ in results), total)
        grown = [part for _, parts in results for part in parts]
        if first or 3 * len(grown) <= len(sums):
            grown = [
                (part, step) for chunks, step in grown for part in _Run(task, control).divided(chunks, step)
            ]
        else:
            size *= 4
        sums, first = [replace(task, chunks=chunks, step=step) for chunks, step in grown], False
    return total


def _until_paused(task: Sum, control: Control) -> tuple[Outcome, list[_Part]]:
    return _Run(task, control).run()


@dataclass
class _Leg:
    """Where some terms got to, what that cost and lost, and how many there were after each step."""

    chunks: list[Chunk]
    end: int
    tally: Floats
    sizes: Ints


class _Run:
    def __init__(self, task: Sum, control: Control) -> None:
        self._task, self._control = task, control
        self._live, self._lock = 0, threading.Lock()
        self._fit_to(task.plan)

    def _fit_to(self, plan: Plan) -> None:
        """Work on this plan, whose keys set the sizes of everything."""
        self._plan, self._limbs, control = plan, plan.rows.shape[1], self._control
        self._rows = self._limbs + plan.counts_paths + 2
        self._working_bytes = 8 * self._rows + SCRATCH_BYTES
        room = control.memory // (24 * _GROWTH * self._working_bytes)
        self._threaded = room // control.threads >= _THREAD_TERMS
        room //= control.threads if self._threaded else 1
        self._bucket = max(128, min(_BUCKET_TERMS, _BUCKET_BYTES // (8 * self._rows + 16), room))
        self._whole = _GROWTH * self._bucket
        self._most = self._capacity = 0.85 * control.memory / term_bytes(plan)

    def _narrowed(self, chunks: list[Chunk], step: int) -> list[Chunk]:
        """Return the chunks without the key limbs that closing has emptied, and fit the plan to them."""
        plan = self._task.plan
        held = len(chunks[0].keys) - plan.counts_paths
        limbs = min(held, plan.key_limbs(step)) if held > 1 and step else held
        if limbs != self._limbs:
            self._control.release()
            self._fit_to(replace(plan, rows=np.ascontiguousarray(plan.rows[:, :limbs])))
        for index in range(len(chunks) if limbs < held else 0):
            chunks[index] = chunks[index].without_rows(limbs, held, self._live)
        return chunks

    def run(self) -> tuple[Outcome, list[_Part]]:
        """Return the outcome so far, and the unfinished parts with their steps."""
        task, control, stop = self._task, self._control, len(self._plan.steps)
        may_split = control.alone and task.budget.may_split and task.cuts.max_terms == UNLIMITED
        outcome, waiting = Outcome(), [(list(task.chunks), task.step)]
        while waiting:
            chunks, step = waiting.pop()
            while chunks and step < stop:
                chunks = self._narrowed(chunks, step)
                terms, held = count(chunks), sum(count(part) for part, _ in waiting)
                if terms > task.budget.terms:
                    raise OverBudget
                if terms >= task.pause_at:
                    return outcome, [*waiting, (chunks, step)]
                if may_split:
                    # What waits takes room from what runs. A small sum always goes on, in polynomial space.
                    room = max((self._capacity - held) / 2, 4 * self._whole)
                    self._most = room if terms > self._whole else math.inf
                self._live = terms
                control.progress.note = f"step {step} of {stop}, {terms:,} terms"
                leg = None
                try:
                    leg = self._leg(list(chunks) if may_split else chunks, step, stop, depth=0)
                except OutOfMemory:
                    if not may_split or terms <= self._whole:
                        raise
                if leg is None:
                    chunks, *later = divide(chunks, 1, self._plan, step, control)
                    waiting += [(part, step) for part in later]
                    continue
                chunks, step = leg.chunks, leg.end
                peak = int(leg.sizes.max(initial=terms))
                outcome = outcome.plus(
                    Outcome(0.0, leg.tally[LOST], leg.tally[LOST_SQUARES], TERM_WORK * leg.tally[WORK], peak)
                )
            outcome = outcome.plus(Outcome(math.fsum(map(self._value, chunks))))
        return outcome, []

    def divided(self, chunks: list[Chunk], step: int) -> list[list[Chunk]]:
        """Return terms at this step in parts for a cluster."""
        chunks = self._narrowed(chunks, step)
        return divide(chunks, _CLUSTER_BITS, self._plan, step, self._control)

    def _value(self, chunk: Chunk) -> float:
        start = self._plan.start
        weights = start.expectations(chunk.keys[: self._limbs]) if start else 1.0
        return float(np.sum(chunk.coefficients * weights))

    def _leg(self, chunks: list[Chunk], start: int, stop: int, depth: int) -> _Leg:
        """Empty the list, and take its terms at least one step towards `stop`."""
        terms, most_terms = count(chunks), self._task.cuts.max_terms
        if terms <= self._whole or most_terms < UNLIMITED:
            most = most_terms if most_terms < UNLIMITED else self._whole
            return self._whole_leg(chunks, start, stop, most, owned=depth > 0)
        end, buckets = into_buckets(chunks, self._plan, start, stop, self._bucket, depth, self._control)
        if len(buckets) == 1 and depth > 3:
            # One step merges all of these terms, so nothing can separate them.
            return self._whole_leg(buckets, start, end, UNLIMITED, owned=True)
        # Each list is emptied as its bucket is taken up, which frees the bucket.
        waiting = [[bucket] for bucket in sorted(buckets, key=lambda bucket: -bucket.terms)]
        del buckets
        finished = partial(self._all_legs, start=start, stop=end, depth=depth + 1)
        legs = self._control.map(finished, waiting) if self._threaded else list(map(finished, waiting))
        chunks = [chunk for leg in legs for chunk in leg.chunks]
        return _Leg(
            chunks,
            end,
            np.sum([leg.tally for leg in legs], axis=0),
            np.sum([leg.sizes for leg in legs], axis=0),
        )

    def _all_legs(self, chunks: list[Chunk], start: int, stop: int, depth: int) -> _Leg:
        leg = self._leg(chunks, start, stop, depth)
        sizes = np.zeros(stop - start, np.int64)
        sizes[: leg.end - start] = leg.sizes
        whole = _Leg(leg.chunks, leg.end, leg.tally, sizes)
        while whole.chunks and whole.end < stop:
            leg = self._leg(whole.chunks, whole.end, stop, depth)
            sizes[whole.end - start : leg.end - start] = leg.sizes
            whole.chunks, whole.end, whole.tally = leg.chunks, leg.end, whole.tally + leg.tally
        return whole

    def _whole_leg(self, chunks: list[Chunk], start: int, stop: int, most: int, owned: bool) -> _Leg:
        """Run the terms in one table until `stop` or past `most` terms. `owned` chunks may be overwritten."""
        plan, task = self._plan, self._task
        before = terms = count(chunks)
        table, scratch = self._table(2 * terms)
        at = 0
        while chunks:
            chunk = chunks.pop()
            table[:-2, at : at + chunk.terms], table[-1, at : at + chunk.terms] = (
                chunk.keys,
                chunk.array[-1, : chunk.terms],
            )
            at += chunk.terms
        trims = task.cuts.max_terms < UNLIMITED
        tally, sizes, step, fresh, floor = np.zeros(3), np.zeros(stop - start, np.int64), start, True, 0.0
        while True:
            if terms > most and trims:
                terms, floor = _keep_largest(table, terms, most, tally)
                fresh = True
            elif terms < 0.8 * most:
                floor /= 2
            if step == stop or terms > most:
                break
            spent, left = tally[WORK], (task.budget.work - task.budget.spent) / TERM_WORK
            limits = task.cuts.limits(most, 16 * most if trims else int(min(max(left, 0), UNLIMITED)) + 1)
            step, terms, room = propagate(
                table, terms, fresh, plan.steps, step, stop, plan.rows, plan.signs, plan.kernel_numbers,
                task.cos_sin, task.cuts.cutoffs(floor), task.cuts.level, task.cuts.seed or 0, limits, scratch,
                tally, sizes, start,
            )  # fmt: skip
            task.budget.spend(TERM_WORK * (tally[WORK] - spent))
            self._control.check()
            fresh = room > 0
            if fresh:
                old, (table, scratch) = table, self._table(room)
                table[:, :terms] = old[:, :terms]
                del old
        with self._lock:
            self._live += terms - before
        if self._live > task.budget.terms:
            raise OverBudget
        if self._live > max(self._most, self._whole):
            raise OutOfMemory
        result = (
            [Chunk.of(table[:-2, :terms], table[-1, :terms], self._live, chunk.array if owned else None)]
            if terms
            else []
        )
        if 8 * table.shape[1] * self._working_bytes * self._control.threads <= self._control.memory:
            self._control.hand_back(("table", self._limbs, self._rows), (table, scratch))
        return _Leg(result, step, tally, sizes[: step - start])

    def _table(self, room: int) -> tuple[Ints, Scratch]:
        kept = self._control.borrow(("table", self._limbs, self._rows))
        if kept is not None and kept[0].shape[1] > room:
            return kept
        width = padded(max(room * 5 // 4, min(4 * room + 256, 2 * self._whole)))
        needed = width * (self._working_bytes + 8 * self._rows) + 8 * self._rows * self._live
        if width > max(4 * self._whole, _ALWAYS_ALLOWED) and needed > self._control.memory:
            raise OutOfMemory
        return np.empty((self._rows, width), np.int64), make_scratch(self._limbs, width)


def _keep_largest(table: Ints, terms: int, most: int, tally: Floats) -> tuple[int, float]:
    """Drop the smallest terms; return (how many are left, a cutoff that holds them near that number).

    A large sum is cut a tenth below its limit, or it would have to be cut again after every step.
    """
    kept = most if most < 1000 else most * 9 // 10
    sizes = np.abs(table[-1, :terms].view(np.float64))
    order = np.argpartition(sizes, terms - kept)
    dropped = sizes[order[: terms - kept]]
    tally += np.array([2 * terms, dropped.sum(), dropped @ dropped])
    table[:, :kept] = table[:, np.sort(order[terms - kept :])]
    return kept, float(dropped.max()) if kept < most else 0.0
