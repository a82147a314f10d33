"""A menu for each subsystem: its undominated designs, and bounding options for those not yet listed."""

import functools
import importlib
import math
from collections import defaultdict
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

from optalloc.allocate.evaluation.first_outage import modules_that_recover
from optalloc.allocate.evaluation.structure import diagram_of
from optalloc.allocate.forms import first_of_form
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus import kept
from optalloc.allocate.menus.groups import tested_groups
from optalloc.allocate.menus.source import BOX_BOUND, COUNT_BOUND, DESIGN, UNREFINABLE, Candidates, Source, joined
from optalloc.model.blocks import Design
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Flags, Floats, Ints, SolveControl
from optalloc_solvers.pareto import undominated

ON_A_LOWER_BOUND = "Designs were compared on a lower bound on reliability, so a better one may exist."
_ANY = "enumerated"
"""The source that can list the designs of any scheme."""


class Menus:
    """`options` are in order of subsystem. `complete` is false when some subsystem has nothing that fits."""

    def __init__(self, formulation: Formulation, control: SolveControl) -> None:
        self.formulation, self.diagram = formulation, diagram_of(formulation.problem)
        if formulation.levels:
            from optalloc.allocate.formulation.demand_checks import check_searchable

            check_searchable(formulation, self.diagram)
        self.structure = self.diagram
        """The problem's own diagram. `diagram` is the one that combines the menus' rows, and may differ."""
        self.understates_reliability = (
            self.diagram is not None
            and not {"reliability", "mttf"}.isdisjoint(formulation.measures)
            and bool(modules_that_recover(self.diagram, formulation.problem.blocks))
        )
        self.size = len(formulation.problem.blocks)
        self.boxes_made = 0
        self._made: dict[int, Design] = {}
        # In a network, making one subsystem more available can shorten the system's mean up time. Neither dominance
        # nor a bounding option then holds, so every design is listed.
        self._monotone = self.diagram is None or "mtbf" not in formulation.measures
        self.groups = tested_groups.sources(
            formulation, self.diagram, lambda member: _sources(formulation, control, False, [member]), control
        )
        """Subsystems whose designs are chosen together. A row of theirs is not that of one design."""
        alone = sorted(set(range(self.size)).difference(*(group.members for group in self.groups)))
        afresh = functools.partial(_sources, formulation, control, self._monotone)
        self._sources = [*kept.sources(formulation, alone, afresh), *self.groups]
        self.least = np.full((self.size, len(formulation.resources)), math.inf)
        for source in self._sources:
            np.minimum.at(self.least, *source.least_uses())
        limits = formulation.ceilings[formulation.first_resource :] * (1 + 1e-13)
        self._room: Floats = limits - self.least.sum(axis=0) + self.least
        self.options = Candidates.of(
            np.empty(0, np.int64), np.empty((0, formulation.width)), DESIGN, np.empty(0, np.int64)
        )
        if (self.least.sum(axis=0) <= limits).all():
            self._add([source.first(self._room) for source in self._sources])
        while not self._monotone and not control.stop and self.refine(self.options.kind == COUNT_BOUND):
            pass

    @property
    def complete(self) -> bool:
        return covers(self.options.owner, self.size)

    @property
    def room(self) -> Floats:
        """The most of each resource that each subsystem can use."""
        return self._room

    @property
    def is_separable(self) -> bool:
        """Whether each option is a design of one subsystem, and the best can be found from the options alone."""
        return not (self.groups or self.priced or any(hasattr(source, "complete") for source in self._sources))

    @property
    def bounded(self) -> bool:
        """Whether a bound proven on these menus holds for the problem."""
        holds = self._monotone or bool((self.options.kind == DESIGN).all())
        return (
            holds
            and not self.understates_reliability
            and all(getattr(source, "bounded", True) for source in self._sources)
        )

    @property
    def notes(self) -> list[str]:
        notes = [note for source in self._sources for note in source.notes]
        if self.boxes_made and not self.bounded:
            notes.insert(0, "No bound is known over these continuous ranges. For a proof, give lists of values.")
        return [ON_A_LOWER_BOUND, *notes] if self.understates_reliability else notes

    def designs(self, refs: Ints) -> list[Design]:
        """The designs of real options, by their `ref`, which outlasts refining."""
        sources, made, wanted = self._sources, self._made, refs.tolist()
        made |= {ref: sources[ref % len(sources)].design(ref // len(sources)) for ref in wanted if ref not in made}
        designs = [made[ref] for ref in wanted]
        for group in self.groups:
            group.fill_in(designs, wanted[group.leader] // len(sources))
        for source in sources:
            if hasattr(source, "complete"):  # One option may decide several subsystems.
                source.complete(designs)
        return designs

    @property
    def pricing(self) -> Any:
        """What generates designs at prices, if some menus have no bounding options for the designs that they lack."""
        return next(filter(None, (getattr(source, "pricing", None) for source in self._sources)), None)

    @property
    def priced(self) -> bool:
        """If so, only `search` can prove anything from these menus."""
        return self.pricing is not None

    def add_generated(self) -> None:
        self._add([source.generated() if hasattr(source, "generated") else [] for source in self._sources])

    def describe_boxes(self, options: Candidates) -> tuple[Ints, Floats]:
        """A number shared by options that differ only in continuous decisions, and each option at its worst corner."""
        count = len(self._sources)
        patterns, worst = np.full(len(options.ref), -1), options.table.copy()
        for place, source in enumerate(self._sources):
            if describe := getattr(source, "describe_boxes", None):
                own = options.take(rows := options.ref % count == place)
                numbers, worst[rows] = describe(own._replace(ref=own.ref // count))
                patterns[rows] = numbers * count + place
        return patterns, worst

    def refine(self, marked: Flags) -> bool:
        """Replace the marked bounding options with finer options; false if none of them can be."""
        marked = marked & (self.options.kind != DESIGN) & (self.options.kind != UNREFINABLE)
        if not marked.any():
            return False
        old, self.options = self.options.take(marked), self.options.take(~marked)
        refs, places = np.divmod(old.ref, len(self._sources))
        self._add(
            [
                source.refine(old.kind[places == place], refs[places == place]) if place in places else []
                for place, source in enumerate(self._sources)
            ]
        )
        return True

    def worth_offering(self, options: Candidates, bounding: bool) -> Flags:
        """The options that no other of the menu beats. Bounding options take part only if `bounding`."""
        judged = np.ones(len(options.kind), dtype=bool) if bounding else options.kind == DESIGN
        table, keep = options.table[judged], np.ones(len(judged), dtype=bool)
        if not self._monotone:
            table = np.column_stack((table, -table[:, self.formulation.column("availability")]))
        keep[judged] = undominated(table, starts_of(options.owner[judged], self.size))
        return keep

    def _add(self, found: list[list[Candidates]]) -> None:
        count = len(self._sources)
        new = [piece._replace(ref=piece.ref * count + place) for place, pieces in enumerate(found) for piece in pieces]
        self.boxes_made += sum(int((piece.kind == BOX_BOUND).sum()) for piece in new)
        options = joined([self.options, *new])
        fits = np.flatnonzero(
            (options.table[:, self.formulation.first_resource :] <= self._room[options.owner]).all(axis=1)
        )
        options = options.take(fits[np.argsort(options.owner[fits], kind="stable")])
        self.options = options.take(self.worth_offering(options, bounding=False))


def starts_of(owner: Ints, size: int) -> Ints:
    return np.searchsorted(owner, np.arange(size + 1))


def covers(owner: Ints, size: int) -> bool:
    return bool(np.diff(starts_of(owner, size)).all())


def _sources(formulation: Formulation, control: SolveControl, monotone: bool, among: Iterable[int]) -> list[Source]:
    """A source for each scheme and way of listing. Each is a module here, with the functions `takes` and `source`."""
    owners: dict[tuple[str, str], list[int]] = defaultdict(list)
    places = list(among)
    blocks = [formulation.problem.blocks[owner] for owner in places]

    @functools.cache
    def lists_of(first: int) -> list[list[int]]:
        block, lists = blocks[first], []
        for scheme in block.open_schemes:
            # A scheme's own source knows its chances, but not its R(t).
            preferred = _ANY if "mttf" in formulation.measures else scheme_named(scheme).candidate_source(block)
            lists.append(owners[preferred if _module(preferred).takes(formulation, block, monotone) else _ANY, scheme])
        return lists

    for owner, first in zip(places, first_of_form(blocks), strict=True):
        for theirs in lists_of(first):
            theirs.append(owner)
    return [_module(name).source(formulation, scheme, theirs, control) for (name, scheme), theirs in owners.items()]


@functools.cache
def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{'stock' if name.startswith('stock') else 'units'}.{name}")
