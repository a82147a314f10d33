"""Inside someone else's program, the library depends on none of its settings and leaves them as they were."""

import decimal
import os
import stat
import threading
from pathlib import Path

import numpy as np
import pytest

import optalloc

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
