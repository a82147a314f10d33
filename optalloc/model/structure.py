"""How the subsystems are connected."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from optalloc.model.errors import InputError
from optalloc.model.spec import Spec
from optalloc.model.values import Name, Some, label

_FORMS = ("paths", "edges", "series", "parallel", "of")


def _member(value: Any) -> "str | Structure":
    if isinstance(value, Structure):
        return value
    return Structure.from_dict(value) if isinstance(value, dict) else label(value)


Member = Annotated["str | Structure", PlainValidator(_member)]


class Structure(Spec):
    """One of: `paths`, directed `edges` from "in" to "out", or a group of names and further structures.

    A group is `series`, `parallel`, or `required` out `of` its members. A subsystem may appear in several places.
    """

    paths: Sequence[Sequence[Name]] | None = None
    edges: Sequence[tuple[Name, Name]] | None = None
    series: Sequence[Member] | None = None
    parallel: Sequence[Member] | None = None
    required: Some | None = None
    of: Sequence[Member] | None = None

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
        for path in self.paths or ():
            yield from path
        for edge in self.edges or ():
            yield from (end for end in edge if end not in ("in", "out"))
        for member in self.group[1] if self.group else ():
            yield from [member] if isinstance(member, str) else member.names()


def check_structure(structure: Structure, subsystems: Sequence[str]) -> None:
    """Every name is a subsystem, and every subsystem is on a path."""
    from optalloc.model.errors import suggest

    known = set(subsystems)
    for name in structure.names():
        if name not in known:
            raise InputError(f'there is no subsystem "{name}"', suggest(name, subsystems), place="structure")
