"""The cells of an Excel workbook, as text, through openpyxl."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from optrel import limits, spelling
from optrel.errors import InputError, UnsupportedError, choose
from optrel.files.text import read_bytes

_UNPACKED = 8 * limits.FILE_BYTES  # a workbook's XML is about eight times as long as its CSV


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_workbook(path: Path, sheet: str | None) -> list[list[str]]:
    """The rows of the named sheet, or of the only one that holds numbers."""
    content = io.BytesIO(read_bytes(path))
    try:
        import openpyxl
    except ImportError:
        raise UnsupportedError(
            "reading a workbook needs openpyxl: pip install openpyxl, or save the sheet as CSV"
        ) from None
    try:
        if sum(part.file_size for part in zipfile.ZipFile(content).infolist()) > _UNPACKED:
            raise InputError(f"it unpacks to more than the limit of {_UNPACKED // 2**20} MiB")
        # openpyxl warns of the styles and extensions that it does not read.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            if sheet is not None:
                return _rows(sheets[choose("sheet", sheet, sheets)])
            tables = {name: _rows(page) for name, page in sheets.items()}
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in zipfile, the XML or openpyxl
        raise InputError(f"it is no readable workbook ({error!s:.80}); save it again") from None
    filled = [name for name, rows in tables.items() if any(map(_has_number, rows))]
    if len(filled) > 1:
        raise InputError(f"several sheets hold numbers: {', '.join(filled)}. Name one as `sheet`")
    return tables[filled[0]] if filled else []


def _has_number(row: list[str]) -> bool:
    return any(spelling.plain_number(cell) for cell in row)


def _rows(page: Any) -> list[list[str]]:
    page.reset_dimensions()  # some programs state too small a size, which would drop rows
    rows, count = [], 0
    for record in page.iter_rows(values_only=True):
        if (count := count + 1 + len(record)) > 2 * limits.FILE_SEPARATORS:
            raise InputError(f"it has more cells than the limit of {limits.FILE_SEPARATORS:,}")
        rows.append([_text(value) for value in record])
    return rows


def _text(value: Any) -> str:
    text = "" if value is None else str(value)
    # A stored number is never ambiguous, and a fourth decimal shows that.
    return text + "0" * (isinstance(value, float) and spelling.may_be_thousands(text, "."))
