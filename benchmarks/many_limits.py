"""Series systems with four or more limits, beside HiGHS, each with the same time limit."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import direct_highs
import optalloc
from measuring import DATA, Row, in_turn, seconds, timed
from optalloc_solvers.base import allowed_cores

TIME_LIMIT = 20.0
KHAN = {"I04": "3,597, proven", "I07": "24,587", "I13": "98,430"}
"""Khan's multiple-choice knapsacks, from COIN-OR's Dip, which have ten limits, and the value to reach on each."""


def run(cases: Path | None) -> Iterator[Row]:
    four, six = (optalloc.load(DATA / f"series_{size}.toml") for size in ("200x4", "100x6"))
    optalloc.solve(four)
    yield _beside_highs("200 subsystems, 4 limited", four, "proven")
    yield _beside_highs("100 subsystems, 6 limited", six, "a gap under 0.1%")
    one, every = in_turn(lambda: optalloc.solve(six, threads=1), lambda: optalloc.solve(six), runs=1)
    yield f"The same on 1 thread and on {allowed_cores()}", f"{seconds(one)} and {seconds(every)}", ""
    for name, target in KHAN.items():
        file = None if cases is None else cases / "slow" / f"mmkp_{name}.toml"
        if file is None or not file.exists():
            yield f"Khan's {name}", f"not run: --cases must hold slow/mmkp_{name}.toml", target
            continue
        # The file minimises the value forgone, and its first line gives the value that this is taken from.
        [most] = re.findall(r"value is (\d+) less", file.read_text())
        yield _beside_highs(f"Khan's {name}", optalloc.load(file), target, int(most))


def _beside_highs(what: str, problem: optalloc.Problem, target: str, most: int | None = None) -> Row:
    result, ours = timed(lambda: optalloc.solve(problem, time_limit=TIME_LIMIT), 1)
    highs = direct_highs.solve(problem, time_limit=TIME_LIMIT, scale_gap=0.1)

    def outcome(value: float, gap: float, proven: bool, took: float) -> str:
        if not math.isfinite(gap):
            return f"no design in {seconds(took)}"
        figure = f"unreliability {value:.7g}" if most is None else f"{most - value:,.0f}"
        return f"{figure}, proven in {seconds(took)}" if proven else f"{figure}, gap {gap:.3%} after {seconds(took)}"

    our_value, their_value = (
        (result.objective, highs.value) if most else (result.measures["unreliability"], highs.failure)
    )
    theirs = outcome(their_value, highs.gap, highs.finished, highs.seconds)
    return what, f"{outcome(our_value, result.gap, result.status == 'optimal', ours)}; HiGHS {theirs}", target
