"""The whole system against its demand.

A series delivers its least, so it reaches a level only if every subsystem does. Its chance at each level is therefore
the product of theirs, and every figure is a weighted sum of those products.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.allocate.evaluation import system
from optalloc.capacity import output
from optalloc.capacity.sums import total
from optalloc.capacity.units import demand_on
from optalloc.model.blocks import Design
from optalloc.model.demand import Demand
from optalloc.model.errors import NoExactModel
from optalloc.model.formatting import amount, percent
from optalloc.model.records import Capacity, DemandBand, SubsystemCapacity
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram

_CHANCES: tuple[output.Chance, ...] = ("reliability", "availability")
_MOST_BANDS = 8


class Delivery(NamedTuple):
    measures: dict[str, float]
    """They take the place of any that were worked out from the subsystems' own figures."""
    report: Capacity
    """For `Result.capacity`."""
    refusals: dict[str, NoExactModel]
    notes: list[str]
    importances: dict[str, Floats]
    """Against a curve: what the system would gain if a subsystem never fell short, over that subsystem's own gain."""


def delivery(diagram: Diagram | None, designs: Sequence[Design], shared: Collection[str]) -> Delivery:
    """The system's figures against the demand, given the names of the figures that every subsystem has."""
    known = [name for name in _CHANCES if name in shared]
    demand, steps = demand_on(designs[0].block), steps_of(designs)
    shares, amounts = demand.shares_up_to(steps), demand.amounts_up_to(steps)
    measures: dict[str, float] = {}
    refusals: dict[str, NoExactModel] = {}
    importances: dict[str, Floats] = {}
    if not demand.is_constant:
        for name in known:
            short, enough = weighted_chances(diagram, designs, name)
            measures |= {name: float(enough), f"un{name}": float(short)}
            importances[name] = _importances(diagram, designs, name, steps[shares > 0], shares[shares > 0])
    subsystems = [_sizes(design) for design in designs]
    report: Capacity = {
        "peak": demand.peak,
        "mean": demand.mean,
        "levels": len(demand.levels),
        "subsystems": subsystems,
    }
    if known:
        basis: output.Chance = "availability" if "availability" in known else "reliability"
        try:
            own = np.array([_tails(design, basis, steps, None) for design in designs])
        except NoExactModel as error:
            refusals["production_availability" if basis == "availability" else "capacity"] = error
        else:
            short, enough = system.chances(diagram, own[:, 0], own[:, 1])
            report |= {"basis": basis, "steps": steps.tolist(), "shares": shares.tolist()}
            report |= {"enough": enough.tolist(), "short": short.tolist()}
            report["bands"] = _bands(demand, steps, short, enough)
            if basis == "availability":
                unserved = float(short @ amounts)
                share = 1 - unserved / demand.mean if unserved < demand.mean / 2 else enough @ amounts / demand.mean
                measures |= {"production_availability": float(share), "unserved": unserved}
                for sizes, alone in zip(subsystems, (own[:, 0] @ amounts).tolist(), strict=True):
                    sizes["unserved"] = alone
    return Delivery(measures, report, refusals, _too_small(designs), importances)


def weighted_chances(
    diagram: Diagram | None, designs: Sequence[Design], measure: output.Chance, times: Floats | None = None
) -> tuple[Floats, Floats]:
    """The chances that the system falls short of the demand and that it meets it, at each of `times` if given."""
    demand, steps = demand_on(designs[0].block), steps_of(designs)
    shares = demand.shares_up_to(steps)
    own = np.array([_tails(design, measure, steps[shares > 0], times) for design in designs])
    flat = [own[..., side, :].reshape(len(designs), -1) for side in (0, 1)]
    short, enough = (
        each.reshape(own[0, ..., 0, :].shape) @ shares[shares > 0] for each in system.chances(diagram, *flat)
    )
    return np.minimum(short, 1.0), np.minimum(enough + demand.idle_share, 1.0)


def _importances(
    diagram: Diagram | None, designs: Sequence[Design], measure: output.Chance, steps: Floats, shares: Floats
) -> Floats:
    """Birnbaum's importance at each level, weighted by where the subsystem's own shortfalls lie."""
    own = np.array([_tails(design, measure, steps, None) for design in designs])
    by_level = np.column_stack([system.importances(diagram, short, enough) for short, enough in own.transpose(2, 1, 0)])
    missed = own[:, 0] @ shares
    return np.asarray(np.divide((own[:, 0] * by_level) @ shares, missed, out=by_level @ shares, where=missed > 0))


def steps_of(designs: Sequence[Design]) -> Floats:
    """Every capacity above 0 that some subsystem can have, up to the peak demand."""
    totals = [output.sums_in(design).levels[1:] for design in designs if _adds_capacities(design)]
    return np.unique(np.concatenate([*totals, [demand_on(designs[0].block).peak]]))


def _adds_capacities(design: Design) -> bool:
    return design.block.is_rated and scheme_named(design.scheme).tags.adds_capacities


def _tails(design: Design, measure: output.Chance, steps: Floats, times: Floats | None) -> Floats:
    if _adds_capacities(design):
        return output.tails(design, measure, steps, times)
    return np.repeat(output.plain_tails(design, measure, times)[..., None], len(steps), axis=-1)


def _bands(demand: Demand, steps: Floats, short: Floats, enough: Floats) -> list[DemandBand]:
    """Each level of demand with its chances, the highest first. Many levels are put in bands of equal width."""
    levels, shares = demand.levels[demand.levels > 0], demand.shares[demand.levels > 0]
    at, band = np.searchsorted(steps, levels), np.arange(len(levels))
    if len(levels) > _MOST_BANDS:
        band = np.searchsorted(np.linspace(levels[0], levels[-1], _MOST_BANDS + 1)[1:-1], levels)
    found: list[DemandBand] = []
    for inside in (band == each for each in np.unique(band)[::-1]):
        share = float(shares[inside].sum())
        low, high = levels[inside][[0, -1]].tolist()
        met, missed = (float(shares[inside] @ each[at[inside]]) / share for each in (enough, short))
        found.append({"from": low, "to": high, "share": share, "enough": met, "short": missed})
    return found


def _sizes(design: Design) -> SubsystemCapacity:
    sizes = sorted(part.capacity for part in design.units if part.capacity is not None)
    if not _adds_capacities(design):
        return {"name": design.block.name}
    return {"name": design.block.name, "installed": total(sizes), "without_largest": total(sizes[:-1])}


def _too_small(designs: Sequence[Design]) -> list[str]:
    demand, notes = demand_on(designs[0].block), []
    for sizes in map(_sizes, designs):
        if (installed := sizes.get("installed", demand.peak)) < demand.peak:
            share = float(demand.shares[demand.levels > installed].sum())
            when = (
                f"the demand of {amount(demand.peak)}"
                if demand.is_constant
                else f"the demand {percent(share)} of the time"
            )
            notes.append(f'With every unit working, "{sizes["name"]}" delivers {amount(installed)}, less than {when}.')
    return notes[:3]
