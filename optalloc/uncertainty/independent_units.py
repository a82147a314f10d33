"""Expected figures of active units that fail and are repaired independently, for any number of uncertain parts.

Given the rates, the number of working units of each part is binomial, and different parts' rates are independent. So
each part's distribution of working units is averaged over its own rate alone, and the averages are then convolved. That
takes one short sum for each part where a grid over all the rates would grow exponentially. Every term is positive, so
small chances keep their digits.
"""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.batch import Batch
from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.model.rate_spread import UNCERTAINTY_KEYS, RateSpread
from optalloc.schemes.base import LIFE_KEYS, REPAIR_KEYS, Metrics, Scheme
from optalloc.uncertainty import quadrature
from optalloc.uncertainty.quadrature import Axis
from optalloc_solvers.base import Ints

_PLAIN_KEYS = frozenset({"required", "units", "mixing", "lineup", "repair", "existing"})
_PLAIN_PART_KEYS = LIFE_KEYS | REPAIR_KEYS | UNCERTAINTY_KEYS | {"reliability", "unreliability", "common_cause"}
_MAX_REQUIRED = 32
"""The convolution takes time as the square of this. Larger subsystems are left to the general method."""
_FIRST_AXIS = Axis(RateSpread("lognormal", 1.0), 0.3, -20, 30)
"""The scores that all parts start with. Each part turns them into factors by its own distribution."""


class _Working(NamedTuple):
    """How many of some units work. `short` and `leaving` have a row for each count below the number required."""

    short: Floats
    """The chance that exactly so many work."""
    enough: Floats
    leaving: Floats
    """The long-run frequency of the failures that leave exactly so many working."""
    all_work: Floats
    first_failures: Floats
    """The long-run frequency of the failures that find all the others working, each of which calls for a visit."""
    down: Floats
    """The mean number of units in repair."""
    failing: Floats
    """The long-run frequency of all failures."""


@functools.lru_cache(maxsize=1 << 14)
def applies(scheme: Scheme, block: ResolvedSubsystem, measure: Basis) -> bool:
    """Whether this module gives `measure` for a subsystem under `scheme`, taken as if its rates were known.

    A key that is not known to be harmless rules it out, so a new key can never be ignored here.
    """
    if measure == "mttf" or block.required > _MAX_REQUIRED or scheme.candidate_source(block) != "active_mixes":
        return False
    if not (block.given | block.inherited) & scheme.keys <= _PLAIN_KEYS or any(
        key.is_decision for key in scheme.declares
    ):
        return False
    if any(not part.given & scheme.part_keys <= _PLAIN_PART_KEYS for part in block.parts):
        return False
    if measure == "reliability":
        stated = all(part.life is not None or part.reliability is not None for part in block.parts)
        return stated and block.repair_of(block.parts) in ("none", "deferred")
    return block.repair_of(block.parts) == "immediate" and all(
        part.life and part.life.rate and part.repair_time and part.repair_time.mean > 0 and not part.common_cause
        for part in block.parts
    )


