"""The simulator as a user meets it."""

import ast
import json
import math
from pathlib import Path

import pytest
from scipy import stats

import optalloc
from optalloc import InputError, Problem, evaluate, simulate
from optalloc.simulation.engine import Run
from simulation_samples import CHAIN, LOGNORMAL, UNIT, VARIANTS, WEIBULL, alike, lineup, problem, stock

PAIR = problem(alike("active", 2, UNIT), mission_time=10)
FEW = {"events": 5_000}


def fixed(value):
    return {"dist": "fixed", "value": value}


def test_only_one_module_reaches_the_evaluators():
    allowed = {"optalloc.allocate.formulation.validate.errors_name_file", "optalloc.allocate.solve.designs_of"}
    allowed |= {"optalloc.schemes.scheme_named", "optalloc_solvers.base.checkpoint"}
    allowed |= {
        f"optalloc.allocate.formulation.running_costs.{name}"
        for name in ("capacity_cost", "chargeable", "has_costs", "upkeep_of")
    }
    imported = {
        f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".")
        for path in (Path(optalloc.__file__).parent / "simulation").glob("*.py")
        if path.name != "analytic.py"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    own = ("optalloc.model.", "optalloc.present.", "optalloc.simulation.")
    assert {name for name in imported if name.startswith("optalloc") and not name.startswith(own)} == allowed


def test_the_seed_settles_every_figure():
    first, again, other = (simulate(PAIR, seed, **FEW).to_dict() for seed in (3, 3, 4))
    assert first == again
    assert first["measures"] != other["measures"]


def test_a_solved_result_is_simulated_as_chosen():
    unit = {**UNIT, "uses": {"cost": 1}}
    subject = problem(alike("active", {"min": 1, "max": 5}, unit), maximize="availability", limits={"cost": 3})
    with pytest.raises(InputError, match="still open"):
        simulate(subject)
    lost = simulate(optalloc.solve(subject), events=40_000).measures["unavailability"]
    assert lost.value == pytest.approx(1 / 27, rel=0.1, abs=0)


def test_weibull_units_on_line_with_a_shared_crew_have_only_simulated_figures():
    """The crew is never idle, so it returns one unit for each mean repair time."""
    pool = alike("standby", 9, {"life": WEIBULL, "repair_time": LOGNORMAL}, required=8, crews=1)
    simulation = simulate(problem(pool), events=40_000)
    own = simulation.subsystems["A"]
    assert own["availability"].analytic is None
    assert own["corrective_rate"].value == pytest.approx(math.exp(-1.3 - 0.6**2 / 2), rel=0.02, abs=0)
    assert "no analytic figures" in str(simulation)


@pytest.mark.parametrize(
    ("subsystem", "mttf", "availability"),
    [
        (alike("standby", 2, {"life": fixed(4), "repair_time": fixed(5)}, crews=1), 8, 4 / 5),
        (alike("standby", 3, {"life": fixed(4), "repair_time": fixed(1)}, crews=1, repair="deferred"), 12, 12 / 15),
        # The unit with a life of 6 keeps its age through a stop: in 12 h of running, stops come at 4, 6, 8 and 12.
        (
            lineup(
                "active", [{"life": fixed(4), "mttr": 1}, {"life": fixed(6), "mttr": 1}], required=2, repair="deferred"
            ),
            4,
            12 / 17,
        ),
        (alike("standby", 1, {"life": fixed(9), "mttr": 5}, pm_interval=6, pm_time=1, warmup=3), math.inf, 6 / 10),
        # Both stop together, and the one crew takes them in turn; from then on their stops never overlap.
        (
            alike("active", 2, {"life": fixed(9), "mttr": 5}, required=2, crews=1, pm_interval=6, pm_time=fixed(2)),
            math.inf,
            4 / 8,
        ),
    ],
)
def test_timelines_worked_out_on_paper(subsystem, mttf, availability):
    measures = simulate(problem(subsystem), events=30_000).measures
    assert measures["mttf"].value == (None if mttf == math.inf else pytest.approx(mttf, rel=1e-3, abs=0))
    assert measures["availability"].value == pytest.approx(availability, abs=0.01)


def test_a_scipy_distribution():
    simulation = simulate(problem(alike("standby", 2, {"life": stats.uniform(2, 6)})), **FEW)
    assert simulation.measures["mttf"].value == pytest.approx(10, rel=0.03, abs=0)


