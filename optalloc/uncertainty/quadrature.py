"""The expectation of figures over one or more independent uncertain rates, by the trapezoidal rule.

Each rate is written as a function of a standard normal score z, so an expectation is an integral against the normal
density. The integrand is analytic and dies away on both sides, and for such an integral the trapezoidal rule's error
falls exponentially: halving the step at least squares it. So a grid is accepted when the rule on every other node
agrees with it to `AGREEMENT`, which leaves a relative error of about `TOLERANCE` or less, and when the terms at its
ends are negligible. The second test matters, since a very small chance of failure comes mostly from rates far out in
the upper tail. This error is an estimate, not a proof; the tests compare it with integrals in high precision.

The weights are positive and add up to 1. So a chance and its complement still add up to 1, and a figure that is at
least another at every rate is at least that other in expectation, which keeps the search's bounds valid.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.durations import Floats
from optalloc.model.rate_spread import RateSpread

TOLERANCE = 1e-7
"""The relative error of an expectation that the manual and the results state."""
AGREEMENT = 2e-4
"""How closely the rules with one step and with twice that step must agree. Its square is below the tolerance."""
_NEGLIGIBLE = 2e-8
"""The share of an expectation that may lie beyond each end of a grid."""
_WIDEST_STEP = 0.68
"""The normal density alone needs this step for the two rules to agree."""
_STEP_IN_LOG_RATE = 0.42
"""A wide distribution starts with a finer step, so that the rate grows by at most exp(this) from node to node."""
_BULK = 5.55
"""So many standard deviations each way hold all but a negligible share of the normal distribution."""
_FIRST_SHIFT = 3.8
"""The farthest that the first grid reaches beyond that, for failures that take several units."""
_WIDENING = 2.0
"""A grid whose end is not negligible grows by this many standard deviations."""
_FARTHEST = 36.0
"""Beyond this score the normal density is near the least number that floating point holds."""
_UNDERFLOW = 1e-280


class Axis(NamedTuple):
    """The scores `step * i` for each whole i from `first` to `last`, for one rate."""

    spread: RateSpread
    step: float
    first: int
    last: int

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    @property
    def scores(self) -> Floats:
        return self.step * np.arange(self.first, self.last + 1.0)


Grid = tuple[Axis, ...]


def first_axis(spread: RateSpread, order: int) -> Axis:
    """The axis that is tried first. A figure that goes as the rate to the power `order` has its bulk further up."""
    step = min(_WIDEST_STEP, _STEP_IN_LOG_RATE / spread.log_width)
    top = _BULK + min(order * spread.log_width, _FIRST_SHIFT)
    # A node stands for the half step on each side of it.
    return Axis(spread, step, math.floor(0.5 - _BULK / step), math.ceil(top / step - 0.5))


def size_of(grid: Grid) -> int:
    return math.prod(axis.size for axis in grid)


@functools.lru_cache(maxsize=1 << 14)
def factors_of(axis: Axis) -> Floats:
    return axis.spread.factor(axis.scores)


@functools.lru_cache(maxsize=4096)
def weights_of(axis: Axis) -> Floats:
    density = np.exp(-(axis.scores**2) / 2)
    return np.asarray(density / density.sum())


def nodes(spread: RateSpread, step: float, reach: float = 9.0) -> tuple[Floats, Floats]:
    """The factors and weights of a fixed rule, `reach` standard deviations each way. Nothing checks its error."""
    axis = Axis(spread, step, -math.ceil(reach / step), math.ceil(reach / step))
    return factors_of(axis), weights_of(axis)


def points_of(grid: Grid) -> list[tuple[float, ...]]:
    """The factors of all the rates at each node, the last rate changing fastest."""
    return list(itertools.product(*(factors_of(axis).tolist() for axis in grid)))


def weighted(grid: Grid, figures: Floats) -> Floats:
    """The expectation of figures whose last dimension runs over the grid's nodes."""
    return np.asarray(figures @ _joint_weights(grid))


def _joint_weights(grid: Grid) -> Floats:
    return functools.reduce(lambda left, right: np.outer(left, right).ravel(), map(weights_of, grid), np.ones(1))


def improved(grid: Grid, figures: Floats) -> list[Grid]:
    """For each design, the grid itself if it is good enough, or else a wider or finer one.

    `figures[design, figure, node]` are not negative.
    """
    shape = tuple(axis.size for axis in grid)
    terms = (figures * _joint_weights(grid)).reshape(*figures.shape[:2], *shape)
    faults = []
    for place, axis in enumerate(grid):
        others = tuple(2 + other for other in range(len(grid)) if other != place)
        faults.append(_faults(axis, terms.sum(axis=others)))
    return [
        tuple(_mended(axis, *own) for axis, own in zip(grid, each, strict=True)) if any(map(any, each)) else grid
        for each in np.array(faults).transpose(2, 0, 1).tolist()
    ]


def _faults(axis: Axis, terms: Floats) -> Sequence[Floats]:
    """Whether each design's axis ends too soon below, ends too soon above, and is too coarse."""
    total = terms.sum(axis=2)
    judged = np.isfinite(total) & (total > _UNDERFLOW)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        below = _beyond(terms[..., 0], terms[..., 1]) > _NEGLIGIBLE * total
        above = _beyond(terms[..., -1], terms[..., -2]) > _NEGLIGIBLE * total
        coarse = np.abs(2 * terms[..., ::2].sum(axis=2) - total) > AGREEMENT * total
    below &= axis.first * axis.step > -_FARTHEST
    above &= axis.last * axis.step < _FARTHEST
    # The two rules cannot agree while an end is cut short, so the range is settled first.
    return [(fault & judged).any(axis=1) for fault in (below, above, coarse & ~below & ~above)]


def _beyond(end: Floats, inner: Floats) -> Floats:
    """The sum of the terms past an end, if they go on falling by no more than the last ratio."""
    return np.where(end > 0, np.where(end < inner, end * (end / (inner - end)), np.inf), 0.0)


def _mended(axis: Axis, below: bool, above: bool, coarse: bool) -> Axis:
    more = math.ceil(_WIDENING / axis.step)
    first, last = axis.first - more * below, axis.last + more * above
    return (
        Axis(axis.spread, axis.step / 2, 2 * first, 2 * last) if coarse else Axis(axis.spread, axis.step, first, last)
    )


def covering(one: Grid, other: Grid) -> Grid:
    """A grid with the nodes of both, which grew from the same first grid."""
    axes = []
    for pair in zip(one, other, strict=True):
        step = min(axis.step for axis in pair)
        first = min(round(axis.first * axis.step / step) for axis in pair)
        last = max(round(axis.last * axis.step / step) for axis in pair)
        axes.append(Axis(pair[0].spread, step, first, last))
    return tuple(axes)


def cells(count: int) -> tuple[Floats, Floats]:
    """The edges of so many equal cells of scores, which lean towards the high rates, and the chance of each cell."""
    edges = np.linspace(-3.5, _BULK, count + 1)
    return edges, -np.diff([math.erfc(edge / math.sqrt(2)) / 2 for edge in edges.tolist()])
