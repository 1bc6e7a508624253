import csv
from pathlib import Path

import pytest

from optrel.cli import main
from optrel.studies import Study

PROBLEM = """
limit_state = "5 - x"
[variables]
x = { distribution = "normal", mean.fuzzy = [0, 1, 2], std = 1 }
"""
BACK_END = """
from dataclasses import dataclass
import numpy as np
from optrel.solvers import Solution, Solver

@dataclass
class Grid(Solver):
    points: int = 3

    def solve(self, task):
        print("searching")
        task.merits(np.linspace(task.lower, task.upper, self.points))
        return Solution(task.best)
"""
STUDY = """
solvers = [
  "slsqp",
  { name = "ga", label = "short", options = { generations = 2 } },
  { python = "mine.py:Grid", options.points = 5 },
]
[[problems]]
file = "beam.toml"
quantity = "beta"
reference = [[0, 3, 5]]
source = "Closed form."
"""


@pytest.fixture
def compare(tmp_path, capsys):
    (tmp_path / "beam.toml").write_text(PROBLEM)
    (tmp_path / "mine.py").write_text(BACK_END)

    def run(study, *flags):
        (tmp_path / "study.toml").write_text(study)
        words = ["compare", str(tmp_path / "study.toml"), "--output", str(tmp_path / "a" / "b")]
        return main([*words, *flags]), *capsys.readouterr()

    return run


def test_a_study_of_the_users_own_problem_and_back_end(compare, tmp_path):
    status, out, _ = compare(STUDY)
    assert status == 0 and "grid(points=5)" in out and "searching" not in out
    folder = tmp_path / "a" / "b"
    table = (folder / "runs.csv").read_text()
    rows = list(csv.DictReader(table.splitlines()))
    assert [row["solver"] for row in rows] == ["slsqp", "short", "grid(points=5)"]
    assert rows[0]["right"] == rows[2]["right"] == "true"
    assert "Closed form." in (folder / "report.html").read_text(encoding="utf-8")
    status, _, err = compare(STUDY)
    assert status == 0 and "3 of 3 runs are already done" in err
    assert (folder / "runs.csv").read_text() == table


def test_a_file_takes_each_of_the_quantities_that_it_has(tmp_path):
    (tmp_path / "beam.toml").write_text(PROBLEM)
    file = tmp_path / "study.toml"
    file.write_text('problems = ["beam.toml", "camel"]\nquantities = ["beta", "g", "pf"]')
    labels = [case.label for case in Study.load(file).cases]
    assert labels == ["beam: beta", "beam: pf", "camel: g"]


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        ("", "'problems' is missing"),
        (PROBLEM, "this is a problem"),
        ('format = 2\nproblems = "camel"', "upgrade optrel"),
        ('problems = "camel"\nseed = 3', "Did you mean 'seeds'"),
        ('problems = "bean.toml"', "Did you mean 'beam.toml'"),
        ('problems = [{ file = "beam.toml", reference = [0, 1, 2] }]', "[alpha, lower, upper]"),
        (
            'problems = "camel"\nsolvers = [{ name = "ga", options.generation = 2 }]',
            "'generations'",
        ),
        ('problems = "camel"\nsolvers = [{ name = "ga", generations = 2 }]', "options"),
        ('problems = "camel"\nsolvers = [{ label = "x" }]', "solvers, entry 1: give either"),
        ('problems = "camel"\nsolvers = [{ python = "mine.py:Grd" }]', "Did you mean 'Grid'"),
        ('problems = "camel"\nsolvers = [{ python = "mine.py:Grid", options.n = 1 }]', "'n'"),
        ('problems = "beam.toml"\nmethods = [{ name = "form", options.x = 1 }]', "no option 'x'"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(compare, tmp_path, study, cause):
    status, out, err = compare(study)
    assert (status, out) == (2, "") and cause in err
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(
    "file", sorted((Path(__file__).parents[2] / "solvers").glob("*.toml")), ids=lambda f: f.stem
)
def test_our_own_studies_load(file):
    assert len(Study.load(file)) > 1
