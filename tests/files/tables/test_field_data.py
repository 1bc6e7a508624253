"""Counts, flags, limits and detection limits, in data files, problem files and `optrel fit`."""

import json
import tomllib
from math import inf

import pytest

import optrel
from optrel import InputError, limits
from optrel.cli import fit
from optrel.cli.parser import Parser
from optrel.files.tables.columns import read_measurements
from optrel.files.tables.table import Source

WELDS = "last sound,first cracked,welds\n0,10,1\n10,20,4\n20,30,9\n30,40,11\n40,,25\n"
PAIR = {"column": ["from", "to"]}


@pytest.fixture
def read(tmp_path):
    def read(text, **columns):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_measurements(Source(tmp_path / "t.csv", "t.csv"), **columns)

    return read


def rows(data):
    return list(zip(data.low, data.high, data.counts, strict=True))


def test_counts_stay_one_row_each(read):
    data = read("hours,on,units\n12,0,1\n60,0,0\n900,1,1 000 000\n", censored="on", counts="units")
    assert rows(data) == [(12, 12, 1), (60, 60, 0), (900, inf, 1e6)] and data.notes == ()


def test_values_between_two_limits(read):
    data = read(WELDS, column=["last sound", "first cracked"], counts="welds")
    assert rows(data) == [(0, 10, 1), (10, 20, 4), (20, 30, 9), (30, 40, 11), (40, inf, 25)]
    data = read("from;to\nh;h\n;2,5\n2,5;<4\n3;3\n>4;\n5;inf\n6\n", **PAIR)
    assert data.low.tolist() == [-inf, 2.5, 3, 4, 5, 6]
    assert data.high.tolist() == [2.5, 4, 3, inf, inf, inf] and data.notes == ()


def test_limits_in_columns_that_spaces_align(read):
    data = read("from  to  n\n      10  2\n  10  20  4\n  20      9\n", **PAIR, counts="n")
    assert rows(data) == [(-inf, 10, 2), (10, 20, 4), (20, inf, 9)]


def test_detection_limits(read):
    data = read("depth\n<0,5\n0,9\n≤ 0,2\n>3\n")
    assert rows(data) == [(-inf, 0.5, 1), (0.9, 0.9, 1), (-inf, 0.2, 1), (3, inf, 1)]


@pytest.mark.parametrize(
    "flags", [(1, 0, 1), ("TRUE", "false", "yes"), ("x", "", "x"), ("Failed", "run-out", "failure")]
)
def test_failed_is_the_opposite_of_censored(read, flags):
    data = read("t,event\n5,{}\n9,{}\n7,{}\n".format(*flags), failed="event")
    assert data.is_run_out.tolist() == [False, True, False] and data.notes == ()


@pytest.mark.parametrize(
    ("text", "columns", "note"),
    [
        ("t,Status\n5,1\n9,0\n", {"censored": "status"}, "give it as `failed`"),
        ("t,status\n5,failed\n9,suspended\n", {"censored": "status"}, None),
        ("t,event\n5,1\n9,0\n", {"column": "t"}, "name it as `failed`"),
        ("t,status\n5,ok\n9,ok\n", {"column": "t"}, None),
        ("t,qty\n5,1\n9,40\n", {"column": "t"}, "name it as `counts`"),
        ("t,units\n5,h\n9,h\n", {"column": "t"}, None),
    ],
)
def test_a_column_that_may_mean_something_else_is_noted(read, text, columns, note):
    assert [note in own for own in read(text, **columns).notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("t,n\n5,1\n9,2.5\n", {"counts": "n"}, "line 3, column 'n'.*whole number"),
        ("t,n\n5,1\n9,-2\n", {"counts": "n"}, "line 3, column 'n'.*whole number"),
        ("t,n\n5,1\n9,\n7,1\n", {"counts": "n"}, "line 3, column 'n'.*empty"),
        ("t,n\n5,1\n9,3\n,4\n", {"counts": "n"}, "line 4, column 't'.*empty"),
        ("t\tn\n5\t1\n9\t2.000\n", {"counts": "n"}, "line 3.*may group thousands"),
        ("t,n\n5,0\n9,0\n", {"counts": "n"}, "every count is zero"),
        ("t,n\n5,1\n9,2\n", {"counts": "n", "column": "n"}, "two purposes"),
        ("t,n\n5,1\n9,2\n", {"counts": [1, 2]}, "named by its heading"),
        ("t,e\n5,1\n9,\n7,0\n", {"failed": "e"}, "line 3, column 'e'.*for a failure"),
        ("t,e\n5,1\n>9,1\n", {"failed": "e"}, "line 3.*is a run-out"),
        ('t,e\n5,1\n9,"\n', {"censored": "e"}, "line 3, column 'e'"),
        ("t,e\n5,\n9,+\n", {"censored": "e"}, "line 3, column 'e'"),
        ("t,e\n5,1\n9,0\n", {"failed": "e", "censored": "e"}, "not both"),
        ("from,to\n1,2\n4,3\n", PAIR, "line 3.*lower limit above"),
        ("from,to,id\n1,2,a\n,,b\n2,3,c\n", PAIR, "line 3.*neither"),
        ("from,to\n1,2\n<4,\n", PAIR, "line 3.*no lower limit"),
        ("from,to\n1,2\n4,-\n", PAIR, "line 3, column 'to'"),
        ("a,b,c\n1,2,3\n", {"column": ["a", "b", "c"]}, "one name, or two"),
    ],
)
def test_refusals(read, text, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **columns)


def test_too_many_rows(read):
    with pytest.raises(InputError, match=r"200,000.*`counts`"):
        read("1\n" * (limits.FILE_ROWS + 1000))


def fitted(folder, keys):
    text = f'limit_state = "x"\nvariables.x = {{ distribution = "normal", {keys} }}'
    (folder / "p.toml").write_text(text)
    return optrel.load(folder / "p.toml").variables["x"].fit


def test_lists_in_a_problem_file(tmp_path):
    data = 'data = [3, "<2", [4, 5], [6, ""], 7, 4], counts = [1, 2, 3, 4, 5, 1]'
    record = fitted(tmp_path, f"{data}, failed = [1, 1, 1, 0, 0, 1]")
    kinds = [record[key] for key in ("count", "below_limit", "between_limits", "run_outs")]
    assert kinds == [16, 2, 3, 9]
    with pytest.raises(InputError, match="'counts' needs `data`"):
        fitted(tmp_path, 'mean = 1, std = 1, counts = "n"')


@pytest.mark.parametrize(
    ("text", "flags", "count", "run_outs"),
    [
        (
            WELDS,
            ["--column", "last sound", "--column", "first cracked", "--counts", "welds"],
            50,
            25,
        ),
        ("t,e,n\n5,1,2\n9,0,3\n7,1,1\n4,1,1\n", ["--failed", "e", "--counts", "n"], 7, 3),
    ],
)
def test_the_command_ends_with_a_line_that_reads_the_same(
    tmp_path, capsys, text, flags, count, run_outs
):
    (tmp_path / "t.csv").write_text(text)
    fit.add_arguments(parser := Parser())
    assert fit.run(parser.parse_args([str(tmp_path / "t.csv"), *flags])) == 0
    (keys,) = tomllib.loads(capsys.readouterr().out.splitlines()[-1]).values()
    del keys["distribution"]
    record = fitted(tmp_path, ", ".join(f"{k} = {json.dumps(v)}" for k, v in keys.items()))
    assert (record["count"], record["run_outs"]) == (count, run_outs)
