"""The Markov chains of units that all run, fail, and wait for crews who serve them in order of failure.

Identical units are lumped, so a state holds the types of the units that are in hand, and in order those that wait. A
common-cause shock sends all the good units of one type to the queue together.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.errors import NoExactModel
from optalloc.model.measures import Basis
from optalloc.schemes.shared import common_cause
from optalloc.schemes.shared.checks import crews_of, no_model
from optalloc.schemes.shared.ctmc import Model
from optalloc.stochastic.chains import Chain, check_size, explore
from optalloc.stochastic.gth import WAY_OUT

State = TypeVar("State", bound=Hashable)


_MAX_FAILED_LISTED = 3_000
"""A state lists its failed units, so the memory of a chain grows as the square of their number."""


class Rate(NamedTuple):
    multiple: float
    factors: tuple[int, ...]
    repair: bool = False


class Failed(NamedTuple):
    """The failed units, by any whole-number tag. Only the order of those that wait matters."""

    in_hand: tuple[int, ...] = ()
    waiting: tuple[int, ...] = ()
    scrapped: tuple[int, ...] = ()

    @property
    def all(self) -> tuple[int, ...]:
        return self.in_hand + self.waiting + self.scrapped

    def plus(self, unit: int, crews: int, repaired: bool, count: int = 1) -> "Failed":
        """With `count` more units of that tag failed."""
        if not repaired:
            return Failed(self.in_hand, self.waiting, tuple(sorted(self.scrapped + (unit,) * count)))
        if taken := min(count, max(crews - len(self.in_hand), 0)):
            return Failed(tuple(sorted(self.in_hand + (unit,) * taken)), (unit,) * (count - taken), self.scrapped)
        return Failed(self.in_hand, self.waiting + (unit,) * count, self.scrapped)

    def repairs(self) -> Iterator[tuple[int, int, "Failed"]]:
        """Each tag in hand, how many have it, and what is left when one of them is done."""
        for unit, count in Counter(self.in_hand).items():
            at = self.in_hand.index(unit)
            in_hand = tuple(sorted(self.in_hand[:at] + self.in_hand[at + 1 :] + self.waiting[:1]))
            yield unit, count, Failed(in_hand, self.waiting[1:], self.scrapped)


def model_of(
    start: State, moves: Callable[[State], Iterable[tuple[State, Rate]]], is_down: Callable[[State], bool]
) -> Model:
    states, sources, targets, rates = explore(start, moves)
    chain = Chain(sources, targets, [is_down(state) for state in states])
    multiples = np.array([rate.multiple for rate in rates], dtype=float)
    repairs = np.array([rate.repair for rate in rates], dtype=float)
    busy = np.bincount(chain.sources, multiples * repairs, chain.size).astype(float)
    call_outs = ((busy[chain.sources] == 0) & (busy[chain.targets] > 0)).astype(float)
    factors = [rate.factors for rate in rates]
    return Model(chain, multiples, factors, {"repairing": busy}, {"corrective": repairs, "visit": call_outs})


def failure_rates(design: Design, parts: Iterable[ResolvedPart], what: str) -> list[float]:
    rates = [None if part.life is None else part.life.rate for part in parts]
    if None in rates:
        raise no_model(design, f"{what} where a failure rate is not constant", "give each part an mtbf")
    return [rate or 0.0 for rate in rates]


def repair_rates(design: Design, parts: Iterable[ResolvedPart], what: str) -> list[float]:
    """0 for a part that is never repaired, and infinite for one whose repair takes no time."""
    times = [design.repair_time(part) for part in parts]
    rates = [0.0 if time is None else time.rate if time.mean else math.inf for time in times]
    if None in rates:
        raise no_model(design, f"{what} where a repair time is not exponential", "give each part an mttr")
    return [rate or 0.0 for rate in rates]


def all_running(design: Design, measure: Basis) -> tuple[Model, Sequence[float]]:
    """The chain of units that all run, and its inputs.

    Those are each type's own failure rate, its rate as the last good unit, its repair rate, and its rate of shocks.
    """
    counts, repair = design.counts, design.repair
    whole = measure == "availability"
    what = f"{TOPICS[measure]} with {'no' if repair == 'none' else repair} repair"
    if crews_of(design) < len(design.lineup):
        what += " and shared crews"
    failing = failure_rates(design, counts, what)
    alone = failing
    if design.scheme == "load_sharing":
        own = [part.alone_failure_rate for part in counts]
        alone = [usual if rate is None else rate for usual, rate in zip(failing, own, strict=True)]
    mending = repair_rates(design, counts, what) if whole or repair == "immediate" else [0.0] * len(counts)
    spare = len(design.lineup) - design.block.required
    deferred = repair == "deferred"
    shares = common_cause.betas(design)
    shocked = tuple(beta > 0 for beta in shares)
    # Without a shock, no more than one unit beyond the spares is ever failed in a stop or before the first outage.
    most_failed = spare + 1 if not whole or (deferred and not any(shocked)) else len(design.lineup)
    crews, repaired = min(crews_of(design), most_failed), tuple(rate > 0 for rate in mending)
    model = _all_running(tuple(counts.values()), spare, crews, repaired, shocked, deferred, whole)
    singly = [(1 - beta) * rate for beta, rate in zip(shares, failing, strict=True)]
    return model, [*singly, *alone, *mending, *(beta * rate for beta, rate in zip(shares, failing, strict=True))]


TOPICS = {"reliability": "reliability", "mttf": "the MTTF", "availability": "availability"}


@functools.lru_cache(maxsize=4096)
def _all_running(
    counts: tuple[int, ...],
    spare: int,
    crews: int,
    repaired: tuple[bool, ...],
    shocked: tuple[bool, ...],
    deferred: bool,
    whole: bool,
) -> Model:
    """Identical units are lumped. Unless `whole`, every outage is one state that is never left."""
    units, types = sum(counts), len(counts)
    check_size(_least_states(counts, units if whole and not deferred else spare))
    # A state is whether the subsystem has stopped, and its failed units. One type needs only their number.
    if types == 1 and not deferred:
        return _one_type(units, spare, crews if repaired[0] else 0, shocked[0], whole)
    if (longest := units if whole and any(shocked) else spare + 1) > _MAX_FAILED_LISTED:
        cause = f"its chain follows up to {longest:,} failed units at once, and the limit is {_MAX_FAILED_LISTED:,}"
        raise NoExactModel(cause, WAY_OUT)

    def settled(stopped: bool, failed: Failed) -> tuple[bool, Failed]:
        down = len(failed.all) > spare
        if down and not whole:
            return True, Failed()
        return deferred and (down or (stopped and bool(failed.in_hand))), failed

    def moves(state: tuple[bool, Failed]) -> Iterator[tuple[tuple[bool, Failed], Rate]]:
        stopped, failed = state
        if not stopped:
            gone = Counter(failed.all)
            first = types if len(failed.all) == units - 1 else 0
            for kind, count in enumerate(counts):
                if count > gone[kind]:
                    after = failed.plus(kind, crews, repaired[kind])
                    yield settled(False, after), Rate(count - gone[kind], (first + kind,))
                    if shocked[kind] and not first:
                        after = failed.plus(kind, crews, repaired[kind], count - gone[kind])
                        yield settled(False, after), Rate(1, (3 * types + kind,))
        if stopped or not deferred:
            for kind, count, after in failed.repairs():
                yield settled(stopped, after), Rate(count, (2 * types + kind,), repair=True)

    return model_of((False, Failed()), moves, lambda state: state[0] or len(state[1].all) > spare)


def _one_type(units: int, spare: int, crews: int, shocked: bool, whole: bool) -> Model:
    def moves(failed: int) -> Iterator[tuple[int, Rate]]:
        if whole or failed <= spare:
            if failed < units:
                yield failed + 1, Rate(units - failed, (int(failed == units - 1),))
            if shocked and failed < units - 1:
                yield units if whole else spare + 1, Rate(1, (3,))
            if failed and crews:
                yield failed - 1, Rate(min(failed, crews), (2,), repair=True)

    return model_of(0, moves, lambda failed: failed > spare)


def _least_states(counts: tuple[int, ...], most_failed: int) -> int:
    """The ways to have that many units failed or fewer, telling only types apart."""
    ways = np.ones(1)
    for count in counts:
        own = np.ones(min(count, most_failed) + 1)
        if (pairs := len(ways) * len(own)) > 1e7:  # Far past the limit: at least half of the pairs are states.
            return max(pairs // 2, int(ways.sum()))
        ways = np.minimum(np.convolve(ways, own)[: most_failed + 1], 1e290)
    return int(ways.sum())
