"""The designs that a subsystem allows under a scheme: how they are listed, fixed and reported.

All of it follows from the keys that the scheme reads, so a new scheme needs none of this. Every decision but the units
and the stock is treated alike, and is kept in `Design.choices` under its key.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from optalloc.model.blocks import COPIES, USUAL_CHOICES, Choices, Counts, Design, Levels, ResolvedSubsystem, Span
from optalloc.model.keys import Key
from optalloc.model.subsystem import key_named


@dataclass(frozen=True)
class Tags:
    """What the rest of optalloc may need to know about a scheme, so that it never has to test the scheme's name."""

    ordered: bool = False
    """The order of its units matters."""
    one_crew: bool = False
    """It has one crew whatever `crews` says, where others have as many as are needed."""
    spares_wait: bool = False
    """Its spare units wait their turn, and do not all run."""
    needs_lives: bool = True
    """Its figures come from its parts' lives. A user's own Markov chain has rates of its own."""
    adds_capacities: bool = False
    """It can require any number of its units. Its parts may then have capacities."""
    averages_rates: bool = False
    """It takes expectations over uncertain failure rates itself. Otherwise that is done for it."""
    plain_is_alike: bool = False
    """Plain subsystems of one `Template` have the same checks, warnings, measures and assumptions, in any design."""
    holds_stock: bool = False
    """It is a `StockScheme`: it chooses spares for a shelf, and not units to fit."""


