"""The set where a deviance stays below a limit: its minimum, its rim, and its farthest points."""

from collections.abc import Callable

import numpy as np

from optrel.arrays import Array

Function = Callable[[Array], Array]  # of each point along the last axis

ROUNDING = 1e-9  # of a deviance on the rim, and of a distance to it
_RAYS = 48  # for each dimension past the first
_WHITENINGS = 4
_ROUND = 3.0  # the ratio of a rim's longest to its shortest axis, up to which it counts as round
_REFINEMENTS = (0.2, 0.1, 0.05, 0.025, 0.012)  # steps along the rim, as shares of its axes
_SIMPLEX = 0.1  # the first step of the search for the minimum
_RESTARTS = 6
_SETTLED = 1e-7  # a gain that no longer counts
_SLOPE_STEP = 1e-4  # as a share of the set's width


def minimum(loss: Function, start: Array, reach: Array) -> Array | None:
    """By Nelder and Mead's method, which steps back from outside a support. None if it runs on."""
    from scipy.optimize import minimize

    for _ in range(_RESTARTS):
        if not np.isfinite(best := loss(start)):
            break
        inwards = np.where(start > reach.mean(axis=0), -_SIMPLEX, _SIMPLEX)
        simplex = np.vstack([start, start + np.diag(inwards)])
        options = {"initial_simplex": simplex, "xatol": ROUNDING, "fatol": np.inf}
        found = minimize(loss, start, method="Nelder-Mead", bounds=reach.T, options=options)
        if found.fun > best - _SETTLED:
            return start
        start = found.x
    return None


