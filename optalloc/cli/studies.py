"""The commands that run trade studies."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

import optalloc
from optalloc.cli import answers
from optalloc.cli.options import File, Gap, Json, Seconds, Sets, Strict, Table, Thinning, UpTo, Using
from optalloc.cli.steps import give_curve, load_problem
from optalloc.cli.terminal import number, pairs, say, values_of
from optalloc.io.sheets import DATA, PICTURES
from optalloc.io.toml_text import value_of
from optalloc.model.formatting import printable
from optalloc.model.table_account import summary_among
from optalloc.present.tables import fitted

if TYPE_CHECKING:
    from optalloc.allocate.search.solvers import Method


def frontier(
    file: File,
    over: Annotated[str | None, Option(metavar="NAME", help="The resource to trade against, or running_cost.")] = None,
    measure: Annotated[
        str | None, Option(metavar="NAME", help="The figure to trace, such as availability or life_cycle_cost.")
    ] = None,
    up_to: UpTo = None,
    tolerance: Thinning = None,
    sets: Sets = None,
    time_limit: Seconds = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also write the curve as .xlsx, .csv or .json, or draw it as .png, .svg or .pdf."),
    ] = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Trace the best reliability or availability for every budget."""
    answers.check(out, (*DATA, *PICTURES))
    tracing = {"over": over, "measure": measure, "up_to": up_to, "tolerance": tolerance, "time_limit": time_limit}
    give_curve(load_problem(file, sets, out, strict), out, json, **tracing)


def sweep(
    file: File,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=V1,V2,...", help="Try these values, or KEY=FROM:TO:STEP. Repeat it to try every combination."
        ),
    ] = None,
    scenarios: Annotated[
        Path | None, Option(metavar="TABLE", help="A table with a row for each scenario and a column for each key.")
    ] = None,
    jobs: Annotated[int | None, Option(metavar="N", help="Run in this many local processes.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    journal: Annotated[
        Path | None, Option(metavar="FILE", help="Save each finished row in this file, and resume from it.")
    ] = None,
    sets: Sets = None,
    method: Using = "auto",
    time_limit: Seconds = None,
    gap: Gap = None,
    out: Table = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Solve again for each of many scenarios. With --out, an interrupted sweep resumes."""
    from optalloc.present.studies import sweep_text

    answers.check(out, (*DATA, ".html"))
    answers.refuse_overwrite(out, scenarios)
    if bool(vary) == bool(scenarios):
        raise optalloc.InputError("a sweep needs one set of scenarios", "Give either --vary or --scenarios.")
    kept = journal or (out and out.with_name(f"{out.name}.journal"))
    try:
        frame = optalloc.sweep(
            _loaded(file, sets, out, json),
            scenarios or pairs("--vary", vary, values_of),
            jobs=jobs,
            scheduler=scheduler,
            journal=kept,
            method=cast("Method", method),
            time_limit=time_limit,
            gap=gap,
            strict=strict,
        )
    except KeyboardInterrupt:
        say("Interrupted. The same command resumes." if kept else "Interrupted. With --out, a sweep can resume.")
        raise
    answers.table(frame, sweep_text, out, json)
    if kept and not journal and not (frame["status"] == "error").any():
        kept.unlink(missing_ok=True)


def break_even(
    file: File,
    key: Annotated[str, Argument(metavar="KEY", help="The input to move, as in subsystem.pump.parts.A.mtbf.")],
    low: Annotated[str, Argument(metavar="LOW", help='Its lowest value, such as 2000 or "6 months".')],
    high: Annotated[str, Argument(metavar="HIGH", help="Its highest value.")],
    steps: Annotated[int, Option(metavar="N", help="The number of steps in the first scan.")] = 20,
    sets: Sets = None,
    time_limit: Seconds = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Also write a report as .html.")] = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Find where the best design changes as one input moves."""
    answers.check(out, [".html"])
    found = optalloc.break_even(
        _loaded(file, sets, out, json),
        key,
        value_of(low),
        value_of(high),
        steps=steps,
        strict=strict,
        time_limit=time_limit,
    )
    if out:
        optalloc.report(found, out)
    answers.show(found, json)
    if out:
        say(f"Wrote {out}.")


def sensitivity(
    file: File,
    share: Annotated[
        float, Option("--share", parser=number, metavar="SHARE", help="Move each input this far each way.")
    ] = 0.2,
    key: Annotated[
        list[str] | None, Option("--key", metavar="KEY", help="Move only this input. May be repeated.")
    ] = None,
    together: Annotated[
        bool, Option("--together", help="Also move all the failure rates at once, and all the repair times.")
    ] = False,
    figure: Annotated[
        str | None, Option("--figure", metavar="NAME", help="Follow this measure or resource, such as pfd.")
    ] = None,
    sets: Sets = None,
    time_limit: Seconds = None,
    out: Table = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Rank the inputs by their effect, and see whether the design holds."""
    from optalloc.present.studies import sensitivity_text

    answers.check(out, (*DATA, ".html"))
    frame = optalloc.sensitivity(
        _loaded(file, sets, out, json),
        share,
        keys=key or None,
        together=together,
        figure=figure,
        time_limit=time_limit,
        strict=strict,
    )
    answers.table(frame, sensitivity_text, out, json)


def _loaded(file: Path, sets: list[str] | None, out: Path | None, json: bool) -> "optalloc.Problem":
    """A study's answer carries the warnings, but does not say how a parts table was read."""
    problem = load_problem(file, sets, out, strict=False)
    above = [] if json else summary_among(problem.notes)
    for note in problem.notes:
        if note in above:
            print(fitted(printable(note)), end="\n\n", flush=True)
        else:
            say(note)
    return problem
