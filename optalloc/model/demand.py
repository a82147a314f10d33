"""The demand on a system: its levels, and the share of time at each."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from optalloc.model import values
from optalloc.model.durations import Floats
from optalloc.model.errors import InputError

MAX_LEVELS = 250_000
_FORMS = "Write one level, as in demand = 100, or [level, weight] pairs, as in demand = [[100, 2], [60, 5]]."


def _checked(given: Any) -> float | tuple[tuple[float, float], ...]:
    if isinstance(given, numbers.Real | str | Mapping) or not hasattr(given, "__len__"):
        if isinstance(given, Mapping | str):
            raise InputError(f"{values.shown(given)} is not a demand", f"{_FORMS} A table goes in demand_file.")
        return values.positive(given)
    if not 0 < len(given) <= MAX_LEVELS:
        raise InputError(f"it has {len(given):,} levels", f"Give from 1 to {MAX_LEVELS:,}.")
    entries = list(given)
    if all(isinstance(entry, numbers.Real) for entry in entries):
        if len(entries) == 2:
            raise InputError(f"{values.shown(entries)} could be two levels, or a level and its weight", _FORMS)
        entries = [(entry, 1.0) for entry in entries]
    pairs = []
    for entry in entries:
        if not isinstance(entry, list | tuple | np.ndarray) or len(entry) != 2:
            raise InputError(f"{values.shown(entry)} is not a level and its weight", _FORMS)
        # A net load below 0, as when solar output exceeds the demand, asks nothing of the system.
        pairs.append((max(values.real(entry[0]), 0.0), values.amount(entry[1])))
    if not any(level and weight for level, weight in pairs):
        raise InputError("nothing is ever demanded", "Give some level above 0 a weight above 0.")
    return tuple(pairs)


DemandLevels = Annotated[float | Sequence[float] | Sequence[Sequence[float]], PlainValidator(_checked)]


@dataclass(frozen=True, eq=False)
class Demand:
    """Distinct `levels` in rising order, and the share of time at each. The shares are above 0 and add up to 1."""

    levels: Floats
    shares: Floats

    @classmethod
    def of(cls, given: Any) -> "Demand":
        """From the checked value of the key `demand`."""
        pairs = np.array([(given, 1.0)] if isinstance(given, float) else given, dtype=float)
        pairs = pairs[pairs[:, 1] > 0]
        levels, which = np.unique(pairs[:, 0], return_inverse=True)
        weights = np.bincount(which, pairs[:, 1])
        return cls(levels, weights / weights.sum())

    @property
    def peak(self) -> float:
        return float(self.levels[-1])

    @cached_property
    def mean(self) -> float:
        return float(self.levels @ self.shares)

    @property
    def idle_share(self) -> float:
        """The share of time with no demand at all."""
        return 0.0 if self.levels[0] else float(self.shares[0])

    @property
    def is_constant(self) -> bool:
        return len(self.levels) == 1

    def shares_up_to(self, steps: Floats) -> Floats:
        """For rising `steps` that end at the peak, the share of time with demand above one step and up to the next.

        Time with no demand at all belongs to no step, since that demand is always met.
        """
        asked = self.levels > 0
        return np.bincount(np.searchsorted(steps, self.levels[asked]), self.shares[asked], len(steps)).astype(float)

    def amounts_up_to(self, steps: Floats) -> Floats:
        """For the same `steps`, how much of the mean demand lies in the band from one step up to the next."""
        lows = np.append(0.0, steps[:-1])
        band = np.searchsorted(steps, self.levels)
        partly = np.bincount(band, self.shares * (self.levels - lows[band]), len(steps))
        inside = np.bincount(band, self.shares, len(steps))
        higher = np.append(np.cumsum(inside[::-1])[::-1][1:], 0.0)
        return np.asarray(partly + higher * (steps - lows))
