"""The likelihood of measurements with run-outs, and its maximum.

A value contributes its density, and a run-out the probability of exceeding it (Meeker and Escobar,
1998). A long record is condensed once: neighbouring values are replaced by the two-point Gauss rule
with their first three moments, so that an evaluation costs the same for any count.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from optrel.algebra.graph import Node, node
from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.marginal import Marginal
from optrel.inputs.measurements import Measurements

_CHUNK = 2_000_000  # densities that are held at once
_SIMPLEX = 0.1  # the first step of the search, in each parameter's own scale
_PRECISION = 1e-9  # of the estimates, in the same scale
_RESTARTS = 6
_SETTLED = 1e-7  # a gain in log-likelihood that no longer counts
_CURVATURE_STEP = 1e-3  # in each parameter's own scale


class Likelihood:
    """log L as a function of the parameters `keys`, with the others held as in `start`.

    Searches use working coordinates w: the logarithm of each parameter that must be positive, and
    the others as they are. `groups` is the count of groups to which the values are condensed.
    """

    def __init__(
        self,
        marginal: Marginal,
        start: Mapping[str, float],
        keys: Sequence[str],
        data: Measurements,
        groups: int,
    ) -> None:
        self.marginal, self.start, self.keys, self.data = marginal, dict(start), tuple(keys), data
        self.is_log = np.array([marginal.stays_positive(key) for key in keys])
        self._exact, self._run_outs = (
            _condensed(data.values[chosen], groups, marginal.positive)
            for chosen in (~data.is_run_out, data.is_run_out)
        )

    def working(self, theta: Array) -> Array:
        return np.where(self.is_log, np.log(np.where(self.is_log, theta, 1.0)), theta)

    def natural(self, w: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self.is_log, np.exp(w), w)

    def parameters(self, values: Any) -> dict[str, Any]:
        """All the family's parameters, given those that are fitted."""
        return self.start | dict(zip(self.keys, values, strict=True))

    def __call__(self, theta: Array) -> Array:
        """log L of each θ along the last axis, and −inf where it has none."""
        rows = np.reshape(theta, (-1, len(self.keys)))
        parts = 1 + len(rows) * len(self._exact[0]) // _CHUNK
        found = np.concatenate([self._of_rows(part) for part in np.array_split(rows, parts)])
        return np.where(np.isfinite(found), found, -np.inf).reshape(np.shape(theta)[:-1])

    def _of_rows(self, rows: Array) -> Array:
        p = self.parameters(rows.T[:, :, None])
        (exact, weights), (limits, counts) = self._exact, self._run_outs
        with np.errstate(all="ignore"):
            found = self.marginal.log_density(exact, p) @ weights
            if len(limits):
                found += special.log_ndtr(-self.marginal.to_normal(limits, p)) @ counts
        return found

    def algebra(self, values: Sequence[Node]) -> Node | None:
        """log L up to a constant, where sufficient statistics make it a short formula."""
        if self.data.is_run_out.any() or not self.marginal.is_plain:
            return None
        p = {key: node(value) for key, value in self.parameters(values).items()}
        mean = self.marginal.mean_log_density(self.data.values, p)
        return None if mean is None else len(self.data.values) * mean

    def scales(self, theta: Array) -> Array:
        """The change in each working coordinate that changes the distribution markedly."""
        p = self.parameters(theta)
        sizes = np.array([self.marginal.scale_of(key, p) for key in self.keys], float)
        return sizes / np.where(self.is_log, theta, 1.0)

    def maximum(self) -> Array:
        """The estimates, by Nelder and Mead's method, which steps back from outside a support."""
        from scipy.optimize import minimize

        theta = np.array([self.start[key] for key in self.keys])
        simplex = _SIMPLEX * np.eye(len(theta) + 1, len(theta), -1)
        options = {"initial_simplex": simplex, "xatol": _PRECISION, "fatol": np.inf}
        for _ in range(_RESTARTS):
            if not np.isfinite(best := self(theta)):
                break
            w, scales = self.working(theta), self.scales(theta)
            found = minimize(self._loss, simplex[0], (w, scales), "Nelder-Mead", options=options)
            if -found.fun < best + _SETTLED:
                return theta
            theta = self.natural(w + scales * found.x)
        raise self.irregular()

    def _loss(self, step: Array, w: Array, scales: Array) -> float:
        return -float(self(self.natural(w + scales * step)))

    def axes(self, theta: Array) -> Array:
        """A in w = ŵ + A s, for which the deviance is about |s|²: from the observed information."""
        scales = self.scales(theta)
        if not self.marginal.is_regular:
            return np.diag(scales) / len(self.data.values)
        steps, w = _CURVATURE_STEP * np.diag(scales), self.working(theta)
        with np.errstate(invalid="ignore"):
            information: Any = sum(
                -a * b * self(self.natural(w + a * steps[:, None] + b * steps))
                for a in (1, -1)
                for b in (1, -1)
            ) / (4 * _CURVATURE_STEP**2)
        if np.isfinite(information).all():
            values, vectors = np.linalg.eigh(information)
            if values[0] > 0:
                return scales[:, None] * vectors / np.sqrt(values)
        raise self.irregular()

    def irregular(self) -> InputError:
        """The refusal of data that do not determine the parameters."""
        held = "loc = 0" if "loc" in self.keys else "one of them"
        return InputError(
            f"these data do not bound the parameters {', '.join(self.keys)}: their likelihood has "
            f"no closed region around a smooth maximum. Give {held} beside the data, or take a "
            "family with fewer parameters"
        )


def _condensed(values: Array, groups: int, in_logs: bool) -> tuple[Array, Array]:
    """Points and weights that stand for the values in any sum of a smooth function."""
    points, counts = np.unique(values, return_counts=True)
    if len(points) <= 2 * groups:
        return points, counts.astype(float)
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
