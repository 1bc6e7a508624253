"""What a membership function costs in calls of a black box, and how far its intervals hold.

Run it with: python solvers/calls_benchmark.py [adaptive | direct | coverage] [--seeds N]
The true values come from closed forms, quadrature or long sampling runs of the formulas.
"""

import argparse
import math
import time
from pathlib import Path

from scipy.special import ndtr

from optrel import (
    FailureProbability,
    NonProbabilisticIndex,
    Normal,
    Problem,
    ReliabilityIndex,
    load,
)
from optrel.problem import resolved
from optrel.studies.trial import hidden as hidden

EXAMPLES = Path(__file__).parents[1] / "examples"
KINDS = {"pf": FailureProbability, "beta": ReliabilityIndex, "eta": NonProbabilisticIndex}

# The quantity, the example, and its bounds at alpha = 0 and at alpha = 1.
PROBABILITIES = [
    ("pf", "structures/plastic_moment", 5.075203e-07, 0.06614988, 0.001176882),
    ("pf", "structures/shaft", 2.714287e-09, 0.832809, 0.0106433),
    ("pf", "structures/shear_frame", 1.598967e-09, 0.01788594, 9.247281e-05),
    ("pf", "benchmarks/parabola", 0.001742674, 0.005261571, 0.003016312),
    ("pf", "benchmarks/quadratic", 2.278646e-05, 0.001963005, 0.000224886),
    ("pf", "benchmarks/four_branch", 0.0022228, 0.0022228, 0.0022228),
]
INDICES = [
    ("eta", "convex_sets/quartic", 3.025, 18.625, 5.025),
    ("eta", "convex_sets/cantilever", -0.921345, 3.841069, 1.762437),
    ("eta", "convex_sets/twelve", 1.836654, 4.890694, 2.829687),
    ("eta", "convex_sets/linear", -4.949747, -2.12132, -3.535534),
    ("eta", "convex_sets/frequency", 3.435618, 4.984567, 3.961769),
    ("beta", "structures/plastic_moment", 1.515244, 4.893642, 3.049073),
    ("beta", "structures/shaft", -0.9650156, 5.833966, 2.303227),
    ("beta", "structures/roof_truss", -3.40704, 7.403461, 1.751515),
]
PRECISE = {
    "rp14": 0.0007725,
    "rp25": 4.14856e-05,
    "rp28": 1.45329e-07,
    "rp53": 0.0313205,
    "rp110": 3.19579e-05,
    "four_branch": 0.0022228,
}
SYSTEMS = {
    "series of two planes in six variables": (
        "min(3.3 - (a + b + c)/sqrt(3), 6.8 + 2*(d + e + f)/sqrt(3))",
        "abcdef",
        1 - ndtr(3.3) * ndtr(3.4),
    ),
    "parallel of three": ("max(2 - a, 2 - b, 2 - c)", "abc", ndtr(-2) ** 3),
}


def timed(work, turns=5):
    """The least CPU time of some turns, and the work's result."""
    least = math.inf
    for _ in range(turns):
        start = time.process_time()
        result = work()
        least = min(least, time.process_time() - start)
    return least, result


def heading(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def span(numbers):
    return "–".join(map(str, sorted({min(numbers), max(numbers)})))


def membership_functions(cases, method, seeds):
    heading("Quantity", "Example", "Inputs", "Calls", "Largest error", "CPU seconds")
    for quantity, name, *truths in cases:
        problem, began = hidden(load(EXAMPLES / f"{name}.toml")), time.process_time()
        results = [KINDS[quantity](problem, method).solve(levels=11, rng=seed) for seed in seeds]
        seconds = (time.process_time() - began) / len(seeds)
        error = max(
            abs(bound.value / truth - 1)
            for r in results
            for bound, truth in zip(
                (r.cut(0).lower, r.cut(0).upper, r.cut(1).upper), truths, strict=True
            )
        )
        calls = span([r.calls for r in results])
        calls += "" if all(r.is_complete for r in results) else " (stopped)"
        inputs = len(resolved(problem).transform.inputs)
        row(quantity, name, inputs, calls, f"{error:.2%}", f"{seconds:.0f}")


def coverage(seeds):
    """One interval from each run, so that the counts are of independent trials."""
    cases = {
        name: (load(EXAMPLES / "benchmarks" / f"{name}.toml"), truth)
        for name, truth in PRECISE.items()
    }
    for name, (formula, variables, truth) in SYSTEMS.items():
        cases[name] = Problem(formula, dict.fromkeys(variables, Normal(0, 1))), truth
    heading("Problem", "Calls", "Largest error", "Intervals that hold", "With 20 calls")
    for name, (problem, truth) in cases.items():
        pf = FailureProbability(hidden(problem), "adaptive")
        free, short = ([pf.solve(rng=s, max_calls=most) for s in seeds] for most in (None, 20))
        held = [
            f"{sum(low <= truth <= high for low, high in intervals)} of {len(seeds)}"
            for intervals in ([r.cut(0).upper.ci for r in runs] for runs in (free, short))
        ]
        error = max(abs(r.cut(0).upper.value / truth - 1) for r in free)
        calls = span([r.calls for r in free])
        calls += "" if all(r.is_complete for r in free) else " (stopped)"
        row(name, calls, f"{error:.1%}", *held)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    tables = ("adaptive", "direct", "coverage")
    parser.add_argument("table", nargs="?", choices=tables, default="adaptive")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(1, arguments.seeds + 1)
    if arguments.table == "coverage":
        coverage(seeds)
    elif arguments.table == "direct":
        membership_functions(INDICES, "auto", seeds)
    else:
        membership_functions(PROBABILITIES + INDICES[:3], "adaptive", seeds)


if __name__ == "__main__":
    main()
