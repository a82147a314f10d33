"""Keeps the final figures of a solve within its time limit.

The figures that the objective and floors need are always worked out, as the search has just done for many designs. The
others, such as the MTTF, can take far longer. They get a short grace after the time limit or Ctrl-C, and are then left
out with a note.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from optalloc.model.errors import NoExactModel
from optalloc_solvers.base import SolveControl, Stop, Stopped, clock

_GRACE_SECONDS = 0.4
_ALL_GRACE_SECONDS, _LEAST_GRACE_SECONDS = 0.7, 0.05
"""Several stages may each have a grace. So long after the time limit, each gets only enough for quick figures."""


class _Grace(SolveControl):
    """Says to stop a little after the solve's own control first does."""

    def __init__(self, control: SolveControl, needed: Collection[str]) -> None:
        super().__init__()
        self._control, self.needed = control, needed
        self._ends = self._end_from_now() if control.stop else None

    def _end_from_now(self) -> float:
        left = self._control.deadline + _ALL_GRACE_SECONDS - clock.now()
        return clock.now() + min(_GRACE_SECONDS, max(left, _LEAST_GRACE_SECONDS))

    @property
    def stop(self) -> Stop | None:
        why = self._control.stop
        if why and self._ends is None:
            self._ends = self._end_from_now()
        return why if self._ends is not None and clock.now() >= self._ends else None


_GRACE: ContextVar[_Grace | None] = ContextVar("grace", default=None)


@contextmanager
def final_figures(control: SolveControl, needed: Collection[str]) -> Iterator[None]:
    token = _GRACE.set(_Grace(control, needed))
    try:
        yield
    finally:
        _GRACE.reset(token)


@contextmanager
def unless_late(measure: str) -> Iterator[None]:
    """Raises `NoExactModel`, so that the measure is left out, if it is not needed and its time has run out."""
    grace = _GRACE.get()
    if grace is None or measure in grace.needed:
        yield
        return
    try:
        with grace.enforced():
            if why := grace.stop:
                raise Stopped(why)
            yield
    except Stopped:
        raise NoExactModel("the solve was stopped before it was worked out", "Allow more time for it.") from None
