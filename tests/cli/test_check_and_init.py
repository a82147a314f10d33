"""Seeing how a file is read, keeping that reading, starting from an example, and being asked on a terminal."""

import io
import json
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
import xlsxwriter

import optalloc
from export_samples import EXPORTS, attempt
from optalloc.cli import asking
from optalloc.io.examples import examples

ROOT = Path(__file__).parents[2]
DOUBTFUL = "Part,Bin,Cnt,MTBF [h],Lead time,Cost\nA,104,4,9000,30,15\nB,37,2,20000,45,20\n"
AMBIGUOUS = "Part,MTBF,90% MTBF,Lead time [d],Cost,Notes\nA,9000,8000,30,15,\nB,20000,18000,,20,\n"


@pytest.fixture
def replies(monkeypatch):
    def typed(*lines):
        monkeypatch.setattr(asking, "is_terminal", lambda stream: True)
        monkeypatch.setattr(sys, "stdin", io.StringIO("".join(f"{line}\n" for line in lines)))

    return typed


def test_check_gives_every_column_a_role(command):
    Path("list.csv").write_text(DOUBTFUL)
    found = json.loads(command("check", "list.csv", "--json").out)
    assert [column["key"] for column in found["columns"]] == ["part", None, None, "mtbf", "resupply_time", "cost"]
    assert found["columns"][4]["first"] == [30, 45]
    assert (len(found["warnings"]), found["confirmed"]) == (1, False)
    assert command("check", "list.csv", "--strict").status == 2
    assert command("spares", "list.csv", "--curve", "--strict").status == 2
    settled = command(
        "check", "list.csv", "--column", "installed=Cnt", "--unit", "lead_time=days", "--ignore", "Bin", "--strict"
    )
    assert (settled.status, "No warnings." in settled.out, "1,080" in settled.out) == (0, True, True)


def test_check_shows_what_it_understood_of_a_refused_table(command):
    Path("list.csv").write_text(AMBIGUOUS)
    run = command("check", "list.csv")
    assert (run.status, "lead_time" in run.out, "--blank resupply_time=skip" in run.err) == (2, True, True)


def test_draft_edit_and_run(command):
    Path("list.csv").write_text(DOUBTFUL.replace("Lead time", "Wait"))
    run = command("check", "list.csv", "--save", "reading.toml")
    assert (run.status, "Still needed: no column gives a lead time" in run.out) == (0, True)
    text = (
        Path("reading.toml").read_text().replace('"Wait" = "ignore"', '"Wait" = { key = "lead_time", unit = "days" }')
    )
    Path("reading.toml").write_text(text)
    assert command("spares", "list.csv", "--target", 0.99, "--reading", "reading.toml", "--strict").status == 0
    Path("kept").mkdir()
    assert command("init", "kept/p.toml", "--from", "list.csv", "--reading", "reading.toml").status == 0
    assert optalloc.load("kept/p.toml", strict=True).blocks[0].parts[0].resupply_time == 720


def test_check_shows_a_percentage_as_one(command):
    with xlsxwriter.Workbook("list.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Part", "Reliability", "Cost"])
        sheet.write_row(1, 0, ["A", 0, 1])
        sheet.write(1, 1, 0.25, book.add_format({"num_format": "0%"}))
    assert " 25%" in command("check", "list.xlsx").out


def test_a_terminal_offers_every_column(command, replies):
    Path("list.csv").write_text(DOUBTFUL.replace("Lead time", "Wait (days)"))
    replies("1", "5")
    run = command("check", "list.csv", "--save", "reading.toml")
    assert all(f"{number}. {title}" in run.err for number, title in enumerate(["Part", "Bin", "Cnt", "MTBF"], 1))
    assert optalloc.Reading.load("reading.toml").columns["Wait (days)"] == "lead_time"


@pytest.mark.parametrize(
    "file", ["examples/pumping_station.toml", "problems/fyffe/fyffe.toml", "problems/fyffe/fyffe.csv"]
)
def test_check_of_clean_files(command, file):
    run = command("check", file, "--strict")
    assert (run.status, run.out.splitlines()[-1]) == (0, "No warnings.")


