"""Failure modes: one call gives them all, and each is a smooth piece of the system."""

import math
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from optrel import (
    BlackBox,
    Command,
    FailureProbability,
    InputError,
    Interval,
    Normal,
    Problem,
    ReliabilityIndex,
    Response,
)
from optrel.algebra.kernel import Kernel
from optrel.algebra.modes import failure_modes
from optrel.execution.budget import Budget
from optrel.limit_states.evaluator import Evaluator
from optrel.problem import resolved

NORMALS = {"x": Normal(0, 1), "y": Normal(0, 1)}
FORMULAS = {"left": "3 - x", "right": "2000 - 1000*y"}
POINT = np.array([1.0, 3.0])


def margins(x, y):
    return {"left": 3 - x, "right": 2000 - 1000 * y}


def slopes(x, y):
    return {"right": {"x": 0, "y": -1000}, "left": [-1, 0]}


KINDS = {
    "formulas": FORMULAS,
    "traced": margins,
    "black box": BlackBox(margins),
    "vectorised": BlackBox(margins, vectorized=True),
    "gradient": BlackBox(margins, gradient=slopes),
}
each_kind = pytest.mark.parametrize("g", KINDS.values(), ids=KINDS)


def evaluator_of(g, cache=None, **others):
    return Evaluator(resolved(Problem(g, NORMALS, **others)), Budget(), cache=cache)


def upper(problem):
    return FailureProbability(problem, cov=0.015).solve(rng=1).cut(0).upper.value


@each_kind
def test_every_kind_keeps_one_contract(g):
    evaluator = evaluator_of(g)
    x = np.array([[[1.0, 3.0], [2.0, 0.0]]])
    assert evaluator.is_algebraic == (not isinstance(g, BlackBox))
    assert list(evaluator.modes) == ["left", "right"]
    assert evaluator.margins(x).tolist() == [[[2, -1000], [1, 2000]]]
    assert evaluator(x).tolist() == [[-1000, 1]]
    assert evaluator.gradient(x)[0] == pytest.approx(np.array([[0, -1000], [-1, 0]]))
    pieces = [piece for (piece,) in failure_modes(evaluator.graph)]
    assert Kernel(pieces, evaluator.inputs).point([1.0, 3.0]) == [2, -1000]
    assert Kernel([evaluator.system], ["left", "right"]).point([5.0, 4.0]) == [4]


@each_kind
def test_series_parallel_and_one_mode_have_their_closed_forms(g):
    problem, a, b = Problem(g, NORMALS), ndtr(-3), ndtr(-2)
    assert upper(problem) == pytest.approx(a + b - a * b, rel=0.05)
    assert upper(problem.mode("left")) == pytest.approx(a, rel=0.05)
    index = ReliabilityIndex(problem.replace(system="parallel")).solve(rng=1).cut(0).lower
    assert index.value == pytest.approx(math.hypot(3, 2), rel=1e-4)


def test_a_single_margin_has_no_modes(evaluator):
    g = evaluator(lambda x, y: [x - y])
    assert (g.modes, g.system, g.margins(POINT).tolist()) == ({}, None, [-2])


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.tuples(st.floats(-9, 9), st.floats(-9, 9)), st.sampled_from([tuple, list, np.array]))
def test_a_system_formula_takes_the_modes_of_a_sequence(point, shape):
    box = BlackBox(lambda x, y: shape([x, y, x + y]))
    x, y = point
    assert evaluator_of(box, system="min(0, max(1, 2))")(np.array(point)) == min(x, max(y, x + y))


def test_the_names_cost_one_call_at_the_medians_and_only_when_asked(evaluator):
    seen = []
    g = evaluator(lambda x, y: seen.append((x, y)) or margins(x, y))
    assert not seen
    assert list(g.modes) == ["left", "right"] and seen == [(2, 2)]


def test_the_names_are_learnt_elsewhere_if_the_medians_fail(evaluator):
    g = evaluator(lambda x, y: {"a": 1 / (x - 2), "b": y})
    assert list(g.modes) == ["a", "b"]


