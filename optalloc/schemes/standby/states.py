"""The rules of a standby pool, as timers: which run in each state, and what follows when one ends.

A unit is on line, ready, warming, cold or failed, and the switch is good, worn or broken. Under deferred repair an
outage stops every timer but the repairs. The pool then restarts as new: a worn switch has been renewed, and the warm
spares are ready at once.

When a unit on line fails, spares are called one after another until one starts or the switch sticks. A place that has
stood empty is filled by the crews, which takes neither risk.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from optalloc.model.blocks import Repair
from optalloc.schemes.shared.common_cause import SHOCK
from optalloc.stochastic.timers import Outcome, Rules

LIFE, WAITING, WARMUP, REPAIR = "life", "life on standby", "warm-up", "repair time"
WEAR, SWITCH_REPAIR, SWITCHOVER = "wear of the switch", "repair of the switch", "switchover"
GOOD, WORN, BROKEN = range(3)


class PoolState(NamedTuple):
    """The units that are not counted here are warming or cold."""

    on_line: int
    ready: int
    failed: int = 0
    switching: int = 0
    switch: int = GOOD
    stopped: bool = False
    """Under deferred repair, from an outage until all is repaired."""


@dataclass(frozen=True)
class Pool(Rules[PoolState]):
    required: int
    units: int
    warm: int
    crews: int
    repair: Repair
    warms_up: bool
    slow: bool
    """Whether a changeover takes time."""
    chances: tuple[bool, bool]
    """Whether a good switch can work, and whether it can fail."""
    starts: tuple[bool, bool] = (True, False)
    """Whether a spare that is called can start, and whether it can fail to."""
    opening: PoolState | None = None
    """The state in which the mission begins, if some units have failed to start."""

    def start(self) -> PoolState:
        return self.opening or PoolState(self.required, self.warm)

    def openings(
        self, chances: Mapping[str, float], instant: Collection[str], *, until_outage: bool
    ) -> dict[PoolState, float]:
        """The chance of each state once the units on line have tried to start, and the `instant` timers have ended."""
        states = {self.start(): 1.0}
        for _ in range(self.required):
            following: dict[PoolState, float] = defaultdict(float)
            for state, chance in states.items():
                following[state] += chance * (1.0 if state.stopped else chances["starts"])
                for target, _, odds in () if state.stopped else self.after(state, LIFE):
                    following[target] += chance * chances["stalls"] * math.prod(chances[name] for name in odds)
            states = following
        settled: dict[PoolState, float] = defaultdict(float)
        for state, chance in states.items():
            over = until_outage and self.is_down(state)
            while not over and (timer := next((name for name in instant if self.running(state).get(name)), None)):
                state = self.after(state, timer)[0].target
            settled[state] += chance
        return {state: chance for state, chance in settled.items() if chance}

    def is_down(self, state: PoolState) -> bool:
        return state.on_line < self.required

    def running(self, state: PoolState) -> Mapping[str, int]:
        mending = {SWITCH_REPAIR: int(state.switch == BROKEN), REPAIR: min(state.failed, self.crews)}
        if state.stopped:
            return mending
        return {
            LIFE: state.on_line,
            SHOCK: int(state.failed < self.units),
            WAITING: state.ready,
            WARMUP: self._wanted(state) - state.ready,
            WEAR: int(state.switch == GOOD),
            SWITCHOVER: state.switching,
            **(mending if self.repair == "immediate" else {}),
        }

    def after(self, state: PoolState, timer: str) -> list[Outcome]:
        on_line, ready, failed, switching, switch, stopped = state
        if timer in (LIFE, WAITING):
            events = ("corrective", "visit") if self.repair == "immediate" and not failed else ("corrective",)
            if timer == WAITING:
                return [Outcome(self._settled(PoolState(on_line, ready - 1, failed + 1, switching, switch)), events)]
            return [
                Outcome(
                    target := self._settled(next_),
                    events + ("corrective",) * odds.count("stalls") + ("visit",) * target.stopped,
                    odds,
                )
                for next_, odds in self._changeover(PoolState(on_line - 1, ready, failed + 1, switching, switch))
            ]
        if timer == SHOCK:
            called = self.repair == "deferred" or (self.repair == "immediate" and not failed)
            jobs = ("corrective",) * (self.units - failed) + ("visit",) * called
            return [Outcome(self._settled(PoolState(0, 0, self.units, 0, switch)), jobs)]
        if timer == REPAIR:
            failed -= 1
        elif timer == WARMUP:
            ready += 1
        elif timer == SWITCHOVER:
            on_line, switching = on_line + 1, switching - 1
        else:
            switch = WORN if timer == WEAR else GOOD
        return [Outcome(self._settled(PoolState(on_line, ready, failed, switching, switch, stopped)))]

    def _wanted(self, state: PoolState) -> int:
        """How many spares are kept ready or warming."""
        taken = state.on_line + state.switching
        return min(self.units - state.failed - taken, self.warm + self.required - taken)

    def _changeover(self, state: PoolState) -> list[tuple[PoolState, tuple[str, ...]]]:
        """What may follow the failure of a unit on line."""
        ready = state.ready if self.warms_up else self._wanted(state)
        if state.switch == BROKEN or not ready:
            return [(state, ())]
        broken = state._replace(switch=BROKEN)
        if state.switch == WORN:
            return [(broken, ())]
        made = state._replace(ready=ready - 1, switching=state.switching + 1) if self.slow else state
        (works, sticks), (starts, stalls) = self.chances, self.starts
        outcomes: list[tuple[PoolState, tuple[str, ...]]] = []
        if works and starts:
            outcomes.append((made, ("works", "starts") if stalls else ("works",)))
        if works and stalls:
            later = self._changeover(state._replace(ready=ready - 1, failed=state.failed + 1))
            outcomes += [(target, ("works", "stalls", *odds)) for target, odds in later]
        return [*outcomes, (broken, ("sticks",))] if sticks else outcomes

    def _settled(self, state: PoolState) -> PoolState:
        """The state once everything that takes no time has happened."""
        on_line, ready, failed, switching, switch, stopped = state
        if stopped:
            return state if failed or switch == BROKEN else PoolState(self.required, self.warm)
        if not self.warms_up:
            ready = self._wanted(state)
        if switch != BROKEN:
            filled = min(ready, self.required - on_line - switching)
            on_line, ready = on_line + filled, ready - filled
        if self.repair == "deferred" and on_line < self.required:
            return PoolState(0, 0, failed, 0, BROKEN if switch == BROKEN else GOOD, stopped=True)
        return PoolState(on_line, ready, failed, switching, switch)
