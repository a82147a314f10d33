"""The trade studies on a plant of 200 repaired subsystems, as multiples of one solve."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import optalloc
from measuring import Row, in_turn, seconds
from uncertainty import plant

KEY = "subsystem.S7.parts.A.mtbf"


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list | tuple) else json.dumps(value)


def compared(title: str, spent: float, solve: float, target: str) -> Row:
    return title, f"{spent / solve:.1f}x: {seconds(spent)} against {seconds(solve)}", target


def whole_commands(folder: Path) -> Iterator[Row]:
    file, page = folder / "plant.toml", folder / "report.html"
    keys = {key: value for key, value in plant(False).to_dict().items() if key not in ("source", "notes", "warnings")}
    file.write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in keys.items()), "utf-8")

    def command(name: str, *flags: str) -> str:
        line = [sys.executable, "-m", "optalloc", name, str(file), *flags]
        return subprocess.run(line, capture_output=True, text=True, check=True).stdout

    def sensitivity() -> None:
        if len(json.loads(command("sensitivity", "--json"))["rows"]) < 10:
            raise SystemExit("The sensitivity study is not complete.")

    def report() -> None:
        command("report", "--out", str(page), "--time-limit", "100")
        if "was cut short" in (text := page.read_text("utf-8")) or "time limit passed" in text:
            raise SystemExit("The report is not complete.")

    solve, *others = in_turn(lambda: command("solve"), sensitivity, report, runs=3)
    for name, spent in zip(("sensitivity", "report"), others, strict=True):
        yield compared(f"The `{name}` command against `solve`", spent, solve, "at most 4x")


def in_the_library() -> Iterator[Row]:
    studies = {
        "Sensitivity": lambda: optalloc.sensitivity(plant(False)),
        "A sweep of 20 values of one MTBF": lambda: optalloc.sweep(plant(False), {KEY: range(2000, 42_000, 2000)}),
        "The break-even values of one MTBF": lambda: optalloc.break_even(plant(False), KEY, 2000, 40_000),
    }
    optalloc.solve(plant(False))
    solve, *others = in_turn(lambda: optalloc.solve(plant(False)), *studies.values(), runs=2)
    for title, spent in zip(studies, others, strict=True):
        yield compared(f"{title} against one solve, in the library", spent, solve, "")


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from whole_commands(Path(folder))
    yield from in_the_library()
