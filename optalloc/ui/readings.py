"""The reading of a parts list and its other tables, while the user looks it over."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import optalloc
from optalloc.io.tables.reading import IGNORE, UNCLEAR
from optalloc.model.errors import InputError
from optalloc.model.units import hours_in, per_hour
from optalloc.model.wording import capital, label
from optalloc.ui.fields import Field, Place, text_of, value_in

_PREVIEW_ROWS, _LONGEST_CELL = 5, 60
_AFRESH = ("sheet", "header", "encoding")
"""A change to one of these changes what the columns are, so they are drafted again."""
_LAYOUT: dict[str, tuple[str, dict[str, str] | None]] = {
    "header": ("Row of the headings", None),
    "skip_rows": ("Rows to leave out", None),
    "decimal": ("Decimal mark", {".": "point", ",": "comma"}),
    "dates": ("Dates", {"dmy": "day first", "mdy": "month first", "ymd": "year first"}),
    "repeats": (
        "A part listed twice",
        {
            "add": "add up",
            "modes": "its failure modes",
            "first": "keep the first",
            "last": "keep the last",
            "separate": "keep apart",
        },
    ),
    "returns": ("A negative demand", {"net": "cancels an issue", "ignore": "is left out"}),
    "encoding": ("Encoding", None),
}
_BLANK = re.compile(r'blanks = \{ (?P<key>\w+) = "?(?P<value>[^"}]*)"? \}')
_SETTING = re.compile(rf'\b(?P<key>sheet|{"|".join(_LAYOUT)}) = \[?"?(?P<value>(?<=")[^"]*|\d+)"?\]?')


@dataclass
class ColumnView:
    heading: str
    meaning: Field
    unit: Field | None


@dataclass
class TableView:
    place: Place
    columns: list[ColumnView]
    rows: list[list[str]]
    layout: list[Field]
    doubts: list[str]
    """Those that are not about one column."""


@dataclass
class Review:
    """`drafter` reads the files by a reading. A table's place is (), ("join", n), ("history",) or ("sites",)."""

    drafter: Callable[[optalloc.Reading], optalloc.Draft]
    given: dict[str, Any] = field(default_factory=dict)
    """The keys of the reading that the user has set, or has opened from a file."""
    chosen: dict[Place, tuple[str, str | None]] = field(default_factory=dict)
    """By its table's place and its heading, the meaning and unit that the user chose for a column."""
    is_confirmed: bool = False
    guessed: optalloc.Draft | None = None
    """The draft before those choices. A reading with columns counts as confirmed, so only this one has doubts."""
    draft: optalloc.Draft | None = None

    def redraft(self, guess_again: bool = True) -> None:
        if guess_again or self.guessed is None:
            self.guessed = self.draft = None
            self.guessed = self.drafter(optalloc.Reading.from_dict(self.given))
        self.draft, keys = self.guessed, self.guessed.reading.to_dict()
        for (*place, heading), (meaning, unit) in self.chosen.items():
            if heading in (table := _table_in(keys, tuple(place))).get("columns", ()):
                table |= optalloc.Reading.from_dict(table).with_column(str(heading), meaning, unit).to_dict()
        if self.chosen:
            self.draft = self.drafter(optalloc.Reading.from_dict(keys))

    def choose(self, column: Place, meaning: str | None = None, unit: str | None = None) -> None:
        """Most keys have one column, so a column that had this meaning is no longer read."""
        table = dict(_tables(self.draft))[column[:-1]]
        meaning = meaning or {each.heading: each.key for each in table.columns}[str(column[-1])]
        for other in table.columns if meaning not in ("part", "history", "formula") else ():
            if other.key == meaning != IGNORE:
                self.chosen[(*column[:-1], other.heading)] = IGNORE, None
        self.chosen[column] = meaning, unit
        self.redraft(guess_again=False)

    def set(self, place: Place, text: str) -> None:
        """A setting of one table: its place, and then a key, or "blanks" and a key."""
        given = optalloc.Reading.from_dict(self.given).to_dict()
        is_blank = place[-2:-1] == ("blanks",)
        own, key = place[: -1 - is_blank], str(place[-1])
        table = _table_in(given, own)
        owner = table.setdefault("blanks", {}) if is_blank else table
        owner[key] = value_in(text) if is_blank or key == "header" else text.strip() or None
        if owner[key] is None:
            del owner[key]
        if key in _AFRESH and not is_blank:
            for each in ("columns", "units", "formulas", *["header"] * (key == "sheet")):
                table.pop(each, None)
        self.given = optalloc.Reading.from_dict(given).to_dict()
        if key in _AFRESH:
            self._forget(own)
        self.redraft()

    def open(self, text: str) -> None:
        self.given, self.chosen = optalloc.Reading.from_toml(text).to_dict(), {}
        self.redraft()

    def drop(self, place: Place) -> None:
        """Forget what was said of a table that has gone or been replaced. All joined tables count as one."""
        self.given = {key: value for key, value in self.given.items() if place and key != place[0]}
        self.chosen = {column: each for column, each in self.chosen.items() if place and column[:-1][:1] != place[:1]}
        self.is_confirmed = False

    def _forget(self, place: Place) -> None:
        self.chosen = {column: each for column, each in self.chosen.items() if column[:-1] != place}
        self.is_confirmed = False

    @property
    def reading(self) -> optalloc.Reading:
        if self.draft is None:
            raise InputError("no table has been read", "Add a parts list.")
        return self.draft.reading

    def views(self) -> list[TableView]:
        guesses = dict(_tables(self.guessed))
        return [self._view(place, table, guesses.get(place, table)) for place, table in _tables(self.draft)]

    def _view(self, place: Place, table: optalloc.Draft, guessed: optalloc.Draft) -> TableView:
        doubts = {each.heading: each.doubt for each in guessed.columns if each.doubt}
        options = {key: meaning.label for key, meaning in table.meanings.items()}
        columns = []
        for column in table.columns:
            own, meaning = (*place, column.heading), table.meanings.get(column.key)
            doubt = "" if self.is_confirmed or own in self.chosen else capital(doubts.get(column.heading, ""))
            words = meaning.help if meaning else ""
            chooser = Field("meaning", own, f"Meaning of {column.heading}", column.key, words, options, doubt=doubt)
            unit = None
            if meaning and meaning.units:
                units = {"": "choose a unit" if column.unit == UNCLEAR else "as in the cells"}
                units |= {each: each for each in meaning.units}
                text = "" if column.unit in (None, UNCLEAR) else str(column.unit)
                text = next((each for each in meaning.units if _size(each) == _size(text)), text)
                unit = Field("unit", own, f"Unit of {column.heading}", text, options=units)
            columns.append(ColumnView(column.heading, chooser, unit))
        rows = [[_brief(cell) for cell in row] for row in table.preview(_PREVIEW_ROWS)]
        others = [doubt for doubt in guessed.doubts if not any(each in doubt for each in doubts.values())]
        return TableView(place, columns, rows, self._layout(place, table), [] if self.is_confirmed else others)

    def _layout(self, place: Place, table: optalloc.Draft) -> list[Field]:
        keys, fields = table.reading.to_dict(), []
        settings = dict(_LAYOUT)
        if len(table.sheets) > 1:
            settings = {"sheet": ("Sheet", {name: name for name in table.sheets}), **settings}
        for key, (title, options) in settings.items():
            text = ", ".join(map(str, keys.get(key, ()))) if key == "skip_rows" else text_of(keys.get(key))
            words = optalloc.Reading.model_fields[key].description or ""
            options = options and {"": "as the file shows", **options}
            fields.append(Field("layout", (*place, key), title, text, words, options))
        return fields


