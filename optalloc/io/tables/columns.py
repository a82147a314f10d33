"""Which column gives which key."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from optalloc.io.tables import keys
from optalloc.io.tables.findings import Report, Setting, listed, quoted
from optalloc.io.tables.grid import column_letter
from optalloc.io.tables.headings import heading, near_miss, reading, squash
from optalloc.io.tables.keys import KEYS
from optalloc.io.tables.layout import Column, Table
from optalloc.io.tables.options import Context, TableOptions
from optalloc.model.errors import suggest

_MAX_OFFERED = 4
_NO_RESOURCE = re.compile(r"|no|nr|line|row|index|unnamed.*|(total|ext|extended)(_.*)?|.*_total")
_RATE_LIKE = re.compile(r"\b(?:rate|afr|per|failures|frequency)\b", re.IGNORECASE)
_EVERYDAY_WORDS = ("life", "shape", "scale", "stock", "repairable")
_NOT_REPAIRED = ("nr", "notrepairable", "nonrepairable", "norepair", "notrepaired")


@dataclass
class Assignment:
    """Columns by key. A key that is not in `KEYS`, or is `cost`, is a resource."""

    table: Table
    options: TableOptions
    context: Context
    report: Report
    columns: dict[str, Column] = field(default_factory=dict)
    chosen: set[str] = field(default_factory=set)
    """The keys whose column the user named."""
    unsettled: set[str] = field(default_factory=set)
    """The keys whose column has been asked about, so that their absence is not news."""
    redundant: bool = False
    """Whether any row has a scheme other than stock."""
    free: list[Column] = field(default_factory=list)
    passed: dict[str, list[Column]] = field(default_factory=lambda: defaultdict(list))
    """The columns that are not read, by the reason."""

    def __post_init__(self) -> None:
        self.free = list(self.table.columns)
        for name, title in self.options.columns.items():
            if column := self._find(title):
                self.chosen.add(key := self.key_named(name))
                self._take(key, column)
        for title in self.options.ignore:
            if (column := self._find(title)) in self.free:
                self._pass(column, "as asked")
        self.report.stop_if_any()
        for key in keys.NAMING:
            self._take_best(key)
        self._name_parts()

    def key_named(self, name: str) -> str:
        """The key that an option means, by any of its usual names."""
        for resource in self.context.resources:
            if squash(resource) == squash(name):
                return resource
        found = heading(name)
        return self._spelt(found.key) if found.key and not reading(found.rest, found.key).unknown else name

    def assign_figures(self, stock: bool, redundant: bool) -> None:
        """Assign the other columns, for a table that has rows of stock, of other schemes, or of both."""
        self.redundant = redundant
        apply = {*keys.LIVES, "shape", "cost"}
        if stock:
            apply.update(keys.STOCK_PART, keys.STOCK_SUBSYSTEM, () if self.context.is_kit else keys.RESUPPLY)
        if redundant:
            apply.update(keys.REDUNDANT_PART, keys.REDUNDANT_SUBSYSTEM, ["mttr", "installed"])
        elif "subsystem" in self.columns and self.columns["subsystem"] is not self.columns["part"]:
            self.passed["not needed"].append(self.columns.pop("subsystem"))
        for name in sorted((self.chosen & KEYS.keys()) - apply - {*keys.NAMING, *self.context.resources}):
            self.passed["not needed"].append(self.columns.pop(name))
            self.chosen.remove(name)
        rivals: dict[str, list[Column]] = defaultdict(list)
        doubtful: list[tuple[str, Column]] = []
        for column in list(self.free):
            key, sure = self._claim(column, stock)
            if not any(cell != "" for cell in column.cells) and key not in self.context.resources:
                self._pass(column, "empty")
            elif key is None:
                self._pass(column, "no heading" if not column.title else "not needed" if column.numeric else "text")
            elif not sure:
                doubtful.append((key, column))
            elif key in KEYS and key not in apply:
                if key in ("units", "required") and column.numeric:
                    doubtful.append(("installed", column))
                else:
                    self._pass(column, "not needed")
            else:
                rivals[key].append(column)
        self._drop_outranked(rivals)
        for key, columns in rivals.items():
            self._settle(key, columns)
        for key, column in doubtful:
            self._doubt(key, column, apply | {"scheme"} | ({"subsystem"} if redundant else set()))

    def offers(self, key: str, numeric: bool = True) -> list[Setting]:
        """Ways to give a key that no column gives."""
        taken = [column for name, column in self.columns.items() if name in KEYS or name in self.context.resources]
        spare = [column for column in self.table.columns if column not in taken and column.numeric == numeric]
        handles = [column.handle for column in spare] if 0 < len(spare) <= _MAX_OFFERED else ["HEADING"]
        rates = [handle for handle in handles if key == "mtbf" and _RATE_LIKE.search(handle)]
        return [Setting("columns", handle, "failure_rate" if handle in rates else key) for handle in handles]

    def headings(self) -> str:
        return f"the columns are {listed(column.label for column in self.table.columns)}"

    def _spelt(self, key: str) -> str:
        """`cost` as the limits spell it."""
        return next((name for name in self.context.resources if key == "cost" == squash(name)), key)

    def _claim(self, column: Column, stock: bool) -> tuple[str | None, bool]:
        """The key that a column's heading points to, and whether that is certain."""
        found = column.heading
        for resource in self.context.resources:
            if squash(resource) in (squash(column.title), squash(found.name)):
                return resource, True
        if found.key in keys.NAMING or (found.key in _EVERYDAY_WORDS and not column.numeric):
            return None, True
        if not stock and squash(column.title) in ("min", "max", "minimum", "maximum"):
            return f"{squash(column.title)[:3]}_units", False
        if found.key and not reading(found.rest, found.key).unknown:
            return self._spelt(found.key), True
        if found.key:
            return (found.key, KEYS[found.key].kind in ("time", "rate")) if column.numeric else (None, True)
        key = near_miss(column.title)
        if key and (KEYS[key].kind in ("text", "word", "flag")) != column.numeric:
            return self._spelt(key), False
        usable = column.numeric and found.name not in KEYS and not _NO_RESOURCE.fullmatch(found.name)
        return (found.name if usable else None), True

    def _drop_outranked(self, rivals: dict[str, list[Column]]) -> None:
        outranked = set(self.chosen)
        if self.chosen & keys.LIVES.keys():
            outranked.update(keys.LIVES, () if "scale" in self.chosen else ["shape"])
        if "resupply_time" in self.chosen or "resupply_time" in rivals:
            outranked.add("turnaround")
            # A lead time is still needed for the parts that are not repaired.
            main = [self.columns["resupply_time"]] if "resupply_time" in self.chosen else rivals["resupply_time"]
            if not any(is_not_repaired(cell) for column in main for cell in set(column.cells)):
                outranked.add("lead_time")
        if not self.redundant and {"resupply_time", "turnaround"} & (self.chosen | rivals.keys()):
            outranked.add("mttr")
        for key in outranked & rivals.keys():
            for column in rivals.pop(key):
                self._pass(column, "another column is used")

    def _settle(self, key: str, columns: list[Column]) -> None:
        if len(columns) > 1:
            columns = [column for column in columns if column.numeric] or columns
        first = columns[0]
        if key == "stock" and self.context.has_objective and all(cell != "" for cell in first.cells):
            self._ask(first, "it may be the stock already owned, or a level that is fixed", "owned", "stock")
        elif all(column.title == first.title and column.cells == first.cells for column in columns):
            self._take(key, first)
        elif key in KEYS or key in self.context.resources:
            self.unsettled.add(key)
            ways = [Setting("columns", column.handle, key) for column in columns]
            self.report.add(f"{listed(column.label for column in columns)} could each be {key}", "", *ways)
        else:
            self.passed["same name"] += columns

    def _doubt(self, key: str, column: Column, apply: Collection[str]) -> None:
        given = self.columns.keys() | self.unsettled
        applies = key in apply or key in self.context.resources
        if key in given or (key in keys.LIVES and given & keys.LIVES.keys()) or not applies:
            self._pass(column, "not needed")
        else:
            self._ask(column, f"it may be meant as {key}", key)

    def _ask(self, column: Column, cause: str, *candidates: str) -> None:
        self.unsettled.update(candidates)
        ways = [Setting("columns", column.handle, key) for key in candidates]
        self.report.add(cause, "Rename it", *ways, Setting("ignore", column.handle), column=column.title)

    def _take_best(self, key: str) -> None:
        named = sorted((column for column in self.free if column.heading.key == key), key=_telling_first)
        if key not in self.columns and named and any(cell != "" for cell in named[0].cells):
            self._take(key, named[0])

    def _name_parts(self) -> None:
        if "part" not in self.columns:
            stand_in = self.columns.get("description") or self.columns.get("subsystem")
            if not stand_in:
                self.report.add(f"no column names the parts: {self.headings()}", "", *self.offers("part", False))
                self.report.stop_if_any()
                return
            self.columns["part"] = stand_in
            if self.columns.get("description") is stand_in:
                del self.columns["description"]
        names = [column for column in self.free if column.heading.key == "part" and not column.numeric]
        if names and "description" not in self.columns:
            self._take("description", names[-1])

    def _find(self, title: str) -> Column | None:
        columns = self.table.columns
        found = (
            [column for column in columns if title in (column.handle, column.title)]
            or [column for column in columns if squash(column.title) == squash(title)]
            or [column for column in columns if squash(column.heading.name) == squash(title)]
            or [column for column in columns if column_letter(column.index) == title.upper()]
        )
        if len(found) == 1:
            return found[0]
        if found:
            letters = " or ".join(column_letter(column.index) for column in found)
            self.report.add(f"{len(found)} columns are called {quoted(title)}", f"Give its letter: {letters}")
        else:
            self.report.add(f"there is no column {quoted(title)}. {suggest(title, (c.handle for c in columns))}")
        return None

    def _take(self, key: str, column: Column) -> None:
        self.columns[key] = column
        if column in self.free:
            self.free.remove(column)

    def _pass(self, column: Column, why: str) -> None:
        self.free.remove(column)
        self.passed[why].append(column)


def _telling_first(column: Column) -> tuple[bool, int]:
    return all(cell == "" for cell in column.cells), column.heading.rank


def is_not_repaired(cell: object) -> bool:
    return isinstance(cell, str) and cell[:1] in ("n", "N") and squash(cell) in _NOT_REPAIRED
