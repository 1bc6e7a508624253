"""What holds between the notions, whatever the problem."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from optrel import Interval, Normal, Problem, RandomSet

NOTIONS = ("strong", "irrelevance", "random-set", "random-set-irrelevance")
FORMULAS = st.sampled_from(
    ["1.5 - abs(x + z)", "1 - x*z", "(x - 1)**2 + z**2 - 0.6", "0.8 + sin(2*x) - z", "2 - x - z"]
)
tenths = st.integers(-15, 10).map(lambda k: k / 10 + 0.013)
widths = st.integers(0, 15).map(lambda k: k / 10)


def seeded(examples):
    return settings(derandomize=True, deadline=None, max_examples=examples)


@st.composite
def random_sets(draw, most=3):
    rows = draw(st.lists(st.tuples(tenths, widths, st.integers(1, 4)), min_size=1, max_size=most))
    total = sum(weight for *_, weight in rows)
    return RandomSet([(low, low + width, weight / total) for low, width, weight in rows])


def encloses(outer, inner):
    return outer[0] <= inner[0] * 1.001 and inner[1] <= outer[1] * 1.001


@seeded(6)
@given(FORMULAS, random_sets(2), random_sets(2), st.booleans(), st.booleans())
def test_the_bounds_widen_from_notion_to_notion(bounds, formula, x, z, x_is_mean, z_is_mean):
    variables = {"x": Normal(x, 0.7) if x_is_mean else x, "z": Normal(z, 0.4) if z_is_mean else z}
    problem = Problem(formula, variables, model_variables=["z"])
    strong, irrelevance, sets, widest = (bounds(problem, notion, effort=2) for notion in NOTIONS)
    assert encloses(irrelevance, strong) and encloses(sets, strong)
    assert encloses(widest, irrelevance) and encloses(widest, sets)


@seeded(3)
@given(tenths, tenths)
def test_all_four_agree_on_precise_inputs(bounds, a, b):
    variables = {"x": Normal(RandomSet([(a, a, 1)]), 0.8), "z": Normal(Interval(b, b), 0.6)}
    problem = Problem("2 - abs(x + z)", variables, model_variables=["z"])
    wanted = norm.sf(2 - a - b) + norm.cdf(-2 - a - b)
    for notion in NOTIONS:
        assert bounds(problem, notion) == pytest.approx((wanted, wanted), rel=1e-3)


@seeded(4)
@given(FORMULAS, tenths, widths, random_sets(2))
def test_a_free_p_box_encloses_the_parametric_one(bounds, formula, low, width, z):
    mean, std = Interval(low, low + width), Interval(0.6, 1)
    free, parametric = (
        bounds(Problem(formula, {"x": Normal(mean, std, pbox=kind), "z": z}), effort=2)
        for kind in ("free", "parametric")
    )
    assert encloses(free, parametric)


@seeded(10)
@given(FORMULAS, random_sets(3), random_sets(2))
def test_no_choice_of_points_on_a_grid_passes_the_strong_bounds(bounds, formula, x, z):
    def fails(x, z):
        return eval(formula, {"abs": abs, "sin": np.sin, "x": x, "z": z}) <= 0

    grids = [[np.linspace(low, high, 25) for low, high, _ in s.focal_sets] for s in (x, z)]
    masses = [np.array([mass for *_, mass in s.focal_sets]) for s in (x, z)]
    # For each choice in Z, every focal set of X takes its own best point.
    choices = np.array(list(product(*grids[1])))
    q = fails(np.array(grids[0])[:, :, None, None], choices) @ masses[1]
    lower, upper = bounds(Problem(formula, {"x": x, "z": z}), "strong")
    assert lower <= (masses[0] @ q.min(axis=1)).min() + 1e-9
    assert upper >= (masses[0] @ q.max(axis=1)).max() - 1e-9
