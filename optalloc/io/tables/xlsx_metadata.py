"""A look through a workbook's XML for what calamine does not tell: size, errors, merged cells and number formats."""

import io
import itertools
import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

from optalloc.io.tables.findings import refusal
from optalloc.io.tables.grid import ERROR, UNCALCULATED, Limits, check_size
from optalloc.io.tables.units import SIGNS

MAX_UNPACKED = 250_000_000
_TELLING = re.compile(rf'[%"{SIGNS}]|\\[a-zA-Z]|^00+$')
_AREA = re.compile(r"([A-Z]{1,3})([1-9]\d{0,6}):([A-Z]{1,3})(\d{1,7})")
_Attributes = dict[str, str]


@dataclass
class Survey:
    """Cells by row and column, from 0."""

    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    """Errors and formulas with no saved value, both of which calamine reads as blanks."""
    formats: dict[tuple[int, int], str] = field(default_factory=dict)
    """Number formats that add to a number's meaning: a percentage, leading zeros, a currency or a word."""
    merged: list[tuple[range, range]] = field(default_factory=list)
    """The rows and columns of each merged cell, as far as the sheet is filled."""
    has_placeholders: bool = False
    """Whether the 0 of a formula only stands for a value that was never worked out."""


class Package:
    """The archive of an XLSX or an ODS workbook."""

    def __init__(self, raw: bytes, limits: Limits) -> None:
        self._zip, self._limits = zipfile.ZipFile(io.BytesIO(raw)), limits
        if sum(member.file_size for member in self._zip.infolist()) > MAX_UNPACKED:
            cause = f"it unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB"
            raise refusal(cause, "Copy the parts list to a workbook of its own, or save it as CSV")
        # This also catches a member that understates its size.
        if damaged := self._zip.testzip():
            raise zipfile.BadZipFile(f"{damaged} is damaged")
        self._members = {name.casefold().replace("\\", "/"): name for name in self._zip.namelist()}
        self.is_xlsx = "xl/workbook.xml" in self._members
        if not self.is_xlsx:
            if "content.xml" not in self._members:
                raise refusal("it is not an XLSX or ODS workbook", "Save it as one of those, or as CSV")
            return
        # Libraries that write formulas cannot work them out. They store a 0, and ask for that to be done on opening.
        settings = [each for _, each in self._elements("xl/workbook.xml", "calcPr")]
        self._is_uncalculated = any(each.get("fullCalcOnLoad") in ("1", "true") for each in settings)
        links = {link["Id"]: link["Target"] for _, link in self._elements("xl/_rels/workbook.xml.rels", "Relationship")}
        self._sheets = {
            sheet["name"]: posixpath.normpath(posixpath.join("/xl", links[link])).lstrip("/")
            for _, sheet in self._elements("xl/workbook.xml", "sheet")
            for key, link in sheet.items()
            if key.endswith(":id") and link in links
        }
        self._formats = self._telling_formats() if "xl/styles.xml" in self._members else {}

    def survey(self, sheet: str) -> Survey:
        """Refuses a sheet whose cells lie far apart, since calamine allocates the whole rectangle."""
        found = Survey(has_placeholders=self._is_uncalculated)
        columns: dict[str, int] = {}
        cell: _Attributes = {}
        row = column = height = width = 0
        formula = False

        def start(tag: str, attributes: _Attributes) -> None:
            nonlocal cell, row, column, height, width, formula
            tag = tag.rpartition(":")[2]
            if tag == "c":
                cell, column, formula = attributes, column + 1, False
                if address := attributes.get("r"):
                    letters = address.rstrip("0123456789")
                    column = columns.get(letters) or columns.setdefault(letters, _column_number(letters))
                    row = int(address[len(letters) :])
            elif tag in ("v", "is", "f"):
                if row > height or column > width:
                    height, width = max(height, row), max(width, column)
                    check_size(height, width, self._limits)
                formula = formula or tag == "f"
                if cell.get("t") == "e":
                    found.faults[row - 1, column - 1] = ERROR
                elif formula and cell.get("t") != "str":
                    found.faults[row - 1, column - 1] = UNCALCULATED
                if code := self._formats.get(cell.get("s", "")):
                    found.formats[row - 1, column - 1] = code
            elif tag == "row":
                row, column = int(attributes.get("r", row + 1)), 0
            elif tag == "mergeCell" and (ends := _AREA.fullmatch(attributes.get("ref", ""))):
                rows = range(int(ends[2]) - 1, min(int(ends[4]), height))
                found.merged.append((rows, range(_column_number(ends[1]) - 1, min(_column_number(ends[3]), width))))

        self._parse(self._sheets[sheet], start)
        if sum(len(rows) * len(columns) for rows, columns in found.merged) > height * width:
            raise ValueError("its merged cells overlap")
        return found

    def survey_ods(self) -> dict[str, Survey]:
        """The same for every sheet of an ODS workbook, of whose formats only percentages and currencies are found."""
        sheets: dict[str, Survey] = {}
        found, row, down, column, width = Survey(), 0, 0, 0, 0

        def start(tag: str, attributes: _Attributes) -> None:
            nonlocal found, row, down, column, width
            tag, given = tag.rpartition(":")[2], {key.rpartition(":")[2]: x for key, x in attributes.items()}
            if tag == "table":
                found, row, down, width = sheets.setdefault(given.get("name", ""), Survey()), 0, 0, 0
            elif tag == "table-row":
                row, down, column = row + down, int(given.get("number-rows-repeated", 1)), 0
            elif tag in ("table-cell", "covered-table-cell"):
                first, column = column, column + int(given.get("number-columns-repeated", 1))
                if (kind := given.get("value-type")) or "formula" in given:
                    check_size(row + down, width := max(width, column), self._limits)
                    cells = itertools.product(range(row, row + down), range(first, column))
                    if kind in (None, "error"):
                        found.faults |= dict.fromkeys(cells, ERROR if kind else UNCALCULATED)
                    elif code := "0%" if kind == "percentage" else given.get("currency"):
                        found.formats |= dict.fromkeys(cells, code)
                    high, wide = (int(given.get(f"number-{each}-spanned", 1)) for each in ("rows", "columns"))
                    if high > 1 or wide > 1:
                        found.merged.append((range(row, row + high), range(first, first + wide)))

        self._parse("content.xml", start)
        return sheets

    def _telling_formats(self) -> dict[str, str]:
        codes = {"9": "0%", "10": "0%"}
        styles: list[str] = []
        section = ""
        for tag, attributes in self._elements("xl/styles.xml", "numFmt", "xf", "cellXfs", "cellStyleXfs", "dxfs"):
            if tag == "numFmt" and section != "dxfs":
                codes[attributes.get("numFmtId", "")] = attributes.get("formatCode", "")
            elif tag != "xf" and tag != "numFmt":
                section = tag
            elif tag == "xf" and section == "cellXfs":
                styles.append(codes.get(attributes.get("numFmtId", ""), ""))
        return {str(index): code for index, code in enumerate(styles) if _TELLING.search(code)}

    def _elements(self, member: str, *tags: str) -> list[tuple[str, _Attributes]]:
        found = []

        def start(tag: str, attributes: _Attributes) -> None:
            if (tag := tag.rpartition(":")[2]) in tags:
                found.append((tag, attributes))

        self._parse(member, start)
        return found

    def _parse(self, member: str, start: Callable[[str, _Attributes], None]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        parser.StartDoctypeDeclHandler = _no_doctype
        parser.Parse(self._zip.read(self._members[member.casefold()]), True)


def _no_doctype(*_: object) -> None:
    raise ValueError("it declares a document type")


def _column_number(letters: str) -> int:
    if not (letters.isascii() and letters.isalpha() and len(letters) <= 3):
        raise ValueError("a cell has no valid address")
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))