@pytest.mark.parametrize("points", [3, 2500])
def test_modes_share_values_and_stencils(evaluator, points):
    g = evaluator(BlackBox(margins, vectorized=True, noise=0))
    calls = [graph.value for graph in g.modes.values()]
    x, before = np.random.default_rng(1).uniform(0, 4, (2, points)), g.budget.calls
    for call in calls:
        call.value(*x)
    assert g.budget.calls - before == points
    found = [call.gradient((0, 1), *x) for call in calls]
    assert g.budget.calls - before == 3 * points
    assert found[0][0] == pytest.approx(-1) and found[1][1] == pytest.approx(-1000)


def test_each_mode_has_its_own_noise(evaluator):
    g = evaluator(lambda x, y: {"sag": round(math.sin(x) / 50, 7), "stress": round(1e5 * y * x, 1)})
    sag, stress = (graph.value.gradient((0, 1), 1.0, 3.0) for graph in g.modes.values())
    assert g.noises == pytest.approx([5e-8, 0.05])
    assert sag == pytest.approx([math.cos(1) / 50, 0], rel=2e-3)
    assert stress == pytest.approx([3e5, 1e5], rel=2e-3)


@pytest.mark.parametrize("system", ["series", "parallel"])
@pytest.mark.parametrize(
    "g", [{"a": "5", "b": "sqrt(x) + y"}, BlackBox(lambda x, y: {"a": 5, "b": x**0.5 + y})]
)
def test_an_undefined_mode_leaves_the_system_undefined(g, system):
    evaluator, x = evaluator_of(g, system=system), np.array([-1.0, 0.0])
    assert np.isnan(evaluator(x)) and "the mode 'b' has no value" in evaluator.undefined_at(x)
    assert np.isnan(Kernel([evaluator.graph], evaluator.inputs).point(x.tolist()))


def test_the_order_of_a_mapping_may_change(evaluator):
    g = evaluator(lambda x, y: {"a": x, "b": y} if x < 2 else {"b": y, "a": x})
    assert g.margins(np.array([[1.0, 0], [3, 4]])).tolist() == [[1, 0], [3, 4]]


@pytest.mark.parametrize("later", [1.0, {"a": 1}, {"a": 1, "c": 2}, [1, 2]])
def test_modes_that_change_are_refused(evaluator, later):
    g = evaluator(lambda x, y: {"a": x, "b": y} if x < 2 else later)
    with pytest.raises(InputError, match=r"modes of limit_state changed between calls.*\(a, b\)"):
        g(np.array([[1.0, 0], [3, 4]]))


@pytest.mark.parametrize(
    ("g", "system", "cause"),
    [
        ({}, "series", "modes are empty"),
        ({"a": 3}, "series", "mode 'a' must be a formula"),
        ({"a": "x +"}, "series", "mode 'a', column"),
        ({"parallel": "x"}, "series", "kind of system"),
        (FORMULAS, "serial", "Did you mean 'series'"),
        (FORMULAS, "min(left, rihgt)", "system, column 11.*Did you mean 'right'"),
        (FORMULAS, "min(1, 2)", "none of the modes"),
        ("x", "parallel", "needs failure modes"),
        (BlackBox(lambda x: x), "left", "needs failure modes"),
        (BlackBox(margins), "top", "no mode 'top'.*left, right"),
        (BlackBox(lambda x: [x, x]), "min(0, 2)", "no mode '2'"),
        (BlackBox(margins, gradient=lambda x, y: {"x": 1}), "series", "for each mode"),
    ],
)
def test_refusals(g, system, cause):
    with pytest.raises(InputError, match=cause):
        evaluator_of(g, system=system).gradient(POINT)


def test_a_mode_that_the_system_leaves_out_is_named():
    assert "do not count: right" in evaluator_of(FORMULAS, system="2*left").warnings[0]
    assert not evaluator_of(FORMULAS, system="left").warnings


@pytest.mark.parametrize("points", [3, 2500])
def test_one_mode_shares_the_cache_of_the_whole(tmp_path, points):
    x, cache = np.random.default_rng(1).normal(size=(points, 2)), tmp_path / "calls.sqlite"
    with closing(evaluator_of(KINDS["vectorised"], cache)) as whole:
        whole(x)
    with closing(evaluator_of(KINDS["vectorised"], cache, system="right")) as one:
        assert one(x).tolist() == (2000 - 1000 * x[:, 1]).tolist()
    assert (whole.budget.calls, one.budget.calls) == (points, 0)


