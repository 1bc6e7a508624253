"""What is refused when the formulation is built."""

import pytest

from optrel import (
    Ellipsoid,
    FailureProbability,
    InputError,
    Interval,
    JointRandomSet,
    Normal,
    Problem,
    RandomSet,
)

X = RandomSet([(0, 1, 0.5), (1, 2, 0.5)])
NORMALS = {"x": Normal(X, 1), "z": Normal(0, 1)}
FREE = {"x": Normal(Interval(0, 1), 1, pbox="free"), "z": Normal(0, 1)}
LINKED = {"correlations": {("x", "z"): 0.3}}
SHARED = {"x": Normal("m", 1), "z": Normal("m", 1)}
JOINT = JointRandomSet(["x", "z"], [([(0, 1), (0, 1)], 1)])


def problem(variables=NORMALS, **others):
    return Problem("5 - x - z", variables, **{"model_variables": ["z"]} | others)


@pytest.mark.parametrize("notion", ["irrelevance", "random-set-irrelevance"])
@pytest.mark.parametrize(
    ("given", "words"),
    [
        (problem(model_variables=[]), "needs model_variables"),
        (problem(**LINKED), "correlation between 'x' and 'z' contradicts"),
        (problem(SHARED, parameters={"m": Interval(0, 1)}), "shared quantity 'm'"),
        (problem({}, ellipsoids=[Ellipsoid(["x", "z"], [0, 0], [1, 1])]), "an ellipsoid"),
        (problem({}, random_sets=[JOINT]), "a joint random set"),
    ],
)
def test_irrelevance_needs_x_and_z_apart(notion, given, words):
    with pytest.raises(InputError, match=words):
        FailureProbability(given, independence=notion)


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        (problem(FREE), {"independence": "strong"}, "'x' is a free p-box"),
        (problem(FREE), {"independence": "irrelevance"}, "'x' is a free p-box"),
        (problem(FREE, **LINKED), {}, "correlation between 'x' and 'z' contradicts"),
        (problem(), {"method": "subset"}, "subset takes no random set"),
        (problem({"x": X, "z": 1}), {"method": "form"}, "needs a random variable"),
        (
            problem(NORMALS | dict.fromkeys("ab", Normal(0, 1))),
            {"method": "quadrature"},
            "at most 3",
        ),
        (problem(), {"effort": 9}, "effort can be at most 5"),
        (problem(), {"efort": 1}, "Did you mean 'effort'"),
        (
            problem({"x": X, "z": X}),
            {"independence": "irrelevance", "max_focal_sets": 1},
            "2 joint focal sets",
        ),
    ],
)
def test_a_refusal_names_its_cause(given, options, words):
    with pytest.raises(InputError, match=words):
        FailureProbability(given, **options)


def test_form_refuses_a_step_function_of_x():
    given = Problem(
        "3 - abs(x + z*w)",
        {"x": Normal(0, 1), "z": X, "w": Interval(-1, 1)},
        model_variables=["z", "w"],
    )
    with pytest.raises(InputError, match="step function"):
        FailureProbability(given, "form", "irrelevance").solve()
