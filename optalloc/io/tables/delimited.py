"""Text tables: fields separated by commas, semicolons, tabs or bars."""

import csv
import io
import itertools
import re
import sys
from collections.abc import Callable, Iterator

from optalloc.io.decoding import decode
from optalloc.io.sheets import unguarded
from optalloc.io.tables.findings import refusal
from optalloc.io.tables.grid import LIST_LIMITS, Cell, Grid, Limits, check_size, tidy

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^\w\n"])"?[,;\t]*\n', re.IGNORECASE)
_SAMPLE = 100_000
_LONG = 8_000_000
_LINES = re.compile(r"(?s).{1,1000000}[^\n]*\n?")
_ROWS_BETWEEN_CHECKS = 1_000
_UNCLOSED = "a quotation mark opens a cell and is not closed", 'Close it; inside quotes, write a quotation mark as ""'


def text_grid(
    raw: bytes, encoding: str | None, score: Callable[[list[list[Cell]]], int], limits: Limits = LIST_LIMITS
) -> Grid:
    """The delimiter is the one that the file declares, or else the one whose first rows `score` highest."""
    text, guess = decode(raw, encoding)

    def merit(delimiter: str) -> tuple[int, int]:
        rows: list[list[Cell]] = [[*map(tidy, row)] for row in itertools.islice(_records(sample, delimiter), 100)]
        return score(rows), sum(len(row) > 1 for row in rows)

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
            if len(record) > width and whole:
                width = len(record)
                check_size(filled, width, limits)
            if len(rows) % _ROWS_BETWEEN_CHECKS == 0:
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
        raise refusal(
            "a cell runs on for too long", "Look for an unclosed quote", place=f"row {len(rows) + 1}"
        ) from None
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
