"""A failure region that is given by its conditional probability, in place of a limit state."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from optrel.algebra.graph import symbols
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.errors import InputError
from optrel.inputs.distributions.named import Normal
from optrel.inputs.numbers import names_of
from optrel.inputs.sets.fuzzy import Interval
from optrel.limit_states.black_box import BlackBox
from optrel.limit_states.formula.parser import parse_formula
from optrel.problem import Problem, resolved

Curve = str | Callable[..., Any]

_SCORE, _SIDE = "q_score", "q_side"
_CERTAIN = 40.0  # a score past the reach of every integral


def score(q: Array) -> Array:
    """Φ⁻¹(q), kept finite."""
    return ndtri(q).clip(-_CERTAIN, _CERTAIN)


class FailureRegion:
    """The probability q(x) that x fails, or its `upper` and `lower` envelopes (Fetz, section 4).

    Each is a formula, or a function that takes arrays by keyword. `inputs` names what the
    functions take, where that is not every variable. For a fuzzy failure region, give its
    membership function as `upper`, and "0" as `lower`.

    >>> from optrel import FailureProbability, Interval
    >>> region = FailureRegion(upper="min(1, x/10)", lower="x/20")
    >>> problem = region.problem({"x": Interval(2, 6)})
    >>> cut = FailureProbability(problem, independence="irrelevance").solve().cut(0)
    >>> round(cut.lower.value, 4), round(cut.upper.value, 4)
    (0.1, 0.6)
    """

    def __init__(
        self, upper: Curve, lower: Curve | None = None, *, inputs: Iterable[str] | None = None
    ) -> None:
        for curve in (upper, upper if lower is None else lower):
            if not isinstance(curve, str) and not callable(curve):
                raise InputError(f"an envelope of q must be a formula or a function, not {curve!r}")
        self.upper, self.lower = upper, lower
        self.inputs = None if inputs is None else names_of("inputs", inputs)

    def problem(self, variables: Mapping[str, Any] | None = None, **others: Any) -> Problem:
        """The problem with this model of x. `others` are further arguments of Problem.

        Its limit state is q_score − Φ⁻¹(q), with a standard normal `q_score`; `q_side` runs from
        the lower envelope at 0 to the upper one at 1. These two are its model variables.
        """
        for key in {"model_variables", "definitions"} & set(others):
            raise InputError(f"a failure region takes no {key}")
        basic = Problem(BlackBox(lambda **x: 0.0), variables, **others)
        known = list(resolved(basic).arguments)
        if taken := {_SCORE, _SIDE} & set(known):
            raise InputError(f"a failure region needs the name '{taken.pop()}' for itself")
        if missing := [name for name in self.inputs or () if name not in known]:
            raise InputError(f"the failure region needs the variable '{missing[0]}'")
        curves = [self._compiled(c, known) for c in (self.lower, self.upper) if c is not None]

        def margin(**values: Any) -> Array:
            arrays = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
            found = [curve(arrays) for curve in curves]
            lower, upper, side = found[0], found[-1], arrays.get(_SIDE, 1.0)
            # Elsewhere the limit state is undefined, which the solve reports with its place.
            is_valid = (lower >= 0) & (lower <= upper * (1 + 1e-9)) & (upper <= 1 + 1e-12)
            q = np.minimum((1 - side) * lower + side * upper, 1.0)
            return np.where(is_valid, arrays[_SCORE] - score(q), np.nan)

        model: dict[str, Any] = {_SCORE: Normal(0, 1)}
        model |= {} if self.lower is None else {_SIDE: Interval(0, 1)}
        limit_state = BlackBox(margin, vectorized=True)
        return Problem(
            limit_state, {**basic.variables, **model}, model_variables=list(model), **others
        )

    def _compiled(self, curve: Curve, known: list[str]) -> Callable[[Mapping[str, Array]], Array]:
        if not isinstance(curve, str):
            names = known if self.inputs is None else self.inputs
            return lambda x: np.asarray(curve(**{name: x[name] for name in names}), float)
        graph = parse_formula(curve, known, {})
        keys = [*symbols(graph), _SCORE]
        kernel = Kernel([graph], keys)
        return lambda x: kernel.batch(np.array([x[key].ravel() for key in keys]))[0]
