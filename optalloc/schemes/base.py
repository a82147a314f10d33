"""What a redundancy scheme is: a design in, its measures out."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from optalloc.model.batch import Batch
from optalloc.model.blocks import Counts, Design, Levels, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.model.keys import Key
from optalloc.model.result import Result
from optalloc.model.subsystem import key_named
from optalloc.schemes.optimistic import mtbf
from optalloc.stochastic.breakdown import refusing_breakdowns

if TYPE_CHECKING:
    from optalloc.schemes.optimistic.mixes import MixBounds
    from optalloc.stochastic.chains import Chain

Measure = Literal["reliability", "availability", "mttf"]
Metrics = dict[str, Floats]
"""Arrays with an entry for each design. A figure and its complement each keep their own digits.

    asked for       gives
    reliability     unreliability, reliability: of reaching the mission time from all-new with no outage
    mttf            mttf: from all-new to the first outage; infinite if there may never be one
    availability    unavailability, availability, frequency (outages per unit of time), all in the long run; and one
                    entry for each of the scheme's `activities`: mean crews busy so, or such events per unit of time

NaN marks a figure that a design does not have, such as the frequency of one whose part gives a plain availability.
"""

LIFE_KEYS = frozenset({"mtbf", "failure_rate", "life"})
PLAIN_KEYS = frozenset({"reliability", "availability"})
REPAIR_KEYS = frozenset({"mttr", "repair_time"})


class Scheme(ABC):
    """A scheme is the `SCHEME` of the module that bears its name. It keeps no state but caches."""

    name: ClassVar[str]
    keys: ClassVar[frozenset[str]]
    """The subsystem keys that it reads, beyond name, scheme, parts and costs. Setting another is an error."""
    part_keys: ClassVar[frozenset[str]]
    """The part keys that it reads, beyond name, description and uses."""
    declares: ClassVar[tuple[Key, ...]] = ()
    """The parameters and decisions that it declares for itself. They are added to `keys` and `part_keys`."""
    ordered: ClassVar[bool] = False
    """Whether the order of the units matters."""
    one_crew: ClassVar[bool] = False
    """Whether it has one crew whatever `crews` says, where others have as many as are needed."""

    spares_wait: ClassVar[bool] = False
    """Whether its spare units wait their turn, and do not all run."""
    holds_stock: ClassVar[bool] = False
    """Whether it chooses spares for a shelf, and not units to fit. It then has no outages to count."""
    treats_forms_alike: ClassVar[bool] = False
    """Whether one row of a long parts list can answer for all of its form. See `allocate.forms`."""
    needs_lives: ClassVar[bool] = True
    """Whether its figures come from its parts' lives. A user's own Markov chain has rates of its own."""
    adds_capacities: ClassVar[bool] = False
    """Whether it can require any number of its units. `scheme_named` then lets its parts have capacities."""
    averages_rates: ClassVar[bool] = False
    """Whether it takes expectations over uncertain failure rates itself. Otherwise `scheme_named` does it for it."""

    def __init_subclass__(cls) -> None:
        for method in {"evaluate", "curve", "markov_chain", "bound_over_box", "bound_above_count"} & vars(cls).keys():
            setattr(cls, method, refusing_breakdowns(vars(cls)[method]))
        if cls.declares:
            cls.keys = cls.keys | {key.name for key in cls.declares if key.on == "subsystem"}
            cls.part_keys = cls.part_keys | {key.name for key in cls.declares if key.on == "part"}

    # What may be chosen

    def candidate_source(self, block: ResolvedSubsystem) -> str:
        """The module of `optalloc.allocate.candidates` that lists its designs. `enumerated` serves any scheme."""
        return "enumerated"

    def check(self, block: ResolvedSubsystem) -> None:
        """Raise `block.error(...)` for input that makes no sense. Having no exact model is not that: see `evaluate`."""
        if not block.parts:
            raise block.error("it has no parts", "List the types of unit in parts.")
        for part in block.parts:
            if part.life is None and part.given.isdisjoint(self.part_keys & PLAIN_KEYS):
                choices = ", ".join(sorted(self.part_keys & (LIFE_KEYS | PLAIN_KEYS)))
                raise block.error(f"{self.name} needs to know how it fails", f"Give one of: {choices}.", part=part)

    def warnings(self, block: ResolvedSubsystem) -> Iterable[str]:
        """Inputs that it accepts but that may not mean what the user thinks. Each quotes the key and gives a remedy."""
        return ()

    def is_open(self, block: ResolvedSubsystem) -> bool:
        """Whether a count has no upper end."""
        return self.unit_counts(block).high is None

    def further_decisions(self, block: ResolvedSubsystem) -> dict[str, Levels]:
        """What is open to each decision that has no field in `Design`, and so is kept in `Design.choices`."""
        found: dict[str, Levels] = {
            key.name: (key.default,) for key in self.declares if key.is_decision and key.default is not None
        }
        for name, given in block.values.items():
            if name not in self.keys or not key_named(name).is_decision:
                continue
            if isinstance(given, Counts) and given.high is None:
                raise block.error("this count has no upper end", "Give it a max.", key=name)
            found[name] = tuple(given.within(given.low, given.high or 0)) if isinstance(given, Counts) else given
        return found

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
        if block.all_warm:
            warm = warm[-1:]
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
        further = self.further_decisions(block)
        choices = itertools.product(*([(key, level) for level in _starts(each)] for key, each in further.items()))
        rest = list(itertools.product(warm, crews, rates, intervals, announced, [0], parameters, choices, [()]))
        # Built by `map`, as a plant has tens of thousands of designs, and a loop would take as long as solving them.
        each = (map((block, self.name, lineup).__add__, rest) for lineup in self.lineups(block, units))
        designs: Iterator[Design] = map(tuple.__new__, itertools.repeat(Design), itertools.chain.from_iterable(each))
        if any(part.curves or part.mtbf_levels for part in block.parts):
            return itertools.chain.from_iterable(map(_as_offered, designs))
        return designs

    def open_levels(self, design: Design) -> dict[str, Levels]:
        """What was open to each of a design's rates, intervals and further decisions, by the keys of `Design.at`."""
        block = design.block
        levels = {f"parameters.{name}": each for name, each in block.parameters.items() if design.parameters}
        if block.repair_rate and design.repair_rate is not None:
            levels["repair_rate"] = block.repair_rate
        if block.pm_interval and design.pm_interval < math.inf:
            levels["pm_interval"] = block.pm_interval
        return levels | self.further_decisions(block) | _open_mtbfs(design) if design.choices else levels

    def spans(self, design: Design) -> dict[str, Span]:
        """The continuous decisions of a design."""
        return {key: levels for key, levels in self.open_levels(design).items() if isinstance(levels, Span)}

    def allows(self, design: Design) -> bool:
        """Whether its subsystem allows a design's counts. A study asks this after it has moved an input."""
        block, units = design.block, len(design.lineup)
        warm = block.warm if "warm" in self.keys else None
        counts = [(self.unit_counts(block), units), (warm, design.warm), (block.crews, design.crews)]
        fits = all(allowed is None or count is None or allowed.within(count, count) for allowed, count in counts)
        return fits and (warm is None or design.warm <= units - block.required)

    def pinned(self, design: Design) -> ResolvedSubsystem:
        """A design's subsystem with only its continuous decisions left open."""
        block = design.block.origin or design.block
        levels = {
            key: each if isinstance(each, Span) else (design.level(key),)
            for key, each in self.open_levels(design).items()
        }
        return replace(
            block,
            schemes=(design.scheme,),
            fitted="always",
            lineup=design.lineup if block.parts else None,
            warm=block.warm and Counts(design.warm, design.warm),
            crews=None if design.crews is None else Counts(design.crews, design.crews),
            announced=(design.announced,),
            repair_rate=levels.get("repair_rate"),
            pm_interval=levels.get("pm_interval", block.pm_interval and (math.inf,)),
            parameters={name: levels.get(f"parameters.{name}", each) for name, each in block.parameters.items()},
            values={**block.values, **{name: levels[name] for name in self.further_decisions(block)}},
            parts=tuple(
                replace(part, mtbf_levels=levels[part.mtbf_key]) if part.mtbf_key in levels else part
                for part in block.parts
            ),
        )

    # What a design uses

    def sets_bought(self, design: Design) -> int:
        """How many times the design's lineup is charged to the resources."""
        return 1

    def spares_kept(self, batch: Batch, rows: slice) -> Floats:
        """What `costs.per_spare` is charged on, for some rows of one subsystem."""
        return np.maximum(batch.units[rows] - batch[rows.start or 0].block.required, 0.0)

    def chargeable(self, block: ResolvedSubsystem) -> set[str]:
        """The keys of `costs` that mean something for this subsystem."""
        keys = {"restart", *self.activities(block)}
        if "units" in self.keys or "lineup" in self.keys:
            keys.add("per_spare")
        if "warm" in self.keys and block.warm is not None:
            keys.add("per_warm")
        if self.one_crew or ("crews" in self.keys and block.crews is not None):
            keys.add("per_crew")
            if "repair_rate" in self.keys and block.repair_rate is not None:
                keys.add("repair_capacity")
        return keys

    # How a design is reported

    def in_words(self, design: Design) -> str | None:
        """What to fit, as in "3 x B, voted 2 of 3". None gives the usual wording, from the units and `required`."""
        return None

    def reported(self, design: Design) -> dict[str, Any]:
        """The design's decisions, as fields of `SubsystemResult`."""
        block = design.block
        parts = {part.name: count for part, count in design.counts.items()} if block.parts else {}
        made: dict[str, Any] = {"units": len(design.lineup), "required": block.required, "parts": parts}
        made |= {"crews": design.crews, "repair_rate": design.repair_rate, "arrangement": self.in_words(design)}
        if self.ordered:
            made["lineup"] = [part.name for part in design.units]
        if "warm" in self.keys:
            made["warm"] = design.warm
        if block.pm_interval and "pm_interval" in self.keys:
            made["pm_interval"] = design.pm_interval
        if "announced" in self.keys:
            made["announced"] = design.announced
        if design.parameters:
            made["parameters"] = dict(zip(block.parameters, design.parameters, strict=True))
        if design.choices:
            made["decisions"] = dict(design.choices)
        return made

    def completed(self, result: Result) -> Result:
        """A result that has designs of this scheme, with whatever they give only when taken together."""
        return result

    def range_ends(self, design: Design) -> dict[str, str | None]:
        """For each decision, "min" or "max" if it sits at an end that the user set and could move."""
        block, units, ends = design.block, len(design.lineup), {}
        if block.lineup is None and block.units:
            ends["units"] = block.units.end_at(units, block.required, math.inf)
        if block.warm and "warm" in self.keys:
            ends["warm"] = block.warm.end_at(design.warm, 0, units - block.required)
        if block.crews and design.crews is not None:
            ends["crews"] = block.crews.end_at(design.crews, 1, units)
        for key, levels in self.open_levels(design).items():
            ends[key] = _level_end(levels, level) if (level := design.level(key)) else None
        return ends

    def assumed_of_all(self, designs: Sequence[Design]) -> list[str]:
        """Phrases that hold for all of a result's designs of this scheme, and come before their own."""
        return []

    def why_no_mtbf(self, block: ResolvedSubsystem) -> tuple[str, str] | None:
        """The cause and the remedy, if the subsystem has an availability but no outages to count."""
        return ("a stock has no MTBF", "Use availability or reliability instead.") if self.holds_stock else None

    def figures_pass(self, blocks: Sequence[ResolvedSubsystem]) -> bool:
        """Whether `check` is sure to pass all these rows of a long parts list, as it has passed one of each form."""
        return False

    def reported_in_columns(self, designs: Sequence[Design]) -> dict[str, list[Any]]:
        """With `treats_forms_alike`: the fields of `SubsystemResult` that may differ between rows of one form."""
        raise NotImplementedError

    def why_no_long_run(self, wanted: str) -> tuple[str, str]:
        """The cause and the remedy, where `wanted` is asked of a subsystem that has no availability."""
        remedy = "Give a life (mtbf) and a repair time (mttr or repair_rate), or ask for reliability."
        return f"{wanted} is a long-run measure, and this is never repaired", remedy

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

    def recovers(self, design: Design) -> bool:
        """Whether it can come back from an outage during a mission, which matters if another subsystem backs it up."""
        return not self.holds_stock and "availability" in self.measures(design.block, design.units)

    def markov_chain(self, design: Design) -> "tuple[Chain, Floats]":
        """The chain of its whole history from all-new, outages included, and the rate of each move.

        Subsystems that back each other up are followed together on these. Raise `NoExactModel` if there is none.
        """
        raise NoExactModel(f"{self.name} is not a Markov chain", subsystem=design.block.name)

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

    def mtbf_effect(self, design: Design, measure: Measure) -> mtbf.Effect | None:
        """How far shorter MTBFs than a design's own can improve its figures."""
        return mtbf.of_any_scheme(design, measure)

    def mix_bounds(self, block: ResolvedSubsystem, needs: Sequence[Measure]) -> "MixBounds | None":
        """A cheap optimistic model of its mixes of parts, so that most of them need never be evaluated."""
        return None


def _open_mtbfs(design: Design) -> dict[str, Levels]:
    parts = [design.block.parts[index] for index in sorted(set(design.lineup))]
    return {part.mtbf_key: part.mtbf_levels for part in parts if part.mtbf_levels}


def _as_offered(design: Design) -> Iterator[Design]:
    """The design at each MTBF on offer, or nothing if it has more units of a part than `by_count` reaches."""
    if any(count > part.most_units for part, count in design.counts.items()):
        return
    offered = _open_mtbfs(design)
    for levels in itertools.product(*map(_starts, offered.values())):
        chosen = design._replace(choices=(*design.choices, *zip(offered, levels, strict=True)))
        for key, level in zip(offered, levels, strict=True):
            chosen = chosen.at(key, level)
        yield chosen


def _starts(levels: Levels) -> list[float]:
    return [levels.low] if isinstance(levels, Span) else list(levels)


def _level_end(levels: Levels, level: float) -> str | None:
    ends = (levels.low, levels.high) if isinstance(levels, Span) else levels
    return None if len(ends) < 2 else "max" if level == ends[-1] else "min" if level == ends[0] else None
