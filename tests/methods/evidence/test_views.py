"""Envelopes, failure regions, and the notions side by side."""

import csv
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

from optrel import (
    FailureProbability,
    FailureRegion,
    InputError,
    Interval,
    Normal,
    Problem,
    RandomSet,
)
from optrel.cli import main

X = np.linspace(16, 40, 49)
SPRING = RandomSet([(17, 30, 0.2), (23, 31, 0.3), (27, 32.5, 0.5)])


def g(x):
    c = 5 * x / (384 / 27 + 8 * x)
    return 21 - 225 * np.maximum((1 - c) ** 2 / 2, c - 0.5)


def envelopes_of_gaussians(margin):
    """Fetz, eq. 63 and 64."""
    lower = norm.sf((margin + 0.3) / np.where(margin + 0.3 > 0, 0.2, 0.6))
    return lower, norm.sf((margin - 0.3) / np.where(margin - 0.3 > 0, 0.6, 0.2))


@pytest.fixture
def gaussians(example):
    return FailureProbability(
        example("spring_gaussian_imprecise_noise"), independence="irrelevance"
    )


def test_the_envelopes_of_q(gaussians):
    found, (lower, upper) = (
        gaussians.conditional_probability({"x": X}),
        envelopes_of_gaussians(g(X)),
    )
    assert found.lower == pytest.approx(lower, rel=1e-3, abs=0)
    assert found.upper == pytest.approx(upper, rel=1e-3, abs=0)
    assert found.plot(Figure().subplots()).lines[1].get_ydata() == pytest.approx(upper, rel=1e-3)


def test_the_conditional_distribution_of_the_limit_state(gaussians):
    found = gaussians.distribution(x={"x": 20})
    lower, upper = envelopes_of_gaussians(g(20) - found.axes["threshold"])
    assert found.lower == pytest.approx(lower, rel=1e-3) and lower[-1] > 0.95
    assert found.upper == pytest.approx(upper, rel=1e-3) and upper[0] < 0.05


def test_q_of_a_random_set_is_its_plausibility(example):
    pf = FailureProbability(example("spring_random_set_offset"))
    lows, masses = np.array([-0.9, -0.6, -0.4, -0.2]), [0.1, 0.3, 0.4, 0.2]
    found = pf.conditional_probability({"x": X})
    assert found.upper == pytest.approx((g(X)[:, None] + lows <= 0) @ masses)
    given = pf.distribution(x={"x": 20})
    assert given.axes["threshold"][1:5] == pytest.approx(g(20) + lows)
    assert given.upper[:5] == pytest.approx([0, 0.1, 0.4, 0.8, 1])


def test_the_curves_of_belief_and_plausibility():
    pf = FailureProbability(Problem("x**2", {"x": RandomSet([(-1, 2, 0.3), (1, 3, 0.7)])}))
    curves = pf.distribution()
    assert curves.axes["threshold"][1:-1] == pytest.approx([0, 1, 4, 9], abs=1e-6)
    assert curves.upper == pytest.approx([0, 0.3, 1, 1, 1, 1])
    assert curves.lower == pytest.approx([0, 0, 0, 0.3, 1, 1])
    assert pf.distribution([0.5, 5]).lower == pytest.approx([0, 0.3])
    assert curves.plot(Figure().subplots()).lines[0].get_drawstyle() == "steps-post"


@pytest.mark.parametrize(("notion", "upper"), [("strong", 0.5), ("irrelevance", 0.7)])
def test_the_curves_follow_the_notion(example, notion, upper):
    pf = FailureProbability(example("spring_random_set_shifted"), independence=notion)
    assert pf.distribution([-9, 0, 9]).upper == pytest.approx([0, upper, 1])


def test_the_family_of_limit_states(example):
    family = FailureProbability(example("spring_interval_shifted")).limit_states({"x": X})
    every = g(X + np.linspace(0, 2, 2001)[:, None])
    assert family.lower == pytest.approx(every.min(axis=0), abs=1e-3)
    assert family.upper == pytest.approx(every.max(axis=0), abs=1e-3)
    assert len(family.plot(Figure().subplots()).lines) > len(family.members) > 10


