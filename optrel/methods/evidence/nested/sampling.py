"""Integrals over many variables: FORM, and samples that are steered by the design points."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.methods.evidence.nested import design_points, lines
from optrel.methods.evidence.nested.effort import Effort
from optrel.methods.evidence.nested.layer import Layer
from optrel.methods.evidence.nested.margin import Margin
from optrel.methods.evidence.nested.suprema import FARTHEST


@dataclass(frozen=True)
class Draws:
    """The size and the seed of a sample. `modes` keeps design points from sample to sample."""

    count: int
    seed: int
    modes: dict[Any, design_points.Modes] | None = field(default=None, compare=False)

    def normal(self, size: int) -> Array:
        """A Latin hypercube of standard normal points."""
        rng = np.random.default_rng([self.seed, size])
        strata = rng.permuted(np.tile(np.arange(self.count), (size, 1)), axis=1).T
        return ndtri(((strata + rng.random(strata.shape)) / self.count).clip(1e-17, 1 - 1e-16))


class Form(Layer):
    """Φ(−β) of the nearest design point.

    An inner probability q counts as the margin −Φ⁻¹(q) − w, in one more normal variable w.
    """

    per_sample = 0  # the values that each sample takes

    def __init__(
        self, margin: Margin, rows: Array, inner: Layer, effort: Effort, draws: Draws
    ) -> None:
        self.margin, self.rows, self.inner = margin, rows, inner
        self.effort, self.draws = effort, draws
        self.starts, self.size = 2 + effort.starts, len(rows) + (not inner.is_margin)
        self.width = (
            design_points.evaluations(self.size, self.starts) + self.per_sample * draws.count
        )
        self.cost = self.width * inner.cost

    def margins(self, states: Array, points: Array) -> Array:
        values = self.inner.along(states, self.rows, points[..., : len(self.rows)])
        if self.inner.is_margin:
            return values
        return -ndtri(values.clip(0, 1)).clip(-FARTHEST, 8) - points[..., -1]

    def modes(self, states: Array) -> design_points.Modes:
        inner, kept = self.inner, self.draws.modes
        key = self.margin.reach, self.rows.tobytes(), states.tobytes()
        if kept is not None and key in kept:
            return kept[key]

        def function(which: Array, points: Array) -> Array:
            return self.margins(states[:, which], points)

        is_exact = inner is self.margin and self.margin.evaluator.is_algebraic
        step = 1e-6 if is_exact else 1e-3 if inner.is_margin else 1e-2
        found = design_points.modes(function, states.shape[1], self.size, self.starts, step)
        if kept is not None:
            kept[key] = found
        return found

    def values(self, states: Array) -> Array:
        modes = self.modes(states)
        if not modes.converged.all():
            raise BoundFailed("FORM found no design point for some inputs; use the method auto")
        return ndtr(-modes.indices[:, 0])


class Lines(Form):
    """Line sampling along each design point's direction.

    Each direction answers for the part of the space that lies deepest behind its plane, so the
    estimate is unbiased whatever the directions are, and it is smooth in θ.
    """

    per_sample = 16

    def values(self, states: Array) -> Array:
        modes, sample = self.modes(states), self.draws.normal(self.size)
        state, mode = np.nonzero(np.arange(modes.indices.shape[1]) < modes.counts[:, None])
        normal, others = modes.directions[state, mode], modes.directions[state]
        feet = sample - (normal @ sample.T)[..., None] * normal[:, None]
        # Along a line, its own depth t − β must be no less than that behind any other plane.
        slack = 1 - np.einsum("imk,ik->im", others, normal)[:, None]
        lead = feet @ others.transpose(0, 2, 1) - modes.indices[state, None]
        lead += modes.indices[state, mode, None, None]
        begin = np.where(slack > 1e-9, lead / np.maximum(slack, 1e-9), -np.inf).max(axis=2).ravel()
        feet = feet.reshape(len(begin), -1)

        def function(which: Array, places: Array) -> Array:
            own = which // len(sample)
            points = feet[which, None] + places[..., None] * normal[own, None]
            return self.margins(states[:, state[own]], points)

        grid = lines.nodes(self.margin.reach, 2.0)
        failing = lines.stretches(function, len(begin), grid, 1e-3)
        total = np.bincount(
            state, lines.masses(failing, begin).reshape(len(state), -1).mean(axis=1)
        )
        nearest = lines.beyond(failing).reshape(len(state), -1).max(axis=1)[mode == 0]
        return np.where(total > 0, total.clip(0, 1), nearest.clip(None, 0))


class Importance(Form):
    """Importance sampling from unit normals about the design points."""

    per_sample = 1

    def centres(self, states: Array) -> tuple[Array, Array]:
        """For each state: where its samples are centred, and how many of those places count."""
        modes = self.modes(states)
        points = modes.directions * np.maximum(modes.indices, 0)[..., None]
        return points[..., : len(self.rows)], modes.counts

    def values(self, states: Array) -> Array:
        (centres, counts), sample = self.centres(states), self.draws.normal(len(self.rows))
        mode = np.arange(len(sample)) % counts[:, None]
        shares = (mode[..., None] == np.arange(centres.shape[1])).mean(axis=1)
        points = np.take_along_axis(centres, mode[..., None], axis=1) + sample
        logs = points @ centres.transpose(0, 2, 1) - 0.5 * (centres**2).sum(axis=2)[:, None]
        weights = np.exp(-logsumexp(logs, axis=2, b=shares[:, None]))
        values = self.inner.along(states, self.rows, points)
        return ((values <= 0 if self.inner.is_margin else values.clip(0, 1)) * weights).mean(axis=1)


class MonteCarlo(Importance):
    """Plain sampling, which needs no design point."""

    def centres(self, states: Array) -> tuple[Array, Array]:
        return np.zeros((states.shape[1], 1, len(self.rows))), np.ones(states.shape[1], int)
