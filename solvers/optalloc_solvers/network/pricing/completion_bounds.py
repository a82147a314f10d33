"""Lower bounds on a module's loss plus the price of its options, from any level of its diagram to the end.

This is a backward dynamic program over cost-to-go vectors, as for a partially observed Markov decision process. To
minimise price + loss is to maximise exp(-price) times the probability of working, which is linear in the probabilities
of a level's nodes. So a design of the remaining levels is one vector: for each node, one minus that discounted
probability of working. The best completion of a partial design is the least product of its mass with such a vector.

Each level's vectors come from those of the next, combined with each option. Their number would grow exponentially, so
`vector_pruning` merges them. That only lowers vectors, and every step is monotone in them, so the bound stays valid.
A vector's *regret* is how far it is from being the best for any sample. One with no regret is hardly changed, so the
bound is tight at the samples.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints, SolveControl, Stopped
from optalloc_solvers.jit import kernel
from optalloc_solvers.network.pricing.levels import LevelTransitions
from optalloc_solvers.network.pricing.vector_pruning import prune

_FIRST_VECTORS = 256
"""The most vectors on a level, which each step of effort doubles. More give a tighter bound that is slower to use."""
_MAX_CELLS = 4_000_000
"""The numbers in one level's vectors before merging. Past it, neighbouring options are merged first."""
_WORK_PER_CALL = 500_000_000
"""The most steps in merging one level, which sets how soon a time limit is seen."""
_WIDEST_COMBINED = 60
"""Convex combinations are sought only on levels of up to so many nodes, as each takes a linear program of that size."""
_PIVOTS_PER_NODE = 3
"""The simplex steps allowed for such a program. Stopping early only costs tightness."""
_COARSENING = 4.0
"""Where too many vectors are left, the tolerance is multiplied by this and the level is merged again."""
_ROUND_DOWN = 1 - 4e-15
"""Keeps rounding from raising a vector."""
_REACH = 3.0
"""Bounds need not be close beyond this many times the loss of a good design."""
_REGRET_SHARE = 0.5
"""The share of its regret that a vector may lose to merging."""
_TOLERANCE = 1e-3
"""The share of the loss that all levels together may lose besides. It is coarsened where there is too little room."""


class PricedOptions(NamedTuple):
    """Level `k` has the options `start[k]:start[k + 1]`."""

    start: Ints
    price: Floats
    fails: Floats
    works: Floats
    frequency: Floats


class Relaxation(NamedTuple):
    """Below level `k`, probabilities `m` have a priced loss of at least `shift[k] - log(1 - min(m @ vectors[k]))`."""

    vectors: list[Floats]
    shift: list[float]


