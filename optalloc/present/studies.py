"""The tables of a sweep and of a sensitivity study, for a terminal, a report and a workbook.

A study is its rows and its `attrs`, which are those of its DataFrame. `attrs["units"]` says what its figures are in.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optalloc.model.formatting import Figure, amount, percent, printable, probability, written
from optalloc.model.wording import counted
from optalloc.present import figures, tables
from optalloc.present.money import Units

if TYPE_CHECKING:
    import pandas as pd

Row = Mapping[Any, Any]
Attrs = Mapping[Any, Any]

SIDES = ("low", "high")
_MOST_DECISIVE, _MOST_STEADY = 12, 6
_MAIN = ("reliability", "availability", "fill_rate", "total_cost", "profit", "life_cycle_cost", "chance_of_floors")


def remarks(attrs: Attrs) -> list[tuple[str, str]]:
    """A study's notes and warnings, as labelled lines."""
    return [(title, words) for title in ("Note", "Warning") for words in attrs.get(f"{title.lower()}s", ())]


def units_of(attrs: Attrs) -> Units:
    return Units(**attrs.get("units", {}))


def rows_of(frame: "pd.DataFrame") -> list[Row]:
    return list(frame.to_dict("records"))


def heading_of(attrs: Attrs) -> str:
    return attrs.get("of_failure") or figures.heading(units_of(attrs), attrs["figure"])


def _unit_of(attrs: Attrs, row: Row) -> tuple[str, str, float]:
    before, after, scale = attrs.get("input_units", {}).get(row["input"], ("", "", 1.0))
    return before, after, scale


def figure_in(attrs: Attrs, row: Row, column: str) -> str:
    """The figure that a sensitivity study follows, in the unit of its heading."""
    figure = attrs["figure"]
    if attrs.get("of_failure") and not math.isnan(row[column]):
        return written(row[f"un{figure}_{column}"], ".3e")
    return figures.cell(units_of(attrs), figure, row[column], row.get(f"un{figure}_{column}"))


def figure_or_why(attrs: Attrs, row: Row, kind: str, side: str) -> str:
    is_infeasible = kind == "best" and row[f"holds_{side}"] is False
    return figure_in(attrs, row, f"{kind}_{side}") or ("no design is feasible" if is_infeasible else "not known")


def input_value(attrs: Attrs, row: Row, column: str) -> str:
    """With its unit. That of a family of inputs is the factor on them all."""
    before, after, scale = _unit_of(attrs, row)
    value = row[column] * scale
    if math.isnan(value):
        return ""
    if row["input"].startswith("all "):
        return "as given" if column == "value" else f"{value:g} x"
    number = probability(value) if 0.9 < value < 1 and not after else amount(value, 5 if value >= 1 else 3)
    return f"{before}{number}{after}" if before or after else number


def decisive(attrs: Attrs, rows: Sequence[Row]) -> list[tuple[Row, str]]:
    """Each input and side at which the design fails a requirement or is beaten: the failures, then by what is lost."""
    found = [(row, side) for row in rows for side in SIDES if False in (row[f"fits_{side}"], row.get(f"holds_{side}"))]
    return sorted(found, key=lambda pair: -_regret(attrs, *pair))


def _regret(attrs: Attrs, row: Row, side: str) -> float:
    """The share by which the best design differs from the one that is held."""
    if row[f"fits_{side}"] is False:
        return math.inf
    prefix = f"un{attrs['figure']}_" * (f"un{attrs['figure']}_base" in attrs)
    held, best = (row[f"{prefix}{kind}_{side}"] for kind in ("held", "best"))
    return abs(held - best) / max(abs(held), abs(best)) if held != best and math.isfinite(held - best) else 0.0


def moved(attrs: Attrs, row: Row, side: str) -> str:
    """As in "Pumps: MTBF falls to 8,800 h"."""
    title, way = attrs["titles"][row["input"]], "falls" if side == "low" else "rises"
    if row["input"].startswith("all "):
        return f"{title} {way[:-1]} by {100 * attrs['share']:g}%"
    return f"{title} {way} to {input_value(attrs, row, side)}"


