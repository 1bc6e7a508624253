"""A polygon that holds the likelihood region of a location and a scale.

With a log-concave density, as the normal and Gumbel's have, the log-likelihood of censored data is
concave in the standardised pivot r and the inverse scale b (Pratt, 1981). So the region is convex
there, and a line through a point inside and a point outside leaves it for good. Each quantile is a
ratio of linear functions of r and b, so its extremes over a polygon lie at the vertices.
"""

import numpy as np

from optrel.algebra.graph import symbol
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.inputs.fits.region import ACCURACY, Region

_POINTS = 96


class Polygon:
    """Of the cut at `alpha`. The family has to be plain, with no shape."""

    def __init__(self, region: Region, alpha: float) -> None:
        self._coordinates = coordinates = region.coordinates
        self._standard = Kernel([coordinates.family.standard_graph(symbol(0), {})])
        # The wider limit covers what condensing a long record may have changed.
        rim = region.rim(region.limit(alpha) * (1 + 1e-6) + 2 * ACCURACY, _POINTS)
        center, inside = self._straight(region.center), self._straight(rim)
        offsets = (inside - center) / np.ptp(inside, axis=0)
        inside = inside[np.argsort(np.arctan2(*offsets.T))]
        outside = center + (1 + 1e-6) * (inside - center)
        # Between two rays, the region lies short of where the lines from both neighbours meet.
        ahead = outside - np.roll(inside, 1, axis=0)
        end, back = (
            np.roll(outside, -1, axis=0),
            np.roll(outside - np.roll(inside, -1, axis=0), -1, axis=0),
        )
        shares = _cross(end - outside, back) / _cross(ahead, back)
        corners = outside + shares[:, None] * ahead
        sides = _cross(outside - center, corners - center) * _cross(corners - center, end - center)
        self.corners = np.stack([outside, corners], axis=1).reshape(-1, 2)
        is_on_rim = np.abs(region.deviance(rim) - region.limit(alpha)) < 3 * ACCURACY
        self.is_closed = bool(is_on_rim.all() and (sides >= 0).all() and (shares >= 0).all())

    def parameters(self, low: Array, high: Array) -> dict[str, Array]:
        """The family's, at the vertices of the polygon's part in this box of coordinates."""
        points, ends = self.corners, np.sort(self._straight(np.array([low, high])), axis=0)
        for side, axis in np.ndindex(2, 2):
            room = (1 - 2 * side) * (points[:, axis] - ends[side, axis])
            following, later = np.roll(points, -1, axis=0), np.roll(room, -1)
            with np.errstate(all="ignore"):
                crossings = points + (room / (room - later))[:, None] * (following - points)
            kept = np.column_stack([room >= 0, room * later < 0])
            points = np.stack([points, crossings], axis=1)[kept]
        return self._coordinates.located(points[:, 0], -np.log(points[:, 1]))

    def _straight(self, w: Array) -> Array:
        """(r, b) of coordinates."""
        r = self._standard.batch(np.reshape(w[..., 0], (1, -1))).reshape(w.shape[:-1])
        return np.stack([r, np.exp(-w[..., 1])], axis=-1)


def _cross(a: Array, b: Array) -> Array:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
