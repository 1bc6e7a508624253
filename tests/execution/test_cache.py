"""The cache file: what it gives back, its format, and the files that it refuses."""

import sqlite3
import struct
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from optrel import BlackBox, Fuzzy, InputError, Interval, Problem, Response
from optrel.execution import cache as cache_module
from optrel.execution.budget import Budget
from optrel.execution.cache import Cache, Kind, Shelf

POINTS = np.array([[1.0, 2.0], [3.0, 0.5], [0.0, 4.0]])

# Files like this one are in users' hands. It is never to be edited to suit a newer format.
VERSION_1 = """
PRAGMA application_id = 1869640818;
PRAGMA user_version = 1;
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE models (key TEXT PRIMARY KEY, model INTEGER NOT NULL);
CREATE TABLE runs (run INTEGER PRIMARY KEY AUTOINCREMENT, model INTEGER, max_calls TEXT);
CREATE TABLE evaluations (model INTEGER, kind INTEGER, point BLOB, result BLOB NOT NULL, \
run INTEGER, checksum INTEGER NOT NULL, UNIQUE (model, kind, point));
INSERT INTO settings VALUES ('seed', '1234');
INSERT INTO models VALUES ('a model', 1);
INSERT INTO evaluations VALUES
    (1, 0, x'000000000000f03f0000000000000040', x'0000000000004540', NULL, 2012497715);
"""


def difference(x, y):
    return x - y


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "calls.sqlite"


@pytest.fixture
def filled(cache, evaluator):
    g = evaluator(difference, cache=cache)
    g(POINTS)
    g.close()
    return cache


