"""Figures that no mix of active units can beat, for a set of mixes or for one whose exact model is costly.

A *set* is every mix of a given number of units whose count of each part lies between a least and a most.

**Independent units.** A k-out-of-n system is coherent, so no mix of a set beats the one that fills its free places
with the best units allowed, whatever they cost. A second bound counts the cost. Put a reference unit, with chances q0
and p0, in every free place, and let `a` be the chance that one of those has failed given that the subsystem has. By
Jensen's inequality over the failed states, each real unit in such a place adds at least
a log(q / q0) + (1 - a) log(p / p0) to the logarithm of the chance of failure. That is linear in the counts, so its
least value within the budget is a small linear program.

**Units that share crews.** The exact chain must remember the order of the queue, and grows factorially. Two bounds need
no order, and hold for any way of sharing the crews out.

- *Level crossing.* In the long run the number of failed units rises from j as often as it falls from j + 1. It rises at
  no less than the sum of the n - j lowest failure rates, and falls at no more than the sum of the highest repair rates
  that the crews can serve. So P(j + 1) / P(j) is at least the ratio of those sums, and the birth and death chain with
  those rates is down no more often. Both counts move by one at a time, so they can be coupled with that chain's
  never the higher, and it is the more reliable over a mission too.
- *The best order of repair,* which is tighter and serves one mix. The unavailability is P(all up) x (the sum of the
  failure rates) x (the mean downtime until all are up again). No order of repair has less of that downtime than the
  best one, which is a shortest path problem on the counts of failed units. Value iteration from 0 approaches its answer
  from below, so it may be stopped at any time. P(all up) is at least 1 less the mean number of units in repair.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics, Scheme
from optalloc.schemes.optimistic.mtbf import is_plain
from optalloc_solvers.base import Ints, checkpoint

_ROUNDING = 1 - 1e-11
"""Keeps a bound below the exact figure where the two are equal but for rounding."""
_SUMS_OF_LOGS = 1 - 1e-9
"""The same, for binomial chances, whose logarithms are sums of many terms."""
_LEAST_CHANCE = 1e-300
_BISECTIONS = 10
"""Steps in the search for a budget's multiplier. Fewer only loosen the bound."""
_CHEAP_STATES = 400
"""A chain of at most this many states is solved sooner than it is bounded a second time."""
_MAX_COUNT_STATES = 20_000
"""The best order of repair is sought only where the counts of failed units have at most this many combinations."""
_SWEEPS, _SETTLED = 2000, 1e-4
"""Value iteration ends after so many sweeps, or once a sweep adds less than this share. Either only loosens it."""


class Budget(NamedTuple):
    """No mix fits unless its units beyond the least counts, times their `slopes`, add up to at most `left`."""

    slopes: Floats
    """By set, part and resource."""
    left: Floats
    """By set and resource."""


class MixBounds(Protocol):
    few: int
    """A count of units with no more mixes than this is quicker to list in full."""
    unit_chances: Floats | None
    """Where units are independent, each part's chance of failing, and then each one's of working."""

    def over_sets(self, least: Ints, most: Ints, units: Ints, budget: Budget | None = None) -> Metrics:
        """Figures that no mix of each set beats within `budget`. `least` and `most` have a column for each part."""

    def is_costly(self, counts: Ints) -> bool:
        """Whether this mix takes so long to evaluate that `of_costly_mix` should be tried first."""

    def of_costly_mix(self, counts: Ints) -> Metrics:
        """Figures that this mix does not beat, no looser than those of its set."""


