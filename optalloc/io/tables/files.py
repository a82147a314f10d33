"""A list and the files that go with it, each with the draft of its reading."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from optalloc.io.tables import keys
from optalloc.io.tables.drafted import Drafted, Flags
from optalloc.io.tables.findings import Finding, Setting, TableError, listed, quoted, rows_named
from optalloc.io.tables.grid import LIST_LIMITS, LOG_LIMITS, Grid
from optalloc.io.tables.guessing import complete_draft
from optalloc.io.tables.headings import Vocabulary, vocabulary
from optalloc.io.tables.layout import Column, sheet_rank, texts
from optalloc.io.tables.options import Context, TableOptions
from optalloc.io.tables.reading import HISTORY, IGNORE, Reading
from optalloc.io.tables.rows import places_of, plain_name
from optalloc.io.tables.source import is_frame, read_grid, table_name
from optalloc.model.errors import InputError, suggest

_LOG = Vocabulary(keys.OF_A_LOG)
_SHARED_OPTIONS = ("columns", "units", "ignore", "decimal", "dates", "blanks", "repeats")
"""These hold for the files that go with a list too."""


@dataclass
class Source:
    """A table's cells, with what the user has said of them."""

    name: str
    options: TableOptions
    reading: Reading
    grid: Grid
    needs: list[Finding]

    @classmethod
    def of(cls, options: TableOptions, reading: Reading, folder: Path, key: str, known: Vocabulary) -> "Source":
        name = table_name(options.path, folder, key)
        rank = functools.partial(sheet_rank, known=known, named=[*reading.columns, *options.columns.values()])
        read = functools.partial(read_grid, options.path if is_frame(options.path) else name, rank)
        limits = LOG_LIMITS if known is _LOG else LIST_LIMITS
        with errors_of(name):
            try:
                return cls(name, options, reading, read(reading.sheet, reading.encoding, limits), [])
            except TableError as error:
                # Where a sheet must be chosen, the draft is of the first that is offered.
                if not (sheets := [way.value for way in error.findings[0].settings if way.option == "sheet"]):
                    raise
                return cls(name, options, reading, read(str(sheets[0]), None, limits), list(error.findings))

    def drafted(self, context: Context, known: Vocabulary, flags: Sequence[Flags] = ()) -> Drafted:
        """With the user's own words followed, and nothing guessed yet."""
        with errors_of(self.name):
            drafted = Drafted(self.name, self.grid, self.reading, context, [Flags(self.options), *flags], known)
        drafted.report.findings[:0] = self.needs
        return drafted


