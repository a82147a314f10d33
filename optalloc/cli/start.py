"""The commands that help a user to a first problem file."""

from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import optalloc
from optalloc.cli.terminal import say

if TYPE_CHECKING:
    pass


def init(file: Annotated[Path, Argument(metavar="[FILE]")] = Path("problem.toml")) -> None:
    """Write a commented problem file to start from."""
    from optalloc.io.atomic import write_text

    if file.exists():
        raise optalloc.InputError("it already exists", "Name another file.", file=str(file))
    write_text(file, resources.files("optalloc.io").joinpath("starter.toml").read_text("utf-8"))
    say(f"Wrote {file}. Next: optalloc solve {file}")
