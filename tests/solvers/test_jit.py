"""The change from interpreted to compiled code, and the cache of compiled code."""

import logging
import math
import os
import subprocess
import sys
import time

import numpy as np
import pytest

from optalloc_solvers import compiler, jit, kernel_cache
from optalloc_solvers.base import SolveControl

SOURCE = """
import math
from optalloc_solvers.jit import kernel

@kernel
def step(x):
    return x + STEP

@kernel
def add_up(totals):
    for i in range(len(totals)):
        for _ in range(10):
            totals[i] = step(totals[i])
    return totals[0]

@kernel
def root(x):
    return math.sqrt(x)

@kernel
def square(numbers):
    return numbers[0] * numbers[0]
"""


def fresh(name, step=1.0):
    """The kernel as a new process would have it."""
    module = {"__name__": __name__, "STEP": step}
    exec(SOURCE, module)
    return module[name]


def was_compiled(kernel):
    return bool(kernel.compiled.stats.cache_misses)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "route", "auto")
    monkeypatch.setattr(logging.getLogger("optalloc"), "propagate", True)
    caplog.set_level(logging.INFO, "optalloc")
    compiler._say_once.cache_clear()
    return tmp_path / "optalloc"


def test_small_work_is_interpreted_and_a_call_that_outgrows_it_starts_again_compiled(monkeypatch):
    monkeypatch.setattr(jit, "STEPS_BEFORE_COMPILING", 600)
    add_up, totals = fresh("add_up"), np.zeros(100)
    assert type(add_up(np.zeros(3))) is float and not was_compiled(add_up)
    assert add_up(totals) == 10 and was_compiled(add_up)
    assert (totals == 10).all()


def test_arithmetic_that_python_does_differently_is_left_to_compiled_code():
    assert math.isnan(fresh("root")(-1.0))
    assert fresh("square")(np.array([2**20], dtype=np.int32)) == 2**40


def test_cached_code_is_used_until_a_callee_changes():
    assert fresh("add_up").compiled(np.zeros(1)) == 10
    again = fresh("add_up")
    assert again(np.zeros(1)) == 10 and again.compiled.stats.cache_hits
    assert fresh("add_up", step=2.0).compiled(np.zeros(1)) == 20


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_file_is_replaced(cache, kept):
    fresh("root").compiled(4.0)
    for file in cache.iterdir():
        file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    for compiles in (True, False):
        root = fresh("root")
        assert root.compiled(4.0) == 2 and was_compiled(root) == compiles


def test_a_cache_that_cannot_be_written_is_still_read_and_promises_nothing(cache, monkeypatch, caplog):
    def refuse(*_, **__):
        raise OSError("read-only")

    fresh("root").compiled(4.0)
    assert "later runs start at once" in caplog.text
    caplog.clear()
    compiler._say_once.cache_clear()
    monkeypatch.setattr(kernel_cache.Path, "write_bytes", refuse)
    monkeypatch.setattr(kernel_cache.tempfile, "TemporaryFile", refuse)
    root = fresh("root")
    assert root.compiled(4.0) == 2 and not was_compiled(root) and not caplog.text
    assert fresh("step").compiled(1.0) == 2
    assert "cannot be saved" in caplog.text and "at once" not in caplog.text


def test_compiling_does_not_use_up_a_time_limit(monkeypatch):
    from numba.core.dispatcher import _FunctionCompiler

    real_time, real_compile, hours = time.monotonic, _FunctionCompiler.compile, [0]

    def compile_for_an_hour(*arguments):
        hours[0] += 1
        return real_compile(*arguments)

    monkeypatch.setattr(time, "monotonic", lambda: real_time() + 3600 * hours[0])
    monkeypatch.setattr(_FunctionCompiler, "compile", compile_for_an_hour)
    monkeypatch.setattr(compiler.clock, "_state", compiler.clock._state)
    control = SolveControl(time_limit=600)
    fresh("root").compiled(4.0)
    assert hours == [1] and control.stop is None
    hours[0] += 1
    assert control.stop == "time"


FORK_WHILE_COMPILING = """
import os, signal, threading, time
from numba.core.compiler_lock import global_compiler_lock
from optalloc_solvers.base import clock
from optalloc_solvers.jit import kernel

@kernel
def double(x):
    return 2 * x

def hold(context, seconds):
    with context:
        held.wait()
        time.sleep(seconds)

held = threading.Barrier(3)
threading.Thread(target=hold, args=(global_compiler_lock, 0.2), daemon=True).start()
threading.Thread(target=hold, args=(clock.paused(), 600), daemon=True).start()
held.wait()
if not os.fork():
    signal.alarm(120)
    began = clock.now()
    os._exit(int(double.compiled(2) != 4 or clock.now() <= began))
print(os.wait()[1])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows cannot fork")
def test_a_child_forked_while_another_thread_compiles_can_compile_and_its_clock_runs():
    assert subprocess.run([sys.executable, "-c", FORK_WHILE_COMPILING], capture_output=True, text=True).stdout == "0\n"
