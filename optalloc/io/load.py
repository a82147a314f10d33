"""From a problem file, a mapping or a parts table to a `Problem`."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optalloc.io.decoding import decode, read_bytes
from optalloc.io.demand_file import read_demand
from optalloc.io.history_keys import estimate_demand
from optalloc.io.problem_tables import Tables
from optalloc.io.tables.findings import Dialect, rows_named
from optalloc.io.tables.options import Context
from optalloc.io.tables.reader import PartsTable
from optalloc.io.tables.reading import Reading
from optalloc.io.tables.source import is_frame, table_path
from optalloc.io.toml_text import parse_toml
from optalloc.model import long_list
from optalloc.model.errors import InputError, refuse_warnings, suggest
from optalloc.model.key_hints import unknown_key
from optalloc.model.measures import measure_named
from optalloc.model.overrides import apply_overrides
from optalloc.model.problem import Problem, check_format
from optalloc.model.spec import _plain
from optalloc.model.subsystem import all_keys
from optalloc.model.table_account import TableAccount
from optalloc.model.units import HOURS, hours_in
from optalloc.model.values import shown

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_TABLE_KEYS = ("parts_file", "sites_file", "demand_file", "fault_tree")
_TOP_KEYS = {"maximize", "minimize", "mission_time", "time_unit", "demand", "backtest", *_TABLE_KEYS}
_RECORDED_AS_UNREAD = re.compile(r'(?m)^# "(.+)" is not read \((?!the ratios)')
"""`init --from` records this in a comment, where it does not end the warning about a column of numbers."""
_OWN_KEYS = ("source", "notes", "warnings")


def load(
    source: "str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame",
    overrides: Mapping[str, Any] | None = None,
    *,
    strict: bool = False,
    reading: Reading | Mapping[str, Any] | str | os.PathLike[str] | None = None,
) -> Problem:
    """Read a problem.

    Args:
        source: The path of a TOML file, a mapping with the same keys, a parts table as a path or a DataFrame, or the
            path of a fault tree in Open-PSA XML.
        overrides: Inputs that replace what the source says, such as `{"limits.weight": 170}`. For a table they give the
            problem's other keys, and its options, such as `{"parts_file.units.lead_time": "days"}`.
        strict: Whether a warning is an error.
        reading: What the parts table means, as a `Reading` or the path of a saved one. Nothing is then guessed.

    Returns:
        The problem. Its `notes` and `table` say how a parts table was read, and its `warnings` what was guessed.

    Raises:
        InputError: The input cannot be read, or is ambiguous. The message gives the place and the remedy.

    Example:
        >>> pump = {"name": "pump", "units": 2, "parts": [{"name": "A", "reliability": 0.9}]}
        >>> optalloc.load({"subsystem": [pump]}, {"subsystem.pump.units": 3}).subsystems[0].units
        3
    """
    if reading is not None and isinstance(overrides, Mapping | None):
        given = Path(reading).absolute() if isinstance(reading, str | os.PathLike) else reading
        overrides = {"parts_file.reading": given, **(overrides or {})}
    problem = load_in_dialect(source, overrides, "override" if is_table(source) else "file")
    if strict:
        refuse_warnings(all_warnings(problem), problem.source)
    return problem


def is_table(source: object) -> bool:
    named = isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(TABLE_SUFFIXES)
    return named or is_frame(source)


def is_fault_tree(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".xml")


def all_warnings(problem: Problem) -> list[str]:
    """Those from reading a problem, and those that its schemes give before anything is solved."""
    from optalloc.allocate.formulation.input_warnings import input_warnings
    from optalloc.allocate.formulation.validate import check_subsystems, errors_name_file

    with errors_name_file(problem):
        check_subsystems(problem)
        return input_warnings(problem)


def load_in_dialect(
    source: Any, overrides: Mapping[str, Any] | None, dialect: Dialect, tables: Tables | None = None
) -> Problem:
    """`load`, with the remedies for a table worded as this caller's user would give them.

    A caller that wants the drafts of the tables passes `tables` to keep them in.
    """
    if not isinstance(overrides, Mapping | None) or not all(isinstance(key, str) for key in overrides or ()):
        raise InputError("the overrides are not keys with values", 'Write them as {"limits.weight": 170}.')
    inputs = _Inputs(os.fspath(source) if isinstance(source, str | os.PathLike) else None, tables or Tables(dialect))
    try:
        if isinstance(source, Mapping):
            data = _plain(source)
            inputs.take_own_keys(data)
        elif is_table(source):
            data = {"parts_file": source}
        elif is_fault_tree(source):
            data = {"fault_tree": source}
        elif inputs.file is not None:
            data = inputs.read_toml(Path(inputs.file))
        else:
            raise InputError(f"{shown(source)} is not a problem", "Give a path, a mapping or a DataFrame.")
        return _build(data, _plain(overrides or {}), inputs)
    except RecursionError:
        raise InputError("it is nested too deeply", "Flatten it.", file=inputs.file) from None
    except InputError as error:
        error.file = error.file or inputs.file
        raise


@dataclass
class _Inputs:
    """The files of one problem, and what the user will be told of them."""

    file: str | None
    tables: Tables
    folder: Path = field(default_factory=Path)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    """The headings that the problem file records as not read."""
    source: str | None = None
    """The file that a mapping says it was once read from."""

    def take_own_keys(self, data: dict[str, Any]) -> None:
        """Take from a mapping what `Problem.to_dict` adds to the keys of a file. Anything else there is an error."""
        if isinstance(data.get("source"), str):
            self.source = data.pop("source")
        for key, told in (("notes", self.notes), ("warnings", self.warnings)):
            if isinstance(data.get(key), list) and all(isinstance(each, str) for each in data[key]):
                told += data.pop(key)

    def read_toml(self, path: Path) -> dict[str, Any]:
        self.folder = path.parent
        text, guess = decode(read_bytes(path))
        if guess and guess.doubt:
            self.warnings.append(f"{path.name}: {guess.doubt}. Save the file as UTF-8.")
        elif guess:
            self.notes.append(f"{path.name} is not UTF-8, and was taken to be {guess.name}.")
        self.unread = _RECORDED_AS_UNREAD.findall(text)
        return parse_toml(text)

    def read_tables(self, data: dict[str, Any], late: Mapping[str, Any]) -> PartsTable | None:
        """Put what the tables hold into `data`, in place of the keys that name them."""
        self._read_demand(data)
        if has_tree := data.get("fault_tree") is not None:
            from optalloc.io.fault_trees.subsystems import add_tree, read_tree

            tree = read_tree(data["fault_tree"], data, self.folder)
        table = self.tables.read(
            data, self.folder, lambda: replace(_context(data, late, self.tables.dialect), unread=self.unread)
        )
        self.notes += self.tables.notes
        self.warnings += self.tables.warnings
        if has_tree:
            add_tree(tree, data, set(table.account.subsystems if table else ()), self.notes, self.warnings)
        data.pop("fault_tree", None)
        return table

    def _read_demand(self, data: dict[str, Any]) -> None:
        if (given := data.pop("demand_file", None)) is not None:
            if "demand" in data:
                raise InputError("there are both a demand and a demand_file", "Keep one.")
            table = read_demand(given, self.folder)
            data["demand"] = table.levels
            self.notes.append(table.note)
            self.warnings += table.warnings


def _build(data: dict[str, Any], overrides: dict[str, Any], inputs: _Inputs) -> Problem:
    # Overrides of subsystems and sites wait for the tables' rows. The others may change how those are read.
    late = {key: value for key, value in overrides.items() if key.startswith(("subsystem.", "subsystems.", "site."))}
    for key, value in overrides.items():
        if key not in late:
            data = apply_overrides(_with_table_options(data), {key: value})
    data = dict(_with_table_options(data))
    if "subsystems" in data and "subsystem" not in data:
        data["subsystem"] = data.pop("subsystems")
    _check_known_keys(data)
    _check_top_keys(data)
    has_written = bool(data.get("subsystem") or data.get("fault_tree"))
    table = inputs.read_tables(data, late)
    data.setdefault("subsystem", [])
    estimation = estimate_demand(data, table.history if table else None)
    if table:
        table.share_out_demand(data.get("time_unit", "hours"))
    inputs.notes += estimation.notes
    inputs.warnings += estimation.warnings
    source = inputs.file or (table and table.account.file) or inputs.source
    own = {"source": source, "notes": tuple(inputs.notes), "warnings": tuple(inputs.warnings)}
    if table and not late and len(table.subsystems) >= long_list.SHORTEST and not has_written:
        data["subsystem"] = long_list.LongList(table.subsystems)
    try:
        problem = Problem.from_dict(apply_overrides(data, late) | {key: value for key, value in own.items() if value})
    except InputError as error:
        if table:
            _point_to_rows(error, table.account)
        raise
    if table:
        summary = inputs.tables.summary(problem, table)
        problem = problem.model_copy(update={"notes": (*problem.notes, summary)})
        problem._table = replace(table.account, summary=summary)
    problem._backtest = estimation.backtest
    return problem


def _check_known_keys(data: dict[str, Any]) -> None:
    """The format comes first, since a later one may have keys that this release does not know."""
    try:
        check_format(data.get("format", 1))
    except InputError as error:
        error.place = "format"
        raise
    known = {str(each.validation_alias or key) for key, each in Problem.model_fields.items()} - set(_OWN_KEYS)
    known.add("backtest")
    for key in data:
        if key not in known and key not in _TABLE_KEYS:
            raise unknown_key(str(key), data[key], sorted({*known, *_TABLE_KEYS}), "problem", all_keys)


def _check_top_keys(data: Mapping[str, Any]) -> None:
    """In TOML, a key written below a table's heading belongs to that table."""
    entries = data.get("subsystem")
    last = {"subsystem": entries[-1]} if isinstance(entries, list) and entries else {}
    for name, table in {**data, **last}.items():
        for key in sorted(table.keys() & _TOP_KEYS) if isinstance(table, Mapping) else ():
            raise InputError(f"{key} is a key of the whole problem", "Move it above the first [table].", place=name)


