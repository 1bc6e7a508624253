import csv
import math

import numpy as np
import pytest

from optrel import (
    Fuzzy,
    InputError,
    Interval,
    NonProbabilisticIndex,
    Normal,
    Problem,
    ReliabilityIndex,
)
from optrel.solvers import GA, SLSQP, Multistart, Solution, Solver
from optrel.studies import Case, Method, Study, collection


class Raises(Solver):
    def solve(self, task):
        return 1 / 0


class Empty(Solver):
    def solve(self, task):
        return Solution(None)


class Endless(Solver):
    def solve(self, task):
        while True:
            task.merits(task.sample(10))


class Absent(Solver):
    def missing(self):
        return "pip install absent"

    def solve(self, task):
        raise AssertionError


def rows_of(problems, **options):
    return Study(problems, **options).run(workers=0).runs


def test_a_row_has_the_error_and_its_side(square):
    vertex, de = rows_of(square, solvers=["vertex", "de"])
    assert (vertex["side"], vertex["value"], vertex["reference"]) == ("lower", 1, 0)
    assert (vertex["error"], vertex["unsafe"], vertex["right"]) == (1 / 4, True, False)
    assert (vertex["calls_to_tolerance"], vertex["reference_kind"]) == (None, "given")
    assert "too narrow" in vertex["message"] and "numpy=" in vertex["versions"]
    assert (de["unsafe"], de["right"], de["status"]) == (False, True, "converged")
    assert 0 < de["calls_to_tolerance"] <= de["calls"]


def test_a_bound_that_is_too_wide_is_wrong_but_safe(square):
    (row,) = rows_of(Case(square.problem, reference={0: (0, 3)}))
    assert (row["side"], row["unsafe"], row["right"]) == ("upper", False, False)
    assert row["error"] == pytest.approx(1 / 3)


def test_a_run_is_the_solve_that_a_user_would_get():
    (case,) = collection("eta_two_modes")
    findings = Study(case, solvers="de", seeds=[7], levels=3).run(workers=0)
    result = NonProbabilisticIndex(case.problem).solve(solver="de", rng=7, levels=3)
    assert findings.runs[0]["calls"] == result.calls
    assert len(findings.bounds) == 6
    for row in findings.bounds:
        assert row["value"] == getattr(result.cut(row["alpha"]), row["side"]).value


def test_the_best_value_stands_in_where_a_level_has_no_reference(square):
    findings = Study(square, solvers=["vertex", "de"], alpha=[0, 0.25]).run(workers=0)
    row = findings.bounds[0]
    assert (row["alpha"], row["side"], row["reference_kind"]) == (0.25, "lower", "best found")
    assert row["reference"] == pytest.approx(0, abs=1e-6) and row["unsafe"]
    assert "best checked value stands in" in str(findings)


def test_an_approximation_does_not_stand_in_for_an_exact_method():
    # The failure domain is convex, so FORM's upper bound is the wider one.
    variables = {"x": Normal(0, 1), "y": Normal(0, 1), "c": Interval(2, 3)}
    problem = Problem("c + x**2 - y", variables)
    form, exact = rows_of(problem, methods=["form", "quadrature"])
    assert exact["error"] == 0
    assert form["error"] > 1


def test_an_infinite_reference_can_be_met():
    problem = Problem("2 + sin(x)", {"x": Normal(0, 1)})
    (row,) = rows_of(Case(problem, "beta", reference={0: (math.inf, math.inf)}))
    assert (row["value"], row["error"], row["right"]) == (math.inf, 0, True)


def test_each_way_of_going_wrong_gives_a_row(square):
    rows = rows_of(square, solvers=[Raises(), Empty(), Absent(), Endless(), "slsqp"], max_calls=200)
    statuses = [row["status"] for row in rows]
    assert statuses[:4] == ["crashed", "failed", "refused", "stopped"]
    assert statuses[4] == "converged"
    assert "ZeroDivisionError" in rows[0]["message"] and "test_study.py" in rows[0]["message"]
    assert "pip install absent" in rows[2]["message"]
    assert "out of calls" in rows[3]["message"] and rows[3]["calls"] <= 200
    assert not any(row["right"] for row in rows[:4])


def test_a_method_that_only_some_cases_take_is_refused_by_the_others(square):
    rows = rows_of([square, "eta_linear"], methods="single-loop", solvers="slsqp")
    assert [row["status"] for row in rows] == ["refused", "converged"]


