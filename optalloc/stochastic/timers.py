"""A system described by the timers that run in each state, and the graph of moves that follows from it.

Erlang timers are unfolded into their stages, and timers of no length are folded into the move that starts them. What is
left is a Markov chain, or a Markov regenerative process if a general timer runs. Both are exact. Two general timers at
once, or one that is paused, would need their ages to be remembered, so such a system is refused.
"""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from optalloc.model.durations import Duration, Floats
from optalloc.model.errors import NoExactModel
from optalloc.stochastic.chains import Chain, explore

State = TypeVar("State")
Kinds = tuple[tuple[str, int], ...]
"""Each timer that can end, with its number of exponential stages, or `INSTANT` or `GENERAL`."""

INSTANT, GENERAL = 0, -1
LEAK = "leak"
"""The timer that stands for the unknown part of a rate, in the bounds of `perturbation`."""
_REMEDY = "Run `optalloc simulate`, or make one of them exponential or gamma with a small whole shape."


class Outcome(NamedTuple):
    """One thing that may follow the end of a timer: the next state, and the events that are counted."""

    target: Any
    events: tuple[str, ...] = ()
    odds: tuple[str, ...] = ()
    """The names of the chances whose product is the chance of this outcome."""


class Rules(ABC, Generic[State]):
    """How a scheme moves from state to state. Subclasses are frozen dataclasses, since they key a cache."""

    @abstractmethod
    def start(self) -> State: ...

    @abstractmethod
    def running(self, state: State) -> Mapping[str, int]:
        """How many of each timer run."""

    @abstractmethod
    def after(self, state: State, timer: str) -> list[Outcome]: ...

    @abstractmethod
    def is_down(self, state: State) -> bool: ...

    def paused(self, state: State) -> tuple[str, ...]:
        """The timers that stand still and keep their age. Any other that stops running is forgotten."""
        return ()


class Move(NamedTuple):
    timer: str
    copies: int
    odds: tuple[str, ...]
    events: tuple[str, ...]
    carries_on: bool
    """Whether the general timer that was running goes on."""


def kind_of(time: Duration) -> int:
    """The number of exponential stages in a time, or `INSTANT` or `GENERAL`."""
    if time.mean == 0:
        return INSTANT
    return GENERAL if time.phases is None else time.phases[0]


_Stages = tuple[tuple[int, ...], ...]
_Node = tuple[Any, _Stages] | None
"""A state and the stages of its Erlang timers. None stands for every state after the first outage."""


