"""The code of the README, the manual, the docstrings and the notebooks really runs."""

import doctest
import importlib
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.M | re.S)
NOTEBOOKS = sorted((ROOT / "formulations").glob("*.ipynb"))


def holding(paths, pattern):
    return [path for path in paths if re.search(pattern, path.read_text("utf-8"))]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("examples", "solvers"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "formulations").mkdir()
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield tmp_path
    plt.close("all")


@pytest.mark.parametrize("page", holding(PAGES, BLOCK), ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, checkout):
    names = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, str(page), "exec"), names)
    assert len(names) > 2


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


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_plot_and_runs(path, checkout):
    notebook = nbformat.read(path, as_version=4)
    stored = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in stored)
    place = {"metadata": {"path": str(checkout / "formulations")}}
    nbclient.NotebookClient(notebook, timeout=300, resources=place).execute()
