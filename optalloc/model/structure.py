"""How the subsystems are connected."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from optalloc.model.errors import InputError, first_few, suggest
from optalloc.model.spec import Spec
from optalloc.model.values import Name, PositiveCount, label, shown

IN, OUT = "in", "out"
MAX_DEPTH = 50
MAX_MEMBERS = 1_000_000
_GROUPS = ("series", "parallel", "of")
_FORMS = ("paths", "edges", *_GROUPS)


def _member(value: Any) -> "str | Structure":
    if isinstance(value, Structure):
        return value
    if isinstance(value, list | tuple):
        raise InputError("a bare list does not say how its members combine", "Write { series = [...] } or the like.")
    return Structure.from_dict(value) if isinstance(value, Mapping) else label(value)


def _edge(value: Any) -> tuple[str, str]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{shown(value)} is not an edge", 'Write two names, as in ["in", "A"].')
    tail, head = map(label, value)
    if (tail, head) == (IN, OUT):
        raise InputError('an edge runs straight from "in" to "out", so nothing can fail', "Put a subsystem on it.")
    if tail == OUT or head == IN:
        raise InputError(f'the edge from "{tail}" to "{head}" runs backwards', 'Edges leave "in" and enter "out".')
    return tail, head


def _inner(group: Any) -> Iterator[Any]:
    """The members of a group, whether or not it has been checked yet."""
    keys = vars(group) if isinstance(group, Structure) else group
    for form in _GROUPS if isinstance(keys, Mapping) else ():
        if isinstance(members := keys.get(form), Sequence):
            yield from members


Member = Annotated["str | Structure", PlainValidator(_member)]
Edge = Annotated[tuple[str, str], PlainValidator(_edge)]


class Structure(Spec):
    """One of: `paths`, directed `edges` from "in" to "out", or a group of names and further structures.

    A group is `series`, `parallel`, or `required` out `of` its members. A subsystem may appear in several places.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> sorted(optalloc.Structure(edges=[("in", "A"), ("in", "B"), ("A", "out"), ("B", "out")]).names())
        ['A', 'A', 'B', 'B']
    """

    paths: Sequence[Sequence[Name]] | None = Field(
        default=None, description="Sets of subsystems. The system works when all those of any one set do."
    )
    edges: Sequence[Edge] | None = Field(
        default=None, description='Directed links [from, to], which lead from "in" to "out".'
    )
    series: Sequence[Member] | None = Field(default=None, description="Members that must all work.")
    parallel: Sequence[Member] | None = Field(default=None, description="Members of which any one is enough.")
    required: PositiveCount | None = Field(default=None, description="How many of the members in `of` must work.")
    of: Sequence[Member] | None = Field(default=None, description="The members of a k-out-of-n group.")

    @model_validator(mode="before")
    @classmethod
    def _is_not_too_deep(cls, data: Any) -> Any:
        # Before the members are checked, since that recurses.
        layer, count = [data], 0
        for _ in range(MAX_DEPTH + 1):
            members = (member for group in layer if not isinstance(group, str) for member in _inner(group))
            layer = list(itertools.islice(members, MAX_MEMBERS + 1))
            count += len(layer)
            if count > MAX_MEMBERS:
                raise InputError(f"its groups have over {MAX_MEMBERS:,} members in all", "Write it as edges.")
            if not layer:
                return data
        raise InputError(f"its groups are nested over {MAX_DEPTH} deep", "Flatten them, or write it as edges.")

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        forms = [form for form in _FORMS if getattr(self, form) is not None]
        if len(forms) != 1:
            raise InputError(f"it has {' and '.join(forms) or 'no form'}", f"Give one of: {', '.join(_FORMS)}.")
        if not getattr(self, forms[0]) or not all(self.paths or ()):
            raise InputError("a list is empty", "Name at least one subsystem in it.", place=forms[0])
        if (self.of is None) != (self.required is None) or (self.required or 0) > len(self.of or ()):
            raise InputError(
                "a k-of-n group needs `of`, and a `required` no larger than it",
                'Write { required = 2, of = ["A", "B", "C"] }.',
            )
        return self

    @property
    def group(self) -> "tuple[int, Sequence[str | Structure]] | None":
        """How many members must work, and the members; None for paths and edges."""
        members = self.series or self.parallel or self.of
        return (len(members) if self.series else self.required or 1, members) if members else None

    def names(self) -> Iterator[str]:
        """Every mention of a subsystem."""
        for part in _parts(self):
            yield from (name for path in part.paths or () for name in path)
            yield from (end for edge in part.edges or () for end in edge if end not in (IN, OUT))
            yield from (member for member in _inner(part) if isinstance(member, str))


def series(*members: str | Structure) -> Structure:
    """A group that works when all of its members do.

    Args:
        members: The names of subsystems, and further groups.

    Returns:
        A structure, for a problem or for a larger group.

    Raises:
        InputError: There are no members.

    Example:
        >>> optalloc.series("feed", optalloc.parallel("A", "B")).to_dict()
        {'series': ['feed', {'parallel': ['A', 'B']}]}
    """
    return Structure(series=members)


def parallel(*members: str | Structure) -> Structure:
    """A group that works when any of its members does.

    Args:
        members: The names of subsystems, and further groups.

    Returns:
        A structure, for a problem or for a larger group.

    Raises:
        InputError: There are no members.

    Example:
        >>> optalloc.parallel("A", "B").to_dict()
        {'parallel': ['A', 'B']}
    """
    return Structure(parallel=members)


def k_of_n(required: int, *members: str | Structure) -> Structure:
    """A group that works when at least `required` of its members do.

    Args:
        required: How many members must work.
        members: The names of subsystems, and further groups.

    Returns:
        A structure, for a problem or for a larger group.

    Raises:
        InputError: There are fewer members than are required.

    Example:
        >>> optalloc.k_of_n(2, "A", "B", "C").to_dict()
        {'required': 2, 'of': ['A', 'B', 'C']}
    """
    return Structure(required=required, of=members)


def check_structure(structure: Structure, subsystems: Sequence[str]) -> None:
    """Every name is a subsystem, and every subsystem is on a path."""
    known, named = set(subsystems), dict.fromkeys(structure.names())
    for end in (IN, OUT):
        if end in known:
            raise InputError('"in" and "out" are the two ends of a structure', "Rename it.", subsystem=end)
    for name in named:
        if name not in known:
            ends = name.strip().casefold() in (IN, OUT)
            remedy = 'Only edges name the ends, as "in" and "out".' if ends else suggest(name, subsystems)
            raise InputError(f'there is no subsystem "{name}"', remedy, place="structure")
    for part in _parts(structure):
        if part.edges:
            _check_edges(part.edges)
    if missing := [name for name in subsystems if name not in named]:
        raise _off_path(missing, "", "Add it to the structure, or remove the subsystem.")


def _parts(structure: Structure) -> Iterator[Structure]:
    """The structure and all that are nested in it."""
    parts = [structure]
    for part in parts:
        yield part
        parts.extend(member for member in _inner(part) if isinstance(member, Structure))


def _check_edges(edges: Sequence[tuple[str, str]]) -> None:
    fed, feeding = _reached(IN, edges), _reached(OUT, ((head, tail) for tail, head in edges))
    if OUT not in fed:
        stops = f'The edges from "in" go no further than "{fed[-1]}". ' if len(fed) > 1 else ""
        remedy = f'{stops}Each edge is [from, to]; some must leave "in" and some enter "out".'
        raise InputError('no path leads from "in" to "out"', remedy, place="structure")
    ends = dict.fromkeys(end for edge in edges for end in edge)
    for linked, cause in ((set(fed), ': nothing leads to it from "in"'), (set(feeding), ': it does not lead to "out"')):
        if stranded := [end for end in ends if end not in linked]:
            raise _off_path(stranded, cause, "Add the missing edge; each is [from, to].")


def _reached(start: str, edges: Iterable[tuple[str, str]]) -> list[str]:
    """What the edges lead to from `start`, nearest first."""
    after = defaultdict(list)
    for tail, head in edges:
        after[tail].append(head)
    found = [start]
    for vertex in found:
        found.extend(after.pop(vertex, ()))
    return list(dict.fromkeys(found))


def _off_path(names: Sequence[str], why: str, remedy: str) -> InputError:
    others = first_few([f'"{name}"' for name in names[1:]], 5)
    remedy += f" The same goes for {others}." if others else ""
    return InputError(f'subsystem "{names[0]}" is on no path{why}', remedy, place="structure")
