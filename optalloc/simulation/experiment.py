"""The runs that a design calls for, with the events shared among them."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from optalloc.allocate.formulation.running_costs import has_costs
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.simulation import long_run, missions, registry, schedules
from optalloc.simulation.costs import bill, system_money
from optalloc.simulation.engine import Run
from optalloc.simulation.intervals import Figure, complement, mean_life, proportion
from optalloc.simulation.network import Network
from optalloc.simulation.random_stream import RandomStream
from optalloc.simulation.record import Batches, Record, overlay
from optalloc.simulation.stock import MAX_DEMANDS, Stock

MAX_UNITS = 100_000
_EVENTS_A_UNIT = 40
_MAX_DEMANDS_IN_ALL = 100_000_000

Figures = dict[str, Figure]


def events_for(designs: Sequence[Design], asked: int | None) -> int:
    """Every unit needs a few lives, to leave the all-new state behind."""
    usual = min(max(1_500_000, 600 * len(designs)), 4_000_000)
    return max(asked or usual, _EVENTS_A_UNIT * sum(len(design.lineup) for design in designs))


class Experiment:
    def __init__(self, problem: Problem, designs: Sequence[Design], seed: int, times: Sequence[float]) -> None:
        for design in designs:
            registry.check(design)
        if (units := sum(len(design.lineup) for design in designs)) > MAX_UNITS:
            raise InputError(
                f"it has {units:,} units, and at most {MAX_UNITS:,} can be simulated", "Simulate it in parts."
            )
        self.problem, self.designs, self.times = problem, designs, times
        self.chance, self.network = RandomStream(seed), Network(problem)
        self.mission_time = designs[0].block.mission_time or 0.0
        self.system: Figures = {}
        self.own: list[Figures] = [{} for _ in designs]
        self.curves: dict[float, Figures] = {time: {} for time in times}
        self.notes: list[str] = []
        self.runs: int | None = None
        self.horizon: float | None = None
        self._records: dict[int, Record] = {}
        self._batches: Batches | None = None
        self._recovers = not self.network.series and any(map(registry.comes_back, designs))
        self._renewed = self._recovers or any(map(registry.is_renewed, designs))
        self._timed = all(map(registry.has_life, designs))

    def carry_out(self, events: float) -> None:
        designs, several = self.designs, len(self.designs) > 1
        repaired = [design for design in designs if registry.has_long_run(design)]
        on_mission = any(map(registry.has_reliability, designs)) or bool(self.times)
        lasting = any(map(registry.has_life, designs))
        stages: list[tuple[Callable[[float], None], float]] = [
            (self._missions, on_mission or (lasting and not self._renewed)),
            (self._own_lives, self._renewed and lasting),
            (self._system_life, self._renewed and several and self._timed),
            (self._missions_with_repair, self._recovers and on_mission),
            (self._point_availability, bool(self.times) and len(repaired) == len(designs)),
            (self._long_run, 3 * bool(repaired)),
        ]
        whole = sum(weight for _, weight in stages)
        for stage, weight in stages:
            try:
                if weight:
                    stage(events * weight / whole)
            except missions.TooLong:
                note = "Reliability or A(t) is left out, since too many events come before its time. Allow more events."
                self.notes += [note] * (note not in self.notes)
        if not several:
            self.system |= {key: self.own[0][key] for key in ("mttf",) if key in self.own[0]}
        if any(part.availability is not None for design in designs for part in design.units):
            self.notes.append("A part that gives only its availability has no times to simulate.")
        self._money()

    def _missions(self, events: float) -> None:
        """Each subsystem's first outage, after which it is lost. With nothing renewed, these give the MTTF too."""
        places = [
            place
            for place, design in enumerate(self.designs)
            if registry.has_reliability(design) or registry.has_life(design) or self.times
        ]
        whole = len(places) == len(self.designs)
        until = max([self.mission_time, *self.times]) if self._renewed else math.inf
        sources = [missions.lives_of(self.designs[place], self.chance, until) for place in places]
        # The last row is the system's.
        runs, sums, failed_by = 0, np.zeros((3, len(places) + 1)), np.zeros(len(self.times), int)
        for lives in missions.lots(sources, events):
            lives = np.vstack([lives, self.network.combine(lives) if whole else lives[0]])
            runs += lives.shape[1]
            with np.errstate(over="ignore"):
                sums += np.stack([each.sum(axis=1) for each in (lives <= self.mission_time, lives, lives * lives)])
            failed_by += np.searchsorted(np.sort(lives[-1]), self.times, side="right")
        self.runs = runs
        rows = [(self.own[place], [self.designs[place]]) for place in places] + [(self.system, list(self.designs))]
        for (figures, members), (failed, total, squares) in zip(rows, sums.T.tolist(), strict=True):
            if all(map(registry.has_reliability, members)):
                figures |= _chances("reliability", int(failed), runs)
            if not self._renewed and all(map(registry.has_life, members)):
                figures["mttf"] = mean_life(runs, total, squares)
        if all(registry.model_of(design).has_reliability_over_time(design) for design in self.designs):
            for time, count in zip(self.times, failed_by.tolist(), strict=True):
                self.curves[time] |= _chances("reliability", count, runs)
        elif self.times:
            self.notes.append("There is no R(t), since a part given by its reliability has no life.")

    def _own_lives(self, events: float) -> None:
        places = [place for place, design in enumerate(self.designs) if registry.has_life(design)]
        for place in places:
            run = registry.follow(self.designs[place], self.chance, "first_outage")
            self.own[place]["mttf"] = missions.time_to_failure(run, max(events / len(places), 4 * run.size))

    def _system_life(self, events: float) -> None:
        together = missions.Together(self.designs, self.network, self.chance)
        self.system["mttf"] = missions.time_to_failure(together, events)

    def _missions_with_repair(self, events: float) -> None:
        """The system's reliability where a subsystem may be back before its backup fails, which `_missions` ignores."""
        times = [self.mission_time, *self.times]
        wanted = [figures.pop("reliability", None) is not None for figures in (self.system, *self.curves.values())]
        for figures in (self.system, *self.curves.values()):
            figures.pop("unreliability", None)
        source = missions.Lives(missions.Together(self.designs, self.network, self.chance), max(times))
        runs, failed_by = 0, np.zeros(len(times), int)
        for lives in missions.lots([source], events):
            runs, failed_by = runs + lives.size, failed_by + np.searchsorted(np.sort(lives[0]), times, side="right")
        for figures, failed, has_one in zip((self.system, *self.curves.values()), failed_by, wanted, strict=True):
            figures |= _chances("reliability", int(failed), runs) if has_one else {}
        if wanted[0]:
            # The same figure, under the name by which the first release gave it.
            self.system |= _chances("reliability_with_repair", int(failed_by[0]), runs)

    def _point_availability(self, events: float) -> None:
        sources = [missions.states_of(design, self.chance, self.times) for design in self.designs]
        count, up = 0, np.zeros(len(self.times), int)
        for states in missions.lots(sources, events, len(self.times)):
            works = self.network.combine(states).reshape(-1, len(self.times))
            count, up = count + len(works), up + np.count_nonzero(works, axis=0)
        for time, working in zip(self.times, up.tolist(), strict=True):
            self.curves[time] |= _chances("availability", count - working, count)

    def _long_run(self, events: float) -> None:
        sources = self._long_run_sources()
        if not sources:
            return
        self._records = dict(zip(sources, long_run.records(list(sources.values()), events), strict=True))
        stocked = [isinstance(source, Stock) for source in sources.values()]
        for (place, record), stock in zip(self._records.items(), stocked, strict=True):
            if not (stock and self.designs[place].block.parts[0].parent):
                self.own[place] |= long_run.outage_figures(record.batches, counted=not stock)
            self.own[place] |= long_run.stock_figures(record) if stock else long_run.activity_figures(record)
        if len(sources) == len(self.designs):
            periods = [registry.model_of(design).period(design) for design in self.designs]
            records, calendars = list(self._records.values()), schedules.calendars(self.problem, periods)
            self._batches = overlay(records, self.network, self.chance.generator, events, calendars)
            self.system |= long_run.outage_figures(self._batches, counted=not any(stocked))
            self.horizon = float(self._batches.spans.sum())
            for name in ("pfh", "spurious_trip_rate") if self.network.series else ():
                if rates := [own[name] for own in self.own if name in own]:
                    self.system[name] = rates[0].plus(*rates[1:])
            if owed := [own["backorders"] for own in self.own if "backorders" in own and "availability" in own]:
                self.system["backorders"] = owed[0].plus(*owed[1:])
                self.system |= self._fill_rate(sources)

    def _fill_rate(self, sources: dict[int, Run | Stock]) -> dict[str, Figure]:
        """The parts' own, weighted by their demand. A sub-assembly is not asked for by the systems."""
        stocks = {place: each for place, each in sources.items() if isinstance(each, Stock) and each.rate}
        rates = {place: each.rate for place, each in stocks.items() if "availability" in self.own[place]}
        if not rates or any("fill_rate" not in self.own[place] for place in rates):
            return {}
        total = sum(rates.values())
        met = [
            self.own[place]["fill_rate"].mapped(partial(operator.mul, rate / total)) for place, rate in rates.items()
        ]
        return {"fill_rate": met[0].plus(*met[1:])}

    def _long_run_sources(self) -> dict[int, Run | Stock]:
        sources: dict[int, Run | Stock] = {}
        demands = 0.0
        for place, design in enumerate(self.designs):
            if not registry.has_long_run(design):
                continue
            if registry.model_of(design).holds_stock:
                sources[place] = stock = Stock(design, self.chance)
                demands += stock.least_demands
                if stock.least_demands > MAX_DEMANDS or demands > _MAX_DEMANDS_IN_ALL:
                    raise design.block.error("too many units are in resupply at once to simulate", "Use evaluate.")
            elif note := (run := registry.follow(design, self.chance, "long_run")).why_no_long_run():
                self.notes.append(note)
            else:
                sources[place] = run
        return sources

    def _money(self) -> None:
        economics, bills, complete = self.problem.economics, [], True
        for place, design in enumerate(self.designs):
            if has_costs(design.block):
                own = bill(design, self._records.get(place), self.own[place].get("mttf"), economics)
                if own is None:
                    complete = False
                    continue
                bills.append(own)
                if figure := own.figure():
                    self.own[place]["running_cost"] = figure
        if complete and (bills or economics.downtime_cost or economics.revenue):
            self.system |= system_money(bills, self._batches, self.problem.stakes)


def _chances(name: str, failed: int, runs: int) -> Figures:
    if failed < runs:
        fails = proportion(failed, runs)
        return {name: fails.mapped(complement), f"un{name}": fails}
    works = proportion(0, runs)._replace(seen=failed)
    return {name: works, f"un{name}": works.mapped(complement)}
