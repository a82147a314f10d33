"""What a redundancy scheme is: a design in, its measures out. This page is all that a new scheme needs."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.model.keys import Key
from optalloc.model.measures import Basis
from optalloc.schemes.bounds import Bounds
from optalloc.schemes.design_space import DesignSpace
from optalloc.schemes.design_space import Tags as Tags
from optalloc.stochastic.breakdown import refusing_breakdowns

if TYPE_CHECKING:
    from optalloc.stochastic.chains import Chain

Measure = Basis
"""The name by which a scheme written for release 0.2 knows it."""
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
PLAIN_KEYS = frozenset({"reliability", "unreliability", "availability", "unavailability", "pfd"})
REPAIR_KEYS = frozenset({"mttr", "repair_time"})


class Scheme(DesignSpace, Bounds, ABC):
    """A reliability model of one subsystem. It keeps no state but caches.

    Give it a name and its keys, and write `evaluate`, `curve` and `assumptions`. Its designs are listed from its keys
    (`DesignSpace`). It needs `Bounds` only to prove an optimum over continuous ranges and open counts.
    """

    name: ClassVar[str]
    keys: ClassVar[frozenset[str]]
    """The subsystem keys that it reads, beyond name, scheme, parts and costs. Setting another is an error."""
    part_keys: ClassVar[frozenset[str]]
    """The part keys that it reads, beyond name, description and uses."""
    declares: ClassVar[tuple[Key, ...]] = ()
    """The parameters and decisions that it declares for itself. They are added to `keys` and `part_keys`."""
    tags: ClassVar[Tags] = Tags()

    @abstractmethod
    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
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

    # The rest have defaults that suit most schemes.

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Basis]:
        """The measures that have a meaning for a design made of `parts`."""
        found: set[Basis] = set()
        without_life = [part.life is None for part in parts]
        timed = not any(without_life)
        if block.mission_time is not None or all(without_life):
            found.add("reliability")
        if timed:
            found.add("mttf")
        if timed and block.repair_of(parts) != "none":
            found.add("availability")
        return frozenset(found)

    def check(self, block: ResolvedSubsystem) -> None:
        """Raise `block.error(...)` for input that makes no sense. Having no exact model is not that: see `evaluate`."""
        if not block.parts:
            raise block.error("it has no parts", "List the types of unit in parts.")
        if block.chooses_voting and not self.tags.adds_capacities:
            cause = f'scheme "{self.name}" cannot choose its voting'
            raise block.error(cause, 'Give one value, or use scheme "active" or "standby".', key="required")
        if block.chooses_voting and (block.demand or block.pm_interval):
            cause = f"the voting cannot be chosen beside {'a demand' if block.demand else 'pm_interval'}"
            raise block.error(cause, "Give one value.", key="required")
        plain_keys = self.part_keys & PLAIN_KEYS
        for part in block.parts:
            if part.life is None and part.given.isdisjoint(plain_keys):
                choices = ", ".join(sorted(self.part_keys & (LIFE_KEYS | PLAIN_KEYS)))
                raise block.error(f"{self.name} needs to know how it fails", f"Give one of: {choices}.", part=part)

    def warnings(self, block: ResolvedSubsystem) -> Iterable[str]:
        """Inputs that it accepts but that may not mean what the user thinks. Each quotes the key and gives a remedy."""
        return ()

    def in_words(self, design: Design) -> str | None:
        """What to fit, as in "3 x B, voted 2 of 3". None gives the usual wording, from the units and `required`."""
        return None

    def assumed_of_all(self, designs: Sequence[Design]) -> list[str]:
        """Phrases that hold for all of a result's designs of this scheme, and come before their own."""
        return []

    def why_no_mtbf(self, block: ResolvedSubsystem) -> tuple[str, str] | None:
        """The cause and the remedy, if the subsystem has an availability but no outages to count."""
        return None

    def why_no_long_run(self, wanted: str) -> tuple[str, str]:
        """The cause and the remedy, where `wanted` is asked of a subsystem that has no availability."""
        remedy = "Give a life (mtbf) and a repair time (mttr or repair_rate), or ask for reliability."
        return f"{wanted} is a long-run measure, and this is never repaired", remedy

    def recovers(self, design: Design) -> bool:
        """Whether it can come back from an outage during a mission, which matters if another subsystem backs it up."""
        return "availability" in self.measures(design.block, design.units)

    def markov_chain(self, design: Design) -> "tuple[Chain, Floats]":
        """The chain of its whole history from all-new, outages included, and the rate of each move.

        Subsystems that back each other up are followed together on these. Raise `NoExactModel` if there is none.
        """
        raise NoExactModel(f"{self.name} is not a Markov chain", subsystem=design.block.name)

    def __init_subclass__(cls) -> None:
        for method in {"evaluate", "curve", "markov_chain", "bound_over_box", "bound_above_count"} & vars(cls).keys():
            setattr(cls, method, refusing_breakdowns(vars(cls)[method]))
        if cls.declares:
            cls.keys = cls.keys | {key.name for key in cls.declares if key.on == "subsystem"}
            cls.part_keys = cls.part_keys | {key.name for key in cls.declares if key.on == "part"}
        # A scheme written for release 0.2 sets and reads each tag as an attribute of its own.
        if flags := {tag.name: vars(cls)[tag.name] for tag in dataclasses.fields(Tags) if tag.name in vars(cls)}:
            cls.tags = dataclasses.replace(cls.tags, **flags)
        # A scheme that answers for itself has not made the promise of the one that it extends.
        answers = {"check", "warnings", "measures", "assumptions", "candidate_source"} & vars(cls).keys()
        if answers and cls.tags.plain_is_alike and "tags" not in vars(cls):
            cls.tags = dataclasses.replace(cls.tags, plain_is_alike=False)
        for name, flag in dataclasses.asdict(cls.tags).items():
            setattr(cls, name, flag)
