"""The chain of units whose failures stay hidden until a test, and its rules where all the units run.

For each class of failure a unit is good, failed unseen, or with the crews, whatever its state for the other classes.
Failures that show at once share a state with those that a proof test finds. They send their unit to the crews at once.
A test sends all the units that it finds, in the order in which their parts are listed. A part with no repair time is
replaced at once instead, so its failure that shows is an outage of no length if there is no spare.

`hidden_spares` has the rules of a standby pool.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from optalloc.model.errors import NoExactModel
from optalloc.schemes.shared.periodic_chain import PeriodicChain
from optalloc.schemes.shared.proof_schedule import ALL, DEPTHS, PROOF, Inspection
from optalloc.stochastic.chains import explore

HIDDEN, SHOCK_HIDDEN, WAITING_HIDDEN = 0, 3, 6
"""The rates of a type of unit, each followed by those of the other classes: running, shocks, and a ready spare."""
SHOWN, SHOCK_SHOWN, WAITING_SHOWN, REPAIR, REPAIR_FOUND, WEAR, SWITCH_REPAIR = range(9, INPUTS := 16)
"""Its other rates: of the failures that show, of repair after those and after a test, and of a pool's switch."""
_CLASS_OF = (*DEPTHS, *DEPTHS, *DEPTHS, PROOF, PROOF, PROOF, None, None, PROOF, None)
"""For each input that is a rate of failure."""
MAX_STATES = 400
"""The matrices are dense, and one design of this size takes about half a second."""

State = TypeVar("State")


class Shape(NamedTuple):
    """All that decides a chain's states and moves."""

    groups: tuple[tuple[int, int], ...]
    """The type and the number of units that need not be told apart. A staggered unit is a group by itself."""
    required: int
    crews: int | None
    """None is as many as are needed."""
    present: tuple[bool, ...]
    """Which of the inputs are above 0."""
    own_mrt: tuple[bool, ...]
    """For each type, whether the failures that a test finds have a repair time of their own."""
    staggered: bool
    until_outage: bool

    @property
    def classes(self) -> list[int]:
        """Those that have any failures. Proof tests stand in if none has."""
        found = {_CLASS_OF[place % INPUTS] for place, there in enumerate(self.present) if there}
        return [depth for depth in DEPTHS if depth in found] or [PROOF]


def of_class(inputs: list[float], depth: int) -> list[float]:
    """The inputs with only one class of failure left."""
    return [rate * (_CLASS_OF[place % INPUTS] in (depth, None)) for place, rate in enumerate(inputs)]


class Move(NamedTuple):
    multiple: float
    input: int | Inspection | None
    """The input that it is a multiple of. For a test, or with None for the start, the multiple is a chance."""
    failures: int = 0
    call_out: bool = False
    outage: bool = False
    struck: tuple[int, ...] = ()
    """The units of each group that a failure leaves down, before any is replaced in no time."""


class Rules(ABC, Generic[State]):
    """How the units move from state to state. The state None stands for all that follows the first outage."""

    def __init__(self, shape: Shape, new: State) -> None:
        self.shape, self.new, self._seen = shape, new, 0
        units = range(len(shape.groups)) if shape.staggered else [ALL]
        self.tests = [Inspection(unit, depth) for unit in units for depth in shape.classes]

    @abstractmethod
    def failed(self, state: State) -> tuple[int, ...]:
        """How many units of each group are down."""

    @abstractmethod
    def is_down(self, state: State) -> bool: ...

    @abstractmethod
    def busy(self, state: State) -> int:
        """How many crews are at work."""

    @abstractmethod
    def moves(self, state: State) -> Iterator[tuple[State, Move]]:
        """Failures, repairs and the outcomes of each test."""

    def starts(self) -> Iterable[tuple[State, Move]]:
        return [(self.new, Move(1.0, None))]

    def chain(self) -> PeriodicChain:
        first: State | None = self.new
        states, sources, targets, moves = explore(first, self._all_moves)
        size, nobody = len(states), (0,) * len(self.shape.groups)
        start = np.zeros(size)
        after_test = {test: np.zeros((size, size)) for test in self.tests}
        called_by_test = {test: np.zeros(size) for test in self.tests}
        timed: list[tuple[Any, ...]] = []
        struck = []
        for source, target, move in zip(sources, targets, moves, strict=True):
            if move.input is None:
                start[target] += move.multiple
            elif isinstance(move.input, Inspection):
                after_test[move.input][source, target] += move.multiple
                called_by_test[move.input][source] += move.multiple * move.call_out
            else:
                timed.append((source, target, *move[:5]))
                struck.append(move.struck or nobody)
        columns = np.array(timed, dtype=float).reshape(-1, 7).T
        starts, ends, inputs = columns[[0, 1, 3]].astype(np.int64)
        (failures, call_outs, outages), unseen = columns[4:], inputs % INPUTS < SHOWN
        return PeriodicChain(
            sources=starts,
            targets=ends,
            multiples=columns[2],
            inputs=inputs,
            down=np.array([state is None or self.is_down(state) for state in states]),
            start=start,
            after_test=after_test,
            called_by_test=called_by_test,
            busy=np.array([0 if state is None else self.busy(state) for state in states], dtype=float),
            by_move={
                "frequency": outages,
                "pfh": outages * unseen,
                "corrective": failures,
                "visit": call_outs,
            },
            failed=np.array([nobody if state is None else self.failed(state) for state in states]),
            struck=np.array(struck, dtype=np.int64).reshape(-1, len(nobody)),
            unseen=unseen,
        )

    def _all_moves(self, state: State | None) -> Iterator[tuple[State | None, Move]]:
        self._seen += 1
        if self._seen > MAX_STATES:
            raise too_many_states()
        if state is None:
            yield from ((None, Move(1.0, test)) for test in self.tests)
            return
        for target, move in (*(self.starts() if state == self.new else ()), *self.moves(state)):
            if move.multiple:
                yield None if move.outage and self.shape.until_outage else target, move


