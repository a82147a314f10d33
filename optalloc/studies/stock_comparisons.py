"""What a proposed stock is compared with: the usual rule, today's stock, and bases that each stock for themselves."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optalloc.allocate.evaluation import combination
from optalloc.allocate.evaluation.scope import only_figures
from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.allocate.menus.source import ranges
from optalloc.allocate.solve import solve
from optalloc.inventory.demand import Demands
from optalloc.inventory.figures import repaired_at_top
from optalloc.inventory.pipelines import is_one_shelf, supply_of
from optalloc.inventory.rules import StockRules, owned
from optalloc.model.assemblies import link_families
from optalloc.model.blocks import Counts, ResolvedSubsystem
from optalloc.model.errors import InputError
from optalloc.model.long_list import with_part_changed
from optalloc.model.problem import Problem, Require
from optalloc.model.result import Result
from optalloc.model.sites import ResolvedSite, Supply
from optalloc.present.summary import main_measure
from optalloc.studies.designs import with_blocks
from optalloc_solvers.base import Floats, Ints, SolveControl
from optalloc_solvers.loss import loss_of

_GAP, _GAP_WITH_FLOORS = 1e-4, 1e-2
"""How closely the problems that are only for comparison are solved."""
_PARTS_AT_ONCE = 10_000
_RULES = frozenset({"min_order", "protection"})


def with_comparisons(result: Result, control: SolveControl | None = None) -> Result:
    """For a design of stocks alone, add `usual_rule`, `stock_today`, `excess` and `without_pooling` where they apply.

    The last three may each take a further solve. One that `control` cuts short is left out, with a note.
    """
    problem, measure = result.problem, main_measure(result)
    if problem is None or measure is None or any(own.stock is None for own in result.subsystems):
        return result
    if problem.structure is not None:
        return result
    control, blocks = control or SolveControl(), problem.blocks
    wanted: dict[str, Callable[[], Any]] = {}
    if all(map(is_one_shelf, blocks)):
        wanted["usual_rule"] = lambda: _usual_rule(problem, measure, result)
    if any(not block.parts[0].given.isdisjoint(("owned", "on_order")) for block in blocks):
        wanted["stock_today"] = lambda: _today(problem, measure, control)
        wanted["excess"] = lambda: _excess(problem, measure, result, control)
    if len(supply_of(blocks[0]).sites) > 1 and not any("site_stock" in block.values for block in blocks):
        wanted["without_pooling"] = lambda: _without_pooling(problem, result, control)
    found: dict[str, Any] = {name: None if control.stop or result.stopped else work() for name, work in wanted.items()}
    late = bool(control.stop or result.stopped) and None in found.values()
    return replace(result, **found, notes=[*result.notes, *["There was no time to make every comparison."] * late])


def _usual_rule(problem: Problem, measure: str, result: Result) -> dict[str, float] | None:
    """The least fill rate, common to all parts, that does at least as well. For a kit it is the chance of lasting."""
    blocks = problem.blocks
    if len(blocks) < 2 or not result.measures[measure]:
        return None
    rules, demands = StockRules(blocks), Demands(blocks, measure == "reliability")
    ours = loss_of(np.array(result.measures[f"un{measure}"]), np.array(result.measures[measure])) * (1 + 1e-12)
    held = np.array([own.stock for own in result.subsystems])
    for deviations in (4, 10, 40):
        spread = deviations * (np.sqrt(demands.means) + 1)
        tops = rules.at_least(np.arange(len(blocks)), np.maximum(held, demands.means + spread).astype(np.int64))
        levels, firsts, met, losses = _levels(rules, demands, measure, np.minimum(tops, rules.high))
        lasts = np.append(firsts[1:], len(levels)) - 1

        def rows(rate: float, met: Floats = met, firsts: Ints = firsts, lasts: Ints = lasts) -> Ints:
            return np.minimum(firsts + np.add.reduceat(met < rate, firsts), lasts)

        # A rate can be judged only if each part's listed levels reach it, or its rules allow no more.
        rates = np.unique(met[met <= met[lasts][tops < rules.high].min(initial=1.0)])
        place = bisect.bisect_left(rates, True, key=lambda rate: bool(losses[rows(rate)].sum() <= ours))
        if place < len(rates):
            chosen, matrix = rows(rates[place]), ResourceMatrix(problem)
            used = (levels[chosen] - rules.owned) @ matrix.uses / matrix.scales
            uses = {f"uses.{name}": amount for name, amount in zip(matrix.names, used.tolist(), strict=True)}
            return {"fill_rate": float(rates[place]), measure: float(np.exp(-losses[chosen].sum())), **uses}
    return None


def _levels(rules: StockRules, demands: Demands, measure: str, tops: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """The allowed levels up to `tops`, where each part's begin, and the fill rate and loss of each."""
    # Far below the mean the fill rate is as good as 0, so only the lowest such level is of interest.
    skip_to = np.clip((demands.means - 10 * np.sqrt(demands.means)).astype(np.int64), rules.low, tops)
    pieces = []
    for first in range(0, len(tops), _PARTS_AT_ONCE):
        lot = slice(first, first + _PARTS_AT_ONCE)
        levels, which = ranges(skip_to[lot], tops[lot])
        which += first
        levels = np.where(levels == skip_to[which], rules.low[which], levels)
        allowed = rules.allow(which, levels)
        levels, which = levels[allowed], which[allowed]
        figures = demands.figures(which, levels)
        met = figures["fill_rate" if measure == "availability" else measure]
        pieces.append(
            (levels.astype(np.int32), which.astype(np.int32), met, loss_of(figures[f"un{measure}"], figures[measure]))
        )
    levels, which, met, losses = map(np.concatenate, zip(*pieces, strict=True))
    return levels, np.searchsorted(which, np.arange(len(tops))), met, losses


