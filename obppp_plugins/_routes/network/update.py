"""Applying blocks to a network by the simple update.

A block joins two tensors into a matrix θ, whose rows belong to the larger one and whose columns to the
smaller. θ is projected on its leading right singular vectors V. Gram matrices find them several times sooner
than an SVD would, and any V with orthonormal columns gives a true projection. Blocks of one layer that have
the same shapes go through NumPy as one stack, since small tensors would otherwise wait for the interpreter.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from obppp_plugins._routes.mps.cutter import LEAST_RESOLVED, ROUNDING
from obppp_plugins._routes.mps.meter import Meter
from obppp_plugins._routes.network import prices
from obppp_plugins._routes.network.blocks import Blocks
from obppp_plugins._routes.network.tensors import Network, bond, inverse
from obppp_plugins._runtime.blas import one_blas_thread
from obppp_plugins._types import Array, Floats

_STACK_BYTES = 1 << 19  # a larger stack calls NumPy less often, and falls out of the cache
_THREAD_WORK = 200_000  # of a mean stack, from which threads gain more than they wait for the interpreter
_JITTER = 1e-14  # on a Gram matrix's diagonal, so that one of low rank has a Cholesky factor


class Cut(NamedTuple):
    """What a bond keeps.

    Attributes:
        bond: the most singular values.
        least: those below this share of the norm may go. Below `LEAST_RESOLVED` it takes QR and SVD.
    """

    bond: int
    least: float


class _Stack(NamedTuple):
    """Blocks of one shape: the sizes of the other legs of either tensor, and that of the bond."""

    shape: tuple[int, int, int]
    members: list[tuple[int, int, int, bool]]  # (larger, smaller, block, whether the block has them reversed)


class _Split(NamedTuple):
    """For each block of a stack, both tensors as (other legs, qubit, bond), and what the cut did."""

    larger: Array
    smaller: Array
    values: Floats
    dropped: Floats


def evolve(network: Network, blocks: Blocks, matrices: tuple[Array, Array], cut: Cut, meter: Meter) -> None:
    """Apply blocks whose `matrices` are given."""
    singles, gates = map(network.form.gates, matrices)
    for qubit, matrix in zip(blocks.alone, singles, strict=True):
        network.tensors[qubit] = network.tensors[qubit] @ matrix.T
    size, itemsize, control = network.form.dimension, gates.itemsize, meter.control
    gates = gates.reshape(-1, size, size, size, size)
    for number, (first, stop) in enumerate(zip(blocks.layers, blocks.layers[1:], strict=False)):
        stacks = _stacks(network, blocks.pairs, range(first, stop), itemsize)
        counts, *shapes = np.array([(len(members), *shape) for shape, members in stacks], float).T
        sizes = shapes[0], shapes[1], shapes[2], size, cut.bond
        works = prices.STACK_WORK + counts * prices.block(*sizes, cut.least < LEAST_RESOLVED)
        results, passing = prices.block_entries(*sizes)
        meter.held = network.nbytes + gates.nbytes
        meter.reserve(int(counts @ results + (counts * passing).max()), itemsize)
        meter.spend(works.sum())
        control.progress.note = f"bond {cut.bond} at layer {number:,} of {len(blocks.layers) - 1:,}"
        split = partial(_split, network, gates, cut)
        lanes = (
            (control.memory - meter.held - itemsize * counts @ results) / (counts * passing).max() / itemsize
        )
        threaded = works.sum() > _THREAD_WORK * len(stacks) and lanes >= min(control.threads, len(stacks))
        splits = control.map(split, stacks) if threaded else list(map(split, stacks))
        for stack, result in zip(stacks, splits, strict=True):
            _store(network, stack, result)


def _stacks(network: Network, pairs: list[tuple[int, int]], layer: range, itemsize: int) -> list[_Stack]:
    shapes: dict[tuple[int, int, int], list[tuple[int, int, int, bool]]] = {}
    tensors, size = network.tensors, network.form.dimension
    for block in layer:
        first, second = pairs[block]
        width = len(network.values_on(first, second))
        one, other = tensors[first].size // (size * width), tensors[second].size // (size * width)
        if one >= other:
            shapes.setdefault((one, other, width), []).append((first, second, block, False))
        else:
            shapes.setdefault((other, one, width), []).append((second, first, block, True))
    stacks = []
    for shape, members in shapes.items():
        count = math.ceil(len(members) / max(1, _STACK_BYTES // (shape[0] * shape[2] * size * itemsize)))
        stacks += [_Stack(shape, members[index::count]) for index in range(count)]
    return stacks


def _split(network: Network, gates: Array, cut: Cut, stack: _Stack) -> _Split:
    larger, smaller, blocks, reverse = zip(*stack.members, strict=True)
    gate = gates[list(blocks)]
    if any(reverse):
        gate[list(reverse)] = gate[list(reverse)].transpose(0, 2, 1, 4, 3)
    inverses = inverse(np.array(list(map(network.values_on, larger, smaller))))
    with one_blas_thread():
        left = _gathered(network, larger, smaller, stack.shape[0], stack.shape[2])
        right = _gathered(network, smaller, larger, stack.shape[1], stack.shape[2])
        return _project(left, right, inverses, gate, cut)


def _gathered(
    network: Network, qubits: tuple[int, ...], partners: tuple[int, ...], others: int, width: int
) -> Array:
    """Return the qubits' tensors as matrices, whose columns are the qubit and the leg to its partner."""
    size = network.form.dimension
    stack = np.empty((len(qubits), others, size * width), network.tensors[qubits[0]].dtype)
    for matrix, qubit, partner in zip(stack, qubits, partners, strict=True):
        tensor = network.tensors[qubit]
        if width > 1:
            tensor = tensor.transpose(_TO_END[tensor.ndim][network.legs[qubit].index(partner)])
        matrix.reshape(tensor.shape)[...] = tensor
    return stack


