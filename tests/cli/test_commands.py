"""The commands, end to end."""

import json
import math
import re
from pathlib import Path

import highspy
import pandas as pd
import pytest

import optalloc

FYFFE = "problems/fyffe/fyffe.toml"
PAIR = """format = 1
mission_time = 100
[[subsystem]]
name = "pair"
units = 2
parts = [{ name = "A", mtbf = 1000 }]
"""


def test_the_starter_solves(command):
    assert command("init").status == 0
    status, out, _ = command("solve", "problem.toml")
    assert status == 0 and "Optimal (proven best)" in out
    assert all(re.search(f"^{line}", out, re.MULTILINE) for line in ("cost .* of 50,000", "Weakest", "Assumes"))


def test_json_is_the_librarys_result_and_opens_again(command):
    status, out, _ = command("solve", FYFFE, "--set", "limits.weight=170", "--json", "--out", "saved.json")
    result = optalloc.solve(optalloc.load(FYFFE, {"limits.weight": 170}))
    assert status == 0 and json.loads(out) == result.to_dict()
    assert optalloc.load_result("saved.json").to_dict() == result.to_dict()


def test_an_infeasible_problem_exits_3_and_writes_no_table(command):
    status, out, err = command("solve", FYFFE, "--set", "limits.cost=4", "--out", "design.csv")
    assert status == 3 and "the limit is 4" in out
    assert "not written" in err and not Path("design.csv").exists()


def test_no_design_in_time_exits_4(command):
    Path("weak.toml").write_text(
        'minimize = "cost"\nmission_time = 40\n[require]\nreliability = 0.99\n[[subsystem]]\nname = "a"\n'
        'scheme = "standby"\nparts = [{ name = "A", mtbf = 1, uses = { cost = 1 } }]'
    )
    status, out, _ = command("solve", "weak.toml", "--time-limit", 0)
    assert status == 4 and "No design found at the time limit" in out


@pytest.mark.parametrize(("units", "shown"), [(8, "0.99999999 "), (12, "12 nines (it falls short of 1 by 1e-12)")])
def test_nearly_certain_never_prints_as_certain(command, units, shown):
    Path("sure.toml").write_text(PAIR.replace("mtbf = 1000", "reliability = 0.9").replace("= 2", f"= {units}"))
    out = command("evaluate", "sure.toml").out
    assert f"Reliability  {shown}" in out and "1.0000" not in out


def test_reliability_over_time(command):
    Path("pair.toml").write_text(PAIR)
    rows = json.loads(command("evaluate", "pair.toml", "--times", "100,30 days", "--json").out)["rows"]
    assert [row["unreliability"] for row in rows] == pytest.approx(
        [math.expm1(-0.1) ** 2, math.expm1(-0.72) ** 2], rel=1e-6, abs=0
    )
    assert "720     0.736577" in command("evaluate", "pair.toml", "--times", "100,30 days").out


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_an_exported_program_has_the_same_optimum(command, name):
    result = json.loads(command("solve", FYFFE, "--export", name, "--json").out)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(name)
    highs.run()
    scale = float(re.search(r"objective times (\S+) is", Path(name).read_text())[1])
    assert math.exp(-scale * highs.getInfo().objective_function_value) == pytest.approx(
        result["objective"], rel=1e-10, abs=0
    )


def test_spares_keep_part_numbers_as_text_in_a_workbook(command):
    Path("parts.csv").write_text("Part No,MTBF,Lead time [d],Price\n00123,9000,30,100\n=1+1,4000,60,70\n")
    status, out, _ = command("spares", "parts.csv", "--fleet", 24, "--target", 0.95, "--out", "stock.xlsx")
    sheet = pd.read_excel("stock.xlsx", engine="calamine", dtype=object)
    assert status == 0 and "Usual rule" in out
    assert list(sheet["name"]) == ["00123", "=1+1"] and sheet["availability"].prod() >= 0.95


def test_the_spares_curve_passes_through_the_best_stock(command):
    asking = ("spares", "examples/parts.csv", "--fleet", 40, "--budget", 30000, "--json")
    best, curve = json.loads(command(*asking).out), json.loads(command(*asking, "--curve").out)
    assert curve["points"][-1]["availability"] == pytest.approx(best["objective"], rel=1e-12, abs=0)


def test_a_piped_frontier_is_whole(command):
    out = command("frontier", FYFFE, "--over", "weight").out
    assert len(out.splitlines()) == len(optalloc.frontier(optalloc.load(FYFFE), "weight").points) + 7


def test_a_sweep_over_a_range(command):
    status, out, _ = command("sweep", FYFFE, "--vary", "limits.weight=11:191:90", "--out", "rows.csv")
    rows = pd.read_csv("rows.csv")
    assert status == 0 and "infeasible" in out and not Path("rows.csv.journal").exists()
    assert list(rows["limits.weight"]) == [11, 101, 191] and list(rows["status"]) == ["infeasible", *["optimal"] * 2]
    assert rows["objective"][2] == pytest.approx(0.986811, abs=5e-7)


def test_simulate_solves_first_and_repeats_with_its_seed(command):
    first, second = (command("simulate", "examples/satellite.toml", "--events", 20000, "--json") for _ in range(2))
    assert first.status == 0 and "Optimal" in first.err and json.loads(first.out) == json.loads(second.out)


def test_the_planning_loop_never_sells_a_pump(workspace, capsys):
    import runpy

    runpy.run_path("examples/planning_loop.py")
    pumps = [int(line.split()[1]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert len(pumps) == 4 and pumps == sorted(pumps) and pumps[0] < pumps[-1]


def test_a_curve_and_a_study_say_how_the_table_was_read(command):
    curve = command("spares", "examples/parts.csv", "--fleet", 40, "--curve", "--budget", 9000)
    assert '"Lead time [d]" as lead_time' in curve.out
    assert "fyffe.csv" in command("sweep", "problems/fyffe/fyffe.toml", "--vary", "limits.weight=170").err


def test_spares_take_percentages_and_show_descriptions(command):
    ran = command("spares", "examples/parts.csv", "--fleet", 40, "--utilisation", "50%", "--target", "95%", "--json")
    result = json.loads(ran.out)
    assert result["require"] == {"availability": 0.95}
    assert result["assumptions"][0] == "a fleet of 40, in use 50% of the time"
    assert result["subsystems"][0]["description"] == "Traction inverter"


def test_a_part_that_uses_none_of_a_limited_resource_is_noted(command):
    ran = command("solve", "examples/satellite.toml", "--set", "subsystem.0.parts.0.uses={mass = 9}", "--json")
    assert any("so it counts as 0" in note for note in json.loads(ran.out)["warnings"])