def test_two_basic_variables_give_a_surface():
    variables = {"a": Normal(0, 1), "b": Interval(0, 1), "z": Normal(Interval(0, 1), 1)}
    pf = FailureProbability(Problem("a - 2*b + z", variables, model_variables=["z"]))
    a, b = np.linspace(-1, 1, 4), np.linspace(0, 2, 3)
    found = pf.conditional_probability({"a": a, "b": b})
    assert found.upper == pytest.approx(norm.sf(a[:, None] - 2 * b), rel=1e-4)
    assert found.plot(Figure().subplots()).get_ylabel() == "b"


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        ({}, {}, "needs a value"),
        ({"z": 1}, {}, "'z' is no basic variable"),
        ({"x": [2, 1]}, {}, "rise"),
        ({"x": 1}, {"alpa": 0}, "Did you mean 'alpha'"),
        ([1, 2], {}, "dictionary"),
    ],
)
def test_a_wrong_grid_is_refused(gaussians, x, options, words):
    with pytest.raises(InputError, match=words):
        gaussians.conditional_probability(x, **options)


def test_computed_envelopes_serve_other_models_of_x(gaussians, bounds):
    region = gaussians.conditional_probability({"x": np.linspace(16, 42, 131)}).region()
    for x, upper in ((SPRING, 0.6817), (Normal(34, 1), 0.9387)):
        found = bounds(region.problem({"x": x}), "irrelevance", effort=2)
        assert found[1] == pytest.approx(upper, rel=1e-3)
    assert bounds(region.problem({"x": Interval(50, 60)}), "irrelevance") == (0, 1)


def test_q_in_place_of_a_limit_state(bounds):
    precise = FailureRegion(lambda x: norm.cdf(x - 8)).problem({"x": Normal(Interval(0, 1), 1)})
    wanted = norm.sf(8 / 2**0.5), norm.sf(7 / 2**0.5)
    assert bounds(precise, "irrelevance") == pytest.approx(wanted, rel=1e-3)
    fuzzy = FailureRegion("max(0, min(1, (x - 30)/5))", "0").problem({"x": SPRING})
    assert bounds(fuzzy) == pytest.approx((0, 0.3 * 0.2 + 0.5 * 0.5), rel=1e-4)


@pytest.mark.parametrize("region", [FailureRegion("x"), FailureRegion("0.1", "0.2")])
def test_envelopes_that_are_no_probabilities_fail(region):
    pf = FailureProbability(region.problem({"x": Interval(0, 2)}), independence="irrelevance")
    assert pf.solve().cut(0).upper.status == "failed"


def test_the_notions_side_by_side(example, tmp_path):
    problem = example("spring_random_set_shifted").replace(title="<b>$1 = x</b>")
    found = FailureProbability(problem).solve_all(rng=1, solver="de")
    assert [r.cut(0).upper.value for r in found.results.values()] == [0.5, 0.7, 0.7, 0.7]
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert record["format"] == 1 and record["results"]["strong"]["seed"] == 1
    assert "random-set-irrelevance  0      0      7.000e-01" in str(found)
    assert "<b>" not in found._repr_html_()
    found.to_csv(tmp_path / "all.csv")
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text().splitlines()))
    assert [(row["independence"], row["upper"]) for row in rows[:2]] == [
        ("strong", "0.5"),
        ("irrelevance", "0.7"),
    ]
    assert set(found.results) <= set(found.plot(Figure().subplots()).get_legend_handles_labels()[1])


def test_a_notion_that_does_not_apply_is_listed_with_the_reason(example):
    found = FailureProbability(example("evidence")).solve_all()
    assert list(found.results) == ["strong", "random-set"]
    assert "model_variables" in found.skipped["irrelevance"] and "model_variables" in str(found)


def test_the_notions_share_the_budget(example):
    found = FailureProbability(example("four_notions")).solve_all(max_calls=100_000)
    assert 0 < sum(result.calls for result in found.results.values()) <= 100_000
    assert not found.results["strong"].is_complete


def test_the_command_prints_all_four(capsys, request):
    path = request.config.rootpath / "examples/evidence/spring_random_set_offset.toml"
    assert main(["solve", str(path), "--independence", "all"]) == 0
    assert capsys.readouterr().out.count("8.200e-01") >= 4
