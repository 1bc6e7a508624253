"""Truncation, maxima, discrete families, imprecise correlations and envelopes."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, special, stats

import optrel
from optrel import (
    Fuzzy,
    InputError,
    Interval,
    Lognormal,
    Normal,
    Problem,
    RandomSet,
    ReliabilityIndex,
    SciPyDistribution,
)
from optrel.problem import resolved

NOTHING = np.zeros(0)
SCORES = np.array([-7, -3, -0.5, 0, 1, 4, 7.0])


def transform_of(*families, **keywords):
    variables = dict(zip("abcdefgh", families, strict=False))
    return resolved(Problem("a", variables, **keywords)).transform


@pytest.mark.parametrize(("lower", "upper"), [(0, None), (None, 31), (25, 40), (70, 200)])
def test_a_truncated_normal_is_scipys(lower, upper):
    a, b = -math.inf if lower is None else lower, math.inf if upper is None else upper
    reference, z = stats.truncnorm((a - 30) / 7.5, (b - 30) / 7.5, 30, 7.5), SCORES[1:-1, None]
    transform = transform_of(Normal(30, 7.5, lower=lower, upper=upper))
    x = reference.ppf(special.ndtr(z))
    assert transform.to_x(z, NOTHING) == pytest.approx(x, rel=1e-9)
    assert transform.to_u(x, NOTHING) == pytest.approx(z, abs=1e-7)
    assert transform.log_density(x, NOTHING) == pytest.approx(reference.logpdf(x[:, 0]))
    assert (transform.log_density(np.array([[a - 1], [b + 1]]), NOTHING) == -np.inf).all()


def test_a_variable_truncated_at_zero_stays_above_it():
    transform, z = transform_of(Normal(30, 7.5, lower=0)), np.array([[-9.0], [-20]])
    x = special.ndtr(z) * special.ndtr(4) / stats.norm(30, 7.5).pdf(0)
    assert transform.to_x(z, NOTHING) == pytest.approx(x, rel=1e-6, abs=0)
    assert transform.to_u(x, NOTHING) == pytest.approx(z)


def test_the_largest_of_gumbel_variables_is_a_shifted_one():
    z = np.array([[-30], [-8], [0], [3], [9], [13], [35.0]])
    largest = transform_of(optrel.Gumbel(30, 6, maximum_of=50))
    shifted = transform_of(optrel.Gumbel(30 + 6 * math.sqrt(6) / math.pi * math.log(50), 6))
    x = shifted.to_x(z, NOTHING)
    assert largest.to_x(z, NOTHING) == pytest.approx(x, rel=1e-10)
    assert largest.to_u(x, NOTHING) == pytest.approx(z, abs=1e-8)
    assert largest.log_density(x, NOTHING) == pytest.approx(shifted.log_density(x, NOTHING))


MAKERS = [
    *(lambda f=f, **o: f(10, 3, **o) for f in (Normal, Lognormal, optrel.Gumbel, optrel.Weibull)),
    lambda **o: optrel.Gamma(10, 3, **o),
    lambda **o: optrel.Exponential(10, **o),
    lambda **o: optrel.Uniform(5, 15, **o),
    lambda **o: SciPyDistribution("logistic", loc=10, scale=2, **o),
]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sampled_from(MAKERS), st.floats(0, 9), st.floats(11, 25), st.sampled_from([1, 2, 50]))
def test_the_density_integrates_to_the_probability_of_the_scores(maker, lower, upper, count):
    transform = transform_of(maker(lower=lower, upper=upper, maximum_of=count))
    z = np.array([[-2.0], [1.5]])
    ends = transform.to_x(z, NOTHING)
    x = np.linspace(*ends, 801)
    mass = integrate.simpson(np.exp(transform.log_density(x, NOTHING)), x=x[:, 0])
    assert mass == pytest.approx(special.ndtr(1.5) - special.ndtr(-2), rel=1e-6)
    assert transform.to_u(ends, NOTHING) == pytest.approx(z, abs=1e-7)


def test_the_ends_stay_put_while_the_parameters_move():
    problem = Problem("x - 2", {"x": Normal(Interval(-1, 9), Interval(3, 4), lower=0)})
    cut = ReliabilityIndex(problem).solve().cut(0)
    betas = [-special.ndtri(stats.truncnorm(-m / 3, np.inf, m, 3).cdf(2)) for m in (-1, 9)]
    assert [cut.lower.value, cut.upper.value] == pytest.approx(betas, abs=1e-5)


def test_a_frozen_truncnorm_may_have_an_infinite_end():
    problem = Problem("x", {"x": stats.truncnorm(-6, np.inf, 30, 5)})
    assert problem.variables["x"] == Normal(30, 5, lower=0)


def test_options_survive_a_copy_and_a_pickle():
    family = Lognormal(5, cov=0.2, upper=9, maximum_of=3, characteristic=0.98, pbox="free")
    family.quantile(0.0, family.parameters)
    assert pickle.loads(pickle.dumps(family.replace(mean=6))) == Lognormal(
        6, cov=0.2, **family.options
    )
    assert len(family.options) == 4


@pytest.mark.parametrize("options", [{"lower": 9}, {"maximum_of": 20}])
def test_pearsons_coefficient_is_that_of_the_changed_variables(options):
    families = Normal(10, 3, **options), Lognormal(5, cov=0.5)
    transform = transform_of(*families, correlations={("a", "b"): Interval(-0.6, 0.7)})
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    u = np.stack(np.meshgrid(z, z), axis=-1).reshape(-1, 2)
    for rho in (-0.6, 0.0, 0.7):
        x = transform.to_x(u, np.array([rho]))
        c = np.cov(x.T, aweights=np.outer(weights, weights).ravel())
        assert c[0, 1] / math.sqrt(c[0, 0] * c[1, 1]) == pytest.approx(rho, abs=1e-5)


def test_a_fuzzy_correlation_is_part_of_theta():
    variables = {"r": Normal(10, 1), "s": Normal(4, 2)}
    problem = Problem("r - s", variables, correlations={("r", "s"): Fuzzy(-0.5, 0, 0.5)})
    assert problem.replace(title="again").imprecise == ("rho(r,s)",)
    cut = ReliabilityIndex(problem).solve(alpha=0).cut(0)
    assert [cut.lower.value, cut.upper.value] == pytest.approx([6 / 7**0.5, 6 / 3**0.5])
    transform, theta = resolved(problem).transform, np.array([0.5])
    assert transform.shaped_by("rho(r,s)") == ["r", "s"]
    x = np.array([[9.0, 7.0]])
    joint = stats.multivariate_normal([10, 4], [[1, 1], [1, 4]])
    assert transform.log_density(x, theta) == pytest.approx(joint.logpdf(x))
    assert transform.to_u(x, theta)[0] == pytest.approx([-1, (1.5 + 0.5) / 0.75**0.5])


@pytest.mark.parametrize(("count", "reach"), [(3, 0.51), (7, 0.17)])
def test_a_matrix_that_is_indefinite_in_one_corner_is_refused(count, reach):
    """With all coefficients at −ρ, the least eigenvalue is 1 − (n − 1) ρ."""
    names = "abcdefgh"[:count]
    pairs = [(a, b) for a in names for b in names if a < b]
    families = [Normal(0, 1)] * count
    transform_of(*families, correlations=dict.fromkeys(pairs, Interval(0.02 - reach, 0)))
    with pytest.raises(InputError, match=r"not positive definite where rho\(a,b\) = -0"):
        transform_of(*families, correlations=dict.fromkeys(pairs, Interval(-reach, 0)))


def test_a_count_is_a_step_function_of_the_score_far_into_the_tail():
    transform = transform_of(SciPyDistribution("poisson", mu=Interval(2, 4)))
    assert transform.discrete == ("a",)
    k, theta = np.array([[0.0], [3], [12], [40], [100]]), np.array([3.0])
    edges = -special.ndtri(special.gammainc(k + 1, 3))
    assert (transform.to_x(edges - 1e-6, theta) == k).all()
    assert (transform.to_x(edges + 1e-6, theta) == k + 1).all()
    assert (transform.to_x(transform.to_u(k, theta), theta) == k).all()
    assert transform.log_density(k, theta) == pytest.approx(stats.poisson(3).logpmf(k[:, 0]))


def test_a_heavy_discrete_tail_is_summed_from_the_masses():
    """Zipf's law has the tail ζ(a, k + 1) / ζ(a)."""
    k = np.array([[5], [1000], [1e6], [1e9]])
    z = -special.ndtri(special.zeta(3, k + 1) / special.zeta(3))
    x = transform_of(SciPyDistribution("zipf", a=3)).to_x(z - 1e-7, NOTHING)
    assert x == pytest.approx(k, rel=3e-4) and (x[:2] == k[:2]).all()


