"""Thins a set of vectors, so that their least product with any non-negative vector can only fall, and falls little.

A vector is not needed if it lies above a blend of the others. One that nearly does is merged: the blend's members are
lowered until it does. The blend is a single vector, or comes from a small linear program.
"""

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel

_SLIGHT = 0.01
"""No blend is sought where a single vector takes less than this share of the harm that it can."""


@kernel
def prune(
    found: Floats, order: Ints, slack: Floats, heaviest: Floats, reach: float, most: int, pivots: int
) -> tuple[Floats, int]:
    """Vectors that stand for the columns of `found`, taken in `order`, and their number: 0 if `most` is too few.

    Lowering a vector does harm, which is kept within its `slack`. An entry counts at its `heaviest` weight, or at the
    weight that takes the vector `reach` above its least entry, since nothing beyond that is of interest.
    """
    width, most = len(found), min(most, len(order))
    kept, spare, error, count = np.empty((width, most)), np.empty(most), np.empty(most), 0
    size = width + 1 if pivots else 1
    own, weight, left = np.empty(width), np.empty(width), np.empty(width)
    members, shares, work = np.empty(size, np.int64), np.empty(size), np.empty((size + 3, size))
    for candidate in order:
        for k in range(count):
            error[k] = 0.0
        base = min(found[0, candidate], found[1, candidate])
        for j in range(width):
            entry = own[j] = found[j, candidate]
            share = weight[j] = min(heaviest[j], reach / max(entry - base, 1e-300))
            for k in range(count):
                error[k] += share * max(kept[j, k] - entry, 0.0)
        host, least = -1, np.inf
        for k in range(count):
            if error[k] < least * spare[k]:
                host, least = k, error[k] / spare[k]
        single, blended = error[host], 0
        if pivots and count > 1 and least > _SLIGHT:
            blended = _convex_combination(
                kept, count, own, weight, host, single, slack[candidate], pivots, members, shares, work, error
            )
            for j in range(width):
                total = 0.0
                for i in range(blended):
                    total += shares[i] * kept[j, members[i]]
                left[j] = own[j] / total if total > own[j] else 1.0
            worst = 0.0
            for i in range(blended):
                error[i] = 0.0
                for j in range(width):
                    error[i] += weight[j] * kept[j, members[i]] * (1.0 - left[j])
                worst = max(worst, error[i] / spare[members[i]])
            if worst >= min(least, 1.0):
                blended = 0
        if blended:
            for i in range(blended):
                for j in range(width):
                    kept[j, members[i]] *= left[j]
                spare[members[i]] -= error[i]
        elif least < 1.0:
            for j in range(width):
                kept[j, host] = min(kept[j, host], own[j])
            spare[host] -= single
        elif count == most:
            return kept, 0
        else:
            for j in range(width):
                kept[j, count] = own[j]
            spare[count] = slack[candidate]
            count += 1
    return kept, count


@kernel
def _convex_combination(
    kept: Floats, count: int, own: Floats, weight: Floats, host: int, scale: float, hopeless: float, pivots: int,
    basis: Ints, shares: Floats, inverse: Floats, score: Floats,
) -> int:  # fmt: skip
    """Find the blend that passes `own` by the least weighted sum, by the simplex method from `host` alone.

    Its members and their shares go in `basis` and `shares`, and their number is returned: 0 if the excess is sure to
    be over `hopeless`. Any blend is safe to use, so rounding here costs only tightness. The program has a row for each
    entry and one for the shares' sum; column `-1 - j` is the excess on entry j, and `-1 - width - j` the shortfall.
    """
    width = len(own)
    dual, column, step = width + 1, width + 2, width + 3  # spare rows of `inverse`
    for i in range(width + 1):
        for j in range(width + 1):
            inverse[i, j] = 0.0
    for j in range(width):
        excess = weight[j] * (kept[j, host] - own[j]) / scale
        basis[j] = -1 - j if excess > 0 else -1 - width - j
        inverse[j, j], inverse[j, width] = -1.0 if excess > 0 else 1.0, abs(excess)
    basis[width], inverse[width, width] = host, 1.0
    for _ in range(pivots):
        for j in range(width + 1):
            inverse[dual, j] = inverse[column, j] = 0.0
        for i in range(width + 1):
            if -width <= basis[i] < 0:
                for j in range(width + 1):
                    inverse[dual, j] -= inverse[i, j]
        if inverse[dual, width] > -1e-9:
            break
        entering, steepest = count, -1e-9
        for j in range(width):
            if 1.0 - inverse[dual, j] < steepest:
                entering, steepest = -1 - j, 1.0 - inverse[dual, j]
            if inverse[dual, j] < steepest:
                entering, steepest = -1 - width - j, inverse[dual, j]
        if entering < 0:
            inverse[column, (-1 - entering) % width] = -1.0 if entering >= -width else 1.0
        else:
            for k in range(count):
                score[k] = 0.0
            for j in range(width):
                share, entry = inverse[dual, j] * weight[j], own[j]
                if inverse[dual, j] > 1e-14:
                    for k in range(count):
                        score[k] += share * (kept[j, k] - entry)
            entering, least = 0, np.inf
            for k in range(count):
                if score[k] < least:
                    entering, least = k, score[k]
            if least > hopeless:
                return 0
            if least > -0.99 * scale * inverse[dual, width]:
                break
            for j in range(width):
                inverse[column, j] = weight[j] * (kept[j, entering] - own[j]) / scale
            inverse[column, width] = 1.0
        leaving, shortest = -1, np.inf
        for i in range(width + 1):
            total = 0.0
            for j in range(width + 1):
                total += inverse[i, j] * inverse[column, j]
            inverse[step, i] = total
            if total > 1e-11 and inverse[i, width] < shortest * total:
                leaving, shortest = i, inverse[i, width] / total
        if leaving < 0:
            break
        basis[leaving], head = entering, inverse[step, leaving]
        for j in range(width + 1):
            inverse[leaving, j] /= head
        for i in range(width + 1):
            factor = inverse[step, i]
            if i != leaving and factor != 0.0:
                for j in range(width + 1):
                    inverse[i, j] -= factor * inverse[leaving, j]
    members, total = 0, 0.0
    for i in range(width + 1):
        if basis[i] >= 0 and inverse[i, width] > 0.0:
            basis[members], shares[members] = basis[i], inverse[i, width]
            total += shares[members]
            members += 1
    for i in range(members):
        shares[i] /= total
    return members if total < np.inf else 0
