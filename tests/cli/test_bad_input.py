"""Each mistake exits 2 with the file, the place and the remedy, and prints nothing on standard output."""

from pathlib import Path

import pytest

GOOD = """format = 1
maximize = "reliability"
[limits]
cost = 10
[[subsystem]]
name = "pump"
units = { max = 3 }
parts = [{ name = "A", reliability = 0.9, uses = { cost = 2 } }]
"""
REPAIRED = GOOD.replace("reliability = 0.9", "mtbf = 100, mttr = 5").replace('"reliability"', '"availability"')
PRICED = REPAIRED.replace('maximize = "availability"', 'minimize = "total_cost"')

MISTAKES = {
    "misspelt key": (GOOD.replace("units", "unts"), ["pump", "unts", 'Did you mean "units"']),
    "misspelt scheme": (GOOD + 'scheme = "stanby"', ["pump", '"standby"']),
    "misspelt limit": (GOOD.replace("cost = 10", "cots = 10"), ["limits.cots", '"cost"']),
    "misspelt resource": (
        GOOD + GOOD[GOOD.index("[[") :].replace("pump", "fan").replace("cost", "Cost"),
        ["fan", '"cost"?'],
    ),
    "a top key under a table": (GOOD.replace("cost = 10", "cost = 10\nmission_time = 5"), ["limits", "Move it above"]),
    "single brackets": (GOOD + "[subsystem]", ["line 9", "[[subsystem]]"]),
    "reliability above 1": (GOOD.replace("0.9", "1.2"), ["pump", '"A"', "reliability", "1.2"]),
    "NaN": (GOOD.replace("0.9", "nan"), ["pump", "reliability", "nan"]),
    "negative cost": (GOOD.replace("cost = 2", "cost = -2"), ["pump", "cost", "-2"]),
    "required above units": (GOOD + "required = 4", ["pump", "4", "3"]),
    "duplicate names": (GOOD + GOOD[GOOD.index("[[") :], ['two subsystems are named "pump"']),
    "no mission time": (GOOD.replace("reliability = 0.9", "failure_rate = 0.01"), ["pump", "mission_time"]),
    "nothing bounds a count": (
        GOOD.replace("units = { max = 3 }", "").replace("cost = 10", ""),
        ["pump", "units", "max"],
    ),
    "broken TOML": (GOOD.replace("cost = 10", "cost = "), ["line 4"]),
    "no objective": (GOOD.replace('maximize = "reliability"', ""), ["no objective", "evaluate"]),
    "a later format": (GOOD.replace("format = 1", "format = 2"), ["format"]),
    "unknown unit": ('mission_time = "3 fortnights"\n' + GOOD, ["mission_time", "fortnights"]),
    "availability with no repair": (GOOD.replace('"reliability"', '"availability"'), ["pump", "mttr"]),
    "min above max": (REPAIRED + "repair_rate = { min = 2, max = 1 }", ["pump", "repair_rate", "min"]),
    "an objective with no costs": (PRICED, ["total_cost", "costs"]),
    "a cost that cannot apply": (PRICED + "costs = { inspecting = 3 }", ["pump", "costs.inspecting"]),
    "a key of another scheme": (GOOD + "warmup = 2", ["pump", "warmup"]),
    "a missing parts file": ('parts_file = "gone.csv"\n' + GOOD, ["gone.csv"]),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_in_a_problem_file(command, mistake):
    text, expected = MISTAKES[mistake]
    Path("bad.toml").write_text(text)
    status, out, err = command("solve", "bad.toml", "--json")
    assert (status, out) == (2, "")
    assert all(words in err for words in expected) and ("bad.toml" in err or "gone.csv" in err)
    assert len(err) < 400 and err.rstrip().endswith((".", "?"))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("solve gone.toml", "gone.toml"),
        ("solve examples", "examples"),
        ("solve good.toml --method dpp", '"dp"'),
        ("solve good.toml --set limits.cost", "KEY=VALUE"),
        ("solve good.toml --set subsystem.pmup.units=2", '"pump"'),
        ("solve good.toml --time-limit -1", "time_limit"),
        ("solve good.toml --gap nan", "gap"),
        ("solve good.toml --out answer.doc", ".xlsx"),
        ("solve good.toml --out gone/answer.csv", "folder"),
        ("solve examples/data_centre.toml --method milp", "branch"),
        ("evaluate good.toml", "still open"),
        ("init good.toml", "exists"),
        ("frontier good.toml --over cots", '"cost"'),
        ("sweep good.toml", "--vary"),
        ("sweep good.toml --vary limits.cost=9:1:1", "FROM:TO:STEP"),
        ("sweep good.toml --vary limits.cots=1,2", '"cost"'),
        ("spares examples/parts.csv --fleet 4", "budget"),
        ("spares examples/parts.csv --fleet 0 --target 0.9", "--fleet"),
        ("spares examples/parts.csv --target 95", "--target"),
        ("spares examples/parts.csv --budget 9 --utilisation 50", "--utilisation"),
        ("spares examples/parts.csv --mission soon --budget 9", "--mission"),
        ("spares examples/parts.csv --limit wieght=9", '"Weight"'),
    ],
)
def test_a_mistake_on_the_command_line(command, arguments, expected):
    Path("good.toml").write_text(GOOD)
    status, out, err = command(*arguments.split())
    assert (status, out) == (2, "") and expected in err


@pytest.mark.parametrize(
    "arguments",
    [
        "spares examples/parts.csv --budget 100",
        "frontier examples/fleet.toml",
        "sweep problem.toml --scenarios examples/parts.csv",
    ],
)
def test_an_input_is_never_written_over(command, arguments):
    Path("problem.toml").write_text(GOOD)
    Path("examples/fleet.toml").write_text('parts_file = "parts.csv"\n[defaults]\nscheme = "stock"')
    before = Path("examples/parts.csv").read_bytes()
    ran = command(*arguments.split(), "--out", "./examples/parts.csv")
    assert (ran.status, Path("examples/parts.csv").read_bytes()) == (2, before)
    assert "would replace this input" in ran.err


def test_an_axis_given_twice_is_refused(command):
    Path("problem.toml").write_text(GOOD)
    ran = command("sweep", "problem.toml", "--vary", "limits.cost=4,6", "--vary", "limits.cost=8")
    assert ran.status == 2
    assert "given twice" in ran.err
