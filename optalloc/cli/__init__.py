"""The command line: a thin client of the library."""

from typing import Annotated

import typer
from typer import Option

import optalloc
from optalloc.cli import solving, spares, start, studies, terminal

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _version(asked: bool) -> None:
    if asked:
        print(optalloc.__version__)
        raise typer.Exit


@app.callback()
def _top(version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False) -> None:
    """Redundancy and spares allocation: exact figures and proven optima.

    Exit status: 0 an answer, 2 bad input, 3 infeasible, 4 no design found in time.
    """


app.command()(start.init)
app.command()(solving.solve)
app.command()(solving.evaluate)
app.command()(spares.spares)
app.command()(studies.frontier)
app.command()(studies.sweep)
app.command(context_settings={"ignore_unknown_options": True})(studies.break_even)
app.command()(studies.sensitivity)
app.command()(solving.simulate)
app.command()(solving.report)


def main() -> None:
    terminal.run(app)
