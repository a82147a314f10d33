"""The stock rules of a part: which totals may be held, and which sites' stock is already settled."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from optalloc.inventory.demand import poisson_quantile, protected_stock
from optalloc.inventory.pipelines import Pipelines, is_one_shelf, members_of, supply_of
from optalloc.model.blocks import Counts, ResolvedPart, ResolvedSubsystem
from optalloc.model.values import MAX_UNITS
from optalloc_solvers.base import Flags, Ints

OPEN = -1
"""In `settled_stock`, a site whose stock is still to be chosen."""
_ANY = Counts(0, None)
_RULES = frozenset({"on_order", "min_order", "protection", "obsolete"})


def owned(part: ResolvedPart) -> int:
    """On hand and on order."""
    return part.owned + int(part.values.get("on_order", 0)) if part.values else part.owned


def holding_cost(block: ResolvedSubsystem) -> float:
    """Of one spare, for a unit of time."""
    return block.costs.get("per_spare", 0.0) + float(block.parts[0].values.get("upkeep", 0.0))


def nines_if_free(floors: Mapping[str, float]) -> int:
    """The nines of fill rate, or in a kit of the chance of lasting, to which a part with a price of 0 is stocked.

    They are two more than any floor has, so that they do not stand in its way.
    """
    highest = max(floors.get(name, 0.0) for name in ("availability", "reliability", "fill_rate"))
    return min(max(4, math.ceil(1.999 - math.log10(max(1 - highest, 1e-16)))), 11)


def owned_at_sites(part: ResolvedPart) -> Mapping[str, int]:
    """As many of those as have a site given."""
    return dict(part.values["at_sites"].owned) if "at_sites" in part.values else {}


def least_purchase(part: ResolvedPart) -> int:
    """The least stock above what is owned."""
    return owned(part) + max(int(part.values.get("min_order", 1)), 1)


def settled_stock(block: ResolvedSubsystem) -> tuple[int, ...]:
    if not (given := block.values.get("site_stock")):
        return (OPEN,) * len(supply_of(block).sites)
    return tuple([given.get(site.name, OPEN) for site in supply_of(block).sites])


def stock_levels(block: ResolvedSubsystem) -> Counts:
    """The totals that may be held, apart from those between what is owned and `least_purchase`.

    Units already owned stay in stock, even beyond the most that may be held. Where the rules leave no total, `low` is
    above `high`.
    """
    part, chosen = block.parts[0], block.stock or _ANY
    if _RULES.isdisjoint(part.values) and not block.values and chosen is _ANY and part.max_stock is None:
        return Counts(max(part.min_stock, part.owned), None) if part.min_stock or part.owned else _ANY
    have, purchase = owned(part), least_purchase(part)
    lows, highs = [chosen.low, part.min_stock, _protected(block)], [chosen.high, part.max_stock]
    if part.values.get("obsolete"):
        highs.append(have)
    if settled := block.values.get("site_stock"):
        lows.append(sum(settled.values()))
        if len(settled) == len(supply_of(block).sites):
            highs.append(lows[-1])
            lows.append(have)
    low, high = max(lows), min((top for top in highs if top is not None), default=None)
    if high is not None and low > high:
        return Counts(low, high)
    if chosen.listed is not None:
        levels = {max(level, have) for level in chosen.within(low, high or 0)}
        listed = tuple(sorted(level for level in levels if not have < level < purchase))
        return Counts(listed[0], listed[-1], listed) if listed else Counts(low, low - 1)
    low = have if low <= have else max(low, purchase)
    return Counts(low, have if high is not None and high < purchase and low == have else high)


def allows(block: ResolvedSubsystem, total: int) -> bool:
    part = block.parts[0]
    return bool(stock_levels(block).within(total, total)) and not owned(part) < total < least_purchase(part)


def _protected(block: ResolvedSubsystem) -> int:
    protection = block.parts[0].values.get("protection")
    if not protection:
        return 0
    if is_one_shelf(block):
        return protected_stock(block, protection)
    members = members_of(block)
    in_resupply = Pipelines.of(members[:1]).means[members.index(block)].sum()
    if (spread := block.parts[0].rate_spread) is not None:
        from optalloc.inventory.predictive_demand import predictive_quantile

        return predictive_quantile(spread, float(in_resupply), protection)
    return poisson_quantile(float(in_resupply), protection)


class StockRules:
    """`stock_levels` for many parts, as arrays. A total with no upper end has `MAX_UNITS` as its `high`."""

    def __init__(self, blocks: Sequence[ResolvedSubsystem]) -> None:
        parts = [block.parts[0] for block in blocks]
        self.owned = np.array([part.owned for part in parts], np.int64)
        self.low = np.maximum(self.owned, np.array([part.min_stock for part in parts], np.int64))
        self.high, self.is_open = np.full(len(parts), MAX_UNITS), np.ones(len(parts), dtype=bool)
        self._purchase = self.owned + 1
        self._listed: dict[int, Ints] = {}
        # That is all there is to say of most parts. The others are taken one at a time.
        for place, (block, part) in enumerate(zip(blocks, parts, strict=True)):
            if not _RULES.isdisjoint(part.values) or block.values or block.stock or part.max_stock is not None:
                counts = stock_levels(block)
                self.low[place], self.owned[place], self._purchase[place] = (
                    counts.low,
                    owned(part),
                    least_purchase(part),
                )
                if counts.high is not None:
                    self.high[place], self.is_open[place] = counts.high, False
                if counts.listed:
                    self._listed[place] = np.array(counts.listed)

    def at_least(self, which: Ints, totals: Ints) -> Ints:
        """The least total that the rules allow from each of `totals` up. It is above `high` where there is none."""
        totals = np.maximum(totals, self.low[which])
        totals = np.where(totals > self.owned[which], np.maximum(totals, self._purchase[which]), totals)
        for place in self._listed.keys() & set(which.tolist()) if self._listed else ():
            listed, own = self._listed[place], which == place
            totals[own] = np.append(listed, MAX_UNITS + 1)[np.searchsorted(listed, totals[own])]
        return np.asarray(totals)

    def allow(self, which: Ints, totals: Ints) -> Flags:
        return np.asarray((self.at_least(which, totals) == totals) & (totals <= self.high[which]))
