"""Mean times of units that run unrepaired until an outage and are then all restored (Sandia ch. 3, 5 and 7).

Each cycle of an up time and a down time starts from all-new, so long-run figures are ratios of a cycle's means. Each
mean is the integral of a survival function. The report expands that into an alternating sum over subsets, which loses
digits. Here the integrands stay as products, and are integrated by the self-checking rules of `stochastic.panels`.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from optalloc.model.durations import Duration, Floats
from optalloc.model.errors import NoExactModel
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import k_out_of_n
from optalloc.schemes.shared.checks import SIMULATE
from optalloc.stochastic import quadrature
from optalloc.stochastic.panels import trapezoid_rules
from optalloc_solvers.base import checkpoint
from optalloc_solvers.jit import kernel

MAX_MIXED = 400
"""Units of several types, with several repair times, under deferred repair."""
_CALL_WORK = 20_000_000
"""The steps between two checks of the time limit."""


def cycle_figures(up: float, down: float, work: float, repairs: float) -> dict[str, float]:
    """Long-run figures from one cycle's mean up time, down time, crew time and number of repairs."""
    length = up + down
    return {
        "unavailability": down / length,
        "availability": up / length if up < math.inf else 1.0,
        "frequency": 1 / length,
        "repairing": work / length,
        "corrective": repairs / length,
        "visit": 1 / length,
    }


