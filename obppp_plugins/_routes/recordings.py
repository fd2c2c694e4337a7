"""Recorded arithmetic, of which a tape is made."""

from __future__ import annotations

from typing import NamedTuple

from obppp_plugins._types import Array, Floats, Ints


class Segment(NamedTuple):
    """The recording of one sum.

    Node 0 has the value 1. Each later row (p, a, q, b) of `nodes`, with p and q earlier nodes, has the
    value `factor[a]·node[p] + factor[b]·node[q]`. The sum's value is that of the last nodes, each times
    its `output_scale`.

    A row of `factors` is (trig, powers, constant), as in a summand of the recorder. The trigonometric
    code is 0 for none, 2t + 1 for the cosine of the segment's angle t, and 2t + 2 for its sine. Factor 0
    is zero.
    """

    nodes: Array
    factors: Ints
    output_scale: Floats


class Instance(NamedTuple):
    """A segment, which of the circuit's angles its own are, and each (observable, scale) that it adds to."""

    segment: Segment
    angles: Ints
    uses: list[tuple[int, float]]
