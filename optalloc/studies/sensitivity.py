"""Which inputs move the objective most, and whether the design holds when they move."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.model import wording
from optalloc.model.errors import InputError, suggest
from optalloc.model.formatting import amount, measure, probability
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.present import summary, tables
from optalloc.studies.designs import problem_of, reevaluate, still_best
from optalloc.studies.inputs import Input, inputs_of
from optalloc.studies.running import Deadline, answer, check_setting, progress_bar, stopping_at_ctrl_c, unproven
from optalloc.studies.screening import screened

if TYPE_CHECKING:
    import pandas as pd

SIDES = ("low", "high")
_MAX_INPUTS, _MAX_INPUTS_WHEN_LARGE, _LARGE = 40, 10, 100
_CHANCES = ("reliability", "availability")


def sensitivity(
    subject: Problem | Result,
    share: float = 0.2,
    *,
    keys: Iterable[str] | None = None,
    most: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """A row for each input, lowered and raised by `share` with the others unchanged; the largest `swing` first.

    `held_*` is the objective with the design kept, and `fits_*` whether it still meets the limits and floors. `best_*`
    is the objective solved again, and `holds_*` whether the design is still best. Unless `keys` names the inputs, they
    are screened to the `most` that matter (40, or 10 past 100 subsystems). `attrs["notes"]` says what was left out.
    """
    import pandas as pd

    check_setting("share", math.nan if share is None else share, 1e-9, 0.99)
    check_setting("most", most, 1, whole=True)
    deadline = Deadline(time_limit)
    with stopping_at_ctrl_c():
        base = _base(subject, deadline)
        problem = problem_of(base)
        base = replace(base, problem=problem)
        figure = base.goal or summary.main_measure(base) or "mttf"
        if figure not in {**base.measures, **base.uses}:
            raise InputError(f"the system has no {wording.label(figure)} to follow", "Set mission_time, or use sweep.")
        most = most or (_MAX_INPUTS if len(problem.blocks) <= _LARGE else _MAX_INPUTS_WHEN_LARGE)
        # Screening leaves most of the time for the solves.
        brief = deadline.portion(1 / 3)
        inputs, everything = screened(base, share, most, brief) if keys is None else (_named(problem, keys), True)
        study, rows = _Study(base, problem, figure, deadline), []
        with errors_name_file(problem), progress_bar("Inputs", len(inputs), wanted=progress) as advance:
            for each in inputs:
                if (row := study.row(each, share)) is None:
                    break
                rows.append(row)
                advance()

    notes = []
    if not everything:
        notes.append(
            f"Screened to {len(inputs)} inputs: those of the whole problem, then those that matter most to the chosen "
            "design. Others, such as those of parts not chosen, may still change the design."
        )
    if len(rows) < len(inputs):
        notes.append(f"The time limit passed after {len(rows)} of {len(inputs)} inputs.")
    if study.gap:
        notes.append(f"{unproven(study.gap)}.")
    rows.sort(key=lambda row: -row["swing"])
    frame = pd.DataFrame(rows, columns=study.columns())
    frame = frame.astype({column: "boolean" for column in frame.columns if column.startswith(("fits_", "holds_"))})
    titles = {each.name: each.title(problem) for each in inputs}
    frame.attrs = {"figure": figure, "share": share, "notes": notes, "titles": titles}
    frame.attrs.update(study.figures(base, "base").items())
    return frame


def _base(subject: Problem | Result, deadline: Deadline) -> Result:
    if not isinstance(subject, Problem | Result):
        raise InputError("this is neither a problem nor a result", "Give what load or solve returns.")
    base = subject if isinstance(subject, Result) else answer(subject, time_limit=deadline.left)
    if not base.subsystems:
        raise InputError(f"there is no design to study. {summary.headline(base)}", "Loosen a limit, or use sweep.")
    return base


def _named(problem: Problem, keys: Iterable[str]) -> list[Input]:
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


class _Study:
    def __init__(self, base: Result, problem: Problem, figure: str, deadline: Deadline) -> None:
        self.base, self.problem, self.figure, self.deadline = base, problem, figure, deadline
        self.solved = base.method != "evaluate"
        self.gap = 0.0

    def columns(self) -> list[str]:
        kinds = ("held", "fits", "best", "holds") if self.solved else ("held", "fits")
        names = [f"{kind}_{side}" for kind in kinds for side in SIDES]
        fails = [
            f"un{self.figure}_{name}" for name in names if self.figure in _CHANCES and name[:4] in ("held", "best")
        ]
        return ["input", "value", *SIDES, "swing", *names, *fails, "message"]

    def figures(self, result: Result, name: str) -> dict[str, float]:
        """A chance comes with its complement, which has the digits."""
        found = {**result.uses, **result.measures}
        titles = {name: self.figure} | (
            {f"un{self.figure}_{name}": f"un{self.figure}"} if self.figure in _CHANCES else {}
        )
        return {title: found.get(key, math.nan) for title, key in titles.items()}

    def row(self, each: Input, share: float) -> dict[str, Any] | None:
        """None if time ran out."""
        row: dict[str, Any] = {"input": each.name, "value": each.size(each.given)}
        messages = []
        for side, factor in zip(SIDES, (1 - share, 1 + share), strict=True):
            if self.deadline.passed:
                return None
            try:
                row[side] = each.size(each.moved(factor))
                message = self._fill(row, side, each.applied(self.problem, factor))
            except InputError as error:
                message = error.cause
            if message is None:
                return None
            messages += [f"{side}: {message}"] if message else []
        prefix = f"un{self.figure}_" if self.figure in _CHANCES and self.base.measures[self.figure] > 0.5 else ""
        reached = [self.figures(self.base, "base")[f"{prefix}base"]]
        reached += [row.get(f"{prefix}{kind}_{side}", math.nan) for kind in ("held", "best") for side in SIDES]
        known = [figure for figure in reached if not math.isnan(figure)]
        return row | {"swing": max(known) - min(known) if len(set(known)) > 1 else 0.0, "message": "; ".join(messages)}

    def _fill(self, row: dict[str, Any], side: str, problem: Problem) -> str | None:
        designs = self.base._designs
        kept = reevaluate(problem, designs, replace(self.base, status="feasible"))
        row |= self.figures(kept, f"held_{side}") | {f"fits_{side}": kept.status != "infeasible"}
        if not self.solved:
            return ""
        best = answer(problem, time_limit=self.deadline.left)
        holds = best.status != "unknown" and still_best(designs, best, self.deadline, kept)
        if best.stopped == "time" or (not holds and self.deadline.passed):
            return None
        if best.status == "feasible":
            self.gap = max(self.gap, math.inf if best.gap is None else best.gap)
        row |= self.figures(best, f"best_{side}") | {f"holds_{side}": None if best.status == "unknown" else bool(holds)}
        return "" if best.subsystems else summary.headline(best)


def is_infeasible(row: Mapping[Any, Any], side: str) -> bool:
    return row.get(f"holds_{side}") is False and math.isnan(row[f"best_{side}"])


def verdict(row: Mapping[Any, Any], side: str) -> str:
    """What becomes of the design on one side, in a few words."""
    fits, holds = row[f"fits_{side}"], row.get(f"holds_{side}")
    if is_infeasible(row, side):
        return "no design is feasible"
    if fits is None:
        return "not known"
    if f"holds_{side}" not in row:
        return "fits" if fits else "breaks a limit or floor"
    if holds:
        return "still best" if fits else "still best, once retuned"
    return "breaks a limit or floor" if not fits else "not known" if holds is None else "another is better"


def figure_in(row: Mapping[Any, Any], figure: str, column: str) -> str:
    return "" if math.isnan(row[column]) else measure(figure, row[column], row.get(f"un{figure}_{column}"))


def input_value(row: Mapping[Any, Any], column: str) -> str:
    if math.isnan(row[column]):
        return ""
    return probability(row[column]) if 0.9 < row[column] < 1 else amount(row[column], 5)


def sensitivity_text(frame: "pd.DataFrame") -> str:
    """A sensitivity study for a terminal."""
    figure, kinds = frame.attrs["figure"], {"held": "Design held"}
    kinds |= {"best": "Solved again"} if "best_low" in frame else {}
    lines = [
        [
            row["input"] if side == "low" else "",
            verdict(row, side),
            input_value(row, side),
            *(figure_in(row, figure, f"{kind}_{side}") for kind in kinds),
        ]
        for row in frame.to_dict("records")
        for side in SIDES
    ]
    title = (
        f"{wording.capital(wording.label(figure))} is {figure_in(frame.attrs, figure, 'base')}. "
        f"With each input {100 * frame.attrs['share']:g}% lower and higher:"
    )
    table = tables.layout(tables.Table(["Input", "The design", "Moved to", *kinds.values()], lines, 2))
    failed = [(row["input"], row["message"]) for row in frame.to_dict("records") if row["message"]]
    notes = [*(f"{name}, {message}." for name, message in failed), *frame.attrs["notes"]]
    return "\n".join([title, "", *table, "", *tables.labelled([("Note", note) for note in notes])]).rstrip()
