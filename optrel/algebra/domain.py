"""Where a graph is defined: its poles, and the edges of its functions' domains."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optrel.algebra.functions import FUNCTIONS
from optrel.algebra.graph import Node, apply, ordered
from optrel.algebra.intervals import Range, enclosures


@dataclass(frozen=True)
class Hazard:
    """The graph is undefined where `term` lies between `low` and `high`."""

    term: Node
    low: float
    high: float
    cause: str
    is_open: bool = False  # whether the ends themselves are harmless

    def may_occur(self, ranges: Mapping[Any, Range]) -> bool:
        """False only if the hazard cannot occur while the symbols keep to their ranges."""
        low, high = enclosures([self.term], ranges)[0]  # NaN where it cannot tell
        if self.is_open:
            return not (high <= self.low or low >= self.high)
        return not (high < self.low or low > self.high)


def hazards(roots: Sequence[Node]) -> list[Hazard]:
    """Every way in which the roots can be undefined, innermost first."""
    found = []
    for current in ordered(roots):
        op, args = current.op, current.args
        if op == "div":
            found.append(Hazard(args[1], 0, 0, "has a pole"))
        elif op == "tan":
            found.append(Hazard(apply("cos", args[0]), 0, 0, "has a pole"))
        elif op == "pow":
            power = args[1].value if args[1].op == "const" else math.nan
            if not power.is_integer():
                cause = "raises a number below zero to a power"
                found.append(Hazard(args[0], -math.inf, 0, cause, is_open=power > 0))
            elif power < 0:
                found.append(Hazard(args[0], 0, 0, "has a pole"))
        elif op in FUNCTIONS:
            low, high = FUNCTIONS[op].domain
            cause, is_open = f"leaves the domain of {op}", op not in ("log", "atanh")
            found += [Hazard(args[0], -math.inf, low, cause, is_open)] * (low > -math.inf)
            found += [Hazard(args[0], high, math.inf, cause, is_open)] * (high < math.inf)
    return [hazard for hazard in found if hazard.term.op != "const"]
