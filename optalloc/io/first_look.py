"""A parts table with no problem file: the question to read it for, and a problem file that spells the reading out."""

import json
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optalloc.io.load import table_options
from optalloc.io.spares_problem import spares_keys
from optalloc.io.tables import keys
from optalloc.io.tables.findings import quoted, toml_key
from optalloc.io.tables.layout import header_keys, sheet_rank
from optalloc.io.tables.source import read_grid
from optalloc.model.errors import InputError
from optalloc.model.formatting import printable
from optalloc.model.problem import Problem
from optalloc.model.table_account import ColumnAccount

_USUAL_TARGET = 0.95
_USUAL_MISSION = "1 y"
_OF_REDUNDANCY = frozenset({"reliability", "scheme", "required", "min_units", "max_units", "warm", "crews"})
_OF_STOCK = frozenset({"installed", "owned", "resupply_time", "turnaround", "lead_time"})
_WIDTH = 110


def usual_question(
    table: Mapping[str, Any], fleet: int, mission: str | None, minimize: str | None, sites: Any
) -> dict[str, Any]:
    """The keys of a problem for this table: spares to a target, unless its columns are those of redundancy."""
    options = table_options(table, "parts_file")
    try:
        named = header_keys(read_grid(options, Path(), lambda rows: sheet_rank(rows, options)).rows, options)[1]
    except InputError:
        named = set()  # Loading the table says what is wrong with it.
    if not named & _OF_REDUNDANCY and ("subsystem" not in named or named & _OF_STOCK):
        return spares_keys(table, fleet, 1.0, None, _USUAL_TARGET, mission, {}, minimize=minimize, sites=sites)
    measure = "availability" if mission is None and named & {"mttr", "repair_rate", "availability"} else "reliability"
    timed = measure == "reliability" and (mission or "reliability" not in named)
    goal = {"minimize": minimize or "cost", "require": {measure: _USUAL_TARGET}}
    if minimize is None and "cost" not in named:
        goal = {"maximize": measure}
    return goal | ({"mission_time": mission or _USUAL_MISSION} if timed else {}) | {"parts_file": dict(table)}


def problem_text(question: Mapping[str, Any], problem: Problem, folder: Path) -> str:
    """A problem file, to be kept in `folder`, that reads the table as `problem` did."""
    assert problem.table is not None
    options = dict(question["parts_file"])
    top = {key: question[key] for key in ("maximize", "minimize", "mission_time") if key in question}
    if isinstance(sites := question.get("sites_file"), str | bool):
        top["sites_file"] = _path_from(folder, sites) if isinstance(sites, str) and Path(sites).exists() else sites
    lines = [
        *_comment(
            f"An optalloc problem for {Path(problem.table.file).name}. Edit it, then run: optalloc solve THIS_FILE"
        ),
        "format = 1",
        "",
        "# The objective, the floor and any mission time are only a start. Make them your own.",
        *_entries(top),
    ]
    for name in ("require", "fleet", "defaults"):
        if name in question:
            lines += ["", f"[{name}]", *_entries(question[name])]
    lines += [
        "",
        "# The most that may be used.",
        "# [limits]",
        *(f"# {toml_key(name)} = 1000" for name in problem.resources),
    ]

    given = {"path": _path_from(folder, options["path"]), "sheet": problem.table.sheet}
    given |= {key: options.get(key) for key in ("encoding", "decimal", "repeats", "ignore", "skip_rows")}
    lines += ["", "[parts_file]", *_entries({key: value for key, value in given.items() if value})]
    for name in ("units", "blanks"):
        lines += [f"{name}.{entry}" for entry in _entries(options.get(name, {}))]
    lines += ["", "# Which column gives which key.", *_column_lines(problem, options)]
    for warning in problem.warnings:
        lines += ["", *_comment(f"Warning: {warning}")]
    return "\n".join(lines) + "\n"


def _column_lines(problem: Problem, options: Mapping[str, Any]) -> list[str]:
    assert problem.table is not None
    columns, chosen = problem.table.columns, options.get("columns", {})
    lines = [f"columns.{entry}" for entry in _entries(chosen)]
    lives = [column for column in columns if column.source in (*keys.LIVES, *keys.OTHER_LIVES)]
    for column in columns:
        if column.source is None:
            lines += _comment(f"{quoted(column.heading)} is {column.role}.")
        elif not column.chosen:
            entry = f"columns.{toml_key(column.source)} = {_value(column.handle)}"
            entry += printable(f"  # {column.unit}") if column.unit else ""
            lines.append(entry if _can_be_fixed(column, lives, problem) else f"# {entry}")
    return lines


def _can_be_fixed(column: ColumnAccount, lives: list[ColumnAccount], problem: Problem) -> bool:
    """Whether naming the column changes nothing. It would end a warning, or set aside the other columns of its kind."""
    doubted = any(quoted(column.heading) in warning for warning in problem.warnings)
    assert problem.table is not None
    has_parents = any(each.source in ("parent", "indenture") for each in problem.table.columns)
    return not (doubted or (column in lives and len(lives) > 1) or (column.source == "installed" and has_parents))


def _path_from(folder: Path, path: str | Path) -> str:
    try:
        return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, it is on another drive.
        return Path(path).resolve().as_posix()


def _entries(table: Mapping[str, Any]) -> list[str]:
    return [f"{toml_key(key)} = {_value(value)}" for key, value in table.items()]


def _value(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
