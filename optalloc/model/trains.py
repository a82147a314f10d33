"""The trains of a structure: which subsystems each copies, and the plain structure that a choice of copies makes."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from optalloc.model.blocks import COPIES, Design
from optalloc.model.errors import InputError, first_few, suggest
from optalloc.model.structure import MAX_DEPTH, Structure

MAX_MENTIONS = 5_000
"""The most mentions of subsystems in a structure with trains, once every copy and every group is written out."""


class Node(NamedTuple):
    """A part of a structure, with any named groups written out. It works when `required` of its members do."""

    members: tuple["Node | str", ...]
    required: int = 1
    train: int | None = None
    """If it is a train, its number. Its one member is then what is copied, and `required` counts copies."""
    links: Structure | None = None
    """Paths or edges, which then say how the members are joined."""


def mentions(node: Node | str) -> Iterator[str]:
    """The name of a subsystem each time that it stands in `node`."""
    if isinstance(node, str):
        yield node
    else:
        for member in node.members:
            yield from mentions(member)


def trains_in(node: Node | str) -> set[int]:
    if isinstance(node, str):
        return set()
    return set().union([] if node.train is None else [node.train], *map(trains_in, node.members))


@dataclass(frozen=True)
class Train:
    name: str
    """That of its group, or else those of the subsystems that it copies."""
    copies: tuple[int, ...]
    """The numbers of copies that may be chosen, in order."""
    required: int
    shared: tuple[str, ...]


class Trains:
    """A structure that has trains. They are numbered from the inside outwards."""

    def __init__(self, structure: Structure) -> None:
        self.all: list[Train] = []
        self._groups = structure.groups or {}
        self._written: list[tuple[Node | str, tuple[int, ...], int, set[str]]] = []
        self._mentions_left = MAX_MENTIONS
        self.root = self._node(structure, 0, 1)
        self.copied_by: dict[str, tuple[int, ...]] = {}
        """For each subsystem, the trains of which every copy has its own, outermost first."""
        self._note_copiers(self.root, ())
        for number, train in enumerate(self.all):
            if not self.copied_in(number):
                cause = f"all of the train ({train.name}) is shared, so there is nothing to copy"
                raise InputError(cause, "Leave some subsystem out of shared.", place="structure")

    @classmethod
    def of(cls, structure: Structure | None) -> "Trains | None":
        return cls(structure) if structure is not None and structure.has_trains else None

    def copied_in(self, train: int) -> list[str]:
        return [name for name, trains in self.copied_by.items() if train in trains]

    def most_copies(self, subsystem: str) -> int:
        return math.prod(self.all[train].copies[-1] for train in self.copied_by[subsystem])

    def is_open(self, subsystem: str) -> bool:
        """Whether the number of its copies is still to be chosen."""
        return any(len(self.all[train].copies) > 1 for train in self.copied_by[subsystem])

    def copies_of(self, designs: Iterable[Design]) -> dict[int, int]:
        """The copies of each train in a design of the system, which must decide any that are open."""
        chosen, copies = {key: level for design in designs for key, level in design.choices.items()}, {}
        for number, train in enumerate(self.all):
            if f"{COPIES}{number}" not in chosen and len(train.copies) > 1:
                cause = f"the number of copies of {train.name} is still open"
                raise InputError(cause, "Give it one value, or use solve to choose it.", place="structure.copies")
            copies[number] = max(chosen.get(f"{COPIES}{number}", train.copies[0]), train.required)
        return copies

    def with_copies(self, design: Design, copies: Mapping[int, int]) -> Design:
        """A subsystem's design, which also records the copies of those of these trains that copy it."""
        for number in self.copied_by[design.block.name]:
            if number in copies:
                design = design.at(f"{COPIES}{number}", copies[number])
        return design

    def written_out(self, node: Node | str, copies: Mapping[int, int]) -> tuple[Structure, dict[str, str]]:
        """`node` with each train as a k-out-of-n group of its copies, and the subsystem that each name is a copy of."""
        originals: dict[str, str] = {}

        def label(name: str, within: Mapping[int, int]) -> str:
            places = [str(within[train]) for train in self.copied_by.get(name, ()) if train in within]
            own = f"{name} #{'.'.join(places)}" if places else name
            while places and own in self.copied_by:  # The user may have a subsystem of that very name.
                own += "'"
            if name in self.copied_by:
                originals[own] = name
            return own

        def write(node: Node | str, within: Mapping[int, int]) -> Structure | str:
            if isinstance(node, str):
                return label(node, within)
            if node.links is not None:
                form = "paths" if node.links.paths else "edges"
                links = [tuple(label(name, within) for name in each) for each in getattr(node.links, form)]
                return node.links.model_copy(update={form: links})
            if node.train is None:
                members = [write(member, within) for member in node.members]
            else:
                places = range(1, copies[node.train] + 1)
                members = [write(node.members[0], {**within, node.train: place}) for place in places]
            if node.required == len(members):
                return Structure.model_construct(series=members)
            return Structure.model_construct(required=node.required, of=members)

        return Structure.model_construct(series=[write(node, {})]), originals

    def _node(self, member: Structure | str, depth: int, times: int, name: str = "") -> Node | str:
        """`times` is the most copies that there can be of it."""
        if isinstance(member, str) and member in self._groups:
            return self._node(self._groups[member], depth, times, member)
        linked = () if isinstance(member, str) or not (member.paths or member.edges) else tuple(member.names())
        self._mentions_left -= times * (isinstance(member, str) + len(linked))
        if self._mentions_left < 0 or depth > MAX_DEPTH:
            size = f"groups nested over {MAX_DEPTH} deep" if depth > MAX_DEPTH else f"over {MAX_MENTIONS:,} members"
            remedy = "Allow fewer copies, or write the copies as subsystems of their own."
            raise InputError(f"with its trains and groups written out it has {size}", remedy, place="structure")
        if isinstance(member, str):
            return member
        if member.train is not None:
            return self._train(member, self._node(member.train, depth + 1, times * member.copy_counts[-1]), name)
        if member.group is None:
            return Node(tuple(dict.fromkeys(linked)), links=member)
        required, members = member.group
        return Node(tuple(self._node(each, depth + 1, times) for each in members), required)

    def _train(self, written: Structure, body: Node | str, name: str) -> Node:
        inside, shared = list(dict.fromkeys(mentions(body))), set[str]()
        for each in written.shared or ():
            named = set(mentions(self._node(each, 0, 0)))
            if not named.issubset(inside):
                cause = f'"{each}" is not in the train that shares it'
                raise InputError(cause, suggest(each, inside), place="structure.shared")
            shared |= named
        required = written.required or 1
        # Like a subsystem, a train that stands in several places is the same hardware in all of them.
        if (key := (body, written.copy_counts, required, shared)) not in self._written:
            name = name or first_few([each for each in inside if each not in shared] or inside, 3)
            self._written.append(key)
            self.all.append(
                Train(name, written.copy_counts, required, tuple(each for each in inside if each in shared))
            )
        return Node((body,), required, self._written.index(key))

    def _note_copiers(self, node: Node | str, around: tuple[int, ...]) -> None:
        if not isinstance(node, str):
            for member in node.members:
                self._note_copiers(member, around if node.train is None else (*around, node.train))
            return
        sharing = [place for place, train in enumerate(around) if node in self.all[train].shared]
        copiers = around[: min(sharing, default=len(around))]
        if self.copied_by.setdefault(node, copiers) != copiers:
            cause = "a train copies it, but it is also named outside that train"
            remedy = "Add it to the train's shared if there is only one, or give the other its own subsystem."
            raise InputError(cause, remedy, subsystem=node, place="structure")


def with_copies_fixed(structure: Structure, designs: Sequence[Design]) -> Structure:
    """The structure with each train's `copies` set to those of a design."""
    if (trains := Trains.of(structure)) is None:
        return structure
    copies, groups = trains.copies_of(designs), dict(structure.groups or {})

    def fixed(member: Structure | str, node: Node | str) -> Structure | str:
        if isinstance(member, str):
            if structure.groups and member in groups:
                groups[member] = fixed_part(structure.groups[member], node)
            return member
        return fixed_part(member, node)

    def fixed_part(part: Structure, node: Node | str) -> Structure:
        assert isinstance(node, Node)
        if node.links is not None:
            return part
        changed = part.with_members(list(map(fixed, part.members, node.members)))
        return changed if node.train is None else changed.model_copy(update={"copies": copies[node.train]})

    whole = fixed_part(structure, trains.root)
    return whole.model_copy(update={"groups": groups}) if groups else whole


def arrangement(copies: int, required: int) -> str:
    """The field's words for so many copies, as in "N+1 (2oo3)". N is the number that are needed."""
    spare = copies - required
    words = "N" if not spare else "2N" if spare == required else f"N+{spare}"
    return f"{words} ({required}oo{copies})"
