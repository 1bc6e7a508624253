"""The models, the back-ends, and what a result tells."""

import pyomo.environ as pyo
import pytest
from scipy.stats import norm

from optrel import (
    BlackBox,
    FailureProbability,
    Interval,
    Normal,
    Problem,
    RandomSet,
    UnsupportedError,
)
from optrel.methods.evidence.nested.boxes import Found
from optrel.methods.evidence.nested.selection import Selection

X = RandomSet([(-1, 0, 0.4), (0, 1, 0.6)])
TWO_SIDED = Problem("1.5 - abs(x + z)", {"x": X, "z": Interval(-1, 1)}, model_variables=["z"])
UPPER = {"strong": 0.6, "irrelevance": 1, "random-set": 1}


@pytest.mark.parametrize("solver", ["auto", "scip", "de", "ga"])
@pytest.mark.parametrize("notion", UPPER)
def test_every_global_back_end_solves_the_step_problem(notion, solver):
    cut = FailureProbability(TWO_SIDED, independence=notion).solve(solver=solver, rng=1).cut(0)
    assert (cut.lower.value, cut.upper.value) == (0, UPPER[notion])
    assert cut.upper.status == ("proved" if solver in ("auto", "scip") else "converged")


def test_scip_proves_the_papers_strong_bound(example):
    pf = FailureProbability(example("spring_random_set_shifted"), independence="strong")
    bound = pf.program(0, "upper").solve("scip")
    assert (bound.value, bound.limit, bound.status) == (0.5, 0.5, "proved")


def test_a_gradient_back_end_is_refused_on_steps_and_takes_the_extremes_of_g(bounds):
    with pytest.raises(UnsupportedError, match="step function"):
        FailureProbability(TWO_SIDED, independence="strong").solve(solver="slsqp")
    assert bounds(TWO_SIDED.replace(limit_state="1.5 - x - z"), solver="slsqp") == (0, 0.6)


@pytest.mark.parametrize("notion", ["strong", "irrelevance"])
def test_the_mixed_integer_model_stands_alone(notion):
    model = FailureProbability(TWO_SIDED, independence=notion).program(0, "upper").model
    assert all(variable.is_binary() for variable in model.fails.values())
    from pyomo.contrib.solver.common.factory import SolverFactory

    SolverFactory("scip_direct").solve(model, solver_options={"display/verblevel": 0})
    assert pyo.value(model.objective) == pytest.approx(UPPER[notion])


def test_at_gives_a_point_in_each_focal_set_and_they_attain_the_value(example):
    upper = FailureProbability(example("four_notions"), independence="strong").solve().cut(0).upper
    at, spread = upper.at, 1.16**0.5
    assert -0.8 <= at["x.mean[0]"] <= 0.7 and -0.5 <= at["z.mean[1]"] <= 1
    wanted = sum(
        0.5 * mass * norm.sf((2.5 + side * (at[f"x.mean[{i}]"] + at[f"z.mean[{j}]"])) / spread)
        for i, mass in enumerate([0.4, 0.6])
        for j in range(2)
        for side in (1, -1)
    )
    assert upper.value == pytest.approx(wanted, rel=1e-4)


def test_irrelevance_gives_the_worst_z_for_each_x(example):
    pf = FailureProbability(example("spring_gaussian_imprecise_noise"), independence="irrelevance")
    worst = pf.solve().cut(0).upper.details["worst"]
    assert [row["x"]["x"] for row in worst] == pytest.approx([31 + k / 2 for k in range(13)])
    for row in worst:  # Fetz, eq. 63
        c = 5 * row["x"]["x"] / (384 / 27 + 8 * row["x"]["x"])
        g = 21 - 225 * (c - 0.5) - 0.3
        assert row["z"] == {"z.mean": -0.3, "z.std": 0.6 if g > 0 else 0.2}
        assert row["q"] == pytest.approx(norm.sf(g / row["z"]["z.std"]), rel=1e-4)


@pytest.mark.parametrize("solver", ["de", "slsqp"])
@pytest.mark.parametrize("notion", ["strong", "random-set"])
def test_a_named_back_end_searches_a_smooth_probability(bounds, notion, solver):
    problem = Problem("3 - x - z", {"x": Normal(X, 1), "z": Interval(0, 1)})
    wanted = 0.4 * norm.sf(4) + 0.6 * norm.sf(3), 0.4 * norm.sf(2) + 0.6 * norm.sf(1)
    assert bounds(problem, notion, solver) == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("solver", ["auto", "de"])
