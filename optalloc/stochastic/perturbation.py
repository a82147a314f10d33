"""The least that a long-run figure can be when a rate is known only to lie in a range.

Run the system at the low rate, and let the rest of the range act as a leak, after which the system may start again in
any state. Whatever the true rate, its history is a run of such passages, so no figure is below its mean over the best
of them (the polyhedral bound of Courtois and Semal). It needs no monotonicity, and closes as the range does.
"""

import numpy as np

from optalloc.model.durations import Floats
from optalloc_solvers.base import Ints, checkpoint
from optalloc_solvers.jit import kernel

_CALL_WORK = 300_000_000
"""The most steps of elimination between two checks of the time limit, were the matrices dense."""


def least_means(sources: Ints, targets: Ints, rates: Floats, rewards: Floats, starts: Ints) -> Floats:
    """The least of each reward per unit of time, over passages from any of `starts` to the last state.

    `rewards[design, state]` are earned at that rate while in the state, and the last of them is time itself.
    """
    totals = np.array(rewards, order="C")
    batch = max(1, _CALL_WORK // totals.shape[1] ** 3)
    for first in range(0, len(rates), batch):
        checkpoint()
        rows = slice(first, first + batch)
        _until_last(sources, targets, np.ascontiguousarray(rates[rows]), totals[rows])
    totals = totals[:, starts]
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(totals[:, :, :-1] / totals[:, :, -1:], posinf=0.0).min(axis=1))


@kernel
def _until_last(sources: Ints, targets: Ints, rates: Floats, totals: Floats) -> None:
    """Turn each state's rates of reward into the total earned from there until the last state."""
    # As in GTH, a pivot is the sum of the rates out, never a difference. A state with none is held all but for ever.
    designs, size, kinds = totals.shape
    last = size - 1
    matrix, first = np.zeros((size, size)), np.zeros(size, np.int64)
    for design in range(designs):
        own = totals[design]
        for i in range(size):
            for j in range(size):
                matrix[i, j] = 0.0
        for move in range(len(sources)):
            matrix[sources[move], targets[move]] += rates[design, move]
        for k in range(last - 1, -1, -1):
            first[k], pivot = k, matrix[k, last]
            for j in range(k - 1, -1, -1):
                if matrix[k, j] != 0:
                    first[k] = j
                    pivot += matrix[k, j]
            matrix[k, k] = 1 / max(pivot, 1e-250)
            for i in range(k):
                if matrix[i, k] != 0:
                    into = matrix[i, k] * matrix[k, k]
                    matrix[i, last] += into * matrix[k, last]
                    for j in range(first[k], k):
                        matrix[i, j] += into * matrix[k, j]
                    for kind in range(kinds):
                        own[i, kind] += into * own[k, kind]
        for k in range(last):
            for kind in range(kinds):
                total = own[k, kind]
                for j in range(first[k], k):
                    total += matrix[k, j] * own[j, kind]
                own[k, kind] = total * matrix[k, k]
