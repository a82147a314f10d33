"""The library takes a problem in whatever form the user has it, and answers as the command does."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import optalloc
from optalloc.io.problem_file import toml_of

PUMP = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
PUMPS = {"maximize": "reliability", "limits": {"cost": 12}, "subsystem": [PUMP]}


def test_a_mapping_is_a_problem():
    assert optalloc.solve(PUMPS).measures["unreliability"] == pytest.approx(1e-3, rel=1e-12, abs=0)


def test_a_result_stands_for_its_problem_or_its_design(tmp_path):
    best = optalloc.solve(PUMPS)
    optalloc.save_result(best, tmp_path / "best.json")
    for subject in (best, tmp_path / "best.json"):
        assert [point.uses["cost"] for point in optalloc.frontier(subject).points] == [4, 8, 12]
        assert optalloc.evaluate(subject).uses == {"cost": 12}


def test_a_chance_may_be_a_percentage():
    assert optalloc.Require(reliability="99.9%").reliability == 0.999
    assert optalloc.solve({"minimize": "cost", "require": {"reliability": "98%"}, "subsystem": [PUMP]}).objective == 8


def test_the_library_and_the_command_give_the_same_comparisons(command):
    parts = [{"name": f"P{n}", "mtbf": 3000 * n, "resupply_time": 500, "uses": {"cost": 10**n}} for n in (1, 2, 3)]
    keys = {"minimize": "cost", "require": {"availability": 0.98}, "fleet": {"size": 20}}
    keys["subsystem"] = [{"name": part["name"], "scheme": "stock", "parts": [part]} for part in parts]
    Path("fleet.toml").write_text(toml_of(keys))
    ours = optalloc.solve("fleet.toml").usual_rule
    assert ours is not None
    assert json.loads(command("solve", "fleet.toml", "--json").out)["usual_rule"] == ours


@pytest.mark.parametrize("name", ["a.html", "a.xlsx"])
def test_a_file_is_written_although_nobody_reads_the_output(workspace, name):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["-u", "-m", "optalloc", "solve", "examples/controller_pair.toml", "--out", name]
    subprocess.run([sys.executable, *arguments], stdout=writer, stderr=subprocess.DEVNULL)
    os.close(writer)
    assert (workspace / name).stat().st_size > 1000


def test_a_net_load_below_zero_keeps_its_share_of_the_time(tmp_path):
    (tmp_path / "load.csv").write_text("Hour,Load (MW)\n1,80\n2,-5\n3,120\n")
    sets = {"name": "sets", "units": 3, "parts": [{"name": "set", "capacity": 50, "availability": 0.95}]}
    two_of_three, all_three = 3 * 0.95**2 * 0.05 + 0.95**3, 0.95**3
    for demand in ({"demand_file": tmp_path / "load.csv"}, {"demand": [80, -5, 120]}):
        found = optalloc.evaluate({"subsystem": [sets], **demand}).measures["availability"]
        assert found == pytest.approx((two_of_three + 1 + all_three) / 3, rel=1e-12, abs=0)


def test_a_list_of_stock_totals_an_amount_and_not_a_bin_number(tmp_path):
    (path := tmp_path / "list.csv").write_text("Part,MTBF (h),Lead time (days),Cost,Length,Bin\nA,5000,30,10,2,7\n")
    result = optalloc.spares(path, fleet=20, target=0.98)
    assert result.uses == {"cost": 10 * result.subsystems[0].stock, "length": 2 * result.subsystems[0].stock}
