"""What every allocator takes and returns, and how it is told to stop.

An allocator takes a problem, a `SolveControl` and a relative gap, and returns a `Solution`. Whenever it stops, the
solution's bound is true, and its choice, if it has one, fits.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Stop = Literal["finished", "time", "interrupted", "memory"]
Task = TypeVar("Task")
Answer = TypeVar("Answer")

PROVEN_GAP = 1e-9
"""A design is called optimal when its bound is within this relative gap."""
WORK_PER_SECOND = 5e7
"""About how much of a control's `work_left` a second of searching spends."""
_WORK_PER_STEP = WORK_PER_SECOND / 2000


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

    @property
    def worst_value(self) -> float:
        """No choice has a greater value."""
        return float(np.maximum.reduceat(self.value, self.start[:-1]).sum())

    def only(self, keep: Flags) -> "Knapsack":
        """The same problem with the marked rows, at least one of each menu."""
        return Knapsack(starts_kept(self.start, keep), self.value[keep], self.uses[keep], self.limits)

    def admits(self, choice: Ints) -> bool:
        """Whether a choice, of one row for each menu, fits every limit."""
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
    """The share of `value` that a better choice might still save."""
    if value == math.inf:
        return math.inf
    return (value - bound) / value if value > bound else 0.0


class Stopped(Exception):
    """Raised from deep in a calculation that must end before it has an answer."""

    def __init__(self, why: Stop) -> None:
        self.why = why


class Clock:
    """The seconds that time limits are counted in. It stands still while any thread is compiling a kernel."""

    def __init__(self) -> None:
        self._state: tuple[float, float | None] = (0.0, None)
        """The seconds lost to past pauses, and the reading at which the clock now stands, if it does."""
        self.restart()

    def restart(self) -> None:
        """Forget every pause. A forked child must, since the threads that would end them are not in it."""
        self._lock = threading.RLock()
        self._pauses = 0
        self._state = (time.monotonic() - self.now(), None)

    def now(self) -> float:
        lost, standing_at = self._state
        return time.monotonic() - lost if standing_at is None else standing_at

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self._state = (self._state[0], self.now())
            self._pauses += 1
        try:
            yield
        finally:
            with self._lock:
                self._pauses -= 1
                if not self._pauses:
                    self._state = (time.monotonic() - self.now(), None)


clock = Clock()

_THREADS: ContextVar[int | None] = ContextVar("threads", default=None)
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


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Every solve begun inside, in this thread, uses `count` threads unless it is told otherwise."""
    token = _THREADS.set(count or _THREADS.get())
    try:
        yield
    finally:
        _THREADS.reset(token)


def allowed_cores() -> int:
    """The cores that this process may run on, within any quota of its container."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        with open("/sys/fs/cgroup/cpu.max") as quota:
            allowed, period = map(int, quota.read().split())
    except (OSError, ValueError):  # There is no such file, or it says "max".
        return cores
    return max(1, min(cores, math.ceil(allowed / period)))


class SolveControl:
    """Tells a search when to stop and how many threads it may use, and passes on its progress."""

    def __init__(
        self,
        time_limit: float | None = None,
        progress: Callable[[float, float], None] | None = None,
        cancel: threading.Event | None = None,
        threads: int | None = None,
    ) -> None:
        self._threads = threads or _THREADS.get()
        self.deadline = math.inf if time_limit is None else clock.now() + time_limit
        self.work_left = math.inf
        """Once series allocators have spent this they finish, with a gap. It is counted alike on any machine."""
        self._interrupted = self._abandoning_tasks = False
        self._cancel = cancel or _CANCEL.get()
        self._progress = progress
        self._payer: SolveControl = self

    @cached_property
    def threads(self) -> int:
        return self._threads or allowed_cores()

    def spend(self, work: float) -> None:
        self._payer.work_left -= work

    @contextmanager
    def paid_by(self, other: "SolveControl") -> Iterator[None]:
        """Inside, what is spent counts against `other`: for menus that were made under this one, and serve another."""
        payer, self._payer = self._payer, other
        try:
            yield
        finally:
            self._payer = payer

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
        return max(0.0, self.deadline - clock.now())

    @property
    def stop(self) -> Stop | None:
        """Why the search must end now, if it must."""
        if self.interrupted or self._abandoning_tasks:
            return "interrupted"
        return "time" if clock.now() >= self.deadline else None

    def map(self, work: Callable[[Task], Answer], tasks: Sequence[Task]) -> list[Answer]:
        """`work` of each task, in order, on up to `threads` threads. Starting them takes about 0.2 ms.

        For the same answer on any number of threads, cut the work into tasks without regard to `threads`, and let no
        task read what another writes. A long task must poll `stop`, and none may call `report`.
        """
        if min(self.threads, len(tasks)) < 2:
            return [work(task) for task in tasks]
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(min(self.threads, len(tasks)), "optalloc")
        try:
            futures = [pool.submit(copy_context().run, work, task) for task in tasks]
            return [future.result() for future in futures]
        except BaseException:
            # Tasks that are still running see this at their next poll, so the wait for them is short.
            self._abandoning_tasks = True
            raise
        finally:
            pool.shutdown(cancel_futures=True)
            self._abandoning_tasks = False

    def report(self, value: float, bound: float) -> None:
        """Pass on the best value so far, which may be infinite, and the bound."""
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


class LimitedWork(SolveControl):
    """For a further solve that a result can do without. It stops when another control does, or its work is spent.

    Work is counted and not timed, so whether such a solve ends in time does not depend on the machine. Besides what is
    taken from `work_left`, each time that a search asks whether to stop counts as a step. A `checkpoint` does not,
    since how many of those are passed depends on what is already in a cache.
    """

    def __init__(self, control: SolveControl, work: float) -> None:
        self._control, self._work_left = control, work
        super().__init__(threads=1)
        self.deadline = control.deadline

    @property
    def work_left(self) -> float:
        return self._work_left

    @work_left.setter
    def work_left(self, work: float) -> None:
        self._work_left = min(self._work_left, work)

    @property
    def stop(self) -> Stop | None:
        if _ENFORCED.get() is None:
            self._work_left -= _WORK_PER_STEP
        return self._control.stop or ("memory" if self._work_left <= 0 else None)
