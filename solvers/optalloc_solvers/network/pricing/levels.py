"""A module's levels as the search walks them: its nodes, and where outages count, marked pairs of nodes too.

An outage of one variable is an outage of the module if the rest leaves it critical. So each variable's outages are put
on the pair of nodes that its failing and its working lead to, and both nodes are followed down. What ends on the pair
(failed, working) is the module's outage frequency, with no subtraction on the way.
"""

from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Ints
from optalloc_solvers.bdd.diagram import Module

_MAX_PAIRS = 200_000
"""The pairs of nodes in all modules together. A module past its share gets a looser bound on outages instead."""


class LevelTransitions(NamedTuple):
    """Where each node of a level leads when its variable fails, works, and has an outage."""

    low: Ints
    high: Ints
    mark: Ints
    """Only the module's own nodes have one. Empty where outages are not followed."""
    below: int
    """The nodes on the next level. Below the last they are failure, success, and the pairs for no outage and outage."""


def plain(module: Module) -> list[LevelTransitions]:
    """The levels of the module's own nodes."""
    none = np.empty(0, np.int64)
    return [
        LevelTransitions(low, module.high[level], none, module.width_below(level))
        for level, low in enumerate(module.low)
    ]


def paired(module: Module, share: float) -> list[LevelTransitions] | None:
    """The levels with their pairs of nodes too, or None if that takes more than this `share` of the pairs allowed."""
    transitions, pairs, left = [], np.empty((2, 0), np.int64), _MAX_PAIRS * share
    for level, (low, high) in enumerate(zip(module.low, module.high, strict=True)):
        width = module.width_below(level)
        first, second = np.concatenate((low[pairs], high[pairs], [low, high]), axis=1)
        # Pairs that have met are all the pair (0, 0). It is always there, as node 0's own mark.
        codes, place = np.unique(np.where(first == second, 0, first * width + second), return_inverse=True)
        if (left := left - len(codes)) < 0:
            return None
        down, up, mark = np.split(place + width, [pairs.shape[1], 2 * pairs.shape[1]])
        transitions.append(LevelTransitions(np.append(low, down), np.append(high, up), mark, width + len(codes)))
        pairs = np.array(np.divmod(codes, width))
    return transitions
