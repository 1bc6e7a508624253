"""How the gap between the true and the first-order index of a system changes with the design.

With that slope the master agrees with the true index to first order, and so has its optimum
(Alexandrov and Lewis, 2001). Without it, the modes of a system get the wrong shares of the cost.
"""

import math
from collections.abc import Callable

from optrel.algebra.graph import Node, apply, symbol, total
from optrel.methods.design.exchange import Exchange
from optrel.methods.design.specification import Sizes

_STEP = 0.03  # of a range
_WIDEST = 0.3  # in the index: no design gets a greater change of the gap from a mere slope
_NEAR = 1.0  # in the index: after a greater change, the step says nothing of a slope


def change_of_gap(
    exchange: Exchange, requirement: str, index: Callable[[Sizes], float], at: float, noise: float
) -> Node | None:
    """By differences from the master's design, whose true index is `at`. None within the noise."""
    master, terms = exchange.master, []
    design, slack = master.design, exchange.slack(requirement)
    for name, (low, high) in master.ranges.items():
        step = math.copysign(_STEP * (high - low), low + high - 2 * design[name])
        master.move_to(design | {name: design[name] + step})
        if not (step := master.design[name] - design[name]):
            continue
        exchange.look(local=True)
        first_order = exchange.slack(requirement) - slack
        change = index(master.design) - at - first_order if abs(first_order) < _NEAR else 0.0
        if noise < abs(change) < math.inf:
            terms.append(change / step * (symbol(("theta", name)) - design[name]))
    master.move_to(design)
    exchange.look(local=True)
    return _WIDEST * apply("tanh", total(terms) / _WIDEST) if terms else None
