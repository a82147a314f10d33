"""What a source of designs hands to the menus.

A count with no end, or a continuous range, cannot be listed. A source lists some designs and adds *stand-ins*: options
at least as good, in every column, as each design that they stand for. A bound proven with stand-ins holds for the whole
problem, and a best choice that takes none is the true optimum. Stand-ins that look worth having are refined.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from optalloc.model.blocks import Design
from optalloc_solvers.base import Floats, Ints

REAL, TAIL, CELL, STUCK = range(4)
"""A design; all larger counts; a box of continuous values; a stand-in that cannot be refined."""


class Options(NamedTuple):
    owner: Ints
    """The subsystem of each option."""
    table: Floats
    kind: Ints
    ref: Ints
    """The source's own number for it."""

    @classmethod
    def of(cls, owner: Ints, table: Floats, kind: int | Ints, ref: Ints) -> "Options":
        return cls(owner, table, np.broadcast_to(kind, len(owner)), ref)

    def take(self, rows: np.ndarray) -> "Options":
        return Options(*(column[rows] for column in self))


def joined(pieces: Sequence[Options]) -> Options:
    return Options(*(np.concatenate(columns) for columns in zip(*pieces, strict=True)))


class Source(Protocol):
    notes: list[str]
    """Why stand-ins are stuck."""

    def least_uses(self) -> tuple[Ints, Floats]:
        """Its subsystems, and the least that each can use of each resource."""

    def first(self, room: Floats) -> list[Options]:
        """`room` is the most of each resource that each subsystem of the problem can use."""

    def refine(self, kind: Ints, ref: Ints) -> list[Options]:
        """What takes the place of these stand-ins."""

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
