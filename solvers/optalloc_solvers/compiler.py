"""The one module that uses numba. It is imported only when some kernel has enough work to need machine code.

numba's own cache does not notice a change in a kernel's callees, raises on a damaged file or a full disk, and ignores
a folder that it cannot write. So `kernel_cache` takes its place, by way of numba's internals. That is why the package
bounds numba's version from above.
"""

import functools
import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any, cast

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from optalloc_solvers import kernel_cache
from optalloc_solvers.base import clock

_OPTIONS = {"error_model": "numpy", "nogil": True}
_COMPILING = "Compiling for this machine; later runs start at once."
_NOT_KEPT = "The compiled code cannot be saved, so each run compiles it. Set NUMBA_CACHE_DIR to a folder with room."


def make_dispatcher(function: FunctionType, name: str, fingerprint: str) -> Callable[..., Any]:
    """`function` as a numba function that uses our cache, and compiles off the clock."""
    dispatcher = numba.njit(function, **_OPTIONS)
    if not hasattr(dispatcher, "_cache"):  # NUMBA_DISABLE_JIT is set.
        return function
    compile_afresh = dispatcher._compiler.compile

    def compile_off_the_clock(*signature: Any) -> Any:
        _say_once(_COMPILING if kernel_cache.writable() else _NOT_KEPT)
        with clock.paused():
            return compile_afresh(*signature)

    dispatcher._compiler.compile = compile_off_the_clock
    dispatcher._cache = _Cache(name, fingerprint)
    return cast(Callable[..., Any], dispatcher)


class _Cache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, name: str, fingerprint: str) -> None:
        self._key = (name, fingerprint)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = kernel_cache.read(*self._key, _variant(sig, target_context.codegen()))
        if content is not None:
            # Whatever goes wrong with saved code, compiling afresh is the cure.
            with suppress(Exception):
                # Saved code needs only numba's runtime. Setting up its whole compiler would take far longer.
                rtsys.initialize(target_context)
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))
        with clock.paused():
            target_context.refresh()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if data.library.has_dynamic_globals:  # It holds addresses that mean nothing to another process.
            return
        with clock.paused():
            if not kernel_cache.write(*self._key, _variant(sig, data.codegen), serialize.dumps(data._reduce())):
                _say_once(_NOT_KEPT)


def _variant(signature: Any, codegen: Any) -> str:
    """What the machine code depends on besides the kernel's source."""
    described = (str(tuple(signature)), codegen.magic_tuple(), numba.__version__, numba.config.BOUNDSCHECK, _OPTIONS)
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


@functools.cache
def _say_once(message: str) -> None:
    logging.getLogger("optalloc").info(message)
