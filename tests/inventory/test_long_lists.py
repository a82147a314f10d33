"""A long parts list is dealt with a form of row at a time. It must get the answer that it would get row by row."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import optalloc
from optalloc.model import json_text, long_list, saved_problem

ROWS = 60


@pytest.fixture(autouse=True)
def short_lists_count_as_long(monkeypatch):
    for module, name in ((long_list, "SHORTEST"), (json_text, "LONG_LIST"), (saved_problem, "MOST_PLAIN")):
        monkeypatch.setattr(module, name, 25)


def parts_list(**further):
    """Each further column is filled in about half of the rows, so that there are several forms."""
    rng = np.random.default_rng(5)
    table = {
        "part": [f"P{number}" for number in range(ROWS)],
        "description": [f'Tür "{number}" 😀 NaN' for number in range(ROWS)],
        "installed": rng.choice([1, 2, 4], ROWS),
        "mtbf [h]": rng.integers(20_000, 900_000, ROWS),
        "resupply_time [h]": rng.choice([336, 720, 1440], ROWS),
        "cost": rng.integers(500, 90_000, ROWS) / 100,
    }
    for key, choices in further.items():
        table[key] = np.where(rng.random(ROWS) < 0.5, rng.choice(choices, ROWS), np.nan)
    return pd.DataFrame(table)


def both_ways(monkeypatch, answer):
    by_template = answer()
    monkeypatch.setattr(long_list, "SHORTEST", math.inf)
    return by_template, answer()


def figures(result):
    return {key: value for key, value in result.to_dict().items() if key != "problem"}


@pytest.mark.parametrize(
    ("further", "question"),
    [
        ({}, {"target": 0.95}),
        ({"owned": [0, 1, 9], "on_order": [0, 2], "min_order": [1, 5]}, {"target": 0.95}),
        ({"min_stock": [0, 1], "max_stock": [1, 2, 9]}, {"budget": 60_000}),
        ({"protection": [0.9, 0.99]}, {"target": 0.9, "mission": 500}),
        ({"error_factor": [2, 3]}, {"target": 0.9, "uncertainty": True}),
    ],
)
def test_the_answer_is_that_of_a_short_list(monkeypatch, further, question):
    table = parts_list(**further)
    by_template, by_row = both_ways(monkeypatch, lambda: optalloc.spares(table, fleet=24, **question))
    assert any(block.template for block in by_template.problem.blocks)
    assert not any(block.template for block in by_row.problem.blocks)
    assert figures(by_template) == figures(by_row)
    assert by_template.subsystems == by_row.subsystems
    text = by_template.to_json()
    assert text.isascii()
    saved = json.loads(text)
    assert saved["subsystems"] == figures(by_row)["subsystems"]
    assert saved_problem.problem_keys(saved_problem.opened(saved["problem"])) == saved_problem.problem_keys(
        by_row.problem
    )


def test_a_parent_does_not_stand_for_the_plain_rows(monkeypatch):
    table = parts_list().assign(installed=1, parent=None)
    table.loc[[7, 8], "parent"], table.loc[[0, 3], "mtbf [h]"] = ["P0", "P3"], 9000
    by_template, by_row = both_ways(monkeypatch, lambda: optalloc.spares(table, fleet=24, target=0.9))
    assert figures(by_template) == figures(by_row)


@pytest.mark.parametrize(
    ("changes", "question", "cause"),
    [
        ({"mtbf [h]": 1, "resupply_time [h]": 10**6}, {}, "units would be wanted at once"),
        ({"mtbf [h]": 1}, {"mission": 10**5}, "units would be wanted at once"),
        ({"min_stock": 7, "max_stock": 3}, {}, "at most 3|above|more than"),
    ],
)
def test_bad_figures_in_a_late_row_are_refused(changes, question, cause):
    table = parts_list().assign(min_stock=0, max_stock=50)
    table.loc[50, list(changes)] = list(changes.values())
    with pytest.raises(optalloc.InputError, match=cause) as caught:
        optalloc.spares(table, fleet=24, target=0.9, **question)
    assert "P50" in str(caught.value)


def test_a_text_that_is_not_valid_unicode_is_escaped():
    rows = [{"name": "half \ud83d", "mttf": math.inf}] * 30
    assert json.loads(json_text.to_json({"rows": rows})) == {"rows": rows}


@pytest.mark.parametrize("life", [{"mtbf": 1000, "error_factor": 5}, {"failures": 1, "exposure": 1500}])
def test_the_mttf_of_an_uncertain_kit_is_one_over_the_expected_inverse(life):
    """Both rates have a mean of 1 / 1000, and three spares run out at the fourth failure."""
    kit = {"name": "kit", "scheme": "stock", "stock": 3, "parts": [{"name": "A", **life}]}
    result = optalloc.evaluate(optalloc.load({"uncertainty": True, "subsystem": [kit]}))
    assert result.subsystems[0].measures["mttf"] == pytest.approx(4000, rel=1e-12, abs=0)
