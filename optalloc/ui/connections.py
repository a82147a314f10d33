"""A structure of groups and trains, as a tree that can be edited by ticking its members."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from optalloc.model.errors import InputError
from optalloc.model.structure import MAX_DEPTH
from optalloc.ui.fields import Place

KINDS = {"series": "In series", "parallel": "In parallel", "of": "Some must work", "train": "A train, in copies"}
SETTINGS = {"of": ("required",), "train": ("copies", "required", "shared")}
_DEFAULTS: Mapping[str, Mapping[str, Any]] = {"of": {"required": 2}, "train": {"copies": {"min": 1, "max": 3}}}


@dataclass
class Group:
    """The members of a train are in series within each copy."""

    kind: str
    members: list["Group | str"]
    settings: dict[str, Any] = field(default_factory=dict)
    name: str | None = None
    """That which it has in the structure's `groups`."""

    @classmethod
    def of(cls, structure: Any, names: Sequence[str]) -> "Group | None":
        """The outermost series. None for paths, edges and a group in several places, which are edited as text."""
        if not isinstance(structure, dict) or not isinstance(structure.get("groups", {}), dict):
            return cls("series", list(names)) if structure is None else None
        unused = dict(structure.get("groups", {}))
        try:
            found = _read({key: value for key, value in structure.items() if key != "groups"}, 0, unused)
        except ValueError:
            return None
        root = found if isinstance(found, Group) and found.kind == "series" else cls("series", [found])
        return None if unused or structure.get("groups", {}).keys() & set(root.names()) else root

    def to_structure(self) -> dict[str, Any] | None:
        """None for a plain series, which needs no structure."""
        if all(isinstance(member, str) for member in self.members):
            return None
        first, groups = self.members[0], dict[str, Any]()
        top = first if len(self.members) == 1 and isinstance(first, Group) and first.name is None else self
        return top._written(groups) | ({"groups": groups} if groups else {})

    def _written(self, groups: dict[str, Any]) -> dict[str, Any]:
        """The groups inside it that have names go into `groups`."""
        members: list[Any] = []
        for member in self.members:
            if isinstance(member, Group) and member.name is not None:
                groups[member.name] = member._written(groups)
            members.append(member if isinstance(member, str) else member.name or member._written(groups))
        if self.kind == "train":
            return {"train": members[0] if len(members) == 1 else {"series": members}, **self.settings}
        return {self.kind: members, **self.settings}

    def names(self) -> Iterator[str]:
        for member in self.members:
            yield from [member] if isinstance(member, str) else member.names()

    def at(self, place: Place) -> "Group":
        found = self.members[int(place[0])] if place else self
        if not isinstance(found, Group):
            raise LookupError(place)
        return found.at(place[1:]) if place else found

    def become(self, kind: str) -> None:
        if kind not in KINDS:
            raise LookupError(kind)
        self.kind, self.settings = kind, dict(_DEFAULTS.get(kind, {}))

    def gather(self, places: Collection[Place], kind: str) -> None:
        """Make one group of the members at `places`."""
        parents = {place[:-1] for place in places}
        if len(parents) != 1 or (len(places) < 2 and kind != "train"):
            least = "one or more" if kind == "train" else "two or more"
            raise InputError("there is nothing to join", f"Tick {least} members of the same group first.")
        parent, chosen = self.at(parents.pop()), sorted(int(place[-1]) for place in places)
        made = Group(kind, [parent.members[place] for place in chosen])
        made.become(kind)
        parent.members = [
            made if place == chosen[0] else member
            for place, member in enumerate(parent.members)
            if place not in chosen[1:]
        ]

    def dissolve(self, place: Place) -> None:
        """Put a group's members in its place."""
        self.at(place[:-1]).members[int(place[-1]) : int(place[-1]) + 1] = self.at(place).members

    def rename(self, old: str, new: str | None) -> None:
        """With None, the subsystem goes, and so does any group that it leaves empty."""
        for member in self.members:
            if isinstance(member, Group):
                member.rename(old, new)
        renamed = (new if member == old else member for member in self.members)
        self.members = [each for each in renamed if each is not None and (isinstance(each, str) or each.members)]
        if shared := [name for each in self.settings.pop("shared", ()) if (name := new if each == old else each)]:
            self.settings["shared"] = shared


def _read(written: Any, depth: int, unused: dict[str, Any]) -> Group | str:
    """A named group is taken out of `unused` where it is first met."""
    if isinstance(written, str) and written in unused:
        named = _read(unused.pop(written), depth + 1, unused)
        return replace(named, name=written) if isinstance(named, Group) else named
    if isinstance(written, str):
        return written
    kinds = [kind for kind in KINDS if kind in written] if isinstance(written, dict) else []
    if len(kinds) != 1 or depth > MAX_DEPTH or written.keys() - {*kinds, *SETTINGS.get(kinds[0], ())}:
        raise ValueError
    settings = {key: value for key, value in written.items() if key not in kinds}
    members = [written["train"]] if kinds == ["train"] else written[kinds[0]]
    if not isinstance(members, list) or not isinstance(settings.get("shared", []), list):
        raise ValueError
    read = [_read(member, depth + 1, unused) for member in members]
    if kinds == ["train"] and isinstance(read[0], Group) and read[0].kind == "series" and not read[0].name:
        read = read[0].members
    return Group(kinds[0], read, settings)
