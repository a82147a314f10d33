"""A writer of plain XLSX workbooks (ECMA-376), a column at a time.

A purchase list may have a million cells, which a general library takes several times as long to write as the list takes
to solve. Here each distinct value of a column is put into XML once. No cell is ever a formula.
"""

import math
import re
import zipfile
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from optalloc.model.errors import InputError
from optalloc.model.formatting import Figure

Value = str | bool | int | float | None

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_575, 16_384, 32_767
_MEASURED_ROWS, _ROWS_AT_ONCE = 1000, 5000
_EDGES, _FORMATS = zip(
    *[(-1000.0, "#,##0.00"), (-1.0, "0.0###"), (-1e-4, "0.0#####"), (1e-4, "0.00E+00"), (0.9999, "0.0#####")],
    *[(1 - 10.0**-nines, "0." + "0" * min(nines + 2, 15)) for nines in range(5, 16)],
    *[(1.0, '">0.99999999999999"'), (1000.0, "0.0###"), (math.inf, "#,##0.00")],
    strict=True,
)
"""The default format of a number that is not whole, below each edge. A spreadsheet shows 15 digits at most."""
_LINE_HEIGHT, _WIDEST_ON_A_PAGE = 15, 200
_FIRST_FORMAT = 164
"""Lower numbers are those of the formats that are built in."""
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_MARKUP = re.compile('[&<>"_]')
_START = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"


class Column(NamedTuple):
    title: str
    values: Sequence[Value]
    number_format: str | None = None
    """By default, a few digits, or enough to show how far short of 1 a probability falls."""
    is_hidden: bool = False
    is_prose: bool = False
    """Whether its cells wrap, and its numbers stand at the left with its words."""


class Sheet(NamedTuple):
    columns: Sequence[Column]
    filtered_rows: int | None = None
    """Given for a list that people work from. It has filters over so many rows."""
    opens: bool = False
    """The workbook opens at the first sheet that says so."""


def write_workbook(path: Path, sheets: Mapping[str, Sheet]) -> None:
    """The names of the sheets must be ones that a workbook allows."""
    cells, listed = _Cells(), list(sheets.values())
    active = next((place for place, sheet in enumerate(listed) if sheet.opens), 0)
    parts = {f"worksheets/sheet{place}.xml": "worksheet" for place in range(1, len(listed) + 1)}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as package:
        others = {"styles.xml": "styles", "sharedStrings.xml": "sharedStrings"}
        package.writestr("[Content_Types].xml", _content_types({"workbook.xml": "sheet.main"} | parts | others))
        package.writestr("_rels/.rels", _relationships({"xl/workbook.xml": "officeDocument"}))
        package.writestr("xl/_rels/workbook.xml.rels", _relationships(parts | others))
        package.writestr("xl/workbook.xml", _contents(sheets, active))
        for place, (name, sheet) in enumerate(zip(parts, listed, strict=True)):
            with package.open(f"xl/{name}", "w") as stream:
                for piece in _worksheet(sheet, cells, place == active):
                    stream.write(piece.encode())
        package.writestr("xl/styles.xml", cells.styles())
        package.writestr("xl/sharedStrings.xml", cells.texts().encode(errors="replace"))


