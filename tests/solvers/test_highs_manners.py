"""HiGHS inside someone else's program: threads, streams, errors and Ctrl-C."""

import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

import optalloc
from optalloc_solvers.series import highs


def series(size):
    rng = np.random.default_rng(1)

    def part(name):
        uses = {resource: rng.uniform(1, 9) for resource in "xyz"}
        return {"name": name, "reliability": rng.uniform(0.7, 0.9), "uses": uses}

    subsystems = [{"name": f"S{i}", "units": {"max": 6}, "parts": list(map(part, "ABC"))} for i in range(size)]
    limits = dict.fromkeys("xyz", 13 * size)
    return optalloc.load({"maximize": "reliability", "limits": limits, "subsystem": subsystems})


def highs_is_running():
    return any(isinstance(thread, highs._Run) and not thread.ended.is_set() for thread in threading.enumerate())


def test_four_threads_solve_at_once_with_no_standard_streams(monkeypatch):
    problem = series(6)
    best = optalloc.solve(problem).objective
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: optalloc.solve(problem, "milp"), range(4)))
    assert [(result.status, result.objective) for result in results] == [("optimal", best)] * 4


def test_the_callers_prints_and_errors_come_through_while_highs_runs(capfd):
    def progress(best, bound):
        if highs_is_running():
            print("still here")
            raise LookupError("the caller's own")

    with pytest.raises(LookupError, match="caller's own"):
        optalloc.solve(series(80), "milp", progress=progress)
    assert capfd.readouterr() == ("still here\n", "")


def test_a_cancelled_solve_does_not_wait_for_highs_to_notice(monkeypatch):
    cancel, returned, check_in = threading.Event(), threading.Event(), highs._Run._check_in
    outlasted = []

    def stuck(run, event):
        cancel.set()
        outlasted.append(returned.wait(30))
        check_in(run, event)

    monkeypatch.setattr(highs._Run, "_check_in", stuck)
    result = optalloc.solve(series(80), "milp", cancel=cancel)
    assert (result.status, result.stopped, outlasted) == ("feasible", "interrupted", [])
    returned.set()


def test_the_callers_own_highs_keeps_its_threads():
    def theirs():
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 2)
        own.addVar(0, 1)
        return own.run()

    def in_turn():
        return theirs(), optalloc.solve(series(6), "milp").status, theirs()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(in_turn).result() == (highspy.HighsStatus.kOk, "optimal", highspy.HighsStatus.kOk)


def test_ctrl_c_ends_a_milp_sweep_and_saves_no_row(tmp_path, monkeypatch):
    pressed, check_in, journal = [], highs._Run._check_in, tmp_path / "rows.journal"

    def press_once(run, event):
        if not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))
        check_in(run, event)

    monkeypatch.setattr(highs._Run, "_check_in", press_once)
    with pytest.raises(KeyboardInterrupt):
        optalloc.sweep(series(80), {"limits.x": [1000, 1010]}, method="milp", journal=journal)
    assert "status" not in journal.read_text()
