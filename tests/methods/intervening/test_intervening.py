"""The intervening-variable surrogate and its linear baseline."""

import json
import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pyomo.core import Constraint
from scipy.special import ndtr, ndtri

import optrel
from optrel import (
    BlackBox,
    FailureProbability,
    Fuzzy,
    Gamma,
    InputError,
    Lognormal,
    Normal,
    Problem,
    Uniform,
    UnsupportedError,
    Weibull,
)

ROOT = Path(__file__).parents[3]
SUM = optrel.load(ROOT / "examples/benchmarks/linear_gaussian.toml")
SUM_BETAS = (3 + 0.5**0.5) / 0.8, (3 - 0.5**0.5) / 1.2
REFERENCES = json.loads((ROOT / "solvers/references.json").read_text())


def exact(theta):
    mean = 3 * math.sqrt(2) - theta["x1.mean"] - theta["x2.mean"]
    return ndtr(-mean / np.hypot(theta["x1.std"], theta["x2.std"]))


def betas(cut):
    return -ndtri([cut.lower.value, cut.upper.value])


def widest(problem, method="intervening", solver="slsqp", **options):
    return FailureProbability(problem, method, **options).solve(alpha=0, rng=1, solver=solver)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 0.03),
        ({"estimator": "form"}, 1e-6),
        ({"estimator": "line"}, 0.03),
        ({"estimator": "subset", "cov": 0.03}, 0.08),
        ({"estimator": "monte-carlo", "cov": 0.04}, 0.08),
        ({"estimator": "form", "about": {"x1.mean": 0.4, "x2": {"std": 0.9}}}, 1e-6),
    ],
)
def test_the_form_is_exact_for_a_sum_of_gaussians(options, tolerance):
    assert betas(widest(SUM, **options).cut(0)) == pytest.approx(SUM_BETAS, abs=tolerance)


def test_the_baseline_is_the_tangent_of_beta():
    reach = 0.5**0.5 + 3 * 0.2
    assert betas(widest(SUM, "linear").cut(0)) == pytest.approx((3 + reach, 3 - reach), abs=0.03)


@pytest.mark.parametrize("solver", ["auto", "ipopt", "ga", "de", "scip", "vertex"])
def test_every_back_end_solves_it_and_none_proves_pf(solver):
    cut = widest(SUM, solver=solver, estimator="form").cut(0)
    assert betas(cut) == pytest.approx(SUM_BETAS, abs=1e-3)
    assert (cut.upper.status, cut.upper.limit) == ("converged", None)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from([-2, -1, -0.5, 0, 0.5, 3]), st.sampled_from([-1, 1]), st.booleans())
def test_a_power_is_recovered(m, sign, hidden):
    def g(x, y):
        return 3 - y + ((sign * x / 10) ** m - 1 if m else np.log(sign * x / 10))

    x = Normal(Fuzzy(*sorted(sign * np.array([9, 10, 11]))), 0.5)
    problem = Problem(BlackBox(g) if hidden else g, {"x": x, "y": Normal(Fuzzy(-1, 0, 1), 1)})
    surrogate = FailureProbability(problem, "intervening", estimator="form").surrogate(rng=1)
    assert surrogate.exponents == pytest.approx({"x": m, "y": 1}, abs=1e-3)
    assert 0 < surrogate({"x.mean": sign * 9, "y.mean": -1}) < surrogate({})


def test_a_mean_that_may_change_sign_keeps_the_exponent_one():
    problem = Problem("20 - exp(x)", {"x": Normal(Fuzzy(-0.5, 0.2, 0.5), 1)})
    result = widest(problem)
    assert result.details["expansion"]["exponents"] == {"x": 1}
    assert betas(result.cut(0)) == pytest.approx(math.log(20) + np.array([0.5, -0.5]), abs=0.03)


def test_correlation_a_shared_mean_an_input_and_a_centre_that_fails():
    variables = {"x": Normal("mu", Fuzzy(0.8, 1, 1.3)), "y": Normal("mu", 1), "w": Fuzzy(-1, 0, 1)}
    shared = {"parameters": {"mu": Fuzzy(1, 2, 3)}, "correlations": {("x", "y"): 0.5}}
    cut = widest(Problem("2 + w - x - y", variables, **shared)).cut(0)
    assert betas(cut) == pytest.approx(np.array([1, -5]) / math.sqrt(0.64 + 1.8), abs=0.06)


def test_special_functions_and_a_moving_support_pass_their_verification():
    variables = {
        "r": Weibull(Fuzzy(29, 30, 31), 3),
        "a": Uniform(0.8, Fuzzy(1.15, 1.2, 1.25)),
        "s": Gamma(Fuzzy(13, 14, 15), 2),
    }
    result = widest(Problem("r*a - s", variables), verify=True, cov=0.02)
    assert 0 < result.details["verification"]["beta_error"] < 0.08 and not result.warnings
    with pytest.raises(UnsupportedError, match=r"a\.high"):
        widest(Problem("r*a - s", variables), estimator="subset")


def test_the_verification_exposes_the_baseline():
    result = widest(SUM, "linear", verify=True)
    bound = result.cut(0).lower
    assert bound.details["verification"]["pf"] == pytest.approx(exact(bound.at), rel=0.04)
    assert bound.details["verification"]["beta_error"] == pytest.approx(-0.327, abs=0.03)
    assert "use the method importance" in result.warnings[0]


def test_the_intervals_cover_the_sampling_error():
    truths, covered = ndtr(-np.array(SUM_BETAS)), 0
    for seed in range(20):
        formulation = FailureProbability(SUM, "intervening", samples=400)
        cut = formulation.solve(alpha=0, rng=seed, solver="vertex").cut(0)
        for bound, truth in zip((cut.lower, cut.upper), truths, strict=True):
            covered += bound.ci[0] < truth < bound.ci[1]
            assert np.ptp(ndtri(bound.ci)) < 0.3
    assert covered >= 34


