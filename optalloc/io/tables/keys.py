"""The keys that a column can give.

Nearly all come from the declarations on `Part` and `Subsystem`, or in a scheme, so a new key is a heading with no edit
here. This module adds only what a table needs beyond a problem file, such as a Weibull life spread over two columns.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, NamedTuple

from optalloc.model import values
from optalloc.model.keys import ALWAYS_READ, Key
from optalloc.model.rate_spread import error_factor
from optalloc.model.subsystem import built_in_keys

Kind = Literal["text", "word", "flag", "time", "rate", "share", "number", "resource"]


class ColumnKey(NamedTuple):
    """How the cells of a column are read."""

    kind: Kind
    help: str = ""
    names: str = ""
    """Its headings beside its own name, the most telling first. Those before a semicolon can mean nothing else."""
    check: Callable[[Any], Any] = values.amount
    on: Literal["part", "subsystem"] = "part"
    label: str = ""


LIVES = ["mtbf", "failure_rate", "combined_failure_rate", "lambda_du", "pfd", "reliability", "unreliability", "life"]
LIVES += ["scale", "availability", "unavailability", "failures", "demand_rate"]
"""Each says how a part fails or is asked for. A row takes the first of them that it has."""
GOES_WITH = {"shape": "scale", "exposure": "failures", "lambda_dd": "lambda_du"}
"""These are read only for the rows that take the other key."""
RESUPPLY = ("resupply_time", "turnaround", "lead_time", "mttr")
QUANTITIES = ("installed", "installed_per_parent")
ESSENTIAL = {*LIVES, *RESUPPLY, *QUANTITIES, "shape", "exposure", "cost", "size", "transit_time", "quantity"}
"""Bad cells in one of these are a reason to leave out their rows, and never their column."""
HELD = ("owned", "on_order")
"""Stores record these in fractions, as of hose, and below 0, so they are rounded down to a whole number from 0."""
OF_UNITS = (*HELD, "history", "quantity")
"""A sum of money in one of these is the value of the units, and not their number."""
NEVER_PASSED_OVER = {*HELD, "stock", "min_stock", "max_stock", "units", "min_units", "max_units", "required", "voting"}
NEVER_PASSED_OVER |= {"warm", "crews", "capacity", "lambda_dd"}
"""A bad cell among good ones is refused in these too. A column of any other key is then left unread, and in doubt."""
COSTS = ("per_spare", "per_warm", "per_crew", "restart")
SPARES = "spares"
"""The resource of which each spare uses one, for a list with no prices."""
CERTAIN_RESOURCES = ("weight", "mass", "volume", "power")

OF_EVERY_SCHEME = {"mtbf", "failure_rate", "combined_failure_rate", "reliability", "life", "scale", "shape"}
OF_EVERY_SCHEME |= {"mode_ratio", "cost", "part", "failure_mode", "currency", *ALWAYS_READ - {"existing"}}
OF_STOCK = {"site", "parent", "indenture"}
# A part keeps these under any scheme of redundancy, so that a study can change its scheme.
OF_REDUNDANCY = {"standby_failure_rate", "alone_failure_rate", "switch_failure", "mttr", "existing", "subsystem"}

_HEADINGS = {
    "part": "part no, part number, part num, part nr, pn, part id, part code, item code, sku, nsn, stock code, "
    "stock no, stock number, material number, item no, item number, item id, item, component, lru, event, part name, "
    "material; item name, equipment, name, id",
    "subsystem": "subsystem name; block, stage, group",
    "description": "desc, part description, item description, nomenclature, designation",
    "site": "site name; base, station, location, warehouse, plant, store",
    "failure_mode": "failure modes, potential failure mode, fault mode",
    "parent": "parent part, next higher assembly, nha; parent part no, parent item, next higher assy",
    "indenture": "indenture level, bom level; indenture code, indent level, level, lvl",
    "currency": "crcy",
    "failure_rate": "lambda, fit, fpmh",
    "installed": "qty, qpa, upa, qty installed, quantity installed, qty per system, units per system, number in system",
    "installed_per_parent": "qty per parent, quantity per parent",
    "owned": "qty on hand, quantity on hand, on hand qty, stock on hand, in stock, qty in stock, quantity in stock",
    "demand_rate": "usage, consumption",
    "variance_to_mean": "vmr",
    "mode_ratio": "failure mode ratio; mode share, mode distribution",
    "scale": "weibull scale; eta, η, weibull eta, characteristic life",
    "shape": "weibull shape; weibull beta",
    "turnaround": "turnaround time, tat; repair turnaround, repair turnaround time, repair tat, rtat, "
    "repair cycle time, repair lead time, repair cycle, depot tat, depot turnaround, rma turnaround",
    "lead_time": "lead times; delivery time, procurement time, plt",
    "min_units": "minimum units, units min",
    "max_units": "maximum units, units max",
    "existing": "existing units, units existing",
    "cost": "price, costs",
    "voting": "moon, koon, voting logic, voting architecture; architecture",
    "test_coverage": "proof test coverage",
    "common_cause_detected": "beta detected",
}
"""Beside those that a key declares, of which the first is certain."""
NEVER_CERTAIN = frozenset({"stock", "stocklevel", "ef", "scrap"})
"""These are names or first headings, but stores use them for other things too."""
OF_A_CERTIFICATE = frozenset({"common_cause", "common_cause_detected", "test_interval"})
"""Beside a column of lambda_du, the short headings of these, such as β and TI, can mean nothing else."""
NEAR_NAMES = {
    "common_cause": "β, beta",
    "common_cause_detected": "βd",
    "coverage": "dc",
    "mtbf": "mtbur, mtbr, mean time between removals, mean time between unscheduled removals",
    "failure_rate": "afr, λp, lambda p, removal rate",
    "installed": "qpv, qpe, population, installed base",
    "owned": "curbal, current balance, stock quantity",
    "on_order": "on po, open po",
    "lead_time": "lead, delivery, deliv time, lt",
    "demand_rate": "issues, sales, forecast",
}
"""Headings that give a key only if no column has one of its usual names."""

RESOURCE = ColumnKey("resource", "An amount to total, limit or minimise.")
NUMBER = ColumnKey("number", "The demand in one period.", check=values.real)
NAMING = {
    "part": ColumnKey("text", "The part's name or number. Several columns may give it together."),
    "subsystem": ColumnKey("text", "Its rows are alternatives to choose from."),
    "description": ColumnKey("text", "What the part is, in words."),
    "scheme": ColumnKey("word", "How the subsystem's units back each other up.", on="subsystem"),
    "site": ColumnKey("text", "The site that a row is for."),
    "failure_mode": ColumnKey("text", "The way of failing that a row is for."),
    "parent": ColumnKey("text", "The part that it is a sub-assembly of."),
    "indenture": ColumnKey("text", "Its level. It belongs to the nearest row above that is one level higher."),
    "currency": ColumnKey("text", "The currency of its price."),
}
"""The columns that say what a row is and where it belongs. They hold no figures."""
_OF_TABLES_ONLY = {
    **NAMING,
    "combined_failure_rate": ColumnKey("rate", "The failure rate of all its units in one system together."),
    "installed_per_parent": ColumnKey("number", "How many are fitted to each parent.", check=values.positive_count),
    "mode_ratio": ColumnKey("share", "A failure mode's share of its part's rate.", check=values.probability),
    "scale": ColumnKey("time", "The scale of a Weibull life.", check=values.positive),
    "shape": ColumnKey("number", "The shape of a Weibull life.", check=values.positive),
    "turnaround": ColumnKey("time", "The mean time until a failed unit is back from repair."),
    "lead_time": ColumnKey("time", "The mean time to buy a unit."),
    "min_units": ColumnKey("number", "The fewest units.", check=values.count, on="subsystem"),
    "max_units": ColumnKey("number", "The most units.", check=values.positive_count, on="subsystem"),
    "existing": ColumnKey("number", "The units fitted today.", check=values.count),
    **dict.fromkeys(COSTS, ColumnKey("number", "A running cost of the subsystem.", on="subsystem")),
    "voting": ColumnKey("word", "The units required and fitted, as in 2oo3.", on="subsystem"),
    "cost": ColumnKey("resource", "The price of one unit."),
}
GIVES = {"installed_per_parent": "installed", "turnaround": "resupply_time"}
GIVES |= dict.fromkeys(("min_units", "max_units", "voting"), "units")
"""The declared key that a column of a table's own goes into."""

