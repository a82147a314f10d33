"""A study that shares work between its solves gives what solving each variation afresh gives."""

import decimal
import json
import math
import threading

import numpy as np
import pytest

import optalloc
from optalloc.allocate.menus.units import offers
from optalloc.present.studies import sensitivity_text, sweep_text
from optalloc.studies.variations import Variations
from study_samples import fleet, series


def plant(seed, **keys):
    """Open and closed counts, independent units and shared crews, so that every source of designs takes part."""
    rng = np.random.default_rng(seed)

    def subsystem(number):
        parts = [
            {"name": name, "mtbf": int(rng.integers(2, 20)) * 100, "mttr": int(rng.integers(20, 90))}
            | {"uses": {"cost": int(rng.integers(2, 9)), "weight": int(rng.integers(1, 5))}}
            for name in "AB"
        ]
        kind = [{"mixing": True}, {"scheme": "standby", "crews": 1}, {"units": [1, 2, 3], "crews": [1, 2]}][number % 3]
        return {"name": f"S{number}", "parts": parts, "costs": {"per_spare": 0.3}, **kind}

    top = {"maximize": "availability", "limits": {"cost": 75, "weight": 45}, "economics": {"downtime_cost": 90}}
    return optalloc.load(top | {"subsystem": [subsystem(number) for number in range(6)]} | keys)


SCENARIOS = [
    {},
    {"limits.cost": 5},
    {"limits.cost": 40},
    {"limits.cost": 170, "limits.weight": 100},
    {"subsystem.S0.parts.A.uses.cost": 1.25},
    {"subsystem.S1.parts.B.uses.cost": math.pi},
    {"subsystem.S2.parts.*.uses.cost": 0, "subsystem.S2.parts.*.uses.weight": 0},
    {"subsystem.S4.parts.A.mtbf": 90_000, "subsystem.S3.mixing": False},
    {"economics.downtime_cost": 9000},
    {"require.mtbf": 300},
]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"maximize": None, "minimize": "total_cost"},
        {"maximize": None, "minimize": "cost", "require": {"availability": 0.97}},
        {"structure": {"series": ["S0", "S1", "S2", "S3", {"parallel": ["S4", "S5"]}]}},
    ],
    ids=["availability", "total cost", "least cost", "structure"],
)
def test_a_sweep_gives_the_answers_of_separate_solves(keys):
    problem, scenarios = plant(len(str(keys)), **keys), SCENARIOS[: -1 if "structure" in keys else None]
    for scenario, row in zip(scenarios, optalloc.sweep(problem, scenarios).to_dict("records"), strict=True):
        direct = optalloc.solve(problem.replace(scenario))
        assert row["status"] == direct.status, scenario
        if direct.subsystems:
            assert row["objective"] == pytest.approx(direct.objective, rel=1e-10, abs=0), scenario
            for name in direct.measures.keys() & row.keys():
                assert row[name] == pytest.approx(direct.measures[name], rel=1e-8, abs=0), (scenario, name)


def test_stock_levels_beyond_those_that_were_kept_are_listed_afresh():
    problem, budgets = fleet(8, limits={"cost": 600}), [300, 1100, 1300, 30_000]
    rows = optalloc.sweep(problem, {"limits.cost": budgets})
    wanted = [optalloc.solve(problem.replace({"limits.cost": each})).measures["unavailability"] for each in budgets]
    assert rows["unavailability"].tolist() == pytest.approx(wanted, rel=1e-9, abs=0)


def test_only_the_subsystem_that_moved_is_evaluated_again(monkeypatch):
    subsystem = {"scheme": "standby", "crews": 1, "units": [1, 2, 3]}
    parts = [[{"name": "A", "mtbf": 900 + 70 * n, "mttr": 30, "uses": {"cost": 2 + n}}] for n in range(6)]
    subsystems = [{"name": f"S{n}", "parts": own, **subsystem} for n, own in enumerate(parts)]
    problem = optalloc.load({"maximize": "availability", "limits": {"cost": 60}, "subsystem": subsystems})
    evaluated, tabulate = [], offers.tabulate

    def counting(formulation, designs):
        evaluated.extend(design.block.name for design in designs)
        return tabulate(formulation, designs)

    monkeypatch.setattr(offers, "tabulate", counting)
    optalloc.sensitivity(problem, keys=["limits.cost", "subsystem.S2.parts.A.mtbf"])
    assert (evaluated.count("S0"), evaluated.count("S2")) == (3, 9)


@pytest.mark.parametrize(
    "overrides",
    [
        {"limits.mass": 3},
        {"limits.cost": -1},
        {"limits": 3},
        {"subsystem.S1.name": "S0"},
        {"subsystem.S1.parts.A.mtbf": "soon"},
        {"subsystem.S1": 4},
        {"require.speed": 1},
    ],
)
def test_a_bad_variation_gets_the_message_that_replace_gives(overrides):
    with pytest.raises(optalloc.InputError) as direct:
        plant(0).replace(overrides)
    with pytest.raises(optalloc.InputError) as shared:
        Variations(plant(0)).with_inputs(overrides)
    assert str(shared.value) == str(direct.value)


