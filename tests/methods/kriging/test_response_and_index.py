import math

import pytest

from optrel import (
    BlackBox,
    Ellipsoid,
    Fuzzy,
    Interval,
    NonProbabilisticIndex,
    OptrelError,
    Problem,
    Response,
)

MARGIN = Problem(BlackBox(lambda r, s: r - s), {"r": Fuzzy(2, 7, 9), "s": Interval(1, 5)})


def test_the_response_has_its_extremes_inside_the_box(logged):
    box, calls = logged(lambda x, y: 1000 + math.sin(x) - y**2)
    problem = Problem(box, {"x": Interval(0, 6), "y": Interval(-1, 2)})
    result = Response(problem, "adaptive").solve(rng=1)
    for bound, truth in ((result.cut(0).lower, 995), (result.cut(0).upper, 1001)):
        assert bound.status == "converged"
        assert bound.ci[0] <= truth <= bound.ci[1] < bound.ci[0] + 0.6
    assert result.calls == len(calls) < 60
    assert all(0 <= x <= 6 and -1 <= y <= 2 for x, y in calls)


def test_a_single_point_takes_a_single_call():
    result = Response(Problem(BlackBox(lambda x: x + 3), {"x": Interval(1, 1)}), "adaptive").solve()
    assert (result.calls, result.cut(0).upper.value) == (1, 4)


def test_a_response_that_is_undefined_in_the_cut_has_no_bound():
    problem = Problem(BlackBox(lambda x: math.sqrt(x)), {"x": Interval(-1, 2)})
    bound = Response(problem, "adaptive").solve(rng=1).cut(0).lower
    assert bound.status == "failed"
    assert "undefined at x = -" in bound.message


def test_eta_is_signed_and_tells_where_it_passes_one(holds):
    result = NonProbabilisticIndex(MARGIN, "adaptive").solve(levels=2, rng=1)
    holds(result.cut(0).lower, -0.5)
    holds(result.cut(0).upper, 3)
    assert result.cut(0).upper.point == pytest.approx({"r": 9, "s": 9}, rel=0.01)
    worst = result.cut(0).lower
    assert worst.details["real_g"] == pytest.approx(worst.point["r"] - worst.point["s"])
    assert result.details["alpha_below_one"] == pytest.approx(0.6, abs=0.01)


def test_eta_looks_beyond_the_levels_that_were_asked_for():
    result = NonProbabilisticIndex(MARGIN, "adaptive").solve(alpha=1, rng=1)
    assert result.details["alpha_below_one"] == pytest.approx(0.6, abs=0.02)


def test_eta_of_an_ellipsoid_beside_an_interval(holds):
    problem = Problem(
        BlackBox(lambda a, b, c: 14 - 3 * a - 2 * b - c),
        {"c": Interval(-2, 2)},
        ellipsoids=[Ellipsoid(["a", "b"], [0, 0], radii=[1, 2])],
    )
    holds(NonProbabilisticIndex(problem, "adaptive").solve(rng=1).cut(0).lower, 14 / (5 + 2))


@pytest.mark.parametrize(("kind", "upper"), [(Response, 8), (NonProbabilisticIndex, 3)])
def test_auto_takes_it_only_where_the_budget_is_small(kind, upper):
    small, large = (kind(MARGIN).solve(alpha=0, rng=1, max_calls=most) for most in (30, 5000))
    assert (small.method, small.calls <= 30) == ("adaptive", True)
    assert large.method != "adaptive"
    assert small.cut(0).upper.value == pytest.approx(upper, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "method"), [(Response, "direct"), (NonProbabilisticIndex, "single-loop")]
)
def test_other_methods_refuse_its_options(kind, method):
    with pytest.raises(OptrelError, match="batch belongs to the method adaptive"):
        kind(MARGIN, method, batch=4)


def test_the_vertex_method_calls_the_vertices_and_no_surrogate(logged):
    box, calls = logged(lambda r, s: r - s)
    problem = Problem(box, {"r": Interval(2, 9), "s": Interval(1, 5)})
    result = Response(problem).solve(solver="vertex", max_calls=60, rng=1)
    assert result.method == "direct"
    assert (result.cut(0).lower.value, result.cut(0).upper.value) == (-3, 8)
    assert set(map(tuple, calls)) >= {(2, 1), (2, 5), (9, 1), (9, 5)}
    assert len(calls) <= 5  # the vertices and the start
