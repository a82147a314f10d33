"""A subsystem that is left out."""

from optalloc.model.blocks import Design
from optalloc.simulation.engine import Run


class NotFitted(Run):
    """It is down from the start, and nothing ever happens to it."""

    @classmethod
    def has_reliability(cls, design: Design) -> bool:
        return design.block.mission_time is not None or not cls.has_life(design)

    @classmethod
    def is_repaired(cls, design: Design) -> bool:
        return False

    @classmethod
    def as_if_fitted(cls, design: Design) -> list[Design]:
        """It has a long run, spent down, if it would have had one."""
        parts = tuple(range(len(design.block.parts)))
        return [Design(design.block, name, parts) for name in design.block.schemes]

    def begin(self) -> None:
        self.show(False)
