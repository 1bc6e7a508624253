import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel.algebra.intervals import enclosures
from optrel.algebra.kernel import Kernel
from optrel.limit_states.formula.parser import parse_formula

POSITIVE = ["x/y + x**-2", "sqrt(x) + log(y) + x**y + x**1.5"]  # which get positive ranges
FORMULAS = [
    "x*y - x**2 + y**3",
    "sin(3*x)*cos(y) + tan(x/3)",
    "abs(x - y) - max(x, y*y) + min(x, -y)",
    *POSITIVE,
    "where(x <= y, exp(x), cosh(y)) + acos(x/5) + floor(y)",
]
ends = st.tuples(st.floats(-4, 4), st.floats(-4, 4)).map(sorted)


def enclosure(formula, **ranges):
    return tuple(map(float, enclosures([parse_formula(formula, ["x", "y"], {})], ranges)[0]))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from(FORMULAS), ends, ends)
def test_an_enclosure_holds_every_value(formula, x, y):
    if formula in POSITIVE:
        x, y = np.add(x, 4.1), np.add(y, 4.1)
    low, high = enclosure(formula, x=np.array(x), y=np.array(y))
    points = np.array(np.meshgrid(np.linspace(*x, 9), np.linspace(*y, 9))).reshape(2, -1)
    values = Kernel([parse_formula(formula, ["x", "y"], {})], ["x", "y"]).batch(points)[0]
    room = 1e-9 * (1 + abs(values[np.isfinite(values)]).max(initial=0))
    assert ((low - room <= values) & (values <= high + room)).all()


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [("x**2", (0, 4)), ("sin(x)", (np.sin(-1), 1)), ("abs(x)", (0, 2)), ("1/(x + 2)", (0.25, 1))],
)
def test_a_single_use_of_a_symbol_is_enclosed_tightly(formula, wanted):
    assert enclosure(formula, x=(-1.0, 2.0)) == pytest.approx(wanted)


@pytest.mark.parametrize("formula", ["atan(1/x)", "sqrt(x)", "atan(tan(x))", "0*log(x)"])
def test_a_pole_or_a_gap_in_the_domain_is_never_hidden(formula):
    assert np.isnan(enclosure(formula, x=(-1.0, 2.0))).all()
