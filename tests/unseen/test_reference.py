"""The references of the generated problems, against closed forms, quadrature and Monte Carlo."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri
from unseen import references
from unseen.bounds import reference_cuts
from unseen.case import Case, Mode, Variable
from unseen.generator import generate
from unseen.integral import evaluate, failure_probability

STORED = references.read()


def case_of(variables, modes, cut_sets=None, **more):
    """A problem whose pivot is the load q, with each mode given by its root."""
    modes = {name: Mode(f"{root} - q", root) for name, root in modes.items()}
    cut_sets = cut_sets or [[name] for name in modes]
    return Case(0, "q", variables=variables, modes=modes, cut_sets=cut_sets, **more)


def normal(mean, std):
    return Variable("normal", {"mean": mean, "std": std})


def frozen(family, given):
    """SciPy's own distribution with these parameters."""
    if family in ("bernoulli", "poisson"):
        return getattr(stats, family)(**given)
    if family == "uniform":
        return stats.uniform(given["low"], given["high"] - given["low"])
    mean = given["mean"]
    std = given["std"] if "std" in given else given["cov"] * mean
    if family == "normal":
        return stats.norm(mean, std)
    if family == "gumbel":
        scale = std / stats.gumbel_r.std()
        return stats.gumbel_r(mean - scale * stats.gumbel_r.mean(), scale)
    law, bracket = {
        "lognormal": (stats.lognorm, (0.01, 2)),
        "weibull": (stats.weibull_min, (1, 200)),
        "gamma": (stats.gamma, (1, 1e4)),
    }[family]
    shape = optimize.brentq(lambda s: law.std(s) / law.mean(s) - std / mean, *bracket)
    return law(shape, scale=mean / law.mean(shape))


def test_a_dip_inside_the_cut_has_the_closed_form_bounds_down_to_1e_25():
    case = case_of(
        {"r": normal("r.mean", 1), "q": normal(5, 1)},
        {"only": "r - 6*exp(-((t - 0.37)/0.03)**2)"},
        quantities={"r.mean": (18, 19, 19.7), "t": (0, 1)},
        inputs=["t"],
    )
    cuts = reference_cuts(case, [0, 1])
    for alpha, least, greatest in (0, 18, 19.7), (1, 19, 19):
        assert cuts[alpha]["lower"].value / ndtr((5 - greatest) / 2**0.5) == pytest.approx(1, 0.01)
        assert cuts[alpha]["upper"].value / ndtr((11 - least) / 2**0.5) == pytest.approx(1, 0.01)
        assert cuts[alpha]["upper"].at == pytest.approx({"r.mean": least, "t": 0.37}, abs=2e-3)


def test_correlated_lognormals_have_their_closed_form():
    variables = {
        "r": Variable("lognormal", {"mean": 100, "cov": 0.3}),
        "q": Variable("lognormal", {"mean": 5, "cov": 0.4}),
    }
    case = case_of(variables, {"only": "r"}, correlations={("r", "q"): 0.5})
    variance = math.log(1.09) + math.log(1.16) - 2 * math.log(1 + 0.5 * 0.3 * 0.4)
    exact = ndtr(-math.log(20 * math.sqrt(1.16 / 1.09)) / math.sqrt(variance))
    assert failure_probability(case, [])[0] / exact == pytest.approx(1, 0.01)


@pytest.mark.parametrize("load", ["normal", "lognormal", "gumbel", "weibull", "gamma"])
@pytest.mark.parametrize("strength", ["lognormal", "weibull", "gamma"])
def test_each_family_agrees_with_quadrature_in_its_tail(strength, load):
    r, q = {"mean": 8, "cov": 0.06}, {"mean": 1, "std": 0.4}
    variables = {
        "r": Variable(strength, r),
        "q": Variable(load, q, {"lower": 0.7, "maximum_of": 50}),
    }
    r, q, x = frozen(strength, r), frozen(load, q), np.linspace(0.7001, 12, 4001)
    exceeded = -np.expm1(50 * np.log1p(-q.sf(x) / q.sf(0.7)))
    exact = integrate.simpson(r.pdf(x) * exceeded, x=x) + r.cdf(0.7)
    value, _ = failure_probability(case_of(variables, {"only": "r"}), [])
    assert value / exact == pytest.approx(1, 0.01)


