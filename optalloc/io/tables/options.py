"""What a table is read with: the user's options, and what the rest of the problem needs of it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from optalloc.io.tables.findings import Dialect
from optalloc.model import values
from optalloc.model.errors import InputError
from optalloc.model.spec import Spec
from optalloc.model.values import Name

SKIP = "skip"

_ROW_SPAN = re.compile(r"(\d{1,9})(?: ?[-\u2013] ?(\d{1,9}))?")


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


def _row_numbers(given: Any) -> tuple[int, ...]:
    """Rows given as numbers, or as messages print them: "rows 2-5, 9 and 12"."""
    spans = set()
    for item in given if isinstance(given, list | tuple | range | set) else [given]:
        if not isinstance(item, str):
            spans.add((values.count(item),) * 2)
            continue
        for piece in re.split(r",|\band\b", re.sub(r"^\s*rows?", "", item)):
            span = _ROW_SPAN.fullmatch(piece.strip())
            if not span or int(span[1]) > int(span[2] or span[1]):
                raise InputError(f"{values.shown(item)} is not a row or a range of rows", "Write 7, 2-5 or 2-5,9.")
            spans.add((int(span[1]), values.count(int(span[2] or span[1]))))
    numbers: list[int] = []
    for first, last in sorted(spans):
        numbers += range(max(first, numbers[-1] + 1) if numbers else first, last + 1)
    return tuple(numbers)


_Text = Annotated[Name, BeforeValidator(_as_text)]


class TableOptions(Spec):
    """The keys of `parts_file`."""

    path: Any
    sheet: _Text | None = None
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    columns: Mapping[Name, _Text] = Field(default_factory=dict)
    units: Mapping[Name, Name] = Field(default_factory=dict)
    blanks: Mapping[Name, Any] = Field(default_factory=dict)
    repeats: Literal["add", "first", "last", "separate", "modes"] | None = None
    ignore: Annotated[Sequence[_Text], BeforeValidator(_as_list)] = ()
    skip_rows: Annotated[Sequence[int], PlainValidator(_row_numbers)] = ()


@dataclass(frozen=True)
class Context:
    """The problem that a table is read for, before it has been validated."""

    data: Mapping[str, Any]
    """Its keys, as a problem file has them."""
    time_unit: str
    defaults: Mapping[str, Any]
    written: Mapping[str, Mapping[str, Any]]
    """Its `[[subsystem]]` entries, by name."""
    resources: Sequence[str]
    """Those that are limited or minimized."""
    other_parts: bool
    """Whether part keys also come from outside the table."""
    dialect: Dialect = "file"

    @property
    def has_objective(self) -> bool:
        return "maximize" in self.data or "minimize" in self.data

    def wants(self, measure: str) -> bool:
        require = self.data.get("require")
        return self.data.get("maximize") == measure or (isinstance(require, Mapping) and measure in require)

    @property
    def is_kit(self) -> bool:
        """Whether stock is for a mission, with no resupply."""
        return self.wants("reliability") and not self.wants("availability")

    @property
    def systems_in_use(self) -> float | None:
        """The fleet's size times its utilisation, if both are plain numbers and there are no sites."""
        fleet = self.data.get("fleet")
        if "site" in self.data or not isinstance(fleet, Mapping):
            return None
        size, share = fleet.get("size", 1), fleet.get("utilisation", 1)
        return size * share if isinstance(size, int) and isinstance(share, int | float) else None

    @property
    def has_many_systems(self) -> bool:
        fleet = self.data.get("fleet")
        return "site" in self.data or (isinstance(fleet, Mapping) and fleet.get("size", 1) != 1)
