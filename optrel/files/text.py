"""Text files, in whichever encoding an editor saved them."""

import codecs
import re
import warnings
from pathlib import Path

from optrel import limits
from optrel.errors import InputError, suggest

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Runs of bytes that Western text hardly has: another code page, or UTF-8 with a stray byte.
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{3}|[\xa1-\xff]{4}|[\xc2\xc3\xce\xcf\xe2][\x80-\xbf]")
_BINARY = {b"PK\x03\x04": "a workbook or an archive", b"\xd0\xcf\x11\xe0": "a workbook"}


def read_bytes(path: Path) -> bytes:
    """The file's content. Messages leave the path to the caller."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(missing(path)) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"it is larger than the limit of {limits.FILE_BYTES // 2**20} MiB")
    return data


def read_text(path: Path) -> str:
    """The file's text, with \\n at the end of each line."""
    data = read_bytes(path)
    if kind := _BINARY.get(data[:4]):
        raise InputError(f"this is {kind}, not text; save it as plain text or CSV")
    text = _decoded(data, path).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError("this is no text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if sum(map(text.count, ",;\t\n")) > limits.FILE_SEPARATORS:
        raise InputError(
            f"it has more values and lines than the limit of {limits.FILE_SEPARATORS:,}"
        )
    return text


def missing(path: Path) -> str:
    """That there is no such file, and which one may have been meant."""
    if not str(path).isprintable():
        return "there is no such file. Write a path with /, since \\ starts an escape in TOML."
    try:
        neighbours = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        neighbours = []
    return f"there is no such file.{suggest(path.name, neighbours[:2000])}"


def _decoded(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        # Without its mark, UTF-16 shows in the zero byte of each ASCII character.
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
        if data.count(0) < len(data) / 4:
            raise InputError("this is no text file")
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(candidate)
        except UnicodeDecodeError:
            continue
        if candidate == "cp1252" and _NOT_WESTERN.search(data):
            doubt = f"'{path}' was read as Windows-1252, which may garble it; save it as UTF-8"
            warnings.warn(doubt, stacklevel=2)
        return text
    raise InputError("its text is neither UTF-8, UTF-16 nor Windows-1252; save it as UTF-8")


def beside(folder: Path, name: object) -> Path:
    """A path that a file in `folder` gives. A backslash separates folders, as on Windows."""
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise InputError(f"expected the name of a file, not {name!r:.60}")
    return folder / name.replace("\\", "/")
