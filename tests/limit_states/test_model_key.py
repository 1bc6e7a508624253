"""A changed model gets no stale values, and an unchanged one keeps its own."""

import functools
import importlib
import os
import sqlite3
import sys
import textwrap
from contextlib import closing

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from optrel import BlackBox, Command, Interval
from optrel.execution.fingerprint import Fingerprint

POINT = np.array([1.0, 1.0])


@pytest.fixture
def run(write, evaluator):
    """One value through the cache, and the calls that it took."""

    def run(model, variables=None):
        g = evaluator(model, variables, cache="calls.sqlite")
        value = float(g(POINT))
        g.close()
        return value, g.budget.calls

    return run


# Each of these gives K at the point.
SOURCES = {
    "constant": "def g(x, y): return K * x",
    "global": "k = K\ndef g(x, y): return k",
    "closure": "g = (lambda k: lambda x, y: k)(K)",
    "default": "def g(x, y, k=K): return k",
    "keyword default": "def g(x, y, *, k=K): return k",
    "helper": "def h(): return K\ndef g(x, y): return h()",
    "recursion": "def h(n): return h(n - 1) if n else K\ndef g(x, y): return h(2)",
    "comprehension": "k = K\ndef g(x, y): return sum(k for _ in [0])",
    "long array": "a = np.zeros(5000); a[2500] = K\ndef g(x, y): return a.sum()",
    "nested data": "d = {'a': [{K}]}\ndef g(x, y): return max(d['a'][0])",
    "partial": "g = functools.partial(lambda x, y, k: k, k=K)",
    "memoised": "@functools.cache\ndef h(): return K\ndef g(x, y): return h()",
    "np.vectorize": "h = np.vectorize(lambda x: K)\ndef g(x, y): return h(x)",
    "library object": "p = np.polynomial.Polynomial([K])\ndef g(x, y): return p(x)",
    "LU factors": "lu = splu(csc_array([[1 / K]]))\ndef g(x, y): return lu.solve(np.ones(1))",
    "attribute": "def g(x, y): return g.k\ng.k = K",
    "instance": "class M:\n def __call__(s, x, y): return s.k\ng = M(); g.k = K",
    "slots": "class M:\n __slots__ = ['k']\n def f(s, x, y): return s.k\nm = M(); m.k = K; g = m.f",
    "base class": "class B: k = K\nclass M(B):\n def f(s, x, y): return s.k\ng = M().f",
    "property": "class M:\n k = property(lambda s: K)\nm = M()\ndef g(x, y): return m.k",
    "dataclass": "@dataclasses.dataclass\nclass M: k: int = K\ndef g(x, y): return M().k",
    "enum": "class M(enum.Enum): A = K\ndef g(x, y): return M.A.value",
    "by name": "k = K\ndef g(x, y): return globals()['k']",
}


def defined(source, k):
    """The function g, as a notebook's cell would leave it."""
    space = {"np": np, "functools": functools, "__name__": "__main__"}
    space |= {"splu": splu, "csc_array": csc_array}
    exec("import dataclasses, enum\n" + source.replace("K", str(k)), space)
    return space["g"]


@pytest.mark.parametrize("place", SOURCES)
def test_a_change_is_seen_wherever_it_lies(run, place):
    found = [run(defined(SOURCES[place], k)) for k in (2, 3, 2)]
    assert found == [(2, 1), (3, 1), (2, 0)]


def test_comments_and_unrelated_globals_are_no_change(run):
    assert run(defined("def g(x, y): return K", 2)) == (2, 1)
    assert run(defined("other = 1\n\ndef g(x, y):  # the margin\n  return K", 2)) == (2, 0)


def test_a_model_that_counts_its_calls_is_still_the_same_model(run):
    g = defined("seen = []\ndef g(x, y): seen.append(x); return K", 2)
    assert [run(g), run(g), run(g)] == [(2, 1), (2, 0), (2, 0)]


def test_constants_and_the_order_of_variables_count(run):
    def g(**v):
        return v["k"] * next(iter(v.values())) + 10 * (next(iter(v)) == "y")

    unit = Interval(0, 1)
    assert run(g, {"x": unit, "y": unit, "k": 2}) == (2, 1)
    assert run(g, {"x": unit, "y": unit, "k": 3}) == (3, 1)
    assert run(g, {"y": unit, "x": unit, "k": 3}) == (13, 1)
    assert run(g, {"x": Interval(0, 9), "y": unit, "k": 2}) == (2, 0)


