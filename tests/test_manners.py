"""Inside someone else's program, the library depends on none of its settings and leaves them as they were."""

import decimal
import gc
import io
import logging
import os
import signal
import stat
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import optalloc
from optalloc.model.isolation import ignoring_warnings

EXAMPLES = Path(__file__).parents[1] / "examples"


def near_a_floor():
    part = {"name": "A", "reliability": 0.9, "uses": {"cost": 1}}
    return {"minimize": "cost", "require": {"reliability": 0.990001}, "subsystem": [{"name": "S", "parts": [part]}]}


def test_the_callers_decimal_precision_changes_nothing():
    with decimal.localcontext(prec=2, traps=[decimal.Inexact]) as context:
        result = optalloc.solve(optalloc.Problem.from_dict(near_a_floor()))
        assert "0.999" in str(result)
        assert decimal.getcontext() is context
    assert result.subsystems[0].units == 3


@pytest.mark.parametrize("name", ["pumping_station", "satellite", "data_centre", "controller_pair"])
def test_numpy_set_to_raise_changes_nothing(name):
    usual = optalloc.solve(optalloc.load(EXAMPLES / f"{name}.toml"))
    with np.errstate(all="raise"):
        result = optalloc.solve(optalloc.load(EXAMPLES / f"{name}.toml"))
        assert str(result) == str(usual)
        assert set(np.geterr().values()) == {"raise"}


def test_a_solve_is_cancelled_from_its_progress_or_another_thread():
    cancel = threading.Event()
    problem = optalloc.load(EXAMPLES.parent / "benchmarks" / "data" / "series_200x3.toml")
    result = optalloc.solve(problem, cancel=cancel, progress=lambda best, bound: cancel.set())
    assert result.stopped == "interrupted"


@pytest.mark.skipif(os.name != "posix", reason="links and permission bits")
def test_saving_keeps_a_link_and_a_private_mode(tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    optalloc.save_result(optalloc.solve(optalloc.load(near_a_floor())), link)
    assert link.is_symlink()
    assert optalloc.load_result(real).objective == 3
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


PUMP = {"name": "A", "life": {"dist": "weibull", "shape": 2, "scale": 900}, "uses": {"cost": 4}}
FAN = {"name": "B", "mtbf": 700, "uses": {"cost": 3}}
PLANT = {
    "maximize": "reliability",
    "mission_time": 300,
    "limits": {"cost": 20},
    "subsystem": [{"name": "pumps", "parts": [PUMP]}, {"name": "fans", "scheme": "standby", "parts": [FAN]}],
}
STOCK = {"Part": ["seal", "valve"], "MTBF": [9000, 4000], "Lead time": [30, 20], "Cost": [40, 90]}


def spares(**more):
    import pandas as pd

    return optalloc.spares(pd.DataFrame(STOCK), fleet=20, target=0.99, units={"lead_time": "days"}, **more)


def every_call(folder):
    """What each public calculation gives, as plain values."""
    folder.mkdir()
    problem = optalloc.load(PLANT)
    result = optalloc.solve(problem)
    optalloc.report(result, folder / "page.html")
    optalloc.export_model(problem, folder / "program.lp")
    return [
        result.to_dict(),
        optalloc.solve(problem, "milp").objective,
        optalloc.frontier(problem).to_dict(),
        optalloc.sweep(problem, {"limits.cost": [15, 25]})["objective"].tolist(),
        optalloc.sensitivity(problem, keys=["limits.cost"]).to_csv(),
        str(optalloc.break_even(problem, "limits.cost", 15, 25, steps=3)),
        optalloc.over_time(result, [100, 200]).to_csv(),
        optalloc.simulate(result, events=2000).to_dict(),
        spares().objective,
        (folder / "page.html").read_text("utf-8"),
        (folder / "program.lp").read_text("utf-8"),
    ]


def process_settings():
    return {
        "warnings": list(warnings.filters),
        "matplotlib": {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"},
        "collector": (gc.isenabled(), gc.get_threshold()),
        "Ctrl-C": signal.getsignal(signal.SIGINT),
        "streams": (sys.stdout, sys.stderr),
        "logging": [(log.level, list(log.handlers)) for log in (logging.root, logging.getLogger("optalloc"))],
        "environment": dict(os.environ),
        "random": np.random.get_state()[1].tolist(),
    }


def test_four_threads_get_the_same_answers_and_leave_no_trace(tmp_path, monkeypatch):
    alone = every_call(tmp_path / "alone")
    closed = io.StringIO()
    closed.close()
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True}), monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", closed)
        before = process_settings()
        with ThreadPoolExecutor(4) as pool:
            answers = list(pool.map(every_call, [tmp_path / str(thread) for thread in range(4)]))
        after = process_settings()
    assert after == before
    assert answers == [alone] * 4


def test_a_warning_filter_that_the_caller_adds_meanwhile_is_kept():
    before = list(warnings.filters)
    with ignoring_warnings(RuntimeWarning, "ours"):
        warnings.warn("ours is not shown", RuntimeWarning, stacklevel=1)
        warnings.filterwarnings("error", "the caller's own")
    assert warnings.filters[0][1].pattern == "the caller's own"
    assert warnings.filters[1:] == before


class SetAfter:
    """An event that another thread sets while the work is under way, at the same point in every run."""

    def __init__(self, polls):
        self.polls = polls

    def is_set(self):
        self.polls -= 1
        return self.polls < 0


@pytest.mark.parametrize("name", ["pumping_station", "satellite", "safety_function", "water_works", None])
def test_a_simulation_is_cancelled(name):
    result = optalloc.solve(EXAMPLES / f"{name}.toml") if name else spares()
    with pytest.raises(KeyboardInterrupt):
        optalloc.simulate(result, events=200_000_000 if name else None, cancel=SetAfter(1))


def test_each_study_is_cancelled_and_says_so(tmp_path):
    problem, cancel = optalloc.load(PLANT), threading.Event()
    result = optalloc.solve(problem)
    cancel.set()
    assert spares(cancel=cancel).stopped == "interrupted"
    assert optalloc.frontier(problem, cancel=cancel).stopped == "interrupted"
    assert "cancelled" in optalloc.sweep(problem, {"limits.cost": [15, 25]}, cancel=cancel).attrs["notes"][-1]
    assert "cancelled" in optalloc.over_time(result, [100], cancel=cancel).attrs["notes"][-1]
    assert "cancelled" in str(optalloc.break_even(problem, "limits.cost", 15, 25, cancel=cancel))
    assert "cancelled" in " ".join(optalloc.sensitivity(result, cancel=cancel).attrs["notes"])
    optalloc.report(result, tmp_path / "page.html", cancel=cancel)
    assert "cancelled" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.skipif(os.name != "posix", reason="closing a child's streams")
@pytest.mark.parametrize("closed", [(2,), (0, 1, 2)])
def test_the_command_answers_with_its_streams_closed(tmp_path, closed):
    out = tmp_path / "result.json"
    command = [sys.executable, "-m", "optalloc", "solve", str(EXAMPLES / "satellite.toml"), "--out", str(out)]
    done = subprocess.run(command, stdout=subprocess.DEVNULL, preexec_fn=lambda: [os.close(each) for each in closed])
    assert done.returncode == 0
    assert optalloc.load_result(out).status == "optimal"
