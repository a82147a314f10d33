import itertools
import json
import math
import random
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import optalloc
from optalloc import InputError
from optalloc.io.decoding import checking_paths

EXAMPLES = Path(__file__).parents[2] / "examples"
HALF = '<float value="0.5"/>'


def event(name, law=HALF):
    return f'<define-basic-event name="{name}">{law}</define-basic-event>'


def model(gate='<or><event name="a"/><event name="b"/></or>', more="", a=HALF):
    """The gate is on line 2, the event "a" on line 3, and `more` on line 4."""
    top = f'<define-gate name="top">{gate}</define-gate>'
    inside = "\n".join(["", top, event("a", a) + event("b"), more])
    return f'<opsa-mef><define-fault-tree name="t">{inside}</define-fault-tree></opsa-mef>'


@pytest.fixture
def saved(tmp_path):
    def save(text, name="tree.xml"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


def top_probability(source, overrides=None):
    return optalloc.evaluate(optalloc.load(source, overrides)).measures["unreliability"]


def random_tree(rng):
    """Its XML, the probability of each event that can matter, and whether a set of them brings about the top event."""
    chances = {f"e{n}": rng.choice([0.1, 0.5, 10 ** -rng.uniform(0.3, 6)]) for n in range(rng.randint(2, 7))}
    house, gates = rng.random() < 0.5, {}

    def formula(depth):
        names = [*chances, *gates, *list(gates)[-1:] * 3, "house"]
        inputs = [formula(0) if depth and rng.random() < 0.25 else rng.choice(names) for _ in range(rng.randint(2, 4))]
        return rng.choice([1, len(inputs), rng.randint(1, len(inputs))]), inputs

    for number in range(rng.randint(1, 5)):
        gates[f"g{number}"] = formula(1)

    def xml(each):
        if isinstance(each, str):
            return f'<event name="{each}"/>'
        least, inner = each[0], "".join(map(xml, each[1]))
        tag = "or" if least == 1 else "and" if least == len(each[1]) else f'atleast min="{least}"'
        return f"<{tag}>{inner}</{tag.split()[0]}>"

    def happens(each, failed):
        if isinstance(each, str):
            return happens(gates[each], failed) if each in gates else house if each == "house" else each in failed
        return sum(happens(inner, failed) for inner in each[1]) >= each[0]

    text = "".join(f'<define-gate name="{name}">{xml(gate)}</define-gate>' for name, gate in gates.items())
    text += "".join(event(name, f'<float value="{chance!r}"/>') for name, chance in chances.items())
    text += f'<define-house-event name="house"><constant value="{str(house).lower()}"/></define-house-event>'
    top = list(gates)[-1]
    sets = [frozenset(x) for size in range(len(chances) + 1) for x in itertools.combinations(chances, size)]
    cuts = [failed for failed in sets if happens(top, failed)]
    return f'<opsa-mef><define-fault-tree name="t">{text}</define-fault-tree></opsa-mef>', top, chances, cuts


def by_states(cuts, chances):
    return math.fsum(math.prod(q if name in cut else 1 - q for name, q in chances.items()) for cut in cuts)


@pytest.mark.parametrize("seed", range(40))
def test_random_trees_agree_with_enumeration(seed, saved):
    rng = random.Random(seed)
    text, top, chances, cuts = random_tree(rng)
    given = {"fault_tree": {"path": saved(text), "top": top}}
    if not cuts or frozenset() in cuts:
        with pytest.raises(InputError, match="happens, whatever fails"):
            optalloc.load(given)
        return
    result = optalloc.evaluate(optalloc.load(given))
    assert result.measures["unreliability"] == pytest.approx(by_states(cuts, chances), rel=1e-12, abs=0)
    minimal = {cut: math.prod(map(chances.get, cut)) for cut in cuts if not any(other < cut for other in cuts)}
    found = result.top_event["cut_sets"]
    assert [each["probability"] for each in found] == pytest.approx(
        sorted(minimal.values())[::-1][:10], rel=1e-9, abs=0
    )
    assert len({frozenset(each["events"]) for each in found} & minimal.keys()) == len(found)

    costs = {own.name: rng.randint(1, 9) for own in result.subsystems}
    budget = sum(costs.values()) + rng.randint(0, 15)
    priced = [{"name": name, "parts": [{"name": name, "uses": {"cost": cost}}]} for name, cost in costs.items()]
    question = {"maximize": "reliability", "limits": {"cost": budget}, "defaults": {"units": [1, 2]}}
    best = optalloc.solve(optalloc.load(given | question | {"subsystem": priced}))
    least = min(
        by_states(cuts, chances | {name: chances[name] ** count for name, count in zip(costs, counts, strict=True)})
        for counts in itertools.product((1, 2), repeat=len(costs))
        if sum(count * cost for count, cost in zip(counts, costs.values(), strict=True)) <= budget
    )
    assert best.status == "optimal"
    assert best.measures["unreliability"] == pytest.approx(least, rel=2e-9, abs=0)
    assert best.top_event["changed"] == [own.name for own in best.subsystems if own.units > 1]


def exponential(rate_unit="", time="<system-mission-time/>"):
    rate = f'<define-parameter name="r" {rate_unit}><float value="0.001"/></define-parameter>'
    return model('<event name="a"/>', rate, f'<exponential><parameter name="r"/>{time}</exponential>')


@pytest.mark.parametrize(
    ("text", "overrides", "exponent"),
    [
        (exponential(), {"mission_time": 100}, 0.1),
        (exponential(), {"mission_time": 2, "time_unit": "days"}, 0.048),
        (exponential(time='<int value="30"/>'), {}, 0.03),
        (exponential('unit="years-1"'), {"mission_time": "2 y"}, 0.002),
        (exponential('unit="years-1"', '<float value="3"/>'), {}, 0.003),
        (exponential('unit="fit"'), {"mission_time": 1000}, 1e-9),
    ],
)
def test_an_exponential_law_keeps_its_units(text, overrides, exponent, saved):
    assert top_probability(saved(text), overrides) == pytest.approx(-math.expm1(-exponent), rel=1e-13, abs=0)


def group(model="beta-factor", members="xy"):
    inside = "".join(f'<basic-event name="{name}"/>' for name in members)
    laws = '<distribution><float value="0.1"/></distribution><factor level="2"><float value="0.2"/></factor>'
    return f'<define-CCF-group name="both" model="{model}"><members>{inside}</members>{laws}</define-CCF-group>'


def test_more_units_do_not_help_against_a_common_cause(saved):
    path = saved(model('<and><event name="x"/><event name="y"/></and>', group()))
    assert top_probability(path) == pytest.approx(0.02 + 0.98 * 0.08**2, rel=1e-13, abs=0)
    assert top_probability(path, {"defaults.units": 2}) == pytest.approx(0.02 + 0.98 * 0.08**4, rel=1e-13, abs=0)


def test_a_common_cause_splits_the_probability_at_the_mission_time(saved):
    law = '<exponential><float value="0.001"/><system-mission-time/></exponential>'
    text = model('<and><event name="x"/><event name="y"/></and>', group().replace('<float value="0.1"/>', law))
    problem, whole = optalloc.load(saved(text), {"mission_time": 500}), -math.expm1(-0.5)
    expected = 0.2 * whole + (1 - 0.2 * whole) * (0.8 * whole) ** 2
    assert optalloc.evaluate(problem).measures["unreliability"] == pytest.approx(expected, rel=1e-13, abs=0)
    assert any("fixed at this mission time" in note for note in problem.notes)


def test_private_names_and_paths(saved):
    inner = f'<define-gate name="g"><and><event name="a"/><event name="b"/></and></define-gate>{event("a")}'
    more = f'<define-component name="c" role="private">{inner}</define-component>'
    result = optalloc.evaluate(optalloc.load(saved(model('<and><gate name="c.g"/><event name="a"/></and>', more))))
    assert sorted(own.name for own in result.subsystems) == ["a", "b", "t.c.a"]
    assert result.measures["unreliability"] == 0.125


def test_a_model_in_several_files(saved):
    tree = model('<and><event name="a"/><event name="c"/></and>')
    data = saved(f"<opsa-mef><model-data>{event('c')}</model-data></opsa-mef>", "data.xml")
    assert top_probability({"fault_tree": [saved(tree), data]}) == 0.25
    assert top_probability(saved(tree.replace("</opsa-mef>", '<include file="data.xml"/></opsa-mef>'))) == 0.25


def test_the_last_of_two_definitions_stands_with_a_warning(saved):
    problem = optalloc.load(saved(model('<event name="a"/>', event("a", '<float value="1e-30"/>'))))
    assert optalloc.evaluate(problem).measures["unreliability"] == pytest.approx(1e-30, rel=1e-13, abs=0)
    assert "line 4 of tree.xml replaces that at line 3" in problem.warnings[0]


def test_a_long_chain_of_gates_is_read(saved):
    links = [
        f'<define-gate name="g{n}"><or><gate name="g{n + 1}"/><event name="a"/></or></define-gate>' for n in range(3000)
    ]
    more = "".join(links) + '<define-gate name="g3000"><event name="b"/></define-gate>'
    assert top_probability(saved(model('<gate name="g0"/>', more))) == 0.75


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (model('<not><event name="a"/></not>'), 'line 2: <not> in "top" is not supported'),
        (model(more='<define-gate name="g"><xor><event name="a"/></xor></define-gate>'), "line 4: <xor>"),
        (model(a="<Weibull/>"), 'line 3: <Weibull> in "a" is not supported'),
        (model(more='<define-parameter name="p"><lognormal-deviate/></define-parameter>'), "line 4: <lognormal-dev"),
        (model().replace("</opsa-mef>", '<define-event-tree name="e"/></opsa-mef>'), '<define-event-tree> "e"'),
        (model(more='<define-substitution name="s"/>'), "line 4: <define-substitution>"),
        (model(more=group("MGL")), 'line 4: .*"MGL"'),
        (model(more=group(members="ax")), '"a" has a probability from group "both", and another from line 3'),
        (model('<atleast min="1" max="1"><event name="a"/></atleast>'), 'attribute "max"'),
        (model('<atleast min="3"><event name="a"/><event name="b"/></atleast>'), "whole number up to 2"),
        (model("<or/>"), "line 2: <or> .* is empty"),
        (model('<gate name="missing"/>'), 'line 2: gate "missing" is not defined'),
        (model('<gate name="a"/>'), "is a basic-event, and not a gate"),
        (model('<event name="c"/>'), 'line 2: basic event "c" has no probability'),
        (model('<gate name="g"/>', '<define-gate name="g"><gate name="top"/></define-gate>'), "its own input"),
        (model(more='<define-gate name="g"><event name="a"/></define-gate>'), "2 top events"),
        (model(a='<float value="1.5"/>'), "line 3: 1.5 .* is not a probability"),
        (model(a='<float value="nan"/>'), "line 3: .* is not a number"),
        (
            model(
                a='<parameter name="p"/>', more='<define-parameter name="p"><parameter name="p"/></define-parameter>'
            ),
            "by itself",
        ),
        (exponential(), "line 3: .* depends on the mission time"),
        (exponential('unit="hours"'), "needs a rate here, and this is in hours"),
        (model()[:-5], "line 4: it is not well-formed"),
        ("<model/>", "not an Open-PSA model"),
        (model("<or>" * 60 + '<event name="a"/>' + "</or>" * 60), "nested over 50 deep"),
        ('<!DOCTYPE opsa-mef [<!ENTITY x "y">]>' + model(), "line 1: entities"),
        ('<!DOCTYPE opsa-mef [<!ENTITY x SYSTEM "other.xml">]>' + model(more="&x;"), "line 1: entities"),
        ('<!DOCTYPE opsa-mef SYSTEM "none.dtd">' + model(a='<float value="1&x;"/>'), "line 3: entities"),
        (model(more=f'<include file="{"x" * 300}"/>'), "line 4: there is no file"),
        (model(more='<include file="other.xml"><not/></include>'), "line 4: <include> holds more"),
        (model(more='<include file="../other.xml"/>'), "not in this file's folder"),
        (model(more='<include file="tree.xml"/>'), "already part of the model"),
    ],
    ids=lambda value: value[:30] if "opsa" not in value else "",
)
def test_what_is_not_read_is_refused_by_name_and_line(text, message, saved):
    with pytest.raises(InputError, match=message) as refusal:
        optalloc.load(saved(text))
    assert refusal.value.file.endswith("tree.xml")


