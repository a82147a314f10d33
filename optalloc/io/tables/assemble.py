"""From rows to subsystems, joined with those that the problem file writes out."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass
from typing import Any

from optalloc.io.tables import keys
from optalloc.io.tables.cell_values import Trouble
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.findings import Report, listed, quoted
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
    site: str | None = None
    merged_into: "Row | None" = None
    """The row of the same part that its demand is added to."""

    @property
    def subsystem(self) -> str:
        return self.part if self.stock else self.group


def subsystems(rows: list[Row], drafted: Drafted, given: Set[str]) -> list[dict[str, Any]]:
    """The table's subsystems, then the others that are written out."""
    context, report = drafted.context, drafted.report
    shared = {key for key in given if drafted.spec(key).on == "subsystem"}
    not_of_parts = shared | {"existing", "mode_ratio"}.intersection(given)
    names = [row.subsystem for row in rows]
    distinct = set("\n".join(names).casefold().replace(" ", "").split("\n"))
    if len(distinct) == len(rows) and not not_of_parts and not context.written:
        # A long list of stock is nearly always so, and this is far sooner.
        return [{"name": name, "parts": [_part(row, ())]} for name, row in zip(names, rows, strict=True)]
    members: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        members[row.subsystem].append(row)
    _check_names(members, report)
    made = []
    for name, group in members.items():
        entry: dict[str, Any] = {"name": name, "parts": [_part(row, not_of_parts) for row in group]}
        if shared:
            entry |= _shared_keys(group, shared, drafted)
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


def _shared_keys(group: list[Row], names: Collection[str], drafted: Drafted) -> dict[str, Any]:
    """The keys of the subsystem itself, which one of its rows gives, or each gives alike."""
    context, report = drafted.context, drafted.report
    shared: dict[str, Any] = {}
    for key in sorted({key for row in group for key in row.keys if key in names}):
        given = {row.number: row.keys[key] for row in group if key in row.keys}
        shared[key] = next(iter(given.values()))
        if len({value for value in given.values() if not isinstance(value, Trouble)}) > 1:
            cause = f"subsystem {quoted(group[0].subsystem)} has more than one value of {key}"
            report.add(cause, "Give it once, or the same in each row", rows=given)
    if isinstance(voting := shared.pop("voting", None), tuple):
        stated = dict(zip(("required", "units"), voting, strict=True))
        if any(shared.get(key, count) != count for key, count in stated.items()):
            report.add("the voting disagrees with units or required", "Keep one", rows=(row.number for row in group))
        shared |= stated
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
