"""The CalculiX cantilever, against beam theory."""

import math
import os
import shutil
from pathlib import Path

import pytest

import optrel
from optrel import Interval, ReliabilityIndex, Response

EXAMPLE = Path(__file__).parents[2] / "examples" / "calculix" / "cantilever.toml"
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


def beta(load_mean, E_mean):
    """For bending alone. The logarithm of the deflection is normal."""
    mean, variance = math.log(4 * LENGTH**3 / WIDTH), 0
    for power, m, std in ((1, load_mean, 750), (-1, E_mean, 8e3), (-3, 100, 2)):
        spread = math.log1p((std / m) ** 2)
        mean += power * (math.log(m) - spread / 2)
        variance += power**2 * spread
    return (math.log(ALLOWED) - mean) / math.sqrt(variance)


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
