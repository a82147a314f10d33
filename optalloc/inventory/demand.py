"""The demand for one part's spares at a single shelf, and the figures of each stock level.

With one-for-one resupply the number of units in resupply is Poisson, with mean the demand rate times the mean resupply
time, whatever that time's distribution (Palm's theorem). Where demand comes in `batches`, and each batch is resupplied
as one, that number is negative binomial. A kit that is not resupplied faces the demand of the whole mission. For a
constant rate that is of the same kind, and otherwise it is a sum of renewal counts (`renewal_kit`).
"""

import bisect
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from optalloc.inventory.batches import BACKORDERS, ENOUGH, FILL_RATE, SHORT, batch_quantile, batch_tails, rising_runs
from optalloc.inventory.renewal_kit import kit_demand, mean_time_to_removal
from optalloc.model.blocks import ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Duration
from optalloc.model.errors import NoExactModel
from optalloc.model.long_list import remembered
from optalloc.model.values import MAX_UNITS
from optalloc_solvers.base import Flags, Floats, Ints
from optalloc_solvers.jit import kernel

_SUMMED_UP_TO = 50.0
"""Below this mean, adding up Poisson terms is the quickest way to a quantile."""


def life_of(part: ResolvedPart) -> Duration:
    assert part.life is not None
    return part.life


def has_constant_rate(part: ResolvedPart) -> bool:
    """Whether its removals have no memory, so that a kit's demand is Poisson."""
    return life_of(part).rate is not None and "life_limit" not in part.values


def variance_ratio(part: ResolvedPart) -> float:
    return float(part.values.get("variance_to_mean", 1.0))


def mean_life(part: ResolvedPart) -> float:
    """The mean running time until a unit fails or reaches its life limit."""
    life = part.life
    assert life is not None
    return mean_time_to_removal(life, part.values["life_limit"]) if "life_limit" in part.values else life.mean


def demand_rate(block: ResolvedSubsystem) -> float:
    """The whole fleet's removals per unit of calendar time."""
    part = block.parts[0]
    return block.fleet_size * part.installed * block.utilisation / mean_life(part)


def demand_rates(blocks: Sequence[ResolvedSubsystem]) -> Floats:
    """`demand_rate` of many parts."""
    running = [block.fleet_size * block.parts[0].installed * block.utilisation for block in blocks]
    return np.asarray(np.array(running) / np.array([mean_life(block.parts[0]) for block in blocks]))


def resupply_time(part: ResolvedPart) -> float | None:
    """None if it is not resupplied. A part that is only ever bought, or mended locally, needs no time for the rest."""
    if part.resupply_time is not None or not part.values:
        return part.resupply_time
    if "lead_time" in part.values and part.values.get("scrap_rate", 1.0) == 1:
        return float(part.values["lead_time"])
    return 0.0 if part.values.get("local_repair") == 1 else None


def time_away(part: ResolvedPart) -> tuple[float, float]:
    """The mean time for each removal that is spent in local repair, and in repair or purchase at the top site."""
    if not part.values:
        return 0.0, part.resupply_time or 0.0
    (local, local_time), (repaired, repair_time), (bought, lead_time) = routes(part)
    return local * local_time, repaired * repair_time + bought * lead_time


def routes(part: ResolvedPart) -> list[tuple[float, float]]:
    """The share of removals, and the time, of local repair, of repair at the top site, and of buying anew."""
    given, repair = part.values, resupply_time(part) or 0.0
    local, scrap = given.get("local_repair", 0.0), given.get("scrap_rate", 0.0)
    return [
        (local, given.get("local_repair_time", 0.0)),
        (max(1 - local - scrap, 0.0), repair),
        (scrap, given.get("lead_time", repair)),
    ]


def _mean_time_away(part: ResolvedPart) -> float:
    is_plain = "scrap_rate" not in part.values and "local_repair" not in part.values
    return (resupply_time(part) or 0.0) if is_plain else sum(time_away(part))


