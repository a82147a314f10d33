"""Money, added up from what the long runs saw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from optalloc.allocate.formulation.running_costs import capacity_cost, chargeable, upkeep_of
from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.model.economics import Economics, Stakes
from optalloc.simulation.intervals import Figure, inverse, ratio
from optalloc.simulation.long_run import jobs
from optalloc.simulation.record import BATCHES, Batches, Record
from optalloc.simulation.registry import model_of


@dataclass(frozen=True)
class CostTotals:
    """Costs per unit of time."""

    fixed: float
    varying: Floats
    """In each batch."""
    step: float = 0.0
    """What one unseen event could add to a batch."""
    seen: int = 0
    restarts: tuple[Figure, ...] = ()
    """Those charged at 1 / MTTF, which comes from other runs."""

    def figure(self) -> Figure | None:
        """None where chance plays no part."""
        if not (self.step or self.restarts):
            return None
        total = ratio(self.varying, np.ones(BATCHES), self.step, self.seen)
        total = total._replace(value=total.value or 0.0).mapped(lambda cost: cost + self.fixed)
        return total.plus(*self.restarts)


def bill(design: Design, record: Record | None, life: Figure | None, economics: Economics) -> CostTotals | None:
    """None where a cost is charged on something that was not simulated."""
    block, allowed = design.block, chargeable(design.block, design.scheme)
    kept = {
        "per_spare": model_of(design).spares_kept(design),
        "per_warm": design.warm,
        "per_crew": design.crews or 0,
    }
    prices = {key: price for key, price in block.costs.items() if key in allowed and price}
    fixed = upkeep_of(design) + sum(prices.pop(key, 0.0) * count for key, count in kept.items())
    if "repair_capacity" in allowed:
        fixed += (design.crews or 0) * capacity_cost(block, design.repair_rate)
    restarts: tuple[Figure, ...] = ()
    if "restart" in prices and economics.restart_basis == "first_failure":
        if life is None:
            return None
        price = prices.pop("restart")
        restarts = (life.mapped(lambda mttf: price * inverse(mttf)),)
    if record is None:
        unknown = prices or model_of(design).has_own_costs()
        return None if unknown else CostTotals(fixed, np.zeros(BATCHES), restarts=restarts)
    tallies, steps = record.tallies | {"restart": record.batches.outages}, record.steps | {"restart": 1.0}
    prices = {key: price for key, price in (prices | {"own_costs": 1.0}).items() if key in steps}
    spans = record.batches.spans
    spent = sum((price * tallies[key] for key, price in prices.items()), np.zeros(BATCHES))
    step = max((price * steps[key] for key, price in prices.items()), default=0.0)
    return CostTotals(fixed + record.standing_cost, spent / spans.mean(), step / spans.mean(), jobs(record), restarts)


def system_money(bills: Sequence[CostTotals], system: Batches | None, stakes: Stakes) -> Mapping[str, Figure]:
    """`total_cost` and `profit`, where chance plays a part in them."""

    def total(price: float) -> Figure | None:
        """With `price` on each unit of time down."""
        parts = [CostTotals(0.0, np.zeros(BATCHES)), *bills]
        if price:
            if system is None:
                return None
            weight = price / system.spans.mean()
            parts.append(
                CostTotals(0.0, weight * system.downtime, weight * system.long_outage, int(system.outages.sum()))
            )
        return CostTotals(
            sum(part.fixed for part in parts),
            np.sum([part.varying for part in parts], axis=0),
            max(part.step for part in parts),
            sum(part.seen for part in parts if part.step),
            tuple(restart for part in parts for restart in part.restarts),
        ).figure()

    figures, revenue = {}, stakes.revenue
    if (system is not None or not revenue) and (cost := total(stakes.downtime_cost)):
        figures["total_cost"] = cost
    if revenue and (forgone := total(stakes.downtime_cost + revenue)):
        figures["profit"] = forgone.mapped(lambda lost: revenue - lost)
    return figures
