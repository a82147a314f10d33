"""Run the examples as a user would, by each method, with whichever optalloc this Python has installed."""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import optalloc

EXAMPLES = Path(__file__).parents[1] / "examples"


def check_methods(path: Path) -> None:
    """Every method gives a design, and those that prove an optimum agree."""
    problem = optalloc.load(path)
    best = optalloc.solve(problem)
    for method in ("branch", "greedy") if problem.structure else ("dp", "milp", "lagrangian", "greedy"):
        try:
            result = optalloc.solve(problem, method, time_limit=20)
        except optalloc.InputError as error:
            if method not in str(error):  # a method may refuse a kind of problem, by its own name
                raise
            continue
        assert result.status in ("optimal", "feasible"), (path.name, method, result.status)
        if result.status == best.status == "optimal":
            assert math.isclose(result.objective, best.objective, rel_tol=1e-8), (path.name, method)


def run(*arguments: object) -> str:
    done = subprocess.run([sys.executable, "-m", "optalloc", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0 and "Warning" not in done.stderr, (arguments, done.stderr)
    return done.stdout


def check_commands(folder: Path) -> None:
    station = EXAMPLES / "pumping_station.toml"
    assert "Commands" in run("--help")
    assert "--budget" in run("spares", "--help")
    run("init", folder / "new.toml")
    run("solve", folder / "new.toml", "--export", folder / "new.lp")
    assert json.loads(run("solve", station, "--json"))["status"] == "optimal"
    run("report", EXAMPLES / "satellite.toml", "--out", folder / "report.html")
    run("frontier", station, "--up-to", 300000, "--out", folder / "curve.png")
    run("spares", EXAMPLES / "parts.csv", "--fleet", 40, "--target", "95%", "--out", folder / "order.xlsx")
    run("sweep", station, "--vary", "limits.capital=250000,260000", "--out", folder / "sweep.csv")


if __name__ == "__main__":
    for example in sorted(EXAMPLES.glob("*.toml")):
        check_methods(example)
    with tempfile.TemporaryDirectory() as scratch:
        check_commands(Path(scratch))
    print("The examples ran.")