def test_a_held_surrogate_never_calls_g_again():
    calls = []

    def g(x1, x2):
        calls.append(1)
        return 3 * math.sqrt(2) - x1 - x2

    surrogate = FailureProbability(SUM.replace(limit_state=g), "intervening").surrogate(rng=1)
    spent, means = len(calls), np.linspace(-0.5, 0.5, 3)
    theta = surrogate.about | {"x1.mean": means, "x2.std": np.array([[0.8], [1.2]])}
    assert ndtri(surrogate(theta)) == pytest.approx(ndtri(exact(theta)), abs=0.03)
    assert surrogate.gradient["x1.mean"] == pytest.approx(0.004431848 / math.sqrt(2), rel=0.05)
    program = surrogate.program(0, "upper")
    program.model.tied = Constraint(expr=program.model.theta["x1.mean"] <= 0)
    assert ndtri(program.solve("ipopt").value) == pytest.approx(-(3 - 0.125**0.5) / 1.2, abs=0.03)
    result = surrogate.linear().solve(levels=2)
    assert (result.method, result.calls, len(calls)) == ("linear", 0, spent)
    for bad, words in [({"x1.maen": 0}, "x1.mean"), ({"x1.std": 2}, "between"), ([1], "must map")]:
        with pytest.raises(InputError, match=words):
            surrogate(bad)


@pytest.mark.parametrize("reference", [exact, None])
def test_the_plots_hold_both_surrogates_and_the_reference(reference):
    surrogate = FailureProbability(SUM, "intervening", estimator="form").surrogate()
    ax = surrogate.plot_parity(reference, Figure().subplots(), points=8, rng=1)
    own, linear = (np.abs(np.diff(np.log(line.get_data()), axis=0)).max() for line in ax.lines[:2])
    assert own < (1e-6 if reference else 0.15) and linear > own
    truth = FailureProbability(SUM, "form").solve(levels=2)
    labels = surrogate.plot_memberships(truth, Figure().subplots()).get_legend_handles_labels()[1]
    assert labels == ["intervening", "linear", "reference"]


def test_the_frame_within_the_papers_budget():
    def g(F, **k):
        return 0.075 - F * sum((16 - i) / k[f"k{i}"] for i in range(1, 16))

    frame = optrel.load(ROOT / REFERENCES["shear_frame"]["problem"]).replace(
        limit_state=BlackBox(g)
    )
    result, cut = widest(frame, samples=300), REFERENCES["shear_frame"]["cuts"][0]
    assert result.calls <= 550
    assert betas(result.cut(0)) == pytest.approx(-ndtri([cut["lower"], cut["upper"]]), abs=0.25)


def test_the_foundation_is_a_sound_model_and_the_surrogate_follows_it():
    pytest.importorskip("skfem")
    model = runpy.run_path(str(ROOT / "examples/foundation/settlement.py"))
    assert (model["mesh"].nelements, len(model["free"])) == (160, 320)
    # The surface's mean settlement is that of confined compression under the mean pressure.
    stiffness = 3e7 * model["sand"] + 1e8 * model["gravel"]
    moved = np.zeros(model["basis"].N)
    moved[model["free"]] = model["solveh_banded"](stiffness, 1e5 * model["pressure"], lower=True)
    surface = -moved[model["basis"].nodal_dofs[1, model["mesh"].p[1] == 0]]
    layers = [(9, 3e7, 0.3), (21, 1e8, 0.25)]
    compliance = sum(h * (1 + nu) * (1 - 2 * nu) / (E * (1 - nu)) for h, E, nu in layers)
    assert np.trapezoid(surface) / 16 == pytest.approx(1e5 / 8 * compliance)
    assert surface[0] == pytest.approx(model["settlement"](3e7, 1e8, 1e5))

    result = widest(optrel.load(ROOT / REFERENCES["foundation"]["problem"]))
    cut = REFERENCES["foundation"]["cuts"][0]
    assert betas(result.cut(0)) == pytest.approx(-ndtri([cut["lower"], cut["upper"]]), abs=0.2)


@pytest.mark.parametrize(
    ("g", "x", "words"),
    [
        ("9 - x**2", Normal(Fuzzy(-1, 0, 1), 1), "no slope"),
        ("5 - x", Uniform(0, Fuzzy(1, 2, 3)), "no sample failed"),
    ],
)
def test_what_cannot_be_expanded_fails_and_says_why(g, x, words):
    bound = widest(Problem(g, {"x": x})).cut(0).upper
    assert (bound.status, bound.value) == ("failed", None) and words in bound.message


def test_a_run_that_is_cut_short_stops_every_bound():
    problem = Problem(BlackBox(lambda k: 1 - 10 / k), {"k": Lognormal(Fuzzy(18, 20, 22), 4)})
    result = FailureProbability(problem, "intervening", cov=0.01).solve(max_calls=500, rng=1)
    assert result.calls <= 500 and {cut.upper.status for cut in result.cuts} == {"stopped"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimator": "lines"}, "Did you mean 'line'"),
        ({"about": {"x1.mean": 3}}, "between -0.5 and 0.5"),
        ({"about": {"x1": 0}}, "no imprecise quantity"),
        ({"about": [0]}, "must map"),
        ({"verify": "yes"}, "true or false"),
        ({"estimator": "form", "samples": 10}, "no samples"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(InputError, match=words):
        FailureProbability(SUM, "intervening", **options)


def test_other_methods_have_no_surrogate_to_hold():
    with pytest.raises(UnsupportedError, match="intervening"):
        FailureProbability(SUM, "form").surrogate()
