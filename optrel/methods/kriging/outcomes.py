"""Design points where some variables are discrete.

g has no slope in the u of such a variable, so a search holds it at one outcome after another.
"""

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.surface import Differenced, Surface
from optrel.estimators.lines.directions import DirectionMixture
from optrel.inputs.transform import Transform

_SCORES = np.linspace(0, 9, 91)
_OUTCOMES, _COMBINED, _COMPONENTS = 5, 16, 8


def held_searches(
    surface: Surface, starts: Array, thetas: Array, held: list[int], steps: int
) -> tuple[Array, Array]:
    """The points and signed indices that HL-RF reaches, while the `held` columns stay."""

    def margin(q: Array, rows: Array) -> Array:
        u = q.copy()
        u[:, held] = rows[:, thetas.shape[1] :]
        return surface.values(u, rows[:, : thetas.shape[1]])

    own = Differenced(margin, surface.geometry, accuracy=surface.accuracy, halvings=4)
    fixed = np.where(np.isin(np.arange(starts.shape[1]), held), starts, 0)
    ended = hlrf(own, starts - fixed, np.hstack([thetas, starts[:, held]]), steps=steps)
    indices = np.nan_to_num(ended.distances(surface.geometry), nan=np.inf)
    if not held:
        return ended.q, indices
    points = fixed + ended.q * (indices > 0)[:, None]
    return points, np.hypot(np.maximum(indices, 0), np.linalg.norm(fixed, axis=1))


def towards_outcomes(
    surface: Surface, transform: Transform, starts: Array, theta: Array, held: list[int]
) -> DirectionMixture | None:
    """A component for each of the nearest design points, over outcomes alone and combined."""
    size, alone = starts.shape[1], [np.zeros((1, starts.shape[1]))]
    for column in held:
        for sign in (1, -1):
            u = np.outer(sign * _SCORES, np.eye(size)[column])
            x = transform.to_x(u[:, : len(transform.random)], theta)[:, column]
            steps = u[1:][np.diff(x) != 0]
            alone.append(steps[:: 1 + len(steps) // (_OUTCOMES + 1)])
    outcomes, rng = np.vstack(alone), np.random.default_rng(0)
    pairs = outcomes[rng.integers(len(outcomes), size=(2, _COMBINED))]
    starts = np.vstack([outcomes, np.where(pairs[0], *pairs), starts])
    points, indices = held_searches(surface, starts, np.tile(theta, (len(starts), 1)), held, 5)
    lengths = np.linalg.norm(points, axis=1)
    rows = np.flatnonzero((lengths > 0) & (indices < 2 * _SCORES[-1]))
    ways = np.round(3 * points[rows] / lengths[rows, None])
    rows = rows[np.unique(ways, axis=0, return_index=True)[1]]
    if not (rows := rows[np.argsort(indices[rows])][:_COMPONENTS]).size:
        return None
    shares = np.exp((indices[rows[0]] ** 2 - indices[rows] ** 2) / 4) + 0.02
    return DirectionMixture.around(points[rows] / np.sqrt(lengths[rows, None] ** 2 + size), shares)
