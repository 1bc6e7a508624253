"""Plain functions: traced where they are algebra, and black boxes where they are not."""

import math

import numpy as np
import pytest
from scipy import special

from optrel import InputError, Interval, Problem, Response
from optrel.execution.budget import Budget
from optrel.limit_states.evaluator import Evaluator
from optrel.problem import resolved

VARIABLES = {"x": Interval(0.1, 0.9), "y": Interval(-2, 3)}
POINTS = np.random.default_rng(5).uniform([0.1, -2], [0.9, 3], (20, 2))


def swallowing(x, y):
    try:
        return x if y > 2.99 else -x
    except Exception:
        return -x


def checked(function):
    evaluator = Evaluator(resolved(Problem(function, VARIABLES)), Budget())
    expected = [np.asarray(function(x=x, y=y)).item() for x, y in POINTS.tolist()]
    assert evaluator(POINTS) == pytest.approx(expected, rel=1e-12)
    return evaluator


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: 1 - x * y / 2 + 2**x - x**y + abs(-y) + 3 / x,
        lambda x, y: np.sqrt(x) * np.exp(y) + np.arcsin(x) - np.log10(x) + np.tanh(y),
        lambda x, y: np.minimum(x, y) + np.maximum(0, y) + np.hypot(x, y) + np.arctan2(x, y),
        lambda x, y: np.where(x > y, x, 2 * y) + np.clip(y, 0, 1) + np.sign(y) + np.cbrt(y),
        lambda x, y: special.erf(x) + special.ndtr(y) + np.float64(2) * x + np.int64(3) * y,
        lambda x, y: np.array([x * y]),
        lambda x, y: np.array([1.0, 2.0]) @ np.sin(np.array([x, y])),
        lambda x, y: np.sum(np.arange(3) * x) + sum([x, y]),
        lambda **inputs: inputs["x"] - inputs["y"],
    ],
)
def test_algebra_is_traced(function):
    assert checked(function).is_algebraic


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x, y: math.sqrt(x) + y, "plain numbers"),
        (lambda x, y: x if y > 0 else -x, "branches"),
        (lambda x, y: min(x, y), "branches"),
        (lambda x, y: x + (y == 0), "branches"),
        (swallowing, "branches"),
        (lambda x, y: float(f"{x:.17g}") + y, "text"),
        (lambda x, y: np.interp(y, [0, 1], [0, 5]) + x, "numpy.interp"),
        (lambda x, y: np.array([math.sin(x) + y]), "plain numbers"),
        (lambda x, y: x + y * int(isinstance(y, float)), "disagrees"),
    ],
)
def test_the_rest_is_a_black_box_and_says_why(function, reason):
    evaluator = checked(function)
    assert not evaluator.is_algebraic
    assert reason in evaluator.notes[0]


def test_the_result_says_that_a_function_is_a_black_box():
    result = Response(Problem(lambda x, y: math.sqrt(x) + y, VARIABLES)).solve(rng=1)
    assert result.cut(0).upper.value == pytest.approx(3 + math.sqrt(0.9))
    assert "black box" in str(result)


def test_constants_defaults_and_unused_variables():
    problem = Problem(lambda x, span, factor=10: factor * x / span, {**VARIABLES, "span": 2})
    result = Response(problem).solve(rng=1)
    assert result.cut(0).upper.value == pytest.approx(4.5)
    assert "does not use: y" in str(result)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x, yy: x, "'yy', which is no variable. Did you mean 'y'"),
        (lambda x, /: x, "by keyword"),
        (lambda *values: values[0], "takes none of the variables"),
    ],
)
def test_signatures_that_do_not_fit(function, cause):
    with pytest.raises(InputError, match=cause):
        Problem(function, VARIABLES)
