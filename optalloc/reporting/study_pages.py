"""The reports of a sweep, a break-even study and a sensitivity study."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from markupsafe import Markup

from optalloc.model.errors import InputError
from optalloc.model.formatting import amount, is_chance
from optalloc.model.result import Result
from optalloc.model.wording import counted, listed
from optalloc.present import differences, figures, stock, studies, summary
from optalloc.present.money import Units
from optalloc.present.tables import Table
from optalloc.reporting import inputs, svg, trades
from optalloc.reporting.sections import MAX_FOLDED_ROWS, MAX_ROWS, Section
from optalloc.studies.break_even import CUT_SHORT, BreakEven
from optalloc.studies.designs import in_words
from optalloc.studies.inputs import title_of
from optalloc.studies.running import about

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED_INPUTS = 3
_WITHOUT_DESIGN = {"infeasible": "infeasible", "unknown": "without a design", "error": "in error"}


class StudyPage(NamedTuple):
    kind: str
    origin: studies.Attrs
    """What `about` says of its problem."""
    finding: str
    warnings: Sequence[str]
    sections: Sequence[Section]


def page_of(study: "BreakEven | pd.DataFrame") -> StudyPage:
    if isinstance(study, BreakEven):
        return _break_even(study)
    if (kind := study.attrs.get("study")) not in ("sweep", "sensitivity"):
        raise InputError("this DataFrame is not a study", "Give what sweep or sensitivity returned, with its attrs.")
    needed = ("status", "design", "message") if kind == "sweep" else ("input", "swing", "held_low", "fits_high")
    if missing := [column for column in needed if column not in study]:
        raise InputError(f'this study has lost its column "{missing[0]}"', "Leave out rows, but keep every column.")
    return _sweep(study) if kind == "sweep" else _sensitivity(study)


def _sensitivity(frame: "pd.DataFrame") -> StudyPage:
    attrs, rows = frame.attrs, studies.rows_of(frame)
    every = Section("Every input", folded=studies.every_move(frame), notes=["On screen, the whole study opens below."])
    sections = [*trades.sections_of(attrs, rows), *[every] * bool(rows)]
    return StudyPage(
        "Sensitivity", attrs, " ".join(studies.sensitivity_finding(attrs, rows)), attrs["warnings"], sections
    )


def _sweep(frame: "pd.DataFrame") -> StudyPage:
    attrs, designs = frame.attrs, studies.numbered(list(frame["design"]))
    figure = next(
        iter([*filter(None, (_column(frame, goal) for goal in attrs["goals"])), *studies.figures_in(frame)]), None
    )
    finding = (
        f"{counted(len(frame), 'scenario')} gave {counted(len(designs), 'different ' * (len(designs) > 1) + 'design')}."
    )
    if len(designs) > 1 and (commonest := Counter(filter(None, frame["design"])).most_common(1)[0])[1] > 1:
        finding += f" Design {designs[commonest[0]]} is the answer to {commonest[1]:,} of them."
    statuses = Counter(frame["status"])
    if others := [f"{statuses[each]:,} {words}" for each, words in _WITHOUT_DESIGN.items() if statuses[each]]:
        finding += f" There {'is' if sum(map(statuses.__getitem__, _WITHOUT_DESIGN)) == 1 else 'are'} {listed(others)}."
    if figure is not None and len(known := frame.dropna(subset=figure).sort_values(figure)) > 1:
        finding += _extremes(known, figure)
    table, notes = studies.sweep_table(frame, attrs["titles"]), list(attrs["notes"])
    folded = table._replace(rows=table.rows[:MAX_FOLDED_ROWS]) if len(table.rows) > MAX_ROWS else None
    if folded:
        notes.append(f"These are the first {MAX_ROWS}. On screen, {len(folded.rows):,} open below.")
    scenarios = Section(
        "Scenarios",
        studies.sweep_keys(frame)[len(designs) :][:MAX_ROWS],
        table._replace(rows=table.rows[:MAX_ROWS]),
        chart=_sweep_chart(frame, figure) if figure else None,
        notes=notes,
        folded=folded,
    )
    return StudyPage("Sweep", attrs, finding, attrs["warnings"], [scenarios, *_designs(list(designs))])


def _extremes(ranked: "pd.DataFrame", figure: str) -> str:
    """The first and last figures, and the scenarios that give them."""
    attrs, keys, rows = ranked.attrs, studies.inputs_in(ranked), studies.rows_of(ranked.iloc[[0, -1]])
    ends = [studies.swept_figure(attrs, row, figure) for row in rows]
    if ends[0] == ends[1]:
        return ""
    for place, row in enumerate(rows if len(keys) <= _MOST_NAMED_INPUTS else ()):
        given = [f"{attrs['titles'][key]}: {words}" for key in keys if (words := studies.as_given(row[key]))]
        ends[place] += f" ({'; '.join(given)})" * bool(given)
    return f" {studies.swept_heading(attrs, figure)} runs from {ends[0]} to {ends[1]}."


def _column(frame: "pd.DataFrame", goal: str) -> str | None:
    return next((key for key in (f"uses.{goal}", goal) if key in frame), None)


def _sweep_chart(frame: "pd.DataFrame", figure: str) -> Markup | None:
    """Against the input that takes the most values, with a line for each setting of the others, if they are few."""
    keys, titles, units = studies.inputs_in(frame), frame.attrs["titles"], studies.units_of(frame.attrs)
    numeric = [key for key in keys if frame[key].dtype.kind in "if" and frame[key].notna().all()]
    if (across := max(numeric, key=lambda key: frame[key].nunique(), default=None)) is None:
        return None
    name, series = figure.removeprefix("uses."), defaultdict(list)
    drawn = f"un{figure}" if (nines := is_chance(figure) and f"un{figure}" in frame) else figure
    for row in studies.rows_of(frame):
        if math.isfinite(row[drawn]):
            words = "; ".join(f"{titles[key]}: {studies.as_given(row[key])}" for key in keys if key != across)
            series[words].append((row[across], row[drawn] * figures.scale(units, name)))
    if not 0 < len(series) <= len(svg.COLOURS) or max(map(len, series.values())) < 2:
        return None
    return svg.lines(series, across_title=titles[across], up_title=figures.heading(units, name), nines=nines)


def _designs(designs: Sequence[str]) -> list[Section]:
    """The first in full, and what each other one has in its place."""
    if not designs:
        return []
    first = set(designs[0].split("; "))
    rows = [["1", designs[0]]]
    for number, words in enumerate(designs[1:MAX_FOLDED_ROWS], 2):
        own = [piece for piece in words.split("; ") if piece not in first]
        rows.append([str(number), "As design 1, but " * (0 < len(own) < len(first)) + "; ".join(own or [words])])
    table = Table(["Design", "What it is"], rows, left=2)
    if len(rows) <= MAX_ROWS:
        return [Section("Designs", table=table)]
    note = f"These are the first {MAX_ROWS}. On screen, {len(rows):,} open below."
    return [Section("Designs", table=table._replace(rows=rows[:MAX_ROWS]), notes=[note], folded=table)]


def _break_even(study: BreakEven) -> StudyPage:
    if (problem := study._problem) is None:
        raise InputError("this study does not hold its problem", "Give what break_even returned.")
    title, units, values = title_of(problem, study.key), Units.of(problem), study.values
    at = listed([amount(value, 5) for value in values]) if len(values) <= 6 else f"{len(values):,} values"
    span = f"As {title} rises from {amount(study.low)} to {amount(study.high)}"
    finding = f"{span}, the best design changes at {at}." if values else f"{span}, no change of best design was found."
    # A search that was cut short must not read as one that covered the range.
    finding = " ".join([finding, *(note for note in study.notes if note.startswith(CUT_SHORT))])
    first = [best for _, best in study._tried[:1]]
    bests = [*first, *(change.above for change in study.changes)]
    table = _ranges(units, [study.low, *values, study.high], bests) if first else None
    ranges = Section(
        "The best design in each range",
        table=table,
        chart=_break_even_chart(study, title, units),
        notes=["The figures are those at the start of each range.", *study.notes],
    )
    sections = [ranges, *(inputs.section(replace(best, problem=problem)) for best in first)]
    return StudyPage("Break-even", about(problem), finding, study.warnings, sections)


def _ranges(units: Units, ends: Sequence[float], bests: Sequence[Result]) -> Table:
    """The first design in full, and then what each changes."""
    found = next((best for best in bests if best.subsystems), bests[0])
    names = [name for name in dict.fromkeys((found.goal, summary.main_measure(found), *found.uses)) if name]
    rows, before = [], None
    for low, high, best in zip(ends, ends[1:], bests, strict=False):
        decided = differences.decisions_of(best)
        if not decided:
            words = "Nothing is feasible"
        elif before:
            words = differences.changes(before, decided, stock.prices_of(best))
        else:
            each = [f"{own.name}: {in_words(own)}" for own in best.subsystems]
            words = "; ".join(each[:MAX_ROWS]) + f"; and {len(each) - MAX_ROWS:,} more" * (len(each) > MAX_ROWS)
        reached, before = {**best.measures, **best.uses}, decided
        cells = [figures.cell(units, name, reached.get(name, math.nan), reached.get(f"un{name}")) for name in names]
        rows.append([f"{amount(low, 5)} to {amount(high, 5)}", words, *cells])
    header = [
        "Range",
        "The design, then what changes",
        *(figures.heading(units, name) for name in names),
    ]
    return Table(header, rows, left=2)


def _break_even_chart(study: BreakEven, title: str, units: Units) -> Markup | None:
    # Each change gives a point on either side of it, so that a jump is drawn upright.
    sides = [(math.nextafter(each.value, -math.inf), each.below) for each in study.changes]
    tried = [*study._tried, *sides, *((each.value, each.above) for each in study.changes)]
    tried = [(value, best) for value, best in tried if best.objective is not None and math.isfinite(best.objective)]
    if len(tried) < 2:
        return None
    goal = tried[0][1].goal or ""
    nines = all(f"un{goal}" in best.measures for _, best in tried)
    points = [
        (value, best.measures[f"un{goal}"] if nines else (best.objective or 0.0) * figures.scale(units, goal))
        for value, best in tried
    ]
    up_title = f"{figures.heading(units, goal)} of the best design"
    return svg.lines(
        {"": points},
        across_title=title,
        up_title=up_title,
        nines=nines,
        rules=study.values,
        ruled="The best design changes",
    )
