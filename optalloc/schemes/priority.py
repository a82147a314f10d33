"""The `priority` scheme: a preferred unit that runs whenever it is good, a stand-in, and one crew for both.

The rules are given as timers, which `shared.regenerative` solves and bounds. Two cases in which general times overlap
are handled here. An interrupted repair stands still, so its pause is taken out and added back afterwards. A general
life that races a general repair is a renewal cycle.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.durations import Floats, exponential
from optalloc.model.measures import Basis
from optalloc.schemes.base import LIFE_KEYS, REPAIR_KEYS, Metrics, Tags
from optalloc.schemes.shared import cold_pair, common_cause, interval_bounds
from optalloc.schemes.shared.checks import check_repair
from optalloc.schemes.shared.common_cause import SHOCK
from optalloc.schemes.shared.regenerative import Group, OneCrewPair, Setup, at_rate
from optalloc.stochastic.timers import GENERAL, INSTANT, Outcome, Rules

LIFE, REPAIR = "preferred unit's life", "preferred unit's repair time"
OTHER_LIFE, OTHER_REPAIR = "ordinary unit's life", "ordinary unit's repair time"
WAITING, STALL = "life on standby", "stall"


class Units(NamedTuple):
    preferred_failed: bool = False
    ordinary_failed: bool = False
    task: str | None = None
    interrupted: bool = False


@dataclass(frozen=True)
class Ranked(Rules[Units]):
    preempts: bool
    tasks: tuple[str, ...]
    """The repairs that are ever done."""
    stalls: bool
    """Whether an interruption is counted, in place of being timed."""

    def start(self) -> Units:
        return Units()

    def is_down(self, state: Units) -> bool:
        return state.preferred_failed and state.ordinary_failed

    def running(self, state: Units) -> Mapping[str, int]:
        timers = {} if state.preferred_failed else {LIFE: 1}
        if not state.ordinary_failed:
            timers[OTHER_LIFE if state.preferred_failed else WAITING] = 1
        if not self.is_down(state):
            timers[SHOCK] = 1
        if state.task:
            timers[STALL if self.stalls and state.interrupted else state.task] = 1
        return timers

    def paused(self, state: Units) -> tuple[str, ...]:
        waits = not state.preferred_failed and not state.ordinary_failed and REPAIR in self.tasks
        return (OTHER_LIFE,) * waits + (OTHER_REPAIR,) * state.interrupted

    def after(self, state: Units, timer: str) -> list[Outcome]:
        preferred, ordinary, task, _ = state
        if timer == SHOCK:
            # The good units fail at one instant, and the crew takes the preferred one first.
            events: tuple[str, ...] = ()
            for life in [LIFE] * (not preferred) + [OTHER_LIFE] * (not ordinary):
                ((state, more, _),) = self.after(state, life)
                events += more
            return [Outcome(state, events)]
        if timer in (REPAIR, STALL):
            onward = OTHER_REPAIR if ordinary and OTHER_REPAIR in self.tasks else None
            return [Outcome(Units(False, ordinary, onward), (STALL,) * (timer == STALL))]
        if timer == OTHER_REPAIR:
            return [Outcome(Units(preferred, False, REPAIR if preferred and REPAIR in self.tasks else None))]
        needed = REPAIR if timer == LIFE else OTHER_REPAIR
        target = Units(preferred or timer == LIFE, ordinary or timer != LIFE, task)
        if needed not in self.tasks:
            return [Outcome(target)]
        if task is None:
            return [Outcome(target._replace(task=needed), ("corrective", "visit"))]
        if self.preempts and timer == LIFE:
            target = target._replace(task=REPAIR, interrupted=True)
        return [Outcome(target, ("corrective",))]


class Priority(OneCrewPair):
    name = "priority"
    tags = Tags(spares_wait=True, ordered=True, one_crew=True)
    keys = OneCrewPair.keys | {"discipline"}
    part_keys = LIFE_KEYS | REPAIR_KEYS | common_cause.KEYS | {"standby_failure_rate"}
    busy = (("repairing", (REPAIR, OTHER_REPAIR)),)
    counted = ("corrective", "visit")

    def check(self, block: ResolvedSubsystem) -> None:
        super().check(block)
        check_repair(block)
        if block.lineup is None and len(block.parts) > 1 and not block.mixing and len(block.schemes) == 1:
            raise block.error(
                "priority needs to know which unit is preferred",
                'Give lineup = ["preferred", "ordinary"], or set mixing = true to have them chosen.',
                key="lineup",
            )

    def setup(self, design: Design) -> Setup:
        preferred, ordinary = design.units
        life, shock = common_cause.split_life(preferred, alike=preferred is ordinary)
        times = {
            LIFE: life,
            OTHER_LIFE: life if preferred is ordinary else ordinary.life,
            SHOCK: shock,
            WAITING: at_rate(ordinary.standby_failure_rate),
            REPAIR: design.repair_time(preferred),
            OTHER_REPAIR: design.repair_time(ordinary),
        }
        return Setup(times, {}, (REPAIR, OTHER_REPAIR), design.block.discipline)

    def rules(self, design: Design, kinds: Mapping[str, int]) -> Ranked:
        tasks = tuple(task for task in (REPAIR, OTHER_REPAIR) if task in kinds)
        return Ranked(design.block.discipline == "preemptive_resume", tasks, STALL in kinds)

    def solve(self, group: Group, designs: Sequence[Design], measure: Basis) -> Metrics:
        kinds = dict(group.kinds)
        if measure == "availability" and kinds.get(OTHER_REPAIR) == GENERAL and REPAIR in kinds:
            if group.first.block.discipline == "preemptive_resume":
                return self._stalled(group)
            if kinds.get(LIFE) == GENERAL and kinds.get(OTHER_LIFE) == 1 and WAITING not in kinds:
                return _raced(group)
        return super().solve(group, designs, measure)

    def _stalled(self, group: Group) -> Metrics:
        """Nothing else moves while a repair is interrupted, so that time is taken out and then added back."""
        group = group._replace(kinds=(*group.kinds, (STALL, INSTANT)))
        graph = self.graph(group, "availability")
        figures = self.long_run(group, graph, [STALL])
        stalled = figures.pop(STALL) * group.means(REPAIR)
        for name in ("unavailability", "repairing"):
            figures[name] = figures[name] + stalled
        return {name: values / (1 + stalled) for name, values in figures.items()}

    def best_in(self, group: Group, low: Metrics, high: Metrics, top: Floats, measure: Basis) -> Metrics | None:
        kinds, none = dict(group.kinds), np.zeros(1)
        memoryless = kinds.get(LIFE, 1) == kinds.get(OTHER_LIFE, 1) == 1
        # Ending the preferred unit's repair can do harm only if the ordinary one is safer running than waiting.
        safer = (group.values.get(WAITING, none) <= group.values.get(OTHER_LIFE, none) * (1 + 1e-15)).all()
        if measure != "availability" and memoryless and safer:
            return interval_bounds.best_of([low, high])
        return super().best_in(group, low, high, top, measure)

    def assumptions(self, design: Design) -> str:
        preempts = design.block.discipline == "preemptive_resume"
        repair = "repairs the preferred unit first" if preempts else "repairs in order of failure"
        crew = "no repair" if design.repair == "none" else f"one crew who {repair}"
        return f"a preferred unit that runs whenever it is good, {crew}{common_cause.phrase(design)}"


def _raced(group: Group) -> Metrics:
    """A cycle from one repair of the preferred unit to the next, in which the ordinary one may fail and follow it."""
    never, times = np.array([math.inf]), group.times
    means = group.means(REPAIR)
    repairs = [times[REPAIR] if times[REPAIR].rate is None else exponential(mean) for mean in means]
    lives = [exponential(mean) for mean in group.means(OTHER_LIFE)]
    first = cold_pair.Cycle(*np.hstack([cold_pair.cycle(*both, never) for both in zip(lives, repairs, strict=True)]))
    second = cold_pair.cycle(times[LIFE], times[OTHER_REPAIR], never)
    up, down = first.outage * group.means(OTHER_LIFE) + times[LIFE].mean, first.down + first.outage * second.down
    totals = {
        "unavailability": down,
        "availability": up,
        "frequency": first.outage * (1 + second.outage),
        "repairing": means + first.outage * times[OTHER_REPAIR].mean,
        "corrective": 1 + first.outage,
        "visit": first.changed + first.outage * second.changed,
    }
    return {name: total / (up + down) for name, total in totals.items()}


SCHEME = Priority()
