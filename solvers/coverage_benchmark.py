"""How often each sampling estimator's 95% interval covers the true failure probability.

Run it as `python solvers/coverage_benchmark.py [RUNS]`. Each cell is that many solves with the
seeds 0, 1, 2, … (200 by default), to a coefficient of variation of 0.05. The true values are
closed forms or one-dimensional integrals.
"""

import statistics
import sys

from scipy import integrate, stats

from optrel import Exponential, FailureProbability, Interval, Normal, Problem

METHODS = ("monte-carlo", "importance", "line", "subset", "auto")


def expectation(function):
    """The mean of a function of one standard normal variable."""
    return integrate.quad(lambda z: function(z) * stats.norm.pdf(z), -9, 9, epsabs=0)[0]


def problems():
    """Each problem, with the true value of its upper bound."""
    pair = {"x": Normal(0, 1), "y": Normal(0, 1)}
    parts = {f"x{i}": Exponential(1) for i in range(10)}
    shifted = {"x": Normal(Interval(-0.5, 0.5), 1), "y": Normal(0, 1)}
    return {
        "two design points": (
            Problem("5 - y - 0.5*(x - 0.1)**2", pair),
            expectation(lambda x: stats.norm.sf(5 - 0.5 * (x - 0.1) ** 2)),
        ),
        "parallel system": (Problem("max(1.5 - x, 2 - y)", pair), stats.norm.sf([1.5, 2]).prod()),
        "ten exponentials": (
            Problem(" + ".join(parts) + " - 3.5", parts),
            stats.gamma.cdf(3.5, 10),
        ),
        "upper bound": (
            Problem("3 - x + 0.2*y**2", shifted),
            expectation(lambda y: stats.norm.sf(2.5 + 0.2 * y**2)),
        ),
    }


def measure(problem, truth, method, runs):
    """The share of intervals that cover, the mean of value / truth, and the median of the calls."""
    program = FailureProbability(problem, method, cov=0.05).program(0, "upper")
    bounds = [program.solve("slsqp", rng=seed) for seed in range(runs)]
    return (
        statistics.fmean(bound.ci[0] <= truth <= bound.ci[1] for bound in bounds),
        statistics.fmean(bound.value / truth for bound in bounds),
        statistics.median(bound.calls for bound in bounds),
    )


def main():
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(f"{'problem':20}{'p_F':>9}  {'method':13}{'covered':>8}{'mean/true':>11}{'calls':>9}")
    for name, (problem, truth) in problems().items():
        for method in METHODS:
            covered, ratio, calls = measure(problem, truth, method, runs)
            row = f"{name:20}{truth:9.2e}  {method:13}{covered:8.1%}{ratio:11.3f}{calls:9,.0f}"
            print(row, flush=True)


if __name__ == "__main__":
    main()
