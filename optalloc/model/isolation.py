"""Keeps a public function independent of the settings of the program that calls it, and restores those it changes."""

import decimal
import functools
import gc
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_DECIMALS = decimal.Context(
    prec=28,
    rounding=decimal.ROUND_HALF_EVEN,
    Emin=-999_999,
    Emax=999_999,
    capitals=1,
    clamp=0,
    flags=[],
    traps=[decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow],
)
"""Python's own defaults, spelt out because a caller may have changed `decimal.DefaultContext` too."""


def isolated(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run `function` under our own `decimal` and NumPy settings. Both belong to the thread, and are restored after.

    Underflow and division by zero are routine in reliability figures, so NumPy neither raises nor warns of them.
    """

    @functools.wraps(function)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with decimal.localcontext(_DECIMALS), np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return run


@contextmanager
def collector_paused() -> Iterator[None]:
    """For making designs or their results. They form no cycles, and searching many for any takes a fifth of a solve.

    The collector serves the whole process, so it is left alone if there is another thread that could notice.
    """
    running = gc.isenabled() and threading.active_count() == 1
    if running:
        gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


@contextmanager
def ignoring_warnings(category: type[Warning], message: str = "", module: str = "") -> Iterator[None]:
    """Ignore the warnings whose text and module begin with these patterns.

    The filters belong to the whole process. `warnings.catch_warnings` puts back a copy of them all, which undoes what
    another thread did meanwhile, and can leave ours in place for good. This adds one filter and takes that one out.
    """
    ours = ("ignore", re.compile(message), category, re.compile(module), 0)
    filters = cast(list[Any], warnings.filters)
    filters.insert(0, ours)
    try:
        yield
    finally:
        with suppress(ValueError):  # The caller has reset its filters.
            filters.remove(ours)
