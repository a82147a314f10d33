"""A parts table with no problem file: the question to read it for, and a problem file that spells the reading out."""

import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optalloc.io.spares_problem import spares_keys
from optalloc.io.tables.files import Files, Source
from optalloc.io.tables.findings import literal, toml_key
from optalloc.io.tables.headings import vocabulary
from optalloc.io.tables.layout import header_keys
from optalloc.io.tables.options import TableOptions
from optalloc.io.tables.reading import FORMULA, HISTORY, IGNORE, USES, Layout
from optalloc.model.errors import InputError
from optalloc.model.formatting import printable
from optalloc.model.problem import Problem

_USUAL_TARGET = 0.95
_USUAL_MISSION = "1 y"
_USUAL_SIL, _USUAL_TEST_INTERVAL = 2, "1 y"
_OF_REDUNDANCY = frozenset({"reliability", "scheme", "voting", "required", "min_units", "max_units", "warm", "crews"})
_OF_STOCK = frozenset({"installed", "owned", "resupply_time", "turnaround", "lead_time", "demand_rate", HISTORY})
_WIDTH = 110


def usual_question(
    table: Mapping[str, Any], fleet: int, mission: str | None, minimize: str | None, sites: Any
) -> dict[str, Any]:
    """The keys of a problem for this table: spares to a target, unless its columns are those of redundancy."""
    options = TableOptions.of(table, "parts_file")
    try:
        source = Source.of(options, options.saved(Path()), Path(), "parts_file", vocabulary())
        named = set(source.reading.columns.values()) or header_keys(source.grid.rows, vocabulary())[1]
        named |= {vocabulary().heading(key).key or key for key in options.columns}
    except InputError:
        named = set()  # Loading the table says what is wrong with it.
    goal: dict[str, Any]
    of_stores = "history" in table or (named & {"demand_rate", HISTORY} and named.isdisjoint(("mtbf", "failure_rate")))
    if of_stores and fleet == 1 and not mission and not sites:
        return spares_keys(
            table, fleet, 1.0, None, None, None, {}, minimize=minimize, sites=sites, fill_rate=_USUAL_TARGET
        )
    if named & {"lambda_du", "pfd"}:
        goal = {"minimize": minimize or "cost", "require": {"sil": _USUAL_SIL}} if minimize or "cost" in named else {}
        tested = {} if "test_interval" in named else {"defaults": {"test_interval": _USUAL_TEST_INTERVAL}}
        return goal | tested | {"parts_file": dict(table)}
    if not named & _OF_REDUNDANCY and ("subsystem" not in named or named & _OF_STOCK):
        return spares_keys(table, fleet, 1.0, None, _USUAL_TARGET, mission, {}, minimize=minimize, sites=sites)
    measure = "availability" if mission is None and named & {"mttr", "repair_rate", "availability"} else "reliability"
    timed = measure == "reliability" and (mission or "reliability" not in named)
    goal = {"minimize": minimize or "cost", "require": {measure: _USUAL_TARGET}}
    if minimize is None and "cost" not in named:
        goal = {"maximize": measure}
    return goal | ({"mission_time": mission or _USUAL_MISSION} if timed else {}) | {"parts_file": dict(table)}


def problem_text(question: Mapping[str, Any], problem: Problem, files: Files, folder: Path, command: str) -> str:
    """A problem file for `command`, to be kept in `folder`, that reads the table as `problem` did."""
    assert problem.table is not None
    options = dict(question["parts_file"])
    top = {key: question[key] for key in ("maximize", "minimize", "mission_time") if key in question}
    if isinstance(sites := question.get("sites_file"), str | bool):
        top["sites_file"] = _path_from(folder, sites) if isinstance(sites, str) and Path(sites).exists() else sites
    lines = [
        *_comment(
            f"An optalloc problem for {Path(problem.table.file).name}. Edit it, then run: optalloc {command} THIS_FILE"
        ),
        "format = 1",
        "",
        "# The objective, the floor and any mission time are only a start. Make them your own."
        if top
        else "# To check it against a target, take the # from the next line.\n# require = { sil = 2 }",
        *_entries(top),
    ]
    for name in ("require", "fleet", "defaults"):
        if question.get(name):
            lines += ["", f"[{name}]", *_entries(question[name])]
    lines += [
        "",
        "# The most that may be used.",
        "# [limits]",
        *(f"# {toml_key(name)} = 1000" for name in problem.resources),
    ]

    given: dict[str, Any] = {"path": _path_from(folder, options["path"]), "sheet": problem.table.sheet}
    given |= {key: options[key] for key in (*Layout.model_fields, "ignore", "period") if key in options}
    given |= {key: _path_from(folder, options[key]) for key in ("reading", "history") if key in options}
    given["join"] = [_path_from(folder, path) for path in options.get("join", ())] or None
    given.pop("blanks", None)
    lines += ["", "[parts_file]", *_entries({key: value for key, value in given.items() if value is not None})]
    for name in ("units", "blanks", "columns"):
        lines += [f"{name}.{entry}" for entry in _entries(options.get(name, {}))]
    if "reading" not in options:
        lines += ["", "# Which column gives which key. Take the # from a line to confirm it.", *_column_lines(files)]
    for warning in problem.warnings:
        lines += ["", *_comment(f"Warning: {warning}")]
    return "\n".join(lines) + "\n"


def _column_lines(files: Files) -> list[str]:
    """A column in doubt is a comment, so that its warning stays until the user settles it."""
    main, lines = files.main, []
    doubted = {doubt.handle for doubt in main.report.doubts}
    for handle, (column, *_) in main.spans().items():
        key = main.meanings[column]
        if key == IGNORE:
            lines += _comment(f"{column.label} is not read (not understood).")
        elif key != FORMULA and column not in main.named:
            entry = f"columns.{toml_key(key if main.key_named(name := key.removeprefix(USES)) != key else name)}"
            lines.append(f"{'# ' * (handle in doubted or key == HISTORY)}{entry} = {literal(handle)}")
    return lines


def _path_from(folder: Path, path: str | Path) -> str:
    try:
        return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, it is on another drive.
        return Path(path).resolve().as_posix()


def _entries(table: Mapping[str, Any]) -> list[str]:
    return [f"{toml_key(key)} = {literal(value)}" for key, value in table.items()]


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
