"""Whole limits against closed forms, and what a result makes of them."""

import csv
import json
import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, stats

import optrel
from optrel import (
    BlackBox,
    Design,
    Ellipsoid,
    FailureProbability,
    Fuzzy,
    Gamma,
    Gumbel,
    Interval,
    Lognormal,
    Normal,
    Problem,
    SciPyDistribution,
    Target,
    Uniform,
    Weibull,
)
from optrel.cli import main
from optrel.formulations import proof
from optrel.programs.run import Run
from optrel.proofs.branch_and_bound import BranchAndBound

N, UNIT = stats.norm, Normal(0, 1)
XY = {"x": UNIT, "y": UNIT}
ISLAND = "min(5.5 - x, 1e4*((x + 1)**2 + (y - 2)**2) - 1)"
ISLAND_PF = N.sf(5.5) + stats.ncx2(2, 5).cdf(1e-4)
ZETA = math.sqrt(math.log(1.09))
TIE = Problem(
    "area*10 - load", {"area": 1, "load": Gumbel(Interval(3, 4), 0.7)}, target=Target(pf=1e-4)
)
DRAWN = (Phase.explicit, Phase.generate)  # shrinking would take minutes


def gumbel(mean, std):
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def mean_of(function):
    return integrate.quad(lambda z: N.pdf(z) * function(z), -9, 9, epsabs=0)[0]


# g, its inputs, further keywords, and the greatest p_F.
CLOSED = {
    "far tail": ("30 - x - y", XY, {}, N.sf(30 / 2**0.5)),
    "circle": ("30 - x**2 - y**2", XY, {}, math.exp(-15)),
    "series": ("min(4 - x, 4 - y, 4.1 - x)", XY, {}, 1 - N.cdf(4) ** 2),
    "parallel": ("max(2 - x, 3 - y)", XY, {}, N.sf(2) * N.sf(3)),
    "slab": ("max(3 - x - y, x + y - 3.01)", XY, {}, N.sf(3 / 2**0.5) - N.sf(3.01 / 2**0.5)),
    "jump": ("where(y > 1, 2, 5) - x", XY, {}, N.sf(1) * N.sf(2) + N.cdf(1) * N.sf(5)),
    "no value": ("1 + sqrt(x + 3)", XY, {}, N.sf(3)),
    "no value in one piece": ("max(1 + y**2, log(x + 3))", XY, {}, N.sf(3)),
    "pole": ("1/(x + 3)", XY, {}, N.sf(3)),
    "mostly fails": ("x - 1", XY, {}, N.cdf(1)),
    "product": (
        "a*b/c - 0.1",
        dict.fromkeys("abc", Lognormal(Interval(1, 1.1), cov=0.3)),
        {},
        N.cdf((math.log(0.11) + ZETA**2 / 2) / (3**0.5 * ZETA)),
    ),
    "gamma sum": (
        "30 - a - b",
        dict.fromkeys("ab", Gamma(Fuzzy(3, 3.5, 4), cov=0.5)),
        {},
        stats.gamma(8).sf(30),
    ),
    "gamma shape": (
        "x - 1",
        {"x": Gamma(10, std=Interval(2, 3))},
        {},
        stats.gamma(100 / 9).cdf(10 / 9),
    ),
    "weibull": ("20 - x", {"x": Weibull(2, cov=Interval(0.4, 1))}, {}, math.exp(-10)),
    "maximum": (
        "12 - x",
        {"x": Gumbel(Interval(2, 3), 1, maximum_of=50)},
        {},
        1 - gumbel(3, 1).cdf(12) ** 50,
    ),
    "truncated": (
        "x - 0.01",
        {"x": Normal(Interval(2, 3), 1, lower=0)},
        {},
        (N.cdf(-1.99) - N.cdf(-2)) / N.cdf(2),
    ),
    "uniform": ("1.9 - a - b", {"a": Uniform(0, Interval(0.5, 1)), "b": Uniform(0, 1)}, {}, 0.005),
    "exponential": ("30 - x", {"x": optrel.Exponential(Interval(1, 2))}, {}, math.exp(-15)),
    "discrete": (
        "6 - x - k",
        {"x": UNIT, "k": SciPyDistribution("poisson", mu=Interval(0.1, 0.3))},
        {},
        stats.poisson(0.3).pmf(range(30)) @ N.sf(6 - np.arange(30)),
    ),
    "correlation": (
        "6 - x - y",
        XY,
        {"correlations": {("x", "y"): Interval(-0.2, 0.5)}},
        N.sf(6 / 3**0.5),
    ),
    "nataf": (
        "max(0.99 - a, 0.99 - b)",
        dict.fromkeys("ab", Uniform(0, 1)),
        {"correlations": {("a", "b"): 6 / math.pi * math.asin(0.25)}},
        mean_of(lambda z: N.sf(N.isf(0.01) * 2**0.5 - z) ** 2),
    ),
    "shared": (
        "5 - x + y",
        dict.fromkeys("xy", Normal("m", 1)),
        {"parameters": {"m": Interval(0, 2)}},
        N.sf(5 / 2**0.5),
    ),
    "ellipsoid": (
        "5 - x - a - b",
        {"x": UNIT},
        {"ellipsoids": [Ellipsoid(["a", "b"], [0, 0], [0.6, 0.8])]},
        N.sf(4),
    ),
    "ellipsoid of means": (
        "6 - x - y",
        {"x": Normal("a", 1), "y": Normal("b", 1)},
        {"ellipsoids": [Ellipsoid(["a", "b"], [0, 0], [0.6, 0.8])]},
        N.sf(5 / 2**0.5),
    ),
    "inside": ("4 - x - sin(t)", {"x": UNIT, "t": Interval(0, 3)}, {}, N.sf(3)),
    "no failures": (
        "life - 1",
        {"life": optrel.Exponential.from_data([">1000"] * 3)},
        {},
        1 - 0.05 ** (1 / 3000),
    ),
}


