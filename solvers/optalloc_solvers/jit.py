"""Kernels: numerical loops with one source, which runs as plain Python for small work and as machine code for large.

Compiling a kernel takes seconds, and even importing numba takes longer than a small problem does. So a kernel starts
out interpreted, and counts the steps of its `range` loops. When they pass an allowance, the call is abandoned, its
arrays are put back as they were, and it is made again in compiled code, as is every later call. The allowance is
about what the change would cost, so neither route is ever much slower than the better one would have been.

Both routes do the same floating-point operations in the same order. They agree to the last bit on real numbers, and
to rounding on complex ones, which NumPy and numba divide by different formulas.

Rules for writing a kernel:

- Its arguments are arrays, numbers and tuples of them, given by position. It changes nothing but those arrays.
- Every long loop is over a `range`, or has one inside it.
- It refers to other kernels and to constants by their plain names, and it is not recursive.
- Calls that run at the same time do not share an array that one of them writes. Give each its own slice.

The environment variable `OPTALLOC_KERNELS` can force a route: `compiled` or `python`.
"""

import functools
import hashlib
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from optalloc_solvers import kernel_cache
from optalloc_solvers.base import clock

Function = TypeVar("Function", bound=Callable[..., Any])

route = os.environ.get("OPTALLOC_KERNELS", "auto")
"""`compiled` or `python` forces that route. Anything else lets the amount of work decide."""

STEPS_BEFORE_COMPILING = 1_500_000
"""The interpreted steps, of up to a microsecond, that each kernel may take in all before it is compiled."""
STEPS_BEFORE_LOADING = 250_000
"""The same for a kernel whose machine code is in the cache, and needs only numba's start, of 0.3 s or more."""
_STEPS_PER_CALL = 20
_BYTES_COPIED_PER_STEP = 2000


class _TooMuchWork(Exception):
    """An interpreted call has used up its allowance."""


class _Allowance:
    """A number of steps to spend. Threads may lose each other's counts, which only delays the change of route."""

    def __init__(self, steps: float) -> None:
        self.steps = steps

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise _TooMuchWork

    def range(self, *ends: int) -> range:
        """Takes the place of the built-in `range` in an interpreted kernel."""
        span = range(*ends)
        self.steps -= len(span) + 1
        if self.steps < 0:
            raise _TooMuchWork
        return span


_making_dispatcher = threading.RLock()
_held_over_fork: list[Any] = []


def _before_fork() -> None:
    """Wait for any thread that is compiling. A child would inherit its locks, and nobody there would release them."""
    _making_dispatcher.acquire()
    _held_over_fork.append(_making_dispatcher)
    if lock := getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None):
        lock.acquire()
        _held_over_fork.append(lock)


def _after_fork() -> None:
    locks = _held_over_fork[::-1]
    _held_over_fork.clear()
    for lock in locks:
        lock.release()


if hasattr(os, "register_at_fork"):  # Windows cannot fork.
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
    os.register_at_fork(after_in_child=clock.restart)


