"""Which inputs move the objective most, and whether the design holds when they move."""

import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from optalloc.allocate.evaluation.saved_designs import reopened
from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.model import wording
from optalloc.model.errors import InputError, suggest
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.settings import check_setting
from optalloc.present import differences, figures, safety, stock, summary
from optalloc.present.money import Units
from optalloc.present.studies import SIDES
from optalloc.studies.designs import broken_by, problem_of, reevaluate, still_best, transfer
from optalloc.studies.inputs import Input, Together, families_of, inputs_of
from optalloc.studies.running import (
    Deadline,
    ProblemSource,
    about,
    answer,
    as_problem_or_result,
    progress_bar,
    stoppable,
    unproven,
    warnings_of,
)
from optalloc.studies.screening import screened
from optalloc.studies.variations import Variations
from optalloc_solvers.base import Stopped

if TYPE_CHECKING:
    import pandas as pd

_MAX_INPUTS, _MAX_INPUTS_WHEN_LARGE, _LARGE = 40, 10, 100
_CHANCES = ("reliability", "availability", "fill_rate")
PFD = "pfd"
_VERDICTS = ("fits_", "holds_")
_WORDS = ("breaks_", "change_")
_SCREENING_SHARE = 1 / 3
"""Of the time that is left. The rest is for the solves."""


def sensitivity(
    subject: ProblemSource | Result,
    share: float = 0.2,
    *,
    keys: Iterable[str] | None = None,
    most: int | None = None,
    together: bool = False,
    figure: str | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    strict: bool = False,
    cancel: threading.Event | None = None,
) -> "pd.DataFrame":
    """Lower and raise each input in turn, and see what becomes of the objective and of the design.

    Args:
        subject: A problem, the path of its file, or a result. A design with no objective is only evaluated.
        share: How far each input moves each way.
        keys: The inputs to move, named as for `Problem.replace`. By default those that matter most are chosen.
        most: How many rows to choose. By default 40, or 10 past 100 subsystems.
        together: Whether to add rows that move all the failure rates at once, and all the repair or resupply times.
        figure: The measure or resource to follow, or "pfd". By default it is the objective, but "pfd" for a problem
            that requires a `sil` or a `pfd`.
        time_limit: Seconds for the whole study. The rows that were finished by then are returned.
        progress: Whether to show a progress bar. By default it shows on a terminal.
        strict: Whether a warning is an error.
        cancel: An event that another thread may set, to end the study as the time limit would.

    Returns:
        A row for each input, the largest `swing` first. `held_low` and `held_high` are the objective with the design
        kept, and `fits_*` say whether it still meets the limits and floors; if not, `breaks_*` say which. `best_*` are
        the objective solved again, `holds_*` say whether the design is still best, and `change_*` how the best differs.
        `attrs["notes"]` says what was left out, and `attrs["warnings"]` has the problem's warnings.

    Raises:
        InputError: A setting or a key cannot be used, or there is no design to study.

    Example:
        >>> pump = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
        >>> problem = optalloc.load({"maximize": "reliability", "limits": {"cost": 10}, "subsystem": [pump]})
        >>> optalloc.sensitivity(problem, keys=["limits.cost"]).loc[0, ["best_low", "best_high"]].tolist()
        [0.99, 0.999]
    """
    check_setting("share", math.nan if share is None else share, 1e-9, 0.99)
    check_setting("most", most, 1, whole=True)
    with stoppable(cancel):
        deadline, subject = Deadline(time_limit), as_problem_or_result(subject)
        warnings = warnings_of(subject, strict)
        found = swings(
            subject, deadline, share=share, keys=keys, most=most, together=together, progress=progress, figure=figure
        )

    import pandas as pd

    frame = pd.DataFrame(found.rows, columns=found.columns)
    frame = frame.astype({column: "boolean" for column in found.columns if column.startswith(_VERDICTS)})
    frame.attrs = {**found.attrs, "warnings": list(dict.fromkeys([*warnings, *found.attrs.get("warnings", ())]))}
    problem = subject if isinstance(subject, Problem) else problem_of(reopened(subject))
    frame.attrs.update(study="sensitivity", **about(problem))
    return frame


class Swings(NamedTuple):
    """A study as plain data. The report uses this, since pandas briefly changes the process's warning filters."""

    rows: list[dict[str, Any]]
    columns: list[str]
    attrs: dict[Any, Any]


