"""The result of a design that is given: the only one of a fixed problem, or the existing plant as a baseline."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from optalloc.allocate.evaluation import tested_in_series
from optalloc.allocate.evaluation.copies import assess_afresh
from optalloc.allocate.evaluation.scope import in_full, only_figures
from optalloc.allocate.formulation.existing_plant import has_existing, todays_plant
from optalloc.allocate.formulation.objective import Formulation, floors_of, misses
from optalloc.allocate.formulation.safety_targets import as_asked, pfd_target
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.formulation.validate import check_formulation, errors_name_file
from optalloc.allocate.results import empty_result
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.errors import NoExactModel
from optalloc.model.formatting import HOURS_A_YEAR, amount
from optalloc.model.problem import Problem
from optalloc.model.records import UnitChanges, Upgrade
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.written_out import written_out
from optalloc_solvers.base import SolveControl


def evaluated(problem: Problem, designs: Sequence[Design]) -> Result:
    """The result of designs that no search chose, judged against the problem's limits and floors."""
    with errors_name_file(problem):
        if floors := floors_of(problem):
            check_formulation(Formulation.of(problem, next(iter(floors)), {}, floors))
        result = assess_afresh(empty_result(problem, "evaluate"), problem, designs)
        if not any(subsystem.measures for subsystem in result.subsystems):
            check_formulation(Formulation.of(problem, "reliability", {}, {}))
        doubts: list[str] = []
        if problem.rates_are_uncertain:
            from optalloc.allocate.risk.findings import why_not_confident, with_findings

            if problem.wants_confidence:
                result, doubts = why_not_confident(result)
                floors = {}
            result = with_findings(result, SolveControl()) if in_full() else result
    return _judged(result, problem, floors, doubts)


def _judged(result: Result, problem: Problem, floors: Mapping[str, float], doubts: list[str]) -> Result:
    broken = [
        f"{name} is {amount(result.uses[name])}, the limit is {amount(limit)}"
        for name, limit in problem.limits.items()
        if result.uses[name] > limit * (1 + 1e-12)
    ]
    if (most := pfd_target(problem)) is not None and "pfd_iec" in result.measures:
        floors = {**floors, "pfd_iec": floors.get("pfd_iec", most)}  # No search holds it outside a series.
    short, unknown = {}, []
    for name, floor in floors.items():
        title, _, write = as_asked(problem, name, result.measures.get(name, floor), floor)
        if name not in result.measures:
            unknown.append(f"{title} could not be worked out")
        elif misses(name, result.measures[name], floor):
            short[name] = f"{title} is {write(result.measures[name])}, and {write(floor)} is required"
    by_means = {name: floors[name] for name in short if name in tested_in_series.UNDERSTATED}
    understated = {*result.lower_bounds, *_may_be_met(result, problem, by_means)}
    broken += [words for name, words in short.items() if name not in understated]
    if broken or doubts:
        return replace(result, status="infeasible", reason="; ".join(broken + doubts))
    # A lower bound that falls short of a floor proves nothing.
    unproven = [f"a lower bound on {words}" for words in short.values()] + unknown
    return replace(result, status="unknown", reason="; ".join(unproven)) if unproven else result


def _may_be_met(result: Result, problem: Problem, missed: Mapping[str, float]) -> list[str]:
    """Those floors that it may miss only because tested subsystems were combined by their means."""
    if not missed:
        return []
    problem, designs, originals = written_out(problem, result._designs)
    diagram, blocks = diagram_of(problem), [design.block for design in designs]
    if not (pieces := tested_in_series.tested_pieces(blocks, diagram)):
        return []
    by_name = {own.name: own.measures for own in result.subsystems}
    each = [by_name[name] for name in originals.values() or by_name]
    published = {"unavailability": "unavailability", "availability": "availability", "frequency": "outage_frequency"}
    means = {
        name: np.array([own[key] for own in each]) for name, key in published.items() if all(key in own for own in each)
    }
    true = tested_in_series.true_figures(diagram, designs, means)
    eased = tested_in_series.eased_floors(missed, blocks, pieces, lambda place: len(designs[place].lineup))
    return [
        name
        for name, floor in missed.items()
        if (true[name] >= floor if name in true else result.measures[name] >= eased.get(name, 0.0))
    ]


def beside_today(result: Result, problem: Problem) -> Result:
    """The result with the existing plant as its baseline, if there is one."""
    if not has_existing(problem) or (designs := todays_plant(problem).designs) is None:
        return result
    try:
        with only_figures(None):
            today = evaluated(problem, designs)
    except NoExactModel as error:
        return replace(result, warnings=[*result.warnings, f"existing gives no baseline: {error}"])
    return _with_baseline(result, replace(today, warnings=[]))


def _with_baseline(result: Result, today: Result) -> Result:
    """A result with today's figures beside it, and what its design changes, costs and saves."""
    assert result.problem is not None
    problem, stakes = result.problem, result.problem.stakes
    if not result.subsystems:
        return replace(result, baseline=today)
    sunk = [name for name in problem.sunk_resources if name in result.uses]
    pairs = zip(problem.blocks, today.subsystems, result.subsystems, strict=True)
    upgrade: Upgrade = {
        "changes": {now.name: _changes(block, before, now) for block, before, now in pairs if now.stock is None},
        "new_spend": {name: result.uses[name] for name in sunk},
    }
    before, after = today.measures, result.measures
    if "unavailability" in before and "unavailability" in after:
        upgrade["downtime_saved"] = HOURS_A_YEAR * (before["unavailability"] - after["unavailability"])
    if "total_cost" in before and "total_cost" in after:
        lost = stakes.revenue * (before.get("unavailability", 0.0) - after.get("unavailability", 0.0))
        upgrade["saving"] = saving = before["total_cost"] - after["total_cost"] + lost
        if money := stakes.capital if stakes.capital in sunk else sunk[0] if len(sunk) == 1 else None:
            upgrade["payback"] = result.uses[money] / saving if saving > 0 else math.inf if result.uses[money] else 0.0
        if stakes.present_worth:
            # Today's plant has a spend only for units that it needs and `existing` does not list. Both pay that.
            spend = result.uses.get(stakes.capital, 0.0) - today.uses.get(stakes.capital, 0.0)
            upgrade["npv"] = stakes.present_worth * saving - spend
            upgrade["discounted_payback"] = stakes.discounted_payback(spend, saving)
    assumed = [f"{' and '.join(sunk)} is the new spend, with nothing back for a unit that is removed"] * bool(sunk)
    if any(_has_price_list(block, sunk) for block in problem.blocks):
        assumed.append("units added to existing ones are priced by by_count as one order")
    return replace(result, baseline=today, upgrade=upgrade, assumptions=[*result.assumptions, *assumed])


def _has_price_list(block: ResolvedSubsystem, sunk: Sequence[str]) -> bool:
    pairs = zip(block.parts, block.existing or (), strict=False)
    return any(count and name in (part.curves or ()) for part, count in pairs for name in sunk)


def _changes(block: ResolvedSubsystem, before: SubsystemResult, now: SubsystemResult) -> UnitChanges:
    there = before.parts if block.existing else {}
    keep = {name: min(count, now.parts.get(name, 0)) for name, count in there.items()}

    def beyond(counts: Mapping[str, int], kept: Mapping[str, int]) -> dict[str, int]:
        return {name: more for name, count in counts.items() if (more := count - kept.get(name, 0))}

    return {"keep": beyond(keep, {}), "remove": beyond(there, keep), "add": beyond(now.parts, keep)}
