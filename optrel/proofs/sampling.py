"""Importance sampling in the boxes that hold a limit, to see whether they really fail."""

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.context import Context
from optrel.estimators.event import occurs, resample
from optrel.inputs import scores
from optrel.proofs.branch_and_bound import BranchAndBound

_SAMPLES = 6000
_CELLS = 300_000  # coordinates of a sample, at most
_CLUSTERS, _CLUSTERED = 8, 1600
_NARROWINGS = 14  # steps towards a cell's worst θ
_NARROW = 0.05  # of a range
_OPEN = 3  # other axes, on which the boxes disagree, that are probed too
_PROBES = 100  # points of the sample by which the top of a peak is sought
_STEPS = np.r_[0, np.outer(2.0 ** np.arange(-3, 5), [1, -1]).ravel()]  # in widths of the cell
_AGREED = 0.5  # the share of an axis's effect that has to point one way, for its end to be taken


@dataclass(frozen=True)
class Finding:
    """At θ the boxes hold a failure probability of `value`, with this standard error.

    `u` holds their failure points, and `weights` those of the points. `is_peak` marks the axes
    along which θ had to be located closely.
    """

    theta: Array
    value: float
    error: float
    u: Array
    weights: Array
    is_peak: Array

    def clouds(self, rng: np.random.Generator) -> list[Array]:
        """Groups of points that follow the inputs' density in the failure domain."""
        if not len(self.u):
            return []
        points = self.u[resample(self.weights, _CLUSTERED, rng)]
        # Each centre is the point that is farthest from those before (Gonzalez, 1985).
        distances = [np.linalg.norm(points - points[0], axis=1)]
        while len(distances) < _CLUSTERS:
            farthest = points[np.min(distances, axis=0).argmax()]
            distances.append(np.linalg.norm(points - farthest, axis=1))
        nearest = np.argmin(distances, axis=0)
        return [points[nearest == k] for k in np.unique(nearest)]


@np.errstate(all="ignore")
def sampled(
    run: Context, search: BranchAndBound, number: int, alpha: float, *, seeks_peaks: bool
) -> Finding:
    """The boxes of one cell, at the θ that they point to."""
    cell, boxes = search.worst_part(number, _NARROWINGS * seeks_peaks)
    effects, sizes = boxes.limit @ boxes.effects, boxes.limit @ boxes.sizes
    place = np.where(np.abs(effects) > _AGREED * sizes, effects > 0, 0.5)
    theta = run.space.inside(cell.low + place * (cell.high - cell.low), alpha)
    boxes, size = search.boxes[search.boxes.cell == number], len(run.transform.random)
    shares = boxes.limit / boxes.limit.sum()
    count = min(_SAMPLES, max(_CELLS // size, 100))
    rows = resample(shares, count, run.rng)
    # Some points ignore the tilt, which suits only a box's likeliest mode.
    tilts, (low, high) = boxes.tilt[rows], (boxes.low[rows], boxes.high[rows])
    _, first, same = np.unique(rows, return_index=True, return_inverse=True)
    plain, tilted = (
        scores.log_mass(low[first] - own, high[first] - own)[same] for own in (0.0, tilts[first])
    )
    is_plain = run.rng.random((count, 1)) < 0.1
    shift, mass = np.where(is_plain, 0.0, tilts), np.where(is_plain, plain, tilted)
    z = run.rng.standard_normal(low.shape)
    own = np.clip(shift + scores.before_truncation(z, low - shift, high - shift, mass), low, high)
    ratios = np.logaddexp(
        np.log(0.1) - plain.sum(axis=1),
        np.log(0.9) + (tilts * (own - tilts / 2) - tilted).sum(axis=1),
    )
    u = run.rng.standard_normal((count, size))
    u[:, [run.transform.u_keys.index(key) for key in search.inputs.u_keys]] = own
    whole, width = search.cells[0], cell.high - cell.low
    is_inside = (whole.low < theta) & (theta < whole.high)
    is_peak = is_inside & (width < _NARROW * (whole.high - whole.low))
    for axis in [*np.flatnonzero(is_inside & ~is_peak)[:_OPEN], *np.flatnonzero(is_peak).repeat(2)]:
        theta = _top(run, u[:_PROBES], theta, width * (np.arange(len(theta)) == axis), alpha)
    fails = occurs(run.evaluator(run.transform.to_x(u, theta)), 1)
    weights = np.nan_to_num(np.exp(-ratios) / shares[rows]) * fails
    unit = weights.max() or 1.0
    error = unit * (weights / unit).std() / np.sqrt(count)
    return Finding(theta, float(weights.mean()), float(error), u[fails], weights[fails], is_peak)


def _top(run: Context, u: Array, theta: Array, step: Array, alpha: float) -> Array:
    """The θ along `step` at which g is least on average: a cell may lie on the flank of a peak."""
    thetas = np.clip(theta + np.outer(_STEPS, step), *run.space.box(alpha))
    thetas = run.space.inside(thetas, alpha)
    g = run.evaluator(run.transform.to_x(np.tile(u, (len(thetas), 1)), thetas.repeat(len(u), 0)))
    sums = np.nan_to_num(g, posinf=0, neginf=0).reshape(len(thetas), -1).sum(axis=1)
    return thetas[sums.argmin()]