def relax(
    transitions: Sequence[LevelTransitions],
    options: PricedOptions,
    terminal: Floats,
    samples: Sequence[Floats],
    loss: float,
    effort: int,
    max_vectors: int,
    control: SolveControl,
) -> Relaxation:
    """The vectors of every level. `terminal` is what each node at the end of the diagram counts for.

    `samples[k]` holds the node probabilities of some partial designs, and `loss` is that of a good design.
    """
    vectors, shift = [terminal[:, None].copy()], [0.0]
    max_vectors = min(max_vectors, _FIRST_VECTORS << effort)
    monotone, tolerance = not terminal[2:].any(), _TOLERANCE * loss / len(transitions) / 2**effort + 1e-300
    coarseness = 1.0
    for level in range(len(transitions) - 1, 0, -1):
        if why := control.stop:
            raise Stopped(why)
        (low, high, mark, _), below = transitions[level], vectors[-1]
        table, least = _efficient_options(*options, level, monotone)
        if len(table) > (fit := max(1, _MAX_CELLS // (len(low) * below.shape[1]))):
            table = np.minimum.reduceat(table, np.arange(fit) * len(table) // fit)
        found, regret, weight = _extend(below, low, high, mark, table, samples[level])
        pivots = _PIVOTS_PER_NODE * len(low) if effort and len(low) <= _WIDEST_COMBINED else 0
        capacity = max(1, min(max_vectors, _WORK_PER_CALL // found.size))
        order, allowed_error, count = regret.argsort(), _REGRET_SHARE * np.minimum(regret, _REACH * loss), 0
        coarseness = max(1.0, coarseness / 2)
        while not count:
            kept, count = prune(
                found, order, allowed_error + coarseness * tolerance, weight, _REACH * loss, capacity, pivots
            )
            coarseness *= 1.0 if count else _COARSENING
        merged, common = _rebased(kept, count, monotone)
        vectors.append(merged)
        shift.append(shift[-1] + least + common)
    return Relaxation(vectors[::-1], shift[::-1])


@kernel
def _efficient_options(
    start: Ints, price: Floats, fails: Floats, works: Floats, frequency: Floats, level: int, monotone: bool
) -> tuple[Floats, float]:
    """The level's options that can be best for some partial design, and the least price, which is taken out of all.

    Each has a row: 1 - exp(-price), then its discounted chances of failing and of working, and then its outages.
    """
    first, count, least = start[level], start[level + 1] - start[level], np.inf
    for row in range(first, first + count):
        least = min(least, price[row])
    table, corner = np.empty((count, 4)), 0
    for i in range(count):
        table[i, 0], left = -np.expm1(least - price[first + i]), np.exp(least - price[first + i])
        table[i, 1], table[i, 2] = left * fails[first + i], left * works[first + i]
        table[i, 3] = frequency[first + i]
        if table[i, 0] < table[corner, 0]:
            corner = i
    if not monotone:
        return table, least
    # Whatever the partial design, an option counts as its discount + t * its failing for some t from 0 to 1.
    # So only the corners of the lower convex hull are needed, and they are found by gift wrapping.
    hull, corners = np.empty((count, 4)), 0
    while corner >= 0:
        for k in range(4):
            hull[corners, k] = table[corner, k]
        paid, risk, corners, corner, soonest = table[corner, 0], table[corner, 1], corners + 1, -1, 1.0
        for i in range(count):
            if table[i, 1] < risk and table[i, 0] - paid < soonest * (risk - table[i, 1]):
                corner, soonest = i, (table[i, 0] - paid) / (risk - table[i, 1])
    return hull[:corners], least


@kernel
def _extend(
    below: Floats, low: Ints, high: Ints, mark: Ints, table: Floats, samples: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each vector below combined with each option, the regret of each, and each node's greatest mass in a sample."""
    width, count = len(low), below.shape[1]
    found = np.empty((width, len(table) * count))
    for i in range(len(table)):
        for j in range(width):
            marked = j < len(mark)
            paid = table[i, 0] if marked or not len(mark) else 0.0
            outages, pair = (table[i, 3], mark[j]) if marked else (0.0, 0)
            down, up, if_down, if_up = table[i, 1], table[i, 2], low[j], high[j]
            for k in range(count):
                total = paid + down * below[if_down, k] + up * below[if_up, k] + outages * below[pair, k]
                found[j, i * count + k] = total * _ROUND_DOWN
    regret, reach, weight = np.empty(found.shape[1]), np.empty(found.shape[1]), np.empty(width)
    for sample in range(len(samples)):
        for k in range(len(reach)):
            reach[k] = 0.0
        for j in range(width):
            mass = samples[sample, j]
            weight[j] = max(weight[j], mass) if sample else mass
            for k in range(len(reach)):
                reach[k] += mass * found[j, k]
        best = np.inf
        for k in range(len(reach)):
            best = min(best, reach[k])
        for k in range(len(reach)):
            regret[k] = min(regret[k], reach[k] - best) if sample else reach[k] - best
    return found, regret, weight


@kernel
def _rebased(kept: Floats, count: int, monotone: bool) -> tuple[Floats, float]:
    """The vectors without the loss that is common to all, which would swamp their digits, and that loss."""
    common = 0.99 if monotone else 0.0
    for j in range(len(kept)):
        for k in range(count):
            common = min(common, kept[j, k])
    vectors = np.empty((len(kept), count))
    for j in range(len(kept)):
        for k in range(count):
            vectors[j, k] = (kept[j, k] - common) / (1.0 - common)
    return vectors, -np.log1p(-common)
