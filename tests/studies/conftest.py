import pytest

from optrel import Fuzzy, Problem
from optrel.studies import Case


@pytest.fixture
def square():
    """x² over [-1, 2] at alpha 0: the least value, 0, is inside, and the best vertex gives 1."""
    problem = Problem("x**2", {"x": Fuzzy(-1, 1, 2)})
    return Case(problem, name="square", reference={0: (0, 4), 1: (1, 1)}, source="Closed form.")


@pytest.fixture
def no_report(monkeypatch):
    """Leaves out the figures, which take most of the time of a small study."""
    monkeypatch.setattr("optrel.studies.report.page", lambda *_: "")
