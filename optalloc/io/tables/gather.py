"""Each row's values, by key: which columns it needs, and what its blanks mean."""

from collections.abc import Iterable, Sequence
from typing import Any

from optalloc.io.tables import formulas, hints, keys
from optalloc.io.tables.cell_values import NOT_REPAIRED, Figures, Marks, Trouble, decimal_marks
from optalloc.io.tables.columns import TEXT, UNKNOWN, UNREADABLE, Assignment
from optalloc.io.tables.findings import Setting, quoted, rows_named
from optalloc.io.tables.grid import as_text
from optalloc.io.tables.headings import squash
from optalloc.io.tables.layout import Column
from optalloc.io.tables.options import SKIP
from optalloc.io.tables.units import currency, currency_name, fold
from optalloc.model.units import hours_in, to_rate, to_time

# What a blank may well mean. For other keys no value is suggested, since any would be a guess.
_USUAL_BLANKS: dict[str, str | int] = {"installed": 1, "mttr": "NR"}
# These have steps of their own, in `lives` and `resupply`, or are resources.
_NOT_COPIED = frozenset({*keys.LIVES, *keys.OTHER_LIVES, "exposure", "shape", *keys.RESUPPLY, *keys.NAMING, "cost"})


class Gatherer:
    """Fills `keys` and `uses`, which have an entry for each row of the table. A `place` is an index into them."""

    def __init__(
        self, assignment: Assignment, delimiter: str | None, own: list[dict[str, Any]], uses: list[dict[str, Any]]
    ) -> None:
        self.assignment, self.report, self.context = assignment, assignment.report, assignment.context
        self.rows = assignment.table.rows
        self.keys, self.uses = own, uses
        self.dropped: dict[int, str] = {}
        """The places of the rows that are to be skipped, each with the key that it lacks."""
        self.used: dict[str, Figures] = {}
        self.as_resupply: set[str] = set()
        """The keys whose columns gave a resupply time."""
        self.blanks = {assignment.key_named(name): value for name, value in assignment.options.blanks.items()}
        marks = Marks(decimal_marks(assignment, delimiter), delimiter)
        self.figures = {
            key: Figures(key, column, assignment, marks)
            for key, column in assignment.columns.items()
            if assignment.spec(key).kind != "text"
        }
        self._pass_over_unreadable()
        for key in assignment.operands:
            if key in self.figures:
                formulas.work_out(self.figures[key], assignment, marks)
        # A value for blanks also stands in for a column that the table lacks.
        for key in sorted(self.blanks.keys() - self.figures.keys()):
            if key in assignment.vocabulary.keys.keys() - keys.NAMING.keys() or key in self.context.resources:
                self.figures[key] = Figures(key, Column(-1, "", "", [""] * len(self.rows)), assignment, marks)
        self._check_option_keys()

    def _pass_over_unreadable(self) -> None:
        assignment = self.assignment
        for key, figures in list(self.figures.items()):
            if not assignment.may_pass_over(key, figures.column):
                continue
            if figures.has_trouble:
                figures.warn_of_trouble()
            elif fault := self._why_unusable(key):
                ways = (
                    *(figures.unit_choices() if figures.lacks_unit else ()),
                    Setting("ignore", figures.column.handle),
                )
                self.report.warn(f"{fault[0]}, so it was not read", fault[1], *ways, column=figures.column.title)
            else:
                continue
            del self.figures[key]
            assignment.give_up(key, UNREADABLE)

    def _why_unusable(self, key: str) -> tuple[str, str] | None:
        """The cause and the remedy, if the model would refuse a column although each of its cells can be read."""
        if key == "protection" and 1 in self.values(key):
            return "no stock gives a protection of 1", "Ask for a little less"
        if key == "life_limit" and min(self.in_hours(self.values(key)).values(), default=1) < 1:
            return "a life limit under an hour is hard to believe", "Put the right unit in the heading"
        if key == "local_repair" and "local_repair_time" not in self.blanks and not self.context.other_parts:
            times = zip(self.values(key), self.values("local_repair_time"), strict=True)
            if any(share and (time is None or isinstance(time, Trouble)) for share, time in times):
                return "nothing says how long a local repair takes", "Give each such part a Local repair time"
        return None

    def _check_option_keys(self) -> None:
        known = f"Name one of: {', '.join(self.figures)}"
        for name in self.assignment.options.units:
            key = self.assignment.key_named(name)
            if self.assignment.unsettled or key == "resupply_time" or (key in keys.RESUPPLY and self.context.is_kit):
                continue
            if not any(each.goes_by(name) for each in self.figures.values()):
                self.report.add(f"a unit is given for {quoted(name)}, which no column gives", known)
        for name in self.blanks.keys() - self.figures.keys():
            self.report.add(f"blanks are filled for {quoted(name)}, which no column gives", known)

    def values(self, key: str) -> list[Any]:
        return self.figures[key].values if key in self.figures else [None] * len(self.rows)

    def in_hours(self, values: Iterable[Any], rates: bool = False) -> dict[Any, float]:
        """Each distinct time in hours, or each distinct rate per hour."""
        hours = hours_in(self.context.time_unit) or 1.0
        figures = (value for value in set(values) if isinstance(value, int | float | str))
        return {value: to_rate(value, hours) / hours if rates else to_time(value, hours) * hours for value in figures}

    def numbered(self, places: Iterable[int]) -> list[int]:
        return [self.rows[place] for place in places]

    def take(self, source: str, places: Iterable[int], key: str | None = None) -> None:
        """Give these rows the values of the column of `source`, under `key` if that is another."""
        figures, key = self.figures[source], key or source
        target, values = self.uses if self.assignment.is_resource(source) else self.keys, figures.values
        places = list(places)
        for place in places:
            target[place][key] = values[place]
        figures.report_trouble(places)
        if places:
            self.used[source] = figures
            if key == "resupply_time":
                self.as_resupply.add(source)

    def copy(self, key: str, places: Sequence[int], needed: bool = False) -> None:
        """Give these rows their values of `key`, if a column has them. A blank is an error only if it is `needed`."""
        if key in self.figures:
            values = self.values(key)
            self.take(key, [place for place in places if values[place] is not None])
            if needed or key in self.blanks:
                self.fill(key, [place for place in places if values[place] is None], key)

    def fill(self, key: str, places: Sequence[int], source: str, cause: str = "") -> None:
        """Deal with rows that need `key` and have no value for it in the column of `source`."""
        if not places or key in self.assignment.unsettled:
            return
        named = next((name for name in (key, source) if name in self.blanks), None)
        rows = self.numbered(places)
        if named is None:
            ways = [Setting("blanks", SKIP, key)] if len(rows) < len(self.rows) else []
            if key not in keys.LIVES:
                ways.append(self.value_for_blanks(key))
            cause = cause or "there is no value"
            self.report.add(cause, "Fill it in", *ways, rows=rows, column=self.figures[source].column.title)
        elif self.blanks[named] == SKIP:
            self.dropped = dict.fromkeys(places, key) | self.dropped
        else:
            value = self.figures[source].filling(self.blanks[named])
            if value is NOT_REPAIRED and key != "mttr":
                self.report.add(f"a blank {key} cannot be NR", "Give a time")
            target = self.uses if self.assignment.is_resource(key) else self.keys
            for place in places:
                target[place][key] = value
            shown = value if isinstance(value, str) else self.blanks[named]
            self.report.read.append(f"{key} {shown} for {rows_named(rows)}")

    def value_for_blanks(self, key: str) -> Setting:
        if key in _USUAL_BLANKS:
            return Setting("blanks", _USUAL_BLANKS[key], key)
        return Setting("blanks", "N days" if self.assignment.spec(key).kind == "time" else "N", key, example=True)

    def missing(self, what: str, *ways: Setting, advice: str = "Add one") -> None:
        headings = f": {self.assignment.headings()}"
        listed_already = any(finding.cause.endswith(headings) for finding in self.report.findings)
        self.report.add(f"no column gives {what}{'' if listed_already else headings}", advice, *ways)

    def copy_plain_keys(self, wanted: Iterable[str], places: Sequence[int]) -> None:
        """The keys whose cells go to their rows as they are."""
        for key in [key for key in self.figures if key in wanted and key not in _NOT_COPIED]:
            if not self.assignment.is_resource(key):
                self.copy(key, places, needed=key in ("installed", "installed_per_parent"))

    def copy_resources(self) -> None:
        everything, assignment = range(len(self.rows)), self.assignment
        for key in self.context.resources:
            if key in self.figures or key in assignment.unsettled:
                continue
            if key == keys.SPARES and not assignment.of_redundancy:
                for uses in self.uses:
                    uses[key] = 1.0
            elif not self.context.other_parts:
                self._missing_resource(key)
        for key in [key for key in self.figures if self.assignment.is_resource(key)]:
            if key in self.context.resources or key in assignment.chosen or key in self.blanks:
                self.copy(key, everything, needed=True)
            elif any(value is None or isinstance(value, Trouble) for value in self.values(key)):
                del self.figures[key]
                assignment.give_up(key, "not limited, and not all numbers" if key == "cost" else UNKNOWN)
            else:
                self.take(key, everything)

    def _missing_resource(self, key: str) -> None:
        ways = hints.columns_for(self.assignment, key) or [hints.any_column_for(key)]
        if squash(key) == "cost":
            ways += hints.ways_to_do_without_prices(self.assignment)
        self.missing(f"{quoted(key)}, which is limited or minimized", *ways)

    def currency(self) -> str | None:
        """The one currency of the prices, if the table names it. More than one is an error."""
        prices = next((figures for key, figures in self.used.items() if squash(key) == "cost"), None)
        if prices is None:
            return None
        found = prices.currency()
        for column in self.assignment.passed_as(TEXT):
            cells = set(column.cells) - {""}
            if not cells or not all(currency(fold(as_text(cell))) for cell in cells):
                continue
            if len({currency(fold(as_text(cell))) for cell in cells}) > 1:
                ignore = Setting("ignore", column.handle, meaning="if they are converted already")
                self.report.add("the prices are in more than one currency", "Convert them", ignore, column=column.title)
            found = found or currency_name(fold(min(map(as_text, cells))))
        return found
