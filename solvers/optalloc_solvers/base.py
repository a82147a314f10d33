"""What every allocator takes and returns."""

import functools
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Stop = Literal["finished", "time", "interrupted", "memory"]

PROVEN_GAP = 1e-9


@dataclass(frozen=True)
class Knapsack:
    """Pick one option from each menu, for the least total `value` with total `uses` at most `limits`.

    Menu `i` is rows `start[i]:start[i + 1]` and is never empty. All numbers are finite and not negative. Limits are
    compared exactly, so the caller adds any tolerance.
    """

    start: Ints
    value: Floats
    uses: Floats
    limits: Floats

    @property
    def owner(self) -> Ints:
        """The menu of each row."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def only(self, keep: Flags) -> "Knapsack":
        """The same problem with the marked rows, at least one of each menu."""
        return Knapsack(starts_kept(self.start, keep), self.value[keep], self.uses[keep], self.limits)

    def admits(self, choice: Ints) -> bool:
        return bool((self.uses[choice].sum(axis=0) <= self.limits).all())


@dataclass(frozen=True)
class Solution:
    """The best choice found (one row for each menu) and a proven lower bound, which is infinite if there is none."""

    choice: Ints | None
    value: float
    bound: float
    stop: Stop = "finished"
    prices: Floats | None = None
    """The value saved by one more of each limit, in the Lagrangian relaxation."""

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf


INFEASIBLE = Solution(None, math.inf, math.inf)


def starts_kept(start: Ints, keep: Flags) -> Ints:
    """Where each menu starts once only the marked rows are left."""
    return np.concatenate(([0], np.cumsum(keep, dtype=np.int64)))[start]


def relative_gap(value: float, bound: float) -> float:
    if value == math.inf:
        return math.inf
    return (value - bound) / value if value > bound else 0.0


class Stopped(Exception):
    """Raised from deep in a calculation that must end before it has an answer."""

    def __init__(self, why: Stop) -> None:
        self.why = why


_ENFORCED: ContextVar["SolveControl | None"] = ContextVar("enforced", default=None)
_CANCEL: ContextVar[threading.Event | None] = ContextVar("cancel", default=None)


def checkpoint() -> None:
    """Call this in any long loop that has no `SolveControl` to hand. It raises `Stopped` if the work must end."""
    if (control := _ENFORCED.get()) is not None and (why := control.stop):
        raise Stopped(why)


@contextmanager
def cancelled_by(event: threading.Event | None) -> Iterator[None]:
    """Every solve begun inside, in this thread, stops as if interrupted once `event` is set."""
    token = _CANCEL.set(event or _CANCEL.get())
    try:
        yield
    finally:
        _CANCEL.reset(token)


class SolveControl:
    """Tells a search when to stop, and passes on its progress."""

    def __init__(
        self,
        time_limit: float | None = None,
        progress: Callable[[float, float], None] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self.deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        self._interrupted = False
        self._cancel = cancel or _CANCEL.get()
        self._progress = progress

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._cancel is not None and self._cancel.is_set())

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._interrupted = value

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Inside, `checkpoint` raises `Stopped` once this says to stop. The caller must catch it."""
        token = _ENFORCED.set(self)
        try:
            yield
        finally:
            _ENFORCED.reset(token)

    @property
    def remaining(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def stop(self) -> Stop | None:
        """Why the search must end now, if it must."""
        if self.interrupted:
            return "interrupted"
        return "time" if time.monotonic() >= self.deadline else None

    def report(self, value: float, bound: float) -> None:
        if self._progress:
            self._progress(value, bound)

    @contextmanager
    def silenced(self) -> Iterator[None]:
        """For an inner solve whose values are not the objective's."""
        progress, self._progress = self._progress, None
        try:
            yield
        finally:
            self._progress = progress


@functools.cache
def announce_compiling() -> None:
    logging.getLogger("optalloc").info("Compiling for this machine; later runs start at once.")
