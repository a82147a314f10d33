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


NAMING = {
    "part": ColumnKey(
        "text",
        names="part no, part number, part num, part nr, pn, part id, part code, item code, sku, nsn, stock code, "
        "stock no, stock number, material number, item no, item number, item id, item, component, lru, part name, "
        "item name, equipment, name, material, id",
    ),
    "subsystem": ColumnKey("text", names="subsystem name, block, stage, group"),
    "description": ColumnKey("text", names="desc, part description, item description, nomenclature, designation"),
    "scheme": ColumnKey("word", on="subsystem"),
    "failure_mode": ColumnKey("text", names="failure modes, potential failure mode, fault mode"),
    "parent": ColumnKey(
        "text", names="parent part, parent part no, parent item, next higher assembly, next higher assy, nha"
    ),
    "indenture": ColumnKey("text", names="indenture level, indenture code, indent level, bom level, level, lvl"),
}
"""The columns that say what a row is and where it belongs. They hold no figures."""

LIVES = ("mtbf", "failure_rate", "combined_failure_rate", "reliability", "life", "scale")
"""Each says how a part fails, so a row gives only one."""
OTHER_LIVES = ("availability", "failures")
"""These say so too, but many lists carry them for information, so they are read only where nothing else says."""
RESUPPLY = ("resupply_time", "turnaround", "lead_time", "mttr")
ESSENTIAL = frozenset({*LIVES, *RESUPPLY, "installed", "installed_per_parent", "owned", "shape", "cost"})
"""A bad cell in one of these is a reason to leave out its row, and never its column."""
OPTIONAL = frozenset(
    {"duty_cycle", "life_limit", "protection", "scrap_rate", "on_order", "min_order", "local_repair", "mode_ratio"}
    | {"local_repair_time", "error_factor", "coverage", "common_cause", "common_cause_detected", "test_interval"}
    | {"existing", "parent", "indenture"}
)
"""A column of one of these that cannot be read is passed over with a warning, as it may be about something else."""
COSTS = ("per_spare", "per_warm", "per_crew", "restart")
SPARES = "spares"
"""The resource of which each spare uses one, for a list with no prices."""

RESOURCE = ColumnKey("resource")

_OF_TABLES_ONLY = {
    **NAMING,
    "combined_failure_rate": ColumnKey("rate"),
    "installed_per_parent": ColumnKey("number", values.positive_count, "qty per parent, quantity per parent"),
    "mode_ratio": ColumnKey("share", values.probability, "failure mode ratio, mode share, mode distribution"),
    "scale": ColumnKey("time", values.positive, "weibull scale, eta, η, weibull eta, characteristic life"),
    "shape": ColumnKey("number", values.positive, "weibull shape, beta, β, weibull beta"),
    "turnaround": ColumnKey(
        "time",
        names="turnaround time, tat, repair turnaround, repair turnaround time, repair tat, rtat, repair cycle time, "
        "repair lead time, repair cycle, depot tat, depot turnaround, rma turnaround",
    ),
    "lead_time": ColumnKey("time", names="lead times, delivery time, procurement time, plt"),
    "min_units": ColumnKey("number", values.count, "minimum units, units min", "subsystem"),
    "max_units": ColumnKey("number", values.positive_count, "maximum units, units max", "subsystem"),
    "existing": ColumnKey("number", values.count, "existing units, units existing"),
    **dict.fromkeys(COSTS, ColumnKey("number", on="subsystem")),
    "cost": ColumnKey("resource", names="price, costs"),
}
GIVES = {
    "combined_failure_rate": "failure_rate",
    "installed_per_parent": "installed",
    "mode_ratio": "failure_rate",
    "scale": "life",
    "shape": "life",
    "turnaround": "resupply_time",
    "lead_time": "resupply_time",
    "min_units": "units",
    "max_units": "units",
}
"""The declared key that a column of a table's own goes into."""

NEAR_NAMES = {
    "mtbf": "mtbur, mtbr, mean time between removals, mean time between unscheduled removals",
    "failure_rate": "afr, λp, lambda p, removal rate",
    "installed": "upa, qpv, qpe, population, installed base",
    "owned": "curbal, current balance",
    "on_order": "on po, open po",
    "lead_time": "lead, delivery, deliv time",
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
    **dict.fromkeys(("mtbf", "life", "life_limit", "test_interval"), values.positive),
    "duty_cycle": values.share,
    "error_factor": error_factor,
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
    return ColumnKey(kind, _CHECKS.get(key.name, check), key.headings, key.on, _WORDS.get(key.name, ()))
