"""Active units that may fail to start, or whose failure may bring an outage although enough others are good.

A unit fails at the start of the mission with the chance `start_failure`, independently of the others. A repaired unit
is handed back running, so the long run is unaffected. Each failure of a unit, at the start and in a shock too, is
*uncovered* with the chance `failover_failure`. The subsystem is then down until that unit is repaired. Each further
unit is thus one more source of outages, and past some count more units do harm.

With no repair before the first outage, the failed units are counted, for any lives. Otherwise it is a Markov chain, and
its figures are the mean over the states in which the mission can start.
"""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import common_cause, ctmc, deferred_repair, k_out_of_n
from optalloc.schemes.shared.checks import crews_of, naming, no_model
from optalloc.schemes.shared.failure_on_demand import FAILOVER, START, mean_over_starts
from optalloc.schemes.shared.repair_queue import Failed, Rate, failure_rates, model_of, repair_rates
from optalloc.stochastic.chains import Transient, check_size
from optalloc_solvers.base import checkpoint

_MAX_COUNTED, _MAX_IN_A_CHAIN = 2000, 60
"""The most units with no repair, and with repair."""
_MAX_STARTS = 500


def evaluate(design: Design, measure: Basis) -> Metrics:
    if measure == "availability" or _is_repaired_while_up(design):
        return _from_each_start(design, measure, lambda describe: ctmc.evaluate(describe, [design], measure))
    if measure == "reliability":
        lost, kept = curve(design, np.array([design.block.mission_time or 0.0]), "reliability")
        return {"unreliability": lost, "reliability": kept}
    lives = [part.life for part in design.counts if part.life is not None]
    with naming(design):
        at_last = np.array([[life.mean < math.inf] for life in lives], dtype=float)
        if _tails(design, at_last, 1 - at_last)[1][0] > 0:
            return {"mttf": np.array([math.inf])}
        if not at_last.all():
            raise no_model(design, "the MTTF where only some units can fail after the start")
        return {"mttf": np.array([deferred_repair.area(lives, len(design.lineup), lambda *at: _tails(design, *at)[1])])}


