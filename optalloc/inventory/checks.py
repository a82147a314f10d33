"""The errors, warnings and stated assumptions of a stock."""

from collections.abc import Iterator, Sequence

from optalloc.inventory import rules
from optalloc.inventory.batches import MAX_RATIO
from optalloc.inventory.demand import (
    Demands,
    demand_rate,
    has_constant_rate,
    mean_life,
    resupply_time,
    time_away,
    variance_ratio,
)
from optalloc.inventory.figures import member_number
from optalloc.inventory.pipelines import MAX_PIPELINE, Pipelines, is_one_shelf, members_of, supply_of, why_approximate
from optalloc.model.blocks import Design, Family, ResolvedSubsystem
from optalloc.model.errors import first_few, suggest
from optalloc.model.values import MAX_UNITS

_ROUNDED_RATES = 1.005
"""Sub-assemblies may fail this many times as often as their parent, since rates are quoted to about three digits."""


def check_stock(block: ResolvedSubsystem) -> None:
    """Raise for input that makes no sense, or that is not modelled. Its part has a life."""
    part = block.parts[0]
    if part.values or block.values:
        _check_rules(block)
    if not has_constant_rate(part):
        _check_ageing(block)
    if part.rate_spread is not None and part.values.get("swap_time"):
        cause = "a swap_time is not modelled with an uncertain rate"
        raise block.error(cause, "Remove it, or remove uncertainty = true.", key="swap_time", part=part)
    if variance_ratio(part) > 1:
        _check_batches(block)
    if is_one_shelf(block):
        if demand_rate(block) * max(sum(time_away(part)), block.mission_time or 0.0) > MAX_UNITS / 2:
            cause = f"more than {MAX_UNITS // 2:,} units would be wanted at once"
            raise block.error(cause, "Check the units of its MTBF or demand, and of its times.", part=part)
    else:
        _check_network(block)
    levels = rules.stock_levels(block)
    if levels.high is not None and levels.low > levels.high:
        keys = (
            "stock",
            "site_stock",
            "min_stock",
            "max_stock",
            "protection",
            "min_order",
            "owned",
            "on_order",
            "obsolete",
        )
        given = [key for key in keys if key in part.given or key in block.given | block.inherited]
        cause = f"no stock level is both at least {levels.low} and at most {levels.high}"
        raise block.error(cause, f"Check {', '.join(given)}.", part=part)


def shelves_pass(blocks: Sequence[ResolvedSubsystem]) -> bool:
    """The checks of `check_stock` that depend on a row's figures, for many parts of constant rate at one shelf."""
    for mission in {False, blocks[0].mission_time is not None}:
        demands = Demands(blocks, mission)
        if (demands.means > MAX_UNITS / 2).any() or (demands.ratios > MAX_RATIO).any():
            return False
    limits = rules.StockRules([block for block in blocks if block.stock or block.parts[0].max_stock is not None])
    return bool((limits.low <= limits.high).all())


def _check_rules(block: ResolvedSubsystem) -> None:
    part, given = block.parts[0], block.parts[0].values
    local, scrap = given.get("local_repair", 0.0), given.get("scrap_rate", 0.0)
    if given.get("protection") == 1:
        raise block.error("no stock is enough for certain", "Ask for a little less.", key="protection", part=part)
    if given.get("protection") and block.mission_time is None and resupply_time(part) is None:
        remedy = "Give resupply_time, or set mission_time."
        raise block.error("there is no time to protect against", remedy, key="protection", part=part)
    if local and "local_repair_time" not in given:
        remedy = "Give local_repair_time."
        raise block.error("nothing says how long a local repair takes", remedy, key="local_repair", part=part)
    if local + scrap > 1 + 1e-12:
        cause = f"local_repair and scrap_rate add up to {local + scrap:g}"
        raise block.error(cause, "Each is a share of all its failures, so together they are at most 1.", part=part)
    sites = [site.name for site in supply_of(block).sites if site.name] if "site_stock" in block.values else []
    for name in block.values.get("site_stock", {}):
        if name not in sites:
            raise block.error(f'there is no site "{name}"', suggest(name, sites), key="site_stock")


def _check_batches(block: ResolvedSubsystem) -> None:
    part = block.parts[0]
    singly = "give variance_to_mean = 1 to take its units to be asked for one at a time."
    if variance_ratio(part) > MAX_RATIO:
        cause = f"its variance is {variance_ratio(part):,.0f} times its mean, and the limit is {MAX_RATIO:,}"
        remedy = "Count it in packs, or in a larger unit."
    elif not is_one_shelf(block):
        cause = "demand in batches is not modelled with sites or sub-assemblies"
        remedy = f"Plan the stock for one shelf, or {singly}"
    elif part.rate_spread is not None:
        cause = "demand in batches is not modelled with an uncertain rate"
        remedy = f"Remove its error_factor or field data, or {singly}"
    elif not has_constant_rate(part):
        cause = "demand in batches is not modelled with a life limit or wear-out"
        remedy = f"Give a demand_rate or an mtbf, or {singly}"
    else:
        return
    raise block.error(cause, remedy, key="variance_to_mean", part=part)


