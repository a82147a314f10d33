"""Files saved in a released format open whole. Those under `formats` are never regenerated."""

import json
from pathlib import Path

import pytest

import optalloc

SAVED = sorted((Path(__file__).parent / "formats").glob("*/*.json"))


def assert_holds(now, then, rel):
    """A later release may add keys, but may lose none."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, rel)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, rel)
    else:
        assert now == (pytest.approx(then, rel=rel, abs=0) if isinstance(then, float) else then)


def test_every_released_format_has_files():
    assert {path.parent.name for path in SAVED} == {str(optalloc.load(SAVED[0].with_suffix(".toml")).format)}


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
class TestSavedFiles:
    def test_a_result_opens_whole(self, path):
        result = optalloc.load_result(path)
        assert_holds(result.to_dict(), json.loads(path.read_text("utf-8")), rel=0)
        assert result.status.capitalize() in str(result)

    def test_a_problem_still_means_the_same(self, path):
        then = json.loads(path.read_text("utf-8"))
        now = optalloc.solve(optalloc.load(path.with_suffix(".toml"))).to_dict()
        meaning = ("status", "goal", "objective", "measures", "uses", "costs", "limits", "require", "subsystems")
        assert_holds(now, {key: then[key] for key in meaning}, rel=1e-6)
