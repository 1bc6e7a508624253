"""An Excel workbook: a zip archive of XML files, which hold its sheets, texts and formats.

It is read here, and not by openpyxl, which builds an object for each formatted cell of a million
rows, and shows either a formula or its value.
"""

import io
import posixpath
import zipfile
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from optrel import limits
from optrel.errors import InputError, choose
from optrel.files.tables.cells import Row, is_formula, number_in
from optrel.files.tables.number_formats import BUILT_IN
from optrel.files.tables.worksheets import Worksheet, is_on, text_of
from optrel.files.text import read_bytes


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_workbook(path: Path, sheet: str | None) -> list[Row]:
    """The rows of the named sheet, or of the only one that holds numbers."""
    content = io.BytesIO(read_bytes(path))
    try:
        book = _Workbook(zipfile.ZipFile(content))
        if sheet is not None:
            return book.rows([choose("sheet", sheet, book.sheets)]).popitem()[1]
        tables = book.rows(book.sheets)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in zipfile or in the XML
        raise InputError(f"it is no readable workbook ({error!s:.80}); save it again") from None
    filled = [name for name, rows in tables.items() if any(map(_has_number, rows))]
    if len(filled) > 1:
        raise InputError(f"several sheets hold numbers: {', '.join(filled)}. Name one as `sheet`")
    return tables[filled[0]] if filled else []


def _has_number(row: Row) -> bool:
    return any(number_in(cell.lstrip("<>=≤≥")) or is_formula(cell) for cell in row.cells)


class _Workbook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to more than the limit of {limits.UNPACKED_BYTES // 2**20} MiB. "
                "Copy the measurements to a workbook of their own"
            )
        self._archive = archive
        main = next(part for kind, part in self._related("").values() if kind == "officeDocument")
        book, self._parts = self._xml(main), self._related(main)
        self.sheets = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            kind, part = self._parts[next(v for k, v in sheet.items() if k.endswith("}id"))]
            if kind == "worksheet":
                self.sheets[sheet.attrib["name"]] = part
        # Libraries that cannot calculate ask the next spreadsheet program to do so.
        self._is_calculated = not any(
            is_on(settings.get("fullCalcOnLoad")) for settings in book.iterfind("{*}calcPr")
        )

    def rows(self, names: Iterable[str]) -> dict[str, list[Row]]:
        """Those of each sheet. All sizes are checked first, since parsing takes far longer."""
        sheets = {name: Worksheet(self._archive.read(self.sheets[name])) for name in names}
        texts = [text_of(item) for item in self._part("sharedStrings").iterfind("{*}si")]
        styles = self._styles()
        return {name: own.rows(texts, styles, self._is_calculated) for name, own in sheets.items()}

    def _styles(self) -> list[tuple[str, bool]]:
        """Each style's number format, and whether its font is struck through."""
        styles = self._part("styles")
        codes = BUILT_IN | {
            int(code.attrib["numFmtId"]): code.get("formatCode", "")
            for code in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        struck = {
            str(k)
            for k, font in enumerate(styles.iterfind("{*}fonts/{*}font"))
            if any(is_on(strike.get("val", "1")) for strike in font.iterfind("{*}strike"))
        }
        return [
            (codes.get(int(style.get("numFmtId", 0)), "0"), style.get("fontId") in struck)
            for style in styles.iterfind("{*}cellXfs/{*}xf")
        ]

    def _xml(self, part: str) -> Element:
        return ElementTree.fromstring(self._archive.read(part))

    def _part(self, wanted: str) -> Element:
        parts = {part for kind, part in self._parts.values() if kind == wanted}
        present = parts.intersection(self._archive.namelist())
        return self._xml(min(present)) if present else Element(wanted)

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that this one refers to, by its id."""
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                posixpath.basename(link.attrib["Type"]),
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in self._xml(posixpath.join(folder, "_rels", f"{name}.rels"))
        }
