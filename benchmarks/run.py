"""Run the benchmarks and print each as a Markdown table: python benchmarks/run.py [SUITE ...] [--cases FOLDER]"""

import argparse
import importlib
import inspect
import os
import platform
from pathlib import Path

SUITES = (
    *sorted(path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef run(" in path.read_text("utf-8")),
    "limits",
)
"""Every module here with a function `run`, and the search for the largest networks that can be proven."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"Of {', '.join(SUITES)}; by default, all.")
    parser.add_argument("--cases", type=Path, metavar="FOLDER", help="Holds the published cases that are not shipped.")
    asked = parser.parse_args()
    if unknown := set(asked.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for suite in asked.suites or SUITES:
        module = importlib.import_module("networks" if suite == "limits" else suite)
        work = module.limits if suite == "limits" else module.run
        rows = work(asked.cases) if inspect.signature(work).parameters else work()
        print(f"\n## {suite.title()}\n\n| What | Measured | Target |\n| --- | --- | --- |")
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
