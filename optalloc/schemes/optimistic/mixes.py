"""Figures that no mix of active units can beat, for a family of mixes or for one whose exact model is costly.

A *family* is every mix of a given number of units whose count of each part lies between a least and a most.

**Independent units.** A k-out-of-n system is coherent, so no mix of a family beats the one that fills its free places
with the best units allowed, whatever they cost. That one mix is evaluated exactly.

**Units that share crews.** The exact chain must remember the order of the queue, and grows factorially. Two bounds need
no order, and hold for any way of sharing the crews out.

- *Level crossing.* In the long run the number of failed units rises from j as often as it falls from j + 1. It rises at
  no less than the sum of the n - j lowest failure rates, and falls at no more than the sum of the highest repair rates
  that the crews can serve. So P(j + 1) / P(j) is at least the ratio of those sums, and the birth and death chain with
  those rates is down no more often.
- *The best order of repair,* which is tighter and serves one mix. The unavailability is P(all up) x (the sum of the
  failure rates) x (the mean downtime until all are up again). No order of repair has less of that downtime than the
  best one, which is a shortest path problem on the counts of failed units. Value iteration from 0 approaches its answer
  from below, so it may be stopped at any time. P(all up) is at least 1 less the mean number of units in repair.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from optalloc.model.batch import Ints
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.schemes.base import Measure, Metrics, Scheme
from optalloc.schemes.optimistic.mtbf import is_plain
from optalloc_solvers.base import checkpoint

_ROUNDING = 1 - 1e-11
"""Keeps a bound below the exact figure where the two are equal but for rounding."""
_CHEAP_STATES = 400
"""A chain of at most this many states is solved sooner than it is bounded a second time."""
_MAX_COUNT_STATES = 20_000
"""The best order of repair is sought only where the counts of failed units have at most this many combinations."""
_SWEEPS, _SETTLED = 2000, 1e-4
"""Value iteration ends after so many sweeps, or once a sweep adds less than this share. Either only loosens it."""


class MixBounds(Protocol):
    few: int
    """A count of units with no more mixes than this is quicker to list in full."""

    def over_families(self, least: Ints, most: Ints, units: Ints) -> Metrics:
        """Figures that no mix of each family beats. `least` and `most` have a column for each part."""

    def is_costly(self, counts: Ints) -> bool:
        """Whether this mix takes so long to evaluate that `of_costly_mix` should be tried first."""

    def of_costly_mix(self, counts: Ints) -> Metrics:
        """Figures that this mix does not beat, no looser than those of its family."""


def of_active_units(scheme: Scheme, block: ResolvedSubsystem, needs: Sequence[Measure]) -> MixBounds | None:
    """The bounds that hold for an active subsystem, if any do."""
    every_part = Design(block, scheme.name, tuple(range(len(block.parts))))
    if len(needs) != 1 or block.uncertain or block.repair_rate or not is_plain(every_part):
        return None
    if any(part.mtbf_levels for part in block.parts):
        return None
    repair, repairs = block.repair_of(block.parts), [part.repair_time for part in block.parts]
    if needs[0] == "reliability":
        return IndependentUnits(scheme, block, "reliability") if repair == "none" else None
    if needs[0] != "availability" or repair != "immediate" or not all(time and time.mean for time in repairs):
        return None
    if block.crews is None:
        return IndependentUnits(scheme, block, "availability")
    rates = [time and time.rate for time in (*repairs, *(part.life for part in block.parts))]
    # With one repair rate for all, the exact figures have a product form and cost no more than a bound.
    return SharedCrews(block) if all(rates) and len(set(rates[: len(repairs)])) > 1 else None


def filled(least: Ints, most: Ints, units: Ints, ranks: Floats) -> Ints:
    """The mix of each family whose free places go to the parts of lowest rank. `ranks` may differ by family."""
    order = np.broadcast_to(np.argsort(ranks, axis=-1, kind="stable"), least.shape)
    open_places = np.take_along_axis(most - least, order, axis=1)
    free = (units - least.sum(axis=1))[:, None] - (np.cumsum(open_places, axis=1) - open_places)
    added = np.empty_like(least)
    np.put_along_axis(added, order, np.clip(free, 0, open_places), axis=1)
    return least + added


def lineup_of(counts: Ints) -> tuple[int, ...]:
    return tuple(np.repeat(np.arange(len(counts)), counts).tolist())


class IndependentUnits:
    few = 1000

    def __init__(self, scheme: Scheme, block: ResolvedSubsystem, measure: Measure) -> None:
        self._scheme, self._block, self._measure = scheme, block, measure
        # The odds of failing keep their digits at both ends, which either chance alone does not.
        alone = replace(block, required=1)
        own = scheme.evaluate([Design(alone, scheme.name, (index,)) for index in range(len(block.parts))], measure)
        self._odds = own[f"un{measure}"] / np.maximum(own[measure], 1e-300)

    def over_families(self, least: Ints, most: Ints, units: Ints) -> Metrics:
        best = filled(least, most, units, self._odds)
        designs = [Design(self._block, self._scheme.name, lineup_of(counts)) for counts in best]
        figures = self._scheme.evaluate(designs, self._measure)
        return {name: figures[name] for name in (self._measure, f"un{self._measure}")}

    def is_costly(self, counts: Ints) -> bool:
        return False

    def of_costly_mix(self, counts: Ints) -> Metrics:
        return self.over_families(counts[None], counts[None], counts.sum(keepdims=True))


class SharedCrews:
    few = 12

    def __init__(self, block: ResolvedSubsystem) -> None:
        assert block.crews is not None
        self._required, self._crews = block.required, block.crews.high or math.inf
        self._fewest_crews = block.crews.low
        self._failing = np.array([part.life.rate for part in block.parts if part.life])
        self._mending = np.array([part.repair_time.rate for part in block.parts if part.repair_time])

    def over_families(self, least: Ints, most: Ints, units: Ints) -> Metrics:
        sturdiest, quickest = filled(least, most, units, self._failing), filled(least, most, units, -self._mending)
        fails, works, frequency = np.array([self._by_levels(*pair) for pair in zip(sturdiest, quickest, strict=True)]).T
        return {"unavailability": fails, "availability": works, "frequency": frequency}

    def is_costly(self, counts: Ints) -> bool:
        """By the number of orders in which all its units can fail."""
        orders = math.lgamma(counts.sum() + 1) - sum(math.lgamma(count + 1) for count in counts.tolist())
        return bool(orders + math.log(counts.sum()) > math.log(_CHEAP_STATES) and self._fewest_crews < counts.sum())

    def of_costly_mix(self, counts: Ints) -> Metrics:
        figures = self.over_families(counts[None], counts[None], counts.sum(keepdims=True))
        all_up = 1 - counts @ (self._failing / (self._failing + self._mending))
        if all_up > 0 and np.prod(counts + 1.0) <= _MAX_COUNT_STATES:
            fails = _ROUNDING * all_up * self._least_downtime_rate(counts)
            if fails > figures["unavailability"][0]:
                outages = figures["frequency"] / figures["availability"] * (1 - fails)
                return {
                    "unavailability": np.array([fails]),
                    "availability": np.array([1 - fails]),
                    "frequency": outages,
                }
        return figures

    def _by_levels(self, sturdiest: Ints, quickest: Ints) -> tuple[float, float, float]:
        """The birth and death chain's unavailability, availability and frequency. Only the ratio of the last two is a
        bound, on the outages for each unit of up time."""
        rising = np.cumsum(np.sort(np.repeat(self._failing, sturdiest)))[::-1]
        falling = np.cumsum(np.sort(np.repeat(self._mending, quickest))[::-1])
        falling = falling[np.minimum(np.arange(len(falling)), min(self._crews, len(falling)) - 1)]
        logs = np.append(0.0, np.cumsum(np.log(rising / falling)))
        shares, spare = np.exp(logs - logs.max()), len(rising) - self._required
        shares /= shares.sum()
        fails = _ROUNDING * shares[spare + 1 :].sum()
        works = min(1.0, shares[: spare + 1].sum() / _ROUNDING)
        return fails, works, _ROUNDING * shares[spare] * rising[spare]

    def _least_downtime_rate(self, counts: Ints) -> float:
        """The rate at which the all-up state is left, times the least mean downtime before it is reached again."""
        present = np.flatnonzero(counts)
        counts, failing, mending = counts[present], self._failing[present], self._mending[present]
        failed = np.indices((counts + 1).tolist()).reshape(len(counts), -1)
        strides = np.array([int(np.prod(counts[part + 1 :] + 1)) for part in range(len(counts))])[:, None]
        states, crews = np.arange(failed.shape[1]), int(min(self._crews, counts.sum()))
        after_failure = np.where(failed < counts[:, None], states + strides, states)
        after_repair = np.where(failed > 0, states - strides, states)
        failures = (counts[:, None] - failed) * failing[:, None]
        down = (counts.sum() - failed.sum(axis=0) < self._required).astype(float)
        # No action leaves a state faster than this, so a step of this length keeps the iteration monotone.
        step = 1 / (failures.sum(axis=0) + np.minimum(failed.sum(axis=0), crews) * mending.max())
        downtime, found = np.zeros(len(states)), 0.0
        for _ in range(_SWEEPS):
            checkpoint()
            saved = np.maximum(mending[:, None] * (downtime - downtime[after_repair]), 0.0)
            lost = (failures * (downtime[after_failure] - downtime)).sum(axis=0)
            downtime = np.maximum(downtime + step * (down + lost - _most_saved(saved, failed, crews)), downtime)
            downtime[0] = 0.0
            before, found = found, float(failures[:, 0] @ downtime[after_failure[:, 0]])
            if found and found - before < _SETTLED * found:
                break
        return found


def _most_saved(saved: Floats, failed: Ints, crews: int) -> Floats:
    """In each state, what the crews save by taking the failed units whose repair saves most."""
    if crews == 1:
        return np.asarray(saved.max(axis=0))
    in_hand = filled(np.zeros_like(failed.T), failed.T, np.full(failed.shape[1], crews), -saved.T)
    return np.asarray((in_hand.T * saved).sum(axis=0))
