"""The `inspected_pair` scheme, after Taneja: one unit on line, one on hot standby, and one crew.

The crew inspects each failed unit, and then repairs or replaces it. The rules are given as timers, which
`shared.regenerative` solves and bounds.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Fixed, Floats, exponential
from optalloc.model.measures import Basis
from optalloc.model.resolve import complement
from optalloc.schemes.base import LIFE_KEYS, REPAIR_KEYS, Metrics
from optalloc.schemes.shared import common_cause, interval_bounds
from optalloc.schemes.shared.common_cause import SHOCK
from optalloc.schemes.shared.regenerative import Group, OneCrewPair, Setup, at_rate, refuse_unless
from optalloc.stochastic.timers import Outcome, Rules

LIFE, WAITING = "life", "life on standby"
INSPECTION, REPAIR, REPLACEMENT = "inspection time", "repair time", "replacement time"


class PairState(NamedTuple):
    failed: int = 0
    task: str | None = None


@dataclass(frozen=True)
class Inspected(Rules[PairState]):
    announced: bool
    verdicts: tuple[str, ...]
    """The tasks that an inspection can lead to."""

    def start(self) -> PairState:
        return PairState()

    def is_down(self, state: PairState) -> bool:
        return state.failed == 2

    def running(self, state: PairState) -> Mapping[str, int]:
        timers = {LIFE: int(state.failed < 2), SHOCK: int(state.failed < 2), WAITING: int(not state.failed)}
        return timers | ({state.task: 1} if state.task else {})

    def after(self, state: PairState, timer: str) -> list[Outcome]:
        failed, task = state
        if timer == INSPECTION:
            return [Outcome(PairState(failed, verdict), (), (f"needs {verdict}",)) for verdict in self.verdicts]
        if timer in (REPAIR, REPLACEMENT):
            events = ("replacement",) if timer == REPLACEMENT else ()
            return [Outcome(PairState(failed - 1, INSPECTION if failed == 2 else None), events)]
        if timer == SHOCK and not failed:
            return [Outcome(PairState(2, INSPECTION), ("corrective", "corrective", "visit"))]
        if task is None and (self.announced or failed):
            return [Outcome(PairState(failed + 1, INSPECTION), ("corrective", "visit"))]
        return [Outcome(PairState(failed + 1, task), ("corrective",))]


class InspectedPair(OneCrewPair):
    name = "inspected_pair"
    keys = OneCrewPair.keys | {"announced", "repairable", "inspection_time", "replacement_time"}
    part_keys = LIFE_KEYS | REPAIR_KEYS | common_cause.KEYS | {"standby_failure_rate"}
    busy = (("repairing", (REPAIR,)), ("inspecting", (INSPECTION,)), ("replacing", (REPLACEMENT,)))
    counted = ("corrective", "visit", "replacement")

    def check(self, block: ResolvedSubsystem) -> None:
        super().check(block)
        identical = "inspected_pair takes two identical units"
        refuse_unless(block, "mixing", not block.mixing or len(block.parts) == 1, identical)
        refuse_unless(block, "lineup", len(set(block.lineup or ())) < 2, identical)
        refuse_unless(block, "repair", block.repair != "none", "inspected_pair always restores its units")
        for part in block.parts:
            if block.repairable and block.repair_rate is None and part.repair_time is None:
                remedy = "Give mttr or repair_time, or set repairable = 0 if every failed unit is replaced."
                raise block.error("inspected_pair needs a repair time", remedy, part=part)

    def lineups(self, block: ResolvedSubsystem, units: int) -> Iterable[tuple[int, ...]]:
        return [(index, index) for index in sorted(set(block.lineup or range(len(block.parts))))]

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Basis]:
        return super().measures(block, parts) | {"availability"}

    def setup(self, design: Design) -> Setup:
        block, part = design.block, design.units[0]
        life, shock = common_cause.split_life(part, alike=True)
        times = {
            LIFE: life,
            SHOCK: shock,
            WAITING: at_rate(part.standby_failure_rate),
            INSPECTION: block.inspection_time or Fixed(),
            REPAIR: exponential(1 / design.repair_rate) if design.repair_rate else part.repair_time,
            REPLACEMENT: block.replacement_time or Fixed(),
        }
        chances = {f"needs {REPAIR}": block.repairable, f"needs {REPLACEMENT}": complement(block.repairable)}
        return Setup(times, chances, (REPAIR,), _verdicts(block))

    def rules(self, design: Design, kinds: Mapping[str, int]) -> Inspected:
        return Inspected(design.announced, _verdicts(design.block))

    def best_in(self, group: Group, low: Metrics, high: Metrics, top: Floats, measure: Basis) -> Metrics | None:
        if measure != "availability" and dict(group.kinds).get(LIFE) == 1:
            # No state is safer than having both units good, so a repair that ends sooner never does harm.
            return interval_bounds.best_of([low, high])
        return super().best_in(group, low, high, top, measure)

    def assumptions(self, design: Design) -> str:
        found = "failures found at once" if design.announced else "failures found only when both units are down"
        pair = "a hot pair" if design.units[0].standby_failure_rate else "a pair whose waiting unit never fails"
        return f"{pair}, {found}, one crew who inspects and then repairs or replaces{common_cause.phrase(design)}"


def _verdicts(block: ResolvedSubsystem) -> tuple[str, ...]:
    return (REPAIR,) * (block.repairable > 0) + (REPLACEMENT,) * (block.repairable < 1)


SCHEME = InspectedPair()
