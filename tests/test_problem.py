"""A Problem is checked when it is built, and does not change."""

import pickle

import numpy as np
import pytest

from optrel import Ellipsoid, Fuzzy, InputError, Interval, Normal, Problem, Response, Target, limits
from optrel.limit_states.formula import parser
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


SETTABLE = Problem(
    {"one": "k*a - b - c - step", "two": "e1"},
    {"a": Interval(1, 2), "b": Normal("m", 1), "c": Normal(Fuzzy(1, 2, 3), cov="v"), "k": 2},
    parameters={"m": 5, "v": Interval(0.1, 0.2)},
    definitions={"step": 3, "twice": "2*a"},
    ellipsoids=[Ellipsoid(["e1"], [0], [1])],
    target=Target(beta=3),
)


def test_set_gives_a_copy_with_other_values():
    values = {"a": 7, "k": Interval(1, 3), "m": 6, "v": 0.5, "c.mean": 4, "b.std": 2, "step": 1}
    changed = SETTABLE.mode("one").set(**values)
    assert changed.imprecise == ("k", "e1") and SETTABLE.imprecise == ("v", "a", "c.mean", "e1")
    assert (changed.system, changed.target) == ("one", Target(beta=3))
    x = resolved(changed).transform.to_x(np.ones(2), np.array([3.0, 0.0]))
    assert x[:3].tolist() == [8, 6, 3]
    assert dict(pickle.loads(pickle.dumps(changed)).definitions)["step"] == 1


def test_set_does_not_parse_again(monkeypatch):
    problem = SETTABLE.replace()
    monkeypatch.setattr(parser, "Parser", None)
    assert problem.set(k=Interval(1, 3), a=1, **{"c.mean": 2}).imprecise == ("v", "k", "e1")


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("stpe", 1, "no such constant.*Did you mean 'step'"),
        ("b", 1, "random variable. The choices are: b.mean, b.std"),
        ("c.std", 1, "The choices are: c.mean, c.cov"),
        ("e1", 1, "set of several quantities"),
        ("twice", 1, "no such constant"),
        ("b.std", -1, "std must stay above zero"),
        ("k", "2", "variable 'k': expected a number"),
        ("m", float("nan"), "parameter 'm'.*finite"),
    ],
)
def test_set_refuses(name, value, cause):
    with pytest.raises(InputError, match=cause):
        SETTABLE.set(**{name: value})


def test_a_target_is_both_an_index_and_a_probability():
    # Φ(−3.719) = 1e-4.
    assert Target(pf=1e-4).index == pytest.approx(3.72, abs=0.005)
    assert Target(beta=3.719).probability == pytest.approx(1e-4, rel=1e-3)
    assert (Target(eta=1.5).index, Target(eta=1.5).probability) == (1.5, None)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "exactly one"),
        ({"beta": 3, "pf": 1e-3}, "exactly one"),
        ({"pf": 1}, "below 1"),
        ({"pf": 0}, "above zero"),
        ({"beta": "high"}, "must be a number"),
        ({"beta": 3, "each_mode": "yes"}, "true or false"),
    ],
)
def test_a_bad_target_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        Target(**given)


@pytest.mark.parametrize(
    ("g", "variables", "cause"),
    [
        ("x", {"x": [Normal(0, 1)] * 2}, "only a Python function"),
        (lambda x: x, {"x": [1, 2]}, "expected a number, an Interval"),
        (lambda x: x, {"x": [Normal(0, 1), "two"]}, r"variable 'x\[1\]'"),
        (lambda x: x, {"x": [Normal(0, 1)], "x[0]": 1}, "stands twice"),
    ],
)
def test_a_bad_list_of_variables_is_refused(g, variables, cause):
    with pytest.raises(InputError, match=cause):
        Problem(g, variables)


def test_set_takes_a_correlation_and_a_fitted_parameter():
    variables = {"a": Normal(0, 1), "b": Normal(0, 1), "c": Normal.from_data([28, 29, 30, 31, 32])}
    problem = Problem("a + b + c", variables, correlations={("a", "b"): Interval(0, 0.5)})
    changed = problem.set(**{"rho(b, a)": 0.6, "c.mean": 7, "c.std": 2})
    x = resolved(changed).transform.to_x(np.array([1.0, 0.0, 1.0]), np.empty(0))
    assert changed.imprecise == () and x == pytest.approx([1, 0.6, 9])
