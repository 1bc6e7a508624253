"""optrel's speed beside OpenTURNS and Pystra, in one run. Needs: pip install ".[peers]"

Times are CPU seconds on one thread, the least of several turns. A peer's setting counts only if
its cuts agree with the reference to 1e-4, and the quickest such setting is shown.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENTURNS_NUM_THREADS"):
    os.environ[_name] = "1"  # before NumPy loads

import math  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import time  # noqa: E402
from functools import partial  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402
import peers  # noqa: E402
from calls_benchmark import timed  # noqa: E402

import optrel  # noqa: E402
from optrel import FailureProbability, Fuzzy, Normal, Problem, ReliabilityIndex, load  # noqa: E402

STRUCTURES = Path(__file__).parents[1] / "examples" / "structures"
LEVELS = 11
# Each limit state as a function, for Pystra, and its widest cut of β from a global search.
PROBLEMS = {
    "plastic_moment": (lambda x1, x2, x3: x1 * x2 - x3, (1.515244, 4.893642)),
    "shaft": (
        lambda r, T, M, d: r - 16 / (np.pi * d**3) * np.sqrt(4 * M**2 + 3 * T**2),
        (-0.9650156, 5.833966),
    ),
    "roof_truss": (
        lambda q, L, As, Ac, Es, Ec: 0.028 - q * L**2 / 2 * (3.81 / (Ac * Ec) + 1.13 / (As * Es)),
        (-3.40704, 7.403461),
    ),
}


def our_cuts(path, solver):
    result = ReliabilityIndex(load(path)).solve(solver=solver, levels=LEVELS, rng=1)
    return [(cut.lower.value, cut.upper.value) for cut in result.cuts]


def quickest(settings, widest, turns):
    """The time of the quickest setting that is right, or infinity."""
    times = [math.inf]
    for work in settings:
        try:
            seconds, cuts = timed(work, turns)
        except Exception as error:  # a peer's search may give up, which rules that setting out
            print(f"  ({work.func.__name__} {work.args[2:]}: {str(error)[:60]})", file=sys.stderr)
            continue
        if np.allclose(cuts[0], widest, rtol=1e-4):
            times.append(seconds)
    return min(times)


def membership_functions():
    print(f"{LEVELS} cuts of beta, from reading the file on (seconds)")
    print(f"{'':16}{'OpenTURNS':>10}{'Pystra':>10}{'slsqp':>10}{'auto':>10}")
    ratios = []
    for name, (g, widest) in PROBLEMS.items():
        path = STRUCTURES / f"{name}.toml"
        given = load(path), LEVELS
        searches = [
            partial(peers.openturns_cuts, *given, s) for s in ("AbdoRackwitz", "SQP", "Cobyla")
        ]
        times = [
            quickest(searches, widest, 5),
            quickest([partial(peers.pystra_cuts, *given, g)], widest, 5),
            *(quickest([partial(our_cuts, path, s)], widest, 5) for s in ("slsqp", "auto")),
        ]
        print(f"{name:16}" + "".join(f"{seconds:10.3f}" for seconds in times))
        ratios.append([[peer / ours for ours in times[2:]] for peer in (times[0], min(times[:2]))])
    means = np.exp(np.log(ratios).mean(axis=0))
    for peer, (slsqp, auto) in zip(("OpenTURNS", "The faster peer"), means, strict=True):
        print(f"{peer}'s time over ours, geometric mean: slsqp {slsqp:.1f}, auto {auto:.1f}")
    print()


def importance_sampling():
    fuzzy = load(STRUCTURES / "plastic_moment.toml")
    cores = np.reshape([number.cut(1)[0] for number in peers.fuzzy_numbers(fuzzy)], (-1, 2))
    problem = fuzzy.replace(
        variables={n: Normal(*p) for n, p in zip(fuzzy.variables, cores, strict=True)}
    )
    ours, result = timed(lambda: FailureProbability(problem, "importance", cov=0.01).solve(rng=1))
    runs = [
        partial(peers.openturns_importance, problem, 0.01, block) for block in (100, 1000, 5000)
    ]
    theirs, value = min(map(timed, runs))
    print("Importance sampling of plastic_moment to a CoV of 1%, design point included")
    print(f"OpenTURNS {theirs:.4f} s (p = {value:.3e}); optrel {ours:.4f} s", end=" ")
    print(f"(p = {result.cut(0).upper.value:.3e}); ratio {theirs / ours:.1f}\n")


def linear_problem(size):
    variables = {f"x{i}": Normal(Fuzzy(0.9, 1, 1.1), Fuzzy(0.9, 1, 1.1)) for i in range(size)}
    return Problem(f"{1.1 * size + 3.3 * size**0.5} - ({' + '.join(variables)})", variables)


def many_variables():
    print(f"{LEVELS} cuts of beta for a linear g, whose least beta is 3")
    for size in (30, 300, 1000):
        seconds, result = timed(lambda n=size: ReliabilityIndex(linear_problem(n)).solve(rng=1), 2)
        print(f"{size:5} variables {seconds:7.2f} s, least beta {result.cut(0).lower.value:.6f}")


def other_work():
    print("\nWith no peer (seconds)")
    for name, method in (
        ("plastic_moment", "form"),
        ("plastic_moment", "auto"),
        ("shear_frame", "auto"),
    ):
        pf = FailureProbability(load(STRUCTURES / f"{name}.toml"), method)
        print(f"{LEVELS} cuts of pf, {name}, {method}: {timed(partial(pf.solve, rng=1), 2)[0]:.2f}")
    for name in ("linear", "quartic", "frequency", "cantilever", "twelve"):
        eta = optrel.NonProbabilisticIndex(load(STRUCTURES.parent / "convex_sets" / f"{name}.toml"))
        auto, proved = (
            timed(partial(eta.solve, solver=s, levels=6, rng=1), 1)[0] for s in ("auto", "scip")
        )
        print(f"6 cuts of eta, {name}: auto {auto:.2f}, scip {proved:.2f}")


def start_up():
    print("\nStart-up, with the interpreter's own (seconds on the clock)")
    for words in (["-c", "import optrel"], ["-m", "optrel", "--help"]):
        times = []
        for _ in range(5):
            start = time.perf_counter()
            subprocess.run([sys.executable, *words], check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        print(f"python {' '.join(words):24}{min(times):.3f}")


if __name__ == "__main__":
    membership_functions()
    importance_sampling()
    many_variables()
    other_work()
    start_up()