def test_a_document_type_that_names_a_file_is_not_opened(saved):
    text = model(a=f"<label>P &amp; I &#38; D</label>{HALF}")
    assert top_probability(saved('<!DOCTYPE opsa-mef SYSTEM "none.dtd">' + text)) == 0.75


def test_an_included_file_is_not_looked_for_unless_it_is_allowed(saved):
    def check(path):
        if path.name != "tree.xml":
            raise InputError("it is forbidden", "Name another.")

    with checking_paths(check), pytest.raises(InputError, match="forbidden"):
        optalloc.load(saved(model(more='<include file="absent.xml"/>')))


def test_a_model_past_the_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr("optalloc.io.fault_trees.xml_file.MAX_ELEMENTS", 5)
    with pytest.raises(InputError, match="over 5 elements"):
        optalloc.load(saved(model()))


def test_a_table_prices_events_and_replaces_their_data(saved):
    given = {
        "fault_tree": saved(model()),
        "maximize": "reliability",
        "limits": {"cost": 6},
        "defaults": {"units": [1, 2, 3]},
    }
    result = optalloc.solve(
        optalloc.load(given | {"parts_file": saved("Event,Cost,Unreliability\na,3,0.1\n", "t.csv")})
    )
    assert result.measures["unreliability"] == pytest.approx(1 - 0.99 * 0.5, rel=1e-6, abs=0)
    assert [warning for warning in result.warnings if '"b", so each stays as it is' not in warning] == []
    assert len(result.warnings) == 1
    with pytest.raises(InputError, match=r'no basic event "A". Did you mean "a"'):
        optalloc.load(given | {"parts_file": saved("Event,Cost\nA,3\n", "t.csv")})


