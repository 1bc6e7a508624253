import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel import (
    BlackBox,
    Ellipsoid,
    Fuzzy,
    Gumbel,
    Interval,
    NonProbabilisticIndex,
    Normal,
    Problem,
    ReliabilityIndex,
    Response,
    UnsupportedError,
    load,
)
from optrel.solvers import SCIP

EXAMPLES = Path(__file__).parents[2] / "examples" / "convex_sets"
DISC = Ellipsoid(["x", "y"], [0, 0], [1, 1])
# The cuts at 0 and 1, from an independent global search or a closed form.
CUTS = {
    "linear": [-7 / 2**0.5, -3 / 2**0.5, -5 / 2**0.5, -5 / 2**0.5],
    "quartic": [3.025, 18.625, 5.025, 5.025],
    "frequency": [3.435618, 4.984567, 3.961769, 3.961769],
    "cantilever": [-0.921345, 3.841069, 1.762437, 1.762437],
    "twelve": [1.836654, 4.890694, 2.829687, 2.829687],
    "two_modes": [1, 7 / 3, 2, 2],
}
HIDDEN = {
    "linear": (lambda x1, x2, x3: x1 + x2 - x3 - 2, 120),
    "quartic": (lambda x1, x2, x3: x1**4 / 40 + 2 * x2**2 + x3 + 3, 700),
    "frequency": (lambda x1, x2, x3, x4: 1.016 * math.sqrt(x1 * x3**2 / (x2 * x4**4)) - 400, 650),
    "cantilever": (lambda E, P, L, b, h: 0.15 - 4 * P * L**3 / (E * b * h**3), 1000),
    "two_modes": (lambda y, x1, x2: min(1 + y - x1, 5 - 2 * y - x2), 400),
}


def bounds(result):
    return [b for alpha in (0, 1) for b in (result.cut(alpha).lower, result.cut(alpha).upper)]


def ends(result):
    return [bound.value for bound in bounds(result)]


def solved(name, method="auto", **options):
    index = NonProbabilisticIndex(load(EXAMPLES / f"{name}.toml"), method)
    return index.solve(levels=2, rng=1, **options)


@pytest.mark.parametrize("name", CUTS)
@pytest.mark.parametrize(
    ("method", "solver"),
    [("single-loop", "auto"), ("single-loop", "ipopt"), ("double-loop", "auto")],
)
def test_the_paper_s_examples(name, method, solver):
    assert ends(solved(name, method, solver=solver)) == pytest.approx(CUTS[name], rel=1e-5)


@pytest.mark.parametrize("method", ["single-loop", "double-loop"])
@pytest.mark.parametrize("solver", ["ga", "de"])
def test_populations(method, solver):
    assert ends(solved("quartic", method, solver=solver)) == pytest.approx(CUTS["quartic"], 1e-2)


