"""The CalculiX cantilever, against beam theory."""

import math
import os
import shutil
from pathlib import Path

import pytest

import optrel
from optrel import Interval, ReliabilityIndex, Response

EXAMPLE = Path(__file__).parents[3] / "examples" / "calculix" / "cantilever.toml"
LENGTH, WIDTH, ALLOWED = 2000, 50, 25


@pytest.fixture
def cantilever():
    if not shutil.which("ccx"):
        reason = "CalculiX is not installed: `ccx` comes with Debian's package calculix-ccx"
        (pytest.fail if os.environ.get("OPTREL_REQUIRE_CCX") == "1" else pytest.skip)(reason)
    return optrel.load(EXAMPLE)


def deflection(load, E, height):
    """Bending and shear, with G = E/2. One element over the height shears evenly."""
    area = WIDTH * height
    return 4 * load * LENGTH**3 / (E * area * height**2) + load * LENGTH / (E / 2 * area)


def index(limit, *factors):
    """β of `limit` ≥ a product of lognormal factors, each given as (power, mean, std)."""
    mean = variance = 0
    for power, m, std in factors:
        spread = math.log1p((std / m) ** 2)
        mean += power * (math.log(m) - spread / 2)
        variance += power**2 * spread
    return (math.log(limit) - mean) / math.sqrt(variance)


def beta(load_mean, E_mean):
    """Of the deflection, for bending alone."""
    limit = ALLOWED * WIDTH / (4 * LENGTH**3)
    return index(limit, (1, load_mean, 750), (-1, E_mean, 8e3), (-3, 100, 2))


def test_the_range_of_the_deflection(cantilever):
    ranges = {"load": Interval(4e3, 6e3), "E": Interval(2e5, 2.2e5), "height": Interval(90, 110)}
    problem = cantilever.replace(variables={**cantilever.variables, **ranges})
    cut = Response(problem).solve(solver="vertex", workers=2).cut(0)
    assert ALLOWED - cut.lower.value == pytest.approx(deflection(6e3, 2e5, 90), rel=1e-4)
    assert ALLOWED - cut.upper.value == pytest.approx(deflection(4e3, 2.2e5, 110), rel=1e-4)


@pytest.mark.parametrize(
    ("alpha", "worst", "best"),
    [
        (1, (5000, 210e3), (5000, 210e3)),
        pytest.param(0, (5600, 200e3), (4500, 215e3), marks=pytest.mark.slow),
    ],
)
def test_the_reliability_index(cantilever, alpha, worst, best):
    result = ReliabilityIndex(cantilever).solve(alpha=alpha, solver="slsqp", rng=1, workers=2)
    cut = result.cut(alpha)
    # Shear adds 0.12% to the deflection, which takes up to 0.009 from β.
    assert 0 < beta(*worst) - cut.lower.value < 0.01
    assert 0 < beta(*best) - cut.upper.value < 0.01
    assert cut.lower.status == cut.upper.status == "converged"


@pytest.mark.slow
def test_one_run_gives_stress_and_deflection(cantilever, tmp_path):
    def solved(problem):
        options = {"alpha": 1, "rng": 1, "workers": 2, "cache": tmp_path / "calls.sqlite"}
        return ReliabilityIndex(problem).solve(**options)

    problem = optrel.load(EXAMPLE.with_name("two_modes.toml"))
    whole, stress = solved(problem), solved(problem.mode("stress"))
    yielding = index(WIDTH / (6 * LENGTH), (1, 5000, 750), (-1, 205, 14), (-2, 100, 2))
    assert 0 < beta(5000, 210e3) - whole.cut(1).lower.value < 0.01
    assert stress.cut(1).lower.value == pytest.approx(yielding, abs=1e-3)
    assert stress.details["cache_hits"] > stress.calls
