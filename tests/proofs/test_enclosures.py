"""The parts of a proof, against ball arithmetic and quadrature."""

import math

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import optrel
from optrel.inputs.distributions import quantile_ranges
from optrel.inputs.fits.polygon import Polygon
from optrel.proofs import correlation
from optrel.proofs.half_space import bounded, log_mass
from optrel.proofs.tables import Table

SCORES = np.array([-30, -8, -3, -0.4, 0, 0.3, 2, 5, 12, 30.0])
DRAWN = (Phase.explicit, Phase.generate)  # shrinking would take minutes


@pytest.fixture(autouse=True)
def precise():
    with ctx.workprec(256), np.errstate(all="ignore"):
        yield


def phi(z):
    return (-arb(z) / arb(2).sqrt()).erfc() / 2


def weibull_inverse_shape(cov):
    low, high = arb(0), arb(8)
    with ctx.workprec(120):
        for _ in range(70):
            t = ((low + high) / 2).mid()
            is_low = (1 + 2 * t).lgamma() - 2 * (1 + t).lgamma() < (arb(cov) ** 2).log1p()
            low, high = (t, high) if is_low else (low, t)
    return low


def cdf(name, x, mean, cov):
    """F(x) in balls."""
    if x <= 0 and name not in ("Normal", "Gumbel"):
        return arb(0)
    if math.isinf(x):
        return arb(int(x > 0))
    x, mean, cov = arb(x), arb(mean), arb(cov)
    if name == "Normal":
        return phi((x - mean) / (cov * mean))
    if name == "Lognormal":
        zeta = (cov**2).log1p().sqrt()
        return phi((x / mean).log() / zeta + zeta / 2)
    if name == "Gumbel":
        reduced = (x - mean) / (cov * mean) * arb.pi() / arb(6).sqrt() + arb.const_euler()
        return (-(-reduced).exp()).exp()
    if name == "Weibull":
        t = weibull_inverse_shape(cov)
        return -(-((x * (1 + t).gamma() / mean) ** (1 / t))).expm1()
    return (x / mean / cov**2).gamma_lower(1 / cov**2, regularized=1)


@pytest.mark.parametrize("name", ["Normal", "Lognormal", "Gumbel", "Weibull", "Gamma"])
@pytest.mark.parametrize("options", [{}, {"maximum_of": 50}, {"lower": 8, "upper": 30}])
@settings(max_examples=4, derandomize=True, deadline=None, phases=DRAWN)
@given(st.floats(-1.7, 0.5), st.sampled_from([1, 1.05, 1.6]), st.sampled_from(["cov", "std"]))
def test_quantiles_lie_within_their_bounds(name, options, power, width, key):
    spread = 10**power * (10 if key == "std" else 1)
    ranges = {"mean": (10, 10 * width**0.5), key: (spread, spread * width)}
    family = getattr(optrel, name)(10, **{key: spread}, **options)
    low, high = quantile_ranges.over_box(family, SCORES, ranges)
    slack = quantile_ranges.ACCURACY * (np.abs([low, high]) + 10 * (not family.positive)) + 1e-300
    ends = options.get("lower", -math.inf), options.get("upper", math.inf)
    for a, b in [(0, 0), (0, 1), (1, 0), (1, 1), (0.4, 0.7)]:
        mean, own = (np.interp(t, (0, 1), r) for t, r in zip((a, b), ranges.values(), strict=True))
        cov = own / mean if key == "std" else own
        first, last = (cdf(name, end, mean, cov) for end in ends)
        for z, *both in zip(SCORES, low - slack[0], high + slack[1], strict=True):
            below, above = (
                ((cdf(name, float(np.clip(x, *ends)), mean, cov) - first) / (last - first))
                ** options.get("maximum_of", 1)
                for x in both
            )
            assert not below > phi(z) and not above < phi(z), (z, mean, cov)
    assert np.isfinite([low[2:-2], high[2:-2]]).all()


@pytest.mark.parametrize("name", ["Weibull", "Gamma"])
@pytest.mark.parametrize("cov", [1e-3, 10])
def test_the_special_functions_hold_at_the_ends_of_their_range(name, cov):
    z = np.array([-8, -2, 0, 2, 8.0])
    family = getattr(optrel, name)(1, cov=cov)
    low, high = quantile_ranges.over_box(family, z, {"mean": (1, 1), "cov": (cov, cov)})
    for score, a, b in zip(z, low * (1 - 1e-9), high * (1 + 1e-9) + 1e-300, strict=True):
        assert not cdf(name, a, 1, cov) > phi(score) and not cdf(name, b, 1, cov) < phi(score)


