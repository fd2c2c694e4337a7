"""Where a truncated surrogate's error is known to hold."""

from __future__ import annotations

import numpy as np

from obppp_plugins._routes.samples import JITTER
from obppp_plugins._types import Floats

_RADIUS = 1.25 * JITTER  # takes in the neighbours at which a surrogate is compiled too
_LONE_MOVE = 8  # one parameter alone may move this many times as far as all of them together
_MOST_POINTS = 64


class Region:
    """Balls around some points. A distance is the root mean square of the parameters' moves, in radians.

    Args:
        speeds: for each parameter, by how much it turns a qubit when it moves by 1.
    """

    def __init__(self, points: Floats, speeds: Floats) -> None:
        self._speeds, self._balls = speeds, (points, np.full(len(points), _RADIUS))

    def farthest(self, points: Floats) -> tuple[int, float]:
        """Return the point that lies furthest out, and its distance from a centre; 0 if all are inside."""
        worst = 0, 0.0
        if not len(self._speeds):
            return worst
        centres, radii = self._balls
        for index, point in enumerate(points):
            moves = np.minimum(np.abs(centres - point) * self._speeds, np.pi)
            distances = np.maximum(np.sqrt((moves**2).mean(axis=1)), moves.max(axis=1) / _LONE_MOVE)
            if (distances > radii).all() and distances.min() > worst[1]:
                worst = index, float(distances.min())
        return worst

    def add(self, point: Floats, radius: float = _RADIUS) -> None:
        """Take in a point at which the error was found to hold."""
        centres, radii = self._balls
        if len(radii) >= 2 * _MOST_POINTS:  # the first ones are those of the compilation
            centres, radii = np.delete(centres, _MOST_POINTS, axis=0), np.delete(radii, _MOST_POINTS)
        self._balls = np.vstack([centres, point]), np.append(radii, max(radius, _RADIUS))
