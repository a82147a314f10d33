"""How the subsystems are connected."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, PlainValidator, model_validator

from optalloc.model.errors import InputError, first_few, suggest
from optalloc.model.spec import Spec
from optalloc.model.values import CountChoice, Name, PositiveCount, Range, decision, label, positive_count, shown
from optalloc_solvers.nesting import innermost_first

IN, OUT = "in", "out"
MAX_DEPTH = 50
MAX_MEMBERS = 1_000_000
MAX_COPIES = 100
_GROUPS = ("series", "parallel", "of")
_FORMS = ("paths", "edges", *_GROUPS, "train")
_A_TRAIN = '{ train = { series = ["A", "B"] }, copies = 2 }'
Value = TypeVar("Value")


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
    keys = group if type(group) is dict else vars(group) if isinstance(group, Structure) else group
    if type(keys) is dict or isinstance(keys, Mapping):
        for form in _GROUPS:
            if (members := keys.get(form)) is not None and isinstance(members, Sequence):
                yield from members
        if keys.get("train") is not None:
            yield keys["train"]


def _nested(group: Any) -> Iterator[Any]:
    """The members that are written out as groups themselves."""
    return (member for member in _inner(group) if type(member) is not str and isinstance(member, Structure | Mapping))


def _written_in(group: "Structure") -> "Iterable[Structure]":
    """The group and those that are written inside it, each once."""
    return innermost_first(group, _nested) if any(_nested(group)) else (group,)


def _too_deep(*_: Any) -> InputError:
    return InputError(f"its groups are nested over {MAX_DEPTH} deep", "Flatten them, or name them in `groups`.")


def _with_shared_groups_checked(written: Sequence[Any]) -> Any:
    """The last of the groups, which holds the others. Each of those is made into a `Structure` only once."""
    made: dict[int, Any] = {}
    for group in written:
        keys = group
        if isinstance(group, Mapping):
            forms = [form for form in _GROUPS if isinstance(group.get(form), list | tuple)]
            keys = {**group, **{form: [made.get(id(member), member) for member in group[form]] for form in forms}}
            if "train" in group:
                keys["train"] = made.get(id(group["train"]), group["train"])
        made[id(group)] = keys if group is written[-1] else _member(keys)
    return made[id(written[-1])]


Member = Annotated["str | Structure", PlainValidator(_member)]
Edge = Annotated[tuple[str, str], PlainValidator(_edge)]


class Structure(Spec):
    """One of: `paths`, directed `edges` from "in" to "out", a group of names and further structures, or a `train`.

    A group is `series`, `parallel`, or `required` out `of` its members. A subsystem may appear in several places,
    and so may a group that is given a name in `groups`. A train is a structure of which there are several `copies`.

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
    required: PositiveCount | None = Field(
        default=None, description="How many of the members in `of` must work, or how many copies of a `train` (1)."
    )
    of: Sequence[Member] | None = Field(default=None, description="The members of a k-out-of-n group.")
    groups: "Mapping[Name, Structure] | None" = Field(
        default=None, description="Structures by name. The name may then be a member of any group, in any number."
    )
    train: Member | None = Field(
        default=None, description="What is copied. Each copy has its own subsystems, all built to one design."
    )
    copies: Annotated[CountChoice, decision(positive_count)] | None = Field(
        default=None,
        description="How many copies of the `train` there are: a number, or a list or range to choose from.",
    )
    shared: Sequence[Name] | None = Field(
        default=None, description="The subsystems or groups of the `train` that exist only once, for all its copies."
    )

    @model_validator(mode="before")
    @classmethod
    def _is_not_too_deep(cls, data: Any) -> Any:
        # Before the members are checked, since that recurses, and would go through a shared group for each use of it.
        if len(members := list(_inner(data))) <= MAX_MEMBERS and all(type(member) is str for member in members):
            return data
        written, mentions = list(innermost_first(data, _nested, _too_deep)), 0
        sizes, depths = dict[int, int](), dict[int, int]()
        for group in written:
            inner = [id(member) for member in _nested(group)]
            sizes[id(group)] = sum(1 for _ in _inner(group)) + sum(sizes[each] for each in inner)
            depths[id(group)] = 1 + max((depths[each] for each in inner), default=0)
            mentions += len(inner)
            if depths[id(group)] > MAX_DEPTH:
                raise _too_deep()
            if sizes[id(group)] > MAX_MEMBERS:
                remedy = "Name in `groups` any that stand in several places, or write it as edges."
                raise InputError(f"its groups have over {MAX_MEMBERS:,} members in all", remedy)
        return _with_shared_groups_checked(written) if mentions >= len(written) else data

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        forms = [form for form in _FORMS if getattr(self, form) is not None]
        if len(forms) != 1:
            raise InputError(f"it has {' and '.join(forms) or 'no form'}", f"Give one of: {', '.join(_FORMS)}.")
        if not getattr(self, forms[0]) or not all(self.paths or ()):
            raise InputError("a list is empty", "Name at least one subsystem in it.", place=forms[0])
        if self.train is not None:
            self._check_copies()
        elif stray := [key for key in ("copies", "shared") if getattr(self, key) is not None]:
            raise InputError("only a train has this key", f"Write {_A_TRAIN}.", place=stray[0])
        elif (self.of is None) != (self.required is None) or (self.required or 0) > len(self.of or ()):
            raise InputError(
                "a k-of-n group needs `of`, and a `required` no larger than it",
                'Write { required = 2, of = ["A", "B", "C"] }.',
            )
        if any(inner.groups for inner in (*_nested(self), *(self.groups or {}).values())):
            raise InputError("an inner group has `groups` of its own", "Move them to the outermost structure.")
        return self

    def _check_copies(self) -> None:
        given = self.copies
        if given is None:
            raise InputError('"copies" is missing', f"Write {_A_TRAIN}, or a range such as {{ min = 1, max = 3 }}.")
        most = given.max if isinstance(given, Range) else given if isinstance(given, int) else max(given)
        if most is None or float(most) > MAX_COPIES:
            cause = "this count has no upper end" if most is None else f"{most} copies are too many"
            raise InputError(cause, f"Give it a max of at most {MAX_COPIES}.", place="copies")
        if isinstance(given, Range) and float(given.min or 0) > float(most):
            raise InputError(f"min {given.min} is above max {most}", "Swap them.", place="copies")
        if not self.copy_counts:
            cause = f"{self.required} copies are required, but there are at most {most}"
            raise InputError(
                cause, "Lower required or raise copies, which counts the spare ones too.", place="required"
            )

    @property
    def copy_counts(self) -> tuple[int, ...]:
        """For a train, the numbers of copies that may be chosen, in order. None is fewer than are required."""
        given = self.copies or ()
        if isinstance(given, Range):
            given = range(int(given.min or 1), int(given.max or 0) + 1)
        return tuple(sorted(n for n in ([given] if isinstance(given, int) else given) if n >= (self.required or 1)))

    @property
    def has_trains(self) -> bool:
        # Asked often. The named groups need not be followed in order, as each is used somewhere.
        tops = (self, *(self.groups or {}).values())
        return any(part.train is not None for top in tops for part in _written_in(top))

    @property
    def members(self) -> "list[str | Structure]":
        """Those of a group as they are written, or the one of a train."""
        return list(_inner(self))

    def with_members(self, members: "Sequence[str | Structure]") -> "Structure":
        """The same form with other members, and no `groups`."""
        forms: dict[str, Any] = {form: members for form in _GROUPS if getattr(self, form)}
        return self.model_copy(update={"groups": None} | (forms if self.train is None else {"train": members[0]}))

    @property
    def group(self) -> "tuple[int, Sequence[str | Structure]] | None":
        """How many members must work, and the members; None for paths, edges and a train."""
        members = self.series or self.parallel or self.of
        return (len(members) if self.series else self.required or 1, members) if members else None

    def members_of(self, part: "Structure") -> "list[str | Structure]":
        """The members of one of its groups, with the name of a group replaced by that group."""
        named = self.groups or {}
        return [named.get(member, member) if isinstance(member, str) else member for member in _inner(part)]

    def parts(self) -> "Iterator[Structure]":
        """Each distinct structure in it once, after those that are its members, and so itself last."""

        def loop(parts: list[Structure]) -> InputError:
            names = {id(group): f'"{name}"' for name, group in (self.groups or {}).items()}
            first, *others = (names[id(part)] for part in parts if id(part) in names)
            through = f", through {first_few(others, 5)}" if others else ""
            return InputError(f"group {first} holds itself{through}", "Break the loop.", place="structure.groups")

        return innermost_first(self, lambda part: [x for x in self.members_of(part) if not isinstance(x, str)], loop)

    def fold(self, of_name: Callable[[str], Value], of_part: "Callable[[Structure, list[Value]], Value]") -> Value:
        """A value worked out from the inside outwards, once for each distinct part, from those of its members."""
        values: dict[int, Value] = {}
        for part in self.parts():
            inner = [of_name(x) if isinstance(x, str) else values[id(x)] for x in self.members_of(part)]
            values[id(part)] = of_part(part, inner)
        return values[id(self)]

    def linked(self) -> "Structure":
        """The same with no `groups`: each stands in place of its name, as one object wherever it is used."""

        def link(part: Structure, members: list[str | Structure]) -> str | Structure:
            return part.with_members(members)

        whole = self.fold(str, link) if self.groups else self
        assert isinstance(whole, Structure)
        return whole

    def names(self) -> Iterator[str]:
        """Every mention of a subsystem. A group that is used in several places counts once."""
        for part in reversed(list(self.parts())):
            yield from (name for path in part.paths or () for name in path)
            yield from (end for edge in part.edges or () for end in edge if end not in (IN, OUT))
            yield from (member for member in self.members_of(part) if isinstance(member, str))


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


