"""A subsystem that is left out, which is what `units = 0` means under any scheme."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from optalloc.model.blocks import NOT_FITTED, Counts, Design, Levels, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics, Scheme, Tags

_NEVER_WORKS: dict[Basis, dict[str, float]] = {
    "reliability": {"unreliability": 1.0, "reliability": 0.0},
    "availability": {"unavailability": 1.0, "availability": 0.0, "frequency": 0.0},
    "mttf": {"mttf": 0.0},
}


class NotFitted(Scheme):
    """It never works, uses nothing and has no running costs.

    No problem names this scheme. It is added to a subsystem's own when `units` allows 0, so that no other scheme, and
    no other model of the simulator, has to allow for a design with no units.
    """

    name = NOT_FITTED
    keys = frozenset()
    part_keys = frozenset()
    tags = Tags(needs_lives=False)

    def check(self, block: ResolvedSubsystem) -> None:
        raise block.error("this is not a scheme to choose", "Write units = 0 to leave it out.", key="scheme")

    def unit_counts(self, block: ResolvedSubsystem) -> Counts:
        return Counts(0, 0)

    def designs(self, block: ResolvedSubsystem, units: int) -> Iterator[Design]:
        return iter([Design(block, self.name, ())])

    def open_levels(self, design: Design) -> dict[str, Levels]:
        return {}

    def allows(self, design: Design) -> bool:
        return self.name in design.block.open_schemes

    def pinned(self, design: Design) -> ResolvedSubsystem:
        return replace(design.block, fitted="never")

    def chargeable(self, block: ResolvedSubsystem) -> set[str]:
        return set()

    def in_words(self, design: Design) -> str:
        # Only today's plant can have units here: fewer than are required.
        return "too few units to work" if design.lineup else "not fitted"

    def reported(self, design: Design) -> dict[str, Any]:
        return super().reported(design) | {"description": None}

    def range_ends(self, design: Design) -> dict[str, str | None]:
        return {}

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Basis]:
        """Those that it could have if it were fitted, so that it neither adds to the system's nor takes from them."""
        schemes = [scheme_named(name) for name in block.schemes]
        choices = [[part] for part in block.parts] or [[]]
        return frozenset().union(*(scheme.measures(block, chosen) for scheme in schemes for chosen in choices))

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        return {name: np.full(len(designs), figure) for name, figure in _NEVER_WORKS[measure].items()}

    def curve(
        self, design: Design, times: Floats, measure: Literal["reliability", "availability"]
    ) -> tuple[Floats, Floats]:
        return np.ones(np.shape(times)), np.zeros(np.shape(times))

    def recovers(self, design: Design) -> bool:
        return False

    def assumptions(self, design: Design) -> str:
        return "a subsystem that is not fitted never works"


SCHEME = NotFitted()
