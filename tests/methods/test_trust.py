"""Problems on which a search can stall, and invariants that need no reference value.

The references are by quadrature, or by independent importance sampling to about 1%.
"""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import optrel
from optrel import (
    BlackBox,
    FailureProbability,
    Fuzzy,
    Interval,
    Lognormal,
    Normal,
    Problem,
    ReliabilityIndex,
    Sensitivities,
)
from optrel.solvers import Capabilities, Solution, Solver
from optrel.studies.trial import hidden

HARD = Path(__file__).parents[2] / "examples" / "hard"
QUICK = settings(derandomize=True, deadline=None, max_examples=3, phases=[Phase.generate])


def load(name):
    return optrel.load(HARD / f"{name}.toml")


def ends(cut):
    return [cut.lower.value, cut.upper.value]


def close(wanted, rel):
    return pytest.approx(wanted, rel=rel, abs=0)


@pytest.mark.parametrize("seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in (2, 3))])
def test_a_resonance_ridge(seed):
    result = FailureProbability(load("tuned_oscillator")).solve(levels=2, side="upper", rng=seed)
    assert [cut.upper.value for cut in result.cuts] == close([3.459e-3, 1.218e-3], 0.06)


@pytest.mark.parametrize("stiffness", [100, 180, 220, 240, 260])
def test_a_resonance_along_the_one_imprecise_input_of_a_black_box(stiffness):
    def margin(force, w):
        gain = 1 / math.hypot(1 - w**2 / stiffness, 0.02 * w / math.sqrt(stiffness))
        return min(3 - 12 * force / stiffness * gain, 2 - 100 * force / stiffness)

    problem = Problem(margin, {"force": Lognormal(1, cov=0.1), "w": Interval(5, 17)})
    least_force = 3 * stiffness / 12 * 0.02 * math.sqrt(1 - 0.01**2)  # at the peak of the gain
    sigma = math.sqrt(math.log1p(0.1**2))
    beta = math.log(least_force) / sigma + sigma / 2
    assert ReliabilityIndex(problem).solve(rng=1).cut(0).lower.value == close(beta, 0.01)


def test_a_far_failure_region_moves_the_least_probability_inside_the_cut():
    bound = FailureProbability(load("safe_slope")).solve(alpha=0, side="lower", rng=1).cut(0).lower
    assert bound.value == close(2.24e-25, 0.08)
    assert 31.5 < bound.at["phi.mean"] < 32.5


def test_without_that_region_it_lies_at_a_corner():
    problem, phi = load("safe_slope"), Lognormal(Interval(30, 33), cov=0.1, upper=90)
    problem = problem.replace(variables={**problem.variables, "phi": phi})
    cut = FailureProbability(problem).solve(alpha=0, rng=1).cut(0)
    assert ends(cut) == close([3.03e-27, 4.142e-9], 0.06)


@pytest.mark.slow
def test_a_sample_that_misses_a_thin_shell_does_not_turn_the_search_back():
    result = FailureProbability(hidden(load("thin_shell"))).solve(side="upper", rng=1)
    assert result.cut(0).upper.value == close(1.4344e-6, 0.25)


@pytest.mark.slow
def test_a_surrogate_meets_the_waves():
    cut = FailureProbability(hidden(load("wavy_strength")), "adaptive").solve(rng=2).cut(0)
    assert ends(cut) == close([1.0736e-7, 9.0612e-4], 0.15)


@pytest.mark.parametrize("place", [0.62, pytest.param(0.13, marks=pytest.mark.slow)])
def test_real_calls_along_a_range_find_a_dip_in_the_strength(place):
    def g(x, t):
        return 4 + 0.2 * t - 1.2 * np.exp(-(((t - place) / 0.05) ** 2)) - x

    problem = Problem(BlackBox(g), {"x": Normal(0, 1), "t": Interval(0, 1)})
    bound = FailureProbability(problem, "adaptive").solve(side="upper", rng=3).cut(0).upper
    assert bound.value == close(ndtr(-2.8 - 0.2 * place), 0.12)


def test_a_surrogate_takes_modes_in_other_units():
    def g(x, y):
        return {"stress": 1e8 * (3 - x), "sag": 1e-4 * (3.2 - y)}

    problem = Problem(BlackBox(g), {"x": Normal(Interval(0, 0.5), 1), "y": Normal(0, 1)})
    result = FailureProbability(problem, "adaptive").solve(rng=1)
    worst = result.cut(0).upper
    assert worst.value == close(1 - ndtr(2.5) * ndtr(3.2), 0.06)
    assert worst.modes == close({"stress": ndtr(-2.5), "sag": ndtr(-3.2)}, 0.1)
    assert result.calls < 50


def test_the_units_of_a_mode_do_not_change_the_work():
    variables = {"x": Normal(Interval(0, 0.5), 1), "y": Normal(0, Interval(0.9, 1))}
    plain, other = (
        FailureProbability(Problem(f"min({unit}*(3 - x), 3.2 - y)", variables)).solve(rng=1)
        for unit in (1, 1e7)
    )
    assert ends(other.cut(0)) == close(ends(plain.cut(0)), 0.05)
    assert other.calls < 1.25 * plain.calls


class Idle(Solver):
    capabilities = Capabilities(constraints=True)

    def solve(self, task):
        return Solution(task.start)


@pytest.mark.parametrize("method", ["hdmr", "adaptive", "importance"])
def test_a_back_end_that_does_nothing_gets_no_credit(method):
    problem = Problem("r - s", {"r": Normal(Interval(4, 6), 1), "s": Normal(Interval(0, 1), 0.5)})
    result = FailureProbability(problem, method).solve(side="upper", solver=Idle(), rng=1)
    assert result.cut(0).upper.value < ndtr(-3 / 1.25**0.5) / 3
    assert any("left a gain" in warning for warning in result.warnings)


def resonant(peak):
    variables = {"r": Lognormal(Fuzzy(4.5, 5, 6), cov=0.1), "s": Lognormal(1, cov=0.3)}
    return Problem(f"r - s*(1 + 0.8/(1 + 60*(w - {peak})**2))", variables | {"w": Fuzzy(0, 0.5, 1)})


@QUICK
@given(st.floats(0.05, 0.95))
def test_a_level_alone_agrees_with_a_sweep_at_another_seed(peak):
    pf = FailureProbability(resonant(peak))
    alone, swept = pf.solve(alpha=0.5, rng=1).cut(0.5), pf.solve(levels=3, rng=2).cut(0.5)
    assert ends(alone) == close(ends(swept), 0.07)


@QUICK
@given(st.floats(0.05, 0.95), st.floats(0, 1))
def test_no_point_of_the_cut_beats_its_bounds(peak, share):
    problem = resonant(peak)
    lower, upper = ends(FailureProbability(problem).solve(alpha=0, rng=1).cut(0))
    for w, mean in ((peak, 4.5), (share, 4.5 + 1.5 * share), (round(1 - peak), 6)):
        point = problem.set(**{"w": w, "r.mean": mean})
        value = FailureProbability(point, "quadrature").solve().cut(0).upper.value
        assert lower / 1.05 <= value <= upper * 1.05


@pytest.mark.filterwarnings("error")
def test_an_infinite_slope_leaks_no_warning():
    problem = Problem("2 + sqrt(a) - x", {"a": Interval(0, 4), "x": Normal(0, 1)})
    assert ends(ReliabilityIndex(problem).solve(rng=1).cut(0)) == pytest.approx([2, 4])


TESTS = [31, 28, 35, 33, 29, 30, 36, 27, 32, 34]


def test_a_fit_is_ranked_as_a_whole_with_the_gain_of_twice_the_tests():
    r, s = Lognormal.from_data(TESTS), Normal(Interval(14, 16), 2)
    table = Sensitivities(Problem("r - s", {"r": r, "s": s})).solve(alpha=0, rng=1)
    assert [row.name for row in table.narrowing] == ["r", "s.mean"]
    now, then = (
        np.ptp(ends(ReliabilityIndex(Problem("r - s", {"r": own, "s": s})).solve(alpha=0).cut(0)))
        for own in (r, r.with_more_tests(2))
    )
    assert table.narrowing[0].share_if_doubled == pytest.approx(1 - then / now, abs=2e-3)
    assert type(table).from_dict(table.to_dict()).narrowing == table.narrowing


def test_a_fitted_model_variable_stays_in_its_region():
    variables = {"r": Lognormal.from_data(TESTS), "s": Normal(15, 2)}
    strong = FailureProbability(Problem("r - s", variables), "quadrature").solve(alpha=0.5)
    nested = FailureProbability(
        Problem("r - s", variables, model_variables=["r"]), independence="irrelevance"
    ).solve(alpha=0.5, side="upper")
    assert nested.cut(0.5).upper.value == close(strong.cut(0.5).upper.value, 0.03)
