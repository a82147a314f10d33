"""What a design changes in today's plant, and what that is worth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.formatting import HOURS_A_YEAR
from optalloc.model.records import UnitChanges, Upgrade
from optalloc.model.result import Result, SubsystemResult


def with_baseline(result: Result, today: Result) -> Result:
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
