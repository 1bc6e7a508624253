"""Bounds against Fetz's figures, fine grids and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

from optrel import (
    BlackBox,
    Ellipsoid,
    Exponential,
    FailureProbability,
    Fuzzy,
    Interval,
    JointRandomSet,
    Lognormal,
    Normal,
    Problem,
    RandomSet,
    Uniform,
)

NOTIONS = ("strong", "irrelevance", "random-set", "random-set-irrelevance")
sf = stats.norm.sf
TWO = RandomSet([(0, 0.3, 0.4), (0.2, 0.5, 0.6)])


def near(wanted, rel=1e-3):
    return pytest.approx(wanted, rel=rel, abs=0)


# From quadrature on fine grids. The upper values of the spring are those of Fetz's section 6.
@pytest.mark.parametrize(
    ("name", "notion", "lower", "upper"),
    [
        ("spring_interval_shifted", "strong", 0, 0),
        ("spring_interval_shifted", "irrelevance", 0, 0),
        ("spring_random_set_shifted", "strong", 0, 0.5),
        ("spring_random_set_shifted", "irrelevance", 0, 0.7),
        ("spring_random_set_shifted", "random-set", 0, 0.7),
        *[("spring_random_set_offset", notion, 0, 0.82) for notion in NOTIONS],
        ("spring_interval_noise", "strong", 0.000341763, 0.1222145),
        ("spring_random_set_noise", "strong", 0.000616124, 0.3634583),
        ("spring_gaussian_noise", "random-set", 0.5975529, 0.5975529),
        ("spring_interval_imprecise_noise", "irrelevance", 8.4072e-24, 0.3191812),
        ("spring_random_set_imprecise_noise", "irrelevance", 3.16133e-21, 0.681707),
        ("spring_gaussian_imprecise_noise", "irrelevance", 0.254171, 0.9386728),
        ("four_notions", "strong", 0.0202765, 0.1269905),
        ("four_notions", "irrelevance", 0.004146181, 0.1577019),
        ("four_notions", "random-set", 0.0202765, 0.1776627),
        ("four_notions", "random-set-irrelevance", 0.003006283, 0.1870234),
        ("evidence", "random-set", 0.27, 1),
        ("two_pboxes_free", "random-set", 3.678924e-15, 0.006699278),
    ],
)
def test_the_examples(example, bounds, name, notion, lower, upper):
    assert bounds(example(name), notion) == near((lower, upper))


@pytest.mark.slow
def test_a_small_disc_far_out_is_found_and_integrated(bounds):
    variables = {"x": Normal(TWO, 1), "z": Normal(0, 1)}
    problem = Problem("(x - 5)**2 + (z - 0.4)**2 - 0.02", variables)
    wanted = [
        stats.ncx2.cdf(0.02, 2, (5 - np.array(means)) ** 2 + 0.16) @ [0.4, 0.6]
        for means in ([0, 0.2], [0.3, 0.5])
    ]
    assert bounds(problem, "strong") == near(wanted)


def test_a_probability_of_1e_minus_100(bounds):
    problem = Problem("30.5 - x - z", {"x": Normal(TWO, 1), "z": Normal(0, 1)})
    wanted = [sf((30.5 - np.array(m)) / 2**0.5) @ [0.4, 0.6] for m in ([0, 0.2], [0.3, 0.5])]
    assert bounds(problem) == near(wanted)


def test_a_trend_that_turns_in_the_far_tail_is_not_trusted(bounds):
    # g falls with z wherever x is above -7, and it fails only below that.
    problem = Problem("1 - z*(x + 7)*0.01 + x/9", {"x": Normal(0, 1), "z": TWO})
    roots = [
        (1 - 0.07 * np.array(z)) / (1 / 9 - 0.01 * np.array(z)) for z in ([0.3, 0.5], [0, 0.2])
    ]
    assert bounds(problem, "strong") == near([sf(root) @ [0.4, 0.6] for root in roots])


@pytest.mark.parametrize("notion", NOTIONS)
def test_a_joint_focal_set_over_a_mean_and_a_deviation(bounds, notion):
    evidence = JointRandomSet(["sd", "mu"], [([(1, 2), (0, 1)], 0.6), ([(0.5, 1), (1, 4)], 0.4)])
    variables = {"x": Normal("mu", "sd"), "z": Interval(0, 0.5)}
    problem = Problem("3 - x - z", variables, random_sets=[evidence], model_variables=["z"])
    wanted = 0.6 * sf(3) + 0.4 * sf(4), 0.6 * sf(0.75) + 0.4 * sf(-3)
    assert bounds(problem, notion) == near(wanted)


@pytest.mark.parametrize("notion", ["strong", "irrelevance"])
def test_an_ellipsoid_among_the_model_variables(bounds, notion):
    ellipse = Ellipsoid(["a", "b"], [0, 0], [1, 2])  # on which a·b runs from -1 to 1
    problem = Problem(
        "2 - x - a*b", {"x": Normal(TWO, 0.5)}, ellipsoids=[ellipse], model_variables=["a", "b"]
    )
    wanted = 0.4 * sf(6) + 0.6 * sf(5.6), 0.4 * sf(1.4) + 0.6 * sf(1)
    assert bounds(problem, notion) == near(wanted)
    sets = problem.replace(limit_state="1.4 - x - a*b", variables={"x": TWO})
    assert bounds(sets, notion) == (0, 0.6)


def test_each_cut_of_a_fuzzy_number_has_its_own_bounds():
    problem = Problem("3 - x - z", {"x": Normal(TWO, 1), "z": Fuzzy(-1, 0, 1)})
    for cut in FailureProbability(problem).solve(levels=3).cuts:
        reach = 1 - cut.alpha
        assert cut.lower.value == near(0.4 * sf(3 + reach) + 0.6 * sf(2.8 + reach))
        assert cut.upper.value == near(0.4 * sf(2.7 - reach) + 0.6 * sf(2.5 - reach))


def test_without_a_random_variable_the_bounds_are_zero_or_one():
    result = FailureProbability(Problem("1 - x**2", {"x": Fuzzy(-2, 0, 0.5)})).solve(levels=5)
    assert [cut.upper.value for cut in result.cuts] == [1, 1, 1, 0, 0]
    assert {cut.lower.value for cut in result.cuts} == {0}


def test_a_correlation_holds_in_each_focal_set(bounds):
    variables = {"x": Normal(TWO, 1), "y": Normal(0, 1)}
    problem = Problem("5 - x - y", variables, correlations={("x", "y"): 0.5})
    assert bounds(problem)[1] == near(0.4 * sf(4.7 / 3**0.5) + 0.6 * sf(4.5 / 3**0.5))


@pytest.mark.slow
def test_irrelevance_with_coupled_choices_and_no_random_model_variable(bounds):
    z = RandomSet([(-1, 0, 0.5), (0, 0.7, 0.5)])
    variables = {"x": Normal(0, 1), "z": z, "w": Interval(-1, 1.5)}
    problem = Problem("3 - abs(x + z*w)", variables, model_variables=["z", "w"])
    # One w can save only one of the two focal sets, and none beyond |x| = 4.5 or 4.05.
    lower = sf(3) + 0.5 * sf(4.5) + 0.5 * sf(4.05)
    assert bounds(problem, "irrelevance", effort=2)[0] == near(lower)


def test_a_free_p_box_takes_its_envelope_on_each_side_of_a_two_sided_limit(bounds):
    problem = Problem("3 - abs(x)", {"x": Normal(Interval(-1, 0.5), 1, pbox="free")})
    assert bounds(problem) == near((sf(4) + sf(3.5), sf(2) + sf(2.5)))


def test_free_p_boxes_whose_supports_move(bounds):
    r = Uniform(Interval(2, 3), Interval(5, 6), pbox="free")
    problem = Problem("r - s", {"r": r, "s": Exponential(Interval(0.3, 0.5), pbox="free")})
    wanted = [
        integrate.quad(lambda x, mean=mean: np.exp(-x / mean) / 3, low, low + 3)[0]
        for low, mean in ((3, 0.3), (2, 0.5))
    ]
    assert bounds(problem) == near(wanted)


def test_the_envelope_of_a_free_p_box_may_lie_inside_the_box_of_its_parameters(bounds):
    problem = Problem("3 - x", {"x": Lognormal(1, Interval(0.5, 8), pbox="free")})
    zeta = np.sqrt(np.log1p(np.linspace(0.5, 8, 20001) ** 2))
    assert bounds(problem)[1] == near(sf(np.log(3) / zeta + zeta / 2).max())


def test_a_black_box_gives_the_same_bounds_and_counts_its_calls(example):
    calls = []
    box = BlackBox(lambda x, z: calls.append(x) or 2.5 - abs(x + z))
    problem = example("four_notions").replace(limit_state=box)
    result = FailureProbability(problem, independence="irrelevance").solve(rng=1)
    assert (result.cut(0).lower.value, result.cut(0).upper.value) == near((0.004146181, 0.1577019))
    assert result.calls == len(calls) < 100_000


@pytest.mark.parametrize("notion", ["strong", "random-set"])
def test_a_spike_between_the_points_of_any_grid_is_found(notion):
    problem = Problem("1 - 2*exp(-((x - 0.31415)/1e-4)**2)", {"x": TWO})
    upper = FailureProbability(problem, independence=notion).solve().cut(0).upper
    assert (upper.value, upper.status) == (0.6, "proved")


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("noise", [Interval(0, 0), Normal(0, 1e-5)], ids=["steps", "integral"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_margin_leads_a_search_to_a_narrow_window_in_any_units(bounds, sign, noise, unit):
    box = BlackBox(lambda x, e: sign * unit * (abs(x - 0.31415) - 1e-3 + e), vectorized=True)
    found = bounds(Problem(box, {"x": TWO, "e": noise}), "strong", effort=2)
    assert found == near((0, 0.6) if sign > 0 else (0.4, 1))


def test_a_focal_set_that_only_touches_the_limit_state_is_plausible(bounds):
    x = RandomSet([(0, 1, 0.25), (1, 2, 0.25), (2, 3, 0.5)])
    assert bounds(Problem("2 - x", {"x": x})) == (0.5, 0.75)
    assert bounds(Problem("x*(x - 4) + 4", {"x": x}), "strong") == (0, 0.75)


def test_three_inputs_with_twenty_focal_sets_each():
    low = np.random.default_rng(0).uniform(-2, 1.5, (3, 20))
    sets = {
        n: RandomSet([(a, a + 0.6, 0.05) for a in row]) for n, row in zip("xyz", low, strict=True)
    }
    cut = FailureProbability(Problem("x**2 + y**2 + z**2 - 2", sets)).solve().cut(0)
    for bound, squares in (
        (cut.lower, np.maximum(low**2, (low + 0.6) ** 2)),
        (cut.upper, np.clip(0, low, low + 0.6) ** 2),
    ):
        assert bound.value == near((sum(np.ix_(*squares)) <= 2).mean(), 1e-9)
        assert bound.status == "proved"
