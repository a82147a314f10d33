"""The whole `optalloc spares` command on long parts lists, beside the same command on the example list."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measuring import Row, seconds
from reading import write_list

EXAMPLE = Path(__file__).parents[1] / "examples" / "parts.csv"


def command(parts: Path) -> tuple[float, int]:
    """The seconds and the peak megabytes, by Linux's own count, of one run in a new process."""
    arguments = ["-m", "optalloc", "spares", str(parts), "--fleet", "24", "--target", "0.95", "--json"]
    began = time.perf_counter()
    with tempfile.TemporaryFile() as answer:
        process = subprocess.Popen([sys.executable, *arguments], stdout=answer, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"The command failed on {parts.name}, with status {process.returncode}.")
    return time.perf_counter() - began, usage.ru_maxrss // 1024


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        long, longest = Path(folder, "long.csv"), Path(folder, "longest.csv")
        write_list(long, 50_000)
        write_list(longest, 240_000)
        # The median passes over a first run that has to compile the kernels.
        rounds = [(command(EXAMPLE), command(long)) for _ in range(3)]
        short, ours = (statistics.median(spent for spent, _ in runs) for runs in zip(*rounds, strict=True))
        what = "`optalloc spares --target 0.95 --json` on 50,000 parts"
        yield what, f"{seconds(ours)}, {ours / short:.1f} times the example", "at most 4 times"
        yield "Its peak memory", f"{rounds[-1][1][1]} MB", "400 MB"
        more, memory = command(longest)
        yield "The same on 240,000 parts", f"{seconds(more)}, {more / ours:.1f} times as long", "at most 4.8 times"
        yield "Its peak memory", f"{memory:,} MB", "1.5 GB"
