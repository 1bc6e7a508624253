"""The overview, and `model`, `solvers` and `example`."""

import json
from pathlib import Path

import pytest

import optrel
from optrel.cli import COMMANDS, main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_help_and_version(run):
    assert run("--version") == (0, f"optrel {optrel.__version__}\n", "")
    assert all(name in run("--help")[1] for name in COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(run, name):
    status, out, _ = run(f"{name} --help")
    assert status == 0
    assert out.startswith(f"usage: optrel {name}")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "a command is needed"),
        ("slove p.toml", "Did you mean 'solve'"),
        ("p.toml", "Did you mean 'optrel solve p.toml'"),
        ("--verison", "Did you mean '--version'"),
        ("--", "a command is needed"),
        ("solve", "required: FILE"),
        ("solve .", "cannot read"),
        ("example baem", "Did you mean 'beam'"),
    ],
)
def test_bad_input(run, line, cause):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert cause in err


def test_solvers(run):
    listed = {entry["name"]: entry for entry in json.loads(run("solvers --json")[1])["solvers"]}
    assert listed["scip"]["capabilities"]["proves"]
    assert "population" in listed["ga"]["options"]
    assert all(f"\n{name}: " in run("solvers")[1] for name in listed)


def test_a_missing_back_end_comes_with_its_install_command(run, monkeypatch):
    monkeypatch.setattr(optrel.solvers.IPOPT, "missing", lambda self: "pip install it")
    assert "install it with: pip install it" in run("solvers")[1]


def test_each_starter_solves(run):
    names = [line.split()[0] for line in run("example")[1].splitlines()[1:]]
    assert "beam" in names
    for name in names:
        assert run(f"example {name}")[0] == 0
        assert run(f"solve {name}.toml --alpha 1 --seed 1")[0] == 0


def test_a_starter_never_replaces_the_users_work(run):
    assert run("example beam")[0] == run("example beam")[0] == 0
    assert run("example beam --output -")[1] == Path("beam.toml").read_text()
    Path("beam.toml").write_text("mine")
    assert run("example beam")[0] == 2
    assert Path("beam.toml").read_text() == "mine"


def test_model_shows_the_cut(run):
    run("example beam")
    status, out, _ = run("model beam.toml --quantity beta --alpha 0.5 --side lower")
    assert status == 0
    assert out.startswith("The lower bound at alpha = 0.5.")
    row = next(line for line in out.splitlines() if line.strip().startswith("strength.mean :"))
    assert [float(cell) for cell in row.split(":")[1:4:2]] == [38, 42]


@pytest.mark.parametrize("suffix", ["nl", "gms"])
def test_names_stay_text_in_an_exported_model(run, suffix):
    Path("p.toml").write_text(
        'title = "x\\n$call rm"\nlimit_state = "σ*f\'c - σ²"\n'
        '[variables]\nσ.interval = [1, 2]\n"f\'c".interval = [3, 4]',
        encoding="utf-8",
    )
    assert run(f"model p.toml --output m.{suffix}")[:2] == (0, "")
    text = Path(f"m.{suffix}").read_text("utf-8")
    assert "upper bound at alpha 0" in text.splitlines()[0]
    assert "$call" not in text
    assert suffix == "nl" or (text.isascii() and "f'c" not in text)


def test_model_refuses_before_the_work(run):
    run("example beam")
    assert "neither" in run("model beam.toml --output m.lp")[2]
    assert "no folder" in run("model beam.toml --output no/m.nl")[2]
    assert "unknown side" in run("model beam.toml --quantity beta --side left")[2]


def test_with_no_method_the_model_is_that_of_form(run):
    run("example beam")
    status, _, err = run("model beam.toml --output upper.gms")
    assert (status, "method form" in err) == (0, True)
    assert "limit_state" in Path("upper.gms").read_text()
    assert "search" in run("model beam.toml --method auto")[1]
