"""Warnings of money that is given but not counted, or that is counted for one system where there are many."""

from collections.abc import Iterator

from optalloc.allocate.formulation.running_costs import has_costs
from optalloc.allocate.templates import one_of_each_template
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.economics import is_money
from optalloc.model.errors import first_few
from optalloc.model.problem import Problem
from optalloc.schemes import scheme_named


def money_warnings(problem: Problem) -> Iterator[str]:
    yield from _never_repaired(problem)
    yield from _price_not_counted(problem)
    yield from _for_the_fleet(problem)
    economics, goal = problem.economics, problem.measure_sought(problem.objective)
    charges = economics.downtime_cost or economics.revenue or economics.unserved_cost
    if economics.discount_rate and economics.service_life is None:
        yield "economics.discount_rate has no effect: there is nothing to discount without a service_life. Give one."
    if economics.service_life and not (charges or any(map(has_costs, problem.blocks))):
        yield "economics.service_life has no effect: nothing costs money to run. Give a downtime_cost, upkeep or costs."
    elif economics.service_life and economics.capital not in problem.resources:
        yield (
            f'The life-cycle cost counts no purchase, since no resource is called "{economics.capital}". Give the '
            "parts one, or name their price in economics.capital."
        )
    if problem.sunk is not None and set(problem.resources) & set(problem.sunk_resources) - set(problem.sunk):
        yield (
            f'sunk leaves out "{economics.capital}", but that is the capital, so existing units are taken to have paid '
            "it. Add it to sunk, or remove existing to price a new plant."
        )
    if goal and "purchase" in goal.charges and "lost revenue" not in goal.charges and economics.revenue:
        yield (
            "life_cycle_cost does not count the revenue that is lost while the system is down. To count it, write "
            'maximize = "npv".'
        )


def _price_not_counted(problem: Problem) -> Iterator[str]:
    goal = problem.measure_sought(problem.objective)
    if goal is None or not goal.charges or "purchase" in goal.charges:
        return
    prices = [name for name in problem.resources if name == problem.economics.capital or is_money(name)]
    paid = [name for name in prices if any(part.uses.get(name) for block in problem.blocks for part in block.parts)]
    if paid and problem.limits.keys().isdisjoint(prices):
        better = 'maximize = "npv"' if goal.sense == "max" else 'minimize = "life_cycle_cost"'
        capital = "" if problem.economics.capital in paid else f' and capital = "{paid[0]}"'
        yield (
            f"The price is not counted: {goal.name} leaves out the parts' {paid[0]}, and no limit holds it. Write "
            f"{better}, with a service_life{capital} under [economics], or limit {paid[0]}."
        )


def _for_the_fleet(problem: Problem) -> Iterator[str]:
    economics, size = problem.economics, problem.blocks[0].fleet_size
    given = " and ".join(key for key in ("downtime_cost", "revenue", "unserved_cost") if getattr(economics, key))
    if economics.per_system and not (given and size > 1):
        why = "the fleet has one system. Give its size" if given else "there is no downtime_cost or revenue. Give one"
        yield f"economics.per_system has no effect: {why}, or remove per_system."
    if not given or size == 1:
        return
    if economics.per_system is None:
        yield (
            f"{given} is charged once, though the fleet has {size:,} systems. Under [economics], write "
            "per_system = true if it is for each system, or per_system = false if it is for the whole fleet."
        )
    fitted = [block for block in problem.blocks if not scheme_named(block.schemes[0]).tags.holds_stock]
    if economics.per_system and fitted:
        names = first_few([f'"{block.name}"' for block in fitted], 3)
        yield (
            f"per_system charges {given} for all {size:,} systems, but the uses and running costs of {names} count "
            "once. If each system has its own units, give their prices and costs for the whole fleet."
        )


def _never_repaired(problem: Problem) -> Iterator[str]:
    money = [f"economics.{key}" for key in ("downtime_cost", "revenue") if getattr(problem.economics, key)]
    for block in one_of_each_template(problem.blocks) if money else ():
        if not _has_long_run(block):
            yield (
                f'{" and ".join(money)} cannot be charged: "{block.name}" is never repaired, so the system has no '
                "availability. Give it a repair time, or remove the money."
            )
            break
    for block in problem.blocks:
        by_rate = block.costs and sorted(block.costs.keys() - {"per_spare", "per_warm", "per_crew"})
        if by_rate and not _has_long_run(block):
            yield (
                f'costs.{", costs.".join(by_rate)} cannot be charged: "{block.name}" is never repaired, so it has no '
                "long-run rates. Give it a repair time, or remove the costs."
            )
            break


def _has_long_run(block: ResolvedSubsystem) -> bool:
    choices = [[part] for part in block.parts] or [[]]
    return any("availability" in scheme_named(name).measures(block, one) for name in block.schemes for one in choices)
