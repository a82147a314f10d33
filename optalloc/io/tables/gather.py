"""Each row's values, by key: which columns it needs, and what its blanks mean."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from optalloc.io.tables import keys
from optalloc.io.tables.assemble import Row
from optalloc.io.tables.cell_values import NOT_REPAIRED, Figures
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.figures import figures_of
from optalloc.io.tables.findings import HEADING, Setting, listed, quoted, rows_named
from optalloc.io.tables.layout import Column
from optalloc.io.tables.reading import HISTORY, SKIP, USES

_IN_STEPS_OF_THEIR_OWN = frozenset({*keys.LIVES, *keys.GOES_WITH, *keys.RESUPPLY, *keys.NAMING, "cost"})


class Gatherer:
    """Fills the keys of `rows`, from a list and the tables joined to it. A `place` is an index into their rows."""

    def __init__(self, tables: Sequence[Drafted], rows: list[Row]) -> None:
        self.main, self.rows = tables[0], rows
        self.report, self.context = self.main.report, self.main.context
        of_the_log = "quantity" if self.main.flags[0].options.history is not None else None
        blanks = self.main.reading.blanks
        self.blanks = {self.main.key_named(name): blanks[name] for name in blanks if name != of_the_log}
        self.dropped: dict[int, str] = {}
        """The places of the rows that are to be skipped, each with the key that it lacks."""
        self.used: dict[str, str] = {}
        """For the key of each column that gave a value, the key that it went to."""
        self.figures: dict[str, Figures] = {}
        for table in tables:
            own = figures_of(table, [key for key, blank in self.blanks.items() if blank == SKIP])
            for key in own.keys() & self.figures.keys():
                self.report.add(f"{table.name} gives {key}, and so does another file", "Ignore one column")
            self.figures |= own
        # A value for blanks also stands in for a column that the table lacks.
        for key in sorted(self.blanks.keys() - self.figures.keys() - {HISTORY}):
            if key in self.main.known.keys.keys() - keys.NAMING.keys() or self.context.resource(key.removeprefix(USES)):
                self.figures[key] = Figures(self.main, key, Column(-1, "", "", [""] * len(rows)))
            else:
                cause = f"blanks are filled for {quoted(key.removeprefix(USES))}, which no column gives"
                self.report.add(cause, f"Name one of: {', '.join(self.figures)}")

    def gather(self, of_stock: set[str], of_others: set[str], has_history: bool) -> None:
        stock = [place for place, row in enumerate(self.rows) if row.stock]
        others = [place for place, row in enumerate(self.rows) if not row.stock]
        self._gather_lives(others if has_history else range(len(self.rows)), of_stock | of_others)
        for wanted, places in ((of_stock, stock), (of_others, others)):
            for key in (key for key in self.figures if key in wanted and key not in _IN_STEPS_OF_THEIR_OWN):
                self._copy(key, places, needed=key in keys.QUANTITIES)
        if stock and not self.context.is_kit:
            self._gather_resupply(stock)
        if stock and self.figures.keys().isdisjoint((*keys.QUANTITIES, "demand_rate")) and not has_history:
            self.report.read.append("no quantity column, so 1 of each part is installed")
        self._gather_repair(others)
        self._gather_resources(has_others=bool(others))

    def _values(self, key: str | None) -> list[Any]:
        return self.figures[key].values if key in self.figures else [None] * len(self.rows)

    def _targets(self, key: str) -> tuple[list[dict[str, Any]], str]:
        """Where each row keeps a key, and under which name."""
        if self.main.spec(key).kind != "resource":
            return [row.keys for row in self.rows], key
        name = key.removeprefix(USES)
        return [row.uses for row in self.rows], self.context.resource(name) or name

    def _take(self, source: str, places: Sequence[int], key: str | None = None) -> None:
        """Give these rows the values of the column of `source`, under `key` if that is another."""
        if places:
            (targets, name), values = self._targets(key or source), self._values(source)
            for place in places:
                targets[place][name] = values[place]
            self.figures[source].report_trouble(places)
            self.used.setdefault(source, key or source)

    def _copy(self, key: str, places: Sequence[int], needed: bool = False) -> None:
        """Give these rows their values of `key`, if a column has them. A blank is an error only if it is `needed`."""
        if key in self.figures:
            values = self._values(key)
            self._take(key, [place for place in places if values[place] is not None])
            if needed or key in self.blanks:
                self._fill(key, [place for place in places if values[place] is None], key)

    def _fill(self, key: str, places: Sequence[int], source: str, cause: str = "there is no value") -> None:
        """Deal with rows that need `key` and have no value for it in the column of `source`."""
        if not places:
            return
        named = next((name for name in (key, source) if name in self.blanks), None)
        rows = [self.rows[place].number for place in places]
        if named is None:
            ways = [Setting("blanks", SKIP, key.removeprefix(USES))] if len(rows) < len(self.rows) else []
            ways += [] if key in keys.LIVES else [self._blank_value(key)]
            if (owner := self.figures[source].drafted) is not self.main:
                names = listed((quoted(self.rows[place].part) for place in places), 5)
                cause += f" for {names} in {Path(owner.name).name}"
            self.report.add(cause, "Fill it in", *ways, rows=rows, column=self.figures[source].column.title)
        elif self.blanks[named] == SKIP:
            self.dropped = dict.fromkeys(places, key) | self.dropped
        else:
            value = self.figures[source].filling(self.blanks[named])
            if value is NOT_REPAIRED and key != "mttr":
                self.report.add(f"a blank {key} cannot be NR", "Give a time")
            targets, name = self._targets(key)
            for place in places:
                targets[place][name] = value
            self.report.read.append(f"{name} {self.blanks[named]} for {rows_named(rows)}")

    def _blank_value(self, key: str) -> Setting:
        if key in ("installed", "mttr"):  # For other keys no value is suggested, since any would be a guess.
            return Setting("blanks", "NR" if key == "mttr" else 1, key)
        example = "N days" if self.main.spec(key).kind == "time" else "N"
        return Setting("blanks", example, key.removeprefix(USES), example=True)

    def _missing(self, what: str, meant: Sequence[str], *more: Setting, advice: str = "Add one") -> None:
        is_first = not any(finding.cause.startswith("no column gives") for finding in self.report.findings)
        ways = [Setting("columns", HEADING, key, example=True) for key in meant]
        self.report.add(self.main.lacking(what) if is_first else f"no column gives {what}", advice, *ways, *more)

    def _gather_lives(self, places: Sequence[int], wanted: Collection[str]) -> None:
        present = [key for key in keys.LIVES if key in self.figures and key in wanted]
        if places and not present and not self.context.other_parts:
            last, advice = "reliability", "Add one"
            if self.rows[places[0]].stock:
                last, advice = "demand_rate", "Add one, or columns of periods, or give a log of demand as the history"
            what = f"an MTBF, a failure rate or a {last.replace('_', ' ')}"
            self._missing(what, ["mtbf", "failure_rate", last], advice=advice)
        for key in present:
            values = self._values(key)
            own = [place for place in places if values[place] is not None]
            places = [place for place in places if values[place] is None]
            self._take(key, own)
            for other in (other for other, first in keys.GOES_WITH.items() if first == key and own):
                self._copy(other, own, needed=other in keys.ESSENTIAL)
                if other not in self.figures and other in keys.ESSENTIAL:
                    self._missing(f"the {other} that goes with {key}", [other])
        if present and (not self.context.other_parts or self.blanks.keys() & set(present)):
            blank = next((key for key in present if key in self.blanks), present[0])
            self._fill(blank, places, blank)

    def _gather_resupply(self, places: Sequence[int]) -> None:
        """A repairable part comes back after its turnaround, and any other after its lead time."""
        titled = [key for key in keys.RESUPPLY if key in self.figures and self.figures[key].column.index >= 0]
        if self.figures.keys().isdisjoint(keys.RESUPPLY):
            is_needed = self.context.wants("availability") or "mission_time" not in self.context.data
            if is_needed and not self.context.other_parts:
                advice, blank = "Add one, give a mission time if nothing is resupplied", self._blank_value("lead_time")
                self._missing("a lead time or a turnaround", ["lead_time"], blank, advice=advice)
            return
        main = next((key for key in titled if key != "lead_time"), None)
        if main == "mttr" and "lead_time" in titled and NOT_REPAIRED not in self._values(main):
            main = None  # It is the time to swap a unit, or that of the rows which are not stock.
        repairs, leads, scraps = (self._values(key) for key in (main, "lead_time", "scrap_rate"))
        repaired = [place for place in places if repairs[place] not in (None, NOT_REPAIRED)]
        others = [place for place in places if repairs[place] in (None, NOT_REPAIRED)]
        bought = [place for place in others if leads[place] is not None]
        self._take(main or "", repaired, "resupply_time")
        self._take("lead_time", bought, "resupply_time")
        if repaired and bought:
            self.report.read.append(f"the lead time only for parts that are not repaired ({len(bought):,})")
        if "scrap_rate" in self.figures:
            self._copy("lead_time", [place for place in repaired if scraps[place]], needed=True)
            for place in bought:  # Every failed unit of these is bought anew already.
                self.rows[place].keys.pop("scrap_rate", None)
            if not main and any(scraps):
                column = self.figures["scrap_rate"].column
                cause = "no column gives a repair turnaround, so every failed unit takes the lead time, scrapped or not"
                self.report.warn(cause, "Add a turnaround", Setting("ignore", column.handle), column=column.title)
        lacking = [place for place in others if leads[place] is None]
        # A bare value for blanks is read in the unit of a real column, if there is one.
        sources = [key for key in keys.RESUPPLY if key in self.blanks and (key != "resupply_time" or not titled)]
        source = next(key for key in (*sources, "lead_time", main or "resupply_time") if key in self.figures)
        is_bought = any(repairs[place] for place in lacking)
        cause = "a part that is not repaired needs a lead time" if is_bought else "there is no value"
        self._fill("resupply_time", lacking, source, cause)

    def _gather_repair(self, places: Sequence[int]) -> None:
        """The MTTRs of rows of redundancy. A blank is refused where nothing else says how a unit is repaired."""
        values, told = self._values("mttr"), {"repair", "repair_rate"}
        if "mttr" in self.blanks or any(values[place] is not None for place in places):
            self._take("mttr", [place for place in places if values[place] is not None])
            settled = {name for name, entry in self.context.written.items() if told & entry.keys()}
            settled |= {row.group for row in self.rows if told & row.keys.keys() or told & self.context.defaults.keys()}
            timed = [x for x in places if self.rows[x].group not in settled and "availability" not in self.rows[x].keys]
            self._fill("mttr", [place for place in timed if values[place] is None], "mttr")
            for place in places:
                if self.rows[place].keys.get("mttr") is NOT_REPAIRED:
                    del self.rows[place].keys["mttr"]
        quantities = self._values("installed")
        if counted := [self.rows[place].number for place in places if quantities[place] not in (None, 1)]:
            column = self.figures["installed"].column
            ways = [Setting("columns", column.handle, key) for key in ("required", "units")]
            cause = "outside the stock scheme, a quantity may be the units required or all the units"
            self.report.add(cause, "", *ways, Setting("ignore", column.handle), rows=counted, column=column.title)

    def _gather_resources(self, has_others: bool) -> None:
        """One that is neither limited nor minimized is totalled only if every row has it."""
        given = [key for key in self.figures if self.main.spec(key).kind == "resource"]
        every = priced = list(range(len(self.rows)))
        if "fault_tree" in self.context.data:  # An event with no price at all cannot be bought, and stays as it is.
            priced = [place for place in every if any(self.figures[key].values[place] is not None for key in given)]
        for key in given:
            if self.context.resource(key.removeprefix(USES)) or key in self.blanks:
                self._copy(key, every if key in self.blanks else priced, needed=True)
            elif None not in self._values(key) and not self.figures[key].unreadable():
                self._take(key, every)
        names = {self.context.resource(key.removeprefix(USES)) for key in given}
        for name in (name for name in self.context.resources if name not in names):
            if name == keys.SPARES and not has_others:
                for row in self.rows:
                    row.uses[name] = 1.0
            elif not self.context.other_parts:
                # For want of prices, units may be counted. In a problem file the objective is no option of a table.
                counts = name == self.context.data.get("minimize") and self.context.dialect != "file" and not has_others
                way = Setting("minimize", keys.SPARES) if counts else Setting("blanks", 1, name, meaning="for a count")
                ways = [way] if name == "cost" else []
                self._missing(f"{quoted(name)}, which is limited or minimized", [name], *ways)
