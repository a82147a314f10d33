"""A cold pair with any life and repair time (Gaver; Srinivasan), and optional preventive maintenance.

A cycle starts when one unit goes on line new and the other goes for service: a repair, or maintenance. It ends when
the first has failed or is due, and the second is back. The cycles form a semi-Markov process with a state for each
kind of service, so the long-run figures and the MTTF are ratios of sums of a cycle's chances and mean times.

Each of those is monotone in the maintenance interval and in the repair rate. So taking each at its best corner of a box
of decisions gives a bound over the box, which closes as the box shrinks.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.blocks import Design
from optalloc.model.durations import Duration, Fixed, Floats
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import age_replacement
from optalloc.schemes.shared.age_replacement import NEVER, NO_TIME, aged, intervals, life_of
from optalloc.schemes.shared.checks import in_groups, naming, no_model
from optalloc.schemes.shared.regenerative import NAMES
from optalloc.stochastic import quadrature, renewal
from optalloc.stochastic.chains import Transient
from optalloc.stochastic.quadrature import Sampled
from optalloc.stochastic.renewal import DOWN, UP
from optalloc_solvers.base import checkpoint


class Switch(NamedTuple):
    """Its chance of failing on demand, and its rate of failing unseen while it waits."""

    sticks: float
    wear: float

    def works(self, age: Floats) -> Floats:
        """A switch that has worked is known to be good, so only the last life counts."""
        return (1 - self.sticks) * np.exp(-self.wear * age)

    def fails(self, age: Floats) -> Floats:
        return self.sticks - (1 - self.sticks) * np.expm1(-self.wear * age)


_PERFECT = Switch(0.0, 0.0)


class Cycle(NamedTuple):
    """Chances and mean times of a cycle that starts with one kind of service. Each is monotone in both decisions."""

    outage: Floats
    changed: Floats
    """It ends in a failure, and the spare takes over."""
    planned: Floats
    """It ends in a planned swap."""
    idle: Floats
    """The crew is idle when it ends."""
    up: Floats
    down: Floats


def why_not_regenerative(design: Design, measure: Basis) -> str | None:
    """What keeps a pair from starting afresh at each changeover, if anything does."""
    block, part, planned = design.block, design.units[0], design.pm_interval < math.inf
    if life_of(design).mean == math.inf:
        return "units that never fail on line"
    if block.warmup:
        return "a warm-up"
    if design.warm and part.standby_failure_rate:
        return "a warm spare that can fail"
    if block.switchover_time and block.switchover_time.mean:
        return "a slow switchover"
    if (part.switch_failure or block.switch_failure_rate) and (planned or measure == "availability"):
        return "a switch that can fail"
    if measure == "availability" and design.repair == "deferred":
        return "deferred repair"
    if (
        measure == "availability"
        and _two_crews(design)
        and any(time.mean and not time.rate for time in _services(design))
    ):
        return "two crews whose times are not exponential (set crews = 1 if there is only one)"
    return None


def _services(design: Design) -> tuple[Duration, Duration]:
    """The repair time and the maintenance time."""
    repair = design.repair_time(design.units[0]) if design.repair == "immediate" else None
    return repair or NEVER, (design.pm_interval < math.inf and design.block.pm_time) or NO_TIME


def _two_crews(design: Design) -> bool:
    return design.crews != 1 and _services(design)[0].mean > 0


def _switch(design: Design) -> Switch:
    return Switch(design.units[0].switch_failure, design.block.switch_failure_rate)


def _check(design: Design, measure: Basis) -> None:
    if cause := why_not_regenerative(design, measure):
        raise no_model(design, f"preventive maintenance of a pair with {cause}")


@functools.lru_cache(maxsize=256)
def _pieces(life: Duration, service: Duration, switch: Switch) -> list[quadrature.Stretch]:
    def formula(u: Floats, unit: Sampled, work: Sampled) -> list[Floats]:
        (failing, failed, alive), (_, done, busy) = unit, work
        ready = failing * done
        return [failing * busy + ready * switch.fails(u), ready * switch.works(u), alive * busy, failed * busy]

    return quadrature.stretches([life, service], formula)


def cycle(life: Duration, service: Duration, ages: Floats, switch: Switch = _PERFECT) -> Cycle:
    """The cycle that starts with that service, for each age at which the unit on line is due for maintenance."""
    checkpoint()
    unit = aged(life, ages)
    below, above = quadrature.split_at(_pieces(life, service, switch), ages)
    if isinstance(life, Fixed):
        end = np.array(life.shift)
        done = service.cdf(end)
        masses = np.array([service.sf(end) + done * switch.fails(end), done * switch.works(end), 0.0, 0.0])
        below, above = below + np.outer(unit.failed, masses), above + np.outer(unit.renewed, masses)
    whole, due = below + above, np.where(ages < math.inf, ages, 0.0)
    idle = below[:, 1] + unit.renewed * service.cdf(due)
    return Cycle(whole[:, 0], below[:, 1], above[:, 1], idle, unit.run + above[:, 2], whole[:, 3])


def _cycles(designs: Sequence[Design], ages: Floats) -> Floats:
    """The cycles that start all-new, with a repair and with maintenance: `[start, piece, design]`."""
    life, switch, found = life_of(designs[0]), _switch(designs[0]), np.empty((3, len(Cycle._fields), len(designs)))
    found[0] = cycle(life, NO_TIME, ages, switch)
    found[2] = cycle(life, _services(designs[0])[1], ages, switch)

    def repaired(_: object, rows: list[int]) -> Metrics:
        return cycle(life, _services(designs[rows[0]])[0], ages[rows], switch)._asdict()

    found[1] = list(in_groups([design.repair_rate for design in designs], repaired).values())
    return found


def evaluate(designs: Sequence[Design], measure: Basis) -> Metrics:
    if measure == "reliability":
        found = [curve(design, np.array([design.block.mission_time]), measure) for design in designs]
        return dict(zip(NAMES[measure], np.hstack(found), strict=True))
    return bound_over_box(designs, designs, measure)


def bound_over_box(lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics:
    """The long run or the MTTF, with each piece of each ratio taken at its best corner."""

    def bounds(_: object, rows: list[int]) -> Metrics:
        with naming(lows[rows[0]]):
            return _best([[end[row] for row in rows] for end in ([lows] if lows is highs else [lows, highs])], measure)

    return in_groups([(d.block, d.lineup[0], d.warm, d.crews, d.pm_interval < math.inf) for d in lows], bounds)


def _best(ends: Sequence[Sequence[Design]], measure: Basis) -> Metrics:
    first = ends[0][0]
    _check(first, measure)
    corners = [_cycles(rated, intervals(timed)) for rated, timed in itertools.product(ends, ends)]
    least, most = ([Cycle(*start) for start in pick(corners, axis=0)] for pick in (np.min, np.max))
    if measure == "mttf":
        return _mttf(least, most)
    slow, quick = (np.array([_services(design)[0].mean for design in ends[end]]) for end in (0, -1))
    return _long_run(_totals(first, least, quick), _totals(first, most, slow))


def _mttf(least: Sequence[Cycle], most: Sequence[Cycle]) -> Metrics:
    """Cramer's rule, with each diagonal written as the chance of leaving, so that nothing is subtracted."""
    (new, mended, kept), (_, low_mended, low_kept) = most, least
    determinant = low_mended.outage * (low_kept.outage + low_kept.changed) + low_mended.planned * low_kept.outage
    after_repair = mended.up * (kept.outage + kept.changed) + mended.planned * kept.up
    after_maintenance = kept.up * (mended.outage + mended.planned) + kept.changed * mended.up
    later = new.changed * after_repair + new.planned * after_maintenance
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        # With no determinant, either outages never come, or the cycles after maintenance never end.
        return {"mttf": new.up + np.where(determinant > 0, later / determinant, np.inf)}


