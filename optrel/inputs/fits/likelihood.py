"""The likelihood of measurements that may be censored.

A value contributes its density, and a pair of limits the probability between them (Meeker and
Escobar, 1998). A long record is condensed once: neighbouring values are replaced by the two-point
Gauss rule with their first three moments, so that an evaluation costs the same for any count.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from optrel.algebra.graph import Node
from optrel.arrays import Array
from optrel.inputs import scores
from optrel.inputs.fits.coordinates import Coordinates
from optrel.inputs.measurements import Measurements

_CHUNK = 2_000_000  # densities that are held at once


class Likelihood:
    """log L as a function of the coordinates. The data are condensed to so many `groups`."""

    def __init__(self, coordinates: Coordinates, data: Measurements, groups: int) -> None:
        self.coordinates, self.data = coordinates, data
        self._exact, self._run_outs, self._below = (
            _condensed(data.values[rows], data.counts[rows], groups, coordinates.family.positive)
            for rows in (data.is_exact, data.is_run_out, data.is_below_limit)
        )
        between = data.is_between_limits
        ends, places = np.unique([data.low[between], data.high[between]], return_inverse=True)
        self._between = ends, places.reshape(2, -1), data.counts[between]
        self.size = len(self._exact[0]) + len(self._run_outs[0]) + len(self._below[0]) + len(ends)

    def __call__(self, w: Array) -> Array:
        """log L of each w along the last axis, and −inf where it has none."""
        rows = np.reshape(w, (-1, self.coordinates.size))
        parts = np.array_split(rows, 1 + len(rows) * self.size // _CHUNK)
        found = np.concatenate([self._of_rows(part) for part in parts])
        return np.where(np.isfinite(found), found, -np.inf).reshape(np.shape(w)[:-1])

    def _of_rows(self, rows: Array) -> Array:
        family, found = self.coordinates.family, np.zeros(len(rows))
        p = self.coordinates.parameters(rows[0] if len(rows) == 1 else rows[:, None])
        with np.errstate(all="ignore"):
            if len(self._exact[0]):
                found += family.log_density(self._exact[0], p) @ self._exact[1]
            for sign, (limits, counts) in ((-1, self._run_outs), (1, self._below)):
                if len(limits):
                    found += special.log_ndtr(sign * family.to_normal(limits, p)) @ counts
            ends, (low, high), counts = self._between
            if len(ends):
                z = family.to_normal(ends, p)
                found += scores.log_mass(z[..., low], z[..., high]) @ counts
        return found

    def algebra(self, p: Mapping[str, Node]) -> Node | None:
        """log L up to a constant, where sufficient statistics make it a short formula."""
        family, data = self.coordinates.family, self.data
        if not (data.is_exact.all() and family.is_plain):
            return None
        mean = family.mean_log_density(data.values, data.counts, p)
        return None if mean is None else data.count() * mean


def _condensed(values: Array, counts: Array, groups: int, in_logs: bool) -> tuple[Array, Array]:
    """Points and weights that stand for the values in any sum of a smooth function."""
    points, places = np.unique(values, return_inverse=True)
    counts, in_logs = np.bincount(places, counts), in_logs and bool((points > 0).all())
    if len(points) <= 2 * groups:
        return points, counts
    y = np.log(points) if in_logs else points
    # Groups are narrow in the values, and small in the tails, where a density bends most.
    reach = np.log(len(y))
    by_rank = np.round(len(y) * special.expit(np.linspace(-reach, reach, groups // 2)))
    by_value = np.searchsorted(y, np.linspace(y[0], y[-1], groups // 2))
    starts = np.unique(np.r_[0, by_rank, by_value].astype(int))
    member = np.searchsorted(starts, np.arange(len(y)), side="right") - 1
    total = np.bincount(member, counts)
    mean = np.bincount(member, counts * y) / total
    second, third = (np.bincount(member, counts * (y - mean[member]) ** k) / total for k in (2, 3))
    is_single = np.bincount(member) == 1
    second[is_single] = 1.0  # any number: such a group keeps its one value below
    shift = third / (2 * second)
    half = np.sqrt(second + shift**2)
    nodes = mean + shift + np.array([-half, half])
    weights = total * (1 + np.array([shift, -shift]) / half) / 2
    nodes = np.where(is_single, points[starts], np.exp(nodes) if in_logs else nodes)
    return nodes.ravel(), weights.ravel()
