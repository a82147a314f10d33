"""Units that all run at once."""

import math

from optalloc.simulation.crews import Crewed
from optalloc.simulation.engine import Timer


class Active(Crewed):
    """With `pm_interval`, each unit is renewed at its own age."""

    def begin(self) -> None:
        self.out: set[int] = set()
        self.unrepaired: list[int] = []
        self.spares = self.size - self.block.required
        self.stopped = False
        self.services: dict[int, Timer] = {}
        self.service_in: dict[int, float] = {}
        self._start_all()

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
        up = len(self.out) <= self.spares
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
        enough = len(self.out) <= self.spares
        if not self.stopped:
            self._start(unit)
            self.share_load()
        elif enough and self.busy == 1 and not self.queue:
            self.stopped = False
            self._start_all()
        self.show(enough and not self.stopped)


class LoadSharing(Active):
    """A unit that runs alone fails at its `alone_failure_rate` instead."""

    def share_load(self) -> None:
        good = [unit for unit in range(self.size) if unit not in self.out]
        for unit in good:
            rate = self.parts[unit].alone_failure_rate
            if len(good) == 1 and rate is not None:
                self.hold(unit, rate)
            elif unit not in self.running:
                self.run(unit)
