"""Numbers as people should read them."""

import math
from decimal import Decimal


def probability(value: float, complement: float | None = None) -> str:
    """With at least three digits of the complement, so that nothing short of 1 ever reads as 1."""
    rest = 1 - value if complement is None else complement
    if rest <= 0:
        return "1"
    if rest < 1e-9:
        return f"1 - {rest:.3g}"
    if value < 1e-3:
        return f"{value:.3g}"
    return f"{value:.{max(6, 2 - math.floor(math.log10(rest)))}f}".rstrip("0")


def amount(value: float, digits: int = 12) -> str:
    """Whole numbers keep all their digits, up to a trillion."""
    if math.isinf(value):
        return "infinite"
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{min(digits, 4)}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def used_amount(value: float) -> str:
    """A sum of prices keeps its digits. One that comes from a cost curve has no last digit, and is rounded."""
    return amount(value, 12 if float(f"{value:.11g}") == value else 6)


def rounded(value: float) -> str:
    return amount(value, 5)


def percent(share: float) -> str:
    digits = f"{100 * share:.2g}"
    return f"{Decimal(digits):,f}%" if 1e-10 < abs(share) < 1e10 else f"{digits}%"


def is_chance(name: str) -> bool:
    """Whether a measure is a reliability or an availability, of the system or at one site."""
    return name in ("reliability", "availability", "production_availability") or name.startswith("availability at ")


def measure(name: str, value: float, complement: float | None = None) -> str:
    return probability(value, complement) if is_chance(name) else amount(value, 6)


def printable(text: str) -> str:
    """A name with nothing in it that could move a terminal's cursor."""
    return text if text.isprintable() else "".join(char if char.isprintable() else " " for char in text)
