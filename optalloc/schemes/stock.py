"""Spares for a fleet: a resupplied stock (Sherbrooke's availability) or a mission kit (Black and Proschan).

The mathematics is in `optalloc.inventory`.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from optalloc.inventory import checks, rules
from optalloc.inventory.demand import Demands, demand_rates, figures_over_time, has_constant_rate, resupply_time
from optalloc.inventory.figures import best_placement, figures_of, member_number
from optalloc.inventory.pipelines import is_one_shelf, supply_of
from optalloc.inventory.totals import with_stock_totals
from optalloc.model.blocks import Counts, Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.errors import NoExactModel
from optalloc.model.measures import Basis
from optalloc.model.result import Result
from optalloc.model.values import MAX_UNITS
from optalloc.schemes.base import LIFE_KEYS, Metrics
from optalloc.schemes.stock_scheme import StockScheme
from optalloc_solvers.base import Floats

NO_KIT = (
    "stock at several sites or in sub-assemblies is resupplied, so it has no mission reliability",
    "Ask for availability or backorders, or pack the kit as one shelf.",
)


class Stock(StockScheme):
    """One part, `installed` times in each of the fleet's systems, with spares on one shelf or at several sites.

    With a `resupply_time` it has an availability; with a `mission_time` it has the reliability of a kit that is not
    resupplied. It has no outage frequency. Mean demand is limited to 500,000 units, or 1,000 with sites or
    sub-assemblies.
    """

    name = "stock"
    keys = frozenset({"stock", "site_stock"})
    part_keys = LIFE_KEYS | {
        *("installed", "resupply_time", "life_limit", "scrap_rate", "lead_time"),
        *("owned", "on_order", "min_order", "min_stock", "max_stock", "protection"),
        *("local_repair", "local_repair_time", "at_sites", "parent"),
        *("demand_rate", "variance_to_mean", "essentiality", "swap_time"),
    }

    def candidate_source(self, block: ResolvedSubsystem) -> str:
        return "stock_levels" if is_one_shelf(block) else "stock_networks"

    def check(self, block: ResolvedSubsystem) -> None:
        super().check(block)
        if len(block.parts) > 1 or len(block.schemes) > 1:
            raise block.error("a stock is of one part, and of no other scheme", "Give each part its own subsystem.")
        checks.check_stock(block)

    def figures_pass(self, blocks: Sequence[ResolvedSubsystem]) -> bool:
        return checks.shelves_pass(blocks)

    def unit_counts(self, block: ResolvedSubsystem) -> Counts:
        return Counts(1, 1)

    def designs(self, block: ResolvedSubsystem, units: int) -> Iterator[Design]:
        levels = (level for level in rules.stock_levels(block).within(0, MAX_UNITS) if rules.allows(block, level))
        placement = () if is_one_shelf(block) else best_placement(block)
        return (Design(block, self.name, (0,), stock=level, placement=placement) for level in levels)

    def is_open(self, block: ResolvedSubsystem) -> bool:
        return rules.stock_levels(block).high is None

    def allows(self, design: Design) -> bool:
        return rules.allows(design.block, design.stock)

    def pinned(self, design: Design) -> ResolvedSubsystem:
        sites = _stock_at_sites(design)
        values = {**design.block.values, "site_stock": sites} if sites else design.block.values
        return replace(design.block, stock=Counts(design.stock, design.stock), values=values)

    def sets_bought(self, design: Design) -> int:
        return design.stock - rules.owned(design.block.parts[0])

    def reported(self, design: Design) -> dict[str, Any]:
        part = design.block.parts[0]
        made = {
            "units": part.installed,
            "required": part.installed,
            "parts": {part.name: part.installed},
            "stock": design.stock,
            "to_buy": design.stock - rules.owned(part),
        }
        return made | {"parent": part.parent, "site_stock": _stock_at_sites(design)} if design.placement else made

    def reported_in_columns(self, designs: Sequence[Design]) -> dict[str, list[Any]]:
        parts, levels = [design.block.parts[0] for design in designs], [design.stock for design in designs]
        installed = [part.installed for part in parts]
        ends = [
            {key: end for key, end in self.range_ends(design).items() if end} or None
            if design.block.stock or part.max_stock is not None
            else None
            for design, part in zip(designs, parts, strict=True)
        ]
        return {
            "name": [design.block.name for design in designs],
            "description": [part.description for part in parts],
            "units": installed,
            "required": installed,
            "parts": [{part.name: part.installed} for part in parts],
            "stock": levels,
            "to_buy": list(map(operator.sub, levels, map(rules.owned, parts))),
            "at_range_end": ends,
        }

    def completed(self, result: Result) -> Result:
        return with_stock_totals(result)

    def range_ends(self, design: Design) -> dict[str, str | None]:
        block = design.block
        if design.stock == block.parts[0].max_stock != block.parts[0].min_stock:
            return {"stock": "max"}
        return {"stock": block.stock.end_at(design.stock, 0, math.inf)} if block.stock else {}

    def assumed_of_all(self, designs: Sequence[Design]) -> list[str]:
        return list(checks.assumed_of(designs))

    def why_no_long_run(self, wanted: str) -> tuple[str, str]:
        remedy = "Give resupply_time and mtbf, or set mission_time and ask for reliability."
        return f"{wanted} needs a resupply time and a constant failure rate", remedy

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Basis]:
        found: list[Basis] = [] if block.mission_time is None else ["reliability"]
        if checks.has_long_run(block):
            found.append("availability")
        elif has_constant_rate(parts[0]) and "variance_to_mean" not in parts[0].values:
            found.append("mttf")
        return frozenset(found)

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        shelves = [place for place, design in enumerate(designs) if not design.placement]
        if len(shelves) == len(designs):
            return _at_one_shelf(designs, measure)
        if measure != "availability":
            raise NoExactModel(*NO_KIT)
        networks = [place for place, design in enumerate(designs) if design.placement]
        found = figures_of([designs[place] for place in networks])
        if not shelves:
            return found
        others, order = _at_one_shelf([designs[place] for place in shelves], measure), np.argsort(networks + shelves)
        return {key: np.append(found[key], others[key])[order] for key in found if key in others}

    def curve(
        self, design: Design, times: Floats, measure: Literal["reliability", "availability"]
    ) -> tuple[Floats, Floats]:
        if design.placement:
            raise NoExactModel("stock at several sites or in sub-assemblies has only long-run figures", "Use evaluate.")
        figures = figures_over_time(design.block, design.stock, times, measure == "reliability")
        return figures[f"un{measure}"], figures[measure]

    def assumptions(self, design: Design) -> str:
        part, mission = design.block.parts[0], design.block.mission_time is not None and not design.placement
        poisson = "Poisson demand for spares"
        if "variance_to_mean" in part.values:
            poisson = "demand in batches of logarithmic size that are resupplied whole"
        if mission and not has_constant_rate(part):
            poisson = "each position starts the mission new, and is renewed at each removal"
        phrases = [
            poisson,
            resupply_time(part) is not None and "one-for-one resupply, no cannibalisation",
            mission and "no resupply during the mission",
        ]
        return ", ".join(phrase for phrase in phrases if phrase)


def _stock_at_sites(design: Design) -> dict[str, int] | None:
    supply = supply_of(design.block)
    if not supply.is_named:
        return None
    held = design.placement[member_number(design.block)]
    return {site.name: stock for site, stock in zip(supply.sites, held, strict=True)}


def _at_one_shelf(designs: Sequence[Design], measure: Basis) -> Metrics:
    blocks, levels = [design.block for design in designs], np.array([design.stock for design in designs])
    if measure != "mttf":
        return Demands(blocks, measure == "reliability").figures(np.arange(len(blocks)), levels)
    # With an uncertain rate this is one over the expected 1 / MTTF, which is linear in the rate.
    with np.errstate(divide="ignore"):
        return {"mttf": (levels + 1) / demand_rates(blocks)}


SCHEME = Stock()
