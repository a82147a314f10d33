"""The keys that a column can give.

Nearly all come from the declarations on `Part` and `Subsystem`, or in a scheme, so a new key is a heading with no edit
here. This module adds only what a table needs beyond a problem file, such as a Weibull life spread over two columns.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, NamedTuple

from optalloc.model import values
from optalloc.model.keys import Key
from optalloc.model.rate_spread import error_factor
from optalloc.model.subsystem import built_in_keys

Kind = Literal["text", "word", "flag", "time", "rate", "share", "number", "resource"]


class ColumnKey(NamedTuple):
    """How the cells of a column are read."""

    kind: Kind
    check: Callable[[Any], Any] = values.amount
    names: str = ""
    """Its usual headings beside its own name, the most telling first."""
    on: Literal["part", "subsystem"] = "part"
    words: tuple[str, ...] = ()
    """What a cell may say in place of a number."""
    certain: str = ""
    """The headings that can mean nothing else, beside its own name."""
    help: str = ""
    label: str = ""


PART = ColumnKey(
    "text",
    names="part no, part number, part num, part nr, pn, part id, part code, item code, sku, nsn, stock code, "
    "stock no, stock number, material number, item no, item number, item id, item, component, lru, event, part name, "
    "item name, equipment, name, material, id",
    certain="part no, part number, part id, pn, part name, item, item no, item number, item code, sku, nsn, material, "
    "component, event",
    help="The part's name or number. Several columns may give it together.",
)
SITE = ColumnKey("text", names="site name, base, station, location, warehouse, plant, store", help="The row's site.")
NAMING = {
    "part": PART,
    "subsystem": ColumnKey(
        "text", names="subsystem name, block, stage, group", help="Its rows are alternatives to choose from."
    ),
    "description": ColumnKey(
        "text",
        names="desc, part description, item description, nomenclature, designation",
        help="What the part is, in words.",
    ),
    "scheme": ColumnKey("word", on="subsystem", help="How the subsystem's units back each other up."),
    "site": SITE,
    "failure_mode": ColumnKey(
        "text", names="failure modes, potential failure mode, fault mode", help="The way of failing that a row is for."
    ),
    "parent": ColumnKey(
        "text",
        names="parent part, parent part no, parent item, next higher assembly, next higher assy, nha",
        certain="parent part, next higher assembly, nha",
        help="The part that it is a sub-assembly of.",
    ),
    "indenture": ColumnKey(
        "text",
        names="indenture level, indenture code, indent level, bom level, level, lvl",
        certain="indenture level, bom level",
        help="Its level. It belongs to the nearest row above that is one level higher.",
    ),
    "currency": ColumnKey("text", names="crcy, curr", help="The currency of its price."),
}
"""The columns that say what a row is and where it belongs. They hold no figures."""

LIVES = (
    *(
        "mtbf",
        "failure_rate",
        "combined_failure_rate",
        "lambda_du",
        "pfd",
        "reliability",
        "unreliability",
        "life",
        "scale",
    ),
    *("availability", "unavailability", "failures", "demand_rate"),
)
"""Each says how a part fails or is asked for. A row takes the first of them that it has."""
GOES_WITH = {"shape": "scale", "exposure": "failures", "lambda_dd": "lambda_du"}
"""These are read only for the rows that take the other key."""
RESUPPLY = ("resupply_time", "turnaround", "lead_time", "mttr")
ESSENTIAL = frozenset(
    {
        *LIVES,
        *RESUPPLY,
        "installed",
        "installed_per_parent",
        "shape",
        "exposure",
        "cost",
        "size",
        "transit_time",
        "quantity",
    }
)
"""Bad cells in one of these are a reason to leave out their rows, and never their column."""
HELD = ("owned", "on_order")
"""Stores record these in fractions, as of hose, and below 0, so they are rounded down to a whole number from 0."""
COSTS = ("per_spare", "per_warm", "per_crew", "restart")
SPARES = "spares"
"""The resource of which each spare uses one, for a list with no prices."""

RESOURCE = ColumnKey("resource", help="An amount to total, limit or minimise.")
FACTOR = ColumnKey("number", values.real)
PERIOD = ColumnKey("number", values.real, help="The demand in one period.")
OF_A_LOG = {
    "part": PART,
    "site": SITE,
    "date": ColumnKey(
        "text",
        names="issue date, date issued, removal date, failure date, posting date, transaction date, timestamp, "
        "datetime, day, month, datum",
        certain="issue date, date issued, removal date, failure date, posting date, transaction date, timestamp",
        help="The day of the demand.",
    ),
    "quantity": FACTOR._replace(
        names="qty, qty issued, quantity issued, issued, issue qty, units, demand, usage, qty used, menge",
        certain="qty, qty issued, quantity issued, issued, issue qty",
        help="The units asked for. With no such column, each row is one.",
    ),
}
CERTAIN_RESOURCES = ("weight", "mass", "volume", "power")

OF_EVERY_SCHEME = {"mtbf", "failure_rate", "combined_failure_rate", "reliability", "life", "scale", "shape"}
OF_EVERY_SCHEME |= {"mode_ratio", "duty_cycle", "cost", "part", "description", "scheme", "failure_mode", "currency"}
OF_STOCK = {"site", "parent", "indenture"}
# A part keeps these under any scheme of redundancy, so that a study can change its scheme.
OF_REDUNDANCY = {
    "standby_failure_rate",
    "alone_failure_rate",
    "switch_failure",
    "mttr",
    "existing",
    "subsystem",
    *COSTS,
}

_OF_TABLES_ONLY = {
    **NAMING,
    "combined_failure_rate": ColumnKey("rate", help="The failure rate of all its units in one system together."),
    "installed_per_parent": ColumnKey(
        "number",
        values.positive_count,
        "qty per parent, quantity per parent",
        certain="qty per parent",
        help="How many are fitted to each unit of its parent.",
    ),
    "mode_ratio": ColumnKey(
        "share",
        values.probability,
        "failure mode ratio, mode share, mode distribution",
        help="A failure mode's share of its part's rate.",
    ),
    "scale": ColumnKey(
        "time",
        values.positive,
        "weibull scale, eta, η, weibull eta, characteristic life",
        certain="weibull scale",
        help="The scale of a Weibull life.",
    ),
    "shape": ColumnKey(
        "number",
        values.positive,
        "weibull shape, weibull beta",
        certain="weibull shape",
        help="The shape of a Weibull life.",
    ),
    "turnaround": ColumnKey(
        "time",
        names="turnaround time, tat, repair turnaround, repair turnaround time, repair tat, rtat, repair cycle time, "
        "repair lead time, repair cycle, depot tat, depot turnaround, rma turnaround",
        certain="turnaround time, tat",
        help="The mean time until a failed unit is back from repair.",
    ),
    "lead_time": ColumnKey(
        "time", names="lead times, delivery time, procurement time, plt", help="The mean time to buy a unit."
    ),
    "min_units": ColumnKey("number", values.count, "minimum units, units min", "subsystem", help="The fewest units."),
    "max_units": ColumnKey(
        "number", values.positive_count, "maximum units, units max", "subsystem", help="The most units."
    ),
    "voting": ColumnKey(
        "word",
        names="architecture, moon, koon, voting logic, voting architecture",
        on="subsystem",
        certain="moon, koon, voting logic, voting architecture",
        help="The units required and fitted, as in 2oo3.",
    ),
    "existing": ColumnKey("number", values.count, "existing units, units existing", help="The units fitted today."),
    **dict.fromkeys(COSTS, ColumnKey("number", on="subsystem", help="A running cost of the subsystem.")),
    "cost": ColumnKey("resource", names="price, costs", certain="price", help="The price of one unit."),
}
_ALSO_CERTAIN = {
    "failure_rate": "lambda, fit, fpmh",
    "installed": "qpa, upa, qty installed, quantity installed, qty per system, units per system, number in system",
    "owned": "qty on hand, quantity on hand, stock on hand, in stock, qty in stock, quantity in stock",
    "demand_rate": "usage, consumption",
    "variance_to_mean": "vmr",
    "test_coverage": "proof test coverage",
    "common_cause_detected": "beta detected",
}
"""Beside each declared key's name and its first heading."""
OF_A_CERTIFICATE = frozenset({"common_cause", "common_cause_detected", "test_interval"})
"""Beside a column of lambda_du, the short headings of these, such as β and TI, can mean nothing else."""
NEVER_CERTAIN = frozenset({"stock", "stocklevel", "ef", "scrap"})
"""These are names or first headings, but stores use them for other things too."""
GIVES = {
    "combined_failure_rate": "failure_rate",
    "installed_per_parent": "installed",
    "mode_ratio": "failure_rate",
    "scale": "life",
    "shape": "life",
    "turnaround": "resupply_time",
    "lead_time": "resupply_time",
    "voting": "units",
    "min_units": "units",
    "max_units": "units",
}
"""The declared key that a column of a table's own goes into."""

