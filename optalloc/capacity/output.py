"""The chance that one subsystem falls short of a level of demand.

Each design takes the first of three exact routes that fits it.

- Units of one size are a k-out-of-n subsystem at each level, so the scheme's own model serves, with all its features.
- Where the parts do not affect each other, their capacities are convolved (the universal generating function). The
  number of working units of each part again comes from the scheme.
- Otherwise the units are followed together in a Markov chain.

For reliability, to fall short is to do so at any moment from all-new, with the demand held at the level.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from optalloc.capacity.chain import chain_of
from optalloc.capacity.sums import Sums, sums_of
from optalloc.capacity.units import (
    common_size,
    demand_on,
    is_mixed_pool,
    k_out_of_n,
    needed_at,
    of_one_part,
    on_line,
    parts_are_independent,
    size_of,
    units_are_independent,
)
from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.schemes import scheme_named
from optalloc.schemes.shared.checks import naming
from optalloc.uncertainty import averaging
from optalloc_solvers.base import checkpoint

Chance = Literal["reliability", "availability"]


def sums_in(design: Design) -> Sums:
    """The totals that its units can deliver. Its parts are numbered in the order of `design.counts`."""
    counts = design.counts
    with naming(design):
        sizes = tuple(size_of(part, design.block) for part in counts)
        return sums_of(sizes, tuple(counts.values()), len(design.lineup), demand_on(design.block).peak)


def tails(design: Design, measure: Chance, levels: Floats, times: Floats | None = None) -> Floats:
    """The chances of falling short of each level and of not doing so, with the axes (short, enough) and the levels.

    They hold in the long run or over the mission. With `times`, they hold at each of those, which is then a first axis.
    The levels are above 0, and none is above the peak.

    Raises:
        NoExactModel: if no route fits the design.
    """
    checkpoint()
    sums = sums_in(design)
    with naming(design):
        if (size := common_size(design)) is None and parts_are_independent(design, measure):
            return sums.at(_convolved(design, measure, times), levels)
        # Levels between the same two totals have the same chances.
        places, spread = np.unique(np.searchsorted(sums.levels, levels), return_inverse=True)
        distinct = sums.levels[places]
        if size is not None:
            return _of_one_size(design, size, measure, distinct, times)[..., spread]
        return _by_chain(design, measure, distinct, times)[..., spread]


def figures(design: Design, measure: Basis) -> dict[str, float]:
    """The subsystem's own figures against the demand, under the names that a scheme gives them.

    Outages can be counted, and timed from all-new, only where the demand is constant.
    """
    demand = demand_on(design.block)
    with naming(design):
        if measure == "mttf":
            return {"mttf": _time_to_shortfall(design)}
        short, enough = weighted(design, measure)
        found = {f"un{measure}": float(short), measure: float(enough)}
        if measure == "reliability":
            return found
        return _activities(design) | found | {"frequency": _frequency(design) if demand.is_constant else math.nan}


def weighted(design: Design, measure: Chance, times: Floats | None = None) -> Floats:
    """The chances of falling short of the demand and of meeting it, on the last axis."""
    demand = demand_on(design.block)
    steps = sums_in(design).levels[1:]
    shares = demand.shares_up_to(steps)
    found = tails(design, measure, steps[shares > 0], times) @ shares[shares > 0]
    found[..., 1] += demand.idle_share
    return np.asarray(np.minimum(found, 1.0))


# The scheme's own k-out-of-n figures


@functools.lru_cache(maxsize=20_000)
def _plain_figures(design: Design, measure: Basis) -> dict[str, float]:
    return {key: float(values[0]) for key, values in scheme_named(design.scheme).evaluate([design], measure).items()}


def plain_tails(design: Design, measure: Chance, times: Floats | None) -> Floats:
    if times is not None:
        return np.stack(scheme_named(design.scheme).curve(design, times, measure), axis=-1)
    found = _plain_figures(design, measure)
    return np.array([found[f"un{measure}"], found[measure]])


def _always(short: bool, times: Floats | None) -> Floats:
    return np.broadcast_to([float(short), float(not short)], (2,) if times is None else (len(times), 2))


def _of_one_size(design: Design, size: float, measure: Chance, levels: Floats, times: Floats | None) -> Floats:
    running, found = on_line(design, size), []
    waits = scheme_named(design.scheme).tags.spares_wait
    for level in levels.tolist():
        needed = needed_at(design, level, size)
        if needed > len(design.lineup):
            found.append(_always(True, times))
        elif design.repair == "deferred":  # It stops altogether once it cannot keep that many running.
            found.append(plain_tails(k_out_of_n(design, running), measure, times))
        elif waits and needed < running:
            found.append(_by_chain(design, measure, np.array([float(needed * size) * (1 - 1e-12)]), times)[..., 0])
        else:
            found.append(plain_tails(k_out_of_n(design, needed), measure, times))
    return np.stack(found, axis=-1)


# Parts that do not affect each other


def working_counts(design: Design, kind: int, units: int, measure: Chance, times: Floats | None = None) -> Floats:
    """The chance that exactly 0, 1, 2 and so on of so many units of one part work, on the first axis."""
    at_least = [plain_tails(of_one_part(design, kind, units, k), measure, times) for k in range(1, units + 1)]
    fewer, enough = np.moveaxis(np.array([_always(False, times), *at_least, _always(True, times)]), -1, 0)
    # Each difference is taken between whichever tails are the smaller, and so have the digits.
    return np.asarray(np.maximum(np.where(fewer[1:] < 0.5, fewer[1:] - fewer[:-1], enough[:-1] - enough[1:]), 0.0))


def _convolved(design: Design, measure: Chance, times: Floats | None, but_one_of: int | None = None) -> Floats:
    sums, block = sums_in(design), design.block
    found = sums.nothing
    for place, (part, count) in enumerate(design.counts.items()):
        kind, count = block.parts.index(part), count - (place == but_one_of)
        lots, units = (count, 1) if units_are_independent(block, part) else (1, count)
        chances = working_counts(design, kind, units, measure, times)[..., None, None]
        for _ in range(lots):
            checkpoint()
            found = sums.with_units(found, place, chances)
    return found


# Units that affect each other


def _expected(design: Design, figure: Callable[[Design], Floats | float]) -> Floats:
    """A figure's mean over the uncertain failure rates."""
    found = averaging.expected([design], lambda known: {"figure": np.array([figure(each) for each in known])})
    return np.asarray(found["figure"][0])