def test_a_cache_of_format_1_is_raised_only_by_modes(tmp_path):
    def version(statement="PRAGMA user_version"):
        with closing(sqlite3.connect(cache)) as database:
            return database.execute(statement).fetchone()

    def calls(g):
        with closing(evaluator_of(g, cache)) as evaluator:
            evaluator(POINT)
        return evaluator.budget.calls

    cache, single = tmp_path / "calls.sqlite", BlackBox(lambda x, y: x - y)
    calls(single)
    version("PRAGMA user_version = 1")
    assert (calls(single), version()) == (0, (1,))
    assert (calls(KINDS["black box"]), version(), calls(single)) == (1, (2,), 0)


@pytest.mark.parametrize("workers", [2, ThreadPoolExecutor(2)])
def test_workers_bring_every_mode(evaluator, workers):
    g = evaluator(lambda x, y: {"a": x, "b": -y}, workers=workers)
    assert g.margins(np.array([[1.0, 2], [3, 4]])).tolist() == [[1, -2], [3, -4]]


@pytest.mark.parametrize(
    ("printed", "modes"),
    [
        ("json.dumps({'a': v['x'], 'b': -v['y']})", ["a", "b"]),
        ("json.dumps({'a': v['x'], 'b': -v['y']}, indent=2)", ["a", "b"]),
        ("[v['x'], -v['y']]", ["0", "1"]),
    ],
)
def test_a_program_prints_json(evaluator, write, printed, modes):
    write("p.py", f"import json, sys\nv = json.load(sys.stdin)\nprint('[1] go')\nprint({printed})")
    g = evaluator(Command([sys.executable, "p.py"]))
    assert g.margins(POINT).tolist() == [1, -3]
    assert (list(g.modes), g.budget.calls) == (modes, 1)


@pytest.mark.parametrize("value", ["NaN", "null", "true", '"diverged"'])
def test_a_mode_of_a_program_that_is_no_number_fails_the_call(evaluator, write, value):
    write("p.py", f"""print('{{"a": 1, "b": {value}}}')""")
    g = evaluator(Command([sys.executable, "p.py"]))
    assert np.isnan(g(POINT)) and "its mode 'b'" in g.undefined_at(POINT)


def test_modes_are_formulas_of_a_programs_outputs(evaluator, write):
    write("p.py", "print('u = 5')\nprint('s = 70')")
    outputs = {"u": {"pattern": r"u = (\S+)"}, "s": {"pattern": r"s = (\S+)"}}
    modes = {"sag": "6*x - u", "stress": "y - s"}
    g = evaluator(Command([sys.executable, "p.py"], outputs=outputs, modes=modes))
    assert list(g.modes) == ["sag", "stress"] and g.budget.calls == 0
    assert g.margins(POINT).tolist() == [1, -67]


def weighted(loads, weights):
    return 20 - weights @ loads


@pytest.mark.parametrize(
    "g",
    [
        weighted,
        BlackBox(weighted),
        BlackBox(weighted, vectorized=True),
        BlackBox(weighted, gradient=lambda loads, weights: {"loads": -weights}),
    ],
)
def test_a_list_of_variables_is_an_array(g):
    variables = {"loads": [Normal("m", 1), 4, Normal(1, 1)], "weights": np.array([3, 1, 4])}
    problem = Problem(g, variables, parameters={"m": Interval(0, 1)})
    assert Evaluator(resolved(problem), Budget()).is_algebraic == (g is weighted)
    cut = ReliabilityIndex(problem).solve(rng=1).cut(0)
    assert (cut.lower.value, cut.upper.value) == pytest.approx((9 / 5, 12 / 5), rel=1e-5)
    assert list(cut.lower.point) == ["loads[0]", "loads[2]"]


def test_elements_are_set_by_name():
    problem = Problem(lambda a: a[0] * a[1], {"a": [Interval(1, 2), Interval(3, 4)]})
    assert Response(problem.set(**{"a[1]": 10})).solve().cut(0).upper.value == 20
