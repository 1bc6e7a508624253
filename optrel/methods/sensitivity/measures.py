"""What can be bounded, each as a formula in β and its slopes."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrel.algebra import derivatives
from optrel.algebra.graph import ZERO, Node, apply, substitute, symbol, symbols, total
from optrel.algebra.kernel import Kernel
from optrel.arrays import Array
from optrel.inputs.marginal import LOG_ROOT_2PI
from optrel.inputs.shifts import score_of
from optrel.inputs.transform import Transform

INDEX, LOG_SCALE = "index", "log_scale"


@dataclass(frozen=True)
class Measure:
    """`graph` is the quantity over exp(LOG_SCALE), in INDEX and the symbols ("slope", name).

    A slope is dβ/dψ. The scale is part of the formula because φ(β) is too small for a solver's
    tolerances, and it is never taken below `least_scale`.
    """

    quantity: str
    graph: Node
    least_scale: float
    needs_point: bool = False  # whether it has no value where β is infinite

    @cached_property
    def slopes(self) -> list[str]:
        return [key[1] for key in symbols(self.graph) if key not in (INDEX, LOG_SCALE)]

    @cached_property
    def _kernel(self) -> Kernel:
        keys = [INDEX, *(("slope", name) for name in self.slopes)]
        graph = substitute(self.graph, {LOG_SCALE: 0.0})
        partials = derivatives.gradient(graph)
        return Kernel([graph, *(partials.get(key, ZERO) for key in keys)], keys)

    def at(self, index: Array, slopes: Array) -> Array:
        """Rows of the quantity, its derivative in β, and its derivative in each of `slopes`."""
        return self._kernel.batch(np.vstack([index, slopes.T])).T


def sensitivity(parameter: str) -> Measure:
    """∂p_F/∂θ = −φ(β) · ∂β/∂θ (Jafari and Jahani, 2016, eq. 12 and 15)."""
    density = apply("exp", -0.5 * symbol(INDEX) ** 2 - LOG_ROOT_2PI - symbol(LOG_SCALE))
    return Measure(f"dpf/d{parameter}", -density * symbol(("slope", parameter)), 1e-290)


def importance(variable: str, transform: Transform) -> Measure:
    """The slope of β in the variable's normal score (their eq. 20).

    With correlation these slopes are scaled to unit length, which they otherwise have already.
    """
    factor = symbol(("slope", score_of(variable)))
    if transform.correlations:
        squares = (symbol(("slope", score_of(name))) ** 2 for name in transform.random)
        factor = factor / apply("sqrt", total(squares))
    graph = factor * apply("exp", -symbol(LOG_SCALE))
    return Measure(f"importance:{variable}", graph, 1e-2, needs_point=True)


def index() -> Measure:
    return Measure("beta", symbol(INDEX) * apply("exp", -symbol(LOG_SCALE)), 1.0)


def slopes_of(measures: Iterable[Measure]) -> list[str]:
    return [name for measure in measures for name in measure.slopes]
