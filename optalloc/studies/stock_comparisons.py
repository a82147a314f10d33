"""What a proposed stock is compared with: the usual rule, today's stock, bases with no pooling, and past demand."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optalloc.allocate.evaluation import system
from optalloc.allocate.evaluation.scope import only_figures
from optalloc.allocate.solve import solve
from optalloc.allocate.templates import one_of_each_template
from optalloc.inventory.demand import Demands, time_away
from optalloc.inventory.figures import are_priced
from optalloc.inventory.pipelines import is_one_shelf, supply_of
from optalloc.inventory.replay import Replay
from optalloc.inventory.rules import owned, owned_at_sites
from optalloc.model.assemblies import link_families
from optalloc.model.blocks import Counts, ResolvedSubsystem
from optalloc.model.errors import InputError
from optalloc.model.history import Backtest
from optalloc.model.long_list import copy_of, with_part_changed
from optalloc.model.problem import Problem, Require
from optalloc.model.records import Backtested
from optalloc.model.result import Result
from optalloc.model.sites import ResolvedSite, Supply
from optalloc.present.summary import main_measure
from optalloc.studies.usual_rule import usual_rule
from optalloc_solvers.base import Ints, SolveControl

_GAP, _PRICED_GAP = 1e-4, 1e-2
"""How closely the problems that are only for comparison are solved."""
_RULES = frozenset({"min_order", "protection"})


def with_comparisons(result: Result, control: SolveControl | None = None) -> Result:
    """For a design of stocks alone, add each of the comparisons that applies, and the `backtest`.

    `stock_today`, `excess` and `without_pooling` may each take a further solve. One that `control` cuts short is left
    out, with a note.
    """
    problem, measure = result.problem, main_measure(result)
    if problem is None or measure is None or any(own.stock is None for own in result.subsystems):
        return result
    if problem.structure is not None:
        return result
    control, blocks = control or SolveControl(), problem.blocks
    wanted: dict[str, Callable[[], Any]] = {}
    rule = functools.cache(lambda: usual_rule(problem, measure, result))
    if all(map(is_one_shelf, one_of_each_template(blocks))):
        wanted["usual_rule"] = lambda: (found := rule()) and found.figures
    parts = (block.parts[0] for block in one_of_each_template(blocks))
    if any(not part.given.isdisjoint(("owned", "on_order")) or owned_at_sites(part) for part in parts):
        wanted["stock_today"] = lambda: _today(problem, measure, control)
        wanted["excess"] = lambda: _excess(problem, measure, result, control)
    if _can_stock_alone(blocks):
        wanted["without_pooling"] = lambda: _without_pooling(problem, result, control)
    found: dict[str, Any] = {name: None if control.stop or result.stopped else work() for name, work in wanted.items()}
    late = bool(control.stop or result.stopped) and None in found.values()
    if problem._backtest is not None:
        usual = rule() if found.get("usual_rule") else None
        found["backtest"] = _replayed(problem, problem._backtest, result, usual.stock if usual else None)
    return replace(result, **found, notes=[*result.notes, *["There was no time to make every comparison."] * late])


def _today(problem: Problem, measure: str, control: SolveControl) -> dict[str, float] | None:
    """What is on hand and on order achieves: where it is, if that is given, and else at its best sites."""
    blocks = problem.blocks
    held = np.array([owned(block.parts[0]) for block in blocks])
    if all(map(is_one_shelf, blocks)):
        demands, found = Demands(blocks, measure == "reliability"), {"stock": int(held.sum())}
        figures = demands.figures(np.arange(len(blocks)), held)
        if measure == "fill_rate":
            fails = figures["unmet_demand"].sum() / (demands.rates.sum() or 1.0)
            works = max(1 - fails, 0.0)
        else:
            fails, works = system.chances(None, figures[f"un{measure}"], figures[measure])
        reached = found | {measure: float(works), f"un{measure}": float(fails)}
        return reached | ({"backorders": float(figures["backorders"].sum())} if "backorders" in figures else {})
    supply = supply_of(blocks[0])
    supply = replace(supply, sites=tuple(replace(site, min_availability=None) for site in supply.sites))

    def as_owned(block: ResolvedSubsystem) -> ResolvedSubsystem:
        part = block.parts[0]
        values = {key: value for key, value in part.values.items() if key not in _RULES}
        part = replace(part, min_stock=0, max_stock=None, values=values)
        placed = owned_at_sites(part)
        everywhere = {site.name: placed.get(site.name, 0) for site in supply.sites}
        settled = {"site_stock": everywhere} if sum(placed.values()) == owned(part) > 0 else {}
        return replace(block, parts=(part,), stock=Counts(owned(part), owned(part)), values=settled, supply=supply)

    as_today = list(map(as_owned, blocks))
    today = _solved(problem, as_today, {"maximize": measure, "require": Require()}, control, "backorders")
    if today is None:
        return None
    reached = {key: today.measures[key] for key in (measure, f"un{measure}", "backorders")}
    placed = sum(own.stock or 0 for own, block in zip(today.subsystems, as_today, strict=True) if block.values)
    return {"stock": int(held.sum())} | reached | ({"stock_at_given_sites": placed} if placed else {})


def _excess(problem: Problem, measure: str, result: Result, control: SolveControl) -> dict[str, int] | None:
    """The units owned beyond what a plan from empty shelves would hold, for the same service."""
    if not any(own.stock and not own.to_buy for own in result.subsystems):
        return {}

    def from_nothing(block: ResolvedSubsystem) -> ResolvedSubsystem:
        part = block.parts[0]
        values = {key: value for key, value in part.values.items() if key not in ("on_order", "min_order", "obsolete")}
        return with_part_changed(block, owned=0, values=values)

    blocks = list(map(from_nothing, problem.blocks))
    fresh = _solved(problem, blocks, _same_service(problem, measure, result), control)
    if fresh is None:
        return None
    pairs = zip(result.subsystems, fresh.subsystems, strict=True)
    surplus = {ours.name: (ours.stock or 0) - (needed.stock or 0) for ours, needed in pairs if not ours.to_buy}
    return {name: units for name, units in surplus.items() if units > 0}


def _can_stock_alone(blocks: Sequence[ResolvedSubsystem]) -> bool:
    """A sub-assembly's figures at a site do not say how they would divide between its workshop and its own systems."""
    supply = supply_of(blocks[0])
    if len(supply.sites) == 1 or any("site_stock" in block.values for block in blocks):
        return False
    parts = (block.parts[0] for block in blocks)
    return not (supply.has_supplier_with_systems and any(part.parent and "at_sites" in part.values for part in parts))


