"""The best choice from a knapsack in which several limits bind, by meeting in the middle.

At the Lagrangian prices, a choice that fits has the value

    Lagrangian bound + its reduced costs + the price of what it leaves unused of each limit.

Call the last two terms its excess. Neither is negative, so a choice with a small excess is a cheap combination of
changes to the Lagrangian choice that also fills every priced limit almost exactly. With three or more limits few
combinations dominate others, and a dynamic program must store nearly all of them. Here the combinations are split
instead. One part is stored in a table (`table.py`). The other is walked through and never stored (`walk.py`), and each
step looks up the completions that would fill the limits. The work is then not far above the square root of the number
of combinations, and the memory is bounded.

The search goes in rounds, each with a limit on the reduced costs. A round finds every choice whose excess is within
that limit and that beats the best so far. So when it ends, any better choice has a greater excess, which proves the
bound `Lagrangian bound + limit`. A round also accepts choices that leave more unused than that, which costs little and
gives good designs long before they can be proven.

A round is cut into lanes by its size alone, and the lanes exchange their best choices only between steps. So the answer
does not depend on the number of threads.
"""

import math

import numpy as np

from optalloc_solvers.base import Ints, SolveControl
from optalloc_solvers.series.lagrangian_dual import LagrangianDual
from optalloc_solvers.series.meet_in_middle.changes import BINS, changes_within, divide
from optalloc_solvers.series.meet_in_middle.table import build_grid, build_table, bytes_per_entry
from optalloc_solvers.series.meet_in_middle.walk import Lane, Round

# Work is counted in reads of a cell of the table, each of which takes about 15 ns.
FIRST_ROUND_WORK = 100_000
_GROWTH = 4.0
"""Each round does this many times the work of the last. Less wastes more on early rounds; more overshoots further."""
_WORTH_FINISHING = 4.0
"""A round is stretched to end the search if its walk is then at most this many times as long."""
_WORK_PER_TABLE_ENTRY = 5
_LEAST_WORK_PER_VISIT, _MOST_WORK_PER_VISIT = 2.5, 100.0
"""The work of a look-up about doubles with each limit that binds. A round assumes what the last one measured."""
_HORIZON = 2.0
"""A round's limit is at most this many times the last one's."""
WORK_PER_LANE = 400_000
_MAX_LANES = 16
WORK_PER_STEP = 2_000_000
"""A lane's work between looks at the clock and at the other lanes' best choices."""
_SPARE_CAPACITY = 1.5
"""The table is given this many times the room that its estimate asks for."""
_GAP_SHARE = 0.8
"""A choice counts as better only by this share of the gap asked for. The rest of the gap covers rounding."""


def applies(dual: LagrangianDual, gap: float) -> bool:
    """Whether several limits bind, and excesses have enough digits to prove a relative `gap`."""
    return int(np.count_nonzero(dual.prices)) > 1 and 0 < 20 * dual.rounding <= gap * dual.dual


