import numpy as np
import pytest

from optrel.algebra.derivatives import gradient
from optrel.algebra.monotony import may_jump, trends_of
from optrel.limit_states.formula.parser import parse_formula


def graph_of(formula):
    return parse_formula(formula, ["x", "y"], {})


@pytest.mark.parametrize(
    ("formula", "x", "expected"),
    [
        ("exp(x) - y**3", (-1, 1), [1, -1]),
        ("x*y", (1, 2), [1, 1]),
        ("x*y", (-1, 2), [1, 0]),
        ("y - (x - 1)**2", (0, 2), [0, 1]),
        ("y - (x - 1)**2", (1.5, 2), [-1, 1]),
        ("log(x) + y", (-1, 2), [0, 0]),  # it has no value on a part of the range
    ],
)
def test_a_trend_is_given_only_where_the_slope_keeps_its_sign(formula, x, expected):
    graph, ranges = graph_of(formula), {"x": np.array(x, float), "y": np.array([1.0, 3.0])}
    assert trends_of(graph, gradient(graph), ranges, ["x", "y"]).tolist() == expected


def test_slopes_say_nothing_of_a_step():
    assert may_jump(graph_of("x - 3*floor(x) + y"))
    assert not may_jump(graph_of("min(x, abs(y))"))