def _check_ageing(block: ResolvedSubsystem) -> None:
    part = block.parts[0]
    if part.rate_spread is not None:
        remedy = "Remove uncertainty = true, or give its mean time between removals as mtbf."
        raise block.error("an uncertain rate is not modelled with a life limit or wear-out", remedy, part=part)
    if block.mission_time is None and not has_long_run(block):
        remedy = "Give mtbf or failure_rate, or set mission_time to pack a kit, whose parts may wear out."
        if "life_limit" in part.values:
            remedy = "Give resupply_time, or set mission_time to pack a kit."
        raise block.error("a stock needs a constant failure rate", remedy, part=part)


def has_long_run(block: ResolvedSubsystem) -> bool:
    """Whether it is resupplied, at a demand that is Poisson or, with a life limit, is taken to be."""
    part = block.parts[0]
    return resupply_time(part) is not None and (has_constant_rate(part) or "life_limit" in part.values)


def _check_network(block: ResolvedSubsystem) -> None:
    part = block.parts[0]
    if part.rate_spread is not None:
        _check_uncertain_network(block)
    if part.parent is not None and (part.values.get("essentiality", 1) < 1 or part.values.get("swap_time")):
        cause = "essentiality and swap_time are not modelled for a sub-assembly, which stops no system by itself"
        raise block.error(cause, "Give them to its parent, and count the swap in the parent's repair time.", part=part)
    if not has_long_run(block):
        cause = "with sites or sub-assemblies a stock must be resupplied, and have a constant failure rate"
        remedy = "Give resupply_time and mtbf. A mission kit is one shelf, of parts that are fitted to systems."
        raise block.error(cause, remedy, part=part)
    if block.family is None:
        longest = sum(time_away(part)) + supply_of(block).total_transit_time
        if demand_rate(block) * longest <= MAX_PIPELINE:
            return
    elif part.parent is None:
        _check_family(block.family)
    else:
        return
    if (largest := Pipelines.of([block]).unstocked.max()) > MAX_PIPELINE:
        cause = (
            f"{largest:,.0f} units would be in resupply at once, and the limit with sites or sub-assemblies is "
            f"{MAX_PIPELINE:,.0f}"
        )
        raise block.error(cause, "Check the units of its MTBF and times, or plan it for one shelf.", part=part)


def _check_uncertain_network(block: ResolvedSubsystem) -> None:
    supply = supply_of(block)
    if block.family is not None:
        what, remedy = "sub-assemblies", "Give a parent and its sub-assemblies known rates"
    elif supply.floored:
        what, remedy = "a site's min_availability", "Remove min_availability"
    elif supply.pipeline != "exact":
        what, remedy = f'pipeline = "{supply.pipeline}"', "Use the exact pipeline"
    else:
        return
    cause = f"uncertain rates are not modelled with {what}"
    raise block.error(cause, f"{remedy}, or remove uncertainty = true.", part=block.parts[0])


def _check_family(family: Family) -> None:
    members = family.members
    for member in members:
        if member.schemes != ("stock",) or len(member.parts) > 1 or member.parts[0].life is None:
            cause = "a parent and its sub-assemblies must each be a stock of one part, with a failure rate"
            raise member.error(cause, 'Give it scheme = "stock" and an mtbf, or remove the parent.')
    if any("at_sites" in member.parts[0].values for member in members):
        _check_family_at_sites(family)
    rates = [member.parts[0].installed / mean_life(member.parts[0]) for member in members]
    for parent in sorted({parent for parent in family.parents if parent is not None}):
        children = [place for place, above in enumerate(family.parents) if above == parent]
        if (theirs := sum(rates[child] for child in children)) > rates[parent] * _ROUNDED_RATES:
            names = first_few([f'"{members[child].name}"' for child in children], 3)
            often = f"{theirs / rates[parent]:.3g} times as often as it does" if rates[parent] else "but it never does"
            remedy = "Their failures are among its own. Check each mtbf, and installed and duty_cycle, each per system."
            raise members[parent].error(f"its sub-assemblies ({names}) fail {often}", remedy)


