"""Rao and Balu's example 1, by their method and its variants, against the closed form.

    python examples/benchmarks/quadratic.py [PICTURE.png]

The paper's constant is +11, under which nothing fails. The −105 in quadratic.toml is ours.
"""

import sys
from pathlib import Path

from scipy.stats import ncx2

import optrel

VARIANTS = {
    "default": {},
    "FF, quadratic": {"references": 3, "components": "quadratic", "check": False},
    "FF, linear": {"references": 3, "components": "linear", "check": False},
    "SF, quadratic": {"scheme": "sf", "components": "quadratic", "check": False},
    "FF, Monte Carlo": {"references": 3, "integration": "monte-carlo", "check": False},
}


def exact(x5, x6):
    """g is a constant less a sum of four squares, which is a noncentral chi-square."""
    constant = 4.5**2 + 3 * 5.5**2 - x5**2 - 4.6 * x5 + x6**2 + 4.7 * x6 - 105
    return ncx2.sf(constant / 0.4**2, 4, 4 * (0.5 / 0.4) ** 2)


def main():
    problem = optrel.load(Path(__file__).with_suffix(".toml"))
    print(f"{'alpha = 0':<16} {'lower':>10} {'upper':>10} {'calls':>6}")
    print(f"{'closed form':<16} {exact(4.96, 5.04):10.3e} {exact(5.04, 4.96):10.3e}")
    ax = None
    for name, options in VARIANTS.items():
        result = optrel.FailureProbability(problem, "hdmr", **options).solve(levels=5, rng=1)
        cut = result.cut(0)
        print(f"{name:<16} {cut.lower.value:10.3e} {cut.upper.value:10.3e} {result.calls:6}")
        if sys.argv[1:]:
            ax = result.plot(ax, label=name)
    if ax is not None:
        ax.figure.savefig(sys.argv[1])


if __name__ == "__main__":
    main()
