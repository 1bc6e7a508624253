"""Solve one generated problem with optrel, and judge each bound against the reference."""

import math
import tempfile
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

import optrel
from unseen.bounds import SIDES, Reference, reference_at
from unseen.case import Case
from unseen.generator import generate
from unseen.references import cuts_of

# How far off a bound may be, by the way that g is given.
TOLERANCES = {"formula": 0.06, "black-box": 0.20, "adaptive": 0.15}
STANDARD_ERRORS = 3  # of the reference, which are added to the tolerance
# Where optrel's own θ is better than the reference's by this share, the reference's search missed.
MISSED = 0.02


@dataclass(frozen=True)
class Settings:
    """How each problem is solved. `alpha` of None leaves the levels to optrel."""

    form: str = "formula"
    alpha: list[float] | None = None
    rng: int = 1
    time_limit: float | None = None
    prove: bool | None = None


def warm_up() -> None:
    """Pay for optrel's late imports now, and not in the first problem's time."""
    problem = optrel.Problem("3 - x", {"x": optrel.Normal(optrel.Interval(0, 1), 1)})
    optrel.FailureProbability(problem).solve(rng=0, progress=False)


def problem_of(case: Case, as_black_box: bool = False) -> optrel.Problem:
    """The problem as a user would load it, from its file."""
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "problem.toml"
        path.with_name("model.py").write_text(case.python(), encoding="utf-8")
        path.write_text(case.toml("model.py" if as_black_box else None), encoding="utf-8")
        return optrel.load(path)


def theta_of(case: Case, at: Mapping[str, float]) -> np.ndarray:
    """optrel's θ in the order of the case. Only the correlation has another name there."""
    others = [value for name, value in at.items() if name not in case.quantities]
    known = {"rho.value": others[0], **at} if len(others) == 1 else at
    return np.array([known[name] for name in case.quantities])


def verdict(value: float | None, truth: Reference, side: str, tolerance: float) -> str:
    """One of "right", "narrow", "wide" and "missing"."""
    if value is None or math.isnan(value):
        return "missing"
    off = value / truth.value - 1
    if abs(off) <= tolerance + STANDARD_ERRORS * truth.error:
        return "right"
    return "narrow" if SIDES[side] * off > 0 else "wide"


def judged(
    case: Case, alpha: float, side: str, bound: optrel.Bound, truth: Reference, tolerance: float
) -> dict:
    """The record of one bound. `there` is the reference's p_F at optrel's own θ.

    Where that goes further than the reference's bound, it is the truth. It also tells a search
    that missed (`there` is close to `value`) from an estimate that is off.
    """
    there, is_missed = None, False
    is_further = bound.value is not None and SIDES[side] * (bound.value / truth.value - 1) < -MISSED
    is_off = verdict(bound.value, truth, side, tolerance) in ("narrow", "wide")
    if bound.at and (is_further or is_off):
        found = reference_at(case, np.clip(theta_of(case, bound.at), *case.cut(alpha)))
        there, gain = found.value, SIDES[side] * (1 - found.value / truth.value)
        is_missed = gain > MISSED + STANDARD_ERRORS * math.hypot(found.error, truth.error)
        truth = found if gain > 0 else truth
    return {
        "alpha": alpha,
        "side": side,
        "value": bound.value,
        "status": bound.status,
        "verdict": verdict(bound.value, truth, side, tolerance),
        "truth": truth.value,
        "there": there,
        "reference_missed": is_missed,
        "at": dict(bound.at),
        "truth_at": truth.at,
        "message": bound.message,
    }


def trial(seed: int, stored: dict | None, settings: Settings) -> dict:
    """The record of one problem. Only the levels that have a reference are judged."""
    case = generate(seed)
    truths = cuts_of(case, stored)
    record = {"seed": seed, "digest": case.digest(), "settings": asdict(settings)}
    record |= {"features": sorted(case.features), "error": None, "calls": 0, "method": None}
    record["warnings"] = []
    start, cpu_start = time.perf_counter(), time.process_time()
    try:
        problem = problem_of(case, as_black_box=settings.form != "formula")
        method = "adaptive" if settings.form == "adaptive" else "auto"
        result = optrel.FailureProbability(problem, method).solve(
            alpha=settings.alpha,
            rng=settings.rng,
            time_limit=settings.time_limit,
            prove=settings.prove,
            progress=False,
        )
    except Exception as error:  # a refusal or a crash is a finding, and the other seeds go on
        record["error"] = f"{type(error).__name__}: {error}"
        failed = optrel.Bound(None, "failed")
        cuts = [optrel.Cut(alpha, failed, failed) for alpha in settings.alpha or truths]
    else:
        record |= {"calls": result.calls, "method": result.method, "warnings": [*result.warnings]}
        cuts = list(result.cuts)
    record |= {"seconds": time.perf_counter() - start, "cpu": time.process_time() - cpu_start}
    cuts = [cut for cut in cuts if cut.alpha in truths]
    if np.array_equal(case.cut(0), case.cut(1)):
        cuts = cuts[:1]  # with no fuzzy number, the other levels would count the same bounds again
    tolerance = TOLERANCES[settings.form]
    record["bounds"] = [
        judged(case, cut.alpha, side, getattr(cut, side), truths[cut.alpha][side], tolerance)
        for cut in cuts
        for side in SIDES
    ]
    return record