def test_sampling_falls_a_little_short_and_says_so():
    result = solved("frequency", "sampling")
    lower, upper = ends(result)[:2]
    assert 3.435618 < lower < 3.54 and 4.83 < upper < 4.984567
    assert any("too narrow" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", HIDDEN)
def test_six_cuts_of_a_black_box_take_few_calls(name):
    g, cap = HIDDEN[name]
    problem = load(EXAMPLES / f"{name}.toml").replace(limit_state=BlackBox(g))
    result = NonProbabilisticIndex(problem, "single-loop").solve(solver="slsqp", levels=6, rng=1)
    assert ends(result) == pytest.approx(CUTS[name], rel=1e-4)
    assert sum(cut.lower.calls + cut.upper.calls for cut in result.cuts) <= result.calls <= cap


@pytest.mark.parametrize("name", [name for name in CUTS if name != "twelve"])
def test_scip_proves_them(name):
    result = solved(name, solver="scip")
    assert {bound.status for bound in bounds(result)} == {"proved"}
    assert [bound.limit for bound in bounds(result)] == pytest.approx(CUTS[name], rel=1e-4)


def test_the_classical_index_of_a_matrix_an_interval_and_its_critical_point():
    matrix, slopes = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([1.0, 2.0])
    tilted = Ellipsoid(["x", "y"], [1, 1], matrix=matrix.tolist(), size=0.5)
    problem = Problem("10 - x - 2*y - z", {"z": Interval(1, 3)}, ellipsoids=[tilted])
    cut = NonProbabilisticIndex(problem).solve().cut(0)
    eta = 5 / (0.5 * (slopes @ np.linalg.solve(matrix, slopes)) ** 0.5 + 1)
    assert cut.lower.value == cut.upper.value == pytest.approx(eta)
    point = cut.lower.point
    assert (point["z"], point["x"] + 2 * point["y"]) == pytest.approx((2 + eta, 8 - eta))


def test_an_interval_whose_worst_value_lies_inside_it():
    problem = Problem("3 - x + (y - 0.5)**2", {"x": Interval(-1, 1), "y": Interval(-1, 1)})
    lower = NonProbabilisticIndex(problem).solve().cut(0).lower
    assert (lower.value, lower.point["y"]) == pytest.approx((3, 0.5), abs=1e-4)


@pytest.mark.parametrize(("core", "alpha"), [(3, 0.2), (0.9, 1.0), (None, None)])
def test_the_largest_level_below_one(core, alpha):
    capacity = Fuzzy(0.5, core, 4) if core else Fuzzy(1, 2, 3)
    problem = Problem("c - x", {"c": capacity, "x": Interval(-1, 1)})
    found = NonProbabilisticIndex(problem).solve(alpha=0.5).details["alpha_below_one"]
    assert found == (alpha and pytest.approx(alpha))


@pytest.mark.parametrize("solver", ["auto", "scip"])
def test_no_failure_point_gives_infinity_and_the_reach_of_the_search(solver):
    problem = Problem("c + x**2 + y**2", {"c": Fuzzy(1, 2, 3)}, ellipsoids=[DISC])
    result = NonProbabilisticIndex(problem).solve(levels=2, solver=solver)
    assert ends(result) == [math.inf] * 4
    assert result.details["searched_to"] == 1e6
    assert {bound.status for bound in bounds(result)} == {"converged"}


def test_a_random_variable_is_refused_by_name():
    with pytest.raises(UnsupportedError, match=r"'load' is a random variable.*pf"):
        NonProbabilisticIndex(Problem("x - load", {"x": Interval(0, 1), "load": Normal(0, 1)}))


class TestProofs:
    @settings(derandomize=True, deadline=None, max_examples=5)
    @given(st.integers(0, 10**6))
    def test_the_loops_and_scip_agree_and_no_sample_passes_a_limit(self, seed):
        rng = np.random.default_rng(seed)
        k = rng.uniform(-1, 1, 6).round(2)
        text = (
            f"{k[0] + 1} + {k[1]}*a*b + {k[2]}*a**2 + (1.5 + {k[3]}*b)*x + {k[4]}*y + {k[5]}/5*x*y"
        )
        fuzzy = {"a": Fuzzy(-1, 0, 1), "b": Fuzzy(-1, 0.2, 1)}
        problem = Problem(text, fuzzy, ellipsoids=[DISC])
        single, double, proof = (
            NonProbabilisticIndex(problem, method).solve(alpha=0, solver=solver, rng=1).cut(0)
            for method, solver in (
                ("single-loop", "auto"),
                ("double-loop", "auto"),
                ("auto", "scip"),
            )
        )
        assert proof.lower.status == proof.upper.status == "proved"
        for cut in (single, double):
            assert cut.lower.value == pytest.approx(proof.lower.value, abs=1e-4)
            assert cut.upper.value == pytest.approx(proof.upper.value, abs=1e-4)
        # Along each ray g is a quadratic in the radius, whose roots give the index.
        a, b = rng.uniform(-1, 1, (2, 300, 1))
        angle = np.linspace(0, 2 * np.pi, 2000)
        c0 = k[0] + 1 + k[1] * a * b + k[2] * a**2
        c1 = (1.5 + k[3] * b) * np.cos(angle) + k[4] * np.sin(angle)
        c2 = k[5] / 5 * np.cos(angle) * np.sin(angle)
        inverse = (np.sqrt(c1**2 - 4 * c0 * c2 + 0j) * np.sign(c0) - c1) / (2 * c0)
        eta = np.sign(c0[:, 0]) / np.where(inverse.imag == 0, inverse.real, 0).max(axis=1)
        assert proof.lower.limit - 1e-4 <= eta.min() and eta.max() <= proof.upper.limit + 1e-4

    def test_beta(self):
        problem = Problem("3 + sin(t) - x", {"t": Interval(0, 6), "x": Normal(0, 2)})
        cut = ReliabilityIndex(problem).solve(solver="scip").cut(0)
        assert (cut.lower.limit, cut.upper.limit) == pytest.approx((1, 2), rel=1e-5)
        assert cut.lower.status == cut.upper.status == "proved"

    def test_a_formula_that_leaves_its_domain_is_not_proved(self):
        problem = Problem("3 - x + sqrt(t)", {"t": Fuzzy(-1e-3, 1, 2), "x": Interval(-1, 1)})
        lower = NonProbabilisticIndex(problem).solve(solver="scip", levels=2).cut(0).lower
        assert lower.status != "proved" and lower.limit is None
        assert "undefined" in lower.message or "domain of sqrt" in lower.message

    @pytest.mark.parametrize("solver", ["auto", SCIP(seconds=1)], ids=str)
    def test_a_failure_region_behind_a_pole_is_not_proved(self, solver):
        problem = Problem("1/x + 1", {"x": Interval(1, 3)})
        lower = NonProbabilisticIndex(problem).solve(solver=solver).cut(0).lower
        assert (lower.value, lower.status) == (pytest.approx(2, rel=1e-4), "stopped")

    def test_beta_over_an_ellipsoid(self):
        problem = Problem("3 + x + y - load", {"load": Normal(0, 1)}, ellipsoids=[DISC])
        upper = ReliabilityIndex(problem).solve(solver="scip").cut(0).upper
        assert (upper.value, upper.status) == (pytest.approx(3 + 2**0.5), "proved")

    def test_a_pole_is_named(self):
        lower = Response(Problem("1/x", {"x": Interval(-1, 2)})).solve(solver="scip").cut(0).lower
        assert lower.status == "failed" and "pole" in lower.message

    def test_an_open_gap_is_no_proof(self):
        result = solved("twelve", solver=SCIP(seconds=0.01))
        lower = result.cut(0).lower
        assert lower.status == "stopped"
        assert lower.limit is None or lower.limit < 1.83665

    def test_what_scip_cannot_take_is_refused_with_the_reason(self):
        hidden = Problem(BlackBox(lambda x, y: 2 - x - y), ellipsoids=[DISC])
        with pytest.raises(UnsupportedError, match="black box"):
            NonProbabilisticIndex(hidden).solve(solver="scip")
        with pytest.raises(UnsupportedError, match="no function 'log_ndtr'"):
            ReliabilityIndex(Problem("9 - x", {"x": Gumbel(1, 1)})).solve(solver="scip")


def test_a_well_that_covers_a_hundredth_of_the_cut_is_found():
    variables = dict.fromkeys("abc", Fuzzy(-1, 0, 1)) | {"x": Interval(-1, 1)}
    missed = []
    for seed in range(30):
        a, b = np.random.default_rng(seed).uniform(0, 0.8, 2)
        well = f"exp(-((a - {a})**2 + (b + {b})**2)/0.11**2)"
        problem = Problem(f"3.5 + 0.3*a - 0.2*b + 0.1*c - 1.5*{well} - x", variables)
        least = NonProbabilisticIndex(problem).solve(alpha=0, rng=seed).cut(0).lower
        if least.value != pytest.approx(1.9 + 0.3 * a + 0.2 * b, abs=1e-3):
            missed.append(least.value)
    # The screening misses about one well in 300, and then gives the least value outside it.
    assert len(missed) <= 2 and missed == pytest.approx([2.9] * len(missed), abs=1e-3)
