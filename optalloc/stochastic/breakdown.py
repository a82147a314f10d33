"""Turns a breakdown of floating-point arithmetic into a refusal that a user can act on.

Every calculation here checks its own accuracy, but rates or times of absurd sizes can still overflow, or make a matrix
singular, before that check is reached. The design then has no exact figure, which is what `NoExactModel` says.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from optalloc.model.errors import NoExactModel

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_OUT_OF_RANGE = ("math domain error", "expected a ", "cannot convert float NaN", "Maximum allowed size exceeded")
"""How Python and NumPy begin a plain `ValueError` about a number that is out of range. Any other is passed on."""


def refusing_breakdowns(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make `function` raise `NoExactModel` where its arithmetic breaks down, whatever the caller's `np.seterr`.

    Tiny chances underflow as a matter of course, and infinite means are ordinary values, so NumPy is told to carry on.
    """

    @functools.wraps(function)
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **keywords)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            raise _refusal(error) from error
        except ValueError as error:
            if type(error) is ValueError and str(error).startswith(_OUT_OF_RANGE):
                raise _refusal(error) from error
            raise

    return guarded


def _refusal(error: Exception) -> NoExactModel:
    detail = str(error.args[-1] if error.args else type(error).__name__).lower()
    return NoExactModel(
        f"its figures are beyond the reach of floating-point arithmetic ({detail})",
        "Check the sizes and units of its times and rates, or run `optalloc simulate`.",
    )
