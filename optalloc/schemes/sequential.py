"""The `sequential` scheme: different units that take over from each other in a set order.

Cold units that are not repaired before an outage simply add their lives, so their MTTF is a sum and their R(t) is a
convolution, for any lives. Every other case is a Markov chain of the running unit and the failed ones. Where units
may fail to start, a figure from all-new is the mean over the ways in which the mission can open.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from optalloc.model.blocks import Choices, Design, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.durations import Duration, Fixed, Floats
from optalloc.model.measures import Basis
from optalloc.schemes import scheme_named
from optalloc.schemes.base import LIFE_KEYS, REPAIR_KEYS, Metrics, Scheme, Tags
from optalloc.schemes.shared import (
    common_cause,
    common_cause_bounds,
    ctmc,
    deferred_repair,
    failure_on_demand,
    interval_bounds,
)
from optalloc.schemes.shared.checks import (
    check_repair,
    crews_of,
    in_groups,
    life_phrase,
    naming,
    no_model,
    one_by_one,
    repair_phrase,
)
from optalloc.schemes.shared.ctmc import Model
from optalloc.schemes.shared.failure_on_demand import START, mean_over_starts
from optalloc.schemes.shared.repair_queue import TOPICS, Failed, Rate, failure_rates, model_of, repair_rates
from optalloc.stochastic import quadrature, renewal
from optalloc.stochastic.chains import Chain, Transient, check_size
from optalloc_solvers.base import checkpoint

RUNNING, WAITING, MENDING, STICKS, STALLS, TAKES_OVER, SHOCK = range(_INPUTS := 7)
"""The inputs of each type of unit: its own lambda, its rate while waiting, and mu; the chances that when called on it
is passed over, fails to start, and takes over; and its rate of shocks."""
_MAX_UNREPAIRED, _MAX_REPAIRED, _MAX_UNSURE = 2000, 300, 100
"""The longest lineups for a chain: with no repair, with repair, and of units whose switches may fail."""
_MAX_STALLING = 6
"""The longest repaired lineup that may fail to start. Any set of its units can do so at one call."""


class _Call(NamedTuple):
    """The outcome of calling on some units in turn."""

    place: int = 0
    """Of the one that takes over. It is their number if none does."""
    stalled: tuple[int, ...] = ()
    """The places of those that failed to start."""


_ALL_NEW = _Call()


class Sequential(Scheme):
    """An ordered lineup of units, one running (Sandia report, ch. 4, 5 and appendix A; Reddy 1983, eq. 7 and 19).

    When the running unit fails, each later good unit is tried in turn. Its switch fails with its `switch_failure`
    (p_i), and it is then passed over unharmed. Otherwise it fails to start with its `start_failure`, and needs repair.
    So may the first unit as the mission starts. Any good unit that is not running fails at its `standby_failure_rate`.
    With immediate repair the first unit resumes only once all are good. After an outage nothing fails, and the
    subsystem stays down until every unit is repaired. Crews serve in order of failure. Without a `lineup` the count and
    the part are decisions, and with `mixing` so is the order.

    - With exponential lives and repair times, every measure is exact, and so are R(t) and A(t).
    - With cold units and no repair before an outage, any lives: the MTTF is exact, and R(t) is held to six digits.
      Under deferred repair the long-run figures also take any repair times, with one crew or a crew for each unit.

    The limit of 50,000 states, 6,000 of them densely linked, allows immediate repair of 14 different cold units, 10
    warm ones, 7 that share a crew, or 300 identical cold ones. Without repair it allows 15 different warm units.
    """

    name = "sequential"
    tags = Tags(spares_wait=True, ordered=True)
    keys = frozenset({"required", "units", "mixing", "lineup", "repair", "crews", "repair_rate"}) | common_cause.KEYS
    part_keys = LIFE_KEYS | REPAIR_KEYS | common_cause.KEYS | {"standby_failure_rate", "switch_failure", START.name}

    def check(self, block: ResolvedSubsystem) -> None:
        super().check(block)
        check_repair(block)
        common_cause.check(self, block, any_life=False)
        failure_on_demand.check(self, block)
        if block.required != 1:
            mixed = len(set(block.lineup)) > 1 if block.lineup else block.mixing and len(block.parts) > 1
            other = '"active" if the different units can all run' if mixed else '"standby"'
            remedy = f"Set required = 1, or use scheme = {other}."
            raise block.error("sequential runs one unit at a time", remedy, key="required")

    def warnings(self, block: ResolvedSubsystem) -> Iterable[str]:
        return [*common_cause.warnings(self, block), *_unused_on_first_unit(block)]

    def activities(self, block: ResolvedSubsystem) -> frozenset[str]:
        return frozenset({"repairing", "corrective", "visit"})

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        def figures(direct: bool, rows: list[int]) -> Metrics:
            some = [designs[row] for row in rows]
            if direct:
                return deferred_repair.stacked([_direct(design, measure) for design in some])
            if measure == "availability" or not any(map(_may_stall, some)):
                return ctmc.evaluate(_describe, some, measure)
            return one_by_one(
                _from_new(one, measure, partial(ctmc.evaluate, designs=[one], measure=measure)) for one in some
            )

        return in_groups([_needs_no_chain(design, measure) for design in designs], figures)

    def curve(self, design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
        if len(design.lineup) == 1:
            return scheme_named("active").curve(design, times, measure)
        if design.repair == "none":
            measure = "reliability"
        if measure == "reliability" and _needs_no_chain(design, measure):
            return _convolved(design, times)
        names = (f"un{measure}", measure)

        def chances(describe: ctmc.Describe) -> Metrics:
            return dict(zip(names, ctmc.curve(describe, design, times, measure), strict=True))

        lost, kept = map(_from_new(design, measure, chances).__getitem__, names)
        return lost + np.zeros(np.shape(times)), kept + np.zeros(np.shape(times))

    def markov_chain(self, design: Design) -> tuple[Chain, Floats]:
        if _may_stall(design):
            raise no_model(design, "a joint chain with start_failure")
        model, inputs = _describe(design, "reliability" if design.repair == "none" else "availability")
        return model.chain, model.rates(np.array([inputs], dtype=float))[0][0]

    def assumptions(self, design: Design) -> str:
        waiting = "warm" if _is_warm(design) else "cold"
        repair = repair_phrase(design) + common_cause.phrase(design) + failure_on_demand.phrase(self, design)
        return f"{waiting} units that take over in turn, {life_phrase(design)}, {repair}"

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics:
        # Faster immediate repair is not always better here: it also brings more demands on the switches.
        def bounds(repair_while_up: bool, rows: list[int]) -> Metrics:
            starts, ends = [lows[row] for row in rows], [highs[row] for row in rows]
            if repair_while_up and measure != "availability" and any(map(_may_stall, starts)):
                between = partial(ctmc.between, measure=measure, as_one=True)
                boxes = zip(starts, ends, strict=True)
                return one_by_one(
                    _from_new(low, measure, partial(between, lows=[low], highs=[high])) for low, high in boxes
                )
            if repair_while_up:
                return ctmc.between(_describe, starts, ends, measure, as_one=True)
            return interval_bounds.best_of([self.evaluate(starts, measure), self.evaluate(ends, measure)])

        return in_groups([_repairs_while_up(design) for design in lows], bounds)

    def bound_above_count(self, block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float] | None:
        if any(map(START.of, block.parts)):
            return None
        if common_cause.is_given(block) and not (block.mixing and len(block.parts) > 1):
            return common_cause_bounds.best(
                [
                    common_cause_bounds.stopped_for_repair(block, part, units + 1)
                    if measure == "availability"
                    else common_cause_bounds.first_outage(block, [part], measure)
                    for part in block.parts
                ]
            )
        # Under deferred repair, each hour that a unit runs brings its share of repair work, all done in an outage.
        crews = block.crews.high if block.crews else None
        if measure != "availability" or block.repair != "deferred" or crews is None:
            return None
        rates = block.repair_rate
        fastest = None if rates is None else rates.high if isinstance(rates, Span) else max(rates)
        best = Design(block, self.name, tuple(range(len(block.parts))), Choices.of(repair_rate=fastest))
        repairs = [best.repair_time(part) or Fixed() for part in block.parts]
        odds = min(time.mean / life.mean for time, life in zip(repairs, _lives(best), strict=True)) / crews
        return {"unavailability": odds / (1 + odds), "availability": 1 / (1 + odds), "frequency": 0.0}


def _unused_on_first_unit(block: ResolvedSubsystem) -> Iterator[str]:
    """A key that describes a waiting unit, but is given only for the unit that runs first."""
    if not block.lineup or len(block.lineup) < 2 or len(block.schemes) > 1:
        return
    first, *later = units = [block.parts[kind] for kind in block.lineup]
    reasons = {"switch_failure": "nothing switches to the first unit"}
    # Once repaired, the first unit does wait, until all the others are good again. In a pair that takes no time.
    if len(units) == 2 or block.repair_of(units) != "immediate":
        reasons["standby_failure_rate"] = "the first unit never waits"
    for key, reason in reasons.items():
        if getattr(first, key) and not any(getattr(part, key) for part in later):
            yield f'{key} of part "{first.name}" has no effect, since {reason}. Give it to the units that take over.'


def _is_warm(design: Design) -> bool:
    return len(design.lineup) > 1 and any(part.standby_failure_rate for part in design.counts)


def _may_stall(design: Design) -> bool:
    return any(map(START.of, design.counts))


def _is_lost(part: ResolvedPart) -> float:
    """The chance that a unit which is called on does not take over."""
    return part.switch_failure + (1 - part.switch_failure) * float(START.of(part))


def _takes_over(part: ResolvedPart) -> float:
    return (1 - part.switch_failure) * (1 - float(START.of(part)))


def _openings(design: Design, *, mended: bool) -> dict[_Call, float]:
    """The chance of each way that a mission can open. Which units stalled matters only if they are `mended`."""
    found: dict[_Call, float] = defaultdict(float)
    untaken: dict[tuple[int, ...], float] = {(): 1.0}
    for place, part in enumerate(design.units):
        sticks, before, untaken = part.switch_failure * bool(place), untaken, defaultdict(float)
        for stalled, chance in before.items():
            found[_Call(place, stalled)] += chance * (1 - sticks) * (1 - float(START.of(part)))
            untaken[stalled] += chance * sticks
            untaken[(*stalled, place) if mended else ()] += chance * (1 - sticks) * START.of(part)
        untaken = {stalled: chance for stalled, chance in untaken.items() if chance}
    found |= {_Call(len(design.lineup), stalled): chance for stalled, chance in untaken.items()}
    return {call: chance for call, chance in found.items() if chance}


def _from_new(design: Design, measure: Basis, figures_of: Callable[[ctmc.Describe], Metrics]) -> Metrics:
    """The mean of a chain's figures over the openings. Availability stands for A(t) here."""
    whole = measure == "availability"
    if mended := whole or _repairs_while_up(design):
        _check_length(design, mended=True)

    def from_one(opening: _Call) -> Metrics | None:
        lost_at_once = opening.place == len(design.lineup) and not whole
        return None if lost_at_once else figures_of(partial(_describe, opening=opening))

    return mean_over_starts(_openings(design, mended=mended).items(), from_one, measure)


