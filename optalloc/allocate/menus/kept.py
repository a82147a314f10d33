"""Menus that were built for one problem, used again for the subsystems that a variation of it leaves alone.

A subsystem's menu depends only on the subsystem, on the columns, and on how much of each resource it may use. So the
rows that were kept are still its undominated designs, and its bounding options still bound the rest, provided that it
has no more room than it had. Where it has more, or where a bounding option must be refined, it is listed afresh.

The kept rows never change, so a solve's answer does not depend on which other variations were solved before it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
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
    design: Callable[[int], Design]
    """From the `ref` of one of the options."""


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
    return (*columns, len(problem.blocks), problem.structure, problem.sunk, problem.economics.restart_basis)


class _KeptSource:
    """A `ref` below the number of kept options is the row of one of them. Later ones count through `_fresh_rows`."""

    def __init__(
        self, kept: KeptMenus, formulation: Formulation, owners: list[int], afresh: Callable[[list[int]], list[Source]]
    ) -> None:
        self._kept, self._formulation, self._owners, self._afresh = kept, formulation, np.array(owners), afresh
        self._listed_afresh: set[int] = set()
        self._fresh: list[Source] = []
        self._fresh_rows: list[tuple[int, int]] = []
        """The place of its source in `_fresh`, and its `ref` there."""

    @property
    def notes(self) -> list[str]:
        return [note for source in self._fresh for note in source.notes]

    @notes.setter
    def notes(self, _: list[str]) -> None:
        raise AttributeError("the notes are those of the sources that were listed afresh")

    @property
    def bounded(self) -> bool:
        return all(getattr(source, "bounded", True) for source in self._fresh)

    def least_uses(self) -> tuple[Ints, Floats]:
        return self._owners, self._rescaled(self._kept.least[self._owners])

    def first(self, room: Floats) -> list[Candidates]:
        self._room, options = room, self._kept.options
        serves = (room[self._owners] <= self._rescaled(self._kept.room[self._owners], whole=False)).all(axis=1)
        rows = np.flatnonzero(np.isin(options.owner, self._owners[serves]))
        table, resources = options.table[rows], slice(self._formulation.first_resource, None)
        table[:, resources] = self._rescaled(table[:, resources])
        kept = Candidates(options.owner[rows], table, options.kind[rows], rows)
        return [kept, *self._list_afresh(self._owners[~serves].tolist())]

    def refine(self, kind: Ints, ref: Ints) -> list[Candidates]:
        count = len(self._kept.options.ref)
        # A fresh listing stands for all of a subsystem's designs, so nothing else need take the place of its options.
        found = self._list_afresh(
            sorted(set(self._kept.options.owner[ref[ref < count]].tolist()) - self._listed_afresh)
        )
        places, inner = (
            np.array([self._fresh_rows[row - count] for row in ref[ref >= count]], np.int64).reshape(-1, 2).T
        )
        for place in sorted(set(places.tolist())):
            marked = places == place
            found += self._renumbered(place, self._fresh[place].refine(kind[ref >= count][marked], inner[marked]))
        return found

    def design(self, ref: int) -> Design:
        if ref < (count := len(self._kept.options.ref)):
            return self._kept.design(int(self._kept.options.ref[ref]))
        place, inner = self._fresh_rows[ref - count]
        return self._fresh[place].design(inner)

    def _list_afresh(self, owners: list[int]) -> list[Candidates]:
        self._listed_afresh.update(owners)
        found = []
        for source in self._afresh(owners):
            self._fresh.append(source)
            found += self._renumbered(len(self._fresh) - 1, source.first(self._room))
        return found

    def _renumbered(self, place: int, pieces: Sequence[Candidates]) -> list[Candidates]:
        found = []
        for piece in pieces:
            first = len(self._kept.options.ref) + len(self._fresh_rows)
            self._fresh_rows += [(place, ref) for ref in piece.ref.tolist()]
            found.append(piece._replace(ref=first + np.arange(len(piece.ref))))
        return found

    def _rescaled(self, uses: Floats, *, whole: bool = True) -> Floats:
        """Resources are counted in a power of ten that makes them whole, and a changed amount may change that power."""
        old, new, names = (
            self._kept.formulation.resource_matrix,
            self._formulation.resource_matrix,
            self._formulation.resources,
        )
        scaled = uses * [new.scale(name) for name in names] / [old.scale(name) for name in names]
        return np.where([whole and name in new.whole for name in names], np.floor(scaled + 1e-3), scaled)
