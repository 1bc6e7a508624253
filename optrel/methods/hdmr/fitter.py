"""The first surrogate of a run, and better ones where a check finds it wanting."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from optrel.arrays import Array
from optrel.errors import BoundFailed
from optrel.estimators.design_points.nearest import DesignPoints
from optrel.estimators.design_points.point import DesignPoint
from optrel.methods.hdmr import checks, frames
from optrel.methods.hdmr.calls import Calls
from optrel.methods.hdmr.cuts import Cut, Multicut, moved
from optrel.methods.hdmr.model import Function, Model, Patch, Piece
from optrel.methods.hdmr.options import Options
from optrel.methods.hdmr.references import References, by_weight
from optrel.methods.hdmr.region import FARTHEST, Region
from optrel.methods.hdmr.rotated import RotatedCut
from optrel.programs.run import Run

_BISECTIONS = 3
_HOPELESS = 4  # times the tolerance: a misfit that further cuts of the same kind will not mend


@dataclass(frozen=True, eq=False)
class Fit:
    """A model at one θ. `misfit` is None where nothing was checked."""

    model: Model
    pieces: list[Piece]
    misfit: float | None = None


class Fitter:
    """Builds the models of one run."""

    def __init__(self, run: Run, options: Options) -> None:
        self.run, self.options = run, options
        self.region = Region(run.transform, options.points)
        self.calls = Calls(run)
        self._references: References | None = None
        self._misfit = 0.0
        self._design_points_of_g = DesignPoints(run)

    def first(self) -> Model:
        """The surrogate from which every bound starts."""
        options, theta = self.options, self.region.theta
        if options.axes == "rotated":
            if model := self.turned(theta):
                return model
            raise BoundFailed("no design point was found, so there are no axes to rotate")
        model = Model(self.region, options.components, self._along_original_axes())
        if options.axes == "auto" and self._misfit > options.tolerance:
            model = self.turned(theta) or model
        return model.anchored(theta)

    def listed_references(self) -> list[dict[str, Any]]:
        """The reference points and their weights as plain data. Rotated axes need none."""
        if (found := self._references) is None:
            return []
        inputs = self.run.evaluator.inputs
        return [
            {"point": dict(zip(inputs, point.tolist(), strict=True)), "weight": float(weight)}
            for point, weight in zip(found.points, found.weights, strict=True)
        ]

    def checked(
        self, model: Model, pieces: list[Piece], theta: Array, *, brief: bool = False
    ) -> checks.Check:
        """The model against real calls at its design points and, unless `brief`, beside them."""
        if not pieces:
            # There is nowhere to look, and only an additive g is known everywhere.
            misfit = self._misfit if isinstance(model.whole, Cut) else math.inf
            return checks.Check(misfit, misfit, np.zeros((0, self.region.size)))
        u = np.array([piece.quadric.beside(self.run.rng) for piece in pieces])
        if brief:
            u[:, 1:] = u[:, :1]
        return checks.local(pieces, self.run.transform.to_x(u, theta), self.calls)

    def mended(self, model: Model, theta: Array, brief: bool = False) -> Fit:
        """The model if it passes its check at θ, or else the first refit that does, or the best.

        A few more calls for its own components come before new cuts at the design points of g.
        """
        aim, pieces = self.options.aim, model.pieces(theta)
        check = self.checked(model, pieces, theta, brief=brief)
        fits = [Fit(model, pieces, check.misfit)]
        for _ in range(2 if model.whole else 1):  # a second correction would repeat the first
            if check.misfit <= aim or not pieces or isinstance(model.whole, Multicut):
                break
            if model.whole:
                model = self._refined(model, check.points).anchored(theta)
            else:
                model = self._corrected(model, pieces, theta).anchored(theta)
            check = self.checked(model, pieces := model.pieces(theta), theta)
            fits.append(Fit(model, pieces, check.misfit))
        # What a fresh rotated cut misses beside its axes mostly averages out.
        allowed = aim if model.whole else self.options.tolerance
        if check.central <= aim and check.misfit <= allowed:
            return fits[-1]
        may_turn = self.options.axes != "original"
        if may_turn and (turned := self.turned(theta, scan=bool(model.whole))):
            return self._fit(turned, theta)
        return min(fits, key=lambda fit: fit.misfit or 0.0)

    def completed(self, fit: Fit, theta: Array) -> Fit | None:
        """New rotated cuts, if a scan of g finds a design point that matters and these lack."""
        real = self._design_points(theta, scan=True)
        tails, known = ndtr([-point.radius for point in real]), [p.frame.u for p in fit.pieces]
        for point, tail in zip(real, tails, strict=True):
            is_new = all(np.linalg.norm(point.q - u) > 1.5 for u in known)
            if is_new and tail > self.options.aim * tails.sum() and (model := self.turned(theta)):
                return self._fit(model, theta)
        return None

    def shifted_indices(self, model: Model, thetas: Array) -> Array:
        """Φ⁻¹(p_F) at each θ, less what a real call at the nearest design point finds amiss."""
        pieces = [model.pieces(theta) for theta in thetas]
        indices = np.array([model.index(*pair) for pair in zip(thetas, pieces, strict=True)])
        if rows := [row for row, own in enumerate(pieces) if own]:
            u = np.array([pieces[row][0].frame.u for row in rows])
            x = self.run.transform.to_x(u, thetas[rows])
            self.calls(x)  # in one batch, which workers can share
            for row, point in zip(rows, x, strict=True):
                indices[row] -= checks.offsets(pieces[row][0], point[None], self.calls)[0]
        return indices

    def _fit(self, model: Model, theta: Array) -> Fit:
        pieces = model.pieces(theta)
        return Fit(model, pieces, self.checked(model, pieces, theta).misfit)

    def misfit_of(self, model: Model) -> float:
        """The misfit over the widest cut, of a model that claims to hold everywhere."""
        return self._misfit if model.whole else 0.0

    def warn_of_misfit(self) -> None:
        self.run.log.warn(
            "HDMR does not fit this limit state: it misses fresh calls of g by more than "
            f"{self.options.tolerance:.0%} of the probability, so these bounds are not to be "
            "trusted. Use the method auto."
        )

    def _along_original_axes(self) -> Function:
        region, calls, options = self.region, self.calls, self.options
        central = Cut.through(region.center, region, calls)
        self._references = by_weight(region, calls, options.scheme, options.references)
        if not options.check:
            return self._blend(self._references)
        spread = checks.spread_of(central, region)
        fresh = checks.scattered(region, 8, self.run.rng, on_nodes=True)
        values = calls(fresh)
        self._misfit = checks.overall(values - central(fresh), values, spread)
        if options.references is None and options.scheme == "ff":
            if self._misfit < options.aim / 4:
                self.run.log.explain(
                    "g is additive at the fresh points, so every cut is the same, and one serves."
                )
                return self._resolved(central, spread)
            if options.axes == "auto" and self._misfit > _HOPELESS * options.tolerance:
                return Multicut([central], region.spreads)
        blend = self._blend(self._references)
        self._misfit = checks.overall(values - blend(fresh), values, spread)
        return blend

    def _blend(self, references: References) -> Multicut:
        cuts = [Cut.through(point, self.region, self.calls) for point in references.points]
        return Multicut(cuts, self.region.spreads)

    def _resolved(self, cut: Cut, spread: float) -> Cut:
        """An additive g's cut, with its steps halved on the axes where the splines miss."""
        fresh = checks.scattered(self.region, 4, self.run.rng, on_nodes=False)
        values, rough = self.calls(fresh), list(cut.components)
        if checks.overall(values - cut(fresh), values, spread) <= self.options.aim:
            rough = []
        for _ in range(_BISECTIONS):
            nodes = {i: np.sort(cut.components[i].nodes) for i in rough}
            middles = {i: (n[1:] + n[:-1]) / 2 for i, n in nodes.items()}
            coarse, cut = cut, cut.extended(middles, self.calls)
            rows = {i: moved(cut.reference, i, middles[i]) for i in rough}
            rough = [
                i
                for i, x in rows.items()
                if checks.overall(cut(x) - coarse(x), 0 * x[:, i], spread) > self.options.aim
            ]
        self._misfit = checks.overall(values - cut(fresh), values, spread)
        return cut

    def reaching(self, model: Model, index: float) -> Model:
        """An additive model whose axes reach as far as a probability of Φ(index) can feel."""
        cut, region = model.whole, self.region
        scores = np.arange(region.half + 2, min(abs(index) + 2.5, FARTHEST) + 0.5, 2).astype(int)
        if not isinstance(cut, Cut):
            return model
        nodes = {
            i: np.setdiff1d(region.at_scores(i, np.append(scores, -scores)), part.nodes)
            for i, part in cut.components.items()
            if i < region.random
        }
        nodes = {i: new for i, new in nodes.items() if np.isfinite(new).all() and len(new)}
        longer = cut.extended(nodes, self.calls)
        sizes = [sum(len(part.nodes) for part in c.components.values()) for c in (cut, longer)]
        return model if sizes[0] == sizes[1] else _with(model, longer)

    def _refined(self, model: Model, x: Array) -> Model:
        """An additive model with nodes at the coordinates of these points."""
        assert isinstance(model.whole, Cut)
        nodes = {i: np.unique(x[:, i]) for i in model.whole.components}
        return _with(model, model.whole.extended(nodes, self.calls))

    def _corrected(self, model: Model, pieces: list[Piece], theta: Array) -> Model:
        """The rotated cuts, each with what it misses around its present design point."""
        patches = list(model.patches)
        for piece in pieces:
            cut, frame = piece.function, piece.frame
            assert isinstance(cut, RotatedCut)
            fitted = RotatedCut.fit(
                self.region, self.calls, theta, frame.u, frame.axes, cut.base or cut
            )
            patches = [Patch(fitted, frame.u) if p.function is cut else p for p in patches]
        return replace(model, patches=patches)

    def _design_points(self, theta: Array, *, scan: bool) -> list[DesignPoint]:
        """The design points of the real g: by a `scan`, or else those that earlier ones lead to."""
        if scan:
            found = self._design_points_of_g.all(theta)
        else:
            nearest = self._design_points_of_g.nearest(theta)
            found = [nearest, *self._design_points_of_g.beside(nearest)]
        self._design_points_of_g.require_defined(found[0])
        found = [point for point in found if np.isfinite(point.radius)]
        return [found[i] for i in frames.distinct([point.q for point in found], margin=2)]

    def turned(self, theta: Array, *, scan: bool = True) -> Model | None:
        """A rotated cut at each design point of the real g, or None if it has none."""
        patches, points = [], self._design_points(theta, scan=scan)
        for point in points:
            unit = np.eye(self.region.random)
            normal = point.q if point.radius else unit[0]
            rotation = np.linalg.qr(np.column_stack([normal, unit]))[0][:, ::-1]
            cut = RotatedCut.fit(self.region, self.calls, theta, point.q, rotation)
            patches.append(Patch(cut, point.q))
        if not points:
            return None
        if self.options.axes == "auto":
            self.run.log.explain(
                "Components along the original axes missed the fresh points, so they were "
                "fitted to real calls along the rotated axes."
            )
        return Model(self.region, self.options.components, None, patches, points[0].sign or 1)


def _with(model: Model, cut: Cut) -> Model:
    return replace(model, whole=cut, patches=[Patch(cut, patch.u) for patch in model.patches])
