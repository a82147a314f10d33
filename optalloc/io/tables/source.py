"""From a path or a DataFrame to the cells of one table."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

from optalloc.io.decoding import read_bytes
from optalloc.io.tables.delimited import text_grid
from optalloc.io.tables.findings import Report, Setting, refusal
from optalloc.io.tables.grid import Cell, Grid, frame_grid
from optalloc.io.tables.layout import header_keys
from optalloc.io.tables.options import TableOptions
from optalloc.model.errors import InputError
from optalloc.model.values import shown


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def table_path(folder: Path, name: str | os.PathLike[str]) -> Path:
    """A problem file from Windows may have backslashes."""
    return folder / name if os.path.exists(folder / name) else folder / str(name).replace("\\", "/")


def table_name(options: TableOptions, folder: Path, key: str) -> str:
    """What messages call the table that the problem's `key` names."""
    if is_frame(options.path):
        return "DataFrame"
    if isinstance(options.path, str | os.PathLike) and str(options.path).strip():
        return str(table_path(folder, options.path))
    raise InputError(f"{shown(options.path)} is not a path", "Name a CSV, TSV or XLSX file.", place=key)


def read_grid(options: TableOptions, folder: Path, rank: Callable[[list[list[Cell]]], int]) -> Grid:
    """The cells of `options.path`. Of a workbook's sheets, the one of highest `rank` is read."""
    if is_frame(options.path):
        return frame_grid(options.path)
    raw = read_bytes(table_path(folder, options.path))
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal("it is an old XLS workbook, or has a password", "Save it as XLSX with no password, or as CSV")
    if raw.startswith(b"PK\x03\x04"):
        from optalloc.io.tables.workbook import workbook_grid

        return workbook_grid(raw, options.sheet, rank)
    if options.sheet is not None:
        raise refusal("a sheet is chosen, but this is not a workbook", "Leave the sheet out")
    return text_grid(raw, options.encoding, lambda rows: len(header_keys(rows, options)[1]))


def warn_of_encoding(grid: Grid, report: Report) -> None:
    if (guess := grid.guessed_encoding) and guess.doubt:
        ways = [Setting("encoding", name, meaning=f'if it is "{word}"') for name, word in guess.readings.items()]
        report.warn(guess.doubt, "Save the file as UTF-8", *ways)
