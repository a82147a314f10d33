"""What the schemes that are told as timers share: batching designs by shape, and turning a graph into figures.

A scheme says which timers run in each state, and what follows when one ends. With exponential timers that is a Markov
chain. With at most one general timer running at a time it is a Markov-regenerative process, which is as exact.

The bounds over a range of repair rates do not assume that faster repair helps. They use that each figure is rational in
the rate, or else treat every repair that the extra speed would end as a leak to the best state that could follow.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from optalloc.model.batch import Batch, rows_alike
from optalloc.model.blocks import Counts, Design, ResolvedSubsystem
from optalloc.model.durations import Duration, Floats, exponential
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics, Scheme, Tags
from optalloc.schemes.shared import common_cause, interval_bounds
from optalloc.schemes.shared.checks import naming, no_model
from optalloc.schemes.shared.ctmc import Model
from optalloc.stochastic import regenerative, renewal
from optalloc.stochastic.chains import Chain, Transient
from optalloc.stochastic.laplace_inversion import Oscillation
from optalloc.stochastic.timers import INSTANT, LEAK, MAX_REGENERATIVE, Graph, Kinds, Rules, graph_of, kind_of
from optalloc_solvers.base import Ints, checkpoint

NAMES: dict[str, tuple[str, str]] = {
    "reliability": ("unreliability", "reliability"),
    "availability": ("unavailability", "availability"),
}


class Setup(NamedTuple):
    """What a subsystem and its parts give to the timers."""

    times: Mapping[str, Duration | None]
    """A timer with no time never ends."""
    chances: Mapping[str, float]
    paced: tuple[str, ...]
    """The timers that run at the subsystem's repair rate, where it has one."""
    form: Hashable
    """Whatever else `rules` reads, beyond the design's counts and the kinds of the timers."""


class Group(NamedTuple):
    """Designs with one graph, which differ only in rates, chances and the mission time."""

    rows: Ints
    first: Design
    kinds: Kinds
    times: Mapping[str, Duration]
    """The first design's times. Those that are not exponential are the same for all."""
    values: dict[str, Floats]
    paced: tuple[str, ...]

    def means(self, timer: str) -> Floats:
        time = self.times[timer]
        return np.full(len(self.rows), time.mean) if time.rate is None else 1 / self.values[timer]


class _Timers(NamedTuple):
    kinds: Kinds
    times: Mapping[str, Duration]
    paced: tuple[str, ...]
    numbers: Mapping[str, float]
    style: Hashable
    """Designs of one style and the same counts have one graph."""


@functools.lru_cache(maxsize=2048)
def _timers(
    scheme: "TimedScheme",
    block: ResolvedSubsystem,
    scheme_name: str,
    first_two: tuple[int, ...],
    repair_rate: float | None,
) -> _Timers:
    design = Design(block, scheme_name, first_two)
    setup = scheme.setup(design if repair_rate is None else design.at("repair_rate", repair_rate))
    times = {name: time for name, time in setup.times.items() if time and time.mean < math.inf}
    kinds = tuple((name, kind_of(time)) for name, time in times.items())
    general = tuple(time for time in times.values() if time.rate is None)
    paced = () if repair_rate is None else tuple(name for name in setup.paced if name in times)
    rates = {name: phases[1] for name, time in times.items() if (phases := time.phases)}
    numbers = {**rates, **setup.chances, "mission": block.mission_time or 0.0}
    return _Timers(kinds, times, paced, numbers, (kinds, general, paced, setup.form))


@functools.lru_cache(maxsize=4096)
def _model(graph: Graph) -> tuple[Model, list[str]]:
    """The graph's chain, and the names of its inputs."""
    names = sorted({name for factors in graph.factors for name in factors})
    factors = [tuple(map(names.index, each)) for each in graph.factors]
    return Model(graph.chain, np.array([move.copies for move in graph.moves], float), factors, {}, {}), names