def with_table(saved, table):
    question = {"maximize": "reliability", "limits": {"cost": 3}, "defaults": {"units": {"min": 1, "max": 3}}}
    return {"fault_tree": saved(model()), "parts_file": saved(table, "t.csv"), **question}


@pytest.mark.parametrize(("row", "fails"), [("b,,1,", 0.5), ("b,0.1,1,", 0.1), ("b,0.1,2,", 0.01)])
def test_an_event_with_a_blank_cost_stays_as_its_row_says(row, fails, saved):
    given = with_table(saved, f"Event,Unreliability,Existing,Cost\na,,1,3\n{row}\n")
    result = optalloc.solve(optalloc.load(given, strict=True))
    assert result.measures["unreliability"] == pytest.approx(1 - 0.75 * (1 - fails), rel=1e-6, abs=0)
    assert (result.top_event["changed"], result.uses) == (["a"], {"cost": 3})


@pytest.mark.parametrize(
    "table",
    [
        "Event,Max units,Cost\na,3,3\nb,3,\n",
        "Event,Cost\na,3\nb,ask\n",
        "Subsystem,Part,Unreliability,Cost\na,a,,1\nb,b,,1\nb,better,0.1,\n",
    ],
)
def test_nothing_is_bought_for_want_of_a_cost(table, saved):
    with pytest.raises(InputError, match=r"(?i)cost"):
        optalloc.solve(optalloc.load(with_table(saved, table)))


