"""From rows to subsystems, joined with those that the problem file writes out."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from optalloc.io.tables import keys
from optalloc.io.tables.cell_values import Trouble
from optalloc.io.tables.columns import TEXT, Assignment
from optalloc.io.tables.findings import Report, Setting, listed, quoted, rows_named
from optalloc.model.overrides import apply_overrides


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


def settle_repeats(rows: list[Row], assignment: Assignment, could_be_modes: Callable[[list[Row]], bool]) -> list[Row]:
    """One row for each part, as the `repeats` option says."""
    how, report = assignment.options.repeats, assignment.report
    if len({row.part for row in rows}) == len(rows):
        return rows
    same: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        same[row.subsystem, row.part].append(row)
    repeats = [copies for copies in same.values() if len(copies) > 1]
    if not repeats:
        return rows
    addable = all(row.stock for copies in repeats for row in copies)
    unlike = [copies for copies in repeats if not addable or any(_unlike(copies[0], row) for row in copies)]
    if how in (None, "modes") or (how == "add" and unlike):
        cause = {
            None: "a part is listed more than once",
            "add": "only like rows of stock can be added, and these are not",
            "modes": "the failure modes of a part may differ only in their rates, and these do not",
        }[how]
        named = (
            f"{quoted(copies[0].part)} ({rows_named(row.number for row in copies)})"
            for copies in (unlike if how == "add" else repeats)
        )
        ways = [] if unlike else [Setting("repeats", "add", meaning="to add their quantities")]
        if all(map(could_be_modes, repeats)):
            # The rows of a part that is fitted in several places look the same, so say which column would tell.
            texts = [each.label for each in assignment.passed_as(TEXT) if len(set(each.cells)) > 1]
            sign = f", if {' or '.join(texts[:3])} names failure modes" * bool(texts)
            ways.append(Setting("repeats", "modes", meaning=f"to add their failure rates{sign}"))
        ways += [Setting("repeats", way) for way in ("first", "last", "separate")]
        report.add(f"{cause}: {listed(named)}", "Keep one row", *ways)
        return [copies[0] for copies in same.values()]
    numbers = rows_named(row.number for copies in repeats for row in copies)
    done = {"add": "quantities added", "separate": "kept apart"}.get(str(how), f"the {how} kept")
    report.read.append(f"repeated parts in {numbers}: {done}")
    for copies in repeats:
        if how == "add":
            key = "installed_per_parent" if "installed_per_parent" in copies[0].keys else "installed"
            counts = [row.keys.get(key, 1) for row in copies]
            copies[0].keys[key] = sum(count for count in counts if not isinstance(count, Trouble))
        elif how == "separate":
            for row in copies:
                name = f"{row.part} (row {row.number})"
                row.part, row.group = name, name if row.group == row.part else row.group
    return rows if how == "separate" else [copies[-1 if how == "last" else 0] for copies in same.values()]


def _unlike(one: Row, other: Row) -> bool:
    quantities = {"installed": 1, "installed_per_parent": 1}
    return one.uses != other.uses or one.keys | quantities != other.keys | quantities


def subsystems(rows: list[Row], assignment: Assignment) -> list[dict[str, Any]]:
    """The table's subsystems, then the others that are written out."""
    context, report = assignment.context, assignment.report
    given = {*assignment.columns, *map(assignment.key_named, assignment.options.blanks)}
    shared = {key for key in given if assignment.spec(key).on == "subsystem"}
    not_of_parts = shared | ({"existing"} & given)
    members: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        members[row.subsystem].append(row)
    _check_names(members, report)
    made = []
    for name, group in members.items():
        entry: dict[str, Any] = {"name": name, "parts": [_part(row, not_of_parts) for row in group]}
        if shared:
            entry |= _shared_keys(group, shared, assignment)
        if "existing" in given and (
            today := {row.part: row.keys["existing"] for row in group if row.keys.get("existing")}
        ):
            entry["existing"] = today
        for source in dict.fromkeys((group[0].group, name)) if context.written else ():
            if source in context.written:
                entry = _joined(entry, context.written[source], whole=source == name)
        made.append(entry)
    joined = members.keys() | {row.group for row in rows} if context.written else set()
    return [*made, *(dict(entry) for name, entry in context.written.items() if name not in joined)]


def _check_names(members: Mapping[str, list[Row]], report: Report) -> None:
    first: dict[str, str] = {}
    alike = []
    for name, group in members.items():
        if len(group) > 1 and any(row.stock for row in group):
            cause = f"{quoted(name)} names both a part of stock and a subsystem"
            report.add(cause, "Rename one", rows=(row.number for row in group))
        if (other := first.setdefault("".join(name.casefold().split()), name)) is not name:
            alike.append(f"{quoted(other)} / {quoted(name)}")
    if alike:
        report.warn(f"names that differ only in case or spacing are kept apart: {listed(alike, 3)}", "Spell them alike")


def _shared_keys(group: list[Row], names: Collection[str], assignment: Assignment) -> dict[str, Any]:
    """The keys of the subsystem itself, which one of its rows gives, or each gives alike."""
    context, report = assignment.context, assignment.report
    shared: dict[str, Any] = {}
    for key in sorted({key for row in group for key in row.keys if key in names}):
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


def _part(row: Row, not_of_parts: Collection[str]) -> dict[str, Any]:
    part = {"name": row.part, **row.keys}
    for key in not_of_parts:
        part.pop(key, None)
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
