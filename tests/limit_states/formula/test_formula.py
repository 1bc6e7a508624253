"""The formula parser, against Python's own arithmetic."""

import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel import InputError, limits
from optrel.algebra.graph import Node
from optrel.algebra.kernel import Kernel
from optrel.limit_states.formula.parser import parse_formula

X, Y = 0.7, -1.9


def value(text, definitions=None, **inputs):
    inputs = inputs or {"x": X, "y": Y}
    graph = parse_formula(text, inputs, definitions)
    return Kernel([graph], list(inputs)).point(list(map(float, inputs.values())))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2**x**2", 2 ** (X**2)),
        ("2^-x*y", 2**-X * Y),
        ("x/y/2 - x - y", X / Y / 2 - X - Y),
        ("x − 2×y · x ÷ 3", X - 2 * Y * X / 3),
        ("-y² + x⁻¹ + √x*2", -(Y**2) + 1 / X + 2 * math.sqrt(X)),
        ("2,5*x\u00a0+ 1,5e−1", 2.5 * X + 0.15),
        ("sqrt(2,25) + 2,1×10⁵", 1.5 + 2.1e5),
        ("[x + {y}]  # a comment\n * π", (X + Y) * math.pi),
        ("min(1,5) + max(x,y,0,)", 1 + X),
        ("e^x + LN(x) + Log10(x)", math.exp(X) + math.log(X) + math.log10(X)),
        ("atan2(x, y) + 2*atan2(y, -x)", math.atan2(X, Y) + 2 * math.atan2(Y, -X)),
        ("atan2(y, x) + hypot(x, y)", math.atan2(Y, X) + math.hypot(X, Y)),
        ("cbrt(y) + sign(y) + clip(y, -1, 1)", math.cbrt(Y) - 2),
        ("erfc(x) + cot(x) + radians(x)", math.erfc(X) + 1 / math.tan(X) + math.radians(X)),
        ("where(x <= 0.7, 1, 2) + where(x < 0.7, 10, 20)", 21),
        ("where(y < 0 < x and (x > 1 or y != 0), 1, 2)", 1),
        ("where(x > 1 and y < 0 or x == 2, 1, 2)", 2),
        ("where((x + y) ≥ 0, 1, 2)", 2),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-13)


def test_any_name_may_be_a_variable():
    names = {"E": 2, "I": 3, "lambda": 5, "σ": 7, "pi": 11, "min": 13, "e": 17, "μ": 19, "f'c": 23}
    assert value("E*I*lambda*σ*pi*min(min, 99)*e*µ*f’c", **names) == math.prod(names.values())


def test_definitions_in_any_order():
    assert value("a", {"a": "b*c", "b": "c + x", "c": 2}) == pytest.approx(2 * (2 + X))
    with pytest.raises(InputError, match=r"circle: (a -> b -> a|b -> a -> b)"):
        value("a", {"a": "b", "b": "a + x"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x + xx", "column 5: unknown name 'xx'. Did you mean 'x'"),
        ("x +\n sqr(y)", "line 2 of the formula, column 2: .*Did you mean 'sqrt'"),
        ("x - y*e", "unknown name 'e'"),
        ("2x", "needs its \\*"),
        ("x <= y", "margin"),
        ("g = x", "unknown name 'g'"),
        ("np.sqrt(x)", "without its module"),
        ("x.real", "no meaning"),
        ("__import__('math').pi", "unknown function"),
        ("(x", "expected '\\)'"),
        ("", "end of the formula"),
        ("x/0", "divides by zero"),
        ("x + log(-1)", "undefined"),
        ("9**9**9**9", "too large"),
        ("1e999*x", "too large"),
        ("1,250*x", "1.250 or 1250"),
        ("log(2,10)", "one argument"),
        ("min(x - 2,5, y)", "decimal comma"),
        ("1,5*min(0,5*x,y)", "decimal comma"),
        ("(" * 5000 + "x" + ")" * 5000, "nested deeper"),
        ("where(" * 5000, "nested deeper"),
        ("x^" * 5000 + "x", "nested deeper"),
        ("x+" * limits.FORMULA_CHARACTERS, "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=f"^limit_state.*{cause}"):
        value(text)


def test_long_and_deep_formulas_work():
    assert value(" + ".join(f"{k}*x" for k in range(5000))) == pytest.approx(X * 4999 * 2500)
    assert value("*".join(["x/x"] * 2500)) == pytest.approx(1)
    depth = limits.FORMULA_DEPTH - 1
    assert value("abs(" * depth + "y" + ")" * depth) == -Y
    steps = {f"d{k + 1}": f"max(d{k}, d{k}) + d{k}" for k in range(200)}
    assert value("d200", steps | {"d0": "x"}) == X * 2.0**200


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5", "3.25"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds(str.format, st.sampled_from(["({})", "-{}", "sin({})", "abs({})**0.5"]), inner)
        | st.builds("min({}, {})".format, inner, inner)
    ),
    max_leaves=10,
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(EXPRESSIONS)
def test_precedence_is_pythons(text):
    with suppress(ZeroDivisionError):
        expected = eval(text, {"x": X, "y": Y, "sin": math.sin})
        assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-9)


PIECES = [*"xy01,.()[]+-*/^<=²⁻√ \n#'e", "min(", "where(", "log(", " and ", "1e308", "atan2("]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.lists(st.sampled_from(PIECES) | st.characters(), max_size=12))
def test_any_text_is_parsed_or_refused(pieces):
    with suppress(InputError):
        assert isinstance(parse_formula("".join(pieces), ["x", "y"]), Node)
