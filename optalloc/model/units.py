"""Times and rates written with their units."""

import re

from optalloc.model.errors import InputError

_SPELLINGS = {
    1 / 3_600_000: "ms millisecond milliseconds",
    1 / 3600: "s sec secs second seconds",
    1 / 60: "min mins minute minutes",
    1.0: "h hr hrs hour hours",
    24.0: "d day days",
    168.0: "w wk wks week weeks",
    730.0: "mo month months",
    8760.0: "y yr yrs year years",
}
HOURS = {word: hours for hours, words in _SPELLINGS.items() for word in words.split()}
_NAMED_RATES = {"fit": 1e-9, "fits": 1e-9, "fpmh": 1e-6}
_MULTIPLES = {"thousand": 1e3, "million": 1e6, "billion": 1e9}

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_QUANTITY = re.compile(rf"\s*([-+]?{_NUMBER})\s*(.*?)\s*", re.IGNORECASE | re.DOTALL)
_PER = re.compile(rf"(?:/|per)\s*({_NUMBER}|{'|'.join(_MULTIPLES)})?\s*([a-z]+)")
_LONGEST = 100


def hours_in(unit: str) -> float | None:
    """The length in hours of a unit of time such as `days`, or None if it is not one."""
    return HOURS.get(unit.strip().lower())


def per_hour(unit: str) -> float | None:
    """The size per hour of a unit of rate such as `FIT`, `/year` or `per 1000 h`, or None if it is not one."""
    unit = unit.strip().lower()
    match = _PER.fullmatch(unit)
    if not match or match[2] not in HOURS:
        return _NAMED_RATES.get(unit)
    multiple = _MULTIPLES.get(match[1]) or float(match[1] or 1)
    return 1 / (multiple * HOURS[match[2]]) if multiple else None


def short_name(unit: str) -> str:
    return _SPELLINGS[HOURS[unit.strip().lower()]].split()[0]


def to_time(value: float | str, unit_hours: float = 1.0) -> float:
    """A time in the problem's unit, which is `unit_hours` long."""
    if not isinstance(value, str):
        return float(value)
    digits, _, unit = value.partition(" ")
    if unit in HOURS and len(digits) < _LONGEST / 2 and digits.replace(".", "", 1).isdecimal():
        return float(digits) * HOURS[unit] / unit_hours  # The form that tables give, in half the time.
    number, unit = _split(value)
    hours = hours_in(unit) if unit else unit_hours
    if number is None or hours is None:
        raise InputError(f'"{value[:_LONGEST]}" is not a time', 'Write a number, or a time like "36 h" or "30 days".')
    return number * hours / unit_hours


def to_rate(value: float | str, unit_hours: float = 1.0) -> float:
    """A rate per the problem's unit of time, which is `unit_hours` long."""
    if not isinstance(value, str):
        return float(value)
    number, unit = _split(value)
    size = per_hour(unit) if unit else 1 / unit_hours
    if number is None or size is None:
        raise InputError(
            f'"{value[:_LONGEST]}" is not a rate', 'Write a number, or a rate like "200 FIT", "2 fpmh" or "3 per year".'
        )
    return number * size * unit_hours


def _split(text: str) -> tuple[float | None, str]:
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    return (float(match[1]), match[2]) if match else (None, "")