def limit_of(problem, value, factor, work=1e6):
    """With no search before it."""
    run = Run(problem, rng=0)
    search = BranchAndBound(run.evaluator.graph, run.transform, 0.0, value, factor, work)
    limits = [1.0]
    while (
        search.limit > factor * value and search.work < work and search.refine(factor * value, work)
    ):
        limits.append(search.limit)
    assert limits == sorted(limits, reverse=True)
    return search.limit


def upper(problem, method="auto", **keywords):
    return FailureProbability(problem, method).solve(alpha=0, side="upper", rng=1, **keywords)


@pytest.mark.parametrize("name", CLOSED)
def test_a_close_limit_is_above_the_truth(name):
    g, variables, keywords, true = CLOSED[name]
    assert true <= limit_of(Problem(g, variables, **keywords), true, 1.15) <= 1.15 * true


@pytest.mark.parametrize("name", CLOSED)
def test_a_goal_below_the_truth_is_never_reached(name):
    g, variables, keywords, true = CLOSED[name]
    assert true <= limit_of(Problem(g, variables, **keywords), true / 1.3, 1.1, work=1.5e5)


@settings(max_examples=5, derandomize=True, deadline=None, phases=DRAWN)
@given(st.floats(-30, 30))
def test_the_limit_does_not_depend_on_the_units(power):
    unit = 10**power
    problem = Problem("r - s", {"r": Normal(9 * unit, unit), "s": Gumbel(2 * unit, unit / 2)})
    true = mean_of(lambda z: gumbel(2, 0.5).sf(9 + z))
    assert true <= limit_of(problem, true, 1.3) <= 1.3 * true


def test_the_audit_finds_an_island_at_every_level():
    problem = Problem(ISLAND, {"x": Normal(Fuzzy(-0.1, 0, 0.1), 1), "y": UNIT})
    result = FailureProbability(problem).solve(alpha=[0, 1], rng=1)
    true = [N.sf(5.5 - mean) + stats.ncx2(2, 4 + (1 + mean) ** 2).cdf(1e-4) for mean in (0.1, -0.1)]
    widest, core = result.cuts
    assert [widest.lower.value, widest.upper.value] == pytest.approx(true, rel=0.06)
    assert core.upper.value == pytest.approx(ISLAND_PF, rel=0.06) and core.upper.limit is None
    assert true[1] <= widest.upper.limit <= 2 * true[1] and result.is_complete


