import math

import pytest
import scipy.stats

import optalloc
from optalloc.present.studies import sensitivity_text
from optalloc.studies.sensitivity import sensitivity
from study_samples import fleet, series, station


def fixed(problem, result):
    """Overrides that leave only the design of `result` open."""
    pins = {}
    for own in result.subsystems:
        lineup = [name for name, count in own.parts.items() for _ in range(count)]
        keys = {"stock": own.stock} if own.scheme == "stock" else {"lineup": lineup, "units": None}
        pins |= {f"subsystem.{own.name}.{key}": x for key, x in (keys | {"repair_rate": own.repair_rate}).items()}
    return problem.replace(pins)


@pytest.mark.parametrize(
    "problem",
    [series(), station(), fleet(3), series(maximize=None, minimize="cost", require={"reliability": 0.95})],
    ids=["reliability", "total cost", "stock", "least cost"],
)
def test_every_figure_is_that_of_a_direct_solve_or_evaluation(problem):
    base = optalloc.solve(problem)
    frame = sensitivity(problem, 0.3)
    assert frame.attrs["base"] == base.objective and not frame.attrs["notes"]
    assert frame["swing"].is_monotonic_decreasing and {*frame["holds_low"], *frame["holds_high"]} == {True, False}
    for row in frame.to_dict("records"):
        reached = [base.objective]
        for side in ("low", "high"):
            moved = problem.replace({row["input"]: row[side]})
            best, held = optalloc.solve(moved), optalloc.evaluate(fixed(moved, base))
            assert row[f"best_{side}"] == pytest.approx(best.objective or math.nan, rel=1e-12, nan_ok=True, abs=0)
            assert row[f"held_{side}"] == pytest.approx(held.objective, rel=1e-12, abs=0)
            assert row[f"fits_{side}"] == (held.status != "infeasible")
            ties = held.objective == pytest.approx(best.objective or math.nan, rel=1e-10, abs=0)
            assert row[f"holds_{side}"] == (row[f"fits_{side}"] and ties)
            reached += filter(None, [best.objective, held.objective])
        assert row["swing"] == pytest.approx(max(reached) - min(reached), abs=1e-11)


def test_a_chance_of_success_moves_by_its_complement():
    keys = ["subsystem.pump.parts.A.reliability", "limits.cost"]
    frame = sensitivity(series(), keys=keys).set_index("input")
    assert frame.loc[keys, ["low", "value", "high"]].to_numpy().tolist() == [[0.76, 0.8, 0.84], [20, 25, 30]]
    assert frame.attrs["titles"] == dict(zip(keys, ["pump, A: reliability", "Cost limit"], strict=True))


@pytest.mark.parametrize(
    "life", [{"dist": "weibull", "shape": 2, "scale": "50 days"}, scipy.stats.weibull_min(2, 0, 1200)]
)
def test_a_fixed_design_is_only_evaluated_and_a_life_is_stretched(life):
    unit = {"name": "a.b", "units": 1, "parts": [{"name": "c.d", "life": life}]}
    frame = sensitivity(optalloc.load({"mission_time": 300, "subsystem": [unit]})).set_index("input")
    assert "best_low" not in frame
    for key, low in (("mission_time", 240 / 1200), ("subsystem.a.b.parts.c.d.life", 300 / 960)):
        assert frame.loc[key, "held_low"] == pytest.approx(math.exp(-(low**2)), rel=1e-9, abs=0)


def test_tiny_chances_of_failure_keep_their_digits():
    unit = {"name": "unit", "units": 6, "parts": [{"name": "A", "reliability": 0.9999}]}
    frame = sensitivity(optalloc.load({"subsystem": [unit]}))
    assert frame["swing"][0] == pytest.approx(1.2e-4**6 - 0.8e-4**6, rel=1e-9, abs=0)
    assert "23.52 nines" in sensitivity_text(frame)


def test_screening_keeps_the_inputs_that_matter_most_and_says_so():
    everything, few = sensitivity(fleet(5)), sensitivity(fleet(5), most=6)
    assert len(everything) == 16 and len(few) == 6
    assert set(everything["input"][:3]) <= set(few["input"])
    assert "Screened to 6 inputs" in sensitivity_text(few)


def test_a_side_with_no_feasible_design_says_so():
    frame = sensitivity(series(limits={"cost": 10}), keys=["limits.cost"])
    assert math.isnan(frame["best_low"][0]) and "no design is feasible" in sensitivity_text(frame)


def test_a_point_of_a_frontier_is_studied_at_its_own_budget():
    point = optalloc.frontier(series()).points[3]
    (row,) = sensitivity(point, keys=["limits.cost"]).to_dict("records")
    assert row["value"] == point.uses["cost"] < 25
    assert row["best_high"] == optalloc.solve(series(limits={"cost": row["high"]})).objective


def test_a_time_limit_says_how_far_it_got():
    frame = sensitivity(optalloc.solve(series()), time_limit=0)
    assert frame.empty and "The time limit passed after 0 of" in sensitivity_text(frame)


@pytest.mark.parametrize(
    ("subject", "settings", "words"),
    [
        (series(), {"share": 1.5}, "share"),
        (series(), {"share": math.nan}, "share"),
        (series(), {"keys": ["limits.cots"]}, 'Did you mean "limits.cost"'),
        (series(limits={"cost": 1}), {}, "no design to study"),
        (42, {}, "neither a problem nor a result"),
    ],
)
def test_bad_input_is_refused(subject, settings, words):
    with pytest.raises(optalloc.InputError, match=words):
        sensitivity(subject, **settings)
