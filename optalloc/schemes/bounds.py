"""What a scheme may know of designs that have not been evaluated, so that a search can prove an optimum over them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.schemes.optimistic import mtbf

if TYPE_CHECKING:
    from optalloc.model.measures import Basis
    from optalloc.schemes.base import Metrics
    from optalloc.schemes.optimistic.mixes import MixBounds


class Bounds:
    """Every method is optional. None means that nothing is known, which is always safe.

    The best figure is the least, but the most for reliability, availability and mttf.
    """

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: "Basis") -> "Metrics | None":
        """Figures that no design can beat whose continuous decisions lie between those of `lows[i]` and `highs[i]`.

        They must close on the true figures as the box shrinks.
        """
        return None

    def bound_above_count(self, block: ResolvedSubsystem, units: int, measure: "Basis") -> dict[str, float] | None:
        """Figures that no design of more than `units` units can beat. It matters where spares stop helping."""
        return None

    def more_units_do_harm(self, block: ResolvedSubsystem) -> bool:
        """Whether every design gets worse past some count, so that an open count ends even if units cost nothing."""
        return False

    def mtbf_effect(self, design: Design, measure: "Basis") -> mtbf.Effect | None:
        """How far shorter MTBFs than a design's own can improve its figures."""
        return mtbf.of_any_scheme(design, measure)

    def mix_bounds(self, block: ResolvedSubsystem, needs: Sequence["Basis"]) -> "MixBounds | None":
        """A cheap optimistic model of its mixes of parts, so that most of them need never be evaluated."""
        return None
