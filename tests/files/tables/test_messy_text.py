"""Untidy text files. Each is read whole, refused by its line, or read with a note on the line."""

import pytest

from optrel import InputError
from optrel.files.tables.columns import read_measurements, read_points
from optrel.files.tables.table import Source

FY = [372, 391, 358, 405, 383, 366, 398, 377, 349, 388]  # mean 378.7, deviation 17.76, sum 3787


@pytest.fixture
def source(tmp_path):
    def source(text, **reading):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return Source(tmp_path / "t.csv", "t.csv", **reading)

    return source


@pytest.fixture
def read(source):
    return lambda text, column="fy", **reading: read_measurements(source(text, **reading), column)


def table(header, layout, *more):
    """The ten strengths, each laid out with its number and a letter, and further lines."""
    rows = [layout.format(fy=fy, n=n + 1, a="ABCDEFGHIJ"[n]) for n, fy in enumerate(FY)]
    return "\n".join([header, *rows, *more]) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        'mill,fy\nNorth,372\n",391\n",358\n',
        'fy,mill\n372,North\n391,"\n358,"\n',
        'bar;mill;fy\n1;North;372\n2;";391\n3;";358\n',
        'mill,heat,fy,fu\nNorth,a,372,510\n",",391,520\n",",358,498\n',
        'mill fy\nNorth 372\n" 391\n" 358\n',
        'mill\tfy\nNorth\t372\n"\t391\n"\t358\n',
        'fy,remark\n372,"bent\n391,\n358,\n',
        'fy,remark\n372,"bent\n391,"a, b"\n358,\n',
        'size,fy\n1/2",372\n5/8",391\n3/4",358\n',
        'bar,"fy\n(MPa)",remark\n1,372,"bent,\n\nthen ""cut"""\n2,391,"at 1, 2\nand 3"\n3,358,\n',
        'bar,remark,fy\n1,"two\nlines",372\n2,",",391\n3,"",358\n',
        'bar,fy\n# a "remark\n1,372\n2,391\n# ends"\n3,358\n',
        "bar,fy\n#1,372\n#2,391\n#3,358\n",
        "bar  fu   fy\nB1   510  372\nB2        391\nB3   498  358\n",
        "bar   fu   fy  remark\nB1   510  372  ok\nB2        391  bent bar\nB3   498  358  ok\n",
        "Bar no  fy   fu\nB1      372  510\nB2      391  520\nB3      358  498\n",
        "id     fy   remark\nBar 1  372\nBar 2  391  bent at 3 mm\nBar 3  358\n",
        "d (mm) fy (MPa) fu (MPa)\n9.5 372 510\n12 391 52\n16.5 358 498\n",
        "    fy   fu\n0  372  510\n1  391  520\n2  358  498\n",
        "Results for fy in MPa\nbar fy\nB1 372\nB2 391\nB3 358\n",
        "# fy fu\n372.0 510.5\n391.0 520.5\n358.0 498.5\n",
        "# fu fy\n510,372\n520,391\n498,358\n",
        "d, mm,fy, MPa,fu, MPa\n12,372,510\n12,391,520\n16,358,498\n",
        "fy, MPa\n372\n391\n358\n",
        "fy,fu\n372,510\n391,520\n358,498\n",
        "fy,cycles\n372,15000\n391,9000\n358,41000\n",
        "bar  fy\nB1   372,0\nB2   391,0\nB3   358,0\n",
    ],
)
def test_read_whole_and_without_a_note(read, text):
    data = read(text)
    assert data.values.tolist() == FY[:3] and data.notes == ()


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("nr,fy\n1,372\n# 2,120\n3,391\n4,358\n", "line 3 were passed over"),
        ("fy\n372\n391\n358\n# 120 slipped\n# 95\n", "lines 5 and 6 were passed over"),
        ("bar,fy\n# B1,120\nB2,372\nB3,391\nB4,358\n", "line 2 were passed over"),
        ("# 120\n372\n391\n358\n", "line 1 were passed over"),
        ("bar,fy\nB1,372\n#B2,391\nB3,358\n", "line 3 were read"),
        ("fy\n372\n# left out: 120\n391\n358\n", "line 3 were passed over"),
        ("#120\n372\n391\n358\n", "line 1 was read as the header"),
        ("B1,void\nB2,372\nB3,391\nB4,358\n", "line 1 was read as the header"),
        ("mill,fy\nWest,void,cut\nNorth,372\nSouth,391\nEast,358\n", "line 2 was read as the head"),
    ],
)
def test_a_line_that_may_hold_a_value_is_noted(read, text, note):
    data = read(text, None)
    assert data.values.tolist() == FY[:3] and note in data.notes[0]