_DATES = "issue date, date issued, removal date, failure date, posting date, transaction date, timestamp; day, datum"
_ISSUED = "qty, qty issued, quantity issued, issued, issue qty; units, demand, usage, qty used, menge"
OF_A_LOG = {
    **{key: NAMING[key]._replace(names=_HEADINGS[key]) for key in ("part", "site")},
    "date": ColumnKey("text", "The day of the demand.", _DATES),
    "period": ColumnKey("text", "The week or month whose total demand the row gives.", "; week, month, quarter, year"),
    "quantity": NUMBER._replace(help="The units asked for. With no such column, each row is one.", names=_ISSUED),
}

_KINDS: dict[str, Kind] = {"time": "time", "duration": "time", "rate": "rate", "flag": "flag", "word": "word"}
_KINDS |= {"probability": "share", "success": "share", "count": "number", "amount": "number"}
# A cell is checked here, and not only by the model, so that every bad cell is reported at once with its row.
_CHECKS: Mapping[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("mtbf", "life", "life_limit"), values.positive),
    **dict.fromkeys(("test_interval", "partial_test_interval", "overhaul_interval"), values.positive),
    "duty_cycle": values.share,
    "error_factor": error_factor,
    "variance_to_mean": values.variance_ratio,
}


def column_keys(declared: Iterable[Key] = ()) -> dict[str, ColumnKey]:
    """Every key that a column can give, with those that schemes have `declared` in their own modules."""
    found: dict[str, ColumnKey] = {}
    for key in (*built_in_keys("part").values(), *built_in_keys("subsystem").values(), *declared):
        # A table's repair time is a mean, and so it is `mttr`. A key of both a part and a subsystem is the part's.
        if key.kind in _KINDS and key.name != "repair_time":
            found.setdefault(key.name, _from_declaration(key))
    found |= _OF_TABLES_ONLY
    for name, headings in _HEADINGS.items():
        found[name] = found[name]._replace(names=f"{headings}, {found[name].names}")
    return found


def _from_declaration(key: Key) -> ColumnKey:
    kind = _KINDS[key.kind]
    check: Callable[[Any], Any] = values.probability if kind == "share" else values.amount
    if key.kind == "count":  # With 0 units, a subsystem is left out.
        check = functools.partial(values.count, least=0 if key.name == "units" else key.least)
    return ColumnKey(kind, key.help, key.headings.replace(",", ";", 1), _CHECKS.get(key.name, check), key.on, key.title)
