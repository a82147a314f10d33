"""From a column's cells to the values of a key. Trouble in a cell counts only once a row needs it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from optalloc.io.tables.columns import UNKNOWN, Assignment, is_not_repaired
from optalloc.io.tables.findings import Setting, listed, quoted, skipping
from optalloc.io.tables.grid import Cell, as_cell, as_text
from optalloc.io.tables.headings import reading, spaced, squash
from optalloc.io.tables.keys import ESSENTIAL, LIVES, RESUPPLY
from optalloc.io.tables.layout import Column, is_blank
from optalloc.io.tables.numbers import Number, parse_number
from optalloc.io.tables.options import SKIP
from optalloc.io.tables.units import (
    CURRENCY,
    Unit,
    currency,
    currency_name,
    find_rate_unit,
    find_time_unit,
    fold,
    rate_unit,
    time_unit,
)
from optalloc.io.tables.xlsx_metadata import ERROR, UNCALCULATED
from optalloc.model.errors import InputError
from optalloc.model.units import short_name

_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_RESCALING = re.compile(r".*\d.*|[kmx%]|thousands?|millions?|work(ing)?|business|qty|min|cycles|km|miles|landings")
_WORKING_DAYS = "workdays"
"""Only an option can name this unit, since it assumes five working days in a week."""
_NO_LIFE_LIMIT = ("0", "oc", "oncondition", "cm", "nolimit", "unlimited")
_PIECES = ("x", "ea", "each", "pc", "pcs", "off", "unit", "units")
_FAULTS = {
    ERROR: ("a spreadsheet error", "Mend the formula"),
    UNCALCULATED: ("a formula with no saved value", "Open the workbook in a spreadsheet and save it"),
}


class _NotRepaired:
    pass


NOT_REPAIRED = _NotRepaired()


@dataclass(frozen=True)
class Trouble:
    """Stands for the value of a cell that cannot be read."""

    cause: str
    advice: str = ""
    settings: tuple[Setting, ...] = ()


class Marks(NamedTuple):
    shown: set[str]
    """The decimal marks that the table's numbers prove."""
    delimiter: str | None


