"""A planner's own rules, against enumeration and against three solvers."""

import itertools
import math
import random
import runpy
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest

import optalloc
from money_samples import best_value, every_system, random_plant
from optalloc.studies.planning import solving

ROOT = Path(__file__).parents[2]
SOLVERS = ["appsi_highs", "glpk", "cbc"]


def vendors(**keys):
    """B is beaten by A everywhere, and A is so good that banning it moves the optimum by many orders of magnitude."""
    parts = [
        {"name": "A", "reliability": 0.99999, "uses": {"cost": 2}},
        {"name": "B", "reliability": 0.9, "uses": {"cost": 3}},
        {"name": "C", "reliability": 0.8, "uses": {"cost": 2}},
    ]
    subsystems = [{"name": name, "units": {"max": 4}, "parts": parts} for name in ("pump", "fan")]
    return {"maximize": "reliability", "limits": {"cost": 15}, "subsystem": subsystems} | keys


def without_a(model):
    return [model.part_count[name, "A"] == 0 for name in model.subsystems]


def solved_by(solver, model):
    if not (found := pyo.SolverFactory(solver)).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
    pyo.assert_optimal_termination(found.solve(model))
    return optalloc.from_pyomo(model)


def random_rules(seed, data):
    """Functions of the counts by subsystem and part, which serve both for numbers and for Pyomo's expressions."""
    rng, rules = random.Random(seed), []
    keys = [(each["name"], part["name"]) for each in data["subsystem"] for part in each["parts"]]
    for _ in range(rng.randint(1, 3)):
        weights = {key: rng.choice([-2, -1, 1, 1, 2.5]) for key in rng.sample(keys, rng.randint(1, 3))}
        most, is_equation = rng.randint(0, 3), rng.random() < 0.2

        def rule(counts, weights=weights, most=most, is_equation=is_equation):
            total = sum(weight * counts[key] for key, weight in weights.items())
            return total == most if is_equation else total <= most

        rules.append(rule)
    return rules


def ruled_plant(seed):
    data = random_plant(seed)
    try:
        optalloc.load(data)
    except optalloc.InputError:
        pytest.skip("no part reaches the units that are required")
    rules = random_rules(seed, data)
    return data, rules, [each for each in every_system(data) if all(rule(each.counts) for rule in rules)]


@pytest.mark.parametrize("seed", range(16))
def test_random_rules_agree_with_enumeration(seed):
    data, rules, systems = ruled_plant(seed)
    plain = {key: value for key, value in data.items() if key not in ("minimize", "maximize")}
    questions = [
        (data, best_value(data, systems)),
        (plain | {"maximize": "availability"}, max((each.availability for each in systems), default=None)),
        (plain | {"minimize": "floor"}, min((each.uses["floor"] for each in systems), default=None)),
    ]
    for problem, best in questions:
        result = optalloc.solve(problem, constraints=lambda model: [rule(model.part_count) for rule in rules])
        assert result.status == ("infeasible" if best is None else "optimal")
        assert result.objective == (best and pytest.approx(best, rel=1e-9, abs=0))


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_finds_the_same_design_under_rules(solver):
    solved = 0
    for seed in range(12):
        data = random_plant(seed)
        rules = random_rules(seed, data)
        if not (systems := [each for each in every_system(data) if all(rule(each.counts) for rule in rules)]):
            continue
        model = optalloc.to_pyomo(data)
        model.rules = pyo.Constraint(range(len(rules)), rule=lambda model, at, own=rules: own[at](model.part_count))
        result, solved = solved_by(solver, model), solved + 1
        assert (result.status, result.bound) == ("feasible", None)
        assert result.objective == pytest.approx(best_value(data, systems), rel=1e-9, abs=0)
        if result.goal == "life_cycle_cost":
            assert pyo.value(model.objective * model.objective_unit) == pytest.approx(result.objective, rel=1e-6, abs=0)
    assert solved >= 5


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_reaches_a_published_optimum_and_a_tiny_unreliability(solver):
    for problem in (
        optalloc.load(ROOT / "problems/fyffe/fyffe.toml").replace({"subsystem.*.units": {"max": 4}}),
        vendors(),
    ):
        ours, theirs = optalloc.solve(problem), solved_by(solver, optalloc.to_pyomo(problem))
        assert [each.parts for each in theirs.subsystems][::-1] in (
            [each.parts for each in ours.subsystems][::step] for step in (1, -1)
        )
        assert theirs.measures["unreliability"] == pytest.approx(ours.measures["unreliability"], rel=1e-9, abs=0)


