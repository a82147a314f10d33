"""The keys that a column can give, and the names that people give them."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from optalloc.model import values

Kind = Literal["text", "word", "flag", "time", "rate", "share", "number", "resource"]


class Key(NamedTuple):
    kind: Kind
    check: Callable[[Any], Any] = values.amount
    names: str = ""
    """Its usual names beside its own, the most telling first."""


NAMING = {
    "part": Key(
        "text",
        names="part no, part number, part num, part nr, pn, part id, part code, item code, sku, nsn, stock code, "
        "stock no, stock number, material number, item no, item number, item id, item, component, lru, part name, "
        "item name, equipment, name, material, id",
    ),
    "subsystem": Key("text", names="subsystem name, block, stage, group"),
    "description": Key("text", names="desc, part description, item description, nomenclature, designation"),
    "scheme": Key("word"),
}
LIVES = {
    "mtbf": Key("time", values.positive, "mttf, mean time between failures, mean time between failure, "
                "mean time to failure, mean life"),
    "failure_rate": Key("rate", names="failure rates, fail rate, fr, lambda, λ, fit, fits, fit rate, fpmh"),
    "reliability": Key("share", values.probability),
    "life": Key("time", values.positive),
    "scale": Key("time", values.positive, "weibull scale, eta, η, weibull eta, characteristic life"),
}  # fmt: skip
RESUPPLY = {
    "resupply_time": Key("time", names="resupply, replenishment time, pipeline time"),
    "turnaround": Key("time", names="turnaround time, tat, repair turnaround, repair turnaround time, repair tat, "
                      "rtat, repair cycle time, repair lead time"),
    "lead_time": Key("time", names="lead times, delivery time, procurement time, plt"),
    "mttr": Key("time", names="repair time, mean time to repair"),
}  # fmt: skip
STOCK_PART = {
    "installed": Key("number", values.positive_count, "qty, quantity, qpa, qpei, qps, qty installed, "
                     "quantity installed, installed qty, installed quantity, number installed, no installed, "
                     "fitted, qty fitted, "
                     "number fitted, units installed, installed units, units fitted, no off, qty off, count"),
    "owned": Key("number", values.count, "on hand, qty on hand, quantity on hand, on hand qty, stock on hand, "
                 "spares on hand, in stock, qty in stock, current stock, existing stock, stock owned, already owned, "
                 "qty owned, spares owned, soh, qoh, inventory"),
    "min_stock": Key("number", values.count, "minimum stock, stock min, min qty, minimum qty, min spares, "
                     "min stock level, min, minimum"),
    "max_stock": Key("number", values.count, "maximum stock, stock max, max qty, maximum qty, max spares, "
                     "max stock level, max, maximum"),
}  # fmt: skip
STOCK_SUBSYSTEM = {"stock": Key("number", values.count, "stock level, stock qty, spares")}
REDUNDANT_PART = {
    "standby_failure_rate": Key("rate", names="dormant failure rate"),
    "alone_failure_rate": Key("rate"),
    "switch_failure": Key("share", values.probability, "switch failure probability"),
}
COSTS = ("per_spare", "per_warm", "per_crew", "restart")
REDUNDANT_SUBSYSTEM = {
    "required": Key("number", values.positive_count, "units required, required units, needed"),
    "units": Key("number", values.positive_count),
    "min_units": Key("number", values.positive_count, "minimum units, units min"),
    "max_units": Key("number", values.positive_count, "maximum units, units max"),
    "warm": Key("number", values.count, "warm spares"),
    "crews": Key("number", values.positive_count, "repair crews"),
    "repairable": Key("share", values.probability),
    **dict.fromkeys(("mixing", "announced"), Key("flag")),
    **dict.fromkeys(("repair", "discipline"), Key("word")),
    **dict.fromkeys(("repair_rate", "switch_failure_rate"), Key("rate")),
    "warmup": Key("time", names="warmup time"),
    **dict.fromkeys(("switch_repair_time", "switchover_time", "pm_interval", "pm_time"), Key("time")),
    **dict.fromkeys(("inspection_time", "replacement_time"), Key("time")),
    **dict.fromkeys(COSTS, Key("number")),
}
RESOURCE = Key("resource")
KEYS = {
    **NAMING,
    **LIVES,
    "shape": Key("number", values.positive, "weibull shape, beta, β, weibull beta"),
    **RESUPPLY,
    **STOCK_PART,
    **STOCK_SUBSYSTEM,
    **REDUNDANT_PART,
    **REDUNDANT_SUBSYSTEM,
    "cost": Key("resource", names="price, costs"),
}
