"""`converged` and `proved` are true where the spread of g says nothing of its bound."""

import math
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.environ import Constraint

from optrel import BlackBox, Ellipsoid, Interval, Normal, Problem, ReliabilityIndex, Response, load
from optrel.programs.outcome import recheck
from optrel.solvers import IPOPT, Capabilities, RandomSearch, Solution, Solver, Vertex

COLLECTION = Path(__file__).parents[2] / "examples/collection"
STEEP = 3 - 3 * math.log(3)
WELL = min(np.roots([4, 0, -4, 0.3]))
QUARTIC = (WELL**2 - 1) ** 2 + 0.3 * WELL - 0.1
B = 2 * math.sqrt(2) - 2  # where 1/b = 1/(2 √(1 − b))
RANGES = {
    "steep": (STEEP, math.exp(60) - 180),
    "steep_quartic": (QUARTIC, 159999**2 + 119.9),
    "steep_ends": (math.log(1e-12) + 1, 2 + math.log(B) + math.sqrt(1 - B)),
    "huge_inside": (28 + math.log(2) - 31.25, 148 + math.log(2)),
    "jump": (1, 4),
}
# A formula, its ranges, and its least value.
OTHERS = [
    ("x + 1/x", {"x": (1e-9, 1e9)}, 2),
    ("(x - 100)**2*(x + 200)**2 + 0.01*x", {"x": (-1000, 1500)}, -2),
    ("exp(x) - 3*x + exp(-y) + 2*y", {"x": (0, 60), "y": (-40, 5)}, STEEP + 2 - 2 * math.log(2)),
    ("100*(y - x**2)**2 + (1 - x)**2 - 0.5", {"x": (-50, 80), "y": (-100, 300)}, -0.5),
    ("sqrt(abs(x - 0.3137)) + (y - 0.2)**2 + 1", {"x": (-1, 1), "y": (0, 1)}, 1),
]


def example(name):
    return load(COLLECTION / f"{name}.toml")


def hidden(formula, names):
    scope = {**vars(math), "where": lambda test, a, b: a if test else b}
    return BlackBox(eval(f"lambda {', '.join(names)}: {formula}", scope))


def least(g, ranges, solver="auto"):
    variables = {name: Interval(*ends) for name, ends in ranges.items()}
    return Response(Problem(g, variables), "direct").program(0, "lower").solve(solver, rng=1)


class Idle(Solver):
    """Claims that its start is a local optimum."""

    capabilities = Capabilities(constraints=True, gradients=True, tests_optimality=True)

    def solve(self, task):
        return Solution(task.start)


@pytest.mark.parametrize("name", RANGES)
@pytest.mark.parametrize("is_hidden", [False, True])
def test_auto_finds_both_bounds(name, is_hidden):
    problem = example(name)
    if is_hidden:
        problem = Problem(hidden(problem.limit_state, problem.variables), problem.variables)
    cut = Response(problem, "direct").solve(rng=1).cut(0)
    assert (cut.lower.value, cut.upper.value) == pytest.approx(RANGES[name], rel=1e-4)
    assert cut.lower.status == cut.upper.status == "converged"


@pytest.mark.parametrize(("formula", "ranges", "wanted"), OTHERS)
@pytest.mark.parametrize("is_hidden", [False, True])
def test_auto_on_wide_ranges_and_cusps(formula, ranges, wanted, is_hidden):
    bound = least(hidden(formula, ranges) if is_hidden else formula, ranges)
    # Differences place a black box's cusp to 1e-6, and a square root turns that into 1e-3.
    error = 1e-3 if is_hidden and "sqrt(abs" in formula else 1e-4
    assert (bound.value, bound.status) == (pytest.approx(wanted, rel=error), "converged")


@pytest.mark.parametrize(
    ("name", "side"),
    [("steep", 0), ("jump", 0), *product(["steep_quartic", "steep_ends"], (0, 1))],
)
def test_scip_proves_the_bound_and_its_limit_holds(name, side):
    bound = Response(example(name)).program(0, ("lower", "upper")[side]).solve("scip")
    wanted = RANGES[name][side]
    assert (bound.status, bound.value) == ("proved", pytest.approx(wanted, rel=1e-4))
    assert (-1) ** side * (bound.limit - wanted) <= 1e-6 * abs(wanted)


@pytest.mark.parametrize("name", ["steep", "huge_inside"])
def test_scip_finds_a_bound_among_numbers_too_large_for_a_proof(name):
    bound = Response(example(name)).program(0, "upper").solve("scip")
    assert (bound.status, bound.limit) == ("stopped", None)
    assert bound.value == pytest.approx(RANGES[name][1], rel=1e-4)


def test_scip_encloses_a_bound_that_is_not_attained():
    bound = Response(example("jump")).program(0, "upper").solve("scip")
    assert 3.5 < bound.value <= 4 <= bound.limit < 4.01


