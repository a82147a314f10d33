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
from optalloc.model import registry, wording
from optalloc.model.subsystem import key_named
from optalloc.schemes.base import Scheme, Tags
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
    if schemes.scheme_named(subsystem["scheme"]).tags.needs_lives:  # a Markov chain's rates are not a table's columns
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


(VOTER,) = re.findall(
    r'title="voter.py"\n(.*?)```', (ROOT / "docs/contributing/architecture.md").read_text("utf-8"), re.DOTALL
)
AS_RELEASED = (ROOT / "tests/released/voter_0.2.txt").read_text("utf-8")


@pytest.fixture
def own_registry(monkeypatch):
    """What a test registers is forgotten after it."""
    with monkeypatch.context() as patch:
        patch.setattr(registry, "_registered", {})
        yield patch
    for name in ("voter", "helper"):
        sys.modules.pop(f"optalloc.schemes.{name}", None)
    registry.forget()


@pytest.fixture(params=["registered", "as release 0.2 told"])
def voter(request, own_registry, tmp_path):
    if request.param == "registered":
        exec(VOTER, {"__name__": "voter"})
        return
    (tmp_path / "voter.py").write_text(AS_RELEASED, encoding="utf-8")
    (tmp_path / "helper.py").write_text("LIMIT = 3\n", encoding="utf-8")
    own_registry.setattr(schemes, "__path__", [*schemes.__path__, str(tmp_path)])
    importlib.invalidate_caches()
    registry.forget()


def test_only_a_new_scheme_can_be_registered(own_registry):
    active = type(schemes.scheme_named("active"))
    with pytest.raises(optalloc.InputError, match='already a scheme "active"'):
        schemes.register(active())
    with pytest.raises(optalloc.InputError, match="register an instance"):
        schemes.register(active)


def test_a_tag_may_be_set_and_read_as_in_release_0_2():
    class Queue(Scheme):
        ordered = True

    assert Queue.tags == Tags(ordered=True)
    assert (Queue.ordered, Queue.one_crew) == (True, False)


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
