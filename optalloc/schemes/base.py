"""What a redundancy scheme is: a design in, its measures out."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, Literal

from optalloc.model.blocks import Counts, Design, Levels, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.durations import Floats

Measure = Literal["reliability", "availability", "mttf"]
Metrics = dict[str, Floats]
"""Arrays with an entry for each design. A figure and its complement each keep their own digits.

    asked for       gives
    reliability     unreliability, reliability: of reaching the mission time from all-new with no outage
    mttf            mttf: from all-new to the first outage; infinite if there may never be one
    availability    unavailability, availability, frequency (outages per unit of time), all in the long run; and one
                    entry for each of the scheme's `activities`: mean crews busy so, or such events per unit of time
"""

LIFE_KEYS = frozenset({"mtbf", "failure_rate", "life"})
REPAIR_KEYS = frozenset({"mttr", "repair_time"})


class Scheme(ABC):
    """A scheme is the `SCHEME` of the module that bears its name. It keeps no state but caches."""

    name: ClassVar[str]
    keys: ClassVar[frozenset[str]]
    """The subsystem keys that it reads, beyond name, scheme, parts and costs. Setting another is an error."""
    part_keys: ClassVar[frozenset[str]]
    """The part keys that it reads, beyond name, description and uses."""
    ordered: ClassVar[bool] = False
    """Whether the order of the units matters."""
    one_crew: ClassVar[bool] = False
    """Whether it has one crew whatever `crews` says, where others have as many as are needed."""

    # What may be chosen

    def check(self, block: ResolvedSubsystem) -> None:
        """Raise `block.error(...)` for input that makes no sense. Having no exact model is not that: see `evaluate`."""
        if not block.parts:
            raise block.error("it has no parts", "List the types of unit in parts.")
        for part in block.parts:
            if part.life is None and (part.reliability is None or "reliability" not in self.part_keys):
                choices = ", ".join(sorted(self.part_keys & (LIFE_KEYS | {"reliability"})))
                raise block.error(f"{self.name} needs to know how it fails", f"Give one of: {choices}.", part=part)

    def unit_counts(self, block: ResolvedSubsystem) -> Counts:
        if block.lineup is not None:
            return Counts(len(block.lineup), len(block.lineup))
        units = block.units or Counts(1, None)
        listed = None if units.listed is None else tuple(count for count in units.listed if count >= block.required)
        return Counts(listed[0] if listed else max(units.low, block.required), units.high, listed)

    def lineups(self, block: ResolvedSubsystem, units: int) -> Iterable[tuple[int, ...]]:
        types = range(len(block.parts))
        if block.lineup is not None:
            return [block.lineup]
        if not (block.mixing and "mixing" in self.keys):
            return [(index,) * units for index in types]
        if self.ordered:
            return itertools.product(types, repeat=units)
        return itertools.combinations_with_replacement(types, units)

    def designs(self, block: ResolvedSubsystem, units: int) -> Iterator[Design]:
        """Every design of that many units, with each continuous decision at the low end of its range."""
        keys = self.keys
        warm = block.warm.within(0, units - block.required) if block.warm and "warm" in keys else [0]
        crews: Sequence[int | None] = [None]
        if block.crews and "crews" in keys:
            # Crews beyond one a unit stand idle, so the fewest such stand for them all.
            idle = block.crews.within(units, block.crews.high or max(units, block.crews.low))
            crews = [*block.crews.within(1, units - 1), *idle[:1]]
        rates = _starts(block.repair_rate) if block.repair_rate and "repair_rate" in keys else [None]
        intervals = _starts(block.pm_interval) if block.pm_interval and "pm_interval" in keys else [math.inf]
        if math.inf not in intervals and (isinstance(block.pm_interval, Span) or len(intervals) > 1):
            intervals = [math.inf, *intervals]
        announced = block.announced if "announced" in keys else [True]
        parameters = itertools.product(*map(_starts, block.parameters.values())) if "parameters" in keys else [()]
        rest = list(itertools.product(warm, crews, rates, intervals, announced, [0], parameters))
        # Built by `map`, as a plant has tens of thousands of designs, and a loop would take as long as solving them.
        each = (map((block, self.name, lineup).__add__, rest) for lineup in self.lineups(block, units))
        return map(tuple.__new__, itertools.repeat(Design), itertools.chain.from_iterable(each))

    def spans(self, design: Design) -> dict[str, Span]:
        """The continuous decisions of a design, by the keys that `Design.at` takes."""
        block = design.block
        levels: dict[str, Levels | None] = {f"parameters.{name}": span for name, span in block.parameters.items()}
        levels["repair_rate"] = block.repair_rate
        levels["pm_interval"] = block.pm_interval if design.pm_interval < math.inf else None
        return {key: span for key, span in levels.items() if isinstance(span, Span) and key.split(".")[0] in self.keys}

    # What a design does

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Measure]:
        """The measures that have a meaning for a design made of `parts`."""
        found: set[Measure] = set()
        timed = all(part.life is not None for part in parts)
        if block.mission_time is not None or all(part.life is None for part in parts):
            found.add("reliability")
        if timed:
            found.add("mttf")
        if timed and block.repair_of(parts) != "none":
            found.add("availability")
        return frozenset(found)

    def activities(self, block: ResolvedSubsystem) -> frozenset[str]:
        """The keys of `costs`, other than `restart`, that it can charge by crew time or by event.

        `states` and `transitions` are a chain's own costs, already in money per unit of time.
        """
        return frozenset()

    @abstractmethod
    def evaluate(self, designs: Sequence[Design], measure: Measure) -> Metrics:
        """One measure, which applies, for a batch of designs that may come from different subsystems.

        Raise `NoExactModel` for a combination that has none, or that is past a size limit.
        """

    @abstractmethod
    def curve(
        self, design: Design, times: Floats, measure: Literal["reliability", "availability"]
    ) -> tuple[Floats, Floats]:
        """From all-new, `(1 - R(t), R(t))` or `(1 - A(t), A(t))` at each time. May raise `NoExactModel`."""

    @abstractmethod
    def assumptions(self, design: Design) -> str:
        """A short phrase with no counts in it, such as "active units, constant failure rates, no repair"."""

    # Bounds that prove an optimum over designs not yet evaluated. Best is least, but most for reliability,
    # availability and mttf. None means that nothing is known, which is always safe.

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: Measure) -> Metrics | None:
        """Figures that no design can beat whose continuous decisions lie between those of `lows[i]` and `highs[i]`.

        They must close on the true figures as the cell shrinks.
        """
        return None

    def bound_above_count(self, block: ResolvedSubsystem, units: int, measure: Measure) -> dict[str, float] | None:
        """Figures that no design of more than `units` units can beat. It matters where spares stop helping."""
        return None


def _starts(levels: Levels) -> list[float]:
    return [levels.low] if isinstance(levels, Span) else list(levels)