def test_banning_the_best_vendor_leaves_the_designs_that_it_beat():
    free, ruled = optalloc.solve(vendors()), optalloc.solve(vendors(), constraints=without_a)
    options = [(fails**units, cost * units) for fails, cost in ((0.1, 3), (0.2, 2)) for units in range(1, 5)]
    best = max(
        (1 - one[0]) * (1 - two[0]) for one, two in itertools.product(options, repeat=2) if one[1] + two[1] <= 15
    )
    assert free.measures["unreliability"] < 1e-14
    assert (ruled.status, ruled.objective) == ("optimal", pytest.approx(best, rel=1e-12, abs=0))
    assert "under your constraints" in str(ruled)


def test_a_model_that_was_scaled_for_another_design_says_so_and_can_be_scaled_again():
    def banned(near=None):
        model = optalloc.to_pyomo(vendors(), near=near)
        model.ban = pyo.Constraint([0, 1], rule=lambda model, at: without_a(model)[at])
        return solved_by("appsi_highs", model.clone())

    first = banned()
    assert "near=" in first.warnings[0]
    second = banned(first)
    assert not second.warnings
    assert second.objective == pytest.approx(
        optalloc.solve(vendors(), constraints=without_a).objective, rel=1e-12, abs=0
    )


def test_no_design_is_dropped_for_a_limit():
    model = optalloc.to_pyomo(vendors(limits={"cost": 5}))
    assert len(model.pick) == 24 and model.words["fan", 11].endswith("4 x C")
    model.limits.deactivate()
    result = solved_by("appsi_highs", model)
    assert result.status == "infeasible" and result.uses["cost"] > 5


def test_rules_may_add_variables_and_the_model_holds_the_answer():
    seen = []

    def one_vendor_but_not_a(model):
        seen.append(model)
        model.vendor = pyo.Var(["B", "C"], domain=pyo.Binary)
        model.only = pyo.Constraint(expr=sum(model.vendor.values()) == 1)
        yield pyo.Constraint(
            model.subsystems, ["B", "C"], rule=lambda m, name, at: m.has_part[name, at] == m.vendor[at]
        )
        yield {"tie": model.units["pump"] == model.units["fan"], "holds anyway": True}

    result = optalloc.solve(vendors(), constraints=one_vendor_but_not_a)
    assert [each.parts for each in result.subsystems] == [{"C": 3}, {"C": 3}]
    assert (seen[0].vendor["C"].value, pyo.value(seen[0].uses["cost"])) == (1, 12)


def test_rules_reach_other_decisions_stocks_and_fixed_variables():
    pool = {"scheme": "standby", "units": [2, 3], "crews": [1, 2], "parts": [{"name": "A", "mtbf": 90, "mttr": 9}]}
    shelf = {"name": "seal", "mtbf": 900, "resupply_time": 400, "uses": {"cost": 1}}
    subsystems = [
        {"name": "one", **pool},
        {"name": "two", **pool},
        {"name": "seal", "scheme": "stock", "parts": [shelf]},
    ]

    def rules(model):
        model.pick["seal", 0].fix(0)
        return model.decision["one", "crews"] + model.decision["two", "crews"] <= 3, model.units["seal"] <= 1

    result = optalloc.solve(
        {"maximize": "availability", "limits": {"cost": 5}, "subsystem": subsystems}, constraints=rules
    )
    assert (sorted(each.crews for each in result.subsystems[:2]), result.subsystems["seal"].stock) == ([1, 2], 1)


