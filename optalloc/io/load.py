"""From a problem file, a mapping or a parts table to a `Problem`."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optalloc.io.decoding import decode, read_bytes
from optalloc.io.tables import Context, PartsTable, TableOptions, is_frame, read_parts
from optalloc.io.tables.findings import rows_named
from optalloc.io.tables.reader import table_path
from optalloc.model.errors import InputError, suggest
from optalloc.model.overrides import apply_overrides
from optalloc.model.problem import Problem, check_format
from optalloc.model.spec import _plain
from optalloc.model.units import HOURS, hours_in
from optalloc.model.values import shown

if TYPE_CHECKING:
    import pandas as pd

_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_TOP_KEYS = {"maximize", "minimize", "mission_time", "time_unit", "parts_file"}
_OWN_KEYS = ("source", "notes", "warnings")


def load(
    source: "str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame", overrides: Mapping[str, Any] | None = None
) -> Problem:
    """Read a problem from a TOML file, a mapping with the same keys, or a parts table (a path or a DataFrame).

    `overrides`, such as `{"limits.weight": 170}`, replace what the source says. For a table they give the other keys.
    """
    if not isinstance(overrides, Mapping | None) or not all(isinstance(key, str) for key in overrides or ()):
        raise InputError("the overrides are not keys with values", 'Write them as {"limits.weight": 170}.')
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    folder = Path()
    notes: list[str] = []
    try:
        if isinstance(source, Mapping):
            data = _plain(source)
        elif is_frame(source) or (file and file.lower().endswith(_TABLE_SUFFIXES)):
            data = {"parts_file": source}
        elif file is not None:
            folder, (data, notes) = Path(file).parent, _read_toml(Path(file))
        else:
            raise InputError(f"{shown(source)} is not a problem", "Give a path, a mapping or a DataFrame.")
        return _build(data, _plain(overrides or {}), folder, file, notes)
    except RecursionError:
        raise InputError("it is nested too deeply", "Flatten it.", file=file) from None
    except InputError as error:
        error.file = error.file or file
        raise


def _read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    text, guess = decode(read_bytes(path))
    try:
        data = tomllib.loads(text)
    except ValueError as error:
        raise _syntax_error(str(error), text.rstrip().split("\n")) from None
    return data, [f"{path.name} is not UTF-8, and was taken to be {guess}."] if guess else []


def _syntax_error(message: str, lines: list[str]) -> InputError:
    cause, _, where = message.partition(" (at ")
    number = min(int(found[1]) if (found := re.match(r"line (\d+)", where)) else len(lines), len(lines))
    line = lines[number - 1].strip(" \t")
    if odd := re.search("[\u00a0\u200b\u2018\u2019\u201c\u201d\u3000]", line):
        remedy = f"Replace the character U+{ord(odd[0]):04X} with a plain space or quote."
    elif line.startswith("[subsystem]"):
        remedy = "Start each subsystem with [[subsystem]], in double brackets."
    elif line.count("{") > line.count("}"):
        remedy = "Close each { on the line that opens it."
    elif "\\" in line:
        remedy = "Write a path with / or in 'single quotes'."
    else:
        remedy = 'Write key = value, each key once, with text in "quotes" and numbers like 1200.5.'
    cause = f"{cause[:1].lower()}{cause[1:100]}" + (f" in {shown(line)}" if where else "")
    return InputError(f"it is not valid TOML: {cause}", remedy, place=f"line {number}" if where else None)


def _build(
    data: dict[str, Any], overrides: dict[str, Any], folder: Path, file: str | None, notes: list[str]
) -> Problem:
    # Overrides of subsystems wait for the table's rows. The others may change how it is read.
    late = {key: value for key, value in overrides.items() if key.startswith(("subsystem.", "subsystems."))}
    for key, value in overrides.items():
        if key not in late:
            data = apply_overrides(_with_table_options(data), {key: value})
    data = _with_table_options(data)
    if "subsystems" in data and "subsystem" not in data:
        data["subsystem"] = data.pop("subsystems")
    try:
        check_format(data.get("format", 1))
    except InputError as error:
        error.place = "format"
        raise
    known = {str(field.validation_alias or key) for key, field in Problem.model_fields.items()} - set(_OWN_KEYS)
    for key in data:
        if key not in known and key != "parts_file":
            raise InputError(f'unknown key "{key}"', suggest(str(key), sorted({*known, "parts_file"})))
    _check_top_keys(data)
    table = None
    if (options := data.pop("parts_file", None)) is not None:
        table = read_parts(_table_options(options), _context(data, late), folder)
        data["subsystem"] = table.subsystems
        notes = [*notes, *table.notes]
    data.setdefault("subsystem", [])
    own = {"source": file or (table and table.name), "notes": tuple(notes)}
    try:
        return Problem.from_dict(apply_overrides(data, late) | {key: value for key, value in own.items() if value})
    except InputError as error:
        if table:
            _point_to_rows(error, table)
        raise


def _check_top_keys(data: Mapping[str, Any]) -> None:
    """In TOML, a key written below a table's heading belongs to that table."""
    entries = data.get("subsystem")
    last = {"subsystem": entries[-1]} if isinstance(entries, list) and entries else {}
    for name, table in {**data, **last}.items():
        for key in sorted(table.keys() & _TOP_KEYS) if isinstance(table, Mapping) else ():
            raise InputError(f"{key} is a key of the whole problem", "Move it above the first [table].", place=name)