def _today(problem: Problem, measure: str, control: SolveControl) -> dict[str, float] | None:
    """What is on hand and on order achieves, at its best sites."""
    blocks = problem.blocks
    held = np.array([owned(block.parts[0]) for block in blocks])
    if all(map(is_one_shelf, blocks)):
        figures = Demands(blocks, measure == "reliability").figures(np.arange(len(blocks)), held)
        fails, works = combination.chances(None, figures[f"un{measure}"], figures[measure])
        found = {"stock": int(held.sum()), measure: float(works), f"un{measure}": float(fails)}
        return found | ({"backorders": float(figures["backorders"].sum())} if "backorders" in figures else {})
    supply = supply_of(blocks[0])
    supply = replace(supply, sites=tuple(replace(site, min_availability=None) for site in supply.sites))

    def as_owned(block: ResolvedSubsystem) -> ResolvedSubsystem:
        part = block.parts[0]
        values = {key: value for key, value in part.values.items() if key not in _RULES}
        part = replace(part, min_stock=0, max_stock=None, values=values)
        return replace(block, parts=(part,), stock=Counts(owned(part), owned(part)), values={}, supply=supply)

    today = _solved(problem, list(map(as_owned, blocks)), {"maximize": measure, "require": Require()}, control)
    if today is None:
        return None
    return {"stock": int(held.sum())} | {key: today.measures[key] for key in (measure, f"un{measure}", "backorders")}


def _excess(problem: Problem, measure: str, result: Result, control: SolveControl) -> dict[str, int] | None:
    """The units owned beyond what a plan from empty shelves would hold, for the same service."""
    if not any(own.stock and not own.to_buy for own in result.subsystems):
        return {}

    def from_nothing(block: ResolvedSubsystem) -> ResolvedSubsystem:
        part = block.parts[0]
        values = {key: value for key, value in part.values.items() if key not in ("on_order", "min_order")}
        return with_part_changed(block, owned=0, values=values)

    blocks = list(map(from_nothing, problem.blocks))
    with only_figures(()):
        fresh = _solved(problem, blocks, _same_service(problem, measure, result), control)
    if fresh is None:
        return None
    pairs = zip(result.subsystems, fresh.subsystems, strict=True)
    surplus = {ours.name: (ours.stock or 0) - (needed.stock or 0) for ours, needed in pairs if not ours.to_buy}
    return {name: units for name, units in surplus.items() if units > 0}


def _without_pooling(problem: Problem, result: Result, control: SolveControl) -> dict[str, float] | None:
    """The least that the same service takes if no site holds spares for another. Repairs go on as before."""
    supply = _with_own_shelves(supply_of(problem.blocks[0]))
    empty = {site.name: 0 for site, below in zip(supply.sites, supply.supplied, strict=True) if below}
    blocks = [
        replace(
            block,
            parts=(replace(block.parts[0]),),
            supply=supply,
            values={"site_stock": empty} if block.parts[0].parent is None else {},
        )
        for block in problem.blocks
    ]
    alone = _solved(problem, blocks, _same_service(problem, "availability", result), control)
    if alone is None:
        return None
    found = {"stock": sum(own.stock or 0 for own in alone.subsystems), "availability": alone.measures["availability"]}
    return found | {"gap": alone.gap or 0.0} | {f"uses.{name}": used for name, used in alone.uses.items()}


def _with_own_shelves(supply: Supply) -> Supply:
    """A site that has systems and also supplies others becomes two: one that supplies, and one for its systems."""
    sites: list[ResolvedSite] = []
    places: dict[int | None, int] = {}
    for place, (site, below) in enumerate(zip(supply.sites, supply.supplied, strict=True)):
        places[place], site = len(sites), replace(site, supplier=places.get(site.supplier))
        if below and site.size:
            sites.append(replace(site, name=f"{site.name}\n", size=0, min_availability=None))
            site = replace(site, supplier=places[place], transit_time=0.0)
        sites.append(site)
    return replace(supply, sites=tuple(sites))


def _same_service(problem: Problem, measure: str, result: Result) -> dict[str, Any]:
    """The least cost for the problem's own floors if it sought that too, and else for what the result reaches."""
    if result.goal in problem.resources:
        return {"minimize": result.goal}
    spent = "cost" if "cost" in problem.resources else next(iter(problem.resources), None)
    reached = min(result.measures[measure], 1 - 1e-12) * (1 - 1e-14)
    return {"minimize": spent, "require": Require.from_dict(problem.require.to_dict() | {measure: reached})}


def _solved(
    problem: Problem, blocks: Sequence[ResolvedSubsystem], question: dict[str, Any], control: SolveControl
) -> Result | None:
    """The answer to another question, with no limits, on changed copies of the subsystems."""
    link_families(blocks)
    other = with_blocks(problem, blocks, **{"maximize": None, "minimize": None, "limits": {}, **question})
    is_hard = bool(supply_of(blocks[0]).floored) or not all(repaired_at_top(b) for b in blocks if b.family)
    try:
        found = solve(other, time_limit=control.remaining, gap=_GAP_WITH_FLOORS if is_hard else _GAP)
    except InputError:  # With its limits gone, a part that costs nothing has no bound on its stock.
        return None
    control.interrupted |= found.stopped == "interrupted"
    return found if found.status in ("optimal", "feasible") and found.stopped in (None, "memory") else None
