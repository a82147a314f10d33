"""A part's figures that differ by site: its rate of removals, its local repair and its stock on hand.

The part's own keys are then set to the figures of the whole fleet, so that whatever does not look at sites stays right.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from optalloc.model.durations import exponential
from optalloc.model.errors import InputError, suggest
from optalloc.model.sites import Supply
from optalloc.model.spec import Spec
from optalloc.model.units import to_rate, to_time
from optalloc.model.values import Count, PositiveTime, Probability, Rate, Time

_RATES = ("demand_rate", "mtbf", "failure_rate")
_REPAIR = ("local_repair", "local_repair_time")
_Rows = dict[str, dict[str, Any]]


class PartAtSite(Spec):
    """What is different about a part at one site.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> optalloc.PartAtSite(demand_rate="16 per year", owned=2).owned
        2
    """

    demand_rate: Rate | None = Field(
        default=None,
        description="The units removed there per unit of calendar time, without the orders of the sites that it "
        "supplies. If any site gives it, a site that does not has none.",
    )
    mtbf: PositiveTime | None = Field(default=None, description="Its MTBF in the systems that operate there.")
    failure_rate: Rate | None = Field(default=None, description="Its failure rate in the systems that operate there.")
    local_repair: Probability | None = Field(default=None, description="The share of removals that are mended there.")
    local_repair_time: Time | None = Field(default=None, description="The mean time of a repair there.")
    owned: Count | None = Field(default=None, description="The spares in stock there.")
    on_order: Count | None = Field(default=None, description="The spares already ordered for it.")


@dataclass(frozen=True)
class SiteValues:
    """Each mapping is by the site's name, and is empty where the sites do not differ."""

    rate_shares: Mapping[str, float]
    """The site's share of the fleet's failures, or with `is_demand` of the removals."""
    is_demand: bool
    """For a sub-assembly the two differ, since it is removed where its parent is repaired."""
    local_repair: Mapping[str, tuple[float, float]]
    """The share and the time."""
    owned: Mapping[str, int]
    """On hand and on order."""
    own_repair: frozenset[str]
    """The sites that are given a local repair of their own, which counts only where the part is removed."""
    unused: tuple[tuple[str, str], ...]
    """Each other figure of a site that has no effect, and why."""


def settle_site_values(keys: dict[str, Any], supply: Supply, unit_hours: float) -> None:
    """In a part's resolved `keys`, replace `at_sites` with its `SiteValues`, and set the fleet's figures."""
    names = [site.name for site in supply.sites if site.name]
    rows: _Rows = {}
    for name, given in keys["at_sites"].items():
        if name not in names:
            remedy = suggest(name, names) if names else "List the sites, as [[site]] tables or with --sites."
            raise InputError(f'there is no site "{name}"', remedy, place="at_sites")
        rows[name] = {key: _number(key, value, unit_hours) for key, value in given if value is not None}
    is_demand = any("demand_rate" in row for row in rows.values())
    shares = _settle_rates(keys, rows, supply, is_demand)
    running = {site.name: site.size * site.utilisation for site in supply.sites}
    unused = tuple(dict.fromkeys(_unused(keys, rows, running)))
    local = _settle_local_repair(keys, rows, shares if any(shares.values()) else running)
    own_repair = frozenset(name for name, row in rows.items() if any(map(row.get, _REPAIR)) and local[name][0])
    keys["at_sites"] = SiteValues(
        shares, is_demand, local, _settle_owned(keys, rows, supply.sites[0].name), own_repair, unused
    )


