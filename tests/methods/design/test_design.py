"""Designs against closed forms, published optima and plain Monte Carlo."""

import itertools
import math
import shutil
from pathlib import Path

import numpy as np
import pyomo.core as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri

import optrel
from optrel import BlackBox, Design, Fuzzy, Gumbel, Interval, Normal, Problem, RandomSet, Target
from optrel.files.design import design_of
from optrel.files.problem_file import read
from optrel.methods.design.hermite import Hermite

EXAMPLES = Path(__file__).parents[3] / "examples"
PLANE = {"d1": Interval(0, 10), "d2": Interval(0, 10)}
TWO_MEANS = optrel.load(EXAMPLES / "design" / "two_means.toml")
FORM_OPTIMUM = {"d1": 3.43908, "d2": 3.28658}  # Youn and Choi (2004) give 3.439 and 3.287


def example(name, **options):
    file = read(EXAMPLES / "design" / f"{name}.toml")
    return design_of(file.problem, file.design, **options)


def margins(x1, x2):
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def tie(load, g="d - load", **target):
    return Problem(g, {"d": 1, "load": load}, target=Target(**target or {"beta": 3}))


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(0.5, 5), st.floats(0.1, 2), st.floats(0, 30), st.sampled_from([0, 0.5]))
def test_a_linear_margin_has_its_closed_form(beta, std, start, alpha):
    problem = tie(Normal(Fuzzy(1, 2, 4), std), beta=beta).set(d=start)
    best = Design(problem, "d", {"d": Interval(0, 30)}, method="form").solve(alpha=alpha, rng=1)
    assert best.status == "converged" and best.checks["system"].beta >= beta
    assert best.cost == pytest.approx(4 - 2 * alpha + beta * std, rel=1e-5)
    assert best.checks["system"].at == pytest.approx({"load.mean": 4 - 2 * alpha})


def test_a_start_that_fails_at_its_mean_and_the_warning_of_form():
    best = Design(TWO_MEANS.set(d1=0, d2=0), "d1 + d2", PLANE, method="form").solve(rng=1)
    assert best.design == pytest.approx(FORM_OPTIMUM, rel=1e-5)
    assert set(best.active) == {"g1", "g2"} and best.present_cost == 0
    assert ["g1 misses the target" in warning for warning in best.warnings] == [True]


@pytest.mark.parametrize("each_mode", [pytest.param(True, marks=pytest.mark.slow), False])
def test_plain_monte_carlo_confirms_the_design_all_over_the_cut(each_mode):
    problem = example("imprecise").problem
    best = Design(problem, "d1 + d2", PLANE, target=Target(pf=0.01, each_mode=each_mode)).solve(
        rng=1
    )
    assert best.status == "converged"
    assert all(check.ci[1] <= 0.01 for check in best.checks.values())
    rng, count = np.random.default_rng(5), 200_000
    u, low, high = rng.normal(size=(2, count)), [-0.1, -0.1, 0.25, 0.25], [0.1, 0.1, 0.35, 0.35]
    worst = 0
    for theta in [
        *itertools.product(*zip(low, high, strict=True)),
        *rng.uniform(low, high, (8, 4)),
    ]:
        x = [best.design[f"d{i + 1}"] + theta[i] + theta[i + 2] * u[i] for i in (0, 1)]
        fails = np.array([*margins(*x).values()]) <= 0
        worst = max(worst, fails.mean(axis=1).max() if each_mode else fails.any(axis=0).mean())
    error = math.sqrt(0.01 / count)
    assert 0.0095 - 3 * error < worst < 0.01 + 3 * error


def test_a_series_system_gives_the_cheap_mode_the_smaller_share():
    variables = {"d1": 1, "d2": 1, "x": Normal(0, 1), "y": Normal(0, 1)}
    problem = Problem({"a": "d1 - x", "b": "d2 - y"}, variables, target=Target(beta=3))
    best = Design(problem, "d1 + 20*d2", PLANE).solve(rng=1)

    def cost(d1):
        return d1 + 20 * brentq(lambda d2: ndtr(d1) * ndtr(d2) - ndtr(3), 2, 9)

    least = minimize_scalar(cost, bounds=(3.1, 6))  # equal shares would cost 4% more
    assert least.fun < best.cost < 1.005 * least.fun


def test_a_parallel_system_by_form_keeps_its_corner_at_the_radius():
    variables = {"d1": 1, "d2": 1, "x": Normal(0, 1), "y": Normal(0, 1)}
    problem = Problem({"a": "d1 - x", "b": "d2 - y"}, variables, system="parallel")
    best = Design(problem, "d1**3 + 2*d2**3", PLANE, method="form", target=Target(beta=3)).solve(
        rng=1
    )
    assert best.design == pytest.approx({"d1": 6 / 5**0.5, "d2": 3 / 5**0.5}, rel=5e-3)


