"""The money of a whole system: what its outages cost, and what its running costs are worth over a service life."""

import math
import re
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import Field, PlainValidator

from optalloc.model import values
from optalloc.model.durations import Floats
from optalloc.model.errors import InputError
from optalloc.model.formatting import HOURS_A_YEAR
from optalloc.model.spec import Spec
from optalloc.model.units import to_time
from optalloc.model.values import Amount, Flag, Name

Money = TypeVar("Money", float, Floats)

_MONEY_NAMES = frozenset({"cost", "price", "capital", "capex", "budget"})
MAX_YEARS = 150
"""A longer service life is far more likely to be a number of hours or days that lacks its unit."""


def is_money(resource: str) -> bool:
    """A resource has no unit of its own, so only its name can say that it is money."""
    return resource.casefold() in _MONEY_NAMES or bool(re.search(r"[ _-](cost|price)$", resource.casefold()))


def in_years(life: float | str) -> float:
    """A bare number is years, whatever the problem's unit of time, since the discount rate is for a year."""
    return to_time(life, HOURS_A_YEAR)


def _service_life(given: Any) -> float | str:
    life = values.positive_time(given)
    if in_years(life) > MAX_YEARS:
        remedy = 'A bare number is in years here. Give the years, or a time with its unit, such as "100000 h".'
        raise InputError(f"{values.shown(given)} is more than {MAX_YEARS} years", remedy)
    return life


def _discount_rate(given: Any) -> float:
    try:
        if (rate := values.probability(given)) < 1:
            return rate
    except InputError:
        pass
    remedy = 'Give a share of 0 or more and below 1. For 8% a year, write 0.08 or "8%".'
    raise InputError(f"{values.shown(given)} is not a discount rate", remedy)


class Economics(Spec):
    """The money that the whole system loses when down and earns when up, and the years over which that counts.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> optalloc.Economics(downtime_cost=2500, service_life="20 y", discount_rate="8%").discount_rate
        0.08
    """

    downtime_cost: Amount = Field(
        default=0.0, description="The cost of each unit of time for which the system is down."
    )
    revenue: Amount = Field(default=0.0, description="The income for each unit of time for which the system is up.")
    restart_basis: Literal["long_run", "first_failure"] = Field(
        default="long_run",
        description='Whether restarts are charged at their long-run frequency, or with "first_failure" at 1 / MTTF.',
    )
    unserved_cost: Amount = Field(
        default=0.0, description="The cost of each unit of demand that is not served, per unit of time."
    )
    service_life: Annotated[float | str, PlainValidator(_service_life)] | None = Field(
        default=None, description="How long the system serves, for life_cycle_cost and npv. A bare number is in years."
    )
    discount_rate: Annotated[float, PlainValidator(_discount_rate)] = Field(
        default=0.0, description="The rate a year at which later money is discounted."
    )
    capital: Name = Field(
        default="cost", description="The resource that is the purchase price. Existing and owned units have paid it."
    )
    per_system: Flag | None = Field(
        default=None,
        description="Whether downtime_cost, revenue and unserved_cost are for each system of the fleet, and so are "
        "multiplied by its size. Otherwise they count once.",
    )


class Stakes(NamedTuple):
    """A problem's economics for its whole fleet, and in its own unit of time."""

    downtime_cost: float
    revenue: float
    unserved_cost: float
    capital: str
    discount_rate: float
    year: float
    """A year of 8,760 hours, in units of time."""
    years: float | None
    """Of service."""
    present_worth: float | None
    """What 1 per unit of time, throughout the service life, is worth today. None if there is no service life."""

    @classmethod
    def of(cls, given: Economics, fleet_size: int, unit_hours: float) -> "Stakes":
        systems, year, rate = fleet_size if given.per_system else 1, HOURS_A_YEAR / unit_hours, given.discount_rate
        years = None if given.service_life is None else in_years(given.service_life)
        prices = (systems * given.downtime_cost, systems * given.revenue, systems * given.unserved_cost)
        return cls(*prices, given.capital, rate, year, years, years and year * annuity(years, rate))

    def in_words(self) -> str:
        """What a present value rests on."""
        rate = f"discounted at {100 * self.discount_rate:g}% a year" if self.discount_rate else "not discounted"
        return f"{self.years:g} years of long-run costs, {rate}, with nothing back at the end"

    def measures(self, total_cost: Money, availability: Money | None, new_spend: float) -> dict[str, Money]:
        """The measures of money that follow from a design's `total_cost`."""
        found = {"total_cost": total_cost}
        if self.revenue and availability is not None:
            found["profit"] = self.revenue * availability - total_cost
        if self.present_worth is not None:
            found["life_cycle_cost"] = new_spend + self.present_worth * total_cost
        if self.present_worth is not None and "profit" in found:
            found["npv"] = self.present_worth * found["profit"] - new_spend
        return found

    def discounted_payback(self, spend: float, saving: float) -> float:
        """The service life, in units of time, at which a saving per unit of time is worth what is spent on it."""
        if spend <= 0:
            return 0.0
        interest = self.discount_rate * spend / self.year
        if saving <= interest:
            return math.inf
        if not interest:
            return spend / saving
        return -self.year * math.log1p(-interest / saving) / math.log1p(self.discount_rate)


def annuity(years: float, rate: float) -> float:
    """The present value of 1 at the end of each year, as a spreadsheet's PV gives it."""
    return -math.expm1(-years * math.log1p(rate)) / rate if rate else years
