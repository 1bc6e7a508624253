"""A result as a table, as JSON and as CSV."""

import csv
import json
import math
import os
import stat

import numpy as np
import pytest

from optrel import Bound, InputError, Result
from optrel.results.writing import replacing, write_csv

SAMPLED = Bound(2e-3, "stopped", {"x.mean": 3.0}, ci=(1e-3, 3e-3), message="max_calls")
PROVED = Bound(1e-5, "proved", {"x.mean": 1.0}, limit=9.9e-6, point={"x": 4.0}, calls=12)
FAILED = Bound(None, "failed", message="g is undefined")
ENDLESS = Bound(math.inf, "converged", limit=-math.inf, details={"searched_to": 50.0})


def test_json_is_strict_and_comes_back(result_of):
    result = result_of(
        (0.0, PROVED, SAMPLED),
        (1.0, FAILED, ENDLESS),
        title="Träger",
        warnings=("careful",),
        details={"range": [0.0, math.inf]},
    )
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (record["format"], record["calls"], record["seed"]) == (1, 1234, 7)
    assert record["cuts"][0]["upper"]["ci"] == [1e-3, 3e-3]
    assert [record["cuts"][1][side]["value"] for side in ("lower", "upper")] == [None, "inf"]
    assert Result.from_dict(record | {"added_later": 1}) == result


def test_numpy_values_become_plain(result_of):
    details = {"n": np.int64(3), "ok": np.True_, "v": np.array([np.nan, -np.inf]), 0.5: (1, 2)}
    record = result_of((0.0, np.float32(0.5), np.float64(1)), details=details).to_dict()
    text = json.dumps(record["details"], allow_nan=False)
    assert text == '{"n": 3, "ok": true, "v": [null, "-inf"], "0.5": [1, 2]}'
    assert type(record["cuts"][0]["upper"]["value"]) is float


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format": 3}, "upgrade"), ({"cuts": [{"alpha": 0}]}, "'lower'"), ({"cuts": 3}, "damaged")],
)
def test_records_that_cannot_be_read(result_of, change, cause):
    with pytest.raises(InputError, match=cause):
        Result.from_dict(result_of((0.0, 0.1, 0.2)).to_dict() | change)


def test_the_table(result_of):
    result = result_of(
        (0.0, PROVED, SAMPLED), (1.0, FAILED, 1e-4), reasons=("It is small.",), warnings=("Mind.",)
    )
    assert [" ".join(line.split()) for line in str(result).splitlines() if line] == [
        "Worst pf at alpha 0: 2.0e-03 ± 50%, beta = 2.88 (first order), so far: it stopped early",
        "Warning: Mind.",
        "Warning: The upper bound at alpha 0 stopped: max_calls. "
        "Raise --max-calls, or solve fewer levels.",
        "Warning: The lower bound at alpha 1 failed: g is undefined.",
        "alpha lower upper beta status lower limit",
        "0 1.000e-05 2.0e-03 ± 50% 2.88 to 4.26 proved / stopped 9.900e-06",
        "1 - 1.000e-04 3.72 to - failed / converged -",
        "Errors are 95% intervals.",
        "reached at (alpha 0) worst case lower bound",
        "x.mean 3 1",
        "pf by form; solver slsqp; 1,234 calls; seed 7",
    ]
    assert result.to_text(verbose=True) == f"{result}\nIt is small."
    assert not result.is_complete


def test_the_table_of_eta(result_of):
    details = {"alpha_below_one": 0.25, "searched_to": 50.0}
    text = str(result_of((0.0, 0.5, ENDLESS), quantity="eta", details=details))
    assert "below 1 up to alpha = 0.25" in text
    assert "went out to 50" in text


def test_text_stays_text(result_of):
    bound = Bound(1.0, "converged", {"<b>x</b>": 1.0})
    result = result_of((0.0, bound, bound), title="<script>\x1b[2J\nA & B")
    assert str(result).splitlines()[0] == "<script>\ufffd[2J A & B"
    page = result._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<td>&lt;b&gt;x&lt;/b&gt;</td>" in page


def test_csv(result_of, tmp_path):
    result_of((0.0, PROVED, SAMPLED), (1.0, FAILED, np.float64(-1 / 3))).to_csv(tmp_path / "r.csv")
    first, second = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert (first["lower"], first["lower_limit"]) == ("1e-05", "9.9e-06")
    assert (first["upper_ci_high"], first["upper_at:x.mean"]) == ("0.003", "3.0")
    assert (second["lower"], second["lower_status"]) == ("", "failed")
    assert float(second["upper"]) == -1 / 3


def test_no_text_acts_as_a_spreadsheet_formula(tmp_path):
    write_csv(tmp_path / "r.csv", [["=1+1", "\t@a", "a;-b", "-x", "x-y", -2.0]])
    assert (tmp_path / "r.csv").read_text() == "'=1+1,' @a,a;'-b,'-x,x-y,-2.0\n"


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    path = tmp_path / "r.csv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.skipif(os.name != "posix", reason="links and permissions")
def test_a_link_and_permissions_outlast_a_write(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o600)
    link.symlink_to(real)
    write_csv(link, [[1]])
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("1\n", 0o600)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_one_side_only(result_of, side, tmp_path):
    other = "upper" if side == "lower" else "lower"
    result = result_of((0.0, PROVED, None) if side == "lower" else (0.0, None, PROVED))
    record = json.loads(json.dumps(result.to_dict()))
    assert (record["format"], record["cuts"][0][other]) == (2, None)
    assert result.is_complete and Result.from_dict(record) == result
    assert "1.000e-05" in str(result) and other not in str(result)
    result.to_csv(tmp_path / "one.csv")
    result_of((0.0, PROVED, PROVED)).to_csv(tmp_path / "both.csv")
    (one,), (both,) = (
        csv.DictReader((tmp_path / name).read_text().splitlines())
        for name in ("one.csv", "both.csv")
    )
    assert list(one.items()) == [(k, "" if other in k else cell) for k, cell in both.items()]


def test_the_index_of_first_order_says_so(result_of):
    assert "first-order" in str(result_of((0.0, 2.0, 3.0), quantity="beta")).splitlines()[1]


def test_many_warnings_are_counted_unless_all_are_asked_for(result_of):
    result = result_of((0.0, 0.1, 0.2), warnings=tuple(f"No. {i}" for i in range(20)))
    assert "And 8 more" in str(result) and "No. 19" not in str(result)
    assert "No. 19" in result.to_text(verbose=True)
