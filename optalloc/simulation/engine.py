"""The clock and the agenda of one subsystem."""

import math
from abc import ABC, abstractmethod
from array import array
from collections import defaultdict
from collections.abc import Callable
from heapq import heapify, heappop, heappush
from typing import Any, ClassVar, Literal

from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.simulation.random_stream import RandomStream

Purpose = Literal["first_outage", "history", "long_run"]
"""To the first outage, planned stops take no time. In the long run, whatever is never repaired has already failed."""
Timer = list[Any]
"""When it is due, its rank among ties, its action (None once cancelled) and its unit."""

_CLOCK_RANGE = 1e9


class Run(ABC):
    """A subsystem followed from one event to the next. `restart` makes it all-new."""

    holds_stock: ClassVar[bool] = False
    """Whether it stands for a shelf of spares. All but its first outage then comes from following a fleet's demands."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        self.design, self.block, self.chance, self.purpose = design, design.block, chance, purpose
        self.size = max(len(design.lineup), 1)
        self.events = 0
        """The effort spent, over all restarts."""
        self.shortest = math.inf
        """The least mean time that the clock must resolve."""
        self.long_outage = 0.0
        """A generous figure for the mean outage, which stands in for those too rare to be seen."""
        self.steps: dict[str, float] = {}
        """The activities that it tallies, each with a generous figure for what one event adds."""
        self.standing_cost = 0.0
        self.tally: defaultdict[str, float] = defaultdict(float)
        self._agenda: list[Timer] = []
        self._rank = 0

    # What the model can tell of a design. The experiment asks these, and never a scheme's name.

    @classmethod
    def has_life(cls, design: Design) -> bool:
        """Whether it has a time to failure. A part that gives only its reliability or availability does not."""
        return all(part.life is not None for part in design.units or design.block.parts)

    @classmethod
    def has_reliability_over_time(cls, design: Design) -> bool:
        return cls.has_life(design)

    @classmethod
    def has_reliability(cls, design: Design) -> bool:
        timed = design.block.mission_time is not None
        return all(part.reliability is not None or (timed and part.life is not None) for part in design.units)

    @classmethod
    def is_repaired(cls, design: Design) -> bool:
        return design.repair != "none"

    @classmethod
    def has_long_run(cls, design: Design) -> bool:
        return cls.has_life(design) and cls.is_repaired(design)

    @classmethod
    def as_if_fitted(cls, design: Design) -> list[Design]:
        """The designs that settle whether it has a long run."""
        return [design]

    @classmethod
    def spares_kept(cls, design: Design) -> int:
        return max(len(design.lineup) - design.block.required, 0)

    @classmethod
    def approximation_in(cls, design: Design) -> str | None:
        """Why its analytic figures may truly differ from the simulated ones."""
        return None

    @classmethod
    def has_own_costs(cls) -> bool:
        """Whether it runs up costs that the subsystem's `costs` do not list."""
        return False

    @classmethod
    def period(cls, design: Design) -> float | None:
        """The time after which its schedule repeats, if it keeps to one."""
        return None

    @classmethod
    def bulk_lives(cls, design: Design, chance: RandomStream) -> Callable[[int], Floats] | None:
        """A way to draw many times to the first outage at once, if there is no need to follow each event."""
        return None

    @classmethod
    def draws_per_life(cls, design: Design) -> int:
        """The random numbers that `bulk_lives` takes for each time."""
        return len(design.lineup)

    def why_no_long_run(self) -> str | None:
        """A note, if one long run would not show its long-run figures."""
        return None

    # Following it

    @abstractmethod
    def begin(self) -> None:
        """Set up the all-new state and its timers."""

    def restart(self) -> None:
        self.events += self.size + 1
        self._agenda.clear()
        self.now = self._origin = self._fell = 0.0
        self._cancelled = 0
        self.up = True
        self.starts, self.lengths = array("d"), array("d")
        """Of the outages. One that is still going on has no length yet."""
        self.begin()

    @property
    def time(self) -> float:
        """Of the latest event."""
        return self._origin + self.now

    @property
    def due(self) -> float:
        return self._origin + self._agenda[0][0] if self._agenda else math.inf

    def after(self, delay: float, action: Callable[[int], None], unit: int = 0, *, first: bool = False) -> Timer:
        """Events at one instant come in the order that they were set, but for those marked `first`."""
        self._rank = rank = self._rank + 1
        timer = [self.now + delay, -rank if first else rank, action, unit]
        if delay < math.inf:
            heappush(self._agenda, timer)
        return timer

    def cancel(self, timer: Timer | None) -> None:
        if timer is None:
            return
        timer[2] = None
        self._cancelled += 1
        if self._cancelled > 16 + self.size:
            self._agenda[:] = [live for live in self._agenda if live[2] is not None]
            heapify(self._agenda)
            self._cancelled = 0

    def show(self, up: bool) -> None:
        """The state that an event leaves the subsystem in."""
        if up != self.up:
            self.up = up
            if up:
                self.lengths.append(self.now - self._fell)
            else:
                self._fell = self.now
                self.starts.append(self._origin + self.now)

    def advance(self, until: float, most: float, *, to_outage: bool = False) -> bool:
        """Go on to time `until`. False if `most` events were not enough."""
        agenda, far, done = self._agenda, _CLOCK_RANGE * self.shortest, 0
        until -= self._origin
        while agenda and agenda[0][0] <= until and (self.up or not to_outage):
            if done >= most:
                self.events += done
                return False
            now, _, action, unit = heappop(agenda)
            if action is None:
                continue
            if now > far:
                # Move the clock's zero, or a switchover of milliseconds would be lost to rounding after years.
                for timer in agenda:
                    timer[0] -= now
                self._origin, self._fell, until, now = self._origin + now, self._fell - now, until - now, 0.0
            self.now = now
            action(unit)
            done += 1
        self.events += done
        return True

    def step(self) -> None:
        """The next thing on the agenda, which may have been cancelled."""
        if self._agenda[0][2] is None:
            heappop(self._agenda)
        else:
            self.advance(math.inf, 1)

    def first_outage(self, until: float, most: float) -> float | None:
        """From all-new. Infinite if there is none by `until`; None if `most` events do not tell."""
        self.restart()
        if not self.advance(until, most, to_outage=True):
            return None
        return math.inf if self.up else self.starts[0]