class _Cells:
    """Makes what follows the address in each cell's XML, and keeps the texts and formats that cells refer to."""

    def __init__(self) -> None:
        self._texts: dict[str, int] = {}
        self._styles: dict[tuple[str, bool], int] = {}
        """By number format and `is_prose`. Style 0 is the default, and styles 1 and 2 are those of titles."""

    def title(self, column: Column) -> str:
        """It stands at the same side as its cells."""
        first = next((value for value in column.values if value is not None), "")
        return self._text(column.title, 1 if column.is_prose or type(first) is str else 2)

    def column(self, column: Column) -> list[str]:
        values = column.values
        # True and 1 are one key of a dict, but not one cell. The same goes for two figures that print alike.
        if not {bool, Figure}.isdisjoint(map(type, values)):
            return [self._cell(value, column) for value in values]
        distinct = dict.fromkeys(values)
        # Fractions and texts are most cells of a long list, so each kind is made together.
        made: dict[Value, str] = {}
        if column.number_format is None:
            fractions = [value for value in distinct if type(value) is float and value % 1 > 0]
            places = [bisect(_EDGES, value) for value in fractions]
            starts = {place: f' s="{self._style(_FORMATS[place], column)}"><v>' for place in sorted(set(places))}
            made = {value: f"{starts[place]}{value!r}</v></c>" for value, place in zip(fractions, places, strict=True)}
        if texts := [value for value in distinct if type(value) is str]:
            style = self._style("@", column)
            made |= {text: self._text(text, style) for text in texts}
        if len(made) < len(distinct):
            made |= {value: self._cell(value, column) for value in distinct if value not in made}
        return list(map(made.__getitem__, values))

    def _cell(self, value: Value, column: Column) -> str:
        code = column.number_format
        if isinstance(value, Figure):
            code, value = code or value.number_format, float(value.value)
        if isinstance(value, str):
            return self._text(value, self._style("@", column))
        if value is None or value != value:
            return "/>"
        if isinstance(value, bool):
            return f' t="b"><v>{value:d}</v></c>'
        if math.isinf(value):
            return self._text(str(value), self._style("@", column))
        code = code or _number_format(value) or "General"
        return f' s="{self._style(code, column)}"><v>{value!r}</v></c>'

    def _style(self, code: str, column: Column) -> int:
        return self._styles.setdefault((code, column.is_prose), len(self._styles) + 3)

    def _text(self, text: str, style: int) -> str:
        if len(text) > _LONGEST_TEXT:
            raise InputError("a text is longer than a cell holds", "Write a CSV file.")
        return f' s="{style}" t="s"><v>{self._texts.setdefault(text, len(self._texts))}</v></c>'

    def texts(self) -> str:
        each = "".join(f'<si><t xml:space="preserve">{_escaped(text)}</t></si>' for text in self._texts)
        return f"{_START}<sst {_MAIN}>{each}</sst>"

    def styles(self) -> str:
        codes = dict.fromkeys(code for code, _ in self._styles if code != "General")  # That is built in, as number 0.
        numbers = {code: number for number, code in enumerate(codes, _FIRST_FORMAT)}
        formats = "".join(f'<numFmt numFmtId="{numbers[code]}" formatCode="{_escaped(code)}"/>' for code in numbers)
        plain, font = 'fontId="0" fillId="0" borderId="0"', '<sz val="11"/><name val="Calibri"/>'
        # The indent parts a text from the number at its left. Every cell starts on the first line of a tall row.
        left, top = 'horizontal="left" indent="1"', 'vertical="top"'
        styles = [
            '<xf numFmtId="0" fontId="1" fillId="0" borderId="1" xfId="0" applyFont="1" applyBorder="1" '
            f'applyAlignment="1"><alignment {side}/></xf>'
            for side in (left, 'horizontal="right"')
        ]
        styles += [
            f'<xf numFmtId="{numbers.get(code, 0)}" {plain} xfId="0" applyNumberFormat="1" applyAlignment="1">'
            f'<alignment {left * (is_prose or code == "@")} {top} wrapText="{is_prose:d}"/></xf>'
            for code, is_prose in self._styles
        ]
        fills = "".join(f'<fill><patternFill patternType="{kind}"/></fill>' for kind in ("none", "gray125"))
        borders = "".join(
            f"<border><left/><right/><top/><bottom{line}/><diagonal/></border>" for line in ("", ' style="thin"')
        )
        return (
            f'{_START}<styleSheet {_MAIN}><numFmts count="{len(numbers)}">{formats}</numFmts>'
            f'<fonts count="2"><font>{font}</font><font><b/>{font}</font></fonts>'
            f'<fills count="2">{fills}</fills><borders count="2">{borders}</borders>'
            f'<cellStyleXfs count="1"><xf numFmtId="0" {plain}/></cellStyleXfs>'
            f'<cellXfs count="{len(styles) + 1}"><xf numFmtId="0" {plain} xfId="0"/>{"".join(styles)}'
            '</cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
            "</styleSheet>"
        )


