"""Any measure or resource as a column of a table: a heading with its unit, and cells that are bare numbers."""

import math
from typing import TYPE_CHECKING

from optalloc.model.formatting import amount, measure, used_amount, written
from optalloc.model.measures import measure_named
from optalloc.model.units import short_name
from optalloc.model.wording import capital, label
from optalloc.present import money
from optalloc.present.money import Units

if TYPE_CHECKING:
    from optalloc.model.result import Result

_OF_FAILURE = {
    "pfd": "PFDavg",
    "unreliability": "Unreliability",
    "unavailability": "Unavailability",
    "unfill_rate": "Share not met at once",
}


def heading(units: "Result | Units", name: str) -> str:
    """As in "MTBF (h)" or "Total cost a year (EUR)"."""
    if (found := measure_named(name)) is None:
        return _OF_FAILURE.get(name) or capital(money.heading(units, name))
    time, currency = short_name(units.time_unit), f" ({units.currency})" * bool(units.currency)
    unit = {"time": f" ({time})", "rate": f" (per {time})", "money": currency, "money rate": f" a year{currency}"}
    return capital(label(name)) + unit.get(found.unit, "")


def scale(units: "Result | Units", name: str) -> float:
    """From a result's figure to that under its heading. Running costs are shown by the year."""
    return money.yearly(units, 1.0) if name in money.RATES else 1.0


def cell(units: "Result | Units", name: str, value: float, complement: float | None = None) -> str:
    if math.isnan(value):
        return ""
    if name in _OF_FAILURE or name == "pfd_iec":
        return written(value, ".2e" if name.startswith("pfd") else ".3g")
    if name in money.RATES:
        return amount(money.yearly(units, value), 5)
    return used_amount(value) if measure_named(name) is None else measure(name, value, complement)
