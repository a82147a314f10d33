"""The dynamic program's rounds, each of which examines every choice whose reduced costs add up to a limit or less.

Within the limit, most menus have only their cheapest option left. The rest are dealt into two halves. Each half lists
its undominated partial choices (`dp_states.py`), and a k-d tree finds the best pair, one from each half, that fits.
A partial choice is dropped only for another that has no more value and uses no more of anything, so the pair that is
found is at least as good as any choice within the limit.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints, SolveControl, Stopped
from optalloc_solvers.pareto import best_pair, build_kdtree
from optalloc_solvers.series.dp_states import Partials, enumerate_partials
from optalloc_solvers.series.lagrangian_dual import LagrangianDual

_GAP_SHARE = 0.9
"""The last round aims at this share of the gap asked for, so that rounding cannot leave the gap open."""
_FEW_STATES = 1000
_EARLY_GROWTH, _LATE_GROWTH = 8, 3
"""A round should have so many times the states of the last, below `_FEW_STATES` and above it."""
_LEAST_WIDENING, _MOST_WIDENING = 1.1, 4.0
"""The range of the factor by which the limit grows."""
_OPTIONS_PER_LIMIT = 4
"""The first round has about this many options in doubt for each limit, and for the objective."""
_STATES_WORTH_THREADS = 3000
_QUERIES_PER_TASK = 5000
_TASKS_AT_ONCE = 8
"""Tasks of queries that start from the same best value. It is fixed, so that the threads do not affect the answer."""
_ROUNDING = 1e-13


class _Core(NamedTuple):
    """The menus that have more than one option within the limit."""

    rows: Ints
    """Their options, by menu and then by rising reduced cost."""
    menus: Ints
    """The menu of each of those options."""
    spans: Ints
    """Where each menu's options begin and end."""
    room: Floats
    """What the other menus leave of the value to beat, and of each limit."""


class DynamicProgram:
    def __init__(self, dual: LagrangianDual, control: SolveControl, gap: float, memory: int) -> None:
        self._dual, self._control, self._gap, self._memory = dual, control, gap, memory
        self.next_limit, self._widening = _first_limit(dual), 2.0
        self.states = 0
        """The states of the last round."""
        self.work = 0.0
        self.proven = 0.0
        """The limit of the last round."""
        self.history = [(0.0, 0.0)]
        """The work and the limit after each round."""

    def next_round(self, value: float, most_work: float) -> tuple[Ints | None, float]:
        """A choice better than `value` if the round finds one, and a bound.

        The states can multiply beyond all forecasts. A round in which either half needs more than `most_work` is given
        up, and the next takes a smaller step. Raises `Stopped` if the control says so or the memory runs out.
        """
        good_enough = value * (1 - _GAP_SHARE * self._gap) if value < math.inf else math.inf
        needed = self._dual.reduced_cost_limit(good_enough)
        is_last = needed <= self.next_limit * math.sqrt(self._widening)
        limit = max(needed, 0.0) if is_last else self.next_limit
        core = _core_within(self._dual, limit, value)
        first, second = self._list_halves(core, limit, value, most_work)
        if first is None or second is None:
            self.work += 2 * most_work
            self.history.append((self.work, self.proven))
            self._widening = max(_LEAST_WIDENING, math.sqrt(self._widening))
            self.next_limit = min(limit, self.proven * self._widening or limit / 2)
            return None, 0.0
        choice = self._choice_of(core, _best_pairing(first, second, core.room, self._control))
        self.work, self.proven = self.work + first.work + second.work, limit
        self.history.append((self.work, self.proven))
        self._widen(len(first.sums) + len(second.sums))
        return choice, max(self._dual.bound(self.proven), good_enough if is_last else 0.0)

    def _widen(self, states: int) -> None:
        """Take the states to grow as a power of the limit, and choose a limit that multiplies them by a few."""
        power = math.log(states / self.states) / math.log(self._widening) if 0 < self.states < states else 0.0
        growth = _EARLY_GROWTH if states < _FEW_STATES else _LATE_GROWTH
        self._widening = min(_MOST_WIDENING, max(_LEAST_WIDENING, growth ** (1 / max(power, 1.0))))
        self.next_limit, self.states = self.proven * self._widening, states

    def _choice_of(self, core: _Core, options: list[int] | None) -> Ints | None:
        if options is None:
            return None
        choice, cheapest = self._dual.cheapest.copy(), core.spans[:, 0]
        choice[core.menus[cheapest]] = core.rows[cheapest]
        choice[core.menus[options]] = core.rows[options]
        return choice

    def _list_halves(self, core: _Core, limit: float, value: float, most_work: float) -> list[Partials | None]:
        knapsack, reduced = self._dual.knapsack, self._dual.reduced[core.rows]
        table = np.column_stack((knapsack.value[core.rows], knapsack.uses[core.rows]))
        least = np.minimum.reduceat(table, core.spans[:, 0]) if len(table) else table
        spare = core.room + _ROUNDING * np.append(value, knapsack.limits) - least.sum(axis=0)

        def list_half(half: Ints) -> Partials | None:
            rooms = spare + np.cumsum(least[half], axis=0)
            return enumerate_partials(
                table, reduced, core.spans[half], rooms, limit, self._control, self._memory, most_work
            )

        # The menus whose second option is dearest go first, which keeps the lists short until the last few stages.
        order = np.argsort(-reduced[core.spans[:, 0] + 1])
        halves = [order[0::2], order[1::2]]
        if self.states < _STATES_WORTH_THREADS:
            return [list_half(half) for half in halves]
        return self._control.map(list_half, halves)


