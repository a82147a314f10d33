"""The demand on a mission kit whose parts wear out, or are replaced at a life limit.

Each position starts with a new unit and gets another at every removal, so its demand is a renewal count: it needs n or
more spares when the first n lives end before the mission does. A life either ends in a failure before the limit, or
lasts exactly the limit. Sums of failure times are convolved on a grid, and the limits are added exactly. The grid is
halved until the chances move by less than `TOLERANCE`. The fleet's demand is the sum over its independent positions.

A replacement that falls due at the very end of the mission needs no spare.
"""

import functools
import math

import numpy as np

from optalloc.model.durations import Duration, Fixed
from optalloc.model.errors import NoExactModel
from optalloc_solvers.base import Floats, checkpoint

TOLERANCE = 1e-8
"""The most by which any chance for one position may change when the grid is halved."""
MAX_RENEWALS = 300
"""For one position."""
_FIRST_CELLS, _MAX_CELLS = 2**11, 2**19
_NEGLIGIBLE = 1e-14
"""Smaller chances are lost in the rounding of the Fourier transform."""
_REMEDY = "Give its mean time between removals as mtbf, which treats the demand as Poisson, or run `optalloc simulate`."


@functools.lru_cache(maxsize=4096)
def mean_time_to_removal(life: Duration, limit: float) -> float:
    """The mean of the lesser of `life` and `limit`."""
    if life.rate is not None:
        return -math.expm1(-life.rate * limit) / life.rate if life.rate else limit
    if limit <= life.shift or isinstance(life, Fixed):
        return min(limit, life.shift)
    # Panels between quantiles follow the survival curve wherever it falls, however steeply.
    chances = np.append(2.0 ** np.arange(-50, -4), np.arange(1, 9) / 16)
    quantiles = np.concatenate(([life.shift, limit], life.ppf(chances), life.isf(chances)))
    edges = np.unique(np.clip(quantiles, life.shift, limit))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    halves = np.diff(edges) / 2
    return life.shift + float(halves @ (life.sf(edges[:-1, None] + halves[:, None] * (nodes + 1)) @ weights))


@functools.lru_cache(maxsize=4096)
def kit_demand(life: Duration, limit: float, running_time: float, positions: int) -> Floats:
    """The chance of each number of removals from `positions` positions, each of which runs for `running_time`."""
    at_least = _removals_at_least(life, limit, running_time)
    one = np.maximum(at_least - np.append(at_least[1:], 0.0), 0.0)
    # Each distribution is kept without its ends that are too small for a float, with the count at which it starts.
    total, power = (0, np.ones(1)), (0, one)
    while positions:
        checkpoint()
        total = _added(total, power) if positions % 2 else total
        positions //= 2
        power = _added(power, power) if positions else power
    return np.concatenate((np.zeros(total[0]), total[1]))


def _added(one: tuple[int, Floats], other: tuple[int, Floats]) -> tuple[int, Floats]:
    chances = np.convolve(one[1], other[1])
    first, last = np.flatnonzero(chances > 1e-150)[[0, -1]].tolist()
    return one[0] + other[0] + first, chances[first : last + 1]


def _removals_at_least(life: Duration, limit: float, time: float) -> Floats:
    """For n = 0, 1, ..., the chance that one position has n or more removals before `time`."""
    if time <= 0:
        return np.ones(1)
    if limit <= life.shift or isinstance(life, Fixed):
        return np.ones(math.ceil(time / min(limit, life.shift) * (1 - 1e-12)))
    cells, coarse = _FIRST_CELLS, None
    while cells <= _MAX_CELLS:
        fine = _on_grid(life, limit, time, cells)
        if coarse is not None and np.abs(fine - coarse).max() < TOLERANCE:
            return np.minimum.accumulate(fine[: np.flatnonzero(fine > _NEGLIGIBLE)[-1] + 1])
        cells, coarse = 2 * cells, fine
    raise NoExactModel("its count of replacements does not settle on the finest grid", _REMEDY)


def _on_grid(life: Duration, limit: float, time: float, cells: int) -> Floats:
    """Of n lives, m end in failure and the rest at the limit. The m failure times must fit in the time left over."""
    limit = min(limit, 2 * time)
    span = min(limit, time)
    step = span / math.ceil(cells * span / time)
    edges: Floats = np.arange(math.ceil(time / step) + 2, dtype=np.float64) * step
    failed_by = life.cdf(np.minimum(edges, limit))
    size = 2 ** math.ceil(math.log2(2 * len(edges)))
    one_more = np.fft.rfft(_lattice(life, edges, limit, failed_by), size)

    survives = float(life.sf(limit)) if limit < time else 0.0
    expiries = np.arange(min(math.ceil(time / limit * (1 - 1e-12)), MAX_RENEWALS + 2))
    left_over = time - expiries * limit
    at_least = np.zeros(2 * MAX_RENEWALS + 4)
    # `ways[k]` is the number of orders of k expiries and m failures, times the chance of the expiries.
    ways = survives**expiries
    at_least[expiries] = ways
    failures_by = failed_by
    for failures in range(1, MAX_RENEWALS + 2):
        checkpoint()
        ways = ways * (expiries + failures) / failures
        fit = life.cdf(np.minimum(left_over, limit)) if failures == 1 else np.interp(left_over, edges, failures_by)
        at_least[expiries + failures] += ways * fit
        if not (ways * fit > _NEGLIGIBLE).any():
            break
        failures_by = _convolved(failures_by, one_more, size)
    if at_least[MAX_RENEWALS + 1] > _NEGLIGIBLE:
        raise NoExactModel(f"one position may need more than {MAX_RENEWALS} replacements in the mission", _REMEDY)
    return np.minimum(at_least, 1.0)


def _lattice(life: Duration, edges: Floats, limit: float, failed_by: Floats) -> Floats:
    """The chance of failing in each cell, shared between the cell's two ends so as to keep its mean."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    inside = edges[:-1, None] + (edges[1] / 2) * (nodes + 1)
    mean_failed_by = life.cdf(np.minimum(inside, limit)) @ weights / 2
    return np.diff(np.concatenate(([0.0], mean_failed_by, failed_by[-1:])))


def _convolved(failures_by: Floats, one_more: np.ndarray, size: int) -> Floats:
    found = np.fft.irfft(np.fft.rfft(failures_by, size) * one_more, size)[: len(failures_by)]
    # Rounding noise is cleared, or the large counts of orders would multiply it.
    return np.where(found > 8e-16 * failures_by[-1], found, 0.0)
