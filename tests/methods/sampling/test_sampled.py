"""What the sampling estimators share."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core import Constraint
from scipy.special import ndtr

from optrel import BlackBox, FailureProbability, Fuzzy, Interval, Normal, OptrelError, Problem

SAMPLERS = ["monte-carlo", "importance", "line", "subset"]
PAIR = {"x": Normal(0, 1), "y": Normal(0, 1)}
SHIFTED = {"x": Normal(Fuzzy(-0.5, 0, 0.5), 1), "y": Normal(Fuzzy(-0.25, 0, 0.25), 1)}
SUM = Problem("3 - x - y", SHIFTED)


def tail(margin):
    return ndtr(-margin / math.sqrt(2))


def upper(problem, method, seed=1, **options):
    return FailureProbability(problem, method, **options).solve(alpha=0, rng=seed).cut(0).upper


@pytest.mark.parametrize("method", SAMPLERS)
def test_each_reaches_its_cov_at_the_right_corners(method):
    cut = FailureProbability(SUM, method, cov=0.03).solve(alpha=0, rng=1).cut(0)
    assert cut.upper.at == {"x.mean": 0.5, "y.mean": 0.25}
    for bound, truth in ((cut.lower, tail(3.75)), (cut.upper, tail(2.25))):
        assert bound.status == "converged"
        assert bound.value == pytest.approx(truth, rel=0.1)
        assert bound.ci[0] < bound.value < bound.ci[1] < 1.14 * bound.ci[0]


@pytest.mark.parametrize("method", SAMPLERS)
def test_each_finds_both_sides_of_a_band(method):
    bound = upper(Problem("2.5 - abs(x) + 0.001*y", PAIR), method, cov=0.03)
    assert bound.value == pytest.approx(2 * ndtr(-2.5), rel=0.1)


@pytest.mark.parametrize("solver", ["slsqp", "de", "vertex"])
def test_a_named_back_end_runs_the_search(solver):
    result = FailureProbability(SUM, "importance").solve(alpha=0, solver=solver, rng=1)
    assert result.solver == solver
    assert result.cut(0).lower.value == pytest.approx(tail(3.75), rel=0.04)


@pytest.mark.parametrize("method", ["auto", "sorm", "quadrature"])
def test_the_users_constraint_holds(method):
    program = FailureProbability(SUM, method).program(0, "upper")
    theta = program.model.theta
    program.model.mine = Constraint(expr=theta["x.mean"] + 2 * theta["y.mean"] <= 0.2)
    bound = program.solve()
    assert bound.at == pytest.approx({"x.mean": 0.5, "y.mean": -0.15}, abs=1e-3)
    assert bound.value == pytest.approx(tail(2.65), rel=0.04)
    assert program.solve().value == pytest.approx(bound.value, rel=1e-9)


def test_samples_fixes_the_sample_size():
    result = FailureProbability(Problem("1 - x", PAIR), "monte-carlo", samples=1234).solve(rng=1)
    assert result.calls == result.cut(0).upper.details["samples"] == 1234


def test_a_sample_serves_the_search_at_the_next_level():
    problem = Problem(BlackBox(lambda x, y: 4 - x - y), SHIFTED)
    result = FailureProbability(problem, "importance").solve(levels=6, solver="slsqp", rng=1)
    alone = FailureProbability(problem, "importance").solve(alpha=1, solver="slsqp", rng=1)
    assert result.calls < 0.6 * 11 * alone.calls  # there are eleven distinct bounds
    assert result.cut(0).upper.at == {"x.mean": 0.5, "y.mean": 0.25}


def test_a_cov_out_of_reach_is_said():
    formulation = FailureProbability(Problem("3 - x", PAIR), "monte-carlo", max_samples=20_000)
    bound = formulation.solve(rng=1).cut(0).upper
    assert bound.status == "stopped" and "cov = 0.01 was not reached" in bound.message


def test_when_no_sample_fails_each_side_takes_its_end_of_the_interval():
    result = FailureProbability(Problem("9 - x", PAIR), "monte-carlo", samples=1000).solve(rng=1)
    cut = result.cut(0)
    assert cut.lower.value == 0 and cut.upper.ci == (0, cut.upper.value)
    assert (1 - cut.upper.value) ** 1000 == pytest.approx(0.025)
    assert any("No sample failed" in warning for warning in result.warnings)


def test_a_short_budget_is_shared_and_never_passed():
    problem = Problem(BlackBox(lambda x, y: 4 - x - y), SHIFTED)
    result = FailureProbability(problem, "importance").solve(levels=3, rng=1, max_calls=2000)
    assert result.calls <= 2000 and not result.is_complete
    assert result.cut(0).upper.value == pytest.approx(tail(3.25), rel=0.4)


def raising(x, y):
    return 2 - x + 0 * math.sqrt(y + 2)


@pytest.mark.parametrize("method", [*SAMPLERS, "auto"])
def test_undefined_points_are_never_safe(method):
    problem = Problem("2 - x + 1e-9*sqrt(y + 2)", PAIR)
    bound = upper(problem, method, cov=0.03)
    assert bound.status == "failed" and "undefined at" in bound.message
    counted = upper(problem, method, cov=0.03, on_undefined="fail")
    assert counted.value == pytest.approx(1 - ndtr(2) ** 2, rel=0.1)


def test_a_call_that_raises_stops_the_bound():
    assert upper(Problem(BlackBox(raising), PAIR), "auto").status == "failed"


def test_undefined_points_that_are_too_rare_to_matter_are_told_of():
    result = FailureProbability(Problem("2 - x + 1e-9*sqrt(y + 4.2)", PAIR)).solve(rng=1)
    assert result.cut(0).upper.value == pytest.approx(ndtr(-2), rel=0.04)
    assert any("too rare to matter" in warning for warning in result.warnings)


def test_subset_simulation_that_is_misled_gets_a_warning():
    """The chains follow y, and x > 5.5 is too rare for one of them to come upon it."""
    problem = Problem("min(1000*(5.5 - x), 0.01*(6.5 - y))", PAIR)
    result = FailureProbability(problem, "subset", samples=2000).solve(rng=1)
    assert result.cut(0).upper.value < 0.1 * ndtr(-5.5)
    assert any("disagrees" in warning for warning in result.warnings)


def test_memory_does_not_grow_with_the_samples():
    formulation = FailureProbability(Problem("3 - x - y", PAIR), "monte-carlo", samples=5_000_000)
    tracemalloc.start()
    formulation.solve(rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # the samples alone would take 80 MB


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.floats(-2, 7), st.floats(0.1, 1), st.integers(-9, 9))
def test_a_margin_at_any_scale(beta, width, power):
    unit = 10.0**power
    load = Normal(Interval(-width * unit, width * unit), unit)
    problem = Problem("capacity - load", {"capacity": beta * unit, "load": load})
    cut = FailureProbability(problem, "importance").solve(rng=1).cut(0)
    truth = ndtr(-beta + np.array([-width, width]))
    assert [cut.lower.value, cut.upper.value] == pytest.approx(truth, rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"method": "line", "max_samples": 0}, "max_samples"),
        ({"method": "sorm", "cov": 0.1}, "cov"),
    ],
)
def test_bad_options_are_refused(options, word):
    with pytest.raises(OptrelError, match=word):
        FailureProbability(SUM, **options)


@pytest.mark.slow
@pytest.mark.parametrize("method", SAMPLERS)
def test_the_intervals_cover(method):
    problem = Problem("min(2.5 - x, 2.7 - y)", PAIR)
    truth = 1 - ndtr(2.5) * ndtr(2.7)
    intervals = [upper(problem, method, seed, cov=0.05).ci for seed in range(300)]
    assert 0.9 <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.99
