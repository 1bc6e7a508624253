"""Censored and counted data, and open regions, against SciPy's fits and closed forms."""

import json
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, stats

import optrel
from optrel import (
    Exponential,
    FailureProbability,
    InputError,
    Interval,
    Lognormal,
    Normal,
    Problem,
    ReliabilityIndex,
    SciPyDistribution,
    Weibull,
)

LIMIT = stats.chi2(2).ppf(0.95)
FEW = np.array([21, 22.5, 20.3, 26, 31, 20.9])
EARLY = {"values": [3, 40, 210, 800, ">1000"], "counts": [1, 1, 1, 1, 96]}


def profile_ends(deviance, best, step):
    """The two roots of a profile deviance, on either side of its minimum."""
    return [optimize.brentq(lambda t: deviance(t) - LIMIT, best, best + way) for way in step]


@pytest.mark.parametrize(
    ("family", "law"), [(Lognormal, stats.lognorm), (Weibull, stats.weibull_min)]
)
def test_every_kind_of_row_counts_as_in_scipy(family, law):
    data = stats.CensoredData(
        [3, 5, 5, 8], left=[2, 2, 2], right=[9] * 4, interval=[[4, 6], [4, 6], [6, 9]]
    )
    wanted = law(*law.fit(data, floc=0))
    rows = [3, 5, 8, "<2", ">9", (4, 6), (6, 9), 77]
    fitted = family.from_data(rows, counts=[1, 2, 1, 3, 4, 2, 1, 0])
    quantiles, _ = fitted.quantile_bounds([0.01, 0.9], 1)
    assert quantiles == pytest.approx(wanted.ppf([0.01, 0.9]), rel=1e-3)
    counted = {"count": 14, "run_outs": 4, "below_limit": 3, "between_limits": 3, "greatest": 9}
    assert counted.items() <= fitted.fit.items()
    labels = {line.get_label() for line in fitted.plot_fit(Figure().subplots()).lines}
    assert {"data", "run-outs", "below a limit", "between limits"} <= labels


def test_counts_are_the_rows_written_out():
    counted = Lognormal.from_data(**EARLY)
    written = Lognormal.from_data(np.repeat(EARLY["values"], EARLY["counts"]).tolist())
    for ends in zip(counted.cdf_bounds([10, 1e5]), written.cdf_bounds([10, 1e5]), strict=True):
        assert ends[0] == pytest.approx(ends[1], rel=1e-5)


def test_a_long_bent_region_is_searched_to_its_ends():
    """F(x) is Φ(z), and the ends of z come from its profile over σ."""
    logs, threshold = np.log([3, 40, 210, 800]), math.log(1e5)

    def loss(z, log_sigma):
        law = stats.norm(threshold - z * math.exp(log_sigma), math.exp(log_sigma))
        return -2 * (law.logpdf(logs).sum() + 96 * law.logsf(math.log(1000)))

    best = optimize.minimize(lambda p: loss(*p), [-1, 2], method="Nelder-Mead")

    def deviance(z):
        return optimize.minimize_scalar(lambda s: loss(z, s), bounds=(0, 5)).fun - best.fun

    wanted = stats.norm.cdf(profile_ends(deviance, best.x[0], (-2, 3)))
    result = FailureProbability(Problem("life - 1e5", {"life": Lognormal.from_data(**EARLY)}))
    cut = result.solve(alpha=0, rng=1).cut(0)
    assert [cut.lower.value, cut.upper.value] == pytest.approx(wanted, rel=0.05)
    assert set(cut.upper.at) == {"life.mean", "life.cov"} and cut.upper.status == "converged"


def test_a_range_that_overflows_is_infinite_and_is_stored():
    life = Lognormal.from_data([1, 900, ">1000"], counts=[1, 1, 10**6])
    assert life.fit["ranges"]["mean"][1] == math.inf
    result = ReliabilityIndex(Problem("life - 1000", {"life": life})).solve(alpha=1, rng=1)
    assert result.cut(1).lower.value == pytest.approx(stats.norm.isf(2e-6), abs=0.01)
    again = optrel.Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert "1,000,002 values from 1 to 1000; of these, 1,000,000 run-outs" in str(again)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.floats(-8, 8), st.sampled_from([Normal, Weibull, optrel.Gamma]))