@pytest.mark.parametrize(
    ("formula", "ends", "wanted", "floor"),
    [
        ("exp(x) - 3*x", (0, 60), STEEP, 0),
        # The floor of its accuracy is 1e-4 of a small value on the fixed points, which is 7.8e-8.
        ("1e-9*(exp(x) - 3*x)", (0, 40), 1e-9 * STEEP, 8e-12),
        ("(x**2 - 1)**2 + 0.3*x - 0.1", (-3e4, 4e4), QUARTIC, 0),
        ("1e12 + (x - 0.3)**2", (0, 10), 1e12, 0),
    ],
)
def test_scip_proves_a_bound_far_from_the_size_of_the_spread(formula, ends, wanted, floor):
    bound = least(formula, {"x": ends}, "scip")
    assert bound.status == "proved"
    assert bound.value == pytest.approx(wanted, rel=1e-5, abs=0)
    assert wanted - max(2e-4 * abs(wanted), floor) <= bound.limit <= bound.value


def test_a_huge_part_bars_a_proof_and_is_named():
    bound = Response(example("huge_inside")).program(0, "lower").solve("scip")
    assert (bound.status, bound.limit) == ("stopped", None)
    assert "1e+15" in bound.message


def test_an_open_gap_is_stopped():
    class Loose(Solver):
        capabilities = Capabilities(proves=True, tests_optimality=True)

        def solve(self, task):
            return Solution(task.lower, limit=task.objective(task.lower) - 1e-6)

    bound = least("x", {"x": (1, 1e6)}, Loose())
    assert (bound.value, bound.status) == (1, "stopped")
    assert 0 < bound.limit < 0.99


@pytest.mark.parametrize("solver", ["slsqp", "ipopt", "lbfgsb", "de", "ga", "vertex", "random"])
def test_the_value_is_that_of_g_at_the_point(solver):
    bound = Response(example("steep")).program(0, "lower").solve(solver, rng=1)
    assert bound.value == pytest.approx(math.exp(bound.at["x"]) - 3 * bound.at["x"], rel=1e-12)


@pytest.mark.parametrize("g", ["x + y", BlackBox(lambda x, y: x + y)])
def test_a_claim_of_convergence_is_tested(g):
    assert least(g, {"x": (0, 1), "y": (0, 1)}, Idle()).status == "stopped"


def test_a_claim_is_tested_along_the_limit_state():
    problem = Problem("r - s", {"r": Normal(Interval(8, 12), 0.6), "s": Normal(4, 0.8)})
    program = ReliabilityIndex(problem).program(0, "lower")
    program.model.theta["r.mean"].value = 9
    program.model.u["r"].value, program.model.u["s"].value = -3, 4
    program.model.delta.value = 5
    task = program.compiler.task(size=4.0)
    assert task.is_feasible(task.start)
    assert recheck(task, Idle(), Solution(task.start)).status == "stopped"


@pytest.mark.parametrize("solver", [Vertex(), RandomSearch(samples=5)], ids=str)
def test_planned_work_keeps_its_point_and_status_and_is_warned_of(solver):
    program = Response(Problem("(x - 0.3)**2", {"x": Interval(0, 1)})).program(0, "lower")
    task = program.task()
    solution = solver.solve(task)
    outcome = recheck(task, solver, solution)
    distance = abs(solution.x[0] - 0.3)
    assert (outcome.value, outcome.status) == (pytest.approx(distance**2), "converged")
    assert f"{(distance - 0.02) ** 2 - distance**2:+.2g}" in outcome.warning


def test_a_steep_margin_on_an_ellipsoid_and_under_a_constraint():
    disc = Ellipsoid(["x", "y"], [30, 0], [30, 1])
    program = Response(Problem("exp(x) - 3*x + y**2", ellipsoids=[disc])).program(0, "lower")
    assert program.solve().value == pytest.approx(STEEP, rel=1e-4)
    program.model.floor = Constraint(expr=program.model.theta["x"] >= 2)
    assert program.solve().value == pytest.approx(math.exp(2) - 6, rel=1e-4)


def test_noise_is_measured_at_the_size_of_the_bound():
    printed = BlackBox(lambda x: float(f"{math.exp(x) - 3 * x:.6e}"))
    assert least(printed, {"x": (0, 60)}).value == pytest.approx(STEEP, rel=1e-4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.5, 5), st.floats(3, 80), st.integers(-6, 9))
def test_the_least_value_depends_neither_on_the_range_nor_on_the_unit(slope, end, decade):
    bound = least(f"1e{decade}*(exp(x) - {slope}*x + 5)", {"x": (-2, end)})
    wanted = 10.0**decade * (slope - slope * math.log(slope) + 5)
    assert bound.value == pytest.approx(wanted, rel=1e-4, abs=0)


def test_ipopt_keeps_a_black_box_inside_its_ranges():
    seen = []

    def g(a, b):
        seen.append(0 <= a <= 4 and 1e-12 <= b <= 1)
        return math.sqrt(a) + math.log(b) + math.sqrt(1 - b)

    Response(Problem(BlackBox(g), example("steep_ends").variables)).solve(solver="ipopt", rng=1)
    assert seen
    assert all(seen)


def test_ipopt_takes_any_kind_of_number_in_silence(capfd):
    options = {"max_cpu_time": 10, "acceptable_iter": np.int64(4), "mu_init": np.float32(0.01)}
    solver = IPOPT(tolerance=np.float64(1e-8), options=options)
    assert least("(x - 1)**2 + 1", {"x": (0, 3)}, solver).value == pytest.approx(1)
    assert capfd.readouterr().out == ""
