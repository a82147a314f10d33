"""Schemes in which one unit runs and the others wait their turn."""

from collections.abc import Sequence

from optalloc.model.blocks import Design
from optalloc.model.durations import Duration
from optalloc.simulation.crews import Crewed, generous
from optalloc.simulation.engine import Purpose
from optalloc.simulation.random_stream import NO_TIME, RandomStream


class Sequential(Crewed):
    """The duty moves only down the lineup, and goes back to the first unit once all are good."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design, chance, purpose)
        if not self.deferred:
            self.long_outage *= -(-self.size // self.crews)

    def begin(self) -> None:
        self.out: list[int] = []
        self.duty = 0
        self.run(0)
        for unit in range(1, self.size):
            self.wait(unit)
        if not self.time and self.befalls(0, "start_failure"):
            self.life_left[0] = 0.0
            self.run(0)

    def failed(self, unit: int) -> None:
        self.struck([unit])

    def is_exposed(self) -> bool:
        return self.up

    def struck(self, units: Sequence[int]) -> None:
        self._take_out(units)
        if self.duty not in units:
            return
        for spare in range(self.duty + 1, self.size):
            if spare in self.out or self.chance.uniform() < self.parts[spare].switch_failure:
                continue
            if not self.befalls(spare, "start_failure"):
                self.duty = spare
                self.run(spare)
                return
            self.withdraw(spare)
            self.broken.add(spare)
            self._take_out([spare])
        self.hold_all()
        for waiting in self.out if self.deferred else ():
            self.send(waiting)
        self.show(False)

    def _take_out(self, units: Sequence[int]) -> None:
        self.out += units
        for unit in () if self.deferred else units:
            self.send(unit)

    def mended(self, unit: int) -> None:
        self.out.remove(unit)
        if self.up:
            self.wait(unit)
        if not self.out and (self.duty or not self.up):
            self.begin()
            self.show(True)


class Priority(Crewed):
    """Unit 0 is preferred, and unit 1 ordinary."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design.at("crews", 1), chance, purpose)

    def begin(self) -> None:
        self.good = [True, True]
        self.work_left: float | None = None
        self.run(0)
        self.wait(1)

    def failed(self, unit: int) -> None:
        self.good[unit] = False
        if unit == 0 and 1 not in self.broken:
            self.run(1)
        if unit == 0 and self.busy and self.repair[0] and self.block.discipline == "preemptive_resume":
            self.work_left = self.job[0] - self.now
            self.cancel(self.job)
            self.tally["corrective"] += 1
            self.attend(0)
        else:
            self.send(unit)
        self.show(any(self.good))

    def release(self, unit: int) -> None:
        if self.work_left is None:
            super().release(unit)
            return
        self.broken.discard(unit)
        self.mended(unit)
        self.job, self.work_left = self.after(self.work_left, self.release, 1, first=True), None

    def mended(self, unit: int) -> None:
        self.good[unit] = True
        if unit == 0 or not self.good[0]:
            self.run(unit)
        if all(self.good):
            self.wait(1)
        self.show(True)


class InspectedPair(Crewed):
    """Taneja's pair: each failed unit is inspected, and then repaired or replaced."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design.at("crews", 1), chance, purpose)
        inspection, replacement = self.block.inspection_time or NO_TIME, self.block.replacement_time or NO_TIME
        self.inspection, self.replacement = chance.time(inspection), chance.time(replacement)
        self.repair = [draw or chance.time(NO_TIME) for draw in self.repair]
        self.steps |= {"inspecting": generous([inspection]), "replacing": generous([replacement]), "replacement": 1.0}
        self.allow_for(inspection)
        self.allow_for(replacement)

    @classmethod
    def is_repaired(cls, design: Design) -> bool:
        return True

    def never_renewed(self, repair: Duration | None) -> bool:
        return False

    def begin(self) -> None:
        self.good = [True, True]
        self.unnoticed: list[int] = []
        self.run(0)
        self.wait(1)

    def failed(self, unit: int) -> None:
        self.good[unit], other = False, 1 - unit
        if other not in self.broken and other not in self.running:
            self.run(other)
        self.unnoticed.append(unit)
        if self.design.announced or not self.good[other]:
            while self.unnoticed:
                self.send(self.unnoticed.pop(0))
        self.show(self.good[other])

    def attend(self, unit: int) -> None:
        self.after(self.work("inspecting", self.inspection), self._inspected, unit, first=True)

    def _inspected(self, unit: int) -> None:
        if self.chance.uniform() < self.block.repairable:
            super().attend(unit)
        else:
            self.tally["replacement"] += 1
            self.after(self.work("replacing", self.replacement), self.release, unit, first=True)

    def mended(self, unit: int) -> None:
        self.good[unit] = True
        if self.good[1 - unit]:
            self.wait(unit)
        else:
            self.run(unit)
        self.show(True)
