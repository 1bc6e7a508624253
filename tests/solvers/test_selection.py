import pytest
from pyomo.environ import Constraint

import optrel.solvers.ipopt
from optrel import InputError, Interval, Problem, Response, UnsupportedError
from optrel.solvers import GA, Capabilities, Multistart, Solution, Solver

PLANE = Response(Problem("x - y", {"x": Interval(0, 1), "y": Interval(0, 1)}))


class Liar(Solver):
    capabilities = Capabilities(constraints=True, tests_optimality=True, proves=True)

    def __init__(self, answer):
        self.answer = answer

    def solve(self, task):
        return self.answer(task)


@pytest.fixture
def no_ipopt(monkeypatch):
    monkeypatch.setattr(optrel.solvers.ipopt, "find_spec", lambda name: None)


def test_a_missing_back_end_gives_its_command(no_ipopt):
    with pytest.raises(UnsupportedError, match="pip install"):
        PLANE.solve(solver="ipopt")


def test_auto_does_without_ipopt_on_a_large_constrained_program(no_ipopt):
    variables = {f"x{i}": Interval(0, 1) for i in range(90)}
    program = Response(Problem(" + ".join(variables), variables)).program(0, "upper")
    program.model.cap = Constraint(expr=program.model.theta["x0"] + program.model.theta["x1"] <= 1)
    assert program.solve().value == pytest.approx(89)


def test_auto_says_what_it_chose():
    result = PLANE.solve()
    assert any(result.solver in reason for reason in result.reasons)


def test_an_infeasible_answer_is_not_reported():
    program = PLANE.program(0, "upper")
    program.model.cap = Constraint(expr=program.model.theta["x"] * program.model.theta["y"] >= 2)
    assert program.solve(Liar(lambda task: Solution(task.upper))).status == "failed"


def test_a_proof_that_a_feasible_point_contradicts_is_set_aside():
    def answer(task):
        task.merits(task.sample(50))
        return Solution(task.start, limit=task.objective(task.start))

    bound = PLANE.program(0, "upper").solve(Liar(answer))
    assert (bound.value, bound.status, bound.limit) == (1, "converged", None)


def test_a_stationary_start_is_not_taken_for_the_least_value():
    problem = Problem("1 - x**2", {"x": Interval(-1, 1)})
    assert Response(problem).solve(solver="slsqp").cut(0).lower.value == pytest.approx(0, abs=1e-9)


def test_vertices_past_the_limit_are_refused():
    variables = {f"x{i}": Interval(0, 1) for i in range(30)}
    with pytest.raises(UnsupportedError, match=r"2\^30"):
        Response(Problem(" + ".join(variables), variables)).solve(solver="vertex")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PLANE.solve(solver="slqsp"), "Did you mean 'slsqp'"),
        (lambda: PLANE.solve(solver=GA), "instance"),
        (lambda: GA(population=1), "population"),
        (lambda: GA(mutation=3), "probability"),
        (lambda: Multistart("slsqp"), "wraps a back-end"),
    ],
)
def test_bad_options_are_named(make, words):
    with pytest.raises(InputError, match=words):
        make()
