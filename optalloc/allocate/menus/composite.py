"""Several sources as one."""

from collections.abc import Iterable, Iterator

import numpy as np

from optalloc.allocate.menus.source import Candidates, Source
from optalloc.model.blocks import Design
from optalloc_solvers.base import Flags, Floats, Ints


class Composite(Source):
    """Numbers the options of its `inner` sources in one run, and passes each request to the source that it concerns."""

    def __init__(self, inner: Iterable[Source]) -> None:
        super().__init__(inner)
        self._places = np.empty(0, np.int64)
        """By `option_id`, the place in `inner` of each option's source."""
        self._option_ids = np.empty(0, np.int64)
        """By `option_id`, that source's own number for the option."""

    def least_uses(self) -> tuple[Ints, Floats]:
        owners, uses = zip(*(source.least_uses() for source in self.inner), strict=True)
        return np.concatenate(owners), np.concatenate(uses)

    def first(self, room: Floats) -> list[Candidates]:
        return self._numbered(enumerate(source.first(room) for source in self.inner))

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        return self._numbered((at, self.inner[at].refine(kind[rows], own)) for at, rows, own in self._split(option_id))

    def generated(self) -> list[Candidates]:
        return self._numbered(enumerate(source.generated() for source in self.inner))

    def designs(self, owners: Ints, option_ids: Ints) -> dict[int, Design]:
        found: dict[int, Design] = {}
        for place, rows, own in self._split(option_ids):
            found |= self.inner[place].designs(owners[rows], own)
        return found

    def outdated(self, option_ids: Ints) -> Flags:
        found = np.zeros(len(option_ids), dtype=bool)
        for place, rows, own in self._split(option_ids):
            found[rows] = self.inner[place].outdated(own)
        return found

    def describe_boxes(self, options: Candidates) -> tuple[Ints, Floats]:
        numbers, worst = np.full(len(options.option_id), -1), options.table.copy()
        for place, rows, own in self._split(options.option_id):
            theirs, worst[rows] = self.inner[place].describe_boxes(options.take(rows)._replace(option_id=own))
            numbers[rows] = np.where(theirs < 0, -1, theirs * len(self.inner) + place)
        return numbers, worst

    def _split(self, option_ids: Ints) -> Iterator[tuple[int, Flags, Ints]]:
        """The place of each source that has some of these options, which those are, and its own numbers for them."""
        places = self._places[option_ids]
        for place in np.flatnonzero(np.bincount(places)).tolist():
            rows = places == place
            yield place, rows, self._option_ids[option_ids[rows]]

    def _numbered(self, found: Iterable[tuple[int, list[Candidates]]]) -> list[Candidates]:
        """New options, given with the place of their source, under this source's numbers."""
        places, option_ids, numbered, count = [self._places], [self._option_ids], [], len(self._option_ids)
        for place, pieces in found:
            for piece in pieces:
                places.append(np.full(len(piece.option_id), place))
                option_ids.append(piece.option_id)
                numbered.append(piece._replace(option_id=np.arange(count, count := count + len(piece.option_id))))
        self._places, self._option_ids = np.concatenate(places), np.concatenate(option_ids)
        return numbered