@functools.lru_cache(maxsize=256)
def _long_run_shares(design: Design) -> Floats:
    model = chain_of(design)
    return np.asarray(model.short_of(0.0).stationary(model.rates[None])[0])


def _by_chain(design: Design, measure: Chance, levels: Floats, times: Floats | None) -> Floats:
    if design.block.uncertain:
        return np.minimum(_expected(design, lambda known: _by_chain(known, measure, levels, times)), 1.0)
    if measure == "availability" and times is None:
        short = chain_of(design).delivered[:, None] < levels
        return np.array([_long_run_shares(design) @ short, _long_run_shares(design) @ ~short])
    moments, found = np.array([design.block.mission_time or 0.0]) if times is None else times, []
    for level in levels.tolist():
        model = chain_of(design, level if measure == "reliability" else 0.0)
        if model.delivered[0] < level:
            found.append(_always(True, moments))
        else:
            found.append(np.stack(model.short_of(level).curve(model.rates, moments, measure), axis=-1))
    return np.stack(found, axis=-1)[0 if times is None else slice(None)]


# Figures other than chances


def _activities(design: Design) -> dict[str, float]:
    """The work of the crews. Active units fail and are repaired in the same way however many are needed."""
    if is_mixed_pool(design):
        names = ("repairing", "corrective", "visit")
        each = _expected(design, _pool_activities) if design.block.uncertain else _pool_activities(design)
        return dict(zip(names, each.tolist(), strict=True))
    size = common_size(design)
    if size is None and not design.block.costs and any(part.common_cause for part in design.counts):
        return {}  # The scheme might need a large chain, for figures that nothing is charged on.
    return _plain_figures(k_out_of_n(design, 1 if size is None else on_line(design, size)), "availability")


def _pool_activities(design: Design) -> Floats:
    """The mean crews at work, and the rates of repairs and of call-outs."""
    model, shares = chain_of(design), _long_run_shares(design)
    called = (model.in_repair[model.sources] == 0) & (model.in_repair[model.targets] > 0)
    return np.array(
        [shares @ model.in_repair, shares @ model.mended, shares[model.sources[called]] @ model.rates[called]]
    )


def _frequency(design: Design) -> float:
    """Shortfalls per unit of time, at a constant demand."""
    block, peak = design.block, demand_on(design.block).peak
    if (size := common_size(design)) is not None:
        needed = needed_at(design, peak, size)
        if needed > len(design.lineup):
            return 0.0
        return _plain_figures(k_out_of_n(design, needed), "availability").get("frequency", math.nan)
    if block.uncertain:
        return float(_expected(design, _frequency))
    if not parts_are_independent(design, "availability"):
        model, shares = chain_of(design), _long_run_shares(design)
        falls = (model.delivered[model.sources] >= peak) & (model.delivered[model.targets] < peak)
        return float(shares[model.sources[falls]] @ model.rates[falls])
    if not all(units_are_independent(block, part) for part in design.counts):
        return math.nan
    sums, frequency = sums_in(design), 0.0
    for place, (part, count) in enumerate(design.counts.items()):
        # A unit's failure is a shortfall when the others fall short without it, and not with it.
        others = _convolved(design, "availability", None, but_one_of=place)
        without, with_it = others[:, -1], sums.with_working(others, place)[:, -1]
        critical = without[0] - with_it[0] if without[0] < 0.5 else with_it[1] - without[1]
        alone = _plain_figures(of_one_part(design, block.parts.index(part), 1, 1), "availability")
        frequency += count * alone.get("frequency", math.nan) * max(float(critical), 0.0)
    return frequency


def _time_to_shortfall(design: Design) -> float:
    demand = demand_on(design.block)
    if not demand.is_constant:
        return math.nan
    if (size := common_size(design)) is not None:
        needed = needed_at(design, demand.peak, size)
        return 0.0 if needed > len(design.lineup) else _plain_figures(k_out_of_n(design, needed), "mttf")["mttf"]
    if design.block.uncertain:  # As for any scheme, it is the rate 1 / MTTF that is averaged.
        return float(1 / _expected(design, lambda known: 1 / max(_time_to_shortfall(known), 1e-300)))
    model = chain_of(design, demand.peak)
    if model.delivered[0] < demand.peak:
        return 0.0
    return float(model.short_of(demand.peak).mttf(model.rates[None])[0])


def all_figures(designs: Sequence[Design], measure: Basis) -> dict[str, Floats]:
    """`figures` for a batch. NaN marks a figure that a design does not have."""
    found = [figures(design, measure) for design in designs]
    names = dict.fromkeys(name for own in found for name in own)
    return {name: np.array([own.get(name, math.nan) for own in found]) for name in names}
