"""The kinds of value that a problem's keys take, each with its own check and message."""

import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from optalloc.model.errors import InputError, suggest
from optalloc.model.units import to_rate, to_time

LARGEST = 1e100
SMALLEST = 1e-100
MAX_UNITS = 1_000_000
RUN_TO_FAILURE = "run to failure"
_PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", re.ASCII)


@dataclass(frozen=True)
class Range:
    """A decision to choose between `min` and `max`. A count may leave either out.

    Args:
        min: The lower end. A time or a rate may be text with a unit.
        max: The upper end.

    Example:
        >>> optalloc.Subsystem(name="pumps", units=optalloc.Range(max=4)).to_dict()["units"]
        {'max': 4}
    """

    min: float | str | None = None
    max: float | str | None = None


def shown(value: object) -> str:
    text = f'"{value}"' if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def real(value: Any) -> float:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise InputError(f"{shown(value)} is not a number", _in_place_of(value))
    if not value <= LARGEST or value < -LARGEST:
        raise InputError(f"{shown(value)} is not a usable number", f"Give a finite number below {LARGEST:g}.")
    return float(value)


def _in_place_of(value: Any) -> str:
    """The remedy for something that stands where a number must."""
    if isinstance(value, Mapping | Range | list | tuple):
        return "This key takes one number, and is not a decision. To choose among values, list a part for each."
    if not isinstance(value, str):
        return "Write a number."
    return "Write a fraction, such as 0.05 for 5%." if value.endswith("%") else "Write a number, without quotes."


def amount(value: Any) -> float:
    number = real(value)
    if number < 0:
        raise InputError(f"{shown(value)} is negative", "Give 0 or more.")
    return number


def positive(value: Any) -> float:
    number = real(value)
    if number < SMALLEST:
        raise InputError(f"{shown(value)} is not above 0", "Give a positive number.")
    return number


def probability(value: Any) -> float:
    """A number from 0 to 1, or a percentage such as "98%"."""
    written = _PERCENTAGE.fullmatch(value) if isinstance(value, str) else None
    # Moving the exponent gives the nearest float to 0.999, which dividing 99.9 by 100 does not.
    number = float(f"{written[1]}e-2") if written else real(value)
    if not 0 <= number <= 1:
        hint = f" For {number:g}%, write {number / 100:g}." if 2 <= number <= 100 and not written else ""
        raise InputError(f"{shown(value)} is not a probability", f"Give a number from 0 to 1.{hint}")
    return number


def share(value: Any) -> float:
    return positive(probability(value))


def variance_ratio(value: Any) -> float:
    if not 1 <= (number := real(value)) <= MAX_UNITS:
        remedy = f"Give a number from 1, for units that are asked for one at a time, to {MAX_UNITS:,}."
        raise InputError(f"{shown(value)} is not a usable ratio of variance to mean", remedy)
    return number


def count(value: Any, least: int = 0) -> int:
    number = real(value)
    if number != int(number) or not least <= number <= MAX_UNITS:
        raise InputError(f"{shown(value)} is not a usable count", f"Give a whole number from {least} to {MAX_UNITS:,}.")
    return int(number)


def positive_count(value: Any) -> int:
    return count(value, 1)


def flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{shown(value)} is neither true nor false", "Write true or false, without quotes.")
    return bool(value)


def label(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{shown(value)} is not a name", "Write some text, in quotes.")
    return value


def quantity(convert: Callable[[str], float], check: Callable[[Any], float]) -> Callable[[Any], float | str]:
    """A check for a number that may be written with its unit. The text is kept until the unit of time is known."""

    def validate(value: Any) -> float | str:
        if not isinstance(value, str):
            return check(value)
        check(convert(value))
        return value

    return validate


time, positive_time = quantity(to_time, amount), quantity(to_time, positive)
rate, positive_rate = quantity(to_rate, amount), quantity(to_rate, positive)


def interval(value: Any) -> float | str:
    return RUN_TO_FAILURE if value in (RUN_TO_FAILURE, math.inf) else positive_time(value)


def choice_of(check: Callable[[Any], Any], *, ranges: bool = True) -> Callable[[Any], Any]:
    """A check for one value, a list to choose from, or a range."""

    def validate(value: Any) -> Any:
        if isinstance(value, Range):
            value = {key: end for key, end in vars(value).items() if end is not None}
        if ranges and isinstance(value, Mapping):
            for key in value.keys() - {"min", "max"}:
                raise InputError(f'a range has no key "{key}"', suggest(str(key), ("min", "max")))
            return Range(**{key: check(end) for key, end in value.items()})
        if isinstance(value, list | tuple | range | np.ndarray):
            if not len(value):
                raise InputError("the list is empty", "List at least one choice.")
            return tuple(dict.fromkeys(check(item) for item in value))
        return check(value)

    return validate


def decision(check: Callable[[Any], Any], *, ranges: bool = True) -> PlainValidator:
    """`choice_of`, as the annotation of a field."""
    return PlainValidator(choice_of(check, ranges=ranges))


Name = Annotated[str, PlainValidator(label)]
Flag = Annotated[bool, PlainValidator(flag)]
Real = Annotated[float, PlainValidator(real)]
Amount = Annotated[float, PlainValidator(amount)]
Positive = Annotated[float, PlainValidator(positive)]
Probability = Annotated[float, PlainValidator(probability)]
Share = Annotated[float, PlainValidator(share)]
Count = Annotated[int, PlainValidator(count)]
PositiveCount = Annotated[int, PlainValidator(positive_count)]
Time = Annotated[float | str, PlainValidator(time)]
PositiveTime = Annotated[float | str, PlainValidator(positive_time)]
Rate = Annotated[float | str, PlainValidator(rate)]
PositiveRate = Annotated[float | str, PlainValidator(positive_rate)]

CountChoice = int | Sequence[int] | Range
LevelChoice = float | str | Sequence[float | str] | Range