def _inputs(graph: Graph, values: Mapping[str, Floats]) -> Floats:
    return np.array([values[name] for name in _model(graph)[1]]).reshape(-1, len(values["mission"])).T


def _rates(graph: Graph, values: Mapping[str, Floats]) -> Floats:
    return _model(graph)[0].rates(_inputs(graph, values))[0]


def _copies(graph: Graph, timers: Sequence[str]) -> Floats:
    return sum((graph.copies[name] for name in timers if name in graph.copies), np.zeros(graph.chain.size))


@functools.lru_cache(maxsize=4096)
def _weights(
    graph: Graph, busy: tuple[tuple[str, tuple[str, ...]], ...], events: tuple[str, ...]
) -> tuple[Floats, Floats]:
    """Rows over the states, for being down, up and busy in each way; and over the moves, for outages and each event."""
    on_states = [graph.chain.down, ~graph.chain.down, *(_copies(graph, timers) for _, timers in busy)]
    on_moves = [graph.events.get(event, np.zeros(len(graph.moves))) for event in ("outage", *events)]
    return np.array(on_states, dtype=float), np.array(on_moves, dtype=float)


@functools.lru_cache(maxsize=4096)
def _leaking(graph: Graph, timers: tuple[str, ...]) -> Graph:
    return graph.leaking(_copies(graph, timers))


def at_rate(rate: float) -> Duration | None:
    return exponential(1 / rate) if rate else None


def refuse_unless(block: ResolvedSubsystem, key: str, fits: bool, cause: str) -> None:
    """A general key must agree with what the scheme does anyway, unless it is inherited or meant for another scheme."""
    if not fits and key in block.given and len(block.schemes) == 1:
        raise block.error(cause, f"Remove {key}, or choose another scheme.", key=key)


