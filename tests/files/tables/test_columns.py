"""Measurements in files as laboratories save them, and the command that compares their fits."""

import datetime
import json
import tomllib
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import optrel
from optrel import InputError
from optrel.cli import fit
from optrel.cli.parser import Parser
from optrel.files.tables.columns import read_measurements
from optrel.files.tables.table import Source

DATA = Path(__file__).parents[3] / "examples" / "data"
VALUES = [31.2, 28, 1035.5]


def read(folder, text, column=None, censored=None, **reading):
    path = folder / "tests.csv"
    path.write_text(text, encoding="utf-8")
    return read_measurements(Source(path, path.name, **reading), column, censored)


@pytest.mark.parametrize(
    "text",
    [
        "31.2\n28\n1035.5",
        "strength\n31,2\n28\n1035,5\n",
        'strength\n"31,2"\n28\n"1.035,5"\n',
        "strength, MPa\n31.2\n28\n1035.5\n",
        "strength\nN/mm²\n31.2\n28\n1035.5\n",
        "Tests, spring\n\nstrength\n[furlongs]\n31.2\n28\n1 035.5\n",
        "# strength\n3.12e+01\n2.8e+01\n1.0355e+03\n",
        ",strength\n0,31.2\n1,28\n2,1035.5\n",
        "year,strength\n1990.0,31.2\n1992.0,28\n1993.0,1035.5\n",
        "Report,\n,\nyear,strength\n1990,31.2\n1992,28\n1993,1035.5\n",
        "Name;Date;Strength;Remark\n-;dd.mm.yyyy;MPa;\nA;1.2.2024;31,2;\nB;;28;a, b\n;;1035,5\n",
        "no strength\n1 31.2\n2 28\n3 1035.5\n",
        "id\tstrength\nK\t31.2\nL\t28\nM\t１０３５．５\n",
    ],
)
def test_the_same_column_without_a_note(tmp_path, text):
    data = read(tmp_path, text)
    assert data.values.tolist() == VALUES and data.notes == ()


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("s\n31.2\n\n28\n1035.5\n", "line 3 held no value"),
        ('s\n""\n31.2\n28\n1035.5\n', "line 2 held no value"),
        ("s\nbroken\n31.2\n28\n1035.5\n", "line 2 was read as the header"),
        ("s\n-\n31.2\n28\n1035.5\n", "line 2 was read as a row of units"),
        ("By,Ann\nYear,2024\n\nid,s\nA,31.2\nB,28\nC,1035.5\n", "above the header in line 4"),
    ],
)
def test_what_might_have_been_a_value_is_noted(tmp_path, text, note):
    data = read(tmp_path, text)
    assert data.values.tolist() == VALUES and note in data.notes[0]


def test_run_outs_by_sign_and_by_column(tmp_path):
    text = "Life (cycles),Run-out\n418,\n>2000,0\n1500,TRUE\n≥ 900,1\n"
    data = read(tmp_path, text, "life", "runout")
    assert data.values.tolist() == [418, 2000, 1500, 900]
    assert data.is_run_out.tolist() == [False, True, True, True]
    assert "name it as `censored`" in read(tmp_path, text, "life").notes[0]


def test_columns_of_unequal_length(tmp_path):
    data = read(tmp_path, "a,b\n1.5,2.5\n2.5,3.5\n,4.5\n", "a")
    assert data.values.tolist() == [1.5, 2.5] and "from line 4 on" in data.notes[0]