def execute(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_stored_values_cost_no_calls(filled, evaluator):
    g = evaluator(difference, cache=filled)
    assert g(np.vstack([POINTS, [2, 2]])).tolist() == [-1, 2.5, -4, 0]
    assert (g.budget.calls, g.details()["cache_hits"], g.budget.spent) == (1, 3, 4)


def test_a_value_is_in_the_file_before_the_next_call_begins(cache, evaluator):
    def rows_so_far(x, y):
        with closing(sqlite3.connect(cache)) as db:
            return db.execute("SELECT count(*) FROM evaluations").fetchone()[0]

    assert evaluator(rows_so_far, cache=cache)(POINTS).tolist() == [0, 1, 2]


def test_another_level_and_another_solver_reuse_what_is_there(cache):
    problem = Problem(BlackBox(difference), {"x": Fuzzy(0, 1, 2), "y": Fuzzy(1, 2, 4)})
    response = Response(problem)
    first = response.solve(solver="vertex", alpha=[0.5], cache=cache)
    for solver in ("vertex", "slsqp"):
        alone = response.solve(solver=solver, alpha=[0, 0.5], rng=1)
        helped = response.solve(solver=solver, alpha=[0, 0.5], rng=1, cache=cache)
        assert helped.cut(0).lower.value == alone.cut(0).lower.value == pytest.approx(-4)
        assert helped.calls + helped.details["cache_hits"] == alone.calls
        assert helped.details["cache_hits"] >= (first.calls if solver == "vertex" else 1)


def test_a_failed_call_is_not_stored(cache, tmp_path, evaluator):
    def licensed(x, y):
        return float((tmp_path / "licence").read_text())

    assert np.isnan(evaluator(licensed, cache=cache)(POINTS[0]))
    (tmp_path / "licence").write_text("3")
    assert evaluator(licensed, cache=cache)(POINTS[0]) == 3


@pytest.mark.parametrize("count", [50, 5000])
def test_a_vectorised_model_is_cached(cache, evaluator, count):
    x = np.random.default_rng(0).uniform(0, 4, (count, 2))
    for calls in (count, 0):
        g = evaluator(BlackBox(difference, vectorized=True), cache=cache)
        assert (g(x) == x[:, 0] - x[:, 1]).all()
        assert g.budget.calls == calls


def test_the_users_gradient_is_cached(cache, evaluator):
    for calls in (1, 0):
        g = evaluator(BlackBox(difference, gradient=lambda x, y: [1, -1]), cache=cache)
        assert g.gradient(POINTS[0]).tolist() == [1, -1]
        assert g.details()["gradient_calls"] == calls


def test_a_run_that_was_short_of_calls_goes_on_when_repeated(cache):
    problem = Problem(BlackBox(lambda x: (x - 0.3) ** 4), {"x": Interval(0, 1)})
    response = Response(problem, "direct")
    whole = response.solve(rng=1)
    allowed = 2 * whole.calls // 3
    first, second = (response.solve(rng=1, max_calls=allowed, cache=cache) for _ in "12")
    assert first.calls <= allowed and first.calls + second.calls == whole.calls
    assert second.cut(0).upper.value == whole.cut(0).upper.value


def test_a_file_of_version_1_is_read(cache):
    execute(cache, VERSION_1)
    opened = Cache(cache)
    point = struct.pack("<2d", 1, 2)
    shelf = Shelf(opened, "a model", lambda: None, Budget(), [])
    assert shelf.fetch(Kind.POINT, {point: 1})[point].tolist() == [42]
    assert opened.seed(5) == 1234
    opened.close()


def overwrite(path, old, new):
    data = path.read_bytes()
    assert old in data
    path.write_bytes(data.replace(old, new))


def foreign_database(path):
    path.unlink()
    execute(path, "PRAGMA journal_mode = WAL; CREATE TABLE evaluations (a)")


DAMAGE = {
    "text": lambda path: path.write_text("x, y\n1, 2\n"),
    "foreign": foreign_database,
    "newer": lambda path: execute(path, "PRAGMA user_version = 3"),
    "no table": lambda path: execute(path, "DROP TABLE models"),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-4096]),
    "cut in a page": lambda path: path.write_bytes(path.read_bytes()[:-7]),
    "zeros": lambda path: path.write_bytes(path.read_bytes()[:4096].ljust(32768, b"\0")),
    "one value": lambda path: overwrite(path, struct.pack("<d", 2.5), struct.pack("<d", 2.75)),
    "text for a value": lambda path: execute(path, "UPDATE evaluations SET result = 'safe'"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_or_foreign_file_is_refused_and_left_as_it_is(filled, evaluator, damage):
    DAMAGE[damage](filled)
    before = filled.read_bytes()
    with pytest.raises(InputError, match=r"calls\.sqlite.*left as it is"):
        evaluator(difference, cache=filled)
    assert filled.read_bytes() == before
    assert list(filled.parent.iterdir()) == [filled]


@pytest.mark.parametrize(("name", "cause"), [(".", "not a file"), ("no/file", "does not exist")])
def test_a_bad_path_is_refused(tmp_path, evaluator, name, cause):
    with pytest.raises(InputError, match=cause):
        evaluator(difference, cache=tmp_path / name)


def test_a_full_disk_does_not_end_the_run(cache, evaluator):
    g = evaluator(difference, cache=cache)
    g._cache.db.execute("PRAGMA max_page_count = 1")
    x = np.random.default_rng(0).uniform(0, 4, (200, 2))
    assert (g(x) == x[:, 0] - x[:, 1]).all()
    assert ["could not be written" in warning for warning in g.warnings] == [True]


def test_opening_a_cache_leaves_the_locks_of_another_thread(filled):
    intruder = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('BEGIN IMMEDIATE')"
    with closing(Cache(filled)) as first, closing(Cache(filled)) as second, first.writing():
        second._check_header()
        done = subprocess.run([sys.executable, "-c", intruder, filled], capture_output=True)
    assert b"database is locked" in done.stderr


STRESS = """
    import sys
    from concurrent.futures import ThreadPoolExecutor
    from optrel.execution.budget import Budget
    from optrel.execution.cache import Cache, Kind, Shelf

    def work(thread):
        warnings = []
        for turn in range(25):
            cache = Cache(sys.argv[1])
            shelf = Shelf(cache, "a model", lambda: None, Budget(), warnings)
            for i in range(8):
                point = f"{sys.argv[2]} {thread} {turn} {i}".encode().ljust(200)
                shelf.store(Kind.POINT, [(point, [turn, i])], 0.0)
            cache.close()
        return warnings

    with ThreadPoolExecutor(4) as pool:
        print(sum(pool.map(work, range(4)), []))
"""


@pytest.mark.slow
def test_threads_of_several_processes_lose_nothing(cache, write, start_python):
    script = write("stress.py", STRESS)
    processes = [start_python(script, cache, number) for number in range(3)]
    assert [process.communicate(timeout=300)[0] for process in processes] == ["[]\n"] * 3
    with closing(Cache(cache)) as opened:  # which checks the whole file
        assert opened.db.execute("SELECT count(*) FROM evaluations").fetchone() == (3 * 4 * 25 * 8,)


def waits_for_the_disk(path, *seconds):
    """For each write of a run whose calls take these seconds, whether SQLite syncs it."""
    statements = []
    with closing(Cache(path)) as opened:
        opened.db.set_trace_callback(statements.append)
        shelf = Shelf(opened, "a model", lambda: None, Budget(), [])
        for i, took in enumerate(seconds):
            shelf.store(Kind.POINT, [(b"%d of %d" % (i, len(seconds)), [1.0])], took)
        shelf.finish("a model")
    return [s.endswith("FULL") for s in statements if s.startswith("PRAGMA synchronous")]


def test_no_write_puts_costly_values_at_the_mercy_of_a_power_cut(cache):
    half = 0.6 * cache_module._EXPENDABLE_SECONDS
    assert waits_for_the_disk(cache, half) == [False] * 3
    assert waits_for_the_disk(cache, 0.001, half) == [False, False, True, True]
    # From now on quick values are written together: one write for them, and one at each end.
    assert waits_for_the_disk(cache, *[0.001] * 50) == [True] * 3
    with closing(sqlite3.connect(cache)) as db:
        assert db.execute("SELECT count(*) FROM evaluations").fetchone() == (53,)


def test_a_file_of_version_1_is_taken_to_be_costly(cache):
    execute(cache, VERSION_1)
    assert all(waits_for_the_disk(cache, 0.001))
