"""Units that age and fail, and the crews that work on them."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Sequence

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.durations import Duration
from optalloc.simulation.engine import Purpose, Run, Timer
from optalloc.simulation.random_stream import NO_TIME, Draw, RandomStream


def generous(durations: Iterable[Duration | None]) -> float:
    """The longest of these times on a bad day: one in fifty takes longer."""
    return max((max(float(time.isf(0.02)), time.mean) for time in set(durations) if time is not None), default=0.0)


class Crewed(Run):
    """Units are numbered in the order of the lineup. Crews take jobs first come, first served."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design, chance, purpose)
        self.parts = design.units
        self.deferred = design.repair == "deferred"
        self.crews = design.crews or self.size
        repairs = {part: design.repair_time(part) for part in design.counts}
        self.shock_shares = {part: self.shock_share(part) * (count > 1) for part, count in design.counts.items()}
        lives = {part: chance.life(part, 1 - share) for part, share in self.shock_shares.items()}
        self._shocks = [(part, chance.life(part, share)) for part, share in self.shock_shares.items() if share]
        for part, repair in repairs.items():
            if purpose == "long_run" and self.never_renewed(repair) and part.life and part.life.mean < math.inf:
                lives[part] = chance.time(NO_TIME)
        self.life = [lives[part] for part in self.parts]
        self.repair = [None if (time := repairs[part]) is None else chance.time(time) for part in self.parts]
        self.pm_time = self.block.pm_time or NO_TIME
        self.pm_draw = chance.time(self.pm_time)
        self.steps = {"repairing": generous(repairs.values()), "corrective": 1.0, "visit": 1.0}
        self.allow_for(*repairs.values())
        if design.pm_interval < math.inf:
            self.steps["preventive"] = 1.0
            self.allow_for(self.pm_time)
        if self.deferred:
            self.long_outage *= math.ceil((self.size - self.block.required + 1) / self.crews)

    def never_renewed(self, repair: Duration | None) -> bool:
        return repair is None

    def shock_share(self, part: ResolvedPart) -> float:
        """The share of the part's hazard that strikes all its units at once."""
        return part.common_cause

    def allow_for(self, *durations: Duration | None) -> None:
        """Times that an outage may have to wait out."""
        self.long_outage += generous(durations)
        self.shortest = min([self.shortest, *(time.mean for time in durations if time is not None and time.mean)])

    def restart(self) -> None:
        self.busy = 0
        self.queue: deque[tuple[int, bool]] = deque()
        self.failures: dict[int, Timer] = {}
        self.running: set[int] = set()
        self.life_left: dict[int, float] = {}
        self.broken: set[int] = set()
        super().restart()
        for shock, (_, draw) in enumerate(self._shocks):
            self.after(draw(), self._shock, shock)

    # Units

    @abstractmethod
    def failed(self, unit: int) -> None: ...

    @abstractmethod
    def mended(self, unit: int) -> None:
        """The unit is as new. Its crew has not yet left."""

    def befalls(self, unit: int, key: str) -> bool:
        """Draw whether the unit suffers the failure on demand whose chance this key of its part gives."""
        risk = self.parts[unit].values.get(key)
        return bool(risk and self.chance.uniform() < risk)

    def run(self, unit: int) -> None:
        """Start it, from the age at which it was last stopped."""
        if unit in self.failures:
            self.cancel(self.failures[unit])
        life = self.life_left.pop(unit) if unit in self.life_left else self.life[unit]()
        self.running.add(unit)
        self.failures[unit] = self.after(life, self._fail, unit)

    def hold(self, unit: int, rate: float = 0.0) -> None:
        """Stop its ageing. Meanwhile it fails at `rate`."""
        if (timer := self.failures.pop(unit, None)) is not None:
            if unit in self.running:
                self.running.remove(unit)
                self.life_left[unit] = timer[0] - self.now
            self.cancel(timer)
        if rate:
            self.failures[unit] = self.after(self.chance.exponential() / rate, self._fail, unit)

    def wait(self, unit: int) -> None:
        self.hold(unit, self.parts[unit].standby_failure_rate)

    def hold_all(self) -> None:
        for unit in list(self.failures):
            self.hold(unit)

    def withdraw(self, unit: int) -> None:
        """Take a good unit out, to be made as new."""
        self.hold(unit)
        self.life_left.pop(unit, None)

    def _fail(self, unit: int) -> None:
        del self.failures[unit]
        self.running.discard(unit)
        self.life_left.pop(unit, None)
        self.broken.add(unit)
        self.failed(unit)

    # Common cause

    def is_exposed(self) -> bool:
        """Whether a shock would do harm now."""
        return True

    def struck(self, units: Sequence[int]) -> None:
        """These units, which were all the good ones of their part, have failed at one instant."""
        for unit in units:
            self.failed(unit)

    def _shock(self, shock: int) -> None:
        part, draw = self._shocks[shock]
        # Only a constant hazard is split where there is repair, and with none a second shock finds nothing to fail.
        if self.is_repaired(self.design):
            self.after(draw(), self._shock, shock)
        good = [unit for unit in range(self.size) if self.parts[unit] is part and unit not in self.broken]
        if good and self.is_exposed():
            for unit in good:
                self.withdraw(unit)
            self.broken.update(good)
            self.struck(good)

    # Crews

    def send(self, unit: int, *, planned: bool = False) -> None:
        if not planned and self.repair[unit] is None:
            return
        if self.busy == self.crews:
            self.queue.append((unit, planned))
            return
        if not self.busy:
            self.tally["visit"] += 1
        self.busy += 1
        self._take(unit, planned)

    def maintain(self, unit: int) -> bool:
        """Renew a running unit that has no bounding option. False if that is over at once, with no stop."""
        self.withdraw(unit)
        if self.purpose != "first_outage" and self.pm_time.mean:
            self.send(unit, planned=True)
            return True
        self.tally["preventive"] += 1
        self.tally["visit"] += not self.busy
        return False

    def _take(self, unit: int, planned: bool) -> None:
        if planned:
            self.tally["preventive"] += 1
            self.after(self.pm_draw(), self.release, unit, first=True)
        else:
            self.tally["corrective"] += 1
            self.attend(unit)

    def attend(self, unit: int) -> None:
        self.job = self.after(self.work("repairing", self.repair[unit]), self.release, unit, first=True)

    def work(self, activity: str, draw: Draw | None) -> float:
        length = draw() if draw else math.inf
        self.tally[activity] += length if draw else 0.0
        return length

    def release(self, unit: int) -> None:
        self.broken.discard(unit)
        self.mended(unit)
        if self.queue:
            self._take(*self.queue.popleft())
        else:
            self.busy -= 1
