"""Time and memory."""

import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from optalloc_solvers import jit

# A small warm-up must load the compiled kernels, or the timed run would pay for that.
jit.route = "compiled"

Row = tuple[str, str, str]
Answer = TypeVar("Answer")

DATA = Path(__file__).parent / "data"
FYFFE = Path(__file__).parents[1] / "problems" / "fyffe" / "fyffe.toml"


def timed(work: Callable[[], Answer], most_runs: int = 7) -> tuple[Answer, float]:
    """The answer and the median time of up to `most_runs` runs; fewer once they have taken three seconds."""
    times: list[float] = []
    while len(times) < most_runs and sum(times) < 3:
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
    return answer, statistics.median(times)


def in_turn(*works: Callable[[], object], runs: int = 7) -> list[float]:
    """The median time of each, run alternately, so that a slow spell of the machine falls on all alike."""
    rounds = [[timed(work, 1)[1] for work in works] for _ in range(runs)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def seconds(span: float) -> str:
    return f"{span:.3g} s" if span >= 1 else f"{1000 * span:.3g} ms"


def times_faster(ours: float, theirs: float) -> str:
    return f"{theirs / ours:,.{0 if theirs > 10 * ours else 1}f}x"


def peak_megabytes(code: str) -> int:
    """Of a new Python process that runs `code` in this folder. It reads Linux's own count."""
    script = f"{code}\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run([sys.executable, "-c", script], cwd=DATA.parent, capture_output=True, text=True, check=True)
    return int(done.stdout.split()[-1]) // 1024


def same(ours: float, theirs: float, tolerance: float = 1e-8) -> None:
    if not math.isclose(ours, theirs, rel_tol=tolerance):
        raise SystemExit(f"The answers differ: {ours!r} and {theirs!r}.")
