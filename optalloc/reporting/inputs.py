"""The section that lists what the answer rests on: the problem's inputs, as the user gave them."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from optalloc.model.formatting import amount
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.units import short_name
from optalloc.model.wording import capital, counted, label
from optalloc.present import money
from optalloc.present.tables import Table
from optalloc.reporting.sections import MAX_FOLDED_ROWS, MAX_ROWS, NO_PROBLEM, Section
from optalloc.schemes import scheme_named

_TITLE = "Inputs"
_SHOWN_ELSEWHERE = frozenset(
    {"format", "name", "subsystem", "structure", "source", "notes", "warnings", "time_unit", "currency"}
)
_LONGEST_LIST = 24
_NUMBER = re.compile(r"^\d+\.(0|\d{8,})(?= )")
"""One that the reader of a table put before its unit."""


def section(result: Result) -> Section:
    if (problem := result.problem) is None:
        return Section(_TITLE, notes=[NO_PROBLEM])
    lead = (
        "The answer rests on these inputs, which include the parts that were not chosen. A time with no unit is in "
        f"{problem.time_unit}, and a rate or a running cost is per {short_name(problem.time_unit)}."
    )
    lead += f" Costs are in {result.currency}." * bool(result.currency)
    subsystems = [each.to_dict() for each in itertools.islice(problem.subsystems, MAX_FOLDED_ROWS)]
    table, notes = _parts(result, subsystems), []
    lines = [*_whole_problem(problem), *_own_keys(subsystems[:MAX_ROWS])]
    if any(_own_keys(subsystems[MAX_ROWS:])):
        notes.append(f"The settings of the first {MAX_ROWS} subsystems are shown. The problem file has the others.")
    if len(table.rows) <= MAX_ROWS:
        return Section(_TITLE, lead=lead, table=table if table.rows else None, lines=lines, notes=notes)
    rest = (
        "the whole list"
        if len(subsystems) == len(problem.subsystems)
        else f"that of the first {len(subsystems):,} subsystems"
    )
    notes.append(f"These are the first {counted(MAX_ROWS, 'part')}. On screen, {rest} opens below.")
    return Section(
        _TITLE, lead=lead, table=table._replace(rows=table.rows[:MAX_ROWS]), lines=lines, notes=notes, folded=table
    )


def _whole_problem(problem: Problem) -> list[tuple[str, str]]:
    keys = problem.model_copy(update={"subsystems": (), "structure": None}).to_dict()
    lines, keys = [], _without(keys, "fleet") if problem.sites else keys
    for key, value in keys.items():
        if key == "site":
            lines += [(f"Site {site['name']}", _words(_without(site, "name")) or "no settings") for site in value]
        elif key not in _SHOWN_ELSEWHERE and (words := _words(value)):
            lines.append((capital(label(key)), label(words) if key in ("minimize", "maximize") else words))
    return lines


def _is_a_stock(scheme: Any) -> bool:
    """A scheme that is not given, or is one of stock, is not worth a line."""
    return scheme is None or (isinstance(scheme, str) and scheme_named(scheme).tags.holds_stock)


def _own_keys(subsystems: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    for keys in subsystems:
        own = _without(keys, "name", "parts")
        if own.keys() - {"scheme"} or not _is_a_stock(own.get("scheme")):
            yield keys["name"], _words(own)


def _parts(result: Result, subsystems: Sequence[Mapping[str, Any]]) -> Table:
    """A row for each part, and a column for each key that some part gives."""
    rows = []
    for keys in subsystems:
        for part in keys.get("parts", ()):
            row = {"Subsystem": keys["name"], "Part": part["name"], "Description": part.get("description", "")}
            row |= {
                capital(label(key)): _words(value)
                for key, value in _without(part, "name", "description", "uses").items()
            }
            for name, used in part.get("uses", {}).items():
                row[f"Unit {money.heading(result, name)}"] = _words(used)
            rows.append(row)
    words = ["Subsystem"] * any(row["Subsystem"] != row["Part"] for row in rows) + ["Part"]
    words += ["Description"] * any(row["Description"] for row in rows)
    others = dict.fromkeys(title for row in rows for title in list(row)[3:])
    header = [*words, *sorted(others, key=lambda title: title.startswith("Unit "))]
    return Table(header, [[row.get(title, "") for title in header] for row in rows], len(words))


def _without(keys: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in names}


def _words(value: Any, *, inner: bool = False) -> str:
    """Any value of a problem file in plain words."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        # One that was worked out, such as a rate from a history, has no last digit.
        digits = 15 if float(f"{value:.10g}") == value or 0.999 < value < 1 else 5
        return amount(value, digits) if 1e-4 <= abs(value) < 1e12 else f"{value:.{min(digits, 12)}g}"
    if isinstance(value, Mapping):
        if value.keys() == {"min", "max"}:
            return f"{_words(value['min'])} to {_words(value['max'])}"
        text = "; ".join(f"{label(str(key))} {_words(each, inner=True)}" for key, each in value.items())
    elif isinstance(value, list | tuple):
        text = ", ".join(_words(each, inner=True) for each in value[:_LONGEST_LIST])
        text += f" and {len(value) - _LONGEST_LIST:,} more" * (len(value) > _LONGEST_LIST)
    elif hasattr(value, "isf"):
        return f"a SciPy distribution with mean {amount(float(value.mean()), 6)}"
    else:
        return (
            "a Python function" if callable(value) else _NUMBER.sub(lambda found: _words(float(found[0])), str(value))
        )
    return f"({text})" if inner else text
