"""The command line: a thin client of the library."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer import Option

import optalloc
from optalloc.cli import solving, spares, start, studies, terminal, ui

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _version(asked: bool) -> None:
    if asked:
        print(optalloc.__version__)
        raise typer.Exit


@app.callback()
def _top(version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False) -> None:
    """Redundancy and spares allocation: exact figures and proven optima.

    To work in your browser, run "optalloc ui". Here, begin with "optalloc init" and "optalloc solve problem.toml".
    For a spreadsheet of spare parts, run "optalloc check FILE" and then "optalloc spares FILE --target 95%".

    The exit status is 0 for an answer, 2 for bad input, 3 if no design is feasible, and 4 if none was found in time.
    """


def _add(command: Callable[..., None], **settings: Any) -> None:
    # Given as the short help, the first paragraph is wrapped in the list of commands. It would otherwise be cut short.
    app.command(short_help=(inspect.getdoc(command) or "").partition("\n\n")[0], **settings)(command)


_add(ui.ui)
_add(start.init)
_add(start.check)
_add(solving.solve)
_add(solving.evaluate)
_add(spares.spares)
_add(studies.frontier)
_add(studies.sweep)
_add(studies.break_even, context_settings={"ignore_unknown_options": True})
_add(studies.sensitivity)
_add(solving.simulate)
_add(solving.report)
_add(start.schema)


def main() -> None:
    terminal.run(app)
