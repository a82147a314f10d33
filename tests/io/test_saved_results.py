"""A saved result carries its problem, and a result's design can be saved as a problem."""

import json
import tomllib
from pathlib import Path

import pytest
import scipy.stats
from typer.testing import CliRunner

import optalloc
from optalloc.cli import app
from optalloc.io.problem_file import toml_of
from optalloc.model import saved_problem

ROOT = Path(__file__).parents[2]


def part(name="A", **keys):
    return {"name": name, "mtbf": 1000, "mttr": 20, "uses": {"cost": 3}} | keys


def problem(*subsystems, **top):
    named = [{"name": f"S{place}", "parts": [part()]} | keys for place, keys in enumerate(subsystems)]
    return {"maximize": "availability", "limits": {"cost": 12}, "subsystem": named} | top


AGEING = {"name": "A", "life": {"dist": "weibull", "shape": 3, "scale": 900}, "mttr": 50, "uses": {"cost": 7}}
SPARES = [{"name": name, "mtbf": 3000, "resupply_time": 400, "uses": {"cost": 2}} for name in "AB"]
PROBLEMS = {
    "a choice of schemes, with keys and costs that only one reads": problem(
        {"scheme": ["standby", "active"], "warm": [0, 1], "warmup": 300, "crews": [1, 2], "costs": {"per_warm": 1}},
        defaults={"units": {"max": 3}, "costs": {"per_spare": 1}},
    ),
    "an ordered mix": problem(
        {"scheme": "sequential", "mixing": True, "units": 2, "parts": [part(switch_failure=0.2), part("B", mtbf=800)]}
    ),
    "a continuous interval": problem({"parts": [AGEING], "pm_interval": {"min": 50, "max": 2000}, "pm_time": 4}),
    "run to failure": problem({"parts": [AGEING], "pm_interval": [50, 60], "pm_time": 400}),
    "a listed MTBF": problem({"parts": [part(mtbf=[500, 2000], uses={"cost": {"coefficient": 0.003, "exponent": 1}})]}),
    "a chain": problem(
        {},
        {
            "scheme": "markov",
            "parts": [],
            "start": "up",
            "down": ["down"],
            "transitions": [["up", "down", 0.01], ["down", "up", "mend"]],
            "parameters": {"mend": [0.5, 1]},
        },
    ),
    "a block left out": problem(
        {"units": [0, 1], "parts": [part(uses={"cost": 11})]}, {"units": [0, 3]}, structure={"parallel": ["S0", "S1"]}
    ),
    "today under another scheme": problem(
        {
            "scheme": ["standby", "active"],
            "warmup": 300,
            "crews": [1, 2],
            "existing": {"A": 2},
            "today": {"scheme": "standby", "crews": 1},
        }
    ),
    "a stock": problem(*({"scheme": "stock", "parts": [each]} for each in SPARES), fleet={"size": 5}),
    "a stock at sites": problem(
        *({"scheme": "stock", "parts": [each]} for each in SPARES),
        site=[{"name": "depot", "size": 0}, {"name": "base", "supplied_by": "depot", "transit_time": 50, "size": 5}],
    ),
}


@pytest.mark.parametrize("data", PROBLEMS.values(), ids=PROBLEMS)
def test_a_saved_result_and_a_saved_design_hold_the_same_design(data, tmp_path):
    result = optalloc.solve(optalloc.load(data))
    optalloc.save_result(result, tmp_path / "result.json")
    opened = optalloc.load_result(tmp_path / "result.json")
    assert opened.problem == result.problem
    assert [design[1:] for design in opened._designs] == [design[1:] for design in result._designs]
    assert opened.to_dict() == json.loads(result.to_json())

    optalloc.save_result(opened, tmp_path / "design.toml")
    again = optalloc.evaluate(optalloc.load(tmp_path / "design.toml"))
    assert (again.status, again.uses) == ("feasible", result.uses)
    assert again.measures == pytest.approx(result.measures, rel=1e-9, abs=0)
    assert optalloc.evaluate(optalloc.fixed_problem(result)).measures == again.measures
    if result.baseline:
        assert again.baseline.measures == result.baseline.measures != result.measures
        assert list(again.warnings) == []


