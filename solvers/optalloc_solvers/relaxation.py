"""Lower bounds on a module's loss plus the price of its options, from any level of its diagram to the end.

A design of the last levels is a vector: for each node, one minus its probability of working discounted by
exp(-price). What a partial design can still reach is the least product of its node probabilities with such a vector.
Only so many vectors are kept on each level. The rest are merged into them by taking minima, which can only lower the
bound; vectors that are best for some promising partial design are left as they are, so the bound is tight there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optalloc_solvers.base import Floats, Ints, Watch
from optalloc_solvers.diagram import Module
from optalloc_solvers.jit import kernel
from optalloc_solvers.partial import Stopped

_WORK_PER_CALL = 1_000_000_000
_BLENDS = 1.0
_FIRST_VECTORS = 256
_MOST_CELLS = 20_000_000
_ROUND_DOWN = 1 - 1e-15
_GIVE = 0.5
"""The share of its regret that a vector may lose to merging before another is kept."""


@dataclass(frozen=True)
class Relaxation:
    """Below level `k`, probabilities `m` have a priced loss of at least `shift[k] - log(1 - min(m @ vectors[k]))`."""

    vectors: list[Floats]
    shift: list[float]


def relax(
    module: Module, start: Ints, fails: Floats, price: Floats, promising: Sequence[Floats], effort: int, watch: Watch
) -> Relaxation:
    """Level `k` has options `start[k]:start[k + 1]`, and `promising[k]` is node probabilities, a row a partial design."""
    vectors, shift = [np.array([[1.0], [0.0]])], [0.0]
    most = min(_FIRST_VECTORS * 3**effort, _MOST_CELLS // sum(map(len, module.low)))
    give = _GIVE
    for level in range(len(module.low) - 1, 0, -1):
        if why := watch.stop:
            raise Stopped(why)
        options = fails, price, start[level], start[level + 1]
        found, regret, least = _extend(vectors[-1], module.low[level], module.high[level], *options, promising[level])
        room = max(1, min(most, _WORK_PER_CALL // found.size))
        merged, common = _merge(found, regret, regret.argsort(), promising[level], room, give, _BLENDS)
        vectors.append(merged)
        shift.append(shift[-1] + least + common)
    return Relaxation(vectors[::-1], shift[::-1])


@kernel
def _extend(
    below: Floats, low: Ints, high: Ints, fails: Floats, price: Floats, first: int, last: int, promising: Floats
) -> tuple[Floats, Floats, float]:
    """Each vector below with each option that can be best; how far each is from the best; and the least price."""
    least = np.inf
    for row in range(first, last):
        least = min(least, price[row])
    paid, risk, hull = np.empty(last - first), np.empty(last - first), np.empty(last - first, np.int64)
    corner = 0
    for i in range(last - first):
        paid[i] = -np.expm1(least - price[first + i])
        risk[i] = (1.0 - paid[i]) * fails[first + i]
        if paid[i] < paid[corner]:
            corner = i
    # Whatever the partial design, an option counts as paid + t * risk for some t from 0 to 1.
    corners = 0
    while corner >= 0:
        hull[corners], corners, now, corner, soonest = corner, corners + 1, corner, -1, 1.0
        for i in range(last - first):
            if paid[i] - paid[now] < soonest * (risk[now] - risk[i]) and risk[i] < risk[now]:
                corner, soonest = i, (paid[i] - paid[now]) / (risk[now] - risk[i])
    width, count = len(low), below.shape[1]
    found = np.empty((width, corners * count))
    for corner in range(corners):
        i = hull[corner]
        spared = (1.0 - paid[i]) * (1.0 - fails[first + i])
        for j in range(width):
            for k in range(count):
                total = paid[i] + risk[i] * below[low[j], k] + spared * below[high[j], k]
                found[j, corner * count + k] = total * _ROUND_DOWN
    regret, reach = np.empty(corners * count), np.empty(corners * count)
    for sample in range(len(promising)):
        for k in range(len(reach)):
            reach[k] = 0.0
        for j in range(1, width):
            mass = promising[sample, j]
            for k in range(len(reach)):
                reach[k] += mass * found[j, k]
        best = np.inf
        for k in range(len(reach)):
            best = min(best, reach[k])
        for k in range(len(reach)):
            regret[k] = min(regret[k], reach[k] - best) if sample else reach[k] - best
    return found, regret, least


@kernel
def _merge(
    found: Floats, regret: Floats, order: Ints, promising: Floats, most: int, give: float, pace: float
) -> tuple[Floats, float]:
    """At most `most` vectors, with one at or below each of `found`, and the loss common to all that is taken out."""
    width, most = len(found), min(most, 2 * len(order))
    weight = np.zeros(width)
    for sample in range(len(promising)):
        for j in range(1, width):
            weight[j] = max(weight[j], promising[sample, j])
    kept, spare, harm, count = np.empty((width, most)), np.empty(most), np.empty(most), 0
    for candidate in order:
        for k in range(count):
            harm[k] = 0.0
        for j in range(1, width):
            share, own = weight[j], found[j, candidate]
            for k in range(count):
                harm[k] += share * max(kept[j, k] - own, 0.0)
        host, strain = 0, np.inf
        for k in range(count):
            if harm[k] < strain * spare[k]:
                host, strain = k, harm[k] / spare[k]
        # Merging gets bolder as the room runs out, so that the last and worst vectors do not all land on a few.
        if count < most and strain > max(1.0, (0.5 * most / (most - count)) ** pace):
            for j in range(width):
                kept[j, count] = found[j, candidate]
            spare[count] = give * regret[candidate] + 1e-13 * found[1, candidate] + 1e-300
            count += 1
        else:
            for j in range(width):
                kept[j, host] = min(kept[j, host], found[j, candidate])
            spare[host] = max(spare[host] - harm[host], spare[host] / 2)
    common = 0.99
    for k in range(count):
        common = min(common, kept[1, k])
    vectors = np.empty((width, count))
    for j in range(width):
        for k in range(count):
            vectors[j, k] = (kept[j, k] - common) / (1.0 - common)
    return vectors, -np.log1p(-common)
