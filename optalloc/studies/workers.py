"""Runs tasks on local processes, a Dask cluster or any executor, and runs again those whose worker died."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from optalloc.model.errors import InputError
from optalloc_solvers.base import SolveControl

Outcome = TypeVar("Outcome")

MAX_IN_FLIGHT = 256
_ALONE_AFTER, _GIVE_UP_AFTER = 2, 4
"""A broken pool loses every task in flight. One that is lost this often runs alone, to show if it is the cause."""
_CONNECT_SECONDS = 10
_MOST_ON_WINDOWS = 61
_log = logging.getLogger("optalloc")


def run_all(
    task: Callable[[int], Callable[[], Outcome]],
    numbers: Iterable[int],
    executor: Executor | None,
    jobs: int,
    scheduler: str | None,
) -> Generator[tuple[int, Outcome | None], None, None]:
    """Each task's outcome as it finishes, or None for one that keeps killing its worker. Tasks must not raise.

    It ends early if the study is cancelled.
    """
    waiting, losses = deque(numbers), Counter[int]()
    control = SolveControl()
    while waiting and not control.interrupted:
        with ExitStack() as stack:
            if scheduler is not None:
                pool, room = stack.enter_context(_cluster(scheduler))
            elif executor is not None:
                pool, room = executor, MAX_IN_FLIGHT
            else:
                pool, room = stack.enter_context(_processes(min(jobs, len(waiting)))), 2 * jobs
            yield from _until_broken(pool, room, task, waiting, losses)
        if waiting and not control.interrupted:
            _log.warning("A worker died; going on with new processes on this machine.")
        executor = scheduler = None


def _until_broken(
    pool: Executor, room: int, task: Callable[[int], Callable[[], Outcome]], waiting: deque[int], losses: Counter[int]
) -> Iterator[tuple[int, Outcome | None]]:
    flying: dict[Future[Outcome], int] = {}
    broken, control = False, SolveControl()
    try:
        while (flying or (waiting and not broken)) and not control.interrupted:
            while waiting and not broken and len(flying) < room:
                if flying and max(losses[waiting[0]], losses[next(iter(flying.values()))]) >= _ALONE_AFTER:
                    break
                try:
                    flying[pool.submit(task(waiting[0]))] = waiting[0]
                    waiting.popleft()
                except BrokenExecutor:
                    broken = True
                except Exception as error:
                    raise _unusable(error) from error
            # With a timeout, since an endless wait ignores Ctrl-C on Windows and a future cancelled by a shutdown.
            wait(flying, timeout=0.2, return_when=FIRST_COMPLETED)
            for future in [future for future in flying if future.done()]:
                number = flying.pop(future)
                fault = RuntimeError("it was shut down or lost") if future.cancelled() else future.exception()
                if fault is None:
                    yield number, future.result()
                elif isinstance(fault, BrokenExecutor):
                    broken, losses[number] = True, losses[number] + 1
                    if losses[number] < _GIVE_UP_AFTER:
                        waiting.appendleft(number)
                    else:
                        yield number, None
                elif type(fault).__name__ == "KilledWorker":  # Dask has already tried it on several workers.
                    yield number, None
                else:
                    raise fault if isinstance(fault, KeyboardInterrupt) else _unusable(fault)
    finally:
        for future in flying:
            future.cancel()


def _unusable(error: BaseException) -> InputError:
    return InputError(
        f"the workers could not run a scenario ({type(error).__name__}: {error})",
        "Check that they are running with this release of optalloc, and that any function in the problem can be "
        "pickled. A journal keeps the finished rows.",
    )


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    if sys.platform == "win32" and count > _MOST_ON_WINDOWS:
        _log.warning(f"Windows allows a pool {_MOST_ON_WINDOWS} processes, so that many are used in place of {count}.")
        count = _MOST_ON_WINDOWS
    context = multiprocessing.get_context("spawn")
    for _ in range(2):
        lifeline, ours = context.Pipe(duplex=False)
        pool = ProcessPoolExecutor(count, context, initializer=_serve, initargs=(lifeline,))
        # Closing our end comes first, and ends any solve that is still running.
        with pool, lifeline, ours:
            try:
                # Every worker starts now: one that starts while the pool is breaking can hang it.
                for started in [pool.submit(os.getpid) for _ in range(count)]:
                    started.result()
            except BrokenExecutor:
                continue
            yield pool
            return
    remedy = 'In a script, call sweep under `if __name__ == "__main__":`, as each worker imports the script.'
    raise InputError("the worker processes could not start", remedy, place="jobs")


def _serve(lifeline: Any) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent lets go or is killed."""

    def control() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=control, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError:
        remedy = 'Install optalloc with its "dask" extra, or pip install "dask[distributed]"; or use jobs.'
        raise InputError("a scheduler needs Dask, which is not installed", remedy, place="scheduler") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        remedy = "Start one, and give the address that it prints, such as tcp://127.0.0.1:8786."
        raise InputError(f"no Dask scheduler answers at {address} ({error})", remedy, place="scheduler") from error
    with client:
        if not (threads := sum(client.nthreads().values())):
            _log.warning("The cluster has no workers yet; waiting for some.")
        yield client.get_executor(pure=False), max(MAX_IN_FLIGHT, 2 * threads)