def _worksheet(sheet: Sheet, cells: _Cells, is_active: bool) -> Iterator[str]:
    columns, letters = sheet.columns, [_letters(place) for place in range(len(sheet.columns))]
    height = len(columns[0].values) if columns else 0
    if height > _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        raise InputError("there are more rows or columns than a worksheet holds", "Write a CSV file.")
    pane = 'topLeftCell="A2" activePane="bottomLeft"'
    if sheet.filtered_rows is not None:
        pane = 'xSplit="1" topLeftCell="B2" activePane="bottomRight"'
    # In print it is one page wide, so that no row is parted from its name, unless that would be too small to read.
    fits = sum(_width(column) for column in columns if not column.is_hidden) <= _WIDEST_ON_A_PAGE
    yield (
        f'{_START}<worksheet {_MAIN}><sheetPr><pageSetUpPr fitToPage="{fits:d}"/></sheetPr>'
        f'<dimension ref="A1:{(letters or "A")[-1]}{height + 1}"/><sheetViews>'
        f'<sheetView tabSelected="{is_active:d}" workbookViewId="0"><pane ySplit="1" {pane} state="frozen"/>'
        "</sheetView></sheetViews>"
    )
    widths = "".join(
        f'<col min="{place}" max="{place}" width="{_width(column)}" customWidth="1" hidden="{column.is_hidden:d}"/>'
        for place, column in enumerate(columns, 1)
    )
    yield f"<cols>{widths}</cols><sheetData>" if columns else "<sheetData>"
    row = (
        '<row r="{0}"{1}>'
        + "".join(f'<c r="{name}{{0}}"{{{place}}}' for place, name in enumerate(letters, 2))
        + "</row>"
    )
    yield row.format(1, "", *(cells.title(column) for column in columns))
    made = [list(map(str, range(2, height + 2))), _heights(columns, height), *map(cells.column, columns)]
    for first in range(0, height, _ROWS_AT_ONCE):
        yield "".join(map(row.format, *(column[first : first + _ROWS_AT_ONCE] for column in made)))
    filters = "" if sheet.filtered_rows is None else f'<autoFilter ref="{_filtered(sheet).replace("$", "")}"/>'
    yield f'</sheetData>{filters}<pageSetup orientation="landscape" fitToHeight="0"/></worksheet>'


def _heights(columns: Sequence[Column], count: int) -> list[str]:
    """For each row, what makes room for its wrapped text. Not every program works that out on opening."""
    wrapped = [(column.values, _width(column)) for column in columns if column.is_prose and not column.is_hidden]
    if not wrapped:
        return [""] * count
    lines = (max(math.ceil(len(str(values[row])) / (0.9 * width)) for values, width in wrapped) for row in range(count))
    return [f' ht="{min(_LINE_HEIGHT * each, 400)}" customHeight="1"' if each > 1 else "" for each in lines]


def _contents(sheets: Mapping[str, Sheet], active: int) -> str:
    listed = "".join(
        f'<sheet name="{_escaped(name)}" sheetId="{place}" r:id="rId{place}"/>' for place, name in enumerate(sheets, 1)
    )
    ranges = ""
    for place, (name, sheet) in enumerate(sheets.items()):
        own = f"'{_escaped(name.replace(chr(39), 2 * chr(39)))}'!"
        if sheet.filtered_rows is not None:
            ranges += f'<definedName name="_xlnm._FilterDatabase" localSheetId="{place}" hidden="1">'
            ranges += f"{own}{_filtered(sheet)}</definedName>"
        # Each printed page repeats the titles and the names.
        ranges += f'<definedName name="_xlnm.Print_Titles" localSheetId="{place}">{own}$A:$A,{own}$1:$1</definedName>'
    return (
        f'{_START}<workbook {_MAIN} xmlns:r="{_RELATIONS}"><bookViews><workbookView activeTab="{active}"/></bookViews>'
        f"<sheets>{listed}</sheets><definedNames>{ranges}</definedNames></workbook>"
    )


def _content_types(parts: Mapping[str, str]) -> str:
    family = "application/vnd.openxmlformats-"
    each = "".join(
        f'<Override PartName="/xl/{name}" ContentType="{family}officedocument.spreadsheetml.{kind}+xml"/>'
        for name, kind in parts.items()
    )
    return (
        f'{_START}<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{family}package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{each}</Types>'
    )


def _relationships(parts: Mapping[str, str]) -> str:
    each = "".join(
        f'<Relationship Id="rId{place}" Type="{_RELATIONS}/{kind}" Target="{name}"/>'
        for place, (name, kind) in enumerate(parts.items(), 1)
    )
    return f'{_START}<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{each}</Relationships>'


def _filtered(sheet: Sheet) -> str:
    return f"$A$1:${_letters(len(sheet.columns) - 1)}${(sheet.filtered_rows or 0) + 1}"


def _letters(place: int) -> str:
    return (_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def _escaped(text: str) -> str:
    """What XML cannot hold is written as _xHHHH_, and so is an underscore that would look like the start of that."""
    if text.isprintable() and not _MARKUP.search(text):
        return text
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace('"', "&quot;")
    return _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _number_format(value: float) -> str | None:
    return _FORMATS[bisect(_EDGES, value)] if value % 1 > 0 else None


def _width(column: Column) -> int:
    def length(value: Value) -> int:
        return max(12, len(_number_format(value) or "")) if isinstance(value, float) else len(str(value or ""))

    return min(
        90 if column.is_prose else 60, max(len(column.title), 6, *map(length, column.values[:_MEASURED_ROWS])) + 3
    )
