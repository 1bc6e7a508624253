"""The ranked table, in Python and as a command."""

import csv
import json

import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

from optrel import BlackBox, Fuzzy, Interval, Normal, Problem, Result, Sensitivities
from optrel.cli import main

VARIABLES = {"r": Normal(Fuzzy(19, 19.5, 20), 3), "s": Normal(Fuzzy(2, 3.5, 5), 4)}
FILE = """
title = "Costs $5 or $6"
limit_state = "r - s"
variables.r = { distribution = "normal", mean.fuzzy = [19, 19.5, 20], std = 3 }
variables.s = { distribution = "normal", mean.fuzzy = [2, 3.5, 5], std = 4 }
analysis.method = "subset"
"""


@pytest.mark.parametrize("g", ["r - s", BlackBox(lambda r, s: r - s)])
def test_the_ranking_and_the_narrowing_of_a_plane(g):
    table = Sensitivities(Problem(g, VARIABLES)).solve(rng=1)
    slopes = ["dpf/ds.std", "dpf/dr.std", "dpf/ds.mean", "dpf/dr.mean"]
    assert list(table.results) == [*slopes, "importance:s", "importance:r"] and table.is_complete
    assert table.steps["dpf/ds.std"] == pytest.approx(4)
    assert table.results["dpf/ds.mean"].cut(0).upper.value == pytest.approx(norm.pdf(2.8) / 5, 1e-4)
    assert [row.name for row in table.narrowing] == ["s.mean", "r.mean"]
    assert [row.share for row in table.narrowing] == pytest.approx([0.75, 0.25])
    assert table.bounds.upper.value == pytest.approx(norm.cdf(-2.8))
    assert table.narrowing[0].bounds.upper.value == pytest.approx(norm.cdf(-3.1))
    assert [len(panel.get_yticks()) for panel in table.plot(Figure().subplots()).child_axes] == [
        4,
        2,
        2,
    ]


def test_a_shared_parameter_stands_once_and_an_input_counts():
    variables = {"x": Normal("mu", 3), "y": Normal("mu", 4), "w": Interval(0, 1)}
    problem = Problem("20 - x - y - w", variables, parameters={"mu": Interval(0, 2)})
    table = Sensitivities(problem).solve(rng=1)
    assert set(table.steps) == {"dpf/dmu", "dpf/dx.std", "dpf/dy.std", "dpf/dw"}
    assert {row.name: row.share for row in table.narrowing} == pytest.approx({"mu": 0.8, "w": 0.2})


def test_one_budget_holds_for_the_whole_table():
    problem = Problem(BlackBox(lambda r, s: r - s), VARIABLES)
    table = Sensitivities(problem).solve(rng=1, max_calls=30)
    assert table.calls <= 30 and not table.is_complete and "out of calls" in str(table)
    json.dumps(table.to_dict(), allow_nan=False)


def test_an_interruption_ends_the_whole_table():
    calls = []

    def g(r, s):
        calls.append(1)
        if len(calls) == 60:
            raise KeyboardInterrupt
        return r - s

    table = Sensitivities(Problem(BlackBox(g), VARIABLES)).solve(rng=1)
    assert len(calls) == 60 and not table.is_complete and "interrupted" in str(table)


def test_the_command_writes_every_format(tmp_path, capsys):
    (path := tmp_path / "p.toml").write_text(FILE)
    outputs = ["--csv", str(tmp_path / "t.csv"), "--plot", str(tmp_path / "t.png")]
    sampled = ["--method", "importance", "--cov", "0.03", "--alpha", "1", "--seed", "1"]
    assert main(["sensitivities", str(path), "--json", *outputs, *sampled]) == 0
    record = json.loads(capsys.readouterr().out)
    result = Result.from_dict(record["results"]["dpf/ds.mean"])
    assert record["format"] == 1 and result.method == "importance"
    assert result.cut(1).upper.value == pytest.approx(norm.pdf(3.2) / 5, rel=0.1)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [row["quantity"] for row in rows] == [*record["results"], "pf"]
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_leaves_the_files_method_to_solve(tmp_path, capsys):
    (path := tmp_path / "p.toml").write_text(FILE)
    assert main(["sensitivities", str(path)]) == 0
    out, err = capsys.readouterr()
    assert "75.0%" in out and "by form" in out and "method" in err
    assert main(["sensitivities", str(path), "--option", "frozn=true"]) == 2
    out, err = capsys.readouterr()
    assert not out and "Did you mean 'frozen'" in err
