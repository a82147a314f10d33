"""How a parts table was read, with the user's own cells, so that output can give them back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

SUMMARY = "From the table: "
UNCONFIRMED = "Unconfirmed reading"
"""These start a note and a warning, which is how a saved result keeps them."""

_FIRST_VALUES = 3


def summary_among(notes: Sequence[str]) -> list[str]:
    """The one line that goes above an answer from a table, or none."""
    return [note for note in notes if note.startswith(SUMMARY)]


def is_unconfirmed(warnings: Sequence[str]) -> bool:
    return any(warning.startswith(UNCONFIRMED) for warning in warnings)


@dataclass(frozen=True)
class DraftColumn:
    heading: str
    """What a reading calls it: its heading, its letter if that is shared or missing, or a range of periods."""
    samples: Sequence[str]
    key: str
    unit: str | None
    doubt: str
    """Why it must be confirmed, or nothing if it is certain."""


@dataclass(frozen=True)
class ColumnAccount:
    heading: str
    key: str | None
    """The key or the resource that it gave, or None if it was not read."""
    role: str
    """The same in words, with the reason if it was not read."""
    unit: str
    cells: Sequence[str | float] = field(repr=False)
    """One for each part. A figure is a number in the column's own unit, and a name or a code is text."""
    handle: str = ""
    """What an option calls it: its heading, or its letter if that is shared or missing."""

    def first_values(self) -> str:
        first = self.cells[:_FIRST_VALUES]
        return ", ".join(f"{cell:.6g}" if isinstance(cell, float) and cell % 1 else _plain(cell) for cell in first)


@dataclass(frozen=True)
class TableAccount:
    file: str
    sheet: str | None
    columns: Sequence[ColumnAccount]
    rows: Sequence[int] = field(repr=False)
    """For each part, its row as a spreadsheet numbers it."""
    subsystems: Sequence[str] = field(repr=False)
    parts: Sequence[str] = field(repr=False)
    summary: str = ""
    """Rows in, parts out, demands a year and stock owned."""

    def reading(self) -> list[tuple[str, str, str, str]]:
        """For each column: its heading, its role, its unit and its first values."""
        return [(column.heading, column.role, column.unit, column.first_values()) for column in self.columns]


def _plain(cell: str | float) -> str:
    return (cell if isinstance(cell, str) else f"{cell:.15g}") or "(blank)"
