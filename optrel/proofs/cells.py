"""A cell of θ, and what holds for the inputs of g throughout it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from optrel.algebra.affine import normalised
from optrel.algebra.graph import Node, ordered, symbol, symbols
from optrel.arrays import Array
from optrel.errors import UnsupportedError
from optrel.inputs.dependence.gaussian import GaussianCopula
from optrel.inputs.distributions import quantile_ranges
from optrel.inputs.distributions.by_ends import Exponential, Uniform
from optrel.inputs.distributions.named import Gamma, Gumbel, Lognormal, Normal, Weibull
from optrel.inputs.fits.polygon import Polygon
from optrel.inputs.fits.region import Region
from optrel.inputs.sets.ellipsoid import Ellipsoid
from optrel.inputs.transform import Transform, correlation_name
from optrel.proofs import correlation
from optrel.proofs.tables import STRAIGHT, Table

_FARTHEST = 37.0  # score
_COARSE = np.linspace(-8, 8, 17)  # scores at which the effect of a parameter is looked at


@dataclass(frozen=True, eq=False)
class Cell:
    """A box of θ. `tables` has each tabulated variable, and `ends` the range of each free symbol.

    `effects` holds, for each table, its change across the cell along each axis, at some scores.
    """

    low: Array
    high: Array
    tables: list[Table]
    effects: list[dict[int, Array]]
    ends: Array


class Inputs:
    """The inputs `names` of g as graphs, over the cut at `alpha` and for |uᵢ| ≤ `radius`.

    Their symbols are ("u", name), those in `free`, which lie anywhere in a range, and ("x", name)
    for the variables in `tabulated`. Those lie in a table of their `scores`, at steps of `step`.
    """

    def __init__(
        self, transform: Transform, names: list[str], alpha: float, radius: float, step: float
    ) -> None:
        self.transform, self.space, self._alpha, self._step = (
            transform,
            transform.space,
            alpha,
            step,
        )
        self.work = 0.0  # about in microseconds
        self._known: dict[Any, Any] = {}
        self._polygons: dict[str, Polygon] = {}
        self.graphs = {n: symbol(("theta", n)) for n in names if n not in transform.random}
        self.scores: dict[str, Node] = {}
        self._reaches: dict[str, float] = {}
        scores, box = self._dependence().graphs, self.space.box(alpha)
        for name in (name for name in names if name in scores):
            z, family = scores[name], transform.distributions[name]
            if self._is_algebra(name):
                self.graphs[name] = family.from_normal(z, transform.nodes(name))
            else:
                self.graphs[name], self.scores[name] = symbol(("x", name)), z
                count = sum(key[0] == "u" for key in symbols(z))
                self._reaches[name] = min(1.02 * radius * math.sqrt(count), _FARTHEST)
        used = symbols(*self.graphs.values(), *self.scores.values())
        # A formula with no random input still gets an axis of u, along which it is constant.
        self.u_keys = [key for key in used if key[0] == "u"] or [*transform.u_keys[:1]]
        if not self.u_keys:
            raise UnsupportedError("no input is random")
        self.free = [key for key in used if key[0] in ("theta", "rho")]
        self.index = {key: i for keys in (self.u_keys, self.free) for i, key in enumerate(keys)}
        self.tabulated = list(self.scores)
        self.scores = dict(zip(self.tabulated, normalised([*self.scores.values()]), strict=True))
        self.score_order = ordered(self.scores.values())
        for name in {*self.tabulated, *(n for key in self.free if key[0] == "rho" for n in key[1])}:
            self._admit(name, box)

    def _is_algebra(self, name: str) -> bool:
        """Whether a variable, or its logarithm, is a linear function of its score and of θ."""
        family, spread = self.transform.distributions[name], self.transform.sources[name].get("std")
        is_shifted = isinstance(family, Normal) and isinstance(spread, float)
        is_simple = is_shifted or (
            isinstance(family, Normal | Lognormal) and not self.transform.axes(name)
        )
        return is_simple and family.is_plain and name not in self.space.regions

    def shaping(self, pair: tuple[str, str]) -> list[int]:
        """The axes of θ that change the shape of a pair's variables, and so their correlation."""
        axes = []
        for name in pair:
            family, sources = self.transform.distributions[name], self.transform.sources[name]
            if family.is_truncated or (quantile_ranges.has_shape(family) and "std" in sources):
                axes += self.transform.axes(name)
            elif quantile_ranges.has_shape(family) and isinstance(sources["cov"], str):
                axes.append(self.space.index[sources["cov"]])
        return axes

    def axis_of(self, key: tuple[str, Any]) -> int | None:
        """That of θ which a free symbol follows, if one does."""
        return self.space.index.get(key[1] if key[0] == "theta" else correlation_name(key[1]))

    def cell(self, low: Array, high: Array) -> Cell | None:
        """None where the box holds no θ of the cut."""
        if any(self._misses(ellipsoid, low, high) for ellipsoid in self.space.ellipsoids):
            return None
        for name, polygon in self._polygons.items():
            own = self.transform.axes(name)
            if not len(next(iter(polygon.parameters(low[own], high[own]).values()))):
                return None
        found = [self._remembered(self._table, name, low, high) for name in self.tabulated]
        ends: Any = [
            self._score_correlation(key[1], low, high)
            if key[0] == "rho"
            else (low[self.axis_of(key)], high[self.axis_of(key)])
            for key in self.free
        ]
        tables, effects = ([own[i] for own in found] for i in (0, 1))
        return Cell(low, high, tables, effects, np.reshape(ends, (-1, 2)))

    @property
    def floats(self) -> float:
        """About how many numbers the tables hold."""
        return 12.0 * sum(own[0].size for own in self._known.values() if isinstance(own, tuple))

    def _dependence(self) -> GaussianCopula:
        """With a free symbol for each correlation that is no closed form."""
        transform, correlations = self.transform, {}
        for pair, rho in transform.dependence.correlations.items():
            families = [transform.distributions[name] for name in pair]
            is_closed = all(f.is_plain and isinstance(f, Normal | Lognormal) for f in families)
            is_kept = is_closed and rho.op in ("const", "symbol")
            correlations[pair] = rho if is_kept else symbol(("rho", pair))
        return GaussianCopula(transform.random, correlations, transform.theta_keys)

    def _admit(self, name: str, box: tuple[Array, Array]) -> None:
        """Refuse a variable that no theorem covers."""
        stated, region = self.transform.stated[name], self.space.regions.get(name)
        if region and np.less(*region.box(self._alpha)).any() and not isinstance(stated, Uniform):
            if not _is_convex(stated, region):
                raise UnsupportedError(
                    f"the likelihood region of '{name}' is not known to be convex"
                )
            if region.size == 2:
                self._polygons[name] = Polygon(region, self._alpha)
                if not self._polygons[name].is_closed:
                    raise UnsupportedError(
                        f"the likelihood region of '{name}' could not be enclosed"
                    )
        family = self.transform.distributions[name]
        quantile_ranges.require_known(name, family, self._ranges(name, *box))

    def _ranges(self, name: str, low: Array, high: Array) -> dict[str, tuple[float, float]]:
        """Of a variable's parameters, each of which is monotone in one axis unless it is fitted."""
        if name in self._polygons:
            own = self.transform.axes(name)
            values = self._polygons[name].parameters(low[own], high[own])
        else:
            values = self.transform.parameters(name, np.array([low, high]))
        return {key: (float(np.min(own)), float(np.max(own))) for key, own in values.items()}

    def _remembered(self, work: Any, name: str, low: Array, high: Array) -> Any:
        own = self.transform.axes(name)
        which = name if own else (repr(self.transform.distributions[name]), self._reaches.get(name))
        key = work.__name__, which, *low[own], *high[own]
        if key not in self._known:
            self._known[key] = work(name, low, high)
            self.work += 1000 + self._size(name) * (0.3 + 0.4 * len(own))
        return self._known[key]

    def _size(self, name: str) -> int:
        """The steps of a variable's table."""
        family = self.transform.distributions[name]
        if family.is_plain and isinstance(family, Normal):
            return STRAIGHT
        return 2 ** max(math.ceil(math.log2(2 * self._reaches.get(name, 4) / self._step)), 10)

    def _table(self, name: str, low: Array, high: Array) -> tuple[Table, dict[int, Array]]:
        family, reach, own = (
            self.transform.distributions[name],
            self._reaches[name],
            self.transform.axes(name),
        )
        # The bounds of a normal variable are convex and concave, and need no step aside.
        size = self._size(name)
        shift = int(size > STRAIGHT)
        z = (np.arange(-shift, size + 1 + shift) - size / 2) * (2 * reach / size)
        if name in self._polygons:
            points = self._polygons[name].parameters(low[own], high[own])
            x = quantile_ranges.at_points(family, z, points)
        else:
            x = quantile_ranges.over_box(family, z, self._ranges(name, low, high))
        x = np.array([x[0, : size + 1], x[1, 2 * shift :]])
        if not family.is_discrete:
            size_of = np.abs(x) + (not family.positive) * np.abs(x[:, size // 2]).max()
            x = x + quantile_ranges.ACCURACY * size_of * [[-1], [1]] + [[0], [1e-300]]
            ends = family.options.get("lower", -np.inf), family.options.get("upper", np.inf)
            x = np.clip(x, max(ends[0], 0.0 if family.positive else -np.inf), ends[1])
        middle, effects = (low + high) / 2, {}
        for axis in (axis for axis in own if low[axis] < high[axis]):
            faces = (np.where(np.arange(len(low)) == axis, end, middle) for end in (high, low))
            ahead, behind = (
                family.quantile(_COARSE, self.transform.parameters(name, t)) for t in faces
            )
            effects[axis] = np.nan_to_num(ahead - behind, posinf=0, neginf=0)
        return Table(x, reach, family.is_discrete), effects

    def _score_correlation(
        self, pair: tuple[str, str], low: Array, high: Array
    ) -> tuple[float, float]:
        axis: Any = self.axis_of(("rho", pair))
        rho: Any = self.transform.correlations[pair]
        first, second = (self._remembered(self._series, name, low, high) for name in pair)
        ends = (rho, rho) if axis is None else (low[axis], high[axis])
        key = "enclosure", id(first), id(second), *ends
        if key not in self._known:
            self._known[key] = list(correlation.enclosure(first, second, *ends))
        return self._known[key]

    def _series(self, name: str, low: Array, high: Array) -> correlation.Series:
        family, ranges = self.transform.distributions[name], self._ranges(name, low, high)
        if family.is_plain and isinstance(family, Normal):
            return correlation.Series.normal()
        if "scale" in ranges:  # fitted by its logarithm
            options, covs = family.options, family.covs(ranges["scale"])  # type: ignore[attr-defined]
            family = type(self.transform.stated[name])(1.0, cov=1.0, **options)  # type: ignore[call-arg, arg-type]
            ranges = {"mean": (1.0, 1.0), "cov": covs}
            quantile_ranges.require_known(name, family, ranges)
        z = correlation.scores(2 ** math.ceil(math.log2(8 / self._step)))
        return correlation.Series.of(quantile_ranges.shapes(family, z, ranges))

    def _misses(self, ellipsoid: Ellipsoid, low: Array, high: Array) -> bool:
        """By a plane that touches the ellipsoid, facing about the box's nearest point."""
        own = [self.space.index[name] for name in ellipsoid.variables]
        low, high, unit = (
            low[own] - ellipsoid.center,
            high[own] - ellipsoid.center,
            ellipsoid.to_unit,
        )
        matrix, nearest = unit.T @ unit, np.clip(0.0, low, high)
        for _ in range(8):
            nearest = np.clip(
                nearest - matrix @ nearest / np.diag(matrix) / len(own) ** 0.5, low, high
            )
        normal = matrix @ nearest
        least = np.minimum(normal * low, normal * high).sum()
        return bool(least > np.linalg.norm(unit @ nearest) * (1 + 1e-9))


def effect_at(effect: Array, z: Array) -> Array:
    return np.interp(z, _COARSE, effect)


def _is_convex(family: Any, region: Region) -> bool:
    """Whether the log-likelihood is concave, in the location and scale of x or of log x."""
    if family.is_truncated:
        return False
    if isinstance(family, Lognormal | Weibull | Gamma):
        is_scale = "cov" in family.parameters and region.keys == ("mean",)
        return is_scale or (region.size == 2 and not isinstance(family, Gamma))
    is_tied = "cov" in family.parameters and region.size == 2
    return isinstance(family, Normal | Gumbel | Exponential) and not is_tied