def test_check_takes_the_flags_that_init_does(saved, capsys):
    from optalloc.cli.start import check

    other = '<define-gate name="g"><event name="b"/></define-gate></define-fault-tree>'
    path = saved(exponential().replace("</define-fault-tree>", other))
    check(path, mission="90 d", top="top", strict=True)
    assert 'the top event "top"' in capsys.readouterr().out
    with pytest.raises(InputError, match="only --mission and --top"):
        check(path, fleet=2)


def test_a_part_with_its_own_data_is_an_alternative(saved):
    parts = [{"name": "a", "uses": {"cost": 1}}, {"name": "better", "unreliability": 1e-3, "uses": {"cost": 2}}]
    given = {"fault_tree": saved(model('<event name="a"/>')), "subsystem": [{"name": "a", "parts": parts}]}
    result = optalloc.solve(optalloc.load(given | {"maximize": "reliability", "limits": {"cost": 2}}))
    assert (result.subsystems["a"].parts, result.top_event["changed"]) == ({"better": 1}, ["a"])


@pytest.mark.parametrize("key", ["unreliability", "unavailability"])
def test_a_small_chance_of_failing_keeps_its_digits(key):
    pair = {"name": "pair", "units": 2, "parts": [{"name": "p", key: 1.234e-20}]}
    assert optalloc.evaluate(optalloc.load({"subsystem": [pair]})).measures[key] == pytest.approx(
        1.234e-20**2, rel=1e-13, abs=0
    )


def test_a_result_is_saved_with_its_tree_and_needs_no_xml():
    result = optalloc.solve(optalloc.load(EXAMPLES / "sump_drainage.toml"))
    data = json.loads(result.to_json())
    assert not result.warnings and "fault_tree" not in data["problem"]
    assert optalloc.solve(optalloc.Problem.from_dict(data["problem"])).top_event == data["top_event"]
    assert "mains and generator" in str(result)


@pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")
def test_the_example_agrees_with_scram():
    tree = EXAMPLES / "sump_drainage.xml"
    command = ["scram", "--bdd", "--probability", "true", "--ccf", "true", "--mission-time", "2160", tree]
    report = ElementTree.fromstring(subprocess.run(command, capture_output=True, check=True).stdout)
    theirs = float(report.find(".//sum-of-products").get("probability"))
    assert top_probability(tree, {"mission_time": 2160}) == pytest.approx(theirs, rel=1e-5, abs=0)


def test_init_writes_a_problem_and_a_table_to_price(tmp_path, monkeypatch):
    from optalloc.cli.start import init

    monkeypatch.chdir(tmp_path)
    init(table=EXAMPLES / "sump_drainage.xml", mission="90 d")
    with pytest.raises(InputError, match="no event has a cost"):
        optalloc.load("problem.toml")
    table = Path("problem_events.csv")
    table.write_text(table.read_text("utf-8").replace(',1,""', ",1,60", 1), "utf-8")
    result = optalloc.solve(optalloc.load("problem.toml", strict=True))
    assert not result.warnings
    assert (result.status, result.top_event["changed"], result.uses) == ("optimal", ["backup_pump"], {"cost": 60})