class LevelSet:
    """The points of the box `reach` whose deviance is at most `limit`. `center` is one of them.

    `rim` holds points all around it. They lie on rays from the centre, which are spread evenly
    over a set that is long and thin too.
    """

    def __init__(
        self, deviance: Function, limit: float, center: Array, reach: Array, axes: Array | None
    ) -> None:
        self.deviance, self.limit, self.center, self.reach = deviance, limit, center, reach
        size = len(center)
        ways = np.random.default_rng(0).standard_normal((_RAYS * (size - 1), size))
        ways = np.vstack([np.eye(size), -np.eye(size), ways])
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        self.axes = _SIMPLEX * np.eye(size) if axes is None else axes
        self.rim = np.zeros((0, size))
        for _ in range(_WHITENINGS):
            points = self.along(ways @ self.axes.T)
            self.rim = np.vstack([self.rim, points])
            offsets = np.linalg.solve(self.axes, (points - center).T)
            lengths, turn = np.linalg.eigh(size * offsets @ offsets.T / len(ways))
            lengths = np.sqrt(np.maximum(lengths, max(1e-12 * lengths[-1], 1e-30)))
            self.axes = self.axes @ turn * lengths
            if lengths[-1] < _ROUND * lengths[0]:
                break

    @property
    def box(self) -> Array:
        """The least and the greatest coordinates of the points that were found, as two rows."""
        points = np.vstack([self.center, self.rim])
        return np.array([points.min(axis=0), points.max(axis=0)])

    def along(self, ways: Array) -> Array:
        """Where each ray from the centre first leaves the set."""
        with np.errstate(divide="ignore", invalid="ignore"):
            room = (np.where(ways > 0, self.reach[1], self.reach[0]) - self.center) / ways
        room = np.where(ways == 0, np.inf, room).min(axis=1)
        lengths, is_inside = np.minimum(1.5, room), np.ones(len(ways), bool)
        rows = np.arange(len(ways))
        while rows.size:
            points = self.center + lengths[rows, None] * ways[rows]
            is_inside[rows] = self.deviance(points) <= self.limit
            rows = rows[is_inside[rows] & (lengths[rows] < room[rows])]
            lengths[rows] = np.minimum(2 * lengths[rows], room[rows])
        points = np.clip(self.center + lengths[:, None] * ways, *self.reach)
        points[~is_inside] = self.crossing(points[~is_inside])
        return points

    def crossing(self, outside: Array) -> Array:
        """The point of the rim between the centre and each of these points."""
        from scipy.optimize.elementwise import find_root

        if not len(ways := outside - self.center):
            return outside

        def excess(share: Array, row: Array) -> Array:
            # The root of a deviance is nearly linear along a ray, until it grows beyond measure.
            deviance = self.deviance(self.center + share[:, None] * ways[row.astype(int)])
            return np.arcsinh(np.sqrt(np.maximum(deviance, 0) / self.limit) - 1)

        rows, tolerances = np.arange(len(ways)), {"xrtol": ROUNDING, "xatol": ROUNDING**2}
        found = find_root(excess, (0.0, 1.0), args=(rows,), tolerances=tolerances)
        shares = np.where(found.f_x <= 0, found.x, np.minimum(*found.bracket))
        return self.center + np.where(found.success, shares, 1.0)[:, None] * ways

    def farthest(self, goal: Function) -> Array:
        """The point with the greatest `goal`, by SLSQP from the best point of the rim."""
        heights = goal(self.rim)
        best, span = self.rim[np.argmax(heights)], np.ptp(heights)
        for _ in range(_RESTARTS if len(best) > 1 and span > 0 else 0):
            found = self._climbed(lambda w: goal(w) / span, best)
            gain = (goal(found) - goal(best)) / span
            best = found if gain > 0 else best
            if not gain > 0.01:  # a long way may have misled its estimate of the curvature
                break
        self.rim = np.vstack([self.rim, best])
        return best

    def envelope(self, function: Callable[[Array], Array]) -> Array:
        """The least and the greatest value of many functions that have no extreme inside the set.

        `function` maps points of shape (functions or 1, count, size) to (functions, count). The
        best point of the rim for each is refined by rays that lie ever closer around it.
        """
        size, points = len(self.center), np.vstack([self.center, self.rim])
        values = function(points[None])
        best = points[[np.nanargmin(values, axis=1), np.nanargmax(values, axis=1)]]
        moves = np.vstack([np.eye(size), -np.eye(size)]) @ self.axes.T
        for share in _REFINEMENTS if size > 1 else ():
            ways = best[:, :, None] - self.center + share * moves
            trials = self.along(ways.reshape(-1, size)).reshape(ways.shape)
            for own, near, pick in zip(best, trials, (np.nanargmin, np.nanargmax), strict=True):
                near = np.concatenate([own[:, None], near], axis=1)
                own[:] = near[np.arange(len(own)), pick(function(near), axis=1)]
        return np.array([function(own[:, None])[:, 0] for own in best])

    def _climbed(self, goal: Function, start: Array) -> Array:
        from scipy.optimize import minimize

        units = np.ptp(self.rim, axis=0) / 2
        # Differences have to resolve the set's thinnest direction.
        thinnest = np.linalg.svd(self.axes / units[:, None], compute_uv=False)[-1]
        steps = _SLOPE_STEP * np.clip(thinnest, 0.01, 1) * np.eye(len(start))

        def room(w: Array) -> Array:
            return np.log(2 / (1 + np.maximum(self.deviance(w), 0) / self.limit))

        def slopes(function: Function, t: Array) -> Array:
            ahead, behind = function(start + units * (t + np.array([steps, -steps])))
            return (ahead - behind) / (2 * np.diag(steps))

        with np.errstate(all="ignore"):
            found = minimize(
                lambda t: -goal(start + units * t),
                np.zeros(len(start)),
                jac=lambda t: -slopes(goal, t),
                method="SLSQP",
                bounds=((self.reach - start) / units).T,
                constraints={
                    "type": "ineq",
                    "fun": lambda t: room(start + units * t),
                    "jac": lambda t: slopes(room, t),
                },
                options={"ftol": ROUNDING, "maxiter": 30},
            )
        point = np.clip(start + units * np.nan_to_num(found.x), *self.reach)
        is_outside = self.deviance(point) > self.limit * (1 + 100 * ROUNDING)
        return self.crossing(point[None])[0] if is_outside else point