NEAR_NAMES = {
    "mtbf": "mtbur, mtbr, mean time between removals, mean time between unscheduled removals",
    "failure_rate": "afr, λp, lambda p, removal rate",
    "installed": "upa, qpv, qpe, population, installed base",
    "common_cause": "β, beta",
    "common_cause_detected": "βd",
    "coverage": "dc",
    "owned": "curbal, current balance",
    "on_order": "on po, open po",
    "lead_time": "lead, delivery, deliv time, lt",
    "demand_rate": "issues, sales, forecast",
}
"""Headings that give a key only if no column has one of its usual names."""

_KINDS: Mapping[str, Kind] = {
    "time": "time",
    "duration": "time",
    "rate": "rate",
    "probability": "share",
    "success": "share",
    "count": "number",
    "amount": "number",
    "flag": "flag",
    "word": "word",
}
# A cell is checked here, and not only by the model, so that every bad cell is reported at once with its row.
_CHECKS: Mapping[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("mtbf", "life", "life_limit"), values.positive),
    **dict.fromkeys(("test_interval", "partial_test_interval", "overhaul_interval"), values.positive),
    "duty_cycle": values.share,
    "error_factor": error_factor,
    "variance_to_mean": values.variance_ratio,
}
_MAY_BE_NONE = ("units",)
_WORDS = {"warm": ("all",)}
# A table's repair time is a mean, and so it is `mttr`.
_NO_COLUMN = ("repair_time",)


