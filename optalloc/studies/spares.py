"""Which spares to buy, straight from a parts list."""

import bisect
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from optalloc.allocate.candidates.source import ranges
from optalloc.allocate.formulation.objective import loss_of
from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.allocate.solve import solve
from optalloc.io.load import load
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.values import MAX_UNITS
from optalloc.present.summary import main_measure
from optalloc.schemes.base import Measure
from optalloc.schemes.stock import figures_between, mean_demand, stock_levels

if TYPE_CHECKING:
    import pandas as pd


def spares(
    parts: "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]",
    *,
    fleet: int = 1,
    utilisation: float = 1.0,
    budget: float | None = None,
    target: float | None = None,
    mission: float | str | None = None,
    limits: Mapping[str, float] | None = None,
    time_limit: float | None = None,
    uncertainty: bool = False,
    confidence: float | str | None = None,
) -> Result:
    """The most availability for a `budget` or other `limits`, or the least cost that reaches a `target`.

    With a `mission` it is a kit that is not resupplied, and reliability takes availability's place. `parts` is anything
    that `parts_file` takes. The result's `usual_rule` gives what one fill rate for every part would need.
    `uncertainty` allows for field data and error factors, and a `confidence` reaches the target with that chance.
    """
    problem = load(
        spares_keys(parts, fleet, utilisation, budget, target, mission, limits or {})
        | uncertainty_keys(uncertainty, confidence)
    )
    return with_usual_rule(solve(problem, time_limit=time_limit))


def uncertainty_keys(uncertainty: bool, confidence: float | str | None) -> dict[str, Any]:
    return ({"uncertainty": uncertainty} if uncertainty else {}) | (
        {} if confidence is None else {"confidence": confidence}
    )


def spares_keys(
    parts: Any,
    fleet: int,
    utilisation: float,
    budget: float | None,
    target: float | None,
    mission: float | str | None,
    limits: Mapping[str, float],
) -> dict[str, Any]:
    """The problem file that asks the same."""
    if budget is None and target is None and not limits:
        raise InputError("nothing says how much stock is enough", "Give a budget, a target or a limit.")
    measure = "availability" if mission is None else "reliability"
    goal = {"maximize": measure} if target is None else {"minimize": "cost", "require": {measure: target}}
    return goal | {
        "parts_file": parts,
        "mission_time": mission,
        "limits": {**limits, **({} if budget is None else {"cost": budget})},
        "fleet": {"size": fleet, "utilisation": utilisation},
        "defaults": {"scheme": "stock"},
    }


def with_usual_rule(result: Result) -> Result:
    """For a problem of stocks alone, add the least common fill rate that does as well, and what it would use.

    For a kit the common figure is each part's chance of lasting the mission.
    """
    problem, main = result.problem, main_measure(result)
    if problem is None or main is None or any(subsystem.stock is None for subsystem in result.subsystems):
        return result
    measure: Measure = "reliability" if main == "reliability" else "availability"
    rule = _usual_rule(problem, measure, result)
    return result if rule is None else replace(result, usual_rule=rule)


def _usual_rule(problem: Problem, measure: Measure, result: Result) -> dict[str, float] | None:
    blocks, levels = problem.blocks, [stock_levels(block) for block in problem.blocks]
    if len(blocks) < 2 or any(counts.listed for counts in levels) or not result.measures[measure]:
        return None
    means, lows = mean_demand(blocks, measure), np.array([counts.low for counts in levels])
    ample = np.maximum([each.stock or 0 for each in result.subsystems], means + 8 * np.sqrt(means)) + 12
    highs = np.minimum(ample.astype(np.int64), [MAX_UNITS if c.high is None else c.high for c in levels])
    figures = figures_between(blocks, lows, highs, measure)
    losses = loss_of(figures[f"un{measure}"], figures[measure])
    met = figures["fill_rate" if measure == "availability" else "reliability"]
    stock, part = ranges(lows, highs)
    firsts = np.searchsorted(part, np.arange(len(blocks)))

    def rows(rate: float) -> np.ndarray:
        return np.asarray(firsts + np.minimum(np.add.reduceat(met < rate, firsts), highs - lows))

    ours = loss_of(np.array(result.measures[f"un{measure}"]), np.array(result.measures[measure])) * (1 + 1e-12)
    rates = np.unique(met).tolist()
    place = bisect.bisect_left(rates, True, key=lambda rate: losses[rows(rate)].sum() <= ours)
    if place == len(rates):
        return None
    chosen, resource_matrix = rows(rates[place]), ResourceMatrix(problem)
    used = (stock[chosen] - [block.parts[0].owned for block in blocks]) @ resource_matrix.uses / resource_matrix.scales
    uses = {f"uses.{name}": amount for name, amount in zip(resource_matrix.names, used.tolist(), strict=True)}
    return {"fill_rate": rates[place], measure: float(np.exp(-losses[chosen].sum())), **uses}