def decisive_table(attrs: Attrs, rows: Sequence[Row]) -> tuple[tables.Table | None, str]:
    """What would change the decision, and a line on the changes that are left out."""
    pairs, lines = decisive(attrs, rows), []
    failures = [pair for pair in pairs if _regret(attrs, *pair) == math.inf]
    beaten = pairs[len(failures) :]
    # A design that only just meets a floor fails it at nearly every move, which must not hide the other kind.
    failing = max(_MOST_DECISIVE - len(beaten), _MOST_DECISIVE * 2 // 3)
    shown = [*failures[:failing], *beaten][:_MOST_DECISIVE]
    for row, side in shown:
        line = [moved(attrs, row, side), figure_in(attrs, row, f"held_{side}")]
        if row[f"fits_{side}"] is False:
            line[1] = f"fails, with {row[f'breaks_{side}'] or 'too little confidence'}"
        if f"best_{side}" in row:
            line += [
                figure_or_why(attrs, row, "best", side),
                row[f"change_{side}"] or "its settings" * bool(row[f"holds_{side}"]),
            ]
        lines.append(line)
    rest = []
    if left := len(failures[failing:]):
        rest.append(f"It also fails a requirement at {counted(left, 'other move')}.")
    if others := beaten[len(shown) - len(failures[:failing]) :]:
        gain = percent(_regret(attrs, *others[0]))
        rest.append(
            f"At {counted(len(others), 'other move')}, another is best, and its figure differs by {gain} or less."
        )
    if not lines:
        return None, ""
    header = ["If", "As chosen", "At best", "What the best changes"][: len(lines[0])]
    return tables.Table(header, lines, len(header)), " ".join(rest)


def swing_table(attrs: Attrs, rows: Sequence[Row], kind: str = "held") -> tables.Table:
    """The figure as each input moves: of the design that is "held", or of the "best"."""
    lines = [
        [
            attrs["titles"][row["input"]],
            input_value(attrs, row, "value"),
            *(figure_or_why(attrs, row, kind, side) for side in SIDES),
        ]
        for row in rows
    ]
    return tables.Table(["Input", "Now", *(f"{100 * attrs['share']:g}% {way}" for way in ("lower", "higher"))], lines)


def every_move(frame: "pd.DataFrame") -> tables.Table:
    """A sensitivity study in full, with each number in a cell of its own."""
    attrs, solved = frame.attrs, "best_low" in frame
    heading, said = heading_of(attrs), {True: "yes", False: "no", None: "not known"}
    header = ["Input", "Unit", "Now", "Moved to", f"{heading}, as chosen", "Meets the requirements"]
    lines = []
    for row in rows_of(frame):
        before, after, scale = _unit_of(attrs, row)
        for side in SIDES:
            line = [attrs["titles"][row["input"]], (before + after).strip()]
            line += ["" if math.isnan(row[key]) else amount(row[key] * scale, 6) for key in ("value", side)]
            line += [figure_in(attrs, row, f"held_{side}"), said[row[f"fits_{side}"]]]
            if solved:
                line += [figure_in(attrs, row, f"best_{side}"), said[row[f"holds_{side}"]], row[f"change_{side}"]]
            lines.append(line)
    return tables.Table(header + [f"{heading}, at best", "Still best", "What the best changes"] * solved, lines, 2)


def sensitivity_finding(attrs: Attrs, rows: Sequence[Row]) -> list[str]:
    deciding = {row["input"] for row, _ in decisive(attrs, rows)}
    tried = f"{counted(len(rows), 'input')}, moved {100 * attrs['share']:g}% down and up"
    now = f"{heading_of(attrs)} is now {figure_in(attrs, attrs, 'base')}."
    others = [row for row in rows if row["input"] not in deciding]
    unknown = sum(
        any(row.get(f"{kind}_{side}", True) is None for kind in ("fits", "holds") for side in SIDES) for row in others
    )
    found = f"Of {tried}, {len(deciding) or 'none'} would change the decision"
    return [*[found + f", and of {unknown:,} that is not known" * bool(unknown) + "."] * bool(rows), now]


def sensitivity_text(frame: "pd.DataFrame") -> str:
    """What would change the decision, and then the inputs that only move the figure."""
    attrs, rows = frame.attrs, rows_of(frame)
    deciding = {row["input"] for row, _ in decisive(attrs, rows)}
    steady = [row for row in rows if row["input"] not in deciding]
    table, rest = decisive_table(attrs, rows)
    blocks = [sensitivity_finding(attrs, rows)]
    blocks.append([*tables.layout(table), *filter(None, [rest])] if table else [])
    if shown := [row for row in steady if row["swing"] or len(rows) <= _MOST_STEADY][:_MOST_STEADY]:
        more = f"The other {len(steady) - len(shown):,} matter less. A saved study has them all."
        lead = f"With the design held, {'the other inputs' if deciding else 'they'} move it so:"
        blocks.append([lead, *tables.layout(swing_table(attrs, shown)), *[more] * (len(steady) > len(shown))])
    failed = [("Note", f"{row['input']}, {row['message']}.") for row in rows if row["message"]]
    blocks.append(tables.labelled([*failed, *remarks(attrs)]))
    return "\n\n".join("\n".join(block) for block in blocks if block)


def inputs_in(frame: "pd.DataFrame") -> list[str]:
    """The keys that a sweep moved."""
    return list(frame.columns[: list(frame.columns).index("status")])


def figures_in(frame: "pd.DataFrame") -> list[str]:
    """The columns of a sweep that are worth showing."""
    goals = {*frame.attrs.get("goals", ()), *_MAIN}
    kept = [key for key in frame.columns if key in goals or key.startswith("uses.")]
    return kept if goals & set(kept) else [key for key in frame.columns if key in ("mttf", *kept)]


def swept_heading(attrs: Attrs, column: str) -> str:
    """A safety function and a fault tree have their chances of failure, under their own names."""
    return attrs.get("failures", {}).get(column) or figures.heading(units_of(attrs), column.removeprefix("uses."))


def swept_figure(attrs: Attrs, row: Row, column: str) -> str:
    if column in attrs.get("failures", {}) and not math.isnan(row[column]):
        return written(row[f"un{column}"], ".2e")
    return figures.cell(units_of(attrs), column.removeprefix("uses."), row[column], row.get(f"un{column}"))


def numbered(cells: Sequence[str]) -> dict[str, int]:
    return {words: number for number, words in enumerate(dict.fromkeys(filter(None, cells)), 1)}


def as_given(value: Any) -> str:
    """What a scenario sets a key to."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return "" if math.isnan(value) else Figure(f"{value:,.15g}", value)
    return "" if value is None else str(value)


def sweep_table(frame: "pd.DataFrame", titles: Mapping[str, str]) -> tables.Table:
    """A line for each scenario, with the numbers of its design and of its message. `titles` are for the keys."""
    inputs, shown = inputs_in(frame), figures_in(frame)
    designs, messages = numbered(list(frame["design"])), numbered(list(frame["message"]))
    lines = [
        [
            *(as_given(row[key]) for key in inputs),
            row["status"] + (f" [{messages[row['message']]}]" if row["message"] else ""),
            *(swept_figure(frame.attrs, row, key) for key in shown),
            amount(designs[row["design"]]) if row["design"] else "",
        ]
        for row in rows_of(frame)
    ]
    header = [printable(titles.get(key, key)) for key in inputs]
    header += ["Status", *(swept_heading(frame.attrs, key) for key in shown), "Design"]
    return tables.Table(header, lines, len(inputs) + 1)


def sweep_keys(frame: "pd.DataFrame") -> list[tuple[str, str]]:
    """What the numbers in its table stand for: the designs, and then the messages."""
    designs = [(f"Design {number}", words) for words, number in numbered(list(frame["design"])).items()]
    return designs + [(f"[{number}]", words) for words, number in numbered(list(frame["message"])).items()]


def sweep_text(frame: "pd.DataFrame") -> str:
    """A line for each scenario, then each different design and each message once."""
    blocks = [
        tables.layout(sweep_table(frame, {})),
        tables.labelled(sweep_keys(frame)),
        tables.labelled(remarks(frame.attrs)),
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def for_people(frame: "pd.DataFrame") -> dict[str, tables.Table]:
    """The sheets of a study's workbook that follow its rows."""
    notes, found = remarks(frame.attrs), {}
    if frame.attrs.get("study") == "sweep":
        found, notes = {"Scenarios": sweep_table(frame, frame.attrs["titles"])}, [*sweep_keys(frame), *notes]
    elif frame.attrs.get("study") == "sensitivity":
        found = {"Inputs": every_move(frame)}
    return found | ({"Notes": tables.Table(["About", "Note"], list(map(list, notes)), 2)} if notes else {})
