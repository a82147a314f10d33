"""The subsystems of a long parts table, checked and resolved without an object for each.

A list of spares may have a quarter of a million rows, nearly all alike. Making a `Subsystem` and a `Part` of each takes
most of the time and memory of reading it, and a solve never looks at them. So they are made only on demand. Rows that
fill the same columns share a *template*. The first of them goes through the ordinary `Resolver`, and the others are
copies of that result with their own figures, which the table's reader has checked already. With no sites they keep
that `template`, so that later steps too can deal with them together.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast, overload

from optalloc.model import values
from optalloc.model.blocks import ResolvedPart, ResolvedSubsystem, Template
from optalloc.model.durations import exponential
from optalloc.model.errors import InputError, suggest
from optalloc.model.resolve import Resolver, life_of_demand
from optalloc.model.subsystem import Subsystem
from optalloc.model.units import to_rate, to_time

SHORTEST = 500
"""A table with fewer subsystems than this gains too little."""

_PART_FIELDS = [field.name for field in dataclasses.fields(ResolvedPart)]
_BLOCK_FIELDS = [field.name for field in dataclasses.fields(ResolvedSubsystem) if field.init]
_of_part, _of_block = operator.attrgetter(*_PART_FIELDS), operator.attrgetter(*_BLOCK_FIELDS)
# Each of these sets one field of a resolved part as it is, and has no bearing on any other. A row with a key that is
# neither here nor in `_conversions` goes through the resolver.
_AS_THEY_ARE = ("name", "description", "installed", "owned", "min_stock", "max_stock", "uses")
# The same holds for these, which have no field and go in its `values`.
_AMONG_VALUES = ("on_order", "min_order", "variance_to_mean", "essentiality")

Found = TypeVar("Found")
_Convert = Callable[[Any], Any] | None
_Keys = tuple[str, ...]
_Row = tuple[Any, ...]
"""A subsystem's name, the keys of its one part and their values, in far less memory than its entry. One with keys of
its own or several parts has no such keys, and then its whole entry."""
Named = TypeVar("Named")


class ByName(list[Named]):
    """A list of subsystems that can also be indexed by name."""

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, str):
            return super().__getitem__(index)
        names = [getattr(each, "name", None) or "" for each in self]
        if index not in names:
            raise KeyError(f'There is no subsystem "{index}". {suggest(index, names)}')
        return super().__getitem__(names.index(index))


class LongList(Sequence[Subsystem]):
    """Subsystems by position or by name, from the entries that a table's reader made."""

    def __init__(self, entries: list[dict[str, Any]]) -> None:
        """The list of `entries` is emptied as it is read, so that a long one is not held twice."""
        known: dict[_Keys, _Keys] = {}
        self._rows: list[_Row] = []
        entries.reverse()
        while entries:
            entry = entries.pop()
            if len(entry) == 2 and len(entry["parts"]) == 1:
                part = entry["parts"][0]
                self._rows.append((entry["name"], known.setdefault(keys := tuple(part), keys), *part.values()))
            else:
                self._rows.append((entry["name"], (), entry))
        self._made: dict[int, Subsystem] = {}

    @property
    def entries(self) -> list[dict[str, Any]]:
        """The subsystems as a problem file has them."""
        return self.entries_at(slice(None))

    def entries_at(self, places: slice) -> list[dict[str, Any]]:
        return list(map(_entry, self._rows[places]))

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int | str) -> Subsystem: ...
    @overload
    def __getitem__(self, index: slice) -> list[Subsystem]: ...
    def __getitem__(self, index: int | str | slice) -> Subsystem | list[Subsystem]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        if isinstance(index, str):
            if index not in (names := names_of(self)):
                raise KeyError(f'There is no subsystem "{index}". {suggest(index, names)}')
            index = names.index(index)
        place = range(len(self))[index]
        if place not in self._made:
            self._made[place] = _checked(_entry(self._rows[place]))
        return self._made[place]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LongList | list) and list(self) == list(other)

    def _blocks(self, resolver: Resolver) -> Iterator[ResolvedSubsystem]:
        conversions = _conversions(resolver.unit_hours)
        copiers: dict[_Keys, _Copier] = {}
        for row in self._rows:
            template = row[1]
            block = copier.block(row) if (copier := copiers.get(template)) else None
            if block is None:
                block = resolver.block(_checked(_entry(row)))
                if template and all(key in conversions or key in (*_AMONG_VALUES, "demand_rate") for key in template):
                    copiers[template] = _Copier(block, template, conversions, resolver)
            yield block


def kept_or_checked(given: Any, check: Callable[[Any], Any]) -> Any:
    """The validator of `Problem.subsystems`."""
    return given if isinstance(given, LongList) else ByName(check(given))


def names_of(subsystems: Sequence[Subsystem]) -> list[str]:
    if isinstance(subsystems, LongList):
        return [row[0] for row in subsystems._rows]
    return [subsystem.name or "" for subsystem in subsystems]


