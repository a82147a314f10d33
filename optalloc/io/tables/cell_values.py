"""From a column's cells to the values of a key. Trouble in a cell counts only once a row needs it."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from optalloc.io.tables import keys
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.findings import Setting, listed, quoted, skipping
from optalloc.io.tables.grid import ERROR, UNCALCULATED, Cell, as_cell, as_text
from optalloc.io.tables.headings import spaced, squash, unit_of
from optalloc.io.tables.layout import Column, word
from optalloc.io.tables.numbers import Number, parse_number
from optalloc.io.tables.reading import FORMULA, HISTORY, IGNORE, SKIP, UNCLEAR
from optalloc.io.tables.units import CURRENCY, Unit, currency, currency_name, rate_unit, time_unit
from optalloc.model import values
from optalloc.model.errors import InputError
from optalloc.model.units import per_hour, short_name

UNITS = {
    "time": ("hours", "days", "workdays", "weeks", "months", "years", "1000 h"),
    "rate": ("per hour", "per day", "per week", "per month", "per year", "% per year", "per 1000 h", "fpmh", "FIT"),
    "share": ("%",),
    HISTORY: ("days", "weeks", "months", "quarters", "years"),
}
"""The usual units of each kind of key. A workday is a fifth of a week, so only the user can name that unit."""

_NAMED_TIMES = {"workdays": Unit("d", 7 / 5), "quarter": Unit("mo", 3), "quarters": Unit("mo", 3)}
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_NOT_REPAIRED = ("nr", "notrepairable", "nonrepairable", "norepair", "notrepaired")
_NO_LIFE_LIMIT = ("0", "oc", "oncondition", "cm", "nolimit", "unlimited")
_PIECES = ("x", "ea", "each", "pc", "pcs", "off", "unit", "units")
_FAULTS = {
    ERROR: ("a spreadsheet error", "Mend the formula"),
    UNCALCULATED: ("a formula with no saved value", "Open the workbook in a spreadsheet and save it"),
}
NOT_REPAIRED = object()


@dataclass(frozen=True)
class Trouble:
    """Stands for the value of a cell that cannot be read."""

    cause: str
    advice: str = ""
    settings: tuple[Setting, ...] = ()


class Figures:
    """One column, read as one key. `marks_shown` are the decimal marks that the table's other numbers prove."""

    def __init__(self, drafted: Drafted, key: str, column: Column, marks_shown: frozenset[str] = frozenset()) -> None:
        self.drafted, self.key, self.column, self.marks_shown = drafted, key, column, marks_shown
        self.spec = drafted.spec(key)
        self.unit = drafted.units.get(column)
        """That of its bare numbers."""
        self.mark_used = ""
        self._measure = drafted.heading(column).measure

    @cached_property
    def values(self) -> list[Any]:
        """For each row a value, None for a blank, `NOT_REPAIRED` or a `Trouble`."""
        return list(map(self._by_cell.get, self.column.cells))

    @cached_property
    def _by_cell(self) -> dict[Cell, Any]:
        return self._plain_values() or {cell: self._value(cell, each) for cell, each in self.column.numbers.items()}

    def _plain_values(self) -> dict[Cell, Any] | None:
        """The same as `_value` gives, but far sooner, for a column of times or amounts that are all plain numbers."""
        numbers = self.column.numbers
        plain = [n[0] for n in numbers.values() if n and n[0] is not None and not n[2] and n[1] in (None, n[0])]
        if self.spec.kind not in ("time", "rate", "resource") or not 0 < len(plain) == len(numbers):
            return None
        # These kinds take any number in a range, so the ends stand for the rest.
        unit, ends = self._unit, [self._value("", Number(end, end)) for end in (min(plain), max(plain))]
        if isinstance(unit, Trouble) or any(isinstance(end, Trouble) for end in ends) or math.isnan(sum(plain)):
            return None
        found = [f"{value * unit.factor!r} {unit.name}" for value in plain] if unit else plain
        return dict(zip(numbers, found, strict=True))

    def unreadable(self) -> dict[Cell, Trouble]:
        return {cell: value for cell, value in self._by_cell.items() if isinstance(value, Trouble)}

    def _refused_zeros(self) -> set[Cell]:
        return {cell for cell in self.unreadable() if (number := self.column.numbers[cell]) and not number.value(".")}

    def take_zeros_for_blanks(self) -> None:
        """Exports write 0 for a figure that they lack. This is for where 0 has no meaning."""
        for cell in self._refused_zeros():
            del self._by_cell[cell]

    def as_written(self) -> list[Cell]:
        """Its cells, with those that are plain numbers or prices as numbers, in the column's own unit."""
        mark, numbers = self.mark_used or ".", self.column.numbers.items()
        plain = {cell: n.value(mark) for cell, n in numbers if n and (not n[2] or currency(n[2]))}
        return list(map(plain.get, self.column.cells, self.column.cells))

    def currency(self) -> str | None:
        """The currency that its heading or its cells name, as in "EUR", "$" or "k$"."""
        named = re.search(rf"(?<![^\W\d])[km]?{CURRENCY}[km]?", self._measure)
        written = [named[0]] if named else [number.unit for number in self.column.sample if currency(number.unit)]
        return currency_name(written[0]) if written else None

    def filling(self, given: object) -> Any:
        """The value that the user gave for blanks, read like a cell with a decimal point."""
        cell = as_cell(given)
        number = parse_number(cell)
        value = self._value(cell, number and Number(number.point, number.point, number.unit))
        if isinstance(value, Trouble) or (number and number.point is None):
            cause = value.cause if isinstance(value, Trouble) else "written with a decimal comma"
            self.drafted.report.add(f"{quoted(given)}, for a blank {self.key}, is {cause}", "Give another value")
        return value

    def report_trouble(self, places: Iterable[int]) -> None:
        """Refuse the cells at these places that cannot be read."""
        numbers, report = self.drafted.table.rows, self.drafted.report
        found: dict[Trouble, list[int]] = defaultdict(list)
        for place in places if self.key in keys.HELD or self.unreadable() else ():
            if isinstance(value := self.values[place], Trouble):
                found[value].append(place)
        for trouble, where in found.items():
            cells, rows = dict.fromkeys(self.column.cells[place] for place in where), [numbers[x] for x in where]
            ways = skipping(rows) if len(rows) < len(numbers) else []
            ways += [Setting("blanks", SKIP, self.key)] if ways and cells.keys() <= self._refused_zeros() else []
            ways += [Setting("ignore", self.column.handle)] if self.key not in keys.ESSENTIAL else []
            shown = listed([quoted(as_text(cell)) for cell in cells], 5)
            cause = f"{shown} {'is' if len(cells) == 1 else 'are each'} {trouble.cause}"
            report.add(cause, trouble.advice, *(trouble.settings or ways), rows=rows, column=self.column.title)

    def description(self) -> str:
        """Its unit and decimal mark, in words."""
        said = [self.unit or ""]
        if self.spec.kind == "resource":
            said = [self.currency() or self._measure or ", ".join(sorted(self._cell_units))]
        elif self.spec.kind in ("time", "rate") and self._cell_units:
            said.append("units in the cells")
        return ", ".join(filter(None, [*said, {".": "decimal point", ",": "decimal comma"}.get(self.mark_used)]))

    @cached_property
    def _numbers(self) -> list[Number]:
        return [number for number in self.column.numbers.values() if number]

    @cached_property
    def _cell_units(self) -> list[str]:
        """The units that its cells name, the commonest first."""
        counts = Counter(currency(number.unit) or number.unit for number in self._numbers if number.unit)
        return [unit for unit, _ in counts.most_common()]

    def _value(self, cell: Cell, number: Number | None) -> Any:
        kind = self.spec.kind
        if cell in _FAULTS:
            return Trouble(*_FAULTS[str(cell)])
        if kind == "word":
            return _voting(word(cell)) if self.key == "voting" else word(cell)
        if self.key == "life_limit" and squash(as_text(cell)) in _NO_LIFE_LIMIT:
            return None
        if kind == "flag":
            return _FLAGS.get(word(cell), Trouble("neither yes nor no", "Write yes or no"))
        if number is None:
            if (self.key, word(cell)) == ("warm", "all"):
                return "all"
            if self.key in keys.RESUPPLY and self.key != "lead_time" and is_not_repaired(cell):
                return NOT_REPAIRED
            return Trouble("not a number", "Correct it")
        mark = self._mark if number.ambiguous else "."
        if mark is None:
            ways = (Setting("decimal", "."), Setting("decimal", ","))
            return Trouble("ambiguous: the mark may be for decimals or for thousands", "", ways)
        if number.ambiguous or number.mark == ",":
            self.mark_used = number.mark or mark
        value = number.value(mark)
        try:
            return self._with_unit(value, number.unit)
        except InputError as error:
            cause = re.sub(r"^\S+ is ", "", error.cause)
            percent = (Setting("units", "%", self.key),) if kind == "share" and 2 <= value <= 100 else ()
            return Trouble(cause, error.remedy.partition(". ")[0].rstrip("."), percent)

    @cached_property
    def _mark(self) -> str | None:
        if self.drafted.reading.decimal:
            return self.drafted.reading.decimal
        own = {number.mark for number in self._numbers if number.mark}
        if len(shown := own | self.marks_shown) == 1 and (own or not self._looks_grouped(*shown)):
            return shown.pop()
        # A reliability of 1.000 cannot be a thousand, nor a quantity of 1,200 a fraction.
        fitting = [mark for mark in ".," if all(self._fits(number, mark) for number in self._numbers)]
        return fitting[0] if len(fitting) == 1 else None

    def _looks_grouped(self, mark: str) -> bool:
        """Times or costs that all have just three decimals were more likely pasted from another convention."""
        if (mark, self.drafted.grid.delimiter) == (".", ",") or (self.spec.kind != "time" and self.key != "cost"):
            return False
        return sum(number.ambiguous and number.value(mark) < 1000 for number in self._numbers) >= 3

    def _fits(self, number: Number, mark: str) -> bool:
        if number.ambiguous and self.key in keys.HELD:
            return number.value(mark).is_integer()
        try:
            return not number.ambiguous or self._with_unit(number.value(mark), number.unit) is not None
        except InputError:
            return False

    def _with_unit(self, value: float, written: str) -> Any:
        kind, check = self.spec.kind, values.real if self.key in keys.HELD else self.spec.check
        if kind == "resource":
            return self._resource_trouble(written) or check(value)
        if kind == "number":
            fits = not written or written in _PIECES or (currency(written) and self.key not in keys.OF_UNITS)
            return check(value) if fits else Trouble("not a plain number", "Correct it")
        if kind == "rate" and written == "%":
            # The column's unit gives the period, and may already say that the figures are percentages.
            written, value = "", value if "%" in f"{self.unit}{self.column.title}" else value / 100
            if self._unit is None:
                return _lacking_unit("a percentage with no period", self.key, kind)
        unit = parse_unit(written, kind) if written else self._unit
        if isinstance(unit, Trouble):
            return unit if written or value else check(value)
        if kind == "share":
            digits, _, exponent = repr(value).partition("e")
            return check(float(f"{digits}e{int(exponent or 0) - 2}") if unit and abs(value) < 1e100 else value)
        return f"{check(value * unit.factor)!r} {unit.name}" if unit else check(value)

    @cached_property
    def _unit(self) -> Unit | Trouble | None:
        """None is the problem's own, which numbers then keep as they would in a problem file."""
        kind, heading = self.spec.kind, spaced(self.column.title)
        if self.unit is None or kind not in UNITS:
            return None
        if self.unit == UNCLEAR and (counted := re.search(r"\b(?:cycles|km|miles|landings)\b", heading)):
            advice = f"Convert the {counted[0]} to hours of use, and put that unit in the heading"
            return Trouble(f"in {counted[0]}, which is not a unit of time", advice)
        if isinstance(unit := parse_unit(self.unit, kind), Trouble):
            stated = f"said to be in {quoted(self.unit)}, which is not known"
            return _lacking_unit("without a clear unit" if self.unit == UNCLEAR else stated, self.key, kind)
        is_own = kind != "share" and self.unit == "per " * (kind == "rate") + short_name(self.drafted.context.time_unit)
        return None if is_own and not unit_of(heading, self.key, kind).unit else unit

    def _resource_trouble(self, written: str) -> Trouble | None:
        """Resources are never converted, so a column must keep to one unit."""
        if not self._cell_units:
            return None
        measure = self._measure
        headed, unit = currency(measure) or measure, currency(written) or written
        if written and not currency(written) and (self.key == "cost" or not re.fullmatch(r"[\w^/]+", written)):
            return Trouble("not a number", "Correct it")
        if written and headed and unit != headed and (currency(measure) or not currency(written)):
            return Trouble(f"not in {measure}, as the heading is", "Convert it")
        if written and not headed and unit != self._cell_units[0]:
            return Trouble("not in the unit of the other cells", "Convert it")
        if not written and not headed and not currency(self._cell_units[0]):
            return Trouble("without a unit, though other cells have one", "Put the unit in the heading")
        return None