def test_a_black_box_counts_real_calls_and_keeps_shared_parameters():
    calls = []

    def g(x, c):
        calls.append(x)
        return c - x

    parts = {"variables": {"x": Normal("m", 1)}, "parameters": {"m": Fuzzy(0, 1, 2), "c": 5}}
    cases = [
        Case(Problem(limit_state, **parts), "beta", name=name, reference={0: (3, 5)})
        for name, limit_state in {"function": g, "formula": "c - x"}.items()
    ]
    function, formula = rows_of(cases, black_box=True)
    assert function["right"] and formula["right"]
    assert function["calls"] == formula["calls"] == len(calls)
    assert formula["calls"] != ReliabilityIndex(cases[1].problem).solve(alpha=0, rng=1).calls


def test_a_back_end_keeps_nothing_from_run_to_run(square):
    class Learner(Solver):
        solves = 0

        def solve(self, task):
            self.solves += 1
            task.merits(np.linspace(task.lower, task.upper, 10 * self.solves))
            return Solution(task.best)

    first, second = rows_of(square, solvers=Learner(), seeds=2)
    assert first["calls"] == second["calls"]


def test_contenders_are_labelled_by_what_sets_them_apart():
    methods = ["single-loop", Method("sampling", samples=20, solvers="auto")]
    solvers = [GA(generations=2), Multistart(SLSQP(), 2)]
    rows = rows_of("eta_linear", methods=methods, solvers=solvers, max_calls=[5, 9])
    assert [row["contender"] for row in rows][1::2] == [
        "single-loop / ga(generations=2) / 9 calls",
        "single-loop / multistart(slsqp)(starts=2) / 9 calls",
        "sampling(samples=20) / auto / 9 calls",
    ]


def test_tags_overlap_and_quantities_select():
    study = Study(["spikes", "notch"], quantities=["β", "eta"])
    labels = ["notch: beta", "resonance: beta", "eta_notch: eta"]
    assert [case.label for case in study.cases] == labels


def test_the_collection_has_references_and_sources_of_every_kind():
    cases = collection()
    assert {"g", "beta", "eta", "pf"} < {case.quantity for case in cases}
    assert all(0 in case.reference and case.source and case.problem.title for case in cases)
    for case in cases:
        lower, upper = zip(*(case.reference[a] for a in sorted(case.reference)), strict=True)
        assert list(lower) == sorted(lower) and list(upper) == sorted(upper, reverse=True)


def test_the_formulas_of_the_collection_are_those_of_its_references():
    rows = rows_of("hard", quantities=["g", "beta", "eta"], alpha=1, tolerance=1e-5)
    assert [row["problem"] for row in rows if not row["right"]] == []


@pytest.mark.slow
def test_auto_is_right_on_the_collection():
    rows = rows_of("all", quantities=["g", "beta", "eta"], seeds=2)
    assert [(row["problem"], row["seed"]) for row in rows if not row["right"]] == []


def test_names_stay_text_in_the_csv(square, tmp_path):
    findings = Study(Case(square.problem, name="=1+1"), solvers={"@x": "vertex"}).run(workers=0)
    findings.to_csv(tmp_path / "runs.csv")
    (row,) = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert (row["format"], row["problem"], row["solver"]) == ("1", "'=1+1", "'@x")
    assert (row["value"], row["unsafe"]) == ("1.0", "false")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"problems": "camle"}, "Did you mean 'camel'"),
        ({"problems": []}, "problems is empty"),
        ({"problems": [3]}, "built-in name, a Problem or a Case"),
        ({"quantities": "eta"}, "but only: g"),
        ({"quantities": ["g", "betta"]}, "no problem of the study has the quantity 'betta'"),
        ({"solvers": "slsq"}, "Did you mean 'slsqp'"),
        ({"solvers": [GA]}, "an instance"),
        ({"solvers": ["de", "DE"]}, "'de' stands twice"),
        ({"problems": "eta_linear", "methods": "singel-loop"}, "Did you mean 'single-loop'"),
        ({"seeds": [1, 1]}, "twice in seeds"),
        ({"seeds": 0}, "at least 1"),
        ({"seeds": 10**30}, "more runs than the limit"),
        ({"alpha": [2]}, "between 0 and 1"),
        ({"max_calls": [10, -1]}, "max_calls"),
        ({"time_limit": 0}, "above zero"),
        ({"tolerance": {"pf": 0.1}}, "no quantity 'pf'"),
        ({"black_box": "yes"}, "true or false"),
    ],
)
def test_a_mistake_is_named_before_any_run(options, cause):
    with pytest.raises(InputError, match=cause):
        Study(**{"problems": "camel", **options})


def test_cases_need_names_of_their_own_and_ordered_references(square):
    with pytest.raises(InputError, match="two cases are called 'problem: g'"):
        Study([square.problem, square.problem])
    with pytest.raises(InputError, match="a lower bound and an upper one"):
        Case(square.problem, reference={0: (2, 1)})
