"""A subsystem that is left out."""

from optalloc.simulation.engine import Run


class NotFitted(Run):
    """It is down from the start, and nothing ever happens to it."""

    def begin(self) -> None:
        self.show(False)
