"""What the studies say to a reader: on a terminal, in a report and in a workbook."""

import re
from html import unescape
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

import optalloc
from optalloc.present import charts
from optalloc.present.studies import sensitivity_text, sweep_text
from study_samples import series, station

PUMP = """
name = "Skid"
currency = "EUR"
minimize = "total_cost"
economics = { downtime_cost = 100 }
[[subsystem]]
name = "pump"
units = { min = 1, max = 3 }
costs = { per_spare = 1 }
parts = [{ name = "A", mtbf = 990, mttr = 10, uses = { cost = 500 } }]
"""
"""One pump is down 1% of the time, and two 0.01%. The second pays from a downtime cost of 1 / 0.0099 = 101.01."""


@pytest.fixture
def pump(workspace):
    Path("pump.toml").write_text(PUMP)
    return "pump.toml"


def words_of(path):
    return " ".join(unescape(re.sub("<[^>]*>", " ", Path(path).read_text("utf-8").partition("<body>")[2])).split())


def test_a_break_even_report_gives_each_range_and_what_changes(pump, command):
    ran = command("break-even", pump, "economics.downtime_cost", 50, 400, "--out", "even.html")
    text = words_of("even.html")
    assert ran.status == 0 and "Wrote even.html" in ran.err and "Skid: break-even" in text
    assert "As Downtime cost (EUR per h) rises from 50 to 400, the best design changes at 101.01." in text
    assert "50 to 101.01 pump: 1 x A 4,380 " in text and "101.01 to 400 pump: 2 x A (was 1) 8,848" in text


def test_a_break_even_report_says_where_nothing_is_feasible(tmp_path):
    study = optalloc.break_even(series(), "limits.cost", 5, 10)
    assert optalloc.report(study, tmp_path / "even.html") is study and "_tried" not in study.to_dict()
    assert "5 to 9 Nothing is feasible 9 to 10 pump: 1 x A; valve: 1 x A" in words_of(tmp_path / "even.html")


def test_a_break_even_report_says_at_once_that_it_was_cut_short(tmp_path):
    optalloc.report(optalloc.break_even(series(), "limits.cost", 9, 20, time_limit=0), tmp_path / "even.html")
    assert "no change of best design was found. The search did not start" in words_of(tmp_path / "even.html")


def test_a_sweep_report_names_its_designs_and_its_failures(pump, command):
    ran = command("sweep", pump, "--vary", "economics.downtime_cost=-1,50,200,400", "--out", "sweep.html")
    text = words_of("sweep.html")
    assert ran.status == 0 and "4 scenarios gave 2 different designs. Design 2 is the answer to 2 of them." in text
    assert "There is 1 in error. Total cost a year (EUR) runs from 4,380 (Downtime cost (EUR per h): 50) to" in text
    assert "to 9,110.4 (Downtime cost (EUR per h): 400)." in text
    assert "1 pump: 1 x A 2 pump: 2 x A" in text and "Total cost a year (EUR)" in ran.out and "Cost (EUR)" in ran.out


def test_a_later_design_of_a_sweep_is_told_by_its_differences(tmp_path):
    optalloc.report(optalloc.sweep(series(), {"limits.cost": [9, 11]}), tmp_path / "sweep.html", revision="<B>")
    text = words_of(tmp_path / "sweep.html")
    assert "2 As design 1, but motor: 1 x B" in text and "Revision <B>" in text


@pytest.mark.parametrize("spoilt", [lambda frame: frame.drop(columns="design"), lambda frame: type(frame)({"a": [1]})])
def test_a_frame_that_is_no_study_is_refused(spoilt, tmp_path):
    with pytest.raises(optalloc.InputError, match="study"):
        optalloc.report(spoilt(optalloc.sweep(series(), {"limits.cost": [9]})), tmp_path / "sweep.html")


