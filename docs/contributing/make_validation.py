"""Write docs/contributing/validation.md from problems/: python docs/contributing/make_validation.py"""

import csv
import functools
import tomllib
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import optalloc
from optalloc.io.atomic import write_text

PAGE = Path(__file__).with_name("validation.md")
PROBLEMS = Path(__file__).parents[2] / "problems"
SOURCES = ("sandia", "park", "taneja", "joshi", "reddy")

OPENING = """\
# Validation

This page sets optalloc's figures beside those of five papers that its models come from, and of one classic benchmark.
It ends with the [papers' errors](#where-the-papers-are-wrong) and the [sources](#sources) of other borrowed figures.

| Source | What it checks |
| --- | --- |
| [A Sandia report](#sandia-report) | Active, standby and k-out-of-n units, with immediate or deferred repair |
| [A paper by K. S. Park](#park) | A pool of warm and cold spares, and its cheapest design |
| [A paper by A. Taneja](#taneja) | A hot standby pair whose failed units are inspected |
| [A paper by Joshi, Sen and Sharma](#joshi-sen-and-sharma) | A Markov chain with a decision in it |
| [A review by A. P. Reddy](#reddys-review) | Closed formulas for standby systems |
| [The benchmark of Fyffe, Hines and Lee](#fyffe-benchmark) | The optimum of a series under two limits |

The problems and their known answers are in [problems/](../../problems/README.md). The tests check every digit of each
known answer, and this command writes the page again:

```sh
python docs/contributing/make_validation.py
```

"Paper" is the printed figure. Where a paper gives only a formula, it is that formula's value for the problem's inputs.
"Right" is an answer found without optalloc, given where the paper's is wrong or missing. The papers were read as
scanned text, so a fault marked "as scanned" may not be in the original.
"""

CREDITS = """\
## Sources

The sections above credit the problems in `problems/`. The tests, benchmarks and manual also use the figures below.
"As recalled" means that the figures were written from memory and then reproduced by an exact calculation, and that the
publication was not opened.

| Figures | Source | Used in |
| --- | --- | --- |
| A depot with five bases | Sherbrooke's example. The inputs are from the R package xmetric, and the METRIC answer is \
as recalled | `tests/inventory`, [Numerical methods](numerics.md#stock) |
| Two multi-state systems and a load curve | Levitin, Lisnianski and others (1997, 1998), with the best known \
costs of Ouzineb and others, all as recalled | `tests/capacity`, `benchmarks/data/curve_*` |
| First-order values of PFDavg | IEC 61508-6 annex B, at second hand. The standard was not opened | \
`tests/schemes/test_periodic_tests.py` |
| The series, bridge and overspeed problems | The reliability-redundancy literature, with the figures that \
RePyability's tests give | `benchmarks/data/cost_curve_*`, `tests/allocate/test_cost_curves.py` |
| Networks and their solving times | Feng, Chen, Che and Chu, INFORMS Journal on Computing. The files are not \
shipped | [Benchmarks](benchmarks.md#networks) |
| Monthly demand for 5,000 spare parts | The Royal Air Force's data, 1996 to 2002, as Khue Nguyen's \
Spare-Part-Demand-Forecasting gives them. The file is not shipped | [Benchmarks](benchmarks.md) |
| Fault trees | The Aralia trees, from OpenPRA's data set (doi 10.5281/zenodo.20160659). The files are not \
shipped | [Benchmarks](benchmarks.md) |
| Knapsack problems with ten limits | Khan's instances, from COIN-OR's Dip. The files are not shipped | \
`benchmarks/many_limits.py` |
"""


class Figure(NamedTuple):
    where: str
    file: str
    name: str
    paper: str | None
    right: str | None
    ours: float
    verdict: str
    note: str

    def shown(self) -> str:
        known = Decimal(self.right or self.paper or "0").as_tuple()
        return f"{self.ours:#.{max(7, len(known.digits))}g}" if isinstance(self.ours, float) else str(self.ours)


class Optimum(NamedTuple):
    weight: int
    mixing: bool
    known: float
    published: str
    result: optalloc.Result


