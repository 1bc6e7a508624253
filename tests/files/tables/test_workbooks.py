"""What a workbook shows beside its numbers: formulas, formats, hidden rows and merged cells."""

import datetime
import re
import zipfile
from math import inf

import openpyxl
import pytest
from openpyxl.styles import Font

import optrel
from optrel import InputError, limits
from optrel.files.tables.columns import read_measurements
from optrel.files.tables.table import Source

FY = [372, 391, 358, 405, 383]
SHEET, BOOK = "xl/worksheets/sheet1.xml", "xl/workbook.xml"


@pytest.fixture
def page():
    page = openpyxl.Workbook().active
    page.append(["bar", "fy", "runout", "n"])
    for number, strength in enumerate(FY):
        page.append([f"B{number}", strength, 0, 1])
    return page


@pytest.fixture
def read(tmp_path, page):
    def read(*edits, **columns):
        """Each edit is a part of the archive, a pattern in its XML and what replaces that."""
        page.parent.save(tmp_path / "saved.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "saved.xlsx") as saved,
            zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as edited,
        ):
            for part in saved.namelist():
                xml = saved.read(part).decode()
                for pattern, new in (edit[1:] for edit in edits if edit[0] == part):
                    xml, count = re.subn(pattern, new, xml)
                    assert count
                edited.writestr(part, xml)
        return read_measurements(Source(tmp_path / "t.xlsx", "t.xlsx"), "fy", **columns)

    return read


def stored(value):
    return SHEET, r"</f><v ?(/>|></v>)", f"</f><v>{value}</v>"


def test_a_formula_counts_as_its_stored_value(read, page):
    page["B3"] = "=B2+19"
    assert read(stored(391)).values.tolist() == FY
    assert read(stored(0), (BOOK, 'fullCalcOnLoad="1"', "")).values[1] == 0


@pytest.mark.parametrize("edits", [[], [stored(0)]], ids=["no value", "zero in its place"])
@pytest.mark.parametrize("cell", ["B2", "B7", "C3", "D3"])
def test_a_formula_that_was_never_calculated(read, page, cell, edits):
    page[cell] = "=A1*2"
    with pytest.raises(InputError, match=rf"line {cell[1]}.*=A1\*2 was never calculated"):
        read(*edits, censored="runout", counts="n")


def test_a_formula_in_another_column_does_not_matter(read, page):
    page["E3"] = "=B3/2"
    assert read().values.tolist() == FY


def test_a_formula_over_its_own_column(read, page):
    page.append(["B5", "=PERCENTILE(B2:B6,0.05)"])
    with pytest.raises(InputError, match=r"line 7.*summary"):
        read(stored(360.8))


def test_hidden_rows_are_read_and_noted(read, page):
    page.row_dimensions[3].hidden = page.row_dimensions[5].hidden = True
    data = read()
    assert data.values.tolist() == FY and "hidden in lines 3 and 5" in data.notes[0]


def test_a_merged_flag_holds_for_each_of_its_rows(read, page):
    page["C3"] = 1
    page.merge_cells("C3:C5")
    page.merge_cells("A2:A4")
    assert read(censored="runout").is_run_out.tolist() == [False, True, True, True, False]


@pytest.mark.parametrize("cells", ["B5:B6", "D5:D6", "B6:C6"])
def test_a_merged_number_is_refused(read, page, cells):
    page.merge_cells(cells)
    with pytest.raises(InputError, match=r"line 6.*merged"):
        read(censored="runout", counts="n")


def test_a_merged_title_and_a_header_of_two_rows(read, page):
    page.insert_rows(1, 2)
    page["A1"], page["B2"], page["C2"] = "Tensile tests", "Strength", "runout"
    page["C5"] = 1
    for cells in ("A1:D1", "C2:C3"):
        page.merge_cells(cells)
    data = read(censored="runout")
    assert data.values.tolist() == FY and data.count(data.is_run_out) == 1 and data.notes == ()


