"""`--set`, `--mode` and `--report`, and the commands `sweep` and `show`."""

import json
import shlex
import sys
from pathlib import Path

import pytest

from optrel.cli import main

STORED = Path(__file__).parents[1] / "releases" / "0.1.0"
# The modes' least indices are r − 2 and 6.
FRAME = """
modes = { sway = "r - load", beam = "7 + load" }
variables.r = 5
variables.load = { distribution = "normal", mean.interval = [-1, 2], std = 1 }
target.beta = 3.5
[analysis]
method = "form"
"""


@pytest.fixture
def optrel(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("p.toml").write_text(FRAME)
    return lambda words: (main(shlex.split(words)), *capsys.readouterr())


def index(record):
    return record["cuts"][0]["upper"]["beta"]


@pytest.mark.parametrize(
    ("flags", "beta"), [("", 3), ("--set r=6,5 --set load.std=2", 2.25), ("--mode beam", 6)]
)
def test_the_stored_command_repeats_the_run(optrel, flags, beta):
    record = json.loads(optrel(f"solve p.toml {flags} --json --csv r.csv")[1])
    assert index(record) == pytest.approx(beta)
    wanted = f"optrel solve p.toml {flags} --seed {record['seed']}"
    assert record["command"].split() == wanted.split()
    assert json.loads(optrel(record["command"].removeprefix("optrel") + " --json")[1]) == record


def test_the_file_may_name_a_mode_and_a_report_which_a_sweep_leaves_alone(optrel):
    Path("p.toml").write_text(FRAME + "mode = 'beam'\nreport = 'r.html'\nverbose = true")
    status, out, _ = optrel("solve p.toml")
    assert status == 0 and "beta = 6.00" in out and "auto chose" in out
    report = Path("r.html").read_text("utf-8")
    assert "Only the mode beam counts" in report
    assert "report would not apply" in optrel("sweep p.toml r=5,6 --mode sway")[2]
    assert Path("r.html").read_text("utf-8") == report


@pytest.mark.parametrize("values", ["5:5.8:3", "'5; 5,4; 5,8'"])
def test_a_sweep(optrel, values):
    status, out, _ = optrel(f"sweep p.toml r={values} --json")
    record = json.loads(out)
    assert (status, record["format"], record["name"]) == (0, 1, "r")
    assert record["values"] == [5, 5.4, 5.8]
    assert list(map(index, record["results"])) == pytest.approx([3, 3.4, 3.8])
    assert record["crossings"] == pytest.approx([5.5])


@pytest.mark.slow
@pytest.mark.parametrize("words", ["solve p.toml", "sweep p.toml r=5,6", "sensitivities p.toml"])
def test_show_gives_what_the_run_gave_without_the_model(optrel, words):
    text = optrel(f"{words} --seed 1 --csv a.csv")[1]
    Path("r.json").write_text(optrel(f"{words} --seed 1 --json")[1], encoding="utf-16")
    Path("p.toml").unlink()
    assert optrel("show r.json --csv b.csv --report r.html") == (0, text, "")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    assert f"optrel {words} --seed 1" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["result", "notions", "sensitivities"])
def test_show_opens_what_the_first_release_stored(optrel, name):
    path = shlex.quote(str(STORED / f"{name}.json"))
    status, out, _ = optrel(f"show {path} --csv r.csv --report r.html")
    assert status == 0 and "converged" in out
    assert Path("r.csv").read_bytes() == (STORED / f"{name}.csv").read_bytes()
    assert "without a statement of its problem" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 3}, "upgrade"),
        ({"cuts": []}, "no bounds"),
        ({"title": 3}, "damaged"),
        ({"problem": {"inputs": [{"name": "x"}]}}, "lacks the key 'kind'"),
        ({"details": {"alpha_below_one": "x"}}, "damaged"),
    ],
)
def test_a_damaged_result(optrel, change, cause):
    record = json.loads((STORED / "result.json").read_text("utf-8"))
    Path("r.json").write_text(json.dumps(record | change))
    status, out, err = optrel("show r.json")
    assert (status, out) == (2, "") and "r.json" in err and cause in err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve p.toml --set r", "NAME=VALUE"),
        ("solve p.toml --set r=big", "one number"),
        ("solve p.toml --set r=1 --set r=2", "twice"),
        ("solve p.toml --set lod.mean=1", "Did you mean 'load.mean'"),
        ("solve p.toml --mode swey", "Did you mean 'sway'"),
        ("solve p.toml --side uper", "Did you mean 'upper'"),
        ("solve p.toml --report p.toml", "must end in one of: .html"),
        ("solve p.toml --report nowhere/r.html", "no folder"),
        ("sweep p.toml r", "NAME=LOW:HIGH:COUNT"),
        ("sweep p.toml r=1:2", "LOW:HIGH:COUNT"),
        ("sweep p.toml r=1:2:0.5", "COUNT"),
        ("sweep p.toml r=1:2:1e9", "1,000"),
        ("sweep p.toml r=1,x", "a value of r"),
        ("sweep p.toml r=1,2 --set r=3", "both swept and set"),
        ("sweep p.toml r=1,2 --independence all", "one notion"),
        ("show p.toml", "not JSON"),
        ("show none.json", "cannot read"),
        (f"show {shlex.quote(str(STORED / 'solvers.json'))}", "holds no result"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_input(optrel, words, cause):
    status, out, err = optrel(words)
    assert (status, out) == (2, "") and cause in err
