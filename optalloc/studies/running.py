"""What the studies share: their subject, their warnings, ways to stop them, and a progress bar."""

import hashlib
import json
import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import PurePath
from typing import Any

from optalloc.allocate.formulation.input_warnings import input_warnings
from optalloc.allocate.formulation.validate import check_subsystems, errors_name_file
from optalloc.allocate.interrupts import at_ctrl_c
from optalloc.allocate.search.solvers import Method
from optalloc.allocate.solve import evaluate, solve
from optalloc.model import saved_problem
from optalloc.model.errors import InputError, refuse_warnings
from optalloc.model.formatting import amount
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.settings import check_cancel, check_setting
from optalloc_solvers.base import SolveControl, cancelled_by, clock

ProblemSource = Problem | Result | Mapping[str, Any] | str | os.PathLike[str]
"""A problem, a mapping with the keys of a problem file, a result, or the path of a problem file or a saved result."""


def as_problem(subject: Any) -> Problem:
    """The problem that a `ProblemSource` is, holds or names. That of a result has its decisions open again."""
    if isinstance(found := as_problem_or_result(subject), Problem):
        return found
    from optalloc.allocate.evaluation.saved_designs import reopened

    if found.constrained:
        cause = "this result was solved under constraints of your own, which its problem does not hold"
        raise InputError(cause, "Give the problem itself, and to solve, the constraints again.")
    if (problem := reopened(found).problem) is None:
        raise InputError("this result was saved without its problem", "Give the problem itself, or its file.")
    return problem


def as_problem_or_result(subject: Any) -> Problem | Result:
    if isinstance(found := _loaded(subject), Problem | Result):
        return found
    remedy = "Give what load or solve returns, or the path of a problem file."
    raise InputError(f"{_kind_of(subject)} is neither a problem nor a result", remedy)


def _loaded(subject: Any) -> Any:
    if not isinstance(subject, str | os.PathLike | Mapping):
        return subject
    from optalloc.io.export import load_result
    from optalloc.io.load import load

    if isinstance(subject, Mapping) or not os.fspath(subject).lower().endswith(".json"):
        return load(subject)
    return load_result(subject)


def _kind_of(subject: Any) -> str:
    return "None" if subject is None else f"this {type(subject).__name__}"


def about(problem: Problem) -> dict[str, str]:
    """What a report says of where it came from: a `name`, a `source`, and a `code` that changes with any input."""
    # A problem that holds a Python function cannot be saved, and the function is then known only by its name.
    inputs = saved_problem.saved(problem) or saved_problem.problem_keys(problem)
    text = json.dumps(inputs, default=lambda value: getattr(value, "__qualname__", type(value).__name__))
    source = PurePath(problem.source or "").name
    return {"name": problem.name or "", "source": source, "code": hashlib.sha256(text.encode()).hexdigest()[:8]}


def warnings_of(subject: Problem | Result, strict: bool) -> list[str]:
    """The warnings that a study passes on. With `strict`, any of them is an error."""
    problem = subject if isinstance(subject, Problem) else subject.problem
    if isinstance(subject, Result):
        found = list(subject.warnings)
    else:
        with errors_name_file(subject):
            check_subsystems(subject)
            found = input_warnings(subject)
    refuse_warnings(found if strict else (), problem.source if problem else None)
    return found


def answer(
    problem: Problem,
    method: Method = "auto",
    time_limit: float | None = None,
    gap: float | None = None,
    solver: Callable[..., Result] = solve,
) -> Result:
    """The best design, or the only one where there is no objective. Ctrl-C ends the study, and not just this solve."""
    result = evaluate(problem) if problem.objective is None else solver(problem, method, time_limit, gap)
    if result.stopped == "interrupted" and not SolveControl().interrupted:
        raise KeyboardInterrupt
    return result


def stopping_at_ctrl_c() -> AbstractContextManager[None]:
    """`solve` takes Ctrl-C for itself under Python's own handler only, so under this one it ends the whole study."""
    return at_ctrl_c(lambda number, frame: signal.default_int_handler(number, frame))


@contextmanager
def stoppable(cancel: threading.Event | None) -> Iterator[None]:
    """Inside, Ctrl-C raises as usual, and setting `cancel` passes every `Deadline` and stops every solve."""
    check_cancel(cancel)
    with stopping_at_ctrl_c(), cancelled_by(cancel):
        yield


@contextmanager
def progress_bar(title: str, total: int, done: int = 0, wanted: bool | None = None) -> Iterator[Callable[[], None]]:
    """Gives what to call after each step. By default the bar shows only where standard error is a terminal."""
    if (
        sys.stderr is None
        or getattr(sys.stderr, "closed", False)
        or not (_on_a_terminal() if wanted is None else wanted)
    ):
        yield lambda: None
        return
    from rich import console, progress

    columns = (title, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    screen = console.Console(stderr=True)
    with progress.Progress(*columns, console=screen, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(title, total=total, completed=done)
        yield lambda: bar.advance(task)


def _on_a_terminal() -> bool:
    """A host program may have put an object in the place of standard error that can only be written to."""
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def unproven(gap: float) -> str:
    """For a note, from the widest gap of any solve."""
    size = "no bound is known" if gap == math.inf else f"gap up to {amount(max(100 * gap, 0.001), 2)}%"
    return f"Some solves were not proven best ({size})"


class Deadline:
    """When a study must end: at its time limit, or once it is cancelled."""

    def __init__(self, time_limit: float | None) -> None:
        check_setting("time_limit", time_limit)
        self.control = SolveControl(time_limit)
        self._step_began: float | None = None
        self._quickest_step = math.inf

    @property
    def left(self) -> float | None:
        """The seconds to go, or None if there is no time limit."""
        return None if self.control.deadline == math.inf else self.control.remaining

    def portion(self, share: float) -> "Deadline":
        """An earlier deadline, after `share` of the time that is left."""
        return Deadline(None if (left := self.left) is None else share * left)

    @property
    def passed(self) -> bool:
        return self.control.stop is not None

    def allows_another_step(self) -> bool:
        """Ask this before each of many like steps. One that cannot finish in time would only overrun the limit."""
        began, self._step_began = self._step_began, clock.now()
        if began is None:
            return not self.passed
        self._quickest_step = min(self._quickest_step, self._step_began - began)
        return not self.passed and self.control.remaining > self._quickest_step / 2

    @property
    def reason(self) -> str:
        """Why it has passed, as a clause."""
        return "it was cancelled" if self.control.interrupted else "the time limit passed"
