"""The command that gives editors the JSON Schema of problem files."""

from importlib import resources
from pathlib import Path
from typing import Annotated

from typer import Option

from optalloc.cli.terminal import say
from optalloc.io.atomic import write_text


def schema(out: Annotated[Path | None, Option(metavar="FILE", help="Write it here.")] = None) -> None:
    """Print the JSON Schema by which editors complete and check problem files."""
    text = resources.files("optalloc.io").joinpath("problem.schema.json").read_text("utf-8")
    if out is None:
        print(text, end="")
        return
    write_text(out, text)
    say(f'Wrote {out}. Start a problem file beside it with the line "#:schema ./{out.name}".')