class DesignSpace:
    name: ClassVar[str]
    keys: ClassVar[frozenset[str]]
    declares: ClassVar[tuple[Key, ...]]
    tags: ClassVar[Tags]

    def candidate_source(self, block: ResolvedSubsystem) -> str:
        """The source in `optalloc.allocate.menus` that lists its designs. `enumerated` serves any scheme."""
        return "enumerated"

    def unit_counts(self, block: ResolvedSubsystem) -> Counts:
        if block.lineup is not None:
            return Counts(len(block.lineup), len(block.lineup))
        units = block.units or Counts(1, None)
        listed = None if units.listed is None else tuple(count for count in units.listed if count >= block.required)
        return Counts(listed[0] if listed else max(units.low, block.required), units.high, listed)

    def is_open(self, block: ResolvedSubsystem) -> bool:
        """Whether a count has no upper end."""
        return self.unit_counts(block).high is None

    def lineups(self, block: ResolvedSubsystem, units: int) -> Iterable[tuple[int, ...]]:
        types = range(len(block.parts))
        if block.lineup is not None:
            return [block.lineup]
        if not (block.mixing and "mixing" in self.keys):
            return [(index,) * units for index in types]
        if self.tags.ordered:
            return itertools.product(types, repeat=units)
        return itertools.combinations_with_replacement(types, units)

    def decisions(self, block: ResolvedSubsystem) -> dict[str, Counts | Levels]:
        """What is open to each decision that the scheme reads and that the subsystem or a default gives."""
        keys = self.keys
        found = {key: each for key in USUAL_CHOICES if key in keys and (each := getattr(block, key)) is not None}
        if "parameters" in keys:
            found |= {f"parameters.{name}": levels for name, levels in block.parameters.items()}
        for key, levels in block.values.items():
            if key in keys and levels is not None and key_named(key).is_decision:
                found[key] = levels
        for own in self.declares:
            if own.is_decision and own.default is not None:
                found.setdefault(own.name, Counts(own.default, own.default) if own.kind == "count" else (own.default,))
        return found

    def designs(self, block: ResolvedSubsystem, units: int) -> Iterator[Design]:
        """Every design of that many units, with each continuous decision at the low end of its range."""
        if not block.chooses_voting:
            return self._designs(block, units)
        voted = (
            Design(block, self.name, ()).at("required", votes) for votes in block.values["required"].within(1, units)
        )
        return itertools.chain.from_iterable(self._designs(each.block, units) for each in voted)

    def _designs(self, block: ResolvedSubsystem, units: int) -> Iterator[Design]:
        starts = [(key, tuple(_listed(key, given, block, units))) for key, given in self.decisions(block).items()]
        choices, name = _combinations(tuple(starts)), self.name
        designs = (Design(block, name, lineup, each) for lineup in self.lineups(block, units) for each in choices)
        if any(part.curves or part.mtbf_levels or "obsolete" in part.values for part in block.parts):
            return itertools.chain.from_iterable(map(_as_offered, designs))
        return designs

    def open_levels(self, design: Design) -> dict[str, Levels]:
        """What was open to each of a design's rates, times and amounts. Running to failure has no interval to move."""
        if not design.choices:
            return {}
        return {
            key: given
            for key, given in self.decisions(design.block).items()
            if key in design.choices and not isinstance(given, Counts) and not isinstance(design.choices[key], bool)
        } | _open_mtbfs(design)

    def spans(self, design: Design) -> dict[str, Span]:
        """The continuous decisions of a design."""
        return {key: levels for key, levels in self.open_levels(design).items() if isinstance(levels, Span)}

    def allows(self, design: Design) -> bool:
        """Whether its subsystem allows a design's counts. A study asks this after it has moved an input."""
        block, units = design.block, len(design.lineup)
        counts = [(self.unit_counts(block), units), *((given, count) for _, given, count in self._counts(design))]
        return all(given.within(count, count) for given, count in counts) and (
            not design.warm or design.warm <= units - block.required
        )

    def pinned(self, design: Design) -> ResolvedSubsystem:
        """A design's subsystem with only its continuous decisions left open."""
        return self.narrowed(design, self.spans(design))

    def narrowed(self, design: Design, still_open: Mapping[str, Levels]) -> ResolvedSubsystem:
        """A design's subsystem with all its decisions made, but for these."""
        block = design.block.origin or design.block

        def levels(key: str) -> Levels:
            return still_open.get(key) or (design.level(key),)

        fixed: dict[str, Counts | Levels] = {key: levels(key) for key in self.decisions(block)}
        fixed |= {key: Counts(count, count) for key, _, count in self._counts(design)}
        parts = [
            replace(part, mtbf_levels=levels(part.mtbf_key)) if part.mtbf_key in design.choices else part
            for part in block.parts
        ]
        lineup = design.lineup if block.parts else None
        fields: dict[str, Any] = _as_fields(block, fixed) | {"required": design.block.required}
        return replace(block, schemes=(self.name,), fitted="always", lineup=lineup, parts=tuple(parts), **fields)

    def range_ends(self, design: Design) -> dict[str, str | None]:
        """For each decision, "min" or "max" if it sits at an end that the user set and could move."""
        block, units, ends = design.block, len(design.lineup), {}
        if block.lineup is None and block.units:
            ends["units"] = block.units.end_at(units, block.required, math.inf)
        for key, given, count in self._counts(design):
            ends[key] = given.end_at(count, key_named(key).least, _most_useful(key, block, units))
        for key, levels in self.open_levels(design).items():
            ends[key] = _level_end(levels, level) if (level := design.level(key)) else None
        return ends

    def reported(self, design: Design) -> dict[str, Any]:
        """The design's decisions, as fields of `SubsystemResult`. Those with no field of their own are `decisions`."""
        block = design.block
        parts = {part.name: count for part, count in design.counts.items()} if block.parts else {}
        made: dict[str, Any] = {"units": len(design.lineup), "required": block.required, "parts": parts}
        if self.tags.ordered:
            made["lineup"] = [part.name for part in design.units]
        # A result shows that there are no warm spares wherever there could be some, whether or not any were offered.
        for key in (*self.keys & {"warm"}, *self.decisions(block), *design.choices):
            if key in USUAL_CHOICES:
                made[key] = design.level(key)
            elif key.startswith("parameters."):
                made.setdefault("parameters", {})[key.removeprefix("parameters.")] = design.level(key)
            elif key.startswith(COPIES):
                made["copies"] = made.get("copies", 1) * design.level(key)
            elif key != "required":
                made.setdefault("decisions", {})[key] = design.level(key)
        return made

    def chargeable(self, block: ResolvedSubsystem) -> set[str]:
        """The keys of `costs` that mean something for this subsystem."""
        keys, decided = {"restart", *self.activities(block)}, self.decisions(block)
        if "units" in self.keys or "lineup" in self.keys:
            keys.add("per_spare")
        if "warm" in decided:
            keys.add("per_warm")
        if self.tags.one_crew or "crews" in decided:
            keys.add("per_crew")
            if "repair_rate" in decided:
                keys.add("repair_capacity")
        return keys

    def activities(self, block: ResolvedSubsystem) -> frozenset[str]:
        """The keys of `costs`, other than `restart`, that it can charge by crew time or by event.

        `states` and `transitions` are a chain's own costs, already in money per unit of time.
        """
        return frozenset()

    def _counts(self, design: Design) -> Iterator[tuple[str, Counts, int]]:
        """Each decision that is a count, with what was open and what the design has."""
        for key, given in self.decisions(design.block).items():
            if isinstance(given, Counts) and (count := design.level(key)) is not None:
                yield key, given, int(count)


