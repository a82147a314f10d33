"""The whole `optalloc spares` command on a real history of demand, and its workbook on a long list.

The history is the Royal Air Force's: seven years of monthly demand for 5,000 parts, as `raf/demand.csv` in the folder
of cases. It has no lead times, so six months is taken for every part.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from measuring import Row, seconds
from reading import write_list

ASKED = ("--fill-rate", "95%", "--blank", "lead_time=6 months", "--backtest", "2 years")


def spares(*arguments: object) -> tuple[str, float]:
    """What the command prints, and how long it takes in a new process."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "optalloc", "spares", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stdout, time.perf_counter() - began


def met(result: dict[str, Any]) -> str:
    return f"{result['backtest']['fill_rate']:.1%} for {result['objective'] / 1e6:.2f} M"


def ten_times(history: Path, longer: Path) -> None:
    """Each copy of a part has a slightly different price, so that the copies do not tie."""
    table = pd.concat([pd.read_csv(history)] * 10, ignore_index=True)
    table["Item"] = np.arange(1, len(table) + 1)
    table["Price"] = (table["Price"] * np.random.default_rng(0).uniform(0.9, 1.1, len(table))).round(3).clip(0.001)
    table.to_csv(longer, index=False)


def real_history(history: Path, folder: Path) -> Iterator[Row]:
    order = ("--out", folder / "order.xlsx", "--json")
    spares(history, *ASKED, *order)  # It may have to compile the kernels.
    text, spent = spares(history, *ASKED, *order)
    plain = json.loads(text)
    yield "5,000 real parts to a fill rate of 95%, with a backtest and a workbook", seconds(spent), "under 15 s"
    yield "Its gap", f"{plain['gap']:.1e}", "at most 1e-4"
    yield "Planned on five years, the fill rate met on the next two", met(plain), "88% for at most 1.4 M"
    wide = json.loads(spares(history, *ASKED, "--uncertainty", "--json")[0])
    yield "The same with `--uncertainty`", met(wide), "92% for at most 3 M"
    singly = json.loads(spares(history, *ASKED, "--blank", "variance_to_mean=1", "--json")[0])
    yield "The same with Poisson demand", met(singly), ""
    usual = f"{plain['backtest']['usual_rule']:.1%} for {plain['usual_rule']['uses.cost'] / 1e6:.2f} M"
    yield "The usual rule, of one fill rate for every part", usual, ""
    ten_times(history, longer := folder / "longer.csv")
    yield "Ten times the parts", f"{spares(longer, *ASKED, *order)[1] / spent:.1f} times as long", "about 10 times"


def run(cases: Path | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if cases is None:
            yield "A real history", "not run: give `--cases`", ""
        else:
            yield from real_history(cases / "raf" / "demand.csv", folder)
        write_list(parts := folder / "long.csv", 50_000)
        asked, outputs = (parts, "--fleet", 24, "--target", 0.95), (["--json"], ["--out", folder / "long.xlsx"])
        plain, workbook = np.min([[spares(*asked, *output)[1] for output in outputs] for _ in range(3)], axis=0)
        yield "The workbook for 50,000 parts, against `--json`", f"{workbook / plain:.2f} times", "1.5 times"