def _first_limit(dual: LagrangianDual) -> float:
    dearer = dual.reduced[dual.reduced > dual.rounding]
    if not len(dearer):
        return 2 * dual.rounding or 1.0
    rank = min(len(dearer) - 1, _OPTIONS_PER_LIMIT * (1 + len(dual.prices)))
    return float(np.partition(dearer, rank)[rank])


def _core_within(dual: LagrangianDual, limit: float, value: float) -> _Core:
    knapsack = dual.knapsack
    rows = np.flatnonzero(dual.reduced <= limit)
    menus = np.searchsorted(knapsack.start, rows, side="right") - 1
    sizes = np.bincount(menus)
    settled = sizes[menus] == 1
    fixed, rows, menus, sizes = rows[settled], rows[~settled], menus[~settled], sizes[sizes > 1]
    ends = np.cumsum(sizes)
    return _Core(
        rows=rows[np.lexsort((dual.reduced[rows], menus))],
        menus=menus,
        spans=np.column_stack((ends - sizes, ends)),
        room=np.append(value - knapsack.value[fixed].sum(), knapsack.limits - knapsack.uses[fixed].sum(axis=0)),
    )


def _best_pairing(first: Partials, second: Partials, room: Floats, control: SolveControl) -> list[int] | None:
    """The options of the pair of least value that is within `room`, and strictly so in value, if there is one."""
    queries, indexed = sorted((first, second), key=lambda partials: -len(partials.sums))
    points, origin, nodes, low = build_kdtree(indexed.sums, 0, len(indexed.sums))
    room, options = room.copy(), None

    def query(begin: int) -> tuple[float, int, int]:
        own_room = room.copy()
        state, partner = best_pair(queries.sums[begin : begin + _QUERIES_PER_TASK], points, nodes, low, own_room)
        return own_room[0] if state >= 0 else math.inf, begin + state, partner

    tasks = range(0, len(queries.sums), _QUERIES_PER_TASK)
    for done in range(0, len(tasks), _TASKS_AT_ONCE):
        if done and (why := control.stop):
            raise Stopped(why)
        value, state, partner = min(control.map(query, tasks[done : done + _TASKS_AT_ONCE]))
        if value < math.inf:
            room[0], options = value, queries.backtrack(state) + indexed.backtrack(origin[partner])
    return options
