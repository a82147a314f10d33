"""What the studies that solve many times share: Ctrl-C, a progress bar and a deadline."""

import math
import numbers
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from optalloc.allocate.search.solvers import Method
from optalloc.allocate.solve import at_ctrl_c, evaluate, solve
from optalloc.model.errors import InputError
from optalloc.model.formatting import amount
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.values import shown


def answer(
    problem: Problem, method: Method = "auto", time_limit: float | None = None, gap: float | None = None
) -> Result:
    """The best design, or the only one where there is no objective. An interrupted solve is no answer."""
    result = evaluate(problem) if problem.objective is None else solve(problem, method, time_limit, gap)
    if result.stopped == "interrupted":
        raise KeyboardInterrupt
    return result


def stopping_at_ctrl_c() -> AbstractContextManager[None]:
    """`solve` takes Ctrl-C for itself under Python's own handler only, so under this one it ends the whole study."""
    return at_ctrl_c(lambda number, frame: signal.default_int_handler(number, frame))


@contextmanager
def progress_bar(title: str, total: int, done: int = 0, wanted: bool | None = None) -> Iterator[Callable[[], None]]:
    """Gives what to call after each step. By default the bar shows only where standard error is a terminal."""
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda: None
        return
    from rich import console, progress

    columns = (title, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    with progress.Progress(*columns, console=console.Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total, completed=done)
        yield lambda: bar.advance(task)


def check_setting(name: str, value: Any, least: float = 0, most: float = math.inf, *, whole: bool = False) -> None:
    """None passes, as a setting left out."""
    kind = numbers.Integral if whole else numbers.Real
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, kind) or not least <= float(value) <= most
    ):
        span = f"of {least:,} or more" if most == math.inf else f"from {least:,} to {most:,}"
        raise InputError(f"{shown(value)} cannot be used", f"Give a {'whole ' * whole}number {span}.", place=name)


def unproven(gap: float) -> str:
    """For a note, from the widest gap of any solve."""
    size = "no bound is known" if gap == math.inf else f"gap up to {amount(max(100 * gap, 0.001), 2)}%"
    return f"Some solves were not proven best ({size})"


class Deadline:
    def __init__(self, time_limit: float | None) -> None:
        check_setting("time_limit", time_limit)
        self._end = None if time_limit is None else time.monotonic() + time_limit

    @property
    def left(self) -> float | None:
        return None if self._end is None else max(0.0, self._end - time.monotonic())

    def portion(self, share: float) -> "Deadline":
        """An earlier deadline, after `share` of the time that is left."""
        return Deadline(None if (left := self.left) is None else share * left)

    @property
    def passed(self) -> bool:
        return self.left == 0
