"""Each row's values, by key: which columns it needs, and what its blanks mean."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from optalloc.io.tables import keys
from optalloc.io.tables.cell_values import NOT_REPAIRED, Figures, Marks, Trouble, decimal_marks, word
from optalloc.io.tables.columns import Assignment, is_not_repaired
from optalloc.io.tables.findings import Setting, listed, quoted, rows_named
from optalloc.io.tables.grid import as_text
from optalloc.io.tables.headings import squash
from optalloc.io.tables.layout import Column
from optalloc.io.tables.options import SKIP
from optalloc.io.tables.units import currency, fold
from optalloc.model.units import hours_in, to_rate, to_time

_AGREEMENT = 1e-3
_EXAMPLES: dict[str, str | int] = {"installed": 1, "resupply_time": "30 days", "mttr": "NR", "shape": 1}


class Gatherer:
    """Fills `keys` and `uses`, which have an entry for each row of the table."""

    def __init__(self, assignment: Assignment, delimiter: str | None) -> None:
        self.assignment, self.report, self.context = assignment, assignment.report, assignment.context
        self.rows = assignment.table.rows
        self.keys: list[dict[str, Any]] = [{} for _ in self.rows]
        self.uses: list[dict[str, Any]] = [{} for _ in self.rows]
        self.dropped: set[int] = set()
        self.used: dict[str, Figures] = {}
        self.as_resupply: set[str] = set()
        self._blanks = {assignment.key_named(name): value for name, value in assignment.options.blanks.items()}
        marks = Marks(decimal_marks(assignment, delimiter), delimiter)
        self.figures = {
            key: Figures(key, column, assignment, marks)
            for key, column in assignment.columns.items()
            if key not in keys.NAMING
        }
        # A value for blanks also stands in for a column that the table lacks.
        for key in self._blanks.keys() - self.figures.keys() - keys.NAMING.keys():
            if key in keys.KEYS or key in self.context.resources:
                self.figures[key] = Figures(key, Column(-1, "", "", [""] * len(self.rows)), assignment, marks)

    def gather(self, stock: Sequence[int], redundant: Sequence[int], timed_repair: Sequence[int]) -> None:
        """The arguments are places of rows. Those of `timed_repair` are repaired only if they give an MTTR."""
        self._check_option_keys()
        everything = range(len(self.rows))
        self._lives(everything)
        if stock:
            for key in (*keys.STOCK_PART, *keys.STOCK_SUBSYSTEM):
                self._copy(key, stock, needed=key == "installed")
            if "installed" not in self.figures:
                self.report.read.append("no quantity column, so 1 of each part is installed")
            if not self.context.is_kit:
                self._resupply(stock)
        if redundant:
            for key in (*keys.REDUNDANT_PART, *keys.REDUNDANT_SUBSYSTEM):
                self._copy(key, redundant)
            self._repair(redundant, timed_repair)
            self._refuse_quantities(redundant)
        self._resources(everything)
        if any(squash(key) == "cost" for key in self.used):
            self._refuse_currencies()
        for key, figures in self.figures.items():
            if key not in self.used and figures.column.title:
                self.assignment.passed["not needed"].append(figures.column)

    def _check_option_keys(self) -> None:
        for name in self.assignment.options.units:
            key = self.assignment.key_named(name)
            if self.assignment.unsettled or key == "resupply_time" or (key in keys.RESUPPLY and self.context.is_kit):
                continue
            if not any(each.goes_by(name) for each in self.figures.values()):
                self.report.add(f"a unit is given for {quoted(name)}, which no column gives", self._known())
        for name in self._blanks.keys() - self.figures.keys():
            self.report.add(f"blanks are filled for {quoted(name)}, which no column gives", self._known())

    def _known(self) -> str:
        return f"Name one of: {', '.join(self.figures)}"

    def _values(self, key: str) -> list[Any]:
        return self.figures[key].values if key in self.figures else [None] * len(self.rows)

    def _take(self, source: str, places: Iterable[int], key: str | None = None) -> None:
        figures, key = self.figures[source], key or source
        target = self.uses if self._is_resource(source) else self.keys
        places = list(places)
        for place in places:
            target[place][key] = figures.values[place]
        figures.report_trouble(places)
        if places:
            self.used[source] = figures
            if key == "resupply_time":
                self.as_resupply.add(source)

    def _is_resource(self, key: str) -> bool:
        return key in self.context.resources or keys.KEYS.get(key, keys.RESOURCE).kind == "resource"

    def _copy(self, key: str, places: Sequence[int], needed: bool = False) -> None:
        if key in self.figures:
            values = self._values(key)
            self._take(key, (place for place in places if values[place] is not None))
            if needed or key in self._blanks:
                self._fill(key, [place for place in places if values[place] is None], key)

    def _fill(self, key: str, places: Sequence[int], source: str, cause: str = "") -> None:
        """Deal with rows that need `key` and have no value for it in the column of `source`."""
        if not places or key in self.assignment.unsettled:
            return
        named = next((name for name in (key, source) if name in self._blanks), None)
        rows = [self.rows[place] for place in places]
        if named is None:
            ways = [Setting("blanks", SKIP, key)]
            if key not in keys.LIVES:
                ways.append(Setting("blanks", _EXAMPLES.get(key, 0), key))
            cause = cause or "there is no value"
            self.report.add(cause, "Fill it in", *ways, rows=rows, column=self.figures[source].column.title)
        elif self._blanks[named] == SKIP:
            self.dropped.update(places)
            self.report.skipped.append(f"{rows_named(rows)} (no {key})")
        else:
            value = self.figures[source].filling(self._blanks[named])
            if value is NOT_REPAIRED and key != "mttr":
                self.report.add(f"a blank {key} cannot be NR", "Give a time")
            for place in places:
                (self.uses if self._is_resource(key) else self.keys)[place][key] = value
            self.report.read.append(f"{key} {value if isinstance(value, str) else self._blanks[named]} for "
                                    f"{rows_named(rows)}")  # fmt: skip

    def _missing(self, what: str, key: str, *more: Setting) -> None:
        cause = f"no column gives {what}: {self.assignment.headings()}"
        self.report.add(cause, "Add one", *self.assignment.offers(key), *more)

    def _lives(self, places: Sequence[int]) -> None:
        present = [key for key in keys.LIVES if key in self.figures]
        if self.assignment.unsettled & keys.LIVES.keys():
            return
        if not present:
            if not self.context.other_parts:
                self._missing("an MTBF, a failure rate or a reliability", "mtbf")
            return
        columns = [(key, self._values(key)) for key in present]
        by_keys: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for place in places:
            by_keys[tuple(key for key, values in columns if values[place] is not None)].append(place)
        blank = next((key for key in present if key in self._blanks), present[0])
        self._fill(blank, by_keys.pop((), []), blank)
        taken: dict[str, list[int]] = defaultdict(list)
        for given, where in by_keys.items():
            if given == ("mtbf", "failure_rate") and all(map(self._reciprocal, where)):
                self.report.read.append(f"the failure rates agree with the MTBFs within {_AGREEMENT:.1%}")
            elif len(given) > 1:
                self._choose(where, {key: key for key in given}, "say how a part fails")
            taken[given[0]] += where
        for key, where in taken.items():
            self._take(key, where)
        self._weibull(taken.get("scale", []), places)

    def _reciprocal(self, place: int) -> bool:
        mtbf, rate = self._values("mtbf")[place], self._values("failure_rate")[place]
        if isinstance(mtbf, Trouble) or isinstance(rate, Trouble):
            return False
        hours = hours_in(self.context.time_unit) or 1.0
        return abs(to_time(mtbf, hours) * to_rate(rate, hours) - 1) <= _AGREEMENT

    def _weibull(self, scaled: Sequence[int], places: Sequence[int]) -> None:
        if scaled and "shape" not in self.figures:
            self._missing("the shape that goes with a Weibull scale", "shape")
        self._copy("shape", scaled, needed=True)
        shapes = self._values("shape")
        lone = [place for place in places if shapes[place] not in (None, 1) and "scale" not in self.keys[place]]
        if lone and (column := self.figures["shape"].column).numeric:
            cause, rows = "a Weibull shape needs a scale, in place of any other life", [self.rows[at] for at in lone]
            self.report.add(cause, "Give one", Setting("ignore", column.handle), rows=rows, column=column.title)

    def _choose(self, places: Sequence[int], targets: dict[str, str], what: str) -> None:
        columns = {key: self.figures[key].column for key in targets}
        ways = [Setting("columns", column.handle, targets[key]) for key, column in columns.items()]
        cause = f"{listed(column.label for column in columns.values())} each {what}"
        self.report.add(cause, "Keep one", *ways, rows=(self.rows[place] for place in places))

    def _resupply(self, places: Sequence[int]) -> None:
        """A repairable part comes back after its turnaround, and any other after its lead time."""
        if self.assignment.unsettled & keys.RESUPPLY.keys():
            return
        titled = [key for key in keys.RESUPPLY if key in self.figures and self.figures[key].column.title]
        if not titled and self.figures.keys().isdisjoint(keys.RESUPPLY):
            needed = self.context.wants("availability") or "mission_time" not in self.context.data
            if needed and not self.context.other_parts:
                example = Setting("blanks", "30 days", "resupply_time")
                self._missing("a lead time, a turnaround or an MTTR", "resupply_time", example)
            return
        main = next((key for key in titled if key != "lead_time"), None)
        marked = main is not None and any(value is NOT_REPAIRED for value in self._values(main))
        if main == "mttr" and "lead_time" in titled and not marked:
            main = None
        repairs, leads = self._values(main or ""), self._values("lead_time")
        repaired = [place for place in places if repairs[place] not in (None, NOT_REPAIRED)]
        others = [place for place in places if repairs[place] in (None, NOT_REPAIRED)]
        bought = [place for place in others if leads[place] is not None]
        both = [place for place in repaired if leads[place] not in (None, repairs[place])]
        if main and both and (main == "mttr" or (main == "turnaround" and not marked)):
            self._choose(both, dict.fromkeys((main, "lead_time"), "resupply_time"), "give a time to resupply")
        elif repaired and bought:
            self.report.read.append(f"the lead time only for parts that are not repaired ({len(bought):,})")
        if main:
            self._take(main, repaired, "resupply_time")
        if main in ("turnaround", "mttr"):
            self._refuse_flagged(repaired, self.figures[main].column)
        if bought:
            self._take("lead_time", bought, "resupply_time")
        lacking = [place for place in others if leads[place] is None]
        cause = "a part that is not repaired needs a lead time" if any(repairs[place] for place in lacking) else ""
        sources = [*(key for key in keys.RESUPPLY if key in self._blanks), "lead_time", main or "resupply_time"]
        if "resupply_time" in self._blanks and titled:
            sources.remove("resupply_time")
        self._fill("resupply_time", lacking, next(key for key in sources if key in self.figures), cause)

    def _refuse_flagged(self, repaired: Sequence[int], times: Column) -> None:
        """A column that is otherwise skipped may say that a part with a repair time is not repaired."""
        for column in self.assignment.passed.get("text", ()):
            noes = ("no", "n", "false") if column.heading.key == "repairable" else ()
            flags = {cell for cell in set(column.cells) if is_not_repaired(cell) or word(cell) in noes}
            if rows := [self.rows[place] for place in repaired if column.cells[place] in flags]:
                cause, ignore = "a part that is not repaired has a repair time", Setting("ignore", column.handle)
                advice = f"Write NR under {times.label}, and give a lead time"
                self.report.add(cause, advice, ignore, rows=rows, column=column.title)

    def _refuse_currencies(self) -> None:
        for column in self.assignment.passed.get("text", ()):
            named = {currency(fold(as_text(cell))) for cell in set(column.cells) - {""}}
            if len(named) > 1 and None not in named:
                cause, ignore = "the prices are in more than one currency", Setting("ignore", column.handle)
                self.report.add(cause, "Convert them", ignore, column=column.title)

    def _repair(self, places: Sequence[int], timed: Sequence[int]) -> None:
        values = self._values("mttr")
        if "mttr" in self._blanks or any(values[place] is not None for place in places):
            self._take("mttr", (place for place in places if values[place] is not None))
            self._fill("mttr", [place for place in timed if values[place] is None], "mttr")
            for place in places:
                if self.keys[place].get("mttr") is NOT_REPAIRED:
                    del self.keys[place]["mttr"]

    def _refuse_quantities(self, places: Sequence[int]) -> None:
        values = self._values("installed")
        if counted := [self.rows[place] for place in places if values[place] not in (None, 1)]:
            column = self.figures["installed"].column
            ways = [Setting("columns", column.handle, key) for key in ("required", "units")]
            cause = "outside the stock scheme, a quantity may be the units required or all the units"
            self.report.add(cause, "", *ways, Setting("ignore", column.handle), rows=counted, column=column.title)

    def _resources(self, places: Sequence[int]) -> None:
        for key in self.context.resources:
            if key not in self.figures and key not in self.assignment.unsettled and not self.context.other_parts:
                self._missing(f"{quoted(key)}, which is limited or minimized", key)
        for key in [key for key in self.figures if self._is_resource(key)]:
            values = self._values(key)
            kept = [place for place in places if place not in self.dropped]
            if key in self.context.resources or key in self.assignment.chosen or key in self._blanks:
                self._copy(key, kept, needed=True)
            elif any(values[place] is None or isinstance(values[place], Trouble) for place in kept):
                self.assignment.passed["not limited, and not all numbers"].append(self.figures.pop(key).column)
            else:
                self._take(key, kept)