@pytest.mark.parametrize(("decimal", "values"), [(",", [1.25, 1849]), (".", [1250, 1.849])])
def test_the_decimal_mark_can_be_stated(tmp_path, decimal, values):
    assert read(tmp_path, "id;s\nA;1,250\nB;1.849\n", decimal=decimal).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,s\n1,3.5\n2,4.5\n3,\n", "line 4, column 's': the cell is empty"),
        ("s\nn/a\n3\n4\n", "line 2, column 's'.*n/a"),
        ("s\nabout 3\n3\n4\n", "line 2, column 's'"),
        ("s\n3\n~2\n4\n", "line 3, column 's'"),
        ("id,s\nA,3\nB,4\nMean,3.5\n", "line 4: 'Mean' begins a summary"),
        ("id,s\nA,3,5\nB,4,5\n", "line 2: it has more values"),
        ("a,b\n3,1\n4,5\n", "several columns.*a, b"),
        ("t,s\n4,31.2 MPa\n5,30.1 MPa\n", "several columns"),
        ("31,2\n28,4\n", "no header"),
        ("id;s\nA;418\nB;1.849\n", "line 3.*decimal ="),
        ("id,s\nA,3\nB,4\n\nid,s\nC,5\n", "line 5"),
        ("s\n", "no rows"),
    ],
)
def test_refusals_name_the_place(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"tests.csv: .*{cause}"):
        read(tmp_path, text)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from(["{1}", "{0},{1}", "A{0};{1};ok", "K\t2024-01-0{0}\t{1}"]),
    st.sampled_from(["n/a", "-", "", "broken", "#N/A", "3x", "<", "(30)", "?"]),
    st.integers(1, 4),
    st.sampled_from([None, "s"]),
)
def test_no_spoilt_value_is_dropped_in_silence(tmp_path_factory, layout, spoilt, place, column):
    cells = [spoilt if k == place else f"{k}0.5" for k in range(1, 6)]
    header = layout.format("id", "s").replace("2024-01-0", "").replace("ok", "note")
    text = "\n".join([header, *(layout.format(k, cell) for k, cell in enumerate(cells, 1))])
    try:
        message = " ".join(read(tmp_path_factory.mktemp("spoilt"), text, column).notes)
    except InputError as error:
        message = str(error)
    assert f"line {place + 1}" in message


def load(folder, variable):
    (folder / "p.toml").write_text(f'limit_state = "x"\nvariables.x = {{ {variable} }}')
    return optrel.load(folder / "p.toml").variables["x"]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Tests")
    for row in (["Date", "Life"], [None, "cycles"], [datetime.date(2024, 1, 2), 1.849]):
        page.append(row)
    page.append([None, 418])
    page.append([None, ">2000"])
    book.save(tmp_path / "lab.xlsx")
    wanted = optrel.Lognormal.from_data([1.849, 418, ">2000"])
    assert load(tmp_path, 'distribution = "lognormal", data = "lab.xlsx"') == wanted
    book.active.append([1])
    book.save(tmp_path / "lab.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        load(tmp_path, 'distribution = "lognormal", data = "lab.xlsx"')
    assert (
        load(tmp_path, 'distribution = "lognormal", data = "lab.xlsx", sheet = "tests"') == wanted
    )


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        ('distribution = "lognormal", data = "t.csv"', "t.csv: line 3: -2 cannot be lognormal"),
        ('distribution = "normal", data = "t.csv", column = "strenth"', "Did you mean 'strength'"),
        ('distribution = "normal", data = [1, 2], column = "s"', "belongs to a file"),
        ('distribution = "normal", mean = 1, std = 1, confidence = 0.9', "needs `data`"),
        ('distribution = "empirical", data = [1, 2], lower = 0', "'upper' is missing"),
        ('distribution = "normal", data = "t.xlsx"', "no readable workbook"),
    ],
)
def test_refusals_in_a_problem_file(tmp_path, variable, cause):
    for name in ("t.csv", "t.xlsx"):
        (tmp_path / name).write_text("strength\n1\n-2\n3\n")
    with pytest.raises(InputError, match=f"variables.x: .*{cause}"):
        load(tmp_path, variable)


def command(*words):
    fit.add_arguments(parser := Parser())
    return fit.run(parser.parse_args(map(str, words)))


def test_the_command_ranks_the_families_and_its_line_loads(tmp_path, capsys):
    assert command(DATA / "washington_wind.csv", "--csv", tmp_path / "fits.csv") == 0
    line = capsys.readouterr().out.splitlines()[-1]
    assert tomllib.loads(line)["fastest_mile_mph"]["distribution"] == "gumbel"
    assert load(tmp_path, line.partition("{")[2].rstrip("}")).fit["count"] == 33
    assert (tmp_path / "fits.csv").read_text().splitlines()[1].startswith("gumbel,")


def test_the_command_says_why_it_leaves_a_family_out(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("drift\n-1\n0\n1\n2\n")
    assert command(tmp_path / "t.csv", "--json", "--plot", tmp_path / "t.png") == 0
    record = json.loads(capsys.readouterr().out)
    assert [row["distribution"] for row in record["fits"]] == ["normal", "gumbel"]
    assert record["fits"][0]["quantiles"][1]["value"] == pytest.approx(0.5 + 3.090232 * 1.25**0.5)
    assert "line 2" in record["left_out"]["weibull"] and "only 4" in record["warnings"][0]
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