def _without_pooling(problem: Problem, result: Result, control: SolveControl) -> dict[str, float] | None:
    """The least that the same service takes if no site holds spares for another. Repairs go on as before."""
    supply = _with_own_shelves(supply_of(problem.blocks[0]))
    empty = {site.name: 0 for site, below in zip(supply.sites, supply.supplied, strict=True) if below}
    blocks = [copy_of(block) for block in problem.blocks]
    for block in blocks:
        block.supply, block.values = supply, {"site_stock": empty} if block.parts[0].parent is None else {}
    alone = _solved(problem, blocks, _same_service(problem, "availability", result), control, "availability")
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
    problem: Problem,
    blocks: Sequence[ResolvedSubsystem],
    question: dict[str, Any],
    control: SolveControl,
    *figures: str,
) -> Result | None:
    """The answer to another question, with no limits, on changed copies of the subsystems.

    It has only these `figures` besides its own. Advice that goes back to the problem's keys would miss the changes.
    """
    link_families(blocks)
    other = problem.with_blocks(blocks, **{"maximize": None, "minimize": None, "limits": {}, **question})
    try:
        with only_figures(figures):
            found = solve(other, time_limit=control.remaining, gap=_PRICED_GAP if are_priced(blocks) else _GAP)
    except InputError:  # With its limits gone, a part that costs nothing has no bound on its stock.
        return None
    control.interrupted |= found.stopped == "interrupted"
    return found if found.status in ("optimal", "feasible") and found.stopped in (None, "memory") else None


def _replayed(problem: Problem, backtest: Backtest, result: Result, usual: Ints | None) -> Backtested:
    """How it fares on the demand that was held back from its planning. `usual` is the stock of the usual rule."""
    history, start = backtest.whole, backtest.planned_on.span
    place_of = {block.name: place for place, block in enumerate(problem.blocks)}
    places = np.array([place_of[name] for name in history.names])
    blocks, stock = [problem.blocks[place] for place in places], np.array([own.stock for own in result.subsystems])
    replay = Replay(history, np.array([sum(time_away(block.parts[0])) for block in blocks]) * problem.unit_hours, start)
    demands, every = Demands(blocks, False), np.arange(len(blocks))
    demanded, met = float(replay.demanded.sum()), float(replay.met(stock[places]).sum())
    unmet = demands.figures(every, stock[places])["unmet_demand"]
    found: Backtested = {
        "planned_on": start / problem.unit_hours,
        "replayed": (history.span - start) / problem.unit_hours,
        "expected": float(demands.rates.sum()) * (history.span - start) / problem.unit_hours,
        "demanded": demanded,
        "met": met,
        "promised": 1 - float(unmet.sum() / demands.rates.sum()),
        "fill_rate": met / demanded,
    }
    if usual is not None:
        found["usual_rule"] = float(replay.met(usual[places]).sum()) / demanded
    return found
