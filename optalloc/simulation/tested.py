"""Active or standby units whose failures stay hidden until a periodic test."""

from collections.abc import Sequence

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.durations import Duration
from optalloc.simulation.crews import Crewed
from optalloc.simulation.engine import Purpose
from optalloc.simulation.random_stream import RandomStream


class TestedActive(Crewed):
    """Every good unit runs. Tests come at whole multiples of the interval, and take no time."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design, chance, purpose)
        self.interval = design.level("test_interval")
        self.long_outage += self.interval
        self.steps["test"] = float(self.size)
        repairs = [design.repair_time(part) for part in self.parts]
        self.takes_time = [bool(time and time.mean) for time in repairs]

    @classmethod
    def is_repaired(cls, design: Design) -> bool:
        return True

    @classmethod
    def period(cls, design: Design) -> float | None:
        return float(design.level("test_interval"))

    def never_renewed(self, repair: Duration | None) -> bool:
        return False

    def shock_share(self, part: ResolvedPart) -> float:
        return (1 - part.coverage) * part.common_cause + self._shown_shock_share(part)

    def _shown_shock_share(self, part: ResolvedPart) -> float:
        return part.coverage * (part.common_cause if part.common_cause_detected is None else part.common_cause_detected)

    def begin(self) -> None:
        self.unseen: list[int] = []
        self._tests = 0
        self.after(self.interval, self._test)
        self.settle()

    def settle(self) -> None:
        """Put each good unit where it belongs."""
        for unit in range(self.size):
            if unit not in self.broken and unit not in self.running:
                self.run(unit)
        self.show(self.size - len(self.broken) >= self.block.required)

    def failed(self, unit: int) -> None:
        part = self.parts[unit]
        shock = self.shock_shares[part]
        shown = part.coverage - (self._shown_shock_share(part) if shock else 0.0)
        self.note([unit], self.chance.uniform() * (1 - shock) < shown)

    def struck(self, units: Sequence[int]) -> None:
        part = self.parts[units[0]]
        self.note(units, self.chance.uniform() * self.shock_shares[part] < self._shown_shock_share(part))

    def note(self, units: Sequence[int], shown: bool) -> None:
        if shown:
            self.report(units)
        else:
            self.unseen += units
        self.settle()

    def report(self, units: Sequence[int]) -> None:
        """Hand failed units to the crews. One with no repair time is replaced in the next instant, with no crew."""
        if units and not self.busy and not any(self.takes_time[unit] for unit in units):
            self.tally["visit"] += 1
        for unit in units:
            if self.takes_time[unit]:
                self.send(unit)
            else:
                self.tally["corrective"] += 1
                self.after(0.0, self._replaced, unit, first=True)

    def _replaced(self, unit: int) -> None:
        self.broken.remove(unit)
        self.settle()

    def mended(self, unit: int) -> None:
        self.settle()

    def _test(self, _: int) -> None:
        self._tests += 1
        self.tally["test"] += self.size
        self.after((self._tests + 1) * self.interval - self.time, self._test)
        found, self.unseen = self.unseen, []
        self.report(sorted(found, key=self.design.lineup.__getitem__))


class TestedStandby(TestedActive):
    """A good spare takes over by itself, whether or not anyone has seen the failure."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        self.only_spares_hide = design.block.hidden_failures == "spares"
        super().__init__(design, chance, purpose)

    def shock_share(self, part: ResolvedPart) -> float:
        return part.common_cause if self.only_spares_hide else super().shock_share(part)

    def begin(self) -> None:
        self.ready: set[int] = set()
        super().begin()

    def settle(self) -> None:
        self.ready -= self.broken
        cold = [unit for unit in range(self.size) if not (unit in self.broken or unit in self.failures)]
        cold = [unit for unit in cold if unit not in self.ready]
        while len(self.running) < self.block.required and (self.ready or cold):
            self.run(self.ready.pop() if self.ready else cold.pop())
        while cold and len(self.ready) + self.only_spares_hide * len(self.unseen) < self.design.warm:
            self.ready.add(unit := cold.pop())
            self.wait(unit)
        self.show(len(self.running) == self.block.required)

    def failed(self, unit: int) -> None:
        if unit in self.ready:
            self.note([unit], self.chance.uniform() < self.parts[unit].coverage)
        elif self.only_spares_hide:
            self._check_spares([unit])
        else:
            super().failed(unit)

    def struck(self, units: Sequence[int]) -> None:
        if self.only_spares_hide:
            self._check_spares(units)
        else:
            super().struck(units)

    def _check_spares(self, failed: Sequence[int]) -> None:
        found, self.unseen = [*failed, *self.unseen], []
        self.note(found, shown=True)
