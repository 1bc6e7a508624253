"""The HDMR that a user holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from optrel.errors import InputError, suggest
from optrel.methods.hdmr.fitter import Fitter
from optrel.methods.intervening.points import theta_of

_CHECKS = 4


class HdmrSurrogate:
    """The surrogate from which `solve` starts. Nothing that it does calls g.

    Call it with a mapping of imprecise quantities to numbers or arrays, for p_F by convolution.
    Those left out stay at the middle of their core. `calls` is what the fit took, `references`
    lists the reference points with their weights, and `axes` is `original` or `rotated`. `misfit`
    is the worst relative error of p_F that the check saw over the widest cut, or None without one.

    >>> from optrel import FailureProbability, Interval, Normal, Problem
    >>> problem = Problem("b - x**2", {"b": Interval(4, 9), "x": Normal(0, 1)})
    >>> surrogate = FailureProbability(problem, "hdmr").surrogate(rng=1)
    >>> round(surrogate({"b": 9}), 4), round(surrogate.limit_state({"b": 5, "x": 1.5}), 6)
    (0.0027, 2.75)
    """

    def __init__(self, fitter: Fitter) -> None:
        run, options = fitter.run, fitter.options
        model = fitter.first()
        self.misfit: float | None = None
        if options.check:
            thetas = [fitter.region.theta, *run.space.sample(0.0, _CHECKS, run.rng)]
            model = fitter.reaching(model, max(abs(model.index(theta)) for theta in thetas))
            self.misfit = max(
                fitter.checked(model, model.anchored(theta).pieces(theta), theta).misfit
                for theta in thetas
            )
            self.misfit = max(self.misfit, fitter.misfit_of(model))
            if self.misfit > options.tolerance:
                fitter.warn_of_misfit()
        self._model = model
        self.axes = "original" if model.whole else "rotated"
        self.references = fitter.listed_references()
        self.calls = run.budget.calls
        self.warnings = (*run.evaluator.warnings, *run.log.warnings)

    def __call__(self, theta: Mapping[str, Any]) -> Any:
        region = self._model.region
        points = theta_of(region.transform.space, theta, "theta", region.theta)
        rows = points.reshape(int(np.prod(points.shape[:-1])), points.shape[-1])
        model = self._model
        indices = [(model if model.is_sum else model.anchored(row)).index(row) for row in rows]
        values = ndtr(indices).reshape(points.shape[:-1])
        return values if values.ndim else float(values)

    def limit_state(self, x: Mapping[str, Any]) -> Any:
        """The surrogate of g, at numbers or arrays. Inputs left out stay at their centre."""
        region = self._model.region
        names = region.transform.inputs
        if not isinstance(x, Mapping):
            raise InputError(f"x must map the inputs' names to numbers, not {x!r:.60}")
        for name in x:
            if name not in names:
                raise InputError(f"'{name}' is no input that varies.{suggest(name, names)}")
        given = [x.get(name, center) for name, center in zip(names, region.center, strict=True)]
        try:
            points = np.stack(np.broadcast_arrays(*given), axis=-1).astype(float)
        except (TypeError, ValueError):
            raise InputError("x must hold numbers, or arrays of one shape") from None
        values = self._model(points)
        return values if np.ndim(values) else float(values)

    def __repr__(self) -> str:
        return f"<HDMR along the {self.axes} axes, from {self.calls} calls>"
