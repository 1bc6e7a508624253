"""Programs, back-ends, limits, refusals and the surrogate that a user holds."""

import json
import math

import numpy as np
import pytest
from pyomo.core import Constraint
from scipy.special import ndtr

from optrel import BlackBox, FailureProbability, InputError, Interval, Normal, Problem

VARIABLES = {"a": Interval(-1, 2), "x": Normal(Interval(0, 0.5), 1)}
PROBLEM = Problem("3 + a**2 - x", VARIABLES)


@pytest.mark.parametrize("solver", ["slsqp", "ipopt", "de", "ga", "lbfgsb"])
def test_each_back_end_finds_the_extreme_inside_the_box(solver):
    from optrel.solvers import GA

    chosen = GA(population=20, generations=30) if solver == "ga" else solver
    bound = FailureProbability(PROBLEM, "hdmr").program(0, "upper").solve(chosen, rng=1)
    assert bound.value == pytest.approx(ndtr(-2.5), rel=0.03)
    assert bound.status == "converged"


def test_the_vertices_miss_it_and_say_so():
    result = FailureProbability(PROBLEM, "hdmr").solve(solver="vertex", rng=1)
    assert result.cut(0).upper.value == pytest.approx(ndtr(-3.5), rel=1e-3)
    assert "too narrow" in result.warnings[0]


def test_scip_is_refused():
    with pytest.raises(InputError, match="needs algebra"):
        FailureProbability(PROBLEM, "hdmr").solve(solver="scip")


def test_a_constraint_of_the_users_holds():
    program = FailureProbability(PROBLEM, "hdmr").program(0, "upper")
    theta = program.model.theta
    program.model.own = Constraint(expr=theta["a"] >= 1 + theta["x.mean"])
    bound = program.solve()
    assert bound.value == pytest.approx(ndtr(-4), rel=0.01)
    assert (theta["a"].value, theta["x.mean"].value) == pytest.approx((1, 0), abs=1e-3)


def test_a_seed_repeats_the_result_which_is_plain_data():
    formulation = FailureProbability(PROBLEM, "hdmr", samples=2000)
    first, second = (formulation.solve(rng=3).to_dict() for _ in range(2))
    assert json.loads(json.dumps(first, allow_nan=False)) == second
    assert first["details"]["references"][0]["weight"] == 1


@pytest.mark.parametrize("when", ["early", "at the last call"])
def test_out_of_calls(when):
    problem = PROBLEM.replace(limit_state=BlackBox(lambda a, x: 3 + a**2 - x))
    most = 5 if when == "early" else FailureProbability(problem, "hdmr").solve(rng=1).calls - 1
    result = FailureProbability(problem, "hdmr").solve(max_calls=most, rng=1)
    assert result.calls <= most and not result.is_complete


@pytest.mark.parametrize("edge, status", [(-0.8, "failed"), (-2.9, "converged")])
def test_an_undefined_region_stops_the_bound_only_where_it_matters(edge, status):
    problem = Problem(BlackBox(lambda x: 1 - x if x > edge else math.nan), {"x": Normal(0, 1)})
    result = FailureProbability(problem, "hdmr").solve(rng=1)
    bound = result.cut(0).upper
    assert bound.status == status
    assert "undefined at x" in " ".join([bound.message, *result.warnings])


def test_a_limit_state_that_takes_no_random_variable():
    cut = FailureProbability(Problem("a", VARIABLES), "hdmr").solve(rng=1).cut(0)
    assert (cut.lower.value, cut.upper.value) == (0, 1)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"points": 4}, "3, 5, 7 or 9"),
        ({"scheme": "fs"}, "unknown scheme"),
        ({"references": 0}, "references"),
        ({"tolerance": 0}, "tolerance"),
        ({"check": "no"}, "check"),
        ({"axes": "rotated", "references": 2}, "design points are the reference points"),
        ({"integration": "fft", "cov": 0.1}, "draws no samples"),
        ({"on_undefined": "fail"}, "on_undefined"),
        ({"point": 5}, "Did you mean 'points'"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        FailureProbability(PROBLEM, "hdmr", **options)


def test_the_held_surrogate_makes_no_further_call():
    made = []
    problem = PROBLEM.replace(limit_state=BlackBox(lambda a, x: made.append(a) or 3 + a**2 - x))
    surrogate = FailureProbability(problem, "hdmr").surrogate(rng=1)
    a = np.array([-1, 0.3, 2])
    assert surrogate({"a": a, "x.mean": 0}) == pytest.approx(ndtr(-3 - a**2), rel=1e-3, abs=0)
    assert surrogate.limit_state({"a": a, "x": 1}) == pytest.approx(2 + a**2)
    assert surrogate.calls == len(made) and surrogate.misfit < 1e-6
    with pytest.raises(InputError, match="no input"):
        surrogate.limit_state({"b": 1})


def test_a_held_surrogate_that_misses_says_so():
    problem = Problem("3 - a*x", {"a": Interval(0.5, 2), "x": Normal(0, 1)})
    surrogate = FailureProbability(problem, "hdmr", axes="original").surrogate(rng=1)
    assert surrogate.misfit > 0.1 and "does not fit" in surrogate.warnings[0]
