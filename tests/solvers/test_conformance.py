"""One suite for every back-end. IPOPT is neither mocked nor skipped: the test extra installs it."""

import random

import numpy as np
import pytest
from pyomo.environ import Constraint

from optrel import BlackBox, Ellipsoid, Interval, Problem, Response, UnsupportedError
from optrel.solvers import (
    DE,
    GA,
    IPOPT,
    LBFGSB,
    SCIP,
    SLSQP,
    Capabilities,
    Multistart,
    RandomSearch,
    Solution,
    Solver,
    Vertex,
)


class Scatter(Solver):
    """A back-end as a user would write it."""

    capabilities = Capabilities(constraints=True)

    def solve(self, task):
        task.merits(task.sample(3000))
        return Solution(task.best)


ALL = [SLSQP(), IPOPT(), LBFGSB(), GA(), DE(), SCIP(), Vertex(), RandomSearch(samples=4000)]
ALL += [Multistart(SLSQP(), starts=4), Multistart(IPOPT(), starts=3), Scatter()]
every = pytest.mark.parametrize("solver", ALL, ids=lambda solver: solver.name)
SQUARE = {"x": Interval(-1, 2), "y": Interval(0, 1)}


def slack(solver):
    return 1e-4 if solver.capabilities.tests_optimality else 0.1


def extremes(formula, variables, solver, **options):
    cut = Response(Problem(formula, variables, **options)).solve(solver=solver, rng=1).cut(0)
    return cut.lower, cut.upper


@every
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_plane_in_any_units(solver, unit):
    variables = {"x": Interval(-unit, 2 * unit), "y": Interval(5, 6), "z": Interval(3, 3)}
    lower, upper = extremes(f"x - 2*{unit}*y + {unit}*z", variables, solver)
    assert lower.value / unit == pytest.approx(-10, abs=2 * slack(solver))
    assert upper.value / unit == pytest.approx(-5, abs=2 * slack(solver))
    assert upper.status == ("proved" if solver.capabilities.proves else "converged")
    assert upper.value == pytest.approx(upper.at["x"] - 2 * unit * upper.at["y"] + 3 * unit)


@every
def test_an_extreme_inside_the_box(solver):
    result = Response(Problem("(x - 0.3)**2 + (y - 0.6)**2", SQUARE)).solve(solver=solver, rng=1)
    warned = any("too narrow" in warning for warning in result.warnings)
    assert warned != solver.capabilities.tests_optimality
    if solver.name != "vertex":
        assert result.cut(0).lower.value == pytest.approx(0, abs=slack(solver))


@every
def test_an_added_constraint_holds_or_is_refused(solver):
    program = Response(Problem("x + 2*y", SQUARE)).program(0, "upper")
    theta = program.model.theta
    program.model.circle = Constraint(expr=theta["x"] ** 2 + theta["y"] ** 2 <= 1)
    if not solver.capabilities.constraints:
        with pytest.raises(UnsupportedError, match="no constraints"):
            program.solve(solver)
        return
    bound = program.solve(solver)
    assert bound.value == pytest.approx(5**0.5, abs=slack(solver))
    assert bound.at["x"] ** 2 + bound.at["y"] ** 2 <= 1 + 1e-6


@every
def test_an_equality_and_an_ellipsoid(solver):
    if solver.capabilities.constraints:
        disc = Ellipsoid(["x", "y"], [1, 1], [2, 2])
        program = Response(Problem("x", ellipsoids=[disc])).program(0, "lower")
        program.model.line = Constraint(expr=program.model.theta["x"] == program.model.theta["y"])
        assert program.solve(solver).value == pytest.approx(1 - 2**0.5, abs=slack(solver))


@every
def test_constraints_that_nothing_meets_give_no_value(solver):
    if solver.capabilities.constraints:
        program = Response(Problem("x + y", SQUARE)).program(0, "upper")
        program.model.never = Constraint(expr=sum(program.model.theta.values()) >= 4)
        bound = program.solve(solver)
        assert (bound.value, bound.status) == (None, "failed")


@every
def test_a_black_box_stays_in_its_box_and_its_budget(solver):
    seen = []

    def g(x, y):
        seen.append((x, y))
        return (x - 0.3) ** 2 + np.sin(3 * y)

    formulation = Response(Problem(BlackBox(g), SQUARE), "direct")
    if solver.capabilities.needs_algebra:
        with pytest.raises(UnsupportedError, match="black box"):
            formulation.solve(solver=solver)
        return
    result = formulation.solve(solver=solver, max_calls=150, rng=1)
    assert result.calls == len(seen) == len(set(seen)) <= 150
    assert all(-1 <= x <= 2 and 0 <= y <= 1 for x, y in seen)


@every
def test_a_seed_gives_one_result_and_leaves_global_state(solver):
    random.seed(5)
    np.random.seed(5)
    first, second = (extremes("sin(3*x) * y + x/5", SQUARE, solver) for _ in range(2))
    assert first == second
    assert random.random() == random.Random(5).random()
    assert np.random.random() == np.random.RandomState(5).random()


@pytest.mark.parametrize("solver", ["auto", "ga", "de", "scip", Multistart(SLSQP())], ids=str)
def test_global_back_ends_pass_local_optima(solver):
    x = np.linspace(-1, 2, 300_001)
    values = np.sin(7 * x) + 0.3 * x
    lower, upper = extremes("sin(7*x) + 0.3*x + (y - 0.5)**2", SQUARE, solver)
    assert lower.value == pytest.approx(values.min(), abs=1e-3)
    assert upper.value == pytest.approx(values.max() + 0.25, abs=1e-3)