@pytest.mark.slow
def test_a_parallel_system_is_balanced_by_its_true_probability():
    variables = {"d1": 1, "d2": 1, "x": Normal(0, 1), "y": Normal(0, 1)}
    problem = Problem({"a": "d1 - x", "b": "d2 - y"}, variables, system="parallel")
    best = Design(problem, "exp(d1) + 3*exp(d2)", PLANE, target=Target(beta=3)).solve(rng=1)

    def cost(d1):
        return math.exp(d1) + 3 * math.exp(-ndtri(ndtr(-3) / ndtr(-d1)))

    least = minimize_scalar(cost, bounds=(1, 2.9))
    assert least.fun < best.cost < 1.015 * least.fun  # of which the back-off takes 1%


@pytest.mark.parametrize("solver", ["auto", "slsqp"])
def test_stock_sizes_are_the_best_of_all(solver):
    sizes = {"b": [1, 1.2, 1.5, 2, 3], "h": [1, 1.3, 1.7, 2.5]}
    problem = Problem("10*b*h**2 - q", {"b": 1, "h": 1, "q": Gumbel(mean=Interval(10, 20), std=3)})
    load = 20 - 3 * 6**0.5 / math.pi * (np.euler_gamma + math.log(-math.log(ndtr(3))))
    costs = [b + 2 * h for b, h in itertools.product(*sizes.values()) if 10 * b * h**2 >= load]
    design = Design(problem, "b + 2*h", sizes, method="form", target=Target(beta=3))
    assert design.solve(solver=solver, rng=1).cost == min(costs)


def test_a_mode_with_no_uncertain_input_is_met_strictly():
    problem = tie(Normal(0, 1), {"a": "d - load", "b": "d - 6"}, beta=3, each_mode=True)
    best = Design(problem, "d", {"d": Interval(0, 9)}).solve(rng=1)
    assert (best.status, best.active) == ("converged", ("b",)) and 6 < best.cost < 6.001


def test_the_limit_of_a_proved_check_meets_the_target_too():
    ellipse = optrel.Ellipsoid(["p", "q"], [0, 0], radii=[3, 4])
    problem = Problem("d - x - p - q", {"d": 1, "x": Normal(0, 1)}, ellipsoids=[ellipse])
    design = Design(problem, "d", {"d": Interval(0, 20)}, method="form", target=Target(beta=3))
    best = design.solve(solver="scip", rng=1)
    assert best.verdict == "met" and best.cost == pytest.approx(8, rel=1e-4)
    assert best.limit == pytest.approx(8, rel=1e-5)


def test_scip_proves_a_design_for_eta():
    best = example("eta").solve(solver="scip", rng=1)
    assert best.status == "proved" and best.limit <= best.cost
    assert best.limit == pytest.approx(13895.54, rel=1e-4)


@pytest.mark.parametrize("method", ["form", "auto"])
def test_a_target_out_of_reach_names_the_best_and_the_mode(method):
    variables = {"d1": 1, "d2": 1, "x": Normal(0, 1)}
    problem = Problem({"a": "d1 - x", "b": "d2 + x"}, variables, target=Target(beta=3))
    best = Design(problem, "d1 + d2", PLANE | {"d2": Interval(0, 2)}, method=method).solve(rng=1)
    assert (best.status, best.verdict, best.design["d2"]) == ("failed", "not met", 2)
    assert "the mode b blocks it" in best.cuts[0].message


@pytest.mark.slow
def test_a_mode_that_levels_off_does_not_lead_the_search_astray():
    ranges = {"d1": Interval(0, 2), "d2": Interval(0, 5)}
    best = Design(TWO_MEANS, "d1 + d2", ranges, target=Target(beta=3)).solve(rng=1)
    assert best.status == "failed" and best.design == pytest.approx({"d1": 2, "d2": 5})


def test_a_black_box_takes_few_calls_and_a_cache_keeps_them(tmp_path):
    design = Design(
        TWO_MEANS.replace(limit_state=BlackBox(margins)), "d1 + d2", PLANE, method="form"
    )
    first, second = (design.solve(cache=tmp_path / "calls.sqlite") for _ in range(2))
    assert first.design == pytest.approx(FORM_OPTIMUM, rel=1e-4)
    assert 0 < first.calls < 300 and second.calls == 0 and second.design == first.design


def test_a_black_box_with_no_slope_at_its_mean():
    variables = {"d": 1, "x": Normal(0, 1), "y": Normal(0, 1)}
    problem = Problem(BlackBox(lambda d, x, y: d - x * y), variables, target=Target(beta=3))
    best = Design(problem, "d", {"d": Interval(0, 20)}, method="form").solve(rng=1)
    assert best.cost == pytest.approx(4.5, rel=1e-3)


