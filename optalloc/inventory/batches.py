"""Demand that comes in batches: Poisson arrivals, each for a logarithmic number of units.

With a variance-to-mean ratio v, the demand X of any stretch of time is negative binomial with shape r = mean / (v - 1).
A batch Q that arrives to find X units in resupply gets min(Q, max(s - X, 0)) of a stock s. So one more unit of stock
meets the share P(X <= s < X + Q) / E Q of all the units demanded. That is the rate at which P(X > s) grows with the
mean, which the negative binomial gives without a convolution:

    P(X <= s < X + Q) / E Q = sum over x > s of P(X = x) (H(x) - E H(X)) / (v - 1),    H(x) = 1/r + ... + 1/(r + x - 1)

The fill rate is good to about 1e-12, and the other figures keep their relative accuracy. It need not be concave in s.
"""

import functools
import math

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel

SHORT, ENOUGH, FILL_RATE, BACKORDERS = range(4)
"""The rows of any demand's `tails`. For demand X and stock s they are P(X > s), P(X <= s), the share of the units
demanded that are met at once, and E max(X - s, 0)."""

MAX_RATIO = 100_000
"""The work for one part grows with its ratio, by about 45 steps for each 1."""


def batch_tails(means: Floats, ratios: Floats, which: Ints, levels: Ints) -> Floats:
    """The four rows for the mean `means[which[i]]` and the ratio `ratios[which[i]]`, above 1, at `levels[i]`."""
    found, starts = np.empty((4, len(levels))), rising_runs(which, levels)
    parts = which[starts[:-1]]
    _batch_tails(means[parts], ratios[parts], starts, levels.astype(np.int64), found)
    return found


def rising_runs(which: Ints, levels: Ints) -> Ints:
    """Where each run of one part's rising levels begins, and where the last ends."""
    begins = np.ones(len(levels) + 1, dtype=bool)
    begins[1:-1] = (which[1:] != which[:-1]) | (levels[1:] <= levels[:-1])
    return np.flatnonzero(begins)


@functools.lru_cache(maxsize=65536)
def batch_quantile(mean: float, ratio: float, chance: float) -> int:
    """The least s with P(X <= s) at least `chance`, which is below 1."""
    levels = np.arange(int(mean + 10 * math.sqrt(mean * ratio) - ratio * math.log1p(-chance)) + 30)
    short = batch_tails(np.array([mean]), np.array([ratio]), np.zeros_like(levels), levels)[SHORT]
    return int(np.count_nonzero(short > 1 - chance))


@kernel
def _batch_tails(means: Floats, ratios: Floats, starts: Ints, levels: Ints, out: Floats) -> None:
    """Part `i` has the columns `starts[i]:starts[i + 1]`. Each chance is summed from its own small end."""
    for i in range(len(means)):
        mean, ratio, first, last = means[i], ratios[i], starts[i], starts[i + 1] - 1
        # With nothing in resupply a batch may still be larger than the stock, which a vanishing shape gives.
        shape, decay = max(mean / (ratio - 1), 1e-100), (ratio - 1) / ratio
        mode, deviation = int(max(mean - (ratio - 1), 0.0)), math.sqrt(mean * ratio)
        bottom = max(mode - int(40 * deviation), 0)
        top = min(max(levels[last], mode), mode + int(40 * deviation + 100 * ratio) + 300)
        top += int(10 * deviation + 40 * ratio) + 30
        # `score` is H(x), less its value at the mode.
        chance, score = np.empty(top - bottom), np.empty(top - bottom)
        chance[mode - bottom] = total = 1.0
        score[mode - bottom] = mean_score = 0.0
        for x in range(mode + 1, top):
            at = x - bottom
            chance[at] = chance[at - 1] * decay * (shape + (x - 1)) / x
            score[at] = score[at - 1] + 1 / (shape + (x - 1))
            total += chance[at]
            mean_score += chance[at] * score[at]
        for x in range(mode, bottom, -1):
            at = x - bottom
            chance[at - 1] = chance[at] * x / (decay * (shape + (x - 1)))
            score[at - 1] = score[at] - 1 / (shape + (x - 1))
            total += chance[at - 1]
            mean_score += chance[at - 1] * score[at - 1]
        mean_score /= total

        above = excess = gain = unmet = 0.0
        reached = top - 1
        for column in range(last, first - 1, -1):
            level = levels[column]
            for x in range(reached, max(level, bottom), -1):
                above += chance[x - bottom]
                excess += above
                gain += chance[x - bottom] * (score[x - bottom] - mean_score)
                unmet += gain
                reached = x - 1
            if level <= bottom:
                out[FILL_RATE, column] = 0.0
            else:
                out[FILL_RATE, column] = max(1 - unmet / total / (ratio - 1), 0.0)
            if mean == 0:
                out[SHORT, column] = out[BACKORDERS, column] = 0.0
            else:
                out[SHORT, column] = min(above / total, 1.0) if level >= bottom else 1.0
                out[BACKORDERS, column] = excess / total if level >= bottom else mean - level

        below, reached = 0.0, bottom
        for column in range(first, last + 1):
            for x in range(reached, min(levels[column] + 1, top)):
                below += chance[x - bottom]
                reached = x + 1
            out[ENOUGH, column] = min(below / total, 1.0)
