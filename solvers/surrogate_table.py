"""Each surrogate method's error and calls on a foundation, a frame, a truss and an oscillator.

    python solvers/surrogate_table.py [PROBLEM or METHOD ...]

It prints the table of docs/surrogates.md. Every limit state is called as a black box, at 11 levels
with the seed 1. The references use no surrogate. Those of the foundation and the frame are made by
references.py, and the others here.

Truss: for given areas the sway is linear in the loads, so five stiffness solves give it as a sum of
independent Gumbel terms, which are convolved on a grid. Each bound is the best of the 32 vertices,
followed by a gradient search from there.

Oscillator: it has one precise p_F. Given the mass, the springs and the duration, g is linear in two
normal variables, and a Gauss-Hermite rule integrates over the other four.
"""

import itertools
import json
import runpy
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri
from scipy.stats import gumbel_r

import optrel

ROOT = Path(__file__).resolve().parent.parent
LEVELS = [i / 10 for i in range(11)]
METHODS = ("intervening", "linear", "hdmr", "adaptive")
PROBLEMS = {
    "foundation": "examples/foundation/foundation.toml",
    "shear_frame": "examples/structures/shear_frame.toml",
    "truss": "examples/truss/truss.toml",
    "oscillator": "examples/benchmarks/oscillator.toml",
}


def truss_cuts(problem: optrel.Problem, cells: int = 1500) -> list[dict]:
    tower = runpy.run_path(str(ROOT / "examples" / "truss" / "tower.py"))
    loads = [problem.variables[f"P{i}"].parameters for i in range(1, 6)]
    scales = np.array([load["std"] for load in loads]) * np.sqrt(6) / np.pi
    modes = np.array([load["mean"] for load in loads]) - np.euler_gamma * scales
    edges = (np.arange(cells + 1) + 0.5) / cells * tower["LIMIT"]

    def log_probability(areas: np.ndarray) -> float:
        safe, failed = np.eye(1, cells + 1)[0], 0.0
        for unit, mode, scale in zip(np.eye(5), modes, scales, strict=True):
            beyond = gumbel_r.sf(edges / tower["sway"](unit, areas), mode, scale)
            failed += safe @ beyond[::-1]
            safe = np.convolve(safe, -np.diff(beyond, prepend=1.0))[: cells + 1]
        return float(np.log(failed + safe[-1] / 2))  # the limit halves the last cell

    corners, cuts = np.array(list(itertools.product((0.0, 1.0), repeat=5))), []
    for alpha in LEVELS:
        low, high = np.array([problem.variables[f"A{i}"].cut(alpha) for i in range(1, 6)]).T

        def signed(unit: np.ndarray, sign: int, low=low, high=high) -> float:
            return sign * log_probability(low + unit * (high - low))

        values, cut = np.array([signed(corner, 1) for corner in corners]), {"alpha": alpha}
        for side, sign in (("lower", 1), ("upper", -1)):
            start, box = corners[np.argmin(sign * values)], [(0, 1)] * 5
            found = minimize(signed, start, (sign,), "L-BFGS-B", bounds=box, options={"eps": 1e-5})
            cut[side] = float(np.exp(sign * found.fun))
        cuts.append(cut)
    return cuts


def oscillator_probability(nodes: int = 20) -> float:
    u, weights = np.polynomial.hermite_e.hermegauss(nodes)
    m, c1, c2, t1 = np.ix_(1 + 0.05 * u, 1 + 0.1 * u, 0.1 + 0.01 * u, 1 + 0.2 * u)
    swing = 2 / (c1 + c2) * np.sin(np.sqrt((c1 + c2) / m) * t1 / 2)  # under a unit force
    given = sum(ndtr((sign * swing - 1.5) / np.hypot(0.15, 0.2 * swing)) for sign in (1, -1))
    return float(given @ weights @ weights @ weights @ weights / weights.sum() ** 4)


def frame_drift(F: float, **stiffnesses: float) -> float:
    """The formula of shear_frame.toml, which a black box hides from the methods."""
    return 0.075 - F * sum((15 - i) / stiffnesses[f"k{i + 1}"] for i in range(15))


def case(name: str) -> tuple[optrel.Problem, list[dict]]:
    problem = optrel.load(ROOT / PROBLEMS[name])
    if name == "truss":
        return problem, truss_cuts(problem)
    if name == "oscillator":
        p = oscillator_probability()
        return problem, [{"alpha": alpha, "lower": p, "upper": p} for alpha in LEVELS]
    if name == "shear_frame":
        problem = problem.replace(limit_state=optrel.BlackBox(frame_drift))
    return problem, json.loads((ROOT / "solvers" / "references.json").read_text())[name]["cuts"]


def row(name: str, method: str, problem: optrel.Problem, cuts: list[dict]) -> list[str]:
    result = optrel.FailureProbability(problem, method).solve(alpha=LEVELS, rng=1)
    for warning in result.warnings:
        print(f"{name}, {method}: {warning}", file=sys.stderr)
    sides = ("lower", "upper")
    found = np.array([[getattr(cut, side).value for side in sides] for cut in result.cuts], float)
    wanted = np.array([[cut[side] for side in sides] for cut in cuts])
    errors = found / wanted - 1
    return [
        name,
        f"`{method}`" + ("" if result.is_complete else " (incomplete)"),
        f"{result.calls:,}",
        *(f"{error:+z.1%}" for error in (errors[0, 0], errors[-1, 0], errors[0, 1])),
        f"{np.abs(ndtri(found) - ndtri(wanted)).max():.3f}",
    ]


def main(words: list[str]) -> None:
    if unknown := set(words) - {*PROBLEMS, *METHODS}:
        sys.exit(f"unknown: {', '.join(unknown)}. Choose from {', '.join([*PROBLEMS, *METHODS])}.")
    head = ["Problem", "Method", "Calls", "Lower, α = 0", "Core", "Upper, α = 0", "Worst Δβ"]
    print(f"| {' | '.join(head)} |\n|{'---|' * len(head)}")
    for name in [name for name in PROBLEMS if name in words] or PROBLEMS:
        problem, cuts = case(name)
        ends = cuts[0]["lower"], cuts[-1]["lower"], cuts[0]["upper"]
        print(f"| {name} | reference | | {' | '.join(f'{end:.3e}' for end in ends)} | |")
        for method in [method for method in METHODS if method in words] or METHODS:
            print(f"| {' | '.join(row(name, method, problem, cuts))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