def stacked(rows: Sequence[dict[str, float]]) -> Metrics:
    """Each design's figures, gathered into an array for each name."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def time_to_outage(lives: Sequence[Duration], counts: Sequence[int], spare: int) -> float:
    """The mean time until more than `spare` of the units have failed (eq. 3.18 and 7.13)."""
    mortal = [(life, count) for life, count in zip(lives, counts, strict=True) if life.mean < math.inf]
    units = sum(count for _, count in mortal)
    if units <= spare:
        return math.inf
    lives, counts = [life for life, _ in mortal], [count for _, count in mortal]
    if units == 1:
        return lives[0].mean
    if len(lives) == 1 and lives[0].rate:
        return lives[0].mean * float((1 / np.arange(units - spare, units + 1)).sum())
    return area(lives, units, lambda ended, going: k_out_of_n.tails(counts, spare, ended, going)[1])


def longest(times: Sequence[Duration], counts: Sequence[int], chances: Sequence[float] | None = None) -> float:
    """The mean of the longest of `counts` of each of the times, each needed with its chance (eq. 3.19 and 5.6)."""
    needed = np.ones((len(times), 1)) if chances is None else np.array(chances)[:, None]

    def any_left(ended: Floats, going: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(-np.expm1(np.array(counts) @ np.log1p(-needed * going)))

    return area(times, sum(counts), any_left)


def harmonic_repair(mean: float, units: int, crews: int) -> float:
    """The mean time for the crews to repair that many units, each in an exponential time."""
    return mean * float((1 / np.minimum(np.arange(1, units + 1), crews)).sum())


class FailedSet:
    """Which `spare + 1` of some units with constant failure rates are the first to fail (eq. 7.14 and 7.15)."""

    def __init__(self, rates: Sequence[float], counts: Sequence[int], spare: int) -> None:
        if sum(counts) > MAX_MIXED:
            cause = f"it defers the repair of {sum(counts):,} units of several types, and the limit is {MAX_MIXED}"
            raise NoExactModel(cause, f"{SIMULATE}, or give all the parts one repair time.")
        self.kinds, self.spare = np.repeat(np.arange(len(counts)), counts), spare
        self.rates = np.array(rates)[self.kinds]
        slowest = float(np.sort(self.rates)[: len(self.rates) - spare].sum())
        for times, weights in trapezoid_rules(float(self.rates.sum()), slowest / (1 + len(self.rates) / 50)):
            self.times, self.weights = times, weights
            mass = weights * self._densities(np.ones((len(counts), 1)), np.full((len(counts), 1), 1 / (spare + 1)))[0]
            if abs(mass[::2].sum() - mass[1::2].sum()) < 1e-8:
                break
        self.times, self.weights = times[mass > 1e-25], weights[mass > 1e-25]

    def work(self, repairs: Sequence[Duration]) -> float:
        """The mean sum of their repair times."""
        means = np.array([[time.mean] for time in repairs])
        return float(self._densities(np.ones_like(means), means)[0] @ self.weights)

    def longest(self, repairs: Sequence[Duration]) -> float:
        """The mean of the longest of their repair times."""
        return area(repairs, self.spare + 1, lambda ended, going: self._densities(ended, going) @ self.weights)

    def _densities(self, ended: Floats, going: Floats) -> Floats:
        ages = np.outer(self.times, self.rates)
        fails, works = -np.expm1(-ages), np.exp(-ages)
        ended, going = np.ascontiguousarray(ended[self.kinds].T), np.ascontiguousarray(going[self.kinds].T)
        found = np.empty((len(ended), len(self.times)))
        batch = max(1, _CALL_WORK // (ages.size * (self.spare + 1)))
        for first in range(0, len(found), batch):
            checkpoint()
            rows = slice(first, first + batch)
            _outstanding(self.rates, fails, works, ended[rows], going[rows], self.spare + 1, found[rows])
        return found


def area(times: Sequence[Duration], units: int, height: Callable[[Floats, Floats], Floats]) -> float:
    """The integral over all time of `height(cdf, sf)`, whose arguments have a row for each of the times.

    The height is 0 once they have all ended, and no more than `units` of them race at once.
    """
    lasting = [time for time in times if time.mean > 0]
    if not lasting:
        return 0.0
    rates = [time.rate or 0.0 for time in lasting]
    if not all(rates):

        def formula(at: Floats, *samples: quadrature.Sampled) -> list[Floats]:
            ended, going = (np.array([sample[side].ravel() for sample in samples]) for side in (1, 2))
            return [height(ended, going).reshape(at.shape)]

        return float(quadrature.split_at(quadrature.stretches(times, formula), np.zeros(1))[1][0, 0])
    each = np.array([time.rate or math.inf for time in times])
    heights = np.empty(0)
    for nodes, weights in trapezoid_rules(units * max(rates), min(rates)):
        new = slice(1, None, 2) if len(heights) else slice(None)
        ages = np.outer(each, nodes[new])
        heights = np.repeat(heights, 2)[:-1] if len(heights) else np.empty(len(nodes))
        heights[new] = height(-np.expm1(-ages), np.exp(-ages))
        parts = heights * weights
        if abs(parts[::2].sum() - parts[1::2].sum()) <= 1e-8 * parts.sum():
            break
    return float(parts.sum())


@kernel
def _outstanding(
    rates: Floats, fails: Floats, works: Floats, ended: Floats, going: Floats, failed: int, found: Floats
) -> None:
    # The density that the last of `failed` units fails at a time, and that one of their repairs is still going at
    # another. By the number failed so far, the arrays say whether a repair is going and whether that last unit is in.
    units = len(rates)
    done, left = np.zeros(failed + 1), np.zeros(failed + 1)
    done_last, left_last = np.zeros(failed + 1), np.zeros(failed + 1)
    for wait in range(len(ended)):
        for time in range(len(fails)):
            for j in range(failed + 1):
                done[j] = left[j] = done_last[j] = left_last[j] = 0.0
            done[0] = 1.0
            for unit in range(units):
                lost, kept, over, on = fails[time, unit], works[time, unit], ended[wait, unit], going[wait, unit]
                now = rates[unit] * kept
                for j in range(min(unit + 1, failed), max(0, failed - units + unit), -1):
                    grown = left[j - 1] + on * done[j - 1]
                    left_last[j] = kept * left_last[j] + lost * (left_last[j - 1] + on * done_last[j - 1]) + now * grown
                    done_last[j] = kept * done_last[j] + over * (lost * done_last[j - 1] + now * done[j - 1])
                    left[j] = kept * left[j] + lost * grown
                    done[j] = kept * done[j] + lost * over * done[j - 1]
                done[0] *= kept
            found[wait, time] = left_last[failed]