def test_a_short_outage_keeps_its_length_after_ages():
    measures = simulate(problem(alike("active", 1, {"mtbf": 1e9, "repair_time": fixed(1e-9)})), **FEW).measures
    assert measures["mttr"].value == pytest.approx(1e-9, rel=1e-5, abs=0)


def test_a_subsystem_that_is_down_for_good_is_never_up():
    parts = [{"life": fixed(14), "mttr": 0}, {"mtbf": 15}]
    simulation = simulate(problem(lineup("active", parts, required=2)), **FEW)
    assert simulation.agrees
    assert "never up" in str(simulation)


def test_a_chain_with_two_endings_has_no_long_run():
    moves = [["new", "lost", 1], ["new", "safe", 3], ["safe", "safe", 0]]
    chain = {"scheme": "markov", "start": "new", "down": ["lost"], "transitions": moves}
    simulation = simulate(problem(chain), times=[50], events=20_000)
    assert "availability" not in simulation.measures
    assert simulation.curves[50]["availability"].value == pytest.approx(0.75, abs=0.04)
    assert "chance decides" in str(simulation)


def test_a_mission_of_a_trillion_events_is_left_out_with_a_note():
    simulation = simulate(problem(alike("active", 3, {"mtbf": 1e-3, "mttr": 1e-12}), mission_time=1e9), **FEW)
    assert "reliability" not in simulation.measures
    assert "too many events" in simulation.notes[0]
    assert simulation.subsystems["A"]["corrective_rate"].value == pytest.approx(3000, rel=0.15, abs=0)


def test_ctrl_c_is_not_swallowed(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Run, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        simulate(PAIR)


@pytest.mark.parametrize(
    ("subject", "words"),
    [
        (problem(alike("active", 200_000, UNIT)), "at most 100,000"),
        (problem(stock(2, mtbf=1e-3, resupply_time=400)), "too many units are in resupply"),
        (42, "neither a problem nor a result"),
        (optalloc.Result.from_dict(evaluate(PAIR).to_dict() | {"problem": None}), "saved without its problem"),
    ],
)
def test_refusals(subject, words):
    with pytest.raises(InputError, match=words):
        simulate(subject)


@pytest.mark.parametrize(
    ("option", "bad"),
    [("seed", bad) for bad in (-1, 1.5, "1", True)]
    + [("events", bad) for bad in (0, 999, 1e12, math.nan, "many")]
    + [("confidence", bad) for bad in (0.1, 1, 95)]
    + [("times", bad) for bad in ([-1], ["soon"], [math.inf], range(1001))],
)
def test_a_bad_option_is_named(option, bad):
    with pytest.raises(InputError) as caught:
        simulate(PAIR, **{option: bad})
    assert caught.value.place == option


def test_times_take_units_and_any_order():
    assert list(simulate(PAIR, times=["1 day", 3, 24], **FEW).curves) == [3, 24]


def test_json_and_frame_hold_every_estimate():
    simulation = simulate(problem(CHAIN, VARIANTS["one unit"], mission_time=5), times=[2], **FEW)
    data = json.loads(simulation.to_json(), parse_constant=pytest.fail)
    assert data == simulation.to_dict()
    assert data["subsystems"][1]["measures"]["mttf"] == vars(simulation.subsystems["B"]["mttf"])
    groups = [data, *data["curves"], *data["subsystems"]]
    assert len(simulation.to_frame()) == sum(len(group["measures"]) for group in groups)


def test_names_stay_text():
    name = "<script>\x1b[2J"
    subsystems = [{"name": name, **alike("active", 1, UNIT)}, {"name": "B", **alike("active", 1, UNIT)}]
    simulation = simulate(Problem.from_dict({"name": name, "subsystem": subsystems}), **FEW)
    assert "<script>" not in simulation._repr_html_()
    assert simulation._repr_html_().count("&lt;script&gt;") == 2
    assert "\x1b" not in str(simulation)


def test_a_long_listing_shows_the_weakest():
    subsystems = [{"name": f"s{place}", **alike("active", 1, {"mtbf": 2.0**place, "mttr": 1})} for place in range(20)]
    lines = str(simulate(Problem.from_dict({"subsystem": subsystems[::-1]}), events=20_000)).splitlines()
    assert [line.split()[0] for line in lines if line.startswith("s")][:3] == ["s0", "s1", "s2"]
    assert "These are the 8 weakest of 20; the JSON has them all." in lines