def curve(design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
    flat = np.asarray(times, dtype=float).ravel()
    if _is_repaired_while_up(design) or (measure == "availability" and design.repair != "none"):

        def chances(describe: ctmc.Describe) -> Metrics:
            return dict(zip((f"un{measure}", measure), ctmc.curve(describe, design, flat, measure), strict=True))

        found = _from_each_start(design, measure, chances, long_run=False)
        lost, kept = (np.broadcast_to(found[name], flat.shape) for name in (f"un{measure}", measure))
    else:
        fails, works = np.array([_lone_unit(part, flat) for part in design.counts]).transpose(1, 0, 2)
        with naming(design):
            lost, kept = _tails(design, fails, works)
    return lost.reshape(np.shape(times)), kept.reshape(np.shape(times))


def bound_over_box(low: Design, high: Design, measure: Basis) -> Metrics:
    """Faster repair need not help, since it puts units back at risk of an uncovered failure."""
    if measure != "availability" and not _is_repaired_while_up(low):
        return evaluate(low, measure)
    return _from_each_start(low, measure, lambda describe: ctmc.between(describe, [low], [high], measure, as_one=True))


def bound_above_count(block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float] | None:
    """What uncovered failures alone leave of any design of more than `units` units. Shocks would only add to them."""
    risk, count = min(FAILOVER.of(part) for part in block.parts), units + 1
    if measure == "reliability":
        mission = np.array([block.mission_time or 0.0])
        own = (common_cause.share_of(*_lone_unit(part, mission), 1 - part.common_cause)[0][0] for part in block.parts)
        return _if_none_is_uncovered(measure, risk * min(own), count)
    rate = min((1 - part.common_cause) * ((part.life and part.life.rate) or 0.0) for part in block.parts)
    if not rate * risk:
        return None
    if measure == "mttf":
        # After i covered failures, which have a chance of (1 - risk) ** i, at least count - i units are still at risk.
        failures = np.arange(max(count - block.required, 0))
        early = ((1 - risk) ** failures / (count - failures)).sum()
        return {"mttf": float(early + (1 - risk) ** len(failures) / (risk * block.required)) / rate}
    if block.crews or block.repair == "deferred":
        return None
    repairs = [part.repair_time.mean if part.repair_time else math.inf for part in block.parts]
    if (levels := block.repair_rate) is not None:
        repairs = [1 / (levels.high if isinstance(levels, Span) else max(levels))]
    return _if_none_is_uncovered(measure, risk / (1 + 1 / (rate * min(repairs))), count) if min(repairs) else None


def _if_none_is_uncovered(measure: Basis, chance: float, units: int) -> dict[str, float]:
    logarithm = units * math.log1p(-min(chance, 0.999)) * (1 - 1e-12)
    return {f"un{measure}": -math.expm1(logarithm), measure: math.exp(logarithm)}


def _is_repaired_while_up(design: Design) -> bool:
    mended = any(part.life is not None and design.repair_time(part) for part in design.counts)
    return mended and design.repair == "immediate" and len(design.lineup) > design.block.required


def _lone_unit(part: ResolvedPart, times: Floats) -> tuple[Floats, Floats]:
    if part.life is None:
        return np.full(len(times), part.unreliability), np.full(len(times), part.reliability)
    return part.life.cdf(times), part.life.sf(times)


def _tails(design: Design, fails: Floats, works: Floats) -> tuple[Floats, Floats]:
    """The chances of an outage and of none. The arguments are those of a lone unit that has started, by type."""
    _check_units(design, _MAX_COUNTED, "")
    spare, columns = len(design.lineup) - design.block.required, fails.shape[1]
    # The chance of each number of failed units so far, with no outage.
    lost, covered = np.zeros(columns), np.ones((1, columns))
    types = zip(design.counts.items(), common_cause.betas(design), fails, works, strict=True)
    for (part, count), beta, fail, work in types:
        shocked, spared = common_cause.share_of(fail, work, beta)
        fail, work = common_cause.share_of(fail, work, 1 - beta)
        own = spared * k_out_of_n.binomial(count, fail + work * START.of(part), work * (1 - START.of(part)))
        own[-1] += shocked
        risk = np.array(FAILOVER.of(part))
        harmless, harmful = common_cause.share_of(risk, 1 - risk, np.arange(count + 1.0))[::-1]
        lost += covered.sum(axis=0) * (harmful @ own)
        together = np.zeros((len(covered) + count, columns))
        for failed, chances in enumerate(covered):
            checkpoint()
            together[failed : failed + count + 1] += chances * harmless[:, None] * own
        lost, covered = lost + together[spare + 1 :].sum(axis=0), together[: spare + 1]
    return np.minimum(lost, 1.0), np.minimum(covered.sum(axis=0), 1.0)


def _check_units(design: Design, most: int, when: str) -> None:
    if len(design.lineup) > most:
        cause = (
            f"with start_failure or failover_failure it may have {most:,} units{when}, and has {len(design.lineup):,}"
        )
        raise NoExactModel(cause, "Use fewer units, or run `optalloc simulate`.", subsystem=design.block.name)


class _State(NamedTuple):
    stopped: bool = False
    """From an outage under deferred repair until all is repaired, or for good if only the first outage matters."""
    failed: Failed = Failed()
    """A unit's tag is twice its type, plus 1 if its failure was uncovered."""


class _Rules(NamedTuple):
    counts: tuple[int, ...]
    spare: int
    crews: int
    repaired: tuple[bool, ...]
    shocked: tuple[bool, ...]
    risks: tuple[float, ...]
    deferred: bool
    whole: bool
    """Whether it goes on after the first outage."""

    def is_down(self, state: _State) -> bool:
        failed = state.failed.all
        return state.stopped or len(failed) > self.spare or any(tag % 2 for tag in failed)

    def settled(self, state: _State) -> _State:
        if not self.whole:
            return _State(stopped=True) if self.is_down(state) else state
        still_down = self.is_down(state._replace(stopped=False)) or (state.stopped and bool(state.failed.in_hand))
        return state._replace(stopped=self.deferred and still_down)

    def struck(self, states: dict[_State, float], kind: int, chance: float = 1.0) -> dict[_State, float]:
        """The chance of each state once one more unit has failed, which it does with that `chance`."""
        after: dict[_State, float] = defaultdict(float)
        for state, so_far in states.items():
            after[state] += so_far * (1 - chance)
            for uncovered, odds in enumerate((1 - self.risks[kind], self.risks[kind])):
                failed = state.failed.plus(2 * kind + uncovered, self.crews, self.repaired[kind])
                after[self.settled(state._replace(failed=failed))] += so_far * chance * odds
        check_size(len(after))
        return {state: so_far for state, so_far in after.items() if so_far}

    def moves(self, state: _State) -> Iterator[tuple[_State, Rate]]:
        types, gone = len(self.counts), Counter(tag // 2 for tag in state.failed.all)
        for kind, count in enumerate(() if state.stopped else self.counts):
            after = {state: 1.0}
            for lost in range(1, (good := count - gone[kind]) + 1):
                after = self.struck(after, kind)
                if lost == 1:
                    yield from ((target, Rate(good * chance, (kind,))) for target, chance in after.items())
                if not self.shocked[kind]:
                    break
                if lost == good:
                    yield from ((target, Rate(chance, (2 * types + kind,))) for target, chance in after.items())
        for tag, count, rest in state.failed.repairs() if state.stopped or not self.deferred else ():
            yield self.settled(state._replace(failed=rest)), Rate(count, (types + tag // 2,), repair=True)


@functools.lru_cache(maxsize=1024)
def _model(rules: _Rules, start: _State) -> ctmc.Model:
    return model_of(start, rules.moves, rules.is_down)


def _rates(design: Design) -> tuple[list[float], list[float], list[float]]:
    """Of each type: a unit's own failures, its repair, and shocks."""
    what, parts = "start_failure or failover_failure with repair", list(design.counts)
    pairs = list(zip(failure_rates(design, parts, what), common_cause.betas(design), strict=True))
    own, shocks = [rate * (1 - beta) for rate, beta in pairs], [rate * beta for rate, beta in pairs]
    return own, repair_rates(design, parts, what), shocks


def _from_each_start(
    design: Design, measure: Basis, figures_of: Callable[[ctmc.Describe], Metrics], *, long_run: bool = True
) -> Metrics:
    _check_units(design, _MAX_IN_A_CHAIN, " that are repaired")
    counts, (_, mending, shocks) = design.counts, _rates(design)
    rules = _Rules(
        counts=tuple(counts.values()),
        spare=len(design.lineup) - design.block.required,
        crews=crews_of(design),
        repaired=tuple(map(bool, mending)),
        shocked=tuple(map(bool, shocks)),
        risks=tuple(map(FAILOVER.of, counts)),
        deferred=design.repair == "deferred",
        whole=measure == "availability",
    )
    starts = {_State(): 1.0}
    for kind, (part, count) in enumerate(() if rules.whole and long_run else counts.items()):
        for _ in range(count):
            if len(starts := rules.struck(starts, kind, START.of(part))) > _MAX_STARTS:
                raise no_model(design, f"a mission that can start in more than {_MAX_STARTS} states", "use fewer parts")

    def from_one(start: _State) -> Metrics | None:
        def describe(design: Design, _: Basis) -> tuple[ctmc.Model, Sequence[float]]:
            return _model(rules, start), [rate for each in _rates(design) for rate in each]

        return None if start.stopped and not rules.whole else figures_of(describe)

    return mean_over_starts(starts.items(), from_one, measure)