@pytest.mark.parametrize("column", [None, "fy"])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,fy\nA1,372\nA2,391\nA4,void,dropped\nA5,358\nA6,405\n", "line 4.*void"),
        ("id,fy\nA1,void,dropped\nA2,391\nA3,358\n", "line 2.*void"),
        ("id,fy\nA1,372\nA2,391\n\nA3,void\nA4,358\n", "line 5.*void"),
        ("id,fy\nNorth,372\nSouth,void,dropped\nEast,358\n", "line 3.*void"),
        ('fy,remark\n372,"bent\n391,\n358,5"\n405,\n', "line 2: a quote.*line 4"),
        ('bar,fy\nB1,372\nB2,"\nB3,358\nB4,"\n', "line 3.*expected a number"),
        ("nr;fy\n1;1.372\n2;1.391\n3;1.358\n", "line 2.*decimal ="),
        ("bar  fy   year\nB1   372  2021\nB2        2022\nB3   358  2022\n", "line 3.*empty"),
        ("nr fy\n1 37.2\n39.1\n3 35.8\n4 40.5\n5 38.3\n", "line 3.*which is missing"),
        ("fy, kN\n3,9\n4,2\n4,4\n", 'decimal = ","'),
        ("fy,MPa\n371,9\n391\n358,7\n", 'decimal = ","'),
        ("bar,fy\n# 1,372\n# 2,391\n", "# is a comment"),
    ],
)
def test_refused_with_the_cause(read, text, column, cause):
    with pytest.raises(InputError, match=cause):
        read(text, column)


def test_a_comma_in_the_heading_and_in_the_values(read):
    text = "Load, kN\n3,9\n4\n4,25\n"
    for column, decimal in (("Load", ","), (None, ","), ("Load, kN", None)):
        assert read(text, column, decimal=decimal).values.tolist() == [3.9, 4, 4.25]
    assert read(text, "Load", decimal=".").values.tolist() == [3, 4, 4]
    assert "decimal comma" in read("Load, Tonnen\n3,9\n4,2\n", "Load").notes[0]
    assert "decimal comma" in read("id,fy,mill\nA,371,9,North\nB,391,South\n").notes[0]
    with pytest.raises(InputError, match=r"line 2: 3,9 may be one number.*semicolons"):
        read("Nr,Load, kN\n1,3,9\n2,4,2\n", "Load")


def test_spaces_between_cells_or_between_thousands(read):
    text = "nr fy\n1 372\n2 391\n"
    for column, values, note in (
        ("fy", FY[:2], "several cells"),
        (None, [1372, 2391], "one number"),
    ):
        data = read(text, column)
        assert data.values.tolist() == values and f"was read as {note}" in data.notes[0]


def test_another_column_of_values_shows_the_decimal_mark(read):
    assert read("nr;fy;e\n1;1.372;0.25\n2;1.391;0.3\n").values.tolist() == [1.372, 1.391]
    with pytest.raises(InputError, match=r"line 2.*decimal ="):
        read("nr;fy\n1.1;1.372\n1.2;1.391\n")


