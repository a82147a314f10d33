"""The capacities that a subsystem's working units can add up to, and distributions over them.

Capacities are added as whole numbers of their last decimal place, so three units of 0.1 meet a demand of 0.3. A sum is
turned back into the float nearest to its decimals, which is just how a level of demand is read, so equal decimals
compare as equal.
"""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc_solvers.base import Ints, checkpoint

MAX_SUMS = 200_000


def exact(number: float) -> Fraction:
    """The decimal that was written."""
    return Fraction(repr(float(number)))


def units_needed(level: float, capacity: float) -> int:
    """The fewest units of that capacity that meet the level."""
    return math.ceil(exact(level) / exact(capacity))


def total(capacities: Sequence[float]) -> float:
    return float(sum(map(exact, capacities)))


class Sums:
    """Every total below the peak that some units can deliver, and last the peak itself, which stands for all above.

    A distribution is held as its *tails*: an array whose last two axes are (short, enough) and the sums. They are the
    chances that the working capacity is below each sum, and that it is not. Both are kept so that each has its digits.
    The first sum is 0.
    """

    def __init__(self, capacities: tuple[float, ...], most_each: tuple[int, ...], most: int, peak: float) -> None:
        """For up to `most_each[i]` units of `capacities[i]`, and up to `most` units in all."""
        scale = math.lcm(*(exact(capacity).denominator for capacity in capacities))
        top = math.ceil(exact(peak) * scale)
        self._sizes = [min(int(exact(capacity) * scale), top) for capacity in capacities]
        self._whole: NDArray[Any] = _reachable(self._sizes, most_each, most, top)
        self.levels: Floats = np.array([whole / scale for whole in self._whole.tolist()])
        self.levels[-1] = peak
        self._shifts: dict[int, Ints] = {}

    @property
    def nothing(self) -> Floats:
        """The tails of no units at all."""
        return np.array([self.levels > 0, self.levels == 0], dtype=float)

    def at(self, tails: Floats, levels: Floats) -> Floats:
        """The tails at other levels, none of them above the peak."""
        return tails[..., np.searchsorted(self.levels, levels)]

    def with_working(self, tails: Floats, kind: int, units: int = 1) -> Floats:
        """The tails once so many more units of a kind are sure to work."""
        added = min(self._sizes[kind] * units, int(self._whole[-1]))
        if added not in self._shifts:
            self._shifts[added] = np.searchsorted(self._whole, self._whole - added)
        return tails[..., self._shifts[added]]

    def with_units(self, tails: Floats, kind: int, chances: Floats) -> Floats:
        """The tails with independent units of a kind added, of which j work with `chances[j]`."""
        found = tails * chances[0]
        for working in range(1, len(chances)):
            found = found + self.with_working(tails, kind, working) * chances[working]
        return np.asarray(found)


sums_of = functools.lru_cache(maxsize=512)(Sums)


def _reachable(sizes: Sequence[int], most_each: Sequence[int], most: int, top: int) -> NDArray[Any]:
    """The sums below `top`, each reached with as few units as it can be, and then `top`."""
    sums, units = np.zeros(1, np.int64 if top < 2**61 else object), np.zeros(1, np.int64)
    for size, count in zip(sizes, most_each, strict=True):
        left, lot = min(count, most, top // size), 1
        while left:  # Lots of 1, 2, 4 and so on make up every count.
            checkpoint()
            lot = min(lot, left)
            fits = (sums + lot * size < top) & (units + lot <= most)
            sums, units = np.append(sums, sums[fits] + lot * size), np.append(units, units[fits] + lot)
            order = np.argsort(units, kind="stable")
            sums, firsts = np.unique(sums[order], return_index=True)
            units, left, lot = units[order][firsts], left - lot, 2 * lot
            if len(sums) > MAX_SUMS:
                cause = f"its units' capacities add up to more than {MAX_SUMS:,} different totals"
                raise NoExactModel(cause, "Round the capacities to fewer digits.")
    return np.append(sums, np.array([top], sums.dtype))
