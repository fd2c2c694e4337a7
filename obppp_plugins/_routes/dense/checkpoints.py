"""Visiting the inputs of a chain of stages in reverse, with room for only a few of them.

The checkpoints are binomial (Griewank, 1992): s of them reverse C(s + t, s) stages, running each t times.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import comb
from typing import TypeVar

_State = TypeVar("_State")


def repeats(stages: int, slots: int) -> int:
    """Return the most times that a stage runs, with room for `slots` inputs beside the first."""
    count = 1
    while comb(slots + count, slots) < stages:
        count += 1
    return count


def reversed_inputs(
    first: _State, stages: int, slots: int, advance: Callable[[_State, int, int], _State]
) -> Iterator[tuple[int, _State]]:
    """Yield (stage, its input), last stage first, holding at most `slots` ≥ 1 inputs beside the first.

    `advance(input, start, stop)` returns the input of stage `stop`, and leaves that of `start` as it is.
    """
    held = [(0, first)]
    for stage in reversed(range(stages)):
        while (start := held[-1][0]) < stage:
            free, count = slots + 1 - len(held), stage + 1 - start
            stop = start + max(1, count - comb(free - 1 + repeats(count, free), free - 1))
            held.append((stop, advance(held[-1][1], start, stop)))
        yield held.pop()