def _repairs_while_up(design: Design) -> bool:
    return design.repair == "immediate" and len(design.lineup) > 1


def _needs_no_chain(design: Design, measure: Basis) -> bool:
    if common_cause.has_shock(design):
        return False
    # With no repair before an outage the first unit never waits.
    if _repairs_while_up(design) or any(part.standby_failure_rate for part in design.units[1:]):
        return False
    if measure == "reliability":
        return any(life.rate is None for life in _lives(design))
    if measure == "mttf":
        return True
    repaired = all(design.repair_time(part) for part in design.counts)
    return repaired and crews_of(design) in (1, len(design.lineup))


def _lives(design: Design) -> list[Duration]:
    return [part.life for part in design.units if part.life is not None]


def _direct(design: Design, measure: Basis) -> dict[str, float]:
    """Each unit whose switch works runs once (eq. 5.1) unless it fails to start, and is then repaired (eq. 5.6)."""
    checkpoint()
    if measure == "reliability":
        lost, kept = _convolved(design, np.array([design.block.mission_time]))
        return {"unreliability": lost[0], "reliability": kept[0]}
    used = [1.0, *(1 - part.switch_failure for part in design.units[1:])]
    # After a repair the first unit is handed back running.
    runs = [1 - START.of(design.units[0]) * (measure == "mttf"), *map(_takes_over, design.units[1:])]
    up = sum(chance * life.mean for chance, life in zip(runs, _lives(design), strict=True) if chance)
    if measure == "mttf":
        return {"mttf": up}
    repairs = [design.repair_time(part) or Fixed() for part in design.units]
    down = work = sum(chance * time.mean for chance, time in zip(used, repairs, strict=True))
    if crews_of(design) > 1:
        alike = Counter(zip(repairs, used, strict=True))
        with naming(design):
            down = deferred_repair.longest(
                [time for time, _ in alike], list(alike.values()), [chance for _, chance in alike]
            )
    return deferred_repair.cycle_figures(up, down, work, sum(used))


