"""The likelihood-ratio region of a fit, as a joint fuzzy set of its parameters.

The cut at α holds the θ whose deviance D = 2 (log L(θ̂) − log L(θ)) is at most the χ² quantile of
min(1 − α, confidence), with a degree of freedom for each parameter (Wilks, 1938).
"""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from optrel.algebra.external import External
from optrel.algebra.graph import Node, apply, call, node, symbol
from optrel.arrays import Array
from optrel.inputs.likelihood import Likelihood
from optrel.inputs.marginal import Marginal
from optrel.inputs.measurements import Measurements
from optrel.inputs.sets import Fuzzy

_GROUPS = 128  # to which a long record is condensed at first
ACCURACY = 1e-3  # of the condensed deviance on the rim, where it is about 6
_POINT = 1e-8  # a limit of the deviance below which the cut is the estimate alone
_ROUNDING = 1e-9  # of a deviance on the rim, and of a distance to it
_IMPOSSIBLE = 1e100  # the deviance of parameters under which a measurement cannot occur
_BEND = 60.0  # the deviance past which the constraint grows only like its logarithm
_RAYS = 64
_DOUBLINGS = 9  # a rim that is 2⁹ times as far as the information says is taken for none
_SLOPE_STEP = 1e-4  # in standard errors
_SMOOTH_OVER = 30.0  # standard errors, of which a difference step takes a small share


class Region:
    """The estimates of the parameters `keys` of a marginal, and the cuts around them."""

    def __init__(
        self,
        marginal: Marginal,
        start: Mapping[str, float],
        keys: Sequence[str],
        data: Measurements,
        confidence: float,
    ) -> None:
        self.keys, self.data, self.confidence = tuple(keys), data, confidence
        self.repeats = 1.0  # how often each test counts
        exact, groups = Likelihood(marginal, start, keys, data, len(data.values)), _GROUPS
        while True:
            self.likelihood = Likelihood(marginal, start, keys, data, groups)
            self.estimate = self.likelihood.maximum()
            self.greatest = float(self.likelihood(self.estimate))
            self._axes = self.likelihood.axes(self.estimate)
            self._center = self.likelihood.working(self.estimate)
            self._boxes: dict[float, Array] = {}
            rim = self._at(self._rim(self.limit(0.0)))
            error = 2 * (exact(self.estimate) - exact(rim)) - self.deviance(rim)
            if np.abs(error).max() <= ACCURACY or 2 * groups >= len(data.values):
                break
            groups *= 4
        self.box(0.0)  # so that a region with no end is refused at once

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_boxes": {}}  # what has been asked of it is no part of a region

    def repeated(self, factor: float) -> Region:
        """The region that `factor` times as many tests would give, if they scattered alike."""
        more = copy.copy(self)
        more.repeats, more._axes = self.repeats * factor, self._axes / np.sqrt(factor)
        return more

    def limit(self, alpha: float) -> float:
        """The greatest deviance in the cut."""
        limit = float(special.chdtri(len(self.keys), max(alpha, 1 - self.confidence)))
        return limit if limit > _POINT else 0.0

    def deviance(self, theta: Array) -> Array:
        """D of each θ along the last axis."""
        return np.minimum(2 * self.repeats * (self.greatest - self.likelihood(theta)), _IMPOSSIBLE)

    def box(self, alpha: float) -> Array:
        """The least and the greatest value of each parameter in the cut, as two rows."""
        limit = self.limit(alpha)
        if limit not in self._boxes:
            points = self.estimate[None]
            if limit:
                rim = self._rim(limit)
                goals = [*self._axes, *-self._axes] if self.likelihood.marginal.is_regular else []
                ends = [self._farthest(goal, rim[np.argmax(rim @ goal)], limit) for goal in goals]
                points = np.vstack([points, self._at(np.vstack([rim, *ends]))])
            self._boxes[limit] = np.array([points.min(axis=0), points.max(axis=0)])
        return self._boxes[limit]

    def inside(self, theta: Array, alpha: float) -> Array:
        """θ, one or many, drawn towards the estimate if it has left the cut."""
        theta, limit = np.clip(theta, *self.box(alpha)), self.limit(alpha)
        rows = theta.reshape(-1, len(self.keys)).copy()
        if (outside := self.deviance(rows) > limit + _ROUNDING).any() and limit:
            offsets = self.likelihood.working(rows[outside]) - self._center
            rays = np.linalg.solve(self._axes, offsets.T).T
            rows[outside] = np.clip(self._at(self._crossing(rays, limit)), *self.box(alpha))
        return rows.reshape(theta.shape)

    def graph(self) -> Node:
        """A function of the symbols `keys` that rises with D. It is the body of the constraint."""
        leaves = [symbol(key) for key in self.keys]
        if (algebra := self.likelihood.algebra(leaves)) is None:
            return _damped(call(_Deviance(self), leaves))
        greatest = self.likelihood.algebra([node(value) for value in self.estimate])
        assert greatest is not None
        return _damped(2 * self.repeats * (greatest - algebra))

    def weight(self, alpha: float) -> float:
        """The factor for which the cut is weight · graph ≤ 1. A point needs only its box."""
        limit = self.limit(alpha)
        return 1 / _damped(node(limit)).value if limit else 0.0

    def _at(self, s: Array) -> Array:
        """θ at coordinates s, which are in standard errors."""
        return self.likelihood.natural(self._center + s @ self._axes.T)

    def _rim(self, limit: float) -> Array:
        """The coordinates s of points all around the rim."""
        size = len(self.keys)
        rays = np.random.default_rng(0).standard_normal((_RAYS * (size - 1), size))
        rays = np.vstack([np.eye(size), -np.eye(size), rays])
        rays *= np.sqrt(limit) / np.linalg.norm(rays, axis=1, keepdims=True)
        for _ in range(_DOUBLINGS):
            if not (short := self.deviance(self._at(rays)) <= limit).any():
                return self._crossing(rays, limit)
            rays[short] *= 2
        raise self.likelihood.irregular()

    def _crossing(self, rays: Array, limit: float) -> Array:
        """The point of the rim between the estimate and each of these s, which lie outside."""
        from scipy.optimize.elementwise import find_root

        def excess(share: Array, row: Array) -> Array:
            # The root of D is nearly linear along a ray.
            deviance = self.deviance(self._at(share[:, None] * rays[row.astype(int)]))
            return np.sqrt(np.maximum(deviance, 0)) - np.sqrt(limit)

        rows, tolerances = np.arange(len(rays)), {"xrtol": _ROUNDING, "xatol": _ROUNDING**2}
        found = find_root(excess, (0.0, 1.0), args=(rows,), tolerances=tolerances)
        shares = np.where(found.f_x <= 0, found.x, np.minimum(*found.bracket))
        return np.where(found.success, shares, 1.0)[:, None] * rays

    def _farthest(self, goal: Array, start: Array, limit: float) -> Array:
        """The s of the cut with the greatest goal · s, by SLSQP from a point of the rim."""
        from scipy.optimize import minimize

        radius = np.sqrt(limit)
        goal, steps = goal / np.linalg.norm(goal), _SLOPE_STEP / radius * np.eye(len(goal))

        def room(t: Array) -> Array:
            return np.log(2 / (1 + np.maximum(self.deviance(self._at(radius * t)), 0) / limit))

        def slopes(t: Array) -> Array:
            return np.subtract(*room(t + np.array([steps, -steps]))) / (2 * np.diag(steps))

        found = minimize(
            lambda t: (-goal @ t, -goal),
            start / radius,
            jac=True,
            method="SLSQP",
            bounds=[(-(2**_DOUBLINGS), 2**_DOUBLINGS)] * len(goal),
            constraints={"type": "ineq", "fun": room, "jac": slopes},
            options={"ftol": _ROUNDING},
        )
        s = radius * found.x
        if (deviance := self.deviance(self._at(s))) > limit + _ROUNDING:
            return self._crossing(s[None], limit)[0]
        if deviance < -ACCURACY or np.abs(found.x).max() > 2 ** (_DOUBLINGS - 1):
            raise self.likelihood.irregular()
        return s

    def __repr__(self) -> str:
        content = np.r_[self.data.values, self.data.is_run_out].tobytes()
        count = f"{len(self.data.values) * self.repeats:g} values"
        return f"{count} {hashlib.sha256(content).hexdigest()[:12]}, confidence {self.confidence!r}"


