"""The reference page and the JSON Schema say what the declarations say."""

import json
import runpy
import tomllib
from pathlib import Path

import jsonschema
import pytest

ROOT = Path(__file__).parents[1]
FILES = [path for folder in ("examples", "problems", "tests/formats") for path in (ROOT / folder).rglob("*.toml")]


@pytest.fixture
def validator(command):
    schema = json.loads(command("schema").out)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_they_are_up_to_date():
    for path, make in runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["OUTPUTS"].items():
        assert path.read_text("utf-8") == make(), "Run python docs/make_reference.py"


def test_the_schema_takes_every_shipped_problem(validator):
    problems = [path for path in FILES if path.name not in ("answers.toml", "reading_saved.toml")]
    assert len(problems) > 20
    for path in problems:
        assert [error.message for error in validator.iter_errors(tomllib.loads(path.read_text("utf-8")))] == [], path


@pytest.mark.parametrize("part", [{"mtfb": 900}, {"reliability": 95}, {"installed": 1.5}, {"life": {"dist": "normal"}}])
def test_the_schema_finds_a_slip(validator, part):
    assert not validator.is_valid({"subsystem": [{"name": "S", "parts": [{"name": "A", **part}]}]})
