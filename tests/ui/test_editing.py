"""An edit in the grid changes the one value that was meant."""

import tomllib
from pathlib import Path

import pytest

from optalloc.ui.app import Site
from optalloc.ui.connections import Group
from optalloc.ui.document import Document
from optalloc.ui.fields import text_of, value_in
from optalloc.ui.task import Edit

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        ("1 to 4", {"min": 1, "max": 4}),
        ("up to 4", {"max": 4}),
        ("2 or more", {"min": 2}),
        ("1 or 3", [1, 3]),
        ("3 months to 2 y", {"min": "3 months", "max": "2 y"}),
        ("active or standby", ["active", "standby"]),
        ("run to failure", "run to failure"),
        ("500 or run to failure", [500, "run to failure"]),
        ("[2]", [2]),
        ("1,200", "1,200"),
    ],
)
def test_a_decision_in_words(text, value):
    assert (value_in(text, True), text_of(value, True)) == (value, text)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_typing_again_what_a_field_shows_changes_nothing(example, tmp_path):
    task = Site(tmp_path).system
    task.open(example)
    view = task.view()
    fields = [field for group in view["question"] for field in group.shown]
    for card in view["cards"][:2]:
        fields += [card.name, *card.own.shown, *(field for row in card.parts for field in row)]
    for field in fields:
        task.act("edit", Edit(field.place, field.text))
    assert (task.error, task.message, task.document.text) == (None, "", example.read_text("utf-8"))


def test_comments_outlive_edits():
    text = "# Why\n[[subsystem]]\nname = 'A'  # first\nparts = [\n  # Cheap\n  { name = 'a', mtbf = 5 },\n]\n"
    edits = {
        ("subsystem", 0, "parts", 0, "uses", "cost"): 3,
        ("subsystem", 0, "parts", 0, "mtbf"): None,
        ("subsystem", 0, "parts", 1): {"name": "b"},
        ("subsystem", 1): {"name": "B", "parts": [{"name": "c"}]},
        ("limits", "cost"): 9,
        ("structure",): {"parallel": ["A", "B"]},
    }
    document = Document(text)
    for place, value in edits.items():
        document = document.with_value(place, value)
    first = {"name": "A", "parts": [{"name": "a", "uses": {"cost": 3}}, {"name": "b"}]}
    subsystems = [first, {"name": "B", "parts": [{"name": "c"}]}]
    assert tomllib.loads(document.text) == {
        "subsystem": subsystems,
        "limits": {"cost": 9},
        "structure": {"parallel": ["A", "B"]},
    }
    assert all(comment in document.text for comment in ("# Why", "# first", "# Cheap"))


def test_the_structure_follows_a_subsystem_that_is_renamed_added_or_removed(tmp_path):
    task = Site(tmp_path).system
    steps = [("blank", ()), ("add", ("subsystem",)), ("tick", (0,), "true"), ("tick", (1,), "true")]
    steps += [("join", (), "parallel"), ("add", ("subsystem",)), ("edit", ("subsystem", 0, "name"), "Grid")]
    for action, *edit in steps:
        task.act(action, Edit(*edit))
    assert task.document.keys["structure"] == {"series": [{"parallel": ["Grid", "Subsystem 2"]}, "Subsystem 3"]}
    task.act("remove", Edit(("subsystem", 2)))
    assert (task.error, task.document.keys["structure"]) == (None, {"parallel": ["Grid", "Subsystem 2"]})
    task.act("dissolve", Edit((0,)))
    assert "structure" not in task.document.keys


def test_a_named_group_is_edited_unless_it_stands_in_several_places():
    side = {"train": {"series": ["B", "C"]}, "copies": [1, 2]}
    structure = {"series": ["A", "Side"], "groups": {"Side": side}}
    root = Group.of(structure, "ABC")
    assert root.to_structure() == structure
    root.rename("B", None)
    assert root.to_structure()["groups"] == {"Side": {"train": "C", "copies": [1, 2]}}
    assert Group.of({"parallel": ["Side", {"series": ["A", "Side"]}], "groups": {"Side": side}}, "ABC") is None
