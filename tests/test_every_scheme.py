"""Every registered scheme, and the one that the manual adds, works in solve, a table, sensitivity and the report."""

import html
import importlib
import itertools
import math
import re
import sys
from pathlib import Path

import pandas as pd
import pytest

import optalloc
from optalloc import schemes
from optalloc.model import wording
from optalloc.model.subsystem import key_named
from scheme_samples import problem_for

ROOT = Path(__file__).parents[1]


def with_parts_in_a_table(data):
    (subsystem,) = data["subsystem"]
    rows = [
        {"subsystem": "S", "part": part["name"]}
        | {key: part[key] for key in part.keys() - {"name", "uses"}}
        | part["uses"]
        for part in subsystem["parts"]
    ]
    rest = {key: value for key, value in subsystem.items() if key != "parts"}
    return data | {"subsystem": [rest], "parts_file": pd.DataFrame(rows)}


def works_everywhere(data, folder):
    problem = optalloc.load(data)
    result = optalloc.solve(problem)
    assert (result.status, list(result.warnings)) == ("optimal", [])
    assert optalloc.Result.from_dict(result.to_dict()).to_dict() == result.to_dict()

    (subsystem,) = data["subsystem"]
    if schemes.scheme_named(subsystem["scheme"]).needs_lives:  # a Markov chain's rates are not a table's columns
        assert optalloc.solve(optalloc.load(with_parts_in_a_table(data))).to_dict()["measures"] == result.measures

    moved = set(optalloc.sensitivity(problem)["input"])
    for part in subsystem["parts"]:
        for key in part.keys() - {"name", "uses"}:
            if key_named(key).kind != "count":
                assert f"subsystem.S.parts.{part['name']}.{key}" in moved

    optalloc.report(result, folder / "report.html")
    page = html.unescape((folder / "report.html").read_text("utf-8"))
    assert result.assumptions[-1].lower() in page.lower()
    return result, page


@pytest.mark.parametrize("scheme", schemes.scheme_names())
def test_a_registered_scheme(scheme, tmp_path):
    result, _ = works_everywhere(problem_for(scheme), tmp_path)
    assert result.subsystems[0].scheme == scheme


@pytest.fixture
def voter(tmp_path, monkeypatch):
    """Installs the manual's module as a scheme, with no other change."""
    (code,) = re.findall(r'title="voter.py"\n(.*?)```', (ROOT / "docs/architecture.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "voter.py").write_text(code, encoding="utf-8")

    def forget():
        importlib.invalidate_caches()
        for name, module in list(sys.modules.items()):
            for found in vars(module).values() if name.startswith("optalloc.") else ():
                if hasattr(found, "cache_clear"):
                    found.cache_clear()

    with monkeypatch.context() as patch:
        patch.setattr(schemes, "__path__", [*schemes.__path__, str(tmp_path)])
        forget()
        yield
    del sys.modules["optalloc.schemes.voter"]
    forget()


def voted_reliability(units, votes, fails, trips):
    """By listing what each channel does."""
    chances = {"good": 1 - fails, "tripped": fails * trips, "silent": fails * (1 - trips)}
    return sum(
        math.prod(chances[state] for state in states)
        for states in itertools.product(chances, repeat=units)
        if states.count("tripped") < votes <= units - states.count("silent")
    )


def test_the_manuals_voter(voter, tmp_path):
    part = {"name": "B", "mtbf": 10_000, "false_trips": 0.5, "uses": {"cost": 1}}
    subsystem = {"name": "S", "scheme": "voter", "votes": {"min": 1, "max": 3}, "parts": [part]}
    data = {"maximize": "reliability", "mission_time": 1000, "limits": {"cost": 3}, "subsystem": [subsystem]}
    result, page = works_everywhere(data, tmp_path)

    best = max(voted_reliability(n, k, -math.expm1(-0.1), 0.5) for n in (1, 2, 3) for k in range(1, n + 1))
    assert result.objective == pytest.approx(best, rel=1e-12, abs=0)
    assert result.subsystems[0].decisions == {"votes": 2}
    assert wording.describe(result.subsystems[0]) == "3 x B, voted 2 of 3"
    assert "3 x B, voted 2 of 3" in page
    assert "must work" not in page
    assert list(result.to_frame()["votes"]) == [2]
    with pytest.raises(optalloc.InputError, match=r"false_trips: 2 is not a probability"):
        optalloc.Part(name="B", false_trips=2)