def expected(designs: Sequence[Design], measure: Basis) -> Metrics:
    """The expected figures of designs whose subsystems all need the same number of units."""
    firsts, lengths = Batch.of(designs).runs
    parts, part_of, count_of = _slots(firsts)
    stride = int(count_of.max()) + 1
    pairs, pair_of = np.unique(part_of * stride + count_of, return_inverse=True)
    means = _averaged(parts, pairs // stride, pairs % stride, firsts[0].block, measure)
    slots = [_Working(*(field[..., slot] for field in means)) for slot in pair_of.reshape(part_of.shape).T]
    figures = _figures(functools.reduce(_together, slots), measure)
    return {key: np.repeat(values, lengths) for key, values in figures.items()}


def at_factors(design: Design, factors: dict[int, Floats], measure: Basis) -> Metrics:
    """The figures of one design for each entry of `factors`, which are keyed by the places of its uncertain parts."""
    block, each = design.block, []
    for place, count in Counter(design.lineup).items():
        stress, shared, repair = _unit_data([block.parts[place]], block, measure)
        stress = stress * factors.get(place, np.ones(len(next(iter(factors.values())))))
        each.append(_alike(stress, shared, repair, np.array([count]), block.required, measure))
    return _figures(functools.reduce(_together, each), measure)


def _slots(designs: Sequence[Design]) -> tuple[list[ResolvedPart], Ints, Ints]:
    """All the parts end to end, and a row for each design with the parts that it uses and their counts."""
    blocks: dict[ResolvedSubsystem, int] = {}
    lineups: dict[tuple[int, ...], int] = {}
    block_of = [blocks.setdefault(design[0], len(blocks)) for design in designs]
    lineup_of = [lineups.setdefault(design[2], len(lineups)) for design in designs]
    counted = [sorted(Counter(lineup).items()) for lineup in lineups]
    width = max(1, *map(len, counted))
    # A design with fewer types is padded with none of its first part, which changes nothing.
    table = np.array([[*pairs, *[(0, 0)] * (width - len(pairs))] for pairs in counted], dtype=np.int64)[lineup_of]
    starts = np.cumsum([0, *(len(block.parts) for block in blocks)])
    return [part for block in blocks for part in block.parts], table[..., 0] + starts[block_of, None], table[..., 1]


def _unit_data(parts: Sequence[ResolvedPart], block: ResolvedSubsystem, measure: Basis) -> Floats:
    """Three rows: what grows with the rate, the beta factor, and the mean repair time.

    What grows is the cumulative hazard over the mission, or in the long run the odds that a unit is down.
    """

    def data(part: ResolvedPart) -> tuple[float, float, float]:
        life, time, shared = part.life, block.mission_time or 0.0, part.common_cause or 0.0
        if measure == "availability":
            assert life is not None and part.repair_time is not None
            return part.repair_time.mean / life.mean, 0.0, part.repair_time.mean
        if life is not None and life.rate is not None:
            return life.rate * time, shared, 1.0
        fails, works = (part.unreliability, part.reliability) if life is None else (life.cdf(time), life.sf(time))
        fails, works = float(fails or 0.0), float(works or 0.0)
        return -math.log1p(-fails) if fails < 0.5 else -math.log(works) if works else 1e300, shared, 1.0

    return np.array([data(part) for part in parts]).T


def _averaged(
    parts: Sequence[ResolvedPart], part_of: Ints, counts: Ints, block: ResolvedSubsystem, measure: Basis
) -> _Working:
    """The expectation of `_alike` for each pair of a part and a count, each on the axis that it needs."""
    required, data = block.required, _unit_data(parts, block, measure)[:, part_of, None]
    means, pending = np.empty((2 * required + 5, len(counts))), {_FIRST_AXIS: list(range(len(counts)))}
    while pending:
        axis, rows = pending.popitem()
        used, which = np.unique(part_of[rows], return_inverse=True)
        factors = np.array([_factors(parts[place].rate_spread, axis) for place in used.tolist()])[which]
        stress, shared, repair = data[:, rows]
        found = _alike(stress * factors, shared, repair, counts[rows, None], required, measure)
        figures = np.concatenate((found.short, found.leaving, [found.enough, *found[3:]]))
        means[:, rows] = quadrature.weighted((axis,), figures)
        judged = figures if measure == "availability" else figures[[*range(required), -5]]
        for row, (better,) in zip(rows, quadrature.improved((axis,), judged.swapaxes(0, 1)), strict=True):
            if better is not axis:
                pending.setdefault(better, []).append(row)
    return _Working(means[:required], means[-5], means[required:-5], *means[-4:])


def _factors(spread: RateSpread | None, axis: Axis) -> Floats:
    return np.ones(axis.size) if spread is None else quadrature.factors_of(axis._replace(spread=spread))


def _alike(stress: Floats, shared: Floats, repair: Floats, count: Ints, required: int, measure: Basis) -> _Working:
    """`count` units of one part, at known rates."""
    if measure == "availability":
        fails, works = stress / (1 + stress), 1 / (1 + stress)
        short, enough = _binomial(count, fails, works, required), _at_least(count, fails, works, required)
        failing = count * fails / repair
        leaving = failing * _binomial(np.maximum(count - 1, 0), fails, works, required)
        return _Working(short, enough, leaving, works**count, failing * works ** (count - 1), count * fails, failing)
    fails, works = -np.expm1((shared - 1) * stress), np.exp((shared - 1) * stress)
    short, enough = _binomial(count, fails, works, required), _at_least(count, fails, works, required)
    if shared.any():
        spared = np.exp(-shared * stress)
        short, enough = short * spared, enough * spared
        short[0] -= np.expm1(-shared * stress)
    return _Working(short, enough, np.zeros(short.shape), *np.zeros((4, *enough.shape)))


def _binomial(count: Ints, fails: Floats, works: Floats, required: int) -> Floats:
    rows, ways = [fails**count], np.ones(count.shape)
    for working in range(1, required):
        ways = ways * np.maximum(count - working + 1, 0) / working
        rows.append(ways * works**working * fails ** np.maximum(count - working, 0))
    return np.array(rows)


def _at_least(count: Ints, fails: Floats, works: Floats, required: int) -> Floats:
    if required == 1:
        with np.errstate(divide="ignore"):
            return np.asarray(-np.expm1(count * np.maximum(np.log1p(-works), -1e3)))
    from scipy import special

    return np.where(count >= required, special.betainc(required, np.maximum(count - required + 1, 1), works), 0.0)


def _together(one: _Working, other: _Working) -> _Working:
    """Two independent sets of units as one."""
    required = len(one.short)
    short, leaving = np.zeros((2, *one.short.shape))
    enough, other_at_least = one.enough, other.enough
    for working in range(required):
        rest = slice(required - working)
        short[working:] += one.short[working] * other.short[rest]
        leaving[working:] += one.leaving[working] * other.short[rest] + one.short[working] * other.leaving[rest]
        enough = enough + one.short[working] * other_at_least
        other_at_least = other_at_least + other.short[required - 1 - working]
    first_failures = one.first_failures * other.all_work + other.first_failures * one.all_work
    return _Working(
        short,
        enough,
        leaving,
        one.all_work * other.all_work,
        first_failures,
        one.down + other.down,
        one.failing + other.failing,
    )


def _figures(units: _Working, measure: Basis) -> Metrics:
    figures = {f"un{measure}": np.minimum(units.short.sum(axis=0), 1.0), measure: np.minimum(units.enough, 1.0)}
    if measure == "availability":
        figures |= {"frequency": units.leaving[-1], "repairing": units.down, "corrective": units.failing}
        figures |= {"visit": units.first_failures, "preventive": np.zeros(len(units.down))}
    return figures