def parts_path(path: Path, overrides: Mapping[str, Any]) -> Path | None:
    """The table that a problem file names, if it is one that loads."""
    if path.suffix.lower() in _TABLE_SUFFIXES:
        return path
    named = {key: value for key, value in overrides.items() if key.startswith("parts_file")}
    options = _with_table_options(apply_overrides(_with_table_options(_read_toml(path)[0]), named)).get("parts_file")
    return table_path(path.parent, options["path"]) if options else None


def _with_table_options(data: dict[str, Any]) -> dict[str, Any]:
    given = data.get("parts_file")
    return data if given is None or isinstance(given, Mapping) else data | {"parts_file": {"path": given}}


def _table_options(given: Mapping[str, Any]) -> TableOptions:
    try:
        return TableOptions.from_dict({key: value for key, value in given.items() if value is not None})
    except InputError as error:
        error.place = ".".join(filter(None, ("parts_file", error.place)))
        raise


def _context(data: Mapping[str, Any], late: Mapping[str, Any]) -> Context:
    """What the table's reader needs to know. Keys of the wrong type are left for the model to refuse."""
    unit = data.get("time_unit", "hours")
    if not isinstance(unit, str) or hours_in(unit) is None:
        raise InputError(f"{shown(unit)} is not a unit of time", suggest(str(unit), HOURS), place="time_unit")
    limits, defaults = (table if isinstance(table := data.get(key), Mapping) else {} for key in ("limits", "defaults"))
    resources = [name for name in (*limits, data.get("minimize")) if isinstance(name, str) and name != "total_cost"]
    written = _by_name(data.get("subsystem", []))
    other_parts = any("parts" in entry for entry in written.values()) or any(".parts" in key for key in late)
    return Context(data, unit, defaults, written, list(dict.fromkeys(resources)), other_parts)


def _by_name(entries: Any) -> dict[str, Mapping[str, Any]]:
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        raise InputError("it is not a list of tables", "Start each with [[subsystem]].", place="subsystem")
    named: dict[str, Mapping[str, Any]] = {}
    for place, entry in enumerate(entries, 1):
        if not isinstance(name := entry.get("name"), str):
            raise InputError("it has no name", 'Add name = "...".', subsystem=f"#{place}")
        if named.setdefault(name, entry) is not entry:
            raise InputError(f'two subsystems are named "{name}"', "Give each its own name.")
    return named


def _point_to_rows(error: InputError, table: PartsTable) -> None:
    if rows := table.rows_of(error.subsystem, error.part):
        error.place = ", ".join(filter(None, (f"{rows_named(rows)} of {Path(table.name).name}", error.place)))
