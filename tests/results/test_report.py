"""Reports, and the statement of the problem that they are made from."""

import json
import pickle
import re
import sys
from dataclasses import replace
from html.parser import HTMLParser
from statistics import NormalDist
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest

import optrel
from optrel import Bound, Ellipsoid, Fuzzy, Interval, Normal, Problem, RandomSet, Result, Target
from optrel.formulations.methods import METHODS
from optrel.formulations.statement import Statement
from optrel.paths import examples_folder
from optrel.results.comparison import Comparison
from optrel.results.reports import methods
from optrel.results.sensitivity_table import SensitivityTable
from optrel.results.stored import answer_of
from optrel.results.sweep_result import SweepResult

TEXT = "=<script>$\\x{$&"


class Page(HTMLParser):
    """The tags, the words and the drawings of an answer's report."""

    def __init__(self, answer, folder):
        super().__init__()
        self.tags, self.words, self.drawings = set(), "", []
        answer.to_html(folder / "report.html")
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        for source in (value for key, value in attrs if key in ("src", "href")):
            kind, _, drawing = source.partition(",")
            assert kind == "data:image/svg+xml"
            self.drawings.append(" ".join(ElementTree.fromstring(unquote(drawing)).itertext()))

    def handle_data(self, data):
        self.words = re.sub(r"\s+", " ", f"{self.words} {data}")


def test_a_stored_result_gives_a_whole_report(tmp_path):
    tie = optrel.load(examples_folder() / "structures" / "tie.toml")
    solved = optrel.FailureProbability(tie, "form").solve(rng=5)
    result = Result.from_dict(json.loads(json.dumps(solved.to_dict())))
    assert result == solved and result.cut(0).upper.beta == pytest.approx(150 / 1300**0.5)
    page = Page(result, tmp_path)
    for words in (
        "beta = 4.16",
        "Target beta >= 3.8: met",
        "g = area*fy - load",
        "fy normal mean = interval [300, 320], std = 20, characteristic = 0.05",
        "fy 253.8",
        "Hasofer and Lind (1974)",
        "There is no proof",
        "rng=5",
        f"optrel {optrel.__version__}",
    ):
        assert words in page.words
    assert len(page.drawings) == 3 and "target β ≥ 3.8" in page.drawings[-1]


@pytest.mark.parametrize("kind", ["result", "notions", "sensitivities", "sweep"])
def test_text_stays_text_in_every_kind_of_answer(result_of, kind, tmp_path):
    named = {TEXT: 0.1}
    bound = Bound(0.2, "stopped", named, point=named, message=TEXT, modes=named, importance=named)
    problem = dict(Statement(Problem(lambda **x: 1, {TEXT: Fuzzy(0, 1, 2)})))
    result = result_of((0.0, 0.1, bound), title=TEXT, warnings=(TEXT,), problem=problem)
    answer = {
        "result": result,
        "notions": Comparison({"strong": result}, {"irrelevance": TEXT}),
        "sensitivities": SensitivityTable({TEXT: result}, named, None, (), 1, 1, TEXT),
        "sweep": SweepResult(TEXT, (1.0, 2.0), (result, result)),
    }[kind]
    record = json.loads(json.dumps(replace(answer, command=TEXT).to_dict()))
    again = answer_of(record)
    assert type(again) is type(answer) and again.to_dict() == record
    page = Page(again, tmp_path)
    assert "script" not in page.tags and "<script" not in again._repr_html_()
    assert page.words.count(TEXT) >= 5 and TEXT in page.drawings[0]
    assert str(again).startswith(TEXT + "\n")
    again.to_csv(tmp_path / "table.csv")
    assert not re.search(r'(^|,)"?=', (tmp_path / "table.csv").read_text("utf-8"), re.M)


def test_the_worst_case(result_of):
    worst = Bound(
        1e-3,
        "converged",
        point={"fy": 253.846, "load": 254.0},
        importance={"fy": 0.5547, "load": -0.832},
        partial_factors={"fy": 1.0522},
        modes={"sway": 2e-4, "beam": 9e-4},
        details={"design_points": 2},
    )
    text = re.sub(" +", " ", str(result_of((0.0, None, worst), problem={"system": "series"})))
    assert "beta = 3.09 (first order); the mode beam governs" in text.splitlines()[0]
    assert "beam 9.000e-04 3.12 90%\nsway 2.000e-04 3.54 20%" in text
    assert "load 254.0 -0.83 -\nfy 253.8 +0.55 1.05" in text
    assert "There are 2 design points" in text


