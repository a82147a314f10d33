"""The `fault_tree` key of a problem: the tree's structure, and a subsystem for each event with what the user adds."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from optalloc.io.fault_trees.laws import NO_MISSION
from optalloc.io.fault_trees.tree import Event, FaultTree
from optalloc.model.errors import InputError, first_few, suggest
from optalloc.model.key_hints import unknown_key
from optalloc.model.resolve import FAILURE_DATA
from optalloc.model.units import hours_in, to_time
from optalloc.model.values import label, positive_time

_REPAIRS = frozenset({"mttr", "repair_time", "repair_rate", "test_interval"})


def read_tree(given: Mapping[str, Any], data: Mapping[str, Any], folder: Path) -> FaultTree:
    """The tree that the options of `fault_tree` name. `data` has the problem's other keys."""
    try:
        for key in given.keys() - {"path", "top"}:
            raise unknown_key(str(key), given[key], ["path", "top"])
        paths: list[Any] = given["path"] if isinstance(given.get("path"), list) else [given.get("path")]
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError("it names no file", 'Write "tree.xml", or a list of such names.')
        if "structure" in data:
            raise InputError("there are both a structure and a fault_tree", "Keep one.")
        top = None if given.get("top") is None else label(given["top"])
    except InputError as error:
        error.place = "fault_tree"
        raise
    return FaultTree([folder / path for path in paths], top, _mission_hours(data))


def add_tree(
    tree: FaultTree, data: dict[str, Any], in_table: Collection[str], notes: list[str], warnings: list[str]
) -> None:
    """Give `data` the tree's structure, and join its events with the subsystems that `data` has by then."""
    entries = data.get("subsystem") or []
    if not isinstance(entries, list) or not all(isinstance(x, Mapping) and "name" in x for x in entries):
        raise InputError("each entry needs the name of an event", 'Start each with [[subsystem]] and name = "...".')
    written: dict[str, Mapping[str, Any]] = {}
    for entry in entries:
        if (name := label(entry["name"])) not in tree.events and name not in tree.unused:
            raise InputError(f'the fault tree has no basic event "{name}"', suggest(name, tree.events))
        if written.setdefault(name, entry) is not entry:
            raise InputError(f'two subsystems are named "{name}"', "Give each its own name.")
    defaults = data["defaults"] if isinstance(data.get("defaults"), Mapping) else {}
    timed = data.get("mission_time") is not None
    data["subsystem"] = [
        _subsystem(name, event, written.get(name, {}), defaults, timed) for name, event in tree.events.items()
    ]
    data["structure"] = tree.structure
    data.setdefault("top_event", tree.top.name)
    data.setdefault("name", tree.top.label or tree.top.name)
    file, count = Path(tree.top.element.file).name, len(tree.events)
    notes.append(f'{file}: the top event "{tree.top.name}" has {count:,} basic event{"s" * (count != 1)} below it.')
    held = _settle_unpriced(data, defaults, in_table)
    # A blank in the table is a decision, but an event that is not there may have been overlooked.
    if blank := [f'"{name}"' for name in held if name in in_table]:
        notes.append(f"The table gives no cost for {first_few(blank, 5)}, so each stays as it is.")
    if names := first_few([f'"{name}"' for name in held if name not in in_table], 5):
        warnings.append(f"No cost is given for {names}, so each stays as it is. Give a cost to let it have more.")
    if unused := [f'"{name}"' for name in tree.unused]:
        told = warnings if written.keys() & set(tree.unused) else notes
        told.append(f"{file}: left out, as the top event does not depend on them: {first_few(unused, 5)}.")
    if timed_groups := [f'"{name}"' for name in tree.timed_groups if name in tree.events]:
        notes.append(
            f"{file}: the probabilities of common-cause group {first_few(timed_groups, 3)} and its members are fixed "
            "at this mission time. They do not follow it in a sweep, a sensitivity study or a curve over time."
        )
    warnings += [f"{file}: {warning}" for warning in tree.warnings]