def test_inputs_of_one_kind_can_move_together():
    parts = {"A": {"mtbf": 1000, "mttr": 10}, "B": {"failure_rate": 0.002, "mttr": 20}}
    parts["C"] = {"failures": 3, "exposure": 600, "mttr": 5}
    subsystems = [{"name": name, "units": 1, "parts": [{"name": name, **part}]} for name, part in parts.items()]
    rows = optalloc.sensitivity(optalloc.load({"subsystem": subsystems}), together=True).set_index("input")
    for name in ("all failure rates", "all repair times"):
        wanted = [math.prod(1 / (1 + factor * odds) for odds in (0.01, 0.04, 0.025)) for factor in (0.8, 1.2)]
        assert rows.loc[name, ["held_low", "held_high"]].tolist() == pytest.approx(wanted, rel=1e-12, abs=0)


FILE = """
maximize = "reliability"
mission_time = 1000
[limits]
cost = 10
[[subsystem]]
name = "pump"
units = {}
parts = [{{ name = "A", mtbf = 5000, error_factor = 3, uses = {{ cost = 4 }} }}]
"""
STUDIES = {
    "frontier": lambda subject, **keys: optalloc.frontier(subject, **keys),
    "sweep": lambda subject, **keys: optalloc.sweep(subject, {"limits.cost": [4, 12]}, **keys),
    "break_even": lambda subject, **keys: optalloc.break_even(subject, "limits.cost", 5, 10, **keys),
    "sensitivity": lambda subject, **keys: optalloc.sensitivity(subject, **keys),
    "over_time": lambda subject, **keys: optalloc.over_time(subject, [10], **keys),
}


def remarks(found, kind):
    return found.attrs[kind] if hasattr(found, "attrs") else found.to_dict()[kind]


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_takes_a_path_passes_on_warnings_and_can_be_strict_or_cancelled(name, tmp_path):
    study, path = STUDIES[name], tmp_path / "pump.toml"
    path.write_text(FILE.format(2 if name == "over_time" else "[1, 2, 3]"))
    with decimal.localcontext(prec=1, traps=[decimal.Inexact]):
        found = study(path)
    (warning,) = remarks(found, "warnings")
    assert '"error_factor"' in warning
    if name != "over_time":
        assert '"error_factor"' in {"sweep": sweep_text, "sensitivity": sensitivity_text}.get(name, str)(found)
    with pytest.raises(optalloc.InputError, match="strict mode"):
        study(str(path), strict=True)
    for wrong, keys in ((7, {}), (path, {"cancel": True}), (path, {"time_limit": "soon"})):
        with pytest.raises(optalloc.InputError, match=r"problem|cannot be used"):
            study(wrong, **keys)

    (cancel := threading.Event()).set()
    # A frontier this small would be complete before it looked at the event.
    subject = {"sensitivity": optalloc.solve(optalloc.load(path)), "frontier": plant(0)}.get(name, path)
    stopped = study(subject, cancel=cancel)
    assert any("cancelled" in note or "interrupted" in note for note in remarks(stopped, "notes"))


def test_a_cancelled_sweep_keeps_its_finished_rows_and_resumes(tmp_path):
    class AfterTwoRows(threading.Event):
        def is_set(self):
            return journal.exists() and len(journal.read_text().splitlines()) > 2

    journal, grid = tmp_path / "rows", {"limits.cost": [20, 22, 24, 26]}
    rows = optalloc.sweep(series(), grid, journal=journal, cancel=AfterTwoRows())
    assert rows["status"].tolist() == ["optimal", "optimal", "unknown", "unknown"]
    assert optalloc.sweep(series(), grid, journal=journal).equals(optalloc.sweep(series(), grid))


def test_the_studies_carry_uncertain_rates(command):
    with open("pump.toml", "w") as file:
        file.write("uncertainty = true\nrequire = { reliability = 0.9 }" + FILE.format("[1, 2, 3]"))
    problem = optalloc.load("pump.toml")
    best = optalloc.solve(problem)
    found = json.loads(command("sweep", "pump.toml", "--vary", "limits.cost=10", "--json").out)
    (row,) = found["rows"]
    assert found["warnings"] == [] and row["objective"] == best.objective
    assert row["unreliability_high"] == best.uncertainty["intervals"]["unreliability"]["high"]
    assert row["chance_of_floors"] == best.uncertainty["floors"]["reliability"]["chance"]
    assert optalloc.frontier(problem).points[-1].objective == best.objective
    (row,) = optalloc.sensitivity(problem, keys=["subsystem.pump.parts.A.error_factor"]).to_dict("records")
    assert (row["low"], row["high"]) == (2.6, 3.4) and row["best_low"] > best.objective > row["best_high"]
