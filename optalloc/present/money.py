"""Amounts of money with their currency, and running costs by the year."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from optalloc.model.economics import is_money
from optalloc.model.formatting import HOURS_A_YEAR, amount, used_amount, written
from optalloc.model.measures import measures_in
from optalloc.model.units import hours_in, short_name
from optalloc.model.wording import listed

if TYPE_CHECKING:
    from optalloc.model.problem import Problem
    from optalloc.model.result import Result

RATES = measures_in("money rate")
"""The figures that are money per unit of time."""


class Units(NamedTuple):
    """What figures are in, for an answer that is not one result, such as a study."""

    currency: str | None = None
    time_unit: str = "hours"
    capital: str = "cost"
    """The resource that is the purchase price."""

    @classmethod
    def of(cls, problem: "Problem") -> "Units":
        return cls(problem.currency, problem.time_unit, problem.economics.capital)


def is_in_currency(result: "Result | Units", resource: str) -> bool:
    capital = result.capital if isinstance(result, Units) else result.problem and result.problem.economics.capital
    return is_money(resource) or resource == capital


def in_currency(result: "Result | Units", number: str) -> str:
    """A sign such as $ goes before the number, and a code such as EUR after it."""
    if result.currency and len(result.currency) == 1 and unicodedata.category(result.currency) == "Sc":
        return f"{'-' * number.startswith('-')}{result.currency}{number.removeprefix('-')}"
    return f"{number} {result.currency}" if result.currency else number


def resource(result: "Result | Units", name: str, used: float) -> str:
    """An amount of a resource, with the currency if it is money."""
    # Prices may have a third decimal, which at the end of a large sum would look like a group of thousands.
    if is_in_currency(result, name) and abs(used) >= 100_000:
        used = round(used, 2)
    if not (result.currency and is_in_currency(result, name)):
        return used_amount(used)
    return in_currency(result, in_cents([used])[0])


def in_cents(sums: Sequence[float]) -> list[str]:
    """Sums of prices, all with two decimals if some have cents and none has more."""
    if any(each % 1 for each in sums) and all(round(each, 2) == round(each, 6) != 0 or not each for each in sums):
        return [written(each, ",.2f") for each in sums]
    return list(map(used_amount, sums))


def takes(result: "Result", uses: Mapping[str, float]) -> str:
    """What a plan uses, with its verb, as in "costs $604 (15% more)" or "takes 40 of weight"."""

    def words(name: str) -> str:
        more = uses[name] / result.uses[name] - 1 if result.uses[name] else 0.0
        against = f" ({abs(more):.0%} {'more' if more > 0 else 'less'})" * (abs(more) >= 0.005)
        against = f" ({amount(1 + more, 2)} times as much)" if more >= 2 else against
        if is_in_currency(result, name):
            is_alone = sum(is_in_currency(result, other) for other in uses) == 1
            return f"costs {resource(result, name, uses[name])}" + f" in {name}" * (not is_alone) + against
        return f"takes {used_amount(uses[name])} of {name}{against}"

    return listed(list(map(words, uses)))


def heading(result: "Result | Units", name: str) -> str:
    """A resource's name, as in "cost (EUR)"."""
    return f"{name} ({result.currency})" if result.currency and is_in_currency(result, name) else name


def yearly(result: "Result | Units", rate: float) -> float:
    """Over 8,760 hours of running."""
    return rate * HOURS_A_YEAR / (hours_in(result.time_unit) or 1.0)


def a_year(result: "Result | Units", rate: float) -> str:
    return f"{in_currency(result, amount(yearly(result, rate), 4))} a year"


def per_time(result: "Result | Units", rate: float, digits: int = 7) -> str:
    return f"{in_currency(result, amount(rate, digits))} per {short_name(result.time_unit)}"


def both_ways(result: "Result | Units", rate: float) -> str:
    """As in "6.089 EUR per h (53,340 EUR a year)"."""
    in_years = hours_in(result.time_unit) == HOURS_A_YEAR
    return per_time(result, rate) + ("" if in_years else f" ({a_year(result, rate)})")
