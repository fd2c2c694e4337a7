"""A tensor train whose centre is a window of several sites, held as one tensor.

A tensor has the axes (left bond, sites, right bond). Those to the left of the window are isometries from
their right bond, and those to its right from their left bond. So a cut at the window's edge is the best
one for the whole train, and what it drops is known exactly.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from obppp_plugins._routes.mps.cutter import Cutter, Factors, squared_norm
from obppp_plugins._types import Array, Floats

WINDOW = -1
"""The slot of `Train.tensors` that holds the window."""
_EMPTY = np.zeros((0, 0, 0))
COPIES = 5
"""Of the window, while it is multiplied and decomposed."""


class Train:
    """A vector of `dimension` entries for each site.

    Attributes:
        tensors: one for each site, empty within the window, and then the window's.
        first, stop: the window covers `range(first, stop)`.
        grown: for each bond, by the site to its right, whether it may have grown since it was last cut.
        log_scale: the logarithm of the factor by which the vector exceeds its tensors.
        dropped: for each cut, (the share of the squared norm that it dropped, the logarithm of that norm).
        kept: for each cut, (the rank that it kept, the logarithm of the least singular value in that).
    """

    def __init__(self, tensors: Sequence[Array], cutter: Cutter) -> None:
        """Start with the window on the first site. Unless all others are isometries, call `compress`."""
        self.tensors = [_EMPTY, *tensors[1:], tensors[0]]
        self.dimension, self.first, self.stop = tensors[0].shape[1], 0, 1
        self.grown = [False] * (len(tensors) + 1)
        self.log_scale = 0.0
        self.dropped: list[tuple[float, float]] = []
        self.kept: list[tuple[int, float]] = []
        self.cutter, self.meter = cutter, cutter.meter
        self.meter.held += self.nbytes

    @property
    def nbytes(self) -> int:
        """The memory of its tensors."""
        return sum(tensor.nbytes for tensor in self.tensors)

    def finish(self) -> list[Array]:
        """Return a tensor for each site, with the centre at site `first`."""
        while self.stop - self.first > 1:
            self._split(2 * self.first < len(self.tensors))
        return [*self.tensors[: self.first], self.tensors[WINDOW], *self.tensors[self.stop : WINDOW]]

    def centred(self, site: int) -> list[Array]:
        """Return a tensor for each site, with the centre at this one."""
        self._centre(site, cut=False)
        return self.finish()

    def apply(self, matrix: Array, first: int, stop: int, unitary: bool) -> None:
        """Multiply consecutive sites by a matrix."""
        if unitary and stop - first == 1 and not self.first <= first < self.stop:
            self._multiply(first, matrix, 1)
            return
        self._cover(first, stop)
        self._multiply(WINDOW, matrix, self.dimension ** (first - self.first))
        self.grown[first + 1 : stop] = [True] * (stop - first - 1)

    def apply_cores(self, cores: Sequence[Array], sites: Sequence[int]) -> None:
        """Multiply ascending sites by an operator with cores of the axes (left, out, in, right)."""
        first, last = sites[0], sites[-1]
        near, far = (first, last) if self.first + self.stop - 1 <= first + last else (last, first)
        self._centre(near)
        by_site, bond = dict(zip(sites, cores, strict=True)), 1
        for site in range(first, last + 1):
            core = by_site.get(site)
            self._expand(WINDOW if site == near else site, core, bond)
            bond = bond if core is None else core.shape[-1]
        self.compress(far)

    def compress(self, far: int) -> None:
        """Make isometries of the tensors from the window's one site to `far`, and cut on the way back."""
        near = self.first
        self._centre(far, cut=False)
        low, high = sorted((near, far))
        self.grown[low + 1 : high + 1] = [True] * (high - low)
        self._centre(near)

    def replace(
        self, low: int, tensors: Sequence[Array | None], first: int, stop: int, grown: list[bool]
    ) -> None:
        """Take the tensors from site `low` on, `None` within the new window, and then the window's."""
        for slot, tensor in zip([*range(low, low + len(tensors) - 1), WINDOW], tensors, strict=True):
            self._put(slot, _EMPTY if tensor is None else tensor)
        self.first, self.stop, self.grown[low : low + len(grown)] = first, stop, grown

    def note_cuts(self, ranks: Floats, dropped: Floats, smallest: Floats, norms: Floats) -> None:
        """Note some cuts that were made elsewhere, as `_split` does."""
        logs, lossy = self.log_scale + np.append(0.0, np.cumsum(np.log(norms))), dropped > 0
        whole = logs[1:] - np.log1p(-dropped) / 2
        self.dropped += zip(dropped[lossy].tolist(), whole[lossy].tolist(), strict=True)
        least = logs[:-1] + np.log(np.maximum(smallest, 1e-300))
        self.kept += zip(ranks.astype(int).tolist(), least.tolist(), strict=True)
        self.log_scale = float(logs[-1])

    def _cover(self, first: int, stop: int, cut: bool = True) -> None:
        if stop > self.stop:
            self._shrink(first, len(self.tensors), cut)
        elif first < self.first:
            self._shrink(0, stop, cut)
        while self.stop < stop:
            self._merge(True)
        while self.first > first:
            self._merge(False)

    def _centre(self, site: int, cut: bool = True) -> None:
        self._cover(site, site + 1, cut)
        self._shrink(site, site + 1, cut)

    def _shrink(self, first: int, stop: int, cut: bool) -> None:
        while self.first < first or self.stop > stop:
            right = self.first >= first
            if self.first == self.stop:
                self._merge(not right)
            self._split(right, cut)

    def _put(self, slot: int, tensor: Array) -> None:
        self.meter.held += tensor.nbytes - self.tensors[slot].nbytes
        self.tensors[slot] = tensor

    def _merge(self, right: bool) -> None:
        """Take the next site on one side into the window."""
        site = self.stop if right else self.first - 1
        a, b = self.tensors[WINDOW], self.tensors[site]
        if not right:
            a, b = b, a
        size, itemsize = a.size // len(b) * b.size // len(b), max(a.itemsize, b.itemsize)
        self.meter.reserve(COPIES * size, itemsize)
        merged = self.meter.product(a.reshape(-1, len(b)), b.reshape(len(b), -1))
        self._put(WINDOW, merged.reshape(len(a), -1, b.shape[2]))
        self._put(site, _EMPTY)
        self.first, self.stop = min(self.first, site), max(self.stop, site + 1)

    def _split(self, right: bool, cut: bool = True) -> tuple[Factors, float]:
        """Give up the window's last site on one side. Return (the factors, the norm taken out)."""
        window, dimension = self.tensors[WINDOW], self.dimension
        before, _, after = window.shape
        matrix = window.reshape(-1, dimension * after).T if right else window.reshape(before * dimension, -1)
        bond = self.stop - 1 if right else self.first + 1
        factors = self.cutter.leading(matrix) if cut and self.grown[bond] else self.cutter.whole(matrix)
        basis, rest, dropped, smallest = factors
        self.grown[bond], rank, norm = False, len(rest), math.sqrt(squared_norm(rest)) or 1.0
        if not math.isfinite(norm):
            raise ValueError("A matrix product overflows: the circuit's channels amplify it too much.")
        if dropped:
            self.dropped.append((dropped, self.log_scale + math.log(norm) - math.log1p(-dropped) / 2))
        self.kept.append((rank, self.log_scale + math.log(smallest or 1e-300)))
        self.log_scale += math.log(norm)
        rest = rest * (1 / norm)
        if right:
            self.stop -= 1
            self._put(self.stop, np.ascontiguousarray(basis.T).reshape(rank, dimension, after))
            self._put(WINDOW, rest.T.reshape(before, -1, rank))
        else:
            self._put(self.first, np.ascontiguousarray(basis).reshape(before, dimension, rank))
            self._put(WINDOW, rest.reshape(rank, -1, after))
            self.first += 1
        return factors, norm

    def _multiply(self, slot: int, matrix: Array, before: int) -> None:
        """Multiply a tensor by a matrix on the sites that follow the first `before` entries' worth."""
        tensor = self.tensors[slot]
        stack = tensor.reshape(len(tensor) * before, len(matrix), -1)
        self._put(slot, self.meter.product(matrix, stack, weight=2).reshape(tensor.shape))

    def _expand(self, slot: int, core: Array | None, bond: int) -> None:
        """Multiply one site's tensor by a core, or pass an operator's bond through it."""
        tensor = self.tensors[slot]
        before, dimension, after = tensor.shape
        size = tensor.size * bond * (bond if core is None else core.shape[3])
        self.meter.reserve(COPIES * size, 16 if dimension == 2 else 8)
        self.meter.spend(size)
        if core is None:
            grown = np.zeros((bond, before, dimension, bond, after), tensor.dtype)
            for index in range(bond):
                grown[index, :, :, index] = tensor
        else:
            grown = np.tensordot(core, tensor, (2, 1)).transpose(0, 3, 1, 2, 4)
        self._put(slot, grown.reshape(bond * before, dimension, -1))