def test_the_audit_finds_a_crack_in_theta():
    problem = Problem("4 - x - 3*exp(-((s - 0.7071)/0.0002)**2)", {"x": UNIT, "s": Interval(0, 1)})
    bound = upper(problem).cut(0).upper
    assert bound.value == pytest.approx(N.sf(1), rel=0.06) and N.sf(1) <= bound.limit < 0.32


@pytest.mark.parametrize("width", [1e-3, 1e-4])
def test_the_audit_finds_a_crack_that_adds_less_than_the_limit_s_slack(width):
    own, crack = "3 - y + 4*(t - 0.3)**2", f"7.3 - x - 4*exp(-((s - 0.61803)/{width})**2)"
    problem = Problem(f"min({own}, {crack})", {**XY, "s": Interval(0, 1), "t": Interval(0, 1)})
    true = 1 - N.cdf(3) * N.cdf(3.3)
    assert upper(problem).cut(0).upper.value == pytest.approx(true, rel=0.06)


def test_a_named_method_gets_a_limit_on_request_and_no_audit():
    problem = Problem(ISLAND, XY)
    assert upper(problem, "importance").cut(0).upper.limit is None
    result = upper(problem, "importance", prove=True)
    assert result.cut(0).upper.value < 1e-7 and result.cut(0).upper.limit >= ISLAND_PF
    assert "proved to be" not in str(result)


def test_a_value_above_its_limit_is_no_result(monkeypatch):
    refine = BranchAndBound.refine

    def wrongly(search, *arguments):
        refine(search, *arguments)
        search.limit = 1e-9
        return False

    monkeypatch.setattr(BranchAndBound, "refine", wrongly)
    bound = upper(TIE).cut(0).upper
    assert (bound.value, bound.status) == (None, "failed") and "above the proved" in bound.message


@pytest.mark.parametrize("cause", ["memory", "interrupted"])
def test_a_proof_that_ends_early_keeps_its_limit_and_the_status(monkeypatch, cause):
    refine = BranchAndBound.refine

    def interrupted(search, *arguments):
        if search.count > 50:
            raise KeyboardInterrupt
        return refine(search, *arguments)

    if cause == "memory":
        monkeypatch.setattr(proof, "_MOST_FLOATS", 3000)
    else:
        monkeypatch.setattr(BranchAndBound, "refine", interrupted)
    result = upper(Problem("30 - x**2 - y**2", XY), prove=1.001)
    assert math.exp(-15) < result.cut(0).upper.limit < 1 and result.is_complete
    assert ("1 GB" if cause == "memory" else cause) in result.warnings[0]


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (Problem(BlackBox(lambda x: 3 - x), {"x": UNIT}), "black box"),
        (Problem("9 - x", {"x": SciPyDistribution("logistic")}), "logistic"),
        (Problem("9 - x - y", {"x": UNIT, "y": optrel.RandomSet([(5, 6, 1)])}), "random set"),
        (Problem("x - 1", {"x": Gamma.from_data([3, 4, 6, 7, 9])}), "not known to be convex"),
    ],
)
def test_where_there_is_no_proof_the_reasons_say_why(problem, cause):
    result = upper(problem)
    assert result.cut(0).upper.limit is None and any(cause in why for why in result.reasons)


def test_a_traced_function_has_a_limit():
    problem = Problem(lambda x, y: np.exp(1.5) - x - y, XY)
    assert N.sf(math.exp(1.5) / 2**0.5) <= upper(problem).cut(0).upper.limit < 2e-3


