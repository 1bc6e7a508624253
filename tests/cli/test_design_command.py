"""`optrel design`, its stored result, and design cases in a study."""

import csv
import json
from pathlib import Path

import pytest

from optrel import Design, Interval, Normal, Problem, Target
from optrel.cli import main
from optrel.studies import Case, Study

TIE = """
title = "<script>tie</script>"
limit_state = "10*area - load"
[variables]
area = 2
load = { distribution = "normal", mean.fuzzy = [4, 5, 7], std = 1 }
[target]
beta = 3
[design]
minimize = "100*area"
variables.area.range = [0.1, 3]
"""


@pytest.fixture
def design(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*flags, text=TIE):
        (tmp_path / "tie.toml").write_text(text)
        return main(["design", "tie.toml", "--method", "form", *flags]), *capsys.readouterr()

    return run


def test_every_output_and_the_stored_result(design, tmp_path, capsys):
    files = ["--csv", "a.csv", "--plot", "a.png", "--report", "a.html"]
    status, out, _ = design("--levels", "2", "--json", *files)
    record = json.loads(out)
    assert status == 0 and (record["format"], record["status"]) == (1, "converged")
    assert (
        record["design"] == pytest.approx({"area": 1}, rel=1e-5) and record["present_cost"] == 200
    )
    assert record["checks"]["system"]["at"] == {"load.mean": 7}
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["cost"]) for row in rows] == pytest.approx([100, 80], rel=1e-5)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<script>" not in page and "minimise 100*area" in page
    (tmp_path / "a.json").write_text(out)
    assert main(["show", "a.json", "--json"]) == 0 and json.loads(capsys.readouterr().out) == record
    assert main(["show", "a.json"]) == 0 and "costs 20, or 25.0%" in capsys.readouterr().out


def test_no_design_meets_the_target(design):
    status, out, _ = design(text=TIE.replace("[0.1, 3]", "[0.1, 0.9]"))
    assert status == 1 and "The best reaches beta = 2." in out and "not met" in out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TIE.partition("[design]")[0], "no [design]"),
        (TIE.replace("[target]\nbeta = 3", ""), "needs a target"),
        (TIE.replace("minimize", "minimise"), "'minimize'"),
        (TIE.replace("[0.1, 3]", "[3, 0.1]"), "design.variables.area"),
        (TIE.replace("area.range", "area"), "range = [low, high]"),
    ],
)
def test_a_bad_file_is_refused(design, text, words):
    status, out, error = design(text=text)
    assert (status, out) == (2, "") and words in error


@pytest.mark.parametrize("black_box", [False, True])
def test_a_study_takes_a_design_and_tells_one_that_is_too_cheap(black_box, tmp_path):
    problem = Problem("d - x", {"d": 1, "x": Normal(Interval(0, 1), 1)}, target=Target(beta=3))
    design = Design(problem, "d", {"d": Interval(0, 9)})
    cases = [Case(design, name=str(cost), reference={0: cost}) for cost in (4, 3.5, 4.5)]
    runs = Study(cases, methods="form", black_box=black_box).run(tmp_path, workers=0).runs
    assert [(row["right"], row["unsafe"]) for row in runs] == [(1, 0), (0, 0), (0, 1)]


def test_a_design_of_one_mode_does_not_show_that_the_system_is_safe(design):
    text = (Path(__file__).parents[1] / "methods/design/problems/two_parts.toml").read_text("utf-8")
    status, out, _ = design("--mode", "b", text=text)
    assert status == 0 and "not shown (the mode b meets it, but it is for the system)" in out
    assert json.loads(design("--mode", "b", "--json", text=text)[1])["verdict"] == "not shown"
    each = text.replace("beta = 3.8", "beta = 3.8\neach_mode = true")
    assert "met (by the mode b alone)" in design("--mode", "b", text=each)[1]


def test_a_design_above_level_zero_says_what_was_not_solved(design):
    assert "at alpha 1; the levels below were not solved" in design("--alpha", "1")[1]
    assert "not solved" not in design()[1]