@pytest.mark.parametrize("name", ["airline_rspl", "fmeca_modes", "vendor_recommended", "substation_survey"])
def test_a_kept_reading_is_the_same_reading(command, name):
    (path := Path("list.csv")).write_text(EXPORTS[name]["text"], encoding="utf-8")
    direct, warnings = attempt(path, EXPORTS[name], {})
    Path("kept").mkdir()
    mission = ["--mission", "1 y"] if direct.mission_time else []
    assert command("init", "kept/problem.toml", "--from", path, *mission).status == 0
    kept = optalloc.load("kept/problem.toml")
    assert (kept.subsystems, len(kept.warnings)) == (direct.subsystems, len(warnings))
    assert "cost" in tomllib.loads(Path("kept/problem.toml").read_text("utf-8"))["parts_file"]["columns"]


def test_keeping_a_reading_does_not_end_its_warnings(command):
    Path("list.csv").write_text(DOUBTFUL)
    command("init", "--from", "list.csv")
    assert len(optalloc.load("problem.toml").warnings) == 1
    lines = ('columns.installed = "Cnt"', 'units.lead_time = "days"', 'ignore = ["Bin"]')
    Path("problem.toml").write_text(Path("problem.toml").read_text() + "\n".join(lines))
    assert optalloc.load("problem.toml", strict=True).blocks[0].parts[0].installed == 4


@pytest.mark.parametrize("name", examples())
def test_every_example_can_be_started_from(command, name):
    Path("new").mkdir()
    source = examples()[name]
    assert name in command("init", "--example", "list").out
    copy = Path("new", source.name)
    assert command("init", copy, "--example", name).status == 0
    assert copy.read_bytes() == source.read_bytes()
    if copy.suffix == ".toml":
        assert optalloc.load(copy).blocks


def test_a_list_of_parts_comes_with_its_sites(command):
    next_step = command("init", "--example", "fleet_parts").err.partition("Next: optalloc ")[2]
    assert "Supplied by" in command(*next_step.split(), "--strict").out


def test_the_wheel_holds_the_examples():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert wheel["force-include"]["examples"] == "optalloc/examples"


def test_an_example_replaces_nothing(command):
    Path("pumping_station.toml").write_text("mine")
    assert command("init", "--example", "planning_loop").status == 2
    assert (Path("pumping_station.toml").read_text(), Path("planning_loop.py").exists()) == ("mine", False)


def test_a_terminal_is_asked_and_told_the_flags(command, replies):
    Path("list.csv").write_text(AMBIGUOUS)
    arguments = ("spares", "list.csv", "--fleet", 9, "--target", 0.99, "--json")
    assert command(*arguments).status == 2
    replies("7", "2", "10 days")
    asked = command(*arguments)
    flags = asked.err.rpartition("add: ")[2].splitlines()[0]
    assert flags == '--blank resupply_time="10 days"'
    replies()
    assert json.loads(command(*arguments, *shlex.split(flags)).out)["measures"] == json.loads(asked.out)["measures"]
    assert command(*arguments).status == 2


def test_a_problem_files_table_is_asked_about_too(command, replies):
    Path("list.csv").write_text("Part,MTBF,Note\nA,9000,x\nB,0,y\nC,9,z\n")
    Path("p.toml").write_text(
        'mission_time = 90\nparts_file = { path = "list.csv", skip_rows = [4] }\ndefaults.units = 3'
    )
    replies("1")
    flags = command("evaluate", "p.toml").err.rpartition("add: ")[2].splitlines()[0]
    assert shlex.split(flags) == ["--set", "parts_file.skip_rows=[4, 3]"]
    replies()
    assert command("evaluate", "p.toml", *shlex.split(flags)).status == 0


def test_an_example_is_not_taken_for_a_file_to_write(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "--example satellite" in command("init", "satellite").err
    assert not (tmp_path / "satellite").exists()


def test_a_table_of_one_design_is_next_evaluated(command):
    Path("trip.csv").write_text("Subsystem,Part,Voting,lambda_du (FIT),TI (years)\nValve,Gate,1oo1,2284,1\n")
    next_step = command("init", "--from", "trip.csv").err.partition("Next: optalloc ")[2].split()
    assert next_step[0] == "evaluate" and command(*next_step).status == 0
    # By the standard's formula, 2284e-9 x 8760 / 2 is 0.010004, which to three digits would look like the target.
    Path("problem.toml").write_text(Path("problem.toml").read_text().replace("# require", "require"))
    assert "is 1.0004e-02, and 1.0000e-02 is required" in command(*next_step).out
