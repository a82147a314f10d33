"""Time this checkout beside earlier commits: python benchmarks/releases.py COMMIT ...

Each commit runs in a process of its own. They take turns at each piece of work in `workloads.py`, so that a slow spell
of the machine falls on all alike, and each one's quickest turn is compared. Other load only ever adds time.
"""

import argparse
import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measuring import same, seconds
from workloads import WORKLOADS

HERE = Path(__file__).parent
LEAST_TURNS, MOST_TURNS = 3, 101
_AGREE = 1e-3
"""Some of the work ends at a gap, where two releases may stop at different designs."""


@contextlib.contextmanager
def _process(root: Path, cases: Path | None) -> Iterator[subprocess.Popen[str]]:
    paths = os.pathsep.join(map(str, (root, root / "solvers", root / "benchmarks")))
    settings = os.environ | {"PYTHONPATH": paths, "CASES": str(cases.resolve()) if cases else ""}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    # -P keeps this folder's suites from hiding the commit's own.
    line = [sys.executable, "-P", str(HERE / "workloads.py")]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=settings) as process:
        yield process


def _checked_out(commit: str) -> Path:
    """The folder is kept between runs, and with it the kernels that the commit has compiled."""

    def git(*words: str) -> bytes:
        return subprocess.run(["git", *words], cwd=HERE.parent, capture_output=True, check=True).stdout

    folder = HERE.parent / "build" / "releases" / git("rev-parse", "--short", commit).decode().strip()
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit))) as archive:
            archive.extractall(scratch := tempfile.mkdtemp(dir=folder.parent), filter="data")
        os.rename(scratch, folder)
    return folder


def _once(process: subprocess.Popen[str], name: str) -> tuple[float, float | None] | None:
    print(name, file=process.stdin, flush=True)
    if not (line := process.stdout.readline()):
        raise SystemExit(f"A process failed at {name}.")
    return json.loads(line)


def _row(name: str, processes: list[subprocess.Popen[str]], least_seconds: float) -> list[str]:
    warm_ups = {process: answer for process in processes if (answer := _once(process, name))}
    if (ours := processes[0]) not in warm_ups:
        return [name, "not run: give `--cases`", *[""] * (len(processes) - 1)]
    for _, objective in warm_ups.values():
        if objective is not None:
            same(warm_ups[ours][1], objective, _AGREE)
    turns, order, began = [], list(warm_ups), time.perf_counter()
    while len(turns) < LEAST_TURNS or (len(turns) < MOST_TURNS and time.perf_counter() - began < least_seconds):
        turns.append({process: _once(process, name)[0] for process in order})
        order = order[1:] + order[:1]
    least = {process: min(turn[process] for turn in turns) for process in warm_ups}
    ratios = {other: least[ours] / least[other] for other in warm_ups}
    cells = [f"{ratios[other]:.2f}" if other in ratios else "" for other in processes[1:]]
    return [name, seconds(least[ours]), *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs="+", metavar="COMMIT")
    parser.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="Time the work whose name holds this.")
    parser.add_argument("--cases", type=Path, metavar="FOLDER", help="Holds the published cases that are not shipped.")
    parser.add_argument("--seconds", type=float, default=5.0, help="Take turns at each piece of work for this long.")
    asked = parser.parse_args()
    with contextlib.ExitStack() as stack:
        roots = [HERE.parent, *map(_checked_out, asked.commits)]
        processes = [stack.enter_context(_process(root, asked.cases)) for root in roots]
        print(f"| Work | Time | {' | '.join(f'Against {commit}' for commit in asked.commits)} |")
        print(f"| --- |{' ---: |' * len(roots)}")
        for name in WORKLOADS:
            if any(text in name for text in asked.only):
                print(f"| {' | '.join(_row(name, processes, asked.seconds))} |", flush=True)


if __name__ == "__main__":
    main()
