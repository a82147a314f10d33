"""A solve in the background, which the page can watch and stop, the curve around its answer, and their view."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from optalloc.model.errors import InputError
from optalloc.model.result import Result
from optalloc.present.progress import Progress
from optalloc.reporting import budget_curve
from optalloc.studies.running import Deadline, stoppable
from optalloc.ui.files import Folder

_FIRST_LOOK, _LOOK_GROWTH = 2.0, 3.0
"""The seconds after which a long search first shows a design, and how many times later it next does."""
_CURVE_SECONDS = 60.0


class Solver(Protocol):
    def __call__(
        self,
        *,
        time_limit: float | None,
        progress: Callable[[float | None, float], None] | None,
        cancel: threading.Event,
    ) -> Result: ...


class Solving:
    """Its fields are filled in as they become known. A `curve` that is given is kept, and not traced again."""

    def __init__(self, solver: Solver, goal: str | None, folder: Folder, curve: budget_curve.Curve | None = None):
        self.progress = Progress("Searching", goal)
        self.so_far: Result | None = None
        self.result: Result | None = None
        self.curve = curve
        self.why_no_curve = ""
        self.error: InputError | None = None
        self._solver, self._folder = solver, folder
        self._cancel, self._solved = threading.Event(), threading.Event()
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._solve, self._look)]
        for thread in self._threads:
            thread.start()

    @property
    def is_running(self) -> bool:
        return self._threads[0].is_alive()

    @property
    def is_stopping(self) -> bool:
        return self._cancel.is_set()

    def stop(self) -> None:
        self._cancel.set()

    def wait(self, seconds: float) -> None:
        self._threads[0].join(seconds)

    def _solve(self) -> None:
        try:
            with self._folder.confined():
                self.result = self._solver(time_limit=None, progress=self.progress, cancel=self._cancel)
        except InputError as error:
            self.error = error
        except MemoryError:
            self.error = InputError("the search ran out of memory", "Narrow the ranges.")
        except Exception as error:
            self.error = InputError(f"optalloc failed ({type(error).__name__})", "The terminal shows where.")
            raise
        finally:
            self._solved.set()
        if self.result is not None and self.curve is None and not self.is_stopping:
            try:
                with stoppable(self._cancel):
                    self.curve = budget_curve.around(self.result, None, Deadline(_CURVE_SECONDS))
            except InputError as error:
                self.why_no_curve = f"There is no curve: {error.cause}."

    def _look(self) -> None:
        """A search reports only its objective and bound, so a short search beside it finds a design to show."""
        wait = _FIRST_LOOK
        while not self._solved.wait(wait):
            best = self.progress.latest and self.progress.latest[0]
            if best is None:
                continue
            if self.so_far is None or self.so_far.objective != best:
                with self._folder.confined():
                    found = self._solver(time_limit=wait / 2, progress=None, cancel=self._solved)
                self.so_far = found if found.subsystems else self.so_far
            wait *= _LOOK_GROWTH


@dataclass
class Slider:
    """Picks a point of the curve from the keyboard."""

    last: int
    place: int
    words: str


def answer_view(solving: Solving | None, shown: Result | None, picked: int | None = None) -> dict[str, Any] | None:
    """`shown` is the answer, or the design at the point `picked` of its curve."""
    if solving is None:
        return None
    # This is read first, so that a page never says that the work is done and yet lacks its last part.
    is_running = solving.is_running
    result, curve = shown or solving.result or solving.so_far, solving.curve
    status = str(solving.progress) if solving.result is None else "Tracing the curve"
    view: dict[str, Any] = {
        "status": ("Stopping" if solving.is_stopping else status) if is_running else "",
        "result": result,
        "is_final": solving.result is not None,
        "curve": None,
        "curve_notes": [solving.why_no_curve] if solving.why_no_curve else [],
    }
    if curve is not None and curve.rows and solving.result is not None:
        place = curve.place_of(solving.result) if picked is None else picked
        view["curve"] = curve.chart(solving.result, picked)
        view["slider"] = Slider(len(curve.rows) - 1, place, curve.words_for(place))
        view["curve_notes"] = curve.notes
    return view
