"""One unit with any life and repair time, and optional age replacement (Barlow and Hunter).

A cycle runs to failure or to the age `pm_interval`, and the unit is then new, so long-run figures are ratios of means.
Over a range of ages, each of those means is monotone. Taking each at its best end therefore bounds the ratio.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.blocks import Design
from optalloc.model.durations import Duration, Fixed, Floats, exponential
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared.checks import in_groups, naming
from optalloc.schemes.shared.regenerative import NAMES
from optalloc.stochastic import quadrature, renewal
from optalloc.stochastic.chains import Transient
from optalloc.stochastic.laplace_inversion import Oscillation
from optalloc.stochastic.renewal import DOWN, UP

NO_TIME = Fixed()
NEVER = exponential(math.inf)


def evaluate(designs: Sequence[Design], measure: Basis) -> Metrics:
    return bound_over_box(designs, designs, measure)


def bound_over_box(lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics:
    """Each piece of each ratio is monotone in the interval and in the repair rate, and is taken at its best end."""

    def bounds(_: object, rows: list[int]) -> Metrics:
        with naming(lows[rows[0]]):
            return _best(lows[rows[0]], [lows[row] for row in rows], [highs[row] for row in rows], measure)

    return in_groups([(design.block, design.lineup[0], design.scheme) for design in lows], bounds)


def life_of(design: Design) -> Duration:
    life = design.block.parts[design.lineup[0]].life
    assert life is not None
    return life


def intervals(designs: Sequence[Design]) -> Floats:
    return np.array([design.pm_interval for design in designs])


class Aged(NamedTuple):
    """A life cut short at each of some ages."""

    failed: Floats
    renewed: Floats
    run: Floats
    """The mean running time."""


def aged(life: Duration, ages: Floats) -> Aged:
    failed, renewed = np.ones(len(ages)), np.zeros(len(ages))
    run = np.full(len(ages), life.mean)
    if life.mean == math.inf:
        return Aged(renewed, failed, ages)
    if (cut := ages < math.inf).any():
        failed[cut], renewed[cut] = life.cdf(ages[cut]), life.sf(ages[cut])
        run[cut] = quadrature.split_at(_survival(life), ages[cut])[0][:, 0]
    return Aged(failed, renewed, run)


@functools.lru_cache(maxsize=1024)
def _survival(life: Duration) -> list[quadrature.Stretch]:
    return quadrature.stretches([life], lambda _, sampled: [sampled[2]])


def _warmup(design: Design) -> float:
    """In a pool, a repaired unit comes back cold."""
    return design.block.warmup if design.scheme == "standby" and design.repair == "immediate" else 0.0


def _best(first: Design, lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics:
    life, block = life_of(first), first.block
    if measure == "reliability":
        mission = np.array([block.mission_time or 0.0])
        return dict(zip(NAMES[measure], _mission(life, intervals(lows), intervals(highs), mission), strict=True))
    young = aged(life, intervals(lows))
    old = young if lows == highs else aged(life, intervals(highs))
    if measure == "mttf":
        with np.errstate(divide="ignore", over="ignore"):
            return {"mttf": old.run / young.failed}

    given = first.repair_time(first.units[0])
    mean = 0.0 if given is None else given.mean
    slow, quick = (np.array([1 / d.repair_rate if d.repair_rate else mean for d in end]) for end in (lows, highs))
    stop, warmup = (block.pm_time or NO_TIME).mean, _warmup(first)
    least = np.minimum(*(end.failed * (quick + warmup) + end.renewed * stop for end in (young, old)))
    longest = old.run + np.maximum(*(end.failed * (slow + warmup) + end.renewed * stop for end in (young, old)))
    return {
        "unavailability": least / (least + old.run),
        "availability": 1 / (1 + least / old.run),
        "frequency": (1.0 if stop else young.failed) / longest,
        "repairing": young.failed * quick / longest,
        "corrective": young.failed / longest,
        "preventive": old.renewed / longest,
        "visit": 1 / longest,
    }


def cumulative_hazard(life: Duration, ages: Floats) -> Floats:
    """It is kept finite, so that none of it is nothing."""
    failed = life.cdf(ages)
    with np.errstate(divide="ignore"):
        return np.minimum(np.where(failed < 0.5, -np.log1p(-failed), -np.log(life.sf(ages))), 1e4)


def _mission(life: Duration, low: Floats, high: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The best chances for an interval from `low` to `high`, with the fewest whole intervals or with more."""
    whole, left = np.divmod(times, high)
    each = cumulative_hazard(life, np.minimum(low, times))
    hazard = whole * each + cumulative_hazard(life, left)
    hazard = np.where(times // low > whole, np.minimum(hazard, (whole + 1) * each), hazard)
    return -np.expm1(-hazard), np.exp(-hazard)


def curve(design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
    life, interval, times = life_of(design), design.pm_interval, np.asarray(times, dtype=float)
    if measure == "reliability":
        return _mission(life, np.array(interval), np.array(interval), times)
    repair, stop = design.repair_time(design.units[0]) or NEVER, design.block.pm_time or NO_TIME
    with naming(design):
        pieces = quadrature.stretches(
            [life, *cut_at(interval)], lambda u, own, *_: [*np.where(u < interval, own[::2], 0)]
        )
        terms = renewal.densities(pieces, [(0, 1), (0, UP)])
        terms += renewal.atom(life.shift, 0, 1, isinstance(life, Fixed) and life.shift <= interval)
        terms += renewal.atom(interval, 0, 3, float(aged(life, np.array([interval])).renewed[0]))
        for row, time, onward in ((1, repair, 2), (2, exponential(_warmup(design)), 0), (3, stop, 0)):
            terms += renewal.ending(time, row, onward, DOWN)
        return renewal.Renewal(4, terms, False, beats(life, interval, repair, stop)).curve(times)


def cut_at(interval: float) -> list[Duration]:
    return [Fixed(shift=interval)] if interval < math.inf else []


def beats(life: Duration, interval: float, repair: Duration, stop: Duration) -> list[Oscillation]:
    """The ripples from regular lives, from busy crews and from a run of planned renewals."""
    found = [renewal.beat_of(life), *renewal.service_beats(repair, life.mean)] if life.mean < math.inf else []
    if interval < math.inf:
        blur = renewal.beat_of(stop).fading * (stop.mean / (interval + stop.mean)) ** 2 if stop.mean else 0.0
        found.append(Oscillation(interval, float(cumulative_hazard(life, np.array(interval))) + blur))
    return found
