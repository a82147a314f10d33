"""Numbers as people write them: either decimal mark, thousands separators, a currency or a unit."""

import functools
import re
from typing import NamedTuple

from optalloc.io.tables.grid import Cell
from optalloc.io.tables.units import CURRENCY, fold

_WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{CURRENCY})? ?(?P<inner>-?)(?P<digits>[.,]?\d(?:[\d.,']| (?=\d))*?)"
    r"(?P<exponent>e[-+]?\d{1,3}| ?[x*] ?10\^[-+]?\d{1,3})?(?:[.,]-+|\.)? ?(?P<after>[^\d.,' ].*|1/.*)?",
    re.ASCII,
)
_WHOLE = r"(?:\d*|[1-9]\d{{0,2}}(?P<gap>[{0} '])(?:\d{{3}}(?P=gap))*\d{{3}}|[1-9]\d?(?:[{0}]\d\d)+[{0}]\d{{3}})"
_WITH_POINT = re.compile(_WHOLE.format(",") + r"(?:\.\d+)?")
_WITH_COMMA = re.compile(_WHOLE.format(".") + r"(?:,\d+)?")
_PLAIN = re.compile(r"0\.\d+|\d+\.(?:\d\d?|\d{4,})")
_LONGEST = 80


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma. None where it cannot be read so."""

    point: float | None
    comma: float | None
    unit: str = ""

    @property
    def ambiguous(self) -> bool:
        return self.point is not None and self.comma is not None and self.point != self.comma

    @property
    def mark(self) -> str | None:
        """The decimal mark that the cell proves."""
        return "," if self.point is None else "." if self.comma is None else None

    def value(self, mark: str) -> float:
        first, second = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return first if first is not None else second or 0.0


# Long lists have hundreds of thousands of plain numbers, and this makes each in half the time.
_number = functools.partial(tuple.__new__, Number)


def parse_number(cell: Cell) -> Number | None:
    if isinstance(cell, float):
        return Number(cell, cell)
    if len(cell) > _LONGEST:
        return None
    if cell.isdecimal():
        return _number((whole := float(cell), whole, ""))
    if _PLAIN.fullmatch(cell):
        return _number((float(cell), None, ""))
    match = _WRITTEN.fullmatch(fold(cell))
    if not match or (match["before"] and match["after"]):
        return None
    sign, digits = match["inner"] or match["sign"], match["digits"]
    exponent = re.sub(r" ?[x*] ?10\^", "e", match["exponent"] or "")
    unit = match["before"] or match["after"] or ""
    if unit == "-" and not sign:  # SAP writes the minus sign last.
        sign, unit = "-", ""
    if exponent:
        # Thousands are never grouped here. With a unit it may be a workbook's own number, which proves no mark.
        if not re.fullmatch(r"\d*[.,]?\d+", digits):
            return None
        value = float(sign + digits.replace(",", ".") + exponent)
        point, comma = (None if mark in digits and not unit else value for mark in ",.")
        return Number(point, comma, unit)
    point = float(sign + re.sub("[, ']", "", digits)) if _WITH_POINT.fullmatch(digits) else None
    comma = float(sign + re.sub("[. ']", "", digits).replace(",", ".")) if _WITH_COMMA.fullmatch(digits) else None
    if point is not None and "," in digits and match["before"] in ("$", "£"):
        comma = None  # $1,200 is not a dollar and twenty cents.
    return None if point is None and comma is None else Number(point, comma, unit)
