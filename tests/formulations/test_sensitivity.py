"""First-order sensitivities and importance factors, against closed forms and published tables."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core import Constraint, value
from scipy.stats import norm

import optrel
from optrel import (
    BlackBox,
    Fuzzy,
    Gumbel,
    Importance,
    InputError,
    Interval,
    Lognormal,
    Normal,
    Problem,
    RandomSet,
    Sensitivity,
    Uniform,
    UnsupportedError,
    Weibull,
)
from optrel.solvers import GA

STRUCTURES = Path(__file__).parents[2] / "examples" / "structures"
PLANE, SHAFT = (optrel.load(STRUCTURES / f"{n}.toml") for n in ("plastic_moment_plane", "shaft"))


def ends(formulation, alpha=0, **options):
    result = formulation.solve(alpha=alpha, rng=1, **options)
    assert result.is_complete
    return result.cuts[0].lower.value, result.cuts[0].upper.value


@pytest.mark.parametrize("solver", ["auto", "slsqp", "ipopt", "ga", "de", "scip", "vertex"])
def test_every_back_end_gives_the_papers_cartesian_product(solver):
    # Jafari and Jahani, table 5.
    found = ends(Importance(PLANE, "x2"), 0.4, solver=solver)
    assert found == pytest.approx((0.1798, 0.2538), abs=6e-5)


@pytest.mark.parametrize(("population", "generations"), [(100, 300), (100, 100), (30, 50)])
def test_the_papers_genetic_settings_reach_past_its_own_table(population, generations):
    ga = GA(population=population, generations=generations, crossover=0.9, mutation=0.1)
    lower, upper = ends(Sensitivity(PLANE, "x1.mean"), solver=ga)
    assert lower < -1.6433e-2 and upper > -4.5954e-7  # table 2
    assert (lower, upper) == pytest.approx((-0.01674628, -4.300941e-07), rel=5e-3)


def test_scip_proves_a_sensitivity_of_a_plane():
    cut = Sensitivity(PLANE, "x1.mean").solve(alpha=0, solver="scip").cut(0)
    assert (cut.lower.status, cut.upper.status) == ("proved", "proved")
    limits = cut.lower.limit, cut.upper.limit
    assert limits == pytest.approx((-0.01674628, -4.300941e-07), rel=1e-4)


def test_scip_refuses_a_design_point_that_follows_and_takes_a_frozen_one():
    with pytest.raises(UnsupportedError, match="frozen"):
        Importance(SHAFT, "r").solve(alpha=0, solver="scip")
    result = Importance(SHAFT, "r", frozen=True).solve(alpha=0, solver="scip")
    cut = result.cut(0)
    assert cut.upper.status == "proved" and "frozen" in result.warnings[0]
    assert (cut.lower.value, cut.upper.value) == pytest.approx(
        (0.4847, 0.5125), abs=3e-4
    )  # table 9
    assert result.details["plane"]["coefficients"]["M"] == pytest.approx(-5.91e-3, rel=2e-3)


@pytest.mark.parametrize("hidden", [False, True])
def test_extremes_inside_the_box_where_beta_changes_sign(hidden):
    def g(r, T, M, d):
        return r - 16 / (math.pi * d**3) * math.sqrt(4 * M**2 + 3 * T**2)

    problem = SHAFT.replace(limit_state=BlackBox(g)) if hidden else SHAFT
    assert ends(Sensitivity(problem, "r.std")) == pytest.approx((-1.313253e-3, 1.724949e-3), 1e-3)


def lognormal_probability(r_mean=30.0, r_std=4.0, s_mean=12.0, s_std=3.0):
    a, b = math.log1p((r_std / r_mean) ** 2), math.log1p((s_std / s_mean) ** 2)
    shared = math.log1p(0.4 * r_std / r_mean * s_std / s_mean)
    return norm.cdf((math.log(s_mean / r_mean) + (a - b) / 2) / math.sqrt(a + b - 2 * shared))


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize(("name", "at"), [("r.mean", 30), ("r.std", 4), ("s.std", 3)])
def test_correlated_lognormals_with_precise_and_fuzzy_parameters(name, at, frozen):
    variables = {"r": Lognormal(Fuzzy(28, 30, 33), 4), "s": Lognormal(12, Fuzzy(2, 3, 4))}
    problem = Problem("r - s", variables, correlations={("r", "s"): 0.4})
    ahead, behind = (
        lognormal_probability(**{name.replace(".", "_"): at + h}) for h in (1e-5, -1e-5)
    )
    cut = Sensitivity(problem, name, frozen=frozen).solve(alpha=1).cut(1)
    assert cut.upper.value == pytest.approx((ahead - behind) / 2e-5, rel=1e-4)
    assert tuple(cut.upper.at) == problem.imprecise


def test_a_shared_parameter_as_a_whole_and_in_one_variable():
    variables = {"x": Normal("mu", 3), "y": Normal("mu", 4), "limit": 20}
    problem = Problem("limit - x - y", variables, parameters={"mu": Interval(0, 5)})
    one = np.array([norm.pdf(4), norm.pdf(2)]) / 5
    assert ends(Sensitivity(problem, "x.mean")) == pytest.approx(one)
    assert ends(Sensitivity(problem, "mu")) == pytest.approx(2 * one)
    assert ends(Sensitivity(problem, "limit")) == pytest.approx(-one[::-1])


def test_other_families_and_a_moving_support():
    problem = Problem("9 - x", {"x": Uniform(0, Interval(9.5, 10))})
    assert ends(Sensitivity(problem, "x.high")) == pytest.approx((9 / 100, 9 / 9.5**2))
    problem = Problem("9 - x", {"x": Gumbel(Interval(5, 10), 1)})
    scale = math.sqrt(6) / math.pi
    assert ends(Sensitivity(problem, "x.mean"))[1] == pytest.approx(1 / (math.e * scale))


def test_a_frozen_plane_with_a_special_function_is_a_search():
    problem = Problem("r - 5", {"r": Weibull(Fuzzy(9, 10, 11), 2)})
    frozen = Sensitivity(problem, "r.std", frozen=True)
    assert ends(frozen, 1) == pytest.approx(ends(Sensitivity(problem, "r.std"), 1), rel=1e-4)
    with pytest.raises(UnsupportedError, match="special function"):
        frozen.solve(solver="scip")


def test_the_quantity_jumps_between_failure_modes():
    problem = Problem("min(3 - a, 3.2 - b)", {"a": Normal(Interval(0, 0.5), 1), "b": Normal(0, 1)})
    problem = problem.replace(variables={**problem.variables, "b": Normal(Interval(-1, 0.4), 1)})
    result = Sensitivity(problem, "b.mean").solve(rng=1)
    assert (result.cut(0).lower.value, result.cut(0).upper.value) == pytest.approx(
        (0, norm.pdf(2.8))
    )
    assert any("others matter" in warning for warning in result.warnings)


def test_a_parallel_system_takes_its_slopes_from_the_corner():
    problem = Problem("max(3 - a, 4 - b)", {"a": Normal(0, 1), "b": Normal(0, 1)})
    assert ends(Importance(problem, "b")) == pytest.approx((-0.8, -0.8), abs=1e-5)


def test_a_limit_state_that_never_fails():
    problem = Problem("5 - x", {"x": Uniform(0, Interval(1, 2))})
    assert ends(Sensitivity(problem, "x.high")) == (0, 0)
    assert Importance(problem, "x").solve().cut(0).upper.status == "failed"


def test_the_model_states_the_bound_and_takes_a_constraint():
    problem = Problem("5 - x", {"x": Normal(Interval(2, 6), 1)})
    program = Sensitivity(problem, "x.mean").program(0, "upper")
    model = program.model
    model.cap = Constraint(expr=model.theta["x.mean"] <= 4)
    assert program.solve("ipopt").value == pytest.approx(norm.pdf(1), rel=1e-5)
    assert value(model.objective) * math.exp(value(model.log_scale)) == pytest.approx(
        norm.pdf(1), 1e-5
    )


def test_a_budget_stops_the_search_and_is_kept():
    calls = []

    def g(x1, x2, x3):
        calls.append(1)
        return x1 * x2 - x3

    result = Importance(PLANE.replace(limit_state=BlackBox(g)), "x1").solve(max_calls=300, rng=1)
    assert result.calls == len(calls) <= 300 and not result.is_complete
    assert result.cut(0).upper.value is not None


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.floats(-0.6, 0.6), st.floats(0.05, 0.3), st.floats(4, 25))
def test_factors_are_a_unit_vector_whatever_the_order(rho, cov, load):
    variables = {"r": Lognormal(20, cov=cov), "a": Normal(1, 0.1), "s": Lognormal(load, cov=0.2)}
    factors = []
    for order in (variables, dict(reversed(variables.items()))):
        problem = Problem("r*a - s", order, correlations={("r", "s"): rho})
        factors.append([ends(Importance(problem, name))[0] for name in variables])
    assert factors[0] == pytest.approx(factors[1], abs=1e-4)
    assert math.hypot(*factors[0]) == pytest.approx(1, abs=1e-5)
    assert factors[0][0] > 0 > factors[0][2]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Sensitivity(PLANE, "x1.maen"), "Did you mean 'x1.mean'"),
        (lambda: Sensitivity(PLANE, "x1"), "x1.mean, x1.std"),
        (lambda: Sensitivity(PLANE, 3), "no parameter"),
        (lambda: Sensitivity(PLANE, "x1.mean", "sorm"), "unknown method"),
        (lambda: Sensitivity(PLANE, "x1.mean", cov=0.1), "no samples"),
        (lambda: Sensitivity(PLANE, "x1.mean", "importance", 0.1, 10), "not both"),
        (lambda: Sensitivity(PLANE, "x1.mean", "importance", frozen=True), "freezes nothing"),
        (lambda: Importance(PLANE, "x1", frozen="no"), "true or false"),
        (lambda: Importance(PLANE, "x1.mean"), "random variable"),
        (lambda: Importance(Problem("x", {"x": Interval(0, 1)}), "x"), "needs a random"),
        (lambda: Sensitivity(Problem("x", {"x": RandomSet([(0, 1, 1)])}), "x"), "random set"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(InputError, match=words):
        make()
