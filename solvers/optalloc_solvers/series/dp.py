"""The best choice from a knapsack's menus, proven by searching outwards from the Lagrangian choice.

At the Lagrangian prices, the value of a choice that fits is at least the Lagrangian bound plus the sum of its options'
reduced costs. So once every choice whose reduced costs add up to no more than some limit has been examined, the rest
are no better than `Lagrangian bound + limit`. The limit is raised, round by round, until that meets the best value.

Two searches can do a round, and each is far quicker than the other on some problems:

- `dp_rounds.py` is a dynamic program that drops dominated partial choices. It is best with one or two limits, with
  small whole numbers, and with many subsystems that are alike.
- `meet_in_middle` stores few partial choices and compares none. It is best when several limits bind.

The dynamic program starts, and settles most problems alone. If it does not, the two take turns, and the one that has
proven more for the same work gets most of the time. Work is counted, not timed, so the answer is the same on every run.
"""

import math

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Flags, Ints, Knapsack, Solution, SolveControl, Stopped, relative_gap
from optalloc_solvers.series.dp_rounds import DynamicProgram
from optalloc_solvers.series.lagrangian_dual import LagrangianDual, solve_dual
from optalloc_solvers.series.local_search import repair_and_improve
from optalloc_solvers.series.meet_in_middle import search as meet_in_middle
from optalloc_solvers.series.partial_relaxation import limits_to_relax, solve_relaxed

MEMORY = 600_000_000
"""Bytes for the states of one half of the dynamic program, and for the table of the other search."""
MANY_STATES = 5_000
"""Past so many, it is worth trying to do without some limits."""
WORK_ALONE = 150_000
"""The work, about 2 ms of it, that the dynamic program does before the other search joins in."""
_SHARE_WHEN_AHEAD, _SHARE_WHEN_BEHIND = 50, 0.1
"""The meeting in the middle goes on until it has done so many times the dynamic program's work.

The first is the further from 1 because the dynamic program's next round multiplies its work by several at one go.
"""
_LONGEST_ROUND = 3
"""Half of a round of the dynamic program may do this many times all its work so far, before it must give way."""
_FEW_LIMITS = 2
"""With no more limits than this, the dynamic program is usually quick."""
_HEAD_START = 300
"""It then works alone for so many times as long, since the other search would seldom repay its own start."""
_WORK_TO_JUDGE = 2e7
"""Before this much work, the lead can change hands by chance."""
_HOPELESS_WORK = 1e11
"""About half an hour. If a proof needs more and memory has run out, the caller should try another method."""
_LOOSE_GAP, _MANY_MENUS = 1e-7, 200
"""With so many menus, local search alone often closes such a gap."""
_ROUNDING = 1e-12


def solve(knapsack: Knapsack, control: SolveControl, gap: float) -> Solution:
    """The best choice, to within the relative `gap`, or the best so far if `control` or the memory says to stop."""
    dual = solve_dual(knapsack)
    return INFEASIBLE if dual is None else search(dual, control, gap)


def search(dual: LagrangianDual, control: SolveControl, gap: float) -> Solution:
    """As `solve`, from prices that are already known. With a `gap` of 1 it ends at the first choice that fits."""
    return _Search(dual, control, gap).run()