def _totals(design: Design, cycles: Sequence[Cycle], repair: Floats) -> Metrics:
    """Sums over the two kinds of cycle, each weighted by the chance that the other leads to it.

    They rise with every piece of the cycles and with the mean `repair` time.
    """
    _, mended, kept = cycles
    after_repair, after_maintenance = kept.changed + kept.outage, mended.planned
    waits = mended.down, kept.down
    if _two_crews(design):
        # An outage ends when either crew is done. If the repair is first, the maintenance goes on into the next cycle.
        stop = _services(design)[1].mean
        waits = mended.outage * repair / 2, kept.outage * repair * stop / (repair + stop)
        after_repair = kept.changed + kept.outage * repair / (repair + stop)
    # Where neither leads to the other, the first cycle decides.
    stuck = after_repair + after_maintenance == 0
    after_repair = np.where(stuck, cycles[0].changed, after_repair)
    after_maintenance = np.where(stuck, cycles[0].planned, after_maintenance)

    def total(first: Floats, second: Floats) -> Floats:
        return after_repair * first + after_maintenance * second

    failures = total(mended.changed + mended.outage, kept.changed + kept.outage)
    return {
        "up": total(mended.up, kept.up),
        "down": total(*waits),
        "frequency": total(mended.outage, kept.outage),
        "corrective": failures,
        "repairing": failures * repair,
        "preventive": total(mended.planned, kept.planned),
        "visit": total(mended.idle, kept.idle),
    }