def _damped(deviance: Node) -> Node:
    """D itself near the cut. At a corner of the box D can be astronomical, and this is not."""
    return _BEND * apply("log", 1 + deviance / _BEND)


class _Deviance(External):
    def __init__(self, region: Region) -> None:
        super().__init__("deviance", self._of)
        self._region = region

    def _of(self, *values: Any) -> Array:
        return self._region.deviance(np.stack(np.broadcast_arrays(*values), axis=-1))

    def gradient(self, wanted: tuple[int, ...], *args: Any) -> Array:
        """Central differences in one batch, since a call costs far more than a row."""
        theta = np.stack(np.broadcast_arrays(*args), axis=-1)
        moves = np.zeros((len(wanted), *theta.shape))
        for move, index in zip(moves, wanted, strict=True):
            move[..., index] = _SLOPE_STEP / _SMOOTH_OVER * self.step(index, args)
        ahead, behind = self._region.deviance(theta + np.array([moves, -moves]))
        return (ahead - behind) / (2 * moves.sum(axis=-1))

    def step(self, index: int, args: tuple[Any, ...]) -> Any:
        error = np.linalg.norm(self._region._axes[index])
        return _SMOOTH_OVER * error * (args[index] if self._region.likelihood.is_log[index] else 1)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Fitted(Fuzzy):
    """One parameter of a fit. Its cuts are the sides of the region's bounding boxes."""

    region: Region
    key: str

    def __init__(self, region: Region, key: str) -> None:
        object.__setattr__(self, "region", region)
        object.__setattr__(self, "key", key)
        object.__setattr__(self, "cuts", ((0.0, *self.cut(0.0)), (1.0, *self.cut(1.0))))

    def cut(self, alpha: float) -> tuple[float, float]:
        low, high = self.region.box(alpha)[:, self.region.keys.index(self.key)].tolist()
        return low, high

    def __repr__(self) -> str:
        return f"<{self.cut(1.0)[0]:.6g}, fitted to {self.region!r}>"


def regions_among(quantities: Mapping[str, Any]) -> dict[str, Region]:
    """The region of each variable whose fitted parameters are all here, as `variable.key`."""
    found = {}
    for name, quantity in quantities.items():
        if isinstance(quantity, Fitted):
            variable, region = name.rpartition(".")[0], quantity.region
            others = {key: quantities.get(f"{variable}.{key}") for key in region.keys}
            if all(
                isinstance(q, Fitted) and (q.region, q.key) == (region, key)
                for key, q in others.items()
            ):
                found[variable] = region
    return found