@pytest.mark.parametrize(("method", "calls"), [("form", 1), ("form", 20), ("auto", 4)])
def test_a_design_that_ran_out_of_calls_is_not_converged(method, calls):
    design = Design(
        TWO_MEANS.replace(limit_state=BlackBox(margins)), "d1 + d2", PLANE, method=method
    )
    best = design.solve(max_calls=calls, rng=1, progress=False)
    assert (best.status, best.verdict) == ("stopped", "not shown") and best.calls <= calls


@pytest.mark.slow
def test_adaptive_meets_the_true_probability_in_few_calls():
    problem = TWO_MEANS.replace(limit_state=BlackBox(margins))
    best = Design(problem, "d1 + d2", PLANE, method="adaptive").solve(rng=1)
    assert best.status == "converged" and best.calls < 80
    assert 6.7295 < best.cost < 6.7295 * 1.003  # from a quantile of 2^19 Sobol points


def test_a_random_set_goes_through_a_nested_search():
    variables = {"d": 1, "x": Normal(0, 1), "z": RandomSet([(0, 1, 0.7), (0.5, 2, 0.3)])}
    problem = Problem("d - x - z", variables, target=Target(beta=3))
    best = Design(problem, "d", {"d": Interval(0, 10)}).solve(rng=1, progress=False)
    least = brentq(lambda d: 0.7 * ndtr(1 - d) + 0.3 * ndtr(2 - d) - ndtr(-3), 0, 10)
    assert best.method == "nested" and least <= best.cost < least + 0.01


def test_the_model_takes_a_constraint_and_is_exported(tmp_path):
    program = Design(TWO_MEANS, "d1 + d2", PLANE, method="form").program()
    assert {"g1", "g2", "g3"} == {mode for mode, _ in program.model.safe}
    program.model.wide = pyo.Constraint(expr=program.model.design["d1"] >= 4.5)
    assert program.solve().design["d1"] == pytest.approx(4.5)
    program.export(tmp_path / "design.gms")
    program.export(tmp_path / "design.nl")
    assert "wide" in (tmp_path / "design.gms").read_text() and "safe" in program.describe()
    program.model.cost.deactivate()
    with pytest.raises(optrel.InputError, match=r"model\.cost"):
        program.solve()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"variables": {"dd": Interval(0, 1)}}, "no constant.*'d'"),
        ({"variables": {"load": Interval(0, 1)}}, "no constant"),
        ({"variables": {"d": (1, 2)}}, "Interval.*stock sizes"),
        ({"variables": {"d": []}}, "empty"),
        ({"minimize": "d*load"}, "'load' is uncertain"),
        ({"minimize": "2"}, "none of the design variables"),
        ({"constraints": ["d + 1"]}, "comparison"),
        ({"constraints": ["d <= e1"]}, "unknown name"),
        ({"method": "sorm"}, "method"),
        ({"target": Target(pf=0.7)}, "below 0.5"),
        ({"target": Target(eta=1)}, "random variable"),
    ],
)
def test_bad_input_is_named(changes, words):
    arguments = {"minimize": "d", "variables": {"d": Interval(0, 9)}} | changes
    with pytest.raises(optrel.InputError, match=words):
        Design(tie(Normal(0, 1)), **arguments)


def test_the_interpolant_has_the_values_and_the_slopes_that_it_was_given():
    x = np.random.default_rng(0).uniform(1, 2, (6, 2))
    slopes = np.column_stack([2 * x[:, 0] * x[:, 1], x[:, 0] ** 2])
    interpolant = Hermite("f", np.array([1.0, 3.0]))
    interpolant.learn(x, x[:, 0] ** 2 * x[:, 1], slopes)
    assert interpolant.value(*x.T) == pytest.approx(x[:, 0] ** 2 * x[:, 1], rel=1e-6)
    assert pytest.approx(slopes, rel=1e-5) == interpolant.gradient((0, 1), *x.T).T


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_calculix_beam_has_the_size_that_beam_theory_gives(tmp_path):
    file = read(EXAMPLES / "calculix" / "sizing.toml")
    problem = file.problem.mode("stress").set(**{"load.mean": 5600})
    design = design_of(problem, file.design, method="form")
    first, second = (design.solve(cache=tmp_path / "calls.sqlite") for _ in range(2))
    load, strength = math.log1p((750 / 5600) ** 2), math.log1p((14 / 205) ** 2)
    ratio = 5600 / 205 * math.exp((strength - load) / 2 + 3 * math.sqrt(load + strength))
    assert first.design["height"] == pytest.approx((18 * 2000 * ratio) ** (1 / 3), rel=2e-3)
    assert first.active == ("stress",) and first.calls > 0 and second.calls == 0
