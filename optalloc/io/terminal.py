"""What the command line shares: reading `KEY=VALUE`, showing progress, and turning errors into exit statuses."""

import logging
import os
import sys
import threading
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from optalloc.model.errors import InputError

BAD_INPUT, INFEASIBLE, NO_DESIGN, INTERRUPTED = 2, 3, 4, 130
_QUIET_SECONDS = 1.0


def value_of(text: str) -> Any:
    """A TOML value, or else the text itself, so that `30 days` needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return None if text == "none" else text


def pairs(flag: str, given: Iterable[str] | None, read: Callable[[str], Any] = value_of) -> dict[str, Any]:
    found = {}
    for pair in given or ():
        key, equals, text = pair.partition("=")
        if not (equals and key.strip()):
            raise InputError(f'"{pair}" has no value', f"Write {flag} KEY=VALUE.", place=flag)
        found[key.strip()] = read(text.strip())
    return found


def say(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def working(task: str) -> Iterator[Callable[[float | None, float], None]]:
    """On a terminal, a live line on standard error once the work has taken a second. Yields its updater."""
    began, detail, done = time.monotonic(), [""], threading.Event()

    def update(best: float | None, bound: float) -> None:
        detail[0] = f", best {'none yet' if best is None else repr(float(f'{best:.12g}'))}, bound {bound:.12g}"

    def show(descriptor: int) -> None:
        with open(descriptor, "w", encoding=sys.__stderr__ and sys.__stderr__.encoding) as stream:
            if done.wait(_QUIET_SECONDS):
                return
            from rich.console import Console
            from rich.live import Live
            from rich.text import Text

            with Live(
                console=Console(file=stream), transient=True, redirect_stdout=False, redirect_stderr=False
            ) as live:
                while not done.wait(0.1):
                    live.update(Text(f"{task}: {time.monotonic() - began:.0f} s{detail[0]} (Ctrl-C to stop)"))

    if not sys.stderr.isatty():
        yield update
        return
    # A copy of the descriptor, since Pyomo redirects the original while HiGHS runs.
    painter = threading.Thread(target=show, args=(os.dup(sys.stderr.fileno()),), daemon=True)
    painter.start()
    try:
        yield update
    finally:
        done.set()
        painter.join()


def run(command: Callable[[], Any]) -> None:
    from optalloc.model.figures import printable

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    log = logging.getLogger("optalloc")
    log.setLevel(logging.INFO)
    log.propagate = False
    log.handlers = [logging.StreamHandler()]
    try:
        command()
    except InputError as error:
        say("\n".join(map(printable, f"optalloc: {error}".split("\n"))))
        sys.exit(BAD_INPUT)
    except MemoryError:
        say("optalloc: out of memory. Narrow the ranges, or use --method lagrangian.")
        sys.exit(NO_DESIGN)