@settings(max_examples=60, derandomize=True, deadline=None, phases=DRAWN)
@given(st.floats(-37, 37), st.floats(-9, 1.5))
def test_the_mass_of_an_interval_is_rounded_up(low, power):
    high = low + 10**power
    true = (phi(-low) - phi(-high) if low > 0 else phi(high) - phi(low)).log()
    found = float(log_mass(np.array(low), np.array(high)))
    assert true < found < true + 1e-3


@settings(max_examples=25, derandomize=True, deadline=None, phases=DRAWN)
@given(st.integers(0, 10**6))
def test_a_cut_box_is_bounded_and_not_by_much(seed):
    rng = np.random.default_rng(seed)
    low = rng.uniform(-9, 6, 2)
    high, a = low + 10 ** rng.uniform(-4, 1.2, 2), rng.standard_normal(2)
    a /= np.linalg.norm(a)
    c = a @ rng.uniform(low, high)

    def inner(x):
        edge = np.clip((c - a[0] * x) / a[1], low[1], high[1])
        left, right = (low[1], edge) if a[1] > 0 else (edge, high[1])
        return stats.norm.pdf(x) * float(phi(right) - phi(left))

    kinks = np.clip((c - a[1] * np.array([low[1], high[1]])) / a[0], low[0], high[0])
    true = integrate.quad(inner, low[0], high[0], points=kinks, epsabs=0, epsrel=1e-8)[0]
    found = math.exp(bounded(a[None], np.array([c]), low[None], high[None]).log[0])
    assert true <= found <= 3 * true


@settings(max_examples=15, derandomize=True, deadline=None, phases=DRAWN)
@given(st.integers(0, 10**6))
def test_a_line_stays_on_its_side_of_any_rising_table(seed):
    rng = np.random.default_rng(seed)
    line = np.cumsum(rng.random(1025) ** rng.choice([1, 60]) * np.geomspace(1, 1e4, 1025))
    table, z = Table(np.array([line, line + 5]), 8.0), np.sort(rng.uniform(-8, 8, (3, 200)), axis=0)
    z[2] = z[1] + (z[2] - z[1]) * 10 ** rng.uniform(-5, 0, 200)
    ends = (z[[0, 1, 1]], z[[2, 1, 1]])
    points = z[0] + np.linspace(0, 1, 400)[:, None] * (z[2] - z[0])
    values = np.interp(points, np.linspace(-8, 8, 1025), line)
    known = table.ranges(ends, np.zeros(200), 0)
    assert (known[0][0] <= values).all() and (values + 5 <= known[1][0]).all()
    for side, own in ((1, values), (-1, values + 5)):
        offset, slope, _ = table.line(ends, np.full(200, side), known)
        assert (side * (own - offset - slope * points) >= 0).all()


@pytest.mark.parametrize("rho", [-0.5, 0.2, 0.8])
def test_the_correlation_of_scores_is_enclosed(rho):
    """Lognormal pairs have a closed form, and so have uniform ones (Pearson, 1907)."""
    z = correlation.scores(2048)

    def series(family, **ranges):
        return correlation.Series.of(quantile_ranges.shapes(family, z, ranges))

    first = series(optrel.Lognormal(1, cov=1), mean=(1, 2), cov=(0.2, 0.3))
    second = series(optrel.Lognormal(1, cov=1), mean=(1, 1), cov=(0.5, 0.5))
    low, high = correlation.enclosure(first, second, rho, rho)
    covs = np.linspace(0.2, 0.3, 9)
    true = np.log1p(rho * covs * 0.5) / np.sqrt(np.log1p(covs**2) * math.log(1.25))
    assert low <= true.min() and true.max() <= high and high - low < np.ptp(true) + 0.06 * abs(rho)
    flat = series(optrel.Uniform(0, 1), low=(0, 0), high=(1, 5))
    low, high = correlation.enclosure(flat, flat, rho, rho)
    assert low <= 2 * math.sin(math.pi * rho / 6) <= high < low + 0.02


@pytest.mark.parametrize("family", [optrel.Normal, optrel.Gumbel, optrel.Lognormal, optrel.Weibull])
def test_the_polygon_holds_the_region_closely(family):
    fitted = family.from_data([3, 5, "<2", (6, 8), ">9"], counts=[1, 2, 1, 1, 30])
    region = fitted.parameters["mean"].region
    polygon, z = Polygon(region, 0.0), np.array([-4, -1, 0.5])
    points = polygon.parameters(*region.box(0.0))
    low, high = quantile_ranges.at_points(fitted.in_coordinates(region), z, points)
    least, most = fitted.quantile_bounds(special.ndtr(z))
    assert polygon.is_closed and (low <= least).all() and (most <= high).all()
    scaled = np.log if family.positive else np.asarray
    assert (scaled(high) - scaled(low) < 1.02 * (scaled(most) - scaled(least))).all()
