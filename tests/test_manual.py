"""The code of the README, the manual, the docstrings and the notebooks really runs."""

import doctest
import importlib
import re
import shlex
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

import optrel
from optrel.cli import main
from optrel.results.reports import methods

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```(\w+)\n(.*?)^```", re.M | re.S)
# On these pages the commands run too, and a block of text is what the one before it printed.
WORKED = ("README.md", "tutorial.md", "recipes.md")
NUMBER = re.compile(r"(\d+\.?\d*(?:e[-+]\d+)?)")
NOTEBOOKS = sorted((ROOT / "formulations").glob("*.ipynb"))


def holding(paths, pattern):
    return [path for path in paths if re.search(pattern, path.read_text("utf-8"))]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("examples", "solvers"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "formulations").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    plt.switch_backend("Agg")
    yield tmp_path
    plt.close("all")


def is_like(shown, printed):
    """The same words, and numbers that differ by no more than another sample would make them."""
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    numbers = [[float(number) for number in parts[1::2]] for parts in (ours, theirs)]
    return ours[::2] == theirs[::2] and numbers[0] == pytest.approx(numbers[1], rel=0.05)


def run_commands(block):
    for command in re.split(r"\n|&&", block):
        program, *words = shlex.split(command, comments=True) or [""]
        if program == "optrel":
            is_seeded = words[0] in ("solve", "sweep", "sensitivities", "design")
            assert main([*words, *["--seed", "1"] * is_seeded]) == 0, command


@pytest.mark.parametrize(
    "page", [PAGES[0], *holding(PAGES[1:], "```python")], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, checkout, capsys):
    names, printed = {"__name__": "__main__"}, []
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
        elif page.name not in WORKED:
            continue
        elif language == "sh":
            run_commands(block)
        elif language == "toml":
            Path(block.splitlines()[0].removeprefix("# ")).write_text(block, "utf-8")
        else:
            for line in set(block.splitlines()) - {"", "..."}:
                assert any(is_like(line, own) for own in printed), "\n".join([line, *printed])
        printed = capsys.readouterr().out.splitlines() or printed


@pytest.mark.parametrize(("name", "command"), [("beam", "solve"), ("design", "design")])
def test_a_starter_names_its_command(name, command, checkout, capsys):
    assert main(["example", name]) == 0
    assert f"optrel {command} {name}.toml" in capsys.readouterr().err


def test_the_citation_is_of_this_version():
    assert f"\nversion: {optrel.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("name", optrel.__all__)
def test_the_site_shows_the_docstring_of_a_public_name(name):
    assert f":: optrel.{name}\n" in (ROOT / "docs" / "docstrings.rst").read_text("utf-8")


def test_each_source_that_a_report_names_is_among_the_references():
    listed = " ".join((ROOT / "docs" / "references.md").read_text("utf-8").split())
    for _, sources in methods.METHODS.values():
        for author, year in re.findall(r"(?:^|; )(\w+)[^(]*\((\d+)\)", sources):
            assert re.search(rf"- {author}, [^(]*\({year}\)", listed), author


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "path", holding(sorted((ROOT / "optrel").rglob("*.py")), ">>> "), ids=lambda path: path.stem
)
def test_docstring_examples(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    outcome = doctest.testmod(importlib.import_module(name))
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_plot_and_runs(path, checkout):
    notebook = nbformat.read(path, as_version=4)
    stored = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in stored)
    place = {"metadata": {"path": str(checkout / "formulations")}}
    nbclient.NotebookClient(notebook, timeout=300, resources=place).execute()
