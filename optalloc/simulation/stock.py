"""A fleet's demands on a stock, met first come, first served."""

import math
import weakref
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.durations import Floats
from optalloc.simulation.engine import Purpose, Run
from optalloc.simulation.random_stream import RandomStream
from optalloc.simulation.record import BATCHES, Indices, Record
from optalloc.simulation.stock_units import Removals, Units, batch_rate, routes

MAX_DEMANDS = 4_000_000
"""For one part, which is followed all at once."""
_FAMILY_RECORDS: weakref.WeakKeyDictionary[RandomStream, dict[str, Record]] = weakref.WeakKeyDictionary()
"""For each simulation, the records that one member of a family has made for the others."""


class Stock:
    """Its records count time system by system, so a fleet of 24 gives 24 hours of record an hour."""

    def __init__(self, design: Design, chance: RandomStream) -> None:
        self._design, self._chance, self._part = design, chance, design.block.parts[0]
        block, part = design.block, self._part
        self.generator, self.stock, self.fleet = chance.generator, design.stock, block.fleet_size
        self._units = Units(design, chance)
        self.resupply = self._units.longest_wait + part.values.get("swap_time", 0.0)
        self.rate = self._units.rate / self.fleet
        """Demands from each system."""
        self._ages, self._ratio = _ages(part), part.values.get("variance_to_mean", 1.0)

    @property
    def least_demands(self) -> float:
        renewals = 16 * self.fleet * self._part.installed if self._ages else 0
        return float(2 * BATCHES * self.fleet * self.rate * self.resupply + renewals)

    def run_out(self, runs: int) -> Floats:
        """With no resupply, the time of the first demand that finds the shelf empty."""
        self._refuse_networks()
        if not self.rate:
            return np.full(runs, math.inf)
        if self._ratio > 1:
            return self._run_out_in_batches(runs)
        if not self._ages:
            return self.generator.standard_gamma(self.stock + 1, runs) / (self.fleet * self.rate)
        lot = max(MAX_DEMANDS // Kit.draws_per_life(self._design), 1)
        return np.concatenate([self._run_out_ageing(min(lot, runs - first)) for first in range(0, runs, lot)])

    def _run_out_in_batches(self, runs: int) -> Floats:
        batches, left, going = np.zeros(runs), np.full(runs, self.stock), np.arange(runs)
        while len(going):
            batches[going] += 1
            left[going] -= self.generator.logseries(1 - 1 / self._ratio, len(going))
            going = going[left[going] >= 0]
        return self.generator.standard_gamma(batches) / batch_rate(self.fleet * self.rate, self._ratio)

    def _run_out_ageing(self, runs: int) -> Floats:
        """Every position is renewed until its next removal comes after the one that empties the shelf."""
        part, positions = self._part, self.fleet * self._part.installed
        ends, earliest = np.zeros((runs, positions)), np.full((runs, self.stock + 1), math.inf)
        while (ends < earliest[:, -1:]).any():
            lives = self._chance.lives(part, ends.size).reshape(ends.shape)
            ends += np.minimum(lives, part.values.get("life_limit", math.inf))
            earliest = np.partition(np.hstack((earliest, ends)), self.stock, axis=1)[:, : self.stock + 1]
        # A replacement that falls due at the very end of the mission needs no spare.
        return np.asarray(earliest[:, -1] / self._design.block.utilisation * (1 + 1e-12))

    def whole_at(self, times: Sequence[float], runs: int) -> NDArray[np.bool_]:
        """From a full shelf, whether a given system has no hole: a row for each run, a column for each time."""
        self._refuse_networks()
        if self._ages or self._ratio > 1 or _stops_otherwise(self._part):
            cause = "with a life limit, batches, an essentiality or a swap time, only its long run is simulated"
            raise self._design.block.error(cause, "Leave out the times.")
        installed, places = self._part.installed, self.fleet * self._part.installed
        ordered = self.fleet * self.rate * sum(share * np.minimum(times, time) for share, time in routes(self._part))
        holes = np.clip(self.generator.poisson(ordered, (runs, len(times))) - self.stock, 0, places)
        # Past a billion places, which the sampler does not take, the holes in one system are as good as independent.
        if places >= 10**9:
            return np.asarray(self.generator.binomial(installed, holes / places) == 0)
        return np.asarray(self.generator.hypergeometric(holes, places - holes, installed) == 0)

    def _refuse_networks(self) -> None:
        if self._design.placement:
            cause = "stock at several sites or in sub-assemblies has only long-run figures"
            raise self._design.block.error(cause, "Leave out the times.")

    def record(self, horizon: float) -> Record:
        """One run serves a whole family. The first member to be asked makes it, and the others read theirs from it."""
        made = _FAMILY_RECORDS.setdefault(self._chance, {})
        if self._design.block.name not in made:
            # Each batch follows a lead-in of the longest wait, after which nothing earlier has any effect.
            horizon = min(horizon, MAX_DEMANDS / self.rate) if self.rate else horizon
            width = max(horizon / BATCHES / self.fleet, self.resupply)
            followed = self._units.follow((self.resupply + width) * BATCHES)
            for member, removals in zip(self._units.members, followed, strict=True):
                made[member.name] = self._record_of(member.parts[0], removals, width)
        return made.pop(self._design.block.name)

    def _record_of(self, part: ResolvedPart, removals: Removals, width: float) -> Record:
        slot, waits = self.resupply + width, removals.waits
        batch = np.minimum((removals.times / slot).astype(np.intp), BATCHES - 1)
        since = removals.times - batch * slot - self.resupply
        tallies = {"demands": _by_batch(batch, since >= 0), "unmet": _by_batch(batch, removals.unmet & (since >= 0))}

        def within_batches(spans: Floats) -> tuple[Indices, Floats, Floats]:
            """The removals whose spans reach past the lead-in, and the start and the length of that part."""
            some = np.flatnonzero((spans > 0) & (since + spans > 0))
            starts = np.maximum(since[some], 0.0)
            return some, starts, np.minimum(spans[some] + np.minimum(since[some], 0.0), width - starts)

        holes, opens, lengths = within_batches(waits)
        tallies["backorders"] = _by_batch(batch[holes], lengths) * self.fleet
        if _stops_otherwise(part):
            essential = self.generator.random(len(waits)) < part.values.get("essentiality", 1.0)
            holes, opens, lengths = within_batches((waits + part.values.get("swap_time", 0.0)) * essential)
        edges = np.linspace(0.0, BATCHES * self.fleet * width, BATCHES + 1)
        steps = {"backorders": self.resupply * self.fleet}
        if part.parent is not None:  # It takes a system down only through its parent.
            return Record(edges, np.empty(0), np.empty(0), self.resupply, tallies, steps)
        systems, first = np.zeros(len(holes), np.intp), 0
        for number, site in enumerate(self._units.sites):
            if site.size:
                own = removals.sites[holes] == number
                systems[own] = first + self._systems(batch[holes][own], site.size, part.installed)
                first += site.size
        starts = (batch[holes] * self.fleet + systems) * width + opens
        return Record(edges, *_merged(starts, lengths), self.resupply, tallies, steps)

    def _systems(self, batch: Indices, size: int, installed: int) -> Indices:
        """The system that each of a site's holes is in. A place that is already empty cannot fail.

        Holes that are open together are consecutive, so dealing them round the shuffled places keeps them apart.
        """
        places, turns = size * installed, np.arange(len(batch))
        if installed == 1 or size == 1:
            return np.asarray((turns + self.generator.integers(places, size=BATCHES)[batch]) % size)
        systems = np.empty(len(batch), np.intp)
        for own in np.split(turns, np.flatnonzero(np.diff(batch)) + 1):
            shuffled = self.generator.choice(places, min(places, len(own)), replace=False)
            systems[own] = np.resize(shuffled // installed, len(own))
        return systems


def _ages(part: ResolvedPart) -> bool:
    return "life_limit" in part.values or part.life is None or part.life.rate is None


def _stops_otherwise(part: ResolvedPart) -> bool:
    """Whether a system is down for anything but exactly as long as it waits for the part."""
    return bool(part.values.get("essentiality", 1.0) < 1 or part.values.get("swap_time"))


def is_resupplied(design: Design) -> bool:
    """Whether it has a long run. A part that wears out, with no life limit, is only ever a kit."""
    part = design.block.parts[0]
    is_bought = "lead_time" in part.values and part.values.get("scrap_rate", 1) == 1
    comes_back = part.resupply_time is not None or is_bought or part.values.get("local_repair") == 1
    return comes_back and ("life_limit" in part.values or (part.life is not None and part.life.rate is not None))


def _approximation_in(design: Design) -> str | None:
    """Why the analytic backorders of a stock may truly differ from the simulated ones."""
    block, supply = design.block, design.block.supply
    if supply is None or not is_resupplied(design):
        return None
    parts = [member.parts[0] for member in (block.family.members if block.family else [block])]
    if any("life_limit" in part.values for part in parts):
        return "The analytic figures take removals at a life limit to be Poisson. Here each position is renewed."
    if design.placement and supply.pipeline != "exact":
        return "The analytic figures are those of the approximate pipeline that the problem asks for."
    partly_local = [0 < part.values.get("local_repair", 0) < 1 for part in parts]
    parents = [parent for parent in (block.family.parents if block.family else ()) if parent is not None]
    if any(partly_local[parent] for parent in parents) or (supply.has_supplier_with_systems and any(partly_local)):
        return "With some repairs made locally, the analytic figures take waits to be independent that are not quite."
    return None


class Kit(Run):
    """A stock with no resupply, on the same clock as other subsystems. It also answers for a resupplied one."""

    holds_stock = True

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design, chance, purpose)
        self._stock = Stock(design, chance)

    @classmethod
    def has_life(cls, design: Design) -> bool:
        return not is_resupplied(design)

    @classmethod
    def has_reliability_over_time(cls, design: Design) -> bool:
        return True

    @classmethod
    def has_reliability(cls, design: Design) -> bool:
        return design.block.mission_time is not None and not design.placement

    @classmethod
    def is_repaired(cls, design: Design) -> bool:
        return False

    @classmethod
    def has_long_run(cls, design: Design) -> bool:
        return is_resupplied(design)

    @classmethod
    def spares_kept(cls, design: Design) -> int:
        return design.stock

    @classmethod
    def approximation_in(cls, design: Design) -> str | None:
        return _approximation_in(design)

    @classmethod
    def bulk_lives(cls, design: Design, chance: RandomStream) -> Callable[[int], Floats]:
        return Stock(design, chance).run_out

    @classmethod
    def draws_per_life(cls, design: Design) -> int:
        part = design.block.parts[0]
        batches = design.stock if part.values.get("variance_to_mean", 1.0) > 1 else 0
        return 2 * (design.block.fleet_size * part.installed + design.stock) if _ages(part) else 2 + batches

    def begin(self) -> None:
        self.after(float(self._stock.run_out(1)[0]), lambda _: self.show(False))


def _by_batch(batch: Indices, amounts: ArrayLike) -> Floats:
    return np.bincount(batch, np.asarray(amounts, dtype=float), BATCHES).astype(float)


def _merged(starts: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """A system with several holes is down once."""
    if not len(starts):
        return starts, lengths
    order = np.argsort(starts)
    starts = starts[order]
    ends = np.maximum.accumulate(starts + lengths[order])
    apart = starts[1:] > ends[:-1]
    starts = starts[np.append(True, apart)]
    return starts, ends[np.append(apart, True)] - starts
