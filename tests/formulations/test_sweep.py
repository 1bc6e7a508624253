import numpy as np
import pytest

from optrel import BlackBox, Fuzzy, InputError, Interval, Problem, Response

WAVE = Problem("sin(9*x) + x", {"x": Fuzzy(-2, 0, 2)})


@pytest.mark.parametrize("solver", ["slsqp", "vertex", "random"])
def test_cuts_are_nested_whatever_the_back_end_finds(solver):
    cuts = Response(WAVE).solve(solver=solver, rng=3).cuts
    assert [cut.alpha for cut in cuts] == pytest.approx(np.linspace(0, 1, 11))
    assert (np.diff([cut.lower.value for cut in cuts]) >= 0).all()
    assert (np.diff([cut.upper.value for cut in cuts]) <= 0).all()
    for bound in (cut.upper for cut in cuts):
        assert bound.value == pytest.approx(np.sin(9 * bound.at["x"]) + bound.at["x"])


def test_without_a_fuzzy_number_one_cut_serves_every_level():
    result = Response(Problem("2*x", {"x": Interval(1, 2)})).solve()
    assert [cut.alpha for cut in result.cuts] == [0]
    assert result.cut(0.7).upper.value == 4


def test_ctrl_c_keeps_what_was_found():
    done = []

    def g(x):
        if done[-1] == 4:
            raise KeyboardInterrupt
        return x

    problem = Problem(BlackBox(g), {"x": Fuzzy(-2, 0, 2)})
    result = Response(problem).solve(
        levels=3, solver="vertex", progress=lambda n, _: done.append(n)
    )
    assert (result.cut(0).lower.value, result.cut(0).lower.status) == (-2, "converged")
    assert (result.cut(0.5).upper.value, result.cut(0.5).upper.status) == (0, "stopped")


def test_progress_counts_the_bounds():
    seen = []
    Response(WAVE).solve(levels=2, progress=lambda *pair: seen.append(pair))
    assert seen == [(done, 4) for done in range(5)]


def test_the_reported_seed_repeats_the_run():
    first = Response(WAVE).solve(solver="random", levels=2)
    assert Response(WAVE).solve(solver="random", levels=2, rng=first.seed).cuts == first.cuts


@pytest.mark.parametrize(
    "options", [{"levels": 0}, {"alpha": [1.5]}, {"levels": 3, "alpha": 0}, {"max_calls": -1}]
)
def test_bad_levels_and_budgets_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Response(WAVE).solve(**options)
