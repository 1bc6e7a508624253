"""Where a side gains mass, in the smooth pieces that a global solver relaxes well."""

import numpy as np

from optrel.algebra.graph import Node
from optrel.algebra.kernel import Kernel
from optrel.algebra.modes import Modes, failure_modes
from optrel.methods.evidence.nested.margin import Margin
from optrel.results.bound import Side


def gaining_modes(margin: Margin, side: Side) -> Modes:
    """Modes whose pieces, of size one, are all ≤ 0 where g fails (upper) or is safe (lower)."""
    thetas = margin.transform.space.sample(0.0, 32, np.random.default_rng(0)).T
    margin.evaluator.count(thetas.shape[1])

    def scaled(piece: Node) -> Node:
        sizes = abs(Kernel([piece], margin.transform.theta_keys).batch(thetas)[0])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return piece / float(f"{np.median(sizes):.0e}") if sizes.size else piece

    modes = failure_modes(margin.g if side == "upper" else -margin.g)
    return [tuple(map(scaled, mode)) for mode in modes]
