"""Numbers as people should read them."""

import math
import re
from decimal import Decimal
from typing import Any

from optalloc.model.measures import has_unit

HOURS_A_YEAR = 8760.0
IN_NINES = 1e-9
"""A chance that is nearer to 1 than this has too many nines to count by eye, so their number is written."""
_SPANS = {"years": HOURS_A_YEAR, "months": HOURS_A_YEAR / 12, "days": 24.0, "hours": 1.0, "minutes": 1 / 60}
_PRINTED = re.compile(r"[-+]?[\d,]+(\.(?P<decimals>\d+))?(?P<exponent>e[-+]\d+)?(?P<percent>%?)")


class Figure(str):
    """A number as it is printed, which still knows its `value`, so that a spreadsheet's cell loses no digits."""

    value: float

    def __new__(cls, text: str, value: float) -> "Figure":
        made = super().__new__(cls, text)
        made.value = value
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return Figure, (str(self), self.value)

    @property
    def number_format(self) -> str | None:
        """A spreadsheet's format that shows as many digits. A phrase such as "11.52 nines" has none."""
        if (parts := _PRINTED.fullmatch(self)) is None:
            return "0.0%" if self.endswith("%") else None
        decimals = "." + "0" * len(parts["decimals"]) if parts["decimals"] else ""
        return f"0{decimals}E+00" if parts["exponent"] else f"#,##0{decimals}{parts['percent']}"


def written(value: float, spec: str) -> str:
    """Python's `format`, for the cell of a table."""
    return Figure(format(value, spec), value)


def probability(value: float, complement: float | None = None) -> str:
    """With at least three digits of the complement, so that nothing short of 1 ever reads as 1."""
    rest = 1 - value if complement is None else complement
    if rest < IN_NINES:
        return Figure("1" if rest <= 0 else nines(rest), value)
    if value < 1e-3:
        return written(value, ".3g")
    return Figure(f"{value:.{max(6, 2 - math.floor(math.log10(rest)))}f}".rstrip("0"), value)


def nines(complement: float, decimals: int = 2) -> str:
    """-log10 of the complement: 1e-12 is "12 nines", and 3e-12 is "11.52 nines"."""
    return f"{round(-math.log10(complement), decimals):.15g} nines"


def amount(value: float, digits: int = 12) -> str:
    """Whole numbers keep all their digits, up to a trillion."""
    if math.isinf(value):
        return "infinite"
    if value and not 1e-4 <= abs(value) < 1e12:
        return written(value, f".{min(digits, 4)}g")
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value:,.{decimals}f}"
    return Figure(text.rstrip("0").rstrip(".") if decimals else text, value)


def used_amount(value: float) -> str:
    """A sum of prices keeps its digits. One that comes from a cost curve has no last digit, and is rounded."""
    return amount(value, 12 if float(f"{value:.11g}") == value else 6)


def rounded(value: float) -> str:
    return amount(value, 5)


def percent(share: float) -> str:
    digits = f"{100 * share:.2g}"
    return Figure(f"{Decimal(digits):,f}%" if 1e-10 < abs(share) < 1e10 else f"{digits}%", share)


def share_of_whole(share: float) -> str:
    """A percentage in which nothing short of the whole reads as 100%."""
    return Figure("over 99.9%" if 0.999 < share < 1 else f"{amount(100 * share, 3)}%", share)


def time_span(hours: float) -> str:
    """In the largest unit of which it has at least two, as in "36.1 minutes"."""
    unit = next((unit for unit, size in _SPANS.items() if hours >= 2 * size), "seconds")
    if 0 < hours < 1e-3 / 3600:
        return "under a millisecond"
    number = amount(hours / _SPANS.get(unit, 1 / 3600), 3)
    return "1 second" if number == "1" else f"{number} {unit}"


def is_chance(name: str) -> bool:
    return has_unit(name, "chance")


def measure(name: str, value: float, complement: float | None = None) -> str:
    """A fill rate is a percentage, as buyers know it, with three digits of its complement."""
    rest = 1 - value if complement is None else complement
    if name == "fill_rate" and rest >= IN_NINES:
        return Figure(f"{amount(round(100 * value, max(2, -math.floor(math.log10(rest)))))}%", value)
    return probability(value, complement) if is_chance(name) else amount(value, 6)


def printable(text: str) -> str:
    """A name with nothing in it that could move a terminal's cursor."""
    return text if text.isprintable() else "".join(char if char.isprintable() else " " for char in text)


def shortened(name: str, most: int) -> str:
    """With its middle left out, since names in a list tend to differ at their ends."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}\u2026{name[most // 2 - most + 1 :]}"
