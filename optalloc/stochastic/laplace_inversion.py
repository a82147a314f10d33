"""A chance at given times from its Laplace transform, to six digits of the chance itself, or not at all.

The Bromwich integral is summed as a Fourier series under a smooth window. Its line passes near the saddle point, so
that a tiny chance is not the difference of large terms. Times within a factor of two share one series.

There are three errors. Aliasing from later times is bounded by Chernoff's bound there. Rounding is estimated from the
size of the terms. Truncation is estimated by comparing two windows, and the terms are doubled until the sum of the
three is within `TOLERANCE`. That comparison cannot see an oscillation beyond the last term, so the caller names any.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.durations import Floats
from optalloc.stochastic.quadrature import Complexes
from optalloc_solvers.base import checkpoint

LogTransform = Callable[[Complexes], Complexes]

TOLERANCE = 5e-7
"""The relative error allowed in a chance."""
NEGLIGIBLE = 1e-100
"""A chance below this is only sure to be below it."""
MAX_TERMS = 2**15
"""The longest series. One that has not converged by then is next to a corner of the curve."""


class Oscillation(NamedTuple):
    """A ripple that a nearly regular time leaves in the curve, and the rate at which it fades, per period."""

    period: float
    fading: float


class ChernoffBound:
    """Chernoff's bound on a rising chance, from its transform along the real axis."""

    def __init__(self, transform: LogTransform, times: Floats) -> None:
        quarters = 4 * np.log2(times)
        steps = np.unique(np.add.outer(-np.unique(np.rint(quarters)), np.arange(-12, 56)))
        self.lines = 2 ** (steps / 4)
        levels = transform(self.lines.astype(complex)).real + np.log(self.lines)
        self.lines, self.levels = self.lines[np.isfinite(levels)], levels[np.isfinite(levels)]

    def on_lines(self, times: Floats) -> Floats:
        """The logarithm of the bound that each line gives, with a row for each time."""
        return np.asarray(np.outer(times, self.lines) + self.levels)

    def at(self, times: Floats) -> Floats:
        """The logarithm of the bound."""
        return np.asarray(self.on_lines(times).min(axis=1, initial=0.0 if len(self.lines) else -np.inf))


class Inverter(NamedTuple):
    """Inverts one curve, given the logarithm of its transform."""

    transform: LogTransform
    oscillations: Sequence[Oscillation]
    rising: bool
    """Whether the curve is monotone, so that a ripple is at most one period's share of it."""
    fallback: Callable[[float], float] = lambda time: math.nan
    """The chance at a time where the series is too slow."""

    def floor(self, bound: Floats) -> Floats:
        """Between outages, a chance of being down may dip far below its mean so far, which then sets the error."""
        return np.maximum(np.exp(bound) / 100 * (not self.rising), NEGLIGIBLE)

    def small(self, times: Floats, chernoff: ChernoffBound) -> Floats:
        """Chances to six digits of their own, however small."""
        found = np.zeros(len(times))
        bound = chernoff.at(times)
        pending = np.flatnonzero(bound > math.log(NEGLIGIBLE) - 20)
        while len(pending):
            pending = pending[np.argsort(-times[pending])]
            near = pending[2 * times[pending] >= times[pending[0]]]
            period = 2 * times[near[0]]
            excess = chernoff.on_lines(times[near]) - bound[near, None]
            aliasing = chernoff.at(times[near] + period)[:, None] - period * chernoff.lines
            # The line of the saddle point, or one further right if aliasing needs it. Other times share it if it suits.
            line = max(int(excess[0].argmin()), int(np.argmax(aliasing[0] - bound[near[0]] <= -23)))
            shared = (aliasing[:, line] - bound[near] <= -20) & (excess[:, line] <= max(14, excess[0, line]))
            shared[0] = True
            group = near[shared]
            aliased = np.exp(aliasing[shared, line])
            found[group] = self._series(times[group], chernoff.lines[line], self.floor(bound[group]), aliased)
            pending = np.setdiff1d(pending, group)
        return found

    def coarse(self, times: Floats) -> Floats:
        """Chances to six digits of their mean so far, and 0 where they are lost in rounding."""
        found = np.zeros(len(times))
        pending = np.argsort(-times)
        while len(pending):
            group = pending[2 * times[pending] >= times[pending[0]]]
            line = 12 / times[group[0]]
            mean = line * math.exp(self.transform(np.array([line + 0j]))[0].real)
            found[group] = self._series(times[group], line, np.full(len(group), mean / 4), np.zeros(len(group)))
            pending = pending[len(group) :]
        return found

    def _series(self, times: Floats, line: float, floor: Floats, aliasing: Floats) -> Floats:
        """The chances from the series on one line, each to within `TOLERANCE` of itself or of its `floor`."""
        period, found = 2 * times.max(), np.empty(len(times))
        count = math.ceil(32 * period / times.min())
        for oscillation in self.oscillations:
            turns = times.min() / oscillation.period
            if turns > 1 and oscillation.fading * turns + self.rising * math.log(turns) < 16:
                count = max(count, math.ceil(2.5 * period / oscillation.period))
        logs = np.empty(0, dtype=complex)
        pending = np.arange(len(times))
        while len(pending) and count <= MAX_TERMS:
            checkpoint()
            logs = np.append(logs, self.transform(line + 2j * math.pi / period * np.arange(len(logs), count)))
            terms = np.exp(logs - logs[0].real)
            terms[0] /= 2
            windows = terms[:, None] * _windows(count)
            turning = 2j * math.pi / period * np.arange(count)
            sums = np.empty((len(pending), 2), dtype=complex)
            for at, time in enumerate(times[pending]):
                checkpoint()
                sums[at] = np.exp(turning * time) @ windows
            scale = 2 / period * np.exp(line * times[pending] + logs[0].real)
            values = scale * sums[:, 0].real
            # The whole complex sums are compared, since at a jump their real parts agree on the wrong value.
            rounding = scale * 2e-15 * np.abs(terms).sum()
            error = 3 * scale * np.abs(sums[:, 0] - sums[:, 1]) + rounding + aliasing[pending]
            done = error <= TOLERANCE * np.maximum(values, floor[pending])
            found[pending[done]] = np.where(values > error, values, 0.0)[done]
            pending = pending[~done]
            count = count * 2 if count == MAX_TERMS else min(2 * count, MAX_TERMS)
        found[pending] = [self.fallback(time) for time in times[pending]]
        return found


@functools.lru_cache(maxsize=128)
def _windows(count: int) -> Floats:
    """Two smooth windows over that many terms, the second narrower."""
    erfc = np.vectorize(math.erfc, otypes=[float])
    return np.asarray(erfc(11.8 * (np.outer(np.arange(count) / count, [1, 4 / 3]) - 0.5)) / 2)


def from_one_side(curve: Callable[[Floats], Floats], time: float, side: float, floor: float) -> float:
    """The curve on or next to a corner, from points further along one side of it; NaN if two degrees disagree."""
    steps = np.arange(1, 9)
    for gap in (8e-3, 2e-3):
        values = curve(time * (1 + gap * side * steps.astype(np.float64)))
        fine, rough = (values[:n] @ [(-1) ** (k + 1) * math.comb(n, k) for k in steps[:n]] for n in (8, 7))
        if abs(fine - rough) <= TOLERANCE * max(fine, floor):
            return float(fine)
    return math.nan
