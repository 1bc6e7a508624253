"""The index at a whole population of θ, in a few batches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optrel.arrays import Array
from optrel.estimators.design_points import ray_scan
from optrel.estimators.design_points.hlrf import hlrf
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.design_points.point import settled
from optrel.estimators.design_points.transformed import Mode, Piece


@dataclass(frozen=True)
class Indices:
    """The index at many θ, with its design point."""

    index: Array
    q: Array


def indices_at(design_points: DesignPoints, thetas: Array) -> Indices:
    """Follow each local design point to every row; one by one, where a batch does not settle."""
    state = _State(design_points, thetas)
    for sign in (1, -1):
        if (rows := np.flatnonzero(state.signs == sign)).size:
            state.visit(sign, rows)
    fruitless = 0
    for row in np.flatnonzero(state.unsure | np.isinf(state.radii)):
        # Where whole scans keep finding nothing, a few rays decide whether to try again.
        if fruitless >= 2 and state.radii[row] == np.inf and not state.is_crossed(int(row)):
            continue
        point = design_points.nearest(thetas[row])
        fruitless += point.radius == np.inf
        if point.radius < state.radii[row]:
            state.radii[row], state.q[row] = point.radius, point.q
    index = np.where(state.signs < 0, -state.radii, state.radii)
    return Indices(index, state.q)


class _State:
    def __init__(self, design_points: DesignPoints, thetas: Array) -> None:
        self.design_points, self.thetas = design_points, thetas
        self.signs = np.sign(design_points.centre(thetas))
        self.radii = np.where(self.signs == 0, 0.0, np.inf)
        self.q = np.zeros((len(thetas), design_points.geometry.size))
        self.unsure = np.zeros(len(thetas), bool)

    def visit(self, sign: int, rows: Array) -> None:
        design_points = self.design_points
        if not design_points.local_points[sign]:
            design_points.nearest(self.thetas[rows[0]])
        for local in design_points.local_points[sign]:
            held = [support.surface for support in local.held]
            if len(held) != 1 or local.found_by != "hlrf":
                self.unsure[rows] = True
                continue
            starts = np.tile(local.q, (len(rows), 1))
            self.unsure[rows] |= ~self._descend(
                sign, local.mode, held[0], starts, rows, local.curvature
            )
        rows = rows[np.isfinite(self.radii[rows])]
        rows = rows[~self.unsure[rows]]
        if (
            design_points.limit_state.has_missed
            and design_points.run.effort.scans_densely
            and rows.size
        ):
            self.unsure[rows] = design_points.fail_inside(
                sign, self.radii[rows], self.thetas[rows], every=3
            )

    def is_crossed(self, row: int) -> bool:
        design_points = self.design_points
        if not design_points.run.effort.scans_densely:
            return True
        directions = ray_scan.random_directions(
            design_points.geometry, 24, 6, design_points.run.rng
        )
        whole = design_points.limit_state.whole(int(self.signs[row]))
        scanned = ray_scan.scan_rays(
            whole, directions, ray_scan.geometric_radii(0.1, 1e3, 1.12), self.thetas[row]
        )
        return bool(scanned.outside.min() < np.inf)

    def _descend(
        self,
        sign: int,
        mode: Mode,
        piece: Piece,
        starts: Array,
        rows: Array,
        curvature: Array | None,
    ) -> Array:
        """Keep what is nearer, and tell which searches settled."""
        thetas, known = self.thetas[rows], self.radii[rows]
        iterates = hlrf(piece, starts, thetas, curvature)
        reached = settled(mode, iterates, thetas)
        nearer = reached < known * (1 - 1e-9)
        better = rows[nearer]
        self.radii[better], self.q[better] = reached[nearer], iterates.q[nearer]
        return np.isfinite(reached)
