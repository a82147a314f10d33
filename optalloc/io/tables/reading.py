"""The reading: what a table means. A problem is built from nothing else, and guessing only drafts it."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from optalloc.io.atomic import write_text
from optalloc.io.decoding import decode, read_bytes
from optalloc.io.tables.findings import literal, toml_key
from optalloc.io.toml_text import parse_toml
from optalloc.model import values
from optalloc.model.errors import InputError
from optalloc.model.formatting import printable
from optalloc.model.problem import FORMAT, check_format
from optalloc.model.spec import Spec
from optalloc.model.values import Name

IGNORE, HISTORY, FORMULA = "ignore", "history", "formula"
"""What a column may be besides a key: unread, one period of demand, or a term of a formula."""
USES = "uses."
"""It starts the meaning of a column that is a resource, so that a misspelt key is never taken for one."""
RANGE = " .. "
UNCLEAR = "?"
"""The unit of a column whose heading names one that is not understood."""
SKIP = "skip"

_ROW_SPAN = re.compile(r"(\d{1,9})(?: ?[-\u2013] ?(\d{1,9}))?")
_SECTIONS = ("columns", "units", "formulas", "blanks", "only", "join", "history", "sites")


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


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


Text = Annotated[Name, BeforeValidator(_as_text)]
Texts = Annotated[Sequence[Annotated[str, BeforeValidator(_as_text)]], BeforeValidator(as_list)]


class Layout(Spec):
    """What a reading and the options of a table say in the same words."""

    sheet: Text | None = Field(default=None, description="The worksheet, by name or by number from 1.")
    encoding: Name | None = Field(default=None, description="The encoding of a text file.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark, where it is ambiguous.")
    dates: Literal["dmy", "mdy", "ymd"] | None = Field(default=None, description="The order of day, month and year.")
    header: values.Count | None = Field(default=None, description="The row of the headings, or 0 if there is none.")
    repeats: Literal["add", "first", "last", "separate", "modes"] | None = Field(
        default=None, description="What several rows for one part mean."
    )
    returns: Literal["net", "ignore"] | None = Field(
        default=None, description="Whether a negative demand cancels the issues before it, or is left out."
    )
    totals: Texts = Field(default=(), description='The names of rows that are totals. "" is a last row with no name.')
    not_totals: Texts = Field(default=(), description="The names of parts that only look like totals.")
    skip_rows: Annotated[Sequence[int], PlainValidator(_row_numbers)] = Field(
        default=(), description="The numbers of rows to leave out."
    )
    only: Mapping[Name, Texts] = Field(
        default_factory=dict, description="By heading, the cells that a row must have to be read."
    )
    blanks: Mapping[Name, Any] = Field(
        default_factory=dict, description='By key, a value for blank cells, or "skip" to leave their rows out.'
    )


class Reading(Layout):
    """What a table means. `optalloc.draft` proposes one, and passing it as `reading` confirms it.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> reading = optalloc.Reading(columns={"Item": "part", "Wait": "ignore"})
        >>> optalloc.Reading.from_toml(reading.with_column("Wait", "lead_time", "days").to_toml()).units
        {'Wait': 'days'}
    """

    format: Annotated[int, PlainValidator(check_format)] = Field(
        default=FORMAT, description="The version of the file format."
    )
    columns: Mapping[Name, Name] = Field(
        default_factory=dict,
        description='By heading, each column\'s key, or "ignore", "history", "formula" or a resource such as '
        '"uses.weight". A heading may be a range, "Jan .. Dec". With no columns, they are all drafted afresh.',
    )
    units: Mapping[Name, Name] = Field(default_factory=dict, description="By heading, the unit of bare numbers.")
    formulas: Mapping[Name, Name] = Field(
        default_factory=dict, description='By key, the columns that give it together, as in "On hand - Reserved".'
    )
    join: Sequence["Reading"] = Field(default=(), description="The reading of each table that is joined to it.")
    history: "Reading | None" = Field(default=None, description="The reading of its log of demand.")
    sites: "Reading | None" = Field(default=None, description="The reading of its table of sites.")

    @model_validator(mode="before")
    @classmethod
    def _split_units(cls, data: Any) -> Any:
        """A file gives a column's unit beside its key."""
        if not isinstance(data, Mapping) or not isinstance(columns := data.get("columns"), Mapping):
            return data
        paired = {title: each for title, each in columns.items() if isinstance(each, Mapping)}
        for title, each in paired.items():
            if not {"key"} <= each.keys() <= {"key", "unit"}:
                raise InputError("it is not a key with its unit", 'Write { key = "mtbf", unit = "h" }.', place=title)
        units = {title: each["unit"] for title, each in paired.items() if "unit" in each}
        given = data.get("units", {})
        keys = {**columns, **{title: each["key"] for title, each in paired.items()}}
        return {**data, "columns": keys, "units": {**units, **given} if isinstance(given, Mapping) else given}

    def replace(self, **fields: Any) -> Self:
        """A copy with other fields."""
        return self.from_dict(self.to_dict() | fields)

    def with_column(self, heading: str, key: str, unit: str | None = None) -> Self:
        """A copy in which a column means `key`. With no `unit`, that of its heading is used."""
        units = {title: own for title, own in {**self.units, heading: unit}.items() if own}
        return self.replace(columns={**self.columns, heading: key}, units=units)

    def to_toml(self) -> str:
        """The text of its file."""
        return "\n".join(toml_lines(self, {})) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as TOML."""
        write_text(Path(path), self.to_toml())

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """The reading in the text of a file."""
        return cls.from_dict(parse_toml(text))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The reading in a file."""
        try:
            return cls.from_toml(decode(read_bytes(Path(path)))[0])
        except InputError as error:
            error.file = error.file or os.fspath(path)
            raise


def toml_lines(reading: Reading, remarks: Mapping[tuple[int, str], str], path: str = "") -> list[str]:
    """`remarks` go beside the columns, by the `id` of their reading and their heading."""
    given: dict[str, Any] = ({} if path else {"format": FORMAT}) | reading.to_dict()
    lines = [f"{key} = {literal(value)}" for key, value in given.items() if key not in _SECTIONS and value != []]
    lines += ["", f"[{path}columns]"]
    for title, key in reading.columns.items():
        unit, remark = reading.units.get(title), remarks.get((id(reading), title))
        meaning = f"{{ key = {literal(key)}, unit = {literal(unit)} }}" if unit else literal(key)
        lines.append(f"{literal(title)} = {meaning}" + (f"  # {printable(remark)}" if remark else ""))
    given["units"] = {title: unit for title, unit in reading.units.items() if title not in reading.columns}
    for name in filter(given.get, ("units", "formulas", "blanks", "only")):
        lines += ["", f"[{path}{name}]", *(f"{toml_key(key)} = {literal(each)}" for key, each in given[name].items())]
    for each in reading.join:
        lines += ["", f"[[{path}join]]", *toml_lines(each, remarks, f"{path}join.")]
    for name, other in (("history", reading.history), ("sites", reading.sites)):
        lines += ["", f"[{path}{name}]", *toml_lines(other, remarks, f"{path}{name}.")] if other else []
    return lines
