"""The commands that give one design and its figures."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import optalloc
from optalloc.cli import answers
from optalloc.cli.options import Confidence, File, FileOrResult, Gap, Json, Out, Seconds, Sets, Strict, Using
from optalloc.cli.progress import working
from optalloc.cli.steps import (
    give_answer,
    load_problem,
    moments_of,
    saved_result,
    solved,
    with_design,
    with_reading_told,
)
from optalloc.cli.terminal import number, say
from optalloc.io.sheets import DATA

if TYPE_CHECKING:
    pass


def solve(
    file: File,
    sets: Sets = None,
    method: Using = "auto",
    time_limit: Seconds = None,
    gap: Gap = None,
    out: Out = None,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the integer program for another solver, as .lp or .mps.")
    ] = None,
    confidence: Confidence = None,
    threads: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Use at most this many threads. By default there is one for each core."),
    ] = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Find the best design, and prove it.

    To keep the chosen design as a problem file, give --out a name that ends in .toml.
    """
    from optalloc_solvers.base import using_threads

    answers.check(out, (*DATA, ".html", ".toml"))
    problem = load_problem(file, [*(sets or ()), *([f"confidence={confidence}"] if confidence else ())], out, strict)
    with using_threads(threads):
        if export:
            time_limit = _export(problem, export, time_limit)
        give_answer(solved(problem, method, time_limit, gap, strict), out, json)


def _export(problem: "optalloc.Problem", path: Path, time_limit: float | None) -> float | None:
    """Write the program within half of the time limit, and return the seconds left for solving."""
    from optalloc.studies.program_export import ExportStopped
    from optalloc_solvers.base import clock

    began = clock.now()
    try:
        with working("Exporting", lost=f"Interrupted, so {path} was not written."):
            optalloc.export_model(problem, path, time_limit=time_limit and time_limit / 2)
        say(f"Wrote {path}.")
    except ExportStopped as stopped:
        say(f"Warning: {stopped}")
    return time_limit and max(time_limit - (clock.now() - began), 0.0)


def evaluate(
    file: File,
    sets: Sets = None,
    times: Annotated[
        str | None, Option(metavar="T1,T2,...", help="Give the reliability and availability at these times instead.")
    ] = None,
    out: Out = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Work out the figures of a design whose decisions are all fixed."""
    answers.check(out, DATA if times else (*DATA, ".html"))
    problem = load_problem(file, sets, out, strict)
    with working("Evaluating"):
        found = (
            optalloc.over_time(with_reading_told(problem), moments_of(times))
            if times
            else optalloc.evaluate(problem, strict=strict)
        )
    if isinstance(found, optalloc.Result):
        give_answer(found, out, json)
    else:
        answers.table(found, answers.times_text, out, json)


def simulate(
    file: FileOrResult,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same figures.")] = 0,
    events: Annotated[
        int | None,
        Option(metavar="N", help="About how many events to simulate. Four times as many halve the intervals."),
    ] = None,
    confidence: Annotated[
        float, Option(parser=number, metavar="SHARE", help="The confidence of the intervals.")
    ] = 0.95,
    times: Annotated[
        str | None, Option(metavar="T1,T2,...", help="Also estimate the reliability and availability at these times.")
    ] = None,
    sets: Sets = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Simulate a design, beside its analytic figures. Open decisions are solved first."""
    from optalloc.allocate.evaluation.decisions import is_fixed

    subject = saved_result(file, sets, strict) or with_reading_told(load_problem(file, sets, None, strict))
    if isinstance(subject, optalloc.Result):
        subject = with_design(subject, json)
    elif subject.objective is not None and not is_fixed(subject):
        subject = with_design(solved(subject, "auto", None, None, strict), json)
    with working("Simulating"):
        found = optalloc.simulate(subject, seed, events=events, confidence=confidence, times=moments_of(times))
    answers.show(found, json)


def report(
    file: FileOrResult,
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path("report.html"),
    over: Annotated[
        str | None, Option(metavar="NAME", help="The resource that the trade-off curve is drawn against.")
    ] = None,
    revision: Annotated[
        str | None, Option(metavar="TEXT", help="Your name for this issue of the page, such as B.")
    ] = None,
    sets: Sets = None,
    time_limit: Seconds = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Write one self-contained HTML page that makes the case for the best design."""
    answers.check(out, [".html"])
    if saved := saved_result(file, sets, strict):
        give_answer(saved, out, json, over=over, time_limit=time_limit, revision=revision)
    problem = load_problem(file, sets, out, strict)
    found = (
        optalloc.evaluate(problem, strict=strict)
        if problem.objective is None
        else solved(problem, "auto", time_limit, None, strict)
    )
    give_answer(found, out, json, over=over, time_limit=time_limit, revision=revision)
