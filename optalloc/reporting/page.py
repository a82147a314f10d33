"""One self-contained HTML page that makes the case for a design."""

import datetime
import os
import sys
import threading
from collections.abc import Mapping
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, TypeGuard, TypeVar, overload

from optalloc.allocate.evaluation.saved_designs import reopened
from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.io.atomic import write_text
from optalloc.io.sheets import check_destination
from optalloc.model.errors import InputError, refuse_warnings
from optalloc.model.formatting import printable
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.table_account import summary_among
from optalloc.present.stock import is_order
from optalloc.studies.break_even import BreakEven
from optalloc.studies.journal import fingerprint, release
from optalloc.studies.one_design import solve
from optalloc.studies.running import (
    Deadline,
    ProblemSource,
    about,
    answer,
    as_problem_or_result,
    stoppable,
    warnings_of,
)

if TYPE_CHECKING:
    import jinja2
    import pandas as pd

    from optalloc.reporting.sections import Section

_STUDY_SECONDS = 20.0
Study = TypeVar("Study", BreakEven, "pd.DataFrame")


@overload
def report(
    subject: ProblemSource,
    path: str | os.PathLike[str],
    *,
    over: str | None = None,
    time_limit: float | None = None,
    strict: bool = False,
    cancel: threading.Event | None = None,
    revision: str | None = None,
) -> Result: ...
@overload
def report(
    subject: Study, path: str | os.PathLike[str], *, strict: bool = False, revision: str | None = None
) -> Study: ...
def report(
    subject: "ProblemSource | BreakEven | pd.DataFrame",
    path: str | os.PathLike[str],
    *,
    over: str | None = None,
    time_limit: float | None = None,
    strict: bool = False,
    cancel: threading.Event | None = None,
    revision: str | None = None,
) -> "Result | BreakEven | pd.DataFrame":
    """Write a page that opens offline and prints, and return the result or the study that it describes.

    A problem is solved first, within `time_limit` seconds. The curve against `over` and the sensitivity study then
    share that time again, by default 20 seconds; the page says if either was cut short.

    Args:
        subject: A result, a problem, or the path of either; or what `sweep`, `break_even` or `sensitivity` returned.
        path: The HTML file to write.
        over: The resource that the trade-off curve is drawn against.
        time_limit: Seconds for solving, and as many again for the studies.
        strict: Whether a warning is an error. Nothing is written then.
        cancel: An event that another thread may set. The page is then written with what has been found so far.
        revision: Your own name for this issue of the page, such as "B". By default it is a code made from the inputs.

    Returns:
        The result or the study that the page describes.

    Raises:
        InputError: The problem cannot be used, or the file cannot be written.

    Example:
        >>> optalloc.report("examples/controller_pair.toml", "report.html").status
        'optimal'
    """
    from optalloc.reporting import actions, budget_curve

    check_destination(path, (".html", ".htm"))
    if _is_study(subject):
        if over is not None or time_limit is not None:
            raise InputError("a study is not solved again for its report", "Leave out over and time_limit.")
        _write_study(subject, path, strict, revision)
        return subject
    given = as_problem_or_result(subject)
    given = reopened(given) if isinstance(given, Result) else given
    if strict:
        warnings_of(given, strict)
    problem = given if isinstance(given, Problem) else given.problem
    if problem is not None and over is not None:
        with errors_name_file(problem):
            budget_curve.axis_of(problem, over)
    with stoppable(cancel):
        result = given if isinstance(given, Result) else answer(given, time_limit=time_limit, solver=solve)
        warnings_of(result, strict)
        parts = _sections(result, over, Deadline(_STUDY_SECONDS if time_limit is None else time_limit))
    # Without its problem, a result has only its own figures to make a code from.
    origin = about(problem) if problem else {"source": "", "code": fingerprint(result.to_dict())[:8]}
    untitled = "Order of spares" if is_order(result) else PurePath(origin["source"]).stem or "Design report"
    content = {"sections": parts, "result": result, "actions": actions.spelt_out(result)}
    _write(path, "report.html.jinja", result.name or untitled, origin, revision, content)
    return result


def _is_study(subject: Any) -> TypeGuard["BreakEven | pd.DataFrame"]:
    pandas = sys.modules.get("pandas")
    return isinstance(subject, BreakEven) or (pandas is not None and isinstance(subject, pandas.DataFrame))


def _write_study(
    study: "BreakEven | pd.DataFrame", path: str | os.PathLike[str], strict: bool, revision: str | None
) -> None:
    from optalloc.reporting.study_pages import page_of

    page = page_of(study)
    refuse_warnings(page.warnings if strict else ())
    name = page.origin["name"] or PurePath(page.origin["source"]).stem
    title = f"{name}: {page.kind.lower()}" if name else page.kind
    _write(path, "study.html.jinja", title, page.origin, revision, page._asdict())


def _write(
    path: str | os.PathLike[str],
    template: str,
    title: str,
    origin: Mapping[str, Any],
    revision: str | None,
    content: Mapping[str, Any],
) -> None:
    issue = {"date": datetime.date.today().isoformat(), "revision": revision, "release": release()}
    page = templates().get_template(template)
    write_text(path, page.render(content, title=title, source=origin["source"], fingerprint=origin["code"], **issue))


def _sections(result: Result, over: str | None, studying: Deadline) -> list["Section"]:
    """Everything below the recommendation, in order."""
    from optalloc.reporting import actions, budget_curve, common_cause, inputs, models, sections, trades

    curve = budget_curve.section(result, over, studying.portion(0.4))
    if not result.subsystems:
        points = [note for note in result.notes if not summary_among([note])]
        notes = [sections.Section("Notes", points=points)] if points else []
        return [*models.sections(result), curve, *notes, inputs.section(result)]
    front, back = actions.sections(result)
    return [
        *front,
        *([] if is_order(result) else [sections.diagram(result)]),
        sections.design(result),
        *models.sections(result),
        curve,
        sections.costs(result),
        # A fault tree has its table of importance instead.
        *([] if result.top_event else [sections.weakest(result)]),
        *common_cause.sections(result),
        *trades.sensitivity_sections(result, studying),
        sections.assumptions(result),
        inputs.section(result),
        *back,
    ]


def templates(*packages: str) -> "jinja2.Environment":
    """The report's templates, and those of other packages that build on them. Users' text is always escaped."""
    import jinja2

    from optalloc.reporting import recommendation, sections

    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name, ".") for name in ("optalloc.reporting", *packages)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals.update(
        words=recommendation,
        left_aligned=sections.left_aligned,
        is_prose=sections.is_prose,
        needs_cards=sections.needs_cards,
    )
    environment.filters["unbroken"] = sections.unbroken
    return environment
