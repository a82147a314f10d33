"""The command line: a thin client of the library."""

import sys
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer
from typer import Argument, Option

import optalloc
from optalloc.io import terminal
from optalloc.io.terminal import pairs, say, value_of, working

if TYPE_CHECKING:
    from optalloc.allocate.allocators import Method

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

File = Annotated[Path, Argument(metavar="FILE", help="A problem file (TOML).")]
Sets = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change an input: limits.cost=150.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Out = Annotated[Path | None, Option(metavar="FILE", help="Also write .csv, .xlsx, .json, or an .html report.")]
Using = Annotated[str, Option(metavar="NAME", help="auto, dp, milp, lagrangian, greedy or branch.")]
Seconds = Annotated[float | None, Option(metavar="SECONDS", help="Stop then, with the best so far.")]
Gap = Annotated[float | None, Option(metavar="SHARE", help="Stop at this relative gap.")]
Thinning = Annotated[float | None, Option(metavar="SHARE", help="Thin the curve to this; 0 keeps every point.")]
UpTo = Annotated[float | None, Option(metavar="AMOUNT", help="Where the curve ends; by default, at the limit.")]
_DATA = (".csv", ".tsv", ".xlsx", ".json")
_PICTURES = (".png", ".svg", ".pdf")
_STATUS = {"infeasible": terminal.INFEASIBLE, "unknown": terminal.NO_DESIGN}
_SCREEN_ROWS = 60


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("optalloc"))
        raise typer.Exit


@app.callback()
def _top(version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False) -> None:
    """Redundancy and spares allocation: exact figures and proven optima.

    Exit status: 0 an answer, 2 bad input, 3 infeasible, 4 no design found in time.
    """


@app.command()
def init(file: Annotated[Path, Argument(metavar="[FILE]")] = Path("problem.toml")) -> None:
    """Write a commented problem file to start from."""
    from optalloc.io.atomic import write_text

    if file.exists():
        raise optalloc.InputError("it already exists", "Name another file.", file=str(file))
    write_text(file, resources.files("optalloc.io").joinpath("starter.toml").read_text("utf-8"))
    say(f"Wrote {file}. Next: optalloc solve {file}")


@app.command()
def solve(
    file: File,
    sets: Sets = None,
    method: Using = "auto",
    time_limit: Seconds = None,
    gap: Gap = None,
    out: Out = None,
    export: Annotated[Path | None, Option(metavar="FILE", help="Also write the program as .lp or .mps.")] = None,
    json: Json = False,
) -> None:
    """Find the best design, and prove it."""
    _check(out, (*_DATA, ".html"))
    problem = _load(file, sets)
    if export:
        optalloc.export_model(problem, export)
        say(f"Wrote {export}.")
    _answer(_solved(problem, method, time_limit, gap), out, json)


