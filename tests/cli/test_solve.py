"""`optrel solve`: flags, the file's settings, and the exit status."""

import csv
import json
import sys
from pathlib import Path
from statistics import NormalDist

import pytest

from optrel.cli import main

RANGE = 'limit_state = "1 - x^2"\nvariables.x.fuzzy = [-1, 0.5, 2]\n'
COUNTED = 'limit_state.python = "m.py:g"\nvariables.x.interval = [0, 1]'
LOAD = """limit_state = "9 - load"
variables.load = { distribution = "normal", mean.fuzzy = [5, 6, 7], std = 1 }
"""


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def solve(text, flags=""):
        Path("p.toml").write_text(text, encoding="utf-8")
        return main(["solve", "p.toml", *flags.split()]), *capsys.readouterr()

    return solve


def ends(out):
    cuts = json.loads(out)["cuts"]
    return [x for cut in cuts for x in (cut["alpha"], cut["lower"]["value"], cut["upper"]["value"])]


def test_json_csv_and_plot(solve):
    status, out, err = solve(RANGE, "--levels 2 --json --csv r.csv --plot r.svg")
    assert (status, err) == (0, "")
    assert ends(out) == pytest.approx([0, -3, 1, 1, 0.75, 0.75])
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert [float(row["lower"]) for row in rows] == ends(out)[1::3]
    assert "<svg" in Path("r.svg").read_text("utf-8")


def test_csv_on_stdout(solve):
    assert solve(RANGE, "--alpha 1 --csv -")[1].splitlines()[1].startswith("1.0,0.75,0.75,")


def test_a_seed_is_kept_to_its_last_digit(solve):
    flags = f"--alpha 0 --solver random --seed {2**63 + 1} --json"
    first, second = solve(RANGE, flags), solve(RANGE, flags)
    assert first == second
    assert json.loads(first[1])["seed"] == 2**63 + 1


@pytest.mark.parametrize(
    ("text", "quantity"),
    [
        (LOAD + "analysis.method = 'form'", "pf"),
        (RANGE, "g"),
        (
            RANGE.replace("x^2", "x*a") + "ellipsoids = {variables=['a'], center=[0], radii=[1]}",
            "eta",
        ),
    ],
)
def test_the_default_quantity(solve, text, quantity):
    assert json.loads(solve(text, "--alpha 1 --json")[1])["quantity"] == quantity


def test_the_command_line_wins(solve):
    text = (
        RANGE + "[analysis]\nlevels = 3\njson = true\nsolver = 'de'\nsolver_options.population = 9"
    )
    assert ends(solve(text)[1])[::3] == [0, 0.5, 1]
    _, out, err = solve(text, "--alpha 0,25;0,75 --solver slsqp --solver-option starts=2")
    assert ends(out)[::3] == [0.25, 0.75]
    assert json.loads(out)["solver"] == "multistart(slsqp)"
    assert "solver_options belong to another solver" in err


def test_another_quantity_sets_the_files_method_aside_and_says_so(solve):
    text = LOAD + "[analysis]\nmethod = 'form'\nalpha = [0]\njson = true"
    assert ends(solve(text)[1])[1:] == pytest.approx([NormalDist().cdf(-4), NormalDist().cdf(-2)])
    _, out, err = solve(text, "--quantity beta")
    assert ends(out) == pytest.approx([0, 2, 4])
    assert "method would not apply" in err


@pytest.mark.parametrize(
    ("quantity", "expected"), [("dpf/dload.mean", NormalDist().pdf(3)), ("importance:load", -1)]
)
def test_quantities_that_name_a_variable(solve, quantity, expected):
    _, out, _ = solve(LOAD, f"--quantity {quantity} --method form --alpha 1 --json")
    assert ends(out) == pytest.approx([1, expected, expected], rel=1e-4)


def test_all_notions_of_independence(solve):
    text = (
        'limit_state = "x + z"\nmodel_variables = ["z"]\n'
        "variables.x.random_set = [[0, 1, 0.5], [2, 3, 0.5]]\n"
        'variables.z = { distribution = "normal", mean = 0, std = 1 }'
    )
    status, out, _ = solve(text, "--independence all --csv r.csv --plot r.svg")
    upper = (0.5 + NormalDist().cdf(-2)) / 2
    assert status == 0
    assert out.count(f"{upper:.3e}") >= 4
    assert "irrelevance" in Path("r.csv").read_text()


def test_a_cache_serves_the_second_run(solve):
    Path("m.py").write_text("def g(x): return 1 - (x - 0.3)**2")
    first, second = (json.loads(solve(COUNTED, "--cache calls --json")[1]) for _ in range(2))
    assert first["calls"] > second["calls"] == 0
    assert second["cuts"][0]["upper"]["value"] == pytest.approx(1)