class Graph:
    """The states and moves from all-new, for good or only until the first outage."""

    def __init__(self, rules: Rules[Any], kinds: Kinds, until_outage: bool, most: int | None) -> None:
        self._rules, self._kinds, self._most, self._seen = rules, dict(kinds), most, 0
        self.until_outage = until_outage
        self._staged = [name for name, kind in kinds if kind > 1]
        self._instant = [name for name, kind in kinds if kind == INSTANT]
        self._general = [name for name, kind in kinds if kind == GENERAL]
        first: _Node = (rules.start(), self._restaged(rules.start(), ((),) * len(self._staged)))
        nodes, sources, targets, self.moves = explore(first, self._moves)
        self.chain = Chain(sources, targets, [node is None or rules.is_down(node[0]) for node in nodes])
        running = [{} if node is None else rules.running(node[0]) for node in nodes]
        self.copies = {name: np.array([counts.get(name, 0) for counts in running], float) for name, _ in kinds}
        self.clocks = {name: np.flatnonzero(self.copies[name]) for name in self._general if self.copies[name].any()}
        """The states in which each general timer runs."""
        self.factors = [move.odds if move.timer in self._general else (move.timer, *move.odds) for move in self.moves]
        """The timer's rate and the chances that make up each move's rate. A general timer's move has only chances."""
        self.events = {
            event: np.array([move.events.count(event) for move in self.moves], float)
            for event in {"outage", *(event for move in self.moves for event in move.events)}
        }

    def leaking(self, copies: Floats) -> "Graph":
        """The same graph with that many `LEAK` timers in each state, which lead to a new last state.

        A general timer that is running first runs out, in a state of its own, since only then is its age forgotten.
        """
        size, more = self.chain.size, len(self.clocks) + 1
        into = np.full(size, size + more - 1)
        leaky, states = copy.copy(self), np.flatnonzero(copies)
        leaky.clocks = {name: np.append(own, size + at) for at, (name, own) in enumerate(self.clocks.items())}
        for at, own in enumerate(self.clocks.values()):
            into[own] = size + at
        leaky.chain = Chain(
            np.concatenate((self.chain.sources, states, size + np.arange(more - 1))),
            np.concatenate((self.chain.targets, into[states], np.full(more - 1, size + more - 1))),
            np.pad(self.chain.down, (0, more)),
        )
        added = [Move(LEAK, int(count), (), (), True) for count in copies[states]]
        added += [Move(name, 1, (), (), False) for name in self.clocks]
        leaky.moves, leaky.factors = self.moves + added, self.factors + [(LEAK,)] * len(states) + [()] * (more - 1)
        leaky.copies = {name: np.pad(counts, (0, more)) for name, counts in self.copies.items()}
        leaky.events = {name: np.pad(counts, (0, len(added))) for name, counts in self.events.items()}
        return leaky

    def _moves(self, node: _Node) -> Iterator[tuple[_Node, Move]]:
        if node is None:
            return
        self._seen += 1
        if self._most is not None and self._seen > self._most:
            raise NoExactModel(
                f"with such distributions it needs more than {self._most:,} states, which is the limit",
                "Use fewer units, or run `optalloc simulate`.",
            )
        state, stages = node
        running = self._rules.running(state)
        clock = self._clock(state, running) if self._general else None
        for timer, copies in running.items():
            if not copies or timer not in self._kinds:
                continue
            if timer not in self._staged:
                yield from self._ended(state, stages, timer, Move(timer, copies, (), (), clock != timer), clock)
                continue
            place = self._staged.index(timer)
            own = stages[place]
            for stage in sorted(set(own)):
                move, others = Move(timer, own.count(stage), (), (), True), list(own)
                others.remove(stage)
                if stage + 1 < self._kinds[timer]:
                    yield (state, (*stages[:place], tuple(sorted([*others, stage + 1])), *stages[place + 1 :])), move
                else:
                    yield from self._ended(
                        state, (*stages[:place], tuple(others), *stages[place + 1 :]), timer, move, clock
                    )

    def _clock(self, state: Any, running: Mapping[str, int]) -> str | None:
        """The one general timer that runs in a state, if any. Raises `NoExactModel` if there are more."""
        clocks = [name for name in self._general for _ in range(min(2, running.get(name, 0)))]
        if held := [name for name in self._rules.paused(state) if name in self._general]:
            raise NoExactModel(f"there is no exact model for a general {held[0]} that is interrupted", _REMEDY)
        if len(clocks) > 1 and clocks[0] == clocks[1]:
            cause = (
                f"there is no exact model when the {clocks[0]} is not exponential and runs for several units at once"
            )
            way = "set crews = 1" if "repair" in clocks[0] else "make it exponential or gamma with a small whole shape"
            raise NoExactModel(cause, f"Run `optalloc simulate`, or {way}.")
        if len(clocks) > 1:
            both = f"the {clocks[0]} and the {clocks[1]}"
            raise NoExactModel(f"there is no exact model when {both} run at once and are not exponential", _REMEDY)
        return clocks[0] if clocks else None

    def _ended(
        self, state: Any, stages: _Stages, timer: str, move: Move, clock: str | None
    ) -> Iterator[tuple[_Node, Move]]:
        """The moves that follow the end of a timer, each carried on through any timers of no length."""
        rules = self._rules
        # A list, not recursion: hundreds of instant repairs may follow one another.
        pending = [(state, stages, timer, move)]
        for state, stages, timer, move in pending:
            for target, events, odds in rules.after(state, timer):
                outage = rules.is_down(target) and not rules.is_down(state)
                running = rules.running(target) if clock or self._instant else {}
                goes_on = clock is not None and (bool(running.get(clock)) or clock in rules.paused(target))
                events = (*move.events, *events, *["outage"] * outage)
                onward = Move(move.timer, move.copies, move.odds + odds, events, move.carries_on and goes_on)
                if outage and self.until_outage:
                    yield None, onward._replace(carries_on=False)
                elif instant := next((name for name in self._instant if running.get(name)), None):
                    pending.append((target, self._restaged(target, stages), instant, onward))
                else:
                    yield (target, self._restaged(target, stages)), onward

    def _restaged(self, state: Any, stages: _Stages) -> _Stages:
        """The stages in a new state: a timer that has just started is at 0, and one that stopped is dropped."""
        if not stages:
            return stages
        running, paused = self._rules.running(state), self._rules.paused(state)
        counts = [running.get(name, 0) + (name in paused) for name in self._staged]
        return tuple(
            (0,) * (count - len(own)) + own if count else () for count, own in zip(counts, stages, strict=True)
        )


MAX_REGENERATIVE = 800
"""The most states of a model in which a general timer runs."""
_FEW_STAGED = 400
"""Erlang timers are unfolded at once if that takes no more states than this. Otherwise they are tried as general."""


@functools.lru_cache(maxsize=4096)
def graph_of(rules: Rules[Any], kinds: Kinds, until_outage: bool) -> Graph:
    """Erlang timers are unfolded while that is cheap, or where treating them as general is not exact."""
    folded = tuple((name, GENERAL if kind > 1 else kind) for name, kind in kinds)
    if folded != kinds:
        for tried, most in ((kinds, _FEW_STAGED), (folded, MAX_REGENERATIVE)):
            try:
                return Graph(rules, tried, until_outage, most)
            except NoExactModel:
                pass
    graph = Graph(rules, kinds, until_outage, None)
    if graph.clocks and graph.chain.size > MAX_REGENERATIVE:
        raise NoExactModel(
            f"its chain has {graph.chain.size:,} states, and the limit with a general distribution is "
            f"{MAX_REGENERATIVE}",
            "Use fewer units, or run `optalloc simulate`.",
        )
    return graph