def test_a_rule_counts_all_the_copies_of_a_train():
    parts = [{"name": "A", "mtbf": 900, "mttr": 90, "uses": {"cost": 2}}]
    data = {"maximize": "availability", "limits": {"cost": 40}, "defaults": {"units": [1, 2, 3]}}
    data["subsystem"] = [{"name": name, "parts": parts} for name in ("ups", "panel")]
    data["structure"] = {"train": {"series": ["ups", "panel"]}, "copies": [1, 2, 3]}
    result = optalloc.solve(
        data, constraints=lambda m: [m.units["ups"] <= 4, m.uses["cost"] <= 20, m.copies["ups"] >= 2]
    )
    down = {
        (copies, ups, panel): (1 - (1 - 11.0**-ups) * (1 - 11.0**-panel)) ** copies
        for copies, ups, panel in itertools.product((2, 3), (1, 2, 3), (1, 2, 3))
        if copies * ups <= 4 and 2 * copies * (ups + panel) <= 20
    }
    assert result.measures["unavailability"] == pytest.approx(min(down.values()), rel=1e-6, abs=0)


def test_a_rule_is_not_met_by_a_tolerance():
    result = optalloc.solve(vendors(), constraints=lambda model: 1e-12 * model.uses["cost"] <= 1e-12 * (12 - 1e-9))
    assert result.uses["cost"] == 10


def test_infeasibility_is_put_down_to_the_rules_only_if_they_cause_it():
    assert "your constraints" in optalloc.solve(vendors(), constraints=lambda model: False).reason
    assert "cheapest design" in optalloc.solve(vendors(limits={"cost": 3}), constraints=without_a).reason


def test_studies_of_the_result_do_not_solve_again_without_the_rules(tmp_path):
    result = optalloc.Result.from_dict(optalloc.solve(vendors(), constraints=without_a).to_dict())
    assert "best_low" not in optalloc.sensitivity(result)
    optalloc.report(result, page := tmp_path / "report.html")
    assert "would not obey your own constraints" in page.read_text("utf-8")
    with pytest.raises(optalloc.InputError, match="constraints of your own"):
        optalloc.frontier(result)


def test_threads_neither_hang_nor_lose_output(capfd):
    with ThreadPoolExecutor(4) as pool:
        found = set(pool.map(lambda _: optalloc.solve(vendors(), constraints=without_a).objective, range(12)))
    print("still here")
    assert len(found) == 1 and capfd.readouterr() == ("still here\n", "")


def test_a_cancelled_solve_claims_nothing():
    cancel = threading.Event()
    result = optalloc.solve(vendors(), constraints=lambda model: cancel.set(), cancel=cancel)
    assert result.status in ("unknown", "feasible") and result.stopped == "interrupted"


def test_pyomo_is_imported_only_when_it_is_used():
    code = f"import sys, optalloc; optalloc.solve({vendors()!r}); assert 'pyomo' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def with_objective(model):
    model.mine = pyo.Objective(expr=model.uses["cost"])


def with_a_special_set(model):
    model.y = pyo.Var([1, 2], bounds=(0, 1))
    model.one_of = pyo.SOSConstraint(var=model.y, sos=1)


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (lambda model: {"product": model.units["pump"] * model.units["fan"] <= 4}, '"product" is not linear'),
        (lambda model: [model.units["pump"] < 3], "strict inequality"),
        (lambda model: [model.units["pump"] - 3], "no <=, >= or =="),
        (lambda model: [math.nan * model.units["pump"] <= 3], "not finite"),
        (lambda model: "units <= 3", "but str"),
        (lambda model: optalloc.to_pyomo(vendors()).units["pump"] <= 3, "not part of this model"),
        (with_objective, '"mine" is an objective'),
        (with_a_special_set, '"one_of" is a SOSConstraint'),
        ([], "not a function"),
    ],
)
def test_a_rule_that_cannot_be_obeyed_is_refused_by_name(rules, words):
    with pytest.raises(optalloc.InputError, match=words):
        optalloc.solve(vendors(), constraints=rules)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"units": {"min": 1}}, '"pump".*no limit bounds'),
        ({"repair_rate": {"min": 0.1, "max": 1}}, '"pump".*continuous range'),
    ],
)
def test_what_is_not_finite_is_refused_by_name(changes, words):
    pump = {"name": "pump", "units": 2, "parts": [{"name": "A", "mtbf": 900, "mttr": 9, "uses": {"cost": 1}}]}
    data = {"minimize": "cost", "require": {"availability": 0.99}, "subsystem": [pump | changes]}
    for ask in (optalloc.to_pyomo, lambda problem: optalloc.solve(problem, constraints=lambda model: [])):
        with pytest.raises(optalloc.InputError, match=words):
            ask(data)


