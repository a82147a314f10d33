"""What a result says of all its stocks together: their backorders, and each site's own figures."""

import math
from dataclasses import replace

import numpy as np

from optalloc.inventory.demand import availability
from optalloc.inventory.figures import at_sites, weighted_mean
from optalloc.inventory.pipelines import supply_of
from optalloc.model.result import Result
from optalloc_solvers.loss import loss_of

_OF_SYSTEMS = ("availability", "unavailability")


def with_stock_totals(result: Result) -> Result:
    """Only the parts that are fitted directly to systems count. A sub-assembly has no availability of its own."""
    stocks = [own for own in result.subsystems if own.stock is not None and own.parent is None]
    if not all("backorders" in own.measures for own in stocks):
        return result
    measures = {**result.measures, "backorders": math.fsum(own.measures["backorders"] for own in stocks)}
    supply = supply_of(result._designs[0].block)
    sites = _each_site(result) if supply.is_named else None
    for site in (supply.sites[place] for place in supply.floored):
        if sites and "availability" in (own := sites[site.name]):
            measures |= {site.measure: own["availability"], f"un{site.measure}": own["unavailability"]}
    subsystems = [
        own
        if own.parent is None
        else replace(own, importance=None, measures={k: v for k, v in own.measures.items() if k not in _OF_SYSTEMS})
        for own in result.subsystems
    ]
    objective = measures["backorders"] if result.objective is None and result.goal == "backorders" else result.objective
    return replace(result, objective=objective, measures=measures, subsystems=subsystems, sites=sites)


def _each_site(result: Result) -> dict[str, dict[str, float]]:
    pairs = list(zip(result._designs, result.subsystems, strict=True))
    tops = [design for design, own in pairs if own.stock is not None and own.parent is None]
    sites, found = supply_of(tops[0].block).sites, at_sites(tops)
    installed = np.array([design.block.parts[0].installed for design in tops])[:, None]
    parts = availability(found.backorders, installed, installed * [max(site.size, 1) for site in sites])
    losses = loss_of(parts["unavailability"], parts["availability"]).sum(axis=0)
    # Every system at every site has the subsystems that are not stocks.
    others = [own.measures for _, own in pairs if own.stock is None]
    is_known = "availability" in result.measures and result.problem is not None and result.problem.structure is None
    if is_known and others:
        losses += loss_of(*(np.array([own[key] for own in others]) for key in reversed(_OF_SYSTEMS))).sum()
    held = np.array([row for design in tops for row in design.placement]).sum(axis=0).tolist()
    backorders, fill_rates = found.backorders.sum(axis=0), weighted_mean(found.fill_rates, found.removals, axis=0)
    figures: dict[str, dict[str, float]] = {}
    for place, site in enumerate(sites):
        own = figures[site.name] = {"size": site.size, "stock": held[place]}
        if site.size:
            own |= {"backorders": float(backorders[place]), "fill_rate": float(fill_rates[place])}
        if site.size and is_known:
            own |= {"availability": math.exp(-losses[place]), "unavailability": 0.0 - math.expm1(-losses[place])}
    return figures
