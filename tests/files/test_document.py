"""TOML as people write it, and the encodings in which editors save it."""

import json
import tomllib
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optrel import InputError, limits
from optrel.files.document import parse_document, read_document

TEXT = 'title = "Träger"\n[x]\nmean = -2.5\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "p.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_document(path) == {"title": "Träger", "x": {"mean": -2.5}}


def test_another_code_page_is_not_read_in_silence(tmp_path):
    path = tmp_path / "p.toml"
    path.write_bytes('title = "Балка"'.encode("cp1251"))
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        read_document(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04rest", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"x" * 99, "no text"),
        (b"a = '\x81\x8d'", "save it as UTF-8"),
        (b"#" * (limits.FILE_BYTES + 1), "16 MiB"),
        (b"a = [" + b"1," * (limits.FILE_SEPARATORS + 1), "more values"),
    ],
    ids=["workbook", "picture", "undecodable", "large", "many"],
)
def test_what_is_no_problem_file(tmp_path, content, cause):
    (tmp_path / "p.toml").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_document(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("a = −2.5", -2.5),
        ("a\u00a0=\u00a02,5 # kN", 2.5),
        ("a = 0,125", 0.125),
        ("a = 1250,125", 1250.125),
        ("a = 2,1×10⁵", 2.1e5),
        ("a = 3·10^-4", 3e-4),
        ("a = 1,5e−3", 1.5e-3),
        ("a = .5", 0.5),
        ("a = 5.", 5),
        ("\u200ba = True", True),
        ("a = “x − y”", "x − y"),
        ('a = "normal”', "normal"),
        ('a = “normal"', "normal"),
        ("a = „normal“", "normal"),
        ("a = ‘normal’", "normal"),
        ("a = “““x\n+ y”””", "x\n+ y"),
        ('a = "the “old” beam, 2,5 m" # it’s "x', "the “old” beam, 2,5 m"),
        ("a = [−1,\u00a00, 1]", [-1, 0, 1]),
        ("a = [1,2,3]", [1, 2, 3]),
        ("a = [0,1, 0.5]", [0, 1, 0.5]),
        ("a = [[0,1], [2,3]]", [[0, 1], [2, 3]]),
        ("a = [1,5; 2,5; 3]", [1.5, 2.5, 3]),
        ("a = [[1,5; 2]; [3; 4,25]]", [[1.5, 2], [3, 4.25]]),
        ("a = { mean = 2,5, std = 0,5 }", {"mean": 2.5, "std": 0.5}),
        ("a = {mean=2,std=1}", {"mean": 2, "std": 1}),
        ("a = { m = 2,5; s = [1; 2] }", {"m": 2.5, "s": [1, 2]}),
        ("a = { m = 2, s = ”x”, t = “y” }", {"m": 2, "s": "x", "t": "y"}),
        ('a = { m = "x”, t = "y" }', {"m": "x", "t": "y"}),
        ("a.σ.fuzzy = 1", {"σ": {"fuzzy": 1}}),
        ("[a.Länge]\nb = 1", {"Länge": {"b": 1}}),
    ],
)
def test_what_has_one_reading(typed, meant):
    assert parse_document(typed) == {"a": meant}


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("a = 1,250", "write 1.250 or 1250"),
        ("a = [1,5, 6, 7]", "decimal comma"),
        ("a = [1,5,6,7]\nb = 0,5", "decimal comma"),
        ("a = [0,5, 1,5]", "decimal comma"),
        ("a = [1,000, 2,000]", "decimal comma"),
        ("a = [1,250; 2]", "group thousands"),
        ("a = 1,250.5", "grouping"),
        ("a = 20 000", "grouping"),
        ("a = 10%", "fraction"),
        ("a = 30 kN", "unit"),
        ("a = normal", "quotes"),
        ("a = (1, 2)", "square brackets"),
        ('a = "data\\sets.csv"', "path"),
        ('a = "open', "not closed"),
        ("first = 2", "only once"),
        ("a = [1, 2", "Unclosed"),
        ("a = " + "[" * 5000, "nested"),
        ("a." * 5000 + "b = 1", "nested"),
        ("a = 0x" + "f" * 9000, "too long"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_cause_and_the_line(typed, cause):
    with pytest.raises(InputError, match=f"^line 2: .*{cause}"):
        parse_document(f"first = 1\n{typed}\n")


VALUES = st.recursive(
    st.booleans() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False) | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3)
    ),
    max_leaves=8,
)


def _toml(value):
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_toml(k)} = {_toml(v)}' for k, v in value.items())}}}"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


@settings(derandomize=True, deadline=None, max_examples=150)
@given(VALUES)
def test_standard_toml_keeps_its_meaning(value):
    text = f"a = {_toml(value)}"
    assert parse_document(text) == tomllib.loads(text)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*"a=[]{},;.\n\"'“”#−1 0\\σ", '"""', "a = "]), max_size=14))
def test_any_text_is_read_or_refused(pieces):
    with suppress(InputError):
        assert isinstance(parse_document("".join(pieces)), dict)
