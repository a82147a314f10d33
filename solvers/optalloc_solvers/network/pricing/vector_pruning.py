"""Reduces a set of vectors, so that their least product with any non-negative vector can only fall, and falls little.

A vector is not needed if it lies above a convex combination of the others, since one of those then always does at least
as well. A vector that nearly does is merged: the members of the combination are lowered until it does. Lowering can
only weaken a lower bound, so the result is valid however poor the combination. The combination is a single vector, or
comes from a small linear program.
"""

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel

_SLIGHT = 0.01
"""No combination is sought where merging into one vector uses less than this share of the error it has left."""


@kernel
def prune(
    found: Floats, order: Ints, allowed_error: Floats, heaviest: Floats, reach: float, capacity: int, pivots: int
) -> tuple[Floats, int]:
    """Vectors that stand for the columns of `found`, taken in `order`, and their number: 0 if `capacity` is too few.

    The error of lowering a vector is the weighted sum of the changes, and is kept within its `allowed_error`. An entry
    counts at its `heaviest` weight, or at the weight that takes the vector `reach` above its least entry, since nothing
    beyond that is of interest.
    """
    width, capacity = len(found), min(capacity, len(order))
    kept, error_left, error, count = np.empty((width, capacity)), np.empty(capacity), np.empty(capacity), 0
    size = width + 1 if pivots else 1
    own, weight, left = np.empty(width), np.empty(width), np.empty(width)
    members, shares, work = np.empty(size, np.int64), np.empty(size), np.empty((size + 3, size))
    for candidate in order:
        # Find the kept vector that the candidate could be merged into for the least share of its error left.
        for k in range(count):
            error[k] = 0.0
        base = min(found[0, candidate], found[1, candidate])
        for j in range(width):
            entry = own[j] = found[j, candidate]
            share = weight[j] = min(heaviest[j], reach / max(entry - base, 1e-300))
            for k in range(count):
                error[k] += share * max(kept[j, k] - entry, 0.0)
        nearest, least = -1, np.inf
        for k in range(count):
            if error[k] < least * error_left[k]:
                nearest, least = k, error[k] / error_left[k]
        single, combined = error[nearest], 0
        # See if a convex combination does better. Its members would each be scaled down by `left`.
        if pivots and count > 1 and least > _SLIGHT:
            combined = _convex_combination(
                kept,
                count,
                own,
                weight,
                nearest,
                single,
                allowed_error[candidate],
                pivots,
                members,
                shares,
                work,
                error,
            )
            for j in range(width):
                total = 0.0
                for i in range(combined):
                    total += shares[i] * kept[j, members[i]]
                left[j] = own[j] / total if total > own[j] else 1.0
            worst = 0.0
            for i in range(combined):
                error[i] = 0.0
                for j in range(width):
                    error[i] += weight[j] * kept[j, members[i]] * (1.0 - left[j])
                worst = max(worst, error[i] / error_left[members[i]])
            if worst >= min(least, 1.0):
                combined = 0
        # Merge it in the better way, or keep it if neither is within the error allowed.
        if combined:
            for i in range(combined):
                for j in range(width):
                    kept[j, members[i]] *= left[j]
                error_left[members[i]] -= error[i]
        elif least < 1.0:
            for j in range(width):
                kept[j, nearest] = min(kept[j, nearest], own[j])
            error_left[nearest] -= single
        elif count == capacity:
            return kept, 0
        else:
            for j in range(width):
                kept[j, count] = own[j]
            error_left[count] = allowed_error[candidate]
            count += 1
    return kept, count


@kernel
def _convex_combination(
    kept: Floats, count: int, own: Floats, weight: Floats, nearest: int, scale: float, hopeless: float, pivots: int,
    basis: Ints, shares: Floats, inverse: Floats, score: Floats,
) -> int:  # fmt: skip
    """Find the combination that passes `own` by the least weighted sum, by the simplex method from `nearest`.

    Its members and their shares go in `basis` and `shares`, and their number is returned: 0 if the excess is sure to
    be over `hopeless`. Any combination is safe, so rounding here costs only tightness. The program has a row for each
    entry and one for the shares' sum; column `-1 - j` is the excess on entry j, and `-1 - width - j` the shortfall.
    """
    width = len(own)
    dual, column, step = width + 1, width + 2, width + 3  # spare rows of `inverse`
    for i in range(width + 1):
        for j in range(width + 1):
            inverse[i, j] = 0.0
    for j in range(width):
        excess = weight[j] * (kept[j, nearest] - own[j]) / scale
        basis[j] = -1 - j if excess > 0 else -1 - width - j
        inverse[j, j], inverse[j, width] = -1.0 if excess > 0 else 1.0, abs(excess)
    basis[width], inverse[width, width] = nearest, 1.0
    for _ in range(pivots):
        # The duals of the present basis. The last is minus the objective.
        for j in range(width + 1):
            inverse[dual, j] = inverse[column, j] = 0.0
        for i in range(width + 1):
            if -width <= basis[i] < 0:
                for j in range(width + 1):
                    inverse[dual, j] -= inverse[i, j]
        if inverse[dual, width] > -1e-9:
            break
        # The entering column: an excess or a shortfall if one improves, and otherwise the best kept vector.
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
        # The ratio test, and then the pivot.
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