class MeetInMiddle:
    """A search that advances a step at a time. It is only for a problem to which it `applies`.

    Its table takes at most `memory` bytes, and its first round has a limit near `first_limit` if the work allows.
    """

    def __init__(
        self, dual: LagrangianDual, control: SolveControl, gap: float, memory: int, first_limit: float
    ) -> None:
        self._first_limit = max(first_limit, dual.rounding)
        self._dual, self._control = dual, control
        self._improvement = max(_GAP_SHARE * gap * dual.dual, 1 - 4 * dual.rounding if dual.whole else 0.0)
        self._largest_table = max(1.0, memory / bytes_per_entry(len(dual.prices)))
        self._round_work = float(FIRST_ROUND_WORK)
        self._work_per_visit = _within_range(2.0 ** min(int(np.count_nonzero(dual.prices)) - 2, 10))
        self._visits = self._walk_work = 0.0
        """Of the round in hand: the combinations that it is expected to visit, and the work of those so far."""
        self._round: Round | None = None
        self._lanes: list[Lane] = []
        self._allowed = math.inf
        """The greatest excess that the round in hand still looks for."""
        self.proven = 0.0
        """No choice that fits has an excess below this."""
        self.work = 0.0
        self.history = [(0.0, 0.0)]
        """The work and `proven` after each round."""

    def step(self, value: float) -> Ints | None:
        """Search on for a fraction of a second, and return a choice better than `value` if one turns up.

        Raises `Stopped` if the control says so.
        """
        wanted = self._excess_to_beat(value)
        if not self._lanes:
            self._begin_round(wanted)
        if self._round is None:
            return None
        self._allowed = min(self._allowed, wanted)
        return self._advance_lanes(self._round)

    def work_to_finish(self, value: float) -> float:
        """An estimate of the work of a round that would prove a choice of this value."""
        wanted = self._excess_to_beat(value)
        if wanted == math.inf:
            return math.inf
        division = divide(changes_within(self._dual, wanted), wanted, self._largest_table / _SPARE_CAPACITY)
        return float(self._work_per_visit * division.walk_lengths[-1])

    def _excess_to_beat(self, value: float) -> float:
        return max(value - self._dual.dual - self._improvement, self._dual.rounding)

    def _begin_round(self, wanted: float) -> None:
        """Take the widest limit that this round's work allows, and build its table."""
        dual, work = self._dual, self._round_work
        horizon = min(wanted, _HORIZON * max(self.proven, self._first_limit))
        table_size = min(work / 2 / _WORK_PER_TABLE_ENTRY, self._largest_table / _SPARE_CAPACITY)
        division = divide(changes := changes_within(dual, horizon), horizon, table_size)
        walks, walk_allowed = self._work_per_visit * division.walk_lengths, work - _WORK_PER_TABLE_ENTRY * table_size
        finishes = horizon == wanted and walks[-1] <= _WORTH_FINISHING * walk_allowed
        steps = BINS if finishes else int((walks <= walk_allowed).sum()) - 1
        limit = horizon * (steps / BINS)
        if steps < BINS:
            self._round_work *= _GROWTH
        if limit <= self.proven and not finishes:
            # It would prove nothing new. Its work is counted all the same, so that the other search gets its turn.
            self.work += work
            self.history.append((self.work, self.proven))
            return

        caps = np.minimum(division.caps, limit)
        capacity = int(min(_SPARE_CAPACITY * division.table_sizes[steps] + BINS, self._largest_table))
        while (table := build_table(changes, caps, capacity, self._control)) is None:
            # The estimate was too low. Lower caps move some of the table's combinations to the walk.
            self.work += capacity
            caps = caps - limit / BINS if caps.max() > limit / BINS else np.append(caps[1:], -1.0)
        grid = build_grid(table, dual.prices, limit, self._control)
        self.work += _WORK_PER_TABLE_ENTRY * len(table.sums)
        self._round = Round(changes, caps, table, grid, dual.prices, limit, self._improvement)
        self._allowed = limit + grid.cell_width
        self._visits, self._walk_work = float(division.walk_lengths[steps]), 0.0
        room = dual.knapsack.limits - dual.knapsack.uses[dual.cheapest].sum(axis=0)
        count = int(min(_MAX_LANES, 1 + walks[steps] / WORK_PER_LANE))
        self._lanes = [Lane(self._round, room, number, count) for number in range(count)]

    def _advance_lanes(self, shared: Round) -> Ints | None:
        def advance(lane: Lane) -> tuple[list[int] | None, float, int]:
            return (None, self._allowed, 0) if self._control.stop else lane.advance(self._allowed, WORK_PER_STEP)

        outcomes = self._control.map(advance, self._lanes)
        found, self._allowed, _ = min(outcomes, key=lambda outcome: (outcome[1], outcome[0] is None))
        work = sum(outcome[2] for outcome in outcomes)
        self.work, self._walk_work = self.work + work, self._walk_work + work
        self._lanes = [lane for lane in self._lanes if not lane.finished]
        if not self._lanes:
            self._end_round(shared.limit)
        if found is None:
            return None
        choice, rows = self._dual.cheapest.copy(), shared.changes.row[found]
        choice[np.searchsorted(self._dual.knapsack.start, rows, side="right") - 1] = rows
        return choice

    def _end_round(self, limit: float) -> None:
        self.proven, self._round = max(self.proven, min(limit, self._allowed)), None
        self.history.append((self.work, self.proven))
        self._work_per_visit = _within_range(self._walk_work / self._visits)


def _within_range(work_per_visit: float) -> float:
    return min(max(work_per_visit, _LEAST_WORK_PER_VISIT), _MOST_WORK_PER_VISIT)
