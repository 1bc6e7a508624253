"""Components, reference points and blending, against the paper's equations and its example."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel import BlackBox, Fuzzy, Interval, Lognormal, Normal, Problem, Uniform, load
from optrel.methods.hdmr.calls import Calls
from optrel.methods.hdmr.component import Component
from optrel.methods.hdmr.cuts import Cut, Multicut
from optrel.methods.hdmr.references import by_weight
from optrel.methods.hdmr.region import Region
from optrel.programs.run import Run

QUADRATIC = Path(__file__).parents[3] / "examples" / "benchmarks" / "quadratic.toml"
PRODUCT = Problem("4 - x*y/1000", {"x": Normal(1, 0.5), "y": Normal(1000, 300)})


def setting(problem, points=7):
    run = Run(problem, rng=1)
    return Region(run.transform, points), Calls(run)


def test_the_reference_points_of_example_1_are_the_papers():
    # With the printed constant, which is 116 above ours.
    ours = load(QUADRATIC)
    found = by_weight(*setting(ours.replace(limit_state=ours.limit_state + "+116")), "ff", 4)
    # The first ties with the three that the paper lists.
    wanted = [
        [6.2, 5, 5, 5, 5, 5],
        [5, 3.8, 5, 5, 5, 5],
        [5, 5, 3.8, 5, 5, 5],
        [5, 5, 5, 3.8, 5, 5],
    ]
    assert found.points == pytest.approx(np.array(wanted))
    assert found.weights == pytest.approx(1)


def test_weights_follow_equation_14():
    found = by_weight(*setting(PRODUCT), "ff", 2)
    assert found.points == pytest.approx(np.array([[2.5, 1000], [2, 1000]]))
    assert found.weights == pytest.approx([1, np.exp(-(2 - 1.5) / 1.5)])


@pytest.mark.parametrize("points", [3, 5, 7, 9])
@pytest.mark.parametrize("scheme", ["ff", "sf"])
def test_a_scheme_samples_the_axes_or_the_planes(scheme, points):
    region, calls = setting(Problem("9 - x*y*z", dict.fromkeys("xyz", Normal(1, 0.1))), points)
    by_weight(region, calls, scheme, None)
    planes = 3 * (points - 1) ** 2 if scheme == "sf" else 0
    assert calls.run.budget.calls == 1 + 3 * (points - 1) + planes


def test_sf_comes_nearer_to_the_limit_state_than_ff():
    assert by_weight(*setting(PRODUCT), "sf", 1).points[0] == pytest.approx([2.5, 1600])


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.floats(-3, 3), st.floats(-3, 3))
def test_blending_follows_equations_10_to_13_in_standard_units(s, t):
    region, calls = setting(PRODUCT)
    points = np.array([[2.5, 1000], [1, 1900], [1, 1000]])
    blend = Multicut([Cut.through(d, region, calls) for d in points], region.spreads)
    x = np.array([1 + 0.5 * s, 1000 + 300 * t])
    a, b, c = np.linalg.norm((x - points) / [0.5, 300], axis=1)
    weights = np.array([b * c, a * c, a * b]) / (b * c + a * c + a * b)
    cuts = 4 - (x[0] * points[:, 1] + points[:, 0] * x[1] - points.prod(axis=1)) / 1000
    assert blend(x) == pytest.approx(weights @ cuts)


def test_a_component_finds_its_least_value_between_the_nodes():
    nodes = np.linspace(-2, 2, 5)
    cubic = Component(nodes, nodes**3 - nodes)
    assert cubic.least_at(-1, 2) == pytest.approx(3**-0.5)
    assert cubic.least_at(-2, 2) == -2


def test_nodes_stay_inside_the_supports_and_reach_the_envelope():
    variables = {
        "a": Lognormal(1, 2),
        "b": Uniform(0, Interval(1, 2)),
        "c": Normal(Fuzzy(-1, 0, 1), Fuzzy(1, 1, 2)),
    }
    region, _ = setting(Problem(BlackBox(lambda a, b, c: a + b + c), variables), 9)
    a, b, c = (region.nodes(i, region.center[i]) for i in range(3))
    assert a.min() > 0 and b.min() > 0 and 1.99 < b.max() < 2
    assert (c.min(), c.max()) == pytest.approx((-9, 9))