def _as_fields(block: ResolvedSubsystem, decisions: dict[str, Counts | Levels]) -> dict[str, Any]:
    """The fields of `block` with these decisions in them. It is the way back from `DesignSpace.decisions`."""
    fields: dict[str, Any] = {"parameters": dict(block.parameters), "values": dict(block.values)}
    for key, given in decisions.items():
        home = fields if key in USUAL_CHOICES else fields["parameters" if key.startswith("parameters.") else "values"]
        home[key.removeprefix("parameters.")] = given
    return fields


def _most_useful(key: str, block: ResolvedSubsystem, units: int) -> float:
    """Only a spare can be kept warm, crews beyond one a unit stand idle, and no more units can vote than there are."""
    return {"warm": units - block.required, "crews": units, "required": units}.get(key, math.inf)


def _listed(key: str, given: Counts | Levels, block: ResolvedSubsystem, units: int) -> Sequence[float]:
    """The values at which a decision is listed, for a design of so many units."""
    if key == "required":
        return [block.required]
    if not isinstance(given, Counts):
        starts = _starts(given)
        is_chosen = isinstance(given, Span) or len(starts) > 1
        may_run_to_failure = key == "pm_interval" and is_chosen and math.inf not in starts
        return [math.inf, *starts] if may_run_to_failure else starts
    most = min(_most_useful(key, block, units), math.inf if given.high is None else given.high)
    if most == math.inf:
        raise block.error("this count has no upper end", "Give it a max.", key=key)
    counts = given.within(0, int(most))
    if key == "crews" and units not in counts:  # The fewest that leave some idle stand for all such numbers.
        return [*counts, *given.within(units, given.high or max(units, given.low))[:1]]
    return counts[-1:] if key == "warm" and block.all_warm else counts


@functools.lru_cache(maxsize=64)
def _combinations(starts: tuple[tuple[str, tuple[float, ...]], ...]) -> tuple[Choices, ...]:
    """The subsystems of a plant often have the same decisions open, and then their designs share these."""
    each = itertools.product(*([(key, level) for level in levels] for key, levels in starts))
    return tuple(map(Choices.of, each))


def _open_mtbfs(design: Design) -> dict[str, Levels]:
    parts = [design.block.parts[index] for index in sorted(set(design.lineup))]
    return {part.mtbf_key: part.mtbf_levels for part in parts if part.mtbf_levels}


def _as_offered(design: Design) -> Iterator[Design]:
    """The design at each MTBF on offer, or nothing if it has more units of a part than there can be."""
    if any(count > part.most_units for part, count in design.counts.items()):
        return
    offered = _open_mtbfs(design)
    for levels in itertools.product(*map(_starts, offered.values())):
        chosen = design
        for key, level in zip(offered, levels, strict=True):
            chosen = chosen.at(key, level)
        yield chosen


def _starts(levels: Levels) -> list[float]:
    return [levels.low] if isinstance(levels, Span) else list(levels)


def _level_end(levels: Levels, level: float) -> str | None:
    ends = (levels.low, levels.high) if isinstance(levels, Span) else levels
    return None if len(ends) < 2 else "max" if level == ends[-1] else "min" if level == ends[0] else None