def _convolved(design: Design, times: Floats) -> tuple[Floats, Floats]:
    """R(t) for any lives."""
    lost, kept = np.zeros((2, *np.shape(times)))
    for (place, _), chance in _openings(design, mended=False).items():
        fails, works = _from_unit(design, place, times) if place < len(design.lineup) else (1.0, 0.0)
        lost, kept = lost + chance * fails, kept + chance * works
    return lost, kept


def _from_unit(design: Design, place: int, times: Floats) -> tuple[Floats, Floats]:
    """With that unit running. The process starts afresh as each later one takes over."""
    lives, sticks = _lives(design)[place:], [_is_lost(part) for part in design.units[place:]]
    if len(lives) == 1:
        return lives[0].cdf(times), lives[0].sf(times)
    terms: list[renewal.Term] = []
    with naming(design):
        for row, life in enumerate(lives):
            checkpoint()
            onward, passed = {}, 1.0
            for later in range(row + 1, len(lives)):
                onward[later], passed = passed * (1 - sticks[later]), passed * sticks[later]
            onward[renewal.DOWN] = passed
            terms += _running(row, life, {column: chance for column, chance in onward.items() if chance})
        beats = [renewal.beat_of(life) for life in dict.fromkeys(lives) if life.rate is None]
        return renewal.Renewal(len(lives), terms, True, beats).curve(np.asarray(times, dtype=float))


