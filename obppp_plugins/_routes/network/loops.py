"""What belief propagation leaves out around one loop.

Each bond of a closed network is its two messages, plus a rest. The rest counts only where it goes on along
another bond or ends on a letter. So a loop adds one term: the product of its corners, with the messages taken
out of each. That is exact for the loop inside the messages that enter it.

A state's corners are large, but a long product of them has few singular values that matter. So some vectors
are sent around the loop instead. Cutting the bonds down would not do: the terms cancel almost wholly, and
such a cut leaves far more than the truth.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from obppp_plugins._routes.network import prices
from obppp_plugins._routes.network.corners import Corner, Matrix, Sandwich
from obppp_plugins._routes.network.forms import State
from obppp_plugins._routes.network.graph import Loop
from obppp_plugins._routes.network.messages import Arrow, Messages
from obppp_plugins._routes.network.tensors import inverse
from obppp_plugins._types import Array

_TAIL_WORTH = (
    0.12  # the error of a term, over the most that the last vector could add: typically 0.02 to 0.25
)
_MOST_DOUBLINGS = 2


class Ring:
    """One loop. Bond k leads to the qubit at place k, and places wrap around.

    An *arc* is the product of some corners in a row, without their messages. It is held as two sets of
    vectors that set out from one bond, a *cut*, backward and forward.

    Args:
        messages: at rest and normalised.
        norms: the value of the identity on each qubit.
        accuracy: the error of a term above which more vectors are sent.

    Attributes:
        weight: the loop's term without any letter, as a share of the whole network.
    """

    def __init__(self, loop: Loop, messages: Messages, norms: Mapping[int, float], accuracy: float) -> None:
        self.loop, self._messages, self._norms, self._accuracy = loop, messages, norms, accuracy
        arrows = list(zip(loop[-1:] + loop[:-1], loop, strict=True))
        values = [messages.network.values_on(*arrow) for arrow in arrows]
        self._vectors = prices.loop_vectors(len(loop), max(map(len, values)), messages.form.layers)
        self._dtype = messages.sent[arrows[0]].dtype if not self._vectors else np.dtype(np.complex64)
        self._scales = [np.sqrt(inverse(each)) for each in values]  # each side of a bond takes half
        roots = [np.sqrt(messages.weights[arrow]) for arrow in arrows]
        self._ahead, self._back = (
            [
                (root * messages.sent[arrow]).astype(self._dtype)
                for root, arrow in zip(roots, way, strict=True)
            ]
            for way in (arrows, [(second, first) for first, second in arrows])
        )
        self._corners = [self.corner(place, passes=prices.LOOP_PASSES) for place in range(len(loop))]
        self._from_cut: dict[tuple[int, int], list[Array]] = {}
        self._cuts = [0]
        for doublings in range(_MOST_DOUBLINGS + 1 if self._vectors else 0):
            self._find_cuts(self._vectors << bool(doublings))
            if self.doubt(-1, 1) <= accuracy or 2 * self._vectors > min(map(len, self._ahead)):
                break
        self._strengths: dict[tuple[int, int], float] = {}
        self.weight = self.term(-1, self._corners[-1:])

    def corner(
        self, place: int, letter: str = "I", instead: Mapping[Arrow, Array] | None = None, passes: float = 1
    ) -> Corner:
        """Return a qubit's corner with a letter, in the form that suits this many uses."""
        qubit, form, meter = self.loop[place], self._messages.form, self._messages.meter
        tensor, closing = self._messages.arranged(qubit, self._ends(place), instead)
        scales = np.outer(self._scales[place], self._scales[(place + 1) % len(self.loop)])
        if not isinstance(form, State):
            return Matrix(form.close(tensor, letter, closing) * (scales / self._norms[qubit]), meter)
        ket, bra = (each.reshape(*scales.shape, -1) for each in form.halves(tensor, letter, closing))
        ket, bra = ket * (scales / self._norms[qubit])[..., None], bra * scales[..., None]
        sandwich = Sandwich(ket.astype(self._dtype, copy=False), bra.astype(self._dtype, copy=False), meter)
        vectors = passes * (self._vectors or len(self._ahead[place]))
        before, after, closed = ket.shape
        written_out, as_it_is = prices.corner(before, after, closed, vectors)
        return sandwich.written_out() if written_out < as_it_is else sandwich

    def term(self, first: int, corners: Sequence[Corner]) -> float:
        """Return the loop's term with these corners from a place on."""
        backward, vectors = self._arc(first + len(corners), len(self.loop) - len(corners))
        for corner in corners:
            vectors = corner.forward(vectors)
        return float((vectors.ravel() @ backward.ravel()).real)

    def strength(self, first: int, count: int) -> float:
        """Return the norm of the arc outside `count` places from one on: about the most that it adds."""
        if (first, count) not in self._strengths:
            one, other = self._arc(first + count, len(self.loop) - count)
            self._messages.meter.spend(2 * prices.product(len(one) * one.size, one.dtype))
            square = np.vdot((one @ one.conj().T).T, other @ other.conj().T).real
            self._strengths[first, count] = math.sqrt(abs(square))
        return self._strengths[first, count]

    def doubt(self, first: int, count: int) -> float:
        """Return about how far such a term is off for want of vectors: what the last of them could add."""
        return self._doubt(*self._arc(first + count, len(self.loop) - count))

    def _doubt(self, one: Array, other: Array) -> float:
        if len(one) != self._vectors:
            return 0.0
        return _TAIL_WORTH * float(np.linalg.norm(one[-1]) * np.linalg.norm(other[-1]))

    def sources(self, place: int) -> dict[Arrow, Array]:
        """Return what the loop adds to the messages that a qubit sends away from it."""
        qubit, ends, messages = self.loop[place], self._ends(place), self._messages
        others = [other for other in messages.network.legs[qubit] if other not in ends]
        if not others:
            return {}
        backward, forward = self._arc(place + 1, len(self.loop) - 1)
        messages.meter.reserve(3 * forward.shape[1] * backward.shape[1], forward.itemsize)
        before, after = (messages.form.paired(self._scales[k % len(self.loop)]) for k in (place, place + 1))
        pair, sources = (forward * before).astype(self._dtype).T @ (backward * after).astype(self._dtype), {}
        for other in others:
            tensor, closing = messages.arranged(qubit, (*ends, other))
            size = len(forward) + 2 * tensor.size / math.prod(tensor.shape[-4:-2]) * (
                messages.form.layers - 1
            )
            messages.meter.spend(prices.product(pair.size * (size + prices.COPY), pair.dtype))
            change = messages.form.close_pair(tensor, closing, pair) * messages.inverses[qubit, other]
            change = change / self._norms[qubit] - self.weight * messages.sent[qubit, other]
            sources[qubit, other] = change / (1 + self.weight)
        return sources

    def _ends(self, place: int) -> tuple[int, int]:
        return self.loop[place - 1], self.loop[(place + 1) % len(self.loop)]

    def _find_cuts(self, count: int) -> None:
        """At two opposite bonds, find the vectors that the half before each lets through best."""
        length, half = len(self.loop), len(self.loop) // 2
        self._vectors = count
        self._cuts = [0, half]
        self._from_cut = {(half, 1): [self._rest(_random(count, len(self._ahead[half])), half, 1)]}
        for start, cut in ((half, 0), (0, half)):
            basis = _orthonormal(self._reached(start, (cut - start) % length, 1))
            self._from_cut[cut, 1], self._from_cut[cut, -1] = [self._rest(basis, cut, 1)], [basis.conj()]

    def _arc(self, first: int, count: int) -> tuple[Array, Array]:
        """Return (B, F), such that the arc over `count` places from one on is the transpose of B times F."""
        length = len(self.loop)
        behind = max([each for cut in self._cuts if (each := (cut - first) % length) <= count], default=-1)
        if behind >= 0:
            arc = self._from(first + behind, behind, count)
            # Vectors were found for half of the loop. They may not do for a much shorter way to the cut.
            if behind >= length // 2 - 1 or self._doubt(*arc) <= self._accuracy:
                return arc
        return self._from(first, 0, count, every_vector=True)

    def _from(self, bond: int, behind: int, count: int, every_vector: bool = False) -> tuple[Array, Array]:
        cut = bond % len(self.loop) + len(self.loop) * every_vector
        if (cut, 1) not in self._from_cut:
            unit = np.eye(len(self._ahead[bond % len(self.loop)]), dtype=self._dtype)
            self._messages.meter.reserve(2 * len(self.loop) * unit.size, unit.itemsize)
            self._from_cut[cut, 1], self._from_cut[cut, -1] = [self._rest(unit, cut, 1)], [unit]
        return self._reached(cut, behind, -1), self._reached(cut, count - behind, 1)

    def _reached(self, cut: int, steps: int, direction: int) -> Array:
        """Return a cut's vectors after some corners, forward or backward."""
        known, length = self._from_cut[cut, direction], len(self.loop)
        while len(known) <= steps:
            bond = cut + direction * len(known)
            if direction > 0:
                vectors = self._corners[(bond - 1) % length].forward(known[-1])
            else:
                vectors = self._corners[bond % length].backward(known[-1])
            known.append(self._rest(vectors, bond, direction))
        return known[steps]

    def _rest(self, vectors: Array, bond: int, direction: int) -> Array:
        """Return vectors without their part along the message that runs their way."""
        along, against = (self._ahead, self._back)[::direction]
        return vectors - (vectors @ against[bond % len(self.loop)])[:, None] * along[bond % len(self.loop)]


@lru_cache(32)
def _random(count: int, size: int) -> Array:
    return np.random.default_rng(0).standard_normal((count, 2 * size), np.float32).view(np.complex64)


def _orthonormal(vectors: Array) -> Array:
    """Return an orthonormal basis for vectors that each hold two Hermitian matrices A and B, as A + iB.

    Corners keep matrices Hermitian, so two travel for the price of one, and a real part sorts them out.
    """
    count, size = len(vectors), math.isqrt(vectors.shape[1])
    mixed = _mixed(vectors.reshape(count, size, size), 1 - 1j).reshape(count, -1)  # real parts plus imaginary
    basis = np.zeros((2 * count, size**2), np.float32)
    found = np.linalg.qr(np.stack([mixed.real, mixed.imag], axis=1).reshape(basis.shape).T)[0].T
    basis[: len(found)] = found
    return _mixed((basis[::2] + 1j * basis[1::2]).reshape(count, size, size), 1 + 1j).reshape(count, -1)


def _mixed(matrices: Array, factor: complex) -> Array:
    return (factor * matrices + factor.conjugate() * matrices.swapaxes(1, 2)) / 2
