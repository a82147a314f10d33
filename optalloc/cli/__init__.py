"""The command line: a thin client of the library."""

from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer
from typer import Argument, Option

import optalloc
from optalloc.cli import answers, terminal
from optalloc.cli.terminal import number, pairs, say, value_of, values_of, working
from optalloc.io.sheets import DATA, PICTURES

if TYPE_CHECKING:
    from optalloc.allocate.search.solvers import Method

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

File = Annotated[Path, Argument(metavar="FILE", help="A problem file (TOML).")]
Sets = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change an input: limits.cost=150.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Out = Annotated[Path | None, Option(metavar="FILE", help="Also write .csv, .xlsx, .json, or an .html report.")]
Table = Annotated[Path | None, Option(metavar="FILE", help="Also write .csv, .xlsx or .json.")]
Using = Annotated[str, Option(metavar="NAME", help="auto, dp, milp, lagrangian, greedy or branch.")]
Seconds = Annotated[float | None, Option(metavar="SECONDS", help="Stop then, with the best so far.")]
Gap = Annotated[float | None, Option(parser=number, metavar="SHARE", help="Stop at this relative gap.")]
Thinning = Annotated[
    float | None, Option(parser=number, metavar="SHARE", help="Thin the curve to this; 0 keeps every point.")
]
UpTo = Annotated[
    float | None, Option(parser=number, metavar="AMOUNT", help="Where the curve ends; by default, at the limit.")
]
_SPARES_FLAGS = {
    "fleet.size": "--fleet",
    "fleet.utilisation": "--utilisation",
    "limits.cost": "--budget",
    "mission_time": "--mission",
    "require.availability": "--target",
    "require.reliability": "--target",
}
_STATUS = {"infeasible": terminal.INFEASIBLE, "unknown": terminal.NO_DESIGN}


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
    answers.check(out, (*DATA, ".html"))
    problem = _load(file, sets, out)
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
    answers.check(out, DATA if times else (*DATA, ".html"))
    problem = _load(file, sets, out)
    with working("Evaluating"):
        found = optalloc.over_time(_told(problem), _moments(times)) if times else optalloc.evaluate(problem)
    if isinstance(found, optalloc.Result):
        _answer(found, out, json)
    else:
        answers.table(found, answers.times_text, out, json)


