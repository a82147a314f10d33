"""From a path or a DataFrame to the cells of one table."""

import csv
import io
import itertools
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from optalloc.io.decoding import allowed, decode, read_bytes
from optalloc.io.sheets import unguarded
from optalloc.io.tables.findings import refusal
from optalloc.io.tables.grid import LIST_LIMITS, Cell, Grid, Limits, Rank, check_size, frame_grid, tidy
from optalloc.model.errors import InputError
from optalloc.model.values import shown

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^\w\n"])"?[,;\t]*\n', re.IGNORECASE)
_SAMPLE = 100_000
_LONG = 8_000_000
_LINES = re.compile(r"(?s).{1,1000000}[^\n]*\n?")
_ROWS_BETWEEN_CHECKS = 1_000
_UNCLOSED = "a quotation mark opens a cell and is not closed", 'Close it; inside quotes, write a quotation mark as ""'


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def table_path(folder: Path, name: str | os.PathLike[str]) -> Path:
    """A problem file from Windows may have backslashes."""
    return folder / name if os.path.exists(allowed(folder / name)) else folder / str(name).replace("\\", "/")


def table_name(source: Any, folder: Path, key: str) -> str:
    """What messages call the table that the problem's `key` names."""
    if is_frame(source):
        return "DataFrame"
    if isinstance(source, str | os.PathLike) and str(source).strip():
        return str(table_path(folder, source))
    raise InputError(f"{shown(source)} is not a path", "Name a CSV file or a workbook.", place=key)


def is_workbook(path: str | os.PathLike[str]) -> bool:
    return read_bytes(Path(path)).startswith(_WORKBOOKS)


def read_grid(
    source: Any, rank: Rank, sheet: str | None = None, encoding: str | None = None, limits: Limits = LIST_LIMITS
) -> Grid:
    """The cells of a DataFrame or a path. The sheet or the delimiter is the one whose rows `rank` highest."""
    if is_frame(source):
        return frame_grid(source, limits)
    raw = read_bytes(Path(source), limits.size)
    if raw.startswith(_WORKBOOKS):
        from optalloc.io.tables.workbook import workbook_grid

        return workbook_grid(raw, sheet, rank, limits)
    if sheet is not None:
        raise refusal("a sheet is chosen, but this is not a workbook", "Leave the sheet out")
    return _text_grid(raw, encoding, rank, limits)


def _text_grid(raw: bytes, encoding: str | None, rank: Rank, limits: Limits) -> Grid:
    """The delimiter is the one that the file declares, or else the one whose first rows `rank` highest."""
    text, guess = decode(raw, encoding)

    def merit(delimiter: str) -> tuple[int, int]:
        rows: list[list[Cell]] = [[*map(tidy, row)] for row in itertools.islice(_records(sample, delimiter), 100)]
        return rank(rows), sum(len(row) > 1 for row in rows)

    sample = text[:_SAMPLE]
    declared = _DECLARED.match(text)
    delimiter = declared[1] if declared else max(_DELIMITERS, key=merit)
    rows: list[list[Cell]] = []
    width = filled = 0
    is_long = len(text) > _LONG  # Its cells mostly repeat, and are then held once.
    try:
        for record in _records(text, delimiter):
            whole = "".join(record)
            filled = len(rows) + 1 if whole else filled
            if (whole and len(record) > width) or len(rows) % _ROWS_BETWEEN_CHECKS == 0:
                width = max(width, len(record) if whole else 0)
                check_size(filled, width, limits)
                check_size(len(rows) // 5, 0, limits)  # Excel may save a sheet's million empty rows.
            if whole.isascii() and whole.isprintable() and "'" not in whole and "=" not in whole:
                cells = map(str.strip, record if whole else ())  # Most rows need no more than this.
                rows.append(list(map(sys.intern, cells) if is_long else cells))
                continue
            if "\n" in whole:
                _refuse_swallowed_rows(record, delimiter, width, len(rows) + 1)
            rows.append([sys.intern(tidy(unguarded(field))) for field in record])
        check_size(filled, width, limits)
    except csv.Error:
        raise refusal(*_UNCLOSED, place=f"row {len(rows) + 1}") from None
    return Grid(rows, delimiter=delimiter, guessed_encoding=guess)


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    # A StringIO takes four bytes a character, so it is given the text in pieces.
    lines = itertools.chain.from_iterable(io.StringIO(piece[0]) for piece in _LINES.finditer(text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _refuse_swallowed_rows(record: list[str], delimiter: str, width: int, row: int) -> None:
    for field in record:
        numbers = re.search(rf"{re.escape(delimiter)} ?\d", field)
        if "\n" in field and numbers and field.count(delimiter) >= width - 1:
            raise refusal(*_UNCLOSED, place=f"row {row}")
