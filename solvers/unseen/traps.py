"""A further failure mode that searches tend to miss, for any generated problem.

It has variables of its own, so its probability is a closed form and independent of the others'.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

KINDS = ("island", "thin shell", "narrow peak")


@dataclass(frozen=True)
class Trap:
    """`margin` is in the standard normal `variables`, and for a peak in `place` from 0 to 1."""

    kind: str
    margin: str
    variables: tuple[str, ...]
    probability: float


def trap_for(seed: int, probability: float) -> Trap:
    """One that is from a third to thirty times as likely as the problem's own worst case."""
    rng, kind = np.random.default_rng([seed, 0]), KINDS[seed % len(KINDS)]
    wanted = min(probability * 10 ** rng.uniform(-0.5, 1.5), 0.02)
    if kind == "narrow peak":
        index, width = float(stats.norm.isf(wanted)), 10 ** rng.uniform(-4, -2)
        peak = f"exp(-((place - {rng.uniform(0.05, 0.95)})/{width})**2)"
        return Trap(kind, f"{index + 4} - v1 - 4*{peak}", ("v1",), wanted)
    size = min(10 ** rng.uniform(-2.5, -1), 0.1)
    if kind == "island":
        # So far out that it has about that probability, or else larger.
        size = max(size, math.sqrt(2.2 * wanted))
        distance, angle = math.sqrt(2 * math.log(size**2 / (2 * wanted))), rng.uniform(0, math.tau)
        a, b = distance * math.cos(angle), distance * math.sin(angle)
        margin = f"((v1 - {a})**2 + (v2 - {b})**2)/{size**2} - 1"
        return Trap(kind, margin, ("v1", "v2"), float(stats.ncx2(2, distance**2).cdf(size**2)))
    size = max(size, 10 * wanted)
    inner = 2 * math.log(-math.expm1(-size / 2) / wanted)
    margin = f"abs(v1**2 + v2**2 - {inner + size / 2}) - {size / 2}"
    return Trap(kind, margin, ("v1", "v2"), wanted)
