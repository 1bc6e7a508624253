"""The index at a whole population of θ, in a few batches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from optrel.arrays import Array
from optrel.estimators import rays
from optrel.estimators.descent import descend
from optrel.estimators.design_point import settled
from optrel.estimators.surface import Mode, Surface

if TYPE_CHECKING:
    from optrel.estimators.finder import Finder


@dataclass(frozen=True)
class Survey:
    """The index at many θ, with its point and its gradient. A gradient may be NaN.

    `is_lone` says that no search ended at a second design point.
    """

    index: Array
    q: Array
    gradient: Array
    is_lone: bool


def survey(finder: Finder, thetas: Array, explore: bool) -> Survey:
    """Follow each track to every row. Rows that a batch cannot settle are taken one by one."""
    state = _State(finder, thetas, explore)
    for sign in (1, -1):
        if (rows := np.flatnonzero(state.signs == sign)).size:
            state.visit(sign, rows)
    fruitless = 0
    for row in np.flatnonzero(state.unsure | np.isinf(state.radii)):
        # Where whole scans keep finding nothing, a few rays decide whether to try again.
        if fruitless >= 2 and state.radii[row] == np.inf and not state.is_crossed(int(row)):
            continue
        point = finder.nearest(thetas[row])
        fruitless += point.radius == np.inf
        if point.radius < state.radii[row]:
            state.radii[row], state.q[row], state.gradient[row] = point.radius, point.q, np.nan
    index = np.where(state.signs < 0, -state.radii, state.radii)
    return Survey(index, state.q, state.gradient, state.is_lone)


class _State:
    def __init__(self, finder: Finder, thetas: Array, explore: bool) -> None:
        self.finder, self.thetas, self.explore = finder, thetas, explore
        self.signs = np.sign(finder.centre(thetas))
        self.radii = np.where(self.signs == 0, 0.0, np.inf)
        self.q = np.zeros((len(thetas), finder.geometry.size))
        self.gradient = np.full(thetas.shape, np.nan)
        self.unsure = np.zeros(len(thetas), bool)
        self.is_lone = True

    def visit(self, sign: int, rows: Array) -> None:
        finder = self.finder
        if not finder.tracks[sign]:
            finder.nearest(self.thetas[rows[0]])
        for track in finder.tracks[sign]:
            held = [support.surface for support in track.held]
            if len(held) != 1 or track.found_by != "descent":
                self.unsure[rows] = True
                continue
            starts = np.tile(track.q, (len(rows), 1))
            self.unsure[rows] |= ~self._descend(
                sign, track.mode, held[0], starts, rows, track.curvature
            )
        rows = rows[np.isfinite(self.radii[rows])]
        if self.explore and rows.size:
            ways = rays.directions(finder.geometry, len(rows), 0, finder.run.rng)
            for mode in finder.landscape.modes(sign):
                if len(mode) == 1:
                    self._descend(sign, mode, mode[0], ways * self.radii[rows, None], rows, None)
        rows = rows[~self.unsure[rows]]
        if finder.landscape.has_surprised and finder.is_lavish and rows.size:
            self.unsure[rows] = finder.doubted(sign, self.radii[rows], self.thetas[rows], every=3)

    def is_crossed(self, row: int) -> bool:
        finder = self.finder
        if not finder.is_lavish:
            return True
        ways = rays.directions(finder.geometry, 24, 6, finder.run.rng)
        whole = finder.landscape.whole(int(self.signs[row]))
        shot = rays.shoot(whole, ways, rays.ladder(0.1, 1e3, 1.12), self.thetas[row])
        return bool(shot.outside.min() < np.inf)

    def _descend(
        self,
        sign: int,
        mode: Mode,
        piece: Surface,
        starts: Array,
        rows: Array,
        curvature: Array | None,
    ) -> Array:
        """Keep what is nearer, and tell which searches settled."""
        thetas, known = self.thetas[rows], self.radii[rows]
        descent = descend(piece, starts, thetas, curvature)
        reached = settled(mode, descent, thetas)
        both = np.isfinite(reached) & np.isfinite(known)
        self.is_lone &= np.allclose(reached[both], known[both], rtol=1e-5)
        nearer = reached < known * (1 - 1e-9)
        better = rows[nearer]
        self.radii[better], self.q[better] = reached[nearer], descent.q[nearer]
        if self.explore and better.size:
            steepness = piece.geometry.dual(descent.slopes[nearer])[:, None]
            slopes = piece.theta_slopes(descent.q[nearer], thetas[nearer])
            self.gradient[better] = sign * slopes / steepness
        return np.isfinite(reached)
