"""How often the bounds from a few tests hold the true failure probability.

Run it as `python solvers/data_benchmark.py [RUNS]`. Each row is that many samples (300 by default)
from a known law. The limit state is a threshold that the law passes with a probability of 0.001.
With one variable FORM is exact, so the table shows the fit and the search, and no sampling error.
"""

import math
import sys

import numpy as np
from scipy import stats

from optrel import Gumbel, Lognormal, Problem, ReliabilityIndex

TRUTH = 1e-3
# How many are tested, and how many of those are measured before the tests end. The rest are
# run-outs of a resistance, or loads below a detection limit.
SIZES = ((5, 5), (10, 10), (30, 30), (30, 10), (1000, 5))
# The family, the true law, and whether it is a resistance, which fails in its lower tail.
# The shares do not depend on the law's parameters. Those of a normal variable are the lognormal's,
# and those of a Weibull resistance are the Gumbel load's, since a logarithm maps one to the other.
LAWS = (
    (Lognormal, stats.lognorm(0.3, scale=30), True),
    (Gumbel, stats.gumbel_r(30, 5), False),
)


def indices(family, law, is_resistance, count, measured, seed):
    """β of one sample: its bounds at α = 0, and the plain fit's. NaN stands for no answer."""
    g = f"x - {law.ppf(TRUTH)}" if is_resistance else f"{law.isf(TRUTH)} - x"
    x = np.sort(law.rvs(count, random_state=seed))[:: 1 if is_resistance else -1][:measured]
    rest = (x[-1], None) if is_resistance else (None, x[-1])
    fitted = family.from_data([*x, rest], counts=[1] * measured + [count - measured])
    problem = Problem(g, {"x": fitted})
    result = ReliabilityIndex(problem).solve(alpha=[0, 1], rng=seed)
    bounds = (result.cut(0).lower, result.cut(0).upper, result.cut(1).lower)
    return [math.nan if bound.value is None else bound.value for bound in bounds]


def main():
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    beta = stats.norm.isf(TRUTH)
    print(f"The standard error of a share of 95% is {math.sqrt(0.95 * 0.05 / runs):.1%}.")
    print(f"{'law':11}{'values':>7}{'censored':>10}{'held':>8}{'unsafe':>8}", end="")
    print(f"{'plain fit unsafe':>18}{'no answer':>11}")
    for family, *law in LAWS:
        for count, measured in SIZES:
            found = np.array([indices(family, *law, count, measured, seed) for seed in range(runs)])
            lower, upper, plain = found.T
            held, unsafe = np.mean((lower <= beta) & (beta <= upper)), np.mean(lower > beta)
            shares = f"{held:8.1%}{unsafe:8.1%}{np.mean(plain > beta):18.0%}"
            missing = np.isnan(found).any(axis=1).sum()
            print(
                f"{family.__name__.lower():11}{count:7}{count - measured:10}{shares}{missing:11}",
                flush=True,
            )


if __name__ == "__main__":
    main()