@contextmanager
def errors_of(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.file = error.file or name
        raise


class Files:
    def __init__(self, source: Source, context: Context, folder: Path, sites: Drafted | None) -> None:
        options, saved = source.options, source.reading
        given = {HISTORY} if options.history is not None else set()
        self.main = main = complete_draft(source.drafted(context, vocabulary()), given)
        self.joins: list[Drafted] = []
        self.sites = sites
        parts = main.sources.get("part") if options.join or given else None
        names = set(map(plain_name, texts(*parts))) if parts else set()

        def other(path: object, key: str, reading: Reading | None, known: Vocabulary) -> Drafted:
            own = TableOptions.of(path, f"parts_file.{key}")
            reading = own.saved(folder, reading)
            layout = ("decimal", "dates", "returns", *(["repeats"] if key == "join" else []))
            shared = {name: getattr(reading, name) or getattr(saved, name) for name in layout}
            shared["blanks"] = {x: saved.blanks[x] for x in {"quantity", HISTORY} & saved.blanks.keys()}
            shared["blanks"] |= reading.blanks
            found = Source.of(own, reading.model_copy(update=shared), folder, key, known)
            wanted = replace(context, resources=() if known is _LOG else context.resources, unread=())
            return complete_draft(found.drafted(wanted, known, main.flags), () if known is _LOG else given, names)

        for place, path in enumerate(options.join):
            given |= {key for each in (main, *self.joins) for key in each.sources if key not in ("part", "site")}
            self.joins.append(other(path, "join", next(iter(saved.join[place:]), None), vocabulary()))
        self.log = None if options.history is None else other(options.history, "history", saved.history, _LOG)
        if options.period is not None and not self.log:
            main.report.add("a period is given, but there is no log of demand", "Give the log as the history")
        if (saved.history and not self.log) or len(saved.join) > len(self.joins):
            cause = "the reading is for a list with a log or a joined file that is not given"
            main.report.add(cause, "Give the same files as when it was saved")
        for drafted in self:
            self._refuse_unused(drafted)

    def __iter__(self) -> Iterator[Drafted]:
        return iter(filter(None, (self.main, *self.joins, self.log, self.sites)))

    @property
    def reading(self) -> Reading:
        others = {"history": self.log and self.log.reading, "sites": self.sites and self.sites.reading}
        return self.main.reading.model_copy(update={"join": [each.reading for each in self.joins], **others})

    def _refuse_unused(self, drafted: Drafted) -> None:
        handles = [column.handle for each in self for column in each.table.columns]
        given, used = drafted.flags[0].options, drafted.flags[0].used
        unused = [text for name, text in given.columns.items() if ("columns", name) not in used]
        for text in unused + [text for text in given.ignore if ("ignore", text) not in used]:
            if len(found := drafted.table.called(text)) > 1:
                letters = " or ".join(column.handle for column in found)
                drafted.report.add(f"{len(found)} columns are called {quoted(text)}", f"Give one as {letters}")
            else:
                drafted.report.add(f"there is no column {quoted(text)}", suggest(text, handles).rstrip("."))
        for name in (name for name in given.units if ("units", name) not in used):
            drafted.report.add(f"a unit is given for {quoted(name)}, which no column gives", "Name its column too")

    def findings(self) -> list[Finding]:
        return [self.placed(finding, each) for each in self for finding in each.report.findings]

    def placed(self, finding: Finding, drafted: Drafted) -> Finding:
        """A finding in another file than the list names that file, and offers only the options that reach it."""
        if drafted is self.main:
            return finding
        shared = [way for way in finding.settings if way.option in _SHARED_OPTIONS and drafted is not self.sites]
        advice = finding.advice
        if finding.settings and not shared:
            ways = " or ".join(way.spelt("file") for way in finding.settings[:3])
            advice = f"{advice + ', or in' if advice else 'In'} its part of a saved reading set {ways}"
        return Finding(finding.cause, advice, shared, ", ".join(filter(None, (Path(drafted.name).name, finding.place))))

    def match_joins(self) -> None:
        """Put each joined table's rows in the list's order. One with a row for each site repeats the list's rows."""
        for count, joined in enumerate(self.joins):
            tables = [self.main, *self.joins[:count]]
            ours, theirs = (texts(*each.sources["part"]) for each in (self.main, joined))
            known = places_of(theirs, ours)
            rows: dict[str, list[int]] = defaultdict(list)
            for place, name in enumerate(theirs):
                rows[ours[known[name]] if name in known else ""].append(place)
            extra, lacking = [theirs[place] for place in rows.pop("", ())], [x for x in ours if x not in rows]
            for what, names in (("it has no row for", lacking), ("the list does not have its", extra)):
                if shown := listed(map(quoted, dict.fromkeys(names))):
                    joined.report.warn(f"{what} {shown}", "Check that the two files name the parts alike")
            sites, at = [texts(*each.sources["site"]) for each in tables if "site" in each.sources], []
            if "site" in joined.sources:
                at = texts(*joined.sources["site"])
            else:
                _keep_one_each(rows, joined)
            pairs = []
            for place, name in enumerate(ours):
                found = [x for x in rows.get(name, ()) if not (sites and at) or at[x] == sites[0][place]]
                pairs += [(place, each) for each in found or [-1]]
            if lost := {x for each in rows.values() for x in each}.difference(pair[1] for pair in pairs):
                numbers = rows_named(joined.table.rows[place] for place in lost)
                joined.report.warn(f"{numbers} had no row of the same part and site to join", "Add one")
            for each in tables:
                each.table.keep([pair[0] for pair in pairs])
            joined.table.keep([pair[1] for pair in pairs])


def _keep_one_each(rows: dict[str, list[int]], joined: Drafted) -> None:
    """Like rows may repeat a price. Two orders or two bins of the same size are not one, so the user is asked."""
    how, table = joined.reading.repeats, joined.table
    amounts = [column for key in (*keys.HELD, "demand_rate", HISTORY) for column in joined.sources.get(key, ())]
    others = {column for column, key in joined.meanings.items() if key not in (IGNORE, "part")}.difference(amounts)
    unsettled, can_add = [], bool(amounts) and not joined.formulas
    for name, places in rows.items():
        rows[name] = places[-1:] if how == "last" else places[:1]
        if len(places) == 1 or how in ("first", "last"):
            continue
        agree = all(len({column.cells[place] for place in places}) == 1 for column in others)
        totals = [_total(column, places) for column in amounts]
        can_add = can_add and agree and None not in totals
        if how == "add" and can_add:
            for column, total in zip(amounts, totals, strict=True):
                column.cells[places[0]] = total or 0.0
        elif amounts or not agree:
            unsettled.append(f"{quoted(name)} ({rows_named(table.rows[place] for place in places)})")
    for column in amounts:
        column.set_cells(column.cells)
    if unsettled:
        ways = [Setting("repeats", "add", meaning="to add their quantities")] if can_add else []
        ways += [Setting("repeats", way) for way in ("first", "last")]
        joined.report.add(f"a part is listed more than once: {listed(unsettled, 8)}", "Keep one row", *ways)


def _total(column: Column, places: list[int]) -> float | None:
    """None unless each of these cells is blank or a plain number."""
    numbers = [column.numbers[cell] for place in places if (cell := column.cells[place]) in column.numbers]
    plain = [number.value(".") for number in numbers if number and not number.unit and not number.ambiguous]
    return sum(plain) if len(plain) == len(numbers) else None