def _unused(keys: dict[str, Any], rows: _Rows, running: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    for name, row in rows.items():
        for key in ("mtbf", "failure_rate"):
            if key in row and not running[name]:
                yield f'{key} at "{name}"', "no systems operate there. Give it for the sites where they do."
        if row.get("local_repair_time") and "local_repair" not in keys | row:
            yield f'local_repair_time at "{name}"', "no share is mended there. Give local_repair."


def _number(key: str, value: Any, unit_hours: float) -> Any:
    if key in ("demand_rate", "failure_rate"):
        return to_rate(value, unit_hours)
    return to_time(value, unit_hours) if key in ("mtbf", "local_repair_time") else value


def _error(site: str, cause: str, remedy: str) -> InputError:
    return InputError(cause, remedy, place=f"at_sites.{site}")


def _settle_rates(keys: dict[str, Any], rows: _Rows, supply: Supply, is_demand: bool) -> dict[str, float]:
    given = {name: row for name, row in rows.items() if not row.keys().isdisjoint(_RATES)}
    if not given:
        return {}
    life, first = keys.get("life"), next(iter(given))
    if "life_limit" in keys or (life is not None and life.rate is None):
        cause = "rates that differ by site are not modelled with a life limit or wear-out"
        raise _error(first, cause, "Give each site its mean time between removals as mtbf, and no other life.")
    if "demand_rate" in keys or (is_demand and life is not None):
        raise _error(first, "there is a rate for the site, and another for the whole fleet", "Keep one.")
    # What one unit of a position's failure rate makes of each site's removals.
    positions = keys.get("installed", 1) * keys.get("duty_cycle", 1.0)
    exposure = {site.name: positions * site.size * site.utilisation for site in supply.sites}
    removals = {}
    for name, exposed in exposure.items():
        row = given.get(name, {})
        if len(row.keys() & set(_RATES)) > 1 or (is_demand and row and "demand_rate" not in row):
            raise _error(name, "the part's rate is given in two ways", "Use demand_rate at every site, or else mtbf.")
        if row.get("demand_rate") and not exposed and "parent" not in keys:
            remedy = "Give the site a size. Leave out the orders of the sites that it supplies, which are worked out."
            raise _error(name, "there is demand at a site where no systems operate", remedy)
        if is_demand or not exposed:
            removals[name] = row.get("demand_rate", 0.0)
        elif row:
            removals[name] = exposed * (1 / row["mtbf"] if "mtbf" in row else row["failure_rate"])
        elif life is not None:
            removals[name] = exposed * life.rate
        else:
            raise _error(name, "other sites have a rate, and this one has none", "Give it one, or give the part one.")
    total = math.fsum(removals.values())
    keys["life"] = exponential(math.fsum(exposure.values()) / total if total else math.inf)
    return {name: rate / total if total else 0.0 for name, rate in removals.items()}


def _settle_local_repair(
    keys: dict[str, Any], rows: _Rows, weights: Mapping[str, float]
) -> dict[str, tuple[float, float]]:
    if all(row.keys().isdisjoint(_REPAIR) for row in rows.values()):
        return {}
    local = {}
    for name in weights:
        row = keys | rows.get(name, {})
        share, scrap = row.get("local_repair", 0.0), keys.get("scrap_rate", 0.0)
        if share and "local_repair_time" not in row:
            raise _error(name, "nothing says how long a local repair takes", "Give local_repair_time.")
        if share + scrap > 1 + 1e-12:
            remedy = "Each is a share of all its failures, so together they are at most 1."
            raise _error(name, f"local_repair and scrap_rate add up to {share + scrap:g}", remedy)
        local[name] = (share, row.get("local_repair_time", 0.0))
    # A sub-assembly may be removed at any site, so its means only say whether some or all are mended locally.
    weights = dict.fromkeys(weights, 1.0) if "parent" in keys else weights
    mended = math.fsum(weights[name] * share for name, (share, _) in local.items())
    spent = math.fsum(weights[name] * share * time for name, (share, time) in local.items())
    keys["local_repair"] = mended / math.fsum(weights.values())
    keys["local_repair_time"] = spent / mended if mended else 0.0
    return local


def _settle_owned(keys: dict[str, Any], rows: _Rows, top: str) -> dict[str, int]:
    owned: dict[str, int] = {}
    for key in ("owned", "on_order"):
        counts = {name: row[key] for name, row in rows.items() if key in row}
        if owned and not counts and keys.get(key):
            counts = {top: keys[key]}  # New units arrive at the top site, unless an order names another.
        if counts and keys.setdefault(key, sum(counts.values())) != sum(counts.values()):
            cause = f"{key} is {keys[key]:,}, but the sites' figures add up to {sum(counts.values()):,}"
            raise InputError(cause, f"Leave out the part's own {key}, since the sites give it.", place="at_sites")
        owned |= {name: owned.get(name, 0) + count for name, count in counts.items()}
    return owned
