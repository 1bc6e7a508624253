import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.environ import ConcreteModel, Var, value

from optrel.algebra.derivatives import gradient
from optrel.algebra.domain import hazards
from optrel.algebra.from_pyomo import from_pyomo
from optrel.algebra.graph import ZERO, symbol
from optrel.algebra.kernel import Kernel
from optrel.algebra.modes import failure_modes
from optrel.algebra.to_pyomo import to_pyomo
from optrel.limit_states.formula.parser import parse_formula

QUICK = settings(derandomize=True, deadline=None, max_examples=60)
NAMES = ["x", "y"]
NUMPY = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "sqrt", "log", "abs")}
NUMPY |= {"min": np.minimum, "max": np.maximum, "where": np.where}
SMOOTH = ["({} + {})", "({} * {})", "({} / (2 + sin({})))", "tanh({} - {})"]
SMOOTH += ["sqrt(1 + ({})**2) * cos({})", "log(2 + cos({})) * exp(sin({}))"]
KINKED = ["min({}, {})", "max({}, {})", "(abs({}) - {})", "where(x <= 0.3*y, {}, {})"]
POINTS = np.random.default_rng(0).uniform(-2, 2, (2, 200))


def formulas(patterns):
    def joined(parts):
        return st.builds(str.format, st.sampled_from(patterns), parts, parts)

    return st.recursive(st.sampled_from(["x", "y", "0.7", "(x - 1.5)"]), joined, max_leaves=6)


def values(graphs, points=POINTS):
    return Kernel(graphs, NAMES).batch(points)


@QUICK
@given(formulas(SMOOTH + KINKED))
def test_kernels_and_pyomo_agree_with_numpy(text):
    graph = parse_formula(text, NAMES)
    expected = eval(text, {**NUMPY, "x": POINTS[0], "y": POINTS[1]}) + 0 * POINTS[0]
    assert values([graph])[0] == pytest.approx(expected)
    model = ConcreteModel()
    model.v = Var(NAMES, initialize=dict(zip(NAMES, POINTS[:, 0], strict=True)))
    expression = to_pyomo([graph], model.v, model)[0]
    assert value(expression) == pytest.approx(expected[0])
    back = from_pyomo(expression, lambda variable: symbol(variable.index()))
    assert Kernel([back], NAMES).point(POINTS[:, 1].tolist())[0] == pytest.approx(expected[1])


@QUICK
@given(formulas(SMOOTH))
def test_two_derivatives_agree_with_complex_steps(text):
    def slope(x):
        return np.imag(eval(text, {**NUMPY, "x": x + 1e-30j, "y": POINTS[1]}) + 0 * x) / 1e-30

    first = gradient(parse_formula(text, NAMES)).get("x", ZERO)
    found = values([first, gradient(first).get("x", ZERO)])
    assert found[0] == pytest.approx(slope(POINTS[0]), abs=1e-9)
    bend = (slope(POINTS[0] + 1e-6) - slope(POINTS[0] - 1e-6)) / 2e-6
    assert found[1] == pytest.approx(bend, rel=1e-5, abs=1e-5)


@QUICK
@given(formulas(SMOOTH[:2] + KINKED))
def test_the_modes_make_up_the_failure_set(text):
    g = parse_formula(f"{text} - 0.123", NAMES)
    inside = np.zeros(POINTS.shape[1], bool)
    for mode in failure_modes(g):
        inside |= (values(list(mode)) <= 0).all(axis=0)
    assert (inside == (values([g])[0] <= 0)).all()


@pytest.mark.parametrize(
    ("text", "occurs"),
    [("1/(x - 1.5)", True), ("1/(x + 1)", False), ("sqrt(x - 1)", False), ("log(x - 1)", True)],
)
def test_hazards_on_a_range(text, occurs):
    found = hazards([parse_formula(text, NAMES)])
    assert [hazard.may_occur({"x": (1.0, 2.0)}) for hazard in found] == [occurs]
