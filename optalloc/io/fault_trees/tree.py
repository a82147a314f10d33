"""A fault tree as a structure. A tree says when the system fails and a structure when it works, so each gate is turned
over: <or> is a series, <and> is parallel, and at least k failures of n is n - k + 1 of n working."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optalloc.io.fault_trees.definitions import REFERENCES, Definition, Definitions
from optalloc.io.fault_trees.laws import Laws
from optalloc.io.fault_trees.xml_file import Element
from optalloc.model.errors import InputError, first_few, suggest
from optalloc_solvers.nesting import innermost_first

Member = bool | str | dict[str, Any]
"""A name or a group; or whether the failure is certain, where house events have settled it."""


@dataclass(frozen=True)
class Event:
    """A basic event, or the common cause of a group."""

    element: Element
    label: str | None
    failure_data: dict[str, Any]
    is_common_cause: bool = False


class FaultTree:
    """The `structure` and the `events` below one top gate. `unused` are the model's other basic events."""

    def __init__(self, paths: Sequence[Path], top: str | None, mission_hours: float | None) -> None:
        self._definitions = definitions = Definitions(paths)
        self._groups: dict[str, dict[str, Any]] = {}
        self._members: dict[Definition, Member] = {}
        gates = list(definitions.of_kind("gate"))
        inputs = {gate: list(self._gates_in(gate)) for gate in gates}
        # Every gate is read, so that a fault in one that the top does not use is still found.
        for gate in innermost_first(None, lambda gate: gates if gate is None else inputs[gate], _loop):
            if gate is not None and gate.body is not None:
                self._members[gate] = self._named(gate.name, self._formula(gate.body, gate))
        self.top = _top(gates, inputs, top, str(paths[0]))
        if isinstance(whole := self._members[self.top], bool):
            cause = f'the top event "{self.top.name}" {"always" if whole else "never"} happens, whatever fails'
            raise self.top.element.error(cause, "Check its house events and constants.")
        used = dict.fromkeys(self._names_below(whole))
        groups = {name: group for name, group in self._groups.items() if name in used}
        self.structure = {"series": [whole], "groups": groups}
        laws = Laws(definitions, mission_hours)
        events = {
            each.name: Event(each.element, each.label, laws.of_event(each))
            for each in definitions.of_kind("basic-event")
        }
        for group in definitions.groups:
            if group.name in events or group.name in self._groups:
                raise group.element.error(f'"{group.name}" names a common-cause group and an event', "Rename one.")
            label = group.label or "common cause"
            events[group.name] = Event(group.element, label, laws.of_common_cause(group), is_common_cause=True)
        self.events = {name: event for name, event in events.items() if name in used}
        self.timed_groups = laws.timed_groups
        self.unused = [name for name in events if name not in used]
        self.warnings = definitions.warnings + laws.converted_units * [
            "Some rates and their times are in different units, and were converted. A tool that does not convert them "
            "gives other figures."
        ]

    def _gates_in(self, gate: Definition) -> Iterator[Definition]:
        elements = [gate.element]
        for element in elements:
            elements += element.children
            if element.tag in REFERENCES and (found := self._definitions.meant_by(element, gate.scope)).kind == "gate":
                yield found

    def _formula(self, element: Element, gate: Definition) -> Member:
        if element.tag == "constant":
            return _truth(element)
        if element.tag in REFERENCES:
            return self._member(self._definitions.meant_by(element, gate.scope))
        inputs = [self._formula(child, gate) for child in element.children]
        if not inputs:
            raise element.error(f'<{element.tag}> in "{gate.name}" is empty', "Give it its inputs.")
        failures = _least(element, gate) if element.tag == "atleast" else 1 if element.tag == "or" else len(inputs)
        failures -= sum(each is True for each in inputs)
        members = [each for each in inputs if not isinstance(each, bool)]
        if not 0 < failures <= len(members):
            return failures <= 0
        if failures in (1, len(members)):
            return members[0] if len(members) == 1 else {"series" if failures == 1 else "parallel": members}
        return {"required": len(members) - failures + 1, "of": members}

    def _member(self, event: Definition) -> Member:
        if event.kind == "gate":
            return self._members[event]
        if event.kind == "house-event":
            return event.body is not None and _truth(event.body)
        return event.name if event.group is None else {"series": [event.name, event.group.name]}

    def _named(self, name: str, member: Member) -> Member:
        if not isinstance(member, dict):
            return member
        self._groups[name] = member
        return name

    def _names_below(self, top: Member) -> Iterator[str]:
        waiting, seen = [top], set()
        for member in waiting:
            if isinstance(member, dict):
                waiting += member.get("series") or member.get("parallel") or member["of"]
            elif isinstance(member, str) and member not in seen:
                seen.add(member)
                waiting.append(self._groups.get(member, False))
                yield member


def _top(
    gates: list[Definition], inputs: dict[Definition, list[Definition]], name: str | None, file: str
) -> Definition:
    if name is not None:
        if found := [gate for gate in gates if gate.name == name]:
            return found[0]
        raise InputError(f'there is no gate "{name}"', suggest(name, [gate.name for gate in gates]), file=file)
    inner = {gate for below in inputs.values() for gate in below}
    if not (tops := [gate for gate in gates if gate not in inner]):
        raise InputError("it defines no gate", "List the file that holds the tree in fault_tree too.", file=file)
    if len(tops) > 1:
        names = first_few([f'"{gate.name}" (line {gate.element.line})' for gate in tops], 5)
        remedy = f"Name one, as with --set fault_tree.top={tops[0].name}, or to init and check as --top."
        raise InputError(f"it has {len(tops)} top events: {names}", remedy, file=file)
    return tops[0]


def _loop(gates: list[Definition | None]) -> InputError:
    first, *others = (gate for gate in gates if gate is not None)
    through = ", through " + first_few([f'"{gate.name}"' for gate in others], 5) if others else ""
    return first.element.error(f'gate "{first.name}" is its own input{through}', "Break the loop.")


def _least(element: Element, gate: Definition) -> int:
    least, count = element.needed("min"), len(element.children)
    if not (least.isdecimal() and len(least) < 10 and int(least) <= count):
        raise element.error(f'<atleast> in "{gate.name}" has min="{least[:20]}"', f"Give a whole number up to {count}.")
    return int(least)


def _truth(element: Element) -> bool:
    if (value := element.needed("value")) not in ("true", "false", "1", "0"):
        raise element.error(f'"{value[:20]}" is neither true nor false', 'Write value="true" or value="false".')
    return value in ("true", "1")