def _long_run(least: Metrics, most: Metrics) -> Metrics:
    down, up, longest = least["down"], most["up"], most["up"] + most["down"]
    rates = {name: total / longest for name, total in least.items() if name not in ("up", "down")}
    return {"unavailability": down / (down + up), "availability": up / (down + up), **rates}


def curve(design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
    """R(t) or A(t), from the renewal equations of the three kinds of cycle."""
    life, (repair, stop), ends = life_of(design), _services(design), measure == "reliability"
    with naming(design):
        _check(design, measure)
        terms, both = [], _two_crews(design) and not ends
        for row, service in enumerate((NO_TIME, repair, stop)):
            terms += _terms(design, row, service, DOWN if ends else row + 2 if both else None)
        if both:
            # States 3 and 4 are outages, with one crew on a repair and the other on a repair or on maintenance.
            mend, keep = 1 / repair.mean, 1 / (stop.mean or 1.0)
            entries = [(3, 1, 2 * mend, 2 * mend), (3, DOWN, 1, 2 * mend)]
            entries += [(4, column, size, mend + keep) for column, size in ((1, keep), (2, mend), (DOWN, 1))]
            terms.append(renewal.waiting(*(np.array(column) for column in zip(*entries, strict=True))))
        beats = age_replacement.beats(life, design.pm_interval, repair, NO_TIME)
        beats += renewal.service_beats(stop, design.pm_interval)
        return renewal.Renewal(5 if both else 3, terms, ends, beats).curve(np.asarray(times, dtype=float))


def _terms(design: Design, row: int, service: Duration, outage: int | None) -> list[renewal.Term]:
    """One cycle. An outage leads to the column `outage`, or with None is waited out within the cycle."""
    life, switch, due = life_of(design), _switch(design), design.pm_interval

    def formula(u: Floats, unit: Sampled, work: Sampled, *_: Sampled) -> list[Floats]:
        (failing, failed, alive), (ending, done, busy) = unit, work
        ready = failing * done * (u < due)
        changed, planned, up = ready * switch.works(u), ending * alive * (u > due), alive * np.where(u < due, 1, busy)
        if outage is None:
            return [changed + ending * failed, planned, up, failed * busy]
        return [changed, planned, up, failing * busy + ready * switch.fails(u)]

    pieces = quadrature.stretches([life, service, *age_replacement.cut_at(due)], formula)
    terms = renewal.densities(pieces, [(row, 1), (row, 2), (row, UP), (row, outage or DOWN)])
    if due < math.inf:
        terms += renewal.atom(due, row, 2, float(life.sf(due) * service.cdf(due)))
    if isinstance(life, Fixed):
        end = np.array(life.shift)
        ready = service.cdf(end) * (end <= due)
        terms += renewal.atom(life.shift, row, 1, float(ready * switch.works(end)))
        if outage is not None:
            terms += renewal.atom(life.shift, row, outage, float(service.sf(end) + ready * switch.fails(end)))
    if isinstance(service, Fixed):
        just_before = np.nextafter(service.shift, 0)
        terms += renewal.atom(service.shift, row, 2, float(life.sf(just_before)) * (service.shift > due))
        if outage is None:
            terms += renewal.atom(service.shift, row, 1, float(life.cdf(just_before)))
    return terms
