"""The checks and warnings of stock that need the whole problem."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from optalloc.allocate.templates import one_of_each_template
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.errors import InputError, first_few
from optalloc.model.measures import measure_named
from optalloc.model.problem import Problem
from optalloc.schemes import scheme_named

_IN_SERIES = "Remove the structure, so that a system needs every part."


def _has_stock(problem: Problem) -> bool:
    return any(scheme_named(block.schemes[0]).tags.holds_stock for block in problem.blocks)


def _needs_stock(name: str) -> bool:
    return (measure := measure_named(name)) is not None and measure.needs == "stock"


def check_stock_question(problem: Problem) -> None:
    """The measures of stock, floors on sites and sub-assemblies are for stocks in series."""
    goal = problem.measure_sought(problem.objective)
    asked = {
        f"{'minimizing' if problem.minimize else 'maximizing'} {problem.objective}": goal and goal.needs == "stock",
        **{f"require.{name}": _needs_stock(name) for name in problem.require.to_dict()},
        "a site's min_availability": any(site.min_availability for site in problem.sites),
    }
    for what in (what for what, is_asked in asked.items() if is_asked):
        if not _has_stock(problem):
            raise InputError(f"{what} needs a stock of spares", 'Give the stocked parts scheme = "stock".')
        if problem.structure is not None:
            raise InputError(f"{what} is not modelled with a structure", _IN_SERIES, place="structure")
    for block in problem.blocks if problem.structure is not None else ():
        if block.family is not None:
            raise block.error("sub-assemblies are not modelled with a structure", _IN_SERIES, key="parent")
    for block in one_of_each_template(problem.blocks):
        has_demand = any("demand_rate" in part.given for part in block.parts)
        if (block.family is not None or has_demand) and not scheme_named(block.schemes[0]).tags.holds_stock:
            key, what = ("demand_rate", "a demand_rate") if has_demand else ("parent", "a parent or sub-assemblies")
            raise block.error(f"only a stock has {what}", 'Give it scheme = "stock".', key=key)
    for block in problem.blocks if problem.sites and problem.wants_confidence else ():
        if scheme_named(block.schemes[0]).tags.holds_stock and block.uncertain:
            remedy = "Remove it and set uncertainty = true, to meet the floors in expectation."
            raise InputError("a confidence is not modelled for uncertain stock at sites", remedy, place="confidence")


def check_fill_rate(problem: Problem) -> None:
    """Raise unless a search can be made on the fill rate."""
    if not _has_stock(problem):
        raise InputError("a fill rate needs a stock of spares", 'Give the stocked parts scheme = "stock".')
    if problem.sites or any(block.family for block in problem.blocks):
        cause = "the fill rate is not an objective or a floor with sites or sub-assemblies"
        raise InputError(cause, "Ask for availability or backorders, or plan the stock for one shelf.")
    if problem.wants_confidence:
        remedy = "Remove it and set uncertainty = true, to meet the fill rate in expectation."
        raise InputError("a confidence is not modelled for the fill rate", remedy, place="confidence")


def warnings_of_stock(problem: Problem) -> Iterator[str]:
    stocks: Sequence[ResolvedSubsystem] = problem.blocks
    if not all(scheme_named(block.schemes[0]).tags.holds_stock for block in one_of_each_template(stocks)):
        stocks = [block for block in stocks if scheme_named(block.schemes[0]).tags.holds_stock]
    if problem.sites and not stocks:
        yield 'site has no effect: sites apply only to stock. Give the stocked parts scheme = "stock".'
    if problem.pipeline != "exact" and not (stocks and (problem.sites or any(block.family for block in stocks))):
        yield "pipeline has no effect: it applies only to stock with sites or sub-assemblies. Remove it."
    if not stocks:
        return
    from optalloc.inventory.checks import stock_warnings

    if "availability" in (problem.objective, *problem.require.to_dict()) and problem._is_stores_only:
        yield (
            "The availability is that of one system which makes all the demand, as no fleet size is given. Give the "
            "size, or ask for a fill rate (--fill-rate), which is the share of the demand that is met at once."
        )
    has_rates = all("demand_rate" in part.given for block in problem.blocks for part in block.parts)
    if has_rates and not problem.sites and stocks[0].utilisation != 1:
        yield "utilisation has no effect: a demand_rate is already that of calendar time. Remove it."
    yield from _priced_at_nothing(problem, stocks)
    names = defaultdict(list)
    for block in stocks:
        for warning in stock_warnings(block) if block.family or block.parts[0].values else ():
            names[warning].append(f'"{block.name}"')
    for (what, why), which in names.items():
        yield f"{what} {first_few(which, 3)}: {why}"


def _priced_at_nothing(problem: Problem, stocks: Sequence[ResolvedSubsystem]) -> Iterator[str]:
    """Such a part would be stocked without end, so `StockCosts` stops it at a stated level."""
    from optalloc.inventory.rules import holding_cost, nines_if_free, stock_levels

    goal, counted = problem.measure_sought(problem.objective), (*problem.limits, problem.minimize or "")
    free = [
        f'"{block.name}"'
        for block in stocks
        if block.parts[0].uses.get("cost") == 0
        and not any(map(block.parts[0].uses.get, counted))
        and not (goal and goal.column == "money" and holding_cost(block))
        and stock_levels(block).high is None
    ]
    if free and problem.objective:
        service = "fill rate" if problem.mission_time is None else "chance of lasting"
        level = "99." + "9" * (nines_if_free(problem.require.to_dict()) - 2)
        yield (
            f"The price of {first_few(free, 3)} is 0. Such a part is stocked to a {service} of {level}%, "
            "and adds nothing to the cost. If its price is only missing, give it, or leave the part out."
        )