def test_a_saved_result_is_simulated_as_the_fresh_one_is(tmp_path):
    result = optalloc.solve(optalloc.load(PROBLEMS["today under another scheme"]))
    opened = optalloc.Result.from_dict(json.loads(result.to_json()))
    assert optalloc.simulate(opened, events=3000).to_dict() == optalloc.simulate(result, events=3000).to_dict()
    optalloc.save_result(result, tmp_path / "result.json")
    today = optalloc.load_result(tmp_path / "result.json").baseline
    assert optalloc.simulate(today, events=3000).to_dict() == optalloc.simulate(result.baseline, events=3000).to_dict()


def test_the_commands_take_a_saved_result_and_write_a_design(tmp_path):
    def run(*words):
        return CliRunner().invoke(app, [str(word) for word in words])

    source, saved, page = tmp_path / "plant.toml", tmp_path / "plant.json", tmp_path / "page.html"
    source.write_text(text := toml_of(problem({"existing": {"A": 1}})))
    assert run("solve", source, "--out", saved).exit_code == 0
    assert "availability" in json.loads(run("simulate", saved, "--events", 2000, "--json").stdout)["measures"]
    assert run("report", saved, "--out", page).exit_code == 0
    assert all(words in page.read_text() for words in ("<svg", "MTTR", "S0: MTBF"))
    assert run("solve", source, "--out", tmp_path / "design.toml").exit_code == 0
    assert tomllib.loads((tmp_path / "design.toml").read_text())["subsystem"][0]["units"] == 5
    assert run("solve", source, "--out", source).exit_code != 0
    assert run("simulate", saved, "--set", "limits.cost=3").exit_code != 0
    assert source.read_text() == text


def test_a_long_problem_is_saved_compactly_and_opened_when_needed(monkeypatch):
    monkeypatch.setattr(saved_problem, "MOST_PLAIN", 3)
    given = optalloc.load(problem(*[{"units": {"min": 1, "max": 2}}] * 40, limits={"cost": 200}))
    result = optalloc.solve(given)
    packed = result.to_dict()["problem"]
    assert len(json.dumps(packed)) < len(json.dumps(given.to_dict())) / 4
    assert saved_problem.opened(packed) == given
    assert optalloc.fixed_problem(optalloc.Result.from_dict(result.to_dict())) == optalloc.fixed_problem(result)


def test_a_result_with_no_problem_says_why():
    released = optalloc.load_result(ROOT / "tests/formats/1/plant.json")
    python_only = optalloc.solve(optalloc.load(problem({"parts": [AGEING | {"life": scipy.stats.expon(scale=900)}]})))
    for result in (released, optalloc.Result.from_dict(python_only.to_dict())):
        with pytest.raises(optalloc.InputError, match="saved without its problem"):
            optalloc.simulate(result)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data.update(problem={"zlib_base64": "abc"}), "damaged"),
        (lambda data: data.update(problem=[1]), "damaged"),
        (lambda data: data["subsystems"][0].update(parts={"Z": 1}), "does not fit"),
        (lambda data: data["subsystems"][0].update(name="other"), "does not fit"),
    ],
)
def test_a_damaged_result_is_refused(damage, cause, tmp_path):
    damage(data := optalloc.solve(optalloc.load(problem({}))).to_dict())
    (tmp_path / "result.json").write_text(json.dumps(data))
    with pytest.raises(optalloc.InputError, match=f"result.json.*{cause}"):
        optalloc.load_result(tmp_path / "result.json")


def test_any_name_and_number_survives_the_problem_file():
    names = ['a "b"', "c\\d\n", "é.\x7f\t", "\U0001f600", "x = 1 # y"]
    keys = {"limits": dict(zip(names, [1e-7, 1e22, 0.1, 3, 2.5e15], strict=True)), "sunk": names, "flag": True}
    assert tomllib.loads(toml_of(keys)) == keys
