"""Keeps a public function independent of the settings of the program that calls it."""

import decimal
import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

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
