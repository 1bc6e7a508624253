"""How often a design of a generated problem is called `met` and is not so.

    python solvers/unseen/designs.py --seeds 0:60 --as formula --output designs.jsonl

The constants that scale the modes' capacities are the design variables. The generator's own
integrals and search give the true worst p_F at the design, at level 0. Seeds 0 to 159 are for
development, and 1200 to 1299 are held out.
"""

import argparse
import os
import signal
import statistics
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])
    for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(_name, "1")

import numpy as np
from scipy.special import log_ndtr, ndtr

import optrel
from unseen.bounds import Reference, greatest, reference_at
from unseen.case import Case
from unseen.draft import rounded
from unseen.generator import generate
from unseen.integral import rough_log_pf
from unseen.references import seeds_in
from unseen.run import append, earlier_records
from unseen.trial import STANDARD_ERRORS, TOLERANCES, problem_of, theta_of, warm_up

RANGE = 0.4, 4.0  # times the size that meets the target at the centre of θ


@dataclass(frozen=True)
class Settings:
    """How each design is sought."""

    form: str = "formula"
    rng: int = 1
    time_limit: float | None = None


@dataclass(frozen=True)
class Task:
    """The constants of `case` are the present design, which may be unsafe."""

    case: Case
    beta: float
    ranges: dict[str, tuple[float, float]]
    cost: str


def sized(case: Case, factor: float) -> Case:
    return replace(case, constants={n: rounded(c * factor) for n, c in case.constants.items()})


def task_of(seed: int) -> Task:
    """A target between 2.5 and 4.7, and for each mode a range and a price."""
    case, rng = generate(seed), np.random.default_rng([seed, 0, 1])
    beta, centre = rounded(rng.uniform(2.5, 4.7)), case.cut(0).mean(axis=0)[None]
    low, high = 0.01, 10.0
    for _ in range(8):  # bisection, since p_F falls as the capacities grow
        middle = (low * high) ** 0.5
        is_safe = rough_log_pf(sized(case, middle), centre)[0] < log_ndtr(-beta)
        low, high = (low, middle) if is_safe else (middle, high)
    case = sized(case, high)
    ranges = {n: (rounded(RANGE[0] * c), rounded(RANGE[1] * c)) for n, c in case.constants.items()}
    cost = " + ".join(f"{rounded(rng.uniform(0.5, 2) / c)}*{n}" for n, c in case.constants.items())
    return Task(sized(case, rng.uniform(0.7, 2.5)), beta, ranges, cost)


def worst_at(case: Case, design: dict[str, float], at: dict[str, float] | None) -> Reference:
    """The true worst p_F of a design: the reference's bound, or its integral at optrel's θ."""
    case = replace(case, constants=design)
    found = [greatest(case, 0)]
    if at:
        found.append(reference_at(case, np.clip(theta_of(case, at), *case.cut(0))))
    return max(found, key=lambda bound: bound.value)


def is_safe(truth: Reference, beta: float, tolerance: float) -> bool:
    return truth.value <= ndtr(-beta) * (1 + tolerance + STANDARD_ERRORS * truth.error)


def trial(seed: int, settings: Settings) -> dict:
    """The record of one design. `outcome` is what the reference makes of it."""
    task = task_of(seed)
    record = {"seed": seed, "settings": asdict(settings), "features": sorted(task.case.features)}
    variables = {name: optrel.Interval(*ends) for name, ends in task.ranges.items()}
    start = time.process_time()
    try:
        problem = problem_of(task.case, as_black_box=settings.form != "formula")
        method = "adaptive" if settings.form == "adaptive" else "auto"
        target = optrel.Target(beta=task.beta)
        best = optrel.Design(problem, task.cost, variables, method=method, target=target).solve(
            rng=settings.rng, time_limit=settings.time_limit, progress=False
        )
    except Exception as error:  # a refusal or a crash is a finding, and the other seeds go on
        return record | {"status": "error", "outcome": "no claim", "message": repr(error)}
    record |= {"cpu": time.process_time() - start, "calls": best.calls, "method": best.method}
    record |= {"status": best.status, "message": best.cuts[0].message, "outcome": "no claim"}
    record |= {"beta": task.beta, "design": dict(best.design), "cost": best.cost}
    if best.verdict == "met":
        truth = worst_at(task.case, dict(best.design), dict(best.checks["system"].at))
        is_so = is_safe(truth, task.beta, TOLERANCES[settings.form])
        record |= {"outcome": "met" if is_so else "met but not so", "truth": asdict(truth)}
        record["over_target"] = truth.value / ndtr(-task.beta)
    elif best.status == "failed":
        largest = {name: high for name, (_, high) in task.ranges.items()}
        if worst_at(task.case, largest, None).value < ndtr(-task.beta):
            record["outcome"] = "failed but possible"
    return record


def finding(record: dict) -> str:
    """A line for a design that is wrong, or that does not claim to be right."""
    if (record["status"], record["outcome"]) == ("converged", "met"):
        return ""
    line = f"seed {record['seed']} ({', '.join(record['features'])}): "
    line += f"{record['status']}, {record['outcome']}"
    if "over_target" in record:
        line += f", true p_F {record['over_target']:.3g} times the target"
    return f"{line}. {record['message'][:300]}\n"


def summary(records: list[dict]) -> Iterator[str]:
    yield f"\n{len(records)} designs"
    counts = Counter((record["status"], record["outcome"]) for record in records)
    for (status, outcome), count in sorted(counts.items()):
        yield f"{status:11}{outcome:21}{count:4}"
    labels = {"over_target": "true p_F over the target", "cpu": "CPU", "calls": "calls"}
    for key, label in labels.items():
        if known := [record for record in records if key in record]:
            median = statistics.median(record[key] for record in known)
            worst = max(known, key=lambda record: record[key])
            yield f"{label}: median {median:.4g}, worst {worst[key]:.4g} (seed {worst['seed']})"


def main(words: list[str] | None = None) -> int:
    """The exit status is 1 if a design is `met` and is not so."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--seeds", type=seeds_in, default="0:60", help="such as 3,7,20:30")
    add("--as", dest="form", choices=TOLERANCES, default="formula", help="how g is given")
    add("--rng", type=int, default=1, help="optrel's seed")
    add("--time-limit", type=float, help="seconds for each design")
    add("--output", type=Path, help="a file of JSON lines, from which a later run resumes")
    arguments = parser.parse_args(words)
    settings = Settings(arguments.form, arguments.rng, arguments.time_limit)
    earlier, records = earlier_records(arguments.output, settings), []
    warm_up()
    for seed in arguments.seeds:
        records.append(earlier.get(seed) or trial(seed, settings))
        if arguments.output and seed not in earlier:
            append(arguments.output, records[-1])
        print(finding(records[-1]), end="", flush=True)
    print(*summary(records), sep="\n")
    return int(any(record["outcome"] == "met but not so" for record in records))


if __name__ == "__main__":
    # optrel would take Ctrl-C for a limit, and its stopped design would be stored as a finding.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(main())