_TO_END = [[(*range(axis), *range(axis + 1, ndim), axis) for axis in range(ndim)] for ndim in range(33)]


def _project(left: Array, right: Array, inverses: Floats, gate: Array, cut: Cut) -> _Split:
    """Join, apply the gate, and part again. `gate` has the outputs first, the left before the right."""
    count, size, width = len(gate), gate.shape[1], inverses.shape[1]
    precise = cut.least < LEAST_RESOLVED
    basis, factor = _reduced(right, precise)
    rows = factor.shape[1]
    # θ is `left @ step`: the step takes (qubit, bond) to (new qubit, the right one's new qubit and rows).
    scaled = (factor.reshape(count, rows, size, width) * inverses[:, None, None]).transpose(0, 2, 3, 1)
    step = gate.transpose(0, 3, 1, 2, 4).reshape(count, -1, size) @ scaled.reshape(count, size, -1)
    step = step.reshape(count, size, size, size, width, rows).transpose(0, 1, 4, 2, 3, 5)
    step = step.reshape(count, size * width, -1)
    tall, columns = left.shape[1] > left.shape[2], size * rows
    if precise:
        theta = ((np.linalg.qr(left, "r") if tall else left) @ step).reshape(count, -1, columns)
        _, singular, vectors = np.linalg.svd(theta, full_matrices=False)
        squares, vectors = singular**2, _adjoint(vectors)
    else:
        if tall:
            one, other = step, (_adjoint(left) @ left) @ step
        else:
            one = other = left @ step
        gram = _adjoint(one.reshape(count, -1, columns)) @ other.reshape(count, -1, columns)
        squares, vectors = np.linalg.eigh(gram)
        squares, vectors = np.maximum(squares[:, ::-1], 0), vectors[:, :, ::-1]
    totals = squares.sum(axis=1, keepdims=True)
    values, dropped = _kept(squares / totals, cut)
    kept = values.shape[1]
    vectors = vectors[:, :, :kept] * (values > 0)[:, None]
    norms = np.sqrt(totals * (1 - dropped[:, None]))[:, :, None]
    larger = left @ (step.reshape(count, -1, columns) @ (vectors / norms)).reshape(count, size * width, -1)
    smaller = (vectors.conj() * values[:, None]).reshape(count, size, rows, kept).transpose(0, 2, 1, 3)
    smaller = smaller.reshape(count, rows, -1)
    if factor is not right:
        smaller = basis @ (smaller if precise else np.linalg.solve(factor, smaller))
    return _Split(larger, smaller, values, dropped)


def _reduced(matrices: Array, precise: bool) -> tuple[Array, Array]:
    """Return (Q, R) with square R, for tall matrices. Unless `precise`, the matrices stand in for Q·R."""
    if matrices.shape[1] <= matrices.shape[2]:
        return matrices, matrices
    if precise:
        return np.linalg.qr(matrices)
    gram = _adjoint(matrices) @ matrices
    diagonal = np.einsum("bii->bi", gram)
    diagonal += _JITTER * (diagonal.shape[1] * diagonal + _JITTER)
    return matrices, _adjoint(np.linalg.cholesky(gram))


def _kept(shares: Floats, cut: Cut) -> tuple[Floats, Floats]:
    """Return (the singular values that stay, the dropped share), from each value's share of the weight.

    All bonds of a stack get one size, and sizes come in few steps, so that later stacks are large too.
    """
    floor = (ROUNDING if cut.least < LEAST_RESOLVED else LEAST_RESOLVED) ** 2
    largest = shares.max(axis=0)
    needed = int(np.count_nonzero(largest > max(cut.least**2, floor)))
    kept = min(prices.bond_size(needed), cut.bond, int(np.count_nonzero(largest > floor)))
    squares = np.where(shares[:, :kept] > floor, shares[:, :kept], 0.0)
    dropped = shares[:, kept:].sum(axis=1) + (shares[:, :kept] - squares).sum(axis=1)
    if floor > ROUNDING**2:  # a Gram matrix cannot tell that nothing was dropped
        dropped += floor * (kept < shares.shape[1])
    return np.sqrt(squares / squares.sum(axis=1, keepdims=True)), dropped


def _store(network: Network, stack: _Stack, split: _Split) -> None:
    tensors, legs, kept = network.tensors, network.legs, split.values.shape[1]
    results = zip(
        stack.members, split.larger, split.smaller, split.values, split.dropped.tolist(), strict=True
    )
    for (first, second, _, _), larger, smaller, values, dropped in results:
        for qubit, partner, matrix in ((first, second, larger), (second, first, smaller)):
            others, shape = legs[qubit], tensors[qubit].shape
            if partner in others:
                axis = others.index(partner)
                others, shape = others[:axis] + others[axis + 1 :], shape[:axis] + shape[axis + 1 :]
            if kept > 1:
                legs[qubit], tensors[qubit] = (
                    (*others, partner),
                    matrix.reshape(*shape, kept).swapaxes(-1, -2),
                )
            else:
                legs[qubit], tensors[qubit] = others, matrix.reshape(shape)
        key = bond(first, second)
        if kept > 1:
            network.values[key] = values
        else:
            network.values.pop(key, None)
        if dropped > ROUNDING**2 * split.larger.shape[2]:
            network.dropped[key] = network.dropped.get(key, 0.0) + dropped


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(1, 2)