def _running(row: int, life: Duration, onward: dict[int, float]) -> list[renewal.Term]:
    places, chances = [(row, renewal.UP), *((row, column) for column in onward)], np.array(list(onward.values()))
    if life.rate is not None:
        sizes = np.append(1.0, life.rate * chances)
        rows, columns = np.array(places)[sizes > 0].T
        return [renewal.waiting(rows, columns, sizes[sizes > 0], np.full(len(rows), life.rate))]
    pieces = quadrature.stretches([life], lambda _, sampled: (sampled[2], *(each * sampled[0] for each in chances)))
    terms = renewal.densities(pieces, places)
    if isinstance(life, Fixed):
        terms += [atom for column, chance in onward.items() for atom in renewal.atom(life.shift, row, column, chance)]
    return terms


def _describe(design: Design, measure: Basis, opening: _Call = _ALL_NEW) -> tuple[Model, Sequence[float]]:
    checkpoint()
    kinds = {kind: number for number, kind in enumerate(dict.fromkeys(design.lineup))}
    parts = [design.block.parts[kind] for kind in kinds]
    whole, early = measure == "availability", _repairs_while_up(design)
    what = f"{TOPICS[measure]} with {repair_phrase(design)}" + (" and warm units" if _is_warm(design) else "")
    running = failure_rates(design, parts, what)
    mending = repair_rates(design, parts, what) if whole or early else [0.0] * len(parts)
    inputs = []
    for part, rate, mend, beta in zip(parts, running, mending, common_cause.betas(design), strict=True):
        # With no repair, a unit that fails to start is as good as passed over.
        stalls = (1 - part.switch_failure) * START.of(part)
        missed = (part.switch_failure, stalls) if whole or early else (_is_lost(part), 0.0)
        inputs.append(((1 - beta) * rate, part.standby_failure_rate, mend, *missed, _takes_over(part), beta * rate))
    _check_length(design, mended=whole or early)
    lineup = tuple(kinds[kind] for kind in design.lineup)
    present = tuple(value > 0 for row in inputs for value in row)
    if whole or early:
        model = _repaired(lineup, present, crews_of(design), early, whole, opening)
    else:
        model = _unrepaired(lineup[opening.place :], present)
    return model, [value for row in inputs for value in row]


