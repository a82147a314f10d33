"""Active units that do not affect each other, but for a common cause, and so are combined by counting."""

import math
from typing import Literal

import numpy as np

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.durations import Duration, Floats
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import common_cause, k_out_of_n
from optalloc.schemes.shared.checks import naming
from optalloc_solvers.base import checkpoint

_FEW = 40
"""Up to so many units, a mission's reliability is quicker in plain floats than in arrays."""


def spare_units(design: Design) -> int:
    return len(design.lineup) - design.block.required


def each_type(design: Design) -> list[Design]:
    return [design._replace(lineup=(kind,)) for kind in dict.fromkeys(design.lineup)]


def _lives(design: Design) -> list[Duration]:
    return [part.life for part in design.counts if part.life is not None]


def tails(design: Design, fails: Floats, works: Floats) -> tuple[Floats, Floats]:
    with naming(design):
        if common_cause.has_shock(design):
            counts = list(design.counts.values())
            return common_cause.tails(counts, common_cause.betas(design), spare_units(design), fails, works)
        return k_out_of_n.tails(list(design.counts.values()), spare_units(design), fails, works)


def curve(design: Design, times: Floats, measure: Literal["reliability", "availability"]) -> tuple[Floats, Floats]:
    """The curve of units that do not affect each other."""
    flat = np.asarray(times, dtype=float).ravel()
    fails, works = np.array([_unit_curve(unit, flat, measure) for unit in each_type(design)]).transpose(1, 0, 2)
    lost, kept = tails(design, fails, works)
    return lost.reshape(np.shape(times)), kept.reshape(np.shape(times))


def _unit_curve(unit: Design, times: Floats, measure: Literal["reliability", "availability"]) -> tuple[Floats, Floats]:
    (life,) = _lives(unit)
    repair = unit.repair_time(unit.units[0]) if measure == "availability" else None
    if unit.pm_interval == math.inf:
        if repair is None:
            return life.cdf(times), life.sf(times)
        if not repair.mean:
            return np.zeros(len(times)), np.ones(len(times))
        if life.rate is not None and repair.rate is not None:
            both = life.rate + repair.rate
            return -life.rate * np.expm1(-both * times) / both, (repair.rate + life.rate * np.exp(-both * times)) / both
    from optalloc.schemes.shared import age_replacement

    with naming(unit):
        return age_replacement.curve(unit, times, measure)


def unrepaired(designs: list[Design], measure: Basis) -> Metrics:
    if measure == "reliability":
        lost, kept = np.array([_mission(design) for design in designs]).T
        return {"unreliability": np.minimum(lost, 1.0), "reliability": np.minimum(kept, 1.0)}
    return {"mttf": np.array([_time_to_outage(design) for design in designs])}


def _time_to_outage(design: Design) -> float:
    from optalloc.schemes.shared import deferred_repair

    checkpoint()
    lives, counts, spare = _lives(design), list(design.counts.values()), spare_units(design)
    with naming(design):
        if not common_cause.has_shock(design):
            return deferred_repair.time_to_outage(lives, counts, spare)
        return common_cause.time_to_outage(lives, counts, common_cause.betas(design), spare)


def _mission(design: Design) -> tuple[float, float]:
    """Sandia eq. 3.21 and 7.11, in plain floats, since a result may ask this of thousands of small designs."""
    block = design.block
    if len(design.lineup) > _FEW or common_cause.has_shock(design):
        fails, works = np.array([_chances(part, block.mission_time) for part in design.counts]).T[:, :, None]
        lost, kept = tails(design, fails, works)
        return lost[0], kept[0]
    short, enough, last = [1.0] + [0.0] * (block.required - 1), 0.0, -1
    steps = range(block.required - 1, 0, -1)
    for kind in design.lineup:
        if kind != last:
            (lose, keep), last = _chances(block.parts[kind], block.mission_time), kind
        enough += short[-1] * keep
        for working in steps:
            short[working] = short[working] * lose + short[working - 1] * keep
        short[0] *= lose
    return sum(short), enough


def _chances(part: ResolvedPart, mission_time: float | None) -> tuple[float, float]:
    life, time = part.life, mission_time or 0.0
    if life is None:
        return part.unreliability or 0.0, part.reliability or 0.0
    if (rate := life.rate) is None:
        return float(life.cdf(time)), float(life.sf(time))
    return -math.expm1(-rate * time), math.exp(-rate * time)
