"""External programs: what they get, what is read from them, and how their failures are told."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest

from optrel import Command, InputError, Interval, Problem, Response
from optrel.errors import BoundFailed
from optrel.limit_states.command.program import from_table

PYTHON = [sys.executable, "-S"]
POINT = np.array([3.0, 1.0])


@pytest.fixture
def program(write):
    """A Command whose script starts with the inputs in `v`."""

    def program(body, *arguments, **options):
        write("model.py", f"import json, os, sys\nv = json.load(sys.stdin)\n{body}\n")
        return Command([*PYTHON, "model.py", *arguments], **options)

    return program


def test_the_range_of_a_program_that_reads_json(program):
    command = program("print('converged after 3 steps'); print(v['k'] * v['x'] - v['y'])")
    problem = Problem(command, {"x": Interval(1, 2), "y": Interval(0, 5), "k": 3})
    cut = Response(problem).solve(solver="vertex").cut(0)
    assert (cut.lower.value, cut.upper.value) == (-2, 6)


def test_inputs_arrive_with_every_digit(program, evaluator):
    assert evaluator(program("print(v['x'])"))(np.array([math.pi, 0])) == math.pi


def test_arguments_meet_no_shell(program, evaluator, tmp_path):
    words = ["$HOME", "a b", "; touch made", "*", "`true`", ">out"]
    body = f"json.dump(sys.argv[1:], open({str(tmp_path / 'seen')!r}, 'w')); print(1)"
    assert evaluator(program(body, *words))(POINT) == 1
    assert json.loads((tmp_path / "seen").read_text()) == words


def test_each_call_has_a_folder_of_its_own_which_is_removed(program, evaluator, tmp_path):
    body = f"open('mark', 'x'); print(os.getcwd(), file=open({str(tmp_path / 'log')!r}, 'a'))"
    g = evaluator(program(f"{body}; print(1)", scratch="calls"))
    assert g(np.eye(2)).tolist() == [1, 1]
    folders = {Path(line) for line in (tmp_path / "log").read_text().splitlines()}
    assert [folder.parent for folder in folders] == [tmp_path / "calls"] * 2
    assert not list((tmp_path / "calls").iterdir())


def test_paths_start_from_the_folder_of_the_problem(write, evaluator):
    write("project/limit.txt", "7")
    write("project/mesh/size.txt", "2")
    write(
        "project/model.py",
        """
        import sys
        print(float(open(sys.argv[1][8:]).read()) * float(open("mesh/size.txt").read()))
        """,
    )
    table = {"command": [*PYTHON, "model.py", "--limit=limit.txt"], "files": ["mesh"]}
    assert evaluator(from_table(table, "project"))(POINT) == 14


def test_a_failed_call_is_reported_and_its_folder_kept(program, evaluator):
    g = evaluator(program("print(5); print('a' * 9000, 'singular', file=sys.stderr); sys.exit(3)"))
    assert np.isnan(g(POINT))
    (failure,) = g.details()["failures"]
    assert (failure["inputs"], failure["status"]) == ({"x": 3, "y": 1}, 3)
    assert failure["stderr"].endswith("singular") and len(failure["stderr"]) <= 2000
    assert json.loads(Path(failure["folder"], "optrel-stdin.json").read_text()) == {"x": 3, "y": 1}
    for part in ("x = 3, y = 1", "exit status 3", "singular", failure["folder"]):
        assert part in g.warnings[0]
        assert part in g.undefined_at(POINT)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("pass", "no finite number"),
        ("print('nan')", "'nan', which is no finite number"),
        ("print('Infinity')", "no finite number"),
        ("print(1); print('done')", "'done'"),
        ("print(1, flush=True); os.kill(os.getpid(), 9)", "exit status -9"),
    ],
)
def test_a_call_without_a_number_has_failed(program, evaluator, body, reason):
    g = evaluator(program(body))
    assert np.isnan(g(POINT))
    assert reason in g.undefined_at(POINT)


def test_a_bound_over_a_failed_call_is_not_reported_as_found(program):
    command = program("assert v['x'] < 2, 'buckled'; print(5 - v['x'])")
    result = Response(Problem(command, {"x": Interval(1, 2)})).solve(solver="vertex")
    lower = result.cut(0).lower
    assert (lower.status, lower.value) == ("failed", None)
    assert "buckled" in lower.message


@pytest.mark.parametrize(("retries", "calls", "value"), [(0, 1, None), (1, 2, None), (5, 3, 8.0)])
def test_retries_are_made_and_counted(program, evaluator, tmp_path, retries, calls, value):
    log = f"log = open({str(tmp_path / 'log')!r}, 'a'); log.write('.')"
    g = evaluator(program(f"{log}; assert log.tell() > 2; print(8)", retries=retries))
    np.testing.assert_equal(g(POINT), value or np.nan)
    assert g.budget.calls == len((tmp_path / "log").read_text()) == calls


def test_a_program_that_never_works_is_given_up(write, evaluator):
    g = evaluator(Command(["false"]))
    with pytest.raises(BoundFailed, match=r"every call.*exit status 1"):
        g(np.linspace(0, 4, 400).reshape(-1, 2))
    assert g.budget.calls == 20


def test_a_missing_program_is_bad_input(write, evaluator, tmp_path):
    with pytest.raises(InputError, match=r"cannot start 'python model\.py'"):
        evaluator(Command(["python model.py"]))(POINT)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"command": "python model.py"}, "No shell"),
        ({"command": []}, "a list of a program"),
        ({"command": ["true", 3]}, "must be text"),
        ({"timeout": 0}, "timeout"),
        ({"retries": -1}, "retries"),
        ({"time_out": 3}, "Did you mean 'timeout'"),
        ({"files": ["absent"]}, "does not exist"),
        ({"files": ["."], "scratch": "calls"}, "each call copies"),
        ({"templates": {"../deck": "deck"}}, "own folder"),
        ({"templates": {"job": {"inp": "deck"}}}, "needs quotes"),
        ({"outputs": {"u": {"pattern": "(a", "file": "f"}}}, "no regular expression"),
        ({"outputs": {"u": {"pattern": "a", "file": "f"}}}, "one group"),
        ({"outputs": {"u": {"pattern": "(a)", "file": "../f"}}}, "own folder"),
        ({"outputs": {"u": {"pattern": "(a)"}, "v": {"pattern": "(b)"}}}, "needs a `formula`"),
        ({"formula": "x"}, "there are none"),
    ],
)
def test_a_bad_table_is_refused(write, table, cause):
    write("deck", "{{ x }}")
    with pytest.raises(InputError, match=cause):
        from_table({"command": ["true"]} | table, ".")
