"""What a source of candidate designs hands to the menus.

A count with no upper end, or a continuous range, cannot be listed. A source therefore lists some designs and adds
*bounding options*. Each is at least as good, in every column, as every design that it stands for. So a bound proven
with them holds for the whole problem, and a best choice that takes none of them is the true optimum. The search refines
the bounding options that look worth choosing.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from optalloc.model.blocks import Design
from optalloc_solvers.base import Floats, Ints


class Kind(IntEnum):
    """What a row of a menu stands for."""

    DESIGN = 0
    COUNT_BOUND = 1
    """Every design with more units than have been listed, or a family of mixes."""
    BOX_BOUND = 2
    """Every design whose continuous decisions lie in a box."""
    UNREFINABLE = 3
    """A bounding option that cannot be split further, as at a size limit."""
    COSTLY_BOUND = 4
    """A design that takes so long to evaluate that this is put off until an allocator chooses it."""


DESIGN, COUNT_BOUND, BOX_BOUND, UNREFINABLE, COSTLY_BOUND = Kind


class Candidates(NamedTuple):
    owner: Ints
    """The subsystem of each option."""
    table: Floats
    kind: Ints
    ref: Ints
    """The source's own number for it."""

    @classmethod
    def of(cls, owner: Ints, table: Floats, kind: int | Ints, ref: Ints) -> "Candidates":
        return cls(owner, table, np.broadcast_to(kind, len(owner)), ref)

    def take(self, rows: np.ndarray) -> "Candidates":
        return Candidates(*(column[rows] for column in self))


def joined(pieces: Sequence[Candidates]) -> Candidates:
    return Candidates(*(np.concatenate(columns) for columns in zip(*pieces, strict=True)))


class Source(Protocol):
    """Lists the designs of some subsystems. A source may also have any of these, which `Menus` looks for:

    - `bounded`: false if its bounding options are guesses, so that no bound may be claimed.
    - `complete(designs)`: where one option decides several subsystems, fills in the designs of the others.
    - `pricing` and `generated()`: where there are too many designs to bound, makes them at the search's multipliers.
    - `describe_boxes(options)`: says which options differ only in their continuous decisions.
    """

    notes: list[str]
    """Why bounding options are stuck."""

    def least_uses(self) -> tuple[Ints, Floats]:
        """Its subsystems, and the least that each can use of each resource."""

    def first(self, room: Floats) -> list[Candidates]:
        """`room` is the most of each resource that each subsystem of the problem can use."""

    def refine(self, kind: Ints, ref: Ints) -> list[Candidates]:
        """What takes the place of these bounding options."""

    def design(self, ref: int) -> Design: ...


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
