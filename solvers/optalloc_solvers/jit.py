"""Compiled loops, cached on disk.

numba checks only a kernel's own file for changes. After editing a kernel that kernels in other files call, delete the
`*.nbi` files under `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys

from optalloc_solvers import base

Function = TypeVar("Function", bound=Callable[..., Any])


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The stock method first imports the whole compiler, which doubles a short command's time. Cached code needs
        # only the runtime. These are numba's internals, so any surprise takes the stock route.
        try:
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:
            found = super().load_overload(sig, target_context)
        if found is None:
            base.announce_compiling()
        return found


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    dispatcher = numba.njit(function, error_model="numpy", nogil=True)
    if not hasattr(dispatcher, "_cache"):  # NUMBA_DISABLE_JIT
        return function
    try:
        dispatcher._cache = _QuickCache(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        base.announce_compiling()
    return cast(Function, dispatcher)
