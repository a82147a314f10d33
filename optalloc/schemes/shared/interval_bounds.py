"""Figures that no design can beat inside a cell of continuous decisions, from the figures at the cell's corners.

A figure is *rational of degree d* in a rate if it is a ratio of two polynomials in that rate, with no negative
coefficient and of degree at most d. By the Markov chain tree theorem that holds for every long-run figure of a chain,
and for its MTTF, with d the number of states that have a move at that rate. The logarithm of such a polynomial is a
cumulant function of log(rate): its slope is a mean in [0, d], and its curvature a variance in [0, d^2 / 4].
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from optalloc.model.durations import Floats
from optalloc.schemes.base import Metrics

LARGER_IS_BETTER = frozenset({"reliability", "availability", "mttf"})
_COMPLEMENTS = {"reliability": "unreliability", "availability": "unavailability"}
_TINY = 1e-300


def best_of(corners: Sequence[Metrics]) -> Metrics:
    """Each figure at its best corner, which bounds one that is monotone, either way, in each decision."""
    stacks = {name: np.stack([corner[name] for corner in corners]) for name in corners[0]}
    return {name: own.max(axis=0) if name in LARGER_IS_BETTER else own.min(axis=0) for name, own in stacks.items()}


def tighter(bounds: Metrics, others: Metrics) -> Metrics:
    """The closer of two valid bounds on each figure. `others` may leave figures out."""
    closer = {
        name: (np.minimum if name in LARGER_IS_BETTER else np.maximum)(bound, others.get(name, bound))
        for name, bound in bounds.items()
    }
    for good, bad in _COMPLEMENTS.items():
        if good in closer:
            # Each takes the other's complement only where that keeps its digits.
            most, least = closer[good], closer[bad]
            closer[good] = np.minimum(most, np.where(least < 0.5, 1 - least, 1.0))
            closer[bad] = np.maximum(least, np.where(most < 0.5, 1 - most, 0.0))
    return closer


def spread(degree: ArrayLike, low: ArrayLike, high: ArrayLike) -> Floats:
    """The most that the logarithm of a figure, rational of that degree, can change between two positive rates."""
    return np.asarray(np.asarray(degree) * np.log(np.divide(high, low)))


def rational(corners: Sequence[Metrics], spreads: Sequence[Floats]) -> Metrics:
    """Bounds on rational figures, given the `spread` of each rate that varies.

    `corners` starts with the lowest corner and ends with the highest. With all 2^m corners of m rates the bounds close
    as the square of the cell's width, and with those two alone as the width itself.
    """
    low, high = corners[0], corners[-1]
    with np.errstate(over="ignore"):
        slope = np.exp(-sum(spreads, np.zeros(1)) / 2)
        bounds = {name: _eased(name, _root(name, low) * _root(name, high), slope) for name in low}
        if len(corners) < 2 ** len(spreads):
            return tighter(bounds, {})
        curvature = np.exp(-sum((each**2 for each in spreads), np.zeros(1)) / 32)
        return tighter(bounds, {name: _eased(name, figure, curvature) for name, figure in best_of(corners).items()})


def _root(name: str, corner: Metrics) -> Floats:
    # A figure of 0 may only have left the range of a float, which must not make an upper bound 0.
    return np.sqrt(np.maximum(corner[name], _TINY if name in LARGER_IS_BETTER else 0.0))


def _eased(name: str, figure: Floats, factor: Floats) -> Floats:
    if name not in LARGER_IS_BETTER:
        return figure * factor
    return np.where(factor > _TINY, figure / np.maximum(factor, _TINY), np.inf)


def over_mission(low: Metrics, added: Floats) -> Metrics:
    """Bounds on a chain's reliability when its rates may rise from those of `low`.

    `added` is the mission time times the most that any state's total rate can rise. No path to failure becomes less
    likely by more than the chance that none of the added moves happens.
    """
    lost = low["unreliability"] * np.exp(-added)
    kept = low["reliability"] - low["unreliability"] * np.expm1(-added)
    return {"unreliability": lost, "reliability": np.minimum(kept, 1.0)}


def over_mission_curved(below: Metrics, low: Metrics, bend: Floats) -> Metrics:
    """The same for one rate x, closing as the square of the cell's width, from a point as far below it in log(x).

    With c the mission time times the largest multiple of x in any state's total rate, unreliability times exp(c x)
    is a power series with no negative coefficient. So its logarithm is convex in log(x), and lies above the secant
    carried on from below. `bend` is c (high - 2 low + below).
    """
    lost = low["unreliability"]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        change = np.minimum(np.log(lost / below["unreliability"]) - bend, 0.0)
    return over_mission(low, np.where(below["unreliability"] > 1e-290, -change, np.inf))
