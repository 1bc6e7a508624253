"""What eleven cuts of the true p_F cost with no options, beside the targets and OpenTURNS.

Run it with: python solvers/defaults_benchmark.py [peer] [cheap] [slow] [together] [sweep]
The part `peer` needs the extra `peers`. For the generated formulas, see unseen/run.py.
"""

import argparse
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
from calls_benchmark import EXAMPLES, heading, hidden, row, timed
from threadpoolctl import threadpool_limits

from optrel import BlackBox, FailureProbability, Sweep, load

LEVELS = 11
COV = 0.01  # optrel's default for a formula
BLOCKS = (100, 1000, 5000)  # OpenTURNS's samples between checks of the CoV; its quickest counts
SLOW_CALL = 0.1  # seconds


def structure(name):
    return load(EXAMPLES / "structures" / f"{name}.toml")


def solved(problem, method="auto"):
    """With no proof, which no peer gives."""
    pf = FailureProbability(problem, method)
    return pf.solve(levels=LEVELS, rng=1, prove=False, progress=False)


def values(result):
    return np.array([(cut.lower.value, cut.upper.value) for cut in result.cuts], float)


def difference(ours, theirs):
    return f"{np.abs(values(ours) / theirs - 1).max():.1%}"


def calls(result):
    return f"{result.calls}" + ("" if result.is_complete else " (stopped)")


def peer(names, turns):
    """CPU seconds on one thread, the least of some turns."""
    import openturns
    import peers

    openturns.TBB.Disable()
    heading("Example", "OpenTURNS, s", "optrel, s", "Ratio (4 wanted)", "Largest difference")
    for name in names or ("plastic_moment", "shaft", "concrete_beam"):
        with threadpool_limits(1):
            work = partial(peers.openturns_pf_cuts, structure(name), LEVELS, COV)
            theirs, cuts = min(timed(partial(work, block), turns) for block in BLOCKS)
            ours, result = timed(lambda name=name: solved(structure(name)), turns)
        row(name, f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}", difference(result, cuts))


def cheap(names, turns):
    """Calls of a scalar black box that costs next to nothing."""
    heading("Example", "Method", "Calls", "Wanted under", "Largest difference from the formula")
    for name in names or ("plastic_moment", "shaft", "concrete_beam", "portal_frame"):
        problem = structure(name)
        result, wanted = solved(hidden(problem)), 30_000 if name == "portal_frame" else 20_000
        row(name, result.method, calls(result), wanted, difference(result, values(solved(problem))))


def slow(names, turns):
    """Calls of a model that takes a tenth of a second. A run is stopped after 90 seconds."""
    heading("Example", "Method", "Calls (under 300 wanted)", "Seconds", "Largest difference")
    for name in names or ("plastic_moment",):
        problem = structure(name)
        box = hidden(problem)

        def model(g=box.limit_state.function, **inputs):
            time.sleep(SLOW_CALL)
            return g(**inputs)

        start = time.perf_counter()
        pf = FailureProbability(box.replace(limit_state=BlackBox(model)))
        result = pf.solve(levels=LEVELS, rng=1, progress=False, time_limit=90)
        seconds, truth = time.perf_counter() - start, values(solved(problem))
        row(name, result.method, calls(result), f"{seconds:.0f}", difference(result, truth))


def together(names, turns):
    """Seconds on the clock of `adaptive`, with as many BLAS threads as a user has by default."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}

    def seconds(name, count):
        command = [sys.executable, __file__, "--one-run", name]
        runs = [
            subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(count)
        ]
        return max(float(run.communicate()[0]) for run in runs)

    heading("Example", "One run, s", "Two at once, s", "Ratio (at most 1.3 wanted)")
    for name in names or ("plastic_moment",):
        one, two = (min(seconds(name, count) for _ in range(turns)) for count in (1, 2))
        row(name, f"{one:.1f}", f"{two:.1f}", f"{two / one:.2f}")


def sweep(names, turns):
    """CPU seconds for ten areas of steel in `concrete_beam`, at a sweep's default levels."""
    study = Sweep(structure("concrete_beam"), "As", np.linspace(1100, 2000, 10))
    seconds, _ = timed(lambda: study.solve(rng=1, progress=False), turns)
    heading("Example", "Seconds (under 5 wanted)")
    row("concrete_beam", f"{seconds:.1f}")


def one_run(name):
    problem, start = hidden(structure(name)), time.perf_counter()
    solved(problem, "adaptive")
    print(time.perf_counter() - start)


PARTS = {part.__name__: part for part in (peer, cheap, slow, together, sweep)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--examples", nargs="+", help="names in examples/structures")
    parser.add_argument("--turns", type=int, default=3, help="of each timing")
    parser.add_argument("--one-run", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {', '.join(unknown)}; there are {', '.join(PARTS)}")
    if arguments.one_run:
        return one_run(arguments.one_run)
    for name in arguments.parts or PARTS:
        print(f"\n{PARTS[name].__doc__}\n")
        PARTS[name](arguments.examples, arguments.turns)


if __name__ == "__main__":
    main()