def train(
    member: str | Structure, copies: CountChoice, required: int = 1, shared: Sequence[str] | None = None
) -> Structure:
    """Copies of a whole structure, all built to one design. It works when at least `required` of them do.

    Args:
        member: What is copied: a group, or the name of one subsystem.
        copies: How many there are: a number, or a list or a `Range` to choose from.
        required: How many copies must work.
        shared: The names of the subsystems in it that exist only once, for all the copies.

    Returns:
        A structure, for a problem or for a larger group.

    Raises:
        InputError: The copies have no upper end, or are fewer than are required.

    Example:
        >>> optalloc.train(optalloc.series("pump", "drive"), copies=[3, 4], required=2).to_dict()
        {'required': 2, 'train': {'series': ['pump', 'drive']}, 'copies': [3, 4]}
    """
    return Structure(train=member, copies=copies, required=required, shared=shared)


def check_structure(structure: Structure, subsystems: Sequence[str]) -> None:
    """Every name is a subsystem, and every subsystem is on a path."""
    known, named = set(subsystems), dict.fromkeys(structure.names())
    groups, parts = structure.groups or {}, {id(part): part for part in structure.parts()}
    for name in groups:
        if name in known:
            raise InputError(f'"{name}" names both a group and a subsystem', "Rename one.", place="structure.groups")
    for end in (IN, OUT):
        if end in known:
            raise InputError('"in" and "out" are the two ends of a structure', "Rename it.", subsystem=end)
    for name in named:
        if name in groups:
            remedy = "Make it a member of series, parallel or of."
            raise InputError(f'paths and edges join subsystems, and "{name}" is a group', remedy, place="structure")
        if name not in known:
            ends = name.strip().casefold() in (IN, OUT)
            remedy = 'Only edges name the ends, as "in" and "out".' if ends else suggest(name, [*subsystems, *groups])
            raise InputError(f'there is no subsystem "{name}"', remedy, place="structure")
    for name in (name for name, group in groups.items() if id(group) not in parts):
        raise InputError(f'group "{name}" is never used', "Use it, or remove it.", place="structure.groups")
    for part in parts.values():
        if part.edges:
            _check_edges(part.edges)
    if missing := [name for name in subsystems if name not in named]:
        raise _off_path(missing, "", "Add it to the structure, or remove the subsystem.")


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