def test_the_statement_of_each_kind_of_input():
    variables = {
        "a": Normal("m", Fuzzy(1, 2, 3)),
        "b": Normal(0, 1, lower=-2),
        "c": RandomSet([(0, 2, 0.25), (1, 4, 0.75)]),
    }
    problem = Problem(
        {"one": "a + b + s", "two": "c + p + q"},
        variables,
        definitions={"s": "2*m"},
        parameters={"m": Interval(5, 6)},
        ellipsoids=[Ellipsoid(["p", "q"], [1, 2], [0.5, 3])],
        correlations={("a", "b"): Interval(0.1, 0.2)},
        target=Target(pf=1e-4, each_mode=True),
    )
    stated = Statement(problem)
    assert {row["name"]: row["given"] for row in stated["inputs"]} == {
        "a": "mean = m, std = fuzzy [1, 2, 3]",
        "b": "mean = 0, std = 1, lower = -2",
        "c": "[0, 2]: 0.25; [1, 4]: 0.75",
        "m": "[5, 6]",
        "p, q": "center = [1, 2], radii = [0.5, 3]",
    }
    assert stated["dependence"] == ["The correlation of a and b is interval [0.1, 0.2]."]
    assert (stated["system"], list(stated["modes"])) == ("series", ["one", "two"])
    assert stated["target"] == {"quantity": "pf", "value": 1e-4, "each_mode": True}
    (outer, inner), _, (steps,) = (plot["bands"] for plot in stated["plots"])
    assert outer["y"][0] == pytest.approx(NormalDist().cdf(-3), abs=1e-4)
    assert (outer["low"][0], outer["high"][0], inner["high"][-1]) == (5 - 9, 6 - 3, 6 + 6)
    assert steps == {"y": [0, 0.25, 0.25, 1], "low": [0, 0, 1, 1], "high": [2, 2, 4, 4]}


def test_the_statement_of_a_program_and_of_a_discrete_load():
    load = optrel.SciPyDistribution("bernoulli", p=Interval(0.1, 0.3))
    stated = dict(Statement(Problem(optrel.Command([sys.executable, "a b"]), {"load": load})))
    assert stated["limit_state"].endswith(" 'a b'") and stated["modes"] == {}
    (band,) = stated["plots"][0]["bands"]
    assert (band["low"], band["high"]) == ([0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 1, 1])
    assert band["y"] == pytest.approx([0, 0.7, 0.7, 0.9, 0.9, 1], abs=0.005)


@pytest.mark.slow
def test_a_fit_is_stored_with_its_data_and_its_warning(tmp_path):
    variables = {"r": Normal.from_data([29, 30, 31]), "s": Normal(20, 1)}
    solved = optrel.FailureProbability(Problem("r - s", variables), "form").solve(alpha=1)
    result = Result.from_dict(json.loads(json.dumps(solved.to_dict())))
    lines = {line["label"]: line for line in result.problem["papers"][0]["lines"]}
    assert lines["data"]["x"] == [29, 30, 31]
    page = Page(result, tmp_path)
    assert "r normal a list 3 0 95%" in page.words and "rests on only 3 values" in page.words
    assert "mean = fitted 30 [" in page.words and "on normal paper" in page.drawings[1]


def test_a_thousand_variables_are_all_listed_and_few_are_drawn():
    stated = Statement(Problem(lambda loads: 1.0, {"loads": [Normal(0, 1)] * 1000}))
    assert (len(stated["inputs"]), len(stated["plots"])) == (1000, 15)
    assert len(json.dumps(dict(stated))) < 100_000


def test_a_result_pickles_though_its_function_does_not():
    result = optrel.Response(Problem(lambda x: x, {"x": Interval(0, 1)})).solve()
    assert pickle.loads(pickle.dumps(result)) == result


def test_every_method_has_a_reference():
    assert set(METHODS) - set(methods.METHODS) == {"auto"}
