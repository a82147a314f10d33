"""The rules of a standby pool whose failures stay hidden until a test.

Only good units fail, since a failed one neither runs nor is ready. When a unit on line fails, spares are called one
after another until one starts or the switch sticks. A stuck switch leaves the place empty until it is repaired.
A place that has stood empty is filled by the crews, who hand the unit over running, so that takes neither risk.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from optalloc.schemes.shared.hidden_failures import (
    HIDDEN,
    MAX_STATES,
    REPAIR,
    REPAIR_FOUND,
    SHOCK_HIDDEN,
    SHOCK_SHOWN,
    SHOWN,
    SWITCH_REPAIR,
    WAITING_HIDDEN,
    WAITING_SHOWN,
    WEAR,
    Move,
    Rules,
    Shape,
    too_many_states,
)
from optalloc.schemes.shared.proof_schedule import ALL, DEPTHS, OVERHAUL, PROOF, Inspection
from optalloc.schemes.shared.repair_queue import Failed

_GOOD, _WORN, _STUCK, _IN_REPAIR = range(4)
"""The switch. Nobody knows that it is worn or stuck."""


class Spares(NamedTuple):
    warm: int
    """How many are kept ready."""
    only_spares_hide: bool
    """Whether a failure on line shows at once, and has the spares checked."""
    start_failure: float
    switch_failure: float


class _Pool(NamedTuple):
    on_line: int
    hidden: tuple[int, ...] = (0,) * len(DEPTHS)
    """The units that have failed unseen, by class."""
    failed: Failed = Failed()
    """Those with the crews, each as the input that is its rate of repair."""
    switch: int = _GOOD
    shown: int = 0
    """Within one instant, the units that have just been seen to fail."""


_Outcomes = dict[_Pool, float]


class OnStandby(Rules[_Pool]):
    def __init__(self, shape: Shape, spares: Spares) -> None:
        super().__init__(shape, _Pool(shape.required))
        self.spares, self.units = spares, shape.groups[0][1]
        if PROOF not in shape.classes and (spares.start_failure or spares.switch_failure):
            self.tests.append(Inspection(ALL, PROOF))

    def failed(self, state: _Pool) -> tuple[int, ...]:
        return (sum(state.hidden) + len(state.failed.all) + state.shown,)

    def is_down(self, state: _Pool) -> bool:
        return state.on_line < self.shape.required

    def busy(self, state: _Pool) -> int:
        return len(state.failed.in_hand)

    def starts(self) -> Iterator[tuple[_Pool, Move]]:
        risk, started = self.spares.start_failure, {self.new: 1.0}
        for _ in range(self.shape.required if risk else 0):
            after: _Outcomes = defaultdict(float)
            for state, chance in started.items():
                after[state] += chance * (1 - risk)
                after[self._stalled(state._replace(on_line=state.on_line - 1))] += chance * risk
            if len(started := after) > MAX_STATES:
                raise too_many_states()
        for state, chance in started.items():
            yield from self._after_failure(self.new, state, Move(chance, None), checks=False)

    def moves(self, state: _Pool) -> Iterator[tuple[_Pool, Move]]:
        for test in self.tests:
            after = self._found(state, test.depth)
            if test.depth >= PROOF and state.switch != _GOOD:
                after = after._replace(switch=_IN_REPAIR)
            call_out = any(state.hidden[: test.depth + 1]) and not self.busy(state)
            yield self._settled(state, after, Move(1.0, test, call_out=call_out))
        for job, count, rest in state.failed.repairs():
            yield self._settled(state, state._replace(failed=rest), Move(count, job))
        if state.switch == _IN_REPAIR:
            yield self._settled(state, state._replace(switch=_GOOD), Move(1.0, SWITCH_REPAIR))
        if state.switch == _GOOD and self.shape.present[WEAR]:
            yield state._replace(switch=_WORN), Move(1.0, WEAR)
        yield from self._failures(state)

    def _failures(self, state: _Pool) -> Iterator[tuple[_Pool, Move]]:
        on_line, idle, only_spares = state.on_line, self._idle(state), self.spares.only_spares_hide
        # A spare that nobody knows to be dead keeps its place among those that are ready.
        places = self.spares.warm + self.shape.required - on_line - sum(state.hidden) * only_spares
        for hidden, shown, multiple, lost, from_line in (
            (HIDDEN, SHOWN, on_line, 1, 1),
            (WAITING_HIDDEN, WAITING_SHOWN, min(idle, places), 1, 0),
            (SHOCK_HIDDEN, SHOCK_SHOWN, min(on_line + idle, 1), on_line + idle, on_line),
        ):
            left = state._replace(on_line=on_line - from_line)
            causes = {hidden + depth: _hiding(left, depth, lost) for depth in DEPTHS} | {
                shown: left._replace(shown=lost)
            }
            for cause, after in causes.items():
                if multiple > 0 and self.shape.present[cause]:
                    checks = only_spares and hidden != WAITING_HIDDEN
                    yield from self._after_failure(state, after, Move(multiple, cause), checks=checks)

    def _after_failure(self, before: _Pool, state: _Pool, move: Move, *, checks: bool) -> Iterator[tuple[_Pool, Move]]:
        """With `checks`, the spares are looked at, which finds every class of failure, as a real call on them does."""
        for after, chance in self._called(state).items():
            failures = self.failed(after)[0] - self.failed(before)[0]
            outage = self.is_down(after) and not self.is_down(before)
            onward = move._replace(multiple=move.multiple * chance, failures=failures, outage=outage)
            if outage and self.shape.until_outage:
                yield after, onward
            else:
                yield self._settled(before, after, onward, checks=checks)

    def _called(self, state: _Pool) -> _Outcomes:
        """What may follow when spares are called to the empty places."""
        stuck = _IN_REPAIR if self.spares.only_spares_hide else _STUCK
        done: _Outcomes = defaultdict(float)
        pending = {state: 1.0}
        while pending:
            following: _Outcomes = defaultdict(float)
            for state, chance in pending.items():
                if state.switch >= _STUCK or not self.is_down(state) or not self._idle(state):
                    done[state] += chance
                    continue
                sticks = 1.0 if state.switch == _WORN else self.spares.switch_failure
                following[state._replace(switch=stuck)] += chance * sticks
                following[self._stalled(state)] += chance * (1 - sticks) * self.spares.start_failure
                following[state._replace(on_line=state.on_line + 1)] += (
                    chance * (1 - sticks) * (1 - self.spares.start_failure)
                )
            pending = {state: chance for state, chance in following.items() if chance}
        return done

    def _settled(self, before: _Pool, state: _Pool, move: Move, *, checks: bool = False) -> tuple[_Pool, Move]:
        """Once the crews have what was seen to fail, and all that takes no time has happened."""
        move = move._replace(call_out=move.call_out or bool(state.shown and not self.busy(before)))
        state = state._replace(failed=self._sent(state.failed, REPAIR, state.shown), shown=0)
        if checks:
            state = self._found(state, OVERHAUL)
        if state.switch == _IN_REPAIR and not self.shape.present[SWITCH_REPAIR]:
            state = state._replace(switch=_GOOD)
        if state.switch < _STUCK:
            state = state._replace(on_line=min(self.shape.required, state.on_line + self._idle(state)))
        return state, move

    def _idle(self, state: _Pool) -> int:
        """The good units that are not on line."""
        return self.units - state.on_line - self.failed(state)[0]

    def _stalled(self, state: _Pool) -> _Pool:
        """With one more unit that has failed to start."""
        return state._replace(shown=state.shown + 1) if self.spares.only_spares_hide else _hiding(state, PROOF, 1)

    def _found(self, state: _Pool, depth: int) -> _Pool:
        failed = self._sent(
            state.failed, REPAIR_FOUND if self.shape.own_mrt[0] else REPAIR, sum(state.hidden[: depth + 1])
        )
        return state._replace(hidden=(0,) * (depth + 1) + state.hidden[depth + 1 :], failed=failed)

    def _sent(self, failed: Failed, job: int, count: int) -> Failed:
        if not count or not self.shape.present[job]:
            return failed
        if count > MAX_STATES:  # Their repairs, one by one, would each lead to a new state.
            raise too_many_states()
        return failed.plus(job, self.shape.crews or self.units, repaired=True, count=count)


def _hiding(state: _Pool, depth: int, count: int) -> _Pool:
    return state._replace(hidden=tuple(own + count * (at == depth) for at, own in enumerate(state.hidden)))
