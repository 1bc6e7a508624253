"""The time and the calls that the example designs take.

Run it as `python solvers/design_benchmark.py`. Each formula is solved by `form` and by default,
then hidden in a black box for `form` and `adaptive`. The last rows are a chain of 30 members.
"""

import time
from pathlib import Path

from optrel import Design, Interval, Lognormal, Normal, Problem, Target
from optrel.studies import Case, Study
from optrel.studies.case_table import case_of

EXAMPLES = Path(__file__).parents[1] / "examples" / "design"
MEMBERS = 30
WAYS = (("form", False), ("auto", False), ("form", True), ("adaptive", True))


def chain():
    """Each member carries its own load, with a little help from the next."""
    areas = [f"a{i}" for i in range(MEMBERS)]
    modes = {f"g{i}": f"(a{i} + 0.1*{areas[i - 1]})*f - q{i}" for i in range(MEMBERS)}
    loads = {f"q{i}": Normal(5 + i / 5, 1) for i in range(MEMBERS)}
    variables = {**dict.fromkeys(areas, 1), **loads, "f": Lognormal(mean=Interval(9, 10), cov=0.1)}
    problem = Problem(modes, variables, target=Target(beta=3, each_mode=True))
    design = Design(problem, " + ".join(areas), dict.fromkeys(areas, Interval(0.1, 5)))
    return Case(design, name=f"{MEMBERS} members")


def main():
    files = sorted(EXAMPLES.glob("*.toml"))
    cases = [case_of({"file": file.name, "quantity": "design"}, EXAMPLES) for file in files]
    runs = [(case, way) for case in cases for way in WAYS] + [(chain(), way) for way in WAYS[:2]]
    print(
        f"{'problem':14}{'method':10}{'model':11}{'status':11}{'cost':>11}{'calls':>12}{'CPU s':>7}"
    )
    for case, (method, is_hidden) in runs:
        began = time.process_time()
        (row,) = Study(case, methods=method, black_box=is_hidden).run(workers=0).runs
        seconds, model = time.process_time() - began, "black box" if is_hidden else "formula"
        cost = "-" if row["value"] is None else f"{row['value']:.6g}"
        outcome = f"{row['status']:11}{cost:>11}{row['calls']:12,}{seconds:7.1f}"
        print(f"{case.name:14}{method:10}{model:11}{outcome}", flush=True)


if __name__ == "__main__":
    main()
