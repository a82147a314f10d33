"""The steps that several commands share: load a problem, solve it, and give the answer."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import typer

import optalloc
from optalloc.cli import answers, terminal
from optalloc.cli.asking import load_asking
from optalloc.cli.progress import working
from optalloc.cli.terminal import pairs, say, values_of
from optalloc.model.errors import refuse_warnings

if TYPE_CHECKING:
    from optalloc.allocate.search.solvers import Method

_STATUS = {"infeasible": terminal.INFEASIBLE, "unknown": terminal.NO_DESIGN}


def load_problem(file: Path, sets: list[str] | None, out: Path | None, strict: bool) -> "optalloc.Problem":
    from optalloc.io.load import all_warnings, parts_path

    problem, overrides = load_asking(lambda given: optalloc.load(file, given), pairs("--set", sets), "file")
    if out is not None and out.exists():
        answers.refuse_overwrite(out, file)
        answers.refuse_overwrite(out, parts_path(file, overrides))
    if strict:
        refuse_warnings(all_warnings(problem), problem.source)
    return problem


def saved_result(file: Path, sets: list[str] | None, strict: bool) -> "optalloc.Result | None":
    """The result in a JSON file, or None for any other file."""
    if file.suffix.lower() != ".json":
        return None
    if sets:
        remedy = "Save the design with --out design.toml, and change that."
        raise optalloc.InputError("--set cannot change a saved result", remedy, file=str(file))
    result = optalloc.load_result(file)
    refuse_warnings(result.warnings if strict else (), str(file))
    return result


def with_reading_told(problem: "optalloc.Problem") -> "optalloc.Problem":
    """For an answer that does not itself say how the parts table was read."""
    from optalloc.io.load import all_warnings

    for note in problem.notes:
        say(note)
    for warning in all_warnings(problem):
        say(f"Warning: {warning}")
    return problem


def moments_of(times: str | None) -> list[Any]:
    return values_of(times) if times else []


def solved(
    problem: "optalloc.Problem", method: str, seconds: float | None, gap: float | None, strict: bool
) -> "optalloc.Result":
    with working("Solving", goal=problem.objective) as progress:
        return optalloc.solve(problem, cast("Method", method), seconds, gap, progress=progress, strict=strict)


def with_design(result: "optalloc.Result", json: bool) -> "optalloc.Result":
    from optalloc.present.summary import headline

    if not result.subsystems:
        give_answer(result, None, json)
    say(f"{headline(result)}.")
    return result


def give_answer(result: "optalloc.Result", out: Path | None, json: bool, **reporting: Any) -> None:
    if out is not None and out.suffix.lower() == ".html":
        # The file comes first, so that a pipe that closes early does not lose it. An interrupted report still leaves
        # the answer, which may have taken long to find.
        try:
            with working("Writing the report", lost=f"Interrupted, so {out} was not written."):
                optalloc.report(result, out, **reporting)
        finally:
            answers.result(result, None, json)
        say(f"Wrote {out}.")
    else:
        answers.result(result, out, json)
    raise typer.Exit(_STATUS.get(result.status, 0))


def give_curve(problem: "optalloc.Problem", out: Path | None, json: bool, **tracing: Any) -> None:
    with working("Tracing"):
        curve = optalloc.frontier(problem, **tracing)
    answers.curve(curve, out, json)
    if not curve.points:
        raise typer.Exit(terminal.NO_DESIGN if curve.stopped else terminal.INFEASIBLE)
