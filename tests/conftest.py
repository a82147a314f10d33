import logging
import os
import shutil
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

# The tests run side by side, a core each, where more threads for linear algebra would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parents[1]


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A background job starts with Ctrl-C ignored, and would pass that on to the processes that a test starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """A scratch folder to work in, with the examples and the published problems."""
    for folder in ("examples", "problems"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(workspace, monkeypatch, capfd):
    """Runs the command line in this process."""
    from optalloc.cli import main

    log = logging.getLogger("optalloc")
    for setting in ("handlers", "propagate", "level"):
        monkeypatch.setattr(log, setting, getattr(log, setting))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["optalloc", *map(str, arguments)])
        capfd.readouterr()
        with pytest.raises(SystemExit) as ending:
            main()
        return Ran(ending.value.code or 0, *capfd.readouterr())

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A test that is skipped for want of a browser or another solver has checked nothing, so under CI it fails."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report
