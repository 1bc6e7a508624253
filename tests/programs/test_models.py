"""The Pyomo model is what gets solved."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.special import ndtr

from optrel import (
    BlackBox,
    FailureProbability,
    Fuzzy,
    Gumbel,
    Interval,
    Normal,
    Problem,
    ReliabilityIndex,
    Response,
    UnsupportedError,
    load,
)

MOMENT = load(Path(__file__).parents[2] / "examples/structures/plastic_moment.toml")
PAIR = {"r": Normal(Fuzzy(8, 10, 12), 0.6), "s": Normal(Fuzzy(2, 4, 6), 0.8)}  # β = r − s


@pytest.mark.parametrize("solver", ["auto", "slsqp", "ipopt", "ga", "de", "scip", "random"])
@pytest.mark.parametrize(("side", "beta"), [("lower", 10 - 6), ("upper", 12 - 5)])
def test_a_constraint_holds_on_both_sides(solver, side, beta):
    program = ReliabilityIndex(Problem("r - s", PAIR)).program(0, side)
    theta = program.model.theta
    program.model.linked = pyo.Constraint(expr=theta["r.mean"] - 2 * theta["s.mean"] <= 2)
    program.model.floor = pyo.Constraint(expr=theta["r.mean"] - theta["s.mean"] / 2 >= 7)
    bound = program.solve(solver)
    assert bound.value == pytest.approx(beta, abs=0.1 if solver == "random" else 1e-3)
    assert bound.at["r.mean"] - 2 * bound.at["s.mean"] <= 2 + 1e-5
    assert pyo.value(theta["r.mean"]) == bound.at["r.mean"]


def test_a_constraint_holds_on_a_black_box():
    problem = Problem(BlackBox(lambda r, s: r - s), PAIR)
    program = FailureProbability(problem, "form").program(0, "upper")
    program.model.cap = pyo.Constraint(expr=program.model.theta["s.mean"] <= 5)
    assert program.solve().value == pytest.approx(ndtr(-3), rel=1e-5)
    assert "search" in program.step


def test_a_constraint_may_move_the_bound_to_the_other_sign():
    program = ReliabilityIndex(Problem("r - s - 3", PAIR)).program(0, "lower")
    assert program.solve().value == pytest.approx(-1)
    program.model.theta["s.mean"].setub(3)
    assert program.solve().value == pytest.approx(2)
    program.model.theta["r.mean"].fix(11)
    assert program.solve("ipopt").value == pytest.approx(5)


@pytest.mark.parametrize("as_bound", [False, True])
def test_a_constraint_on_the_design_point_holds(as_bound):
    program = ReliabilityIndex(Problem("r - s", PAIR)).program(0, "lower")
    if as_bound:
        program.model.u["s"].setub(0)
    else:
        program.model.calm = pyo.Constraint(expr=program.model.u["s"] <= 0)
    assert program.solve().value == pytest.approx(2 / 0.6, rel=1e-6)


def test_a_max_min_says_its_step_and_refuses_constraints_on_its_inner_point():
    program = ReliabilityIndex(MOMENT).program(0, "upper")
    assert "step 1 of an exchange method" in program.describe()
    program.model.calm = pyo.Constraint(expr=program.model.u["x1"] >= 0)
    with pytest.raises(UnsupportedError, match="max-min"):
        program.solve()


def test_a_plain_pyomo_solver_finds_the_same_bound():
    model = FailureProbability(MOMENT, "form").program(0, "upper").model
    SolverFactory("scip_direct").solve(
        model, solver_options={"display/verblevel": 0}, time_limit=60
    )
    assert pyo.value(model.objective) == pytest.approx(1.515244, rel=1e-4)
    assert model.theta["x3.mean"].value == pytest.approx(1100)


def test_an_exported_model_is_solved_elsewhere(tmp_path):
    program = ReliabilityIndex(MOMENT).program(0, "lower")
    program.export(tmp_path / "beam.nl")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "beam.nl"))
    scip.setParam("limits/gap", 1e-5)
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(1.515244, rel=1e-4)
    program.export(tmp_path / "beam.gms")
    assert "limit_state" in (tmp_path / "beam.gms").read_text()


def test_a_function_that_pyomo_lacks_is_solved_but_refused_by_name_elsewhere(tmp_path):
    program = ReliabilityIndex(Problem("9 - x", {"x": Gumbel(Interval(1, 2), 1)})).program(
        0, "lower"
    )
    tail = -np.expm1(-np.exp(-7 * np.pi / 6**0.5 - np.euler_gamma))
    assert ndtr(-program.solve("ipopt").value) == pytest.approx(tail, rel=1e-6)
    for attempt in (lambda: program.export(tmp_path / "m.nl"), lambda: program.solve("scip")):
        with pytest.raises(UnsupportedError, match="log_ndtr"):
            attempt()


def test_a_user_s_integer_variable():
    program = Response(Problem("x", {"x": Interval(0, 3.7)})).program(0, "upper")
    program.model.bars = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    program.model.whole = pyo.Constraint(expr=program.model.theta["x"] == program.model.bars)
    assert program.solve().value == pytest.approx(3)


def test_the_sparse_derivatives_that_ipopt_gets_are_exact():
    program = ReliabilityIndex(MOMENT).program(0, "lower")
    task = program.estimand.single_loop.model.task()
    x, weights = task.start * 0.9 + 0.03, np.array([0.5, 2.0, -1.0])
    steps = 1e-6 * np.eye(task.size)

    def pull(point):
        return weights[0] * task.gradient(point) + weights[1:] @ task.jacobian(point)

    hessian = np.zeros((task.size, task.size))
    np.add.at(hessian, task.hessian_structure(), task.hessian_entries(x, weights))
    by_differences = np.array([pull(x + step) - pull(x - step) for step in steps]) / 2e-6
    assert hessian == pytest.approx(np.tril(by_differences), abs=1e-6)
    assert len(task.hessian_structure()[0]) < task.size * (task.size + 1) / 2
    slopes = np.array([task.constraints(x + h) - task.constraints(x - h) for h in steps]) / 2e-6
    assert task.jacobian(x) == pytest.approx(slopes.T, abs=1e-6)
