"""The whole command on a small problem, from a cold interpreter."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measuring import FYFFE, Row, seconds, timed

PUMPS = Path(__file__).parents[1] / "examples" / "pumping_station.toml"


def run() -> Iterator[Row]:
    for what, file in (("Fyffe", FYFFE), ("the pumping station", PUMPS)):
        solving = ["-m", "optalloc", "solve", str(file)]
        _once(solving)
        pairs = [(_once(solving), _once(["-c", "import pandas, scipy.special"])) for _ in range(7)]
        ours, theirs = map(statistics.median, zip(*pairs, strict=True))
        measured = f"{seconds(ours)}, {ours / theirs:.2f} times `import pandas, scipy.special`"
        yield f"`optalloc solve` on {what}", measured, "at most twice"
        with tempfile.TemporaryDirectory() as empty:
            yield "The same, compiling on its first run", seconds(_once(solving, NUMBA_CACHE_DIR=empty)), "seconds"


def _once(arguments: list[str], **settings: str) -> float:
    command, environment = [sys.executable, *arguments], os.environ | settings
    return timed(lambda: subprocess.run(command, capture_output=True, check=True, env=environment), 1)[1]
