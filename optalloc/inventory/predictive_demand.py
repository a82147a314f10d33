"""The demand for spares when the failure rate is uncertain: a Poisson count whose mean is itself random.

With field data the count is negative binomial, and its tails are incomplete beta functions. With an error factor it is
Poisson-lognormal. The count exceeds s exactly when a gamma variable of shape s + 1 is below the random mean, so each
tail is an expectation over either of those two variables. It is taken by the trapezoidal rule over the narrower one,
where the integrand is smooth, to a relative error below 1e-8 for chances above 1e-20.

Backorders and the fill rate use the *size-biased* rate, which is the rate as a demand sees it: a part that fails more
often makes more of the demands.
"""

import bisect
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from optalloc.model.durations import Floats
from optalloc.model.rate_spread import RateSpread
from optalloc.model.values import MAX_UNITS
from optalloc_solvers.base import checkpoint

_SCORES = 0.4 * np.arange(-30, 31.0)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_LEVELS_AT_ONCE = 4096


def predictive_tails(spreads: Sequence[RateSpread], means: ArrayLike, levels: ArrayLike) -> Floats:
    """Four rows for the demand X at each stock level s: P(X > s), P(X <= s), the fill rate and E max(X - s, 0).

    `spreads`, `means` and `levels` have an entry for each column. The fill rate is the expected number of demands met
    at once over the expected number of demands.
    """
    means, levels = np.asarray(means, dtype=float), np.asarray(levels, dtype=float)
    parameters = np.array([spread.parameter for spread in spreads])
    is_gamma = np.array([spread.family == "gamma" for spread in spreads], dtype=bool)
    found = np.empty((4, len(levels)))
    for family, wanted in ((_negative_binomial, is_gamma), (_poisson_lognormal, ~is_gamma)):
        places = np.flatnonzero(wanted)
        for start in range(0, len(places), _LEVELS_AT_ONCE):
            if start:
                checkpoint()
            rows = places[start : start + _LEVELS_AT_ONCE]
            mean, level, fewer = means[rows], levels[rows], np.maximum(levels[rows] - 1, 0)
            short, enough = family(parameters[rows], mean, level, False)
            unmet, met = family(parameters[rows], mean, fewer, True)
            backorders = np.maximum(mean * np.where(level > 0, unmet, 1.0) - level * short, 0.0)
            found[:, rows] = short, enough, np.where(level > 0, met, 0.0), backorders
    return found


def predictive_quantile(spread: RateSpread, mean: float, chance: float) -> int:
    """The least s with P(X <= s) at least `chance`."""
    return bisect.bisect_left(
        range(MAX_UNITS), True, key=lambda level: predictive_tails([spread], [mean], [level])[1, 0] >= chance
    )


def _negative_binomial(shapes: Floats, means: Floats, levels: Floats, size_biased: bool) -> tuple[Floats, Floats]:
    chance = means / (means + shapes)
    shapes = shapes + size_biased
    return special.betainc(levels + 1, shapes, chance), special.betaincc(levels + 1, shapes, chance)


def _poisson_lognormal(sigmas: Floats, means: Floats, levels: Floats, size_biased: bool) -> tuple[Floats, Floats]:
    with np.errstate(divide="ignore"):
        log_medians = np.log(means) + sigmas**2 * (0.5 if size_biased else -0.5)
    above, within = np.empty((2, len(levels), len(_SCORES)))

    narrow = sigmas**2 * (levels + 1) <= 1
    poisson_means = np.exp(log_medians[narrow, None] + sigmas[narrow, None] * _SCORES)
    above[narrow] = special.gammainc(levels[narrow, None] + 1, poisson_means)
    within[narrow] = special.gammaincc(levels[narrow, None] + 1, poisson_means)

    distinct, which = np.unique(levels[~narrow], return_inverse=True)
    log_gammas = np.array([_log_gamma_nodes(level + 1) for level in distinct.tolist()]).reshape(-1, len(_SCORES))
    margins = (log_medians[~narrow, None] - log_gammas[which]) / sigmas[~narrow, None]
    above[~narrow], within[~narrow] = special.ndtr(margins), special.ndtr(-margins)
    return np.minimum(above @ _WEIGHTS, 1.0), np.minimum(within @ _WEIGHTS, 1.0)


def _log_gamma_nodes(shape: float) -> Floats:
    return np.log(shape * RateSpread("gamma", shape).factor(_SCORES))