def swings(
    subject: Problem | Result,
    deadline: Deadline,
    *,
    share: float,
    keys: Iterable[str] | None = None,
    most: int | None,
    together: bool,
    progress: bool | None,
    figure: str | None = None,
) -> Swings:
    study = _Study(subject, deadline, figure)
    with errors_name_file(study.problem), study.variations.sharing_work([study.figure]):
        inputs, everything = study.inputs(share, keys, most, together)
        rows = study.rows(inputs, share, progress)

    notes = []
    if not everything:
        notes.append(
            f"Screened to {len(inputs)} inputs: those of the whole problem, then those that matter most to the chosen "
            "design. Others, such as those of parts not chosen, may still change the design."
        )
    if len(rows) < len(inputs):
        notes.append(f"{wording.capital(deadline.reason)} after {len(rows)} of {len(inputs)} inputs.")
    if study.gap:
        notes.append(f"{unproven(study.gap)}.")
    if any(block.uncertain for block in study.problem.blocks):
        notes.append("The figures are expectations over the uncertain failure rates.")
    titles = {each.name: each.title(study.problem) for each in inputs}
    families = {each.name: each.family for each in inputs if isinstance(each, Input) and each.family}
    attrs = {"figure": study.figure, "share": share, "notes": notes, "titles": titles, "families": families}
    attrs["warnings"] = study.doubts
    attrs["units"] = Units.of(study.problem)._asdict()
    attrs["input_units"] = {each.name: each.shown_as(study.problem) for each in inputs}
    attrs["of_failure"] = figures.of_failure(study.base, study.figure)
    blank: dict[str, Any] = {
        column: None if column.startswith(_VERDICTS) else "" if column.startswith(_WORDS) else math.nan
        for column in study.columns()
    }
    rows = [blank | row for row in sorted(rows, key=lambda row: -row["swing"])]
    return Swings(rows, list(blank), attrs | study.figures(study.base, "base"))


def _named(problem: Problem, keys: Iterable[str]) -> list[Input]:
    if not isinstance(keys, Iterable):
        raise InputError("they are not the names of inputs", 'Give a list such as ["limits.cost"].', place="keys")
    keys = [keys] if isinstance(keys, str) else list(dict.fromkeys(map(str, keys)))
    places = [n for n, block in enumerate(problem.blocks) if any(f".{block.name}." in key for key in keys)]
    known = {each.name: each for place in (None, *places) for each in inputs_of(problem, place)}
    for key in keys:
        if key not in known:
            cause = (
                f'"{key}" cannot move by a share: it must be given in the problem, and not be a count, a decision or 0'
            )
            raise InputError(cause, suggest(key, known or [x.name for x in inputs_of(problem, 0)]), place="keys")
    return [known[key] for key in keys]


def _with_design(result: Result) -> Result:
    if not result.subsystems:
        remedy = "Allow more time." if result.stopped else "Loosen a limit, or use sweep."
        raise InputError(f"there is no design to study. {summary.headline(result)}", remedy)
    return result


def _figures_of(result: Result) -> dict[str, float]:
    pfd = safety.pfd_of(result)
    return {**result.uses, **result.measures, **({} if pfd is None else {PFD: pfd})}


