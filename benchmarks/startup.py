"""The whole command on a small problem, from a cold interpreter."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measuring import FYFFE, Row, in_turn, seconds

PUMPS = Path(__file__).parents[1] / "examples" / "pumping_station.toml"


def run() -> Iterator[Row]:
    for what, file in (("Fyffe", FYFFE), ("the pumping station", PUMPS)):
        solving = ["-m", "optalloc", "solve", str(file)]
        with tempfile.TemporaryDirectory() as cache:
            first_run = _beside_import(solving, cache)
            assert not os.listdir(cache), "it compiled, so only one of those runs was a first run"
            yield f"`optalloc solve` on {what}, with nothing compiled yet", first_run, "at most 3 times"
            _once(solving, NUMBA_CACHE_DIR=cache, OPTALLOC_KERNELS="compiled")
            yield (
                "The same, once larger problems have filled the cache",
                _beside_import(solving, cache),
                "at most twice",
            )


def _beside_import(arguments: list[str], cache: str) -> str:
    ours, theirs = in_turn(
        lambda: _once(arguments, NUMBA_CACHE_DIR=cache, OPTALLOC_KERNELS="auto"),
        lambda: _once(["-c", "import pandas, scipy.special"]),
        runs=5,
    )
    return f"{seconds(ours)}, {ours / theirs:.2f} times `import pandas, scipy.special`"


def _once(arguments: list[str], **settings: str) -> None:
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True, env=os.environ | settings)
