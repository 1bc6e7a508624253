import math
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from scipy.special import ndtr

from optrel import (
    BlackBox,
    FailureProbability,
    Fuzzy,
    Interval,
    Normal,
    OptrelError,
    Problem,
    Uniform,
    load,
)

EXAMPLES = Path(__file__).parents[3] / "examples"
PLANE = {"x": Normal(0, 1), "y": Normal(0, 1)}
LOADED = {"x": Normal(Interval(-1, 1), 1), "y": Normal(0, 1)}


def solve(function, variables, options=None, **keywords):
    box = function if isinstance(function, BlackBox) else BlackBox(function)
    pf = FailureProbability(Problem(box, variables), "adaptive", **options or {})
    return pf.solve(**{"rng": 1} | keywords)


def wavy(x, y):
    return 3 - x + 0.3 * math.sin(2 * y)


def four_branch(x, y):
    return min(3 + 0.1 * (x - y) ** 2 - abs(x + y) / 2**0.5, 7 / 2**0.5 - abs(x - y))


def ends(result):
    return [bound for cut in result.cuts for bound in (cut.lower, cut.upper)]


def test_one_surrogate_serves_all_levels_from_a_likely_failure_to_a_rare_one(logged, holds):
    box, calls = logged(lambda x, b: 1e6 * (b - x))
    result = solve(box, {"x": Normal(0, 1), "b": Fuzzy(-1, 2, 6)}, levels=3)
    for cut in result.cuts:
        holds(cut.lower, ndtr(4 * cut.alpha - 6))
        holds(cut.upper, ndtr(1 - 3 * cut.alpha))
    assert result.cut(0).lower.at == {"b": 6}
    assert result.calls == len(calls) == len(set(calls)) < 40


@pytest.mark.slow
def test_it_finds_four_separate_regions(holds):
    result = solve(four_branch, PLANE)
    holds(result.cut(0).upper, 0.0022228)
    assert result.calls <= 120


def test_a_model_that_never_fails_gives_zero_and_says_how_far_it_looked():
    result = solve(lambda x, y: 3 - x - y, dict.fromkeys("xy", Uniform(0, 1)))
    bound = result.cut(0).upper
    assert (bound.value, bound.status) == (0, "converged")
    assert "1e-30" in bound.message


def test_a_small_budget_is_spent_on_all_levels_and_never_passed(logged):
    box, calls = logged(wavy)
    result = solve(box, PLANE | {"x": Normal(Fuzzy(-1, 0, 1), 1)}, levels=3, max_calls=7)
    assert result.calls == len(calls) == 7
    for bound in ends(result):
        assert bound.status == "stopped"
        assert "max_calls" in bound.message
        assert bound.ci[0] < bound.value < bound.ci[1]


@pytest.mark.parametrize("max_calls", [7, None])
def test_the_last_call_gives_the_real_g_at_the_worst_design_point(logged, max_calls):
    box, calls = logged(wavy)
    result = solve(box, LOADED, max_calls=max_calls)
    bound = result.cut(0).upper
    assert result.calls == len(calls)
    assert calls[-1] == pytest.approx((bound.point["x"], bound.point["y"]))
    assert bound.details["real_g"] == wavy(*calls[-1])
    assert "real_g" not in result.cut(0).lower.details


def test_a_budget_that_the_first_points_use_up_leaves_the_surrogate_untested():
    result = solve(wavy, LOADED, max_calls=4)
    assert any("too narrow" in warning for warning in result.warnings)


def test_auto_takes_it_where_sampling_would_not_fit(holds):
    problem = Problem(BlackBox(lambda x, y: 5 - x - y), LOADED)
    result = FailureProbability(problem).solve(rng=1, max_calls=50)
    assert result.method == "adaptive"
    holds(result.cut(0).lower, ndtr(-6 / 2**0.5))


def test_a_cache_replays_the_same_points_and_workers_change_nothing(tmp_path):
    def answer(result):
        return [(bound.value, bound.ci) for bound in ends(result)]

    whole = solve(wavy, PLANE, cache=tmp_path / "calls")
    with ThreadPoolExecutor(3) as pool:
        assert answer(solve(wavy, PLANE, workers=pool)) == answer(whole)
    again = solve(wavy, PLANE, cache=tmp_path / "calls")
    assert (again.calls, answer(again)) == (0, answer(whole))


def test_batches_are_as_large_as_asked():
    sizes = []

    def g(x, y):
        sizes.append(len(x))
        return 3 - x + 0.1 * y**2

    solve(BlackBox(g, vectorized=True), PLANE, {"batch": 16})
    assert min(sizes[:-1]) == 16  # the last is the one call at the worst design point


def test_ctrl_c_keeps_what_was_found(logged):
    def g(x, y):
        if len(calls) > 13:
            raise KeyboardInterrupt
        return wavy(x, y)

    box, calls = logged(g)
    bound = solve(box, PLANE).cut(0).upper
    assert (bound.status, bound.message) == ("stopped", "interrupted")
    assert bound.value > 0


