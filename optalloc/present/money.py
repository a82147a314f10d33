"""Amounts of money with their currency, and running costs by the year."""

import unicodedata
from typing import TYPE_CHECKING

from optalloc.model.economics import is_money
from optalloc.model.formatting import HOURS_A_YEAR, amount, used_amount
from optalloc.model.measures import measures_in
from optalloc.model.units import hours_in, short_name

if TYPE_CHECKING:
    from optalloc.model.result import Result

RATES = measures_in("money rate")
"""The figures that are money per unit of time."""


def is_in_currency(result: "Result", resource: str) -> bool:
    return is_money(resource) or (result.problem is not None and resource == result.problem.economics.capital)


def in_currency(result: "Result", number: str) -> str:
    """A sign such as $ goes before the number, and a code such as EUR after it."""
    if result.currency and len(result.currency) == 1 and unicodedata.category(result.currency) == "Sc":
        return f"{'-' * number.startswith('-')}{result.currency}{number.removeprefix('-')}"
    return f"{number} {result.currency}" if result.currency else number


def resource(result: "Result", name: str, used: float) -> str:
    """An amount of a resource, with the currency if it is money."""
    return in_currency(result, used_amount(used)) if is_in_currency(result, name) else used_amount(used)


def heading(result: "Result", name: str) -> str:
    """A resource's name, as in "cost (EUR)"."""
    return f"{name} ({result.currency})" if result.currency and is_in_currency(result, name) else name


def yearly(result: "Result", rate: float) -> float:
    """Over 8,760 hours of running."""
    return rate * HOURS_A_YEAR / (hours_in(result.time_unit) or 1.0)


def a_year(result: "Result", rate: float) -> str:
    return f"{in_currency(result, amount(yearly(result, rate), 4))} a year"


def per_time(result: "Result", rate: float, digits: int = 7) -> str:
    return f"{in_currency(result, amount(rate, digits))} per {short_name(result.time_unit)}"


def both_ways(result: "Result", rate: float) -> str:
    """As in "6.089 EUR per h (53,340 EUR a year)"."""
    in_years = hours_in(result.time_unit) == HOURS_A_YEAR
    return per_time(result, rate) + ("" if in_years else f" ({a_year(result, rate)})")
