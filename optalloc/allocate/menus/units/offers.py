"""The options that the general source has made so far, and the evaluation of its designs a piece at a time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.running_costs import capacity_cost, chargeable
from optalloc.allocate.menus.rows import tabulate
from optalloc.allocate.menus.source import (
    DESIGN,
    Candidates,
)
from optalloc.model.batch import Batch
from optalloc.model.blocks import Counts, Design, ResolvedSubsystem, Span
from optalloc.model.subsystem import RepairCapacity
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics
from optalloc_solvers.base import Floats, Ints, SolveControl, Stop, checkpoint, clock

MAX_DESIGNS = 200_000
"""Of one subsystem, sets of mixes included."""
_FIRST_PIECE, _LARGEST_PIECE = 2, 16_384
"""Designs evaluated together. Pieces double in size: large ones are quicker, but a stop loses the piece in hand."""
_PIECE_SECONDS = 0.15
"""Under a time limit, pieces stop growing once one takes this long."""
_WORK_PER_DESIGN, _WORK_PER_UNIT = 300, 20_000
_RATES_TRIED = 30
"""About how many times as much work a design is whose failure rates are uncertain."""
"""What evaluating counts for, where work is limited. A piece takes the longer the more units its designs have."""
_GRACE_SECONDS = 0.6
"""How far past the time limit the search for each subsystem's first design may go."""


class UntilEachHasADesign(SolveControl):
    """Stops when another control does, but a little later if some subsystem would be left with no design at all."""

    def __init__(self, control: SolveControl, lacking: set[int]) -> None:
        super().__init__()
        self._control, self._lacking, self._end = control, lacking, control.deadline + _GRACE_SECONDS

    @property
    def stop(self) -> Stop | None:
        if (why := self._control.stop) is None or not self._lacking:
            return why
        self._end = min(self._end, clock.now() + _GRACE_SECONDS)
        return why if clock.now() >= self._end else None


@dataclass
class Entry:
    """One subsystem, and how far its designs have been listed."""

    owner: int
    block: ResolvedSubsystem
    counts: Counts
    left: Sequence[int]
    """The counts of units not yet finished."""
    listed: int = 0
    stuck: bool = False
    """Whether the next count is past a size limit, or has no exact model."""
    may_be_perfect: bool = True
    """Whether nothing is known to limit how good the counts that are left can be."""


class Offers:
    """A design's `option_id` is its place in `designs`, and a bounding option's is its place in `bounding`."""

    def __init__(self, formulation: Formulation, scheme: str, owners: Sequence[int], control: SolveControl) -> None:
        self.formulation, self.scheme, self._control = formulation, scheme_named(scheme), control
        self.designs: list[Design] = []
        self.bounding: list[object] = []
        """What each bounding option stands for."""
        self.new: list[Candidates] = []
        """The options made since the last were handed over. Those of finished pieces outlast a stop."""
        self.room = np.zeros(0)
        self.lacking = set(owners)
        """The subsystems that have no design yet."""
        self.best = np.full(len(formulation.problem.blocks), math.inf)
        """The least of the objective's column among each subsystem's designs."""
        self._any_mixing = any(formulation.problem.blocks[owner].mixing for owner in owners)
        self._piece = _FIRST_PIECE

    def pieces(self, size: int) -> Iterator[slice]:
        """Slices that cover a list, with a chance to stop before each."""
        done = 0
        while done < size:
            checkpoint()
            began, piece = clock.now(), slice(done, done := done + self._piece)
            yield piece
            # With no time limit the sizes do not depend on the clock, so that every run gives the same digits.
            if self._control.deadline < math.inf and clock.now() - began > _PIECE_SECONDS:
                self._piece = max(self._piece // 2, 1)
            elif done <= size:
                self._piece = min(2 * self._piece, _LARGEST_PIECE)

    def add_designs(self, designs: list[Design]) -> None:
        """Evaluate and offer those that fit."""
        if batch := self._that_fit(Batch(designs)):
            self.add_evaluated(batch)

    def add_evaluated(self, designs: Batch) -> Floats:
        """Evaluate and offer them all. Returns their rows."""
        table, owners = tabulate(self.formulation, designs), self.owners(designs)
        self.new.append(Candidates.of(owners, table, DESIGN, np.arange(len(designs)) + len(self.designs)))
        work = _WORK_PER_DESIGN * len(designs) + _WORK_PER_UNIT * len(designs[-1].lineup)
        self._control.spend(work * (_RATES_TRIED if designs[-1].block.uncertain else 1))
        if self.lacking:
            self.lacking.difference_update(owners.tolist())
        np.minimum.at(self.best, owners, table[:, self.formulation.column(self.formulation.objective)])
        self.designs += designs
        return table

    def add_bounding(self, stands_for: Sequence[object], owners: Ints, table: Floats, kind: int | Ints) -> None:
        self.new.append(Candidates.of(owners, table, kind, np.arange(len(stands_for)) + len(self.bounding)))
        self.bounding += stands_for

    def hand_over(self) -> list[Candidates]:
        new, self.new = self.new, []
        return new

    def owners(self, designs: Sequence[Design]) -> Ints:
        firsts, lengths = Batch.of(designs).runs
        return np.repeat([self.formulation.resource_matrix.number[design.block] for design in firsts], lengths)

    def least_cost(self, block: ResolvedSubsystem, units: Ints, figures: Metrics) -> Floats:
        """The least running cost of designs with at least so many units, and figures no better than these."""
        crews, allowed = block.crews.low if block.crews else 0, chargeable(block, self.scheme.name)
        charged_on: dict[str, Floats | Ints | float] = {**figures, "per_crew": crews}
        charged_on["per_spare"] = np.maximum(units - block.most_required, 0)
        charged_on["per_warm"] = block.warm.low if block.warm else 0
        by_first_failure = self.formulation.problem.economics.restart_basis == "first_failure"
        charged_on["restart"] = 1 / figures.get("mttf", math.inf) if by_first_failure else figures.get("frequency", 0.0)
        cost = np.zeros(len(units))
        for key in block.costs.keys() & allowed:
            cost += block.costs[key] * charged_on.get(key, 0.0)
        if "repair_capacity" in allowed and isinstance(block.repair_capacity, RepairCapacity) and block.repair_rate:
            slowest = block.repair_rate.low if isinstance(block.repair_rate, Span) else block.repair_rate[0]
            cost += crews * capacity_cost(block, slowest)
        return cost

    def _that_fit(self, designs: Batch) -> Batch:
        """A mix that leaves the others too little is not worth evaluating. Without mixing, few such are listed."""
        if not designs or not self._any_mixing:
            return designs
        uses = self.formulation.resource_matrix.used_by(designs, self.formulation.resources)
        fits = (uses <= self.room[self.owners(designs)]).all(axis=1)
        return designs if fits.all() else Batch(itertools.compress(designs, np.asarray(fits).tolist()))