def test_a_fit_does_not_depend_on_the_unit(power, family):
    def bounds(unit):
        rows = [3 * unit, 5 * unit, 8 * unit, (9 * unit, None)]
        return np.array(family.from_data(rows, counts=[1, 2, 1, 30]).cdf_bounds(2 * unit))

    assert bounds(10**power) == pytest.approx(bounds(1.0), rel=1e-3)


@pytest.mark.parametrize("family", [Normal, optrel.Gumbel])
def test_a_truncated_family_takes_in_its_exponential_limit(family):
    """The heaviest tail in the region is that of the exponential law on its rim."""
    fitted = family.from_data(FEW, lower=20)

    def deviance(scale):
        return 2 * (fitted.fit["log_likelihood"] - stats.expon(20, scale).logpdf(FEW).sum())

    (scale,) = profile_ends(deviance, FEW.mean() - 20, [50])
    assert fitted.quantile_bounds(0.999)[1] == pytest.approx(20 + scale * math.log(1000), rel=2e-3)
    assert fitted.fit["ranges"]["mean"][0] == -math.inf


def test_students_region_runs_from_heavy_tails_to_the_normal_law():
    x = stats.norm(30, 5).ppf((np.arange(25) + 0.5) / 25)
    low, high = SciPyDistribution.from_data("t", x).fit["ranges"]["df"]
    drop = stats.t.nnlf(stats.t.fit(x, f0=low), x) - stats.norm.nnlf(stats.norm.fit(x), x)
    assert high == math.inf and 2 * drop == pytest.approx(stats.chi2(3).ppf(0.95), abs=0.02)


@pytest.mark.parametrize("confidence", [0.6, 0.95])
def test_without_failures_the_region_is_the_success_run_formula(confidence):
    life = SciPyDistribution.from_data(
        "weibull_min", [">1000", ">500"], counts=[8, 4], c=2, loc=0, confidence=confidence
    )
    result = FailureProbability(Problem("life - 300", {"life": life}), "form").solve(alpha=[0, 1])
    wanted = 1 - (1 - confidence) ** (300**2 / (8 * 1000**2 + 4 * 500**2))
    for cut in result.cuts:
        assert cut.upper.value == pytest.approx(wanted, rel=1e-4) and cut.lower.value < 1e-30
    assert life.fit["estimates"] == {"scale": math.inf} and "Nothing failed" in result.warnings[0]


def test_one_failure_fits_one_parameter():
    low, high = Exponential.from_data([40, ">100"], counts=[1, 9]).fit["ranges"]["mean"]
    for mean in (low, high):
        deviance = 2 * (940 / mean - 1 - math.log(940 / mean))
        assert deviance == pytest.approx(stats.chi2(1).ppf(0.95), rel=1e-6)


def test_a_maximum_of_any_positive_number():
    low, _ = Normal(0, 1, maximum_of=0.25).cdf_bounds(-1)
    assert low == pytest.approx(stats.norm.cdf(-1) ** 0.25)


def test_flags_are_matched_by_index_and_a_misleading_heading_is_named():
    table = pd.DataFrame({"hours": [3, 4, 6, 9], "event": [1, 1, 1, 0]})
    wanted = Normal.from_data([3, 4, 6, ">9"])
    assert Normal.from_data(table["hours"], failed=table["event"][::-1]) == wanted
    assert Normal.from_data(table, column="hours", failed="event") == wanted
    table["event"] = 1 - table["event"]
    x = Normal.from_data(table["hours"], censored=table["event"])
    assert (
        "give it as `failed`" in ReliabilityIndex(Problem("x", {"x": x})).solve(alpha=1).warnings[0]
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Weibull.from_data([">3", ">4"]), "all the parameters but one"),
        (lambda: Normal.from_data([(1, 3), (2, 4)]), "may be equal"),
        (lambda: Normal.from_data([(3, 1), 4, 5]), "lower limit above"),
        (lambda: Normal.from_data([1, 2, 4], counts=[1, 0.5, 1]), "entry 2 of counts"),
        (lambda: Normal.from_data([1, 2, 4], censored=[0] * 3, failed=[1] * 3), "not both"),
        (lambda: Lognormal.from_data([1, 2, "<0"]), "cannot be lognormal"),
        (lambda: Normal.from_data([">9"] * 9, mean=5), "make these data unlikely|do not bound"),
        (
            lambda: Problem("x", {"x": Normal.from_data(FEW, lower=20)}).set(**{"x.std": 3}),
            "leave 'x.mean' unbounded",
        ),
    ],
)
def test_refusals_name_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


