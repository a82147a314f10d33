"""A hint for an unknown key names one that means the same, or none."""

import pytest

from optalloc.io.load import load
from optalloc.model.errors import InputError


def remedy(on, key, value):
    part = {"name": "A", "mtbf": 900}
    subsystem = {"name": "S", "parts": [part]}
    problem = {"subsystem": [subsystem], "require": {}}
    {"part": part, "subsystem": subsystem, "problem": problem, "require": problem["require"]}[on][key] = value
    with pytest.raises(InputError, match=f'unknown key "{key}"') as caught:
        load(problem)
    return caught.value.remedy


@pytest.mark.parametrize(
    ("on", "key", "words"),
    [
        ("subsystem", "proof_test_interval", 'Did you mean "test_interval"?'),
        ("subsystem", "testInterval", 'Did you mean "test_interval"?'),
        ("subsystem", "requierd", 'Did you mean "required"?'),
        ("subsystem", "availability", '"availability" is a key of a part'),
        ("subsystem", "mttr", '"mttr" is a key of a part'),
        ("subsystem", "max_units", "units = { max"),
        ("part", "repair_rate", "give mttr, which is 1 / repair_rate"),
        ("part", "test_interval", "is a key of a subsystem"),
        ("part", "mttf", 'Did you mean "mtbf"?'),
        ("part", "MTTR", 'Did you mean "mttr"?'),
        ("part", "reliabilty", 'Did you mean "reliability"?'),
        ("part", "on_hand", 'Did you mean "owned"?'),
        ("part", "mtbf_years", 'Write mtbf = "3 years".'),
        ("part", "price", "uses = { cost"),
        ("problem", "maximise", 'Did you mean "maximize"?'),
        ("problem", "mission_days", 'Write mission_time = "3 days".'),
        ("problem", "budget", "[limits]"),
    ],
)
def test_the_same_meaning_is_suggested(on, key, words):
    assert words in remedy(on, key, 3)


@pytest.mark.parametrize(
    ("on", "key"),
    [
        ("part", "fit"),
        ("part", "standby_mtbf"),
        ("part", "failure_time"),
        ("part", "switch_success"),
        ("part", "maintainability"),
        ("subsystem", "inspection_interval"),
        ("subsystem", "repair_cost"),
        ("require", "unavailability"),
        ("require", "unreliability"),
        ("require", "mttr"),
    ],
)
def test_another_meaning_is_never_suggested(on, key):
    words = remedy(on, key, 3)
    assert "Did you mean" not in words
    assert words.startswith("Use one of:") or "optalloc schema" in words


def test_an_unknown_key_gets_its_nearest_few():
    words = remedy("part", "standby_mtbf", 3)
    assert "may mean something else" in words and "standby_failure_rate" in words
    assert words.count(",") <= 4


def test_a_format_in_quotes():
    assert load({"format": "1", "subsystem": [{"name": "S", "parts": [{"name": "A", "mtbf": 9}]}]}).format == 1


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", ' "a.b" ', "'a'"])
def test_a_huge_dotted_key_is_refused_before_it_is_parsed(tmp_path, line, part):
    (path := tmp_path / "problem.toml").write_text("format = 1\n" + line.format(".".join([part] * 30_000)))
    with pytest.raises(InputError, match="line 2: a dotted key has more than the limit of 32 parts"):
        load(path)
