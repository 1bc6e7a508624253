"""Reference bounds of p_F for the foundation and the shear frame, written to references.json.

    python solvers/references.py

Neither uses a surrogate, a sample, or any estimator of optrel.

Foundation: the settlement is q/E1 times a function of E2/E1. Given that ratio the failure
probability is a normal tail, and one Gauss-Hermite rule over the ratio remains, with a real
finite-element solve at each node.

Frame: the drift is a sum of 15 independent lognormal terms, whose distributions are convolved on a
grid. The sums have no negative term, so the far tail keeps its digits.

Each bound is the best of the vertices that are tried, followed by a gradient search from there.
"""

import itertools
import json
import runpy
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

import optrel

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
LEVELS = [i / 10 for i in range(11)]
Probability = Callable[[np.ndarray], float]


def logarithms(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means and variances of the variables' logarithms, from (mean, std, mean, std, ...)."""
    variances = np.log1p((theta[1::2] / theta[::2]) ** 2)
    return np.log(theta[::2]) - variances / 2, variances


@cache
def foundation_model() -> dict:
    return runpy.run_path(str(EXAMPLES / "foundation" / "settlement.py"))


def foundation(theta: np.ndarray, nodes: int = 16) -> float:
    model = foundation_model()
    (sand, gravel, load), (of_sand, of_gravel, of_load) = logarithms(theta)
    z, weights = np.polynomial.hermite_e.hermegauss(nodes)
    spread = np.sqrt(of_sand + of_gravel)
    shapes = np.array(
        [model["settlement"](1.0, r, 1.0) for r in np.exp(gravel - sand + spread * z)]
    )
    mean = load - sand + of_sand / spread * z  # of log(q/E1), given the ratio
    std = np.sqrt(of_load + of_sand * of_gravel / spread**2)
    return float(weights @ ndtr((mean + np.log(shapes / model["LIMIT"])) / std) / weights.sum())


def frame(theta: np.ndarray, cells: int = 3000) -> float:
    means, variances = logarithms(theta)
    centres = np.log(1e4 * np.arange(15, 0, -1) / 0.075) - means  # each storey's share of the limit
    edges = np.log((np.arange(cells + 1) + 0.5) / cells)
    safe, failed = np.eye(1, cells + 1)[0], 0.0
    for centre, variance in zip(centres, variances, strict=True):
        beyond = ndtr((centre - edges) / np.sqrt(variance))
        failed += safe @ beyond[::-1]
        masses = -np.diff(beyond, prepend=1.0)
        safe = np.convolve(safe, masses[: np.flatnonzero(masses > 1e-22)[-1] + 1])[: cells + 1]
    return float(failed + safe[-1] / 2)  # the limit halves the last cell


def bounds(path: Path, probability: Probability, vertices: Iterable[tuple[int, ...]]) -> dict:
    problem = optrel.load(path)
    random = [v for v in problem.variables.values() if isinstance(v, optrel.Lognormal)]
    fuzzy = [v.parameters[key] for v in random for key in ("mean", "std")]
    corners, cuts = np.array(list(vertices), float), []
    for alpha in LEVELS:
        low, high = np.array([number.cut(alpha) for number in fuzzy]).T

        def logged(unit: np.ndarray, sign: int, low=low, high=high) -> float:
            return sign * np.log(probability(low + unit * (high - low)))

        values, cut = np.array([logged(corner, 1) for corner in corners]), {"alpha": alpha}
        for side, sign in (("lower", 1), ("upper", -1)):
            start = corners[np.argmin(sign * values)]
            box = [(0, 1)] * len(start)
            found = minimize(logged, start, (sign,), "L-BFGS-B", bounds=box, options={"eps": 1e-5})
            cut[side] = float(f"{np.exp(sign * found.fun):.5g}")
        cuts.append(cut)
    return {"problem": path.relative_to(EXAMPLES.parent).as_posix(), "cuts": cuts}


def main() -> None:
    every = itertools.product((0, 1), repeat=6)
    alike = (pair * 15 for pair in itertools.product((0, 1), repeat=2))
    references = {
        "foundation": bounds(EXAMPLES / "foundation" / "foundation.toml", foundation, every),
        "shear_frame": bounds(EXAMPLES / "structures" / "shear_frame.toml", frame, alike),
    }
    text = json.dumps({"format": 1, **references}, indent=1)
    Path(__file__).with_suffix(".json").write_text(text + "\n")
    for name, reference in references.items():
        for cut in reference["cuts"]:
            print(f"{name:<12} {cut['alpha']:<4} {cut['lower']:<11} {cut['upper']}")


if __name__ == "__main__":
    main()