def test_only_one_whole_design_has_a_result():
    model = optalloc.to_pyomo(vendors())
    with pytest.raises(optalloc.InputError, match="no solution"):
        optalloc.from_pyomo(model)
    model.pick.set_values({key: 0.5 * (key[1] < 2) for key in model.pick}, skip_validation=True)
    with pytest.raises(optalloc.InputError, match="exactly one design"):
        optalloc.from_pyomo(model)
    with pytest.raises(optalloc.InputError, match="not a model from to_pyomo"):
        optalloc.from_pyomo(pyo.ConcreteModel())


def test_the_planning_example_pays_for_each_rule(capsys):
    runpy.run_path(str(ROOT / "examples" / "vendor_rules.py"))
    free, *ruled = (int(line[36:45].replace(",", "")) for line in capsys.readouterr().out.splitlines()[:4])
    assert len(ruled) == 3 and min(ruled) > free


def test_rules_prove_nothing_infeasible_on_the_margin_of_tested_subsystems_in_series():
    part = {"name": "A", "mtbf": 10_000, "mttr": 0, "uses": {"cost": 1}}
    subsystems = [{"name": name, "units": [1, 2], "test_interval": 1000, "parts": [part]} for name in "XY"]
    by_means, in_truth = (10 * -math.expm1(-0.1)) ** 2, 5 * -math.expm1(-0.2)

    def status(floor):
        data = {"minimize": "cost", "require": {"availability": floor}, "subsystem": subsystems}
        return optalloc.solve(data, constraints=lambda model: model.uses["cost"] <= 2).status

    assert [status(by_means - 1e-6), status((by_means + in_truth) / 2), status(0.94)] == [
        "optimal",
        "unknown",
        "infeasible",
    ]


def repaired_pump(**keys):
    part = {"name": "A", "life": {"dist": "weibull", "shape": 1.01, "scale": 1000}, "mttr": 5, "uses": {"cost": 1}}
    return {
        "maximize": "availability",
        "limits": {"cost": 1},
        "subsystem": [{"name": "pump", "units": [1, 2], "parts": [part]} | keys],
    }


def test_running_to_failure_is_longer_than_any_interval():
    keys = repaired_pump(pm_interval=[300, 600], pm_time=4)
    often = optalloc.solve(keys, constraints=lambda model: [model.decision["pump", "pm_interval"] <= 400])
    seldom = optalloc.solve(keys, constraints=lambda model: [model.decision["pump", "pm_interval"] >= 700])
    assert [each.subsystems[0].pm_interval for each in (often, seldom)] == [300, math.inf]


def test_a_rule_may_ask_for_crews_that_stand_idle():
    keys = repaired_pump(crews=[1, 2, 3], parts=[{"name": "A", "mtbf": 900, "mttr": 5, "uses": {"cost": 1}}])
    result = optalloc.solve(keys, constraints=lambda model: [model.decision["pump", "crews"] >= 3])
    assert (result.status, result.subsystems[0].units, result.subsystems[0].crews) == ("optimal", 1, 3)


def test_a_function_that_forgets_to_return_its_rules_gets_a_warning():
    def forgetful(model):
        without_a(model)

    assert "no rule was applied" in optalloc.solve(vendors(), constraints=forgetful).warnings[0]
    assert not optalloc.solve(vendors(), constraints=lambda model: []).warnings


def test_cancelling_is_heeded_while_the_model_is_built(monkeypatch):
    cancel, called, listed = threading.Event(), [], solving.listing_of
    monkeypatch.setattr(solving, "listing_of", lambda *given: (listed(*given), cancel.set())[0])
    result = optalloc.solve(vendors(), constraints=called.append, cancel=cancel)
    assert (result.status, result.stopped, called) == ("unknown", "interrupted", [])


def test_rules_that_only_bar_designs_need_no_integer_program(monkeypatch):
    def rules(model):
        model.pick["fan", 1].fix(1)
        return [sum(model.part_count[name, "A"] for name in model.subsystems) == 0, model.units["pump"] <= 3]

    monkeypatch.setattr("optalloc_solvers.series.highs.solve", None)
    result = optalloc.solve(vendors(), constraints=rules)
    assert (result.status, result.objective) == ("optimal", pytest.approx((1 - 0.1**3) * 0.9, rel=1e-12, abs=0))