def test_a_truncated_count_keeps_both_ends_and_has_a_maximum():
    transform = transform_of(SciPyDistribution("poisson", mu=3, lower=1, upper=5.5, maximum_of=2))
    k = np.arange(1.0, 6)[:, None]
    below = np.cumsum(stats.poisson(3).pmf(k))
    below = (below / below[-1]) ** 2
    assert np.exp(transform.log_density(k, NOTHING)) == pytest.approx(np.diff(below, prepend=0))
    assert (transform.log_density(np.array([[0], [1.5], [6]]), NOTHING) == -np.inf).all()
    z = np.r_[-30, special.ndtri(below[:-1]) + 1e-6, 30][:, None]
    assert transform.to_x(z, NOTHING)[:, 0].tolist() == [1, 2, 3, 4, 5, 5]


def test_a_load_that_may_never_be_present():
    transform = transform_of(SciPyDistribution("bernoulli", p=Interval(0, 1)))
    x = transform.to_x(np.array([[[-30.0]], [[2.0]], [[2.1]]]), np.array([[0], [0.02], [1]]))
    assert x[..., 0].tolist() == [[0, 0, 1], [0, 0, 1], [0, 1, 1]]


def test_characteristic_values_are_those_of_the_final_variable():
    load = optrel.Exponential(Interval(1, 2), maximum_of=10, characteristic=0.98)
    transform = transform_of(Normal(30, 5, characteristic=0.05), load, Normal(0, 1))
    wanted = {"a": 30 - 5 * 1.6448536, "b": -2 * math.log(1 - 0.98**0.1)}
    assert transform.characteristic_values(np.array([2.0])) == pytest.approx(wanted)


