import math
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import optalloc
from optalloc.io.sheets import write_sheets
from optalloc.present.studies import sweep_text
from optalloc.studies import sweep as module
from optalloc.studies.sweep import sweep
from study_samples import series, station

BUDGETS = {"limits.cost": [12, 16, 20, 24, 28, 32]}


@pytest.fixture
def solved(monkeypatch):
    """The budget of each problem that the sweep solves."""
    budgets, answer = [], module.answer

    def counting(problem, *settings):
        budgets.append(problem.limits["cost"])
        return answer(problem, *settings)

    monkeypatch.setattr(module, "answer", counting)
    return budgets


def test_a_grid_gives_a_row_for_each_combination_as_a_direct_solve_does():
    problem, key = series(), "subsystem.pump.parts.A.reliability"
    frame = sweep(problem, {"limits.cost": np.array([15, 25]), key: [0.6, 0.9]})
    assert frame[["limits.cost", key]].to_numpy().tolist() == [[15, 0.6], [15, 0.9], [25, 0.6], [25, 0.9]]
    for row in frame.to_dict("records"):
        direct = optalloc.solve(problem.replace({"limits.cost": row["limits.cost"], key: row[key]}))
        assert (row["status"], row["objective"], row["message"]) == ("optimal", direct.objective, "")
        assert (row["unreliability"], row["uses.cost"]) == (direct.measures["unreliability"], direct.uses["cost"])


def test_infeasible_and_failing_scenarios_are_rows_that_say_so():
    frame = sweep(series(), {"limits.cost": [-1, 5, 25]})
    assert list(frame["status"]) == ["error", "infeasible", "optimal"]
    assert "negative" in frame["message"][0] and "the limit is 5" in frame["message"][1]
    assert list(frame["objective"].isna()) == [True, True, False]
    text = sweep_text(frame)
    assert "error [1]" in text and "infeasible [2]" in text and "Design 1  pump: " in text


def test_an_exception_in_the_users_function_spoils_only_its_row():
    frame = sweep(station(), {"subsystem.pumps.costs.repair_capacity": [lambda rate: math.log(0), lambda rate: 1.0]})
    assert list(frame["status"]) == ["error", "optimal"]
    assert "domain" in frame["message"][0] or "positive" in frame["message"][0]


def test_a_problem_with_no_objective_is_evaluated():
    unit = {"name": "unit", "units": 1, "parts": [{"name": "A", "mtbf": 100}]}
    frame = sweep(optalloc.load({"mission_time": 1, "subsystem": [unit]}), {"mission_time": [10, "1 day"]})
    assert list(frame["reliability"]) == pytest.approx([math.exp(-0.1), math.exp(-0.24)], rel=1e-12, abs=0)


def test_every_form_of_table_gives_the_same_rows(tmp_path):
    key = "subsystem.pump.parts.A.reliability"
    rows = [{"scenario": "007", "limits.cost": 15.5}, {"scenario": "worn", key: 0.55}]
    (tmp_path / "plain.csv").write_text(f"scenario,limits.cost,{key}\n007,15.5,\nworn,,55%\n")
    (tmp_path / "european.csv").write_text(f"\r\nScenario;limits.cost;{key}\r\n007;15,5;\r\nworn;;0,55\r\n", "utf-16")
    write_sheets(tmp_path / "book.xlsx", {"Cases": rows})
    expected = sweep(series(), rows)
    assert list(expected["scenario"]) == ["007", "worn"]
    assert expected["objective"][1] == optalloc.solve(series().replace({key: 0.55})).objective
    for table in (pd.DataFrame(rows), *tmp_path.iterdir()):
        pd.testing.assert_frame_equal(sweep(series(), table), expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("limits.cost\n", "no scenarios"),
        ("limits.cost,limits.cost\n1,2\n", "two columns"),
        ("name;limits.cost\nx;1,200\n", "could be"),
        ("name,limits.cost\nx,20,30\n", "under no key"),
        ('name,subsystem.pump.units\nx,"[1, 2"\n', "cannot be read"),
    ],
)
def test_a_bad_table_is_refused_with_its_file(tmp_path, text, words):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(optalloc.InputError, match=rf"cases\.csv.*{words}"):
        sweep(series(), tmp_path / "cases.csv")