def matches(ours: float, digits: str) -> bool:
    """Whether `ours` rounds to the digits as they are written."""
    half = Decimal(5).scaleb(int(Decimal(digits).as_tuple().exponent) - 1)
    return abs(ours - float(digits)) <= float(half) + 1e-13 * abs(ours)


def answers(folder: str) -> dict[str, Any]:
    return tomllib.loads((PROBLEMS / folder / "answers.toml").read_text(encoding="utf-8"))


@functools.cache
def figures(folder: str) -> list[Figure]:
    found = []
    for case in answers(folder)["case"]:
        problem = optalloc.load(PROBLEMS / folder / case["file"], overrides=case.get("set", {}))
        result = optalloc.solve(problem) if problem.maximize or problem.minimize else optalloc.evaluate(problem)
        paper, right = case.get("paper", {}), case.get("right", {})
        for name in paper | right:
            differs = name in paper and name in right
            verdict, note = (case.get("verdict", "misprint"), case.get("note", "")) if differs else ("", "")
            ours = _figure(result, name)
            found.append(
                Figure(case["where"], case["file"], name, paper.get(name), right.get(name), ours, verdict, note)
            )
    return found


def _figure(result: optalloc.Result, name: str) -> float:
    owner, _, key = name.rpartition(".")
    if not owner:
        return result.measures[key]
    subsystem = next(each for each in result.subsystems if each.name == owner)
    return subsystem.measures[key] if key in subsystem.measures else getattr(subsystem, key)


@functools.cache
def fyffe_optima() -> list[Optimum]:
    found = []
    for row in csv.DictReader((PROBLEMS / "fyffe" / "optima.csv").read_text(encoding="utf-8").splitlines()):
        weight, mixing = int(row["weight"]), row["mixing"] == "true"
        overrides = {"limits.weight": weight, "defaults.mixing": mixing}
        result = optalloc.solve(optalloc.load(PROBLEMS / "fyffe" / "fyffe.toml", overrides=overrides))
        found.append(Optimum(weight, mixing, float(row["reliability"]), row["published"], result))
    return found


def _table(heads: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (heads, ["---"] * len(heads), *rows))


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _faults() -> Iterator[list[str]]:
    for folder in SOURCES:
        title = answers(folder)["title"]
        for figure in figures(folder):
            if figure.verdict == "misprint":
                digits = f"`{figure.name.rpartition('.')[2]}` {figure.paper}"
                yield [title, figure.where, digits, figure.right or "", _one_line(figure.note)]
        for remark in answers(folder).get("remark", ()):
            yield [title, remark["where"], "", "", _one_line(remark["note"])]


def _heading(folder: str) -> str:
    known = answers(folder)
    return f"## {known['title']}\n\n{known['source']}\n\n{known['about']}\n"


def _paper(folder: str) -> str:
    rows, last = [], None
    for figure in figures(folder):
        link = "" if figure.where == last else f"[{figure.where}](../../problems/{folder}/{figure.file})"
        right = " ".join(filter(None, (figure.right, figure.verdict and f"(**{figure.verdict}**)")))
        rows.append([link, f"`{figure.name}`", figure.paper or "", figure.shown(), right])
        last = figure.where
    return f"{_heading(folder)}\n{_table(['Where', 'Figure', 'Paper', 'optalloc', 'Right'], rows)}"


def _fyffe() -> str:
    rows: dict[int, list[str]] = {}
    for optimum in sorted(fyffe_optima(), key=lambda each: each[:2]):
        quoted = f" (quoted as {optimum.published})" if optimum.published else ""
        cells = [f"{optimum.known:.9f}{quoted}", f"{optimum.result.objective:.9f}"]
        rows.setdefault(optimum.weight, [str(optimum.weight)]).extend(cells)
    heads = ["Weight", "Known, one type", "optalloc", "Known, mixed", "optalloc"]
    return f"{_heading('fyffe')}\n{_table(heads, list(rows.values()))}"


def page() -> str:
    faults = _table(["Source", "Where", "Paper", "Right", "Note"], list(_faults()))
    return "\n".join([OPENING, *map(_paper, SOURCES), _fyffe(), f"## Where the papers are wrong\n\n{faults}", CREDITS])


if __name__ == "__main__":
    write_text(PAGE, page())
