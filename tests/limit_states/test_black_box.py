"""Calls of a Python function: how they are counted, and what comes of a bad one."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel import BlackBox, InputError, Interval, Problem
from optrel.errors import BoundFailed, Stopped
from optrel.execution.budget import Budget
from optrel.limit_states.evaluator import Evaluator
from optrel.problem import resolved

POINT = np.array([1.0, 3.0])
coordinates = st.sampled_from([-0.0, 0.0, 0.5, 1.0])
batches = st.lists(st.lists(st.tuples(coordinates, coordinates), min_size=1), max_size=4)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(batches, st.booleans())
def test_no_point_is_evaluated_twice_and_each_is_counted(batches, vectorized):
    seen = []

    def model(x, y):
        seen.extend(zip(np.ravel(x), np.ravel(y), strict=True))
        return x - 2 * y

    box = BlackBox(model, vectorized=vectorized)
    g = Evaluator(resolved(Problem(box, {"x": Interval(0, 1), "y": Interval(0, 1)})), Budget())
    for batch in batches:
        assert g(np.array(batch)).tolist() == [x - 2 * y for x, y in batch]
    assert g.budget.calls == len(seen) == len({point for batch in batches for point in batch})


def test_an_input_that_g_does_not_take_costs_no_calls(evaluator):
    g = evaluator(BlackBox(lambda x: 2 * x, noise=0))
    g(np.array([[1.0, 0.0], [1.0, 2.0]]))
    assert g.gradient(POINT) == pytest.approx([2, 0])
    assert g.budget.calls == 2


def test_differences_count_against_max_calls(evaluator):
    g = evaluator(lambda x, y: x * y, max_calls=6)
    with pytest.raises(Stopped):
        g.gradient(POINT)
    assert g.budget.calls <= 6


def test_an_error_or_an_exit_is_an_undefined_point(evaluator):
    def model(x, y):
        if x == 2:
            raise SystemExit(0)
        return math.log(x)

    g = evaluator(model)
    np.testing.assert_equal(g(np.array([[0.0, 0], [1, 0], [2, 0]])), [np.nan, 0, np.nan])
    assert "ValueError" in g.undefined_at(np.zeros(2))
    assert g.details()["failed_calls"] == 2


def test_many_failures_make_few_warnings(evaluator):
    g = evaluator(lambda x, y: math.sqrt(1 - x))
    g(np.linspace([0, 0], [4, 4], 401))
    assert len(g.warnings) == 4 and "300 calls failed" in g.warnings[-1]


def test_one_bad_point_does_not_spoil_a_vectorised_batch(evaluator):
    def model(x, y):
        if (x == 2).any():
            raise ValueError("singular")
        return x

    x = np.linspace([0, 0], [4, 4], 65)
    values = evaluator(BlackBox(model, vectorized=True))(x)
    np.testing.assert_equal(values, np.where(x[:, 0] == 2, np.nan, x[:, 0]))


def test_a_scalar_model_that_is_called_vectorised_is_given_up(evaluator):
    g = evaluator(BlackBox(lambda x, y: x.no_such_method(), vectorized=True))
    with pytest.raises(BoundFailed, match="no_such_method"):
        g(np.linspace([0, 0], [4, 4], 1000))


@pytest.mark.parametrize("result", [None, "1.5", True, [], [1, "2"], {"g": None}])
def test_a_result_that_is_no_number_is_refused(evaluator, result):
    with pytest.raises(InputError, match="must return one number"):
        evaluator(lambda x, y: result)(POINT)


@pytest.mark.parametrize("result", [(-1) ** 0.5, np.ma.masked_array([3.0], [True])])
def test_a_complex_or_masked_result_is_undefined(evaluator, result):
    assert np.isnan(evaluator(lambda x, y: result)(POINT))


@pytest.mark.parametrize("gradient", [lambda x, y: (y, x), lambda x, y: {"y": x, "x": y}])
def test_the_users_gradient_replaces_differences(evaluator, gradient):
    g = evaluator(BlackBox(lambda x, y: x * y, gradient=gradient))
    assert g.gradient(POINT).tolist() == [3, 1]
    assert g.budget.calls == 1  # the point itself, which tells whether there are modes


@pytest.mark.parametrize(
    ("result", "cause"),
    [([1], "one number for each"), ({"x": 1}, "leaves out 'y'"), ({"z": 1}, "has 'z'")],
)
def test_a_gradient_of_the_wrong_shape_is_refused(evaluator, result, cause):
    with pytest.raises(InputError, match=cause):
        evaluator(BlackBox(lambda x, y: x, gradient=lambda x, y: result)).gradient(POINT)


@pytest.mark.parametrize(
    "options", [{"vectorized": "yes"}, {"gradient": 3}, {"noise": -1}, {"files": ["absent"]}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        BlackBox(lambda x: x, **options)
