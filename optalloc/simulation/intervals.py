"""Estimates with confidence limits that hold up when events are few.

Totals take the gamma interval of Fay and Feuer: it is the exact one for a Poisson count, tends to the normal one, and
its upper limit allows for one more event of the largest kind than was seen.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from optalloc.model.durations import Floats

FEW = 30
"""Fewer events than this say little about their own spread."""


class Figure(NamedTuple):
    value: float | None
    """None where nothing was seen, which leaves only a bound."""
    limits: Callable[[float], tuple[float, float]]
    """Given the chance that may be left in each tail."""
    seen: int
    """The failures, or other events, that it rests on."""

    def mapped(self, change: Callable[[float], float]) -> "Figure":
        """Through a function that only rises, or only falls."""

        def limits(tail: float) -> tuple[float, float]:
            low, high = sorted(map(change, self.limits(tail)))
            return low, high

        return Figure(None if self.value is None else change(self.value), limits, self.seen)

    def plus(self, *others: "Figure") -> "Figure":
        """Adding the limits errs on the wide side."""
        terms = (self, *others)

        def limits(tail: float) -> tuple[float, float]:
            lows, highs = zip(*(term.limits(tail) for term in terms), strict=True)
            return sum(lows), sum(highs)

        return Figure(sum(term.value or 0.0 for term in terms), limits, sum(term.seen for term in terms))


def inverse(value: float) -> float:
    return 1 / value if value else math.inf


def complement(value: float) -> float:
    return 1 - value


def proportion(hits: int, trials: int) -> Figure:
    """With Clopper and Pearson's exact limits."""

    def limits(tail: float) -> tuple[float, float]:
        low = special.betaincinv(hits, trials - hits + 1, tail) if hits else 0.0
        high = special.betainccinv(hits + 1, trials - hits, tail) if hits < trials else 1.0
        return float(low), float(high)

    return Figure(hits / trials if hits else None, limits, hits)


def ratio(amounts: Floats, bases: Floats, step: float, seen: int, most: float = math.inf) -> Figure:
    """The total of `amounts` over that of `bases`, each given by batch. One unseen event could add `step`."""
    total, base = float(amounts.sum()), float(bases.sum())
    misses = amounts - total / base * bases
    if misses[1:] @ misses[:-1] > 0.35 * (misses @ misses):
        # Neighbouring batches are alike, so they are too short to count as independent.
        misses = misses.reshape(-1, 4).sum(axis=1)
    freedom = len(misses) - 1
    variance = _at_least(float(misses @ misses) * (freedom + 1) / freedom, total, seen)

    def limits(tail: float) -> tuple[float, float]:
        spread = variance * (special.stdtrit(freedom, tail) / special.ndtri(tail)) ** 2
        low, high = _gamma_limits(total, spread, max(step, spread / total) if total else step, tail)
        return min(low / base, most), min(high / base, most)

    return Figure(min(total / base, most) if total or not step else None, limits, seen)


def mean_life(failures: int, total: float, squares: float, unfinished: float = 0.0) -> Figure:
    """From the sum of the lives, the sum of their squares, and the length of a run that was cut short."""
    if total == math.inf:
        return Figure(math.inf, lambda _: (math.inf, math.inf), failures)
    exposure = total + unfinished
    scatter = max(failures * squares / total / total - 1, 0.0) if total else 0.0
    variance = _at_least(failures * scatter, failures, failures)

    def limits(tail: float) -> tuple[float, float]:
        spread = variance * (special.stdtrit(max(failures, FEW), tail) / special.ndtri(tail)) ** 2
        fewest, most = _gamma_limits(failures, spread, 1.0, tail)
        # A run that outlasts all the others together may be one that never ends.
        return exposure / most, exposure / fewest if fewest and unfinished <= total else math.inf

    return Figure(exposure / failures if failures else None, limits, failures)


def _at_least(variance: float, total: float, seen: int) -> float:
    """A few events are taken to vary no less than exponential ones; among many, one or two may be unlike those seen."""
    if seen < FEW:
        return max(variance, total * total / max(seen, 1))
    return variance + (2 * total / seen) ** 2


def _gamma_limits(total: float, variance: float, step: float, tail: float) -> tuple[float, float]:
    def quantile(mean: float, spread: float, inverted: Callable[[float, float], np.float64]) -> float:
        if not 0 < spread < math.inf:
            return mean
        return float(inverted(mean / spread * mean, tail)) * (spread / mean)

    low = quantile(total, variance, special.gammaincinv)
    return min(low, total), max(quantile(total + step, variance + step * step, special.gammainccinv), total)
