"""Simulates a design whose failure rates are uncertain: draw the rates, simulate with them, and average.

Each *replication* draws one rate for every uncertain part, straight from its field data or error factor, and simulates
the system with those rates known. Nothing here shares the quadrature of the analytic figures.

Failures of a redundant system come mostly from rare high rates, which a few hundred draws would miss. So half of the
replications push one part, chosen at random, into its upper tail, and each replication is weighted by the likelihood
ratio. That is defensive importance sampling: it adds no bias, and no weight is above 2.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from scipy import special

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.durations import Floats, exponential
from optalloc.model.problem import Problem
from optalloc.simulation.demand import DemandExperiment
from optalloc.simulation.experiment import Experiment, Figures
from optalloc.simulation.intervals import Figure, complement, inverse, ratio
from optalloc_solvers.base import checkpoint

_FEWEST_REPLICATIONS, _MOST_REPLICATIONS = 32, 2_000
_EVENTS_A_SUBSYSTEM = 2_000
"""In each replication. Fewer would spend most of the time on starting up."""
_RAREST = 1e-5
"""A pushed rate is exceeded with a chance that is log-uniform from this to 1."""
_UNSEEN = 2.0
"""The upper limit allows for one more replication, this many times as bad as the worst that was seen."""
_NOT_AVERAGED = ("mttf", "mtbf", "mttr", "fill_rate", "profit")


class UncertainExperiment(Experiment):
    """Its figures are expectations over the rates."""

    def carry_out(self, events: float) -> None:
        count = int(
            min(max(events / _EVENTS_A_SUBSYSTEM / len(self.designs), _FEWEST_REPLICATIONS), _MOST_REPLICATIONS)
        )
        count -= count % 4  # The interval of a ratio may pool them in fours.
        parts = _uncertain_parts(self.designs)
        factors, weights = _drawn(parts, count, self.chance.generator)
        replications = []
        for column in factors.T.tolist():
            checkpoint()
            known = dict(zip(parts, column, strict=True))
            seed = int(self.chance.generator.integers(2**63))
            one = experiment_for(self.problem, [_with_rates(each, known) for each in self.designs], seed, self.times)
            one.carry_out(events / count)
            replications.append(one)

        self.system = _expected([one.system for one in replications], weights)
        if "total_cost" in self.system and "profit" in replications[0].system:
            revenue = self.problem.stakes.revenue
            forgone = self.system["unavailability"].mapped(lambda down: revenue * down)
            self.system["profit"] = self.system["total_cost"].plus(forgone).mapped(lambda lost: revenue - lost)
        self.own = [_expected([one.own[place] for one in replications], weights) for place in range(len(self.own))]
        for design, own, *each in zip(self.designs, self.own, *(one.own for one in replications), strict=True):
            demands = (
                factors[parts.index(design.units[0])]
                if design.block.uncertain and design.lineup and design.units[0] in parts
                else 1.0
            )
            own |= _fill_rate(each, weights * demands)
        self.curves = {time: _expected([one.curves[time] for one in replications], weights) for time in self.times}
        self.runs = sum(one.runs or 0 for one in replications) or None
        self.horizon = sum(one.horizon or 0.0 for one in replications) or None
        self.notes = list(dict.fromkeys(note for one in replications for note in one.notes))
        self.notes.append(
            f"The failure rates were drawn afresh for each of {count:,} replications, so the figures are expectations "
            "over the rates. The intervals are those of the simulation, and do not show the spread of the rates."
        )


def experiment_for(problem: Problem, designs: Sequence[Design], seed: int, times: Sequence[float]) -> Experiment:
    """The kind of experiment that the designs call for."""
    known = Experiment if problem.demand is None else DemandExperiment
    return (UncertainExperiment if _uncertain_parts(designs) else known)(problem, designs, seed, times)


def _uncertain_parts(designs: Sequence[Design]) -> list[ResolvedPart]:
    return [part for design in designs if design.block.uncertain for part in design.counts if part.rate_spread]


def _drawn(parts: Sequence[ResolvedPart], count: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Each part's rate over its mean rate in each replication, and the weight of each replication."""
    exceeded = 1 - generator.random((len(parts), count))
    pushed = np.arange(0, count, 2)
    exceeded[generator.integers(len(parts), size=len(pushed)), pushed] = _RAREST ** generator.random(len(pushed))
    density = np.where(exceeded >= _RAREST, 1 / (exceeded * -math.log(_RAREST)), 0.0).mean(axis=0)
    exceeded = np.minimum(exceeded, 1 - 1e-12)
    factors = np.array([_factor(part, row) for part, row in zip(parts, exceeded, strict=True)])
    return factors, 2 / (1 + density)