_GOOD, _UNSEEN = -1, -2
"""A unit's state for one class. In hand it is `REPAIR` or `REPAIR_FOUND`, and waiting for a crew it is minus that."""
_Status = tuple[int, ...]
_AS_NEW: _Status = (_GOOD,) * len(DEPTHS)


class _Units(NamedTuple):
    counts: frozenset[tuple[tuple[int, _Status], int]]
    """How many units there are of each group and status."""
    queue: tuple[tuple[int, _Status], ...] = ()
    """Those that wait for a crew, in order. Crews are shared only where there is one class."""


class AllRunning(Rules[_Units]):
    def __init__(self, shape: Shape) -> None:
        new = frozenset(((group, _AS_NEW), count) for group, (_, count) in enumerate(shape.groups))
        super().__init__(shape, _Units(new))
        self._spare = sum(count for _, count in shape.groups) - shape.required

    def failed(self, state: _Units) -> tuple[int, ...]:
        counts = dict(state.counts)
        return tuple(count - counts.get((group, _AS_NEW), 0) for group, (_, count) in enumerate(self.shape.groups))

    def is_down(self, state: _Units) -> bool:
        return sum(self.failed(state)) > self._spare

    def busy(self, state: _Units) -> int:
        return sum(count * sum(each >= 0 for each in status) for (_, status), count in state.counts)

    def moves(self, state: _Units) -> Iterator[tuple[_Units, Move]]:
        units = sorted(state.counts)
        for test in self.tests:
            yield self._tested(state, test)
        for (group, status), count in units:
            for depth, job in enumerate(status):
                if job >= 0:
                    yield self._mended(state, group, status, depth), Move(count, self._first_input(group) + job)
        for first in sorted(set(map(self._first_input, range(len(self.shape.groups))))):
            causes = [(depth, HIDDEN + depth, SHOCK_HIDDEN + depth) for depth in DEPTHS] + [(PROOF, SHOWN, SHOCK_SHOWN)]
            for depth, singly, shock in causes:
                exposed = [
                    (unit, count)
                    for unit, count in units
                    if self._first_input(unit[0]) == first and unit[1][depth] == _GOOD
                ]
                for unit, count in exposed if self.shape.present[first + singly] else ():
                    yield self._failure(state, [(unit, 1)], depth, Move(count, first + singly), singly == SHOWN)
                if exposed and self.shape.present[first + shock]:
                    yield self._failure(state, exposed, depth, Move(1, first + shock), singly == SHOWN)

    def _first_input(self, group: int) -> int:
        return INPUTS * self.shape.groups[group][0]

    def _failure(
        self, state: _Units, lost: list[tuple[tuple[int, _Status], int]], depth: int, move: Move, shown: bool
    ) -> tuple[_Units, Move]:
        after, struck = state, list(self.failed(state))
        for (group, status), count in lost:
            struck[group] += count * (status == _AS_NEW)
        outage = sum(struck) > self._spare and not self.is_down(state)
        for (group, status), count in () if outage and self.shape.until_outage else lost:
            if shown:
                after = self._sent(after, group, status, depth, count, REPAIR)
            else:
                after = _changed(after, group, status, depth, _UNSEEN, count)
        failures, call_out = sum(count for _, count in lost), shown and not self.busy(state)
        return after, move._replace(failures=failures, call_out=call_out, outage=outage, struck=tuple(struck))

    def _tested(self, state: _Units, test: Inspection) -> tuple[_Units, Move]:
        after, found = state, False
        for depth in range(test.depth + 1):
            for (group, status), count in sorted(after.counts):
                if status[depth] == _UNSEEN and test.unit in (ALL, group):
                    job = REPAIR_FOUND if self.shape.own_mrt[self.shape.groups[group][0]] else REPAIR
                    after, found = self._sent(after, group, status, depth, count, job), True
        return after, Move(1.0, test, call_out=found and not self.busy(state))

    def _sent(self, state: _Units, group: int, status: _Status, depth: int, count: int, job: int) -> _Units:
        if not self.shape.present[self._first_input(group) + job]:
            return _changed(state, group, status, depth, _GOOD, count)
        if count > MAX_STATES:  # Their repairs, one by one, would each lead to a new state.
            raise too_many_states()
        taken = count if self.shape.crews is None else min(count, self.shape.crews - self.busy(state))
        state = _changed(_changed(state, group, status, depth, job, taken), group, status, depth, -job, count - taken)
        return state._replace(queue=state.queue + ((group, _with(status, depth, -job)),) * (count - taken))

    def _mended(self, state: _Units, group: int, status: _Status, depth: int) -> _Units:
        state = _changed(state, group, status, depth, _GOOD, 1)
        if not state.queue:
            return state
        group, status = state.queue[0]
        return _changed(state, group, status, depth, -status[depth], 1)._replace(queue=state.queue[1:])


def _with(status: _Status, depth: int, new: int) -> _Status:
    return (*status[:depth], new, *status[depth + 1 :])


def _changed(state: _Units, group: int, status: _Status, depth: int, new: int, count: int) -> _Units:
    """With so many units of one group and status in a `new` state for one class."""
    counts = Counter(dict(state.counts))
    counts[group, status] -= count
    counts[group, _with(status, depth, new)] += count
    return _Units(frozenset(each for each in counts.items() if each[1]), state.queue)


def too_many_states() -> NoExactModel:
    return NoExactModel(
        f"with periodic tests its chain has more than {MAX_STATES} states, which is the limit",
        "Use fewer units or fewer types of part, or run `optalloc simulate`.",
    )
