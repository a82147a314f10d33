"""Any measure or resource as a column of a table: a heading with its unit, and cells that are bare numbers."""

import math
from typing import TYPE_CHECKING

from optalloc.model.formatting import amount, measure, used_amount, written
from optalloc.model.measures import has_unit, measure_named
from optalloc.model.units import short_name
from optalloc.model.wording import capital, label
from optalloc.present import money, safety
from optalloc.present.money import Units

if TYPE_CHECKING:
    from optalloc.model.result import Result

_OF_FAILURE = {
    "pfd": "PFDavg",
    "unreliability": "Unreliability",
    "unavailability": "Unavailability",
    "unfill_rate": "Share not met at once",
    "unproduction_availability": "Share of the demand not met",
}
_OTHERS = {
    "stock": "Spares",
    "stock_at_given_sites": "Spares whose site is given",
    "overall_fill_rate": "Overall fill rate",
    "chance_of_floors": "Chance of meeting the floors",
}


def heading(units: "Result | Units", name: str) -> str:
    """As in "MTBF (h)" or "Total cost a year (EUR)"."""
    if name == "outage_frequency":
        return f"Outages (per {short_name(units.time_unit)})"
    if (found := measure_named(name)) is None:
        return _OF_FAILURE.get(name) or _OTHERS.get(name) or capital(money.heading(units, name))
    time, currency = short_name(units.time_unit), f" ({units.currency})" * bool(units.currency)
    unit = {"time": f" ({time})", "rate": f" (per {time})", "money": currency, "money rate": f" a year{currency}"}
    return capital(label(name)) + unit.get(found.unit, "")


def of_failure(result: "Result", name: str) -> str | None:
    """What a chance's complement is called, in the fields that speak only of that."""
    if result.top_event and result.top_event["measure"] == f"un{name}":
        return "Top event probability"
    return "PFDavg" if name == "availability" and safety.replaces(result, name) else None


def scale(units: "Result | Units", name: str) -> float:
    """From a result's figure to that under its heading. Running costs are shown by the year."""
    return money.yearly(units, 1.0) if name in money.RATES else 1.0


def cell(units: "Result | Units", name: str, value: float, complement: float | None = None) -> str:
    if math.isnan(value):
        return ""
    if name in _OF_FAILURE or name in ("pfd_iec", "outage_frequency") or has_unit(name, "rate"):
        return written(value, ".2e" if name.startswith("pfd") else ".3g")
    if name in ("overall_fill_rate", "chance_of_floors"):
        return written(value, ".1%")
    if name in money.RATES:
        return amount(money.yearly(units, value), 5)
    return used_amount(value) if measure_named(name) is None else measure(name, value, complement)