@pytest.mark.parametrize(
    ("code", "limits", "note"),
    [
        ('">"0', (391, inf), "'>'"),
        (r"\≥\ General", (391, inf), "'≥'"),
        ('"<"0.0', (-inf, 391), "'<'"),
        ('[>=390]">"0;0', (391, inf), "'>'"),
        ('[<400]"<400";0', (-inf, 400), "'<400'"),
        ("0%", (391, 391), "per cent"),
        ("#,##0.0,", (391, 391), "in thousands"),
        ('0" ksi"', (391, 391), "ksi"),
        ('[>=400]">"0;0', (391, 391), None),
        ("#,##0.00;[Red]-#,##0.00", (391, 391), None),
        ("0.00E+00", (391, 391), None),
        ('_(* #,##0_);_(* (#,##0);_(* "-"_);_(@_)', (391, 391), None),
        ("@", (391, 391), None),
    ],
)
def test_number_formats(read, page, code, limits, note):
    page["B3"].number_format = code
    data = read()
    assert (data.low[1], data.high[1]) == limits
    assert ["line 3" in own and note in own for own in data.notes] == [True] * bool(note)


def test_a_unit_in_every_format_is_harmless_and_a_struck_value_is_not(read, page):
    for (cell,) in page["B2:B6"]:
        cell.number_format = '0.0" MPa"'
    assert read().notes == ()
    page["B4"].font = Font(strike=True)
    assert "line 4 shows 'MPa struck through'" in read().notes[0]


def test_a_date_is_no_value(read, page):
    page["B3"] = datetime.date(2024, 3, 9)
    with pytest.raises(InputError, match=r"line 3.*2024-03-09"):
        read()


def test_a_column_that_is_formatted_to_the_last_row(read):
    empty = "".join(f'<row r="{r}"><c r="B{r}" s="0"/></row>' for r in range(7, 2**20))
    last = f'<row r="{2**20}"><c r="B{2**20}"><v>400</v></c></row>'
    data = read((SHEET, "</sheetData>", f"{empty}{last}</sheetData>"))
    assert data.values.tolist() == [*FY, 400] and data.lines[-1] == 2**20


@pytest.mark.parametrize(("rows", "cells"), [(limits.FILE_ROWS + 1000, 1), (10_001, 100)])
def test_an_oversize_sheet(read, rows, cells):
    more = f"<row>{'<c><v>1</v></c>' * cells}</row>" * rows
    with pytest.raises(InputError, match="than the limit"):
        read((SHEET, "</sheetData>", f"{more}</sheetData>"))


@pytest.mark.parametrize(
    "edits",
    [
        [(SHEET, r' r="\w+"', "")],
        [(SHEET, r"<(/?)(?=\w)", r"<\1x:"), (SHEET, "xmlns=", "xmlns:x=")],
        [(SHEET, "><", ">\n  <")],
    ],
    ids=["no references", "a prefix", "indented"],
)
def test_the_xml_of_other_programs(read, edits):
    data = read(*edits)
    assert data.values.tolist() == FY and list(data.lines) == [2, 3, 4, 5, 6]


def test_sets_take_a_sheet_and_their_notes_reach_the_result(tmp_path):
    book = openpyxl.Workbook()
    sheets = {
        "evidence": [["low", "high", "mass"], ["kN", "kN", "%"], [1, 2, 0.25], [2, 3, 75]],
        "cuts": [["alpha", "low", "high"], ["-", "m", "m"], [0, 1, 4], [1, 2, 2]],
        "joint": [["c low", "c high", "mass"], [0, 1, 0.5], ["# 7", 8, 0.1], [1, 2, 0.5]],
        "points": [["d", "e"], [0, 0], [1, 0], ["# 9", 9], [0, 1]],
    }
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book["evidence"]["C3"].number_format = "0%"
    book["evidence"].row_dimensions[4].hidden = book["cuts"].row_dimensions[3].hidden = True
    book.save(tmp_path / "t.xlsx")
    (tmp_path / "p.toml").write_text(
        'limit_state = "20 - a - b - c - d - e"\n'
        'variables.a = { random_set = "t.xlsx", sheet = "evidence" }\n'
        'variables.b = { fuzzy = "t.xlsx", sheet = "cuts" }\n'
        'random_sets = [{ names = ["c"], focal_sets = "t.xlsx", sheet = "joint" }]\n'
        'ellipsoids = [{ variables = ["d", "e"], data = "t.xlsx", sheet = "points" }]\n'
    )
    problem = optrel.load(tmp_path / "p.toml")
    assert problem.variables["a"] == optrel.RandomSet([(1, 2, 0.25), (2, 3, 0.75)])
    assert problem.variables["b"] == optrel.Fuzzy(1, 2, 4)
    said = " ".join(optrel.FailureProbability(problem).solve(alpha=1).warnings)
    for note in ("hidden in line 4", "hidden in line 3", "line 3 were pass", "line 4 were pass"):
        assert note in said