def parts_path(path: Path, overrides: Mapping[str, Any]) -> Path | None:
    """The table that a problem file names, if it is one that loads."""
    if path.suffix.lower() in TABLE_SUFFIXES:
        return path
    if is_fault_tree(path):
        return None
    named = {key: value for key, value in overrides.items() if key.startswith("parts_file")}
    options = _with_table_options(
        apply_overrides(_with_table_options(parse_toml(decode(read_bytes(path))[0])), named)
    ).get("parts_file")
    return table_path(path.parent, options["path"]) if options else None


def _with_table_options(data: dict[str, Any]) -> dict[str, Any]:
    """A table that is named by its path alone, as one with options."""
    bare = [key for key in _TABLE_KEYS if data.get(key) is not None and not isinstance(data[key], Mapping)]
    return data | {key: {"path": data[key]} for key in bare}


def _context(data: Mapping[str, Any], late: Mapping[str, Any], dialect: Dialect) -> Context:
    """What the table's reader needs to know. Keys of the wrong type are left for the model to refuse."""
    unit = data.get("time_unit", "hours")
    if not isinstance(unit, str) or hours_in(unit) is None:
        raise InputError(f"{shown(unit)} is not a unit of time", suggest(str(unit), HOURS), place="time_unit")
    limits, defaults = (table if isinstance(table := data.get(key), Mapping) else {} for key in ("limits", "defaults"))
    sought = measure_named(str(data.get("minimize")))
    objective = None if sought and (sought.needs != "demand" or "demand" in data) else data.get("minimize")
    resources = [name for name in (*limits, objective) if isinstance(name, str) and name != "total_cost"]
    written = _by_name(data.get("subsystem", []))
    other_parts = any("parts" in entry for entry in written.values()) or any(".parts" in key for key in late)
    other_parts |= "fault_tree" in data
    return Context(data, unit, defaults, written, list(dict.fromkeys(resources)), other_parts, dialect)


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


def _point_to_rows(error: InputError, table: TableAccount) -> None:
    named = zip(table.rows, table.subsystems, table.parts, strict=True)
    if rows := [row for row, subsystem, part in named if subsystem == error.subsystem and error.part in (None, part)]:
        error.place = ", ".join(filter(None, (f"{rows_named(rows)} of {Path(table.file).name}", error.place)))
