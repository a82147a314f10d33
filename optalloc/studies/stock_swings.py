"""How a large stock at sites fares, as it stands, if its rates or times are wrong.

Solving thousands of parts again for each input takes minutes. Here the pipelines are only stretched, and since families
do not affect each other, one evaluation of them all gives the effect of each one's own rate too.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from optalloc.inventory.demand import Stoppages, availability, demand_rates
from optalloc.inventory.figures import are_priced
from optalloc.inventory.pipelines import Pipelines
from optalloc.model.formatting import HOURS_A_YEAR
from optalloc.model.result import Result
from optalloc.model.wording import capital
from optalloc.present.money import Units
from optalloc.present.studies import SIDES
from optalloc.studies.sensitivity import Swings
from optalloc_solvers.base import Floats
from optalloc_solvers.loss import loss_of

_MANY_PARTS, _MANY_PRICED = 500, 24
"""Up to so many parts, or so many whose stocks are made at prices, solving again is quick enough."""
_TIMES = ("local repair times", "resupply and lead times", "transit times")
"""In the order of `Pipelines.of`."""
_NOTE = "The stock was not chosen again, since that takes long at this size. `optalloc sensitivity` does so."


def is_large_stock(result: Result) -> bool:
    problem, designs = result.problem, result._designs
    if problem is None or problem.structure is not None or not designs:
        return False
    is_plain = all(design.placement and not design.block.uncertain for design in designs)
    return is_plain and len(designs) > (_MANY_PRICED if are_priced(problem.blocks) else _MANY_PARTS)


def stock_swings(result: Result, share: float, most: int) -> Swings:
    """The rates together, each kind of time, and the rates of the parts that matter most: `most` rows in all."""
    assert result.problem is not None
    designs = [design for design in result._designs if design.block.parts[0].parent is None]
    tops, stock = [design.block for design in designs], np.array([[row for d in designs for row in d.placement]])
    installed, stoppages = np.array([top.parts[0].installed for top in tops]), Stoppages.of(tops)
    figure = "availability" if "availability" in result.measures else "backorders"

    def of_each_part(pipelines: Pipelines, rate: float = 1.0) -> Floats:
        """Its backorders, or its loss of availability, with every failure rate times `rate`."""
        owed = (
            replace(pipelines, means=rate * pipelines.means).backorders(stock)[0][0, pipelines.parents < 0].sum(axis=1)
        )
        if figure == "backorders":
            return np.asarray(owed)
        swaps = stoppages._replace(swapping=rate * stoppages.swapping)
        found = availability(owed, installed, installed * tops[0].fleet_size, stoppages=swaps)
        return loss_of(found["unavailability"], found["availability"])

    def figures(name: str, total: float) -> dict[str, float]:
        if figure == "backorders":
            return {name: total}
        return {name: math.exp(-total), f"unavailability_{name}": -math.expm1(-total)}

    pipelines, factors = Pipelines.of(tops), (1 - share, 1 + share)
    now, by_rate = of_each_part(pipelines), np.array([of_each_part(pipelines, factor) for factor in factors])
    moved = {"all failure rates": (1.0, by_rate.sum(axis=1).tolist())}
    for place, times in enumerate(_TIMES):
        stretched = (Pipelines.of(tops, np.where(np.arange(3) == place, factor, 1.0)) for factor in factors)
        moved[f"all {times}"] = (1.0, [float(of_each_part(each).sum()) for each in stretched])
    moved = {name: each for name, each in moved.items() if each[1][0] != each[1][1]}
    a_year = demand_rates(tops) * HOURS_A_YEAR / result.problem.unit_hours
    for place in np.argsort(by_rate[0] - by_rate[1], kind="stable")[: most - len(moved)].tolist():
        totals = now.sum() - now[place] + by_rate[:, place]
        moved[f"{tops[place].name}: removals a year"] = (float(a_year[place]), totals.tolist())

    rows: list[dict[str, Any]] = []
    for name, (value, totals) in moved.items():
        row: dict[str, Any] = {"input": name, "value": value, "message": ""}
        for side, factor, total in zip(SIDES, factors, totals, strict=True):
            row |= {side: value * factor, f"fits_{side}": None, **figures(f"held_{side}", total)}
        rows.append(row | {"swing": abs(row["held_high"] - row["held_low"])})
    titles = {name: capital(name) if name.startswith("all ") else name for name in moved}
    attrs = {"figure": figure, "share": share, "notes": [_NOTE], "titles": titles, "families": {}}
    attrs["units"] = Units.of(result.problem)._asdict()
    rows.sort(key=lambda row: -row["swing"])
    return Swings(rows, list(rows[0]), attrs | figures("base", float(now.sum())))
