"""Runs from all-new: reliability, point availability and the time to the first failure."""

import math
from collections.abc import Callable, Iterator, Sequence
from heapq import heapify, heapreplace

import numpy as np

from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.simulation.engine import Run
from optalloc.simulation.intervals import Figure, mean_life
from optalloc.simulation.network import Network
from optalloc.simulation.random_stream import RandomStream
from optalloc.simulation.registry import follow, model_of
from optalloc.simulation.stock import Stock
from optalloc_solvers.base import checkpoint

_BULK = 0.05
"""What a draw made in bulk counts for, in events."""
_CELLS = 2_000_000
_OVERRUN = 3


class TooLong(Exception):
    """The runs need more events than are allowed. Those that ended sooner would be a biased sample."""


class Together:
    """All the subsystems on one clock, so that one may be repaired before the next fails."""

    def __init__(self, designs: Sequence[Design], network: Network, chance: RandomStream) -> None:
        self.runs, self.network = [follow(design, chance, "first_outage") for design in designs], network
        self.events, self.time = 0, 0.0
        self._restart_events = sum(run.size + 2 for run in self.runs)
        self._known: dict[frozenset[int], bool] = {}

    def first_outage(self, until: float, most: float) -> float | None:
        for run in self.runs:
            run.restart()
        self.events += self._restart_events
        down = {place for place, run in enumerate(self.runs) if not run.up}
        if down and not self._works(down):
            return 0.0
        agenda, last = [(run.due, place) for place, run in enumerate(self.runs)], self.events + most
        heapify(agenda)
        while self.events < last:
            self.time, place = agenda[0]
            if self.time > until or self.time == math.inf:
                return math.inf
            run = self.runs[place]
            run.step()
            self.events += 2
            heapreplace(agenda, (run.due, place))
            if run.up:
                down.discard(place)
            elif place not in down:
                down.add(place)
                if not self._works(down):
                    return self.time
        return None

    def _works(self, down: set[int]) -> bool:
        if self.network.series:
            return False
        if (key := frozenset(down)) not in self._known:
            states = np.ones((len(self.runs), 1), bool)
            states[list(down)] = False
            self._known[key] = bool(self.network.combine(states)[0])
            self.events += 2 * self.network.size
        return self._known[key]


class Lives:
    """The times of first outages, run after run."""

    def __init__(self, source: Run | Together, until: float) -> None:
        self.source, self.until = source, until

    def sample(self, runs: int, most: float) -> tuple[Floats, float]:
        """A column for each run, and the events spent."""
        source, before, lives = self.source, self.source.events, []
        for _ in range(runs):
            if (life := source.first_outage(self.until, before + most - source.events)) is None:
                raise TooLong
            lives.append(life)
        return np.array(lives), source.events - before


class BulkLives:
    """The same, where units do not affect each other and all their lives can be drawn at once."""

    def __init__(self, draw: Callable[[int], Floats], draws_per_life: int) -> None:
        self.draw, self.draws_per_life = draw, draws_per_life

    def sample(self, runs: int, most: float) -> tuple[Floats, float]:
        return self.draw(runs), _BULK * runs * self.draws_per_life


class States:
    """Whether a subsystem is up at each of some times, in rising order."""

    def __init__(self, run: Run, times: Sequence[float]) -> None:
        self.run, self.times = run, times

    def sample(self, runs: int, most: float) -> tuple[Floats, float]:
        run, before, states = self.run, self.run.events, []
        for _ in range(runs):
            run.restart()
            for time in self.times:
                if not run.advance(time, before + most - run.events):
                    raise TooLong
                states.append(run.up)
        return np.array(states), run.events - before + len(states) / 4


class StockStates:
    """The same for one system of a fleet."""

    def __init__(self, stock: Stock, times: Sequence[float]) -> None:
        self.stock, self.times = stock, times

    def sample(self, runs: int, most: float) -> tuple[Floats, float]:
        return self.stock.whole_at(self.times, runs).ravel().astype(float), 4 * _BULK * runs * len(self.times)


Source = Lives | BulkLives | States | StockStates


def states_of(design: Design, chance: RandomStream, times: Sequence[float]) -> States | StockStates:
    if model_of(design).holds_stock:
        return StockStates(Stock(design, chance), times)
    return States(follow(design, chance, "history"), times)


def lives_of(design: Design, chance: RandomStream, until: float) -> Lives | BulkLives:
    model = model_of(design)
    if draw := model.bulk_lives(design, chance):
        return BulkLives(draw, model.draws_per_life(design))
    return Lives(follow(design, chance, "first_outage"), until)


def lots(sources: Sequence[Source], events: float, width: int = 1) -> Iterator[Floats]:
    """Samples with a row for each source, in growing lots until the events are spent. A run has `width` columns."""
    spent, done, runs = 0.0, 0, 1
    while runs > 0:
        rows = []
        for source in sources:
            checkpoint()
            row, cost = source.sample(runs, max(_OVERRUN * events - spent, events / len(sources)))
            rows.append(row)
            spent += cost
        yield np.array(rows)
        done += runs
        runs = min(15 * done, int((events - spent) / spent * done), max(_CELLS // len(sources) // width, 1))


def time_to_failure(source: Run | Together, events: float) -> Figure:
    """Runs to the first outage, one after another. The time in the last, which is cut short, counts too."""
    last, failures, total, squares = source.events + events, 0, 0.0, 0.0
    while source.events < last and total < math.inf:
        if (life := source.first_outage(math.inf, last - source.events)) is None:
            return mean_life(failures, total, squares, source.time)
        failures, total, squares = failures + 1, total + life, squares + life * life
    return mean_life(failures, total, squares)