class Kernel:
    """A function that is interpreted until its work warrants compiling it."""

    def __init__(self, source: FunctionType) -> None:
        functools.update_wrapper(self, source)
        self.source = source
        self.name = f"{source.__module__}.{source.__qualname__}"
        self._dispatcher: Callable[..., Any] | None = None
        self._compiled_next = False

    def __call__(self, *arguments: Any) -> Any:
        if route == "python":
            return self.interpreted(*arguments)
        if self._compiled_next or route == "compiled":
            return self.compiled(*arguments)
        cached, allowance, function = self._metered
        if not (cached and "numba" in sys.modules):
            # Interpreting what has never been compiled stands in for compiling it, so it too is off the clock.
            with nullcontext() if cached else clock.paused():
                finished, answer = _attempt(function, arguments, allowance)
            if finished:
                return answer
        self._compiled_next = True
        return self.compiled(*arguments)

    def interpreted(self, *arguments: Any) -> Any:
        """Call it as plain Python, however long that takes."""
        with np.errstate(all="ignore"):
            return _as_python(self._for_interpreter(range)(*arguments))

    @property
    def compiled(self) -> Callable[..., Any]:
        """The numba function, which loads or compiles machine code for each new set of argument types."""
        if self._dispatcher is None:
            with _making_dispatcher:
                if self._dispatcher is None:
                    from optalloc_solvers.compiler import make_dispatcher

                    callees = {name: used.compiled for name, used in self._globals() if isinstance(used, Kernel)}
                    self._dispatcher = make_dispatcher(self._with_globals(callees), self.name, self.fingerprint)
        return self._dispatcher

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of all that goes into the machine code: the kernel, its constants and every kernel that it calls."""
        parts: list[Any] = [sys.implementation.cache_tag, self.name, self.source.__defaults__]
        for code in _code_within(self.source.__code__):
            constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
            parts += [code.co_code, code.co_argcount, code.co_names, constants]
        for name, used in self._globals():
            if isinstance(used, Kernel):
                parts.append((name, used.fingerprint))
            elif isinstance(used, np.ndarray):
                parts.append((name, used.dtype.str, used.shape, used.tobytes()))
            else:
                parts.append((name, used.__name__ if isinstance(used, ModuleType) else used))
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    @functools.cached_property
    def _metered(self) -> tuple[bool, _Allowance, Callable[..., Any]]:
        """Whether it is in the cache, its allowance, and the Python function that draws on that."""
        cached = kernel_cache.holds(self.name, self.fingerprint)
        allowance = _Allowance(STEPS_BEFORE_LOADING if cached else STEPS_BEFORE_COMPILING)
        return cached, allowance, self._for_interpreter(allowance.range)

    def _for_interpreter(self, counting_range: Callable[..., range]) -> Callable[..., Any]:
        replaced: dict[str, Any] = {"range": counting_range}
        for name, used in self._globals():
            if isinstance(used, Kernel):
                replaced[name] = used._for_interpreter(counting_range)
            elif used is np or used is math:
                replaced[name] = _as_compiled_code_sees(used)
        return self._with_globals(replaced)

    def _globals(self) -> list[tuple[str, Any]]:
        names = {name for code in _code_within(self.source.__code__) for name in code.co_names}
        return [(name, self.source.__globals__[name]) for name in sorted(names & self.source.__globals__.keys())]

    def _with_globals(self, replaced: dict[str, Any]) -> FunctionType:
        source = self.source
        return FunctionType(source.__code__, source.__globals__ | replaced, source.__name__, source.__defaults__)


def kernel(function: Function) -> Function:
    """Make `function` a kernel. It must keep the rules at the top of this module."""
    return cast(Function, Kernel(cast(FunctionType, function)))


def _attempt(function: Callable[..., Any], arguments: tuple[Any, ...], allowance: _Allowance) -> tuple[bool, Any]:
    """Whether the interpreted call finished, and its answer. If it did not, its arrays are as they were before."""
    arrays = list(_writable_arrays(arguments))
    saved: list[np.ndarray] = []
    try:
        allowance.spend(_STEPS_PER_CALL + sum(array.nbytes for array in arrays) // _BYTES_COPIED_PER_STEP)
        saved = [array.copy() for array in arrays]
        # NumPy's 32-bit integers overflow where numba would have widened them, so an overflow must not pass.
        with np.errstate(all="ignore", over="raise"):
            return True, _as_python(function(*arguments))
    except (_TooMuchWork, ArithmeticError, ValueError):
        # Python also raises for 1 / 0 and sqrt(-1), where machine code goes on with an infinity or a NaN.
        for array, before in zip(arrays, saved, strict=False):
            array[...] = before
        return False, None


def _writable_arrays(arguments: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for argument in arguments:
        if isinstance(argument, tuple):
            yield from _writable_arrays(argument)
        elif isinstance(argument, np.ndarray) and argument.flags.writeable:
            yield argument


def _as_python(answer: Any) -> Any:
    """Compiled code returns Python's own numbers, never NumPy's."""
    if isinstance(answer, tuple):
        return tuple(map(_as_python, answer))
    return answer.item() if isinstance(answer, np.generic) else answer


def _code_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_within(constant)


@functools.cache
def _as_compiled_code_sees(module: ModuleType) -> ModuleType:
    """A copy of `math` or `numpy` whose functions behave as they do under numba."""
    copy = ModuleType(module.__name__)
    vars(copy).update(vars(module))
    if module is math:
        vars(copy)["ldexp"] = lambda mantissa, power: math.ldexp(mantissa, int(power))
    else:
        vars(copy).update({name: _from_c_library(name) for name in ("exp", "expm1", "log", "log1p")})
    return copy


def _from_c_library(name: str) -> Callable[[Any], Any]:
    """numba calls the C library, as `math` does. On some processors NumPy's own version differs in the last bit."""
    of_math, of_numpy = getattr(math, name), getattr(np, name)

    def function(argument: Any) -> Any:
        answer = of_numpy(argument)
        return np.float64(of_math(argument)) if isinstance(answer, float) and math.isfinite(answer) else answer

    return function
