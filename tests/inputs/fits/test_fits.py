"""Fits and their likelihood regions, against SciPy's fits and closed forms."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, special, stats

import optrel
from optrel import (
    Ellipsoid,
    InputError,
    Lognormal,
    Normal,
    Problem,
    RandomSet,
    ReliabilityIndex,
    SciPyDistribution,
    Weibull,
)
from optrel.inputs.fits import region
from optrel.problem import resolved

DATA = Path(__file__).parents[3] / "examples" / "data"
GLASS = np.loadtxt(DATA / "window_glass.csv", skiprows=1)
CHI2 = stats.chi2(2).ppf
FAMILIES = [
    (Normal.from_data, stats.norm, {}),
    (Lognormal.from_data, stats.lognorm, {"floc": 0}),
    (optrel.Gumbel.from_data, stats.gumbel_r, {}),
    (Weibull.from_data, stats.weibull_min, {"floc": 0}),
    (optrel.Gamma.from_data, stats.gamma, {"floc": 0}),
    (optrel.Exponential.from_data, stats.expon, {"floc": 0}),
    (lambda *a, **k: SciPyDistribution.from_data("logistic", *a, **k), stats.logistic, {}),
    (lambda *a, **k: SciPyDistribution.from_data("fisk", *a, loc=0, **k), stats.fisk, {"floc": 0}),
]


def transform_of(family):
    return resolved(Problem("x", {"x": family})).transform


def stated(space, thetas):
    return [list(space.stated(space.named(theta)).values()) for theta in thetas]


def normal_deviance(x, mean, std):
    return 2 * (stats.norm(x.mean(), x.std()).logpdf(x) - stats.norm(mean, std).logpdf(x)).sum()


def normal_betas(x, threshold, limit):
    """The extremes of (mean − threshold) / std on the rim, along which the mean is explicit."""
    n = len(x)
    ratio = np.geomspace(0.1, 30, 400_001)  # of the variance to its estimate
    room = ratio * (limit / n + 1 - np.log(ratio)) - 1
    std, offset = x.std() * np.sqrt(ratio[room >= 0]), x.std() * np.sqrt(room[room >= 0])
    margin = x.mean() - threshold
    return ((margin - offset) / std).min(), ((margin + offset) / std).max()


@pytest.mark.parametrize("limit", [math.inf, 36])
@pytest.mark.parametrize(("fit", "reference", "held"), FAMILIES)
def test_estimates_are_scipys(fit, reference, held, limit):
    values, censored = np.minimum(GLASS, limit), limit < GLASS
    own = reference(*reference.fit(stats.CensoredData.right_censored(values, censored), **held))
    family = fit(values, censored=censored)
    probabilities = [0.001, 0.5, 0.999]
    low, high = family.quantile_bounds(probabilities, 1)
    assert low == pytest.approx(own.ppf(probabilities), rel=2e-4) and (low == high).all()
    wanted = own.logpdf(values[~censored]).sum() + own.logsf(values[censored]).sum()
    assert family.fit["log_likelihood"] == pytest.approx(wanted, abs=1e-5)


def test_three_parameters_in_units_far_from_one():
    x = stats.genextreme(-0.1, 30, 5).rvs(60, random_state=1)
    c, loc, scale = stats.genextreme.fit(x, -0.1, loc=30, scale=5)
    fit = SciPyDistribution.from_data("genextreme", 1e6 * x).fit
    assert list(fit["estimates"].values()) == pytest.approx([c, 1e6 * loc, 1e6 * scale], rel=1e-3)
    for end in fit["ranges"]["c"]:
        profile = stats.genextreme.fit(x, f0=end, loc=30, scale=8)
        drop = stats.genextreme.nnlf(profile, x) - stats.genextreme.nnlf((c, loc, scale), x)
        assert 2 * drop == pytest.approx(stats.chi2(3).ppf(0.95), abs=1e-3)


def test_the_data_are_of_the_truncated_variable_and_of_one_repetition():
    def loss(p):
        return -stats.truncnorm((18 - p[0]) / p[1], np.inf, *p).logpdf(GLASS).sum()

    wanted = optimize.minimize(loss, [30, 7], method="Nelder-Mead").x
    family = Normal.from_data(GLASS, lower=18, maximum_of=5)
    assert list(family.fit["estimates"].values()) == pytest.approx(wanted, rel=1e-4)
    assert family.options == {"lower": 18, "maximum_of": 5}


@pytest.mark.parametrize(("alpha", "confidence"), [(0, 0.9), (0.05, 0.9), (0.4, 0.6)])
def test_the_box_is_tight(alpha, confidence):
    family = Normal.from_data(GLASS, confidence=0.9)
    space = transform_of(family).space
    (low, high), (least, most) = (own.cut(alpha) for own in family.parameters.values())
    reach = GLASS.std() * math.sqrt(math.expm1(CHI2(confidence) / len(GLASS)))
    assert [low, high] == pytest.approx([GLASS.mean() - reach, GLASS.mean() + reach], rel=1e-8)
    deviances = [normal_deviance(GLASS, GLASS.mean(), std) for std in (least, most)]
    assert deviances == pytest.approx([CHI2(confidence)] * 2, rel=1e-6)
    assert space.is_fuzzy and not space.is_box and space.stated_names == ("x.mean", "x.std")
    assert np.array_equal(*space.box(1))


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.sampled_from([3, 8, 40]), st.floats(0.05, 0.99))
def test_samples_fill_the_region_of_their_level(seed, count, alpha):
    rng = np.random.default_rng(seed)
    x = rng.normal(5, 2, count)
    space = transform_of(Normal.from_data(x)).space
    points = space.sample(alpha, 12, rng)
    deviances = [normal_deviance(x, *point) for point in stated(space, points)]
    assert max(deviances) == pytest.approx(CHI2(1 - alpha), rel=1e-6)
    assert np.array_equal(space.inside(points, alpha), points)


@pytest.mark.parametrize("solver", ["auto", "slsqp", "ipopt", "scip"])
def test_the_search_runs_over_the_region_at_each_level(solver):
    problem = Problem("x - 12", {"x": Lognormal.from_data(GLASS)})
    result = ReliabilityIndex(problem).solve(alpha=[0, 0.5, 1], solver=solver, rng=1)
    logs, threshold = np.log(GLASS), math.log(12)
    wanted = [normal_betas(logs, threshold, CHI2(confidence)) for confidence in (0.95, 0.5)]
    wanted.append([(logs.mean() - threshold) / logs.std()] * 2)
    found = [[cut.lower.value, cut.upper.value] for cut in result.cuts]
    assert np.array(found) == pytest.approx(np.array(wanted), abs=1e-3)


@pytest.mark.parametrize("solver", ["slsqp", "ipopt"])
def test_the_search_runs_over_a_region_with_run_outs(solver):
    """The wanted values are by quadrature along the rim."""
    form = optrel.FailureProbability(optrel.load(DATA / "fatigue.toml"), "form")
    cut = form.solve(alpha=0, solver=solver, rng=1).cut(0)
    assert [cut.lower.value, cut.upper.value] == pytest.approx([1.8e-6, 0.05494], rel=0.005)


def test_each_variable_has_its_own_region():
    family = Normal.from_data(GLASS)
    cut = ReliabilityIndex(Problem("a - b", {"a": family, "b": family})).solve(alpha=0).cut(0)
    for name in "ab":
        at = cut.lower.at[f"{name}.mean"], cut.lower.at[f"{name}.std"]
        assert normal_deviance(GLASS, *at) == pytest.approx(CHI2(0.95), rel=1e-4)


def test_a_uniform_region_is_a_triangle():
    transform = transform_of(family := optrel.Uniform.from_data(GLASS))
    gap = np.ptp(GLASS) * math.expm1(CHI2(0.95) / (2 * len(GLASS)))
    wanted = [[GLASS.min() - gap, GLASS.max()], [GLASS.min(), GLASS.max() + gap]]
    assert np.transpose([*family.fit["ranges"].values()]) == pytest.approx(np.array(wanted))
    assert "about 80%" in transform.fit_warnings[-1]


def test_a_long_record_is_condensed_to_the_stated_accuracy():
    x = stats.weibull_min(3, scale=50).rvs(10_000, random_state=2)
    values, censored = np.minimum(x, 80), x > 80
    space = transform_of(Weibull.from_data(values, censored=censored)).space

    def log_likelihood(mean, cov):
        shape = optimize.brentq(
            lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1 - cov**2, 1, 9
        )
        law = stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))
        return np.where(censored, law.logsf(values), law.logpdf(values)).sum()

    best, *corners = stated(space, [space.center(), *space.corners(0)])
    drops = [2 * (log_likelihood(*best) - log_likelihood(*corner)) for corner in corners]
    assert drops == pytest.approx([CHI2(0.95)] * 4, abs=region.ACCURACY)
    assert len(space.regions["x"].likelihood._exact[0]) <= 256


def test_twice_as_many_tests_are_the_data_twice():
    family, twice = Weibull.from_data(GLASS), Weibull.from_data(np.tile(GLASS, 2))
    more = pickle.loads(pickle.dumps(family.with_more_tests(2)))
    assert more != family
    for key in ("mean", "cov"):
        assert more.parameters[key].cut(0.2) == pytest.approx(twice.parameters[key].cut(0.2))


def test_lists_arrays_and_columns_give_one_fit():
    wanted = Normal.from_data(np.array([3, 4, 6, 9.0]), censored=[0, 0, 0, 1])
    table = pd.DataFrame({"x": [3, 4, 6, 9], "out": [False] * 3 + [True]}, index=[7, 5, 3, 1])
    assert Normal.from_data(table["x"], censored=table["out"]) == wanted
    assert Normal.from_data(["3", 4, "6,0", "> 9"]) == wanted
    assert Normal.from_data([3, 4, 6, 9]) != wanted


def test_the_record_is_plain_data_and_good_data_get_no_warning():
    transform = resolved(optrel.load(DATA / "fatigue.toml")).transform
    record = json.loads(json.dumps(transform.fits))["life"]
    wanted = {"file": "fatigue_tests.csv", "count": 16, "run_outs": 2, "confidence": 0.95}
    assert wanted.items() <= record.items() and transform.fit_warnings == []


@pytest.mark.parametrize(
    ("make", "doubt"),
    [
        (lambda: Normal.from_data([1, 2, 4, 5]), "only 4 values"),
        (lambda: Normal.from_data(np.geomspace(1, 1000, 30)), "reject the normal"),
        (lambda: optrel.Exponential.from_data(GLASS), "reject the exponential"),
        (lambda: RandomSet.from_data(GLASS, 0, 100), "cannot bound a small probability"),
    ],
)
def test_warnings(make, doubt):
    (warning,) = transform_of(make()).fit_warnings
    assert warning.startswith("Variable 'x'") and doubt in warning


def test_rounding_alone_rejects_no_family():
    x = np.round(stats.norm(30, 3).ppf((np.arange(5000) + 0.5) / 5000))
    assert Normal.from_data(x).fit["p_value"] > 0.5


def test_probability_paper_makes_the_fit_straight():
    ax = Weibull.from_data(GLASS).plot_fit(Figure().subplots())
    low, high, fit, data = ax.lines
    assert ax.get_xscale() == "log" and fit.get_ydata() == pytest.approx(np.log(fit.get_xdata()))
    assert (low.get_xdata() < fit.get_xdata()).all() and (fit.get_xdata() < high.get_xdata()).all()
    own = stats.weibull_min(*stats.weibull_min.fit(GLASS, floc=0))
    assert data.get_ydata() == pytest.approx(np.log(own.ppf((np.arange(31) + 0.5) / 31)), abs=1e-3)


@pytest.mark.parametrize("repeats", [1, 3])
def test_an_empirical_band_is_kolmogorov_and_smirnovs(repeats):
    """For ten values at 95%, the tables give d = 0.40925."""
    values = np.array([1, 2, 2, 3, 5, 8, 9, 9, 9, 12])
    low, high, mass = np.transpose(
        RandomSet.from_data(values, 0, 20, maximum_of=repeats).focal_sets
    )
    for x in np.arange(0.5, 20):
        share = np.mean(values <= x)
        band = np.clip([share - 0.40925, share + 0.40925], 0, 1) ** repeats
        assert [mass[high <= x].sum(), mass[low <= x].sum()] == pytest.approx(band, abs=2e-5)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.integers(1, 5))
def test_the_least_ellipsoid_around_a_sheared_cube_is_its_sheared_ball(seed, size):
    rng = np.random.default_rng(seed)
    corners = np.array(np.meshgrid(*[[-1, 1]] * size)).reshape(size, -1).T
    shear = (np.eye(size) + np.triu(rng.normal(size=(size, size)), 1)) * 10.0 ** np.arange(size)
    points = np.vstack([rng.uniform(-0.3, 1, (30, size)), corners]) @ shear + 7
    found = Ellipsoid.from_data(list("abcde"[:size]), points)
    assert shear @ found.matrix @ shear.T == pytest.approx(np.eye(size) / size, abs=1e-6)
    assert np.linalg.norm((points - found.center) @ found.to_unit.T, axis=1).max() <= 1 + 1e-9


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Lognormal.from_data([3, -1, 4]), "entry 2 of the data: -1 cannot be lognormal"),
        (lambda: Normal.from_data(pd.Series([3, None, 4])), "entry 2 of the data is missing"),
        (lambda: Normal.from_data([3, 4, "n/a"]), "entry 3 .*n/a"),
        (lambda: Normal.from_data([3, 3, 3]), "equal"),
        (lambda: Normal.from_data([3, ">4"]), "at least two"),
        (lambda: Normal.from_data([3, 4], censored=[0]), "censored has 1 entries"),
        (lambda: Normal.from_data([3, 4, 5], censored=[0, 2, 0]), "entry 2 of censored"),
        (lambda: Normal.from_data(GLASS, confidence=95), "confidence must lie"),
        (lambda: Normal.from_data(GLASS, lower=20), "entry 1 .*outside"),
        (lambda: Normal.from_data(GLASS, mean=30, std=5), "nothing to fit"),
        (lambda: Normal.from_data(GLASS, std=optrel.Interval(1, 2)), "beside data, std"),
        (lambda: SciPyDistribution.from_data("expon", GLASS), "do not bound.*loc = 0"),
        (lambda: SciPyDistribution.from_data("poisson", GLASS), "discrete"),
        (lambda: RandomSet.from_data(GLASS, 0, 40), "entry 29 .*outside"),
        (lambda: RandomSet.from_data([1, ">2"], 0, 40), "run-out"),
        (lambda: Ellipsoid.from_data(["a", "b"], [(0, 0), (1, 1), (2, 2)]), "one line"),
        (lambda: Normal.from_data(GLASS, pbox="free"), "free p-box"),
        (lambda: Normal(0, 1).plot_fit(), "not fitted"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