def of_active_units(scheme: Scheme, block: ResolvedSubsystem, needs: Sequence[Basis]) -> MixBounds | None:
    """The bounds that hold for an active subsystem, if any do."""
    every_part = Design(block, scheme.name, tuple(range(len(block.parts))))
    if len(needs) != 1 or block.uncertain or block.repair_rate or not is_plain(every_part):
        return None
    if any(part.mtbf_levels for part in block.parts):
        return None
    repair, repairs = block.repair_of(block.parts), [part.repair_time for part in block.parts]
    if needs[0] == "reliability" and repair == "none":
        return IndependentUnits(scheme, block, "reliability")
    if needs[0] == "mttf" or repair != "immediate" or not all(time and time.mean for time in repairs):
        return None
    if block.crews is None:
        return IndependentUnits(scheme, block, "availability") if needs[0] == "availability" else None
    rates = [time and time.rate for time in (*repairs, *(part.life for part in block.parts))]
    # With one repair rate for all, the long-run figures have a product form and cost no more than a bound.
    product_form = needs[0] == "availability" and len(set(rates[: len(repairs)])) == 1
    return SharedCrews(block, needs[0]) if all(rates) and not product_form else None


def filled(least: Ints, most: Ints, units: Ints, ranks: Floats) -> Ints:
    """The mix of each set whose free places go to the parts of lowest rank. `ranks` may differ by set."""
    order = np.argsort(ranks, axis=-1, kind="stable") + np.arange(0, least.size, least.shape[1])[:, None]
    open_places = (most - least).take(order)
    free = (units - least.sum(axis=1))[:, None] - (np.cumsum(open_places, axis=1) - open_places)
    added = np.empty(least.shape, least.dtype)
    added.put(order, np.minimum(np.maximum(free, 0), open_places))
    return least + added


def lineup_of(counts: Ints) -> tuple[int, ...]:
    return tuple(np.repeat(np.arange(len(counts)), counts).tolist())


