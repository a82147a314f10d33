"""One exact menu for independent members that are in series, or in parallel.

They are joined two at a time, and what is dominated is dropped at each step. That loses nothing, since the members
joined so far act on the rest only through their own chance of working and what they use.
"""

import functools
from collections.abc import Sequence

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.joint import Combinations, Group, through
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.bdd.structure_function import KOutOfN

MAX_COMBINATIONS = 5_000_000
"""The most that are listed at one step. Each is a few array operations, so this many take some seconds."""


def in_pairs(formulation: Formulation, members: Sequence[int | Group], *, parallel: bool, why: str) -> int | Group:
    """The first member leads. The one option of each other always works, so put those in series with the whole."""
    either = Diagram(KOutOfN(1, [0, 1]), 2) if parallel else None

    def combine(pairs: Combinations) -> Floats:
        rows = pairs.rows()
        return rows.sum(axis=0) if either is None else through(either, formulation, rows)

    def join(so_far: int | Group, member: int | Group) -> Group:
        return Group([so_far, member], combine, why, most_combinations=MAX_COMBINATIONS)

    return functools.reduce(join, members)