@pytest.mark.parametrize(
    ("header", "layout", "more", "cause"),
    [
        ("bar,fy", "B{n},{fy}", ["Moyenne,378.7"], "line 12.*mean"),
        ("bar,fy", "B{n},{fy}", ["平均,379"], "line 12.*mean"),
        ("bar,fy", "B{n},{fy}", ["Ø,379"], "line 12.*mean"),
        ("bar,fy", "B{n},{fy}", [",379"], "line 12.*mean"),
        ("bar,fy", "B{n},{fy}", ["Mean of 10,379"], "line 12.*mean"),
        ("bar,fy", "B{n},{fy}", ["MW (n=10),379"], "line 12.*mean"),
        ("bar,fy", "B{n},{fy}", ["B1-B10,379"], "line 12.*mean"),
        ("bar,fy", "B{n},{fy}", ["-,379"], "line 12.*mean"),
        ("bar,fy", "B{n},{fy}", ["B11,>500", "Moyenne,379"], "line 13.*mean"),
        ("bar,fy", "{a},{fy}", ["Σ,3787"], "line 12.*sum"),
        ("bar,fy", "B{n},{fy}", ["Höchstwert,405"], "line 12.*greatest"),
        ("bar,fy", "B{n},{fy}", ["fyk,349.5", "Promedio,378.7"], "line 13.*mean"),
        ("bar;fy", "{n};{fy}", ["Écart-type;16,85"], "line 12.*deviation"),
        ("bar,fy", "{a},{fy}", ["Suma,3787"], "line 12.*sum"),
        ("mill,fy", "North,{fy}", ["Gemiddelde,379"], "line 12.*mean"),
        ("mill,fy", "Bar {a},{fy}", ["Gemiddelde,379"], "line 12.*mean"),
        ("mill,fy", "{a}ton,{fy}", ["Gemiddelde,378.7"], "line 12.*mean"),
        ("i,bar,fy", "{n},B{n},{fy}", ["11,Media,379"], "line 12.*mean"),
        ("fy,remark", "{fy},", ["379,moyenne"], "line 12.*mean"),
        ("fy,runout", "{fy},0", ["379,"], "line 12.*mean"),
        ("fy,fu", "{fy},{n}0", ["378.7,55"], "line 12.*mean"),
        ("bar,fy\nMedelvärde,379", "B{n},{fy}", [], "line 2.*mean"),
        ("bar,fy", "B{n},{fy}", ["Moy. B,379", "C1,360", "C2,370"], "line 12.*mean"),
        ("fy", "{fy}", ["378.7"], "line 12.*mean"),
        ("fy", "{fy}", ["", "379"], "line 13.*mean"),
        ("fy", "{fy}", ["379", "18"], "line 12.*mean"),
        ("fy", "{fy}", ["18"], "line 12.*deviation"),
        ("fy", "{fy}", ["3787"], "line 12.*sum"),
    ],
)
def test_a_summary_is_refused(read, header, layout, more, cause):
    with pytest.raises(InputError, match=cause):
        read(table(header, layout, *more))


@pytest.mark.parametrize(
    ("header", "layout", "last", "note"),
    [
        ("bar,fy", "B{n},{fy}", "B11,378.7", None),
        ("bar,fy", "B{n},{fy}", "C1 (retest),379", None),
        ("bar,fy", "{n},{fy}", "11,379", None),
        ("bar,fy", "{n},{fy}", "10b,379", None),
        ("bar,fy", "B{n},{fy}", "B10-2,405", None),
        ("bar,fy", "{a},{fy}", "K,379", None),
        ("mill,fy", "North,{fy}", "North,379", None),
        ("mill,fy", "North,{fy}", '",379', None),
        ("day,fy", "2024-03-{n},{fy}", "2024-04-01,379", None),
        ("bar,fy,remark", "B{n},{fy},", "B11,379,cracked", None),
        ("bar,day,fy", "B{n},2024-03-01,{fy}", "B11,,379", None),
        ("fy,runout", "{fy},0", "379,0", None),
        ("fy,fu", "{fy},{n}0", "379,80", None),
        ("mill,fy", "{a}ton,{fy}", "Kton,379", "equals the mean"),
        ("fy", "{fy}", "379", "equals the mean"),
        ("bar,fy", "B{n},{fy}", "Fractile,349.5", "'Fractile' is unlike"),
    ],
)
def test_a_measurement_that_resembles_a_summary_is_read(read, header, layout, last, note):
    data = read(table(header, layout, last))
    assert data.count() == 11 and [note in own for own in data.notes] == [True] * bool(note)


@pytest.mark.parametrize("values", [[1, 2, 3], [10, 12, 11], [1, 2, 3, 4, 10], [5, 5, 5, 5, 5]])
def test_small_whole_numbers_are_no_summaries(read, values):
    data = read("\n".join(map(str, values)), None)
    assert data.values.tolist() == values and data.notes == ()


def test_points_have_no_summary_either(source):
    with pytest.raises(InputError, match=r"line 12.*deviation"):
        read_points(source(table("bar,fy,fu", "B{n},{fy},{n}", "s,17.8,3")), ["fy", "fu"])