class TestTheUsersParameters:
    """A fit is searched in coordinates, which no answer may show."""

    x = stats.norm(30, 4).ppf((np.arange(12) + 0.5) / 12)
    problem = Problem("x - k", {"x": Normal.from_data(x), "k": Interval(9, 10)})

    def deviance(self, at):
        law = stats.norm(at["x.mean"], at["x.std"])
        return 2 * (stats.norm(30, self.x.std()).logpdf(self.x) - law.logpdf(self.x)).sum()

    @pytest.mark.parametrize("edit", ["constraint", "bound", "fix"])
    def test_an_edit_of_the_model_holds(self, edit):
        program = ReliabilityIndex(self.problem).program(0, "lower")
        std = program.model.theta["x.std"]
        assert set(program.model.theta) == set(self.problem.imprecise) == {"x.mean", "x.std", "k"}
        assert std.bounds == pytest.approx(self.problem.variables["x"].parameters["std"].cut(0))
        if edit == "constraint":
            program.model.cap = pyo.Constraint(expr=std <= 4)
        else:
            std.setub(4) if edit == "bound" else std.fix(4)
        bound = program.solve()
        assert (bound.at["x.std"], std.value) == pytest.approx((4, 4), rel=1e-4)
        assert self.deviance(bound.at) == pytest.approx(LIMIT, rel=1e-4)
        assert bound.value == pytest.approx(
            (program.model.theta["x.mean"].value - 10) / 4, rel=1e-4
        )

    @pytest.mark.parametrize("method", ["form", "importance"])
    def test_a_sensitivity_is_in_the_users_parameter(self, method):
        upper = optrel.Sensitivity(self.problem, "x.std", method).solve(alpha=1, rng=1).cut(1).upper
        beta = 20 / self.x.std()
        assert upper.value == pytest.approx(stats.norm.pdf(beta) * beta / self.x.std(), rel=0.1)

    def test_a_surrogate_is_called_with_them(self):
        surrogate = FailureProbability(self.problem, "intervening").surrogate(rng=1)
        beta = 20.5 / self.x.std()
        assert surrogate.about == pytest.approx({"x.mean": 30, "x.std": self.x.std(), "k": 9.5})
        slope = -stats.norm.pdf(beta) / self.x.std()
        assert surrogate.gradient["x.mean"] == pytest.approx(slope, rel=0.1)
        wanted = stats.norm.cdf(-20.5 / 5)
        assert surrogate({"x.std": 5}) == pytest.approx(wanted, rel=0.2)

    @pytest.mark.parametrize("notion", ["strong", "irrelevance", "random-set"])
    def test_evidence_reports_them(self, notion):
        k = optrel.RandomSet([(9, 10, 0.5), (8, 10, 0.5)])
        problem = Problem(
            "x - k", {"x": self.problem.variables["x"], "k": k}, model_variables=["k"]
        )
        found = FailureProbability(problem, independence=notion).solve(alpha=0, side="upper", rng=1)
        beta = ReliabilityIndex(self.problem).solve(alpha=0, side="lower").cut(0).lower.value
        assert found.cut(0).upper.value == pytest.approx(stats.norm.sf(beta), rel=0.03)
        assert "coordinate" not in json.dumps(found.to_dict()["cuts"])
