"""How a demand is read, what is refused by name, and what is said of a demand that cannot be met."""

import json
import re

import pytest

import optalloc

PUMP = {"name": "half", "capacity": 50, "mtbf": 900, "mttr": 30, "uses": {"cost": 4}}
FULL = {"name": "full", "capacity": 100, "mtbf": 700, "mttr": 30, "uses": {"cost": 7}}
CURVE = [[100, 1], [50, 3]]
PARALLEL = {"parallel": ["pumps", "fans"]}


def spec(pumps=(), fans=(), **top):
    subsystems = [
        {"name": "pumps", "units": {"max": 3}, "parts": [PUMP, FULL], **dict(pumps)},
        {"name": "fans", "units": {"max": 3}, "parts": [PUMP], **dict(fans)},
    ]
    whole = {"maximize": "availability", "demand": 100, "limits": {"cost": 30}, "subsystem": subsystems} | top
    return {key: value for key, value in whole.items() if value is not None}


def solved(*arguments, method="auto", **top):
    return optalloc.solve(optalloc.load(spec(*arguments, **top)), method)


def plain(part):
    return {key: value for key, value in part.items() if key != "capacity"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"demand": [100, 3]}, "could be two levels, or a level and its weight"),
        ({"demand": [[0, 1]]}, "nothing is ever demanded"),
        ({"demand": "100 MW"}, "is not a demand"),
        ({"demand": [[100, 1, 2]]}, "is not a level and its weight"),
        ({"demand": None, "maximize": "production_availability"}, "production_availability needs a demand"),
        ({"pumps": {"parts": [plain(PUMP)]}, "fans": {"parts": [plain(PUMP)]}}, "no part has a capacity"),
        ({"pumps": {"parts": [PUMP, plain(FULL)]}}, 'part "full", capacity: it has no capacity'),
        ({"pumps": {"scheme": "sequential"}}, 'scheme "sequential" has no model of units that are too small'),
        ({"pumps": {"mixing": True, "required": 2}}, "the demand alone says which must work"),
        ({"pumps": {"repair_rate": {"min": 0.1, "max": 1}}}, "repair_rate: a continuous range"),
        ({"pumps": {"mixing": True, "test_interval": 100}}, "test_interval with units of different sizes"),
        ({"pumps": {"mixing": True, "repair": "deferred"}}, 'repair = "deferred" with units of different sizes'),
        ({"fans": {"scheme": "standby", "switchover_time": 1}, "demand": CURVE}, "switchover_time with a pool"),
        ({"demand": CURVE, "maximize": "mtbf"}, "a demand curve does not say when the demand changes"),
        ({"demand": CURVE, "fans": {"costs": {"restart": 1}}}, "restarts cannot be charged"),
        ({"demand": CURVE, "method": "milp"}, "milp takes only measures that add up"),
        ({"demand": CURVE, "structure": PARALLEL}, "a demand curve is modelled only for subsystems in series"),
        ({"structure": PARALLEL}, 'subsystem "pumps", capacity: the structure has a way around it'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_model_is_refused_by_name(keys, words):
    with pytest.raises(optalloc.InputError, match=re.escape(words)):
        solved(**keys)


def test_menus_too_large_to_hold_are_refused(monkeypatch):
    monkeypatch.setattr("optalloc.allocate.formulation.levels.MAX_CELLS", 10)
    with pytest.raises(optalloc.InputError, match="more than 5 designs at 2 levels each are too many to hold"):
        solved({"mixing": True}, demand=CURVE)


def test_one_level_is_an_ordinary_knapsack_for_every_allocator():
    assert len({round(solved(method=method).objective, 12) for method in ("dp", "milp", "branch")}) == 1


def test_capacity_with_no_demand_and_a_near_miss_are_warned_of():
    assert "capacity has no effect" in solved(demand=None).warnings[0]
    assert "deliver 99.9, which just misses" in solved({"parts": [PUMP | {"capacity": 33.3}], "units": 4}).warnings[0]
    assert not solved(demand=CURVE).warnings


def test_a_demand_that_cannot_be_met_names_the_subsystem():
    floor = {"maximize": None, "minimize": "cost", "require": {"availability": 0.9}}
    result = solved(demand=[[200, 1], [50, 1]], **floor)
    assert result.status == "infeasible"
    assert 'the demand reaches 200, and "fans" can deliver at most 150;' in result.reason
    assert (
        '"fans" can deliver at most 50 within the limits'
        in solved({"parts": [FULL]}, limits={"cost": 12}, **floor).reason
    )
    assert 'No design ever meets the demand of 200: "fans" can deliver at most 150' in solved(demand=200).warnings[0]


def test_existing_units_count_and_cost_nothing():
    floor = {"maximize": None, "minimize": "cost", "require": {"availability": 0.985}, "demand": CURVE}
    pumps = {"existing": {"half": 2}, "mixing": True}
    result = solved(pumps, {"existing": {"half": 3}}, **floor)
    assert (result.status, result.objective, result.subsystems[0].parts) == ("optimal", 4, {"half": 3})


def test_the_output_and_the_saved_result_set_capacity_against_demand():
    result = solved(demand=CURVE)
    assert re.search(r"fans +150 +150% +100", str(result))
    assert re.search(r" 100 +25% +0\.99", str(result))
    saved = optalloc.Result.from_dict(json.loads(result.to_json()))
    assert saved.capacity == result.capacity
    met = sum(share * chance for share, chance in zip(saved.capacity["shares"], saved.capacity["enough"], strict=True))
    assert met == pytest.approx(result.objective, rel=1e-12, abs=0)


def demand_from(tmp_path, text, **options):
    (tmp_path / "load.csv").write_text(text)
    return optalloc.load(spec(demand=None, demand_file={"path": str(tmp_path / "load.csv"), **options}))


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("80\n100.5\n", [(80, 1), (100.5, 1)]),
        ("Load (MW),Hours\n80,3\n100.125,1\n", [(80, 3), (100.125, 1)]),
        ("Hours at load;Load\n3;80,5\n1;100\n", [(80.5, 3), (100, 1)]),
        ("Hours,Pumped\n1,5\n2,6\n3,7\n4,8\n", [(5, 1), (6, 1), (7, 1), (8, 1)]),
        ("time,kW\n2024-01-01 00:00,5\n2024-01-01 01:00,6\n", [(5, 1), (6, 1)]),
        ("load\n1530.769\n1439.38053\n", [(1530.769, 1), (1439.38053, 1)]),
    ],
)
def test_a_table_of_levels_is_read(tmp_path, text, levels):
    problem = demand_from(tmp_path, text)
    assert (list(problem.demand), problem.warnings) == (levels, ())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n80,3\n90,1\n", 'more than one column could be the level: "a", "b"'),
        ("load\n80\nn/a\n90\n", 'row 3, column "load": "n/a" is not a number'),
        ("load\n80 MW\n90 kW\n", "has another unit"),
        ("load\n1,200\n1,300\n", "more cells than there are headings"),
        ("load\n", "it has no levels"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, words):
    with pytest.raises(optalloc.InputError, match=re.escape(words)):
        demand_from(tmp_path, text)


def test_a_column_that_could_be_the_weights_is_warned_of(tmp_path):
    text = "load,w\n80,3\n90,1\n"
    assert 'Column "w" of load.csv is not used' in demand_from(tmp_path, text).warnings[0]
    assert demand_from(tmp_path, text, weight="w").demand == ((80, 3), (90, 1))
    assert not demand_from(tmp_path, text, weight=False).warnings