@app.command()
def spares(
    parts: Annotated[Path, Argument(metavar="PARTS", help="A parts list: CSV, TSV or XLSX.")],
    fleet: Annotated[int, Option(metavar="N", help="The number of systems.")] = 1,
    utilisation: Annotated[
        float, Option("--utilisation", "--utilization", parser=number, metavar="SHARE", help="Of time in use.")
    ] = 1,
    budget: Annotated[float | None, Option(parser=number, metavar="AMOUNT", help="Do the best for this cost.")] = None,
    target: Annotated[
        float | None, Option(parser=number, metavar="SHARE", help="Reach this for the least cost.")
    ] = None,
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

    answers.check(out, (*DATA, *(PICTURES if curve else [".html"])))
    answers.refuse_overwrite(out, parts)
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
    except optalloc.InputError as error:
        error.place = error.place if sets else _SPARES_FLAGS.get(error.place or "", error.place)
        raise
    if curve:
        _curve(problem, out, json, up_to=up_to, tolerance=tolerance, time_limit=time_limit)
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
    answers.check(out, (*DATA, *PICTURES))
    tracing = {"over": over, "measure": measure, "up_to": up_to, "tolerance": tolerance, "time_limit": time_limit}
    _curve(_load(file, sets, out), out, json, **tracing)


@app.command()
def sweep(
    file: File,
    vary: Annotated[list[str] | None, Option(metavar="KEY=V1,V2,...", help="An axis; or KEY=FROM:TO:STEP.")] = None,
    scenarios: Annotated[Path | None, Option(metavar="TABLE", help="A row a scenario, a column a key.")] = None,
    jobs: Annotated[int | None, Option(metavar="N", help="Run on so many local cores.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    journal: Annotated[Path | None, Option(metavar="FILE", help="Save rows here, and resume from it.")] = None,
    sets: Sets = None,
    method: Using = "auto",
    time_limit: Seconds = None,
    gap: Gap = None,
    out: Table = None,
    json: Json = False,
) -> None:
    """Solve again for each of many scenarios. With --out, an interrupted sweep resumes."""
    from optalloc.studies.sweep import sweep_text

    answers.check(out, DATA)
    answers.refuse_overwrite(out, scenarios)
    if bool(vary) == bool(scenarios):
        raise optalloc.InputError("a sweep needs one set of scenarios", "Give either --vary or --scenarios.")
    kept = journal or (out and out.with_name(f"{out.name}.journal"))
    try:
        frame = optalloc.sweep(
            _told(_load(file, sets, out)),
            scenarios or pairs("--vary", vary, values_of),
            jobs=jobs,
            scheduler=scheduler,
            journal=kept,
            method=cast("Method", method),
            time_limit=time_limit,
            gap=gap,
        )
    except KeyboardInterrupt:
        say("Interrupted. The same command resumes." if kept else "Interrupted. With --out, a sweep can resume.")
        raise
    answers.table(frame, sweep_text, out, json)
    if kept and not journal and not (frame["status"] == "error").any():
        kept.unlink(missing_ok=True)


@app.command(context_settings={"ignore_unknown_options": True})
def break_even(
    file: File,
    key: Annotated[str, Argument(metavar="KEY", help="The input to move, as for --set.")],
    low: Annotated[str, Argument(metavar="LOW")],
    high: Annotated[str, Argument(metavar="HIGH")],
    steps: Annotated[int, Option(metavar="N", help="Look first at so many even steps.")] = 20,
    sets: Sets = None,
    time_limit: Seconds = None,
    json: Json = False,
) -> None:
    """Find where the best design changes as one input moves."""
    found = optalloc.break_even(
        _told(_load(file, sets, None)), key, value_of(low), value_of(high), steps=steps, time_limit=time_limit
    )
    answers.show(found, json)


@app.command()
def sensitivity(
    file: File,
    share: Annotated[
        float, Option("--share", parser=number, metavar="SHARE", help="Move each input this far each way.")
    ] = 0.2,
    key: Annotated[list[str] | None, Option("--key", metavar="KEY", help="Move only these inputs.")] = None,
    sets: Sets = None,
    time_limit: Seconds = None,
    out: Table = None,
    json: Json = False,
) -> None:
    """Rank the inputs by their effect, and see whether the design holds."""
    from optalloc.studies.sensitivity import sensitivity_text

    answers.check(out, DATA)
    frame = optalloc.sensitivity(_told(_load(file, sets, out)), share, keys=key or None, time_limit=time_limit)
    answers.table(frame, sensitivity_text, out, json)


@app.command()
def simulate(
    file: File,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same figures.")] = 0,
    events: Annotated[int | None, Option(metavar="N", help="Four times as many halve the intervals.")] = None,
    confidence: Annotated[float, Option(parser=number, metavar="SHARE", help="Of the intervals.")] = 0.95,
    times: Annotated[str | None, Option(metavar="T1,T2,...", help="Also estimate R(t) and A(t).")] = None,
    sets: Sets = None,
    json: Json = False,
) -> None:
    """Simulate a design, beside its analytic figures. Open decisions are solved first."""
    from optalloc.allocate.evaluation.decisions import is_fixed

    problem = _told(_load(file, sets, None))
    subject: optalloc.Problem | optalloc.Result = problem
    if problem.objective is not None and not is_fixed(problem):
        subject = _with_design(_solved(problem, "auto", None, None), json)
    with working("Simulating"):
        found = optalloc.simulate(subject, seed, events=events, confidence=confidence, times=_moments(times))
    answers.show(found, json)


@app.command()
def report(
    file: File,
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path("report.html"),
    over: Annotated[str | None, Option(metavar="NAME", help="What the curve is drawn against.")] = None,
    sets: Sets = None,
    time_limit: Seconds = None,
    json: Json = False,
) -> None:
    """Write one self-contained HTML page that makes the case for the best design."""
    answers.check(out, [".html"])
    problem = _load(file, sets, out)
    found = optalloc.evaluate(problem) if problem.objective is None else _solved(problem, "auto", time_limit, None)
    _answer(found, out, json, over=over, time_limit=time_limit)


def _load(file: Path, sets: list[str] | None, out: Path | None) -> "optalloc.Problem":
    from optalloc.io.load import parts_path

    problem = optalloc.load(file, overrides := pairs("--set", sets))
    if out is not None and out.exists():
        answers.refuse_overwrite(out, parts_path(file, overrides))
    return problem


def _told(problem: "optalloc.Problem") -> "optalloc.Problem":
    """For an answer that does not itself say how the parts table was read."""
    for note in problem.notes:
        say(note)
    return problem


def _moments(times: str | None) -> list[Any]:
    return values_of(times) if times else []


def _solved(problem: "optalloc.Problem", method: str, seconds: float | None, gap: float | None) -> "optalloc.Result":
    with working("Solving") as progress:
        result = optalloc.solve(problem, cast("Method", method), seconds, gap, progress=progress)
        if problem.blocks[0].schemes != ("stock",):
            return result
        from optalloc.studies.spares import with_usual_rule

        return with_usual_rule(result)


def _with_design(result: "optalloc.Result", json: bool) -> "optalloc.Result":
    from optalloc.present.summary import headline

    if not result.subsystems:
        _answer(result, None, json)
    say(f"{headline(result)}.")
    return result


def _answer(result: "optalloc.Result", out: Path | None, json: bool, **reporting: Any) -> None:
    paged = out is not None and out.suffix.lower() == ".html"
    answers.result(result, None if paged else out, json)
    if out and paged:
        with working("Writing the report", lost=f"Interrupted, so {out} was not written."):
            optalloc.report(result, out, **reporting)
        say(f"Wrote {out}.")
    raise typer.Exit(_STATUS.get(result.status, 0))


def _curve(problem: "optalloc.Problem", out: Path | None, json: bool, **tracing: Any) -> None:
    with working("Tracing"):
        curve = optalloc.frontier(problem, **tracing)
    answers.curve(curve, out, json)
    if not curve.points:
        raise typer.Exit(terminal.NO_DESIGN if curve.stopped else terminal.INFEASIBLE)


def main() -> None:
    terminal.run(app)
