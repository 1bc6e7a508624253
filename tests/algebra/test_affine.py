"""Intervals and affine forms against ball arithmetic, at random and at awkward points."""

import math

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from optrel.algebra.affine import LOG_ABOVE, LOG_SUM_EXP, Relaxation, normalised
from optrel.algebra.functions import FUNCTIONS
from optrel.algebra.graph import Node, apply, extreme, fold, ordered, symbol, where

X, Y = symbol(0), symbol(1)
SPECIAL = {
    "abs": abs,
    "ndtr": lambda x: (-x / arb(2).sqrt()).erfc() / 2,
    "log_ndtr": lambda x: (
        ((-x / arb(2).sqrt()).erfc() / 2).log()
        if x < 0
        else (-(x / arb(2).sqrt()).erfc() / 2).log1p()
    ),
    LOG_ABOVE: arb.log,
    LOG_SUM_EXP: lambda *args: sum(arg.exp() for arg in args).log(),
    "add": lambda *args: sum(args),
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "pow": lambda a, b: a ** int(b.unique_fmpz()) if b.is_integer() else a**b,
    "min": arb.min,
    "max": arb.max,
    "where": lambda test, a, b: a if test <= 0 else b if test > 0 else arb("nan"),
}
GRAPHS = {
    **{name: apply(name, X) for name in FUNCTIONS},
    **{f"power {p}": X**p for p in (2, 3, 4, -1, -2, -3, 0.5, 1.5, -0.6)},
    "product": X * Y,
    "quotient": X / Y,
    "exponent": X**Y,
    "base": 2.0**X / 3,
    "min": extreme("min", [X, Y * Y]),
    "max": extreme("max", [X, -2 * Y]),
    "where": where(X - Y, apply("sqrt", Y - X), X * Y),
    "resonance": 1 / apply("sqrt", (1 - X * X) ** 2 + (0.1 * X * Y) ** 2),
    "cancellation": (X + 1e8) * Y - 1e8 * Y,
    "wave": X * apply("sin", X * Y) - apply("exp", -(Y**2)),
}
ONE_SIDED = {1: Node(LOG_SUM_EXP, (X, 2 * Y)), -1: Node(LOG_ABOVE, (X + Y,))}
centres = st.one_of(
    st.sampled_from([0, 1, -1, math.pi / 2, math.pi, 38, -38, 700, 1e-150, 1e6]), st.floats(-4, 4)
)
radii = st.one_of(st.sampled_from([0, 1e-15, 1e-9, 1e3, 1e9]), st.floats(1e-3, 3))
boxes = st.lists(st.tuples(centres, radii, centres, radii), min_size=12, max_size=12)
DRAWN = (Phase.explicit, Phase.generate)  # shrinking would take minutes


def exact(graph, x, y):
    def visit(current, args):
        if current.op in ("const", "symbol"):
            return arb((x, y)[current.value] if current.op == "symbol" else current.value)
        return (SPECIAL.get(current.op) or getattr(arb, current.op))(*args)

    with ctx.workprec(200):
        return fold([graph], visit)[0]


def check(graph, sides, drawn):
    """Gives the number of points at which a finite form was put to the test."""
    centre, radius = np.array(drawn).reshape(-1, 2, 2).T
    low, high, rng = centre - radius, centre + radius, np.random.default_rng(0)
    at = np.clip(low + rng.choice([0, 0.3, 0.5, 1], low.shape) * (high - low), low, high)
    ranges = {
        i: (np.array([low[i], at[i], at[i]]), np.array([high[i], at[i], at[i]])) for i in (0, 1)
    }
    (root,) = normalised([graph])
    with np.errstate(all="ignore"):
        relaxation = Relaxation(ordered([root]), ranges, len(drawn))
        forms = {side: relaxation.lower(ordered([root]), {root: float(side)}) for side in sides}
    least, most = (end[0] for end in relaxation.ranges[root])
    shares = [(0, 0), (1, 1), (0, 1), (1, 0), (0.5, 0.5), *rng.random((3, 2))]
    points = [at, *(np.clip(low + np.c_[share,] * (high - low), low, high) for share in shares)]
    tested = 0
    for k in np.flatnonzero(~np.isnan(least)):
        for x, y in (point[:, k].tolist() for point in points):
            value = exact(graph, x, y)
            if graph.op == LOG_ABOVE and x + y <= 1e-300:
                continue
            assert not (value < least[k] - 1e-290 or value > most[k] + 1e-290), (x, y)
            for side, form in forms.items():
                terms = [
                    form.constant[k],
                    *(form.slopes.get(i, [0] * len(drawn))[k] for i in (0, 1)),
                ]
                if np.isfinite(terms).all() and value.is_finite():
                    with ctx.workprec(200):
                        plane = (
                            arb(float(terms[0]))
                            + arb(float(terms[1])) * x
                            + arb(float(terms[2])) * y
                        )
                        assert not side * value < plane - 1e-290, (x, y, side)
                    tested += 1
    return tested


PLAIN = [(0.5, 0.2, 1.5, 0.3), (1.7, 0.4, 0.4, 0.1)] * 6


@pytest.mark.parametrize("name", GRAPHS)
@settings(max_examples=6, derandomize=True, deadline=None, phases=DRAWN)
@given(boxes)
@example(PLAIN)
def test_ranges_and_forms_hold(name, drawn):
    assert check(GRAPHS[name], (1, -1), drawn) or drawn != PLAIN


@pytest.mark.parametrize("side", ONE_SIDED)
@settings(max_examples=10, derandomize=True, deadline=None, phases=DRAWN)
@given(boxes)
@example(PLAIN)
def test_the_logarithms_hold_from_their_side(side, drawn):
    assert check(ONE_SIDED[side], (side,), drawn) or drawn != PLAIN


@pytest.mark.parametrize("graph", [1 / X, apply("sqrt", X), apply("log", X), X**-2, X**0.3])
def test_a_box_with_a_pole_or_outside_the_domain_is_marked(graph):
    (root,) = normalised([graph])
    with np.errstate(all="ignore"):
        ranges = Relaxation(
            ordered([root]), {0: (np.full((3, 1), -1e-9), np.ones((3, 1)))}, 1
        ).ranges
    assert np.isnan(ranges[root]).all()


def test_the_gap_shrinks_with_the_square_of_the_box():
    (root,), gaps = normalised([GRAPHS["wave"]]), []
    for radius in (1e-2, 1e-3):
        ends = (np.array([[1 - radius], [1], [1]]), np.array([[1 + radius], [1], [1]]))
        with np.errstate(all="ignore"):
            form = Relaxation(ordered([root]), {0: ends, 1: ends}, 1).lower(
                ordered([root]), {root: 1.0}
            )
        gaps.append(math.sin(1) - math.exp(-1) - form.constant[0] - sum(form.slopes.values())[0])
    assert 0 < gaps[1] < gaps[0] / 80
