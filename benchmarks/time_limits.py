"""How closely the whole command keeps to a time limit, and its peak memory, on problems that it cannot finish in time.

It reads the problems from the folder `slow` of the given cases, and needs a POSIX system for the cap on memory.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from measuring import Row

LIMIT = 1.0
MEMORY_CAP = 4 * 2**30
EXPORTED = ("k_of_n_mix", "huge_fleet", "series_200x4", "wide_ranges")
_GIVE_UP_SECONDS = 120
"""Of processor time. It ends a command that ignores its limit."""
_TRIVIAL = """maximize = "reliability"
subsystem = [{ name = "S", units = { max = 2 }, parts = [{ name = "A", reliability = 0.9 }] }]
"""
_ENDINGS = {2: "refused", 3: "infeasible", 4: "no design in time"}


class Measured(NamedTuple):
    elapsed: float
    processor: float
    megabytes: int
    ending: str


def run(cases: Path | None) -> Iterator[Row]:
    files = sorted((cases / "slow").glob("*.toml")) if cases else []
    if not files:
        yield "Problems that cannot be finished in time", "not run: give --cases a folder that holds `slow`", ""
        return
    # Compiling is not counted against a limit, so it is done first.
    for file in files:
        _solve(file, "--time-limit", "0.5")
    with tempfile.TemporaryDirectory() as folder:
        (trivial := Path(folder) / "trivial.toml").write_text(_TRIVIAL, "utf-8")
        startup = min(_solve(trivial) for _ in range(3))
    yield "Startup: the whole command on a problem with one part", _in_words(startup, 0.0), ""
    target = f"at most {LIMIT + 1:g} s after startup"
    for file in files:
        measured = _solve(file, "--time-limit", str(LIMIT))
        yield f"`{file.stem}` with `--time-limit {LIMIT:g}`", _in_words(measured, startup.elapsed), target
    with tempfile.TemporaryDirectory() as folder:
        for file in (file for file in files if file.stem in EXPORTED):
            program = Path(folder) / f"{file.stem}.lp"
            measured = _solve(file, "--time-limit", str(LIMIT), "--export", str(program))
            written = "written" if program.exists() else "not written"
            yield f"`{file.stem}`, also with `--export`", f"{_in_words(measured, startup.elapsed)}; {written}", target


def _in_words(measured: Measured, startup: float) -> str:
    after = f"{measured.elapsed - startup:.2f} s after startup, " if startup else ""
    whole = f"{measured.elapsed:.2f} s in all ({measured.processor:.2f} s of processor time)"
    return f"{after}{whole}, {measured.megabytes} MB, {measured.ending}"


def _set_caps() -> None:
    for kind, cap in ((resource.RLIMIT_AS, MEMORY_CAP), (resource.RLIMIT_CPU, _GIVE_UP_SECONDS)):
        highest = resource.getrlimit(kind)[1]
        resource.setrlimit(kind, (cap if highest == resource.RLIM_INFINITY else min(cap, highest), highest))


def _solve(file: Path, *flags: str) -> Measured:
    command = [sys.executable, "-m", "optalloc", "solve", str(file), "--json", *flags]
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as messages:
        began = time.perf_counter()
        child = subprocess.Popen(command, stdout=out, stderr=messages, preexec_fn=_set_caps)
        _, status, usage = os.wait4(child.pid, 0)
        elapsed = time.perf_counter() - began
        child.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        messages.seek(0)
        if child.returncode not in (0, *_ENDINGS) or b"out of memory" in messages.read():
            raise SystemExit(f"{file.name} ended with status {child.returncode}, or ran out of memory.")
        ending = _ENDINGS.get(child.returncode) or _status(json.load(out))
    kilobytes = usage.ru_maxrss // (1024 if sys.platform == "darwin" else 1)
    return Measured(elapsed, usage.ru_utime + usage.ru_stime, kilobytes // 1024, ending)


def _status(result: dict) -> str:
    if result["status"] == "optimal":
        return "optimal"
    return "a design, with no bound" if result["gap"] is None else f"a design within {100 * result['gap']:.3g}%"