def _check_length(design: Design, *, mended: bool) -> None:
    """A state takes longer to build the longer the lineup, so the limit on states is not enough."""
    units, most = len(design.lineup), _MAX_REPAIRED if mended else _MAX_UNREPAIRED
    limit = f"{most:,}"
    if mended and _may_stall(design):
        most, limit = _MAX_STALLING, f"{_MAX_STALLING} with repair and start_failure"
    elif units > _MAX_UNSURE and sum(_is_lost(part) > 0 for part in design.units) > _MAX_UNSURE:
        most, limit = _MAX_UNSURE, f"{_MAX_UNSURE} with switches that may fail"
    if units > most:
        raise no_model(design, f"{units:,} units, as the limit is {limit}", 'use scheme = "standby" if they are alike')


def _input(kind: int, which: int) -> int:
    return _INPUTS * kind + which


def _takeovers(
    kind: int, later: Sequence[int], present: Sequence[bool], cause: int = RUNNING
) -> Iterator[tuple[_Call, Rate]]:
    """When a running unit of that kind fails: each outcome of calling on the `later` good ones."""
    untaken: list[tuple[tuple[int, ...], tuple[int, ...]]] = [((), (_input(kind, cause),))]
    for place, other in enumerate(later):
        for stalled, factors in untaken:
            yield _Call(place, stalled), Rate(1, (*factors, _input(other, TAKES_OVER)))
        untaken = [
            ((*stalled, place) if miss == STALLS else stalled, (*factors, _input(other, miss)))
            for stalled, factors in untaken
            for miss in (STICKS, STALLS)
            if present[_input(other, miss)]
        ]
        if not untaken:
            return
    yield from ((_Call(len(later), stalled), Rate(1, factors)) for stalled, factors in untaken)


@functools.lru_cache(maxsize=4096)
def _unrepaired(lineup: tuple[int, ...], present: tuple[bool, ...]) -> Model:
    """A state is the kinds of the good units still in line, the running one first."""
    check_size(math.prod(count + 1 for kind, count in Counter(lineup[1:]).items() if present[_input(kind, WAITING)]))

    def moves(line: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Rate]]:
        for call, rate in _takeovers(line[0], line[1:], present) if line else ():
            yield line[call.place + 1 :], rate
        for kind, run in itertools.groupby(range(1, len(line)), line.__getitem__):
            if present[_input(kind, WAITING)]:
                place, *others = run
                yield line[:place] + line[place + 1 :], Rate(1 + len(others), (_input(kind, WAITING),))
        for kind in (kind for kind in dict.fromkeys(line) if present[_input(kind, SHOCK)]):
            spared = tuple(other for other in line if other != kind)
            if kind == line[0]:
                yield from ((spared[call.place :], rate) for call, rate in _takeovers(kind, spared, present, SHOCK))
            else:
                yield spared, Rate(1, (_input(kind, SHOCK),))

    return model_of(lineup, moves, lambda line: not line)


