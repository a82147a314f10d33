"""Which column gives which key. Every column ends up either read, or passed over for a stated reason."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

from optalloc.io.tables import keys, meanings
from optalloc.io.tables.findings import Report, Setting, listed, quoted
from optalloc.io.tables.grid import column_letter
from optalloc.io.tables.headings import NEAR, Vocabulary, squash, vocabulary
from optalloc.io.tables.layout import Column, Table
from optalloc.io.tables.meanings import could_be, is_line_total, is_price_unit, is_spread, nature_of, quantity_choices
from optalloc.io.tables.options import Context, TableOptions
from optalloc.io.tables.xlsx_metadata import ERROR, UNCALCULATED
from optalloc.model.errors import suggest

if TYPE_CHECKING:
    from optalloc.schemes.base import Scheme

# The reasons for which a column is not read, as the notes give them.
AS_ASKED = "as asked"
NOT_NEEDED = "not needed"
OUTRANKED = "another column is used"
TEXT = "text"
CODES = "numbers that name things"
UNKNOWN = "not understood"
UNSETTLED = "not settled"
UNREADABLE = "cannot be read"
IN_A_FORMULA = "in a formula"

_SIGN = re.compile(r" ([+*/]) ")
_CONSTANT = re.compile(r"\d{1,9}(?:\.\d+)?")
_PRICE_UNITS = (1, 10, 100, 1000, 10_000)
_QUANTITIES = ("installed", "owned")
_EVERYDAY_WORDS = ("life", "shape", "scale", "stock", "repairable", "repair")
_NOT_REPAIRED = ("nr", "notrepairable", "nonrepairable", "norepair", "notrepaired")
# A part keeps these under any scheme of redundancy, so that a study can change its scheme.
_OF_OTHER_SCHEMES = ("standby_failure_rate", "alone_failure_rate", "switch_failure", "mttr")
# A key that means something only beside one of these other columns, or keys of the problem.
_NEEDS = {"capacity": ("demand", "demand_file"), "failures": ("exposure",), "exposure": ("failures",)}
# Where such a key has no use, its heading may mean something else: Existing may be the stock in hand.
_MAY_BE_OTHER = (*_NEEDS, "units", "required", "existing")


class Assignment:
    """Columns by key. A key that the vocabulary lacks, or is `cost`, is a resource."""

    def __init__(
        self, table: Table, options: TableOptions, context: Context, report: Report, known: Vocabulary | None = None
    ) -> None:
        self.table, self.options, self.context, self.report = table, options, context, report
        self.vocabulary = known or vocabulary()
        self.columns: dict[str, Column] = {}
        self.chosen: set[str] = set()
        """The keys whose column the user named."""
        self.operands: dict[str, list[tuple[str, Column]]] = {}
        """For a key that the user gave a formula, each sign and column after the first column."""
        self.unsettled: set[str] = set()
        """The keys whose column has been asked about, so that their absence is not news."""
        self.passed: dict[Column, str] = {}
        """The columns that are not read, each with the reason."""
        self.of_stock: set[str] = set()
        """The keys that rows of stock read. It is empty if there are no such rows."""
        self.of_redundancy: set[str] = set()
        """The same for the rows of other schemes."""
        self._free = list(table.columns)
        self._follow_options()

    # What other steps ask

    def key_named(self, name: str) -> str:
        """The key that an option means, by any of its usual names."""
        for resource in self.context.resources:
            if squash(resource) == squash(name):
                return resource
        found = self.vocabulary.heading(name)
        return self._spelt(found.key) if found.key and found.understood else name

    def spec(self, key: str) -> keys.ColumnKey:
        return keys.RESOURCE if key in self.context.resources else self.vocabulary.keys.get(key, keys.RESOURCE)

    @property
    def naming(self) -> dict[str, Column]:
        """The columns that say what a row is. A Parent that the problem limits or minimizes is a resource instead."""
        return {key: column for key, column in self.columns.items() if key in keys.NAMING and not self.is_resource(key)}

    def is_resource(self, key: str) -> bool:
        return self.spec(key).kind == "resource"

    def passed_as(self, *reasons: str) -> list[Column]:
        return [column for column in self.table.columns if self.passed.get(column) in reasons]

    def unexplained(self) -> list[Column]:
        """The numeric columns of which nothing is known, whether or not they are totalled as resources."""
        totalled = [
            column
            for key, column in self.columns.items()
            if key not in self.vocabulary.keys and key not in self.chosen and key not in self.context.resources
        ]
        return sorted([*self.passed_as(UNKNOWN), *totalled], key=lambda column: column.index)

    def may_pass_over(self, key: str, column: Column) -> bool:
        """Whether a column that cannot be read as `key` is left out with a warning, and is not an error.

        Lists use headings such as Protection and Serviceable for other things too, and an answer does not need them.
        """
        named = {*self.chosen, *self.context.resources}
        named.update(map(self.key_named, (*self.options.units, *self.options.blanks)))
        return key not in named and (key in keys.OPTIONAL or (key == "owned" and column.heading.rank == NEAR))

    def headings(self) -> str:
        return f"the columns are {listed(column.label for column in self.table.columns)}"

    def give_up(self, key: str, why: str) -> None:
        """Pass over a column that had been assigned."""
        column = self.columns.pop(key)
        self.chosen.discard(key)
        if column not in self.columns.values():
            self.passed[column] = why

    def take(self, key: str, column: Column) -> None:
        self.columns[key] = column
        self.passed.pop(column, None)
        if column in self._free:
            self._free.remove(column)

    # The user's options, and the columns that name things

    def _follow_options(self) -> None:
        for name, title in self.options.columns.items():
            first, *rest = self._formula_in(title)
            if column := self._find(first):
                self.chosen.add(key := self.key_named(name))
                self.take(key, column)
                for sign, piece in zip(rest[::2], rest[1::2], strict=True):
                    if operand := self._find(piece) if self._called(piece) else self._constant(piece):
                        self.operands.setdefault(key, []).append((sign, operand))
                    if operand and operand in self._free:
                        self._pass(operand, IN_A_FORMULA)
                if rest and key in self.naming:
                    self.report.add(f"{key} is a name, so it cannot be worked out from columns", "Name one column")
        for title in self.options.ignore:
            if (column := self._find(title)) in self._free:
                self._pass(column, AS_ASKED)
        self.report.stop_if_any()

    def assign_names(self) -> None:
        for key in keys.NAMING:
            self._take_name(key)
        self._name_parts()

    def _take_name(self, key: str) -> None:
        named = [column for column in self._free if column.heading.key == key and not column.empty]
        named = [column for column in named if not self._resource_named(column)]
        if key not in self.columns and named:
            self.take(key, min(named, key=lambda column: column.heading.rank))

    def _name_parts(self) -> None:
        if "part" not in self.columns:
            self._name_parts_otherwise()
        names = [column for column in self._free if column.heading.key == "part" and not column.numeric]
        if names and "description" not in self.columns:
            self.take("description", names[-1])

    def _name_parts_otherwise(self) -> None:
        """With no heading for them, parts go by a description, or by the first text that tells the rows apart."""
        texts = [column for column in self._free if not column.numeric and not column.empty and not column.heading.key]
        group = self.columns.get("subsystem")
        telling = [column for column in (group, *texts) if column and _tells_rows_apart(column)]
        if "description" in self.columns:
            self.columns["part"] = self.columns.pop("description")
        elif stand_in := (telling[0] if telling else group):
            self.take("part", stand_in)
        else:
            ways = [Setting("columns", column.handle, "part") for column in texts]
            self.report.add(f"no column names the parts: {self.headings()}", "Add one", *ways)
            self.report.stop_if_any()

    def _formula_in(self, text: str) -> list[str]:
        """The headings and signs of a formula in turn, or just the text if it is none."""
        pieces = _SIGN.split(text)
        known = all(self._called(piece) or self._constant(piece) for piece in pieces[2::2])
        return pieces if known and self._called(pieces[0]) and not self._called(text) else [text]

    def _constant(self, text: str) -> Column | None:
        """A number in a formula, as a column that holds it in every row."""
        return Column(-1, text, text, [float(text)] * len(self.table.rows)) if _CONSTANT.fullmatch(text) else None

    def _called(self, title: str) -> list[Column]:
        columns = self.table.columns
        return (
            [column for column in columns if title in (column.handle, column.title)]
            or [column for column in columns if squash(column.title) == squash(title)]
            or [column for column in columns if squash(column.heading.name) == squash(title)]
            or [column for column in columns if column_letter(column.index) == title.upper()]
        )

    def _find(self, title: str) -> Column | None:
        columns, found = self.table.columns, self._called(title)
        if len(found) == 1:
            return found[0]
        if found:
            letters = " or ".join(column_letter(column.index) for column in found)
            self.report.add(f"{len(found)} columns are called {quoted(title)}", f"Give its letter: {letters}")
        else:
            self.report.add(f"there is no column {quoted(title)}. {suggest(title, (c.handle for c in columns))}")
        return None

    # The columns of figures

    def assign_figures(self, schemes: Sequence["Scheme"]) -> None:
        """Assign the other columns, for a table whose rows have these schemes."""
        self._learn_keys(schemes)
        self._drop_names_not_needed()
        wanted = self.of_stock | self.of_redundancy
        self._drop_choices_not_needed(wanted)
        claims: dict[str, list[Column]] = defaultdict(list)
        misspelt: list[tuple[str, Column]] = []
        for column in list(self._free):
            if named := self._resource_named(column) or self._key_named_by(column, wanted):
                claims[named].append(column)
            elif column in self._free and (suspected := self._key_suspected(column)):
                misspelt.append((suspected, column))
        self._drop_outranked(claims)
        for key, columns in claims.items():
            self._settle(key, columns)
        for key, column in misspelt:
            self._ask_if_lacking(key, column, wanted)
        self._total_or_pass(list(self._free))

    def _learn_keys(self, schemes: Sequence["Scheme"]) -> None:
        if declared := tuple(dict.fromkeys(key for scheme in schemes for key in scheme.declares)):
            self.vocabulary = vocabulary(declared)
            for column in self.table.columns:
                column.heading = self.vocabulary.heading(column.title)
        for scheme in schemes:
            read = scheme.keys | scheme.part_keys
            own = {key for key in self.vocabulary.keys if key in read or keys.GIVES.get(key) in read}
            own |= {*keys.LIVES, "shape", "mode_ratio", "duty_cycle", "cost"}
            if not scheme.holds_stock:
                # A quantity has no meaning here, but it is read so that it can be asked about.
                self.of_redundancy |= own | {*_OF_OTHER_SCHEMES, *keys.COSTS, "installed", "existing"}
            elif self.context.is_kit:
                self.of_stock |= own.difference(keys.RESUPPLY)
            else:
                self.of_stock |= own.union(keys.RESUPPLY)
        present = {*self.context.data, *self.chosen}
        present.update(column.heading.key or "" for column in self._free if column.heading.understood)
        idle = {key for key, needs in _NEEDS.items() if present.isdisjoint(needs)}
        if present.intersection(self.columns, keys.LIVES) or any(c.heading.key in keys.LIVES for c in self._free):
            idle.update({*keys.OTHER_LIVES, "exposure"} - self._lives_wanted_beside_others())
        self.of_stock -= idle
        self.of_redundancy -= idle

    def _lives_wanted_beside_others(self) -> set[str]:
        """Field data or an availability beside an MTBF is only for information, unless some rows have no MTBF."""
        columns = [*self._free, *self.columns.values()]
        lives = [column.cells for column in columns if column.heading.key in keys.LIVES]
        if all("" in cells for cells in lives) and any(set(row) == {""} for row in zip(*lives, strict=True)):
            return {*keys.OTHER_LIVES, "exposure"}
        return self.chosen | ({"exposure"} if "failures" in self.chosen else set())

    def _drop_names_not_needed(self) -> None:
        """Each row of stock is its own subsystem, and only stock has sub-assemblies."""
        if not self.of_redundancy and "subsystem" in self.columns:
            self.give_up("subsystem", NOT_NEEDED)
        for key in ("parent", "indenture"):
            if key in self.naming and not self.of_stock:
                self.give_up(key, NOT_NEEDED)

    def _drop_choices_not_needed(self, wanted: Collection[str]) -> None:
        for key in sorted(self.chosen.intersection(self.vocabulary.keys)):
            if key not in (*wanted, *keys.NAMING, *self.context.resources):
                self.give_up(key, NOT_NEEDED)

    def _resource_named(self, column: Column) -> str | None:
        """A heading that the problem limits or minimizes is that resource, whatever else it might mean."""
        names = (squash(column.title), squash(column.heading.name))
        # To the command and the function for spares, that name always means their number.
        counted = keys.SPARES if self.context.dialect in ("flag", "keyword") else None
        counted = counted if counted == self.context.data.get("minimize") else None
        return next((name for name in self.context.resources if squash(name) in names and name != counted), None)

    def _key_named_by(self, column: Column, wanted: Collection[str]) -> str | None:
        """The key that a heading names. A column that plainly gives none is passed over here."""
        found = column.heading
        if column.empty:
            self._pass(column, "empty")
        elif found.key in keys.NAMING:
            self._pass(column, NOT_NEEDED if column.numeric else TEXT)
        elif found.key in _EVERYDAY_WORDS and found.kind != "word" and not column.numeric:
            self._pass(column, TEXT)
        elif found.key is None or (found.unknown and not (column.numeric and found.kind in ("time", "rate"))):
            return None
        elif (found.key == "installed" and found.rank == NEAR and not self.of_stock) or self._divides_a_price(column):
            self._pass(column, UNKNOWN)
        elif found.key in wanted and self._holds_only_words(column, found.key):
            self._pass(column, TEXT)
            cause = f"its heading means {found.key}, but it holds no numbers, so it was not read"
            self.report.warn(cause, "Give numbers", Setting("ignore", column.handle), column=column.title)
        elif found.key in wanted:
            return self._spelt(found.key)
        elif found.key not in _MAY_BE_OTHER and not (self.of_redundancy and _is_bare_limit(column)):
            self._pass(column, NOT_NEEDED)
            if self.of_redundancy and self.spec(found.key).on == "subsystem" and found.key != "stock":
                cause = f"no scheme of these subsystems reads {found.key}, so the column has no effect"
                self.report.warn(cause, "Change the scheme", Setting("ignore", column.handle), column=column.title)
        return None

    def _divides_a_price(self, column: Column) -> bool:
        """Beside a price, a Price unit of 1 or 100 is the number of units that it buys, and not another price."""
        priced = any(other.heading.key == "cost" and other is not column for other in self.table.columns)
        return priced and is_price_unit(column) and all(number.value(".") in _PRICE_UNITS for number in column.sample)

    def _holds_only_words(self, column: Column, key: str) -> bool:
        """Whether the column of an optional figure is really about something else, as Protection is if it says IP65."""
        spec = self.spec(key)
        if (
            (key in keys.ESSENTIAL and not self.may_pass_over(key, column))
            or spec.kind in ("word", "flag")
            or spec.words
            or column.sample
        ):
            return False
        return bool(column.numbers) and column.numbers.keys().isdisjoint((ERROR, UNCALCULATED))

    def _key_suspected(self, column: Column) -> str | None:
        """The key that a heading is a misspelling or a longer name of, if its cells are of the right kind too."""
        key = column.heading.key
        if not self.of_stock and _is_bare_limit(column):
            return f"{squash(column.title)[:3]}_units"
        if key in ("units", "required", "installed"):
            return "installed" if could_be(column, "installed") else None
        if key:
            return key if key in ("owned", "reliability") and column.numeric else None
        key = self.vocabulary.near_miss(column.title)
        return self._spelt(key) if key and (self.spec(key).kind in ("text", "word", "flag")) != column.numeric else None

    def _drop_outranked(self, claims: dict[str, list[Column]]) -> None:
        outranked = set(self.chosen)
        if self.chosen.intersection([*keys.LIVES, *keys.OTHER_LIVES]):
            outranked.update(keys.LIVES, () if "scale" in self.chosen else ["shape"])
        if "installed_per_parent" in self.chosen:
            outranked.add("installed")
        if "resupply_time" in self.chosen or "resupply_time" in claims:
            outranked.add("turnaround")
            # A lead time is still needed for the parts that are not repaired, and for units that are scrapped.
            main = [self.columns["resupply_time"]] if "resupply_time" in self.chosen else claims["resupply_time"]
            scrapped = "scrap_rate" in self.chosen or "scrap_rate" in claims
            if not scrapped and not any(is_not_repaired(cell) for column in main for cell in set(column.cells)):
                outranked.add("lead_time")
        if not self.of_redundancy and {"resupply_time", "turnaround"} & (self.chosen | claims.keys()):
            outranked.add("mttr")
        for key in outranked & claims.keys():
            self._pass_all(claims.pop(key), OUTRANKED)
        # A total for the line adds nothing to a figure for one unit.
        lives = [column for key in keys.LIVES for column in claims.get(key, ())]
        totals = [column for column in lives if column.heading.unknown and is_line_total(column)]
        # Nor does a bound or a standard deviation add to the mean.
        totals += [column for column in lives if is_spread(column) and column not in totals]
        if len(totals) < len(lives):
            self._pass_all(totals, OUTRANKED)
        self._drop_near_names(claims, [column for column in lives if column in self._free])
        self._drop_near_names(claims, [column for key in keys.RESUPPLY[:3] for column in claims.get(key, ())])
        for key in list(claims):
            self._drop_near_names(claims, [column for column in claims[key] if column in self._free])
            claims[key] = [column for column in claims[key] if column in self._free]

    def _drop_near_names(self, claims: dict[str, list[Column]], rivals: list[Column]) -> None:
        """Among columns that say the same thing, one with a usual name is read, and the others are warned of."""
        rivals = [column for column in rivals if column in self._free]
        usual = [column for column in rivals if column.heading.rank != NEAR and column.numeric]
        for column in rivals if usual else ():
            if column.heading.rank == NEAR:
                self._pass(column, OUTRANKED)
                if column.numeric and column.cells != usual[0].cells:
                    keys_of = {each: next(key for key in claims if each in claims[key]) for each in (usual[0], column)}
                    ways = [
                        Setting("columns", each.handle, "resupply_time" if key in keys.RESUPPLY else key)
                        for each, key in keys_of.items()
                    ]
                    cause = f"{usual[0].label} was read as {keys_of[usual[0]]}, but {column.label} could be meant"
                    self.report.warn(cause, "Remove one", *ways)

    def _settle(self, key: str, columns: list[Column]) -> None:
        if len(columns) > 1:
            self._pass_all([c for c in columns if not c.numeric and any(other.numeric for other in columns)], TEXT)
            columns = [column for column in columns if column in self._free]
        if not columns:
            return
        first = columns[0]
        if key == "stock" and self.context.has_objective and all(cell != "" for cell in first.cells):
            cause = "it may be the stock already owned, or a level that is fixed"
            self._ask(first, cause, *(["stock"] if "owned" in self.columns else ["owned", "stock"]))
        elif all(column.title == first.title and column.cells == first.cells for column in columns):
            self.take(key, first)
            self._pass_all(columns[1:], OUTRANKED)
        elif key in _QUANTITIES and all(column.heading.rank == NEAR for column in columns):
            self._pass_all(columns, UNKNOWN)  # The default serves, and each of them is warned of.
        else:
            self.unsettled.add(key)
            self._pass_all(columns, UNSETTLED)
            ways = meanings.sum_of_kinds(columns) if key == "failure_rate" and self.of_stock else []
            ways = ways or [Setting("columns", column.handle, key) for column in columns]
            self.report.add(f"{listed(column.label for column in columns)} could each be {key}", "", *ways)

    def _ask_if_lacking(self, key: str, column: Column, wanted: Collection[str]) -> None:
        # Each column that could be a quantity is asked about, or the first would seem to be the only one.
        given = self.columns.keys() | self.unsettled.difference(_QUANTITIES)
        applies = key in {*wanted, *self.context.resources, "scheme"} or (key == "subsystem" and self.of_redundancy)
        if not applies or key in given or (key in keys.LIVES and given.intersection(keys.LIVES)):
            return
        if key == "installed" and not self.of_stock:
            self._ask(column, "it may be the units required, or all the units", "required", "units")
        elif key not in _QUANTITIES:
            meant = ["owned", key] if key == "stock" and "owned" not in self.columns else [key]
            self._ask(column, f"it may be meant as {' or '.join(meant)}", *meant)
        elif ways := quantity_choices(column, (each for each in _QUANTITIES if each not in self.columns), self.columns):
            self._ask(column, "it seems to be a quantity, but its heading is not understood", *ways)

    def _ask(self, column: Column, cause: str, *candidates: str | Setting) -> None:
        ways = [Setting("columns", column.handle, each) if isinstance(each, str) else each for each in candidates]
        self.unsettled.update(str(way.key) for way in ways)
        self._pass(column, UNSETTLED)
        self.report.add(cause, "Rename it", *ways, Setting("ignore", column.handle), column=column.title)

    def _total_or_pass(self, columns: list[Column]) -> None:
        """The columns that give no key. Amounts, such as a weight, become resources, and the rest are passed over."""
        names = [column.heading.name for column in columns]
        for column in columns:
            nature, name = nature_of(column), column.heading.name
            # In a list of stock, whole numbers under an unknown heading are more often a quantity or a code.
            amount = nature in ("measure", "money", "number") or column.heading.key in ("capacity", "exposure")
            amount = amount or (not self.of_stock and nature in ("count", "time"))
            taken = name in self.columns or names.count(name) > 1
            taken = taken or (name in self.vocabulary.keys and name not in _NEEDS)
            if nature in ("text", "code"):
                self._pass(column, TEXT if nature == "text" else CODES)
            elif amount and is_line_total(column):
                self._pass(column, "totals")
            elif amount and name and not taken:
                self.take(name, column)
                if name in self.vocabulary.keys:  # Capacity is an ordinary resource where its key has no use.
                    self.vocabulary = self.vocabulary.without(name)
            else:
                self._pass(column, UNKNOWN)

    def _spelt(self, key: str) -> str:
        """`cost` as the limits spell it."""
        return next((name for name in self.context.resources if key == "cost" == squash(name)), key)

    def _pass(self, column: Column, why: str) -> None:
        self._free.remove(column)
        self.passed[column] = why

    def _pass_all(self, columns: Iterable[Column], why: str) -> None:
        for column in columns:
            self._pass(column, why)


def _is_bare_limit(column: Column) -> bool:
    return squash(column.title) in ("min", "max", "minimum", "maximum")


def _tells_rows_apart(column: Column) -> bool:
    filled = [cell for cell in column.cells if cell != ""]
    return len(set(filled)) == len(filled) and 2 * len(filled) > len(column.cells)


def is_not_repaired(cell: object) -> bool:
    return isinstance(cell, str) and cell[:1] in ("n", "N") and squash(cell) in _NOT_REPAIRED