class _Study:
    def __init__(self, subject: Problem | Result, deadline: Deadline, figure: str | None) -> None:
        subject = subject if isinstance(subject, Problem) else reopened(_with_design(subject))
        self.problem = subject if isinstance(subject, Problem) else problem_of(subject)
        self.deadline, self.variations, self.gap = deadline, Variations(self.problem), 0.0
        self.doubts: list[str] = []
        """The warnings of the first solve that was not proven, such as of designs that were not examined."""
        self.solved = self.problem.objective is not None and (
            isinstance(subject, Problem) or subject._can_be_solved_again
        )
        if self.solved:
            self.variations.keep_menus(deadline.portion(_SCREENING_SHARE).control)
        if isinstance(subject, Problem):
            with self.variations.sharing_work([] if self.solved and not figure else None):
                subject = _with_design(answer(subject, time_limit=deadline.left))
        self.base = replace(subject, problem=self.problem)
        by_pfd = PFD if self.problem.require.sil or self.problem.require.pfd else None
        self.figure = figure or by_pfd or self.base.goal or summary.main_measure(self.base) or "mttf"
        if self.figure not in (known := _figures_of(self.base)):
            cause = f"the system has no {wording.label(self.figure)} to follow"
            raise InputError(cause, suggest(figure, known) if figure else "Set mission_time, or use sweep.")

    def inputs(
        self, share: float, keys: Iterable[str] | None, most: int | None, together: bool
    ) -> tuple[list[Input | Together], bool]:
        """Those to move, in order, and whether none was screened out."""
        families = families_of(self.problem) if together and not self.deadline.passed else []
        if keys is not None:
            return [*families, *_named(self.problem, keys)], True
        most = most or (_MAX_INPUTS if len(self.problem.blocks) <= _LARGE else _MAX_INPUTS_WHEN_LARGE)
        chosen, everything = screened(
            replace(self.base, goal="availability") if self.figure == PFD else self.base,
            share,
            max(most - len(families), 1),
            self.deadline.portion(_SCREENING_SHARE),
        )
        return [*families, *chosen], everything

    def rows(self, inputs: Sequence[Input | Together], share: float, progress: bool | None) -> list[dict[str, Any]]:
        """A row for each input, until the deadline."""
        rows = []
        with progress_bar("Inputs", len(inputs), wanted=progress) as advance:
            for each in inputs:
                if (row := self.row(each, share)) is None:
                    break
                rows.append(row)
                advance()
        return rows

    def columns(self) -> list[str]:
        kinds = ("held", "fits", "best", "holds") if self.solved else ("held", "fits")
        names = [f"{kind}_{side}" for kind in kinds for side in SIDES]
        fails = [
            f"un{self.figure}_{name}" for name in names if self.figure in _CHANCES and name[:4] in ("held", "best")
        ]
        return [
            "input",
            "value",
            *SIDES,
            "swing",
            *names,
            *fails,
            "message",
            *(f"{kind}{side}" for kind in _WORDS[: 1 + self.solved] for side in SIDES),
        ]

    def figures(self, result: Result, name: str) -> dict[str, float]:
        """A chance comes with its complement, which has the digits."""
        found = _figures_of(result)
        titles = {name: self.figure} | (
            {f"un{self.figure}_{name}": f"un{self.figure}"} if self.figure in _CHANCES else {}
        )
        return {title: found.get(key, math.nan) for title, key in titles.items()}

    def row(self, each: Input | Together, share: float) -> dict[str, Any] | None:
        """None if time ran out."""
        row: dict[str, Any] = {"input": each.name, "value": each.value}
        messages = []
        for side, factor in zip(SIDES, (1 - share, 1 + share), strict=True):
            if not self.deadline.allows_another_step():
                return None
            try:
                row[side] = each.value_at(factor)
                message = self._fill(row, side, each.applied(self.variations, factor))
            except Stopped:
                return None
            except InputError as error:
                message = error.cause
            if message is None:
                return None
            messages += [f"{side}: {message}"] if message else []
        prefix = f"un{self.figure}_" if self.figure in _CHANCES and self.base.measures[self.figure] > 0.5 else ""
        reached = [self.figures(self.base, "base")[f"{prefix}base"]]
        # Solving again moves any figure but the objective by accident, so that says nothing of the input.
        kinds = ("held", "best") if self.figure == self.base.goal else ("held",)
        reached += [row.get(f"{prefix}{kind}_{side}", math.nan) for kind in kinds for side in SIDES]
        known = [figure for figure in reached if not math.isnan(figure)]
        return row | {"swing": max(known) - min(known) if len(set(known)) > 1 else 0.0, "message": "; ".join(messages)}

    def _fill(self, row: dict[str, Any], side: str, problem: Problem) -> str | None:
        """Add one side's columns to the row. Returns what to say of it, or None if time ran out."""
        designs, best, refusal = self.base._designs, None, ""
        try:
            best = answer(problem, time_limit=self.deadline.left) if self.solved else None
        except InputError as error:  # The design that is held may still have figures.
            refusal = error.cause
        if best is not None and best.stopped in ("time", "interrupted"):
            return None
        if best is not None and list(best._designs) == list(map(transfer, designs, problem.blocks)):
            kept = best
        else:
            with self.deadline.control.enforced():
                kept = reevaluate(problem, designs, replace(self.base, status="feasible"))
        row |= self.figures(kept, f"held_{side}") | {f"fits_{side}": kept.status != "infeasible"}
        if kept.status == "infeasible":
            row[f"breaks_{side}"] = ", ".join(summary.named_figure(kept, name) for name in broken_by(kept)[:2])
        if best is None:
            return refusal
        holds = best.status != "unknown" and still_best(designs, best, self.deadline, kept)
        if not holds and self.deadline.passed:
            return None
        if best.status == "feasible":
            self.gap = max(self.gap, math.inf if best.gap is None else best.gap)
            self.doubts = self.doubts or list(best.warnings)
        row |= self.figures(best, f"best_{side}") | {f"holds_{side}": None if best.status == "unknown" else bool(holds)}
        if best.subsystems and not holds:
            row[f"change_{side}"] = differences.between(self.base, best, stock.prices_of(best))
        return "" if best.subsystems else summary.headline(best)
