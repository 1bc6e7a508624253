"""What a user changes in a model holds, or is refused by name."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from optrel import (
    BlackBox,
    Ellipsoid,
    FailureProbability,
    InputError,
    Interval,
    Normal,
    Problem,
    ReliabilityIndex,
    Response,
)

RANGES = {"a": Interval(0, 5), "b": Interval(0, 10)}
BOWL = Response(Problem("(a - 2.4)**2 + b", RANGES))
HIDDEN = Response(Problem(BlackBox(lambda a, b: (a - 2.4) ** 2 + b), RANGES), "direct")
PAIR = Problem("r - s", {"r": Normal(Interval(8, 12), 1), "s": Normal(Interval(3, 5), 1)})
both = pytest.mark.parametrize("formulation", [BOWL, HIDDEN], ids=["formula", "black box"])


def sealed(formulation):
    program = formulation.program(0, "lower")
    program.compiler.seal()
    return program, program.model


def refused(program, words):
    with pytest.raises(InputError, match=words), program.compiler.checked():
        pass


@both
def test_a_changed_expression_and_a_changed_parameter_hold(formulation):
    program, model = sealed(formulation)
    model.least = pyo.Param(initialize=5, mutable=True)
    model.inner = pyo.Expression(expr=model.theta["b"] - model.least)
    model.outer = pyo.Expression(expr=2 * model.inner)
    model.rule = pyo.Constraint(expr=model.outer >= 0)
    assert program.solve().value == pytest.approx(5)
    model.least = 4
    assert program.solve().value == pytest.approx(4)
    model.inner += 1
    assert program.solve().value == pytest.approx(3)
    model.rule.deactivate()
    assert program.solve().value == pytest.approx(0, abs=1e-6)


def test_a_block_holds_whatever_its_parts_are_called():
    program, model = sealed(ReliabilityIndex(PAIR))
    model.mine = block = pyo.Block()
    block.u = pyo.Var(bounds=(10, 11))
    block.ball = pyo.Constraint(expr=model.theta["r.mean"] >= block.u)
    assert program.solve().value == pytest.approx(5 / 2**0.5)
    block.u.fix(11)
    assert program.solve().value == pytest.approx(6 / 2**0.5)
    block.deactivate()
    assert program.solve().value == pytest.approx(3 / 2**0.5)


@pytest.mark.parametrize("solver", ["auto", "de"])
def test_an_integer_variable_keeps_to_bounds_that_are_not_whole(solver):
    program, model = sealed(BOWL)
    model.k = pyo.Var(domain=pyo.Integers, bounds=(2.3, 4.6))
    model.rule = pyo.Constraint(expr=model.theta["a"] == model.k)
    assert program.solve(solver).value == pytest.approx(0.36, abs=1e-4)


def test_an_unbounded_variable_is_refused_only_where_a_box_is_searched():
    program, model = sealed(Response(Problem("abs(a - 2.4) + b", RANGES)))
    model.slack = pyo.Var(bounds=(3, None))
    model.rule = pyo.Constraint(expr=model.theta["a"] >= model.slack)
    assert program.solve().value == pytest.approx(0.6)
    for solver in ("de", "ga", "random"):
        with pytest.raises(InputError, match="finite box"):
            program.solve(solver)


EDITS = {
    "x": lambda m: m.x["r"].set_value(m.x["r"].expr - 1),
    "objective": lambda m: m.objective.set_value(m.delta**2),
    "objective flipped": lambda m: m.objective.set_sense(pyo.maximize),
    "objective off": lambda m: m.objective.deactivate(),
    "objective deleted": lambda m: m.del_component("objective"),
    "limit_state off": lambda m: m.limit_state.deactivate(),
    "ball entry off": lambda m: m.ball[0].deactivate(),
    "ball deleted": lambda m: m.del_component("ball"),
    "scale": lambda m: m.scale.set_value(7),
    "theta deleted": lambda m: m.del_component("theta"),
    "delta": lambda m: m.delta.setub(1),
    "u": lambda m: setattr(m.u["r"], "domain", pyo.Integers),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_of_what_optrel_built_is_refused(edit):
    program = ReliabilityIndex(PAIR).program(0, "lower")
    program.compiler.reserved.add("delta")
    program.compiler.seal()
    EDITS[edit](program.model)
    refused(program, rf"model\.{edit.split()[0]} was")


def test_an_ellipsoid_cannot_be_switched_off():
    disc = Ellipsoid(["x", "y"], [1, 1], [2, 2])
    program, model = sealed(Response(Problem("x + y", ellipsoids=[disc])))
    model.ellipsoid.deactivate()
    refused(program, r"model\.ellipsoid")


def test_what_a_solve_rebuilds_is_no_edit_and_the_user_s_parts_stay_theirs():
    program, model = sealed(ReliabilityIndex(PAIR))
    model.rule = pyo.Constraint(expr=model.theta["r.mean"] >= 10)
    for wanted in (5, 3):
        with program.compiler.checked():
            assert program.optimise().value == pytest.approx(wanted / 2**0.5)
        model.rule.deactivate()


@pytest.mark.parametrize("formulation", [BOWL, HIDDEN, FailureProbability(PAIR, "sorm")])
def test_a_second_objective_is_refused_even_in_a_block(formulation):
    program, model = sealed(formulation)
    model.mine = pyo.Block()
    model.mine.cost = pyo.Objective(expr=sum(model.theta.values()))
    refused(program, r"mine\.cost is a second objective")


def tied(model, **options):
    model.k = pyo.Var(**options)
    model.rule = pyo.Constraint(expr=model.theta["a"] == model.k)


def with_no_value(model):
    model.k = pyo.Param(mutable=True)
    model.rule = pyo.Constraint(expr=model.theta["a"] - model.k >= 0)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: setattr(m.theta["a"], "domain", pyo.Integers), "stay continuous"),
        (lambda m: m.theta["a"].setub(None), "an upper bound"),
        (lambda m: m.theta["a"].fix(None), "no finite value"),
        (lambda m: tied(m, domain=pyo.RangeSet(0, 10, 5)), "steps or gaps"),
        (lambda m: tied(m, domain=pyo.RangeSet(0.5, 3.5, 1)), "steps or gaps"),
        (lambda m: tied(m, domain=pyo.Set(initialize=[1, 3, 7])), "steps or gaps"),
        (lambda m: (tied(m), m.del_component("k")), "no part of this model"),
        (with_no_value, "no finite value"),
        (lambda m: m.deactivate(), "deactivated"),
        (lambda m: setattr(m, "one", pyo.SOSConstraint(var=m.theta, sos=1)), "SOSConstraint"),
        (lambda m: setattr(m, "flag", pyo.BooleanVar()), "BooleanVar"),
        (
            lambda m: setattr(m, "either", Disjunction(expr=[[v >= 3] for v in m.theta.values()])),
            "Disjunct",
        ),
    ],
)
@both
def test_what_a_task_cannot_state_is_refused(formulation, edit, words):
    program, model = sealed(formulation)
    edit(model)
    refused(program, words)
