"""Tells the user, on standard error, that a command is still at work and how far it has come."""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from optalloc.cli.terminal import is_terminal, say
from optalloc.model.formatting import measure, percent

_QUIET_SECONDS = 1.0
"""On a terminal, the live line appears after this long."""
_LOG_SECONDS, _LONGEST_SILENCE = 10.0, 60.0
"""Elsewhere, a line is written after the first of these. Each later wait is twice the last, up to the second."""


class Progress:
    """Called with the best objective so far and its bound, as `solve` calls its `progress`."""

    def __init__(self, task: str, goal: str | None) -> None:
        self._task, self._goal, self._began = task, goal, time.monotonic()
        self.latest: tuple[float | None, float] | None = None

    def __call__(self, best: float | None, bound: float) -> None:
        self.latest = best, bound

    def __str__(self) -> str:
        lead = f"{self._task}: {time.monotonic() - self._began:.0f} s"
        if self.latest is None or self.latest[0] is None:
            return f"{lead} (Ctrl-C to stop)"
        best, bound = self.latest[0], self.latest[1]
        figure = measure(self._goal or "", best)
        return f"{lead}, best {figure}, gap {percent(self._gap(best, bound))} (Ctrl-C keeps the best so far)"

    def _gap(self, best: float, bound: float) -> float:
        if self._goal in ("reliability", "availability") and min(best, bound) > 0:
            best, bound = math.log(best), math.log(bound)
        larger = max(abs(best), abs(bound))
        return 1.0 if larger == math.inf else abs(best - bound) / larger if larger else 0.0


@contextmanager
def working(task: str, lost: str = "Interrupted, with no answer.", goal: str | None = None) -> Iterator[Progress]:
    """Show progress while the block runs. `lost` is what to say if Ctrl-C ends it."""
    progress, done = Progress(task, goal), threading.Event()
    painter = threading.Thread(target=_live if is_terminal(sys.stderr) else _logged, args=(progress, done), daemon=True)
    painter.start()
    try:
        try:
            yield progress
        finally:
            done.set()
            painter.join()
    except KeyboardInterrupt:
        say(lost)
        raise


def _live(progress: Progress, done: threading.Event) -> None:
    if done.wait(_QUIET_SECONDS):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    with Live(console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False) as live:
        while not done.wait(0.1):
            live.update(Text(str(progress)))


def _logged(progress: Progress, done: threading.Event) -> None:
    wait = _LOG_SECONDS
    while not done.wait(wait):
        wait = min(2 * wait, _LONGEST_SILENCE)
        say(str(progress))