class Figures:
    """One column, read as one key."""

    def __init__(self, key: str, column: Column, assignment: Assignment, marks: Marks) -> None:
        self.key, self.column, self._assignment, self._marks = key, column, assignment, marks
        self._spec = assignment.spec(key)
        self._time_unit = short_name(assignment.context.time_unit)
        self._mark_used = ""

    def goes_by(self, name: str) -> bool:
        """Whether an option's key means this column."""
        named = self._assignment.key_named(name)
        return named == self.key or name == self.column.handle or squash(name) == squash(self.column.title)

    @cached_property
    def values(self) -> list[Any]:
        """For each row a value, None for a blank, `NOT_REPAIRED` or a `Trouble`."""
        return list(map(self._by_cell.get, self.column.cells))

    @cached_property
    def _by_cell(self) -> dict[Cell, Any]:
        known = self._plain_values() or {
            cell: self._value(cell, number) for cell, number in self.column.numbers.items()
        }
        blanks = self._assignment.options.blanks
        if any(value == SKIP and self.goes_by(name) for name, value in blanks.items()):
            # Exports write 0 for a figure that they lack. Where 0 has no meaning, it is skipped as a blank is.
            for cell in self._refused_zeros(known):
                del known[cell]
        return known

    def _plain_values(self) -> dict[Cell, Any] | None:
        """The same as `_value` gives, but far sooner, for a column of times or amounts that are all plain numbers."""
        numbers = self.column.numbers
        plain = [n[0] for n in numbers.values() if n and n[0] is not None and not n[2] and n[1] in (None, n[0])]
        unit = self._unit if self._spec.kind in ("time", "rate") else None
        if self._spec.kind not in ("time", "rate", "resource") or not 0 < len(plain) == len(numbers):
            return None
        # These kinds take any number in a range, so the ends stand for the rest.
        ends = [self._value("", Number(end, end)) for end in (min(plain), max(plain))]
        if isinstance(unit, Trouble) or any(isinstance(end, Trouble) for end in ends) or math.isnan(sum(plain)):
            return None
        found = [f"{value * unit.factor!r} {unit.name}" for value in plain] if unit else plain
        return dict(zip(numbers, found, strict=True))

    def _refused_zeros(self, known: dict[Cell, Any]) -> list[Cell]:
        refused = (cell for cell, value in known.items() if isinstance(value, Trouble))
        return [cell for cell in refused if (number := self.column.numbers[cell]) and number.value(".") == 0]

    @cached_property
    def has_trouble(self) -> bool:
        return any(isinstance(value, Trouble) for value in self._by_cell.values())

    @property
    def lacks_unit(self) -> bool:
        """Whether it holds times or rates that were taken to be in the problem's unit, for want of any other."""
        bare = any(not number.unit and number.value(".") for number in self._numbers)
        return self._spec.kind in ("time", "rate") and bare and self._unit is None

    @property
    def is_bare_percentage(self) -> bool:
        """Whether it is a duty cycle whose figures can only be percentages, though nothing says so."""
        if self.key != "duty_cycle" or self._stated_unit(None) or "%" in self.column.title or self._cell_units:
            return False
        return all(1 < number.value(".") <= 100 for number in self._numbers)

    def unit_choices(self) -> tuple[Setting, ...]:
        """The options that name each unit that such a column is likely to be in."""
        if self._spec.kind == "share":
            units = ["%"]
        elif self._spec.kind == "time" and re.search(r"\b(?:work(?:ing)?|business) ?days", spaced(self.column.title)):
            return (
                Setting("units", _WORKING_DAYS, self.key, meaning="for five in a week"),
                Setting("units", "days", self.key, meaning="for seven"),
            )
        elif self._spec.kind == "time":
            units = ["hours", "days", *(["years"] if self.key in (*LIVES, "life_limit") else ["weeks", "months"])]
            units += ["1000 h"] * bool(re.search(r"\b(?:k|thousands?|x? ?1?,?000s?)\W*$", spaced(self.column.title)))
        elif "%" in self.column.title or "%" in self._cell_units:
            units = ["% per year", "% per 1000 h"]
        else:
            units = ["per hour", "per year", "per 1000 h", "fpmh", "FIT"]
        return tuple(Setting("units", unit, self.key) for unit in units)

    def as_written(self) -> list[Cell]:
        """Its cells, with those that are plain numbers or prices as numbers, in the column's own unit."""
        mark = self._mark_used or "."
        plain = {
            cell: number.value(mark)
            for cell, number in self.column.numbers.items()
            if number and (not number.unit or currency(number.unit))
        }
        return list(map(plain.get, self.column.cells, self.column.cells))

    def currency(self) -> str | None:
        """The currency that its heading or its cells name, as in "EUR", "$" or "k$"."""
        named = re.search(rf"(?<![^\W\d])[km]?{CURRENCY}[km]?", self.column.heading.measure)
        written = [named[0]] if named else [number.unit for number in self.column.sample if currency(number.unit)]
        return currency_name(written[0]) if written else None

    def filling(self, given: object) -> Any:
        """The value that the user gave for blanks, read like a cell with a decimal point."""
        cell = as_cell(given)
        number = parse_number(cell)
        value = self._value(cell, number and Number(number.point, number.point, number.unit))
        if isinstance(value, Trouble) or (number and number.point is None):
            cause = value.cause if isinstance(value, Trouble) else "written with a decimal comma"
            self._assignment.report.add(f"{quoted(given)}, for a blank {self.key}, is {cause}", "Give another value")
        return value

    def warn_of_trouble(self) -> None:
        """Say why the whole column is passed over."""
        cell, trouble = next((cell, value) for cell, value in self._by_cell.items() if isinstance(value, Trouble))
        rows = [row for row, own in zip(self._assignment.table.rows, self.column.cells, strict=True) if own == cell]
        self._assignment.report.warn(
            f"{quoted(as_text(cell))} is {trouble.cause}, so the whole column was not read as {self.key}",
            trouble.advice,
            *trouble.settings,
            Setting("ignore", self.column.handle),
            rows=rows,
            column=self.column.title,
        )

    def report_trouble(self, places: Iterable[int]) -> None:
        found: dict[Trouble, list[int]] = defaultdict(list)
        for place in places if self.has_trouble else ():
            if isinstance(value := self.values[place], Trouble):
                found[value].append(place)
        for trouble, where in found.items():
            cells = list(dict.fromkeys(quoted(as_text(self.column.cells[place])) for place in where))
            rows = [self._assignment.table.rows[place] for place in where]
            self._assignment.report.add(
                f"{listed(cells, 5)} {'is' if len(cells) == 1 else 'are each'} {trouble.cause}",
                trouble.advice,
                *(trouble.settings or self._ways_round(where, rows)),
                rows=rows,
                column=self.column.title,
            )

    def _ways_round(self, places: list[int], rows: list[int]) -> list[Setting]:
        """The options that get past cells that cannot be read."""
        if self.key not in ESSENTIAL and self.key not in self._assignment.context.resources:
            return [] if self.key in self._assignment.chosen else [Setting("ignore", self.column.handle)]
        if len(rows) == len(self.column.cells):
            return []
        zeros = set(self._refused_zeros(self._by_cell))
        all_zero = all(self.column.cells[place] in zeros for place in places)
        return [*skipping(rows), *([Setting("blanks", SKIP, self.key)] if all_zero else [])]

    def description(self) -> str:
        """Its unit and decimal mark, for the notes."""
        said = []
        if self._spec.kind in ("time", "rate"):
            if not all(number.unit for number in self._numbers):
                bare = self._time_unit if self._spec.kind == "time" else f"per {self._time_unit}"
                said.append(str(self._unit) if isinstance(self._unit, Unit) else f"no unit, so {bare}")
            if self._cell_units:
                said.append("units in the cells")
        elif self._spec.kind == "resource":
            said += sorted(self._cell_units)
        if self._mark_used:
            said.append("decimal point" if self._mark_used == "." else "decimal comma")
        return ", ".join(said)

    @cached_property
    def _numbers(self) -> list[Number]:
        return [number for number in self.column.numbers.values() if number]

    @cached_property
    def _cell_units(self) -> set[str]:
        return {currency(unit) or unit for unit in {number.unit for number in self._numbers} if unit}

    def _value(self, cell: Cell, number: Number | None) -> Any:
        kind = self._spec.kind
        if cell in _FAULTS:
            return Trouble(*_FAULTS[str(cell)])
        if kind == "word":
            return word(cell)
        if self.key == "life_limit" and squash(as_text(cell)) in _NO_LIFE_LIMIT:
            return None
        if kind == "flag":
            return _FLAGS.get(word(cell), Trouble("neither yes nor no", "Write yes or no"))
        if number is None:
            if self._spec.words and word(cell) in self._spec.words:
                return word(cell)
            if self.key in RESUPPLY and self.key != "lead_time" and is_not_repaired(cell):
                return NOT_REPAIRED
            return Trouble("not a number", "Correct it")
        mark = self._mark if number.ambiguous else "."
        if mark is None:
            ways = (Setting("decimal", "."), Setting("decimal", ","))
            return Trouble("ambiguous: the mark may be for decimals or for thousands", "", ways)
        if number.ambiguous or number.mark == ",":
            self._mark_used = number.mark or mark
        value = number.value(mark)
        try:
            return self._with_unit(value, number.unit)
        except InputError as error:
            cause = re.sub(r"^\S+ is ", "", error.cause)
            percent = (Setting("units", "%", self.key),) if kind == "share" and 2 <= value <= 100 else ()
            return Trouble(cause, error.remedy.partition(". ")[0].rstrip("."), percent)

    @cached_property
    def _mark(self) -> str | None:
        if self._assignment.options.decimal:
            return self._assignment.options.decimal
        own = {number.mark for number in self._numbers if number.mark}
        if len(shown := own | self._marks.shown) == 1 and (own or not self._looks_grouped(*shown)):
            return shown.pop()
        # A reliability of 1.000 cannot be a thousand, nor a quantity of 1,200 a fraction.
        fitting = [mark for mark in ".," if all(self._fits(number, mark) for number in self._numbers)]
        return fitting[0] if len(fitting) == 1 else None

    def _looks_grouped(self, mark: str) -> bool:
        """Times or costs that all have just three decimals were more likely pasted from another convention."""
        if (mark, self._marks.delimiter) == (".", ",") or (self._spec.kind != "time" and self.key != "cost"):
            return False
        return sum(number.ambiguous and number.value(mark) < 1000 for number in self._numbers) >= 3

    def _fits(self, number: Number, mark: str) -> bool:
        try:
            return not number.ambiguous or self._with_unit(number.value(mark), number.unit) is not None
        except InputError:
            return False

    def _with_unit(self, value: float, written: str) -> Any:
        kind, check = self._spec.kind, self._spec.check
        if kind == "resource":
            return self._resource_trouble(written) or check(value)
        if kind == "number":
            fits = not written or written in _PIECES or (currency(written) and self.key.startswith("per_"))
            return check(value) if fits else Trouble("not a plain number", "Correct it")
        if kind == "rate" and written == "%":
            # The column's unit gives the period, and may already say that the figures are percentages.
            in_percent = "%" in (self._stated_unit(None) or self.column.title)
            written, value = "", value if in_percent else value / 100
            if self._unit is None:
                return Trouble("a percentage with no period", "Put the unit in the heading", self.unit_choices())
        unit = self._parse_unit(written) if written else self._unit
        if isinstance(unit, Trouble):
            return unit if written or value else check(value)
        if kind == "share":
            digits, _, exponent = repr(value).partition("e")
            return check(float(f"{digits}e{int(exponent or 0) - 2}") if unit and abs(value) < 1e100 else value)
        return f"{check(value * unit.factor)!r} {unit.name}" if unit else check(value)

    def _parse_unit(self, text: str) -> Unit | Trouble:
        if self._spec.kind == "share":
            return Unit("%") if text == "%" else Trouble("not a probability", "Write 0.95 or 95%")
        if self._spec.kind == "time":
            return time_unit(text) or Trouble("not in a known unit of time", "Use one such as h, days or years")
        return rate_unit(text) or Trouble("not in a known unit of rate", "Use one such as FIT, fpmh or per year")

    @cached_property
    def _unit(self) -> Unit | Trouble | None:
        """The unit of the cells that have none. None is the problem's own."""
        kind = self._spec.kind
        ask = self.unit_choices()
        found = self.column.heading
        rest = found.rest if found.kind == kind else spaced(self.column.title)
        headed, unknown = reading(rest, self.key, kind)
        if stated := self._stated_unit(headed):
            unit = Unit("d", 7 / 5) if (kind, stated) == ("time", _WORKING_DAYS) else self._parse_unit(stated)
            unknown_unit = Trouble(f"said to be in {quoted(stated)}, which is not known", "", ask)
            return unknown_unit if isinstance(unit, Trouble) else unit
        if kind == "share":
            if headed and self.key == "reliability" and all(number.value(".") <= 1 for number in self._numbers):
                return Trouble("at most 1, under a heading in percent", "Take the % out of the heading", ask)
            return headed or (Unit("%") if self.is_bare_percentage else None)
        if kind == "time" and re.search(r"\bper\b", rest) and find_rate_unit(rest)[0]:
            as_rate = (Setting("columns", self.column.handle, "failure_rate"),) if self.key in LIVES else ask
            return Trouble("a rate by its heading, and not a time", "Mend the heading", as_rate)
        doubtful = [word for word in unknown if _RESCALING.fullmatch(word)]
        if not headed and not doubtful:
            bracketed = re.findall(r"\w+", " ".join(re.findall(r"[(\[]([^)\]]*)", rest)))
            doubtful = [word for word in unknown if word in bracketed or self.key not in self._assignment.chosen]
        if uncounted := sorted(set(doubtful) & {"cycles", "km", "miles", "landings"}):
            advice = f"Convert the {uncounted[0]} to hours of use, and put that unit in the heading"
            return Trouble(f"in {uncounted[0]}, which is not a unit of time", advice)
        if doubtful:
            cause = f"in a unit that is not clear, as the heading says {quoted(' '.join(doubtful))}"
        elif headed:
            return headed
        elif {self._parse_unit(unit) for unit in self._cell_units} - {Unit(self._time_unit)}:
            cause = "without a unit, though other cells have one"
        elif kind == "time" and (remark := self._remark_on_units()):
            cause = f"without a unit, though the sheet says {quoted(remark)}"
        else:
            return None
        return Trouble(cause, "Put the unit in the heading", ask)

    def _stated_unit(self, headed: Unit | None) -> str | None:
        """The unit that an option gives. That of `resupply_time` serves for any source of it that has none."""
        units = self._assignment.options.units
        names = [name for name in units if self.goes_by(name)]
        if self.key in RESUPPLY and not headed and (self.key != "mttr" or not self._assignment.of_redundancy):
            names += [name for name in units if self._assignment.key_named(name) == "resupply_time"]
        return units[names[0]] if names else None

    def _remark_on_units(self) -> str | None:
        for remark in self._assignment.table.remarks:
            for phrase in re.findall(r"\bin [a-z]{4,}|[(\[][a-z]{4,}[)\]]|^[a-z]{4,}$", fold(remark)):
                if find_time_unit(phrase)[0] not in (None, Unit(self._time_unit)):
                    return str(phrase)
        return None

    def _resource_trouble(self, written: str) -> Trouble | None:
        """Resources are never converted, so a column must keep to one unit."""
        if not self._cell_units:
            return None
        measure = self.column.heading.measure
        headed, unit = currency(measure) or measure, currency(written) or written
        if written and not currency(written) and (squash(self.key) == "cost" or not re.fullmatch(r"[\w^/]+", written)):
            return Trouble("not a number", "Correct it")
        if written and headed and unit != headed and (currency(measure) or not currency(written)):
            return Trouble(f"not in {measure}, as the heading is", "Convert it")
        if written and not headed and unit != self._usual_unit:
            return Trouble("not in the unit of the other cells", "Convert it")
        if not written and not headed and not currency(self._usual_unit):
            return Trouble("without a unit, though other cells have one", "Put the unit in the heading")
        return None

    @cached_property
    def _usual_unit(self) -> str:
        units = [currency(number.unit) or number.unit for number in self._numbers[:1000] if number.unit]
        return max(sorted(self._cell_units), key=units.count)


def word(cell: Cell) -> str:
    """A keyword as a problem file spells it."""
    return "" if cell != "none" and cell != "None" and is_blank(cell) else re.sub(r"[ -]+", "_", fold(as_text(cell)))


def decimal_marks(assignment: Assignment, delimiter: str | None) -> set[str]:
    """The decimal marks that the table's numbers prove. The columns that matter speak first."""
    numeric = {key: column for key, column in assignment.columns.items() if assignment.spec(key).kind != "text"}
    known = {*assignment.vocabulary.keys, *assignment.context.resources}
    needed = [column for key, column in numeric.items() if key in known]
    for columns in (needed, [*numeric.values(), *assignment.passed_as(UNKNOWN)]):
        numbers = [number for column in columns for number in column.numbers.values() if number]
        if marks := {"," if point is None else "." for point, comma, _ in numbers if point is None or comma is None}:
            return marks
    # Between commas a point is for decimals, but a quoted "1,200" may come from either convention.
    commas = any(number.ambiguous and number.value(".") > number.value(",") for number in numbers)
    return {"."} if delimiter == "," and not commas else set()