def test_advice_names_only_a_variable_that_is_mostly_positive():
    transform = transform_of(Normal(30, 7.5), Normal(0, 1))
    advice = transform.truncation_advice(np.array([-2.0, -3.0]))
    assert "'a' went negative (-2)" in advice and "lower" in advice and "'b'" not in advice
    assert transform.truncation_advice(np.array([2.0, -3.0])) == ""


def test_an_envelope_may_lie_inside_the_cut():
    """The 95% quantile of a lognormal variable of mean 1 is greatest at ζ = 1.645."""
    low, high = Lognormal(1, cov=Interval(1, 9)).quantile_bounds(0.95)
    assert high == pytest.approx(math.exp(special.ndtri(0.95) ** 2 / 2), rel=1e-6)
    zeta = math.sqrt(math.log(2))
    assert low == pytest.approx(math.exp(zeta * special.ndtri(0.95) - zeta**2 / 2))


def test_envelopes_at_a_level_with_a_shared_parameter_and_their_plot():
    family, shared = Normal("m", Interval(1, 2)), {"m": Fuzzy(-2, 0, 2)}
    low, high = family.cdf_bounds([-3, 3], 0.5, shared)
    assert low == pytest.approx(special.ndtr([-4, 1])) and high == pytest.approx(1 - low[::-1])
    left, right = family.plot(0.5, Figure().subplots(), shared).lines
    assert np.interp(0.5, left.get_ydata(), left.get_xdata()) == pytest.approx(-1)
    assert np.interp(0.5, right.get_ydata(), right.get_xdata()) == pytest.approx(1)
    assert Normal(0, 1).cdf_bounds(0) == (0.5, 0.5)


def correlated(first, rho):
    return transform_of(first, Normal(0, 1), correlations={("a", "b"): rho})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Normal(0, 1, lower=2, upper=1), "lower must lie below upper"),
        (lambda: Normal(0, 1, lower=Interval(0, 1)), "lower must be a number"),
        (lambda: Normal(0, 1, maximum_of=0), "maximum_of must be above zero"),
        (lambda: Normal(0, 1, characteristic=5), "characteristic must lie strictly between"),
        (lambda: transform_of(Lognormal(1, 1, upper=0)), "'a'.*leaves no mass"),
        (lambda: transform_of(optrel.Uniform(0, Interval(1, 3), lower=2)), "no mass.*high = 1"),
        (lambda: transform_of(SciPyDistribution("poisson", mu=1, lower=0.2, upper=0.8)), "no mass"),
        (lambda: transform_of(SciPyDistribution("binom", n=Interval(2, 4), p=0.5)), "n must be"),
        (lambda: transform_of(SciPyDistribution("bernoulli", p=Interval(0, 2))), "p = 2"),
        (lambda: SciPyDistribution("poisson", mu=1, pbox="free"), "free p-box"),
        (lambda: correlated(stats.poisson(2), 0.3), "'a' is discrete"),
        (lambda: correlated(Normal(0, 1), Interval(0, 1)), "strictly between"),
        (lambda: correlated(Normal(0, 1), RandomSet([(0, 0.5, 1)])), "no random set"),
        (lambda: correlated(Lognormal(1, 3), Interval(0, 0.9)), "correlation of 0 to 0.9"),
        (lambda: Normal("m", 1).cdf_bounds(0), "shared parameter 'm'"),
        (lambda: Normal(0, Interval(-1, 1)).cdf_bounds(0), "std must stay above zero"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
