"""Real processes and a real Dask cluster, all on this machine's loopback."""

import os
import socket
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext

import pandas as pd
import pytest

import optalloc
from optalloc.studies import workers
from optalloc.studies.sweep import sweep
from study_samples import Fatal, station

GRID = {"economics.downtime_cost": [-1, 10, 300, 9000], "require.availability": [0.9, 0.999, 1 - 1e-12]}


@pytest.fixture(scope="module")
def expected():
    frame = sweep(station(), GRID)
    assert set(frame["status"]) == {"optimal", "infeasible", "error"}
    return frame


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=100,
    ) as made:
        yield made


def same(frame, expected):
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)


def test_an_executor_gives_the_same_rows_and_stays_open(expected):
    with ThreadPoolExecutor(3) as pool:
        same(sweep(station(), GRID, pool), expected)
        assert pool.submit(abs, -1).result() == 1
    with pytest.raises(optalloc.InputError, match="could not run a scenario"):
        sweep(station(), GRID, pool)


def test_local_cores_give_the_same_rows_though_a_worker_dies(expected, tmp_path):
    marker = tmp_path / "died"
    same(sweep(station(Fatal(os.getpid(), str(marker))), GRID, jobs=2), expected)
    assert marker.exists()


def test_dask_gives_the_same_rows_and_fills_a_journal(expected, cluster, tmp_path):
    journal = tmp_path / "rows.journal"
    same(sweep(station(), GRID, scheduler=cluster.scheduler_address, journal=journal), expected)
    assert len(journal.read_text().splitlines()) == 1 + (expected["status"] != "error").sum()
    same(sweep(station(), GRID, journal=journal), expected)


def test_dask_loses_no_row_when_a_worker_dies(expected, cluster, tmp_path):
    marker = tmp_path / "died"
    with cluster.get_client() as client:
        same(sweep(station(Fatal(os.getpid(), str(marker))), GRID, client.get_executor()), expected)
    assert marker.exists()


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(optalloc.InputError, match="no Dask scheduler answers"):
            sweep(station(), GRID, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


class Brittle(Executor):
    """Like a process pool, it loses all that is in flight once it is given a scenario that kills its worker."""

    def __init__(self):
        self.flying = []

    def submit(self, task):
        self.flying.append((future := Future(), task))
        return future

    def settle(self):
        fatal = any(task.args[0]["economics.downtime_cost"] == 13 for _, task in self.flying)
        for future, task in self.flying:
            future.set_exception(BrokenProcessPool()) if fatal else future.set_result(task())
        self.flying.clear()


def test_a_scenario_that_always_kills_its_worker_spoils_only_its_own_row(monkeypatch):
    pool = Brittle()
    monkeypatch.setattr(workers, "_processes", lambda count: nullcontext(pool))
    monkeypatch.setattr(workers, "wait", lambda *_, **__: pool.settle())
    frame = sweep(station(), {"economics.downtime_cost": range(10, 18)}, jobs=2)
    assert list(frame["status"]) == ["optimal"] * 3 + ["error"] + ["optimal"] * 4
    assert "worker died" in frame["message"][3]


def test_no_more_processes_are_asked_for_than_windows_can_start(monkeypatch, caplog):
    from concurrent.futures import ThreadPoolExecutor
    from types import SimpleNamespace

    from optalloc.studies import workers

    asked = []
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda n, *_, **__: asked.append(n) or ThreadPoolExecutor(1))
    done = dict(workers.run_all(lambda number: lambda: number, range(70), None, 64, None))
    assert (asked, done) == ([61], {number: number for number in range(70)})