def test_an_added_constraint_holds_in_the_mixed_integer_program(solver):
    program = FailureProbability(TWO_SIDED, independence="strong").program(0, "upper")
    theta = program.model.theta
    program.model.mine = pyo.Constraint(expr=theta["x[1]"] + theta["z"] <= 1.2)
    bound = program.solve(solver)
    assert bound.value == 0.4 and bound.at["x[1]"] + bound.at["z"] <= 1.2 + 1e-6


def test_an_added_constraint_holds_in_each_joint_focal_set():
    problem = Problem("3 - x - z", {"x": Normal(X, 1), "z": Interval(0, 1)})
    program = FailureProbability(problem).program(0, "upper")
    theta = program.model.theta
    program.model.mine = pyo.Constraint(expr=theta["x.mean"] + theta["z"] <= 1.5)
    assert program.solve().value == pytest.approx(0.4 * norm.sf(2) + 0.6 * norm.sf(1.5), rel=1e-4)


def test_an_inner_quantity_can_be_narrowed_and_not_constrained():
    program = FailureProbability(TWO_SIDED, independence="irrelevance").program(0, "upper")
    program.model.theta["z"].setub(0.2)
    assert program.solve().value == 0.4
    program.model.mine = pyo.Constraint(expr=program.model.theta["z"] >= -0.2)
    with pytest.raises(UnsupportedError, match="Narrow its bounds"):
        program.solve()


def test_a_narrowed_point_of_a_focal_set_stays_narrowed():
    program = FailureProbability(TWO_SIDED, independence="strong").program(0, "upper")
    program.model.theta["x[1]"].setub(0.3)
    assert program.solve().value == 0.4
    program.model.theta["z"].setub(5)
    with pytest.raises(UnsupportedError, match="only be narrowed"):
        program.solve()


def test_a_black_box_of_sets_is_searched_and_never_proved():
    problem = TWO_SIDED.replace(limit_state=BlackBox(lambda x, z: 1.5 - abs(x + z)))
    for notion, wanted in UPPER.items():
        upper = FailureProbability(problem, independence=notion).solve(rng=1).cut(0).upper
        assert (upper.value, upper.status, upper.limit) == (wanted, "converged", None)


def test_a_budget_stops_the_work_and_keeps_an_attained_value(example):
    result = FailureProbability(example("four_notions")).solve(max_calls=60_000)
    lower = result.cut(0).lower
    assert result.calls <= 60_000
    assert lower.status == "stopped" and 0.0202 < lower.value < 0.1777


@pytest.mark.parametrize("notion", ["strong", "random-set"])
def test_the_audit_resumes_a_search_that_ended_early_or_stops_the_bound(monkeypatch, notion):
    problem = Problem("3 - x - sin(z)", {"x": Normal(X, 1), "z": Interval(0, 2)})
    program = FailureProbability(problem, independence=notion).program(0, "upper")
    monkeypatch.setattr(Selection, "search", lambda self, *_: self.centre()[None])
    resumed = program.solve()
    assert resumed.status == "converged"
    assert resumed.value == pytest.approx(0.4 * norm.sf(2) + 0.6 * norm.sf(1), rel=1e-3)
    monkeypatch.setattr(Selection, "polish", lambda self, states, vectors: Found(None, vectors))
    stalled = program.solve()
    assert stalled.status == "stopped" and "another point" in stalled.message


def test_a_back_end_with_nothing_to_search_is_said_to_be_unused():
    problem = Problem("3 - x", {"x": Normal(Interval(0, 1), 1, pbox="free")})
    assert "de was not used" in FailureProbability(problem).solve(solver="de").warnings[0]


@pytest.mark.parametrize("notion", ["strong", "random-set"])
def test_an_undefined_point_fails_the_bound_unless_it_counts_as_a_failure(bounds, notion):
    problem = Problem("sqrt(x) - 1", {"x": RandomSet([(-1, 2, 0.5), (2, 3, 0.5)])})
    cut = FailureProbability(problem, independence=notion).solve().cut(0)
    assert cut.lower.status == cut.upper.status == "failed"
    assert "undefined at x = -" in cut.upper.message
    assert bounds(problem.replace(limit_state="sqrt(x) + 1"), notion, on_undefined="fail") == (
        0,
        0.5,
    )


def test_an_undefined_tail_matters_only_beside_a_small_probability():
    def upper(mean):
        problem = Problem("sqrt(x) - 1 - z", {"x": Normal(mean, 1), "z": X})
        return FailureProbability(problem).solve().cut(0).upper

    assert upper(7).value == pytest.approx(0.4 * norm.sf(6) + 0.6 * norm.sf(3), rel=1e-4)
    assert upper(3).status == "failed"
