"""What a source of candidate designs hands to the menus.

A count with no upper end, or a continuous range, cannot be listed. A source therefore lists some designs and adds
*bounding options*. Each is at least as good, in every column, as every design that it stands for. So a bound proven
with them holds for the whole problem, and a best choice that takes none of them is the true optimum. The search refines
the bounding options that look worth choosing.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from optalloc.model.blocks import Design
from optalloc_solvers.base import Flags, Floats, Ints

# The kinds of row on a menu. They are plain numbers, since NumPy compares an array with an enum several times slower.
DESIGN = 0
COUNT_BOUND = 1
"""Every design with more units than have been listed, or a set of mixes."""
BOX_BOUND = 2
"""Every design whose continuous decisions lie in a box."""
UNREFINABLE = 3
"""A bounding option that cannot be split further, as at a size limit."""
COSTLY_BOUND = 4
"""A design that takes so long to evaluate that this is put off until an allocator chooses it."""


class Candidates(NamedTuple):
    owner: Ints
    """The subsystem of each option."""
    table: Floats
    kind: Ints
    option_id: Ints
    """The source's own number for it."""

    @classmethod
    def of(cls, owner: Ints, table: Floats, kind: int | Ints, option_id: Ints) -> "Candidates":
        return cls(owner, table, np.broadcast_to(kind, len(owner)), option_id)

    @classmethod
    def none(cls, width: int) -> "Candidates":
        return cls.of(np.empty(0, np.int64), np.empty((0, width)), DESIGN, np.empty(0, np.int64))

    @property
    def refinable(self) -> Flags:
        return np.asarray((self.kind != DESIGN) & (self.kind != UNREFINABLE))

    def take(self, rows: np.ndarray) -> "Candidates":
        """`rows` are numbers or flags. For a narrow table, NumPy's `take` is several times quicker than indexing."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Candidates._make(column.take(rows, axis=0) for column in self)


def joined(pieces: Sequence[Candidates]) -> Candidates:
    return Candidates(*(np.concatenate(columns) for columns in zip(*pieces, strict=True)))


class Source(ABC):
    """Lists the options of some subsystems. A new source must give `least_uses`, `first`, `refine` and `design`."""

    is_separable: ClassVar[bool] = True
    """Whether each option is a design of one subsystem, and the best can be found from the options alone."""
    is_priced: ClassVar[bool] = False
    """Whether it has no bounding options for the designs that it lacks, and makes designs at the search's prices."""

    def __init__(self, inner: Iterable["Source"] = ()) -> None:
        self.inner = list(inner)
        """The sources that it is made from."""
        self.notes: list[str] = []
        """Why the search may end short of a proof."""
        self.unexamined: list[str] = []
        """Which designs are past a size limit or have no exact model. Unless they are ruled out, each is a warning."""
        self.bounded = True
        """False once some bounding option is a guess, so that no bound may be claimed."""
        self._made: dict[int, Design] = {}

    @abstractmethod
    def least_uses(self) -> tuple[Ints, Floats]:
        """Its subsystems, and the least that each can use of each resource. A subsystem may have several rows."""

    @abstractmethod
    def first(self, room: Floats) -> list[Candidates]:
        """The first options. `room` is the most of each resource that each subsystem of the problem can use."""

    @abstractmethod
    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        """What takes the place of these bounding options."""

    def design(self, option_id: int) -> Design:
        """The design of one real option. A source whose options decide several subsystems gives `designs` instead."""
        raise NotImplementedError

    def designs(self, owners: Ints, option_ids: Ints) -> dict[int, Design]:
        """By subsystem, every design that these options decide. They are real ones, each from a different menu."""
        made, wanted = self._made, option_ids.tolist()
        made.update({option_id: self.design(option_id) for option_id in wanted if option_id not in made})
        return dict(zip(owners.tolist(), map(made.__getitem__, wanted), strict=True))

    def outdated(self, option_ids: Ints) -> Flags:
        """Which earlier options the last refinement replaced, besides those that it was given."""
        return np.zeros(len(option_ids), dtype=bool)

    def generated(self) -> list[Candidates]:
        """The designs that a priced source has made since it was last asked."""
        return []

    def describe_boxes(self, options: Candidates) -> tuple[Ints, Floats]:
        """For each option, a number for its discrete decisions, and its row at the worst of its corners.

        Options share a number if they differ only in continuous decisions. It is -1 for those that have none.
        """
        return np.full(len(options.option_id), -1), options.table

    def walk(self) -> Iterator["Source"]:
        """This source, and all that it is made from."""
        yield self
        for source in self.inner:
            yield from source.walk()


def refined(source: Source, options: Candidates, marked: Flags) -> list[Candidates]:
    """A source's options once the marked ones have been refined: first those that stay, and then the new ones."""
    new = source.refine(options.kind[marked], options.option_id[marked])
    return [options.take(~marked & ~source.outdated(options.option_id)), *new]


def starts_of(owner: Ints, size: int) -> Ints:
    """Where each subsystem's menu starts, among options that are in order of subsystem."""
    return np.searchsorted(owner, np.arange(size + 1))


def covers(owner: Ints, size: int) -> bool:
    """Whether every subsystem has an option."""
    return bool(np.diff(starts_of(owner, size)).all())


def most_that_fit(room: Floats, unit_uses: Floats, most: int) -> Ints:
    """How many units, each using a row of `unit_uses`, fit in the same row of `room`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        fit = np.where(unit_uses > 0, room / unit_uses, np.inf)
    return np.asarray(np.floor(fit.min(axis=1, initial=most) * (1 + 1e-12)), dtype=np.int64)


def ranges(lows: Ints, highs: Ints) -> tuple[Ints, Ints]:
    """Every number from `lows[i]` to `highs[i]`, end to end, and the `i` of each."""
    sizes = highs - lows + 1
    which = np.repeat(np.arange(len(sizes)), sizes)
    return np.arange(len(which)) - (np.cumsum(sizes) - sizes - lows)[which], which
