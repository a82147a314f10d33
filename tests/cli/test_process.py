"""What only a process of its own can show."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import optalloc


def python(*arguments, **settings):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=os.environ | settings)


@pytest.mark.parametrize("file", ["problems/fyffe/fyffe.toml", "examples/pumping_station.toml"])
def test_a_first_small_solve_loads_no_compiler_or_heavy_library_and_prints_clean_json(workspace, file):
    first_run = {"NUMBA_CACHE_DIR": str(workspace / "empty"), "OPTALLOC_KERNELS": "auto"}
    done = python("-X", "importtime", "-m", "optalloc", "solve", file, "--json", **first_run)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert json.loads(done.stdout)["status"] == "optimal" and "numpy" in loaded
    assert not loaded & {"numba", "pandas", "scipy.special", "scipy.linalg", "highspy", "matplotlib"}


@pytest.mark.parametrize("method", ["dp", "milp"])
def test_ctrl_c_returns_the_best_so_far_with_a_true_bound(method):
    rng = np.random.default_rng(1)

    def part(name):
        uses = {resource: rng.uniform(1, 9) for resource in "xyz"}
        return {"name": name, "reliability": rng.uniform(0.7, 0.9), "uses": uses}

    subsystems = [{"name": f"S{i}", "units": {"max": 6}, "parts": list(map(part, "ABC"))} for i in range(60)]
    problem = optalloc.load({"maximize": "reliability", "limits": dict.fromkeys("xyz", 800), "subsystem": subsystems})
    pressed = []

    def press_once(best, bound):
        if not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    stopped, best = optalloc.solve(problem, method, progress=press_once), optalloc.solve(problem)
    assert (stopped.status, stopped.stopped) == ("feasible", "interrupted")
    assert stopped.objective <= best.objective <= stopped.bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
