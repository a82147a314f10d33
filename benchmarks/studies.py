"""The trade studies on a plant of 200 repaired subsystems, as multiples of one solve."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import optalloc
from measuring import Row, in_turn, seconds
from uncertainty import plant

KEY = "subsystem.S7.parts.A.mtbf"


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        optalloc.report(plant(False, size=8), page)

        def sensitivity() -> None:
            if len(optalloc.sensitivity(plant(False))) < 10:
                raise SystemExit("The sensitivity study is not complete.")

        def report() -> None:
            optalloc.report(plant(False), page)
            if "cut short" in (text := page.read_text("utf-8")) or "time limit passed" in text:
                raise SystemExit("The report is not complete.")

        studies = {
            "Sensitivity": (sensitivity, "at most 4x"),
            "Report": (report, "at most 4x"),
            "Sweep of 20 values of one MTBF": (
                lambda: optalloc.sweep(plant(False), {KEY: range(2000, 42_000, 2000)}),
                "",
            ),
            "Break-even of one MTBF": (lambda: optalloc.break_even(plant(False), KEY, 2000, 40_000), ""),
        }
        solve, *others = in_turn(lambda: optalloc.solve(plant(False)), *(work for work, _ in studies.values()), runs=3)
    for (title, (_, target)), spent in zip(studies.items(), others, strict=True):
        yield f"{title}, against one solve", f"{spent / solve:.1f}x: {seconds(spent)} against {seconds(solve)}", target