def _settle_unpriced(data: dict[str, Any], defaults: Mapping[str, Any], in_table: Collection[str]) -> list[str]:
    """An event that has no price stays as it is, at no cost. Returns those that the defaults would have given a choice.

    Few of a tree's events can be bought off, and the others must not get free copies.
    """
    subsystems = [keys for keys in data["subsystem"] if _has_parts(keys)]
    uses = (part.get("uses") for keys in subsystems for part in keys["parts"])
    resources = {name: 0 for each in uses if isinstance(each, Mapping) for name in each}
    if not resources and isinstance(limits := data.get("limits"), Mapping) and "cost" in limits:
        raise InputError("no event has a cost", "Give those that can be changed one, in the table of events.")
    held, has_plant = [], any("existing" in keys for keys in subsystems)
    for keys in subsystems if resources and "costs" not in defaults else ():
        unpriced = [part for part in keys["parts"] if not part.get("uses")]
        if not unpriced or keys.keys() & {"costs", "lineup"}:
            continue
        part, is_alone = unpriced[0], len(keys["parts"]) == 1
        existing = keys.get("existing")
        today = (existing.get(part.get("name")) if isinstance(existing, Mapping) else existing) or 1
        if is_alone and "units" not in keys and isinstance(defaults.get("units"), Mapping | list):
            held.append(keys["name"])
            keys["units"] = today
        if is_alone and keys.get("units", defaults.get("units")) == today:
            keys["parts"] = [{**part, "uses": resources}]
            if has_plant:
                keys.setdefault("existing", {part.get("name"): 1})
        elif keys["name"] in in_table:
            cause = f'"{part.get("name")}" has no cost, so units of it would be free'
            remedy = "Give it a cost in the table of events, or leave the event as it is."
            raise InputError(cause, remedy, subsystem=keys["name"])
    return held


def _has_parts(keys: Mapping[str, Any]) -> bool:
    """A Markov chain has none, and the model refuses parts of the wrong type."""
    parts = keys.get("parts", [])
    return "transitions" not in keys and isinstance(parts, list) and all(isinstance(part, Mapping) for part in parts)


def _mission_hours(data: Mapping[str, Any]) -> float | None:
    if data.get("mission_time") is None:
        return None
    try:
        unit = hours_in(str(data.get("time_unit", "hours"))) or 1.0
        return to_time(positive_time(data["mission_time"]), unit) * unit
    except InputError as error:
        error.place = "mission_time"
        raise


def _subsystem(
    name: str, event: Event, entry: Mapping[str, Any], defaults: Mapping[str, Any], timed: bool
) -> dict[str, Any]:
    keys = {"name": name, **entry}
    counts = keys.keys() if event.is_common_cause else keys.keys() | defaults.keys()
    if not counts & {"units", "lineup"}:
        keys["units"] = 1
    if not _has_parts(keys):
        return keys
    parts = keys.get("parts", [])
    # A part with no failure data of its own is the tree's part, whatever it is called. Others are alternatives to it.
    if not any(part.get("name") == name or not part.keys() & FAILURE_DATA for part in parts):
        parts = [{"name": name}, *parts]
    keys["parts"] = []
    for part in parts:
        if not part.keys() & FAILURE_DATA:
            if not event.failure_data:
                remedy = "Give it one in the model, or its failure data in the table of events."
                raise event.element.error(f'basic event "{name}" has no probability', remedy)
            if "failure_rate" in event.failure_data and not timed and not _REPAIRS & {*part, *keys, *defaults}:
                remedy = NO_MISSION
                raise event.element.error(f'the probability of "{name}" depends on the mission time', remedy)
            part = {"name": name, **event.failure_data, **part}
        described = event.label and part.get("name") == name
        keys["parts"].append({"description": event.label, **part} if described else part)
    return keys