class TimedScheme(Scheme):
    busy: tuple[tuple[str, tuple[str, ...]], ...]
    """The timers that each kind of crew time is made of."""
    counted: tuple[str, ...]
    """The events that are charged for."""

    @abstractmethod
    def setup(self, design: Design) -> Setup:
        """It may read only the block, the first two units, and whether the block has a repair rate."""

    @abstractmethod
    def rules(self, design: Design, kinds: Mapping[str, int]) -> Rules[Any]: ...

    def activities(self, block: ResolvedSubsystem) -> frozenset[str]:
        return frozenset((*dict(self.busy), *self.counted))

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        names = [
            *NAMES.get(measure, ["mttf"]),
            *("frequency", *dict(self.busy), *self.counted) * (measure == "availability"),
        ]
        figures = {name: np.zeros(len(designs)) for name in names}
        for group in self.groups(designs):
            with naming(group.first):
                for name, values in self.solve(group, designs, measure).items():
                    figures[name][group.rows] = values
        return figures

    def groups(self, designs: Sequence[Design]) -> Iterator[Group]:
        batch = Batch.of(designs)
        firsts, lengths = batch.runs
        place: dict[Hashable, int] = {}
        timers: list[_Timers] = []
        chosen = []
        for first in firsts:
            if (key := (first.block, first.scheme, first.lineup[:2])) not in place:
                place[key] = len(timers)
                timers.append(_timers(self, *key, first.repair_rate))
            chosen.append(place[key])
        styles: dict[Hashable, int] = {}
        style = np.array([styles.setdefault(each.style, len(styles)) for each in timers])
        names = set().union(*(each.numbers for each in timers))
        table = {name: np.array([each.numbers.get(name, 0.0) for each in timers]) for name in names}

        which, speeds = np.repeat(np.array(chosen, np.int64), lengths), batch.column("repair_rate")
        shape = [style[which], batch.units, batch.column("pm_interval") < math.inf]
        for rows in rows_alike([*shape, *map(batch.column, ("warm", "crews", "announced"))]):
            checkpoint()
            own = which[rows]
            kinds, times, paced, numbers, _ = timers[own[0]]
            values = {name: table[name][own] for name in numbers} | dict.fromkeys(paced, speeds[rows])
            yield Group(rows, batch[rows[0]], kinds, times, values, paced)

    def graph(self, group: Group, measure: Basis) -> Graph:
        return graph_of(self.rules(group.first, dict(group.kinds)), group.kinds, measure != "availability")

    def solve(self, group: Group, designs: Sequence[Design], measure: Basis) -> Metrics:
        graph = self.graph(group, measure)
        missions = group.values["mission"]
        if measure != "availability" and not graph.clocks:
            return _model(graph)[0].figures(_inputs(graph, group.values), measure, missions)
        if measure == "reliability":
            rates = _rates(graph, group.values)
            found = [self._curve(group, graph, rates, row, missions[row : row + 1]) for row in range(len(rates))]
            return dict(zip(NAMES[measure], np.hstack(found), strict=True))
        figures = self.long_run(group, graph)
        if measure == "availability":
            return figures
        with np.errstate(divide="ignore", over="ignore"):
            return {"mttf": 1 / figures["frequency"]}

    def long_run(self, group: Group, graph: Graph, events: Sequence[str] = ()) -> Metrics:
        rates = _rates(graph, group.values)
        if graph.clocks:
            shares, flows = regenerative.long_run(graph, rates, group.times)
        else:
            shares = graph.chain.stationary(rates)
            flows = shares.take(graph.chain.sources, axis=1) * rates
        counted = (*self.counted, *events)
        on_states, on_moves = _weights(graph, self.busy, counted)
        (lost, kept, *busy), (frequency, *rates_of_events) = on_states @ shares.T, on_moves @ flows.T
        figures = {"unavailability": lost / (lost + kept), "availability": kept / (lost + kept), "frequency": frequency}
        figures |= dict(zip((*counted, *dict(self.busy)), (*rates_of_events, *busy), strict=True))
        return figures

    def curve(self, design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
        (group,) = self.groups([design])
        with naming(design):
            graph = self.graph(group, measure)
            rates = _rates(graph, group.values)
            if graph.clocks:
                return self._curve(group, graph, rates, 0, np.asarray(times, dtype=float))
            return graph.chain.curve(rates[0], times, measure)

    def markov_chain(self, design: Design) -> tuple[Chain, Floats]:
        (group,) = self.groups([design])
        with naming(design):
            graph = self.graph(group, "availability")
        if graph.clocks or design.pm_interval < math.inf or "test_interval" in design.choices:
            raise no_model(design, "a Markov chain with general times, preventive maintenance or periodic tests")
        return graph.chain, _rates(graph, group.values)[0]

    def _curve(self, group: Group, graph: Graph, rates: Floats, row: int, times: Floats) -> tuple[Floats, Floats]:
        checkpoint()
        kinds = dict(group.kinds)
        lives = [name for name in kinds if name.endswith("life")]
        paces = [graph.copies[name].max() / group.means(name)[row] for name in lives]
        beats: list[Oscillation] = []
        for name, time in group.times.items():
            if name in lives and kinds[name] != 1:
                beats.append(renewal.beat_of(time))
            elif kinds[name] not in (1, INSTANT) and any(paces):
                beats += renewal.service_beats(time, 1 / max(paces))
        return regenerative.curve(graph, rates[row], group.times, times, beats)

    def best_in(self, group: Group, low: Metrics, high: Metrics, top: Floats, measure: Basis) -> Metrics | None:
        """Bounds for repair rates from the group's own up to `top`, given the figures at both ends.

        They hold whether or not faster repair helps.
        """
        graph, bottom = self.graph(group, measure), group.values[group.paced[0]]
        if not (paced := _copies(graph, group.paced) > 0).any():
            return low
        if measure == "reliability":
            if graph.clocks:
                return None
            model, names = _model(graph)
            ends = [_inputs(graph, group.values | dict.fromkeys(group.paced, rate)) for rate in (bottom, top)]
            axis = [column for column, name in enumerate(names) if name in group.paced]
            return model.between(ends[0], ends[1], [axis], measure, group.values["mission"])
        # The first is the closer over a wide cell, and the second over a narrow one.
        bounds = [self._leaked(group, graph, top - bottom, measure)] if graph.chain.size <= MAX_REGENERATIVE else []
        if not any(paced[states].any() for states in graph.clocks.values()):
            bounds.append(self.rational(group, graph, low, high, top))
        return functools.reduce(interval_bounds.tighter, bounds)

    def rational(self, group: Group, graph: Graph, low: Metrics, high: Metrics, top: Floats) -> Metrics:
        """The figures are rational in the repair rate if no general timer runs beside such a repair."""
        degree = np.count_nonzero(_copies(graph, group.paced))
        return interval_bounds.rational(
            [low, high], [interval_bounds.spread(degree, group.values[group.paced[0]], top)]
        )

    def _leaked(self, group: Group, graph: Graph, widths: Floats, measure: Basis) -> Metrics:
        graph = _leaking(graph, group.paced)
        on_states = {"unavailability": graph.chain.down} | {name: _copies(graph, timers) for name, timers in self.busy}
        never = np.zeros(len(graph.moves))
        on_moves = {"frequency": graph.events["outage"]} | {
            name: graph.events.get(name, never) for name in self.counted
        }
        names = [*on_states, *on_moves] if measure == "availability" else ["frequency"]
        least = regenerative.least(
            graph,
            _rates(graph, group.values | {LEAK: np.maximum(widths, 1e-15 * group.values[group.paced[0]])}),
            group.times,
            np.column_stack([on_states.get(name, np.zeros(graph.chain.size)) for name in names]),
            np.column_stack([on_moves.get(name, never) for name in names]),
        )
        if measure == "mttf":
            with np.errstate(divide="ignore", over="ignore"):
                return {"mttf": 1 / least[:, 0]}
        return dict(zip(names, least.T, strict=True)) | {"availability": np.minimum(1 - least[:, 0] * (1 - 1e-14), 1.0)}

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics | None:
        low, high = self.evaluate(lows, measure), self.evaluate(highs, measure)
        tops = np.array([design.repair_rate or 0.0 for design in highs])
        bounds = interval_bounds.best_of([low, high])
        for group in self.groups(lows):
            rows = group.rows
            if group.paced and (tops[rows] > group.values[group.paced[0]]).any():
                ends = [{name: values[rows] for name, values in end.items()} for end in (low, high)]
                if (found := self.best_in(group, ends[0], ends[1], tops[rows], measure)) is None:
                    return None
                for name, values in found.items():
                    bounds[name][rows] = values
        return bounds


class OneCrewPair(TimedScheme):
    """Two units, one of them needed, and one crew."""

    keys = frozenset({"required", "units", "mixing", "lineup", "repair", "crews", "repair_rate"}) | common_cause.KEYS
    tags = Tags(one_crew=True)

    def check(self, block: ResolvedSubsystem) -> None:
        super().check(block)
        cause = f"{self.name} is two units, one of them needed, and one crew who starts at once"
        refuse_unless(block, "units", block.units is None or bool(block.units.within(2, 2)), cause)
        refuse_unless(block, "lineup", block.lineup is None or len(block.lineup) == 2, cause)
        refuse_unless(block, "required", block.required == 1, cause)
        refuse_unless(block, "crews", block.crews is None or bool(block.crews.within(1, 1)), cause)
        refuse_unless(block, "repair", block.repair != "deferred", cause)
        common_cause.check(self, block, any_life=False)

    def warnings(self, block: ResolvedSubsystem) -> Iterable[str]:
        return common_cause.warnings(self, block)

    def unit_counts(self, block: ResolvedSubsystem) -> Counts:
        return Counts(2, 2)

    def designs(self, block: ResolvedSubsystem, units: int) -> Iterator[Design]:
        # Beside another scheme that needs several units at once, a pair is no substitute.
        designs = () if block.required > 1 and "required" in block.given else super().designs(block, units)
        return iter(dict.fromkeys(design.at("crews", 1) for design in designs if len(design.lineup) == 2))