@app.command()
def evaluate(
    file: File,
    sets: Sets = None,
    times: Annotated[str | None, Option(metavar="T1,T2,...", help="Give R(t) and A(t) at these times instead.")] = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Work out the figures of a design whose decisions are all fixed."""
    _check(out, _DATA if times else (*_DATA, ".html"))
    problem = _load(file, sets)
    with working("Evaluating"):
        found = optalloc.over_time(problem, times.split(",")) if times else optalloc.evaluate(problem)
    if isinstance(found, optalloc.Result):
        _answer(found, out, json)
    else:
        _table(found, out, json)


@app.command()
def spares(
    parts: Annotated[Path, Argument(metavar="PARTS", help="A parts list: CSV, TSV or XLSX.")],
    fleet: Annotated[int, Option(metavar="N", help="The number of systems.")] = 1,
    utilisation: Annotated[
        float, Option("--utilisation", "--utilization", metavar="SHARE", help="Of time in use.")
    ] = 1,
    budget: Annotated[float | None, Option(metavar="AMOUNT", help="Do the best for this cost.")] = None,
    target: Annotated[float | None, Option(metavar="SHARE", help="Reach this for the least cost.")] = None,
    mission: Annotated[str | None, Option(metavar="TIME", help='Pack a kit with no resupply: "90 days".')] = None,
    limit: Annotated[list[str] | None, Option(metavar="NAME=MOST", help="Limit another column: weight=400.")] = None,
    curve: Annotated[bool, Option("--curve", help="Give the whole curve against cost.")] = False,
    up_to: UpTo = None,
    tolerance: Thinning = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet to read.")] = None,
    column: Annotated[list[str] | None, Option(metavar="KEY=HEADER", help="The column that holds a key.")] = None,
    unit: Annotated[list[str] | None, Option(metavar="KEY=UNIT", help="A column's unit: mtbf=days.")] = None,
    blank: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help='For blank cells: a value, or "skip".')] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1252.")] = None,
    repeats: Annotated[str | None, Option(metavar="HOW", help="Repeated parts: add, first, last or separate.")] = None,
    ignore: Annotated[list[str] | None, Option(metavar="HEADER", help="Leave out a column.")] = None,
    skip_row: Annotated[list[int] | None, Option(metavar="N", help="Leave out a row.")] = None,
    sets: Sets = None,
    method: Using = "auto",
    time_limit: Seconds = None,
    gap: Gap = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Choose spares for a fleet or a mission, from a parts list."""
    from optalloc.io.tables import TableError
    from optalloc.studies.spares import spares_keys

    _check(out, (*_DATA, *(_PICTURES if curve else [".html"])))
    table = {"path": parts, "sheet": sheet, "decimal": decimal, "encoding": encoding, "repeats": repeats}
    named = {"columns": pairs("--column", column, str), "units": pairs("--unit", unit, str)}
    options = table | named | {"blanks": pairs("--blank", blank), "ignore": ignore, "skip_rows": skip_row}
    if curve and budget is None and target is None and not limit:
        budget, target = up_to, 0.99 if up_to is None else None
    keys = spares_keys(options, fleet, utilisation, budget, target, mission, pairs("--limit", limit))
    try:
        problem = optalloc.load(keys, pairs("--set", sets))
    except TableError as error:
        raise error.with_flags() from None
    if curve:
        _curve(problem, None, None, up_to, tolerance, time_limit, out, json)
    else:
        _answer(_solved(problem, method, time_limit, gap), out, json)


@app.command()
def frontier(
    file: File,
    over: Annotated[str | None, Option(metavar="NAME", help="A resource, or running_cost.")] = None,
    measure: Annotated[str | None, Option(metavar="NAME", help="reliability or availability.")] = None,
    up_to: UpTo = None,
    tolerance: Thinning = None,
    sets: Sets = None,
    time_limit: Seconds = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Also write .csv, .xlsx, .json, .png, .svg, .pdf.")] = None,
    json: Json = False,
) -> None:
    """Trace the best reliability or availability for every budget."""
    _check(out, (*_DATA, *_PICTURES))
    _curve(_load(file, sets), over, measure, up_to, tolerance, time_limit, out, json)


def _load(file: Path, sets: list[str] | None) -> "optalloc.Problem":
    return optalloc.load(file, pairs("--set", sets))


def _check(out: Path | None, suffixes: Sequence[str]) -> None:
    """A file that cannot be written is refused before the work, not after it."""
    if out is not None:
        from optalloc.io.sheets import check_destination

        check_destination(out, suffixes)


def _solved(problem: "optalloc.Problem", method: str, seconds: float | None, gap: float | None) -> "optalloc.Result":
    with working("Solving") as progress:
        result = optalloc.solve(problem, cast("Method", method), seconds, gap, progress=progress)
        if problem.blocks[0].schemes != ("stock",):
            return result
        from optalloc.studies.spares import with_usual_rule

        return with_usual_rule(result)


def _answer(result: "optalloc.Result", out: Path | None, json: bool) -> None:
    from optalloc.model.summary import text

    print(result.to_json() if json else text(result, _SCREEN_ROWS if out or sys.stdout.isatty() else None))
    if out and out.suffix.lower() == ".html":
        with working("Writing the report"):
            optalloc.report(result, out)
    elif out and (result.subsystems or out.suffix.lower() == ".json"):
        optalloc.save_result(result, out)
    elif out:
        say(f"There is no design, so {out} was not written.")
        out = None
    if out:
        say(f"Wrote {out}.")
    raise typer.Exit(_STATUS.get(result.status, 0))


def _curve(
    problem: "optalloc.Problem",
    over: str | None,
    measure: Any,
    up_to: float | None,
    tolerance: float | None,
    seconds: float | None,
    out: Path | None,
    json: bool,
) -> None:
    from optalloc.model.result import to_json

    with working("Tracing"):
        curve = optalloc.frontier(problem, over, measure=measure, up_to=up_to, tolerance=tolerance, time_limit=seconds)
    print(to_json(curve.to_dict()) if json else curve)
    if not curve.points:
        raise typer.Exit(terminal.NO_DESIGN if curve.stopped else terminal.INFEASIBLE)
    if out:
        curve.save(out)
        say(f"Wrote {out}.")


def _table(frame: Any, out: Path | None, json: bool) -> None:
    raise NotImplementedError


def main() -> None:
    terminal.run(app)