class IndependentUnits:
    few = 1000

    def __init__(self, scheme: Scheme, block: ResolvedSubsystem, measure: Basis) -> None:
        self._required, self._measure, alone = block.required, measure, replace(block, required=1)
        own = scheme.evaluate([Design(alone, scheme.name, (index,)) for index in range(len(block.parts))], measure)
        chances = np.array([own[f"un{measure}"], own[measure]])
        self.unit_chances: Floats | None = chances
        self._logs = np.log(np.maximum(chances, _LEAST_CHANCE))

    def over_sets(self, least: Ints, most: Ints, units: Ints, budget: Budget | None = None) -> Metrics:
        best, parts = filled(least, most, units, self._logs[0] - self._logs[1]), range(least.shape[1])
        halves = (self._working(best, some) for some in (parts[::2], parts[1::2]))
        fails = _too_few(*(chances[rows] for chances, rows in halves))
        wide = np.flatnonzero((least < most).any(axis=1))
        if budget is not None and len(wide):
            own = Budget(budget.slopes[wide], budget.left[wide])
            fails[wide] = np.maximum(fails[wide], self._within_budget(least[wide], most[wide], units[wide], own))
        fails = np.minimum(fails, 1.0) * _SUMS_OF_LOGS
        return {f"un{self._measure}": fails, self._measure: 1 - fails}

    def is_costly(self, counts: Ints) -> bool:
        return False

    def of_costly_mix(self, counts: Ints) -> Metrics:
        return self.over_sets(counts[None], counts[None], counts.sum(keepdims=True))

    def _within_budget(self, least: Ints, most: Ints, units: Ints, budget: Budget) -> Floats:
        free = units - least.sum(axis=1)
        # The reference unit is the mean of those that a first guess at the weights would choose.
        guess = np.clip((units - self._required + 1) / units, 0.0, 1.0)
        added = _least_within(least, most, units, self._terms(guess), budget)[1]
        odds = added @ (self._logs[0] - self._logs[1]) / free
        reference = -np.logaddexp(0.0, [-odds, odds])
        chances, rows = self._working(least, range(least.shape[1]))
        settled, others = chances[rows], _binomial(free - 1, reference, self._required)
        if_it_fails = np.exp(reference[0]) * _too_few(settled, others)
        failing = if_it_fails + np.exp(reference[1]) * _too_few(settled[:, :-1], others[:, :-1])
        down = if_it_fails / np.maximum(failing, 1e-300)
        change = _least_within(least, most, units, self._terms(down), budget)[0]
        change -= free * (down * reference[0] + (1 - down) * reference[1])
        return np.where(failing > 1e-280, failing * np.exp(np.minimum(change, 600.0)), 0.0)

    def _terms(self, down: Floats) -> Floats:
        return np.asarray(np.outer(down, self._logs[0]) + np.outer(1 - down, self._logs[1]))

    def _working(self, counts: Ints, parts: range) -> tuple[Floats, Ints]:
        """The chance that exactly 0, 1, 2... units of these parts work, up to one fewer than are required.

        Many mixes agree in the counts of a few parts. So it gives a table of the distinct rows, and each mix's row.
        """
        if len(parts) < 2:
            units, rows = np.unique(counts[:, list(parts)].sum(axis=1), return_inverse=True)
            return _binomial(units, self._logs[:, parts[0] if parts else 0], self._required), rows
        (one, ones), (other, others) = self._working(counts, parts[::2]), self._working(counts, parts[1::2])
        pairs, rows = np.unique(ones * len(other) + others, return_inverse=True)
        return _added_to(one[pairs // len(other)], other[pairs % len(other)]), rows


def _binomial(units: Ints, log_chances: Floats, size: int) -> Floats:
    """A row for each count of like units: the chance that exactly 0, 1... size - 1 of them work."""
    working, (log_fails, log_works) = np.arange(size), log_chances
    distinct, rows = np.unique(units, return_inverse=True)
    failed = distinct[:, None] - working
    ways = np.cumsum(np.log(np.maximum(failed + 1, 1) / np.maximum(working, 1)) * (working > 0), axis=1)
    logs = np.where(failed >= 0, ways, -math.inf)[rows] + failed[rows] * np.reshape(log_fails, (-1, 1))
    return np.asarray(np.exp(logs + working * np.reshape(log_works, (-1, 1))))


def _added_to(first: Floats, second: Floats) -> Floats:
    """Row by row, the distribution of the sum of two counts, as far as the rows go."""
    total = np.zeros_like(first)
    if len(counts := np.flatnonzero(first.any(axis=0))):
        low, high = counts[0], counts[-1] + 1
        backwards = second[:, : first.shape[1] - low][:, ::-1]
        padded = np.concatenate((backwards, np.zeros((len(second), high - low - 1))), axis=1)
        shifted = sliding_window_view(padded, high - low, axis=1)[:, ::-1]
        total[:, low:] = np.einsum("rsc,rc->rs", shifted, first[:, low:high])
    return total


def _too_few(first: Floats, second: Floats) -> Floats:
    """Row by row, the chance that the sum of two counts is no further than the rows go."""
    return np.asarray(np.einsum("rc,rc->r", first, np.cumsum(second, axis=1)[:, ::-1]))


def _least_within(least: Ints, most: Ints, units: Ints, terms: Floats, budget: Budget) -> tuple[Floats, Floats]:
    """A lower bound on the sum of the added units' `terms` within the budget, and about which units reach it.

    It is the best Lagrangian bound met while bisecting on one resource's multiplier at a time.
    """
    added = 1.0 * (filled(least, most, units, terms) - least)
    bound = (added * terms).sum(axis=1)
    for slopes, left in zip(np.moveaxis(budget.slopes, 2, 0), budget.left.T, strict=True):
        if not np.isfinite(left).all():
            continue
        # Where the parts use about the same, a multiplier would have to be so large that it swamped the terms.
        spread = np.ptp(slopes, axis=1)
        usual = np.ptp(terms, axis=1) / np.where(spread > 1e-4 * np.abs(slopes).max(axis=1), spread, math.inf)
        low, high = np.full((2, len(units)), [[-4.0], [4.0]])
        ends = np.array([added, added])
        for _ in range(_BISECTIONS):
            price = usual * np.exp(middle := (low + high) / 2)
            chosen = filled(least, most, units, terms + price[:, None] * slopes) - least
            excess = (chosen * slopes).sum(axis=1) - left
            bound = np.maximum(bound, (chosen * terms).sum(axis=1) + price * excess)
            low, high = np.where(excess > 0, middle, low), np.where(excess > 0, high, middle)
            ends[(excess <= 0).astype(int), np.arange(len(units))] = chosen
        # The best mix lies between the last that was over the budget and the last that was within it.
        over, within = (ends * slopes).sum(axis=2) - left
        share = np.clip(over / np.maximum(over - within, 1e-300), 0.0, 1.0)[:, None]
        added = ends[0] + share * (ends[1] - ends[0])
    return bound, added


class SharedCrews:
    few = 12
    unit_chances: Floats | None = None

    def __init__(self, block: ResolvedSubsystem, measure: Basis) -> None:
        assert block.crews is not None
        self._mission = block.mission_time if measure == "reliability" else None
        self._required, self._crews = block.required, block.crews.high or math.inf
        self._fewest_crews = block.crews.low
        self._failing = np.array([part.life.rate for part in block.parts if part.life])
        self._mending = np.array([part.repair_time.rate for part in block.parts if part.repair_time])

    def over_sets(self, least: Ints, most: Ints, units: Ints, budget: Budget | None = None) -> Metrics:
        sturdiest, quickest = filled(least, most, units, self._failing), filled(least, most, units, -self._mending)
        if self._mission is not None:
            return self._over_mission(sturdiest, quickest, units, self._mission)
        fails, works, frequency = np.array([self._by_levels(*pair) for pair in zip(sturdiest, quickest, strict=True)]).T
        return {"unavailability": fails, "availability": works, "frequency": frequency}

    def is_costly(self, counts: Ints) -> bool:
        """By the number of orders in which all its units can fail."""
        orders = math.lgamma(counts.sum() + 1) - sum(math.lgamma(count + 1) for count in counts.tolist())
        return bool(orders + math.log(counts.sum()) > math.log(_CHEAP_STATES) and self._fewest_crews < counts.sum())

    def of_costly_mix(self, counts: Ints) -> Metrics:
        figures = self.over_sets(counts[None], counts[None], counts.sum(keepdims=True))
        all_up = 1 - counts @ (self._failing / (self._failing + self._mending))
        if self._mission is None and all_up > 0 and np.prod(counts + 1.0) <= _MAX_COUNT_STATES:
            fails = _ROUNDING * all_up * self._least_downtime_rate(counts)
            if fails > figures["unavailability"][0]:
                outages = figures["frequency"] / figures["availability"] * (1 - fails)
                return {
                    "unavailability": np.array([fails]),
                    "availability": np.array([1 - fails]),
                    "frequency": outages,
                }
        return figures

    def _level_rates(self, sturdiest: Ints, quickest: Ints) -> tuple[Floats, Floats]:
        """Entry j is the least rate of rising from j failed units, and the greatest of falling from j + 1."""
        rising = np.cumsum(np.sort(np.repeat(self._failing, sturdiest)))[::-1]
        falling = np.cumsum(np.sort(np.repeat(self._mending, quickest))[::-1])
        return rising, falling[np.minimum(np.arange(len(falling)), int(min(self._crews, len(falling))) - 1)]

    def _over_mission(self, sturdiest: Ints, quickest: Ints, units: Ints, mission: float) -> Metrics:
        from optalloc.stochastic.chains import Chain

        fails = np.zeros(len(units))
        for count in set(units.tolist()):
            rows, up = np.flatnonzero(units == count), np.arange(count - self._required + 1)
            chain = Chain(np.append(up, up[1:]), np.append(up + 1, up[:-1]), np.arange(len(up) + 1) == len(up))
            levels = (self._level_rates(sturdiest[row], quickest[row]) for row in rows)
            rates = np.array([np.append(rising[up], falling[up[:-1]]) for rising, falling in levels])
            fails[rows] = _SUMS_OF_LOGS * chain.at_time(rates, np.full(len(rows), mission))[0]
        return {"unreliability": fails, "reliability": 1 - fails}

    def _by_levels(self, sturdiest: Ints, quickest: Ints) -> tuple[float, float, float]:
        """The birth and death chain's unavailability, availability and frequency. Only the ratio of the last two is a
        bound, on the outages for each unit of up time."""
        rising, falling = self._level_rates(sturdiest, quickest)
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