def test_sensitivity_leads_with_what_would_change_the_decision(pump, command):
    ran = command("sensitivity", pump, "--out", "doubts.html")
    lines = [" ".join(line.split()) for line in ran.out.splitlines()]
    assert lines[:2] == [
        "Of 5 inputs, moved 20% down and up, 4 would change the decision.",
        "Total cost a year (EUR) is now 8,760.",
    ]
    # At 120 an hour, one pump loses 1.2 an hour, and two cost 1 + 0.012.
    line = "Downtime cost rises to 120 EUR per h 10,512 8,865.1 pump: 2 x A (was 1)"
    assert line in lines and line in words_of("doubts.html") and "still best" not in ran.out


def test_a_study_of_many_inputs_fits_a_screen_or_two():
    frame = optalloc.sensitivity(series(("a", "b", "c", "d", "e"), limits={"cost": 60, "weight": 40}))
    assert len(frame) > 25 and len(sensitivity_text(frame).splitlines()) < 36


@pytest.mark.parametrize(
    ("words", "sheet", "heading"),
    [
        (["sweep", "--vary", "economics.downtime_cost=50"], "Scenarios", "Total cost a year (EUR)"),
        (
            ["sensitivity", "--key", "economics.downtime_cost", "--share", "0.5"],
            "Inputs",
            "Total cost a year (EUR), at best",
        ),
    ],
)
def test_a_workbook_has_the_rows_for_programs_and_then_a_sheet_for_people(words, sheet, heading, pump, command):
    command(words[0], pump, *words[1:], "--out", "study.xlsx")
    book = CalamineWorkbook.from_path("study.xlsx")
    header, first, *_ = book.get_sheet_by_name(sheet).to_python()
    assert book.sheet_names[:2] == ["Rows", sheet]
    assert first[header.index(heading)] == pytest.approx(0.5 * 8760, rel=1e-9, abs=0)


def test_a_move_that_could_not_be_solved_is_not_called_harmless():
    frame = optalloc.sensitivity(station(), keys=["economics.downtime_cost"], share=1e-6)
    assert "none would change the decision." in sensitivity_text(frame)
    frame.loc[0, "holds_low"] = None
    assert "none would change the decision, and of 1 that is not known." in sensitivity_text(frame)


def test_a_sweep_of_a_safety_function_gives_its_pfd(workspace):
    part = {"name": "A", "lambda_du": 1e-6, "mrt": 1e-3}
    function = {"subsystem": [{"name": "valve", "units": 1, "test_interval": 1000, "parts": [part]}]}
    text = sweep_text(optalloc.sweep(function, {"subsystem.valve.test_interval": [2000]}))
    assert "PFDavg" in text and "9.99e-04" in text and "Availability" not in text


def test_the_account_of_a_table_stands_above_a_study(command):
    words = ["sweep", "problems/fyffe/fyffe.toml", "--vary", "limits.weight=170"]
    assert command(*words).out.startswith("From the table: ") and command(*words, "--json").out.startswith("{")


def test_money_has_its_currency_in_a_simulation_and_none_is_made_up(pump):
    assert "Total cost (EUR per h)" in str(optalloc.simulate(optalloc.solve(pump), seed=1, events=2000))
    assert "Total cost a year  " in sweep_text(optalloc.sweep(station(), {"economics.downtime_cost": [10]}))


def test_the_picture_of_a_curve_has_its_title_currency_and_target(pump):
    problem = optalloc.load(pump, {"require.availability": 0.999})
    ax = optalloc.frontier(problem, "cost").plot(charts.new_axes())
    assert (ax.get_title(), ax.get_xlabel()) == ("Skid: the best availability against cost", "Cost (EUR)")
    [target] = ax.texts
    assert target.get_text() == "Required: 0.999" and target.xy[1] == pytest.approx(1e-3, rel=1e-9, abs=0)


def test_the_report_of_an_upgrade_leads_with_its_worth(pump, command):
    # A second pump saves 1000 x 0.0099 - 1 an hour, which is 77,964 a year.
    sets = ["minimize=life_cycle_cost", "economics.service_life=1", "economics.downtime_cost=1000"]
    sets += ["subsystem.pump.existing={ A = 1 }"]
    command("solve", pump, *(f"--set={each}" for each in sets), "--out", "upgrade.html")
    assert "its net present value is 77,464 EUR, and its discounted payback is 2.34 days." in words_of("upgrade.html")