def test_every_output_shows_the_proof(tmp_path):
    result = FailureProbability(TIE).solve(rng=1)
    assert result.verdict_is_proved and "Target pf <= 0.0001: met, with proof" in str(result)
    shown = float(str(result).split("proved to be below ")[1].split()[0])
    assert gumbel(4, 0.7).sf(10) <= result.cut(0).upper.limit <= shown
    record = json.loads(json.dumps(result.to_dict()))
    assert record["verdict_is_proved"] and optrel.Result.from_dict(record).verdict_is_proved
    result.to_csv(tmp_path / "r.csv")
    (row,) = csv.DictReader((tmp_path / "r.csv").read_text(encoding="utf-8-sig").splitlines())
    assert float(row["upper_limit"]) <= shown and row["verdict_is_proved"].lower() == "true"
    assert "proved limit" in [line.get_label() for line in result.plot(Figure().subplots()).lines]
    result.to_html(tmp_path / "r.html")
    assert "branch and bound" in (tmp_path / "r.html").read_text(encoding="utf-8")
    unproved = FailureProbability(TIE).solve(rng=1, prove=False)
    assert unproved.verdict == "met" and not unproved.verdict_is_proved
    assert not FailureProbability(TIE, "form").solve().verdict_is_proved


@pytest.mark.slow
def test_a_verdict_within_reach_of_a_proof_says_so():
    g, true = "40 - " + " - ".join(f"{name}**2" for name in "abcd"), stats.chi2(4).sf(40)
    problem = Problem(g, dict.fromkeys("abcd", UNIT), target=Target(pf=1.14 * true))
    assert "met (not proved; --prove may give a proof)" in str(upper(problem))
    assert upper(problem, prove=1.1).verdict_is_proved


@pytest.mark.parametrize(("g", "true"), [("a - 0.5", 0.0), ("a - 1.5", 1.0)])
def test_a_formula_with_no_random_input(g, true):
    bound = upper(Problem(g, {"a": Interval(1, 2), "x": UNIT})).cut(0).upper
    assert bound.value == true and true <= bound.limit < true + 1e-12


def test_no_bound_passes_a_limit_that_is_tighter_than_the_sampling_error():
    problem = Problem("max(1 - x, 1 - y)", {"x": UNIT, "y": UNIT})
    for seed in range(1, 9):
        cut = FailureProbability(problem).solve(alpha=0, rng=seed).cut(0)
        assert cut.lower.value == cut.upper.value <= cut.upper.limit


def test_a_design_keeps_room_for_its_limit():
    design = Design(TIE, "area", {"area": Interval(0.5, 2)})
    plain, proved = design.solve(rng=1), design.solve(rng=1, prove=1.5)
    assert plain.checks["system"].limit >= gumbel(4, 0.7).sf(10 * plain.cost)
    assert proved.verdict_is_proved and proved.checks["system"].limit <= 1e-4
    assert proved.cost == pytest.approx(gumbel(4, 0.7).isf(1e-4 / 1.5) / 10, rel=0.01)
    assert proved.to_dict()["verdict_is_proved"] and "with proof" in str(proved)


def test_a_design_does_not_call_met_what_its_proof_refutes():
    g = "k - x - 2*exp(-((s - 0.7071)/0.0002)**2)"
    problem = Problem(g, {"k": 4, "x": UNIT, "s": Interval(0, 1)}, target=Target(beta=3))
    found = Design(problem, "k", {"k": Interval(1, 9)}).solve(rng=1)
    assert found.verdict == "met" and found.cost == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--prove 0.9", "above 1"),
        ("--prove soon", "above 1"),
        ("--prove 2 --method form", "first-order"),
        ("--prove 2 --quantity beta", "quantity pf"),
        ("--prove 2 --side lower", "upper bound"),
    ],
)
def test_what_cannot_take_a_proof_refuses(tmp_path, capsys, flags, cause):
    file = tmp_path / "p.toml"
    file.write_text('limit_state = "3 - x"\nvariables.x = {distribution="normal", mean=0, std=1}')
    assert main(["solve", str(file), *flags.split()]) == 2 and cause in capsys.readouterr().err
