"""Exported programs, solved by other solvers where those are installed."""

import math
import re
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest

import optalloc

ROOT = Path(__file__).parents[2]


def glpsol(path):
    form, answer = "--lp" if path.suffix == ".lp" else "--freemps", path.with_suffix(".txt")
    subprocess.run(["glpsol", form, path, "-w", answer], check=True, capture_output=True)
    return float(re.search(r"^s mip \d+ \d+ o (\S+)", answer.read_text(), re.MULTILINE)[1])


def cbc(path):
    said = subprocess.run(["cbc", path, "solve"], check=True, capture_output=True, text=True).stdout
    assert "Optimal solution found" in said
    return float(re.search(r"Objective value: +(\S+)", said)[1])


def with_a_floor(seed):
    """The losses in its floor's row run from 0.1 down to 1e-30."""
    rng = np.random.default_rng(seed)

    def part(name):
        uses = {"cost": int(rng.integers(2, 40)), "weight": round(rng.uniform(1, 9), 2)}
        return {"name": name, "reliability": 1 - 10 ** rng.uniform(-4, -1), "uses": uses}

    names = ['Pump "1"\nEnd', "Lüfter \\ * " + "long " * 80, *"CDEF"]
    return {
        "minimize": "cost",
        "require": {"reliability": 1 - 10.0 ** -(2 + seed)},
        "limits": {"weight": 150},
        "subsystem": [{"name": name, "units": {"max": 8}, "parts": list(map(part, "AB"))} for name in names],
    }


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("solver", [glpsol, cbc])
def test_other_solvers_find_the_same_optimum(tmp_path, solver, suffix):
    if not shutil.which(solver.__name__):
        pytest.skip(f"{solver.__name__} is not installed")
    path = tmp_path / f"model{suffix}"
    for source in (ROOT / "problems/fyffe/fyffe.toml", ROOT / "examples/satellite.toml", *map(with_a_floor, range(8))):
        problem = optalloc.load(source)
        best = optalloc.solve(problem)
        optalloc.export_model(problem, path)
        theirs = solver(path) * float(re.search(r"objective times (\S+) is", path.read_text())[1])
        ours = best.objective if best.goal == "cost" else -math.log(best.objective)
        assert theirs == pytest.approx(ours, rel=1e-7, abs=0), source


def test_a_stopped_export_leaves_the_file_as_it_was(tmp_path):
    path, cancel = tmp_path / "model.lp", threading.Event()
    path.write_text("before")
    cancel.set()
    for settings, words in (({"time_limit": 0}, "time ran out"), ({"cancel": cancel}, "cancelled")):
        with pytest.raises(optalloc.InputError, match=words):
            optalloc.export_model(optalloc.load(with_a_floor(0)), path, **settings)
    assert path.read_text() == "before" and list(tmp_path.iterdir()) == [path]


def test_the_command_still_solves_when_its_export_runs_out_of_time(command):
    ran = command("solve", "examples/satellite.toml", "--export", "model.lp", "--time-limit", "0")
    assert "not written" in ran.err and not Path("model.lp").exists()
    assert ran.status in (0, 4) and ran.out


def test_a_measure_that_does_not_add_up_is_refused(tmp_path):
    subsystems = [{"name": name, "units": {"max": 3}, "parts": [{"name": "P", "mtbf": 100}]} for name in "AB"]
    with pytest.raises(optalloc.InputError, match="no linear program"):
        optalloc.export_model(optalloc.load({"maximize": "mttf", "subsystem": subsystems}), tmp_path / "model.lp")
