"""What each release wrote still opens whole. The files in its folder are never written again."""

import csv
import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

import optrel
from optrel import BlackBox, Interval, Problem, Response, Result
from optrel.results.stored import answer_of
from optrel.studies import Study
from optrel.studies.journal import Journal

STORED = Path(__file__).with_name("0.1.0")
ROOT = Path(__file__).parents[2]
RELEASE = "7d7b132"


def stored(name):
    return json.loads((STORED / name).read_text("utf-8"))


def header(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file))


def holds(new, old):
    """Whether every key of `old` is in `new` with its value. A later release may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def has_keys(new, old):
    if isinstance(old, dict):
        own = {key: value for key, value in old.items() if key not in ("details", "versions")}
        return all(key in new and has_keys(new[key], value) for key, value in own.items())
    return not (isinstance(old, list) and old and new) or has_keys(new[0], old[0])


def command(*words, **options):
    line = [sys.executable, "-m", "optrel", *map(str, words)]
    return subprocess.run(line, capture_output=True, text=True, check=True, **options).stdout


def test_every_stored_result_opens_whole():
    tables = [stored(name)["results"] for name in ("notions.json", "sensitivities.json")]
    records = [stored("result.json"), *(r for table in tables for r in table.values())]
    assert len(records) > 8
    for record in records:
        assert holds(Result.from_dict(record).to_dict(), record)


@pytest.mark.parametrize("name", ["design", "sweep", "one_side"])
def test_the_formats_that_came_with_the_second_release_open_whole(name):
    record = json.loads((STORED.with_name("0.2.0") / f"{name}.json").read_text("utf-8"))
    assert holds(answer_of(record).to_dict(), record)


def test_a_stored_result_gives_the_stored_table(tmp_path):
    Result.from_dict(stored("result.json")).to_csv(tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_bytes() == (STORED / "result.csv").read_bytes()


def test_the_problem_file_gives_the_stored_bounds():
    result = optrel.FailureProbability(optrel.load(STORED / "beam.toml")).solve(levels=2, rng=1)
    for cut, old in zip(result.cuts, stored("result.json")["cuts"], strict=True):
        assert cut.lower.value == pytest.approx(old["lower"]["value"], rel=0.05)
        assert cut.upper.value == pytest.approx(old["upper"]["value"], rel=0.05)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("result", ["solve"]),
        ("notions", ["solve", "--independence", "all", "--alpha", "0"]),
        ("sensitivities", ["sensitivities", "--alpha", "0"]),
    ],
)
def test_new_files_keep_the_keys_and_the_columns(name, words, tmp_path):
    table = tmp_path / "new.csv"
    text = command(words[0], STORED / "beam.toml", *words[1:], "--json", "--csv", table)
    assert has_keys(json.loads(text), stored(f"{name}.json"))
    columns = header(STORED / f"{name}.csv")
    assert header(table)[: len(columns)] == columns


def test_the_list_of_back_ends_keeps_its_keys():
    assert has_keys(json.loads(command("solvers", "--json")), stored("solvers.json"))


def test_a_study_runs_again_beside_its_stored_records(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    lines = (folder / "journal.jsonl").read_text("utf-8").splitlines()
    journal = Journal(folder / "journal.jsonl", [])
    journal.keys = [json.loads(line)["key"] for line in lines]
    assert [record.status for record in journal.read().values()] == ["converged"] * 2
    assert Study.load(STORED / "study.toml").run(folder, workers=0).is_complete
    assert (folder / "journal.jsonl").read_text("utf-8").splitlines()[:2] == lines
    for name in ("runs.csv", "bounds.csv"):
        columns = header(STORED / "study" / name)
        assert header(folder / name)[: len(columns)] == columns


def test_a_stored_cache_takes_another_model_and_loses_nothing(tmp_path):
    def values(path):
        with closing(sqlite3.connect(path)) as database:
            return set(database.execute("SELECT point, result FROM evaluations"))

    cache = shutil.copy(STORED / "calls.sqlite", tmp_path)
    before = values(cache)
    Response(Problem(BlackBox(lambda a: a), {"a": Interval(0, 1)})).solve(cache=cache)
    assert len(before) == 5 and before < values(cache)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The source of the release, from the repository's history."""
    words = ["git", "-C", str(ROOT), "archive", RELEASE, "optrel"]
    archive = subprocess.run(words, capture_output=True, check=True).stdout
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "limit_state",
    [
        'python = "model.py:g"',
        f'command = [{json.dumps(sys.executable)}, "program.py"]',
        f'command = [{json.dumps(sys.executable)}, "echo.py"]\ntemplates = ["deck.txt"]',
    ],
    ids=["function", "command", "template"],
)
def test_a_cache_that_the_release_wrote_gives_hits(release, limit_state, tmp_path):
    files = {
        "model.py": "def g(r, s):\n    return r - s\n",
        "program.py": "import json, sys\nv = json.load(sys.stdin)\nprint(v['r'] - v['s'])\n",
        "echo.py": "r, s = map(float, open('deck.txt').read().split())\nprint(r - s)\n",
        "deck.txt": "{{ r }} {{ s }}\n",
        "bar.toml": "variables.r.interval = [4, 5]\nvariables.s.interval = [1, 2]\n"
        f"[limit_state]\n{limit_state}\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    words = ["solve", "bar.toml", "--solver", "vertex", "--cache", "calls.sqlite", "--json"]
    old, new = (
        json.loads(command(*words, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(source)}))
        for source in (release, ROOT)
    )
    assert old["calls"] >= 4 and new["details"]["cache_hits"] >= 4
    assert new["cuts"][0]["lower"]["value"] == old["cuts"][0]["lower"]["value"] == 2