def column_keys(declared: Iterable[Key] = ()) -> dict[str, ColumnKey]:
    """Every key that a column can give, with those that schemes have `declared` in their own modules."""
    found: dict[str, ColumnKey] = {}
    for key in (*built_in_keys("part").values(), *built_in_keys("subsystem").values(), *declared):
        if key.kind in _KINDS and key.name not in _NO_COLUMN:
            # A key of both a part and a subsystem is the part's, since a row is a part.
            found.setdefault(key.name, _from_declaration(key))
    for name, own in _OF_TABLES_ONLY.items():
        more = found[name].names if name in found else ""
        found[name] = own._replace(names=", ".join(filter(None, (own.names, more))))
    return found


def _from_declaration(key: Key) -> ColumnKey:
    kind = _KINDS[key.kind]
    check: Callable[[Any], Any] = values.amount
    if key.kind == "count":
        check = functools.partial(values.count, least=0 if key.name in _MAY_BE_NONE else key.least)
    elif kind == "share":
        check = values.probability
    certain = f"{key.headings.partition(',')[0]}, {_ALSO_CERTAIN.get(key.name, '')}"
    check = _CHECKS.get(key.name, check)
    return ColumnKey(kind, check, key.headings, key.on, _WORDS.get(key.name, ()), certain, key.help, key.title)
