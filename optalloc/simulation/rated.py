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
    return given and scheme_named(design.scheme).tags.adds_capacities


@functools.cache
def _with_capacities(model: type[Run]) -> type[Run]:
    """The same model of units and crews, which is up only while it delivers enough."""
    return type(model.__name__, (Rated, model), {})


def rated_model(design: Design, model: type[Run]) -> type[Run]:
    """The model for a design, given that of its scheme."""
    if not has_capacities(design):
        return model
    if not scheme_named(design.scheme).tags.spares_wait or len(design.counts) == 1:
        return _with_capacities(model)
    block = design.block
    further = {"warmup", "switchover_time", "switch_failure_rate", "test_interval", "pm_interval"}
    for key in sorted(further & (block.given | block.inherited)) + ["switch_failure"] * any(
        part.switch_failure for part in design.units
    ):
        raise block.error("it cannot be simulated in a standby pool of different parts", "Remove it.", key=key)
    return _with_capacities(MixedPool)


class Rated(Crewed):
    """Comes before a scheme's model in the order of methods. It is up while it delivers `level`, at first the peak."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        block = design.block
        assert block.demand is not None
        self.level, self.fewest = block.demand.peak, block.required
        self.sizes = [Decimal(repr(part.capacity)) for part in design.units]
        # A pool keeps enough units on line for the peak. For active units this only says when deferred repair begins.
        enough = max(block.required, math.ceil(Decimal(repr(self.level)) / max(self.sizes)))
        if design.repair == "deferred" and (
            isinstance(self, MixedPool) or len({min(size, Decimal(repr(self.level))) for size in self.sizes}) > 1
        ):
            raise block.error("deferred repair cannot be simulated for units of different sizes", "Remove repair.")
        if design.repair == "deferred" and enough > len(self.sizes):
            raise block.error("deferred repair cannot be simulated with too few units for the peak", "Add units.")
        on_line = min(enough, len(self.sizes))
        counted, spares = (
            replace(block, required=on_line),
            len(self.sizes) - (1 if isinstance(self, MixedPool) else on_line),
        )
        super().__init__(design._replace(block=counted).at("warm", min(design.warm, spares)), chance, purpose)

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


class MixedPool(Crewed):
    """Good units run, part by part in the order listed, until they cover the peak. The next few are kept warm."""

    def begin(self) -> None:
        assert self.block.demand is not None
        self.peak = Decimal(repr(self.block.demand.peak))
        self.order = sorted(range(self.size), key=lambda unit: self.parts.index(self.parts[unit]))
        self._settle()

    def _settle(self) -> None:
        covered, warm = Decimal(0), 0
        for unit in self.order:
            if unit in self.broken:
                continue
            if covered < self.peak:
                covered += Decimal(repr(self.parts[unit].capacity))
                if unit not in self.running:
                    self.run(unit)
            elif (warm := warm + 1) <= self.design.warm:
                self.wait(unit)
            else:
                self.hold(unit)
        self.show(covered >= self.peak)

    def failed(self, unit: int) -> None:
        self.send(unit)
        self._settle()

    def mended(self, unit: int) -> None:
        self._settle()
