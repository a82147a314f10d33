"""The tables of a sweep and of a sensitivity study, in words for a terminal and the report."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from optalloc.model import wording
from optalloc.model.formatting import amount, measure, printable, probability, written
from optalloc.present import tables

if TYPE_CHECKING:
    import pandas as pd

SIDES = ("low", "high")


def remarks(attrs: Mapping[Any, Any]) -> list[tuple[str, str]]:
    """A study's notes and warnings, as labelled lines."""
    return [(title, words) for title in ("Note", "Warning") for words in attrs.get(f"{title.lower()}s", ())]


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
    if figure == "pfd" and not math.isnan(row[column]):
        return written(row[column], ".2e")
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
    below = [*(("Note", f"{name}, {message}.") for name, message in failed), *remarks(frame.attrs)]
    return "\n".join([title, "", *table, "", *tables.labelled(below)]).rstrip()


def sweep_text(frame: "pd.DataFrame") -> str:
    """A sweep for a terminal: a line for each scenario, then each different design and each message once."""
    import pandas as pd

    def figure(row: Mapping[Any, Any], key: str) -> str:
        if pd.isna(row[key]):
            return ""
        if key == "chance_of_floors":
            return f"{row[key]:.1%}"
        return amount(row[key]) if key.startswith("uses.") else measure(key, row[key], row.get(f"un{key}"))

    def given(value: Any) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.15g}"
        return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)

    inputs = list(frame.columns[: list(frame.columns).index("status")])
    goals = {*frame.attrs.get("goals", ()), "reliability", "availability", "total_cost", "profit", "chance_of_floors"}
    figures = [key for key in frame.columns if key in goals or key.startswith("uses.")]
    figures = figures if goals & set(figures) else [key for key in frame.columns if key in ("mttf", *figures)]
    designs = {words: number for number, words in enumerate(dict.fromkeys(filter(None, frame["design"])), 1)}
    messages = {words: number for number, words in enumerate(dict.fromkeys(filter(None, frame["message"])), 1)}
    lines = [
        [
            *(given(row[key]) for key in inputs),
            row["status"] + (f" [{messages[row['message']]}]" if row["message"] else ""),
            *(figure(row, key) for key in figures),
            str(designs.get(row["design"], "")),
        ]
        for row in frame.to_dict("records")
    ]
    titles = [key.removeprefix("uses.") if "." in key else wording.capital(wording.label(key)) for key in figures]
    blocks = [
        tables.layout(tables.Table([*map(printable, inputs), "Status", *titles, "Design"], lines, len(inputs) + 1)),
        tables.labelled([(f"Design {number}", words) for words, number in designs.items()]),
        tables.labelled([(f"[{number}]", words) for words, number in messages.items()]),
        tables.labelled(remarks(frame.attrs)),
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)
