"""Units that all run at once."""

import math
from collections.abc import Callable

import numpy as np

from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.simulation.crews import Crewed
from optalloc.simulation.engine import Timer
from optalloc.simulation.random_stream import RandomStream

_CELLS = 2_000_000
"""The most lives that are drawn at once."""


class Active(Crewed):
    """With `pm_interval`, each unit is renewed at its own age."""

    @classmethod
    def bulk_lives(cls, design: Design, chance: RandomStream) -> Callable[[int], Floats] | None:
        on_demand = any(part.values.keys() & {"start_failure", "failover_failure"} for part in design.counts)
        if cls.is_repaired(design) or design.pm_interval < math.inf or on_demand:
            return None
        units = len(design.lineup)
        fatal, lot = units - design.block.required, max(_CELLS // units, 1)

        def outages(runs: int) -> Floats:
            rows = []
            for part, count in design.counts.items():
                share = part.common_cause * (count > 1)
                own = chance.lives(part, count * runs, 1 - share).reshape(count, runs)
                rows.append(np.minimum(own, chance.lives(part, runs, share)) if share else own)
            lives = np.vstack(rows)
            return np.asarray(lives.max(axis=0) if fatal == units - 1 else np.partition(lives, fatal, axis=0)[fatal])

        return lambda runs: np.concatenate([outages(min(lot, runs - first)) for first in range(0, runs, lot)])

    def is_exposed(self) -> bool:
        return not self.stopped

    def begin(self) -> None:
        self.out: set[int] = set()
        self.unrepaired: list[int] = []
        self.spares = self.size - self.block.required
        self.stopped = False
        self.services: dict[int, Timer] = {}
        self.service_in: dict[int, float] = {}
        self.uncovered: set[int] = set()
        """The failed units whose failover failed. There is an outage until they are repaired."""
        self._start_all()
        stalled = [unit for unit in range(self.size) if self.befalls(unit, "start_failure")]
        for unit in stalled:
            self.withdraw(unit)
        self.broken.update(stalled)
        self.struck(stalled)

    def _start_all(self) -> None:
        for unit in range(self.size):
            if unit not in self.out:
                self._start(unit)
        self.share_load()

    def _start(self, unit: int) -> None:
        self.run(unit)
        if (interval := self.design.pm_interval) < math.inf:
            self.services[unit] = self.after(self.service_in.pop(unit, interval), self._maintain, unit)

    def share_load(self) -> None:
        """The set of running units has changed."""

    def failed(self, unit: int) -> None:
        self.cancel(self.services.pop(unit, None))
        if self.befalls(unit, "failover_failure"):
            self.uncovered.add(unit)
        if self.deferred:
            self.unrepaired.append(unit)
        else:
            self.send(unit)
        self._lose(unit)

    def _maintain(self, unit: int) -> None:
        del self.services[unit]
        if self.maintain(unit):
            self._lose(unit)
        else:
            self._start(unit)

    def _lose(self, unit: int) -> None:
        self.out.add(unit)
        up = len(self.out) <= self.spares and not self.uncovered
        if self.deferred and not up:
            self._stop()
        else:
            self.share_load()
        self.show(up)

    def _stop(self) -> None:
        self.stopped = True
        self.hold_all()
        for unit, timer in self.services.items():
            self.service_in[unit] = timer[0] - self.now
            self.cancel(timer)
        self.services.clear()
        for unit in self.unrepaired:
            self.send(unit)
        self.unrepaired.clear()

    def mended(self, unit: int) -> None:
        self.out.remove(unit)
        self.uncovered.discard(unit)
        enough = len(self.out) <= self.spares and not self.uncovered
        if not self.stopped:
            self._start(unit)
            self.share_load()
        elif enough and self.busy == 1 and not self.queue:
            self.stopped = False
            self._start_all()
        self.show(enough and not self.stopped)


class LoadSharing(Active):
    """A unit that runs alone fails at its `alone_failure_rate` instead."""

    @classmethod
    def bulk_lives(cls, design: Design, chance: RandomStream) -> None:
        return None

    def befalls(self, unit: int, key: str) -> bool:
        """This scheme has no failures on demand."""
        return False

    def is_exposed(self) -> bool:
        """The rate of a unit that is alone covers every cause."""
        alone = self.size - len(self.out) == 1 and self.parts[0].alone_failure_rate is not None
        return super().is_exposed() and not alone

    def share_load(self) -> None:
        good = [unit for unit in range(self.size) if unit not in self.out and unit not in self.broken]
        for unit in good:
            rate = self.parts[unit].alone_failure_rate
            if len(good) == 1 and rate is not None:
                self.hold(unit, rate)
            elif unit not in self.running:
                self.run(unit)
