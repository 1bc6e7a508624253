"""A Problem is checked when it is built, and does not change."""

import pickle

import numpy as np
import pytest

from optrel import Ellipsoid, Fuzzy, InputError, Interval, Normal, Problem, Response, limits
from optrel.problem import resolved


def test_the_names_of_the_imprecise_quantities():
    problem = Problem(
        "a + b + c + e1",
        {"a": Normal(Fuzzy(0, 1, 2), "s"), "b": Normal("k", "s"), "c": Interval(0, 1)},
        parameters={"s": Interval(1, 2), "k": 5},
        ellipsoids=[Ellipsoid(["e1"], [0], [1])],
    )
    assert problem.imprecise == ("s", "c", "a.mean", "e1")
    x = resolved(problem).transform.to_x(np.array([1.0, -1.0]), np.array([2, 0.5, 1, 0.25]))
    assert x.tolist() == [3, 3, 0.5, 0.25]


def test_it_is_immutable_and_can_be_pickled():
    variables = {"x": Interval(0, 1)}
    problem = Problem("x", variables, title="one")
    variables["y"] = 2
    with pytest.raises(AttributeError, match="immutable"):
        problem.title = "two"
    with pytest.raises(TypeError):
        problem.variables["x"] = 1
    copy = pickle.loads(pickle.dumps(problem.replace(title="two")))
    assert (problem.title, copy.title, list(copy.variables)) == ("one", "two", ["x"])


def test_numpy_scalars_and_arrays():
    variables = {"x": Interval(*np.array([1, 2], np.float32)), "k": np.array([3]), "j": np.int8(1)}
    result = Response(Problem("k*x + j", variables)).solve(alpha=np.array([0, 1]), rng=np.int64(1))
    assert (result.cut(1).lower.value, result.cut(1).upper.value) == pytest.approx((4, 7))


def test_intervals_of_zero_width():
    cut = Response(Problem("x*y", {"x": Interval(2, 2), "y": Fuzzy(3, 3, 3)})).solve().cut(0)
    assert (cut.lower.value, cut.upper.value) == (6, 6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"variables": {"x": (0, 1)}}, "variable 'x': expected a number, an Interval"),
        ({"variables": {"x": 1, "x.mean": 1}}, "without a dot"),
        ({"variables": {"x": 1, "a\nb": 1}}, "must be names"),
        ({"variables": [("x", 1)]}, "must be a dictionary"),
        ({"parameters": {"x": 1}}, "'x' stands twice"),
        ({"parameters": {"s": Normal(0, 1)}}, "parameter 's'"),
        ({"definitions": {"x": "1"}}, "'x' stands twice"),
        ({"ellipsoids": [Ellipsoid(["x"], [0], [1])]}, "'x' stands twice"),
        ({"model_variables": ["xx"]}, "Did you mean 'x'"),
        ({"model_variables": 0}, "must be a list"),
        ({"limit_state": 3}, "a formula, a function or a BlackBox"),
        ({"limit_state": abs, "definitions": {"d": "x"}}, "steps of a formula"),
        ({"titel": ""}, "Did you mean 'title'"),
        ({"variables": {f"x{i}": 1 for i in range(limits.VARIABLES + 1)}}, "limit of 10,000"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Problem("x", {"x": Interval(0, 1)}).replace(**arguments)
