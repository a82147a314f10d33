"""A menu for each subsystem: its undominated designs, and bounding options for those not yet listed."""

import functools
from typing import Any

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus import kept
from optalloc.allocate.menus.composite import Composite
from optalloc.allocate.menus.groups import grouping
from optalloc.allocate.menus.joint import JointSource
from optalloc.allocate.menus.listing import fitting, room_of, sources_for
from optalloc.allocate.menus.source import (
    BOX_BOUND,
    COUNT_BOUND,
    DESIGN,
    Candidates,
    covers,
    joined,
    refined,
    starts_of,
)
from optalloc.model.blocks import Design
from optalloc.model.isolation import collector_paused
from optalloc_solvers.base import Flags, Ints, SolveControl
from optalloc_solvers.pareto import undominated


class Menus:
    """`options` are in order of subsystem. `complete` is false when some subsystem has nothing that fits."""

    def __init__(self, formulation: Formulation, control: SolveControl, *, true_reliability: bool = False) -> None:
        """With `true_reliability`, see `groups.whole_modules`. Listing those may raise `NoExactModel` or `Stopped`."""
        self.formulation, self.size = formulation, len(formulation.problem.blocks)
        self.groups, self.structure, self.diagram, self.understates_reliability = grouping(
            formulation, control, true_reliability=true_reliability
        )
        # In a network, making one subsystem more available can shorten the system's mean up time. Neither dominance
        # nor a bounding option then holds, so every design is listed.
        self._monotone = self.structure is None or "mtbf" not in formulation.measures
        alone = sorted(set(range(self.size)).difference(*(group.subsystems for group in self.groups)))
        afresh = functools.partial(sources_for, formulation, control, prune=self._monotone)
        joint = [JointSource(formulation, group, control, prune=self._monotone) for group in self.groups]
        self.source = Composite([*kept.sources(formulation, alone, afresh), *joint])
        self.least, self.room = room_of(formulation, self.source)
        """The least that each subsystem can use of each resource, and the most that the others leave it."""
        self.boxes_made = 0
        self.options = Candidates.none(formulation.width)
        if (self.least <= self.room).all():
            self._keep(self.options, *self.source.first(self.room))
        while not self._monotone and not control.stop and self.refine(self.options.kind == COUNT_BOUND):
            pass

    @property
    def complete(self) -> bool:
        return covers(self.options.owner, self.size)

    @property
    def is_separable(self) -> bool:
        """Whether each option is a design of one subsystem, and the best can be found from the options alone."""
        return all(source.is_separable for source in self.source.walk())

    @property
    def bounded(self) -> bool:
        """Whether a bound proven on these menus holds for their own formulation."""
        return self.bounds(self.formulation)

    def bounds(self, formulation: Formulation) -> bool:
        """Whether a bound proven on these menus holds for that formulation."""
        asked = {formulation.objective, *formulation.floors}
        if self.understates_reliability and not asked.isdisjoint(("reliability", "mttf")):
            return False
        holds = self._monotone or bool((self.options.kind == DESIGN).all())
        return holds and all(source.bounded for source in self.source.walk())

    @property
    def notes(self) -> list[str]:
        """Why a search may end short of a proof."""
        notes = [note for source in self.source.walk() for note in source.notes]
        if self.boxes_made and not self.bounded and not self.understates_reliability:
            notes.insert(0, "No bound is known over these continuous ranges. For a proof, give lists of values.")
        return list(dict.fromkeys(notes))

    @property
    def unexamined(self) -> list[str]:
        """Which designs could not be looked at, and why."""
        return list(dict.fromkeys(reason for source in self.source.walk() for reason in source.unexamined))

    @collector_paused()
    def designs(self, option_ids: Ints) -> list[Design]:
        """The designs of a real option of each menu, by their `option_id`, which outlasts refining."""
        found = self.source.designs(np.arange(self.size), option_ids)
        return [found[owner] for owner in range(self.size)]

    @functools.cached_property
    def pricing(self) -> Any:
        """What generates designs at prices, if some menus have no bounding options for the designs that they lack."""
        return next((source for source in self.source.walk() if source.is_priced), None)

    @property
    def priced(self) -> bool:
        """If so, only a search can prove anything from these menus."""
        return self.pricing is not None

    def add_generated(self) -> None:
        self._keep(self.options, *self.source.generated())

    def refine(self, marked: Flags) -> bool:
        """Replace the marked bounding options with finer options; false if none of them can be."""
        marked = marked & self.options.refinable
        if marked.any():
            self._keep(*refined(self.source, self.options, marked))
        return bool(marked.any())

    def worth_offering(self, options: Candidates, bounding: bool) -> Flags:
        """The options that no other of the menu beats. Bounding options take part only if `bounding`."""
        judged = np.ones(len(options.kind), dtype=bool) if bounding else options.kind == DESIGN
        table, keep = options.table.compress(judged, axis=0), np.ones(len(judged), dtype=bool)
        if not self._monotone:
            table = np.column_stack((table, -table[:, self.formulation.column("availability")]))
        keep[judged] = undominated(table, starts_of(options.owner[judged], self.size))
        return keep

    def _keep(self, old: Candidates, *new: Candidates) -> None:
        self.boxes_made += sum(int((piece.kind == BOX_BOUND).sum()) for piece in new)
        options = joined([old, *new])
        fits = fitting(self.formulation, options, self.room)
        options = options.take(fits[np.argsort(options.owner[fits], kind="stable")])
        self.options = options.take(self.worth_offering(options, bounding=False))
