"""The mixed-integer model of belief or plausibility (Fetz, eq. 46, 47)."""

from typing import Any

import numpy as np
from pyomo import core

from optrel.algebra.intervals import enclosures
from optrel.algebra.modes import Modes
from optrel.algebra.to_pyomo import to_pyomo
from optrel.arrays import Array
from optrel.methods.evidence.nested.branch_and_bound import ranges_of
from optrel.methods.evidence.nested.selection import Selection

CONSTRAINTS = ("limit_state", "some_mode", "z_ellipsoid")
CLEARANCE = 1e-6  # as a share of g's size: how far above zero a safe point is held
_LOOSEST = 100.0  # past this big-M, the tolerance on a binary could hide a violation


def variables(model: Any, flat: Selection, outer: int) -> list[Any]:
    """The variable of each entry of the vector: `theta` for the first `outer`, then `z`."""
    labels = flat.labels()
    if len(labels) > outer and model.component("z") is None:
        model.z = core.Var(labels[outer:])
    own = [(model.theta if label in model.theta else model.coordinate) for label in labels[:outer]]
    return [(own[i] if i < outer else model.z)[label] for i, label in enumerate(labels)]


def state(
    model: Any,
    flat: Selection,
    outer: int,
    modes: Modes,
    *,
    excluded: Array | None = None,
    clearance: float = 0.0,
) -> None:
    """Write the model, or bring it up to date. Cells that cannot gain may be `excluded`.

    `fails[k]` says whether g ≤ 0 at the points of cell k. Where g has several smooth modes,
    `mode[k, m]` says which of them makes the cell count for this side.
    """
    count, is_upper, chosen = len(flat.cells), flat.goal.sense < 0, variables(model, flat, outer)
    for variable, low, high in list(zip(chosen, flat.low, flat.high, strict=True))[outer:]:
        variable.bounds, variable.value = (float(low), float(high)), float(low + high) / 2
    if model.component("fails") is None:
        model.fails = core.Var(range(count), domain=core.Binary, initialize=int(not is_upper))
        if len(modes) > 1:
            model.mode = core.Var(range(count), range(len(modes)), domain=core.Binary, initialize=0)
        mass = sum(m * model.fails[k] for k, m in enumerate(flat.cells.masses.tolist()))
        sense = core.maximize if is_upper else core.minimize
        model.objective = core.Objective(expr=mass, sense=sense)
    for name in CONSTRAINTS:
        model.del_component(name)
    model.limit_state = core.ConstraintList(starting_index=0)
    if len(modes) > 1:
        model.some_mode = core.Constraint(range(count))
    margin, clearance = flat.margin, clearance + CLEARANCE * (not is_upper)
    keys = margin.keys[: margin.size]
    lows, highs = flat.cells.boxes(flat.goal.low, flat.goal.high, np.arange(margin.size))
    ranges = ranges_of(margin, lows, highs)
    owners, pieces = (
        [m for m, mode in enumerate(modes) for _ in mode],
        [p for m in modes for p in m],
    )
    tops = [np.broadcast_to(top, count) + clearance for _, top in enclosures(pieces, ranges)]
    for k in range(count):
        is_lost = not modes or (excluded is not None and excluded[k])
        model.fails[k].bounds = (int(not is_upper),) * 2 if is_lost else (None, None)
        if is_lost:
            continue
        switches = [model.fails[k] if is_upper else 1 - model.fails[k]]
        if len(modes) > 1:
            model.some_mode[k] = sum(model.mode[k, :]) == switches[0]
            switches = list(model.mode[k, :])
        leaves = {
            keys[row]: chosen[slot]
            for block in flat.blocks
            for row, slot in zip(block.rows, block.slots[block.of_cell[k]], strict=True)
        }
        for m, piece, top in zip(owners, to_pyomo(pieces, leaves, model), tops, strict=True):
            if top[k] <= _LOOSEST:
                big = max(float(top[k]), 0.0)
                model.limit_state.add(piece + clearance <= big * (1 - switches[m]))
            else:
                model.limit_state.add(switches[m] * (piece + clearance) <= 0)
    _add_ellipsoids(model, flat, chosen, outer)


def _add_ellipsoids(model: Any, flat: Selection, chosen: list[Any], outer: int) -> None:
    for block in flat.blocks:
        if block.space.ellipsoids and block.slots[0, 0] >= outer:
            model.z_ellipsoid = core.ConstraintList()
            for slots in block.slots:
                own = dict(zip(block.space.names, (chosen[slot] for slot in slots), strict=True))
                for ellipsoid in block.space.ellipsoids:
                    model.z_ellipsoid.add(ellipsoid.squared_norm(own) <= 1)