def test_calls_that_fail_by_chance_are_replaced(holds):
    def flaky(x, y):
        if zlib.crc32(repr((x, y)).encode()) % 6 == 0:
            raise RuntimeError("no licence")
        return 4 - x - y

    result = solve(flaky, PLANE)
    holds(result.cut(0).upper, ndtr(-4 / 2**0.5))
    assert result.details["failed_calls"] > 0


def test_a_region_without_values_is_never_taken_for_safe():
    bound = solve(lambda x, y: math.nan if y < -2 else 4 - x, PLANE).cut(0).upper
    assert (bound.status, bound.value) == ("failed", None)
    assert "undefined at" in bound.message


def test_a_region_without_values_inside_the_failure_region_does_no_harm(holds):
    holds(solve(lambda x, y: math.sqrt(3.5 - x) - 1, PLANE).cut(0).upper, ndtr(-2.5))


def test_a_model_may_have_no_value_just_behind_the_limit_state(holds):
    result = solve(lambda x, y: math.nan if x > 3.1 else 3 - x, PLANE, {"on_undefined": "fail"})
    holds(result.cut(0).upper, ndtr(-3))


@pytest.mark.slow
def test_a_lower_bound_that_will_not_settle_leaves_the_cautious_one_the_last_calls(logged):
    box, calls = logged(lambda x, y, t: 3 + 2 * t - x + 0.3 * math.sin(40 * y))
    cut = solve(box, PLANE | {"t": Interval(0, 1)}, max_calls=150).cut(0)
    assert cut.lower.status == cut.upper.status == "stopped"
    assert max(t for _, _, t in calls[-8:]) < 0.5  # the upper bound lies at t = 0


def test_a_program_keeps_to_the_users_constraint(holds):
    variables = dict.fromkeys("xy", Normal(Interval(-1, 1), 1))
    problem = Problem(BlackBox(lambda x, y: 7 - 2 * x - y), variables)
    program = FailureProbability(problem, "adaptive").program(0, "upper")
    theta = program.model.theta
    program.model.budget = pyo.Constraint(expr=theta["x.mean"] + theta["y.mean"] <= 0.5)
    bound = program.solve()
    holds(bound, ndtr(-5.5 / 5**0.5))
    assert bound.at == pytest.approx({"x.mean": 1, "y.mean": -0.5}, abs=1e-3)


def test_a_named_back_end_runs_the_search_as_it_is():
    variables = {"x": Normal(0, 1), "t": Interval(-1, 2)}
    result = solve(lambda x, t: 2 + t**2 - x, variables, solver="vertex")
    assert result.solver == "vertex"
    assert result.cut(0).upper.value < ndtr(-2) / 2
    assert any("vertex left a gain" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("options", "keywords", "words"),
    [
        ({"batch": 0}, {}, "batch"),
        ({"tolerance": -1}, {}, "tolerance"),
        ({"samples": 100}, {}, "max_calls"),
        ({"cov": 0.1, "tolerance": 0.1}, {}, "not both"),
        ({}, {"solver": "scip"}, "scip"),
    ],
)
def test_bad_requests_are_refused_before_any_call(logged, options, keywords, words):
    box, calls = logged(wavy)
    with pytest.raises(OptrelError, match=words):
        solve(box, LOADED, options, **keywords)
    assert not calls


@pytest.mark.slow
def test_a_series_system_in_six_variables(holds):
    def system(a, b, c, d, e, f):
        return min(3.3 - (a + b + c) / 3**0.5, 2 * (3.4 + (d + e + f) / 3**0.5))

    result = solve(system, dict.fromkeys("abcdef", Normal(0, 1)))
    holds(result.cut(0).upper, 1 - ndtr(3.3) * ndtr(3.4))


@pytest.mark.slow
def test_an_extreme_inside_the_cut(holds):
    variables = {"x": Normal(0, 1), "t": Interval(0, 4)}
    cut = solve(lambda x, t: 3 + math.sin(1.5 * t) - x, variables).cut(0)
    holds(cut.lower, ndtr(-4))
    holds(cut.upper, ndtr(-2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most", "lower", "upper"),
    [
        ("structures/plastic_moment", 60, 5.075203e-07, 0.06614988),
        ("structures/shaft", 80, 2.714287e-09, 0.832809),
        ("structures/shear_frame", 400, 1.598967e-09, 0.01788594),
        ("benchmarks/parabola", 80, 0.001742674, 0.005261571),
        ("benchmarks/quadratic", 200, 2.278646e-05, 0.001963005),
    ],
)
def test_eleven_levels_of_the_examples_take_few_calls(name, most, lower, upper):
    result = FailureProbability(load(EXAMPLES / f"{name}.toml"), "adaptive").solve(rng=1)
    assert result.is_complete
    assert result.calls <= most
    cut = result.cut(0)
    assert (cut.lower.value, cut.upper.value) == pytest.approx((lower, upper), rel=0.05, abs=0)