@pytest.mark.parametrize("is_parallel", [False, True])
def test_systems_agree_with_quadrature(is_parallel):
    variables = {"a": normal(9, 1), "b": normal(12, 1.6), "q": normal(0, 1)}
    case = case_of(variables, {"x": "a", "y": "b"}, [["x", "y"]] if is_parallel else None)
    q = np.linspace(-5, 15, 2001)
    x, y = ndtr(q - 9), ndtr((q - 12) / 1.6)
    exact = integrate.simpson(stats.norm.pdf(q) * (x * y if is_parallel else x + y - x * y), x=q)
    assert failure_probability(case, [])[0] / exact == pytest.approx(1, 0.015)


def test_a_design_point_is_found_where_the_pivot_alone_cannot_fail():
    """The root is negative at the origin and at every start, outside the support of f."""
    variables = {"f": Variable("lognormal", {"mean": 1, "cov": 0.1}), "q": normal(0, 1)}
    mode = Mode("f + 7 - q", "q - 7")
    case = Case(0, "f", -1, variables, modes={"only": mode}, cut_sets=[["only"]])
    exact = frozen("lognormal", variables["f"].parameters).expect(lambda f: 1e15 * ndtr(-7 - f))
    assert 1e15 * failure_probability(case, [])[0] == pytest.approx(exact, 0.01)


def monte_carlo(case, at, count):
    """The share of samples whose margins fail. It uses neither the roots nor our marginals."""
    rng = np.random.default_rng(case.seed)

    def values(name, z):
        variable = case.variables[name]
        given = {key: at.get(value, value) for key, value in variable.parameters.items()}
        law, options = frozen(variable.family, given), variable.options
        low, high = law.cdf([options.get("lower", -np.inf), options.get("upper", np.inf)])
        return law.ppf(low + (high - low) * ndtr(z) ** (1 / options.get("maximum_of", 1)))

    names, matrix = list(case.variables), np.eye(len(case.variables))
    u, v = ndtri(stats.qmc.Sobol(2, rng=rng).random(2**13).T)
    for (a, b), rho in case.correlations.items():

        def excess(r, a=a, b=b, rho=rho):
            sampled = np.corrcoef(values(a, u), values(b, r * u + math.sqrt(1 - r**2) * v))
            return sampled[0, 1] - at.get(rho, rho)

        i, j = names.index(a), names.index(b)
        matrix[i, j] = matrix[j, i] = optimize.brentq(excess, -0.9, 0.9, xtol=1e-4)
    scores = np.linalg.cholesky(matrix) @ rng.standard_normal((len(names), count))
    x = at | case.constants | {name: values(name, z) for name, z in zip(names, scores, strict=True)}
    margins = {name: evaluate(mode.margin, x) for name, mode in case.modes.items()}
    return np.mean(evaluate(case.system, margins) <= 0)


LIKELY = [s for s in range(60) if STORED[s]["cuts"][0]["upper"]["value"] > 0.01]


@pytest.mark.parametrize(
    "seed", [*LIKELY[:4], *(pytest.param(s, marks=pytest.mark.slow) for s in LIKELY[4:])]
)
def test_stored_bounds_agree_with_plain_monte_carlo(seed):
    bound, count = STORED[seed]["cuts"][0]["upper"], 200_000
    p = bound["value"]
    error = math.hypot(math.sqrt(p * (1 - p) / count), p * bound["error"])
    assert monte_carlo(generate(seed), bound["at"], count) == pytest.approx(p, abs=4 * error)


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 60), marks=pytest.mark.slow)])
def test_the_stored_references_are_of_todays_problems(seeds):
    assert [generate(seed).digest() for seed in seeds] == [STORED[s]["digest"] for s in seeds]


def test_the_stored_cuts_are_nested():
    for record in STORED.values():
        cuts = record["cuts"]
        rising = [cut["lower"] for cut in cuts] + [cut["upper"] for cut in reversed(cuts)]
        for a, b in itertools.pairwise(rising):
            slack = 0.01 + 3 * math.hypot(a["error"], b["error"])
            assert a["value"] <= b["value"] * (1 + slack), record["seed"]


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "later.json").write_text('{"format": 2}')
    with pytest.raises(SystemExit, match="format 2"):
        references.read(tmp_path / "later.json")
