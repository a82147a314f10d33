"""A fleet's demands on a stock, met first come, first served."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.simulation.engine import Purpose, Run
from optalloc.simulation.random_stream import RandomStream
from optalloc.simulation.record import BATCHES, Indices, Record

MAX_DEMANDS = 4_000_000
"""For one part, which is followed all at once."""


class Stock:
    """Its records count time system by system, so a fleet of 24 gives 24 hours of record an hour."""

    def __init__(self, design: Design, chance: RandomStream) -> None:
        block, part = design.block, design.block.parts[0]
        self.generator, self.stock = chance.generator, design.stock
        self.fleet, self.installed, self.resupply = block.fleet_size, part.installed, part.resupply_time or 0.0
        self.rate = self.installed * block.utilisation / (part.life.mean if part.life else math.inf)
        """Demands from each system."""

    @property
    def least_demands(self) -> float:
        return 2 * BATCHES * self.fleet * self.rate * self.resupply

    def run_out(self, runs: int) -> Floats:
        """With no resupply, the time of the first demand that finds the shelf empty."""
        if not self.rate:
            return np.full(runs, math.inf)
        return self.generator.standard_gamma(self.stock + 1, runs) / (self.fleet * self.rate)

    def whole_at(self, times: Sequence[float], runs: int) -> NDArray[np.bool_]:
        """From a full shelf, whether a given system has no hole: a row for each run, a column for each time."""
        places = self.fleet * self.installed
        ordered = self.fleet * self.rate * np.minimum(times, self.resupply)
        holes = np.clip(self.generator.poisson(ordered, (runs, len(times))) - self.stock, 0, places)
        # Past a billion places, which the sampler does not take, the holes in one system are as good as independent.
        if places >= 10**9:
            return np.asarray(self.generator.binomial(self.installed, holes / places) == 0)
        return np.asarray(self.generator.hypergeometric(holes, places - holes, self.installed) == 0)

    def record(self, horizon: float) -> Record:
        # Each batch follows a lead-in of one resupply time, after which nothing earlier has any effect.
        horizon = min(horizon, MAX_DEMANDS / self.rate) if self.rate else horizon
        width = max(horizon / BATCHES / self.fleet, self.resupply)
        slot = self.resupply + width
        gaps = self.generator.standard_exponential(self.generator.poisson(self.fleet * self.rate * slot * BATCHES) + 1)
        demands = np.cumsum(gaps)
        demands = demands[:-1] * (slot * BATCHES / demands[-1])
        batch = np.minimum((demands / slot).astype(np.intp), BATCHES - 1)
        since = demands - batch * slot - self.resupply
        # Each demand orders one unit, and is met by the unit ordered `stock` demands before it.
        waits = np.zeros(len(demands))
        later = demands[self.stock :]
        waits[self.stock :] = self.resupply - (later - demands[: len(later)])
        unmet = (waits > 0) | (self.stock == 0)
        tallies = {
            "demands": _by_batch(batch, since >= 0),
            "unmet": _by_batch(batch, unmet & (since >= 0)),
        }
        holes = np.flatnonzero((waits > 0) & (since + waits > 0))
        opens = np.maximum(since[holes], 0.0)
        lengths = np.minimum(waits[holes] + np.minimum(since[holes], 0.0), width - opens)
        tallies["backorders"] = _by_batch(batch[holes], lengths) * self.fleet
        starts = (batch[holes] * self.fleet + self._systems(holes, batch[holes])) * width + opens
        edges = np.linspace(0.0, BATCHES * self.fleet * width, BATCHES + 1)
        return Record(
            edges, *_merged(starts, lengths), self.resupply, tallies, {"backorders": self.resupply * self.fleet}
        )

    def _systems(self, holes: Indices, batch: Indices) -> Indices:
        """The system that each hole is in. A place that is already empty cannot fail.

        Holes that are open together are consecutive, so dealing them round the shuffled places keeps them apart.
        """
        places = self.fleet * self.installed
        turns = np.arange(len(holes))
        if self.installed == 1 or self.fleet == 1:
            return np.asarray((turns + self.generator.integers(places, size=BATCHES)[batch]) % self.fleet)
        systems = np.empty(len(holes), np.intp)
        for own in np.split(turns, np.flatnonzero(np.diff(batch)) + 1):
            shuffled = self.generator.choice(places, min(places, len(own)), replace=False)
            systems[own] = np.resize(shuffled // self.installed, len(own))
        return systems


class Kit(Run):
    """A stock with no resupply, on the same clock as other subsystems."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design, chance, purpose)
        self._stock = Stock(design, chance)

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
