"""The experiment for a system with a demand.

Each subsystem's long run leaves a trace of what it delivered. Windows of those traces are laid side by side, and at
each moment the system delivers what its structure lets through. That amount is held against every row of the demand as
the user gave it. For a mission, one level is drawn by its weight and held throughout.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from optalloc.allocate.formulation.running_costs import upkeep_of
from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.model.problem import Problem
from optalloc.simulation import long_run, missions, registry
from optalloc.simulation.engine import Purpose, Run
from optalloc.simulation.experiment import Experiment, Figures, _chances
from optalloc.simulation.intervals import complement, ratio
from optalloc.simulation.rated import Rated, has_capacities
from optalloc.simulation.record import BATCHES, Batches, Record
from optalloc.simulation.stock import Stock

_AT_THE_PEAK = ("mtbf", "mttr", "mttf", "outage_frequency")
"""These come from runs at the peak alone, and so say nothing of a demand that varies."""
Trace = tuple[Floats, Floats]
"""The times of changes, and what is delivered from each on."""


class _Load:
    """The rows of the demand, in rising order."""

    def __init__(self, given: Any) -> None:
        rows = np.array([(given, 1.0)] if isinstance(given, float) else sorted(given))
        rows = rows[rows[:, 1] > 0]
        self.levels, self.chances = rows[:, 0], rows[:, 1] / rows[:, 1].sum()
        self.varies = self.levels[0] < self.levels[-1]
        self._above, self._asked = (
            np.append(np.cumsum(each[::-1])[::-1], 0.0) for each in (self.chances, self.chances * self.levels)
        )
        self.mean = float(self._asked[0])

    def shortfalls(self, outputs: Floats) -> tuple[Floats, Floats]:
        """For each output, the chance that the demand is more, and the mean amount by which it is."""
        outputs = np.minimum(outputs, self.levels[-1])
        first = np.searchsorted(self.levels, outputs, side="right")
        return self._above[first], np.maximum(self._asked[first] - outputs * self._above[first], 0.0)


class _AtDrawnLevels:
    """A source of missions, or of states at given times, for which the caller sets each run's level of demand."""

    def __init__(self, run: Run, until: float, times: Sequence[float] | None) -> None:
        assert isinstance(run, Rated)
        self.run, self.one = run, missions.Lives(run, until) if times is None else missions.States(run, times)

    def sample(self, levels: Floats, most: float) -> tuple[Floats, float]:
        found, spent = [], 0.0
        for level in levels.tolist():
            self.run.level = level
            row, cost = self.one.sample(1, most - spent)
            found.append(row)
            spent += cost + 4
        return np.concatenate(found), spent


