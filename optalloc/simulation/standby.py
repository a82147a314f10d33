"""A pool of identical units: some on line, some kept ready, the rest cold."""

import math
from collections.abc import Sequence

from optalloc.model.blocks import Design
from optalloc.model.durations import exponential
from optalloc.simulation.crews import Crewed
from optalloc.simulation.engine import Purpose, Timer
from optalloc.simulation.random_stream import NO_TIME, RandomStream


class Standby(Crewed):
    """Under deferred repair a stop renews everything: the switch is new, and the warm spares are ready at once."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design, chance, purpose)
        block = self.block
        self.required, self.warmup = block.required, block.warmup
        switchover = block.switchover_time or NO_TIME
        self.switchover = chance.time(switchover) if switchover.mean else None
        restoring = None if design.repair == "none" else block.switch_repair_time or design.repair_time(self.parts[0])
        self.switch_repair = None if restoring is None else chance.time(restoring)
        self.allow_for(switchover, exponential(self.warmup), block.switch_repair_time)

    def begin(self) -> None:
        spares = range(self.required, self.size)
        self.ready, self.cold = list(spares[: self.design.warm]), list(spares[self.design.warm :])
        self.warming: dict[int, Timer] = {}
        self.switching: dict[int, Timer] = {}
        self.unrepaired: list[int] = []
        self.service: Timer | None = None
        self.overdue: int | None = None
        self.stopped = self.jammed = False
        self.wear: Timer | None = None
        self._renew_switch()
        for unit in range(self.required):
            if not self.time and self.befalls(unit, "start_failure"):
                self.life_left[unit] = 0.0
            self._go_on_line(unit)
        for unit in self.ready:
            self.wait(unit)
        self.on_line = set(range(self.required))

    def _go_on_line(self, unit: int) -> None:
        self.run(unit)
        if self.design.pm_interval < math.inf:
            self.service = self.after(self.design.pm_interval, self._service_due, unit)

    def _spare(self) -> int | None:
        """The one that could take over at once."""
        return self.ready[-1] if self.ready else self.cold[-1] if self.cold and not self.warmup else None

    def _take_spare(self) -> int:
        return (self.ready or self.cold).pop()

    def _fill(self, unit: int) -> None:
        self.on_line.add(unit)
        self._go_on_line(unit)

    def _settle(self) -> None:
        """Fill the empty places, do any overdue maintenance, and make up the spares that are ready or warming."""
        empty = self.required - len(self.on_line) - len(self.switching)
        while empty and not self.jammed and self._spare() is not None:
            self._fill(self._take_spare())
            empty -= 1
        if self.overdue is not None and self._spare() is not None:
            old, self.overdue = self.overdue, None
            self.on_line.remove(old)
            self.withdraw(old)
            self.send(old, planned=True)
            self._fill(self._take_spare())
        wanted = self.design.warm + empty
        while self.cold and len(self.ready) + len(self.warming) < wanted:
            unit = self.cold.pop()
            if self.warmup:
                self.warming[unit] = self.after(self.warmup * self.chance.exponential(), self._warmed, unit)
            else:
                self.ready.append(unit)
                self.wait(unit)
        self.show(len(self.on_line) == self.required)
        if self.deferred and not self.up:
            self._stop()

    def _hand_in(self, unit: int) -> None:
        if self.deferred:
            self.unrepaired.append(unit)
        else:
            self.send(unit)

    def failed(self, unit: int) -> None:
        self._hand_in(unit)
        if unit in self.on_line:
            self.on_line.remove(unit)
            self.cancel(self.service)
            self.overdue = None
            while not self.jammed and (spare := self._spare()) is not None and self._stalls_in_changeover(spare):
                self.withdraw(self._take_spare())
                self.broken.add(spare)
                self._hand_in(spare)
        else:
            self.ready.remove(unit)
        self._settle()

    def is_exposed(self) -> bool:
        return not self.stopped

    def struck(self, units: Sequence[int]) -> None:
        for timer in (*self.warming.values(), *self.switching.values()):
            self.cancel(timer)
        self.ready, self.cold, self.warming, self.switching, self.on_line = [], [], {}, {}, set()
        for unit in units:
            self._hand_in(unit)
        self._settle()

    def mended(self, unit: int) -> None:
        if self.stopped:
            self._resume(at_work=self.busy - 1)
        else:
            self.cold.append(unit)
            self._settle()

    def _warmed(self, unit: int) -> None:
        del self.warming[unit]
        self.ready.append(unit)
        self.wait(unit)
        self._settle()

    def _service_due(self, unit: int) -> None:
        if self.size > 1:
            self.overdue = unit
        elif self.maintain(unit):
            self.on_line.remove(unit)
        else:
            self._go_on_line(unit)
        self._settle()

    # The switch

    def _stalls_in_changeover(self, spare: int) -> bool:
        """Try a changeover. It is true if the switch works and the spare fails to start, so that another is called."""
        risk = self.parts[spare].switch_failure
        if self.worn or (risk and self.chance.uniform() < risk):
            self.jammed = True
            if self.switch_repair is not None:
                self.after(self.switch_repair(), self._switch_restored, first=True)
        elif self.befalls(spare, "start_failure"):
            return True
        elif self.switchover is not None:
            self.hold(self._take_spare())
            self.switching[spare] = self.after(self.switchover(), self._switched, spare)
        return False

    def _switched(self, unit: int) -> None:
        del self.switching[unit]
        self._fill(unit)
        self._settle()

    def _renew_switch(self) -> None:
        self.worn = False
        if rate := self.block.switch_failure_rate:
            self.cancel(self.wear)
            self.wear = self.after(self.chance.at_rate(rate), self._wear_out)

    def _wear_out(self, _: int) -> None:
        self.worn = True

    def _switch_restored(self, _: int) -> None:
        self.jammed = False
        self._renew_switch()
        if self.stopped:
            self._resume(at_work=self.busy)
        else:
            self._settle()

    # Deferred repair

    def _stop(self) -> None:
        self.stopped = True
        self.hold_all()
        for timer in (*self.warming.values(), *self.switching.values(), self.service):
            self.cancel(timer)
        for unit in self.unrepaired:
            self.send(unit)

    def _resume(self, at_work: int) -> None:
        if not (at_work or self.queue or self.jammed):
            self.cancel(self.wear)
            self.life_left.clear()
            self.begin()
            self.show(True)
