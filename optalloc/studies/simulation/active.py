"""Units that all run at once."""

import math

from optalloc.studies.simulation.crews import Crewed
from optalloc.studies.simulation.engine import Timer


class Active(Crewed):
    def begin(self) -> None:
        self.out: list[int] = []
        self.spares = self.size - self.block.required
        self.stopped = False
        self.service: Timer | None = None
        self._start_all()

    def _start_all(self) -> None:
        for unit in range(self.size):
            self._start(unit)
        self.share_load()

    def _start(self, unit: int) -> None:
        self.run(unit)
        if self.design.pm_interval < math.inf:
            self.service = self.after(self.design.pm_interval, self._maintain, unit)

    def share_load(self) -> None:
        """The set of running units has changed."""

    def failed(self, unit: int) -> None:
        self.cancel(self.service)
        self.out.append(unit)
        up = len(self.out) <= self.spares
        if not self.deferred:
            self.send(unit)
        elif not up:
            self.stopped = True
            self.hold_all()
            for waiting in self.out:
                self.send(waiting)
        if up:
            self.share_load()
        self.show(up)

    def mended(self, unit: int) -> None:
        self.out.remove(unit)
        if not self.stopped:
            self._start(unit)
            self.share_load()
        elif not self.out:
            self.stopped = False
            self._start_all()
        self.show(not self.stopped and len(self.out) <= self.spares)

    def _maintain(self, unit: int) -> None:
        """Age replacement of a single unit."""
        self.withdraw(unit)
        if self.purpose == "first_outage" or not self.pm_time.mean:
            self.tally["preventive"] += 1
            self.tally["visit"] += 1
            self._start(unit)
        else:
            self.out.append(unit)
            self.send(unit, planned=True)
            self.show(False)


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
