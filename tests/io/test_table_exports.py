"""Lists as other systems export them are read rightly, or refused, or said to be unconfirmed."""

import json
import tomllib
from pathlib import Path

import pytest

import optalloc
from export_samples import EXPORTS, attempt, outcome
from optalloc.io.load import all_warnings

LISTS = Path(__file__).parent / "lists"
ROOT = Path(__file__).parents[2]
CASES = json.loads((LISTS / "expected.json").read_text("utf-8"))
# What settles each warning. With it, the list has the right answer and no warning.
SETTLED_BY = {
    "unknown_quantity.csv": ["--column", "installed=Cnt"],
    "fit_total.csv": ["--column", "failure_rate=FIT total"],
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_never_wrong_in_silence(tmp_path, name):
    assert outcome(tmp_path, EXPORTS[name]) != "wrong in silence"


def test_the_trial_of_exports_can_tell_a_silent_misreading(tmp_path):
    export = {"text": "Part,Qty,MTBF [h],Lead time [d],Cost\nA,2,9000,10,5\n", "right": [["A", 9000, 3, 240, 5, 0]]}
    assert outcome(tmp_path, export) == "wrong in silence"


@pytest.mark.parametrize("name", ["airline_rspl", "handbook_prediction", "fmeca_modes", "dataframe_dump"])
def test_codes_and_indexes_are_not_totalled(tmp_path, name):
    (path := tmp_path / "export.csv").write_text(EXPORTS[name]["text"], encoding="utf-8")
    assert attempt(path, EXPORTS[name], {})[0].resources == ("cost",)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_known_answers(command, case):
    name, *flags = case["args"]
    run = command(name, LISTS / case["file"], *flags, "--json")
    result = json.loads(run.out)
    if "names" in case or case["file"] in SETTLED_BY:
        assert case.get("names", case.get("or_names")) in " ".join(result["warnings"])
    if case["file"] in SETTLED_BY:
        result = json.loads(command(name, LISTS / case["file"], *flags, *SETTLED_BY[case["file"]], "--json").out)
    if "names" not in case:
        assert result["objective"] == pytest.approx(case["expect"]["objective"], rel=1e-9, abs=0)
        assert not (result.get("warnings") and (case.get("quiet") or case["file"] in SETTLED_BY))


def test_no_shipped_table_gives_a_warning():
    files = [*ROOT.glob("examples/*.toml"), *ROOT.glob("problems/*/*.toml"), *ROOT.glob("tests/formats/1/*.toml")]
    with_tables = [path for path in files if "parts_file" in tomllib.loads(path.read_text("utf-8"))]
    assert len(with_tables) >= 2
    assert [warning for path in with_tables for warning in optalloc.load(path).warnings] == []
    assert all_warnings(optalloc.load(ROOT / "examples" / "parts.csv", {"defaults.scheme": "stock"})) == []
