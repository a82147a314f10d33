"""A table with the draft of its reading, which starts from the user's own words: a saved reading, and the flags."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from optalloc.io.tables import keys
from optalloc.io.tables.findings import Doubt, Report, bracketed, listed, quoted, rows_named
from optalloc.io.tables.grid import Grid
from optalloc.io.tables.headings import Heading, Vocabulary, squash, vocabulary
from optalloc.io.tables.layout import Column, Table, find_table, word
from optalloc.io.tables.options import Context, TableOptions, schemes_named
from optalloc.io.tables.reading import FORMULA, HISTORY, IGNORE, RANGE, USES, Reading
from optalloc.model.errors import suggest


@dataclass
class Flags:
    """The options that name columns. They hold for a list and the files that go with it, whichever has the column."""

    options: TableOptions
    used: set[tuple[str, str]] = field(default_factory=set)
    """The options that some table took, each with its key or heading."""


class Drafted:
    """A table, cut down to its rows of figures, and its reading."""

    def __init__(
        self, name: str, grid: Grid, reading: Reading, context: Context, flags: list[Flags], known: Vocabulary
    ) -> None:
        self.name, self.grid, self.reading, self.context, self.known = name, grid, reading, context, known
        self.report, self.flags = Report(), flags
        self.naming_key, self.is_log = "part" if "part" in known.keys else "name", "date" in known.keys
        self._of_many_columns = (HISTORY, "period", self.naming_key)
        texts = [*reading.columns, *(text for each in flags for text in each.options.columns.values())]
        self.table: Table = find_table(grid, reading, known, texts, self.report)
        self.rows_in = len(self.table.rows) + len(self.table.left_out)
        self.meanings: dict[Column, str] = {}
        self.units: dict[Column, str] = {}
        self.formulas = dict(reading.formulas)
        self.named: set[Column] = set()
        """The columns whose meaning the user gave."""
        self.wanted: Collection[str] = known.keys.keys()
        self.is_stock = False
        self.sources: dict[str, list[Column]] = {}
        """The columns of each key. For a formula that is its first."""
        self.is_confirmed = bool(reading.columns)
        self._learn_schemes()
        self._follow_reading()
        for each in flags:
            self._follow_flags(each)
        self.named = set(self.meanings)

    def key_named(self, name: str) -> str:
        """What an option means by a name: a key by any of its usual names, or else a resource."""
        found = self.known.heading(name)
        if name in (HISTORY, IGNORE) or name.startswith(USES):
            return name
        if (resource := self.context.resource(name)) and squash(name) != "cost":
            return USES + resource
        return str(found.key) if found.understood else USES + name

    def spec(self, key: str) -> keys.ColumnKey:
        return keys.NUMBER if key == HISTORY else self.known.keys.get(key, keys.RESOURCE)

    def by_key(self) -> dict[str, list[Column]]:
        found = defaultdict(list)
        for column in self.table.columns:
            if (key := self.meanings.get(column, IGNORE)) not in (IGNORE, FORMULA):
                found[key].append(column)
        firsts = {key: [terms[0][1]] for key, text in self.formulas.items() if (terms := self.table.terms(text))}
        return found | firsts

    def free(self) -> list[Column]:
        free = (column for column in self.table.columns if column not in self.meanings)
        # A problem file records these two as not read, since they give no figure, but they were heeded.
        unread = {title for title in self.context.unread if self.known.heading(title).key not in ("scheme", "currency")}
        return [column for column in free if column.title not in unread and any(cell != "" for cell in column.cells)]

    def heading(self, column: Column) -> Heading:
        return self.known.heading(column.title)

    def doubt(self, column: Column, cause: str) -> None:
        self.report.doubts.append(Doubt(cause, column.label, column.handle))

    def guess(self, column: Column, key: str, certain: bool = False) -> None:
        self.meanings[column] = key
        if not certain:
            self.doubt(column, f"guessed to be {key.replace(USES, 'the resource ')}")

    def resource(self, column: Column) -> str | None:
        """A heading that the problem limits or minimizes is that resource, whatever else it might mean."""
        name = self.context.resource(column.title) or self.context.resource(self.heading(column).name)
        # To the command and the function for spares, that name always means their number.
        counted = name == keys.SPARES == self.context.data.get("minimize")
        counted = counted and self.context.dialect in ("flag", "keyword")
        return None if not name or counted or "cost" not in self.wanted else self.key_named(name)

    def drop(self, places: Collection[int], why: str) -> None:
        if places:
            self.report.skip((self.table.rows[place] for place in places), why)
            self.table.keep([place for place in range(len(self.table.rows)) if place not in places])

    def remark(self, cause: str, rows: Sequence[int] = (), column: str = "", settled: bool = False) -> None:
        """Tell of a stated treatment of odd figures: in a warning, or in the notes once the reading is confirmed."""
        if settled or self.is_confirmed:
            self.report.read.append(cause + bracketed(rows_named(rows)))
        else:
            self.report.warn(cause, rows=rows, column=column)

    def _learn_schemes(self) -> None:
        if "scheme" not in self.known.keys:
            return
        context, chosen = self.context, [each.options.columns.get("scheme") for each in self.flags]
        chosen += [title for title, key in self.reading.columns.items() if key == "scheme"]
        columns = [each for each in self.table.columns if self.heading(each).key == "scheme" or each.handle in chosen]
        given = [context.defaults.get("scheme")]
        given += [entry["scheme"] for entry in context.written.values() if "scheme" in entry]
        given += sorted({word(cell) for column in columns for cell in set(column.cells)} - {""})
        schemes = [scheme for each in given for scheme in schemes_named(each)]
        self.known = vocabulary(tuple(dict.fromkeys(key for scheme in schemes for key in scheme.declares)))
        of_stock, of_others = context.keys_read(schemes, self.known.keys)
        self.wanted, self.is_stock = of_stock | of_others, bool(of_stock)

    # The user's own words

    def _follow_reading(self) -> None:
        table, given = self.table, self.reading
        # A heading such as "B" is not a column's letter here, or a missing column would pass for another.
        by_handle = {squash(column.handle): column for column in table.columns}
        by_handle |= {column.handle: column for column in table.columns}
        missing = []
        for title, key in sorted(given.columns.items(), key=lambda entry: RANGE not in entry[0]):
            own = by_handle.get(title) or (None if RANGE in title else by_handle.get(squash(title)))
            if not (found := [own] if own else table.between(title)):
                missing.append(quoted(title))
            known = [*self.known.keys, IGNORE, HISTORY, FORMULA]
            if key not in known and not key.startswith(USES):
                advice = f'{suggest(key, known)} Write a resource as "{USES}weight"'
                self.report.add(f"the reading says that {quoted(title)} is {quoted(key)}, which is not a key", advice)
                key = IGNORE
            self.meanings |= dict.fromkeys(found, key)
            if title in given.units:
                self.units |= dict.fromkeys(found, given.units[title])
        if missing:
            cause = f"the reading has {listed(missing)}, which the table lacks"
            self.report.add(cause, "Use the table that it was made for, or mend the reading")
        for key, text in self.formulas.items():
            if not table.terms(text) or not (key in self.known.keys or key.startswith(USES)):
                self.report.add(f"the formula {key} = {quoted(text)} names no key, or a missing column", "Mend it")

    def _follow_flags(self, flags: Flags) -> None:
        table, is_first = self.table, flags is self.flags[0]
        for name, text in flags.options.columns.items():
            key = self.key_named(name)
            # A date and a quantity are the log's, and a part or a site is that of any table which has the column.
            of_a_log = flags.options.history is not None and name in ("date", "period", "quantity")
            is_ours = of_a_log == self.is_log or (is_first and self.is_log)
            if key not in ("part", "site") and (("columns", name) in flags.used or not is_ours):
                continue
            span, terms = table.between(text) if key == HISTORY else [], table.terms(text)
            columns = span or [column for _, column in terms if column.index >= 0]
            # A letter means a column of the first table only.
            if not columns or not (is_first or span or any(table.called(text, by_letter=False)) or len(terms) > 1):
                continue
            flags.used.add(("columns", name))
            self._assign(key, text, columns, [sign for sign, _ in terms])
        for text in flags.options.ignore:
            if found := table.between(text) or table.called(text, by_letter=is_first):
                flags.used.add(("ignore", text))
                self.meanings |= {column: IGNORE for column in found if column not in self.named}

    def _assign(self, key: str, text: str, columns: list[Column], signs: list[str]) -> None:
        """Read `key` from the `columns` of a heading, a range or a formula, in place of any that gave it before."""
        self.meanings |= {column: IGNORE for column, old in self.meanings.items() if old == key}
        self.formulas.pop(key, None)
        is_joined = key in self._of_many_columns and (key == HISTORY or set(signs) == {"+"})
        if is_joined or (len(signs) == 1 and columns[0] not in self.named):
            self.meanings |= dict.fromkeys(columns, key)
            self.named.update(columns)
        elif len(signs) > 1 and self.spec(key).kind == "text":
            self.report.add(f"{key} is a name, so it cannot be worked out from columns", "Name one column")
        else:
            self.formulas[key] = text
            self.meanings |= {column: FORMULA for column in columns if column not in self.named}
        if self.reading.columns.get(columns[0].handle, key) != key:  # Their units were those of another key.
            self.units = {column: unit for column, unit in self.units.items() if column not in columns}

    # The result

    def complete_reading(self) -> None:
        if self.reading.columns and (new := [each.label for each in self.table.columns if each not in self.named]):
            advice = "Add each to the reading, with a key or as ignore, or save a new draft of it with optalloc check"
            self.report.add(f"{listed(new)} {'is' if len(new) == 1 else 'are'} new to the reading", advice)
        for key, columns in self.sources.items():
            if len(columns) > 1 and key not in self._of_many_columns:
                self.report.add(f"the reading gives {listed(each.label for each in columns)} as {key}", "Keep one")
        found: dict[str, Any] = {"sheet": self.grid.sheet, "formulas": self.formulas}
        if self.grid.first_row == 1 and self.reading.header is None:  # A DataFrame's header is always its own.
            found["header"] = self.table.header
        if found.get("header") == 0:
            self.report.doubts.append(Doubt("read as figures, as the table seems to have no header", "the first row"))
        if (guess := self.grid.guessed_encoding) and guess.name != "utf-8":
            found["encoding"] = guess.name
        if guess and guess.doubt:
            others = [f'{name} gives "{text}"' for name, text in guess.readings.items() if name != guess.name]
            self.report.doubts.append(Doubt(guess.doubt + bracketed(", ".join(others)), "its text"))
        spans = self.spans()
        found["columns"] = {handle: self.meanings[columns[0]] for handle, columns in spans.items()}
        found["units"] = {handle: self.units[each[0]] for handle, each in spans.items() if each[0] in self.units}
        self.reading = self.reading.model_copy(update=found)

    def spans(self) -> dict[str, list[Column]]:
        """The columns by what the reading calls them. Periods that stand side by side are one range."""
        groups = itertools.groupby(self.table.columns, lambda each: self.meanings.get(each) == HISTORY or each)
        runs = [list(run) for _, run in groups]
        return {RANGE.join(dict.fromkeys((run[0].handle, run[-1].handle))): run for run in runs}

    def lacking(self, what: str) -> str:
        return f"no column gives {what}: the columns are {listed(map(quoted, self.spans()))}"