@pytest.mark.parametrize(
    ("scenarios", "settings", "words"),
    [
        ({"limits.cots": [1, 2, 3, 4]}, {}, 'Did you mean "cost"'),
        ({"subsystem.pmup.units": [1, 2]}, {}, 'Did you mean "pump"'),
        ({"limits.cost": []}, {}, "no values"),
        ({}, {}, "there are none"),
        (7, {}, "neither a grid nor a table"),
        ({"limits.cost": range(1000), "limits.weight": range(1000)}, {}, "limit of 100,000"),
        (BUDGETS, {"jobs": 0}, "jobs"),
        (BUDGETS, {"method": "quick"}, "no method"),
        (BUDGETS, {"executor": "threads"}, "not a concurrent.futures executor"),
        (BUDGETS, {"jobs": 2, "executor": ThreadPoolExecutor()}, "more than one place"),
    ],
)
def test_bad_input_is_refused_before_any_solve(solved, scenarios, settings, words):
    with pytest.raises(optalloc.InputError, match=words):
        sweep(series(), scenarios, **settings)
    assert not solved


def test_ctrl_c_ends_the_sweep_and_the_next_run_solves_only_the_rest(tmp_path, monkeypatch, solved):
    expected, journal = sweep(series(), BUDGETS), tmp_path / "rows.journal"

    def interrupted(problem):
        if problem.limits["cost"] == 24:
            signal.raise_signal(signal.SIGINT)
        return module.formulate(problem)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        # Inside the solve, which would otherwise take Ctrl-C for itself and return an unproven row.
        patch.setattr("optalloc.allocate.solve.formulate", interrupted)
        sweep(series(), BUDGETS, journal=journal)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    solved.clear()
    pd.testing.assert_frame_equal(sweep(series(), BUDGETS, journal=journal), expected, check_exact=True)
    assert solved == [24, 28, 32]


def test_a_row_cut_short_by_a_crash_is_solved_again_once(tmp_path, solved):
    journal = tmp_path / "rows.journal"
    expected = sweep(series(), BUDGETS, journal=journal)
    journal.write_bytes(journal.read_bytes()[:-40])
    solved.clear()
    for _ in range(2):
        pd.testing.assert_frame_equal(sweep(series(), BUDGETS, journal=journal), expected, check_exact=True)
    assert solved == [32]


def test_a_journal_never_answers_for_another_problem_or_method(tmp_path, solved):
    journal, grid = tmp_path / "rows.journal", {"limits.cost": [20]}
    sweep(series(), grid, journal=journal)
    sweep(series().replace({"subsystem.pump.parts.A.reliability": 0.81}), grid, journal=journal)
    sweep(series(), grid, journal=journal, method="greedy")
    sweep(series(), {"limits.cost": [21, 20]}, journal=journal)
    assert solved == [20, 20, 20, 21]
    with pytest.raises(optalloc.InputError, match="cannot tell whether a Python function"):
        sweep(station(lambda rate: rate), {"economics.downtime_cost": [1]}, journal=journal)


def test_a_file_that_is_no_journal_is_left_alone(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("keep me")
    with pytest.raises(optalloc.InputError, match="not a sweep's journal"):
        sweep(series(), BUDGETS, journal=notes)
    assert notes.read_text() == "keep me"


def test_the_progress_bar_keeps_off_standard_output(capsys):
    sweep(series(), BUDGETS, progress=True)
    out, err = capsys.readouterr()
    assert not out and "6/6" in err


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(optalloc.InputError, match='"dask" extra'):
        sweep(series(), BUDGETS, scheduler="unused")
