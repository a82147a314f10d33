"""The section of the report that moves each input, and solves again."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from optalloc.model import wording
from optalloc.model.errors import InputError
from optalloc.model.formatting import amount
from optalloc.model.result import Result
from optalloc.model.wording import counted
from optalloc.present import money, safety, summary, tables
from optalloc.present.studies import SIDES, figure_in, input_value, is_infeasible
from optalloc.reporting import svg
from optalloc.reporting.budget_curve import axis_title
from optalloc.reporting.sections import NO_PROBLEM, Section, ties
from optalloc.studies.running import Deadline
from optalloc.studies.sensitivity import PFD, Swings, swings
from optalloc.studies.stock_swings import is_large_stock, stock_swings

_SHARE = 0.2
"""How far each input is moved."""
_MAX_SHOWN, _MAX_MOVED = 10, 24
"""So many inputs are drawn, out of so many that are moved. A large system has only as many moved as are drawn."""
_LARGE = 100
_MAX_TOGETHER = 2_000
"""Past so many subsystems, moving all the failure rates at once would take most of the report's time."""
_FEWEST_SOLVED = 3
"""If fewer inputs than this were solved again in time, the design is only evaluated again."""


def sensitivity_section(result: Result, deadline: Deadline) -> Section:
    title = "If the inputs are wrong"
    if result.problem is None:
        return Section(title, notes=[NO_PROBLEM])
    try:
        study = _studied(result, deadline)
    except InputError as error:
        return Section(title, notes=[f"This does not apply: {error.cause}."])
    rows, notes, solved = study.rows, list(study.attrs["notes"]), "best_low" in study.columns
    if not rows:
        return Section(title, notes=notes or ["This does not apply: no input can move by a share."])
    figure, titles, shown = study.attrs["figure"], study.attrs["titles"], _shown(rows, study.attrs["families"])
    kind, words = "best" if solved else "held", wording.label(figure) + " a year" * (figure in money.RATES)
    lead = f"Each input was moved {_SHARE:.0%} down and up, one at a time"
    if solved:
        steady = sum(bool(row["holds_low"] and row["holds_high"]) for row in rows)
        lead += f", and the problem solved again. The design stays best, both ways, for {steady or 'none'} of the "
        lead += f"{counted(len(rows), 'input')} tried. The bars show the best {words} that can then be had."
    else:
        lead += f", with the design unchanged. The bars show the {words} that results."
    if len(shown) < len(rows):
        notes.insert(
            0, f"These {len(shown)} inputs are those that move it most, with the leading failure rate and repair time."
        )
    if any(row["input"].endswith((".reliability", ".availability", ".repairable")) for row in shown):
        notes.append("A chance of success moves by its complement: 0.9 goes to 0.88 and 0.92.")

    chart, nines = None, f"un{figure}_base" in study.attrs and study.attrs["base"] > 0.5
    prefix = f"un{figure}_" * nines
    if any(row["swing"] for row in shown) and math.isfinite(base := study.attrs[f"{prefix}base"]):
        scale = money.yearly(result, 1.0) if figure in money.RATES else 1.0
        lowered, raised = ([row[f"{prefix}{kind}_{side}"] * scale for row in shown] for side in SIDES)
        names, axis = [titles[row["input"]] for row in shown], "PFDavg" if figure == PFD else axis_title(result, figure)
        chart = svg.tornado(names, lowered, raised, base=base * scale, title=axis, share=_SHARE, nines=nines)
        notes += ties({titles[row["input"]]: row["swing"] for row in shown})
        if left_out := sum(
            math.isclose(row["swing"], shown[-1]["swing"], rel_tol=summary.TIE)
            for row in rows
            if row["swing"] and row not in shown
        ):
            notes.append(f"The last ties with {counted(left_out, 'other input')}, not shown.")
    else:
        lead = lead.rpartition(" The bars")[0] + f" None of them moves the {words}."

    columns = [f"{_SHARE:.0%} {way}: this design" for way in ("lower", "higher")]
    header = [
        "Input",
        "Now",
        *(each for column in columns for each in (column, *[column.replace("this design", "best design")] * solved)),
    ]
    lines = [
        [
            titles[row["input"]],
            "as given" if row["input"].startswith("all ") else input_value(row, "value"),
            *_outcomes(result, row, figure, "low"),
            *_outcomes(result, row, figure, "high"),
        ]
        for row in shown
    ]
    return Section(title, lead=lead, chart=chart, table=tables.Table(header, lines, left=len(header)), notes=notes)


def _shown(rows: Sequence[Mapping[Any, Any]], families: Mapping[str, str]) -> list[Mapping[Any, Any]]:
    """The largest swings, with room kept for the largest of each family of inputs."""
    leaders = {
        families[row["input"]]: place
        for place, row in reversed(list(enumerate(rows)))
        if row["input"] in families and row["swing"]
    }
    places = list(dict.fromkeys([*leaders.values(), *range(len(rows))]))[:_MAX_SHOWN]
    return [rows[place] for place in sorted(places)]


def _studied(result: Result, deadline: Deadline) -> Swings:
    """Where solving again is too slow, the design is only evaluated again."""
    if is_large_stock(result):
        return stock_swings(result, _SHARE, _MAX_SHOWN)
    most = _MAX_MOVED if len(result.subsystems) <= _LARGE else _MAX_SHOWN
    study = functools.partial(
        swings, share=_SHARE, most=most, together=len(result.subsystems) <= _MAX_TOGETHER, progress=False
    )
    if safety.is_about_safety(result):
        held = study(replace(result, method="evaluate"), deadline, figure=PFD)
        return held._replace(rows=[row for row in held.rows if row["swing"]])
    if not result._can_be_solved_again:
        return study(result, deadline)
    solved = study(result, deadline.portion(0.7))
    if len(solved.rows) >= min(_FEWEST_SOLVED, len(solved.attrs["titles"])):
        return solved
    held = study(replace(result, method="evaluate"), deadline)
    held.attrs["notes"].insert(0, "This was cut short: solving again for each input needs a longer time limit.")
    moved = sum(bool(row["swing"]) for row in held.rows)
    return solved if any(row["swing"] for row in solved.rows) and moved <= len(solved.rows) else held


def _outcomes(result: Result, row: Mapping[Any, Any], figure: str, side: str) -> list[str]:
    """The figure of the design as it is, and of the best one if the problem was solved again."""

    def shown(column: str) -> str:
        if figure in money.RATES and not math.isnan(row[column]):
            return amount(money.yearly(result, row[column]), 4)
        return figure_in(row, figure, column)

    held = shown(f"held_{side}") or "not known"
    fails = f"{held}, which fails a requirement" if figure == PFD else "fails a requirement"
    cells = [fails if row[f"fits_{side}"] is False else held]
    if f"best_{side}" not in row:
        return cells
    best = shown(f"best_{side}")
    if row[f"holds_{side}"]:
        return [*cells, "the same" if cells == [best] else f"{best}, retuned"]
    return [*cells, best or ("none is feasible" if is_infeasible(row, side) else "not known")]
