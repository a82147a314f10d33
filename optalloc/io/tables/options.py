"""What a table is read with: the user's options, and what the rest of the problem needs of it."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from optalloc.io.tables import keys
from optalloc.io.tables.findings import Dialect
from optalloc.io.tables.headings import squash
from optalloc.io.tables.reading import Layout, Reading, Text, as_list
from optalloc.model.errors import InputError
from optalloc.model.units import hours_in
from optalloc.model.values import Name, PositiveTime
from optalloc.schemes import scheme_named, scheme_names
from optalloc.schemes.base import Scheme


class TableOptions(Layout):
    """The keys of `parts_file`. They edit the draft, or the `reading` if there is one."""

    path: Any
    columns: Mapping[Name, Text] = Field(default_factory=dict)
    units: Mapping[Name, Name] = Field(default_factory=dict)
    ignore: Annotated[Sequence[Text], BeforeValidator(as_list)] = ()
    reading: Any = None
    join: Annotated[Sequence[Any], BeforeValidator(as_list)] = ()
    history: Any = None
    period: PositiveTime | None = None

    @classmethod
    def of(cls, given: Any, key: str) -> "TableOptions":
        """The options of the table that `key` names, by a path alone or with more."""
        given = given if isinstance(given, Mapping) else {"path": given}
        try:
            return cls.from_dict({name: value for name, value in given.items() if value is not None})
        except InputError as error:
            error.place = ".".join(filter(None, (key, error.place)))
            raise

    def saved(self, folder: Path, otherwise: Reading | None = None) -> Reading:
        """The reading that they name, if any, with their own layout in place of its."""
        if isinstance(self.reading, str | os.PathLike):
            reading = Reading.load(folder / self.reading)
        elif isinstance(self.reading, Mapping):
            reading = Reading.from_dict(self.reading)
        elif self.reading is not None:
            raise InputError("it is not a reading", "Give a Reading, or the path of a saved one.", place="reading")
        else:
            reading = otherwise or Reading.model_construct()
        own = {name: getattr(self, name) for name in Layout.model_fields if name in self.model_fields_set}
        own |= {"blanks": {**reading.blanks, **self.blanks}, "skip_rows": sorted({*reading.skip_rows, *self.skip_rows})}
        return reading.model_copy(update=own)


@dataclass(frozen=True)
class Context:
    """The problem that a table is read for, before it has been validated."""

    data: Mapping[str, Any]
    """Its keys, as a problem file has them."""
    time_unit: str
    defaults: Mapping[str, Any]
    written: Mapping[str, Mapping[str, Any]]
    """Its `[[subsystem]]` entries, by name."""
    resources: Sequence[str]
    """Those that are limited or minimized."""
    other_parts: bool
    """Whether part keys also come from outside the table."""
    dialect: Dialect = "file"
    unread: Collection[str] = ()
    """The headings that its file records as not read. No later vocabulary may give them a meaning."""

    def wants(self, measure: str) -> bool:
        require = self.data.get("require")
        return self.data.get("maximize") == measure or (isinstance(require, Mapping) and measure in require)

    @property
    def is_kit(self) -> bool:
        """Whether stock is for a mission, with no resupply."""
        return self.wants("reliability") and not self.wants("availability")

    @property
    def unit_hours(self) -> float:
        return hours_in(self.time_unit) or 1.0

    @property
    def sites(self) -> list[str]:
        given = self.data.get("site")
        return [str(each.get("name")) for each in as_list(given) if isinstance(each, Mapping)]

    def resource(self, name: str) -> str | None:
        """A resource that is limited or minimized, as the problem spells it."""
        return next((each for each in self.resources if squash(each) == squash(name)), None)

    def keys_read(self, schemes: Iterable[Scheme], known: Collection[str]) -> tuple[set[str], set[str]]:
        """Which of the `known` keys rows of stock read, and which other rows do. Either is empty with no such rows."""
        of_stock: set[str] = set()
        of_others: set[str] = set()
        for scheme in schemes:
            read = scheme.keys | scheme.part_keys
            own = {key for key in known if key in read or keys.GIVES.get(key) in read} | keys.OF_EVERY_SCHEME
            if not holds_stock([scheme]):
                of_others |= own.union(keys.OF_REDUNDANCY, keys.COSTS)
            else:
                of_stock |= own.difference(keys.RESUPPLY) | keys.OF_STOCK | set(() if self.is_kit else keys.RESUPPLY)
        idle = set() if {"demand", "demand_file"} & self.data.keys() else {"capacity"}
        return of_stock - idle, of_others - idle


def schemes_named(given: object) -> list[Scheme]:
    """Names that are not those of schemes are left for the model to refuse."""
    return [scheme_named(name) for name in as_list(given) if name in scheme_names()] or [scheme_named("active")]


def holds_stock(schemes: Sequence[Scheme]) -> bool:
    return len(schemes) == 1 and schemes[0].tags.holds_stock
