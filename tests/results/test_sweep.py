"""A sweep over the values of a constant, against closed forms."""

import csv
import math
import os
from dataclasses import replace

import pytest
from matplotlib.figure import Figure

from optrel import (
    BlackBox,
    Bound,
    Fuzzy,
    InputError,
    Interval,
    Normal,
    Problem,
    ReliabilityIndex,
    Response,
    Target,
)
from optrel.formulations.parameter_sweep import Sweep
from optrel.results.sweep_result import SweepResult

# The least β is r − 3 at α = 0, and r − 2 at α = 1.
BAR = Problem("r - load", {"r": 5, "load": Normal(Fuzzy(1, 2, 3), 1)}, target=Target(beta=3.25))


@pytest.fixture(scope="module")
def found():
    return Sweep(BAR, "r", [7, 5, 6], method="form").solve()


def test_each_value_has_its_bounds_and_all_have_one_seed(found):
    indices = [cut.upper.beta for result in found.results for cut in result.cuts]
    assert indices == pytest.approx([4, 5, 2, 3, 3, 4])
    assert found.is_complete and len({result.seed for result in found.results}) == 1


def test_it_says_and_draws_where_the_target_is_crossed(found):
    assert found.crossings == pytest.approx((6.25,))
    assert "not met at r = 5, 6; met at r = 7" in str(found) and "near r = 6.25," in str(found)
    lines = {line.get_label(): line for line in found.plot(Figure().subplots()).lines}
    assert lines["crossing"].get_xydata()[0] == pytest.approx([6.25, 5.770e-4], rel=1e-3)
    assert list(lines["bounds at α = 0"].get_xdata()) == [5, 6, 7]
    assert "target β ≥ 3.25" in lines


def test_a_stopped_bound_gives_no_crossing(found):
    safe, *rest = found.results
    stopped = replace(safe.cuts[0], upper=replace(safe.cuts[0].upper, status="stopped"))
    partial = replace(found, results=(replace(safe, cuts=(stopped, safe.cuts[1])), *rest))
    assert partial.crossings == () and not partial.is_complete
    assert "not shown at r = 7" in str(partial)


def test_one_side_only(found):
    record = found.to_dict()
    for cut in (cut for result in record["results"] for cut in result["cuts"]):
        cut["lower"] = None
    upper = SweepResult.from_dict(record)
    assert upper.is_complete and upper.crossings == found.crossings
    assert upper.to_dict()["format"] == 2 and "lower" not in str(upper)
    assert "upper bound at α = 0" in [
        line.get_label() for line in upper.plot(Figure().subplots()).lines
    ]


def test_csv(found, tmp_path):
    found.to_csv(tmp_path / "s.csv")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert list(rows[0])[:5] == ["name", "value", "alpha", "lower", "upper"]
    assert [float(rows[2][key]) for key in ("value", "upper_beta")] == pytest.approx([5, 2])


@pytest.mark.filterwarnings("error")
def test_values_that_no_axis_holds_are_marked(result_of):
    ends = [(0.0, 0.0), (0.0, Bound(None, "failed"))]
    sweep = SweepResult("t", (1.0, 2.0), tuple(result_of((0.0, *pair)) for pair in ends))
    ax = sweep.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert {"0, off the axis", "no value"} < {t.get_text() for t in ax.get_legend().get_texts()}


def test_a_search_gets_the_optima_of_its_neighbour():
    starts = []

    class Watched(ReliabilityIndex):
        def _analysis(self, run):
            starts.append([at["load.mean"] for at in run.starts.values()])
            return super()._analysis(run)

    Sweep(BAR, "r", [5, 6], Watched).solve(alpha=0)
    assert starts == [[], [3, 1]]


def test_the_values_share_a_cache_and_the_limit_on_calls(tmp_path):
    problem = Problem(BlackBox(lambda a, x: a * math.cos(x)), {"a": 1, "x": Interval(0, 1)})
    sweep, steps = Sweep(problem, "a", [1, 2], Response), []
    options = {"cache": tmp_path / "calls", "solver": "vertex"}
    first = sweep.solve(**options, progress=lambda *step: steps.append(step))
    again = sweep.solve(**options)
    assert first.calls > again.calls == 0 and steps[-1] == (4, 4)
    assert again.results[1].cut(0).lower.value == pytest.approx(2 * math.cos(1))
    assert sweep.solve(solver="de", max_calls=9).calls <= 9


@pytest.mark.slow
def test_the_workers_start_once(tmp_path):
    def g(a, x):
        (tmp_path / str(os.getpid())).touch()
        return a + x

    problem = Problem(BlackBox(g), {"a": 1, "x": Interval(0, 1)})
    found = Sweep(problem, "a", [1, 2, 3], Response).solve(solver="vertex", workers=2)
    assert [result.cut(0).upper.value for result in found.results] == [2, 3, 4]
    assert 1 <= len(list(tmp_path.iterdir())) <= 2


def test_ctrl_c_keeps_the_values_that_are_done():
    def g(a, x):
        if a == 2:
            raise KeyboardInterrupt
        return a + x

    problem = Problem(BlackBox(g), {"a": 1, "x": Interval(0, 1)})
    found = Sweep(problem, "a", [1, 2, 3], Response).solve(solver="vertex")
    assert found.results[0].cut(0).upper.value == 2 and found.unsolved[-1] == 3
    assert "The sweep was interrupted" in str(found) and not found.is_complete


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("rr", [1]), "Did you mean 'r'"),
        (("r", []), "from 1 to 1,000"),
        (("r", [1, math.nan]), "a value of r"),
        (("load.std", [1, -1]), "at load.std = -1"),
        (("r", [1], "beta"), "a class such as"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Sweep(BAR, *arguments)
