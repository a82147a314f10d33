"""The `markov` scheme: the user's own continuous-time Markov chain.

This module checks the transitions and turns them into a chain whose inputs are the named parameters. `shared.ctmc`
solves it. Its bounds over a range of a parameter hold whether raising the parameter does good or harm.
"""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from optalloc.model.blocks import Counts, Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.errors import suggest
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics, Scheme, Tags
from optalloc.schemes.shared import ctmc
from optalloc.schemes.shared.ctmc import Model
from optalloc.stochastic.chains import Chain, Transient, reachable


class Markov(Scheme):
    """A continuous-time chain given by `start`, `down` and `transitions`, as in Joshi, Sen and Sharma.

    A rate is a number or the name of one of `parameters`, which may be decisions. A transition may carry a cost each
    time, and `state_costs` are per unit of time. Parts are optional and give only `uses`: one of each, or the `lineup`,
    or `units` of the only part.

    Every stay in a state is exponential. Every measure is exact, and so are R(t) and A(t). Long-run figures need a
    transition from a down state to an up one; where the chain can settle in more than one closed set of states, each
    counts by its chance. The MTTF is infinite if an outage may never come, and 0 if `start` is down.

    The limits are 50,000 states, of which 6,000 may be densely linked; a grid or a random sparse chain of 10,000 states
    is well inside them. Past 500 states, R(t) and A(t) at long times are held to 2e-10 of each chance above 1e-40.
    """

    name = "markov"
    tags = Tags(needs_lives=False)
    keys = frozenset({"start", "down", "transitions", "parameters", "state_costs", "units", "lineup"})
    part_keys = frozenset()

    def check(self, block: ResolvedSubsystem) -> None:
        for key, example in _NEEDED.items():
            if not getattr(block, key):
                raise block.error(f"a markov chain needs {key}", f"Add {key} = {example}.")
        states = _states(block)
        named = {"start": [block.start or ""], "down": block.down, "state_costs": block.state_costs}
        linked = {state for move in block.transitions for state in (move.source, move.target)}
        for key, names in named.items():
            for name in names:
                if name not in linked:
                    raise block.error(f'no transition has the state "{name}"', suggest(name, sorted(linked)), key=key)
        used = {move.rate for move in block.transitions}
        for name in block.parameters:
            if name not in used:
                raise block.error(
                    f'no transition has the rate "{name}"', "Use it in one, or remove it.", key="parameters"
                )
        self._check_paths(block, states)
        if "units" in block.given and len(block.schemes) == 1 and not block.lineup:
            counts = block.units or Counts(1, 1)
            if len(block.parts) != 1 or counts.low != counts.high:
                raise block.error(
                    "a markov chain does not depend on units",
                    "Remove it, or give one part and one count; a lineup lists several parts.",
                    key="units",
                )

    def _check_paths(self, block: ResolvedSubsystem, states: dict[str, int]) -> None:
        # A misspelt state shows as one that is never entered or never left.
        sources, targets = _ends(block, states)
        reached = reachable(len(states), np.array(sources), np.array(targets))
        closed = states.keys() - {move.source for move in block.transitions} - set(block.down)
        for name, index in states.items():
            if not reached[index]:
                raise block.error(
                    f'the state "{name}" cannot be reached from "{block.start}"',
                    "Check its spelling, or add a transition into it.",
                    key="transitions",
                )
            if name in closed:
                raise block.error(
                    f'the state "{name}" is up and is never left',
                    f'Check its spelling, or list it in down. If it is meant so, add ["{name}", "{name}", 0].',
                    key="transitions",
                )

    def unit_counts(self, block: ResolvedSubsystem) -> Counts:
        count = len(_lineup(block))
        return Counts(count, count)

    def lineups(self, block: ResolvedSubsystem, units: int) -> Iterable[tuple[int, ...]]:
        return [_lineup(block)]

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Basis]:
        found: set[Basis] = {"mttf"}
        if block.mission_time is not None:
            found.add("reliability")
        down = set(block.down)
        if any(move.source in down and move.target not in down for move in block.transitions):
            found.add("availability")
        return frozenset(found)

    def activities(self, block: ResolvedSubsystem) -> frozenset[str]:
        return frozenset({"states", "transitions"})

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        return ctmc.evaluate(_describe, designs, measure)

    def curve(self, design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
        return ctmc.curve(_describe, design, times, measure)

    def markov_chain(self, design: Design) -> tuple[Chain, Floats]:
        return ctmc.whole_history(_describe, design)

    def assumptions(self, design: Design) -> str:
        return "the given Markov chain, constant rates"

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics:
        return ctmc.between(_describe, lows, highs, measure, as_one=False)


_NEEDED = {
    "transitions": '[["up", "failed", 0.001], ["failed", "up", 0.1]]',
    "start": '"up", the state when all is new',
    "down": '["failed"], the states that are outages',
}


def _lineup(block: ResolvedSubsystem) -> tuple[int, ...]:
    if block.lineup is not None:
        return block.lineup
    if len(block.parts) == 1 and block.units and "units" in block.given and block.units.low == block.units.high:
        return (0,) * block.units.low
    return tuple(range(len(block.parts)))


def _states(block: ResolvedSubsystem) -> dict[str, int]:
    names = [block.start or "", *(state for move in block.transitions for state in (move.source, move.target))]
    return {name: index for index, name in enumerate(dict.fromkeys(names))}


def _ends(block: ResolvedSubsystem, states: dict[str, int]) -> tuple[list[int], list[int]]:
    return [states[move.source] for move in block.transitions], [states[move.target] for move in block.transitions]


@functools.lru_cache(maxsize=64)
def _model(block: ResolvedSubsystem) -> Model:
    states, down = _states(block), set(block.down)
    inputs = {name: (index,) for index, name in enumerate(block.parameters)}
    return Model(
        Chain(*_ends(block, states), [name in down for name in states]),
        np.array([1.0 if isinstance(move.rate, str) else move.rate for move in block.transitions]),
        [inputs[move.rate] if isinstance(move.rate, str) else () for move in block.transitions],
        {"states": np.array([block.state_costs.get(name, 0.0) for name in states])},
        {"transitions": np.array([move.cost for move in block.transitions], dtype=float)},
    )


def _describe(design: Design, measure: Basis) -> tuple[Model, Sequence[float]]:
    return _model(design.block), design.parameters


SCHEME = Markov()
