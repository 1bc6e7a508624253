"""What workers gain on a slow black box, and what optrel adds to each call of a quick one.

Run it with: python solvers/workers_benchmark.py
"""

import sys
import tempfile
import time
from pathlib import Path

from optrel import (
    BlackBox,
    Command,
    FailureProbability,
    Fuzzy,
    Interval,
    Normal,
    Problem,
    ReliabilityIndex,
    Response,
)
from optrel.solvers import DE

SLEEP = 0.05
RANDOM = {"strength": Normal(40, 5), "modulus": Normal(50, 2.5), "moment": Normal(1500, 200)}
FUZZY = RANDOM | {"strength": Normal(Fuzzy(36, 40, 44), Fuzzy(4.5, 5, 5.5))}
RANGES = {"strength": Interval(30, 50), "modulus": Interval(45, 55), "moment": Interval(900, 1500)}


def margin(strength, modulus, moment):
    return strength * modulus - moment


def slow_margin(strength, modulus, moment):
    time.sleep(SLEEP)
    return margin(strength, modulus, moment)


def sampling(box, samples, **options):
    pf = FailureProbability(Problem(box, RANDOM), method="monte-carlo", samples=samples)
    return pf.solve(rng=1, **options)


def evolution(box, generations, **options):
    solver = DE(population=24, generations=generations)
    return Response(Problem(box, RANGES)).solve(solver=solver, rng=1, **options)


def index(box, **options):
    return ReliabilityIndex(Problem(box, FUZZY)).solve(solver="slsqp", rng=1, **options)


def timed(clock, analysis, *arguments, **options):
    start = clock()
    result = analysis(*arguments, **options)
    return result, clock() - start


def speed_ups():
    print(f"A model that sleeps {1e3 * SLEEP:g} ms. Wall-clock seconds, with the workers' start.")
    print(f"{'':24}{'calls':>8}{'1 worker':>10}{'4 workers':>11}{'speed-up':>10}")
    box = BlackBox(slow_margin)
    for name, analysis, arguments, options in (
        ("Monte Carlo", sampling, [400], {}),
        ("differential evolution", evolution, [8], {}),
        ("β of 3 inputs, 3 levels", index, [], {"levels": 3}),
    ):
        analysis(BlackBox(margin), *arguments, **options)  # so that neither run pays for imports
        (one, serial), (four, parallel) = (
            timed(time.perf_counter, analysis, box, *arguments, workers=workers, **options)
            for workers in (1, 4)
        )
        if (one.cuts, one.calls) != (four.cuts, four.calls):
            sys.exit(f"{name}: the answer depends on the number of workers")
        print(f"{name:24}{one.calls:8}{serial:10.2f}{parallel:11.2f}{serial / parallel:10.2f}")


def overheads(folder):
    print("\nA model that costs next to nothing. Milliseconds of the whole solve, for each call.")
    print(f"{'':24}{'calls':>8}{'CPU':>10}{'wall clock':>12}")
    box = BlackBox(margin)
    for name, analysis, arguments, options in (
        ("Monte Carlo", sampling, [box, 50_000], {}),
        ("differential evolution", evolution, [box, 100], {}),
        ("β of 3 inputs, 11 levels", index, [box], {}),
        ("Monte Carlo, cached", sampling, [box, 2_000], {"cache": folder / "calls.sqlite"}),
        ("Monte Carlo, a command", sampling, [Command(["echo", "1"]), 100], {}),
    ):
        start = time.perf_counter()
        result, cpu = timed(time.process_time, analysis, *arguments, **options)
        wall, each = time.perf_counter() - start, 1e3 / result.calls
        print(f"{name:24}{result.calls:8}{cpu * each:10.3f}{wall * each:12.3f}")


if __name__ == "__main__":
    speed_ups()
    with tempfile.TemporaryDirectory() as folder:
        overheads(Path(folder))
