"""Menus that were built for one problem, used again for the subsystems that a variation of it leaves alone.

A subsystem's menu depends only on the subsystem, on the columns, and on how much of each resource it may use. So the
rows that were kept are still its undominated designs, and its bounding options still bound the rest, provided that it
has no more room than it had. Where it has more, or where a bounding option must be refined, it is listed afresh.

The kept rows never change, so a solve's answer does not depend on which other variations were solved before it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.composite import Composite
from optalloc.allocate.menus.source import Candidates, Source
from optalloc.model.blocks import Design
from optalloc_solvers.base import Floats, Ints


@dataclass(frozen=True)
class KeptMenus:
    formulation: Formulation
    options: Candidates
    least: Floats
    """The least that each subsystem can use of each resource."""
    room: Floats
    """The most that each was allowed."""
    source: Source
    """That of the options."""


_KEPT: ContextVar[KeptMenus | None] = ContextVar("kept", default=None)


@contextmanager
def reusing(kept: KeptMenus | None) -> Iterator[None]:
    """Menus that are built inside take what they can from `kept`."""
    token = _KEPT.set(kept)
    try:
        yield
    finally:
        _KEPT.reset(token)


def sources(formulation: Formulation, owners: list[int], afresh: Callable[[list[int]], list[Source]]) -> list[Source]:
    """The sources for some subsystems: the kept menus where they serve, and otherwise those that `afresh` gives."""
    kept, blocks = _KEPT.get(), formulation.problem.blocks
    if kept is None or _columns_of(kept.formulation) != _columns_of(formulation) or len(owners) < len(blocks):
        return afresh(owners)
    before = kept.formulation.problem.blocks
    same = [owner for owner in owners if blocks[owner] is before[owner]]
    changed = [owner for owner in owners if blocks[owner] is not before[owner]]
    return [*afresh(changed), *([_KeptSource(kept, formulation, same, afresh)] if same else [])]


def _columns_of(formulation: Formulation) -> tuple[object, ...]:
    """All that a row depends on, other than its subsystem."""
    problem = formulation.problem
    columns = (formulation.measures, formulation.money, formulation.resources, formulation.levels is None)
    money = (problem.sunk_resources, problem.economics.restart_basis, formulation.charged, formulation.limits.keys())
    return (*columns, *money, len(problem.blocks), problem.structure)


class _KeptSource(Composite):
    """The kept rows of some subsystems, and after them the sources of those that have had to be listed afresh."""

    def __init__(
        self, kept: KeptMenus, formulation: Formulation, owners: list[int], afresh: Callable[[list[int]], list[Source]]
    ) -> None:
        self._rows, self._afresh = _KeptRows(kept, formulation, owners), afresh
        super().__init__([self._rows])

    def first(self, room: Floats) -> list[Candidates]:
        self._room = room
        return [*super().first(room), *self._list_afresh()]

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        return [*super().refine(kind, option_id), *self._list_afresh()]

    def _list_afresh(self) -> list[Candidates]:
        places = range(len(self.inner), len(self.inner) + len(fresh := self._afresh(self._rows.take_unserved())))
        self.inner += fresh
        return self._numbered((place, self.inner[place].first(self._room)) for place in places)


class _KeptRows(Source):
    """An `option_id` is the row of one of the kept options."""

    def __init__(self, kept: KeptMenus, formulation: Formulation, owners: list[int]) -> None:
        super().__init__()
        self._kept, self._formulation, self._owners = kept, formulation, np.array(owners)
        self._unserved: set[int] = set()
        self._handed_on: set[int] = set()

    def least_uses(self) -> tuple[Ints, Floats]:
        return self._owners, self._rescaled(self._kept.least[self._owners])

    def first(self, room: Floats) -> list[Candidates]:
        options = self._kept.options
        serves = (room[self._owners] <= self._rescaled(self._kept.room[self._owners], whole=False)).all(axis=1)
        self._unserved.update(self._owners[~serves].tolist())
        rows = np.flatnonzero(np.isin(options.owner, self._owners[serves]))
        table, resources = options.table[rows], slice(self._formulation.first_resource, None)
        table[:, resources] = self._rescaled(table[:, resources])
        return [Candidates(options.owner[rows], table, options.kind[rows], rows)]

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        # A fresh listing stands for all of a subsystem's designs, so nothing else need take the place of its options.
        self._unserved.update(self._kept.options.owner[option_id].tolist())
        return []

    def designs(self, owners: Ints, option_ids: Ints) -> dict[int, Design]:
        return self._kept.source.designs(owners, self._kept.options.option_id[option_ids])

    def take_unserved(self) -> list[int]:
        """The subsystems for which the kept rows will not do, each only the first time."""
        new = sorted(self._unserved - self._handed_on)
        self._handed_on.update(new)
        return new

    def _rescaled(self, uses: Floats, *, whole: bool = True) -> Floats:
        """Resources are counted in a power of ten that makes them whole, and a changed amount may change that power."""
        old, new, names = (
            self._kept.formulation.resource_matrix,
            self._formulation.resource_matrix,
            self._formulation.resources,
        )
        scaled = uses * [new.scale(name) for name in names] / [old.scale(name) for name in names]
        return np.where([whole and name in new.whole for name in names], np.floor(scaled + 1e-3), scaled)
