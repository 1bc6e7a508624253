"""Inputs through templated files, and outputs through patterns."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel import Command, InputError
from optrel.limit_states.command.templates import Template, Unreadable, number_in

POINT = np.array([3.0, 0.5])


def copier(**options):
    """A solver whose result file is its input file."""
    return Command(["cp", "job.inp", "job.out"], templates={"job.inp": "deck"}, **options)


def output(name):
    return {"file": "job.out", "pattern": rf"^{name} = (\S+)"}


def test_outputs_and_inputs_meet_in_the_formula(write, evaluator):
    write("deck", "u = 0\nu = {{ x*y }}\nv = {{x:.3e}}\n")
    command = copier(outputs={"u": output("u"), "v": output("v")}, formula="100*u + 10*v + y")
    assert evaluator(command)(POINT) == 180.5


def test_an_output_without_a_file_is_read_from_stdout(write, evaluator):
    write("deck", "margin {{ x - y }} MPa\nend")
    outputs = {"margin": {"pattern": r"margin (\S+)"}}
    assert evaluator(Command(["cat", "deck"], templates=["deck"], outputs=outputs))(POINT) == 2.5


def test_all_but_the_placeholders_stays_as_it_is(tmp_path):
    (tmp_path / "deck").write_bytes(b"\xb5m {a} $x %s\r\n[{{ x:8.2f }}][{{x}}]\r\n")
    filled = Template(tmp_path / "deck").filled({"x": 0.1})
    assert filled == b"\xb5m {a} $x %s\r\n[    0.10][0.1]\r\n"


def test_an_old_result_file_does_not_pass_for_a_new_one(write, evaluator):
    write("job.out", "u = 5")
    g = evaluator(Command(["true"], files=["job.out"], outputs={"u": output("u")}))
    assert np.isnan(g(POINT))
    assert "wrote no file 'job.out'" in g.undefined_at(POINT)


@pytest.mark.parametrize(
    ("deck", "reason"),
    [
        ("v = {{ x }}", "nothing in 'job.out' matches"),
        ("u = {{ x }}\nu = ******", "no finite number"),
        ("u = {{ log(y - x) }}", "has no finite value"),
    ],
)
def test_an_unreadable_result_is_a_failed_call(write, evaluator, deck, reason):
    write("deck", deck)
    g = evaluator(copier(outputs={"u": output("u")}))
    assert np.isnan(g(POINT))
    assert reason in g.undefined_at(POINT)


@pytest.mark.parametrize(
    ("deck", "options", "cause"),
    [
        ("{{ z }}", {}, r"\{\{ z \}\} in the template 'deck'"),
        ("{{ x:s }}", {}, "no format of a number"),
        ("x", {}, "no placeholder"),
        ("{{ x }}", {"outputs": {"x": output("x")}}, "name of a variable"),
        ("{{ x }}", {"outputs": {"u": output("u")}, "formula": "w"}, r"limit_state\.formula"),
    ],
)
def test_a_mistake_shows_before_the_first_call(write, evaluator, deck, options, cause):
    write("deck", deck)
    with pytest.raises(InputError, match=cause):
        evaluator(copier(**options))


@pytest.mark.parametrize(
    ("text", "value"), [("1.5D+02", 150), ("-.25", -0.25), ("0.1234-101", 1.234e-102), ("7.", 7)]
)
def test_numbers_as_fortran_prints_them(text, value):
    assert number_in(text, "it") == value


@pytest.mark.parametrize("text", ["", "NaN", "1e999", "1,5", "1 2", "1_0", "2024-001"])
def test_what_is_no_number(text):
    with pytest.raises(Unreadable):
        number_in(text, "it")


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_printed_float_is_read_back(value):
    assert number_in(repr(value), "it") == number_in(f"{value:.17E}", "it") == value


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.floats(-1e308, 1e308) | st.sampled_from([8.242500000000001e-09, -1 / 3e200, 1 / 7000]))
def test_a_bare_placeholder_fits_twenty_characters(tmp_path_factory, x):
    deck = tmp_path_factory.getbasetemp() / "bare"
    deck.write_text("{{ x }}")
    text = Template(deck).filled({"x": x}).decode()
    assert len(text) <= 20 and float(text) == pytest.approx(x, rel=1e-12, abs=0)
    assert text == repr(x) or len(repr(x)) > 20
