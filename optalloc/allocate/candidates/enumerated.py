"""Menus for any scheme: its designs, listed and evaluated in batches, a count of units at a time."""

import gc
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from optalloc.allocate.candidates.boxes import Box, best_within, corners, divisible, has_spans, root_box, split
from optalloc.allocate.candidates.rows import tabulate
from optalloc.allocate.candidates.source import (
    BOX_BOUND,
    COUNT_BOUND,
    DESIGN,
    UNREFINABLE,
    Candidates,
    Source,
    most_that_fit,
)
from optalloc.allocate.formulation.objective import PERFECT, Formulation
from optalloc.allocate.formulation.running_costs import capacity_cost, chargeable
from optalloc.allocate.formulation.validate import unbounded
from optalloc.model.batch import Batch
from optalloc.model.blocks import Counts, Design, ResolvedSubsystem, Span
from optalloc.model.errors import NoExactModel
from optalloc.model.subsystem import RepairCapacity
from optalloc.model.values import MAX_UNITS
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats, Ints, SolveControl

MAX_DESIGNS = 200_000
"""Of one subsystem."""
MAX_SPARES = 1000
_FIRST_DESIGNS = 1500


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Designs form no cycles, and searching them for any takes a third of the time of listing them."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


@dataclass
class _Entry:
    owner: int
    block: ResolvedSubsystem
    counts: Counts
    lightest: Floats
    left: Sequence[int]
    """The counts of units not yet listed."""
    listed: int = 0
    stuck: bool = False


def takes(formulation: Formulation, block: ResolvedSubsystem, monotone: bool) -> bool:
    return True


