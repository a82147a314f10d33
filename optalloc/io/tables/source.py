"""From a path or a DataFrame to the cells of one table."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from optalloc.io.decoding import allowed, read_bytes
from optalloc.io.tables.delimited import text_grid
from optalloc.io.tables.findings import refusal
from optalloc.io.tables.grid import LIST_LIMITS, Cell, Grid, Limits, frame_grid
from optalloc.model.errors import InputError
from optalloc.model.values import shown

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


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
    source: Any,
    rank: Callable[[list[list[Cell]]], int],
    sheet: str | None = None,
    encoding: str | None = None,
    limits: Limits = LIST_LIMITS,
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
    return text_grid(raw, encoding, rank, limits)
