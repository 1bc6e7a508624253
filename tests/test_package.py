import ast
import re
import subprocess
import sys
import venv
from pathlib import Path

import pytest

import optrel

ROOT = Path(__file__).parents[1]


def test_importing_loads_nothing_heavy():
    code = (
        "import sys, optrel; print(*{'numpy', 'scipy', 'pyomo', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("name", optrel.__all__)
def test_a_public_name_is_documented_and_typed(name):
    assert getattr(optrel, name).__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs/api.md").read_text("utf-8"))
    assert f"{name} as {name}" in Path(optrel.__file__).read_text("utf-8")


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(AttributeError, match="Did you mean 'Lognormal'"):
        _ = optrel.LogNormal


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_its_main_job_outside_the_checkout(source, tmp_path):
    venv.create(tmp_path / "venv", with_pip=True)
    python = str(tmp_path / "venv" / ("Scripts" if sys.platform == "win32" else "bin") / "python")

    def run(*words):
        return subprocess.check_output([python, "-m", *words], cwd=tmp_path, text=True)

    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("pip", "wheel", "--no-deps", str(ROOT))
        target = str(next(tmp_path.glob("optrel-*.whl")))
    run("pip", "install", target)
    run("optrel", "example", "beam")
    assert "converged" in run("optrel", "solve", "beam.toml", "--plot", "beam.png")
    assert (tmp_path / "beam.png").read_bytes().startswith(b"\x89PNG")


def test_no_method_awards_a_status_or_sees_the_back_end():
    found = []
    for path in Path(optrel.__file__).with_name("methods").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            awards = isinstance(node, ast.Constant) and node.value in ("converged", "proved")
            if awards or (isinstance(node, ast.Attribute) and node.attr == "solver"):
                found.append(f"{path.name}:{node.lineno}")
    assert not found
