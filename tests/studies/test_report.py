"""The profiles against values worked out on paper, and the page that shows them."""

import math
import re
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from optrel import Fuzzy, InputError, Problem
from optrel.studies import Case, Method, Study, profiles
from optrel.studies.scoring import score
from optrel.studies.trial import Record, Trace, Trial

CASE = Case(Problem("x", {"x": Fuzzy(0, 5, 10)}), reference={0: (0, 10)})


def run(contender, seed, steps, case=CASE, status="converged", ci=None):
    """A run whose lower bound is 0 after one call, and whose upper one takes these steps."""
    calls, values = map(list, zip(*steps, strict=True))
    traces = [
        Trace(0, "lower", 0, status, None, [1], [0], 0),
        Trace(0, "upper", values[-1], status, ci, calls, values, 0),
    ]
    trial = Trial(case, contender, Method(), contender, "auto", seed, (0,), None, 1, False)
    return trial, Record(status, calls=calls[-1], traces=traces)


def scored(*runs):
    return score(runs, {"g": 0.01})


def test_performance_ratios_count_only_right_runs():
    runs = scored(
        *(run("a", 1, [(10, 10)]), run("b", 1, [(30, 10)])),
        *(run("a", 2, [(2, 9)]), run("b", 2, [(40, 10)])),
        *(run("a", 3, [(5, 9)]), run("b", 3, [(5, 8)])),
    )
    ratios = profiles.performance_ratios(runs, "calls")
    assert ratios["a"].tolist() == [1, math.inf, math.inf]
    assert ratios["b"].tolist() == [1, 3, math.inf]


def test_a_data_profile_counts_from_when_the_value_stays_right():
    runs = scored(run("a", 1, [(4, 10), (6, 12), (20, 9.95), (50, 10)]), run("a", 2, [(4, 9)]))
    assert profiles.data_budgets(runs)["a"].tolist() == [20 / 2, math.inf]


def test_a_band_runs_from_the_best_seed_to_the_worst():
    steps = [(2, 5), (8, 10)], [(4, 8)], [(2, 1), (4, 6), (9, 9)]
    runs = scored(*(run("a", seed, own) for seed, own in enumerate(steps)))
    calls, errors = profiles.convergence([each.marks[1] for each in runs])
    assert calls.tolist() == [2, 4, 8, 9]
    expected = [[0.5, 0.2, 0, 0], [0.9, 0.4, 0.2, 0.1], [math.inf, 0.5, 0.4, 0.2]]
    assert errors == pytest.approx(np.array(expected))


def test_a_proof_stands_in_first_and_a_lucky_sample_does_not():
    free = Case(CASE.problem)
    lucky = run("a", 1, [(1, 12)], free, ci=[8, 16])
    sure = run("b", 1, [(1, 10)], free, ci=[9.9, 10.1])
    proved = run("c", 1, [(1, 9)], free, status="proved")
    assert scored(lucky, sure)[0].marks[1].reference == 10
    assert scored(lucky, sure, proved)[0].marks[1].reference == 9


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(1, 999), st.floats(1, 20)), min_size=1, max_size=6))
def test_against_a_stand_in_some_run_is_right_and_none_is_too_wide(ends):
    free = Case(CASE.problem)
    runs = scored(*(run(str(i), 1, [end], free) for i, end in enumerate(ends)))
    assert all(each.is_right != each.is_unsafe for each in runs)
    assert min(r[0] for r in profiles.performance_ratios(runs, "calls").values()) == 1


@pytest.fixture(scope="module")
def findings():
    problem = Problem("x**2", {"x": Fuzzy(-1, 1, 2)}, title="<b>$a^$</b>")
    solvers = {"<script>$\\x$": "vertex", "_de": "de", "none": "scip"}
    case = Case(problem, name="<img src=x>", source="<i>", tags=["<u>"])
    study = Study([case, "ridges"], solvers=solvers, seeds=2, black_box=True, title="</title><hr>")
    return study.run(workers=0)


def test_the_page_stands_alone_and_keeps_names_as_text(findings, tmp_path):
    findings.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for tag in ("<script", "<b>", "<img src", "<hr>", "<i>", "<u>", "<link"):
        assert tag not in page
    assert "&lt;script&gt;$\\x$" in page and "it needs algebra" in page
    assert "No reference: the best checked value stands in." in page
    sources = re.findall(r' src="([^"]*)"', page)
    assert len(sources) == 4  # the two kinds of profile, and each case
    for source in sources:
        kind, _, drawing = source.partition(",")
        assert kind == "data:image/svg+xml"
        assert ElementTree.fromstring(unquote(drawing)).tag.endswith("svg")


def test_the_plots_show_the_share_of_right_runs(findings):
    figure = Figure()
    first, second, third = figure.subplots(3)
    for ax in (findings.plot_performance("cpu_seconds", first), findings.plot_data(second)):
        assert [line.get_ydata()[-1] for line in ax.lines] == [0, 1, 0]
    vertex = findings.plot_convergence("<img src=x>", "lower", third).lines[0]
    assert vertex.get_ydata()[-1] == pytest.approx(1 / 4)
    figure.draw_without_rendering()
    with pytest.raises(InputError, match="Did you mean 'ridges'"):
        findings.plot_convergence("ridge")
