"""The sections of the report that move each input, and solve again."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from optalloc.model.errors import InputError
from optalloc.model.result import Result
from optalloc.model.wording import counted
from optalloc.present import figures, safety, stock, summary
from optalloc.present.studies import SIDES, Attrs, Row, decisive, decisive_table, heading_of, swing_table, units_of
from optalloc.reporting import svg
from optalloc.reporting.sections import NO_PROBLEM, Section, ties
from optalloc.studies.running import Deadline
from optalloc.studies.sensitivity import PFD, Swings, swings
from optalloc.studies.stock_swings import is_large_stock, stock_swings

_TITLE = "If the inputs are wrong"
_LEAST_IN_NINES = 1e-7
_SHARE = 0.2
"""How far each input is moved."""
_MAX_SHOWN, _MAX_MOVED = 10, 24
"""So many inputs are drawn, out of so many that are moved. A large system has only as many moved as are drawn."""
_LARGE = 100
_MAX_TOGETHER = 2_000
"""Past so many subsystems, moving all the failure rates at once would take most of the report's time."""
_FEWEST_SOLVED = 3
"""If fewer inputs than this were solved again in time, the design is only evaluated again."""


def sensitivity_sections(result: Result, deadline: Deadline) -> list[Section]:
    if result.problem is None:
        return [Section(_TITLE, notes=[NO_PROBLEM])]
    try:
        study = _studied(result, deadline)
    except InputError as error:
        return [Section(_TITLE, notes=[f"This does not apply: {error.cause}."])]
    return sections_of(study.attrs, study.rows, stock.noun(result))


def sections_of(attrs: Attrs, rows: Sequence[Row], noun: str = "design") -> list[Section]:
    """What would change the decision, and then how far each input moves the figure."""
    if not rows:
        return [Section(_TITLE, notes=attrs["notes"] or ["This does not apply: no input can move by a share."])]
    solved, deciding = "best_low" in rows[0], {row["input"] for row, _ in decisive(attrs, rows)}
    lead = f"Each of {counted(len(rows), 'input')} was moved {attrs['share']:.0%} down and up, one at a time, "
    if solved:
        steady = sum(bool(row["holds_low"] and row["holds_high"]) for row in rows)
        lead += f"and the problem solved again. The {noun} stays best, both ways, for {steady or 'none'} of them."
    else:
        lead += f"with the {noun} unchanged."
        if deciding or all(row[f"fits_{side}"] for row in rows for side in SIDES):
            lead += f" {len(deciding) or 'None'} of them would make it fail a requirement."
    notes = [note.replace(" design", f" {noun}") for note in attrs["notes"]]
    table, rest = decisive_table(attrs, rows)
    if table and solved:
        lead += f" The figures are the {_in_words(attrs)}."
    first = Section(_TITLE, lead=lead, table=table, notes=[*filter(None, [rest]), *notes])
    return [first, _swings(attrs, rows, noun)]


def _in_words(attrs: Attrs) -> str:
    heading = heading_of(attrs)
    return heading if heading[:2].isupper() else heading[0].lower() + heading[1:]


def _swings(attrs: Attrs, rows: Sequence[Row], noun: str) -> Section:
    title, figure, titles = "The inputs that matter most", attrs["figure"], attrs["titles"]
    shown, kind = _shown(rows, attrs["families"]), "best" if "best_low" in rows[0] else "held"
    is_chance = f"un{figure}_base" in attrs and (attrs["base"] > 0.5 or bool(attrs.get("of_failure")))
    prefix = f"un{figure}_" * is_chance
    if not shown or not math.isfinite(base := attrs[f"{prefix}base"]):
        return Section(title, notes=[f"None of them moves the {_in_words(attrs)}."])
    # Where there are too many nines to read, the axis has the chance of failure.
    nines, units = is_chance and base > _LEAST_IN_NINES and not attrs.get("of_failure"), units_of(attrs)
    heading = figures.heading(units, f"un{figure}" if is_chance and not nines else figure)
    scale, axis = figures.scale(units, figure), attrs.get("of_failure") or heading
    lowered, raised = ([row[f"{prefix}{kind}_{side}"] * scale for row in shown] for side in SIDES)
    names = [titles[row["input"]] for row in shown]
    chart = svg.tornado(names, lowered, raised, base=base * scale, title=axis, share=attrs["share"], nines=nines)
    notes = ties({titles[row["input"]]: row["swing"] for row in shown})
    if len(shown) < len(rows):
        notes.insert(0, f"These {len(shown)} move it most, or lead the failure rates or the repair times.")
    if any(row["input"].endswith((".reliability", ".availability", ".fill_rate", ".repairable")) for row in shown):
        notes.append("A chance of success moves by its complement: by 20%, 0.9 goes to 0.88 and 0.92.")
    last = shown[-1]["swing"]
    if left_out := sum(math.isclose(x["swing"], last, rel_tol=summary.TIE) for x in rows if last and x not in shown):
        notes.append(f"The last ties with {counted(left_out, 'other input')}, not shown.")
    lead = f"The {_in_words(attrs)} of {'the best' if kind == 'best' else 'this'} {noun}, as each input moves."
    return Section(title, lead=lead, chart=chart, table=swing_table(attrs, shown, kind), notes=notes)


def _shown(rows: Sequence[Row], families: Mapping[str, str]) -> list[Row]:
    """The largest swings, with room kept for the largest of each family of inputs."""
    leaders = {
        families[row["input"]]: place
        for place, row in reversed(list(enumerate(rows)))
        if row["input"] in families and row["swing"]
    }
    moving = [place for place, row in enumerate(rows) if row["swing"]]
    places = list(dict.fromkeys([*leaders.values(), *moving]))[:_MAX_SHOWN]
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
        return study(replace(result, method="evaluate"), deadline, figure=PFD)
    if not result._can_be_solved_again:
        return study(result, deadline)
    solved = study(result, deadline.portion(0.7))
    if len(solved.rows) >= min(_FEWEST_SOLVED, len(solved.attrs["titles"])):
        return solved
    held = study(replace(result, method="evaluate"), deadline)
    held.attrs["notes"].insert(0, "This was cut short: solving again for each input needs a longer time limit.")
    moved = sum(bool(row["swing"]) for row in held.rows)
    return solved if any(row["swing"] for row in solved.rows) and moved <= len(solved.rows) else held