def _check_family_at_sites(family: Family) -> None:
    """No workshop may swap more sub-assemblies than it repairs parents."""
    members, pipelines = family.members, Pipelines.of(family.members[:1])
    for member, parent in zip(members, family.parents, strict=True):
        own = member.parts[0].values.get("at_sites")
        if parent and own and own.rate_shares and not own.is_demand:
            cause = "an MTBF that differs by site is not modelled for a sub-assembly of a sub-assembly"
            raise member.error(cause, "Give its demand_rate at each site, or one MTBF.", key="at_sites")
    removals = pipelines.own * pipelines.demand
    for parent in sorted({parent for parent in family.parents if parent is not None}):
        swaps = removals[pipelines.parents == parent].sum(axis=0)
        for site, swapped, repaired in zip(pipelines.supply.sites, swaps, pipelines.repairs[parent], strict=True):
            if swapped > repaired * _ROUNDED_RATES:
                often = f"{swapped / repaired:.3g} times as often as it is" if repaired else "but it is never"
                cause = f'at "{site.name}" its sub-assemblies are removed {often} repaired there'
                remedy = "Each repair swaps at most one. Check their rates there, and its local_repair."
                raise members[parent].error(cause, remedy)


def stock_warnings(block: ResolvedSubsystem) -> Iterator[tuple[str, str]]:
    """Each is what is wrong, up to the place for the parts' names, and the rest."""
    part, given = block.parts[0], block.parts[0].values
    if "local_repair_time" in given and "local_repair" not in given:
        yield "local_repair_time has no effect on", "no share is mended locally. Give local_repair."
    if given.get("scrap_rate") and "lead_time" not in given and part.resupply_time is not None:
        yield "scrap_rate has no lead_time for", "a new unit is taken to come in the resupply time. Give lead_time."
    if "lead_time" in given and "scrap_rate" not in given and part.resupply_time is not None:
        yield "lead_time has no effect on", "no unit is scrapped, so resupply_time serves. Give scrap_rate."
    if "at_sites" in given:
        yield from ((f"{what} has no effect on", why) for what, why in _unused_at_sites(block))
    for key in ("scrap_rate", "local_repair"):
        if given.get(key) and resupply_time(part) is None:
            yield f"{key} has no effect on", "nothing comes back to a kit. Remove it, or give resupply_time."
    for key in ("essentiality", "swap_time"):
        if key in given and block.mission_time is not None:
            why = "it applies to availability. Any shortage counts against a kit's reliability, and no swap does."
            yield f"{key} has no effect on the mission of", why
    if block.family is not None and part.parent is not None:
        parent = block.family.members[block.family.parents[member_number(block)] or 0]
        if given.get("duty_cycle", 1.0) > parent.parts[0].values.get("duty_cycle", 1.0):
            remedy = "it is taken to run while its parent is off. Give it a duty_cycle no higher than its parent's."
            yield "duty_cycle is above the parent's for", remedy
        if part.installed % parent.parts[0].installed:
            remedy = "it counts per system, so multiply a number per parent by the parent's own."
            yield "installed is not a multiple of the parent's for", remedy


def _unused_at_sites(block: ResolvedSubsystem) -> Iterator[tuple[str, str]]:
    own, sites = block.parts[0].values["at_sites"], supply_of(block).sites
    yield from own.unused
    has_removals = [site.size > 0 for site in sites]
    if own.own_repair and block.parts[0].parent is not None:
        has_removals = (Pipelines.of(members_of(block)[:1]).own[member_number(block)] > 0).tolist()
    for site, is_used in zip(sites, has_removals, strict=True):
        if site.name in own.own_repair and not is_used:
            why = "none is removed there. Units that other sites send up are mended at the top site, in resupply_time."
            yield f'local repair at "{site.name}"', why


def assumed_of(designs: Sequence[Design]) -> Iterator[str]:
    """What the result of these stocks assumes, beyond each one's own phrase."""
    block = designs[0].block
    supply = supply_of(block)
    if supply.is_named:
        yield f"a fleet of {block.fleet_size:,} at {sum(bool(site.size) for site in supply.sites):,} of the sites"
        yield "constant transit times, orders filled first come, first served, no supply between bases"
    elif (block.fleet_size, block.utilisation) != (1, 1):
        yield f"a fleet of {block.fleet_size:,}, in use {100 * block.utilisation:g}% of the time"
    networks = [design.block for design in designs if design.block.family or supply.is_named]
    if any(each.family for each in networks):
        yield "a parent's repair waits for one sub-assembly, and then takes a constant time"
    if supply.is_named and any(rules.owned(each.parts[0]) for each in networks):
        yield "stock that is owned moves to its best site at no cost"
    if networks and supply.pipeline != "exact":
        yield f"pipelines approximated by {supply.pipeline.upper().replace('_', '-')}"
    local = [each for each in networks if each.parts[0].parent is None and (each.family or each.parts[0].values)]
    for why in dict.fromkeys(filter(None, map(why_approximate, local))):
        yield f"as an approximation, which `optalloc simulate` checks, that {why}"
    parts = [design.block.parts[0] for design in designs if design.block.parts[0].values]
    if any("life_limit" in part.values and resupply_time(part) is not None for part in parts):
        yield "in a resupplied fleet ages are staggered, so removals at a life limit add to the Poisson demand"
    if any(part.values.get("protection") for part in parts):
        over = "resupply time" if block.mission_time is None or networks else "mission"
        yield f"protection is of each part's whole stock, against its demand in the {over}"
