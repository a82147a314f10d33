"""Inputs named by dotted keys, such as `limits.weight` or `subsystem.pump.parts.A.mtbf`."""

from collections.abc import Mapping
from typing import Any

from optalloc.model.errors import InputError, suggest

_RIVALS = [
    ("demand", "demand_file"),
    ("site", "sites_file"),
    ("maximize", "minimize"),
    ("availability", "unavailability"),
    ("reliability", "unreliability", "mtbf", "failure_rate", "life"),
    ("mttr", "repair_time"),
]
_NAMED_TABLES = frozenset({"limits", "require", "uses", "existing", "parameters", "state_costs"})


def apply_overrides(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A changed copy of `data`, which shares whatever did not change.

    A list's entry goes by name, by position from 0, or by `*` for all. None removes a key, and a key replaces those
    that exclude it (`mtbf` replaces `failure_rate`).
    """
    changed = dict(data)
    for key, value in overrides.items():
        try:
            changed = _set(changed, _canonical(key), value, "")
        except InputError as error:
            error.place = key
            raise
    return changed


def _canonical(key: str) -> str:
    return "subsystem" + key.removeprefix("subsystems") if key.startswith("subsystems.") else key


def _set(node: Any, path: str, value: Any, parent: str) -> Any:
    if not path:
        return value
    if isinstance(node, list | tuple):
        places, rest = _entries(node, path)
        entries = list(node)
        for place in places:
            entries[place] = _set(entries[place], rest, value, "")
        return [entry for entry in entries if entry is not None]
    table = dict(node) if isinstance(node, Mapping) else {}
    step, rest = _key(table, path)
    if not rest and value is not None and parent not in _NAMED_TABLES:
        for rival in next((group for group in _RIVALS if step in group), ()):
            table.pop(rival, None)
    table[step] = _set(table.get(step), rest, value, step)
    if table[step] is None:
        del table[step]
    return table


def _key(table: Mapping[str, Any], path: str) -> tuple[str, str]:
    # Names may hold dots, so the longest key that fits wins.
    fits = [key for key in table if path == key or path.startswith(f"{key}.")]
    step = max(fits, key=len, default=path.partition(".")[0])
    return step, path[len(step) + 1 :]


def _entries(entries: list[Any] | tuple[Any, ...], path: str) -> tuple[list[int], str]:
    names = {
        str(entry["name"]): place
        for place, entry in enumerate(entries)
        if isinstance(entry, Mapping) and "name" in entry
    }
    step, rest = _key(names, path)
    if step in names:
        return [names[step]], rest
    if step == "*" and entries:
        return list(range(len(entries))), rest
    if step.isdecimal() and int(step) < len(entries):
        return [int(step)], rest
    remedy = suggest(step, names) if names else f"Give a position from 0 to {len(entries) - 1}."
    raise InputError(f'there is no entry "{step}"', remedy)