def resolve_all(subsystems: Sequence[Subsystem], resolver: Resolver) -> tuple[ResolvedSubsystem, ...]:
    return tuple(subsystems._blocks(resolver) if isinstance(subsystems, LongList) else map(resolver.block, subsystems))


def remembered(blocks: Sequence[ResolvedSubsystem], what: str, work_out: Callable[[], Found]) -> Found:
    """What `work_out` gave when last asked about these very rows of a long list. The caller must not change it.

    The checks, the menus, the final figures and the comparisons all start from the same arrays of the rows' figures.
    """
    if len(blocks) < SHORTEST or (template := blocks[0].template) is None:
        return work_out()
    asked, known = list(blocks), template.memory.get(what)
    if known is None or known[0] != asked:
        known = template.memory[what] = (asked, work_out())
    return cast(Found, known[1])


def copy_of(block: ResolvedSubsystem) -> ResolvedSubsystem:
    """With copies of its parts, and no template. It is several times as quick as `dataclasses.replace`."""
    copy = ResolvedSubsystem(*_of_block(block))
    copy.parts = tuple([ResolvedPart(*_of_part(part)) for part in block.parts])
    return copy


def with_part_changed(block: ResolvedSubsystem, **changes: Any) -> ResolvedSubsystem:
    """A copy of a subsystem of one part. It keeps its template, so only figures may be changed."""
    copy = copy_of(block)
    for name, value in changes.items():
        setattr(copy.parts[0], name, value)
    copy.template = block.template
    return copy


def _entry(row: _Row) -> dict[str, Any]:
    return {"name": row[0], "parts": [dict(zip(row[1], row[2:], strict=True))]} if row[1] else row[2]


def _checked(entry: dict[str, Any]) -> Subsystem:
    try:
        return Subsystem.from_dict(entry)
    except InputError as error:
        error.subsystem = entry["name"]
        raise


def _conversions(unit_hours: float) -> dict[str, tuple[str, _Convert]]:
    """For each key, the field that it sets and how. Lists repeat their figures, so each is converted once."""

    def life_of_mtbf(value: float | str) -> Any:
        mean = to_time(value, unit_hours)
        # Nearly every MTBF differs from the rest, so the full check is kept for those that might fail it.
        return exponential(mean if 1e-6 < mean < 1e12 else values.positive(mean))

    def life_of_rate(value: float | str) -> Any:
        rate = values.amount(to_rate(value, unit_hours))
        return exponential(1 / rate if rate else math.inf)

    return {key: (key, None) for key in _AS_THEY_ARE} | {
        "mtbf": ("life", functools.cache(life_of_mtbf)),
        "failure_rate": ("life", functools.cache(life_of_rate)),
        "resupply_time": ("resupply_time", functools.cache(lambda value: values.amount(to_time(value, unit_hours)))),
    }


class _Copier:
    """Makes resolved subsystems that differ from a first one only in the figures of their one part."""

    _NAME, _PARTS = _BLOCK_FIELDS.index("name"), _BLOCK_FIELDS.index("parts")
    _VALUES, _LIFE, _INSTALLED = map(_PART_FIELDS.index, ("values", "life", "installed"))

    def __init__(
        self,
        first: ResolvedSubsystem,
        template: _Keys,
        conversions: dict[str, tuple[str, _Convert]],
        resolver: Resolver,
    ) -> None:
        first.template = self._template = None if first.supply and first.supply.is_named else Template()
        self._block = list(_of_block(first))
        self._part = list(_of_part(first.parts[0]))
        cells = list(enumerate(template, start=2))
        changes = [(cell, *conversions[key]) for cell, key in cells if key in conversions]
        self._changes = [(cell, _PART_FIELDS.index(field), convert) for cell, field, convert in changes]
        self._among_values = [(cell, key) for cell, key in cells if key in _AMONG_VALUES]
        self._resolver, self._demand = resolver, {key: cell for cell, key in cells}.get("demand_rate")

    def block(self, row: _Row) -> ResolvedSubsystem | None:
        """None if a figure is out of range, which is left for the ordinary checks to put in words."""
        try:
            for cell, place, convert in self._changes:
                self._part[place] = convert(row[cell]) if convert else row[cell]
            if self._demand is not None:
                rate = values.amount(to_rate(row[self._demand], self._resolver.unit_hours))
                self._part[self._LIFE] = life_of_demand(rate, self._part[self._INSTALLED], self._resolver.supply)
                self._part[self._VALUES] = self._part[self._VALUES] | {"demand_rate": rate}
        except InputError:
            return None
        if self._among_values:
            self._part[self._VALUES] = self._part[self._VALUES] | {key: row[cell] for cell, key in self._among_values}
        self._block[self._NAME], self._block[self._PARTS] = row[0], (ResolvedPart(*self._part),)
        block = ResolvedSubsystem(*self._block)
        block.template = self._template
        return block
