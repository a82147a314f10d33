"""Spares for a fleet: a resupplied stock (Sherbrooke's availability) or a mission kit (Black and Proschan)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from optalloc.model.batch import Batch
from optalloc.model.blocks import Counts, Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.values import MAX_UNITS
from optalloc.schemes.base import LIFE_KEYS, Measure, Metrics, Scheme
from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel


class Stock(Scheme):
    """One part with a constant failure rate, `installed` times in each of the fleet's systems.

    With a `resupply_time` it has an availability; with a `mission_time` it has the reliability of a kit that is not
    resupplied. It has no outage frequency. Mean demand is limited to 500,000 units.
    """

    name = "stock"
    keys = frozenset({"stock"})
    part_keys = LIFE_KEYS | {"installed", "resupply_time", "owned", "min_stock", "max_stock"}
    holds_stock = True

    def candidate_source(self, block: ResolvedSubsystem) -> str:
        return "stock_levels"

    def check(self, block: ResolvedSubsystem) -> None:
        super().check(block)
        part = block.parts[0]
        if len(block.parts) > 1 or len(block.schemes) > 1:
            raise block.error("a stock is of one part, and of no other scheme", "Give each part its own subsystem.")
        if part.life is None or part.life.rate is None:
            raise block.error("a stock needs a constant failure rate", "Give mtbf or failure_rate.", part=part)
        if demand_rate(block) * max(part.resupply_time or 0.0, block.mission_time or 0.0) > MAX_UNITS / 2:
            cause = f"more than {MAX_UNITS // 2:,} units would be wanted at once"
            raise block.error(cause, "Check the units of its MTBF and of its times.", part=part)
        levels = stock_levels(block)
        if levels.high is not None and levels.low > levels.high:
            cause = f"no stock level is both at least {levels.low} and at most {levels.high}"
            raise block.error(cause, "Check stock, min_stock and max_stock.", part=part)

    def unit_counts(self, block: ResolvedSubsystem) -> Counts:
        return Counts(1, 1)

    def designs(self, block: ResolvedSubsystem, units: int) -> Iterator[Design]:
        levels = stock_levels(block)
        return (Design(block, self.name, (0,), stock=level) for level in levels.within(0, MAX_UNITS))

    def is_open(self, block: ResolvedSubsystem) -> bool:
        return stock_levels(block).high is None

    def allows(self, design: Design) -> bool:
        return bool(stock_levels(design.block).within(design.stock, design.stock))

    def pinned(self, design: Design) -> ResolvedSubsystem:
        return replace(design.block, stock=Counts(design.stock, design.stock))

    def sets_bought(self, design: Design) -> int:
        return design.stock - design.block.parts[0].owned

    def spares_kept(self, batch: Batch, rows: slice) -> Floats:
        return batch.column("stock")[rows]

    def chargeable(self, block: ResolvedSubsystem) -> set[str]:
        return {"per_spare"}

    def reported(self, design: Design) -> dict[str, Any]:
        part = design.block.parts[0]
        fitted = {"units": part.installed, "required": part.installed, "parts": {part.name: part.installed}}
        return fitted | {"stock": design.stock, "to_buy": self.sets_bought(design)}

    def range_ends(self, design: Design) -> dict[str, str | None]:
        block = design.block
        if design.stock == block.parts[0].max_stock != block.parts[0].min_stock:
            return {"stock": "max"}
        return {"stock": block.stock.end_at(design.stock, 0, math.inf)} if block.stock else {}

    def assumed_of_all(self, designs: Sequence[Design]) -> list[str]:
        block = designs[0].block
        if (block.fleet_size, block.utilisation) == (1, 1):
            return []
        return [f"a fleet of {block.fleet_size:,}, in use {100 * block.utilisation:g}% of the time"]

    def why_no_long_run(self, wanted: str) -> tuple[str, str]:
        return f"{wanted} needs a resupply time", "Give resupply_time, or set mission_time and ask for reliability."

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Measure]:
        lasting: Measure = "mttf" if parts[0].resupply_time is None else "availability"
        return frozenset((lasting,) if block.mission_time is None else (lasting, "reliability"))

    def evaluate(self, designs: Sequence[Design], measure: Measure) -> Metrics:
        blocks, levels = [design.block for design in designs], np.array([design.stock for design in designs])
        if measure == "mttf":
            with np.errstate(divide="ignore"):
                return {"mttf": (levels + 1) / np.array([demand_rate(block) for block in blocks])}
        return figures_between(blocks, levels, levels, measure)

    def curve(
        self, design: Design, times: Floats, measure: Literal["reliability", "availability"]
    ) -> tuple[Floats, Floats]:
        block, level = design.block, np.full(len(times), design.stock)
        waited = times if measure == "reliability" else np.minimum(times, block.parts[0].resupply_time or 0.0)
        # Past this mean the stock is gone for certain, and longer tables would add nothing.
        means = np.minimum(demand_rate(block) * waited, 2.0 * design.stock + 2000 if waited is times else math.inf)
        figures = _figures([block] * len(times), means, level, level, measure)
        return figures[f"un{measure}"], figures[measure]

    def assumptions(self, design: Design) -> str:
        supply = [
            design.block.parts[0].resupply_time is not None and "one-for-one resupply, no cannibalisation",
            design.block.mission_time is not None and "no resupply during the mission",
        ]
        return ", ".join(["Poisson demand for spares", *(phrase for phrase in supply if phrase)])


def demand_rate(block: ResolvedSubsystem) -> float:
    part = block.parts[0]
    return block.fleet_size * part.installed * block.utilisation / (part.life.mean if part.life else math.inf)


def mean_demand(blocks: Sequence[ResolvedSubsystem], measure: Measure) -> Floats:
    """The mean number of units in resupply, or used during the mission."""
    mission = measure == "reliability"
    return np.array([demand_rate(b) * ((b.mission_time if mission else b.parts[0].resupply_time) or 0) for b in blocks])


def stock_levels(block: ResolvedSubsystem) -> Counts:
    """Units already owned stay in stock, even beyond the most that may be held."""
    part, chosen = block.parts[0], block.stock or Counts(0, None)
    low = max(chosen.low, part.min_stock)
    high = min((top for top in (chosen.high, part.max_stock) if top is not None), default=None)
    if high is not None and low > high:
        return Counts(low, high)
    if chosen.listed is not None:
        listed = tuple(sorted({max(level, part.owned) for level in chosen.within(low, high or 0)}))
        return Counts(listed[0], listed[-1], listed) if listed else Counts(low, low - 1)
    return Counts(max(low, part.owned), None if high is None else max(high, part.owned))


def figures_between(blocks: Sequence[ResolvedSubsystem], lows: Ints, highs: Ints, measure: Measure) -> Metrics:
    """The figures of each block at every stock level from `lows[i]` to `highs[i]`, end to end."""
    return _figures(blocks, mean_demand(blocks, measure), lows, highs, measure)


def _figures(blocks: Sequence[ResolvedSubsystem], means: Floats, lows: Ints, highs: Ints, measure: Measure) -> Metrics:
    sizes = highs - lows + 1
    tails = np.empty((4, sizes.sum()))
    _poisson_tails(means, lows.astype(np.int64), highs.astype(np.int64), tails)
    short, enough, fill_rate, backorders = tails
    if measure == "reliability":
        return {"unreliability": short, "reliability": enough}
    installed = np.repeat([block.parts[0].installed for block in blocks], sizes)
    places = installed * np.repeat([block.fleet_size for block in blocks], sizes)
    with np.errstate(divide="ignore"):
        logarithm = installed * np.log1p(-np.minimum(backorders / places, 1.0))
    return {
        "unavailability": 0.0 - np.expm1(logarithm),
        "availability": np.exp(logarithm),
        "backorders": backorders,
        "fill_rate": fill_rate,
    }


@kernel
def _poisson_tails(means: Floats, lows: Ints, highs: Ints, out: Floats) -> None:
    """For each level s: P(X > s), P(X <= s), P(X < s) and E max(X - s, 0), each summed from its own small end."""
    first = 0
    for i in range(len(means)):
        mean, low, high, mode = means[i], lows[i], highs[i], int(means[i])
        chance = np.empty(max(high, mode) + int(10 * math.sqrt(mean)) + 30)
        chance[mode] = total = 1.0
        for x in range(mode + 1, len(chance)):
            chance[x] = chance[x - 1] * mean / x
            total += chance[x]
        for x in range(mode, 0, -1):
            chance[x - 1] = chance[x] * x / mean
            total += chance[x - 1]
        above = excess = below = 0.0
        for level in range(len(chance) - 2, low - 1, -1):
            above += chance[level + 1] / total
            excess += above
            if level <= high:
                out[0, first + level - low], out[3, first + level - low] = min(above, 1.0), excess
        for level in range(high + 1):
            before, below = below, min(below + chance[level] / total, 1.0)
            if level >= low:
                out[1, first + level - low], out[2, first + level - low] = below, before
        first += high - low + 1


SCHEME = Stock()
