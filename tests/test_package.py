import ast
import re
import subprocess
import sys
import venv
from collections import defaultdict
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


@pytest.fixture(scope="module")
def nodes():
    """Each node of the source's syntax, with the path of its file within the package."""
    home = Path(optrel.__file__).parent
    trees = {path.relative_to(home): ast.parse(path.read_bytes()) for path in home.rglob("*.py")}
    return [(path, node) for path, tree in trees.items() for node in ast.walk(tree)]


def test_no_method_awards_a_status_or_sees_the_back_end(nodes):
    found = []
    for path, node in nodes:
        awards = isinstance(node, ast.Constant) and node.value in ("converged", "proved")
        sees = isinstance(node, ast.Attribute) and node.attr == "solver"
        if (awards or sees) and path.parts[0] == "methods":
            found.append(f"{path}:{node.lineno}")
    assert not found


def test_the_clock_is_read_in_one_place(nodes):
    readers = set()
    for path, node in nodes:
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if "time" in names or (isinstance(node, ast.ImportFrom) and node.module == "time"):
            readers.add(path.as_posix())
    # The supervisor is a script that runs without the package.
    assert readers == {"execution/budget.py", "execution/supervisor.py"}


def test_no_package_uses_a_private_member_of_another(nodes):
    homes, used = defaultdict(set), []
    for path, node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            homes[node.name].add(path.parts[0])
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            homes[node.id].add(path.parts[0])
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "self":
            homes[node.attr].add(path.parts[0])
        elif isinstance(node, ast.Attribute):
            used.append((path, node.attr))
        elif isinstance(node, ast.ImportFrom):
            used += [(path, alias.name) for alias in node.names]
    private = [(path, name) for path, name in used if re.match("_[^_]", name) and homes[name]]
    assert [(path, name) for path, name in private if path.parts[0] not in homes[name]] == []
