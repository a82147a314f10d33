"""One self-contained HTML page that makes the case for a design."""

import os
from importlib import resources
from pathlib import PurePath
from typing import Any

from optalloc.allocate.evaluation.saved_designs import reopened
from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.io.atomic import write_text
from optalloc.io.sheets import check_destination
from optalloc.model.errors import InputError
from optalloc.model.formatting import printable
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.studies.journal import release
from optalloc.studies.running import Deadline, answer, stopping_at_ctrl_c
from optalloc.studies.stock_comparisons import with_comparisons
from optalloc_solvers.base import SolveControl

_STUDY_SECONDS = 20.0


def report(
    subject: Result | Problem, path: str | os.PathLike[str], *, over: str | None = None, time_limit: float | None = None
) -> Result:
    """Write a page that opens offline and prints, and return the result that it describes.

    A problem is solved first, within `time_limit` seconds. The curve against `over` and the sensitivity study then
    share that time again, by default 20 seconds; the page says if either was cut short.

    Args:
        subject: A result, a problem, or the path of either.
        path: The HTML file to write.
        over: The resource that the trade-off curve is drawn against.
        time_limit: Seconds for solving, and as many again for the studies.

    Returns:
        The result that the page describes.

    Raises:
        InputError: The problem cannot be used, or the file cannot be written.

    Example:
        >>> optalloc.report(optalloc.load("examples/controller_pair.toml"), "report.html").status
        'optimal'
    """
    from matplotlib import style

    from optalloc.reporting import common_cause, recommendation, sections, trades

    if not isinstance(subject, Problem | Result):
        raise InputError("this is neither a problem nor a result", "Give what load or solve returns.")
    check_destination(path, (".html", ".htm"))
    subject = reopened(subject) if isinstance(subject, Result) else subject
    solving, problem = Deadline(time_limit), subject if isinstance(subject, Problem) else subject.problem
    if problem is not None and over is not None:
        with errors_name_file(problem):
            trades.axis_of(problem, over)
    # The user's own matplotlib style may be dark, or hand names to TeX.
    with stopping_at_ctrl_c(), style.context("default"):
        result = subject if isinstance(subject, Result) else answer(subject, time_limit=solving.left)
        result = result if result is subject else with_comparisons(result, SolveControl(solving.left))
        studying = Deadline(_STUDY_SECONDS if time_limit is None else time_limit)
        curve = trades.curve(result, over, studying.portion(0.4))
        parts = [curve]
        if result.subsystems:
            parts = [sections.diagram(result), sections.design(result), curve, sections.costs(result)]
            parts += [
                sections.weakest(result),
                *common_cause.sections(result),
                trades.sensitivity_section(result, studying),
                sections.assumptions(result),
            ]
        elif result.notes:
            parts.append(sections.Section("Notes", points=result.notes))
    source = PurePath(problem.source).name if problem is not None and problem.source else ""
    page = _rendered(
        title=result.name or PurePath(source).stem or "Design report",
        result=result,
        words=recommendation,
        left_aligned=sections.left_aligned,
        sections=parts,
        source=source,
        release=release(),
    )
    write_text(path, page)
    return result


def _rendered(**content: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    template = resources.files("optalloc.reporting").joinpath("report.html.jinja").read_text("utf-8")
    return environment.from_string(template).render(content)
