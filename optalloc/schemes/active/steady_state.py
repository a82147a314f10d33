"""Long-run figures of active units, each design by the cheapest route that is exact for it.

Units with a crew each are independent, so only their mean times matter. Units that queue for one exponential repair
time have a product form. Deferred repair is a renewal cycle. What is left is solved as a Markov chain.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.batch import blocks_of
from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.durations import Duration, Fixed, Floats
from optalloc.schemes.active import by_type, chain
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import age_replacement, common_cause, ctmc, deferred_repair, interval_bounds, k_out_of_n
from optalloc.schemes.shared.checks import crews_of, in_groups, naming, no_model

_FIGURES = ("unavailability", "availability", "frequency", "repairing", "corrective", "visit", "preventive")


class Units(NamedTuple):
    """A design in the long run, when the units that are never repaired have failed for good."""

    design: Design
    kinds: tuple[int, ...]
    counts: tuple[int, ...]
    lives: tuple[Duration, ...]
    repairs: tuple[Duration, ...]
    spare: int
    """How many of these units may be down. It is negative if too few of them last."""
    crews: int

    @property
    def mortal(self) -> "Units":
        """Without the units that never fail, which take up places among those required."""
        kept = [at for at, life in enumerate(self.lives) if life.mean < math.inf]
        kinds, counts, lives, repairs = (tuple(column[at] for at in kept) for column in self[1:5])
        return Units(self.design, kinds, counts, lives, repairs, self.spare, self.crews)  # type: ignore[arg-type]


def _units(design: Design) -> Units:
    rows = []
    for part, count in design.counts.items():
        life, repair = part.life or Fixed(), design.repair_time(part)
        if repair is not None or life.mean == math.inf or design.pm_interval < math.inf:
            rows.append((design.block.parts.index(part), count, life, repair or Fixed()))
    kinds, counts, lives, repairs = zip(*rows, strict=True) if rows else ((), (), (), ())
    units = sum(counts)
    return Units(design, kinds, counts, lives, repairs, units - design.block.required, min(crews_of(design), units))


Route = Callable[[list[Units]], Metrics]


def evaluate(designs: Sequence[Design]) -> Metrics:
    def figures(stated: bool, rows: list[int]) -> Metrics:
        if stated:
            return deferred_repair.stacked([_stated(designs[row]) for row in rows])
        return _in_routes([designs[row] for row in rows])

    if not (stated := {block for block in blocks_of(designs) if any(map(_is_stated, block.parts))}):
        return _in_routes(designs)
    return in_groups([each.block in stated and any(map(_is_stated, each.counts)) for each in designs], figures)


def _is_stated(part: ResolvedPart) -> bool:
    return part.availability is not None


def _stated(design: Design) -> dict[str, float]:
    """Independent units, some of which give a plain availability. That leaves every rate of events unknown."""
    chances = []
    for part in design.counts:
        if part.life is None:
            chances.append((part.unavailability, part.availability))
        elif part.repair_time is None:
            chances.append((1.0, 0.0) if part.life.mean < math.inf else (0.0, 1.0))
        elif part.common_cause and design.counts[part] > 1:
            raise no_model(design, "a common cause beside a plain availability", "give each part an mtbf and an mttr")
        else:
            odds = part.repair_time.mean / part.life.mean
            chances.append((odds / (1 + odds), 1 / (1 + odds)))
    fails, works = np.array(chances, dtype=float).T[:, :, None]
    spare = len(design.lineup) - design.block.required
    with naming(design):
        lost, kept = k_out_of_n.tails(list(design.counts.values()), spare, fails, works)
    return dict.fromkeys(_FIGURES, math.nan) | {"unavailability": lost[0], "availability": kept[0]}


def _in_routes(designs: Sequence[Design]) -> Metrics:
    batch: list[Units] = []
    keys = []
    # Designs that differ only in their crews have the same units, and the same route unless each unit has a crew.
    alike: dict[Hashable, tuple[Units, int, dict[bool, Route]]] = {}
    for design in designs:
        if (known := alike.get(key := (design.block, design.lineup, design.repair_rate, design.pm_interval))) is None:
            known = alike[key] = (first := _units(design), sum(first.counts), {})
        (_, kinds, counts, lives, repairs, spare, _), count, routes = known
        crews = min(design.crews or count, count)
        batch.append(units := Units(design, kinds, counts, lives, repairs, spare, crews))
        if (crews == count) not in routes:
            routes[crews == count] = _route(units)
        keys.append((routes[crews == count], counts, spare, crews))

    def figures(key: tuple[Route, tuple[int, ...], int, int], rows: list[int]) -> Metrics:
        with naming(batch[rows[0]].design):
            return key[0]([batch[row] for row in rows])

    found = in_groups(keys, figures)
    return {name: found.get(name, np.zeros(len(batch))) for name in _FIGURES}


def _route(units: Units) -> Route:
    design, count = units.design, sum(units.counts)
    if design.pm_interval < math.inf:
        if len(design.lineup) > 1 and (design.repair != "immediate" or units.crews < count):
            what = "preventive maintenance of several units with shared crews or deferred repair"
            raise no_model(design, what, "remove pm_interval")
        return _maintained
    repair = design.repair
    if not count or (repair == "deferred" and units.spare < 0):
        return _lost
    if common_cause.has_shock(design):
        apart = units.crews == count or len(units.counts) == 1 or not any(time.mean for time in units.repairs)
        return _shocked if apart and repair == "immediate" else _by_chain
    if repair == "deferred":
        return _deferred
    if units.crews == count:
        return _independent
    rates = {time.rate for time in units.repairs}
    if None not in rates:
        return _queued if len(rates) == 1 else _by_chain
    return _by_chain if any(time.mean for time in units.repairs) else _independent


def _lost(batch: list[Units]) -> Metrics:
    return {"unavailability": np.ones(len(batch))}


def _by_chain(batch: list[Units]) -> Metrics:
    return ctmc.evaluate(chain.describe, [units.design for units in batch], "availability")


def _shocked(batch: list[Units]) -> Metrics:
    counts, crews = batch[0].counts, batch[0].crews
    betas = np.array([[units.design.block.parts[kind].common_cause for kind in units.kinds] for units in batch])
    betas *= np.array(counts) > 1
    for units, shares in zip(batch, betas.tolist(), strict=True):
        for beta, repair in zip(shares, units.repairs, strict=True):
            if repair.rate is None and repair.mean and (beta or crews < sum(counts)):
                what = "a common cause where a repair time is not exponential"
                raise no_model(units.design, what, "give each part an mttr")
        if len(counts) > 1:
            _check_drift(units)
    lives, repairs = _mean_times(batch)
    return by_type.long_run(counts, sum(counts) - batch[0].spare, crews, lives, repairs, betas.T)


def _independent(batch: list[Units]) -> Metrics:
    for units in batch:
        _check_drift(units)
    lives, repairs = _mean_times(batch)
    down, rate = repairs / (lives + repairs), 1 / (lives + repairs)
    unit = {"unavailability": down, "availability": 1 / (1 + repairs / lives), "repairing": down}
    return k_out_of_n.independent(
        batch[0].counts, batch[0].spare, unit | dict.fromkeys(("frequency", "corrective", "visit"), rate)
    )


def _check_drift(units: Units) -> None:
    """Units with nothing random in their cycles keep in step, so their chances do not multiply."""
    design, regular = units.design, 0
    for count, life, repair in zip(units.counts, units.lives, units.repairs, strict=True):
        if design.pm_interval < life.shift or (life.mean == math.inf and design.pm_interval < math.inf):
            regular += count * isinstance(design.block.pm_time or Fixed(), Fixed)
        else:
            regular += count * (isinstance(life, Fixed) and isinstance(repair, Fixed))
    if regular > 1:
        raise no_model(design, "several units whose up and down times are both fixed", "give one of them a spread")


def _alone(batch: list[Units]) -> list[Design]:
    return [units.design._replace(lineup=(kind,)) for units in batch for kind in units.kinds]


def _by_type(figures: Metrics, designs: int) -> Metrics:
    return {name: values.reshape(designs, -1).T for name, values in figures.items()}


def _maintained(batch: list[Units]) -> Metrics:
    for units in batch:
        _check_drift(units)
        if len(units.design.lineup) > 1 and any(units.design.repair_time(part) is None for part in units.design.units):
            raise no_model(units.design, "preventive maintenance beside a part that is never repaired")
    unit = age_replacement.evaluate(_alone(batch), "availability")
    if batch[0].counts == (1,):
        return unit
    return k_out_of_n.independent(batch[0].counts, batch[0].spare, _by_type(unit, len(batch)))


def _queued(batch: list[Units]) -> Metrics:
    lives, repairs = _mean_times(batch)
    return k_out_of_n.queued(batch[0].counts, batch[0].spare, batch[0].crews, lives, repairs[0])


def _mean_times(batch: list[Units]) -> Floats:
    """The mean lives, and then the mean repair times, by type and design."""
    means = np.array([time.mean for units in batch for time in units.lives + units.repairs])
    return np.ascontiguousarray(means.reshape(len(batch), 2, -1).transpose(1, 2, 0))


def _deferred(batch: list[Units]) -> Metrics:
    return deferred_repair.stacked([_cycle(units.mortal) for units in batch])


def _cycle(units: Units) -> dict[str, float]:
    failed, count, repairs = units.spare + 1, sum(units.counts), units.repairs
    if failed > count:
        return deferred_repair.cycle_figures(math.inf, 0.0, 0.0, 0.0)
    rates = [life.rate or 0.0 for life in units.lives]
    if failed < count and not all(rates):
        what = "deferred repair where the units that survive an outage have aged"
        raise no_model(units.design, what, "give each part an mtbf")
    alike = all(time == repairs[0] for time in repairs)
    if 1 < units.crews < failed and not (alike and repairs[0].rate):
        return {name: float(values[0]) for name, values in _by_chain([units]).items()}
    up = deferred_repair.time_to_outage(units.lives, units.counts, units.spare)
    if alike and (repairs[0].rate or failed == 1):
        down = deferred_repair.harmonic_repair(repairs[0].mean, failed, units.crews)
        return deferred_repair.cycle_figures(up, down, failed * repairs[0].mean, failed)
    if alike or failed == count:
        times, counts = (repairs[:1], (failed,)) if alike else (repairs, units.counts)
        work = sum(time.mean * many for time, many in zip(times, counts, strict=True))
        return deferred_repair.cycle_figures(
            up, work if units.crews == 1 else deferred_repair.longest(times, counts), work, failed
        )
    first = deferred_repair.FailedSet(rates, units.counts, units.spare)
    work = first.work(repairs)
    return deferred_repair.cycle_figures(
        up, work if min(units.crews, failed) == 1 else first.longest(repairs), work, failed
    )


def bound_over_box(lows: Sequence[Design], highs: Sequence[Design]) -> Metrics:
    starts = [_units(design) for design in lows]

    def bounds(key: tuple[bool, tuple[int, ...], int], rows: list[int]) -> Metrics:
        between = _between_intervals if key[0] else _between_rates
        return between([starts[row] for row in rows], [_units(highs[row]) for row in rows])

    return in_groups([(units.design.pm_interval < math.inf, units.counts, units.spare) for units in starts], bounds)


def _between_rates(lows: list[Units], highs: list[Units]) -> Metrics:
    """With one repair rate, j units are down with a weight that is a constant over the j-th power of that rate.

    So every figure is rational in it, of degree 1 where repair is deferred, and down time and the MTBF are monotone.
    """
    low, high = _in_routes([each.design for each in lows]), _in_routes([each.design for each in highs])
    degrees = [1 if units.design.repair == "deferred" else sum(units.counts) for units in lows]
    ends = ([units.design.repair_rate or 1.0 for units in side] for side in (lows, highs))
    monotone = {name: high[name] for name in ("unavailability", "availability", "repairing")}
    share = np.divide(
        low["availability"], high["availability"], out=np.zeros(len(lows)), where=high["availability"] > 0
    )
    monotone["frequency"] = share * high["frequency"]
    return interval_bounds.tighter(
        interval_bounds.rational([low, high], [interval_bounds.spread(degrees, *ends)]), monotone
    )


def _between_intervals(lows: list[Units], highs: list[Units]) -> Metrics:
    low = _in_routes([each.design for each in lows])
    unit = age_replacement.bound_over_box(_alone(lows), _alone(highs), "availability")
    if lows[0].counts == (1,):
        return {name: unit.get(name, 0 * values) for name, values in low.items()}
    unit, slowest = (
        _by_type(unit, len(lows)),
        _by_type(age_replacement.evaluate(_alone(lows), "availability"), len(lows)),
    )
    least_down = unit["unavailability"]
    bounds = k_out_of_n.independent(lows[0].counts, lows[0].spare, unit | {"availability": 1 - least_down})
    # Outages and call-outs also need other units to be up, so they take each unit's least availability in the cell.
    most_down = [
        [
            float(life.cdf(end.design.pm_interval)) * repair.mean
            + float(life.sf(start.design.pm_interval * (1 - 1e-15))) * (start.design.block.pm_time or Fixed()).mean
            for life, repair in zip(start.lives, start.repairs, strict=True)
        ]
        for start, end in zip(lows, highs, strict=True)
    ]
    least_up = slowest["availability"] / (slowest["corrective"] + slowest["preventive"])
    kept = least_up / (least_up + np.array(most_down).T) / (1 - least_down)
    scale = np.prod(np.minimum(kept, 1.0) ** np.array(lows[0].counts)[:, None], axis=0)
    return bounds | {name: scale * bounds[name] for name in ("frequency", "visit")}