def blanks_wanted(needs: Iterable[str]) -> list[str]:
    """The keys for which one value would meet a need."""
    return [found["key"] for need in needs for found in _BLANK.finditer(need)]


def in_the_pages_words(need: str) -> str:
    """A remedy is worded for a reading's file. The page has fields for the same settings."""

    def blank(found: re.Match[str]) -> str:
        what = ', set to "skip"' * (found["value"] == "skip")
        return f"the field {capital(label(found['key']))} above{what}"

    def setting(found: re.Match[str]) -> str:
        title, options = _LAYOUT.get(found["key"], ("Sheet", None))
        value = (options or {}).get(found["value"], found["value"])
        return f'"{title}: {value}" under the table'

    return capital(_SETTING.sub(setting, _BLANK.sub(blank, need)))


def _brief(cell: str) -> str:
    return cell if len(cell) <= _LONGEST_CELL else f"{cell[: _LONGEST_CELL - 1]}\u2026"


def _size(unit: str) -> float | str:
    """The same for "h" and "hours"."""
    return hours_in(unit) or per_hour(unit) or unit


def _tables(draft: optalloc.Draft | None) -> Iterator[tuple[Place, optalloc.Draft]]:
    if draft is not None:
        yield (), draft
        yield from ((("join", place), each) for place, each in enumerate(draft.joins))
        yield from (((name,), each) for name, each in (("history", draft.log), ("sites", draft.sites)) if each)


def _table_in(keys: dict[str, Any], place: Place) -> dict[str, Any]:
    """The keys of one table's reading among those of the whole, which gains them if it has none."""
    match place:
        case ():
            return keys
        case ("join", int(number)) if number < 100:
            joins = keys.setdefault("join", [])
            joins += [{} for _ in range(number + 1 - len(joins))]
            found: dict[str, Any] = joins[number]
        case ("history" | "sites" as name,):
            found = keys.setdefault(name, {})
        case _:
            raise LookupError(place)
    return found
