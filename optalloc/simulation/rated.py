"""A subsystem whose running units' capacities are added up, event by event, and held against a level of demand."""

import functools
import math
from array import array
from dataclasses import replace
from decimal import Decimal
from typing import Any

from optalloc.model.blocks import Design
from optalloc.schemes import scheme_named
from optalloc.simulation.crews import Crewed
from optalloc.simulation.engine import Purpose, Run
from optalloc.simulation.random_stream import RandomStream


def has_capacities(design: Design) -> bool:
    block = design.block
    given = block.demand is not None and any(part.capacity is not None for part in block.parts)
    return given and scheme_named(design.scheme).adds_capacities


@functools.cache
def with_capacities(model: type[Run]) -> type[Run]:
    """The same model of units and crews, which is up only while it delivers enough."""
    return type(model.__name__, (Rated, model), {})


class Rated(Crewed):
    """Comes before a scheme's model in the order of methods. It is up while it delivers `level`, at first the peak."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        block = design.block
        assert block.demand is not None
        self.level, self.fewest = block.demand.peak, block.required
        self.sizes = [Decimal(repr(part.capacity)) for part in design.units]
        # A pool keeps enough units on line for the peak. For active units this only says when deferred repair begins.
        enough = max(block.required, math.ceil(Decimal(repr(self.level)) / max(self.sizes)))
        if design.repair == "deferred" and (len({min(size, Decimal(repr(self.level))) for size in self.sizes}) > 1):
            raise block.error("deferred repair cannot be simulated for units of different sizes", "Remove repair.")
        if design.repair == "deferred" and enough > len(self.sizes):
            raise block.error("deferred repair cannot be simulated with too few units for the peak", "Add units.")
        on_line = min(enough, len(self.sizes))
        counted = replace(block, required=on_line)
        super().__init__(
            design._replace(block=counted, warm=min(design.warm, len(self.sizes) - on_line)), chance, purpose
        )

    @classmethod
    def bulk_lives(cls, design: Design, chance: RandomStream) -> Any:
        return None

    def restart(self) -> None:
        self.changes, self.outputs = array("d"), array("d")
        """In a long run, each time at which what it delivers changed, and what that was from then on."""
        super().restart()
        self.show(True)

    def show(self, up: bool) -> None:
        halted = len(self.running) < self.fewest or (self.deferred and not up)
        output = 0.0 if halted else float(sum(self.sizes[unit] for unit in self.running))
        if self.purpose == "long_run" and (not self.outputs or output != self.outputs[-1]):
            self.changes.append(self.time)
            self.outputs.append(output)
        super().show(output >= self.level)
