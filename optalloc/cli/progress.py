"""Tells the user, on standard error, that a command is still at work and how far it has come."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from optalloc.cli.terminal import is_terminal, say
from optalloc.present.progress import Progress

_QUIET_SECONDS = 1.0
"""On a terminal, the live line appears after this long."""
_LOG_SECONDS, _LONGEST_SILENCE = 10.0, 60.0
"""Elsewhere, a line is written after the first of these. Each later wait is twice the last, up to the second."""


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
            live.update(Text(_line(progress)))


def _logged(progress: Progress, done: threading.Event) -> None:
    wait = _LOG_SECONDS
    while not done.wait(wait):
        wait = min(2 * wait, _LONGEST_SILENCE)
        say(_line(progress))


def _line(progress: Progress) -> str:
    return f"{progress} (Ctrl-C {'keeps the best so far' if progress.has_design else 'to stop'})"
