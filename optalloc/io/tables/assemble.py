"""From rows to subsystems, joined with those that the problem file writes out."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from optalloc.io.tables import keys
from optalloc.io.tables.cell_values import Trouble
from optalloc.io.tables.findings import Report, Setting, listed, quoted, rows_named
from optalloc.io.tables.options import Context
from optalloc.model.overrides import apply_overrides

_SUBSYSTEM_KEYS = frozenset({"scheme", *keys.STOCK_SUBSYSTEM, *keys.REDUNDANT_SUBSYSTEM})


@dataclass(slots=True)
class Row:
    number: int
    part: str
    group: str
    """Its subsystem cell, or else its part."""
    stock: bool
    description: str
    keys: dict[str, Any]
    uses: dict[str, Any]

    @property
    def subsystem(self) -> str:
        return self.part if self.stock else self.group


def settle_repeats(rows: list[Row], how: str | None, report: Report) -> list[Row]:
    same: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        same[row.subsystem, row.part].append(row)
    repeats = [copies for copies in same.values() if len(copies) > 1]
    if not repeats:
        return rows
    addable = all(row.stock for copies in repeats for row in copies)
    unlike = [copies for copies in repeats if not addable or any(_unlike(copies[0], row) for row in copies)]
    if how is None or (how == "add" and unlike):
        named = (f"{quoted(copies[0].part)} ({rows_named(row.number for row in copies)})" for copies in
                 (unlike if how else repeats))  # fmt: skip
        cause = "only like rows of stock can be added, and these are not" if how else "a part is listed more than once"
        ways = [Setting("repeats", way) for way in ("add", "first", "last", "separate") if way != "add" or not unlike]
        report.add(f"{cause}: {listed(named)}", "Keep one row", *ways)
        return [copies[0] for copies in same.values()]
    numbers = rows_named(row.number for copies in repeats for row in copies)
    done = {"add": "quantities added", "separate": "kept apart"}.get(how, f"the {how} kept")
    report.read.append(f"repeated parts in {numbers}: {done}")
    for copies in repeats:
        if how == "add":
            counts = [row.keys.get("installed", 1) for row in copies]
            copies[0].keys["installed"] = sum(count for count in counts if not isinstance(count, Trouble))
        elif how == "separate":
            for row in copies:
                name = f"{row.part} (row {row.number})"
                row.part, row.group = name, name if row.group == row.part else row.group
    return rows if how == "separate" else [copies[-1 if how == "last" else 0] for copies in same.values()]


def _unlike(one: Row, other: Row) -> bool:
    return one.uses != other.uses or one.keys | {"installed": 1} != other.keys | {"installed": 1}


def subsystems(rows: list[Row], context: Context, report: Report) -> list[dict[str, Any]]:
    """The table's subsystems, then the others that are written out."""
    members: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        members[row.subsystem].append(row)
    _check_names(members, report)
    made = []
    for name, group in members.items():
        entry = {"name": name, **_shared_keys(group, context, report), "parts": [_part(row) for row in group]}
        for source in dict.fromkeys((group[0].group, name)):
            if source in context.written:
                entry = _joined(entry, context.written[source], whole=source == name)
        made.append(entry)
    joined = members.keys() | {row.group for row in rows}
    return [*made, *(dict(entry) for name, entry in context.written.items() if name not in joined)]


def _check_names(members: Mapping[str, list[Row]], report: Report) -> None:
    spellings: dict[str, list[str]] = defaultdict(list)
    for name, group in members.items():
        if len(group) > 1 and any(row.stock for row in group):
            cause = f"{quoted(name)} names both a part of stock and a subsystem"
            report.add(cause, "Rename one", rows=(row.number for row in group))
        spellings["".join(name.casefold().split())].append(name)
    if alike := [" / ".join(map(quoted, names)) for names in spellings.values() if len(names) > 1]:
        report.read.append(f"names that differ only in case or spacing are kept apart: {listed(alike, 3)}")


def _shared_keys(group: list[Row], context: Context, report: Report) -> dict[str, Any]:
    shared: dict[str, Any] = {}
    if all(_SUBSYSTEM_KEYS.isdisjoint(row.keys) for row in group):
        return shared
    for key in sorted({key for row in group for key in row.keys.keys() & _SUBSYSTEM_KEYS}):
        given = {row.number: row.keys[key] for row in group if key in row.keys}
        shared[key] = next(iter(given.values()))
        if len({value for value in given.values() if not isinstance(value, Trouble)}) > 1:
            cause = f"subsystem {quoted(group[0].subsystem)} has more than one value of {key}"
            report.add(cause, "Give it once, or the same in each row", rows=given)
    if ends := {end: shared.pop(f"{end}_units") for end in ("min", "max") if f"{end}_units" in shared}:
        if "units" in shared:
            report.add("units is both fixed and given a range", "Keep one", rows=(row.number for row in group))
        default = context.defaults.get("units")
        shared["units"] = {**default, **ends} if isinstance(default, Mapping) else ends
    if costs := {key: shared.pop(key) for key in keys.COSTS if key in shared}:
        shared["costs"] = costs
    return shared


def _part(row: Row) -> dict[str, Any]:
    part = {"name": row.part} | {key: value for key, value in row.keys.items() if key not in _SUBSYSTEM_KEYS}
    if "scale" in part:
        part["life"] = {"dist": "weibull", "shape": part.pop("shape", None), "scale": part.pop("scale")}
    if row.description:
        part["description"] = row.description
    if row.uses:
        part["uses"] = row.uses
    return part


def _joined(entry: dict[str, Any], written: Mapping[str, Any], whole: bool) -> dict[str, Any]:
    """What is written out wins. An entry for a group of stock speaks for each of its parts, but adds none."""
    joined = _updated(entry, {key: value for key, value in written.items() if key not in ("name", "parts")})
    extra = written.get("parts", [])
    if not isinstance(extra, list):
        return joined | {"parts": extra}
    parts = list(entry["parts"])
    places = {part["name"]: place for place, part in enumerate(parts)}
    for part in extra:
        name = part.get("name") if isinstance(part, Mapping) else None
        if isinstance(name, str) and (place := places.pop(name, None)) is not None:
            parts[place] = _updated(parts[place], part)
        elif whole:
            parts.append(part)
    return joined | {"parts": parts}


def _updated(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    tables = {key: old[key] | new[key] for key in ("uses", "costs") if key in old and isinstance(new.get(key), dict)}
    return apply_overrides(old, {str(key): value for key, value in new.items()} | tables)
