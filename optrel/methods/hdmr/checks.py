"""The surrogate against real calls at fresh points.

A misfit is the relative error of the probability that an error of g would cause.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from optrel.arrays import Array
from optrel.inputs.transform import standard_log_density
from optrel.methods.hdmr.calls import Calls
from optrel.methods.hdmr.cuts import Cut
from optrel.methods.hdmr.model import Piece
from optrel.methods.hdmr.region import Region

_RADIUS = 3.5  # of the fresh points in u, and so also the usual change of log p with β


@dataclass(frozen=True, eq=False)
class Check:
    """The misfit at the fresh points x, and its `central` part at the design points themselves."""

    misfit: float
    central: float
    points: Array


def scattered(region: Region, count: int, rng: np.random.Generator, *, on_nodes: bool) -> Array:
    """Fresh points of x over the widest cut. Those `on_nodes` test additivity alone."""
    u = rng.normal(size=(count // 2, region.random))
    u *= max(_RADIUS, math.sqrt(region.random)) / np.linalg.norm(u, axis=1, keepdims=True)
    u = np.vstack([u, -u])
    x = region.transform.to_x(u, region.transform.space.sample(0.0, len(u), rng))
    for axis in range(region.size if on_nodes else 0):
        nodes = region.nodes(axis, region.center[axis])
        x[:, axis] = nodes[np.abs(x[:, axis, None] - nodes).argmin(axis=1)]
    return x


def spread_of(cut: Cut, region: Region) -> float:
    """About how far g moves for a unit step in u."""
    steps = np.array([-1, 1])
    changes = [
        np.abs(part(region.at_scores(i, steps))).mean()
        for i, part in cut.components.items()
        if i < region.random
    ]
    return float(np.linalg.norm(changes))


def overall(errors: Array, values: Array, spread: float) -> float:
    """The worst misfit at points anywhere. Far from g = 0 a larger error does no harm."""
    scales = np.maximum(spread, np.abs(values) / _RADIUS)
    misfits = _RADIUS * np.abs(errors) / np.maximum(scales, 1e-300)
    return float(np.nan_to_num(misfits).max(initial=0.0))


def hazard(beta: float) -> float:
    """The change of log p with β, for the smaller of p and 1 − p."""
    return math.exp(standard_log_density(np.array([beta])) - log_ndtr(-abs(beta)))


def shares(pieces: list[Piece]) -> Array:
    """Each design point's part of the probability, roughly."""
    logs = log_ndtr([-abs(piece.frame.beta) for piece in pieces])
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def offsets(piece: Piece, x: Array, calls: Calls) -> Array:
    """How far the real limit state lies behind the surrogate's at these points, in units of u."""
    return (calls(x) - piece.function(x)) / piece.frame.slope


def local(pieces: list[Piece], points: Array, calls: Calls) -> Check:
    """The check at each design point and at two points beside it, given as x in that order."""
    rows = points.reshape(-1, points.shape[-1])
    calls(rows)
    middle, ahead, behind = np.transpose(
        [
            hazard(piece.frame.beta) * offsets(piece, x, calls)
            for piece, x in zip(pieces, points, strict=True)
        ]
    )
    # An error that is odd in the step tilts the limit state, which counts only squared.
    worst = np.max(np.abs([middle, (ahead + behind) / 2, (ahead - behind) ** 2 / 8]), axis=0)
    misfit, central = np.array([worst, np.abs(middle)]) @ shares(pieces)
    return Check(math.inf if np.isnan(misfit) else float(misfit), float(central), rows)