@pytest.mark.slow
def test_a_scheduler_gets_the_calls(solve):
    distributed = pytest.importorskip("distributed")
    Path("m.py").write_text("import distributed\ndef g(x): distributed.get_worker(); return x")
    small = {"n_workers": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp", **small) as cluster:
        _, out, _ = solve(COUNTED, f"--scheduler {cluster.scheduler_address} --json")
    assert ends(out) == pytest.approx([0, 0, 1])


def test_the_options_of_a_back_end(solve):
    flags = "--alpha 0 --json --seed 1 --solver random --solver-option samples="
    few, many = (json.loads(solve(RANGE, f"{flags}{n}")[1])["calls"] for n in (10, 1010))
    assert many - few == 2000


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (RANGE, "--level 3", "unknown flag '--level'. Did you mean '--levels'"),
        (RANGE, "–json", "Did you mean '--json'"),
        (RANGE, "--levels", "expected one argument"),
        (RANGE, "--levels many", "levels must be a number"),
        (RANGE, "--levels 1e9", "from 1 to 1,001"),
        (RANGE, "--levels 11 --alpha 0", "either levels or alpha"),
        (RANGE, "--alpha 1.5", "between 0 and 1"),
        (RANGE, "--alpha 0,5", "as in 0,0.5,1"),
        (RANGE, "--alpha nan", "alpha must be a number"),
        (RANGE, "--seed -1", "seed"),
        (RANGE, "--max-calls 1,000", "thousands"),
        (RANGE, "--time-limit 0", "time_limit"),
        (RANGE, "--workers 2 --scheduler x", "either workers or scheduler"),
        (RANGE, "--quantity bta", "Did you mean 'beta'"),
        (RANGE, "--solver slsq", "Did you mean 'slsqp'"),
        (RANGE, "--cov 0.1", "g does not use 'cov'"),
        (RANGE, "--independence all", "g does not use 'independence'"),
        (RANGE, "--option degree=2", "no option 'degree'"),
        (RANGE, "--option degree", "KEY=VALUE"),
        (RANGE, "--solver-option population=9", "auto has none"),
        (RANGE, "--solver de --solver-option populaton=9", "Did you mean 'population'"),
        (RANGE, "--solver de --solver-option population=big", "population"),
        (LOAD, "--method form --samples 100", "form draws no samples"),
        (LOAD, "--method form --option problem=1", "no option 'problem'"),
        (LOAD, "--method form --option cov=1", "setting of its own"),
        (LOAD + "analysis = { method = 'form', cov = 0.1 }", "", "form draws no samples"),
        (RANGE, "--json --csv -", "cannot both"),
    ],
)
def test_bad_input(solve, text, flags, cause):
    status, out, err = solve(text, flags)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--csv nowhere/r.csv", "no folder 'nowhere'"),
        ("--csv .", "it is a folder"),
        ("--csv p.toml", "needs that file"),
        ("--csv m.py", "needs that file"),
        ("--csv r.png --plot r.png", "needs that file"),
        ("--csv calls --cache calls", "needs that file"),
        ("--plot r.docx", "must end in one of"),
        ("--csv " + "r" * 300, "cannot write"),
    ],
    ids=lambda text: text[:30],
)
def test_outputs_are_checked_before_the_first_call(solve, flags, cause):
    Path("m.py").write_text("def g(x):\n    open('called', 'w').close()\n    return x")
    status, out, err = solve(COUNTED, flags)
    assert (status, out) == (2, "")
    assert cause in err
    assert sorted(path.name for path in Path().iterdir()) == ["m.py", "p.toml"]


def test_an_incomplete_run_prints_what_it_has_and_keeps_earlier_outputs(solve):
    solve(RANGE, "--csv r.csv")
    earlier = Path("r.csv").read_text()
    assert solve(RANGE, "--csv r.csv --alpha 2")[0] == 2
    status, out, err = solve(RANGE, "--csv r.csv --max-calls 150 --seed 1")
    assert status == 1
    assert "stopped" in out
    assert "r.partial.csv" in err
    assert Path("r.csv").read_text() == earlier
    assert "stopped" in Path("r.partial.csv").read_text()


def test_a_model_that_is_undefined_in_part_of_the_cut(solve):
    status, out, _ = solve(RANGE.replace("x^2", "sqrt(x)"), "--alpha 0 --json")
    upper = json.loads(out)["cuts"][0]["upper"]
    assert (status, upper["status"], upper["value"]) == (1, "failed", None)


def test_a_sum_of_5000_terms(solve):
    terms = " + ".join(f"{k}*x" for k in range(5000))
    _, out, _ = solve(RANGE.replace("1 - x^2", terms), "--alpha 0 --json")
    assert ends(out) == pytest.approx([0, -4999 * 2500, 4999 * 5000])