class DemandExperiment(Experiment):
    def __init__(self, problem: Problem, designs: Sequence[Design], seed: int, times: Sequence[float]) -> None:
        super().__init__(problem, designs, seed, times)
        self._load = _Load(problem.demand)
        self._sources: dict[int, Run | Stock] = {}
        self._unserved: Floats | None = None

    def carry_out(self, events: float) -> None:
        super().carry_out(events)
        if self._load.varies:
            rated = [own for own, design in zip(self.own, self.designs, strict=True) if has_capacities(design)]
            for figures in (self.system, *rated):
                for key in _AT_THE_PEAK:
                    figures.pop(key, None)

    def _own_lives(self, events: float) -> None:
        if not self._load.varies:
            super()._own_lives(events)

    def _system_life(self, events: float) -> None:
        if not self._load.varies:
            super()._system_life(events)

    # From all-new

    def _missions(self, events: float) -> None:
        if not self._load.varies:
            super()._missions(events)
            return
        on_mission = all(map(registry.has_reliability, self.designs))
        times = self.times if all(map(registry.has_life, self.designs)) else []
        if not (on_mission or times):
            return
        lives = self._at_drawn_levels("first_outage", max([self.mission_time, *times]), None, events)
        self.runs = runs = lives.shape[1]
        if on_mission:
            for figures, row in zip((*self.own, self.system), lives, strict=True):
                figures |= _chances("reliability", int((row <= self.mission_time).sum()), runs)
        for time in times:
            self.curves[time] |= _chances("reliability", int((lives[-1] <= time).sum()), runs)

    def _point_availability(self, events: float) -> None:
        if not self._load.varies:
            super()._point_availability(events)
            return
        works = self._at_drawn_levels("history", math.inf, self.times, events)[-1].reshape(-1, len(self.times))
        for time, column in zip(self.times, works.T, strict=True):
            self.curves[time] |= _chances("availability", int((column == 0).sum()), len(works))

    def _at_drawn_levels(self, purpose: Purpose, until: float, times: Sequence[float] | None, events: float) -> Floats:
        """Times of first shortfalls, or states at `times`. There is a row for each subsystem, and last the system's."""
        sources: list[_AtDrawnLevels | missions.Source] = []
        for design in self.designs:
            if has_capacities(design):
                sources.append(_AtDrawnLevels(registry.follow(design, self.chance, purpose), until, times))
            elif times is None:
                sources.append(missions.lives_of(design, self.chance, until))
            else:
                sources.append(missions.states_of(design, self.chance, times))
        lots, spent, done, runs = [], 0.0, 0, 1
        while runs > 0:
            levels, rows = self.chance.generator.choice(self._load.levels, runs, p=self._load.chances), []
            for source in sources:
                most = max(3 * events - spent, events / len(sources))
                row, cost = (
                    source.sample(levels, most) if isinstance(source, _AtDrawnLevels) else source.sample(runs, most)
                )
                rows.append(row)
                spent += cost
            whole = self.network.combine(lot := np.array(rows, dtype=float))
            unasked = np.repeat(levels == 0, len(whole) // runs)
            lots.append(np.vstack([lot, np.where(unasked, math.inf, whole)]))
            done += runs
            runs = min(15 * done, int((events - spent) / spent * done))
        return np.concatenate(lots, axis=1)

    # The long run

    def _long_run_sources(self) -> dict[int, Run | Stock]:
        self._sources = super()._long_run_sources()
        return self._sources

    def _long_run(self, events: float) -> None:
        super()._long_run(events)
        traces = {place: _trace(source, self._records[place]) for place, source in self._sources.items()}
        for place, source in self._sources.items():
            if self._load.varies and isinstance(source, Rated):
                self.own[place] |= _availability(self._laid_side_by_side({place: traces[place]})[0])
        if len(traces) < len(self.designs):
            return
        batches, self._unserved = self._laid_side_by_side(traces)
        if self._load.varies:
            self._batches = batches
            self.system |= _availability(batches)
        unserved = ratio(
            self._unserved, batches.spans, batches.long_outage * self._load.mean, int(batches.outages.sum())
        )
        self.system["unserved"] = unserved
        self.system["production_availability"] = unserved.mapped(
            lambda lost: max(complement(lost / self._load.mean), 0.0)
        )

    def _laid_side_by_side(self, traces: dict[int, Trace]) -> tuple[Batches, Floats]:
        """In each batch, the time short of the demand, and the amount not served."""
        records = [self._records[place] for place in traces]
        spans = np.array([record.batches.spans for record in records])
        widths, sums = spans.min(axis=0), np.zeros((3, BATCHES))
        for batch, width in enumerate(widths.tolist()):
            opens = [r.edges[batch] + self.chance.uniform() * (r.batches.spans[batch] - width) for r in records]
            windows = [_window(trace, start, width) for trace, start in zip(traces.values(), opens, strict=True)]
            moments = np.unique(np.concatenate([times for times, _ in windows]))
            rows = np.array([outputs[np.searchsorted(times, moments, side="right") - 1] for times, outputs in windows])
            chance, amount = self._load.shortfalls(self.network.combine(rows) if len(rows) > 1 else rows[0])
            lengths = np.diff(np.append(moments, width))
            sums[:, batch] = lengths @ chance, (np.diff(chance) > 0).sum(), lengths @ amount
        return Batches(widths, sums[0], sums[1], max(record.long_outage for record in records)), sums[2]

    def _money(self) -> None:
        super()._money()
        stakes = self.problem.stakes
        if not stakes.unserved_cost:
            return
        if self._unserved is None:
            self.system.pop("total_cost", None)
            self.system.pop("profit", None)
            return
        unserved = self.system["unserved"]
        cost = unserved._replace(value=unserved.value or 0.0).mapped(lambda lost: lost * stakes.unserved_cost)
        if "total_cost" in self.system:
            self.system["total_cost"] = self.system["total_cost"].plus(cost)
        elif not any(
            design.block.costs or design.block.repair_capacity or upkeep_of(design) for design in self.designs
        ):
            self.system["total_cost"] = cost
        if "profit" in self.system:
            self.system["profit"] = self.system["profit"].plus(cost.mapped(lambda lost: -lost))


def _availability(batches: Batches) -> Figures:
    seen = int(batches.outages.sum())
    return long_run.shares("availability", batches.downtime, batches.spans, batches.long_outage, seen)


def _trace(source: Run | Stock, record: Record) -> Trace:
    """A subsystem with no capacities passes everything while it is up."""
    if isinstance(source, Rated):
        return np.array(source.changes), np.array(source.outputs)
    times = np.append(-math.inf, np.column_stack((record.starts, record.starts + record.lengths)))
    return np.maximum.accumulate(times), np.append(math.inf, np.tile([0.0, math.inf], len(record.starts)))


def _window(trace: Trace, start: float, width: float) -> Trace:
    """The part of a trace from `start`, on a clock that begins there."""
    times, outputs = trace
    inside = slice(np.searchsorted(times, start, side="right") - 1, np.searchsorted(times, start + width))
    return np.maximum(times[inside] - start, 0.0), outputs[inside]
