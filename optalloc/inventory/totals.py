"""What a result says of all its stocks together: their backorders and fill rate, and each site's own figures."""

import math
from dataclasses import replace

import numpy as np

from optalloc.inventory.demand import availability, demand_rates
from optalloc.inventory.figures import at_sites, stoppages_at_sites, weighted_mean
from optalloc.inventory.pipelines import supply_of
from optalloc.model.errors import first_few
from optalloc.model.result import Result, SubsystemResult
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
    result = _with_fill_rate(replace(result, measures=measures, subsystems=subsystems, sites=sites))
    objective = result.measures.get(result.goal or "") if result.objective is None else result.objective
    return replace(result, objective=objective, notes=[*result.notes, *_one_at_a_time(result)])


def _with_fill_rate(result: Result) -> Result:
    """Where the answer is about the fill rate, a part's importance is its share of the demand."""
    places = [place for place, own in enumerate(result.subsystems) if own.stock is not None and own.parent is None]
    subsystems, rates = list(result.subsystems), demand_rates([result._designs[place].block for place in places])
    shares = rates / (math.fsum(rates) or 1.0)
    unmet = shares * (1 - np.array([subsystems[place].measures["fill_rate"] for place in places]))
    unfilled, asked = min(math.fsum(unmet), 1.0), (result.goal, *result.require)
    measures = {**result.measures, "fill_rate": 1 - unfilled, "unfill_rate": unfilled}
    has_systems = result.problem is None or not result.problem._is_stores_only
    has_systems |= "availability" in asked or bool(result.costs.get("downtime"))
    dropped = () if has_systems else _OF_SYSTEMS
    first = next((key for key in asked if key in ("fill_rate", "availability", "reliability")), None)
    if first != "fill_rate" and (has_systems or first):
        return replace(result, measures=measures)

    def about_fill(own: SubsystemResult, share: float) -> SubsystemResult:
        figures = {key: figure for key, figure in own.measures.items() if key not in dropped}
        figures["unfill_rate"] = 1 - figures["fill_rate"]
        return replace(own, measures=figures, importance=share)

    for place, share in zip(places, shares.tolist(), strict=True):
        subsystems[place] = about_fill(subsystems[place], share)
    weakest = [subsystems[places[row]].name for row in np.argsort(-unmet, kind="stable")[:10] if unmet[row] > 0]
    measures = {key: figure for key, figure in measures.items() if key not in dropped}
    bare = sum(not subsystems[place].stock for place in places)
    note = (
        f"No stock is held of {bare:,} of the {len(places):,} parts. The fill rate counts every unit alike, so it "
        "favours cheap parts that are often asked for. Give a part that is critical a protection level or a min_stock."
    )
    notes = [*result.notes, *[note] * bool(bare and "fill_rate" in asked and result.method != "evaluate")]
    return replace(result, measures=measures, subsystems=subsystems, weakest=weakest, notes=notes)


def _one_at_a_time(result: Result) -> list[str]:
    blocks = [design.block for design in result._designs if design.block.parts]
    by_rate = [block for block in blocks if "demand_rate" in block.parts[0].given]
    plain = [f'"{block.name}"' for block in by_rate if "variance_to_mean" not in block.parts[0].given]
    note = (
        "The demand for {} is taken to come one unit at a time. If several are drawn at once, this stock is too "
        "small: give a variance_to_mean, or the history of the demand."
    )
    return [note.format(first_few(plain, 3))] if plain else []


def _each_site(result: Result) -> dict[str, dict[str, float]]:
    pairs = list(zip(result._designs, result.subsystems, strict=True))
    tops = [design for design, own in pairs if own.stock is not None and own.parent is None]
    sites, found = supply_of(tops[0].block).sites, at_sites(tops)
    installed = np.array([design.block.parts[0].installed for design in tops])[:, None]
    stoppages = stoppages_at_sites([design.block for design in tops], found.removals)
    positions = installed * [max(site.size, 1) for site in sites]
    parts = availability(found.backorders, installed, positions, stoppages=stoppages)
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
