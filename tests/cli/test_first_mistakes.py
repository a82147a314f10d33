"""Slips that a new user makes get a message that shows the right form, and every flag is explained."""

import pytest
from typer.main import get_command

from optalloc.cli import app


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ("limits.cost=5%", "such as 0.05 for 5%"),
        ("require.availability=120%", "Give a number from 0 to 1."),
        ("require.availability={min=0.9,max=0.99}", "takes one number, and is not a decision"),
        ("subsystem.Pumps.existing=2", "such as { name = value }"),
        ("subsystem.Pumps.lineup=Split-case", "in square brackets"),
    ],
)
def test_the_message_shows_the_right_form(command, change, remedy):
    run = command("solve", "examples/pumping_station.toml", "--set", change)
    assert run.status == 2
    assert remedy in run.err


def test_every_argument_and_flag_has_help():
    commands = get_command(app).commands
    assert [(name, each.name) for name in commands for each in commands[name].params if not each.help] == []