def _factor(part: ResolvedPart, exceeded: Floats) -> Floats:
    if "failures" in part.values:
        shape = part.values["failures"] + 0.5
        return np.asarray(special.gammainccinv(shape, exceeded) / shape)
    sigma = math.log(part.values["error_factor"]) / NormalDist().inv_cdf(0.95)
    return np.asarray(np.exp(-sigma * special.ndtri(exceeded) - sigma * sigma / 2))


def _with_rates(design: Design, factors: dict[ResolvedPart, float]) -> Design:
    def known(part: ResolvedPart) -> ResolvedPart:
        if part not in factors or part.life is None:
            return part
        factor, alone = factors[part], part.alone_failure_rate
        return replace(
            part,
            life=exponential(part.life.mean / factor),
            rate_spread=None,
            standby_failure_rate=factor * part.standby_failure_rate,
            alone_failure_rate=alone and factor * alone,
        )

    return design._replace(block=replace(design.block, parts=tuple(map(known, design.block.parts)), uncertain=False))


def _values(replications: Sequence[Figures], key: str) -> Floats:
    return np.array([_value(figures[key]) for figures in replications])


def _value(figure: Figure) -> float:
    """A figure has no value where nothing was seen. It is then 0, or 1 if it is the complement of such a figure."""
    return float(figure.limits(0.25)[0] > 0) if figure.value is None else figure.value


def _mean(replications: Sequence[Figures], key: str, weights: Floats, bases: Floats, most: float = math.inf) -> Figure:
    amounts, seen = weights * _values(replications, key), sum(figures[key].seen for figures in replications)
    # Where a replication saw nothing, its upper limit at a chance of 1 / e is the size of one event.
    blank = [
        w * each[key].limits(1 / math.e)[1]
        for w, each in zip(weights, replications, strict=True)
        if not _value(each[key])
    ]
    step = max(_UNSEEN * float(amounts.max()), float(np.median(blank or [0.0])))
    return ratio(amounts, bases, step, seen, most)


def _expected(replications: Sequence[Figures], weights: Floats) -> Figures:
    """The weighted mean of each figure that every replication has. The MTBF and MTTR are ratios of such means."""
    keys = [key for key in replications[0] if all(key in figures for figures in replications)]
    found: Figures = {}
    for key in keys:
        if f"un{key}" in keys:
            fails = _mean(replications, f"un{key}", weights, weights, 1.0)
            found |= {key: fails.mapped(complement), f"un{key}": fails}
        elif key == "production_availability":
            lost = [{key: figures[key].mapped(complement)} for figures in replications]
            found[key] = _mean(lost, key, weights, weights, 1.0).mapped(complement)
        elif key not in found and key not in _NOT_AVERAGED:
            found[key] = _mean(replications, key, weights, weights)
    # A subsystem that is left out is never up, and so has neither figure.
    if "outage_frequency" in found and any("mtbf" in figures for figures in replications):
        down, outages = (weights * _values(replications, key) for key in ("unavailability", "outage_frequency"))
        found["mtbf"] = _mean(replications, "outage_frequency", weights, weights - down).mapped(inverse)
        if outages.any():
            found["mttr"] = _mean(replications, "unavailability", weights, outages)
    return found


def _fill_rate(replications: Sequence[Figures], demands: Floats) -> Figures:
    """The share of all the demands that are met at once, so each replication counts by its demand."""
    if not any("fill_rate" in figures for figures in replications):
        return {}
    rates = [figures.get("fill_rate") for figures in replications]
    unmet = demands * [0.0 if rate is None else 1 - _value(rate) for rate in rates]
    seen = sum(rate.seen for rate in rates if rate is not None)
    step = max(_UNSEEN * float(unmet.max()), float(demands.mean()) / _EVENTS_A_SUBSYSTEM)
    return {"fill_rate": ratio(unmet, demands, step, seen, 1.0).mapped(complement)}
