"""How close the default limit comes to the truth on generated problems, and what it costs.

    python solvers/unseen/limits.py 1000:1300 [--traps] [--workers 2]

With --traps, each problem gets a further mode: an island, a thin shell or a narrow peak in θ.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])
    for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(_name, "1")  # before NumPy loads, so that workers do not compete

import numpy as np

import optrel
from optrel.formulations.proof import Proof
from unseen import references
from unseen.generator import generate
from unseen.traps import trap_for
from unseen.trial import STANDARD_ERRORS, TOLERANCES, problem_of, warm_up


def with_trap(case, problem, trap):
    variables = {**problem.variables, **dict.fromkeys(trap.variables, optrel.Normal(0, 1))}
    variables |= {"place": optrel.Interval(0, 1)} if "place" in trap.margin else {}
    return problem.replace(
        limit_state=f"min({case.system}, {trap.margin})",
        definitions={name: mode.margin for name, mode in case.modes.items()},
        system="series",
        variables=variables,
    )


def measured(seed, stored, has_trap):
    """The upper bound at level 0 against the truth, and the processor time of its proof."""
    case = generate(seed)
    reference, problem = references.cuts_of(case, stored)[0.0]["upper"], problem_of(case)
    truth, label, seconds = reference.value, f"seed {seed}", []
    if has_trap:
        trap = trap_for(seed, truth)
        truth += trap.probability * (1 - truth)
        problem, label = with_trap(case, problem, trap), f"{label}, {trap.kind}"

    def timed(*arguments, begin=Proof.begin):
        start = time.process_time()
        bound = begin(*arguments)
        seconds.append(time.process_time() - start)
        return bound

    with patch.object(Proof, "begin", timed):
        result = optrel.FailureProbability(problem).solve(alpha=0, side="upper", rng=1)
    bound, error = result.cut(0).upper, STANDARD_ERRORS * reference.error
    value, limit = bound.value or 0.0, bound.limit or np.inf
    return {
        "text": f"{label}: value {value / truth:.3g} and limit {limit / truth:.3g} times "
        f"the truth, {bound.status}, {sum(seconds):.1f} s",
        "below": limit < truth * (1 - error),
        "within": limit <= 2 * truth,
        "close": limit <= 2 * value,
        "narrow": bound.is_complete and value < truth * (1 - TOLERANCES["formula"] - error),
        "incomplete": not bound.is_complete,
        "searched again": any("began anew" in reason for reason in result.reasons),
        "seconds": sum(seconds),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=references.seeds_in)
    parser.add_argument("--traps", action="store_true")
    parser.add_argument("--workers", type=int, default=1)
    arguments, stored, records = parser.parse_args(), references.read(), []
    work = partial(measured, has_trap=arguments.traps)
    with ProcessPoolExecutor(arguments.workers, initializer=warm_up) as pool:
        for record in pool.map(work, arguments.seeds, map(stored.get, arguments.seeds)):
            records.append(record)
            if record["below"] or record["narrow"] or record["incomplete"] or not record["within"]:
                print(record["text"], flush=True)
    of = {key: np.array([record[key] for record in records]) for key in records[0]}
    alone = of["seconds"][~of["searched again"]]
    print(f"\n{len(records)} problems")
    print(f"limits below the truth: {of['below'].sum()}; within twice: {of['within'].mean():.0%}")
    print(f"searched again after the audit: {of['searched again'].sum()}")
    print(f"stopped or failed: {of['incomplete'].sum()}")
    for words, rows in (("within", of["close"]), ("beyond", ~of["close"])):
        narrow = (of["narrow"] & rows).sum()
        print(f"silently narrow, with a limit {words} twice the value: {narrow} of {rows.sum()}")
    print(f"seconds of the proof: median {np.median(of['seconds']):.2f}, longest", end=" ")
    print(f"{alone.max(initial=0):.1f}, or {of['seconds'].max():.1f} with a new search")
    return int(of["below"].any())


if __name__ == "__main__":
    sys.exit(main())
