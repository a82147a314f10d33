"""Ctrl-C during a solve or a study."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from optalloc_solvers.base import SolveControl, cancelled_by


class _Interruption(threading.Event):
    """Set once a solve is interrupted or cancelled."""

    def __init__(self, control: SolveControl) -> None:
        super().__init__()
        self._control = control

    def is_set(self) -> bool:
        return self._control.interrupted


@contextmanager
def interruptible(control: SolveControl) -> Iterator[None]:
    """The first Ctrl-C ends the search with what it has, and any begun inside it. A second is raised as usual."""

    def interrupt(*_: object) -> None:
        control.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with at_ctrl_c(interrupt), cancelled_by(_Interruption(control)):
        yield


@contextmanager
def at_ctrl_c(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """It takes the place of Python's own handler only, so that a caller's is left alone."""
    ours = threading.current_thread() is threading.main_thread()
    if not (ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