@pytest.mark.parametrize(
    "source",
    [
        "import own_steel\ndef g(x, y): return own_steel.strength()",
        "def g(x, y):\n import own_steel\n return own_steel.strength()",
    ],
)
def test_a_change_in_the_users_own_module_is_seen(run, write, monkeypatch, tmp_path, source):
    monkeypatch.syspath_prepend(tmp_path)
    for k, calls in ((2, 1), (3, 1), (2, 0)):
        write("own_steel.py", f"def strength(): return {k}")
        importlib.invalidate_caches()
        try:
            assert run(defined(source, k)) == (k, calls)
        finally:
            sys.modules.pop("own_steel", None)


def test_a_module_that_was_edited_but_not_reloaded_leaves_no_stale_values(
    run, write, monkeypatch, tmp_path
):
    monkeypatch.syspath_prepend(tmp_path)
    g = defined("def g(x, y):\n import own_oak\n return own_oak.k", 0)
    try:
        write("own_oak.py", "k = 2")
        assert [run(g), run(g)] == [(2, 1), (2, 0)]
        write("own_oak.py", "k = 3")
        assert run(g)[0] == 2
        del sys.modules["own_oak"]
        assert run(g) == (3, 1)
    finally:
        sys.modules.pop("own_oak", None)


def read_data(x, y):
    with open("data/k") as file:
        return float(file.read())


@pytest.mark.parametrize(
    "model",
    [
        lambda: BlackBox(read_data, files=["data/k"]),
        lambda: BlackBox(read_data, files=["data"]),
        lambda: Command(["cat", "data/k"]),
        lambda: Command(["sed", "-e", "", "data/k"], files=["data"]),
        lambda: Command(["sh", "-c", "cat data/k"], files=["data"]),
    ],
)
def test_a_changed_file_is_seen_by_its_contents(run, write, model):
    for k, calls in ((2, 1), (3, 1), (2, 0)):
        os.utime(write("data/k", str(k)), (0, 0))
        assert run(model()) == (k, calls)


def test_each_part_of_a_command_counts(run, write):
    def command(deck="{{ x }} 5", program="cat", pattern=r"^(\S+)", formula="u", arguments=()):
        write("deck", deck)
        write("solver", f'#!/bin/sh\n{program} deck "$@"').chmod(0o755)
        words, outputs = ["./solver", *arguments], {"u": {"pattern": pattern}}
        return Command(words, templates=["deck"], outputs=outputs, formula=formula)

    assert run(command()) == (1, 1)
    assert run(command(deck="{{ 2*x }} 5")) == (2, 1)
    assert run(command(program="rev")) == (5, 1)
    assert run(command(pattern=r"(\S+)$")) == (5, 1)
    assert run(command(formula="-u")) == (-1, 1)
    assert run(command(arguments=["deck"])) == (1, 1)
    assert run(command()) == (1, 0)


def test_a_longer_timeout_or_more_retries_keep_the_values(run):
    assert run(Command(["echo", "4"])) == (4, 1)
    assert run(Command(["echo", "4"], timeout=90, retries=2)) == (4, 0)


def test_values_after_an_edit_in_mid_run_are_not_stored(run, write, evaluator):
    write("data/k", "2")
    box = BlackBox(read_data, files=["data"])
    g = evaluator(box, cache="calls.sqlite")
    write("data/k", "30")
    assert g(POINT) == 30
    assert "changed during the run" in g.warnings[0]
    write("data/k", "2")
    assert run(box) == (2, 1)


def test_the_cache_may_lie_in_a_listed_folder(run):
    assert [run(BlackBox(lambda x, y: 2, files=["."])) for _ in "12"] == [(2, 1), (2, 0)]


def test_state_that_cannot_be_read_is_named(write, evaluator):
    with closing(sqlite3.connect(":memory:")) as db:
        g = evaluator(lambda x, y: db.total_changes, cache="calls.sqlite")
    assert "Connection, whose state the cache cannot see" in g.warnings[0]


def test_the_digest_is_the_same_in_any_process(write, start_python, monkeypatch):
    source = """
        from optrel.execution.fingerprint import Fingerprint
        names = {"steel", "oak", "glass", "clay"}
        print(Fingerprint().digest(lambda x: x in names or x in {"a", "b", "c", "d"}).hex())
    """
    digests = []
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        digests.append(start_python("-c", textwrap.dedent(source)).communicate()[0].strip())
    assert digests[0] == digests[1] and len(digests[0]) == 64


def test_the_state_of_numpys_global_generator_is_no_part_of_a_distribution():
    before = Fingerprint().digest(stats.norm(1, 2))
    np.random.random()
    assert (
        before == Fingerprint().digest(stats.norm(1, 2)) != Fingerprint().digest(stats.norm(1, 3))
    )


def test_values_that_look_alike_differ():
    alike = [1, 1.0, True, "1", b"1", [1], (1,), {1}, [[1]], np.array([1]), np.array([[1]])]
    assert len({Fingerprint().digest(value) for value in alike}) == len(alike)