def mean_demand(block: ResolvedSubsystem, mission: bool) -> float:
    """The mean number of units used during the mission, or in resupply at a single shelf."""
    part = block.parts[0]
    if not mission:
        return demand_rate(block) * _mean_time_away(part)
    if has_constant_rate(part):
        return demand_rate(block) * (block.mission_time or 0.0)
    chances = renewal_demand(block, block.mission_time or 0.0)
    return float(chances @ np.arange(len(chances)))


def renewal_demand(block: ResolvedSubsystem, time: float) -> Floats:
    """The distribution of a kit's demand up to `time`, from all-new."""
    part = block.parts[0]
    limit = part.values.get("life_limit", math.inf)
    return kit_demand(life_of(part), limit, time * block.utilisation, block.fleet_size * part.installed)


class Stoppages(NamedTuple):
    """How parts stop their systems. Each field has an entry for each part, or one for all."""

    essentiality: Floats | float = 1.0
    swapping: Floats | float = 0.0
    """A position's removal rate in calendar time, times the time to fit a spare."""

    @classmethod
    def of(cls, blocks: Sequence[ResolvedSubsystem]) -> "Stoppages":
        essentiality, swapping = np.ones(len(blocks)), np.zeros(len(blocks))
        for place, block in enumerate(blocks):
            if given := (part := block.parts[0]).values:
                essentiality[place] = given.get("essentiality", 1.0)
                if "swap_time" in given:
                    swapping[place] = given["swap_time"] * block.utilisation / mean_life(part)
        return cls(essentiality, swapping)

    def take(self, which: Any) -> "Stoppages":
        return Stoppages(*(np.asarray(column)[which] for column in self))


_AT_ONCE = Stoppages()


def _columns(
    blocks: Sequence[ResolvedSubsystem], mission: bool
) -> tuple[Floats, Floats, Floats, Ints, Ints, Stoppages, Flags, Flags]:
    """The arrays of `Demands`. The last two mark the uncertain rates, and the kits of parts that age."""
    parts, rates = [block.parts[0] for block in blocks], demand_rates(blocks)
    if mission:
        means = np.array([mean_demand(block, mission) for block in blocks])
    else:
        means = rates * np.array([_mean_time_away(part) for part in parts])
    ratios, installed = np.array([variance_ratio(part) for part in parts]), np.array([part.installed for part in parts])
    positions = installed * np.array([block.fleet_size for block in blocks])
    uncertain = np.array([part.rate_spread is not None for part in parts], dtype=bool)
    renewed = np.array([mission and not has_constant_rate(part) for part in parts], dtype=bool)
    return rates, means, ratios, installed, positions, Stoppages.of(blocks), uncertain, renewed