def parse_unit(text: str, kind: str) -> Unit | Trouble:
    if kind == "share":
        return Unit("%") if text == "%" else Trouble("not a probability", "Write 0.95 or 95%")
    if kind == "time":
        unit = _NAMED_TIMES.get(text) or time_unit(text)
        if not unit and (several := re.fullmatch(r"([1-9]\d{0,3}) (\w+)", text)) and (one := time_unit(several[2])):
            unit = Unit(one.name, int(several[1]) * one.factor)
        return unit or Trouble("not in a known unit of time", "Use one such as h, days or years")
    unit = rate_unit(text) or (Unit(text.lower()) if per_hour(text) else None)
    return unit or Trouble("not in a known unit of rate", "Use one such as FIT, fpmh or per year")


def _lacking_unit(cause: str, key: str, kind: str) -> Trouble:
    usual = UNITS[kind][1:5] if key == "demand_rate" else UNITS[kind]
    return Trouble(cause, "Put the unit in the heading", tuple(Setting("units", unit, key) for unit in usual))


def _voting(text: str) -> tuple[int, int] | Trouble | None:
    """The units that are required, and those fitted."""
    if found := re.fullmatch(r"(\d{1,4})_?(?:oo|(?:out_)?of|/)_?(\d{1,4})(d?)", text):
        if found[3]:
            return Trouble("a voting that changes on a detected failure, which has no model", "Leave out the D")
        if 0 < int(found[1]) <= int(found[2]):
            return int(found[1]), int(found[2])
    return Trouble("not a voting", "Write the units required and the units fitted, as in 2oo3") if text else None


def is_not_repaired(cell: object) -> bool:
    return isinstance(cell, str) and cell[:1] in ("n", "N") and squash(cell) in _NOT_REPAIRED


def decimal_marks(drafted: Drafted) -> frozenset[str]:
    """The decimal marks that a table's numbers prove. The columns that are read speak first."""
    read = [column for key, each in drafted.sources.items() if drafted.spec(key).kind != "text" for column in each]
    others = [column for column, key in drafted.meanings.items() if key in (IGNORE, FORMULA)]
    for columns in (read, [*read, *(column for column in others if column.numeric)]):
        numbers = [number for column in columns for number in column.numbers.values() if number]
        if marks := {"," if point is None else "." for point, comma, _ in numbers if point is None or comma is None}:
            return frozenset(marks)
    # Between commas a point is for decimals, but a quoted "1,200" may come from either convention.
    commas = any(number.ambiguous and number.value(".") > number.value(",") for number in numbers)
    return frozenset("." if drafted.grid.delimiter == "," and not commas else "")
