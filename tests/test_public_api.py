"""A program written against a release keeps working. Each file in `released` lists one release's names and flags."""

import dataclasses
import doctest
import inspect
import json
import pickle
import pydoc
from pathlib import Path

import pytest
from typer.main import get_command

import optalloc
from optalloc.cli import app

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))
each_release = pytest.mark.parametrize(
    "release", [json.loads(path.read_text("utf-8")) for path in RELEASES], ids=[path.stem for path in RELEASES]
)


def assert_still_takes(function, released):
    """Every released argument keeps its name, position and default, and every new one is optional."""
    now = inspect.signature(function).parameters
    for position, (name, kind, default) in enumerate(released):
        assert name in now, (function, name)
        if kind != "KEYWORD_ONLY":
            assert (list(now)[position], now[name].kind.name) == (name, kind), function
        if default is not None:
            assert repr(now[name].default) == default, (function, name)
    added = [now[name] for name in now.keys() - {name for name, _, _ in released}]
    assert [each for each in added if each.default is each.empty and each.kind != each.VAR_KEYWORD] == []


@each_release
def test_functions_keep_their_arguments(release):
    for name, arguments in release["functions"].items():
        assert_still_takes(getattr(optalloc, name), arguments)


@each_release
def test_classes_keep_their_fields_and_methods(release):
    for name, then in release["classes"].items():
        now = getattr(optalloc, name)
        if dataclasses.is_dataclass(now):  # these can be built by position, so the order counts
            public = [field.name for field in dataclasses.fields(now) if not field.name.startswith("_")]
            assert public[: len(then["fields"])] == then["fields"], name
        else:
            assert set(then["fields"]) <= set(getattr(now, "model_fields", ())), name
        for member, arguments in then["members"].items():
            assert hasattr(now, member), (name, member)
            if arguments is not None:
                assert_still_takes(getattr(now, member), arguments)


@each_release
def test_commands_keep_their_flags(release):
    commands = get_command(app).commands
    for name, flags in release["commands"].items():
        assert set(flags) <= {flag for parameter in commands[name].params for flag in parameter.opts}, name


def test_help_and_the_signature_show_the_real_keys():
    assert {"name", "mtbf", "uses"} <= inspect.signature(optalloc.Part).parameters.keys()
    page = pydoc.render_doc(optalloc.Part, renderer=pydoc.plaintext)
    assert "standby_failure_rate" in page
    assert "model_validate" not in page


def test_a_problem_has_a_short_repr():
    problem = optalloc.load(Path(__file__).parents[1] / "examples" / "satellite.toml")
    assert len(repr(problem)) < 160
    assert "maximize reliability" in repr(problem)
    assert repr(optalloc.Part(name="A", mtbf=900)) == "Part(name='A', mtbf=900.0)"


def test_a_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(optalloc.solve)) is optalloc.solve


@pytest.mark.parametrize("name", optalloc.__all__)
def test_a_public_name_documents_itself_with_an_example_that_runs(name, workspace):
    public = getattr(optalloc, name)
    text = inspect.getdoc(public)
    if not dataclasses.is_dataclass(public) and name != "NoExactModel":
        assert [each for each in inspect.signature(public).parameters if f"{each}:" not in text] == []
        assert "Raises:" in text or name == "InputError"
    names = {each: getattr(optalloc, each) for each in optalloc.__all__} | {"optalloc": optalloc}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", ["solve", "evaluate", "simulate", "frontier", "sensitivity"])
def test_a_wrong_type_gets_a_message(name):
    with pytest.raises(optalloc.InputError, match="problem"):
        getattr(optalloc, name)(42)


def test_subsystems_are_looked_up_by_name(workspace):
    problem = optalloc.load("examples/pumping_station.toml")
    assert problem.subsystems["Drives"] is problem.subsystems[1]
    with pytest.raises(KeyError, match='Did you mean "Pumps"'):
        optalloc.solve(problem).subsystems["pump"]