def source(formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> Source:
    return EnumeratedSource(formulation, scheme, owners, control)


class EnumeratedSource:
    def __init__(self, formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> None:
        self.notes: list[str] = []
        self.bounded = True
        """Whether every cell so far has a proven bound, rather than a guess from its corners."""
        self._formulation, self._scheme, self._control = formulation, scheme_named(scheme), control
        self._designs: list[Design] = []
        self._boxes: list[Box] = []
        self._corners: set[Design] = set()
        self._entries = [self._entry(owner) for owner in owners]

    def _entry(self, owner: int) -> _Entry:
        formulation, block = self._formulation, self._formulation.problem.blocks[owner]
        counts, uses = (
            self._scheme.unit_counts(block),
            formulation.unit_uses[slice(*formulation.resource_matrix.start[owner : owner + 2])],
        )
        if (
            counts.high is None
            and not uses.any(axis=1).all()
            and not (formulation.money and block.costs.get("per_spare"))
        ):
            raise unbounded(block, "units", formulation)
        lightest = uses.min(axis=0) if block.lineup is None else uses[list(block.lineup)].mean(axis=0)
        return _Entry(owner, block, counts, lightest, counts.within(0, MAX_UNITS))

    def least_uses(self) -> tuple[Ints, Floats]:
        least = [entry.lightest * entry.counts.low for entry in self._entries]
        return np.array([entry.owner for entry in self._entries]), np.array(least)

    def first(self, room: Floats) -> list[Candidates]:
        for entry in self._entries:
            fit = most_that_fit(room[entry.owner, None], entry.lightest[None], MAX_UNITS)
            entry.left = entry.counts.within(0, int(fit[0]))
        return self._extend({place: 4 if e.counts.high is None else 8 for place, e in enumerate(self._entries)}, True)

    def refine(self, kind: Ints, ref: Ints) -> list[Candidates]:
        entries = {place: self._entries[place] for place in ref[kind == COUNT_BOUND].tolist()}
        steps = {place: 1 + (entry.left[0] - entry.block.required) // 2 for place, entry in entries.items()}
        pieces = [piece for place in ref[kind == BOX_BOUND].tolist() for piece in split(self._boxes[place])]
        return self._extend(steps, False) + self._options([], pieces)

    def design(self, ref: int) -> Design:
        return self._designs[ref]

    @_collector_paused()
    def _extend(self, steps: dict[int, int], first: bool) -> list[Candidates]:
        """List so many more counts of each entry. A bounding option stands for those not reached."""
        found = []
        for step in range(max(steps.values(), default=0)):
            due = [self._entries[place] for place, count in steps.items() if step < count]
            due = [e for e in due if e.left and not e.stuck and (step < 2 or not first or e.listed < _FIRST_DESIGNS)]
            if step and self._control.stop:
                break
            try:
                found += self._list_next(due)
            except NoExactModel:
                for entry in due:
                    found += self._list_or_stick(entry)
        return found + [self._tail(place) for place in steps if self._entries[place].left]

    def _list_or_stick(self, entry: _Entry) -> list[Candidates]:
        try:
            return self._list_next([entry])
        except NoExactModel as error:
            error.subsystem = entry.block.name
            if entry.counts.high is not None or not entry.listed:
                raise
            entry.stuck = True
            self.notes.append(f"Designs of {entry.left[0]} or more units were not examined: {error}")
            return []

    def _list_next(self, entries: list[_Entry]) -> list[Candidates]:
        batches = []
        for entry in entries:
            units, allowed = entry.left[0], MAX_DESIGNS - entry.listed
            if entry.counts.high is None and units - entry.block.required > MAX_SPARES:
                raise NoExactModel(f"an open count stops at {MAX_SPARES:,} spares", "Give units a max to go further.")
            batches.append(list(itertools.islice(self._scheme.designs(entry.block, units), allowed + 1)))
            if len(batches[-1]) > allowed:
                cause = f"it has more than {MAX_DESIGNS:,} designs of up to {units} units"
                raise NoExactModel(cause, "Narrow its decisions, or set mixing = false.")
        points, boxes = [], []
        for entry, batch in zip(entries, batches, strict=True):
            if not has_spans(entry.block):
                points += batch
                continue
            for design in batch:
                if spans := self._scheme.spans(design):
                    boxes.append(root_box(design, spans))
                else:
                    points.append(design)
        found = self._options(points, boxes)
        for entry, batch in zip(entries, batches, strict=True):
            entry.left, entry.listed = entry.left[1:], entry.listed + len(batch)
        return found

    def _options(self, points: list[Design], boxes: list[Box]) -> list[Candidates]:
        fresh = dict.fromkeys(corner for box in boxes for corner in corners(box) if corner not in self._corners)
        found, designs = [], Batch(points + list(fresh))
        if designs:
            refs = np.arange(len(designs)) + len(self._designs)
            found.append(Candidates.of(self._owners(designs), tabulate(self._formulation, designs), DESIGN, refs))
        if boxes:
            table, proven = best_within(self._formulation, boxes)
            kinds = np.array([BOX_BOUND if divisible(box) else UNREFINABLE for box in boxes])
            refs = np.arange(len(boxes)) + len(self._boxes)
            found.append(Candidates.of(self._owners([box.low for box in boxes]), table, kinds, refs))
            self.bounded &= proven
        self._designs += designs
        self._boxes += boxes
        self._corners.update(fresh)
        return found

    def _owners(self, designs: Sequence[Design]) -> Ints:
        firsts, lengths = Batch.of(designs).runs
        return np.repeat([self._formulation.resource_matrix.number[design.block] for design in firsts], lengths)

    def _tail(self, place: int) -> Candidates:
        entry, figures = self._entries[place], dict(PERFECT)
        block, units = entry.block, entry.left[0]
        for need in self._formulation.needs:
            known = self._scheme.bound_above_count(block, units - 1, need) or {}
            figures |= {key: np.array([figure]) for key, figure in known.items()}
        kept = {
            "per_spare": units - block.required,
            "per_warm": block.warm.low if block.warm else 0,
            "per_crew": block.crews.low if block.crews else 0,
        }
        allowed = chargeable(block, self._scheme.name)
        least = {key: float(figure[0]) for key, figure in figures.items()} | kept
        least["restart"] = 1 / least.get("mttf", math.inf) if "mttf" in self._formulation.needs else least["frequency"]
        cost = sum(price * least.get(key, 0.0) for key, price in block.costs.items() if key in allowed)
        if "repair_capacity" in allowed and isinstance(block.repair_capacity, RepairCapacity) and block.repair_rate:
            slowest = block.repair_rate.low if isinstance(block.repair_rate, Span) else block.repair_rate[0]
            cost += kept["per_crew"] * capacity_cost(block, slowest)
        table = self._formulation.table(figures, cost, entry.lightest[None] * units)
        return Candidates.of(
            np.array([entry.owner]), table, UNREFINABLE if entry.stuck else COUNT_BOUND, np.array([place])
        )