class Demands:
    """The demand for each of many parts, over the mission or in resupply."""

    def __init__(self, blocks: Sequence[ResolvedSubsystem], mission: bool) -> None:
        self.blocks, self.mission = blocks, mission
        columns = remembered(blocks, f"demands {mission}", lambda: _columns(blocks, mission))
        self.rates, self.means, self.ratios, self.installed, self.positions = columns[:5]
        self._stoppages, self._uncertain, self._renewed = columns[5:]

    @property
    def deviations(self) -> Floats:
        """The standard deviation of each demand, at its mean rate."""
        return np.asarray(np.sqrt(self.means * self.ratios))

    def tails(self, which: Ints, levels: Ints) -> Floats:
        """A column for the part `which[i]` at stock `levels[i]`. Each part's levels come together, in rising order."""
        if (batched := self.ratios[which] > 1).any():
            found = np.empty((4, len(levels)))
            found[:, batched] = batch_tails(self.means, self.ratios, which[batched], levels[batched])
            found[:, ~batched] = self.tails(which[~batched], levels[~batched])
            return found
        found = poisson_tails(np.where(self._uncertain, 0.0, self.means), which, levels)
        if (columns := np.flatnonzero(self._uncertain[which])).size:
            from optalloc.inventory.predictive_demand import predictive_tails

            spreads = [spread for place in which[columns] if (spread := self.blocks[place].parts[0].rate_spread)]
            found[:, columns] = predictive_tails(spreads, self.means[which[columns]], levels[columns])
        for place in np.unique(which[self._renewed[which]]).tolist():
            block, own = self.blocks[place], which == place
            found[:, own] = tails_of(renewal_demand(block, block.mission_time or 0.0), levels[own])
        return found

    def figures(self, which: Ints, levels: Ints) -> dict[str, Floats]:
        """A kit's reliability, or a resupplied stock's availability, backorders, fill rate and rate of unmet demand."""
        return self._figures(which, self.tails(which, levels))

    def never_short(self, which: Ints) -> dict[str, Floats]:
        """The `figures` of a stock without end. The time to fit a spare is still lost."""
        tails = np.zeros((4, len(which)))
        tails[[ENOUGH, FILL_RATE]] = 1.0
        return self._figures(which, tails)

    def least_stock(self, which: Ints, service: float) -> Ints:
        """The least stock whose fill rate, or for a kit whose chance of lasting, is at least `service`."""
        row, low = ENOUGH if self.mission else FILL_RATE, np.zeros(len(which), np.int64)
        high = low + MAX_UNITS
        # The search starts near the likely answer, since the work of a level grows with the level.
        reach = (self.means + 4 * self.deviations + 4 * self.ratios)[which].astype(np.int64)
        while (rows := np.flatnonzero(low < high)).size:
            tried = np.minimum((low + high)[rows] // 2, 2 * low[rows] + reach[rows])
            enough = self.tails(which[rows], tried)[row] >= service
            high[rows[enough]], low[rows[~enough]] = tried[enough], tried[~enough] + 1
        return low

    def _figures(self, which: Ints, tails: Floats) -> dict[str, Floats]:
        if self.mission:
            return {"unreliability": tails[SHORT], "reliability": tails[ENOUGH]}
        stoppages = self._stoppages.take(which)
        found = availability(tails[BACKORDERS], self.installed[which], self.positions[which], stoppages=stoppages)
        unmet = self.rates[which] * (1 - tails[FILL_RATE])
        return found | {"backorders": tails[BACKORDERS], "fill_rate": tails[FILL_RATE], "unmet_demand": unmet}


def figures_over_time(block: ResolvedSubsystem, stock: int, times: Floats, mission: bool) -> dict[str, Floats]:
    """From a full shelf at time 0. Each way of resupply is taken to last exactly its mean time."""
    part, levels = block.parts[0], np.full(len(times), stock)
    if mission and not has_constant_rate(part):
        tails = np.hstack([tails_of(renewal_demand(block, time), levels[:1]) for time in times.tolist()])
        return {"unreliability": tails[SHORT], "reliability": tails[ENOUGH]}
    if not has_constant_rate(part):
        cause = "with a life limit, the demand of a new fleet comes in waves, and only its long run is modelled"
        raise NoExactModel(cause, "Use evaluate.")
    if not mission and part.values.get("swap_time"):
        raise NoExactModel("with a swap_time, only the long-run availability is modelled", "Use evaluate.")
    waited = times if mission else sum(share * np.minimum(times, time) for share, time in routes(part))
    demand = Demands([block] * len(times), mission)
    # Past this mean the stock is gone for certain, and longer tables would add nothing.
    most = 2.0 * stock + 1900 + 100 * variance_ratio(part) if mission and part.rate_spread is None else 1e9
    demand.means = np.minimum(demand_rate(block) * waited, most)
    return demand.figures(np.arange(len(times)), levels)


def availability(
    backorders: Floats,
    installed: Ints | int,
    positions: Ints | int,
    name: str = "availability",
    stoppages: Stoppages = _AT_ONCE,
) -> dict[str, Floats]:
    """Sherbrooke's formula: each of a system's `installed` positions is empty with chance backorders / positions.

    Only the essential share of shortages and of swaps stops the system.
    """
    share, swapping = stoppages
    with np.errstate(divide="ignore"):
        logarithm = installed * (
            np.log1p(-np.minimum(share * backorders / positions, 1.0)) - np.log1p(share * swapping)
        )
    return {f"un{name}": 0.0 - np.expm1(logarithm), name: np.exp(logarithm)}


def tails_of(chances: Floats, levels: Ints) -> Floats:
    """The four rows of `tails` for the distribution `chances`."""
    above = np.append(np.cumsum(chances[:0:-1])[::-1], 0.0)
    within = np.minimum(np.cumsum(np.append(0.0, chances)), 1.0)
    places = np.minimum(levels, len(chances) - 1)
    rows = (above[places], within[places + 1], within[np.minimum(levels, len(chances))])
    return np.array([*np.minimum(rows, 1.0), np.cumsum(above[::-1])[::-1][places]])


def protected_stock(block: ResolvedSubsystem, protection: float) -> int:
    """The least stock that the demand of the mission, or else of the resupply time, stays within with this chance."""
    part, mission = block.parts[0], block.mission_time is not None
    if (ratio := variance_ratio(part)) > 1:
        return batch_quantile(mean_demand(block, mission), ratio, protection)
    if part.rate_spread is None and not (mission and not has_constant_rate(part)):
        return poisson_quantile(mean_demand(block, mission), protection)
    demand, first = Demands([block], mission), np.zeros(1, np.int64)
    return bisect.bisect_left(
        range(MAX_UNITS), True, key=lambda level: demand.tails(first, first + level)[ENOUGH, 0] >= protection
    )


@functools.lru_cache(maxsize=1024)
def poisson_quantile(mean: float, chance: float) -> int:
    """The least s with P(X <= s) at least `chance`, which is below 1."""
    if mean < _SUMMED_UP_TO and chance < 1 - 1e-9:
        level, term = 0, math.exp(-mean)
        total = term
        while total < chance:
            level += 1
            term *= mean / level
            total += term
        return level
    spread = int(10 * math.sqrt(mean)) + 30
    levels = np.arange(max(int(mean) - spread, 0), int(mean) + spread)
    short = poisson_tails(np.array([mean]), np.zeros_like(levels), levels)[SHORT]
    return int(levels[np.argmax(short <= 1 - chance)])


def poisson_tails(means: Floats, which: Ints, levels: Ints) -> Floats:
    """The rows of `tails` for the mean `means[which[i]]` at `levels[i]`."""
    found, starts = np.empty((4, len(levels))), rising_runs(which, levels)
    _poisson_tails(means[which[starts[:-1]]], starts, levels.astype(np.int64), found)
    return found


@kernel
def _poisson_tails(means: Floats, starts: Ints, levels: Ints, out: Floats) -> None:
    """Mean `i` has the columns `starts[i]:starts[i + 1]`. Each figure is summed from its own small end.

    Only the terms that a float can hold are made, so a mean of 300,000 takes some 40,000 steps.
    """
    for i in range(len(means)):
        mean, first, last, mode = means[i], starts[i], starts[i + 1] - 1, int(means[i])
        deviation = math.sqrt(mean)
        bottom = max(mode - int(40 * deviation), 0)
        top = min(max(levels[last], mode), mode + int(40 * deviation) + 300) + int(10 * deviation) + 30
        chance = np.empty(top - bottom)
        chance[mode - bottom] = total = 1.0
        for x in range(mode + 1, top):
            chance[x - bottom] = chance[x - 1 - bottom] * mean / x
            total += chance[x - bottom]
        for x in range(mode, bottom, -1):
            chance[x - 1 - bottom] = chance[x - bottom] * x / mean
            total += chance[x - 1 - bottom]

        above = excess = 0.0
        reached = top - 1
        for column in range(last, first - 1, -1):
            level = levels[column]
            for x in range(reached, max(level, bottom), -1):
                above += chance[x - bottom] / total
                excess += above
                reached = x - 1
            out[SHORT, column] = min(above, 1.0) if level >= bottom else 1.0
            out[BACKORDERS, column] = excess if level >= bottom else mean - level

        below = before = 0.0
        reached = bottom
        for column in range(first, last + 1):
            for x in range(reached, min(levels[column] + 1, top)):
                before, below = below, min(below + chance[x - bottom] / total, 1.0)
                reached = x + 1
            out[ENOUGH, column], out[FILL_RATE, column] = below, before
