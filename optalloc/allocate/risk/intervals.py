"""How far a design's figures may be from their expectations, and which parts are to blame."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from optalloc.allocate.risk.draws import CHANCES, FLOORS, LOSSES, Draws, chance_with_error, meets
from optalloc.allocate.risk.responses import Columns
from optalloc.model.blocks import Design
from optalloc.model.records import FloorChance, Interval, UncertainPart
from optalloc.model.result import Result
from optalloc_solvers.base import Floats, checkpoint

LEVEL = 0.9
"""The chance that a figure lies inside its interval."""
_SHARES = {"low": 0.05, "median": 0.5, "high": 0.95}
_SCORE_OF_HIGH = 1.6448536269514722
_MAX_PARTS = 10
_DRAWS_OF_OTHER_PARTS = 200
"""One part's effect is averaged over so many draws of the other uncertain parts in its subsystem."""


def intervals(result: Result, system: Columns) -> dict[str, Interval]:
    """The 5%, 50% and 95% points of each system figure, and how far the draws may have misplaced them."""
    figures = _figures(result, system)
    return {name: _interval(figures[name]) for name in result.measures if name in figures}


def _figures(result: Result, system: Columns) -> Columns:
    assert result.problem is not None
    stakes = result.problem.stakes
    figures: Columns = {name: system[name] for name in ("backorders", "unserved") if name in system}
    for name in (name for name in LOSSES if name in system):
        figures |= {name: np.exp(-system[name]), f"un{name}": -np.expm1(-system[name])}
    if "outages" in system:
        figures["outage_frequency"] = system["outages"] * figures["availability"]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            figures["mtbf"] = 1 / system["outages"]
            figures["mttr"] = figures["unavailability"] / figures["outage_frequency"]
    if "availability" in system:
        total = stakes.downtime_cost * figures["unavailability"] + stakes.unserved_cost * system.get("unserved", 0.0)
        spend = result.uses.get(stakes.capital, 0.0)
        figures |= stakes.measures(total + system.get("cost", 0.0), figures["availability"], spend)
    return {name: values for name, values in figures.items() if not np.isnan(values).any()}


def _interval(values: Floats) -> Interval:
    """The `error` is in the figure's own unit, and is the widest 95% confidence limit of the three points."""
    ordered, count = np.sort(values), len(values)
    found, error = {}, 0.0
    for name, share in _SHARES.items():
        rank, doubt = (count - 1) * share, 1.96 * math.sqrt(count * share * (1 - share))
        below, found[name], above = (
            float(ordered[min(max(round(rank + step), 0), count - 1)]) for step in (-doubt, 0, doubt)
        )
        error = error if below == above else max(error, found[name] - below, above - found[name])
    return Interval(low=found["low"], median=found["median"], high=found["high"], error=error)


def floor_chances(system: Columns, floors: Mapping[str, float]) -> dict[str, FloorChance]:
    """The chance that each floor is really met, and under `all` that they are together, if there are several."""
    drawn = {name: level for name, level in floors.items() if name in FLOORS}
    chances = {name: chance_with_error(meets(system, {name: level})) for name, level in drawn.items()}
    return chances | {"all": chance_with_error(meets(system, drawn))} if len(floors) == len(drawn) > 1 else chances


def main_measure(result: Result) -> str | None:
    """The measure that the subsystems' importances are for, unless that is the fill rate, which is not drawn."""
    wanted = (result.goal, *result.require, "availability", "reliability")
    main = next((name for name in wanted if name in (*CHANCES, "fill_rate") and name in result.measures), None)
    return None if main == "fill_rate" else main


def parts_that_matter(result: Result, designs: Sequence[Design], draws: Draws) -> list[UncertainPart]:
    """The system's chance of failure if one rate proves to be at its 5% or its 95% point, the widest swing first.

    The other rates stay uncertain. The system's chance is linear in each subsystem's, with its importance as the slope.
    """
    if (measure := main_measure(result)) is None:
        return []
    if (demand := designs[0].block.demand) is not None and not demand.is_constant:
        return []  # It is not linear in one figure of each subsystem, but in one for each level.
    found: list[UncertainPart] = []
    ends = np.array([-_SCORE_OF_HIGH, _SCORE_OF_HIGH])
    for owner, (design, response) in enumerate(zip(designs, draws.responses(designs), strict=True)):
        checkpoint()
        if not response.places:
            continue  # Its rates are known. If it is a sub-assembly, it has no chance of failure of its own either.
        own = result.subsystems[owner]
        slope, count = own.importance or 0.0, _DRAWS_OF_OTHER_PARTS if len(response.places) > 1 else 1
        others = max(0.0, result.measures[f"un{measure}"] - slope * own.measures[f"un{measure}"])
        drawn = draws.scores(owner, response.places, count) if count > 1 else np.zeros((len(response.places), 1))
        for row, place in enumerate(response.places):
            scores, part = np.tile(drawn, 2), design.block.parts[place]
            scores[row] = np.repeat(ends, count)
            low, high = others + slope * -np.expm1(-response.at(scores)[measure]).reshape(2, count).mean(axis=1)
            assert part.life is not None and part.rate_spread is not None
            # The life is in the system's time, and the user's rate is in the part's own running time.
            rates = part.rate_spread.factor(ends) / part.life.mean / part.values.get("duty_cycle", 1.0)
            found.append(
                UncertainPart(
                    subsystem=own.name,
                    part=part.name,
                    measure=f"un{measure}",
                    rate_low=float(rates[0]),
                    rate_high=float(rates[1]),
                    low=float(low),
                    high=min(float(high), 1.0),
                )
            )
    return sorted(found, key=lambda part: -abs(part["high"] - part["low"]))[:_MAX_PARTS]
