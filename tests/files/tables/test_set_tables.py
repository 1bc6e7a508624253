"""CSV files as spreadsheets save them."""

import pytest

from optrel import InputError
from optrel.files.tables.sets import read_rows
from optrel.files.tables.table import Source

ROWS = [[-1.5, 1300.25, 0.25], [2, 3, 0.75]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "sets.csv").write_bytes(text.encode(encoding))
        return read_rows(Source(tmp_path / "sets.csv", "sets.csv"), ["low", "high", "mass"])[0]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "low,high,mass\n-1.5,1300.25,0.25\n2,3,0.75\n",
        "-1.5,1300.25,0.25\n2,3,0.75",
        "Low;High;Mass\r\n−1,5;1300,25;0,25\r\n2;3;0,75\r\n",
        "-1,5;1.300,25;0,25\n2;3;0,750\n",
        "sep=;\nlow;high;mass\n-1,5;1\u00a0300,25;25%\n2;3;75 %\n",
        'low,high,mass\n"-1,5","1300,25","0,25"\n"2","3","0,75"\n',
        'low,high,mass\n-1.5,"1,300.25",0.25\n2,3,0.75\n',
        "low\thigh\tmass\n-1,5\t1300,25\t2,5E-01\n2\t3\t0,75\n",
        "-1.5   1300.25  0.25\n 2 3 0.75 \n",
        "Mass [%],Upper bound (kN),Lower bound (kN)\n25,1300.25,-1.5\n75,3,2\n",
        ",,,,\n,low,high,mass,\n,-1.5,1300.25,0.25,\n,,,,\n,2,3,0.75,\n",
        "Survey of the deck\nYear,2024\n\nlow,high,mass\n-1.5,1300.25,0.25\n2,3,0.75\n",
        "source,low,high,mass,note\nA,-1.5,1300.25,0.25,a; b; c\nB,2,3,0.75\n",
        ",low,high,mass\n0,-1.5,1300.25,0.25\n1,2,3,0.75\n",
        "#,low,high,mass\n1,-1.5,1300.25,0.25\n2,2,3,0.75\n",
        "low,high,mass\nkN,kN,%\n-1.5,1300.25,25\n2,3,75\n",
        "#,mass,low,high\n0.25,-1.5,1300.25\n0.75,2,3\n",
        "Year 2024\n# mass low high\n0.25 -1.5 1300.25\n0.75 2 3\n",
        'source,low,high,mass\n",-1.5,1300.25,0.25\n",2,3,0.75\n',
        "id  low   high     mass\nA   -1.5  1300.25  0.25\n    2     3        0.75\n",
        "# mass low high\n0.25,-1.5,1300.25\n0.75,2,3\n",
        "# mass low high\n0.25 -1.5 1300.25\n0.75 2 3\n",
        "# from the survey\n-1.5,1300.25,0.25\n# second source\n2,3,0.75\n",
    ],
)
def test_the_same_table(read, text):
    assert read(text) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    assert read("low (µm)\thigh (µm)\tmass\r\n-1.5\t1300.25\t0.25\r\n2\t3\t0.75", encoding) == ROWS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("low,high,mass\n#DIV/0!,2,0.5\n1,2,0.5", "line 2, column 'low'.*#DIV/0!"),
        ("#DIV/0!,2,0.5\n1,2,0.5", "line 1, column 'low'.*#DIV/0!"),
        ("#N/A,#N/A,0.5\n1,2,0.5", "line 1, column 'low'"),
        ("low,high,mass\n1,,0.5\n1,2,0.5", "line 2, column 'high'"),
        ("low,high,mass\n1,2,0,5\n", "line 2: expected 3 values"),
        ("low,high,mass\n1,2\n1,2,1", "line 2: expected 3 values"),
        ("low,high,mass,note\n1,2,0,5\n", "unknown column 'note'"),
        ("low,hihg,mass\n1,2,1\n", "'hihg'. Did you mean 'high'"),
        ("low,low,mass\n1,2,1\n", "'low' exactly once"),
        ("low;high;mass\n1;2,500;1\n", "line 2, column 'high'.*2.500 or 2500"),
        ("low;high;mass\n0,5;2.500;1\n", "line 2, column 'high'.*2,500 or 2500"),
        ("low,high,mass\n1%,2,1\n", "line 2, column 'low'"),
        ("low,high,mass\n1,nan,1\n", "line 2, column 'high'"),
        ("low,high,mass\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_refusals_name_the_place(read, text, cause):
    with pytest.raises(InputError, match=f"sets.csv: .*{cause}"):
        read(text)