class _Search:
    def __init__(self, dual: LagrangianDual, control: SolveControl, gap: float) -> None:
        self._dual, self._control, self._gap = dual, control, gap
        self._best = dual.cheapest if dual.knapsack.admits(dual.cheapest) else None
        self._bound = dual.bound()
        self._program: DynamicProgram | None = DynamicProgram(dual, control, gap, MEMORY)
        self._meeting: meet_in_middle.MeetInMiddle | None = None
        self._searches: list[DynamicProgram | meet_in_middle.MeetInMiddle] = [self._program]
        self._local_search_may_suffice = _LOOSE_GAP <= gap < 1
        self._relaxable = limits_to_relax(dual, gap) if len(dual.knapsack.limits) > 1 else None

    @property
    def _value(self) -> float:
        return self._dual.value(self._best)

    @property
    def _work(self) -> float:
        return sum(search.work for search in self._searches)

    def run(self) -> Solution:
        dual, worst = self._dual, self._dual.knapsack.worst_value
        if self._local_search_may_suffice and len(dual.cheapest) > _MANY_MENUS:
            self._search_locally()
        try:
            while relative_gap(self._value, self._bound) > self._gap:
                if self._bound > worst * (1 + _ROUNDING):
                    return INFEASIBLE
                if self._control.work_left <= 0:
                    raise Stopped("finished")
                done = self._work
                self._take_a_turn()
                self._control.spend(self._work - done)
                self._control.report(self._value, min(self._bound, self._value))
        except Stopped as stopped:
            self._search_locally()
            return dual.solution(self._best, self._bound, stopped.why)
        return dual.solution(self._best, self._bound)

    def _take_a_turn(self) -> None:
        program, meeting = self._program, self._meeting
        if self._local_search_may_suffice and program is not None and program.states >= MANY_STATES:
            # Many options nearly tie. Rounds are then slow to come on a good choice, and exchanges are quick to.
            self._search_locally()
        elif program is not None and self._relaxable is not None and self._is_time_to_relax(program, self._relaxable):
            self._do_without(self._relaxable)
        elif meeting is not None and (program is None or _is_turn_of(meeting, program)):
            self._meet_in_middle(meeting)
        elif program is not None:
            self._run_program(program)

    def _keep(self, choice: Ints | None, bound: float = 0.0) -> None:
        self._best, self._bound = min(self._best, choice, key=self._dual.value), max(self._bound, bound)

    def _search_locally(self) -> None:
        self._local_search_may_suffice = False
        self._keep(repair_and_improve(self._dual, self._dual.cheapest, self._control))

    def _is_time_to_relax(self, program: DynamicProgram, relaxable: Flags) -> bool:
        if program.states < MANY_STATES:
            return False
        if self._meeting is None or (~relaxable).sum() <= _FEW_LIMITS:
            return True
        # Relaxing helps only the dynamic program, and with several limits left it is no shortcut unless that is ahead.
        return program.work >= _WORK_TO_JUDGE and not _is_ahead(self._meeting, program)

    def _do_without(self, relaxable: Flags) -> None:
        self._relaxable = None
        with self._control.silenced():
            self._keep(*solve_relaxed(self._dual, relaxable, solve, self._control, self._gap))

    def _run_program(self, program: DynamicProgram) -> None:
        has_rival = meet_in_middle.applies(self._dual, self._gap)
        alone = WORK_ALONE * (_HEAD_START if np.count_nonzero(self._dual.prices) <= _FEW_LIMITS else 1)
        most_work = max(alone, _LONGEST_ROUND * program.work, 1) if has_rival else math.inf
        try:
            self._keep(*program.next_round(self._value, min(most_work, self._control.work_left)))
        except Stopped as stopped:
            if stopped.why != "memory" or not self._can_go_on_without(program):
                raise
            self._program = None
        if self._meeting is None and program.work >= alone and has_rival:
            self._meeting = meet_in_middle.MeetInMiddle(
                self._dual, self._control, self._gap, MEMORY, program.next_limit
            )
            self._searches.append(self._meeting)
            # With many limits the first rounds may find nothing that fits, and whoever is watching wants a design.
            if self._best is None and len(self._dual.prices) > 3:
                self._search_locally()

    def _can_go_on_without(self, program: DynamicProgram) -> bool:
        if self._meeting is None or not _is_ahead(self._meeting, program):
            return False
        is_limited = min(self._control.deadline, self._control.work_left) < math.inf
        return is_limited or self._meeting.work_to_finish(self._value) < _HOPELESS_WORK

    def _meet_in_middle(self, meeting: meet_in_middle.MeetInMiddle) -> None:
        if why := self._control.stop:
            raise Stopped(why)
        choice = meeting.step(self._value)
        self._keep(choice, self._dual.bound(meeting.proven))


def _is_ahead(meeting: meet_in_middle.MeetInMiddle, program: DynamicProgram) -> bool:
    """Whether it had proven more than the dynamic program, when each had done the same work."""
    work = min(meeting.history[-1][0], program.history[-1][0])
    return _proven_after(meeting.history, work) > _proven_after(program.history, work)


def _proven_after(history: list[tuple[float, float]], work: float) -> float:
    """The limit that a search had reached with this much work. `history` has its work and limit after each round."""
    works, limits = zip(*history, strict=True)
    return float(np.interp(math.log1p(work), np.log1p(works), limits))


def _is_turn_of(meeting: meet_in_middle.MeetInMiddle, program: DynamicProgram) -> bool:
    if len(meeting.history) == 1:  # It cannot be judged until it has finished a round.
        return meeting.work <= program.work
    share = _SHARE_WHEN_AHEAD if _is_ahead(meeting, program) else _SHARE_WHEN_BEHIND
    return meeting.work <= share * program.work
