"""What `Problem.to_dict` gives is a mapping that `load` and `solve` take."""

from pathlib import Path

import pytest

import optalloc

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.toml")), ids=lambda file: file.stem)
def test_a_loaded_problem_loads_again_with_its_source_and_notes(file):
    problem = optalloc.load(file)
    assert optalloc.load(problem.to_dict()).to_dict() == problem.to_dict()


def test_notes_of_the_users_own_are_still_an_unknown_key():
    keys = optalloc.load(EXAMPLES / "satellite.toml").to_dict()
    with pytest.raises(optalloc.InputError, match='unknown key "notes"'):
        optalloc.solve(keys | {"notes": "for the review"})
