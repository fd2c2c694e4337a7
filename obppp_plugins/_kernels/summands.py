"""The symbolic coefficients that the recorder keeps.

A *summand* is a node times a factor, in three limbs: the node with the factor's trigonometric code in
the upper half, the powers of the three damping factors, and a constant. A node is the sum of two
summands. A term's coefficient is a summand, in the three rows after the tags, so scaling it adds no node.
Any further rows hold its value at sample points, which decide what is too small to keep.
"""

from __future__ import annotations

from obppp_plugins._kernels.intrinsics import (
    peek,
    peek_real,
    poke,
    poke_real,
)
from obppp_plugins._kernels.jit import inline
from obppp_plugins._types import Floats, Ints

POWER_BITS = 21  # for each of a summand's powers


SUMMAND_ROWS = 3


@inline
def _write_summand(table: Ints, summand: int, nodes: Ints, target: int) -> None:
    for row in range(SUMMAND_ROWS):
        poke(nodes, target + row, peek(table, summand + row * table.shape[1]))


@inline
def _become_node(table: Ints, summand: int, node: int) -> None:
    poke(table, summand, node)
    poke(table, summand + table.shape[1], 0)
    poke_real(table, summand + 2 * table.shape[1], 1.0)


@inline
def settle(table: Ints, summand: int, nodes: Ints, node: int) -> int:
    """Make a summand a node if it has a cosine or sine, so that it can take one; return the next node."""
    if peek(table, summand) >> 32 == 0:
        return node
    _write_summand(table, summand, nodes, 6 * node)
    for row in range(SUMMAND_ROWS):
        poke(nodes, 6 * node + SUMMAND_ROWS + row, 0)
    _become_node(table, summand, node)
    return node + 1


@inline
def copy_scaled(table: Ints, summand: int, target: int, key_rows: int, factor: float) -> None:
    width = table.shape[1]
    poke(table, target, peek(table, summand))
    poke(table, target + width, peek(table, summand + width))
    for row in range(2, len(table) - key_rows - 1):
        poke_real(table, target + row * width, peek_real(table, summand + row * width) * factor)


@inline
def times_trig(table: Ints, summand: int, angle: int, side: int, cos_sin: Floats) -> None:
    """Multiply a settled summand by the angle's cosine (side 0) or sine (side 1)."""
    poke(table, summand, peek(table, summand) | (2 * angle + 1 + side) << 32)
    for point in range(cos_sin.shape[1]):
        at = summand + (SUMMAND_ROWS + point) * table.shape[1]
        poke_real(table, at, peek_real(table, at) * cos_sin[angle, point, side])


@inline
def add_summands(table: Ints, summand: int, other: int, key_rows: int, nodes: Ints, node: int) -> None:
    """Make the first summand a new node: the sum of the two."""
    _write_summand(table, summand, nodes, 6 * node)
    _write_summand(table, other, nodes, 6 * node + SUMMAND_ROWS)
    _become_node(table, summand, node)
    for row in range(SUMMAND_ROWS, len(table) - key_rows - 1):
        at = row * table.shape[1]
        poke_real(table, summand + at, peek_real(table, summand + at) + peek_real(table, other + at))
