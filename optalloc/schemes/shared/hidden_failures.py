"""The states of active or standby units whose failures stay hidden until a periodic test.

A unit is good, failed unseen, or with the crews. A failure that shows sends its unit to the crews at once. A test sends
all the units that have failed unseen, in the order in which their parts are listed. A part with no repair time is
replaced at once instead, so its failure that shows is an outage of no length if there is no spare.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optalloc.model.errors import NoExactModel
from optalloc.schemes.shared.periodic_chain import PeriodicChain
from optalloc.schemes.shared.repair_queue import Failed
from optalloc.stochastic.chains import explore

HIDDEN, SHOWN, WAITING_HIDDEN, WAITING_SHOWN, SHOCK_HIDDEN, SHOCK_SHOWN, REPAIR = range(INPUTS := 7)
"""The rates of each type of unit: of a running unit's failures, a ready spare's, the shocks, and repair."""
MAX_STATES = 400
"""The matrices are dense, and one design of this size takes about half a second."""


class Shape(NamedTuple):
    """All that decides a chain's states and moves."""

    counts: tuple[int, ...]
    required: int
    crews: int
    warm: int | None
    """For a standby pool, the spares that are kept ready. None is units that all run."""
    only_spares_hide: bool
    """Whether a failure on line shows at once, and has the spares checked."""
    present: tuple[bool, ...]
    """Which of the inputs are above 0."""
    until_outage: bool


class State(NamedTuple):
    hidden: tuple[int, ...]
    """Of each type."""
    failed: Failed


class Move(NamedTuple):
    multiple: int
    input: int
    """-1 is the test."""
    failures: int = 0
    call_out: bool = False
    outage: bool = False


@functools.lru_cache(maxsize=1024)
def chain_of(shape: Shape) -> PeriodicChain:
    units = _Units(shape)
    start: State | None = State((0,) * len(shape.counts), Failed())
    states, sources, targets, moves = explore(start, units.moves)
    multiples, inputs, failures, call_outs, outages = np.array(moves, dtype=np.int64).T
    tests = inputs < 0
    busy = np.array([len(state.failed.in_hand) if state else 0 for state in states], dtype=float)
    return PeriodicChain(
        sources=np.array(sources)[~tests],
        targets=np.array(targets)[~tests],
        multiples=multiples[~tests].astype(float),
        inputs=inputs[~tests],
        down=np.array([state is None or sum(units.good(state)) < shape.required for state in states]),
        after_test=np.array(targets)[tests],
        by_time={"repairing": busy},
        by_move={"frequency": outages[~tests], "corrective": failures[~tests], "visit": call_outs[~tests]},
        by_test={"visit": call_outs[tests].astype(float)},
    )


class _Units:
    """The rules. The state None stands for all that follows the first outage."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self._seen = shape, 0

    def good(self, state: State) -> list[int]:
        gone = Counter(state.failed.all)
        return [count - state.hidden[kind] - gone[kind] for kind, count in enumerate(self.shape.counts)]

    def moves(self, state: State | None) -> Iterator[tuple[State | None, Move]]:
        """Exactly one of them is the test."""
        self._seen += 1
        if self._seen > MAX_STATES:
            raise _too_many_states()
        if state is None:
            yield None, Move(1, -1)
            return
        yield self._found(state), Move(1, -1, call_out=any(state.hidden) and not state.failed.in_hand)
        for kind, count, rest in state.failed.repairs():
            yield State(state.hidden, rest), Move(count, INPUTS * kind + REPAIR)
        good = self.good(state)
        for kind, count in enumerate(good):
            for cause, multiple, lost in self._failures(state, count):
                if multiple and lost and self.shape.present[INPUTS * kind + cause]:
                    outage = sum(good) - lost < self.shape.required <= sum(good)
                    call_out = cause in (SHOWN, WAITING_SHOWN, SHOCK_SHOWN) and not state.failed.in_hand
                    target = None if outage and self.shape.until_outage else self._after(state, kind, cause, lost)
                    yield target, Move(multiple, INPUTS * kind + cause, lost, call_out, outage)

    def _failures(self, state: State, good: int) -> list[tuple[int, int, int]]:
        """Each cause of failure of one type, with the multiple of its rate and the units that it takes."""
        shape, running, ready = self.shape, good, 0
        if shape.warm is not None:
            running = min(good, shape.required)
            # A spare that nobody knows to be dead keeps its place among those that are ready.
            ready = min(good - running, shape.warm - state.hidden[0] * shape.only_spares_hide)
        singly = [(HIDDEN, running), (SHOWN, running), (WAITING_HIDDEN, ready), (WAITING_SHOWN, ready)]
        return [*((cause, units, 1) for cause, units in singly), (SHOCK_HIDDEN, 1, good), (SHOCK_SHOWN, 1, good)]

    def _after(self, state: State, kind: int, cause: int, lost: int) -> State:
        if cause in (HIDDEN, WAITING_HIDDEN, SHOCK_HIDDEN):
            hidden = tuple(count + lost * (other == kind) for other, count in enumerate(state.hidden))
            return State(hidden, state.failed)
        state = State(state.hidden, self._sent(state.failed, kind, lost))
        return self._found(state) if self.shape.only_spares_hide and cause != WAITING_SHOWN else state

    def _found(self, state: State) -> State:
        failed = state.failed
        for kind, count in enumerate(state.hidden):
            failed = self._sent(failed, kind, count)
        return State((0,) * len(state.hidden), failed)

    def _sent(self, failed: Failed, kind: int, count: int) -> Failed:
        if not self.shape.present[INPUTS * kind + REPAIR]:
            return failed
        if count > MAX_STATES:  # Their repairs, one by one, would each lead to a new state.
            raise _too_many_states()
        return failed.plus(kind, self.shape.crews, repaired=True, count=count)


def _too_many_states() -> NoExactModel:
    return NoExactModel(
        f"with periodic tests its chain has more than {MAX_STATES} states, which is the limit",
        "Use fewer units or fewer types of part, or run `optalloc simulate`.",
    )
