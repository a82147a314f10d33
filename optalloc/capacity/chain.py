"""The Markov chain of units that affect each other, with the capacity that each state delivers.

It serves units of different sizes that share crews or are repaired during a mission, a standby pool at a level below
the one that it is run for, and a standby pool of several parts. A pool runs its good units, part by part in the order
listed, until they cover the peak. Crews serve in order of failure, and units go on failing during a shortfall.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from optalloc.capacity.sums import exact
from optalloc.capacity.units import demand_on, is_mixed_pool, keys_beyond, size_of
from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.schemes import scheme_named
from optalloc.schemes.shared.checks import crews_of, no_model
from optalloc.schemes.shared.repair_queue import Failed, failure_rates, repair_rates
from optalloc.stochastic.chains import Chain, explore
from optalloc_solvers.base import Ints

MAX_STATES = 5_000
"""A menu may need thousands of these chains, and their states are densely linked."""
_SHORT = Failed(scrapped=(-1,))
"""The one state for every shortfall, in a chain that ends at the first."""


class CapacityChain(NamedTuple):
    sources: Ints
    targets: Ints
    rates: Floats
    delivered: Floats
    """The capacity of each state."""
    in_repair: Floats
    """The crews at work in each state."""
    mended: Floats
    """The rate at which repairs end in each state."""

    def short_of(self, level: float) -> Chain:
        return Chain(self.sources, self.targets, self.delivered < level)


@functools.lru_cache(maxsize=256)
def chain_of(design: Design, until_below: float = 0.0) -> CapacityChain:
    """The chain from all-new. It ends once the capacity is below `until_below`, so with 0 it is the whole history.

    Raises:
        NoExactModel: if a time is not exponential, a key has no place in this chain, or the chain is too large.
    """
    pool = _Pool(design)

    def moves(failed: Failed) -> Iterator[tuple[Failed, float]]:
        if failed != _SHORT:
            for after, rate in pool.moves(failed):
                yield (after if pool.delivered(after) >= until_below else _SHORT), rate

    pool.check_size(until_below)
    states, sources, targets, rates = explore(Failed(), moves)
    if len(states) > 2 * MAX_STATES:
        raise pool.too_large()
    delivered = [0.0 if state == _SHORT else pool.delivered(state) for state in states]
    moved = np.array(sources, np.int64), np.array(targets, np.int64)
    in_repair = np.array([len(state.in_hand) for state in states], float)
    mended = np.array([sum(pool.mending[kind] for kind in state.in_hand) for state in states], float)
    return CapacityChain(*moved, np.array(rates, float), np.array(delivered), in_repair, mended)


class _Pool:
    def __init__(self, design: Design) -> None:
        block, parts = design.block, list(design.counts)
        self.design, self.counts, self.crews = design, list(design.counts.values()), crews_of(design)
        self.waits = scheme_named(design.scheme).tags.spares_wait
        what = (
            "a pool that delivers part of the demand"
            if self.waits
            else "units of different sizes that affect each other"
        )
        what = "a standby pool of different parts" if is_mixed_pool(design) else what
        beyond = keys_beyond(block, design.scheme, parts, ("common_cause", "warm", "standby_failure_rate"))
        beyond += ['repair = "deferred"'] * (design.repair == "deferred")
        if beyond:
            raise no_model(design, f"{beyond[0]} with {what}", f"remove {beyond[0]}")
        self.failing, self.mending = failure_rates(design, parts, what), repair_rates(design, parts, what)
        if math.inf in self.mending:
            raise no_model(design, f"a repair time of 0 with {what}", "give a short mttr")
        self.parts, self.sizes = parts, [exact(size_of(part, block)) for part in parts]
        self._known: dict[tuple[int, ...], tuple[list[int], float]] = {}

    def _good(self, failed: Failed) -> tuple[int, ...]:
        gone = Counter(failed.all)
        return tuple(count - gone[kind] for kind, count in enumerate(self.counts))

    def _running(self, good: tuple[int, ...]) -> tuple[list[int], float]:
        """How many units of each part run, and what they deliver."""
        if good not in self._known:
            block, output = self.design.block, Fraction(0)
            running: list[int] = []
            for count, size in zip(good, self.sizes, strict=True):
                wanted = max(
                    math.ceil((exact(demand_on(block).peak) - output) / size), block.required - sum(running), 0
                )
                running.append(min(count, wanted) if self.waits else count)
                output += running[-1] * size
            self._known[good] = running, float(output)
        return self._known[good]

    def delivered(self, failed: Failed) -> float:
        return self._running(self._good(failed))[1]

    def moves(self, failed: Failed) -> Iterator[tuple[Failed, float]]:
        all_good, warm_places = self._good(failed), self.design.warm
        for kind, (good, running) in enumerate(zip(all_good, self._running(all_good)[0], strict=True)):
            if not good:
                continue
            part, rate, repaired = self.parts[kind], self.failing[kind], self.mending[kind] > 0
            ready = min(good - running, warm_places)
            warm_places -= ready
            after = failed.plus(kind, self.crews, repaired)
            yield after, running * rate * (1 - part.common_cause) + ready * part.standby_failure_rate
            if part.common_cause:
                for _ in range(good - 1):
                    after = after.plus(kind, self.crews, repaired)
                yield after, rate * part.common_cause
        for kind, count, after in failed.repairs():
            yield after, count * self.mending[kind]

    def check_size(self, until_below: float) -> None:
        """Refuse before building, by counting the states that differ in how many of each part have failed."""
        margin = sum(count * size for count, size in zip(self.counts, self.sizes, strict=True)) - exact(until_below)
        losses = np.zeros(1)
        for count, size in zip(self.counts, self.sizes, strict=True):
            losses = (losses[:, None] + float(size) * np.arange(min(count, MAX_STATES) + 1)).ravel()
            if len(losses := losses[losses <= float(margin)]) > MAX_STATES:
                raise self.too_large()

    def too_large(self) -> Exception:
        what = f"units with capacities whose chain has more than {MAX_STATES:,} states"
        return no_model(self.design, what, "use fewer types of unit")