@functools.lru_cache(maxsize=1024)
def _repaired(
    lineup: tuple[int, ...], present: tuple[bool, ...], crews: int, early: bool, whole: bool, opening: _Call
) -> Model:
    """A state is the running unit's place, which is past the end in an outage, and the failed units.

    A failed unit further down the line is tagged by its place. One that has been passed is tagged only by its kind, as
    ~kind, which lumps identical units.
    """
    units = len(lineup)
    if early:
        warm = sum(present[_input(kind, WAITING)] for kind in lineup[1:])
        # While a later unit runs, any of those that the crews took first may have been repaired.
        passed = Counter(kind for kind in lineup[: min(crews, units - 1)] if present[_input(kind, MENDING)])
        check_size(max(2**warm, math.prod(count + 1 for count in passed.values())))

    def plus(failed: Failed, tag: int) -> Failed:
        return failed.plus(tag, crews, present[_input(lineup[tag] if tag >= 0 else ~tag, MENDING)])

    def passing(running: int, failed: Failed) -> tuple[int, Failed]:
        if running == units and not whole:
            return units, Failed()
        if max(failed.all, default=-1) < 0:
            return running, failed
        in_hand, waiting, scrapped = ([~lineup[tag] if 0 <= tag < running else tag for tag in tags] for tags in failed)
        return running, Failed(tuple(sorted(in_hand)), tuple(waiting), tuple(sorted(scrapped)))

    def called(places: Sequence[int], call: _Call, failed: Failed) -> tuple[int, Failed]:
        return passing(
            [*places, units][call.place], functools.reduce(plus, (places[at] for at in call.stalled), failed)
        )

    def shocks(running: int, failed: Failed, later: list[int]) -> Iterator[tuple[tuple[int, Failed], Rate]]:
        """A shock sends the good units of its kind to the crews in the order of the lineup."""
        for kind in (kind for kind in dict.fromkeys(lineup) if present[_input(kind, SHOCK)]):
            tags = [~kind] * (lineup[: running + 1].count(kind) - failed.all.count(~kind))
            after = functools.reduce(plus, tags + [place for place in later if lineup[place] == kind], failed)
            spared = [place for place in later if lineup[place] != kind]
            if kind == lineup[running]:
                for call, rate in _takeovers(kind, [lineup[place] for place in spared], present, SHOCK):
                    yield called(spared, call, after), rate
            elif after != failed:
                yield (running, after), Rate(1, (_input(kind, SHOCK),))

    def moves(state: tuple[int, Failed]) -> Iterator[tuple[tuple[int, Failed], Rate]]:
        running, failed = state
        if running < units:
            gone = Counter(failed.all)
            later = [place for place in range(running + 1, units) if place not in gone]
            kinds, after = [lineup[place] for place in later], plus(failed, ~lineup[running])
            for call, rate in _takeovers(lineup[running], kinds, present):
                yield called(later, call, after), rate
            yield from shocks(running, failed, later)
            # Until something is repaired, only the kinds in line matter, so the first of a run stands for it all.
            runs = [list(run) for _, run in itertools.groupby(later, None if early else lineup.__getitem__)]
            idle = [(run[0], lineup[run[0]], len(run)) for run in runs]
            idle += [(~kind, kind, count - gone[~kind]) for kind, count in Counter(lineup[:running]).items()]
            for tag, kind, count in idle:
                if count and present[_input(kind, WAITING)]:
                    yield (running, plus(failed, tag)), Rate(count, (_input(kind, WAITING),))
        if early or running == units:
            for tag, count, after in failed.repairs():
                rate = Rate(count, (_input(lineup[tag] if tag >= 0 else ~tag, MENDING),), repair=True)
                yield (running if after.all else 0, after), rate

    return model_of(called(range(units), opening, Failed()), moves, lambda state: state[0] == units)


SCHEME = Sequential()
